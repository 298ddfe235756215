"""Repeats of one reading that are split between two levels. Two dropouts in three would set their median."""

import math
from collections.abc import Sequence
from itertools import compress

import numpy as np

from lobetrim.arrays import Floats
from lobetrim.engine.requests import Budget, Plan, Reading, levels_dbm

_BEYOND_SCATTER_DB = 2.0
_MOST_REPEATS, _AT_A_TIME = 9, 2


class Outvoting:
    """It spends freely, unless told to `keep` some of the budget."""

    def __init__(self) -> None:
        self._budget, self._spare = Budget(), math.inf

    def keep(self, budget: Budget, readings: int) -> None:
        """So many are needed for the rest of the task."""
        self._budget, self._spare = budget, budget.readings_left - readings

    def settle(self, repeats: list[Reading], expected_dbm: float | None = None) -> Plan[list[Reading]]:
        """The repeats, and more of them while those as expected and the others are about as many.

        With nothing to expect, the highest stands for it.
        """
        more: list[Reading] = []
        expected_dbm = float(levels_dbm(repeats).max()) if expected_dbm is None else expected_dbm
        while min(self._spare, self._budget.readings_left) >= _AT_A_TIME:
            if not _is_split(levels_dbm(repeats + more), expected_dbm, 1 + bool(more)):
                break
            self._spare -= _AT_A_TIME
            more += yield [repeats[0].request] * _AT_A_TIME
        return repeats + more


def _is_split(read_dbm: Floats, expected_dbm: float, enough_lead: int) -> bool:
    near = int(np.sum(abs(read_dbm - expected_dbm) < _BEYOND_SCATTER_DB))
    is_close = near > 0 and -3 < 2 * near - len(read_dbm) < enough_lead
    return bool(is_close and len(read_dbm) < _MOST_REPEATS and np.ptp(read_dbm) >= 2 * _BEYOND_SCATTER_DB)


def doubt_db(repeats: Sequence[Reading]) -> float:
    """How far too low their median may be, if they were left split for want of readings."""
    read_dbm = levels_dbm(repeats)
    return float(read_dbm.max() - np.median(read_dbm)) if _is_split(read_dbm, read_dbm.max(), 1) else 0.0


def agreeing(readings: list[Reading]) -> list[Reading]:
    """Of repeated readings of the main beam, those that are not far from most of them."""
    read_dbm = levels_dbm(readings)
    middle_dbm = np.sort(read_dbm)[len(readings) // 2] if readings else 0
    return list(compress(readings, abs(read_dbm - middle_dbm) < 2 * _BEYOND_SCATTER_DB))
