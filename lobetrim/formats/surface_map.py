"""A measured surface: a table with a row for each point, or a bare grid of values."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from lobetrim.arrays import Floats
from lobetrim.errors import InputError, warn_of_input
from lobetrim.formats.bare_grid import NO_VALUE, places_in_grid, read_bare_grid
from lobetrim.formats.headings import DEGREES, METRES, Layout
from lobetrim.formats.table import TextTable, read_table

_LENGTHS = METRES | {"nm": 1e-9, "mil": 25.4e-6, "mils": 25.4e-6, "ft": 0.3048}
_PHASES = DEGREES | {"waves": 360.0}
_DEPARTURES = ("dz", "delta_z", "δz", "z_res", "z_dev", "deviation", "dev", "residual", "surface_error", "error")
_HEIGHTS = ("height", *_DEPARTURES, "z")
_LAYOUT = Layout(
    {"x": (), "y": (), "phase_deg": ("phase", "phase_error_deg"), **dict.fromkeys(_HEIGHTS, ())},
    required=["x", ("height", "phase_deg", *_HEIGHTS[1:])],
    units={"phase_deg": _PHASES, **dict.fromkeys(("x", "y", *_HEIGHTS), _LENGTHS)},
    remedy='name them in their order with the key columns, as in ["x", "y", "", "height_mm"]',
)
_BARE = Layout({"value": ()}, required=[])
# Uncertainties and labels, which say nothing of where the surface is.
_REMARKS = re.compile(
    r"sigma|σ|uncert|std|rms|_err\b|note|comment|name|label|^(id|index|no|#|point|target|panel)(?![a-z])", re.I
)


class SurfacePoints(NamedTuple):
    x: Floats
    """In metres, as is y."""
    y: Floats | None
    written: Floats
    """The values as the file has them, with NaN for none."""
    scale: float
    """What one of those is in metres or degrees."""
    is_phase: bool
    """The values are aperture phase errors, and not heights."""

    @property
    def values(self) -> Floats:
        return self.written * self.scale


def read_surface_map(
    path: Path, metres_per_unit: float, columns: Mapping[str, str | int] | None = None, unit: str | None = None
) -> SurfacePoints:
    """A column whose heading names no unit, as `dz_mm` or `x (m)` do, is in units of `metres_per_unit`.

    `columns` names columns by their heading or place, and `unit` is that of the values.
    """
    table = _with_gaps(_table(path, columns))
    named = [found.name for new in columns or () if (found := _LAYOUT.column(new))]
    column = next((name for name in named if name not in ("x", "y")), None) or _values_column(table)
    written = _as_written(table, column)
    scale, is_phase = _scale(table, column, unit, metres_per_unit)
    if is_phase and not (unit or table.units[column]) and 0.1 < _most(written) < 2 * np.pi:
        warn_of_input(f'{path}: its phases are read as degrees; say so with unit = "deg", or else unit = "rad"')
    x, y = (_metres(table, axis, metres_per_unit) if axis in table.cells else None for axis in "xy")
    assert x is not None
    is_placed = np.isfinite(x if y is None else x + y)
    for row in np.flatnonzero(~is_placed & np.isfinite(written)).tolist():
        raise table.error(row, "has a value, but no x or y")
    return SurfacePoints(x[is_placed], None if y is None else y[is_placed], written[is_placed], scale, is_phase)


def read_surface_grid(
    path: Path, pixel_metres: float, unit: str, axes: Sequence[str] = ("+x", "+y"), *, is_profile: bool = False
) -> SurfacePoints:
    """About the grid's middle. `axes` are the directions along a row, and from row to row. A profile is one row."""
    rows = read_bare_grid(path)
    lines, cells = [line for line, row in rows for _ in row], [cell for _, row in rows for cell in row]
    is_one_row = is_profile and len(rows) in (1, len(cells))
    places = np.arange(len(cells))[None] if is_one_row else places_in_grid(path, rows)
    table = TextTable(path, _BARE, lines, cells={"value": cells}, units={"value": ""}, unread=[])
    grid = _without_labels(path, _with_gaps(table).numbers("value", gaps=True)[places])
    if len(grid) not in (1, grid.shape[1]):
        warn_of_input(
            f"{path}: has {len(grid)} rows of {grid.shape[1]} values; if it should be square, it is cut short"
        )
    steps = np.meshgrid(*(np.arange(count) - (count - 1) / 2 for count in grid.shape[::-1]))
    along = {
        axis[1]: float(f"{axis[0]}1") * pixel_metres * each.ravel() for axis, each in zip(axes, steps, strict=True)
    }
    return SurfacePoints(along["x"], along["y"], grid.ravel(), (_LENGTHS | _PHASES)[unit], unit in _PHASES)


def _table(path: Path, columns: Mapping[str, str | int] | None) -> TextTable:
    try:
        return read_table(path, _LAYOUT, columns)
    except InputError as error:
        shape = None
        with suppress(InputError):
            shape = places_in_grid(path, read_bare_grid(path)).shape
        if columns or shape is None or _LAYOUT.remedy not in str(error):
            raise
        remedy = 'give the keys pixel_size, in length_unit, and unit, as in "mm" or "rad"'
        raise InputError(f"{path}: holds {shape[0]} × {shape[1]} values and no x or y; {remedy}") from None


def _with_gaps(table: TextTable) -> TextTable:
    cells = {name: ["" if NO_VALUE.fullmatch(cell) else cell for cell in each] for name, each in table.cells.items()}
    return replace(table, cells=cells)


def _as_written(table: TextTable, column: str) -> Floats:
    unscaled = replace(_LAYOUT, units={column: {table.units[column]: 1.0}})
    return replace(table, layout=unscaled).numbers(column, gaps=True)


def _values_column(table: TextTable) -> str:
    """A survey gives z beside the departure from the paraboloid; but dz or error may also be an uncertainty."""
    found = [name for name in (*_HEIGHTS, "phase_deg") if name in table.cells]
    heights = [name for name in found if name != "phase_deg"]
    if len(heights) > 1:
        signed = [name for name in heights if name in _DEPARTURES and (table.numbers(name, gaps=True) < 0).any()]
        if len(signed) > 1 or (not signed and "height" not in heights):
            choices = " or ".join(f'columns = {{ height = "{_heading(table, name)}" }}' for name in heights)
            raise InputError(f"{table.path}: several columns could be the height; choose with {choices}")
        found = heights[:1] + found[len(heights) :] + signed if "height" in heights else signed + found
    column, *others = dict.fromkeys(found)
    if unread := [*others, *(heading for heading in table.unread if not _REMARKS.search(heading))]:
        listed = ", ".join(repr(heading[:40]) for heading in unread[:8])
        key, heading = ("phase", "its heading") if column == "phase_deg" else ("height", _heading(table, column))
        choose = f'name the column, as in columns = {{ {key} = "{heading}" }}'
        warn_of_input(f"{table.path}: the surface is read from {column}, and not from {listed}; to choose, {choose}")
    return column


def _heading(table: TextTable, column: str) -> str:
    return f"{column} {table.units[column]}".strip()


def _scale(table: TextTable, column: str, unit: str | None, metres_per_unit: float) -> tuple[float, bool]:
    """What a written value is worth, and whether it is a phase."""
    own, units = table.units[column], _LENGTHS | _PHASES
    if unit and ((own and units[own] != units[unit]) or (column == "phase_deg" and unit not in _PHASES)):
        raise InputError(f"{table.path}: its column of values is headed as {own or 'a phase'}, but unit is {unit!r}")
    if stated := unit or own:
        return units[stated], stated in _PHASES
    if column == "phase_deg":
        return 1.0, True
    if (across := table.units["x"]) and units[across] != metres_per_unit:
        doubt = f"x is in {across}, but {column} names no unit and is read in length_unit"
        warn_of_input(f'{table.path}: {doubt}; give the key unit, as in unit = "{across}"')
    return metres_per_unit, False


def _metres(table: TextTable, axis: str, metres_per_unit: float) -> Floats:
    return table.numbers(axis, gaps=True) * (1 if table.units[axis] else metres_per_unit)


def _most(values: Floats) -> float:
    """The size that most values stay under, whatever marks the gaps."""
    distinct = np.unique(abs(values[np.isfinite(values)]))
    return float(np.quantile(distinct, 0.9, method="lower")) if len(distinct) else 0.0


def _without_labels(path: Path, grid: Floats) -> Floats:
    """A first row and column that count evenly, as no other does, are coordinates or numbers of pixels."""

    def counts(line: Floats) -> bool:
        steps = np.diff(line[1:])
        return len(steps) > 2 and bool(steps[0]) and bool(np.allclose(steps, steps[0], rtol=0.02, atol=0))

    has_row = len(grid) > 1 and counts(grid[0]) and not counts(grid[1])
    has_column = len(grid) > 1 and counts(grid[:, 0]) and not counts(grid[:, 1])
    if labels := " and ".join(["row"] * has_row + ["column"] * has_column):
        warn_of_input(f"{path}: its first {labels} are taken for labels, and are not read; the key axes gives the axes")
    return grid[int(has_row) :, int(has_column) :]
