"""Terms in which one recording differs from another. To the model, each recording is a band."""

import numpy as np
from numpy.polynomial.legendre import Legendre

from lobetrim.arrays import Floats
from lobetrim.controller.envelope.equation import Evaluation, Rows, Stage
from lobetrim.controller.envelope.terms.base import Context, Term
from lobetrim.controller.holography import priors
from lobetrim.estimation.parameters import CONSTANT
from lobetrim.simulator.geometry.surfaces import Zernike

_CHANGING_MODES, _CHANGING_PARAMETERS = 30, 150


def polynomial(order: int, turns: int, places: Floats, is_cylinder: bool) -> Floats:
    """Zernike's, or Legendre's for a cylinder, at (n, 2) places in radii. Its peak is 1."""
    return Legendre.basis(order)(places[:, 0]) if is_cylinder else Zernike(1, order, turns).error(*places.T)


def shared(kind: type[Term]) -> type[Term]:
    """The same term, with one set of parameters for all the recordings."""
    return type(kind.__name__, (kind,), {"is_shared": True})


class Aim(Term):
    """A recording's error of pointing. It cannot be told from a tilt of the surface."""

    stage = Stage.AIM

    def declare(self) -> None:
        self.add(CONSTANT, np.full(2, priors.AIM))

    def forward(self, values: Floats, rows: Rows) -> Floats:
        return values[None]

    def jacobian(self, values: Floats, rows: Rows, at: Evaluation) -> Floats:
        return at.by_aim


class _Varying(Term):
    """Some shapes over the aperture, whose sizes follow a few patterns from one recording to the next."""

    is_shared = True
    _shapes: Floats

    def __init__(self, context: Context, patterns: Floats) -> None:
        """`patterns` has a row for each recording."""
        self._patterns = patterns.astype(np.float32)
        super().__init__(context, 0)

    def forward(self, values: Floats, rows: Rows) -> Floats:
        return self._shapes @ (self._patterns[rows.band] @ values.reshape(self._patterns.shape[1], -1))

    def jacobian(self, values: Floats, rows: Rows, at: Evaluation) -> Floats:
        by_mode = at.by_phase if self.stage is Stage.PHASE else at.by_amplitude
        return np.kron(self._patterns[rows.band], by_mode @ self._shapes.astype(np.float32))

    def _declare_smooth_modes(self, block: int) -> None:
        sigmas, count = self.context.basis.sigmas, self._patterns.shape[1]
        kept = min(len(sigmas), _CHANGING_MODES, max(_CHANGING_PARAMETERS // count, 5))
        self._shapes = np.eye(len(sigmas), kept)
        self.add(block, np.tile(sigmas[:kept], count))


class FocusErrors(_Varying):
    """Defocus and spherical aberration in proportion to the shift, as if it or the optics were not quite as stated."""

    stage = Stage.PHASE

    def declare(self) -> None:
        basis = self.context.basis
        shapes = [polynomial(order, 0, basis.nodes.aperture, basis.antenna.is_cylinder) for order in (2, 4, 6)]
        self._shapes = basis.modes.T @ (basis.nodes.areas * shapes).T / basis.nodes.areas.sum()
        self.add(self.block("focus", priors.FOCUS), np.tile(priors.FOCUS_ORDERS, self._patterns.shape[1]))


class SurfaceChanges(_Varying):
    """What the sun, the wind and gravity did to the surface between the recordings."""

    stage = Stage.PHASE

    def declare(self) -> None:
        self._declare_smooth_modes(self.block("surface changes", priors.SURFACE_CHANGES))


class IlluminationChanges(_Varying):
    """What a shift does to the illumination beyond the model, as when the feed's pattern is not as stated."""

    stage = Stage.AMPLITUDE

    def declare(self) -> None:
        self._declare_smooth_modes(self.block("illumination changes", priors.ILLUMINATION_CHANGES))
