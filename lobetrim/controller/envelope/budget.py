"""Shares the budget of readings and moves between the rounds."""

import math
from dataclasses import dataclass

import numpy as np

from lobetrim.controller.envelope.estimator import Estimator
from lobetrim.controller.envelope.reader import SPARE_READINGS
from lobetrim.controller.problem import Problem

_READINGS_A_CHANNEL, _READINGS_AN_OUTER_CHANNEL, INNER_CHANNELS = 9, 6, 37
"""The outer channels of a large array get small weights, so that their own errors count for less."""
_READINGS_FOR_THE_SURFACE = 80
_SHARE_WITH_PHASE = 0.6
_MOST_RESIDUALS = 1800
"""The fit's time grows as the cube of these. A reading with a phase makes two."""
_MOVES = (12, 60)
_SQUARE_BEAMWIDTHS_A_MOVE = 2.0
_MOST_READINGS_A_MOVE = 20
_GENEROUS = 2
"""The first rounds take up to this multiple of the typical cost, if the budget has it."""
_WITH_NO_BUDGET = 4
"""A range that needs it gets up to this multiple."""
_FAILING_SHARE = 0.015

_SURVEY_SHARES = (0.2, 0.1)
_ROUNDS, _ROUNDS_OF_A_LARGE_ARRAY = 4, 3
_LEAST_READINGS_A_ROUND = 12
_GROWTH = 0.3
"""A further round adds this share to the readings so far."""
_LEAST_AUDIT, _MOST_PEAKS_BEYOND_THE_COVER = 6, 8
MOST_SECOND_LOOKS = 3
_SPOT_CHECK_SHARE, _LEAST_SPOT_CHECK = 0.16, 4


@dataclass(frozen=True)
class Share:
    readings: int
    moves: int


def is_large(estimator: Estimator) -> bool:
    return bool(estimator.usable.sum() >= 2 * INNER_CHANNELS)


def typical(estimator: Estimator, problem: Problem) -> Share:
    inner_channels = min(channels := int(estimator.usable.sum()), INNER_CHANNELS)
    readings: float = _READINGS_A_CHANNEL * inner_channels + _READINGS_AN_OUTER_CHANNEL * (channels - inner_channels)
    readings *= math.sqrt(len(estimator.bands))
    readings = (readings + _READINGS_FOR_THE_SURFACE) * (_SHARE_WITH_PHASE if problem.reads_phase else 1)
    inner, outer = np.divide(estimator.goal.region_deg or (0, 0), estimator.region.resolution_deg)
    moves = np.pi * (outer**2 - inner**2) / _SQUARE_BEAMWIDTHS_A_MOVE
    moves = np.clip(5 * (outer - inner) if estimator.antenna.is_cylinder else moves, *_MOVES)
    moves = max(moves, 2.5 * len(estimator.region.cover()))
    if is_large(estimator):
        moves = max(moves, min(readings / _MOST_READINGS_A_MOVE, _MOVES[1]))
    return Share(min(round(max(readings, 5 * moves)), _most_readings(problem)), round(moves) if problem.can_move else 0)


def _most_readings(problem: Problem) -> int:
    return _MOST_RESIDUALS // (1 + problem.reads_phase)


class Allocation:
    """Made when the survey starts. `kept` readings stay unspent for tracking, with a move back to the beam."""

    def __init__(self, estimator: Estimator, problem: Problem, kept: int) -> None:
        usual, self._budget, self._estimator = typical(estimator, problem), problem.budget, estimator
        budget, can_move, channels = problem.budget, problem.can_move, int(estimator.usable.sum())
        most_readings = min(_WITH_NO_BUDGET * usual.readings, _most_readings(problem))
        most_moves, readings, moves = _WITH_NO_BUDGET * usual.moves, usual.readings, usual.moves
        if budget.max_readings is not None:
            left = (budget.readings_left - kept) * (1 - _FAILING_SHARE) - SPARE_READINGS
            most_readings = int(min(left, _most_readings(problem)))
            readings = min(most_readings, _GENEROUS * readings)
        if budget.max_moves is not None:
            most_moves = int(budget.moves_left - (kept > 0)) * can_move
            moves = min(most_moves, _GENEROUS * moves)
        moves = max(0, min(moves - 1, readings // 3))  # the first move is to the beam
        self.is_tight = readings < usual.readings / 2 or moves + can_move < usual.moves / 2
        self._planned = Share(budget.readings + readings, budget.moves + moves + can_move)
        self._end = Share(budget.readings + most_readings, budget.moves + most_moves)

        region = estimator.region
        self.to_cover = len(cover := region.cover()) + len(region) - region.ring_count + 1
        """The moves of an audit that makes the level a measured one."""
        audit = max(self.to_cover + min(moves // 16, _MOST_PEAKS_BEYOND_THE_COVER), min(_LEAST_AUDIT, moves // 3))
        self.repeats = 3 if readings > 22 * audit else 2
        if self.to_cover > (0.7 if problem.goal.has_limit else 0.5) * min(most_moves - 1, most_readings / 4.5):
            audit = min(round(_SPOT_CHECK_SHARE * moves), readings // 12)
        self._second_looks = int(audit > 0 and self.repeats > 2 and moves > 2.5 * audit)
        audit += self._second_looks
        self.audit = self._audit_of(audit)
        self.survey = Share(
            int(max(_SURVEY_SHARES[0] * readings, min(1.5 * channels, readings / 2))),
            int(max(_SURVEY_SHARES[1] * moves, min(len(cover) / 2, moves / 4))),
        )
        spare = readings - self.survey.readings - self.audit.readings
        rounds = _ROUNDS_OF_A_LARGE_ARRAY if is_large(estimator) else _ROUNDS
        self.fresh_rounds = rounds - 1
        """Those that each try fresh settings. The next confirms a touch-up."""
        self.rounds = int(np.clip(spare // _LEAST_READINGS_A_ROUND, 1, min(rounds, problem.goal.max_iterations)))

    def for_round(self, number: int) -> Share:
        """Nothing, once the budget has room only for an audit.

        A planned round has an even share, but the last, which only confirms, has less. On a range that needs further
        rounds they grow, and leave room for a second audit while they can.
        """
        most = self._left(self._end, audits=1)
        planned, part = self._left(self._planned, audits=1), min(1.0, 1 / (self.rounds - number - 0.3))
        if (
            number < self.rounds
            and (share := Share(int(part * planned.readings), round(part * planned.moves))).readings
        ):
            return Share(min(share.readings, most.readings), min(share.moves, most.moves))
        room = self._left(self._end, audits=2)
        room = room if room.moves > self.audit.moves / 2 and room.readings > self.audit.readings else most
        if room.readings < _LEAST_READINGS_A_ROUND or (self.audit.moves and not room.moves):
            return Share(0, 0)
        readings = min(room.readings, int(_GROWTH * len(self._estimator.observations)))
        readings = room.readings if room.readings < 1.4 * readings else readings
        return Share(readings, min(room.moves, math.ceil(room.moves * readings / room.readings), readings // 6))

    def extend(self, readings: int) -> None:
        """The plan did not foresee these, so its rounds keep their shares if the budget allows."""
        self._planned = Share(min(self._planned.readings + readings, self._end.readings), self._planned.moves)

    def shorten_audit(self) -> None:
        """To a spot check with half of the moves that are left, so that there is room for one more round."""
        if _LEAST_SPOT_CHECK <= (moves := self._left(self._end, audits=0).moves // 2) < self.audit.moves:
            self.audit, self._second_looks = self._audit_of(moves), 0

    def for_audit(self) -> tuple[int, int]:
        """Its moves, and those that it has to spare for reading a surprise again."""
        left = self._left(self._end, audits=0)
        most = min(left.moves, (left.readings + SPARE_READINGS) // (self.repeats + 1))
        moves = min(self.audit.moves - self._second_looks, most)
        return moves, min(most - moves, MOST_SECOND_LOOKS)

    def _audit_of(self, moves: int) -> Share:
        return Share(moves * (self.repeats + 1) + (len(self._estimator.bands) - 1) * self.repeats * (moves > 0), moves)

    def _left(self, end: Share, audits: int) -> Share:
        readings = end.readings - self._budget.readings - audits * self.audit.readings
        return Share(max(0, readings), max(0, end.moves - self._budget.moves - audits * self.audit.moves))
