"""The iterative sampling method (Sec. 4.1.2): correction beams, weighted to cancel the lobes that they point at."""

from lobetrim.controller.ism.region import RegionIsm
from lobetrim.controller.ism.strategy import Ism
from lobetrim.controller.problem import Problem
from lobetrim.errors import InputError


def make_ism(problem: Problem) -> Ism | RegionIsm:
    from lobetrim.controller.one_shot.recipes import Means, Recipe

    antenna, calibration, goal = problem.antenna, problem.calibration, problem.goal
    if antenna.is_cylinder and any(elevation for _, elevation in goal.lobes_deg or []):
        raise InputError("goal.lobes_deg: a cylinder has a pattern at elevation 0 only; write [azimuth, 0]")
    means = Means(problem.reads_phase, problem.known_surface, problem.known_patterns)
    recipe = None if goal.strategy == "ism" else Recipe(antenna, calibration, goal, means)
    if not problem.can_move:
        raise InputError("positioner: ISM measures each lobe where it lies, so it needs a [positioner] table")
    return (RegionIsm if goal.region_deg else Ism)(means.patterns or antenna, calibration, goal, problem.budget, recipe)
