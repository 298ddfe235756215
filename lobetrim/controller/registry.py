"""Picks the strategy that a goal names."""

from collections.abc import Sequence
from typing import Protocol

from lobetrim.calibration.array import ArrayCalibration
from lobetrim.controller.band import Band
from lobetrim.controller.findings import Findings
from lobetrim.controller.goal import Goal
from lobetrim.controller.goal_keys import ITERATING
from lobetrim.controller.ism.region import RegionIsm
from lobetrim.controller.ism.strategy import Ism
from lobetrim.controller.one_shot.recipes import Means, Recipe
from lobetrim.controller.one_shot.strategy import OneShot
from lobetrim.directions import Direction
from lobetrim.engine.requests import Budget, Task
from lobetrim.errors import InputError
from lobetrim.simulator.solvers.reflector_antenna import ReflectorAntenna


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


def make_strategy(
    antenna: ReflectorAntenna,
    calibration: ArrayCalibration,
    goal: Goal,
    budget: Budget,
    *,
    can_move: bool,
    means: Means | None = None,
    bands: Sequence[Band] = (),
) -> Strategy:
    """`antenna` is the antenna as drawn. An `InputError` says why a goal cannot be attempted.

    `bands` are all the frequencies of a run that has several, the setup's own first.
    """
    if goal.strategy == "envelope":
        from lobetrim.controller.envelope.strategy import Envelope  # slow to import

        return Envelope(bands or [Band(antenna, calibration)], goal, budget, can_move=can_move)
    if antenna.is_cylinder and any(elevation for _, elevation in goal.lobes_deg or []):
        raise InputError("goal.lobes_deg: a cylinder has a pattern at elevation 0 only; write [azimuth, 0]")
    recipe = None if goal.strategy == "ism" else Recipe(antenna, calibration, goal, means or Means())
    if recipe and goal.strategy not in ITERATING:
        return OneShot(antenna, calibration, goal, budget, recipe, can_move)
    if not can_move:
        raise InputError("positioner: ISM measures each lobe where it lies, so it needs a [positioner] table")
    known = means.patterns if means and means.patterns else antenna
    return (RegionIsm if goal.region_deg else Ism)(known, calibration, goal, budget, recipe)
