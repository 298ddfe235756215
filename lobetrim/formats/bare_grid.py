"""A grid of values with no headings and no coordinates: a row on each line, or N × N values one after another."""

import math
import re
from pathlib import Path

import numpy as np

from lobetrim.errors import InputError
from lobetrim.formats.cells import CUT_SHORT, NUMBER, NumberedRow, ends_early, is_remark
from lobetrim.formats.text import read_lines

NO_VALUE = re.compile(r"[+-]?(nan(\(\w*\))?|inf(inity)?|∞|1[.,]#[a-z]+0*|\d([.,]\d*)?[ed]\+?[1-9]\d\d)|\*+|-+|", re.I)
"""How programs write what is not a finite number, or is the largest that they have."""
_WORDS_FOR_NO_VALUE = {"na", "n/a", "#n/a", "#nv", "null", "none"}
_FEWEST_LINES = 4
_WIDTHS_OF_TABLES = (2, 3, 4)


def read_bare_grid(path: Path) -> list[NumberedRow]:
    """Its lines of cells. Titles above them and remarks are passed over."""
    lines = read_lines(path)
    numbered = [(n, line) for n, line in enumerate(lines, 1) if line.strip()]
    numbered = [(n, line) for n, line in numbered if not is_remark([line.strip()]) or line.startswith(("#N/A", "#NV"))]
    delimiter = _delimiter([line for _, line in numbered[len(numbered) // 2 :]])
    rows = [(n, [cell.strip(' "') for cell in line.split(delimiter)]) for n, line in numbered]
    rows = rows[next((place for place, (_, cells) in enumerate(rows) if _are_values(cells)), len(rows)) :]
    if not rows:
        found = f"; line {numbered[-1][0]} is {numbered[-1][1][:40]!r}" if numbered else ""
        raise InputError(f"{path}: holds no grid of plain numbers{found}")
    if rows[-1][0] == len(lines) and ends_early([cell for _, cells in rows[-20:] for cell in cells][-20:]):
        raise InputError(f"{path}, line {len(lines)}: {CUT_SHORT}")
    return rows


def places_in_grid(path: Path, rows: list[NumberedRow]) -> np.ndarray:
    """For each pixel, the number of its cell among all those of the rows."""
    widths = [len(cells) for _, cells in rows]
    count, side = sum(widths), math.isqrt(sum(widths))
    is_matrix = len(set(widths)) == 1 and 0.5 < widths[0] / len(rows) < 2
    if side**2 == count and side >= _FEWEST_LINES and not (is_matrix or widths[0] in _WIDTHS_OF_TABLES):
        return np.arange(count).reshape(side, side)  # one on each line, or as many as a Fortran format holds
    if len(set(widths)) > 1:
        usual = max(set(widths), key=widths.count)
        line, cells = next(row for row in rows if len(row[1]) != usual)
        raise InputError(f"{path}, line {line}: has {len(cells)} values, and other lines {usual}; is it cut short?")
    if not is_matrix or min(widths[0], len(rows)) < _FEWEST_LINES:
        remedy = "is the file cut short?" if widths[0] == 1 else "for a table with x and y, leave out pixel_size"
        raise InputError(f"{path}: has {len(rows)} lines of {widths[0]} value(s), which make no N × N grid; {remedy}")
    places = np.arange(count).reshape(len(rows), -1)
    # A spreadsheet adds empty rows and columns round its cells, which would move the middle.
    is_written = np.array([[bool(cell) for cell in cells] for _, cells in rows])
    if len(rows) != widths[0]:
        places = places[is_written.any(1)][:, is_written.any(0)]
    return places


def _delimiter(lines: list[str]) -> str | None:
    """None for spaces. Commas come last, because beside another delimiter they are decimal commas."""
    if found := next((mark for mark in ";\t|" if any(mark in line.strip() for line in lines)), None):
        return found
    has_commas = any("," in line for line in lines)
    return "," if has_commas and not all(_are_values(line.replace('"', "").split()) for line in lines) else None


def _are_values(cells: list[str]) -> bool:
    """Most of them, so that a damaged first row is not taken for a title."""
    written = [cell for cell in cells if cell]
    values = [NUMBER.fullmatch(c) or NO_VALUE.fullmatch(c) or c.lower() in _WORDS_FOR_NO_VALUE for c in written]
    return not written or sum(map(bool, values)) > 0.7 * len(written)
