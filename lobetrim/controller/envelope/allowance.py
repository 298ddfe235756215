"""How many readings and moves a run takes, and how they are shared between its rounds."""

import math
from dataclasses import dataclass

import numpy as np

from lobetrim.controller.envelope.belief import Belief
from lobetrim.controller.envelope.checking import READINGS_A_CHECK
from lobetrim.controller.envelope.reader import SPARE_READINGS
from lobetrim.engine.requests import Budget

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


def typical(belief: Belief, can_move: bool) -> Share:
    readings = _READINGS_FOR_THE_SURFACE + _READINGS_A_CHANNEL * int(belief.usable.sum()) * math.sqrt(len(belief.bands))
    inner, outer = np.divide(belief.goal.region_deg or (0, 0), belief.region.resolution_deg)
    is_cylinder = belief.surface.basis.antenna.is_cylinder
    moves = 5 * (outer - inner) if is_cylinder else np.pi * (outer**2 - inner**2) / _SQUARE_BEAMWIDTHS_A_MOVE
    return Share(min(round(readings), _MOST_READINGS), round(np.clip(moves, *_MOVES)) if can_move else 0)


class Allowance:
    """Made when the run starts. `kept` readings stay unspent for tracking, with a move back to the beam."""

    def __init__(self, belief: Belief, budget: Budget, can_move: bool, kept: int) -> None:
        usual, self._budget = typical(belief, can_move), budget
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
            int(max(_SURVEY_SHARES[0] * readings, min(1.5 * belief.usable.sum(), readings / 2))),
            int(_SURVEY_SHARES[1] * moves),
        )
        nulls = len(belief.goal.nulls)
        checks = min(_MOST_CHECKS, max(3, round(_CHECK_SHARE_OF_MOVES * moves))) + nulls
        self.checks = min(checks, moves - self.survey.moves, readings // (4 * READINGS_A_CHECK))
        spare = readings - self.survey.readings - READINGS_A_CHECK * self.checks
        self.rounds = int(np.clip(spare // _LEAST_READINGS_A_ROUND, 1, min(_ROUNDS, belief.goal.max_iterations)))

    def for_round(self, number: int) -> Share:
        """An even share of what the check leaves; but the last round, which only confirms, gets less."""
        readings = self._end.readings - self._budget.readings - READINGS_A_CHECK * self.checks
        moves = self._end.moves - self._budget.moves - self.checks
        part = min(1.0, 1 / (self.rounds - number - 0.3))
        return Share(max(0, int(part * readings)), max(0, round(part * moves)))

    def checks_left(self) -> int:
        readings, moves = self._end.readings - self._budget.readings, self._end.moves - self._budget.moves
        return max(0, min(moves, (readings + SPARE_READINGS) // READINGS_A_CHECK, self.checks + 2))
