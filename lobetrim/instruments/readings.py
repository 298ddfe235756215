"""Turns what receivers answer into samples, and refuses what cannot be a measurement."""

from collections.abc import Sequence

import numpy as np

from lobetrim.arrays import Complexes, Floats, from_db, to_db
from lobetrim.instruments.roles import BadReading, Sample

# SCPI's 9.91E37, and the -999 and -1000 that analysers give for "no data", lie far outside these.
_LOWEST_DBM, _HIGHEST_DBM = -250.0, 100.0
_FEWEST_TO_COMPARE = 7


def from_level(address: str, level_dbm: float, phase_deg: float | None = None) -> Sample:
    if not _LOWEST_DBM < level_dbm < _HIGHEST_DBM:
        raise BadReading(f"{address}: the receiver has no value to give ({level_dbm:g})")
    if phase_deg is not None and not abs(phase_deg) < 1e9:
        raise BadReading(f"{address}: the receiver has no phase to give ({phase_deg:g})")
    return Sample(level_dbm, phase_deg)


def from_trace(address: str, levels_dbm: Sequence[float]) -> Sample:
    """The mean power of a sweep at one frequency."""
    for level_dbm in levels_dbm:
        from_level(address, level_dbm)
    amplitudes = from_db(levels_dbm)
    _refuse_outliers(address, amplitudes, 0)
    return Sample(float(to_db(np.sqrt(np.mean(amplitudes**2)))))


def from_pairs(address: str, parts: Sequence[float]) -> Sample:
    """The mean of a sweep at one frequency, given as real and imaginary parts in turn."""
    for part in parts:
        if not abs(part) < 10 ** (_HIGHEST_DBM / 20):
            raise BadReading(f"{address}: the receiver has no value to give ({part:g})")
    pairs = np.reshape(parts, (-1, 2))
    points = pairs @ [1, 1j]
    _refuse_outliers(address, points, complex(*np.median(pairs, axis=0)))
    mean = points.mean()
    return from_level(address, float(to_db(mean)), float(np.angle(mean, deg=True)))


def _refuse_outliers(address: str, points: Floats | Complexes, middle: complex) -> None:
    """A transfer can succeed and still hold garbage. Noise alone does not come near this limit."""
    residuals = abs(points - middle)
    if len(points) >= _FEWEST_TO_COMPARE and residuals.max() > 15 * np.median(residuals) + abs(middle):
        raise BadReading(f"{address}: point {residuals.argmax() + 1} of the sweep is far from the others")
