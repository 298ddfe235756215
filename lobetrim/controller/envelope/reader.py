"""Takes the readings that a round asks for, within the budget, and hands them to the estimator."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lobetrim.arrays import Integers
from lobetrim.controller.envelope.estimator import Estimator
from lobetrim.directions import BORESIGHT, Direction
from lobetrim.engine.requests import Budget, Plan, Request, route

# A batch that runs out of budget is lost whole, so batches are short, and leave room for readings that fail.
_BATCH = 12
SPARE_READINGS = 2


@dataclass(frozen=True)
class Dwell:
    """Readings to take at one direction: a frequency's number and a row of states for each."""

    direction: Direction
    bands: Integers
    states: Integers

    @classmethod
    def of(cls, direction: Direction, bands: Sequence[int], *states: Integers) -> "Dwell":
        """Each of the states at each of the frequencies."""
        return cls(direction, np.repeat(bands, len(states)), np.tile(states, (len(bands), 1)))


class Reader:
    def __init__(self, estimator: Estimator, budget: Budget) -> None:
        self._estimator, self._budget = estimator, budget
        self.here: Direction = BORESIGHT
        self.time_s = 0.0
        """Of the last reading."""
        self.not_before_s = 0.0
        self._has_pointed = False
        self._band = self._passed_over = 0

    def read(self, dwells: Sequence[Dwell], purpose: str) -> Plan[None]:
        for index in route([dwell.direction for dwell in dwells], self.here):
            dwell = dwells[index]
            if self._has_pointed and dwell.direction != self.here and self._budget.moves_left < 1:
                continue
            # The frequency that the range is on comes first, so that it retunes as seldom as it can.
            waiting = np.argsort((dwell.bands - self._band) % len(self._estimator.bands), kind="stable")
            while (count := int(min(len(waiting), _BATCH, self._budget.readings_left - SPARE_READINGS))) > 0:
                batch, waiting = waiting[:count], waiting[count:]
                yield from self._read(dwell.direction, dwell.bands[batch], dwell.states[batch], purpose)

    def _read(self, direction: Direction, bands: Integers, states: Integers, purpose: str) -> Plan[None]:
        estimator = self._estimator
        readings = yield [
            Request(
                direction,
                estimator.table.settings(row),
                purpose,
                estimator.bands[band].frequency_ghz,
                self.not_before_s,
            )
            for band, row in zip(bands, states, strict=True)
        ]
        self.here, self._has_pointed, self._band = direction, True, int(bands[-1])
        self.time_s = readings[-1].time_s
        # After an upgrade, a resumed run learns from what the earlier version read.
        earlier, self._passed_over = self._budget.passed_over[self._passed_over :], len(self._budget.passed_over)
        estimator.add(sorted([*earlier, *readings], key=lambda reading: reading.number))
