"""Picks the strategy that a goal names."""

from typing import Protocol

from lobetrim.calibration.array import ArrayCalibration
from lobetrim.controller.findings import Findings
from lobetrim.controller.goal_keys import ITERATING
from lobetrim.controller.ism import make_ism
from lobetrim.controller.one_shot import make_one_shot
from lobetrim.controller.problem import Problem
from lobetrim.directions import Direction
from lobetrim.engine.requests import Task


class Strategy(Task, Protocol):
    directions: list[Direction]
    """Where it will point, as far as that is known beforehand."""
    warnings: list[str]

    @property
    def calibration(self) -> ArrayCalibration:
        """What it takes the settings to do."""

    def typical_cost(self) -> tuple[int, int]:
        """Readings and moves, for an estimate of the range time."""

    def findings(self) -> Findings:
        """What is known of `safe_settings`, the best verified so far. It may be asked at any time."""


def make_strategy(problem: Problem) -> Strategy:
    """An `InputError` says why a goal cannot be attempted."""
    if problem.goal.strategy == "envelope":
        from lobetrim.controller.envelope.strategy import Envelope  # slow to import

        return Envelope(problem)
    return make_ism(problem) if problem.goal.strategy in ITERATING else make_one_shot(problem)
