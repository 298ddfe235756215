"""A measured surface: a table with a row for each point."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from lobetrim.arrays import Floats
from lobetrim.errors import InputError
from lobetrim.formats.headings import METRES, Layout
from lobetrim.formats.table import read_table

_COLUMNS = {"x": (), "y": (), "height": ("dz", "z", "deviation", "error"), "phase_deg": ("phase", "phase_error_deg")}
_LAYOUT = Layout(_COLUMNS, required=["x", ("height", "phase_deg")], units=dict.fromkeys(("x", "y", "height"), METRES))


class SurfacePoints(NamedTuple):
    """In metres. Points without a value are left out."""

    x: Floats
    y: Floats | None
    values: Floats
    is_phase: bool
    """The values are aperture phase errors in degrees, and not heights."""


def read_surface_map(path: Path, metres_per_unit: float) -> SurfacePoints:
    """A column whose heading names no unit, as `dz_mm` or `x (m)` do, is in units of `metres_per_unit`."""
    table = read_table(path, _LAYOUT)

    def metres(column: str, *, gaps: bool = False) -> Floats:
        return table.numbers(column, gaps=gaps) * (1 if table.units[column] else metres_per_unit)

    is_phase = "height" not in table.cells
    values = table.numbers("phase_deg", gaps=True) if is_phase else metres("height", gaps=True)
    known = np.isfinite(values)
    if not known.any():
        raise InputError(f"{path}: no point has a value")
    x, y = metres("x")[known], metres("y")[known] if "y" in table.cells else None
    return SurfacePoints(x, y, values[known], is_phase)
