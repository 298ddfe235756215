"""What the posterior says of one set of settings, and how its uncertainty depends on the weights."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtr, ndtri

from lobetrim.arrays import DB_PER_NEPER, Booleans, Floats, Integers, from_db, to_db
from lobetrim.controller.envelope.budget import is_large
from lobetrim.controller.envelope.estimator import DRAWS, Estimator
from lobetrim.controller.envelope.peak_gain import PeakGain, peak_gain
from lobetrim.controller.envelope.region import Region
from lobetrim.controller.margins import LIMIT_SIGMAS
from lobetrim.directions import from_azimuth_elevation, polar_about, rays_about, to_azimuth_elevation
from lobetrim.threads import product

_WORST_DRAWS, _NEGLIGIBLE_MISS_DB = DRAWS // 100, 0.25
_FEW_RAYS, _MOST_RAYS = 40, 260
# In beamwidths.
_PEAKS_APART, _REST_APART = 0.28, 0.9
_BETWEEN_RAYS = 0.06


@dataclass(frozen=True)
class Level:
    db: float
    sigma_db: float

    @classmethod
    def of(cls, draws: Floats) -> "Level":
        """The median, and the rms departure from it; or more, so that two sigmas up holds a long tail as it should."""
        middle_db, high_db = np.quantile(levels_db := to_db(draws), [0.5, ndtr(2)]).tolist()
        return cls(middle_db, max(float(np.sqrt(np.mean((levels_db - middle_db) ** 2))), (high_db - middle_db) / 2))


@dataclass(frozen=True, eq=False)
class PosteriorPattern:
    """The arrays have an entry for each ray and frequency at which the pattern could peak.

    Their unit is the excess: the field, over that of the main beam and over the limit there.
    """

    region: Region
    states: Integers
    bands: Integers
    rays: Integers
    means: Floats
    jacobian: Floats
    """(2, entries, parameters): along the field and across it."""
    errors: Floats
    """(2, entries, draws), likewise."""
    gain: PeakGain | None = None
    """For a mask in dBi, whose limits here are those for a presumed gain."""

    @cached_property
    def draws(self) -> Floats:
        return np.hypot(self.means[:, None] + self.errors[0], self.errors[1])

    @cached_property
    def excess(self) -> Level:
        """The highest level over its limit. It is above that of the best fit, as the true one is likely to be."""
        return Level.of(self.draws.max(0))

    @cached_property
    def judged(self) -> Floats:
        """The draws, over the limits that the gain sets."""
        if self.gain is None:
            return self.draws
        normals = np.random.default_rng(3).permutation(ndtri((np.arange(DRAWS) + 0.5) / DRAWS))
        return self.draws * from_db(self.gain.over_presumed_db[self.bands, None] + self.gain.sigma_db * normals)

    @cached_property
    def shortfall(self) -> Level:
        """The excess, with the gain and its uncertainty in it."""
        return Level.of(self.judged.max(0))

    @cached_property
    def bound_db(self) -> float:
        """The excess that a verdict rests on: two sigmas up, or more if the worst draws lie far beyond that."""
        worst_db = float(np.sort(to_db(self.judged.max(0)))[-_WORST_DRAWS:].mean())
        return max(self.shortfall.db + LIMIT_SIGMAS * self.shortfall.sigma_db, worst_db - _NEGLIGIBLE_MISS_DB)

    @cached_property
    def sidelobe(self) -> Level:
        """The highest level in the region."""
        return self.highest(self.rays < self.region.ring_count)

    @property
    def penalty_db(self) -> float:
        """What the uncertainty adds to the peak of the best fit."""
        return self.excess.db - float(to_db(self.means.max()))

    @property
    def lobe_sigma_db(self) -> float:
        """The uncertainty of one of the highest lobes, on average."""
        return float(DB_PER_NEPER * np.average(self.errors[0].std(1), weights=self.chances) / self.means.max())

    @cached_property
    def chances(self) -> Floats:
        """How near each entry comes to holding the peak, from 0 to 1."""
        return ((self.draws / self.draws.max(0)) ** 8).mean(1)

    def highest(self, counted: Booleans) -> Level:
        return Level.of((self.draws * self.region.limits[self.rays, None])[counted].max(0))

    def by_ray(self, scores: Floats) -> Floats:
        """The highest score at each of the region's rays; −∞ at those that it lacks."""
        highest = np.full(len(self.region), -np.inf)
        np.maximum.at(highest, self.rays, scores)
        return highest


def predict(
    estimator: Estimator, states: Integers, *, peaks_only: bool = False, also: Sequence[int] = ()
) -> PosteriorPattern:
    """`peaks_only` suits an uneven pattern, of which only the level is wanted. `also` are rays to include."""
    region, parts = estimator.region, []
    # Each ray is costly with a large array, so until an audit half as many stand for the same lobes.
    is_coarse = is_large(estimator) and not len(also)
    apart, most = (_PEAKS_APART * 2**0.5, _MOST_RAYS // 2) if is_coarse else (_PEAKS_APART, _MOST_RAYS)
    estimator.hold(states)
    for band, response in enumerate(estimator.responses()):
        excess = response.excess(estimator.weights(band, states))
        rays = region.peaks(excess, apart, _FEW_RAYS if peaks_only else most)
        rays = np.union1d(rays, np.array([*also, *range(region.ring_count, len(region))], int))
        if not peaks_only:
            rays = np.union1d(rays, region.peaks(excess, _REST_APART))
        if np.ptp(region.limits[: region.ring_count]):
            rays = np.union1d(rays, region.peaks(excess * region.limits, _PEAKS_APART, _FEW_RAYS))
        sizes, jacobian = _linearise(estimator, band, states, np.vstack([region.beam, region.rays[rays]]))
        scale = 1 / (sizes[0] * region.limits[rays])
        of_main, jacobian, shares = jacobian[:, 0], jacobian[:, 1:], (sizes[1:] / sizes[0]).tolist()
        for row, share, factor in zip(jacobian.swapaxes(0, 1), shares, scale.tolist(), strict=True):
            row[:] = (row - share * of_main) * factor  # row by row, to stay in the cache
        means = sizes[1:] * scale
        highest = np.argsort(np.where(rays < region.ring_count, -means, 0))[
            : min(_FEW_RAYS, (rays < region.ring_count).sum())
        ]
        means[highest] = np.maximum(means[highest], _crests(estimator, band, states, rays[highest]) / sizes[0])
        parts.append((np.full(len(rays), band), rays, means, jacobian))
    bands, rays = np.concatenate([part[0] for part in parts]), np.concatenate([part[1] for part in parts])
    means, jacobian = np.hstack([part[2] for part in parts], dtype=float), np.hstack([part[3] for part in parts])
    errors = product(jacobian.reshape(2 * len(rays), -1), estimator.deviations(DRAWS).T).reshape(2, len(rays), -1)
    return PosteriorPattern(region, states, bands, rays, means, jacobian, errors, peak_gain(estimator, states))


def _linearise(estimator: Estimator, band: int, states: Integers, rays: Floats) -> tuple[Floats, Floats]:
    """The amplitudes (rays,), and their Jacobian (2, rays, parameters) along the field and across it."""
    model, values = estimator.model, estimator.values
    rows = model.rows(band, states, np.tile(np.arange(len(rays)), 2))
    at = model.evaluate(values, rows, model.views(band, rays))
    at.projection[len(rays) :] *= -1j
    return abs(at.fields[: len(rays)]), model.jacobian(values, rows, at).reshape(2, len(rays), -1)


def _crests(estimator: Estimator, band: int, states: Integers, rays: Integers) -> Floats:
    """The highest field over its limit close round each ray. Weights that level the rays leave the peaks between."""
    goal, region = estimator.goal, estimator.region
    turns = np.array([1.0, -1.0], complex) if estimator.antenna.is_cylinder else np.exp(2j * np.pi * np.arange(6) / 6)
    around = (
        region.directions[rays, None] + _BETWEEN_RAYS * region.resolution_deg * turns[:, None].view(float)
    ).reshape(-1, 2)
    (theta_deg, phi_deg), (inner, outer) = polar_about(goal.beam_deg, around), goal.region_deg or (0, 0)
    if goal.arc:
        around = to_azimuth_elevation(rays_about(goal.beam_deg, theta_deg, goal.arc.nearest(theta_deg, phi_deg)))
    fields = abs(estimator.pattern(band, from_azimuth_elevation(around), states))
    excess = fields / from_db(goal.limit_db(around)) * (theta_deg > inner) * (theta_deg < outer)
    is_alike = abs(from_db(goal.limit_db(around)) / np.repeat(region.limits[rays], len(turns)) - 1) < 0.05
    return (excess * is_alike).reshape(len(rays), -1).max(1)
