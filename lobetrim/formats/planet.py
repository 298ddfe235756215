"""Planet's antenna files (`.msi`, `.pln`): a gain, and the loss from it round a horizontal and a vertical cut."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from lobetrim.arrays import Floats, from_db, wrap_deg
from lobetrim.errors import InputError
from lobetrim.formats.cells import MAX_POINTS, NUMBER, Records
from lobetrim.formats.headings import GIGAHERTZ
from lobetrim.patterns.coordinates import AZIMUTH_ELEVATION
from lobetrim.patterns.tabulated import Doubt, TabulatedPattern

_DIPOLE_DBI = 2.15
_SAME_LOSS_DB = 0.5
_SIGNS = "Azimuth is the horizontal angle, and elevation is minus the vertical one, which counts downward."


def read_planet(path: Path) -> list[TabulatedPattern]:
    records = Records(path)
    keys: dict[str, str] = {}
    cuts: dict[str, Floats] = {}
    while records.remaining:
        key, value, *_ = (*records.text("").upper().split(maxsplit=1), "", "")
        if key in ("HORIZONTAL", "VERTICAL") and value.strip().isdecimal():
            if key in cuts:
                raise records.error(f"{key} comes twice; keep one pattern in a file")
            cuts[key] = _read_cut(records, records.whole(float(value[:20]), key, 1, MAX_POINTS))
        elif cuts and NUMBER.fullmatch(key):
            raise records.error("the cut has more points than its first line says")
        else:
            keys[key] = value.strip()
    if len(cuts) < 2:
        raise InputError(f"{path}: a Planet file needs a HORIZONTAL and a VERTICAL cut; is the file cut short?")
    gain_db, unit, notes = _gain(path, keys.get("GAIN", ""))
    (azimuths, across), (depressions, down) = cuts["HORIZONTAL"].T, cuts["VERTICAL"].T
    # The cuts of a tilted or squinted beam may each pass through its peak, and not through zero on the other.
    elevation = -_crossing(depressions, down, across[abs(azimuths).argmin()])
    azimuth = _crossing(azimuths, across, down[abs(depressions + elevation).argmin()])
    points = np.r_[np.c_[azimuths, elevation + 0 * azimuths], np.c_[azimuth + 0 * depressions, -depressions]]
    fields = from_db(gain_db - np.r_[across, down])[:, None] * np.array([1, 0], complex)
    labels: dict[str, Any] = {
        "unit": unit,
        "notes": (_SIGNS, *notes),
        "frequency_ghz": _frequency_ghz(keys.get("FREQUENCY", "")),
    }
    return [
        TabulatedPattern(path=path, chart=AZIMUTH_ELEVATION, points=points, fields=fields, has_phase=False, **labels)
    ]


def _read_cut(records: Records, count: int) -> Floats:
    """(n, 2): angles within ±180°, and losses in dB."""
    rows: list[list[float]] = []
    for _ in range(count):
        line = records.text(f"point {len(rows) + 1} of {count}")
        words = line.replace(";", " ").split()
        if len(words) != 2 or not all(map(NUMBER.fullmatch, words)):
            raise records.error(f"expected point {len(rows) + 1} of {count}, an angle and a loss; found {line[:70]!r}")
        rows.append([_number(word) for word in words])
        if max(map(abs, rows[-1])) > 1000:
            raise records.error("expected an angle in degrees and a loss in dB")
    angles, losses = np.array(rows).T
    if losses.max() <= 0 < -losses.min():  # some makers write the level, and not the loss
        losses = -losses
    return np.c_[wrap_deg(angles), losses]


def _number(word: str) -> float:
    return float(word.replace(",", ".").lower().replace("d", "e"))


def _crossing(angles: Floats, losses: Floats, loss_db: float) -> float:
    """Where on this cut the other one crosses it, if that has this loss there: at zero, or else at the peak."""
    is_at_zero = abs(losses[abs(angles).argmin()] - loss_db) <= _SAME_LOSS_DB
    peak = angles[losses == losses.min()]
    at_peak = float(np.sort(peak)[len(peak) // 2])
    return at_peak if not is_at_zero and abs(losses.min() - loss_db) <= _SAME_LOSS_DB and abs(at_peak) < 90 else 0.0


def _gain(path: Path, text: str) -> tuple[float, str, list[str]]:
    if not text:
        return 0, "dB", ["The file states no gain, so the levels are from its peak."]
    number, unit = NUMBER.search(text), re.search(r"DB[ID]", text)
    if not number or abs(gain := _number(number[0])) > 300:
        raise InputError(f"{path}: GAIN is {text[:40]!r}; write a number and dBi or dBd")
    assumed: list[str] = [Doubt("GAIN names no unit, so it is read as dBd, as the format has it; if not, add dBi.")] * (
        not unit
    )
    return gain + _DIPOLE_DBI * (not unit or unit[0] == "DBD"), "dBi", assumed


def _frequency_ghz(text: str) -> float | None:
    """None also for a band."""
    found = re.fullmatch(r"(\d{1,12}(?:[.,]\d{1,12})?)\s*([KMG]?HZ)?", text)
    return _number(found[1]) * GIGAHERTZ[(found[2] or "mhz").lower()] or None if found else None
