"""Quadrature rules that size themselves to the phase that an integrand runs through."""

import math
from collections.abc import Sequence
from functools import cache
from itertools import pairwise

import numpy as np
from numpy.polynomial.legendre import leggauss

from lobetrim.arrays import Booleans, Floats

_NEAREST_REACH_BEAMWIDTHS = 8
_WIDE_BEAMWIDTHS = 32
_FEWEST_IN_A_CROWD = 100
_MOST_PHASE_IN_A_PANEL = 2000
_LEAST_PHASE_TO_SPREAD = 250
"""A Gauss rule crowds its nodes at the ends. For more phase than this, an arcsine map spreads them toward even steps,
which saves a third of them and holds a wave to 1e-8."""
_SPREAD_NEPERS = 25

_legendre = cache(leggauss)


def interval_size(phase: float) -> int:
    if phase > _LEAST_PHASE_TO_SPREAD:
        return math.ceil(phase / (2 * np.pi) + 2.6 * phase ** (1 / 3) + 6)
    return math.ceil(phase / 4 + 2.5 * phase ** (1 / 3) + 6)


def circle_size(per_radian: float) -> int:
    return 4 * math.ceil((per_radian + 5 * per_radian ** (1 / 3) + 4) / 4)


def disc_size(along_radius: float, per_radian: float) -> int:
    return interval_size(along_radius) * circle_size(per_radian)


def interval(start: float, stop: float, phase: float) -> tuple[Floats, Floats]:
    """Gauss-Legendre nodes and weights for an integrand that turns through `phase` radians on the way."""
    count = max(1, math.ceil(phase / _MOST_PHASE_IN_A_PANEL))
    nodes, weights = _legendre(interval_size(phase / count))
    if phase / count > _LEAST_PHASE_TO_SPREAD:
        evenness = 1 / math.cosh(_SPREAD_NEPERS / len(nodes))
        sines, scale = evenness * nodes, math.asin(evenness)
        nodes, weights = np.arcsin(sines) / scale, weights * evenness / (scale * np.sqrt(1 - sines**2))
    half = (stop - start) / (2 * count)
    return start + half * (nodes + 1 + 2 * np.arange(count)[:, None]).ravel(), half * np.tile(weights, count)


def panels(ends: Sequence[float], rate: float) -> tuple[Floats, Floats]:
    """A Gauss rule between each end and the next, for `rate` radians of phase per unit length."""
    rules = [interval(start, stop, rate * (stop - start)) for start, stop in pairwise(ends)]
    return np.concatenate([nodes for nodes, _ in rules]), np.concatenate([weights for _, weights in rules])


def circle(per_radian: float, creases: Sequence[float] = ()) -> tuple[Floats, Floats]:
    """Nodes and weights in radians for a full turn: even steps, or a Gauss panel from each crease to the next."""
    if creases:
        ends = sorted({round(crease % (2 * np.pi), 12) for crease in creases})
        return panels([*ends, ends[0] + 2 * np.pi], per_radian)
    count = circle_size(per_radian)
    return (np.arange(count) + 0.5) * 2 * np.pi / count, np.full(count, 2 * np.pi / count)


def reach(widest: float, diameter: float) -> float:
    """An angle from boresight of at least `widest`, from a series so that meshes can be reused.

    The angles double at first. Wide meshes are costly, so there it is their nodes that double.
    """
    nearest = _NEAREST_REACH_BEAMWIDTHS / diameter
    steps = 2 if widest * diameter > _WIDE_BEAMWIDTHS else 1
    return min(np.pi, nearest * 2 ** (math.ceil(steps * math.log2(max(widest / nearest, 1))) / steps))


def crowd(angles: Floats, diameter: float) -> Booleans | None:
    """Those of many angles from boresight that should not be summed on the mesh that a few far wider ones need."""
    if len(angles) < _FEWEST_IN_A_CROWD or angles.max() * diameter <= _WIDE_BEAMWIDTHS:
        return None
    near = angles <= angles.max() / 4
    return near if near.mean() > 0.75 else None
