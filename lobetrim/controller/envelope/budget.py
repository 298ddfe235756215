"""Shares the budget of readings and moves between the rounds, and takes readings within it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lobetrim.arrays import Integers
from lobetrim.controller.envelope.estimator import Estimator
from lobetrim.directions import BORESIGHT, Direction
from lobetrim.engine.requests import Budget, Plan, Request, route

READINGS_A_CHECK = 3
"""The result twice, since interference can spoil one reading; and the quiescent beam once."""
_READINGS_A_CHANNEL = 9
_READINGS_FOR_THE_SURFACE = 80
_MOST_READINGS = 1400
"""The fit's time grows as the cube of the readings, and more than these add little."""
_MOVES = (12, 60)
_SQUARE_BEAMWIDTHS_A_MOVE = 2.0
_GENEROUS = 2
"""A large budget is used up to this multiple of the typical cost."""
_FAILING_SHARE = 0.015

_SURVEY_SHARES = (0.2, 0.1)
_CHECK_SHARE_OF_MOVES = 0.16
_MOST_CHECKS = 12
_ROUNDS = 4
_LEAST_READINGS_A_ROUND = 12


@dataclass(frozen=True)
class Share:
    readings: int
    moves: int


def typical(estimator: Estimator, can_move: bool) -> Share:
    readings = _READINGS_FOR_THE_SURFACE + _READINGS_A_CHANNEL * int(estimator.usable.sum()) * math.sqrt(
        len(estimator.bands)
    )
    inner, outer = np.divide(estimator.goal.region_deg or (0, 0), estimator.region.resolution_deg)
    is_cylinder = estimator.antenna.is_cylinder
    moves = 5 * (outer - inner) if is_cylinder else np.pi * (outer**2 - inner**2) / _SQUARE_BEAMWIDTHS_A_MOVE
    return Share(min(round(readings), _MOST_READINGS), round(np.clip(moves, *_MOVES)) if can_move else 0)


class Allocation:
    """Made when the run starts. `kept` readings stay unspent for tracking, with a move back to the beam."""

    def __init__(self, estimator: Estimator, budget: Budget, can_move: bool, kept: int) -> None:
        usual, self._budget = typical(estimator, can_move), budget
        readings, moves = usual.readings, usual.moves
        if budget.max_readings is not None:
            left = (budget.readings_left - kept) * (1 - _FAILING_SHARE) - SPARE_READINGS
            readings = int(min(left, _GENEROUS * readings, _MOST_READINGS))
        if budget.max_moves is not None:
            moves = int(min(budget.moves_left - (kept > 0), _GENEROUS * moves))
        moves = max(0, min(moves - 1, readings // READINGS_A_CHECK))  # the first move is to the beam
        self.is_tight = readings < usual.readings / 2 or moves + can_move < usual.moves / 2
        self._end = Share(budget.readings + readings, budget.moves + moves + can_move)
        self.survey = Share(
            int(max(_SURVEY_SHARES[0] * readings, min(1.5 * estimator.usable.sum(), readings / 2))),
            int(_SURVEY_SHARES[1] * moves),
        )
        nulls = len(estimator.goal.nulls)
        checks = min(_MOST_CHECKS, max(3, round(_CHECK_SHARE_OF_MOVES * moves))) + nulls
        self.checks = min(checks, moves - self.survey.moves, readings // (4 * READINGS_A_CHECK))
        spare = readings - self.survey.readings - READINGS_A_CHECK * self.checks
        self.rounds = int(np.clip(spare // _LEAST_READINGS_A_ROUND, 1, min(_ROUNDS, estimator.goal.max_iterations)))

    def for_round(self, number: int) -> Share:
        """An even share of what the check leaves; but the last round, which only confirms, gets less."""
        readings = self._end.readings - self._budget.readings - READINGS_A_CHECK * self.checks
        moves = self._end.moves - self._budget.moves - self.checks
        part = min(1.0, 1 / (self.rounds - number - 0.3))
        return Share(max(0, int(part * readings)), max(0, round(part * moves)))

    def checks_left(self) -> int:
        readings, moves = self._end.readings - self._budget.readings, self._end.moves - self._budget.moves
        return max(0, min(moves, (readings + SPARE_READINGS) // READINGS_A_CHECK, self.checks + 2))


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
