"""Picks the readings that do most to settle the pattern where it may peak (a greedy Bayesian design)."""

import math
from typing import NamedTuple

import numpy as np

from lobetrim.arrays import Complexes, Floats, Integers
from lobetrim.controller.envelope.budget import is_large
from lobetrim.controller.envelope.estimator import Estimator
from lobetrim.controller.envelope.prediction import PosteriorPattern
from lobetrim.controller.envelope.reader import Dwell
from lobetrim.directions import Direction, from_azimuth_elevation
from lobetrim.threads import product

_MOST_AT_ONCE, _AT_FIRST = 40, 32
_ACROSS_WEIGHT = 0.4
_LEAST_TARGET_WEIGHT = 0.15


class _Effort(NamedTuple):
    candidates: int
    most_candidates: int
    least_choice: float
    """Places for each dwell, and candidates for each reading there."""
    most_targets: int
    most_on: int
    """Channels, in a probe at random phases."""


def _effort(estimator: Estimator) -> _Effort:
    """A large array's candidates are costly. Few of its beams lie near one direction, so many can be read at once."""
    return (
        _Effort(0, 0, 1.4, 150, int(estimator.usable.sum()) // 3)
        if is_large(estimator)
        else _Effort(1000, 1400, 2, 300, 6)
    )


def design(
    estimator: Estimator,
    aim: PosteriorPattern,
    places: list[Direction],
    dwells: int,
    readings: int,
    rng: np.random.Generator,
) -> list[Dwell]:
    """At most that many readings, at that many of the places, of which the likeliest to be useful come first."""
    each, effort = -(-readings // dwells), _effort(estimator)
    places = places[
        : max(math.ceil(effort.least_choice * dwells), effort.most_candidates // (2 * min(each, _MOST_AT_ONCE)))
    ]
    if each > _MOST_AT_ONCE and len(places) > dwells:  # the first readings choose the places for the rest
        first = design(estimator, aim, places, dwells, dwells * _AT_FIRST, rng)
        return first + design(
            estimator, aim, [one.direction for one in first], dwells, readings - dwells * _AT_FIRST, rng
        )
    if each > _MOST_AT_ONCE:  # choosing from one great pool would be slow, and no better than from several small ones
        batches = -(-each // _MOST_AT_ONCE)
        places, dwells, each = places * batches, dwells * batches, -(-each // batches)
    count = max(min(effort.candidates // len(places), 8 * each), math.ceil(effort.least_choice * each))
    count = count // len(estimator.bands) + 1
    pools = [_pool(estimator, band, aim, places, count, rng) for band in range(len(estimator.bands))]
    states, jacobian = pools[0] if len(pools) == 1 else (np.concatenate(each, 1) for each in zip(*pools, strict=True))
    bands = np.repeat(np.arange(len(pools)), count)
    picks = _greedy(jacobian, _targets(estimator, aim, rng), np.diff(np.linspace(0, readings, dwells + 1).astype(int)))
    return [Dwell(places[place], bands[chosen], states[place, chosen]) for place, chosen in picks]


def _pool(
    estimator: Estimator,
    band: int,
    aim: PosteriorPattern,
    places: list[Direction],
    count: int,
    rng: np.random.Generator,
) -> tuple[Integers, Floats]:
    """By place and candidate: states, and their readings' Jacobian by independent normals, over their noise."""
    model, values = estimator.model, estimator.values
    views, rays = (
        model.views(band, from_azimuth_elevation(places), on_the_range=True),
        np.repeat(np.arange(len(places)), count),
    )
    received = estimator.fitted(band).fields(views)[rays]
    step = max(estimator.main_beam(band, aim.states) * 10 ** (aim.sidelobe.db / 20), 7 * model.noise.floor)
    kinds = np.tile(np.arange(count), len(places))
    states = np.tile(aim.states, (len(rays), 1))
    is_scattered, is_nudged = kinds % 5 >= 2, (kinds % 5 < 2) & (kinds > 0)
    states[is_scattered] = scattered(estimator, received[is_scattered], rng, _effort(estimator).most_on)
    states[is_nudged] = nudged(estimator, aim.states, received[is_nudged], step, rng)
    rows = model.rows(band, states, rays)
    at = model.evaluate(values, rows, views)
    jacobian, sizes = estimator.whitened(model.jacobian(values, rows, at)), abs(at.fields)
    # A reading near a null is not linear in the parameters, and says less than its Jacobian promises.
    unknown = np.vecdot(jacobian, jacobian)
    variances = model.variances(rows, at) + unknown**2 / (2 * sizes**2 + unknown)
    jacobian /= np.sqrt(variances).astype(np.float32)[:, None]
    return states.reshape(len(places), count, -1), jacobian.reshape(len(places), count, -1)


def _targets(estimator: Estimator, aim: PosteriorPattern, rng: np.random.Generator) -> Floats:
    weights = np.sqrt(aim.chances / aim.chances.max() + _LEAST_TARGET_WEIGHT**2)
    rows = aim.jacobian * np.outer([1, _ACROSS_WEIGHT], weights)[..., None].astype(np.float32)
    rows = rows.reshape(-1, rows.shape[2])
    most = _effort(estimator).most_targets
    if len(rows) > most:  # random sums of the targets have the same total variance
        rows = product(rng.standard_normal((most, len(rows)), np.float32), rows)
    return estimator.whitened(rows)


def _greedy(jacobian: Floats, targets: Floats, counts: Integers) -> list[tuple[int, list[int]]]:
    """Place by place, and there reading by reading, whatever takes the most variance from the targets."""
    places, each, _ = jacobian.shape
    flat = jacobian.reshape(places * each, -1)
    shared = product(flat, targets.T).reshape(places, each, -1).astype(float)
    within = (jacobian @ jacobian.transpose(0, 2, 1)).astype(float)
    learnt = np.zeros((0, len(flat)))
    picks: list[tuple[int, list[int]]] = []
    for count in counts[counts > 0]:
        noisy, products = within + np.eye(each), shared @ shared.transpose(0, 2, 1)
        worth, choices = _best_at_each_place(noisy, products, count)
        worth[[place for place, _ in picks]] = -1
        place = int(worth.argmax())
        chosen = choices[place].tolist()
        picks.append((place, chosen))
        rows = place * each + np.array(chosen)
        root = np.linalg.cholesky(noisy[place][np.ix_(chosen, chosen)] + 1e-3 * np.eye(count))
        news = np.linalg.solve(root, product(flat, flat[rows].T).T - learnt[:, rows].T @ learnt)
        shared -= (news.T @ np.linalg.solve(root, shared[place, chosen])).reshape(shared.shape)
        by_place = news.T.reshape(places, each, count)
        within -= by_place @ by_place.transpose(0, 2, 1)
        learnt = np.vstack([learnt, news])
    return picks


def _best_at_each_place(noisy: Floats, products: Floats, count: int) -> tuple[Floats, Integers]:
    """From the candidates' covariances, and the products of their covariances with the targets."""
    # Each choice changes both matrices, but only their diagonals and the rows that are chosen later are ever needed.
    places, worth, choices = np.arange(len(noisy)), np.zeros(len(noisy)), np.zeros((len(noisy), count), int)
    variances, squares = (each.diagonal(axis1=1, axis2=2).copy() for each in (noisy, products))
    columns, shares, halves = np.zeros((3, len(noisy), count, noisy.shape[1]))
    for number in range(count):
        gains = squares / np.maximum(variances, 0.5)
        gains[places[:, None], choices[:, :number]] = -1
        best = choices[:, number] = gains.argmax(1)
        worth += gains[places, best]
        its_shares, its_halves = shares[places, None, :, best], halves[places, None, :, best]
        column = noisy[places, best] - (its_shares @ columns)[:, 0]
        row = products[places, best] - (its_shares @ halves + its_halves @ shares)[:, 0]
        share = column / np.maximum(variances[places, best, None], 0.5)
        half = row - share * row[places, best, None] / 2
        columns[:, number], shares[:, number], halves[:, number] = column, share, half
        variances -= share * column
        squares -= 2 * share * half
    return worth, choices


_LOUDEST = 1.2
"""Of the quiescent beam, so that a receiver set for that beam is not overloaded."""


def turns(rng: np.random.Generator, *shape: int) -> Complexes:
    return np.exp(2j * np.pi * rng.random(shape))


def scattered(estimator: Estimator, received: Complexes, rng: np.random.Generator, most_on: int) -> Integers:
    """For each row of the channels' fields: a few channels on at random phases, the loud ones turned down.

    A reading's noise grows with its level, while what it says of the surface grows with the weights.
    """
    rows, count = received.shape
    ranks = np.where(estimator.usable, rng.random((rows, count)), 2).argsort(1).argsort(1)
    is_on = ranks < rng.integers(2, most_on + 1, (rows, 1))
    loudest = np.exp(rng.uniform(np.log(0.04), np.log(0.5), (rows, 1)))
    sizes = np.minimum(estimator.table.most, loudest / abs(received).clip(1e-9))
    return _quiet_enough(estimator, is_on * sizes * turns(rng, rows, count), received)


def against_the_loudest(
    estimator: Estimator, received: Complexes, channels: Integers, rng: np.random.Generator
) -> Integers:
    """Holograms: each row's `channels` beat with the loudest one, which makes the reading nearly linear in them."""
    rows = np.arange(len(received))[:, None]
    sizes = np.zeros(received.shape)
    sizes[rows, channels] = np.minimum(estimator.table.most, 0.15 / abs(received).clip(1e-9))[rows, channels]
    loudest = (abs(received) * estimator.usable).argmax(1)[:, None]
    sizes[rows, loudest] = np.minimum(estimator.table.most, 0.5 / abs(received).clip(1e-9))[rows, loudest]
    return _quiet_enough(estimator, sizes * turns(rng, *received.shape), received)


def nudged(
    estimator: Estimator, states: Integers, received: Complexes, step: float, rng: np.random.Generator
) -> Integers:
    """`states` with one channel changed, so as to add a field of a few times `step`. That gives the lobe's phase."""
    weights, strengths = estimator.table.gains(0, states), abs(received) * estimator.usable
    # A weak weight's states lie closest together, so a change of it is the best known.
    merits = strengths / (abs(weights) * strengths + step) * strengths * rng.random(received.shape)
    result = np.tile(states, (len(received), 1))
    channels = merits.argmax(1)
    changes = (
        step
        * rng.uniform(1, 5, len(received))
        * turns(rng, len(received))
        / strengths[np.arange(len(received)), channels]
    )
    for channel in np.unique(channels):
        rows = channels == channel
        result[rows, channel] = estimator.table.nearest(channel, weights[channel] + changes[rows])[:, 0]
    return result


def _quiet_enough(estimator: Estimator, wanted: Complexes, received: Complexes) -> Integers:
    return estimator.table.rounded(
        wanted / np.maximum(1, abs((wanted * received).sum(1)) / _LOUDEST)[:, None], estimator.usable
    )
