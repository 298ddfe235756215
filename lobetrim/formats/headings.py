"""Finds a table's header among titles and remarks, and tells its columns and their units from the headings."""

import math
import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from itertools import accumulate, islice, takewhile
from pathlib import Path

from lobetrim.errors import InputError
from lobetrim.formats.cells import DELIMITERS, NUMBER, NumberedRow, is_remark, rows_of

Units = Mapping[str, float]
"""The units that a column may have, and what each is worth in the column's own."""

METRES = {"m": 1.0, "cm": 0.01, "mm": 0.001, "um": 1e-6, "in": 0.0254}
GIGAHERTZ = {"hz": 1e-9, "khz": 1e-6, "mhz": 1e-3, "ghz": 1.0, "thz": 1e3}
DEGREES = {"deg": 1.0, "rad": math.degrees(1), "mrad": math.degrees(1e-3), "arcmin": 1 / 60, "arcsec": 1 / 3600}
DECIBELS = dict.fromkeys(("db", "dbi", "dbic", "dbc", "dbm", "dbw", "dbv", "dbvm"), 1.0)
CHANNEL_HEADINGS = ("ch", "chan", "channel_no", "channel_number", "element", "feed", "port")

_LONGEST_HEADING = 200
_BY_ENDING = {"deg": DEGREES, "db": DECIBELS, "ghz": GIGAHERTZ}
_SPELLINGS = dict.fromkeys(("degree", "degrees", "degs", "grad"), "deg")
_SPELLINGS |= {"radian": "rad", "radians": "rad", "micron": "um", "microns": "um", "inch": "in", "inches": "in"}
HEADER_WITHIN_ROWS = 200
MAX_COLUMNS = 1000
_HEADER_WITHIN_CHARACTERS = 200_000


@dataclass(frozen=True)
class Column:
    name: str
    unit: str = ""
    """As the heading names it."""


@dataclass(frozen=True)
class Layout:
    """The columns of one kind of table. Case, spacing and brackets do not count, so `Gain (dB)` is `gain_db`."""

    columns: Mapping[str, Sequence[str]]
    """Each with the other headings that it may have."""
    required: Sequence[str | tuple[str, ...]]
    """Of a tuple, any one will do."""
    units: Mapping[str, Units] = field(default_factory=dict)
    """For the columns whose names do not end in _deg, _db or _ghz."""
    bare: Sequence[str] = ()
    """The headings to take for a table of that many columns that has none."""
    remedy: str = ""
    """What else a user can do when a column is not found."""

    def units_of(self, name: str) -> Units:
        return self.units.get(name) or _BY_ENDING.get(name.rpartition("_")[2], {})

    def column(self, heading: str) -> Column | None:
        if found := self._known.get(plain(heading)):
            return found
        # A remark in brackets may be dropped only where it cannot be a unit.
        found = self._known.get(_before_brackets(heading))
        return found if found and not self.units_of(found.name) else None

    def missing(self, found: Sequence[Column | None]) -> list[tuple[str, ...]]:
        names = {column.name for column in found if column}
        return [choices for choices in self.choices if names.isdisjoint(choices)]

    @property
    def choices(self) -> list[tuple[str, ...]]:
        return [(entry,) if isinstance(entry, str) else entry for entry in self.required]

    def unknown_unit(self, headings: Sequence[str]) -> str | None:
        """A heading that would be a column but for its unit. To pass it over would lose data without a word."""
        found = [self.column(heading) for heading in headings]
        names = {column.name for column in found if column}
        names.update(*(choices for choices in self.choices if not names.isdisjoint(choices)))
        for heading, column in zip(headings, found, strict=True):
            name = None if column else self._stems.get(_before_brackets(heading))
            if name and name not in names:
                units = ", ".join(self.units_of(name))
                return f"the unit of {heading[:40]!r} is not known; name one of {units} in the heading"
        return None

    @cached_property
    def _stems(self) -> dict[str, str]:
        return {stem: name for name, stem, _ in reversed(self._headings) if self.units_of(name)}

    @cached_property
    def _known(self) -> dict[str, Column]:
        others = {stem + unit: Column(name, unit) for name, stem, _ in self._headings for unit in self.units_of(name)}
        return others | {stem + unit: Column(name, unit) for name, stem, unit in self._headings}

    @cached_property
    def _headings(self) -> list[tuple[str, str, str]]:
        """Each heading's column, its stem and its unit."""
        found = []
        for name, others in self.columns.items():
            for heading in (name, *others):
                stem, _, unit = heading.rpartition("_")
                found.append((name, plain(stem), unit) if unit in self.units_of(name) else (name, plain(heading), ""))
        return found


@lru_cache(maxsize=1024)
def plain(heading: str) -> str:
    text = unicodedata.normalize("NFKC", heading[:_LONGEST_HEADING].replace("º", "°")).lower()
    for sign, spelled in {"°": " deg ", "μ": "u", "θ": "theta", "φ": "phi"}.items():
        text = text.replace(sign, spelled)
    words = [_SPELLINGS.get(word, word) for word in re.findall(r"[^\W_]+", text)]
    return "".join([word for word in words[:-1] if word != "in"] + words[-1:])  # as in "gain in dB"


def _before_brackets(heading: str) -> str:
    return plain(re.sub(r"(\([^()]*\)|\[[^\[\]]*\])\s*$", "", heading[:_LONGEST_HEADING]))


@dataclass(frozen=True)
class HeaderRow:
    delimiter: str
    line: int
    """The rows start after it."""
    headings: list[str]
    has_numbers: bool = True
    """In the next row that is not a remark."""


def find_header(path: Path, layout: Layout, lines: list[str], renamed: dict[str, str]) -> HeaderRow:
    sizes = accumulate(len(line) for line in lines)
    lines = lines[: sum(1 for _ in takewhile(lambda size: size <= _HEADER_WITHIN_CHARACTERS, sizes))]
    by_place = any(old.isdecimal() for old in renamed.values())
    closest, unknown_unit = layout.choices, None
    # A title such as "Angle and gain" holds the right words too, but has no numbers under it.
    for header in _over_numbers(lines) if by_place else sorted(_headed(lines), key=lambda each: not each.has_numbers):
        if headings := _renamed(layout, header.headings, renamed):
            missing = layout.missing([layout.column(heading) for heading in headings])
            if not missing:
                return HeaderRow(header.delimiter, header.line, headings)
            if len(missing) < len(closest):
                closest, unknown_unit = missing, layout.unknown_unit(headings)
    bare = next(_over_numbers(lines), None) if layout.bare and not renamed and closest == layout.choices else None
    if bare and not any(bare.headings) and len(bare.headings) == len(layout.bare):
        return HeaderRow(bare.delimiter, bare.line, list(layout.bare))
    wanted = ", ".join(" or ".join(choices[:2]) for choices in layout.choices)
    problems = [f"needs a header row with the columns {wanted}"]
    if renamed and closest == layout.choices:
        problems = [f"has no row with all of the columns {', '.join(map(repr, renamed.values()))}"]
    elif closest != layout.choices:
        problems.append(f"{', '.join(choices[0] for choices in closest)} not found")
    raise InputError(f"{path}: " + "; ".join(filter(None, [*problems, unknown_unit, layout.remedy])))


def _headed(lines: list[str]) -> Iterator[HeaderRow]:
    """The rows that could be the header, each with any row of units under it."""
    for delimiter in sorted(DELIMITERS, key=" ".__eq__):
        rows = list(islice(rows_of(lines, delimiter), HEADER_WITHIN_ROWS))
        numeric = {line: any(map(NUMBER.match, cells[:MAX_COLUMNS])) for line, cells in rows if not is_remark(cells)}
        for (line, cells), (next_line, below) in zip(rows, [*rows[1:], (0, [])], strict=False):
            headings = [cells[0].lstrip("#!%/ "), *cells[1:]]
            headings = headings[1:] if delimiter == " " and not headings[0] else headings
            if len(headings) > MAX_COLUMNS or any(map(NUMBER.fullmatch, headings[:1])):
                continue
            if len(below) == len(headings) and not any(re.search(r"\d", cell) for cell in below):
                units = [cell.strip("#!%/()[] ") for cell in below]
                if all(len(unit) < 8 for unit in units):
                    joined = [_with_unit(heading, unit) for heading, unit in zip(headings, units, strict=True)]
                    yield HeaderRow(delimiter, next_line, joined, _first_after(numeric, next_line))
            yield HeaderRow(delimiter, line, headings, _first_after(numeric, line))


def _first_after(by_line: dict[int, bool], line: int) -> bool:
    return next((value for number, value in by_line.items() if number > line), False)


def _with_unit(heading: str, unit: str) -> str:
    return heading if re.search(rf"[\W_]{re.escape(unit)}\W*$", heading, re.IGNORECASE) else f"{heading} [{unit}]"


def _over_numbers(lines: list[str]) -> Iterator[HeaderRow]:
    """What stands over the first row of several numbers: as many headings, or a title or nothing, which give blanks."""
    for delimiter in DELIMITERS:
        above: NumberedRow = (0, [])
        for line, cells in islice(rows_of(lines, delimiter), HEADER_WITHIN_ROWS):
            if is_remark(cells):
                continue
            if sum(bool(NUMBER.fullmatch(cell)) for cell in cells) > 1 and len(cells) <= MAX_COLUMNS:
                width = max(place for place, cell in enumerate(cells, 1) if cell)
                headings = above[1][:width]
                if len(headings) == width and any(map(NUMBER.fullmatch, headings)):  # a damaged row, and not a title
                    line, headings = above[0], []
                yield HeaderRow(delimiter, line - 1, headings if sum(map(bool, headings)) == width else [""] * width)
                return
            if len(cells) == 1 and not re.search(r"[^\W\d_]{2}", cells[0]):
                break  # no title, so a row of numbers with another delimiter
            above = line, cells


def _renamed(layout: Layout, headings: list[str], renamed: dict[str, str]) -> list[str] | None:
    """None if a column to be renamed is not among them."""
    taken = {column.name for new in renamed if (column := layout.column(new))}
    result = ["" if (column := layout.column(old)) and column.name in taken else old for old in headings]
    for new, old in renamed.items():
        places = [n for n, heading in enumerate(headings) if old == str(n + 1) or plain(heading) == plain(old) != ""]
        places = places or [n for n, heading in enumerate(headings) if _before_brackets(heading) == plain(old) != ""]
        if len(places) != 1:
            return None
        result[places[0]] = _keeping_unit(layout, new, headings[places[0]])
    return result


def _keeping_unit(layout: Layout, new: str, old: str) -> str:
    """A new heading that names no unit takes that of the old one, so that `dZ (mm)` as `height` is still in mm."""
    column, unit = layout.column(new), plain(re.split(r"[\s_(\[/]", old.rstrip(")] "))[-1])
    return f"{new} [{unit}]" if column and not column.unit and unit in layout.units_of(column.name) else new
