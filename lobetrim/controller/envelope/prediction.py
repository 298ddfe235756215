"""What the posterior says of one set of settings, and how its uncertainty depends on the weights."""

from dataclasses import dataclass

import numpy as np

from lobetrim.arrays import Complexes, Floats, Integers, to_db, triangle
from lobetrim.controller.envelope.cone import Response
from lobetrim.controller.envelope.estimator import Estimator

_DRAWS = 400
_FEW_RAYS, _MOST_RAYS = 40, 600
_RISK_DRAWS = 16
_SMALL_STEP = 0.1
# In beamwidths.
_RAYS_APART = 0.28
_RISK_RAYS_APART = 0.6


@dataclass(frozen=True)
class Level:
    db: float
    sigma_db: float

    @classmethod
    def of(cls, draws: Floats) -> "Level":
        return cls(float(to_db(draws).mean()), float(to_db(draws).std()))


@dataclass(frozen=True)
class PosteriorPattern:
    """The arrays have an entry for each ray and frequency at which the pattern could peak."""

    states: Integers
    bands: Integers
    rays: Integers
    jacobian: Floats
    """Of the excess, along the field and across it, by the parameters."""
    draws: Floats
    """Of the excess; a column a draw."""
    excess: Level
    """The highest level over its limit."""
    sidelobe: Level
    """The highest level in the region."""
    sidelobes: list[Level]
    """The same, at each frequency."""
    nulls: list[Level]
    best_fit: float
    """The highest excess if the fit were exact."""

    @property
    def chances(self) -> Floats:
        """How near each ray comes to holding the peak, from 0 to 1."""
        return ((self.draws / self.draws.max(0)) ** 8).mean(1)


def predict(
    estimator: Estimator, states: Integers, surprise: float = 0.0, *, peaks_only: bool = False
) -> PosteriorPattern:
    """The peak's mean over the posterior is higher than that of the best fit, as the true one is likely to be.

    `surprise` is an rms error of the excess that the model does not know of. `peaks_only` suits an uneven pattern.
    """
    region = estimator.region
    estimator.hold(states)
    parts = []
    for band, response in enumerate(estimator.responses()):
        excess = response.excess(estimator.weights(band, states))
        rays = region.peaks(excess, _RAYS_APART, _FEW_RAYS if peaks_only else _MOST_RAYS)
        rays = np.union1d(rays, np.arange(region.ring_count, len(region)))
        if np.ptp(region.limits[: region.ring_count]):
            rays = np.union1d(rays, region.peaks(excess * region.limits, _RAYS_APART, _FEW_RAYS))
        sizes, jacobian = _linearise(estimator, band, states, np.vstack([region.beam, region.rays[rays]]))
        jacobian = jacobian[:, 1:] - (sizes[1:] / sizes[0]).astype(np.float32)[:, None] * jacobian[:, :1]
        scale = 1 / (sizes[0] * region.limits[rays])
        parts.append((np.full(len(rays), band), rays, sizes[1:] * scale, jacobian * scale.astype(np.float32)[:, None]))
    bands, rays, means = (np.concatenate([part[index] for part in parts]) for index in range(3))
    jacobian = np.concatenate([part[3] for part in parts], 1)
    along, across = jacobian @ estimator.deviations(_DRAWS).T.astype(np.float32)
    # The rays are closer than a lobe is wide, so neighbours share an unknown error.
    _, lobes = np.unique(region.cells(rays), return_inverse=True)
    along += surprise * np.random.default_rng(1).standard_normal((lobes.max() + 1, _DRAWS), np.float32)[lobes]
    draws = np.hypot(means[:, None] + along, across)
    levels, is_ring = draws * region.limits[rays, None], rays < region.ring_count

    def highest(counted: np.ndarray) -> Level:
        return Level.of(levels[counted].max(0))

    return PosteriorPattern(
        states,
        bands,
        rays,
        jacobian,
        draws,
        Level.of(draws.max(0)),
        highest(is_ring),
        [highest(is_ring & (bands == band)) for band in range(len(parts))],
        [highest(rays == ray) for ray in range(region.ring_count, len(region))],
        float(means.max()),
    )


def _linearise(estimator: Estimator, band: int, states: Integers, rays: Floats) -> tuple[Floats, Floats]:
    """The amplitudes (rays,), and their Jacobian (2, rays, parameters) along the field and across it."""
    model, values = estimator.model, estimator.values
    rows = model.rows(band, states, np.tile(np.arange(len(rays)), 2))
    at = model.evaluate(values, rows, model.views(band, rays))
    at.projection[len(rays) :] *= -1j
    return abs(at.fields[: len(rays)]), model.jacobian(values, rows, at).reshape(2, len(rays), -1)


@dataclass(frozen=True)
class Risk:
    """The excess's rms error is the length of `model @ weights` and `states * weights` together."""

    model: list[Complexes]
    """By frequency, for a main beam of 1."""
    states: Floats
    gain_sigma_db: float


def weight_risk(estimator: Estimator, near: Complexes) -> Risk:
    """Averaged over the region. The gain's is that of the weights `near`."""
    region = estimator.region
    rays = region.peaks(np.zeros(len(region)), _RISK_RAYS_APART)
    # A deep null's own uncertainty is held by its own ray, and must not swamp that of the region.
    limits = np.maximum(region.limits[rays], np.quantile(region.limits[: region.ring_count], 0.05))
    deviations = _SMALL_STEP * estimator.deviations(_RISK_DRAWS)
    matrices, strengths, gain_sigmas = [], [], []
    model = estimator.model
    for band in range(len(estimator.bands)):
        views, quiescent = (
            model.views(band, np.vstack([region.beam, region.rays[rays]])),
            estimator.weights(band, estimator.quiescent),
        )
        best, *drawn = (
            Response.of(*model.fields(values, band, views), quiescent, limits)
            for values in (estimator.values, *(estimator.values + deviations))
        )
        errors = np.vstack([each.lobes - best.lobes for each in drawn]) / _SMALL_STEP
        matrices.append(triangle(errors / np.sqrt(2 * len(errors))))
        strengths.append((abs(best.lobes) ** 2).mean(0))
        gain_sigmas.append(np.std([to_db(each.gain(near)) for each in drawn]) / _SMALL_STEP)
    return Risk(
        matrices, estimator.parameters.hyperparameter("state") * np.sqrt(np.mean(strengths, 0)), float(max(gain_sigmas))
    )
