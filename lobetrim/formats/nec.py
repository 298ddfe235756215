"""The radiation patterns in the printed output of NEC."""

import re
from pathlib import Path

import numpy as np

from lobetrim.arrays import from_db, phasor
from lobetrim.errors import InputError
from lobetrim.formats.cells import CUT_SHORT, MAX_SETS, Records, ends_early, numbers_in
from lobetrim.patterns.coordinates import POLAR
from lobetrim.patterns.tabulated import TabulatedPattern, from_theta_and_phi

_FREQUENCY = re.compile(r"FREQUENCY\s*[:=]\s*(\S{1,30})\s*MHZ", re.IGNORECASE)
_SENSE = re.compile(r"LINEAR|RIGHT|LEFT")
_ROW = "θ, φ, three gains, the axial ratio, the tilt, and the magnitude and phase of Eθ and of Eφ"
_NUMBERS_IN_A_ROW = 11
_HEADER_LINES = 8


def read_nec(path: Path) -> list[TabulatedPattern]:
    """A pattern for each RP card and frequency, scaled to its total gain."""
    records, frequency_ghz = Records(path), None
    sets: list[TabulatedPattern] = []
    while records.remaining and len(sets) <= MAX_SETS:
        line = records.text("")
        if (stated := _FREQUENCY.search(line)) and (megahertz := numbers_in(stated[1])[0]):
            frequency_ghz = megahertz / 1e3
        if "- RADIATION PATTERNS -" in line:
            sets.append(_read_pattern(records, frequency_ghz))
    return sets


def _read_pattern(records: Records, frequency_ghz: float | None) -> TabulatedPattern:
    header = ""
    for _ in range(_HEADER_LINES):
        if "DEGREES" in (header := header + records.text("the headings of a pattern")).rpartition("THETA")[2]:
            break
    if "GAINS" not in header or "E(THETA)" not in header:
        raise records.error("is no antenna's pattern: it needs gains, E(THETA) and E(PHI), as a voltage source gives")
    rows, words = [], []
    while records.remaining and (numbers_in(records.peek())[:1] or [None])[0] is not None:
        line = records.text("")
        # The sense is blank where there is no field, and a wide number may touch the one before it.
        row = numbers_in(re.sub(r"(?<=\.\d\d)-", " -", _SENSE.sub(" ", line)))
        if len(row) != _NUMBERS_IN_A_ROW or None in row:
            raise records.error(f"expected {_ROW}, with decimal points; found {line.strip()[:70]!r}")
        rows.append(row)
        words.append(line.split()[-1])
    if not rows:
        raise InputError(f"{records.path}: a pattern has no rows; is the file cut short?")
    if not records.remaining and ends_early(words[-20:]):
        raise records.error(CUT_SHORT)
    values = np.array(rows, float)
    fields = values[:, [7, 9]] * phasor(0, values[:, [8, 10]])
    sizes = np.linalg.norm(fields, axis=1)
    if not sizes.max() > 1e-100 or abs(gain_db := values[sizes.argmax(), 4]) > 300:
        raise records.error("the pattern above has no field")
    scaled = fields * from_db(gain_db) / sizes.max()
    return from_theta_and_phi(records.path, POLAR, values[:, :2], scaled, unit="dBi", frequency_ghz=frequency_ghz)
