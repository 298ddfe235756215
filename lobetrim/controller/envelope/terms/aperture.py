"""Terms in the aperture's phase and amplitude. Each is a linear map from its parameters to the screen's modes."""

from functools import partial

import numpy as np
from numpy.polynomial.legendre import Legendre

from lobetrim import priors
from lobetrim.arrays import Complexes, Floats
from lobetrim.controller.envelope.equation import Evaluation, Rows, Stage
from lobetrim.controller.envelope.terms.base import DORMANT, LEAST_EVIDENCE, Term
from lobetrim.estimation.empirical_bayes import Fit
from lobetrim.estimation.parameters import CONSTANT
from lobetrim.simulator.geometry.surfaces import Zernike
from lobetrim.simulator.phase_screen import ScreenBasis

_BANDS = 5
_HIGHEST_ORDER = 10
_STRUT_COUNTS = range(1, 7)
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


def _harmonics(basis: ScreenBasis, exponent: float) -> Floats:
    """(modes, 2 × orders): r^exponent cos mφ and sin mφ in turn, for m from 0 to the finest in the basis."""
    places, shares = basis.nodes.aperture @ [1, 1j], basis.nodes.areas / basis.nodes.areas.sum()
    orders = np.arange(0 if basis.antenna.is_cylinder else np.pi * basis.periods)
    shapes = abs(places).clip(_HUB)[:, None] ** exponent * np.exp(1j * np.outer(np.angle(places), orders))
    return (basis.modes.T * shares @ shapes.view(float)).astype(np.float32)


class Ribs(Term):
    """The scallops of a mesh between ribs, which deepen as the square of the radius: harmonics round the aperture.

    Each has a hyperparameter of its own, so that any number of ribs at any angle stands out as one or two of them.
    """

    stage, is_shared, starts_loose = Stage.PHASE, True, True

    def declare(self) -> None:
        self._mixes = _harmonics(self.context.basis, 2)[:, 2:]
        for order in range(self._mixes.shape[1] // 2):
            self.add(self.block(("ribs", order + 1), priors.RIBS), np.ones(2))

    def forward(self, values: Floats, rows: Rows) -> Floats:
        return self._mixes @ values

    def jacobian(self, values: Floats, rows: Rows, at: Evaluation) -> Floats:
        return at.by_phase @ self._mixes


class Struts(Term):
    """The shadows of N equal, evenly spaced radial strips of width w, in units of the radius, the first at the angle α:

        a(r, φ) = −(N w / 2π r) (1 + 2 Σ_k cos kN(φ − α)).

    The parameters are w, α and N, dormant until `search` finds evidence for them. `Illumination` takes the rest.
    """

    stage, is_shared = Stage.AMPLITUDE, True

    def declare(self) -> None:
        self._mixes = _harmonics(self.context.basis, -1)
        self._orders = np.arange(self._mixes.shape[1] // 2)
        self.add(CONSTANT, np.full(3 * bool(len(self._orders)), DORMANT))

    def forward(self, values: Floats, rows: Rows) -> Floats:
        return values[0] * self._shape(*values[1:]) if len(values) else np.zeros(len(self._mixes))

    def jacobian(self, values: Floats, rows: Rows, at: Evaluation) -> Floats:
        width, angle, count = values
        turned = width * self._shape(angle, count, 1j * self._orders)
        return at.by_amplitude @ np.c_[self._shape(angle, count), turned, 0 * turned].astype(np.float32)

    def search(self, fit: Fit, rows: Rows, at: Evaluation) -> bool:
        """Tries each number at each angle, also against a set that it found before."""
        if not len(self.index):
            return False
        parameters, step = self.context.parameters, 1 / len(self._orders)
        sets = [(angle, count) for count in _STRUT_COUNTS for angle in np.arange(0, 2 * np.pi / count, step)]
        jacobians = np.zeros((len(fit.is_inlier), len(sets), 1), np.float32)
        jacobians[rows.places, :, 0] = at.by_amplitude @ np.transpose([self._shape(*each) for each in sets])
        evidence, widths, _ = fit.candidates(jacobians).evidence(priors.STRUT_WIDTH)
        best = (evidence * (widths[:, 0] > 0)).argmax()
        if evidence[best] < LEAST_EVIDENCE or widths[best, 0] <= 0:
            return False
        parameters.scales[self.index[:2]] = priors.STRUT_WIDTH, step
        parameters.means[self.index], parameters.deviations[self.index] = (0, *sets[best]), (widths[best, 0], 0, 0)
        return True

    def _shape(self, angle: float, count: float, factors: Complexes | float = 1) -> Floats:
        sizes = np.where(self._orders, 2, 1) * (self._orders % max(round(count), 1) == 0) * -round(count) / (2 * np.pi)
        return self._mixes @ (sizes * factors * np.exp(1j * self._orders * angle)).view(float)
