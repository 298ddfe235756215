"""Finds a table's header among titles and remarks, and gives its columns the names that the user asks for."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import accumulate, islice, takewhile
from pathlib import Path

from lobetrim.errors import InputError
from lobetrim.formats.cells import DELIMITERS, NUMBER, NumberedRow, is_remark, rows_of
from lobetrim.formats.headings import Column, Layout, before_brackets, plain

HEADER_WITHIN_ROWS = 200
MAX_COLUMNS = 1000
_HEADER_WITHIN_CHARACTERS = 200_000
_COLUMNS_LISTED = 12
_NUMBERS = re.compile(r" *[-+.]{0,2}\d[-+.\deE,;| \t]*")
"""A line that is no header, whatever its delimiter."""
_WORD = re.compile(r"(?!nan$|inf$)[^\W\d_]{2}", re.IGNORECASE)


@dataclass(frozen=True)
class HeaderRow:
    delimiter: str
    line: int
    """The rows start after it."""
    headings: list[str]
    below: NumberedRow = (0, [])
    """The next row that is not a remark."""
    columns: list[Column | None] = field(default_factory=list)
    named: frozenset[str] = frozenset()
    """The columns that the user has named."""

    @property
    def doubt(self) -> tuple[bool, bool]:
        """A title such as "Angle and gain" holds the right words too, but has no row of as many numbers under it."""
        cells = self.below[1][: MAX_COLUMNS + 1]
        needed = max((place for place, column in enumerate(self.columns, 1) if column), default=0)
        fits = len(cells) == len(self.headings) if self.delimiter == " " else len(cells) >= needed
        return not any(map(NUMBER.match, cells)), not fits


def find_header(path: Path, layout: Layout, lines: list[str], renamed: dict[str, str]) -> HeaderRow:
    sizes = accumulate(len(line) for line in lines)
    start = lines[: sum(1 for _ in takewhile(lambda size: size <= _HEADER_WITHIN_CHARACTERS, sizes))]
    headed, over_numbers = list(_headed(start)), _over_numbers(start)
    # A place counts among the columns of numbers, so only what stands right over them can be the header.
    right_over = [each for each in headed if over_numbers and _is_right_over(each, over_numbers)]
    right_over += [over_numbers] if over_numbers else []
    by_place = any(old.isdecimal() for old in renamed.values())
    tried = [read for each in (right_over if by_place else headed) if (read := _with_columns(layout, each, renamed))]
    # Words in a header with another delimiter than its numbers' are no columns.
    tried = [
        each for each in tried if not (over_numbers and each.doubt[1] and each.delimiter != over_numbers.delimiter)
    ]
    if whole := [each for each in tried if not layout.missing(each.columns)]:
        return min(whole, key=lambda each: (each.doubt, bool(layout.missing(_listed(each.columns)))))
    closest = min(tried, key=lambda each: (len(layout.missing(each.columns)), each.doubt), default=None)
    missing = layout.missing(closest.columns) if closest else layout.choices
    is_blank = over_numbers and over_numbers.headings == [""] * len(layout.bare)
    if over_numbers and is_blank and (by_place or missing == layout.choices):
        bare = _with_columns(layout, replace(over_numbers, headings=list(layout.bare)), renamed)
        if bare and not layout.missing(bare.columns):
            return bare
    problems = [f"needs a header row with the columns {', '.join(' or '.join(each[:2]) for each in layout.choices)}"]
    if renamed and missing == layout.choices:
        problems = [f"has no row with all of the columns {', '.join(map(repr, renamed.values()))}"]
    elif closest and missing != layout.choices:
        problems.append(f"{', '.join(choices[0] for choices in missing)} not found")
        problems.append(layout.unknown_unit(closest.headings, closest.columns) or "")
    if not over_numbers and (len(start) < len(lines) or sum(map(bool, map(str.strip, start))) > HEADER_WITHIN_ROWS):
        limit = f"{HEADER_WITHIN_ROWS} rows and {_HEADER_WITHIN_CHARACTERS:,} characters"
        problems.append(f"the header and its first numbers must be within the limit of {limit}: remove the rows above")
    raise InputError(f"{path}: " + "; ".join(filter(None, [*problems, *_help(layout, start, right_over, renamed)])))


def _is_right_over(header: HeaderRow, numbers: HeaderRow) -> bool:
    is_as_wide = len(numbers.headings) <= len(header.headings) <= len(numbers.below[1])
    return header.delimiter == numbers.delimiter and header.below[0] == numbers.below[0] and is_as_wide


def _listed(columns: list[Column | None]) -> list[Column | None]:
    return [column for column in columns if column and not column.is_guess]


def _help(layout: Layout, lines: list[str], right_over: list[HeaderRow], renamed: dict[str, str]) -> list[str]:
    """What the columns of numbers are headed, and what to do."""
    if not right_over:
        return [layout.advice([], [])]
    header = min(right_over, key=lambda each: -sum(map(bool, layout.columns_of(each.headings))))
    columns = (_with_columns(layout, header, renamed) or _with_columns(layout, header, {}) or header).columns
    rows = [cells for _, cells in rows_of(lines, header.delimiter, header.line) if not is_remark(cells)]
    listed = [f"{place} {heading[:40]!r}" for place, heading in enumerate(header.headings[:_COLUMNS_LISTED], 1)]
    return [f"its columns are {', '.join(listed)}" * all(header.headings), layout.advice(columns, rows)]


def _headed(lines: list[str]) -> Iterator[HeaderRow]:
    """The rows that could be the header, each with any row of units under it."""
    for delimiter in sorted(DELIMITERS, key=" ".__eq__):
        rows = list(islice(rows_of(lines, delimiter), HEADER_WITHIN_ROWS))
        plain_rows = [row for row in rows if not is_remark(row[1])]
        for (line, cells), (next_line, below) in zip(rows, [*rows[1:], (0, [])], strict=False):
            if _NUMBERS.fullmatch(lines[line - 1]):
                continue
            headings = [cells[0].lstrip("#!%/ "), *cells[1:]]
            headings = headings[1:] if delimiter == " " and not headings[0] else headings
            if len(headings) > MAX_COLUMNS or any(map(NUMBER.fullmatch, headings[:1])):
                continue
            if len(below) == len(headings) and not any(re.search(r"\d", cell) for cell in below):
                units = [cell.strip("#!%/()[] ") for cell in below]
                if all(len(unit) < 8 for unit in units):
                    joined = [_with_unit(heading, unit) for heading, unit in zip(headings, units, strict=True)]
                    yield HeaderRow(delimiter, next_line, joined, _first_after(plain_rows, next_line))
            yield HeaderRow(delimiter, line, headings, _first_after(plain_rows, line))


def _first_after(rows: list[NumberedRow], line: int) -> NumberedRow:
    return next((row for row in rows if row[0] > line), (0, []))


def _with_unit(heading: str, unit: str) -> str:
    return heading if re.search(rf"[\W_]{re.escape(unit)}\W*$", heading, re.IGNORECASE) else f"{heading} [{unit}]"


def _over_numbers(lines: list[str]) -> HeaderRow | None:
    """What stands over the first row of several numbers: as many headings, or a title or nothing, which give blanks."""
    for delimiter in DELIMITERS:
        rows = [row for row in islice(rows_of(lines, delimiter), HEADER_WITHIN_ROWS) if not is_remark(row[1])]
        for above, row, below in zip([(0, []), *rows], rows, [*rows[1:], None], strict=False):
            cells = row[1]
            if len(cells) == 1 and not (_WORD.search(cells[0]) or cells[0].isdecimal()):
                break  # no title, so a row of numbers with another delimiter
            if len(cells) > MAX_COLUMNS or sum(bool(NUMBER.fullmatch(cell)) for cell in cells) < 2:
                continue
            if below and _WORD.search(cells[0]) and (len(below[1]) != len(cells) or NUMBER.fullmatch(below[1][0])):
                continue  # a title or a header with numbers in it
            width = max(place for place, cell in enumerate(cells, 1) if cell)
            headings = above[1][:width]
            if len(headings) == width and any(map(NUMBER.fullmatch, headings)) and not _WORD.search(headings[0]):
                row, headings = above, []  # a damaged row, and not a title
            return HeaderRow(
                delimiter, row[0] - 1, headings if sum(map(bool, headings)) == width else [""] * width, row
            )
    return None


def _with_columns(layout: Layout, header: HeaderRow, renamed: dict[str, str]) -> HeaderRow | None:
    """None if a column to be renamed is not among its headings."""
    headings, before, places = list(header.headings), layout.columns_of(header.headings), set()
    for new, old in renamed.items():
        if (place := _place(layout, header.headings, before, old)) is None:
            return None
        headings[place] = _keeping_unit(layout, new, header.headings[place])
        places.add(place)
    columns = layout.columns_of(headings) if renamed else before
    named = frozenset(column.name for place in places if (column := columns[place]))
    for place, (column, was) in enumerate(zip(columns, before, strict=True)):
        if column and place in places:
            columns[place] = replace(column, labels=was.labels if was else ())
        elif column and column.name in named:
            headings[place], columns[place] = "", None
    return replace(header, headings=headings, columns=columns, named=named)


def _place(layout: Layout, headings: list[str], columns: list[Column | None], wanted: str) -> int | None:
    """By its place from 1; or else by its heading, the more exactly the better."""
    with suppress(ValueError):
        if wanted.isdecimal() and 1 <= int(wanted) <= len(headings):
            return int(wanted) - 1
    meant = layout.column(wanted)
    spellings = [
        (wanted, headings),
        (plain(wanted), map(plain, headings)),
        (plain(wanted), map(before_brackets, headings)),
        (meant and meant.name, (column and column.name for column in columns)),
    ]
    for key, spelled in spellings:
        if key and (places := [place for place, each in enumerate(spelled) if each == key]):
            return places[0] if len(places) == 1 else None
    return None


def _keeping_unit(layout: Layout, new: str, old: str) -> str:
    """A heading's unit holds: `dZ (mm)` as `height` is still in mm, and `Turn (rad)` as `theta_deg` in radians."""
    column, unit = layout.column(new), plain(re.split(r"[\s_(\[/]", old.rstrip(")] "))[-1])
    if column is None or unit not in layout.units_of(column.name) or (column.unit and new != column.name):
        return new
    return f"{new.removesuffix(f'_{column.unit}')} [{unit}]"
