"""The prior for the surface: ripples of every direction, and a few polynomials that may stand out from them.

Roughness is the first kind, and the sag or warp of a structure is the second. How much there is of each is learnt.
"""

from functools import partial

import numpy as np
from numpy.polynomial.legendre import Legendre

from lobetrim.arrays import Floats
from lobetrim.controller.envelope.unknowns import Unknowns
from lobetrim.simulator.geometry.surfaces import Zernike
from lobetrim.simulator.phase_screen import ScreenBasis

_BANDS = 5
_HIGHEST_ORDER = 10
_NEXT_ORDER_SHARE = 0.3
_POLYNOMIAL_DOUBT = 1.5
_OVERALL_DOUBT = 1.5
_BAND_DOUBT = 0.7
_NEXT_BAND_SHARE = 0.3
_CHANGE_SHARE = 0.05
_LEAST_ROUGHNESS = 0.1
"""Of the basis's prior. No reflector is smoother than this in ripples that have not been seen."""


class SurfacePrior:
    def __init__(self, basis: ScreenBasis, unknowns: Unknowns) -> None:
        self.basis, self._unknowns = basis, unknowns
        self._scale = 1.0
        is_cylinder, count = basis.antenna.is_cylinder, len(basis)
        fineness = (np.arange(count) / count) ** (1 if is_cylinder else 0.5)
        self._band_of = (fineness * _BANDS).astype(int)
        self._bands = [unknowns.add_kind(lambda: self._scale, _OVERALL_DOUBT)]
        self.place, self.mixes = slice(0, 0), np.zeros((count, 0))
        for band in range(1, _BANDS):
            self._bands.append(unknowns.add_kind(partial(self._band_guess, band - 1), _BAND_DOUBT))
        self.ripples = unknowns.add(np.take(self._bands, self._band_of), basis.sigmas)
        columns: list[Floats] = [np.eye(count)]
        kinds: dict[tuple[int, int], int] = {}
        for order in range(1, _HIGHEST_ORDER + 1):
            for turns in [order % 2] if is_cylinder else range(order % 2, order + 1, 2):
                columns.append(self._polynomials(order, turns))
                guess = partial(self._polynomial_guess, columns[-1][:, 0], kinds.get((order - 2, turns)))
                kinds[order, turns] = unknowns.add_kind(guess, _POLYNOMIAL_DOUBT)
                unknowns.add(kinds[order, turns], np.ones(columns[-1].shape[1]))
        self.place = slice(self.ripples.start, len(unknowns))
        self.mixes = np.hstack(columns)
        """From the unknowns to the coefficients of the basis."""

    def coefficients(self, values: Floats) -> Floats:
        return self.mixes @ values[self.place]

    def expect_changes(self) -> None:
        """From now on the unknowns are the surface's change since the last update: smaller, and at first alike."""
        if self._scale == 1:
            self._scale = _CHANGE_SHARE
            self._unknowns.sizes[np.unique(self._unknowns.kinds[self.place])] *= _CHANGE_SHARE

    def _size(self, kind: int) -> float:
        return float(self._unknowns.sizes[kind])

    def _band_guess(self, coarser: int) -> float:
        """Ripples too fine to have been seen are taken to follow on from the last that were, of either kind."""
        seen = (self.coefficients(self._unknowns.values) / self.basis.sigmas)[self._band_of == coarser]
        strength = float(np.linalg.norm(seen)) / np.sqrt(max(len(seen), 1))
        return max(self._size(self._bands[coarser]), _NEXT_BAND_SHARE * strength, _LEAST_ROUGHNESS * self._scale)

    def _polynomial_guess(self, coefficients: Floats, lower: int | None) -> float:
        as_a_ripple = np.linalg.norm(coefficients * self._unknowns.spreads[self.ripples])
        return float(np.hypot(as_a_ripple, 0 if lower is None else _NEXT_ORDER_SHARE * self._size(lower)))

    def _polynomials(self, order: int, turns: int) -> Floats:
        """In the basis, with an rms of 1: Legendre's for a cylinder, and a pair of Zernike's for a dish."""
        nodes = self.basis.nodes
        x, y = nodes.aperture.T
        if self.basis.antenna.is_cylinder:
            shapes = [Legendre.basis(order)(x)]
        else:
            shapes = [Zernike(1, order, m).error(x, y) for m in sorted({turns, -turns})]
        coefficients = self.basis.modes.T @ (nodes.areas * shapes).T
        return coefficients / np.linalg.norm(coefficients, axis=0)
