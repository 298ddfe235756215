"""Terms in the aperture's phase and amplitude. Each is a linear map from its parameters to the screen's modes."""

from functools import partial
from typing import ClassVar

import numpy as np
from numpy.polynomial.legendre import Legendre

from lobetrim import priors
from lobetrim.arrays import Floats
from lobetrim.controller.envelope.equation import Evaluation, Rows, Stage
from lobetrim.controller.envelope.terms.base import Term
from lobetrim.estimation.parameters import Prior
from lobetrim.simulator.geometry.surfaces import Zernike

_BANDS = 5
_HIGHEST_ORDER = 10
_HUB = 0.05
"""Of the radius. Within it, struts overlap."""
_SMOOTH_SHARE = 0.15
"""Of the modes: those in which a feed's pattern can change the illumination."""


class Surface(Term):
    """Ripples of every direction, as of roughness; and polynomials that may stand out from them, as of a sag or a warp.

    The ripples fall into bands by their fineness. Each band and each polynomial has a hyperparameter of its own.
    """

    stage, is_shared, change = Stage.PHASE, True, priors.SURFACE_CHANGE

    def declare(self) -> None:
        basis, parameters = self.context.basis, self.context.parameters
        is_cylinder, count = basis.antenna.is_cylinder, len(basis)
        self._band_of = ((np.arange(count) / count) ** (1 if is_cylinder else 0.5) * _BANDS).astype(int)
        self._mixes = np.zeros((count, 0))
        self._bands = [self.block("ripples", priors.RIPPLES)]
        for band in range(1, _BANDS):
            self._bands.append(parameters.block(("ripples", band), priors.RIPPLE_BAND, partial(self._follow, band - 1)))
        self._add_shapes(np.take(self._bands, self._band_of), basis.sigmas, np.eye(count))
        blocks: dict[tuple[int, int], int] = {}
        for order in range(1, _HIGHEST_ORDER + 1):
            for turns in [order % 2] if is_cylinder else range(order % 2, order + 1, 2):
                shapes = self._polynomials(order, turns)
                guess = partial(self._polynomial_guess, shapes[:, 0], blocks.get((order - 2, turns)))
                blocks[order, turns] = parameters.block(("polynomial", order, turns), priors.POLYNOMIAL, guess)
                self._add_shapes(blocks[order, turns], np.ones(shapes.shape[1]), shapes)

    def forward(self, values: Floats, rows: Rows | None = None) -> Floats:
        return self._mixes @ values

    def jacobian(self, values: Floats, rows: Rows, at: Evaluation) -> Floats:
        return np.c_[at.by_phase, at.by_phase @ self._mixes[:, len(self._mixes) :].astype(np.float32)]

    def _add_shapes(self, blocks: np.ndarray | int, scales: Floats, shapes: Floats) -> None:
        self.add(blocks, scales)
        self._mixes = np.c_[self._mixes, shapes]

    def _follow(self, coarser: int) -> float:
        """Ripples too fine to have been seen are taken to follow on from the last that were, of either kind."""
        parameters = self.context.parameters
        seen = (self.forward(parameters.deviations[self.index]) / self.context.basis.sigmas)[self._band_of == coarser]
        strength = priors.NEXT_SHARE * float(np.linalg.norm(seen)) / np.sqrt(max(len(seen), 1))
        return max(parameters.hyperparameters[self._bands[coarser]], strength, priors.RIPPLE_BAND.sigma)

    def _polynomial_guess(self, shape: Floats, lower: int | None) -> float:
        sigmas = self.context.parameters.hyperparameters
        as_a_ripple = np.linalg.norm(shape * self.context.basis.sigmas * sigmas[self._bands][self._band_of])
        return float(np.hypot(as_a_ripple, 0 if lower is None else priors.NEXT_SHARE * sigmas[lower]))

    def _polynomials(self, order: int, turns: int) -> Floats:
        """(modes, polynomials), with an rms of 1: Legendre's for a cylinder, and a pair of Zernike's for a dish."""
        basis = self.context.basis
        x, y = basis.nodes.aperture.T
        if basis.antenna.is_cylinder:
            shapes = [Legendre.basis(order)(x)]
        else:
            shapes = [Zernike(1, order, m).error(x, y) for m in sorted({turns, -turns})]
        coefficients = basis.modes.T @ (basis.nodes.areas * shapes).T
        return coefficients / np.linalg.norm(coefficients, axis=0)


class Illumination(Term):
    """An error of the taper that all elements share, and finer changes of amplitude such as shadows."""

    stage, starts_loose = Stage.AMPLITUDE, True

    def declare(self) -> None:
        sigmas = self.context.basis.sigmas
        smooth, fine = self.block("taper", priors.TAPER), self.block("shadows", priors.SHADOWS)
        self.add(np.where(np.arange(len(sigmas)) < max(4, _SMOOTH_SHARE * len(sigmas)), smooth, fine), sigmas)

    def forward(self, values: Floats, rows: Rows) -> Floats:
        return values

    def jacobian(self, values: Floats, rows: Rows, at: Evaluation) -> Floats:
        return at.by_amplitude


class _Spokes(Term):
    """Harmonics round the aperture's centre, with one radial profile. Each has a hyperparameter of its own, so that a
    structure of any symmetry and at any angle stands out as a few of them."""

    is_shared = starts_loose = True
    prior: ClassVar[Prior]
    exponent: ClassVar[float]
    """Of the radius, in the profile."""

    def declare(self) -> None:
        basis = self.context.basis
        radii, angles = abs(places := basis.nodes.aperture @ [1, 1j]), np.angle(places)
        orders = np.arange(1, 1 if basis.antenna.is_cylinder else np.pi * basis.periods)
        shapes = radii.clip(_HUB)[:, None] ** self.exponent * np.exp(1j * np.outer(angles, orders))
        self._mixes = ((basis.modes.T * basis.nodes.areas / basis.nodes.areas.sum()) @ shapes.view(float)).astype(
            np.float32
        )
        for order in orders:
            self.add(self.block((type(self).__name__, order), self.prior), np.ones(2))

    def forward(self, values: Floats, rows: Rows | None = None) -> Floats:
        return self._mixes @ values


class Struts(_Spokes):
    """The shadows of radial strips, each of which takes an angle that falls as 1 / radius."""

    stage, prior, exponent = Stage.AMPLITUDE, priors.STRUTS, -1

    def jacobian(self, values: Floats, rows: Rows, at: Evaluation) -> Floats:
        return at.by_amplitude @ self._mixes


class Ribs(_Spokes):
    """The scallops of a mesh between ribs, or of panels in a ring. They deepen as the square of the radius."""

    stage, prior, exponent = Stage.PHASE, priors.RIBS, 2

    def jacobian(self, values: Floats, rows: Rows, at: Evaluation) -> Floats:
        return at.by_phase @ self._mixes
