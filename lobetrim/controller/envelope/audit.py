"""Holds a prediction against readings that the fit has not seen, and states the level from both.

No list of terms is complete. So the pattern is taken as the posterior's plus a discrepancy: a Gaussian field over the
region, with a lobe's correlation and an unknown rms. The audit's residuals give that rms and the discrepancy where they
were read, and the rest of the region keeps its share of the uncertainty.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from lobetrim import priors
from lobetrim.arrays import Complexes, Floats, Integers, to_db
from lobetrim.controller.envelope.budget import Allocation, Dwell, Reader
from lobetrim.controller.envelope.estimator import DRAWS, Estimator
from lobetrim.controller.envelope.prediction import PosteriorPattern, predict
from lobetrim.controller.envelope.terms.echo import Echo
from lobetrim.directions import as_directions, from_azimuth_elevation
from lobetrim.engine.requests import Plan
from lobetrim.estimation.outliers import OUTLIER_SIGMAS

# In beamwidths.
_PEAKS_APART = 0.7
_CORRELATION = 0.5

_SHARES = np.geomspace(0.002, 4, 34)
"""Of the predicted peak: the rms discrepancies that are weighed."""
_DISAGREEING_ODDS = 20.0
_SURPRISING_SIGMAS = 3.0
_SIGNIFICANT_SIGMAS = 2.5
_LEAST_REDUCTION_DB = 0.2


class _Residual(NamedTuple):
    """The audit's readings at one ray and frequency, as one."""

    ray: int
    """−1 in the main beam."""
    band: int
    amplitude: float
    """With the source's level taken out."""
    residual: float
    variance: float
    jacobian: Floats
    range_change: float
    """How far the model has the amplitude from that of the far field, as a share of the region's peak."""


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
    """The discrepancy's rms as a share of the peak, if the audit showed one."""
    surprises: list[int] = field(default_factory=list)
    """The rays that were read far from their prediction."""

    def is_significantly_under(self, other: "Estimate") -> bool:
        ours, theirs = self.pattern.excess, other.pattern.excess
        margin_db = _SIGNIFICANT_SIGMAS * float(np.hypot(ours.sigma_db, theirs.sigma_db))
        return ours.db + max(margin_db, _LEAST_REDUCTION_DB) < theirs.db


def unaudited(estimator: Estimator, pattern: PosteriorPattern) -> Estimate:
    """With the discrepancy's prior alone."""
    return Estimate(_conditioned(estimator, pattern, [])[0], estimator.gain_change_db(pattern.states))


def audit(
    estimator: Estimator, reader: Reader, aim: PosteriorPattern, allocation: Allocation, again: Sequence[int]
) -> Plan[tuple[Estimate, list[tuple[int, int, float]]]]:
    """Reads `aim`'s states, ending in the main beam. `again` are rays that surprised an earlier audit.

    Returns the estimate, and the spots of the quiescent beam, which is read once beside them.
    """
    region, first, bands = estimator.region, len(estimator.observations), range(len(estimator.bands))
    (moves, spare_moves), repeats = allocation.for_audit(), allocation.repeats
    rays, chances = _rays(aim, moves - (moves > 1), again), aim.chances
    dwells = []
    for ray, direction in zip(rays, as_directions(region.directions[rays]), strict=True):
        band = aim.bands[np.where(aim.rays == ray, chances, -1).argmax()]
        dwells.append(Dwell.of(direction, [band], estimator.quiescent, *[aim.states] * repeats))
    yield from reader.read(dwells, "check")
    estimator.observe()
    # A burst of interference can spoil all the repeats, but it does not come again as a lobe does.
    surprises = _conditioned(estimator, aim, _readings(estimator, first, aim.states))[2]
    if surprises and spare_moves and len(surprises) <= spare_moves:
        suspects = [dwell for ray, dwell in zip(rays, dwells, strict=True) if ray in surprises]
        yield from reader.read([Dwell(one.direction, one.bands[1:], one.states[1:]) for one in suspects], "check")
    if moves > 1:
        yield from reader.read([Dwell.of(estimator.goal.beam_deg, bands, *[aim.states] * repeats)], "check")
    estimator.observe()
    after, before = (_readings(estimator, first, states) for states in (aim.states, estimator.quiescent))
    pattern, disagreement, surprises = _conditioned(estimator, predict(estimator, aim.states), after)
    read = np.array([each.ray for each in after if each.ray >= 0], int)
    is_measured = repeats > 1 and region.is_covered(read)
    gain_db, spots = estimator.gain_change_db(aim.states), _spots(estimator, aim.states, after)
    estimate = Estimate(pattern, gain_db, spots, is_measured, disagreement, surprises)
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


def _readings(estimator: Estimator, first: int, states: Integers) -> list[_Residual]:
    """Of those states, from the observation `first` on. Of repeats, any outlier from their median is left out."""
    model, observations, values = estimator.model, estimator.observations, estimator.values
    numbers_of = estimator.region.numbers | {estimator.goal.beam_deg: -1}
    groups: dict[tuple[int, int], list[int]] = {}
    for number, reading in enumerate(observations.readings[first:], first):
        if np.array_equal(observations.states[number], states) and reading.direction in numbers_of:
            groups.setdefault((observations.bands[number], numbers_of[reading.direction]), []).append(number)
    found, amplitudes = [], observations.amplitudes
    for band in sorted({band for band, _ in groups}):
        own = {ray: numbers for (each, ray), numbers in groups.items() if each == band}
        # The middle reading stands for them all, as the detector's regressors need a sound one.
        middles = np.array([sorted(numbers, key=amplitudes.__getitem__)[len(numbers) // 2] for numbers in own.values()])
        rows, views = model.rows_of(band, middles)
        at = model.evaluate(values, rows, views)
        expected, jacobian = model.noise.expected(abs(at.fields)), model.jacobian(values, rows, at)
        weights = estimator.weights(band, states)
        far = abs(estimator.fields(band, from_azimuth_elevation(observations.directions)[rows.dwells]) @ weights)
        peak = (estimator.responses()[band].excess(weights) * estimator.region.limits).max() * estimator.main_beam(
            band, states
        )
        changes = (abs(at.fields / at.level) - far[rows.view]) / peak
        for row, (ray, numbers) in enumerate(own.items()):
            read, middle = amplitudes[numbers], amplitudes[middles[row]]
            variance = float(model.noise.variances(middle))
            is_kept = abs(read - middle) < OUTLIER_SIGMAS * np.sqrt(2 * variance)
            if is_kept.sum() * 2 <= len(read):  # with no majority, the model decides between them
                is_kept = abs(read - expected[row]) == abs(read - expected[row]).min()
            mean, variance = float(read[is_kept].mean()), variance / is_kept.sum()
            amplitude, residual = mean / float(abs(at.level[row])), mean - expected[row]
            found.append(_Residual(ray, band, amplitude, residual, variance, jacobian[row], changes[row]))
    return found


def _conditioned(
    estimator: Estimator, aim: PosteriorPattern, read: Sequence[_Residual]
) -> tuple[PosteriorPattern, float, list[int]]:
    """The pattern's draws given the readings, by Matheron's rule; the disagreement; and the rays that surprised.

    Each draw takes its rms discrepancy d from that one's posterior. The residuals' covariance is J P Jᵀ + R + d² K.
    """
    region, rng, count = aim.region, np.random.default_rng(2), len(read)
    rays, residuals, variances = (
        np.array([getattr(each, key) for each in read]) for key in ("ray", "residual", "variance")
    )
    rays = rays.astype(int)
    jacobian = np.array([each.jacobian for each in read], np.float32).reshape(count, len(estimator.parameters))
    mains = np.array([estimator.main_beam(each.band, aim.states) for each in read]) * (rays >= 0)
    peak, limits = float((aim.means * region.limits[aim.rays]).max()), region.limits[aim.rays, None]
    kernel = _correlations(*[region.places[np.r_[aim.rays, rays]]] * 2)
    # A reading shows the discrepancy along its own field, and a near source or an echo makes that another one.
    changes = [each.range_change for each in read if each.ray >= 0]
    likeness = np.exp(-np.mean(np.square(changes or 0)))
    kernel[: len(aim.rays), len(aim.rays) :] *= likeness
    kernel[len(aim.rays) :, : len(aim.rays)] *= likeness
    discrepancies = np.linalg.cholesky(kernel + 1e-6 * np.eye(len(kernel))) @ rng.standard_normal(
        (2, len(kernel), DRAWS)
    )
    (unread, at_rays), shared = np.split(discrepancies, [len(aim.rays)], 1), kernel[: len(aim.rays), len(aim.rays) :]
    kernel = kernel[len(aim.rays) :, len(aim.rays) :]

    moved = estimator.covariance_with(jacobian)
    known, with_pattern = jacobian @ moved.T + np.diag(variances), aim.jacobian @ moved.T[: aim.jacobian.shape[2]]
    covariances = known + np.multiply.outer((peak * _SHARES) ** 2, kernel * np.outer(mains, mains))
    costs = np.linalg.slogdet(covariances)[1] + np.linalg.solve(covariances, residuals) @ residuals
    guess = priors.AUDIT_OF_A_POOR_FIT if estimator.starts.is_implausible() else priors.AUDIT
    prior = -((np.log(_SHARES / guess.sigma) / guess.log_sigma) ** 2) / 2
    chances = np.exp(prior - (costs - costs.min()) / 2)
    picks = np.searchsorted(np.cumsum(chances) / chances.sum(), (np.arange(DRAWS) + 0.5) / DRAWS)

    sizes = peak * _SHARES[picks]
    imagined = jacobian @ estimator.deviations(DRAWS).T + np.sqrt(variances)[:, None] * rng.standard_normal(
        (count, DRAWS)
    )
    gaps = residuals[:, None] - imagined - mains[:, None] * sizes * at_rays[0]
    pulls = np.linalg.solve(covariances[picks], gaps.T[..., None])[..., 0].T
    # An amplitude that was read leaves no room across the field either.
    unread[1] -= likeness * shared * (rays >= 0) @ np.linalg.solve(kernel + 0.01 * np.eye(count), at_rays[1])
    errors = aim.errors + with_pattern @ pulls + sizes * unread / limits
    errors[0] += sizes**2 * (shared @ (mains[:, None] * pulls)) / limits
    errors += _range_mistakes(estimator, aim, rng) / limits
    errors[0] += np.outer(aim.means, rng.normal(0, priors.FIDELITY, DRAWS))
    disagrees = costs[0] - costs.min() > 2 * np.log(_DISAGREEING_ODDS)
    is_surprising = (abs(residuals) > _SURPRISING_SIGMAS * np.sqrt(known.diagonal())) & (rays >= 0)
    return replace(aim, errors=errors), disagrees * float(np.median(sizes)) / peak, rays[is_surprising].tolist()


def _range_mistakes(estimator: Estimator, aim: PosteriorPattern, rng: np.random.Generator) -> Floats:
    """(2, entries, draws): beams, at any phase, that may have been put down to the wrong one of antenna and range."""
    region, fields = aim.region, np.zeros((len(aim.rays), DRAWS), complex)
    places = region.places[aim.rays] - complex(*region.beam[0, :2]) / np.radians(region.resolution_deg)
    for echo in estimator.model.each(Echo):
        for offsets, sizes in echo.mistakes(estimator.values[echo.index], rng, DRAWS):
            beams = _correlations(places, offsets / echo.screen.frequency_ratio) * (aim.bands == echo.band)[:, None]
            fields += beams * sizes * np.exp(2j * np.pi * rng.random(DRAWS))
    return np.array([fields.real, fields.imag])


def _correlations(places: Complexes, others: Complexes) -> Floats:
    return np.exp(-((abs(places[:, None] - others) / _CORRELATION) ** 2) / 2)


def _spots(estimator: Estimator, states: Integers, read: Sequence[_Residual]) -> list[tuple[int, int, float]]:
    levels_db = (float(to_db(each.amplitude / estimator.main_beam(each.band, states))) for each in read)
    return [(each.ray, each.band, level_db) for each, level_db in zip(read, levels_db, strict=True) if each.ray >= 0]
