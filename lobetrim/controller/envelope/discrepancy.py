"""What readings that the fit has not seen say of a predicted pattern.

No list of terms is complete. So the pattern is taken as the posterior's plus a discrepancy: a Gaussian field over the
region, with a lobe's correlation and an unknown rms. The audit's residuals give that rms and the discrepancy where they
were read, and the rest of the region keeps its share of the uncertainty.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lobetrim import priors
from lobetrim.arrays import Complexes, Floats, Integers
from lobetrim.controller.envelope.estimator import DRAWS, Estimator
from lobetrim.controller.envelope.prediction import PosteriorPattern
from lobetrim.controller.envelope.terms.echo import Echo
from lobetrim.directions import from_azimuth_elevation
from lobetrim.estimation.outliers import OUTLIER_SIGMAS
from lobetrim.estimation.parameters import Prior

_CORRELATION = 0.5
"""Beamwidths."""
_SHARES = np.geomspace(0.002, 4, 34)
"""Of the predicted peak: the rms discrepancies that are weighed."""
_DISAGREEING_ODDS = 20.0
_SURPRISING_SIGMAS = 3.0
_OVER_THE_RESIDUALS = 2.0
_GROSS, _CHANCE_OF_A_CHANNEL = 0.1, 0.3
"""A discrepancy of this share of the peak may, by that chance, be one channel's."""


class Residual(NamedTuple):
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


class Conditioned(NamedTuple):
    pattern: PosteriorPattern
    disagreement: float
    """The discrepancy's rms as a share of the peak, if the readings show one."""
    surprises: list[int]
    """The rays that were read far from their prediction, the furthest first."""


def residuals(estimator: Estimator, first: int, states: Integers) -> list[Residual]:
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
        far = abs(estimator.pattern(band, from_azimuth_elevation(observations.directions)[rows.dwells], states))
        peak = (estimator.responses()[band].excess(weights) * estimator.region.limits).max()
        changes = (abs(at.fields / at.level) - far[rows.view]) / (peak * estimator.main_beam(band, states))
        for row, (ray, numbers) in enumerate(own.items()):
            read, middle = amplitudes[numbers], amplitudes[middles[row]]
            variance = float(model.noise.variances(middle))
            is_kept = abs(read - middle) < OUTLIER_SIGMAS * np.sqrt(2 * variance)
            if is_kept.sum() * 2 <= len(read):  # with no majority, the model decides between them
                is_kept = abs(read - expected[row]) == abs(read - expected[row]).min()
            mean, variance = float(read[is_kept].mean()), variance / is_kept.sum()
            amplitude, residual = mean / float(abs(at.level[row])), mean - expected[row]
            found.append(Residual(ray, band, amplitude, residual, variance, jacobian[row], changes[row]))
    return found


def conditioned(estimator: Estimator, aim: PosteriorPattern, read: Sequence[Residual]) -> Conditioned:
    """Each draw is moved by the Kalman gain times the residuals less those that it would give (Matheron's rule).

    The residuals' covariance is J P Jᵀ + R + b² K, and each draw takes the discrepancy's rms b from its posterior.
    """
    region, rng, count, entries = aim.region, np.random.default_rng(2), len(read), len(aim.rays)
    rays, found = np.array([each.ray for each in read], int), np.array([each.residual for each in read])
    variances = np.array([each.variance for each in read])
    jacobian = np.array([each.jacobian for each in read], np.float32).reshape(count, len(estimator.parameters))
    mains = np.array([estimator.main_beam(each.band, aim.states) for each in read]) * (rays >= 0)
    peak, limits = float((aim.means * region.limits[aim.rays]).max()), region.limits[aim.rays, None]

    # A reading shows the discrepancy along its own field, and a near source or an echo makes that another one.
    likeness = np.exp(-np.mean(np.square([each.range_change for each in read if each.ray >= 0] or 0)))
    places = region.places[np.r_[aim.rays, rays]]
    kernel = _correlations(places, places)
    kernel[:entries, entries:] *= likeness
    kernel[entries:, :entries] *= likeness
    shared, among_read = kernel[:entries, entries:], kernel[entries:, entries:]
    root = np.linalg.cholesky(kernel + 1e-6 * np.eye(len(kernel)))
    in_pattern, at_rays = np.split(root @ rng.standard_normal((2, len(kernel), DRAWS)), [entries], 1)
    # An amplitude that was read leaves no room across the field either.
    in_pattern[1] -= likeness * shared * (rays >= 0) @ np.linalg.solve(among_read + 0.01 * np.eye(count), at_rays[1])

    moved = estimator.covariance_with(jacobian)
    known = jacobian @ moved.T + np.diag(variances)
    covariances = known + np.multiply.outer((peak * _SHARES) ** 2, among_read * np.outer(mains, mains))
    costs = np.linalg.slogdet(covariances)[1] + np.linalg.solve(covariances, found) @ found
    picks = _draw_shares(costs, priors.AUDIT_OF_A_POOR_FIT if estimator.starts.is_implausible() else priors.AUDIT)
    sizes = peak * _SHARES[picks]

    noise = np.sqrt(variances)[:, None] * rng.standard_normal((count, DRAWS))
    imagined = jacobian @ estimator.deviations(DRAWS).T + noise + mains[:, None] * sizes * at_rays[0]
    pulls = np.linalg.solve(covariances[picks], (found - imagined.T)[..., None])[..., 0].T
    errors = aim.errors + aim.jacobian @ moved.T[: aim.jacobian.shape[2]] @ pulls + sizes * in_pattern / limits
    errors[0] += sizes**2 * (shared @ (mains[:, None] * pulls)) / limits
    errors += _range_mistakes(estimator, aim, rng) / limits
    errors[0] += np.outer(aim.means, rng.normal(0, priors.FIDELITY, DRAWS))

    disagreement = (costs[0] - costs.min() > 2 * np.log(_DISAGREEING_ODDS)) * float(np.median(sizes)) / peak
    if disagreement > _GROSS:
        errors += _channel_mistakes(estimator, aim, read, rng) / limits
    misfits = abs(found) / np.sqrt(known.diagonal()) * (rays >= 0)
    surprises = rays[np.argsort(-misfits, kind="stable")[: (misfits > _SURPRISING_SIGMAS).sum()]]
    return Conditioned(replace(aim, errors=errors), disagreement, surprises.tolist())


def _draw_shares(costs: Floats, prior: Prior) -> Integers:
    """Places in `_SHARES`, at even quantiles of the posterior. `costs` are twice their negative log likelihoods."""
    chances = np.exp(-((np.log(_SHARES / prior.sigma) / prior.log_sigma) ** 2 + costs - costs.min()) / 2)
    return np.searchsorted(np.cumsum(chances) / chances.sum(), (np.arange(DRAWS) + 0.5) / DRAWS)


def _range_mistakes(estimator: Estimator, aim: PosteriorPattern, rng: np.random.Generator) -> Floats:
    """(2, entries, draws): beams, at any phase, that may have been put down to the wrong one of antenna and range."""
    region, fields = aim.region, np.zeros((len(aim.rays), DRAWS), complex)
    places = region.places[aim.rays] - complex(*region.beam[0, :2]) / np.radians(region.resolution_deg)
    for echo in estimator.model.each(Echo):
        for offsets, sizes in echo.mistakes(estimator.values[echo.index], rng, DRAWS):
            beams = _correlations(places, offsets / echo.screen.frequency_ratio) * (aim.bands == echo.band)[:, None]
            fields += beams * sizes * np.exp(2j * np.pi * rng.random(DRAWS))
    return np.array([fields.real, fields.imag])


def _channel_mistakes(
    estimator: Estimator, aim: PosteriorPattern, read: Sequence[Residual], rng: np.random.Generator
) -> Floats:
    """(2, entries, draws): the field of a channel that has gone wrong, as large as the audit leaves room for.

    It lies mostly in that channel's own beam, which may fall between the directions that were read.
    """
    read = [each for each in read if each.ray >= 0]
    rays, bands = np.r_[aim.rays, [each.ray for each in read]], np.r_[aim.bands, [each.band for each in read]]
    shares, mains = np.zeros((len(rays), len(aim.states))), np.zeros(len(rays))
    for band in np.unique(bands).tolist():
        own = bands == band
        fields = estimator.fitted(band).fields(aim.region.rays[rays[own]])
        mains[own] = estimator.main_beam(band, aim.states)
        shares[own] = abs(fields * estimator.weights(band, aim.states)) / mains[own, None]
    (in_pattern, where_read), mains = np.split(shares, [len(aim.rays)]), mains[len(aim.rays) :]
    amplitudes, misses = np.transpose([(each.amplitude, each.residual) for each in read]) / mains
    # It is no more than the fields that were read and expected together, and not far more than the residuals show.
    most = ((2 * amplitudes + (-misses).clip(0))[:, None] / where_read.clip(1e-12)).min(0)
    shown = _OVER_THE_RESIDUALS * np.linalg.norm(misses) / np.linalg.norm(where_read, axis=0).clip(1e-12)
    mistakes = in_pattern * np.minimum(most, shown).clip(None, 2)
    harms = (mistakes / aim.region.limits[aim.rays, None]).max(0) ** 2
    picks, is_wrong = rng.choice(len(harms), DRAWS, p=harms / harms.sum()), rng.random(DRAWS) < _CHANCE_OF_A_CHANNEL
    fields = mistakes[:, picks] * is_wrong * np.sqrt(rng.random(DRAWS)) * np.exp(2j * np.pi * rng.random(DRAWS))
    return np.array([fields.real, fields.imag])


def _correlations(places: Complexes, others: Complexes) -> Floats:
    return np.exp(-((abs(places[:, None] - others) / _CORRELATION) ** 2) / 2)
