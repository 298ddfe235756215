"""Computed patterns, and the files that patterns are written to."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from lobetrim.arrays import Complexes, Floats, to_db
from lobetrim.formats import grasp
from lobetrim.formats.field_sets import FieldSet
from lobetrim.formats.table import write_table
from lobetrim.simulator.charts import AZIMUTH_ELEVATION, COSINES
from lobetrim.simulator.feeds.polarisation import BASES, Polarisation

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


def write_field_sets(path: Path, sets: Sequence[FieldSet]) -> None:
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


def _columns_of_set(each: FieldSet) -> dict[str, list[Any]]:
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
