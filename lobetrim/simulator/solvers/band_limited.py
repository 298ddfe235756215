"""Interpolation of waves exp(jκx) on −1 ≤ x ≤ 1 with |κ| up to a band, to about 3e-5, from the fewest nodes.

A band of c takes 2c/π nodes and a few more, where a polynomial would take over c. The nodes are Chebyshev's, spread
toward even steps by an arcsine map, and the weights are those of least squared error over the band.
"""

import math
from functools import cache, lru_cache

import numpy as np

from lobetrim.arrays import Floats

_FEWEST_NODES = 6
_SPARE_NODES_PER_E_FOLD = 3.1
_RIDGE = 1e-13


def band_of(count: int) -> float:
    return np.pi / 2 * (count - _SPARE_NODES_PER_E_FOLD * math.log(count))


def count_for(band: float) -> int:
    """Large counts go in steps of 3 to 6%, so that their weights can be reused."""
    count = max(_FEWEST_NODES, int(2 * band / np.pi))
    while band_of(count) < band:
        count += 1
    step = 2 ** max(0, count.bit_length() - 5)
    return math.ceil(count / step) * step


@cache
def nodes(count: int, panels: int = 1) -> Floats:
    """Rising; `count` on each of several equal panels."""
    evenness = 1 / math.cosh((4 + 2.7 * math.log(count)) / count)
    one = np.arcsin(-evenness * np.cos((np.arange(count) + 0.5) * np.pi / count)) / math.asin(evenness)
    return ((one + 1 + 2 * np.arange(panels)[:, None]) / panels - 1).ravel()


def weights(count: int, places: Floats) -> Floats:
    """(count, places), in single precision: each node's share in the value at each place."""
    own, periods = nodes(count), band_of(count) / np.pi
    correlations = np.sinc(periods * (own[:, None] - own)) + _RIDGE * np.eye(count)
    return np.linalg.solve(correlations, np.sinc(periods * (own[:, None] - places))).astype(np.float32)


@lru_cache(maxsize=512)
def weights_at_nodes(count: int, other_count: int) -> Floats:
    return weights(count, nodes(other_count))
