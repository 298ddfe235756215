"""Reads a pattern file of any kind that lobetrim knows."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from lobetrim.arrays import Complexes, Floats, to_db
from lobetrim.errors import InputError
from lobetrim.formats import grasp
from lobetrim.formats.cells import MAX_SETS
from lobetrim.formats.field_solvers import read_ffd, read_ffe, read_ffs
from lobetrim.formats.grasp import read_cut_sets, read_grid_sets
from lobetrim.formats.pattern_table import read_pattern_table
from lobetrim.formats.table import write_table
from lobetrim.formats.text import read_text
from lobetrim.patterns.coordinates import AZIMUTH_ELEVATION, BASES, COSINES, Polarisation
from lobetrim.patterns.tabulated import TabulatedPattern

Reader = Callable[[Path], list[TabulatedPattern]]

_BY_SUFFIX: dict[str, Reader] = {
    ".cut": read_cut_sets,
    ".grd": read_grid_sets,
    ".ffd": read_ffd,
    ".ffs": read_ffs,
    ".ffe": read_ffe,
}
_BY_MARK: dict[str, Reader] = {
    r"\A\s*Field data in cuts": read_cut_sets,
    r"^\+\+\+\+": read_grid_sets,
    r"\A\s*// *CST Farfield Source": read_ffs,
    r"\A\s*##File Type": read_ffe,
}
_MARK_WITHIN = 2000
_LONGEST_NAME = 60
_SAME_FREQUENCY = 1e-4


def read_patterns(path: Path, renamed: Mapping[str, str | int] | None = None) -> list[TabulatedPattern]:
    """The file's patterns. `renamed` names a table's columns, as for `read_table`."""
    reader = _reader(path)
    if reader and renamed:
        raise InputError(f"{path}: is not a table, so its columns cannot be named")
    sets = reader(path) if reader else read_pattern_table(path, renamed)
    if len(sets) > MAX_SETS:
        raise InputError(f"{path}: holds {len(sets)} patterns, and the limit is {MAX_SETS:,}")
    for each in sets:
        if each.chart not in (None, COSINES) and (widest := abs(each.points).max()) > 720:
            raise InputError(f"{path}: has an angle of {widest:g}°, and angles must lie within ±720°")
        if not np.any(abs(each.fields) > 1e-100):
            raise InputError(f"{path}: the field is zero everywhere{f' at {each.title}' if each.title else ''}")
    return [replace(each, name="".join(filter(str.isprintable, each.name[:_LONGEST_NAME]))) for each in sets]


def _reader(path: Path) -> Reader | None:
    """By the name; or by the first lines, since Windows adds .txt to what its editor saves."""
    suffixes = [suffix.lower() for suffix in path.suffixes if suffix.lower() not in (".gz", ".txt")]
    if suffixes and suffixes[-1] in (*_BY_SUFFIX, ".csv"):
        return _BY_SUFFIX.get(suffixes[-1])
    start = read_text(path)[:_MARK_WITHIN]
    return next((reader for mark, reader in _BY_MARK.items() if re.search(mark, start, re.I | re.M)), None)


def choose_set(sets: list[TabulatedPattern], number: int | None, option: str) -> TabulatedPattern:
    """`number` counts from 1, and `option` is where the user gives it."""
    if number is None and len(sets) == 1:
        return sets[0]
    if number is not None and 1 <= number <= len(sets):
        return sets[number - 1]
    titles = [f"{place} is {each.title}" for place, each in enumerate(sets[:8], 1) if each.title]
    listed = f" ({'; '.join(titles)}{'; ...' * (len(sets) > 8)})" if titles else ""
    raise InputError(f"{sets[0].path}: choose one of its patterns with {option}, from 1 to {len(sets)}{listed}")


def at_frequency(sets: list[TabulatedPattern], frequency_ghz: float) -> list[TabulatedPattern]:
    """Those at that frequency, and those that state none."""
    kept = [each for each in sets if abs((each.frequency_ghz or frequency_ghz) / frequency_ghz - 1) < _SAME_FREQUENCY]
    if not kept:
        held = list(dict.fromkeys(f"{each.frequency_ghz:.9g}" for each in sets))
        listed = ", ".join(held) if len(held) <= 8 else f"{held[0]} to {held[-1]}"
        raise InputError(f"{sets[0].path}: holds patterns at {listed} GHz, and {frequency_ghz:.9g} GHz is needed")
    return kept


_OWN_AXES = {COSINES: ("u", "v"), AZIMUTH_ELEVATION: ("azimuth_deg", "elevation_deg"), None: ("x", "y")}


@dataclass(frozen=True, eq=False)
class PatternFields:
    """Along a cut each array has one axis. On a grid it has a row for each v and a column for each u."""

    theta_deg: Floats
    phi_deg: Floats
    co: Complexes
    cross: Complexes
    frequency_ghz: float
    polarisation: Polarisation
    """Which one is co-polar."""
    unit: str
    """Of the levels: dBi, or dB for a cylinder."""
    channel: int | None = None
    """The element, if the pattern is one of a set with one for each."""
    u: Floats | None = None
    v: Floats | None = None

    @property
    def co_db(self) -> Floats:
        return to_db(self.co)

    @property
    def cross_db(self) -> Floats:
        return to_db(self.cross)


def write_csv(path: Path, patterns: Sequence[PatternFields]) -> None:
    """One long table. Frequency and channel get columns only where they are needed to tell the rows apart."""
    several_frequencies = len({pattern.frequency_ghz for pattern in patterns}) > 1
    tables = [_columns(pattern, several_frequencies) for pattern in patterns]
    rows = (
        row for table in tables for row in zip(*(column.ravel().tolist() for column in table.values()), strict=True)
    )
    write_table(path, list(tables[0]), rows)


def _columns(pattern: PatternFields, with_frequency: bool) -> dict[str, Floats]:
    columns = {"theta_deg": pattern.theta_deg.round(9), "phi_deg": pattern.phi_deg.round(9)}
    columns |= level_columns("co", pattern.co) | level_columns("cross", pattern.cross)
    if pattern.u is not None and pattern.v is not None:
        columns["u"], columns["v"] = np.meshgrid(pattern.u, pattern.v)
    columns = {name: column + 0.0 for name, column in columns.items()}  # adding zero clears a negative zero
    if with_frequency:
        columns["frequency_ghz"] = np.full(pattern.co.shape, pattern.frequency_ghz)
    if pattern.channel:
        columns["channel"] = np.full(pattern.co.shape, pattern.channel)
    return columns


def level_columns(name: str, fields: Complexes) -> dict[str, Floats]:
    return {f"{name}_db": to_db(fields).round(5) + 0.0, f"{name}_phase_deg": np.angle(fields, deg=True).round(4) + 0.0}


def write_field_sets(path: Path, sets: Sequence[TabulatedPattern]) -> None:
    """A user's patterns as one long table, with the columns that any of them can fill."""
    tables = [_columns_of_set(each) for each in sets]
    if len({(each.frequency_ghz, each.channel, each.name) for each in sets}) < len(sets):
        tables = [table | {"set": [f"pattern {n}"] * len(sets[n - 1].points)} for n, table in enumerate(tables, 1)]
    header = list(dict.fromkeys(name for table in tables for name in table))
    rows = (
        row
        for each, table in zip(sets, tables, strict=True)
        for row in zip(*(table.get(name) or [""] * len(each.points) for name in header), strict=True)
    )
    write_table(path, header, rows)


def _columns_of_set(each: TabulatedPattern) -> dict[str, list[Any]]:
    columns = {"theta_deg": each.theta_deg, "phi_deg": each.phi_deg} if each.chart else {}
    if each.chart is None or each.is_ratio:
        columns["ratio_db" if each.is_ratio else "total_db"] = each.co_db.round(5)
    else:
        levels = level_columns("co", each.co) | (level_columns("cross", each.cross) if each.cross.any() else {})
        columns |= {name: column for name, column in levels.items() if each.has_phase or name.endswith("_db")}
    columns |= dict(zip(_OWN_AXES.get(each.chart, ()), each.points.T, strict=False))
    labels = {"frequency_ghz": each.frequency_ghz, "channel": each.channel, "set": each.name}
    found: dict[str, list[Any]] = {name: (column.round(9) + 0.0).tolist() for name, column in columns.items()}
    return found | {name: [value] * len(each.points) for name, value in labels.items() if value}


def write_cut(path: Path, patterns: Sequence[PatternFields]) -> None:
    basis = _basis(patterns[0])
    titles = [f"{p.frequency_ghz:.9g} GHz" + (f", channel {p.channel}" if p.channel else "") for p in patterns]
    cuts = [
        grasp.Cut(p.theta_deg, p.phi_deg, grasp.on_basis(_x_and_y(p), basis), basis, title)
        for p, title in zip(patterns, titles, strict=True)
    ]
    grasp.write_cuts(path, cuts)


def write_grd(path: Path, patterns: Sequence[PatternFields]) -> None:
    basis = _basis(patterns[0])
    grids = [
        grasp.Grid(p.u, p.v, grasp.on_basis(_x_and_y(p), basis), basis, frequency_ghz=p.frequency_ghz)
        for p in patterns
        if p.u is not None and p.v is not None
    ]
    grasp.write_grids(path, grids, "lobetrim")


def _x_and_y(pattern: PatternFields) -> Complexes:
    return np.stack([pattern.co, pattern.cross], -1) @ BASES[pattern.polarisation]


def _basis(pattern: PatternFields) -> int:
    return grasp.LINEAR if pattern.polarisation in ("x", "y") else grasp.CIRCULAR
