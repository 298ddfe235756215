"""A gear's slack leaves the antenna short of its aim on each axis. Readings from opposite sides cancel that."""

import math
from collections.abc import Callable
from itertools import product
from typing import TypeVar

import numpy as np

from lobetrim.arrays import Complexes, Floats, Integers
from lobetrim.directions import BORESIGHT, Direction, as_directions
from lobetrim.engine.requests import Budget, Plan, Reading, Request
from lobetrim.instruments.roles import Settings
from lobetrim.priors import BACKLASH
from lobetrim.simulator.antenna import Antenna

T = TypeVar("T")

# These lengths are in units of λ/D.
RMS_BACKLASH = BACKLASH.sigma * math.exp(BACKLASH.log_sigma**2)
"""To each side, over its prior. Readings from one side cannot show it, so this stands until both have been read."""
_RUN_UPS = (0.25, 0.12, 0.06, 0.0)
_TAKES_UP_THE_SLACK = 0.05


class Approaches:
    """The side from which each dwell was reached, by axis: ±1 is the sign of the last travel, and j is unknown."""

    def __init__(self, antenna: Antenna, budget: Budget) -> None:
        self._width_deg, self._budget = antenna.resolution_deg, budget
        self._axes = np.array([1, not antenna.is_cylinder])
        self._here, self._side = BORESIGHT, 1j * self._axes
        self._sides: dict[int, Complexes] = {}

    def follow(self, plan: Plan[None]) -> Plan[None]:
        """The same plan, with a note of every move that it makes."""
        try:
            requests = next(plan)
            while True:
                readings = yield requests
                self.note(readings)
                requests = plan.send(readings)
        except StopIteration:
            return

    def note(self, readings: list[Reading]) -> None:
        for reading in sorted(readings, key=lambda each: each.number):
            self._side, self._here = self._on_going_to(reading.direction), reading.direction
            self._sides[reading.moves] = self._side

    def sides(self, dwells: Integers) -> Complexes:
        """(dwells, 2), by the count of moves; zero for what is no dwell."""
        return np.array([self._sides.get(dwell, (0, 0)) for dwell in dwells.tolist()], complex)

    def balance(self, direction: Direction, dwells: Integers, settings: Settings) -> Plan[None]:
        """If a direct move would come from the side that most of `dwells` came from, go round to the other."""
        direct, surplus = self._on_going_to(direction), np.sign(self.sides(dwells).real.sum(0))
        wanted = np.where(surplus, -surplus, direct.real + direct.imag)
        if (wanted != direct).any():
            yield from self._run_up(direction, wanted, settings)

    def from_both_sides(self, direction: Direction, settings: Settings, read: Callable[[], Plan[T]]) -> Plan[list[T]]:
        """Reads there going outward, and again going inward. That takes four moves, and two readings more."""
        found = []
        for way in (1, -1):
            yield from self._run_up(direction, way * np.copysign(self._axes, direction), settings)
            found.append((yield from read()))
        return found

    def _run_up(self, direction: Direction, side: Floats, settings: Settings) -> Plan[None]:
        """On each axis it is as long as the positioner's limits allow."""
        starts = as_directions(direction - self._width_deg * side * np.array(list(product(_RUN_UPS, repeat=2))))
        if (start := next(filter(self._budget.can_reach, starts), direction)) != direction:
            yield [Request(start, settings, "approach")]

    def _on_going_to(self, direction: Direction) -> Complexes:
        travel = np.subtract(direction, self._here)
        return np.where(abs(travel) > _TAKES_UP_THE_SLACK * self._width_deg, np.sign(travel), self._side)
