"""A cut or a grid as it was measured: its table, its lobes and its plot."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from lobetrim.arguments import AnyPath, as_path
from lobetrim.arrays import Floats, from_db
from lobetrim.errors import InputError
from lobetrim.formats.table import write_table
from lobetrim.jobs.pattern import PLOT_SUFFIXES, lobes_html
from lobetrim.patterns.coordinates import AZIMUTH_ELEVATION, POLAR
from lobetrim.patterns.lobes import Lobes, find_lobes
from lobetrim.patterns.tabulated import TabulatedPattern
from lobetrim.wording import counted

if TYPE_CHECKING:
    from lobetrim.report.canvas import Canvas, GivenAxes

COLUMNS = ("theta_deg", "phi_deg", "co_db", "co_phase_deg", "azimuth_deg", "elevation_deg", "level_dbm")


@dataclass(frozen=True, eq=False, repr=False)
class Measurement:
    """Each array has an entry for each direction, in the order in which they were read."""

    theta_deg: Floats
    phi_deg: Floats
    co_db: Floats
    """From boresight under the same settings, with the drift taken out."""
    co_phase_deg: Floats | None
    """As read; None from a receiver that reads none."""
    azimuth_deg: Floats
    elevation_deg: Floats
    level_dbm: Floats
    warnings: list[str] = field(default_factory=list)

    def lobes(self) -> Lobes:
        """The peak, the beam's widths and the side lobes."""
        is_cut = not np.ptp(self.phi_deg)
        points = np.c_[self.theta_deg, self.phi_deg] if is_cut else np.c_[self.azimuth_deg, self.elevation_deg]
        chart, fields = POLAR if is_cut else AZIMUTH_ELEVATION, np.outer(from_db(self.co_db), [1, 0]).astype(complex)
        # A move flexes the cables, so the phase does not hold from one direction to the next.
        return find_lobes(TabulatedPattern(chart=chart, points=points, fields=fields, has_phase=False))[0]

    def plot(self, ax: "GivenAxes" = None) -> Any:
        """On a new pyplot figure, which is returned; or on `ax`."""
        from lobetrim.report.canvas import plotted

        return plotted(self._draw, ax, "constrained")

    def save(self, path: AnyPath) -> None:
        """Write a new .csv file, or a .png, .svg or .pdf plot."""
        file = as_path(path, "path")
        if file.suffix.lower() in PLOT_SUFFIXES:
            from lobetrim.report.pattern_figures import save_figure  # Matplotlib is slow to import

            return save_figure(file, self._draw)
        if file.suffix.lower() != ".csv":
            raise InputError(f"{file}: end the name in one of {', '.join(('.csv', *PLOT_SUFFIXES))}")
        refuse_overwriting(file)
        return write_table(file, COLUMNS, rows_of(self))

    def _draw(self, canvas: "Canvas") -> None:
        from lobetrim.report.run_patterns import draw_sweep

        draw_sweep(canvas, np.c_[self.theta_deg, self.phi_deg, self.azimuth_deg, self.elevation_deg], self.co_db)

    def __repr__(self) -> str:
        said = f", {counted(len(self.warnings), 'warning')}" * bool(self.warnings)
        levels = f"{self.co_db.min():.1f} to {self.co_db.max():.1f} dB from boresight"
        return f"<Measurement: {counted(len(self.co_db), 'direction')}, {levels}{said}>"

    def _repr_html_(self) -> str:
        return lobes_html(repr(self)[1:-1], self.lobes, "dB", self.warnings)


def rows_of(measurement: Measurement) -> list[tuple[float | None, ...]]:
    columns = [getattr(measurement, name) for name in COLUMNS]
    return list(zip(*([None] * len(columns[0]) if each is None else each.tolist() for each in columns), strict=True))


def refuse_overwriting(path: Path) -> None:
    if path.exists():
        raise InputError(f"{path}: already exists, and a measurement is never overwritten; name a new file")
