"""Far fields from Ansys HFSS (`.ffd`), CST (`.ffs`) and Altair Feko (`.ffe`). CST's export of a plot is a table."""

import math
import re
from pathlib import Path
from typing import Any

import numpy as np

from lobetrim.arrays import Floats, from_db
from lobetrim.errors import InputError
from lobetrim.formats.cells import MAX_POINTS, MAX_SETS, Records, complex_pairs, numbers_in
from lobetrim.formats.headings import plain
from lobetrim.patterns.coordinates import COSINES, POLAR
from lobetrim.patterns.tabulated import TabulatedPattern, from_theta_and_phi

_ISOTROPIC_OHMS = 376.730313 / (2 * math.pi)
"""An isotropic source of 1 W gives this much |rE|², in peak volts."""
_FIELDS = ("reetheta", "imetheta", "reephi", "imephi")
_TOTALS = ("gaintotal", "directivitytotal", "realisedgaintotal", "realizedgaintotal")
_CHARTS = {("theta", "phi"): POLAR, ("u", "v"): COSINES}


def read_ffd(path: Path) -> list[TabulatedPattern]:
    """HFSS: rEθ and rEφ in volts, with φ running fastest."""
    records = Records(path)
    theta = _sweep(records, "ThetaStart ThetaStop ThetaNumPoints", MAX_POINTS)
    phi = _sweep(records, "PhiStart PhiStop PhiNumPoints", MAX_POINTS // len(theta))
    points = np.stack(np.meshgrid(theta, phi, indexing="ij"), -1).reshape(-1, 2)
    has_frequencies = records.remaining and records.peek().strip().lower().startswith("frequencies")
    count = records.whole(_keyed(records, "Frequencies"), "Frequencies", 1, MAX_SETS) if has_frequencies else 1
    sets = []
    for _ in range(count):
        frequency_ghz = _keyed(records, "Frequency") / 1e9 if has_frequencies else None
        fields = complex_pairs(records.block(len(points), 4))
        sets.append(from_theta_and_phi(path, POLAR, points, fields, unit="dBV", frequency_ghz=frequency_ghz))
    records.finish(f"{len(theta)} by {len(phi)} points")
    return sets


def _sweep(records: Records, names: str, most: int) -> Floats:
    start, stop, count = records.numbers(3, names)
    points = records.whole(count, names.split()[2], 1, most)
    if max(abs(start), abs(stop)) > 360 or (start == stop and points > 1):
        raise records.error(f"{names} must be a sweep in degrees, within ±360°")
    return np.linspace(start, stop, points)


def _keyed(records: Records, key: str) -> float:
    line = records.text(f"the line {key}").strip()
    value = line[len(key) :] if line.lower().startswith(key.lower()) else ""
    return _positive(records, value, f"expected {key} and a number above 0; found {line[:70]!r}")


def _positive(records: Records, text: str, message: str) -> float:
    values = numbers_in(text)
    if len(values) != 1 or values[0] is None or values[0] <= 0:
        raise records.error(message)
    return values[0]


def read_ffs(path: Path) -> list[TabulatedPattern]:
    records = Records(path, comment="//")
    version = records.numbers(1, "the version")[0]
    if not 2 <= version < 4:
        raise records.error(f"version {version:g} of CST's far-field source is not known; export version 3.0")
    if (kind := records.text("the data type").strip()).lower() != "farfield":
        raise records.error(f"the data type is {kind[:40]!r}; export the source as Farfield")
    count = records.whole(records.numbers(1, "#Frequencies")[0], "#Frequencies", 1, MAX_SETS) if version >= 3 else 1
    _, z_axis, x_axis = (records.numbers(3, name) for name in ("the position", "the z axis", "the x axis"))
    is_turned = not np.allclose([z_axis, x_axis], [[0, 0, 1], [1, 0, 0]])
    notes = ("The directions are on the source's own axes, which are turned from the model's.",) * is_turned
    names = ("the radiated power", "the accepted power", "the stimulated power", "the frequency")
    headers = [[records.numbers(1, name)[0] for name in names] for _ in range(count)]
    sets = []
    for *_, watts, hertz in headers:
        phis, thetas = records.numbers(2, "the numbers of phi and theta samples")
        across = records.whole(phis, "the number of phi samples", 1, MAX_POINTS)
        rows = records.block(across * records.whole(thetas, "the number of theta samples", 1, MAX_POINTS // across), 6)
        is_known = watts > 1e-30
        fields = complex_pairs(rows[:, 2:]) / (math.sqrt(_ISOTROPIC_OHMS * watts) if is_known else 1)
        labels: dict[str, Any] = {
            "unit": "dBi" if is_known else "dBV",
            "frequency_ghz": hertz / 1e9 if hertz > 0 else None,
        }
        sets.append(from_theta_and_phi(path, POLAR, rows[:, 1::-1], fields, notes=notes, **labels))
    records.finish("its samples")
    return sets


def read_ffe(path: Path) -> list[TabulatedPattern]:
    records = Records(path, comment="**")
    sets: list[TabulatedPattern] = []
    while records.remaining or not sets:
        sets.append(_read_block(records, *_read_header(records)))
    return sets


def _read_header(records: Records) -> tuple[dict[str, str], list[str]]:
    keys: dict[str, str] = {}
    headings: list[str] = []
    while not headings or (records.remaining and records.peek().lstrip().startswith("#")):
        line = records.text("the headings of a far field").strip()
        if not line.startswith("#"):
            wanted = "a header line that starts with #, as Feko 6.1 on writes"
            raise records.error(f"expected {wanted}; found {line[:70]!r}")
        key, is_keyed, value = line.partition(":")
        if is_keyed:
            keys[plain(key)] = value.strip()
        elif not headings:
            headings = [plain(heading) for heading in re.findall(r'"[^"]*"|\S+', line.lstrip("#"))]
    if plain(keys.get("filetype", "far field")) != "farfield":
        raise InputError(f"{records.path}: its File Type is {keys['filetype'][:40]!r}, and a far field is needed")
    return keys, headings


def _read_block(records: Records, keys: dict[str, str], headings: list[str]) -> TabulatedPattern:
    axes = next((pair for pair in _CHARTS if tuple(headings[:2]) == pair), None)
    if axes is None or not set(_FIELDS) <= set(headings) or plain(keys.get("resulttype", "")) == "rcs":
        raise records.error("needs an antenna's Theta and Phi, or U and V, and the real and imaginary Etheta and Ephi")
    counts = [_number(records, keys, f"No. of {axis.capitalize()} Samples") for axis in axes]
    frequency_ghz = _number(records, keys, "Frequency") / 1e9
    rows = records.block(records.whole(math.prod(counts), "the number of samples", 1, MAX_POINTS), len(headings))
    chart = _CHARTS[axes]
    rows = rows if chart is POLAR else rows[np.hypot(rows[:, 0], rows[:, 1]) <= 1]
    fields = complex_pairs(rows[:, [headings.index(name) for name in _FIELDS]])
    sizes = np.linalg.norm(fields, axis=1)
    if not sizes.max(initial=0) > 1e-100:
        raise records.error("the field is zero everywhere")
    total = next((headings.index(name) for name in _TOTALS if name in headings), None)
    if total is not None:
        if abs(peak_db := rows[sizes.argmax(), total]) > 300:
            raise records.error(f"the total gain at the peak is {peak_db:g}, which cannot be a level in dB")
        fields = fields * from_db(peak_db) / sizes.max()
    name = " ".join(filter(None, [keys.get("configurationname"), keys.get("requestname")]))
    labels: dict[str, Any] = {"unit": "dBV" if total is None else "dBi", "frequency_ghz": frequency_ghz, "name": name}
    return from_theta_and_phi(records.path, chart, rows[:, :2], fields, **labels)


def _number(records: Records, keys: dict[str, str], key: str) -> float:
    return _positive(records, keys.get(plain(key), ""), f"the header above needs a line #{key}: with a number above 0")
