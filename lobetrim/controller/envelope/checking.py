"""Reads the chosen settings where they are likeliest to peak, and lets those readings overrule the model."""

from dataclasses import dataclass, field

import numpy as np

from lobetrim.arrays import Floats, Integers
from lobetrim.controller.envelope.belief import Belief
from lobetrim.controller.envelope.forecast import Forecast
from lobetrim.controller.envelope.reader import Reader, Visit
from lobetrim.controller.envelope.unknowns import Kind
from lobetrim.directions import Direction, as_directions
from lobetrim.engine.requests import Plan

READINGS_A_CHECK = 3
"""The result twice, since interference can spoil one reading; and the plain beam once."""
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


def spots(belief: Belief, states: Integers) -> Spots:
    """Of repeated readings the lower median counts, since interference only adds."""
    evidence = belief.evidence
    found: dict[tuple[Direction, int], list[float]] = {}
    amplitudes = evidence.amplitudes / evidence.levels(belief.values)
    for row, (reading, band) in enumerate(zip(evidence.readings, evidence.bands, strict=True)):
        if reading.direction in belief.region.numbers and np.array_equal(evidence.states[row], states):
            found.setdefault((reading.direction, band), []).append(amplitudes[row])
    if not found:
        return Spots()
    directions, bands = [direction for direction, _ in found], np.array([band for _, band in found])
    read = np.array([sorted(each)[(len(each) - 1) // 2] for each in found.values()])
    mains = np.array(
        [abs(each.unit * each.main @ belief.weights(n, states)) for n, each in enumerate(belief.responses())]
    )
    rays = np.array([belief.region.numbers[direction] for direction in directions])
    variances = belief.fit.variances(read, np.zeros(len(read)))
    for band in np.unique(bands):
        model, own = belief.models[band], np.flatnonzero(bands == band)
        views = model.views(belief.region.rays[rays[own]])
        by_miss = model.linearise(belief.values, views, np.arange(len(own)), states[None]).by_miss
        variances[own] += (by_miss**2).sum(1) * belief.unknowns.sizes[Kind.POINTING] ** 2
    sigmas = np.sqrt(variances)
    counts = np.array(list(map(len, found.values())))
    return Spots(directions, bands, rays, read / mains[bands], sigmas / mains[bands], counts)


def check(belief: Belief, reader: Reader, after: Forecast, before: Forecast, moves: int) -> Plan[float]:
    """Returns the rms by which the excess read departs from the forecast, beyond what that and the noise allow."""
    region, scores = belief.region, np.full(len(belief.region), -np.inf)
    np.maximum.at(scores, after.rays, after.chances)
    scores[region.ring_count :] += 1  # a null is always read
    if moves > 2:
        scores[before.rays[before.chances.argmax()]] = 3
    visits = []
    for ray, direction in zip(
        rays := region.peaks(scores, _CHECKS_APART, moves), as_directions(region.directions[rays]), strict=True
    ):
        aim = after if ray in after.rays else before
        band = aim.bands[np.where(aim.rays == ray, aim.chances, -1).argmax()]
        visits.append(Visit.of(direction, [band], before.states, after.states, after.states))
    yield from reader.read(visits, "check")
    return _surprise(belief, after, spots(belief, after.states))


def _surprise(belief: Belief, aim: Forecast, read: Spots) -> float:
    spot, row = np.nonzero(
        (read.rays[:, None] == aim.rays) & (read.bands[:, None] == aim.bands) & (read.counts[:, None] > 1)
    )
    if not len(spot):
        return 0.0
    limits = belief.region.limits[read.rays[spot]]
    errors = read.levels[spot] / limits - aim.draws[row].mean(1)
    allowed = aim.draws[row].var(1) + (read.sigmas[spot] / limits) ** 2
    # Weighted, so that a deep null, whose excess is the noisiest, does not decide it.
    return float(np.sqrt(max(0, np.average(errors**2 - _SURPRISE_SIGMAS**2 * allowed, weights=1 / allowed))))
