"""Ranges' exports that hold a pattern in several blocks over the same angles: NSI2000's, and blocks by frequency."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from lobetrim.errors import InputError
from lobetrim.formats.cells import CUT_SHORT, DELIMITERS, NUMBER, NumberedRow, ends_early, rows_of
from lobetrim.formats.headings import GIGAHERTZ, plain
from lobetrim.formats.pattern_columns import LAYOUT, numbers_of
from lobetrim.formats.pattern_table import patterns_in
from lobetrim.formats.table import table_in
from lobetrim.formats.text import read_lines
from lobetrim.patterns.tabulated import Doubt, TabulatedPattern

NSI_MARK = re.compile(r"(?:([PX])-pol\s{1,9})?Data\s{1,9}starts\s{1,9}on\s{1,9}next\s{1,9}line", re.IGNORECASE)
FREQUENCIES_MARK = re.compile(r'^[ \t,;"]{0,999}Frequenc(?:y|ies) ?[\[(]([kMGT]?Hz)[\])][ \t,;"]{0,999}$', re.I | re.M)
_NSI_FREQUENCY = re.compile(r"^\s*\d+\s.{0,200}?(?<![\d.])(\d{1,6}[.,]\d{1,12})\s+([MG]Hz)\b")
_NSI_HEADINGS = {"amp": "{} (dB)", "phase": "{} phase (deg)", "kx": "u", "ky": "v"}

Renamed = Mapping[str, str | int] | None


@dataclass(frozen=True)
class _Block:
    line: int
    """Of its headings."""
    headings: list[str]
    rows: list[NumberedRow]


def read_nsi(path: Path, renamed: Renamed = None) -> list[TabulatedPattern]:
    """For each beam, a block of the principal polarisation, and perhaps one of the cross polarisation."""
    lines = read_lines(path)
    beams: list[tuple[str, list[_Block]]] = []
    frequency, system = "", "".join(line for line in lines[:500] if "Coordinate system" in line)
    for number, line in enumerate(lines, 1):
        if stated := _NSI_FREQUENCY.match(line):
            frequency = f" {stated[1]} {stated[2]}"
        if mark := NSI_MARK.search(line):
            is_cross = (mark[1] or "").upper() == "X" and bool(beams) and len(beams[-1][1]) == 1
            own = next(rows_of([re.sub(r"[,;]", " ", line[: mark.start()])], " "), (0, []))[1]
            side = "cross" if is_cross else "co"
            headings = [_NSI_HEADINGS.get(plain(each), each).replace("{}", side) for each in own]
            if not headings or plain(headings[0]).startswith(("x", "y", "z")):
                raise InputError(f"{path}, line {number}: is no far field; export that, over angles or Kx and Ky")
            if "El/Az" in system:
                headings = [re.sub("^Azimuth", "Alpha", re.sub("^Elevation", "Epsilon", each)) for each in headings]
            beams += [] if is_cross else [(frequency, [])]
            beams[-1][1].append(_block(path, lines, number, headings))
    doubts = [Doubt("Its principal and cross polarisations are along θ and φ; export Ludwig 3.")] * (
        "Eth-Eph" in system
    )
    return [each.noting(*doubts) for frequency, blocks in beams for each in _joined(path, blocks, renamed, frequency)]


def read_frequency_blocks(path: Path, renamed: Renamed = None) -> list[TabulatedPattern]:
    """Under a title such as Field Amplitude or Field Phase: the unit, then an angle and a column for each frequency."""
    lines = read_lines(path)
    filled = [number for number, line in enumerate(lines, 1) if line.strip(' \t,;"')]
    blocks, names = [], dict(renamed or {})
    for above, number, below in zip([0, *filled], filled, filled[1:], strict=False):
        if mark := FREQUENCIES_MARK.match(lines[number - 1]):
            angle, *frequencies = _cells(lines[below - 1])[1] or [""]
            if numbers_of(frequencies) is None or mark[1].lower() not in GIGAHERTZ:
                return patterns_in(table_in(path, LAYOUT, lines, renamed))
            title = lines[above - 1].lower() if above else ""
            unit = "".join(re.findall(r"\b(?:dbi|dbm|db|rad)\b", title)[:1])
            kind = f"phase ({unit or 'deg'})" if "phase" in title else f"level {unit}"
            kind = f"cross {kind}" if re.search(r"cross|x-?pol", title) else kind
            names |= {new: 2 + frequencies.index(str(old)) for new, old in names.items() if old in frequencies}
            blocks.append(_block(path, lines, below, [angle, *(f"{kind} {each} {mark[1]}" for each in frequencies)]))
    return _joined(path, blocks, names) if blocks else patterns_in(table_in(path, LAYOUT, lines, renamed))


def _cells(line: str) -> tuple[str, list[str]]:
    """With the delimiter that gives most numbers."""
    splits = [(each, [cell for _, row in rows_of([line], each) for cell in row if cell]) for each in DELIMITERS]
    return max(splits, key=lambda split: sum(bool(NUMBER.fullmatch(cell)) for cell in split[1]) - (split[0] == ","))


def _block(path: Path, lines: list[str], line: int, headings: list[str]) -> _Block:
    """The rows of numbers under that line."""
    start = next((each for each in lines[line:] if each.strip()), "")
    rows, ended = [], None
    for number, cells in rows_of(lines, _cells(start)[0], line):
        cells = [cell for cell in cells if cell]
        is_whole = len(cells) == len(headings) and all(map(NUMBER.fullmatch, cells))
        if ended and not is_whole:
            break
        if ended or (not is_whole and NUMBER.match(cells[0])):
            raise InputError(
                f"{path}, line {ended or number}: expected {len(headings)} numbers; is the file cut short?"
            )
        if is_whole:
            rows.append((number, cells))
        elif NSI_MARK.search(lines[number - 1]):
            break
        else:
            ended = number
    if not rows:
        raise InputError(f"{path}, line {line}: has no rows of numbers under it; is the file cut short?")
    if rows[-1][0] == len(lines) and ends_early([cells[-1] for _, cells in rows[-20:]]):
        raise InputError(f"{path}, line {len(lines)}: {CUT_SHORT}")
    return _Block(line, headings, rows)


def _joined(path: Path, blocks: Sequence[_Block], renamed: Renamed, label: str = "") -> list[TabulatedPattern]:
    """Side by side, as one table on the lines of the first. `label` is added to the headings of the field."""
    first = blocks[0]
    is_angle = [not re.match("co|cross|level|phase", heading) for heading in first.headings]
    angles = max(sum(is_angle), 1)
    for block in blocks[1:]:
        if [cells[:angles] for _, cells in block.rows] != [cells[:angles] for _, cells in first.rows]:
            cause = f"its {len(block.rows)} directions are not the {len(first.rows)} of line {first.line}"
            raise InputError(f"{path}, line {block.line}: {cause}; is the file cut short?")
    rest = [heading + label for block in blocks for heading in block.headings[angles:]]
    # The header goes first, since any number of lines may stand above the block.
    lines = [";".join([*first.headings[:angles], *rest]), *[""] * first.rows[-1][0]]
    for (number, cells), *others in zip(*(block.rows for block in blocks), strict=True):
        lines[number - 1] = ";".join([*cells, *(cell for _, row in others for cell in row[angles:])])
    return patterns_in(table_in(path, LAYOUT, lines, renamed))
