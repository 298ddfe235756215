"""Complex fields from the amplitudes of their sums. Amplitudes, fields and sigmas share one unit."""

from typing import NamedTuple

import numpy as np

from lobetrim.arrays import Complexes, Floats
from lobetrim.estimation.gauss_newton import Linearisation, gauss_newton
from lobetrim.estimation.outliers import chi_squared_excess

_PHASES = np.exp(1j * np.radians(np.arange(0, 360, 0.5)))
_SETTLED_DEG = 6.0
# Device steps and the grid of phases leave about this much of the field unexplained, however quiet the receiver.
_LEAST_SIGMA = 0.01


class Phasor(NamedTuple):
    field: complex
    """With the phase of the steps as reference."""
    gain: float
    """How much stronger the steps were than expected."""
    sigma_deg: float = 0.0
    """The rms distance to the other phases that fit too, the mirror image among them."""
    misfit: float = 0.0
    """Chi-squared beyond what noise explains; above zero, the triangles do not close."""

    @property
    def settled(self) -> bool:
        return self.misfit <= 0 and self.sigma_deg <= _SETTLED_DEG


def linearise_amplitudes(fields: Complexes, jacobian: Complexes, amplitudes: Floats) -> Linearisation:
    """y − |E| and ∂|E|/∂x = Re(e^(−j arg E) ∂E/∂x), for fields E (..., readings) and ∂E/∂x (..., readings, x)."""
    fields = fields + 1e-100  # a sum of zero has the phase zero
    sizes = abs(fields)
    return amplitudes - sizes, ((fields.conj() / sizes)[..., None] * jacobian).real


def retrieve_step_gains(steps: Complexes, amplitudes: Floats, sigma: float) -> Complexes:
    """For each row of (rows, readings), the h that fits y = |1 + h × step|: here the field that is added to is known.

    The powers are linear in Re h, Im h and |h|², which gives a start with no ambiguity. A prior as wide as the
    known field holds h near that start in any direction that the steps leave open.
    """
    regressors = np.stack([2 * steps.real, -2 * steps.imag, abs(steps) ** 2], -1)
    start = (np.linalg.pinv(regressors) @ (amplitudes**2 - 1)[..., None])[:, :2, 0]
    design: Complexes = np.stack([steps, 1j * steps], -1) / complex(sigma)
    return _fit_sums(1 / sigma, design, amplitudes / sigma, start, np.ones(2), -np.inf).view(complex)[:, 0]


def retrieve_field(steps: Complexes, amplitudes: Floats, sigma: float, gain_sigma: float) -> Phasor:
    """The E and the real gain g, near 1, that fit y = |E + g × step|, both (readings,). A zero step reads E alone.

    Least squares takes the place of the law of cosines, which has no answer when noise leaves a triangle open. It
    is solved for every phase of E at once, so that the lead-or-lag ambiguity shows in `sigma_deg`.
    """
    found = _scan_phases(steps, amplitudes, sigma, gain_sigma)
    if found.misfit <= 0 or len(steps) < 6:
        return found
    # With readings to spare, see whether one outlier is to blame.
    others = (_scan_phases(np.delete(steps, n), np.delete(amplitudes, n), sigma, gain_sigma) for n in range(len(steps)))
    return min((other for other in others if other.misfit <= 0), key=lambda other: other.misfit, default=found)


def _scan_phases(steps: Complexes, amplitudes: Floats, sigma: float, gain_sigma: float) -> Phasor:
    alone = max(float(amplitudes[abs(steps) <= abs(steps).min() * 1.001].mean()), 1e-12)
    sigma = max(sigma, _LEAST_SIGMA * max(alone, abs(steps).max()))
    # The size and the gain vary slowly with the phase, so they are fitted at every sixth and interpolated.
    every = np.arange(len(_PHASES))
    design = np.stack(np.broadcast_arrays(_PHASES[::6, None], steps), -1) / sigma
    start, prior_sigmas = np.tile([alone, 1], (len(design), 1)), np.array([3e4 * sigma, gain_sigma])
    fitted = _fit_sums(0, design, amplitudes / sigma, start, prior_sigmas, 0)
    sizes, gains = (np.interp(every, every[::6], values, period=len(every)) for values in fitted.T)
    residuals = (amplitudes - abs((sizes * _PHASES)[:, None] + gains[:, None] * steps)) / sigma
    chi_squared = (residuals**2).sum(1) + ((gains - 1) / gain_sigma) ** 2
    best, freedom = chi_squared.argmin(), max(len(steps) - 2, 1)
    likelihood = np.exp((chi_squared[best] - chi_squared) / (2 * max(1, chi_squared[best] / freedom)))
    sigma_deg = np.sqrt(np.average(np.angle(_PHASES / _PHASES[best], deg=True) ** 2, weights=likelihood))
    misfit = chi_squared_excess(chi_squared[best], freedom)
    return Phasor(complex(sizes[best] * _PHASES[best]), float(gains[best]), float(sigma_deg), misfit)


def _fit_sums(
    known: float, design: Complexes, amplitudes: Floats, start: Floats, prior_sigmas: Floats, least: float
) -> Floats:
    """The real x (..., parameters) that fits y = |known + design x|, all in sigmas, under a prior about `start`."""

    def linearise(values: Floats) -> Linearisation:
        return linearise_amplitudes(known + np.einsum("...rp,...p->...r", design, values), design, amplitudes)

    *_, last = gauss_newton(linearise, start, prior_sigmas, start, iterations=5, least=least)
    return last.values
