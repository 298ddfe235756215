"""What a correction does beside the lobes that it was meant for."""

import math

import numpy as np

from lobetrim.arrays import Floats, to_db
from lobetrim.controller.beams import relative_fields
from lobetrim.controller.findings import Spot
from lobetrim.controller.ism.estimator import LobeEstimator
from lobetrim.directions import Direction, as_directions, label
from lobetrim.engine.requests import Budget, Plan, Request
from lobetrim.instruments.roles import Settings

RAISED_DB = 1.0

_MOST_NEIGHBOURS = 4
# These lengths are in units of λ/D.
_MAIN_BEAM = 1.5
_NEXT_LOBE = 0.95
_BEYOND_THE_LOBES = 2.5
_CUT_STEP = 0.25


def check_neighbours(
    estimator: LobeEstimator, settings: Settings, budget: Budget
) -> Plan[tuple[list[Spot], list[str]]]:
    """Measure before and after where the correction is strongest outside its lobes, or say that it may matter."""
    goal = estimator.goal
    suspects = _suspects(estimator, settings) if goal.check_neighbours else {}
    affordable = int(max(0, min((budget.readings_left - 1) / 2, budget.moves_left - 1, len(suspects))))
    checked, warnings = list(filter(budget.can_reach, suspects))[:affordable], []
    directions = checked
    if goal.record_cuts:
        cuts = [point for cut in _cuts(estimator, _CUT_STEP) for point in as_directions(cut) if budget.can_reach(point)]
        directions = list(dict.fromkeys(checked + cuts))
        if not budget.allows(2 * len(directions) + 1, len(directions) + 1):
            warnings.append(
                f"The cuts were not recorded: they need {len(cuts)} moves and {2 * len(cuts)} readings more."
            )
            directions = checked
    spots = yield from _measure(estimator, settings, directions)
    highest_db = estimator.estimate(settings).level_db.max()
    for direction, before, after in zip(checked, spots[::2], spots[1::2], strict=False):
        if after.level_db > max(before.level_db + RAISED_DB, highest_db - 3):
            warnings.append(raised_warning(direction, before.level_db, after.level_db))
    for direction in suspects:
        if direction not in checked and suspects[direction] > highest_db:
            warnings.append(
                f"The correction may raise the pattern at {label(direction)}: alone it reaches "
                f"{suspects[direction]:.1f} dB there, and the budget or the positioner allowed no check."
            )
    return spots, warnings


def raised_warning(direction: Direction, before_db: float, after_db: float) -> str:
    return f"The correction raised a neighbour: {label(direction)} went from {before_db:.1f} to {after_db:.1f} dB."


def _cuts(estimator: LobeEstimator, step: float) -> list[Floats]:
    """Lines from boresight out through the lobes; lobes on one line share it."""
    width = estimator.antenna.resolution_deg
    lengths: dict[float, float] = {}
    for lobe in estimator.lobes:
        bearing = round(math.atan2(lobe.direction[1], lobe.direction[0]), 3)
        lengths[bearing] = max(lengths.get(bearing, 0), math.hypot(*lobe.direction) + _BEYOND_THE_LOBES * width)
    headings = {bearing: np.round([np.cos(bearing), np.sin(bearing)], 2) for bearing in lengths}
    return [np.outer(np.arange(0, min(length, 89), step * width), headings[b]) for b, length in lengths.items()]


def _suspects(estimator: LobeEstimator, settings: Settings) -> dict[Direction, float]:
    """On each cut, where the correction alone is highest on the nominal antenna, with that level."""
    width = estimator.antenna.resolution_deg
    weights = estimator.calibration.weights(settings)
    lobes = np.array([lobe.direction for lobe in estimator.lobes])
    found = {}
    for cut in _cuts(estimator, step=0.1):
        clear_of_lobes = np.linalg.norm(cut[:, None] - lobes, axis=2).min(1) > _NEXT_LOBE * width
        points = cut[clear_of_lobes & (np.hypot(*cut.T) > _MAIN_BEAM * width)]
        if len(points):
            levels_db = to_db(relative_fields(estimator.antenna, points)[:, 1:] @ weights[1:] / weights[0])
            found[as_directions(points)[levels_db.argmax()]] = float(levels_db.max())
    return dict(sorted(found.items(), key=lambda entry: -entry[1])[:_MOST_NEIGHBOURS])


def _measure(estimator: LobeEstimator, settings: Settings, directions: list[Direction]) -> Plan[list[Spot]]:
    if not directions:
        return []
    states = (estimator.calibration.start, settings)
    readings = yield [Request(direction, state, "neighbour") for direction in directions for state in states]
    yield from estimator.reference.measure()
    return [
        Spot(
            direction_deg=reading.direction,
            level_db=level_db,
            when="after" if reading.settings == settings else "before",
        )
        for reading, level_db in zip(readings, to_db(estimator.relative_amplitudes(readings)).tolist(), strict=True)
    ]
