"""The iterative sampling method (Sec. 4.1.2): correction beams, weighted to cancel the lobes that they point at."""

from lobetrim.controller.ism.region import RegionIsm
from lobetrim.controller.ism.strategy import Ism
from lobetrim.controller.problem import Problem


def make_ism(problem: Problem) -> Ism:
    return (RegionIsm if problem.goal.region_deg else Ism)(problem)
