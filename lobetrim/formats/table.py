"""The one reader for tables, whether a program wrote them, a person typed them or a spreadsheet exported them."""

import csv
import io
import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain
from pathlib import Path

import numpy as np

from lobetrim.arrays import FLOOR_DB, Floats
from lobetrim.errors import InputError
from lobetrim.formats.cells import CUT_SHORT, LARGEST, MAX_POINTS, NUMBER, NumberedRow, ends_early, is_remark, rows_of
from lobetrim.formats.header_row import HeaderRow, find_header
from lobetrim.formats.headings import Column, Layout, plain
from lobetrim.formats.text import read_lines, write_text
from lobetrim.simulator.limits import MAX_ELEMENTS

_HIGHEST_DB = 1000
_GAPS = {"", "nan", "na", "n/a", "#n/a", "#nv", "null", "none", "-"}
_NO_LEVEL = {"-inf", "-infinity", "-∞"}
_UNUSUAL = re.compile(r"[^0-9.eE+-]")
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
_GROUPED = re.compile(r"[+-]?\d{1,3}([,. ']\d{3})+([.,]\d+)?$")
_FORMULA_STARTS = ("=", "+", "-", "@")


@dataclass(frozen=True)
class TextTable:
    """The cells of the columns that were asked for and found."""

    path: Path
    layout: Layout
    lines: list[int]
    cells: dict[str, list[str]]
    units: dict[str, str]
    """As each heading names it, if it does."""
    unread: list[str]
    """The other headings."""
    headings: list[str] = field(default_factory=list)
    places: dict[str, int] = field(default_factory=dict)
    """Of each column among the headings, from 0."""
    named: frozenset[str] = frozenset()
    """The columns that the user has named."""
    others: dict[int, list[str]] = field(default_factory=dict)
    """The cells under the other headings, by place."""

    def __len__(self) -> int:
        return len(self.lines)

    def error(self, row: int, message: str) -> InputError:
        return InputError(f"{self.path}, line {self.lines[row]}: {message}")

    def numbers(self, column: str, *, gaps: bool = False) -> Floats:
        """A column's values, in its own unit. With `gaps`, an empty cell or NaN is allowed and gives NaN."""
        return self._as_written(column, gaps) * self.layout.units_of(column).get(self.units[column], 1)

    def levels_db(self, column: str) -> Floats:
        levels = self.numbers(column)
        for row in np.flatnonzero(levels > _HIGHEST_DB).tolist():
            raise self.error(row, f"{column} is {levels[row]:g}, which cannot be a level in dB")
        return levels

    def channels(self) -> list[int]:
        numbers = self.numbers("channel")
        for row in np.flatnonzero((numbers < 1) | (numbers != numbers.round())).tolist():
            raise self.error(row, f"channel {numbers[row]:g} is not a whole number; channels count from 1")
        for row in np.flatnonzero(numbers > MAX_ELEMENTS).tolist():
            raise self.error(row, f"channel {numbers[row]:g} is past the limit of {MAX_ELEMENTS} elements")
        return [int(number) for number in numbers]

    def _as_written(self, column: str, gaps: bool) -> Floats:
        if not _UNUSUAL.search("".join(self.cells[column])):
            with suppress(ValueError):  # the slow way below names the cell at fault
                if (abs(values := np.array(self.cells[column], float)) <= LARGEST).all():
                    return values
        return np.array([self._number(row, column, gaps) for row in range(len(self))])

    def _number(self, row: int, column: str, gaps: bool) -> float:
        cell = self.cells[column][row]
        if gaps and cell.lower() in _GAPS:
            return math.nan
        if column.endswith("_db") and cell.lower() in _NO_LEVEL:
            return FLOOR_DB
        match, unit = NUMBER.match(cell), self.units[column] or column.rpartition("_")[2]
        if not match or (match[0] != cell and not (cell[-1] not in ".,)-" and plain(cell[match.end() :]) == unit)):
            why = "which is not a number"
            if _GROUPED.match(cell):
                why = "with a thousands separator; save the numbers without"
            raise self.error(row, f"{column} is {cell[:40]!r}, {why}" if cell else f"{column} is empty")
        if "," in cell and self._comma_ambiguity:
            raise self.error(row, f"{column} is {cell[:40]!r}, {self._comma_ambiguity}")
        value = float(match[0].replace(",", ".").lower().replace("d", "e"))
        if abs(value) > LARGEST:
            raise self.error(row, f"{column} is {cell[:40]!r}, which is too large")
        return value

    @cached_property
    def _comma_ambiguity(self) -> str | None:
        numbers = [match[0] for column in self.cells.values() for cell in column if (match := NUMBER.match(cell))]
        if any("." in number for number in numbers):
            return "but other numbers have a decimal point; use one or the other, and no thousands separators"
        if all(_THOUSANDS.fullmatch(number) for number in numbers if "," in number):
            return "and its comma could mark decimals or thousands; save the numbers with decimal points"
        return None


def read_table(path: Path, layout: Layout, renamed: Mapping[str, str | int] | None = None) -> TextTable:
    """`renamed` gives headings to columns that are named by the heading that they have, or by their place from 1."""
    return table_in(path, layout, read_lines(path), renamed)


def table_in(path: Path, layout: Layout, lines: list[str], renamed: Mapping[str, str | int] | None) -> TextTable:
    names = {new: str(old).strip() for new, old in (renamed or {}).items()}
    for new in names:
        if not layout.column(new):
            known = ", ".join(layout.columns)
            raise InputError(f"{path}: {new!r} is not a column that can be read; choose from {known}")
    try:
        return _collect(path, layout, lines, find_header(path, layout, lines, names))
    except csv.Error as error:
        raise InputError(f"{path}: not a table: {error}") from error


def write_table(path: Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    buffer = io.StringIO()
    safe = ([_as_text(cell) if isinstance(cell, str) else cell for cell in row] for row in chain([header], rows))
    csv.writer(buffer, lineterminator="\n").writerows(safe)
    write_text(path, buffer.getvalue())


def write_rows(path: Path, rows: Sequence[Mapping[str, object]]) -> None:
    """Rows with the same keys."""
    write_table(path, list(rows[0]), (list(row.values()) for row in rows))


def _as_text(cell: str) -> str:
    """Keeps a spreadsheet from running a name as a formula, even one that splits the cell at a semicolon or a tab."""
    if NUMBER.fullmatch(cell):
        return cell
    parts = re.split(r"(?<=[;\t\r\n])", cell)
    return "".join(f"'{part}" if part.lstrip(' "').startswith(_FORMULA_STARTS) else part for part in parts)


_Found = dict[str, tuple[int, Column]]
_Labels = tuple[tuple[str, str], ...]


def _collect(path: Path, layout: Layout, lines: list[str], header: HeaderRow) -> TextTable:
    """A wide table, with a column for each frequency or cut, becomes a long one."""
    shared, traces = _columns(path, layout, header)
    if unknown_unit := layout.unknown_unit(header.headings, header.columns):
        raise InputError(f"{path}, line {header.line}: {unknown_unit}")
    used = {place for found in (shared, *traces.values()) for place, _ in found.values()}
    others = [place for place in range(len(header.headings)) if place not in used]
    numbers: list[int] = []
    columns: dict[int, list[str]] = {place: [] for place in (*used, *others)}
    for line, cells in _body(path, lines, header, least=max(used) + 1):
        numbers.append(line)
        for place, values in columns.items():
            values.append(cells[place] if place < len(cells) else "")
    if not numbers:
        raise InputError(f"{path}: has a header but no rows")
    if numbers[-1] == len(lines) and len(cells) - 1 in used and ends_early(columns[len(cells) - 1][-20:]):
        raise InputError(f"{path}, line {numbers[-1]}: {CUT_SHORT}")
    first = shared | next(iter(traces.values()), {})
    places, units = {name: at for name, (at, _) in first.items()}, {name: of.unit for name, (_, of) in first.items()}
    by_name, rest = {name: columns[at] for name, at in places.items()}, {at: columns[at] for at in others}
    if traces:
        rows, by_name = _lengthened(path, shared, traces, columns)
        numbers, rest = [numbers[row] for row in rows], {at: [rest[at][row] for row in rows] for at in others}
        units = {name: name.rpartition("_")[2] for name in by_name} | units
    unread = [header.headings[place] for place in others if header.headings[place]]
    return TextTable(path, layout, numbers, by_name, units, unread, header.headings, places, header.named, rest)


def _columns(path: Path, layout: Layout, header: HeaderRow) -> tuple[_Found, dict[_Labels, _Found]]:
    """Those that all rows share; and by their labels, the groups that have the same columns as the first."""
    groups: dict[_Labels, _Found] = {(): {}}
    found = [(place, column) for place, column in enumerate(header.columns) if column]
    for place, column in sorted(found, key=lambda each: each[1].is_guess):
        if column.labels and column.name in groups[()]:
            continue
        first = groups.setdefault(column.labels, {}).setdefault(column.name, (place, column))[0]
        if first != place and not column.is_guess:
            both = f"{header.headings[first][:40]!r} and {header.headings[place][:40]!r}"
            remedy = layout.choosing.format(name=column.name, place=first + 1)
            raise InputError(f"{path}, line {header.line}: {both} both give {column.name}; {remedy}")
    shared = groups.pop(())
    kinds = {
        labels: ({(name, column.unit) for name, (_, column) in group.items()}, [name for name, _ in labels])
        for labels, group in groups.items()
    }
    return shared, {labels: group for labels, group in groups.items() if kinds[labels] == next(iter(kinds.values()))}


def _lengthened(
    path: Path, shared: _Found, traces: dict[_Labels, _Found], columns: dict[int, list[str]]
) -> tuple[list[int], dict[str, list[str]]]:
    """The row that each comes from, and the cells. A trace that was swept in fewer steps leaves its cells empty."""
    rows: list[int] = []
    cells: dict[str, list[str]] = {}
    for labels, group in traces.items():
        by_row = zip(*(columns[at] for at, _ in group.values()), strict=True)
        own = [row for row, filled in enumerate(by_row) if any(filled)]
        rows += own
        parts = {name: [cell] * len(own) for name, cell in labels}
        parts |= {name: [columns[at][row] for row in own] for name, (at, _) in (shared | group).items()}
        for name, part in parts.items():
            cells.setdefault(name, []).extend(part)
        if len(rows) > MAX_POINTS:
            raise InputError(f"{path}: has more than the limit of {MAX_POINTS:,} points; export fewer")
    if not rows:
        raise InputError(f"{path}: has a header but no rows")
    return rows, cells


def _body(path: Path, lines: list[str], header: HeaderRow, least: int) -> Iterator[NumberedRow]:
    width = len(header.headings)
    least = width if header.delimiter == " " else least  # a missing word would shift those after it
    for line, cells in rows_of(lines, header.delimiter, header.line):
        if is_remark(cells) or cells == header.headings:  # files that were joined repeat their header
            continue
        if len(cells) < least:
            raise InputError(f"{path}, line {line}: has {len(cells)} of {width} cells; is the file cut short?")
        if any(cells[width:]):
            remedy = "with decimal commas, separate the cells with semicolons"
            raise InputError(f"{path}, line {line}: has {len(cells)} cells under {width} headings; {remedy}")
        yield line, cells
