"""The radiation integral along wide cuts, patch by patch of the reflector.

About its own middle, a small patch has a pattern that changes slowly. So it is summed toward only a few of the
directions, the skeleton, and interpolated to the rest. All patches fit in one size of box, and share one skeleton.
"""

import numpy as np

from lobetrim.arrays import Complexes, Floats, Integers
from lobetrim.simulator.solvers.sums import blocks, grouped, phasors_of

_LEAST_PERIODS = 2.0
"""That a patch's pattern goes through over the directions. Smaller patches need hardly fewer of them."""
_TOLERANCE = 2e-6
_BLOCK_ENTRIES = 2**16
_PROBES = 4000


class Patches:
    def __init__(self, points: Floats, rays: Floats, most_patches: float, most_rays: int) -> None:
        """If the skeleton would have over `most_rays`, this is not possible."""
        self._low, extent, spans = points.min(0), np.ptp(points, axis=0) + 1e-9, np.ptp(rays, axis=0)
        probes, periods = points[:: 1 + len(points) // _PROBES], _LEAST_PERIODS
        while True:
            self._counts = np.ceil(extent * spans / periods + 1e-9).astype(int)
            self._sides = extent / self._counts
            self.count = len(np.unique(self._labels(probes)))
            if self.count <= max(most_patches, 1):
                break
            periods *= 1.3
        self.skeleton, self._shares = _skeleton(rays * self._sides, most_rays)

    @property
    def is_possible(self) -> bool:
        return bool(len(self.skeleton))

    def _labels(self, points: Floats) -> Integers:
        cells = ((points - self._low) / self._sides).astype(int)
        return np.ravel_multi_index(tuple(cells.T), tuple(self._counts), mode="clip")

    def __call__(self, points: Floats, currents: Complexes, rays: Floats) -> Complexes:
        sums = np.zeros((len(rays), len(currents)), np.complex64)
        for label, nodes in grouped(self._labels(points)):
            middle = self._low + (np.array(np.unravel_index(label, self._counts)) + 0.5) * self._sides
            own = np.zeros((len(self.skeleton), len(currents)), np.complex64)
            for some in (nodes[block] for block in blocks(len(nodes), max(256, _BLOCK_ENTRIES // len(own)))):
                waves = phasors_of(rays[self.skeleton] @ (points[some] - middle).T)
                own += waves @ currents[:, some].astype(np.complex64, copy=False).T
            # Real weights act on pairs of reals.
            sums += (self._shares @ own.view(np.float32)).view(np.complex64) * phasors_of(rays @ middle)[:, None]
        return sums.T


def _skeleton(scaled: Floats, most: int) -> tuple[Integers, Floats]:
    """Some rows of `scaled`, and their shares in each row, for the waves exp(2πj row · x) with x in a unit box.

    Over the box, two waves correlate as a product of sincs. Cholesky's factoring of that matrix, with pivots, takes
    the wave that is worst interpolated so far, and what is left of the diagonal is each wave's mean squared error.
    """
    errors, factors = np.ones(len(scaled)), np.empty((most, len(scaled)))
    chosen: list[int] = []
    for rank in range(most):
        chosen.append(worst := int(errors.argmax()))
        correlations = np.sinc(scaled - scaled[worst]).prod(1)
        factors[rank] = (correlations - factors[:rank, worst] @ factors[:rank]) / np.sqrt(errors[worst])
        errors -= factors[rank] ** 2
        if errors.max() < _TOLERANCE**2:
            found = factors[: rank + 1]
            return np.array(chosen), (np.linalg.inv(found[:, chosen]) @ found).T.astype(np.float32)
    return np.zeros(0, int), np.zeros((len(scaled), 0))
