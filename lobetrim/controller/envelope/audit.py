"""Reads the final settings all over the region, after the last fit, and says what may be stated of them."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from lobetrim.arrays import Integers, to_db
from lobetrim.controller.envelope.budget import MOST_SECOND_LOOKS, Allocation
from lobetrim.controller.envelope.discrepancy import Residual, conditioned, residuals
from lobetrim.controller.envelope.estimator import Estimator
from lobetrim.controller.envelope.prediction import PosteriorPattern, predict
from lobetrim.controller.envelope.reader import Dwell, Reader
from lobetrim.directions import as_directions
from lobetrim.engine.requests import Plan

_PEAKS_APART = 0.7
"""Beamwidths."""
_SIGNIFICANT_SIGMAS = 2.5
_LEAST_REDUCTION_DB = 0.2


@dataclass(frozen=True)
class Estimate:
    """What may be stated of a set of states."""

    pattern: PosteriorPattern
    gain_change_db: float
    spots: list[tuple[int, int, float]] = field(default_factory=list)
    """The ray, the band and the level in dB of each reading in an audit."""
    is_measured: bool = False
    """Whether an audit covered the whole region."""
    disagreement: float = 0.0
    surprises: list[int] = field(default_factory=list)
    """These two are as in `Conditioned`."""

    def is_significantly_under(self, other: "Estimate") -> bool:
        ours, theirs = self.pattern.excess, other.pattern.excess
        margin_db = _SIGNIFICANT_SIGMAS * float(np.hypot(ours.sigma_db, theirs.sigma_db))
        # Draws with a long tail on one side have a sigma that reaches beyond the worst of them.
        worst_db = float(to_db(self.pattern.judged.max())) - self.pattern.shortfall.db
        margin_db = min(margin_db, worst_db + _SIGNIFICANT_SIGMAS * theirs.sigma_db)
        return self.pattern.shortfall.db + max(margin_db, _LEAST_REDUCTION_DB) < other.pattern.shortfall.db


def unaudited(estimator: Estimator, pattern: PosteriorPattern) -> Estimate:
    """With the discrepancy's prior alone."""
    return Estimate(conditioned(estimator, pattern, []).pattern, estimator.gain_change_db(pattern.states))


def audit(
    estimator: Estimator, reader: Reader, aim: PosteriorPattern, allocation: Allocation, again: Sequence[int]
) -> Plan[tuple[Estimate, list[tuple[int, int, float]]]]:
    """Reads `aim`'s states, ending in the main beam. `again` are rays that surprised an earlier audit.

    Returns the estimate, and the spots of the quiescent beam, which is read once beside them.
    """
    region, first, bands = estimator.region, len(estimator.observations), range(len(estimator.bands))
    (moves, spare_moves), repeats = allocation.for_audit(), allocation.repeats
    if not region.is_covered(aim.rays):  # a start that holds the limit was predicted at its peaks alone
        aim = predict(estimator, aim.states)
    rays, chances = _rays(aim, moves - (moves > 1), again), aim.chances
    dwells = []
    for ray, direction in zip(rays, as_directions(region.directions[rays]), strict=True):
        band = aim.bands[np.where(aim.rays == ray, chances, -1).argmax()]
        dwells.append(Dwell.of(direction, [band], estimator.quiescent, *[aim.states] * repeats))
    yield from reader.read(dwells, "check")
    estimator.look_ahead(0)
    # A burst of interference can spoil all the repeats, but it does not come again as a lobe does.
    surprises = conditioned(estimator, aim, residuals(estimator, first, aim.states)).surprises
    if len(surprises) <= MOST_SECOND_LOOKS:
        suspects = [dwell for ray, dwell in zip(rays, dwells, strict=True) if ray in surprises[:spare_moves]]
        yield from reader.read([Dwell(one.direction, one.bands[1:], one.states[1:]) for one in suspects], "check")
    if moves > 1:
        yield from reader.read([Dwell.of(estimator.goal.beam_deg, bands, *[aim.states] * repeats)], "check")
    estimator.observe()
    after, before = (residuals(estimator, first, states) for states in (aim.states, estimator.quiescent))
    read = [each.ray for each in after if each.ray >= 0]
    pattern, disagreement, surprises = conditioned(estimator, predict(estimator, aim.states, also=read), after)
    gain_db, spots = estimator.gain_change_db(aim.states), _spots(estimator, aim.states, after)
    estimate = Estimate(pattern, gain_db, spots, region.is_covered(np.array(read, int)), disagreement, surprises)
    return estimate, _spots(estimator, estimator.quiescent, before)


def _rays(aim: PosteriorPattern, count: int, again: Sequence[int]) -> Integers:
    """The nulls; a cover of the region that favours its peaks; and then the likeliest peaks that are left."""
    region, scores = aim.region, aim.by_ray(aim.chances / aim.chances.max())
    nulls = np.arange(region.ring_count, len(region))
    covers = (region.cover(each) for each in (scores, None))
    chosen = np.r_[nulls, next((each for each in covers if len(each) + len(nulls) <= count), nulls[:0])]
    scores[list(again)], scores[chosen] = 2, 3
    more = [ray for ray in region.peaks(scores, _PEAKS_APART, 2 * count).tolist() if ray not in chosen]
    return np.r_[chosen, more][:count].astype(int)


def _spots(estimator: Estimator, states: Integers, read: Sequence[Residual]) -> list[tuple[int, int, float]]:
    levels_db = (float(to_db(each.amplitude / estimator.main_beam(each.band, states))) for each in read)
    return [(each.ray, each.band, level_db) for each, level_db in zip(read, levels_db, strict=True) if each.ray >= 0]
