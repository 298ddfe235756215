"""The methods that the report reviews beside its own (Secs. 2.3 and 3.2). Each works its weights out in one go."""

from lobetrim.controller.one_shot.recipes import Means, Recipe
from lobetrim.controller.one_shot.strategy import OneShot
from lobetrim.controller.problem import Problem
from lobetrim.errors import InputError


def make_one_shot(problem: Problem) -> OneShot:
    antenna, calibration, goal = problem.antenna, problem.calibration, problem.goal
    if antenna.is_cylinder and any(elevation for _, elevation in goal.lobes_deg or []):
        raise InputError("goal.lobes_deg: a cylinder has a pattern at elevation 0 only; write [azimuth, 0]")
    means = Means(problem.reads_phase, problem.known_surface, problem.known_patterns)
    return OneShot(
        antenna, calibration, goal, problem.budget, Recipe(antenna, calibration, goal, means), problem.can_move
    )
