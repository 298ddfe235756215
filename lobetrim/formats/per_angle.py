"""A pattern kept as an analyser saves it: a folder or a zip, with a Touchstone file for each angle."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from lobetrim.arrays import Floats, wrap_deg
from lobetrim.errors import InputError
from lobetrim.formats.cells import MAX_POINTS, MAX_SETS
from lobetrim.formats.touchstone import read_member, touchstone_files
from lobetrim.patterns.coordinates import AZIMUTH_ELEVATION, POLAR, Chart
from lobetrim.patterns.tabulated import Doubt, TabulatedPattern

_NUMBER = re.compile(r"([a-z]*)[ _=]*(-|(?<![a-z])(?:minus|neg|m|n)_?|\+)?(\d{1,9}(?:[.,p]\d{1,9})?)")
_AXES = {"theta": (POLAR, 0), "th": (POLAR, 0), "phi": (POLAR, 1), "ph": (POLAR, 1), "roll": (POLAR, 1)}
_AXES |= dict.fromkeys(("az", "azim", "azimuth"), (AZIMUTH_ELEVATION, 0))
_AXES |= dict.fromkeys(("el", "elev", "elevation"), (AZIMUTH_ELEVATION, 1))
_SIGNS = ("minus", "neg", "m", "n")
_EXAMPLE = "name the files as in -12.5.s2p, az-10_el5.s2p or theta30_phi90.s2p"


def read_per_angle(path: Path) -> list[TabulatedPattern]:
    """S21 at each frequency. The angle in degrees is the number that changes from name to name."""
    with touchstone_files(path) as files:
        if len(files) < 2:
            raise InputError(f"{path}: a folder or a zip needs a Touchstone file for each angle; or name one text file")
        chart, points, notes = _directions(path, list(files))
        first = read_member(*next((file, path / name) for name, file in files.items()))
        frequencies = first.frequencies_ghz
        if len(frequencies) > MAX_SETS or len(frequencies) * len(files) > MAX_POINTS:
            raise InputError(f"{path}: has more than the limit of {MAX_SETS:,} frequencies or {MAX_POINTS:,} points")
        gains = []
        for name, file in files.items():
            network = read_member(file, path / name)
            if len(network.s) != len(frequencies) or not np.allclose(network.frequencies_ghz, frequencies, rtol=1e-6):
                raise InputError(f"{path / name}: has other frequencies than {first.path.name}; is one cut short?")
            network.transmission(frequencies[0])  # refuses a file that holds none
            gains.append(network.s[:, -1, 0])
    order = np.lexsort(points.T)
    by_frequency = np.array(gains)[order].T
    labels: dict[str, Any] = {"path": path, "chart": chart, "points": points[order], "notes": notes}
    return [
        TabulatedPattern(fields=each[:, None] * [1, 0], has_phase=bool(each.imag.any()), frequency_ghz=ghz, **labels)
        for ghz, each in zip(frequencies.tolist(), by_frequency, strict=True)
    ]


def _directions(path: Path, names: list[str]) -> tuple[Chart, Floats, tuple[str, ...]]:
    found = [_NUMBER.findall(name.lower().rpartition(".")[0]) for name in names]
    for name, numbers in zip(names, found, strict=True):
        if not numbers or len(numbers) != len(found[0]):
            raise InputError(f"{path}: cannot tell the angle from the name {name}; {_EXAMPLE}")
    columns = [_angles(column) for column in zip(*found, strict=True)]
    used = [(word, angles) for word, angles in columns if np.ptp(angles) or word in _AXES]
    unnamed = [word for word, _ in used if word not in _AXES]
    axes = [_AXES.get(word, (POLAR, 0)) for word, _ in used]
    if (
        not used
        or len(set(axes)) < len(axes)
        or len({chart for chart, _ in axes}) > 1
        or (unnamed and axes[1:] and (POLAR, 1) not in axes)
    ):
        raise InputError(f"{path}: cannot tell which number is the angle in names like {names[0]}; {_EXAMPLE}")
    points = np.zeros((len(names), 2))
    for (_, axis), (_, angles) in zip(axes, used, strict=True):
        points[:, 0 if axes == [(POLAR, 1)] else axis] = angles
    if abs(points).max() > 720:
        raise InputError(
            f"{path}: the number in names like {names[0]} reaches {abs(points).max():g}, so it is no angle"
        )
    seen: dict[tuple[float, ...], str] = {}
    for name, point in zip(names, points.tolist(), strict=True):
        if (earlier := seen.setdefault(tuple(point), name)) != name:
            raise InputError(f"{path}: {earlier} and {name} are at one angle; remove one, or {_EXAMPLE}")
    is_a_count = (
        unnamed
        and np.array_equal(np.sort(points[:, 0]) - points[:, 0].min(), np.arange(len(names)))
        and points.min() >= 0
    )
    note = "The number in each file's name is read as its angle in degrees"
    notes = (Doubt(f"{note}, though it may only count the files.") if is_a_count else f"{note}.",)
    return axes[0][0], np.where((abs(points) > 180) & [True, axes[0][0] is not POLAR], wrap_deg(points), points), notes


def _angles(column: tuple[tuple[str, str, str], ...]) -> tuple[str, Floats]:
    """The word before one of the numbers in the names, and that number in each."""
    sizes = np.array([float(re.sub("[,p]", ".", digits)) for *_, digits in column])
    is_minus = np.array([word in _SIGNS or sign not in ("", "+") for word, sign, _ in column])
    # A hyphen or a letter that every name has only joins the number to what stands before it.
    joins = is_minus.all() and all(word or sign != "-" for word, sign, _ in column)
    return min((word for word, *_ in column), key=len), np.where(is_minus & ~joins, -sizes, sizes)
