"""How far under its limit a result lies, by angle."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import ArrayLike

from lobetrim.arrays import Integers
from lobetrim.controller.findings import Findings, Margin, Source
from lobetrim.controller.goal import Goal
from lobetrim.directions import Direction, polar_about

LIMIT_SIGMAS = 2.0
"""A limit is called held if the margin is this many of its sigmas."""

_ROUND_ANGLES_DEG = np.outer(10.0 ** np.arange(-3, 2), [1, 1.5, 2, 3, 5, 7]).ravel().round(4)
_NARROWEST = 1.1
"""Of a span, as the ratio of its ends."""


def spans(region_deg: tuple[float, float], theta_deg: ArrayLike) -> Iterator[tuple[tuple[float, float], Integers]]:
    """The region is cut at round angles. Gives each span that holds any of the angles, and their indices."""
    (inner, outer), cuts = region_deg, _ROUND_ANGLES_DEG
    edges = [inner, *cuts[(cuts > inner * _NARROWEST) & (cuts < outer / _NARROWEST)].tolist(), outer]
    numbers = np.searchsorted(edges[1:-1], np.subtract(theta_deg, 1e-4))
    for number in np.unique(numbers):
        yield (edges[number], edges[number + 1]), np.flatnonzero(numbers == number)


def of_levels(
    goal: Goal, directions: Sequence[Direction], levels_db: ArrayLike, sigmas_db: ArrayLike | None, source: Source
) -> list[Margin]:
    """One for each listed lobe, or for each span of a region. None without a limit."""
    if not (goal.has_limit and len(directions)):
        return []
    theta_deg, levels = polar_about(goal.beam_deg, directions)[0], np.asarray(levels_db, float)
    margins_db = goal.limit_db(directions) - levels
    sigmas = [None] * len(levels) if sigmas_db is None else np.broadcast_to(sigmas_db, levels.shape).tolist()
    each_alone = (((round(theta_deg[n], 4),) * 2, np.array([n])) for n in theta_deg.argsort(kind="stable"))
    return [
        Margin(
            theta_deg=span,
            direction_deg=directions[worst := own[margins_db[own].argmin()]],
            level_db=levels[worst],
            margin_db=margins_db[worst],
            uncertainty_db=sigmas[worst],
            source=source,
        )
        for span, own in (spans(goal.region_deg, theta_deg) if goal.region_deg else each_alone)
    ]


def complete(findings: Findings, goal: Goal) -> None:
    """For a strategy that has stated no margins of its own."""
    if goal.has_limit and findings.margin_db is None and not findings.fitted:
        state(findings, _of_findings(findings, goal))
        if findings.margin_db is None and goal.level_db is not None and findings.sidelobe_db is not None:
            findings.margin_db = goal.level_db - findings.sidelobe_db


def _of_findings(findings: Findings, goal: Goal) -> list[Margin]:
    """For a strategy that reads each of the goal's lobes, or surveys its region."""
    if findings.sidelobe_source is None or findings.sidelobe_uncertainty_db is None:
        return []
    if goal.lobes_deg:
        rows = [(lobe.direction_deg, lobe.after_db, lobe.uncertainty_db) for lobe in findings.lobes]
    else:
        spots = [spot for spot in findings.spots if spot.when == "after"] or findings.spots
        rows = [(spot.direction_deg, spot.level_db, findings.sidelobe_uncertainty_db) for spot in spots]
    directions, levels_db, sigmas_db = zip(*rows, strict=True) if rows else ((), (), ())
    return of_levels(goal, directions, levels_db, sigmas_db, findings.sidelobe_source)


def state(findings: Findings, margins: list[Margin]) -> None:
    """Sets the table, and the least of its margins."""
    findings.margins = margins
    if margins:
        least = min(margins, key=lambda each: each.margin_db)
        findings.margin_db, findings.margin_uncertainty_db = least.margin_db, least.uncertainty_db


def is_sure(margin: Margin) -> bool:
    return margin.margin_db >= LIMIT_SIGMAS * (margin.uncertainty_db or 0)


def worst_point(margins: Sequence[Margin]) -> str:
    least = min(margins, key=lambda each: each.margin_db)
    sigma = f" ± {least.uncertainty_db:.1f}" if least.uncertainty_db else ""
    return f"worst point is {-least.margin_db:+.1f}{sigma} dB from its limit"


def widened(margin: Margin, higher_db: float, sigma_db: float) -> Margin:
    """For a pattern that stands that much higher against its limit, with that much more uncertainty."""
    sigma_db = math.hypot(margin.uncertainty_db or 0, sigma_db)
    return margin.model_copy(update={"margin_db": margin.margin_db - higher_db, "uncertainty_db": sigma_db})
