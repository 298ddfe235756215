"""Reads the chosen settings where they are likeliest to peak, and lets those readings overrule the model."""

import math
from dataclasses import dataclass, field

import numpy as np

from lobetrim.arrays import DB_PER_NEPER, Floats, Integers, to_db
from lobetrim.controller.envelope.budget import Dwell, Reader
from lobetrim.controller.envelope.estimator import Estimator
from lobetrim.controller.envelope.prediction import Level, PosteriorPattern
from lobetrim.directions import Direction, as_directions
from lobetrim.engine.requests import Plan

_CHECKS_APART = 0.5
_SURPRISE_SIGMAS = 1.5


@dataclass(frozen=True)
class Spots:
    """Direct readings of one set of states in the region, as fractions of its own main beam."""

    directions: list[Direction] = field(default_factory=list)
    bands: Integers = field(default_factory=lambda: np.zeros(0, int))
    rays: Integers = field(default_factory=lambda: np.zeros(0, int))
    levels: Floats = field(default_factory=lambda: np.zeros(0))
    sigmas: Floats = field(default_factory=lambda: np.zeros(0))
    counts: Integers = field(default_factory=lambda: np.zeros(0, int))


def spots(estimator: Estimator, states: Integers) -> Spots:
    """Of repeated readings the lower median counts, since interference only adds."""
    observations, region = estimator.observations, estimator.region
    found: dict[tuple[Direction, int], list[tuple[float, float]]] = {}
    amplitudes, pointing = observations.amplitudes, estimator.parameters.hyperparameter("pointing")
    for rows, at in estimator.model.observed(estimator.values):
        numbers = rows.readings
        read = amplitudes[numbers] / abs(at.level)
        for row in np.flatnonzero((rows.states == states).all(1)):
            if (direction := observations.readings[numbers[row]].direction) in region.numbers:
                variance = estimator.model.noise.variances(read[row]) + pointing**2 * (at.by_aim[row] ** 2).sum()
                found.setdefault((direction, rows.band), []).append((read[row], np.sqrt(variance)))
    if not found:
        return Spots()
    directions, bands = [direction for direction, _ in found], np.array([band for _, band in found])
    mains = np.array([estimator.main_beam(band, states) for band in bands])
    levels, sigmas = np.array([sorted(each)[(len(each) - 1) // 2] for each in found.values()]).T / mains
    rays = np.array([region.numbers[direction] for direction in directions])
    return Spots(directions, bands, rays, levels, sigmas, np.array(list(map(len, found.values()))))


def check(
    estimator: Estimator, reader: Reader, after: PosteriorPattern, before: PosteriorPattern, moves: int
) -> Plan[float]:
    """Returns the rms by which the excess read departs from the forecast, beyond what that and the noise allow."""
    region, scores = estimator.region, np.full(len(estimator.region), -np.inf)
    np.maximum.at(scores, after.rays, after.chances)
    scores[region.ring_count :] += 1  # a null is always read
    if moves > 2:
        scores[before.rays[before.chances.argmax()]] = 3
    dwells = []
    for ray, direction in zip(
        rays := region.peaks(scores, _CHECKS_APART, moves), as_directions(region.directions[rays]), strict=True
    ):
        aim = after if ray in after.rays else before
        band = aim.bands[np.where(aim.rays == ray, aim.chances, -1).argmax()]
        dwells.append(Dwell.of(direction, [band], before.states, after.states, after.states))
    yield from reader.read(dwells, "check")
    estimator.observe()
    return _surprise(estimator, after, spots(estimator, after.states))


def _surprise(estimator: Estimator, aim: PosteriorPattern, read: Spots) -> float:
    spot, row = np.nonzero(
        (read.rays[:, None] == aim.rays) & (read.bands[:, None] == aim.bands) & (read.counts[:, None] > 1)
    )
    if not len(spot):
        return 0.0
    limits = estimator.region.limits[read.rays[spot]]
    errors = read.levels[spot] / limits - aim.draws[row].mean(1)
    allowed = aim.draws[row].var(1) + (read.sigmas[spot] / limits) ** 2
    # Weighted, so that a deep null, whose excess is the noisiest, does not decide it.
    return float(np.sqrt(max(0, np.average(errors**2 - _SURPRISE_SIGMAS**2 * allowed, weights=1 / allowed))))


_SURE_SIGMAS = 2.5
_LEAST_REDUCTION_DB = 0.2
_READING_SIGMAS = 2.5


@dataclass(frozen=True)
class Estimate:
    """The forecast, raised to any direct reading that is clearly above it."""

    states: Integers
    excess: Level
    sidelobes: list[Level]
    """The highest level in the region, at each frequency."""
    sidelobe: Level
    nulls: list[Level]
    spots: Spots
    gain_change_db: float
    penalty_db: float
    """What the posterior's spread adds to the peak of the best fit."""

    @classmethod
    def of(cls, estimator: Estimator, aim: PosteriorPattern) -> "Estimate":
        read, region = spots(estimator, aim.states), estimator.region
        # One reading alone may be interference.
        is_firm = read.counts > 1
        in_region = is_firm & (read.rays < region.ring_count)

        def overruled(level: Level, counted: np.ndarray, scales: np.ndarray | float = 1.0) -> Level:
            least = np.where(counted, (read.levels - _READING_SIGMAS * read.sigmas) / scales, 0)
            if not counted.any() or to_db(least.max()) <= level.db:
                return level
            highest = least.argmax()
            read_db = float(to_db((read.levels / scales)[highest]))
            return Level(
                read_db, math.hypot(level.sigma_db, DB_PER_NEPER * read.sigmas[highest] / read.levels[highest])
            )

        return cls(
            aim.states,
            overruled(aim.excess, is_firm, region.limits[read.rays]),
            [overruled(level, in_region & (read.bands == band)) for band, level in enumerate(aim.sidelobes)],
            overruled(aim.sidelobe, in_region),
            [overruled(level, is_firm & (read.rays == ray)) for ray, level in enumerate(aim.nulls, region.ring_count)],
            read,
            estimator.gain_change_db(aim.states),
            aim.excess.db - float(to_db(aim.best_fit)),
        )

    @property
    def is_measured(self) -> bool:
        return bool((self.spots.counts > 1).any())

    def is_significantly_under(self, other: "Estimate") -> bool:
        penalty_db = _SURE_SIGMAS * math.hypot(self.excess.sigma_db, other.excess.sigma_db)
        return self.excess.db + max(penalty_db, _LEAST_REDUCTION_DB) < other.excess.db
