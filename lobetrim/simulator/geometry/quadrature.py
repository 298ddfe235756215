"""Quadrature rules that size themselves to the phase that an integrand runs through."""

import math
from collections.abc import Sequence
from functools import cache
from itertools import pairwise

import numpy as np
from scipy.special import roots_legendre

from lobetrim.arrays import Floats

_NEAREST_REACH_BEAMWIDTHS = 8
_MOST_PHASE_IN_A_PANEL = 2000

_legendre = cache(roots_legendre)


def interval_size(phase: float) -> int:
    return math.ceil(phase / 4 + 2.5 * phase ** (1 / 3) + 6)


def circle_size(per_radian: float) -> int:
    return 4 * math.ceil((per_radian + 5 * per_radian ** (1 / 3) + 4) / 4)


def disc_size(along_radius: float, per_radian: float) -> int:
    return interval_size(along_radius) * circle_size(per_radian)


def interval(start: float, stop: float, phase: float) -> tuple[Floats, Floats]:
    """Gauss-Legendre nodes and weights for an integrand that turns through `phase` radians on the way."""
    count = max(1, math.ceil(phase / _MOST_PHASE_IN_A_PANEL))
    nodes, weights = _legendre(interval_size(phase / count))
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
    """An angle from boresight of at least `widest`, from a doubling series so that meshes can be reused."""
    nearest = _NEAREST_REACH_BEAMWIDTHS / diameter
    return min(np.pi, nearest * 2 ** math.ceil(math.log2(max(widest / nearest, 1))))
