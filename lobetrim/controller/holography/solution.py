"""What a fit finds, whether of maps or of a run's journal."""

from dataclasses import dataclass

import numpy as np

from lobetrim.arrays import Booleans, Complexes, Floats
from lobetrim.controller.holography.recording import Quantity
from lobetrim.simulator.phase_screen import ScreenBasis


@dataclass(frozen=True, eq=False)
class Comparison:
    """A recording's samples, beside the fit's."""

    name: str
    quantity: Quantity
    rays: Floats
    measured: Complexes | Floats
    fitted: Complexes | Floats
    predicted: Complexes | Floats
    """For the samples that were held out, by a fit to the others; NaN for the rest."""
    is_inlier: Booleans
    pointing: complex = 0
    """Of the beam from where the fitted surface puts it, as u + jv in beamwidths."""
    baseline: float = 0.0
    """Of the power."""
    phase_errors_deg: tuple[float, float] | None = None
    """For a phase that was not used: the rms weighted by the power, and that over the samples within 30 dB."""

    @property
    def peak(self) -> float:
        return float(abs(self.fitted - self.baseline * (self.quantity == "power")).max())

    @property
    def outliers(self) -> int:
        return int((~self.is_inlier).sum())

    @property
    def residual_rms(self) -> float:
        return rms((self.measured - self.fitted)[self.is_inlier])

    @property
    def is_held_out(self) -> Booleans:
        """But for outliers, of which one would outweigh all the rest."""
        return np.isfinite(self.predicted) & self.is_inlier

    @property
    def held_out_rms(self) -> float:
        return rms((self.measured - self.predicted)[self.is_held_out])


@dataclass(frozen=True, eq=False)
class Solution:
    """Surfaces are coefficients of the basis: radians of phase advance."""

    basis: ScreenBasis
    surface: Floats
    root: Floats
    """(modes, any): its product with its own transpose is the surface's covariance."""
    twin: Floats | None
    """If the recordings cannot tell the two apart."""
    illumination: Floats
    """The nepers by which the aperture's amplitude differs from the nominal one, in the same basis."""
    amplitudes: Floats
    """The nominal ones, on the basis's nodes, with their areas included."""
    comparisons: list[Comparison]
    warnings: list[str]
    doubts: list[str]
    """Reasons why the surface may be wrong by more than its uncertainty."""
    is_journal: bool = False


def rms(values: Complexes | Floats) -> float:
    return float(np.linalg.norm(values) / np.sqrt(max(len(values), 1)))
