"""Splits lines into cells and numbers: by a table's delimiter, or as Fortran programs write them."""

import csv
import math
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from lobetrim.arrays import Complexes, Floats
from lobetrim.errors import InputError
from lobetrim.formats.text import read_lines

NumberedRow = tuple[int, list[str]]
"""A line number and the cells on that line."""

# Commas come last, because beside another delimiter they are decimal commas.
DELIMITERS = (";", "\t", "|", " ", ",")
NUMBER = re.compile(r"[+-]?(\d+(\.\d*|,\d+)?|[.,]\d+)([ed][+-]?\d+)?", re.IGNORECASE | re.ASCII)
LARGEST = 1e100
"""No real value comes near it, and squares of values up to it cannot overflow."""
MAX_POINTS = 5_000_000
MAX_SETS = 10_000
CUT_SHORT = (
    "the last number is shorter than those above it; is the file cut short? If it is whole, add a line end after it"
)

_WORD = re.compile(r'"[^"]*"|(?:[^\s(\[]+|\s*\([^()]*\)|\s*\[[^\[\]]*\]|[(\[])+')
_REMARK = re.compile(r"#(?!N/A|NV$|[A-Z/0]+[!?]$|#+$)|!|%|//|```")  # but not a spreadsheet's #N/A, #VALUE! or ####
_RULE = re.compile(r"[-=+|:\s]*[-=]{3}[-=+|:\s]*")
_MOST_LINES_IN_A_CELL = 20
# An exponent of three digits takes the place of its E.
_FORTRAN_NUMBER = re.compile(r"([+-]?(?:\d+(?:\.\d*)?|\.\d+))(?:[ed]([+-]?\d+)|([+-]\d{3}))?", re.IGNORECASE | re.ASCII)


def rows_of(lines: Sequence[str], delimiter: str, start: int = 0) -> Iterator[NumberedRow]:
    """From the line after number `start` on. Blank rows and ruled lines are left out."""
    number = start
    while number < len(lines):
        line, taken = lines[number], 1
        if delimiter == " ":
            is_plain = not ('"' in line or "(" in line or "[" in line)
            cells = line.split() if is_plain else [word.strip('"') for word in _WORD.findall(" ".join(line.split()))]
        elif '"' in line:
            cells, taken = _quoted(lines[number : number + _MOST_LINES_IN_A_CELL], delimiter)
        else:
            cells = line.split(delimiter)
        cells = [cell.strip() for cell in cells]
        if any(cells) and not (len(line) < 1000 and ("---" in line or "===" in line) and _RULE.fullmatch(line)):
            yield number + 1, cells
        number += taken


def _quoted(lines: Sequence[str], delimiter: str) -> tuple[list[str], int]:
    """A cell runs on to later lines only if it is properly closed, so that a stray quotation mark swallows no rows."""
    reader = csv.reader((f"{line}\n" for line in lines), delimiter=delimiter, skipinitialspace=True, strict=True)
    with suppress(csv.Error):
        return next(reader), reader.line_num
    return next(csv.reader(lines[:1], delimiter=delimiter, skipinitialspace=True)), 1


def is_remark(cells: Sequence[str]) -> bool:
    return bool(_REMARK.match(cells[0]))


def ends_early(column: Sequence[str]) -> bool:
    """Whether the last of these numbers has lost digits that a fixed format gave to all the others."""
    *others, last = [len(re.sub(r"^[^.,]*[.,]?", "", word)) for word in column] or [0]
    return len(others) >= 3 and len(set(others)) == 1 and others[0] >= 2 and last < others[0]


def complex_pairs(columns: Floats) -> Complexes:
    """From columns of real and imaginary parts in turn."""
    return np.ascontiguousarray(columns).view(complex)


def numbers_in(line: str) -> list[float | None]:
    """One entry for each word of the line: its value, or None if it is not a finite number."""
    return [_value(word) for word in line.replace(",", " ").replace(";", " ").split()]


def _value(word: str) -> float | None:
    match = _FORTRAN_NUMBER.fullmatch(word)
    value = float(f"{match[1]}e{match[2] or match[3] or 0}") if match else math.nan
    return value if abs(value) <= LARGEST else None


class Records:
    """A file's lines that are not blank, taken one at a time."""

    def __init__(self, path: Path, comment: str | None = None) -> None:
        """`comment` starts a remark that runs to the end of its line."""
        self.path = path
        lines = read_lines(path)
        self._is_ended = not lines[-1].strip()
        lines = [line.partition(comment)[0] for line in lines] if comment else lines
        self._lines = [(number, line) for number, line in enumerate(lines, 1) if line.strip()]
        self._taken = 0

    @property
    def remaining(self) -> int:
        return len(self._lines) - self._taken

    def peek(self) -> str:
        return self._lines[self._taken][1]

    def text(self, what: str) -> str:
        if not self.remaining:
            raise InputError(f"{self.path}: ends before {what}; is the file cut short?")
        self._taken += 1
        return self._lines[self._taken - 1][1]

    def numbers(self, count: int, what: str) -> list[float]:
        """The next line, which must hold this many numbers, and then perhaps a remark."""
        line = self.text(what)
        words = numbers_in(line)
        values = [value for value in words[:count] if value is not None]
        if len(values) < count or (len(words) > count and words[count] is not None):
            amount = "1 number" if count == 1 else f"{count} numbers, with decimal points and not decimal commas"
            raise self.error(f"expected {what}: {amount}; found {line.strip()[:70]!r}")
        return values

    def block(self, rows: int, columns: int) -> Floats:
        """The next lines, each of which holds one point."""
        lines = [line for _, line in self._lines[self._taken : self._taken + rows]]
        values = np.zeros((0, columns))
        with suppress(ValueError):  # ten times as fast, where the numbers are spelled as usual
            values = np.loadtxt(lines, ndmin=2, comments=None) if lines else values
        if values.shape == (rows, columns) and (abs(values) <= LARGEST).all():
            self._taken += rows
        else:
            values = np.array([self.numbers(columns, f"point {row + 1} of {rows}") for row in range(rows)])
        if not (self.remaining or self._is_ended) and ends_early([line.split()[-1] for line in lines[-20:]]):
            raise self.error(CUT_SHORT)
        return values.reshape(rows, columns)

    def finish(self, after: str) -> None:
        """Refuse lines that are left over, since a count in the file must then be wrong."""
        if self.remaining:
            extra = self.text("").strip()[:40]
            raise self.error(f"the file should end after {after}, but goes on with {extra!r}")

    def whole(self, value: float, name: str, low: int, high: int) -> int:
        if value != round(value) or not low <= value <= high:
            raise self.error(f"{name} is {value:g}, and must be a whole number from {low} to {high}")
        return int(value)

    def error(self, message: str) -> InputError:
        """About the line last taken."""
        return InputError(f"{self.path}, line {self._lines[self._taken - 1][0]}: {message}")
