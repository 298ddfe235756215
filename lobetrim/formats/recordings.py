"""Recorded patterns: any pattern file, and also tables of detected power, which may be negative or have gaps."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from lobetrim.arrays import Floats
from lobetrim.errors import InputError, warn_of_input
from lobetrim.formats.headings import plain
from lobetrim.formats.pattern_columns import LAYOUT
from lobetrim.formats.pattern_files import is_table, read_patterns
from lobetrim.formats.pattern_table import patterns_in
from lobetrim.formats.table import TextTable, read_table
from lobetrim.patterns.tabulated import TabulatedPattern

_LAYOUT = replace(LAYOUT, remedy='name them in its [[recording]] table, as in columns = ["u", "v", "power"]')
_SKIPPED = ("", "_", "-")
_MEDIAN_OF_DECIBELS = 0.25
"""Of the way from the least sample to the greatest. Most of a map of linear power lies far under that."""


def read_recording(path: Path, columns: Sequence[str] | None) -> tuple[list[TabulatedPattern], float | None]:
    """The file's patterns. For linear power, also what to add to the squares of their fields, so as to get it back."""
    named = enumerate(columns or (), 1)
    renamed = {"co_amplitude" if name == "amplitude" else name: n for n, name in named if name not in _SKIPPED}
    if not is_table(path):
        return read_patterns(path, renamed), None
    table = read_table(path, _LAYOUT, renamed)
    table = replace(
        table, others={place: cells for place, cells in table.others.items() if place >= len(columns or ())}
    )
    is_bare = "level" in table.places and plain(table.headings[table.places["level"]]) == "power"
    column = "level" if is_bare and "level_unit" not in table.cells else "co_power"
    if column not in table.cells or {"co_db", "co_amplitude"} & set(table.cells):
        return patterns_in(table), None
    table = _without_gaps(table, column)
    powers = table.numbers(column)
    least, most = float(powers.min()), float(powers.max())
    if least < 0 and (most <= 0 or np.median(powers) - least > _MEDIAN_OF_DECIBELS * (most - least)):
        warn_of_input(f"{path}: its powers run from {least:g} to {most:g}, and are read as dB; name them power_db")
        return patterns_in(_with(table, column, "co_db", powers)), None
    if "co_phase_deg" in table.cells:
        return patterns_in(_with(table, column, "co_power", powers.clip(0))), None
    return patterns_in(_with(table, column, "co_power", powers - least)), least


def _without_gaps(table: TextTable, column: str) -> TextTable:
    """Mapping programs blank a sample that interference has spoilt."""
    rows = np.flatnonzero(np.isfinite(table.numbers(column, gaps=True))).tolist()
    if not rows:
        raise InputError(f"{table.path}: no sample has a power")
    cells = {name: [own[row] for row in rows] for name, own in table.cells.items()}
    others = {place: [own[row] for row in rows] for place, own in table.others.items()}
    return replace(table, cells=cells, others=others, lines=[table.lines[row] for row in rows])


def _with(table: TextTable, old: str, new: str, values: Floats) -> TextTable:
    """The values are written with no decimal mark, since the table's may be either."""
    parts = (f"{value:.15e}".partition("e") for value in values)
    written = [f"{digits.replace('.', '')}e{int(power) - 15}" for digits, _, power in parts]
    cells = {name: own for name, own in table.cells.items() if name != old} | {new: written}
    places, named = table.places | {new: table.places[old]}, table.named - {old} | {new}
    return replace(table, cells=cells, units=table.units | {new: ""}, places=places, named=named)
