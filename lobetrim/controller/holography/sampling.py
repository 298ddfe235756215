"""A map's thousands of rays as mixtures of a few hundred views, and in cells."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from lobetrim.arrays import Complexes, Floats, Integers
from lobetrim.controller.envelope.equation import Views
from lobetrim.controller.holography.recording import in_beamwidths
from lobetrim.simulator.phase_screen import PhaseScreen

_VIEWS_APART = 0.6
"""Beamwidths. The fields toward rays one beamwidth apart would about determine the rest."""
_SPARE_VIEWS = 100
_TOLERANCE = 3e-5
_BLOCK_RAYS, _MOST_KEPT = 1000, 40_000_000


class Sampling:
    """The kernel toward the rays is `mixes @ views.kernel`.

    An aperture's pattern is band-limited, so the kernel's rank is about the map's area in square beamwidths, however
    finely it is sampled. The views are the principal components of random sums of its rows.
    """

    def __init__(self, screen: PhaseScreen, rays: Floats, distance: float | None) -> None:
        places = in_beamwidths(rays, screen.antenna.diameter)
        rng, count = np.random.default_rng(0), min(len(rays), cells_of(places, _VIEWS_APART).max() + _SPARE_VIEWS)
        entries = (
            rng.choice(np.array([-1, 1], np.float32), len(rays)),
            (rng.permutation(len(rays)) % count, np.arange(len(rays))),
        )
        sums, roots = sparse.csc_array(entries), np.sqrt(screen.areas / screen.areas.max()).clip(1e-3)
        blocks = [slice(start, start + _BLOCK_RAYS) for start in range(0, len(rays), _BLOCK_RAYS)]
        # The kernel is needed twice, and as much of it is kept as there is room for.
        kept_kernels = [
            screen.kernel(rays[block], distance) for block in blocks[: _MOST_KEPT // (_BLOCK_RAYS * len(roots))]
        ]

        def kernels() -> Iterator[Complexes]:
            yield from kept_kernels
            yield from (screen.kernel(rays[block], distance) for block in blocks[len(kept_kernels) :])

        sketch = sum(sums[:, block] @ kernel for block, kernel in zip(blocks, kernels(), strict=True)) * roots
        squares, vectors = np.linalg.eigh(sketch @ sketch.conj().T)
        kept = np.flatnonzero(squares > _TOLERANCE**2 * squares[-1])[::-1]
        self.sizes: Floats = np.sqrt(squares[kept] / squares[-1])
        """Of the views, falling from 1."""
        components = (vectors[:, kept] / np.sqrt(squares[kept])).conj().T @ sketch
        self.views = Views((components / roots).astype(np.complex64), np.zeros((len(kept), 1), np.complex64))
        inverse = (components * roots).conj().T.astype(np.complex64)
        self.mixes: Complexes = np.vstack([kernel @ inverse for kernel in kernels()])


def cells_of(places: Complexes, size: float) -> Integers:
    """For each of these u + jv, the number of its square. An odd offset keeps a regular grid off the edges."""
    corners = np.floor(places.real / size + 0.5137) + 1j * np.floor(places.imag / size + 0.5137)
    return np.unique(corners, return_inverse=True)[1]
