"""Which states of a device to measure, when there are readings for only some."""

import numpy as np

from lobetrim.arrays import to_db
from lobetrim.instruments.roles import Curve

# Deeper than this an attenuator's output nears the noise, and matters little.
_CLOSE_RANGE_DB = 40.0


def least_phase_states(curve: Curve) -> int:
    return int(curve.settings[-1]).bit_length() + 1 if curve.unit == "code" else 9


def phase_states(curve: Curve, count: int) -> list[float]:
    """For a coded shifter each bit alone comes first, then each bit left out; any other is sampled evenly."""
    if curve.unit != "code":
        return _evenly(curve, np.arange(len(curve.settings)), count)
    ones = int(curve.settings[-1])
    single = [1 << bit for bit in reversed(range(ones.bit_length()))]
    rest = np.random.default_rng(0).permutation(ones + 1).tolist()
    return [float(code) for code in dict.fromkeys([0, *single, *(ones - code for code in single), ones, *rest])][:count]


def attenuator_states(curve: Curve, count: int) -> list[float]:
    """The state with the most gain first."""
    levels_db = to_db(curve.gains)
    order = np.argsort(-levels_db, kind="stable")
    is_stepped = curve.unit == "dB" and count < len(order) / 2
    return _evenly(curve, order[levels_db[order] >= levels_db.max() - _CLOSE_RANGE_DB] if is_stepped else order, count)


def _evenly(curve: Curve, places: np.ndarray, count: int) -> list[float]:
    chosen = places[np.unique(np.linspace(0, len(places) - 1, count).round().astype(int))]
    return curve.settings[chosen].tolist()
