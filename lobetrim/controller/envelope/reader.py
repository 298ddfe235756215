"""Takes readings within the budget, and files them as evidence."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lobetrim.arrays import Integers
from lobetrim.controller.envelope.belief import Belief
from lobetrim.directions import BORESIGHT, Direction
from lobetrim.engine.requests import Budget, Plan, Request, route

# A batch that runs out of budget is lost whole, so batches are short, and leave room for readings that fail.
_BATCH = 12
SPARE_READINGS = 2


@dataclass(frozen=True)
class Visit:
    """Readings to take at one direction: a frequency's number and a row of states for each."""

    direction: Direction
    bands: Integers
    states: Integers

    @classmethod
    def of(cls, direction: Direction, bands: Sequence[int], *states: Integers) -> "Visit":
        """Each of the states at each of the frequencies."""
        return cls(direction, np.repeat(bands, len(states)), np.tile(states, (len(bands), 1)))


class Reader:
    def __init__(self, belief: Belief, budget: Budget) -> None:
        self._belief, self._budget = belief, budget
        self.here: Direction = BORESIGHT
        self.time_s = 0.0
        """Of the last reading."""
        self.not_before_s = 0.0
        self._has_pointed = False
        self._band = 0

    def read(self, visits: Sequence[Visit], purpose: str) -> Plan[None]:
        for index in route([visit.direction for visit in visits], self.here):
            visit = visits[index]
            if self._has_pointed and visit.direction != self.here and self._budget.moves_left < 1:
                continue
            # The frequency that the range is on comes first, so that it retunes as seldom as it can.
            waiting = np.argsort((visit.bands - self._band) % len(self._belief.bands), kind="stable")
            while (count := int(min(len(waiting), _BATCH, self._budget.readings_left - SPARE_READINGS))) > 0:
                batch, waiting = waiting[:count], waiting[count:]
                yield from self._read(visit.direction, visit.bands[batch], visit.states[batch], purpose)

    def _read(self, direction: Direction, bands: Integers, states: Integers, purpose: str) -> Plan[None]:
        belief = self._belief
        readings = yield [
            Request(
                direction, belief.states.settings(row), purpose, belief.bands[band].frequency_ghz, self.not_before_s
            )
            for band, row in zip(bands, states, strict=True)
        ]
        self.here, self._has_pointed, self._band = direction, True, int(bands[-1])
        self.time_s = readings[-1].time_s
        for reading, band, row in zip(readings, bands.tolist(), states, strict=True):
            belief.evidence.add(reading, band, row)
