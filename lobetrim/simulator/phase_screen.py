"""The antenna as drawn, with an aperture phase error that is yet to be found.

The prior is a stationary Gaussian field whose spectrum falls as a power of the ripple's frequency. The basis is that
field's principal components over the aperture (Karhunen-Loève), so it suits any rim and favours no shape of error.
"""

import numpy as np

from lobetrim.arrays import Complexes, Floats
from lobetrim.simulator.antenna import WAVENUMBER
from lobetrim.simulator.geometry.vectors import unit
from lobetrim.simulator.solvers.reflector_antenna import ReflectorAntenna

# Ripples are counted in periods across the aperture. One of p periods throws lobes p beamwidths from the beam.
_KNEE_PERIODS = 1.0
_PERIODS_APART = 0.7
_SPECTRUM_SLOPE = 3.0
"""The variance in each octave of ripples falls as their frequency to this power."""
_LEAST_MODE_SHARE = 0.02
"""Of the weakest ripple's variance. Modes under that lie almost wholly outside the rim."""


class UnknownSurface:
    """Coefficients are rms radians of phase advance; their prior is independent normals of the sizes in `spreads`."""

    def __init__(
        self, antenna: ReflectorAntenna, reach_deg: float, periods: float | None = None, rms_deg: float = 30.0
    ) -> None:
        """Fields hold to `reach_deg` from boresight. By default the basis has the ripples that throw lobes that far."""
        self.antenna = antenna
        self.periods = periods or reach_deg / antenna.resolution_deg + 1
        self.nodes = antenna.surface_currents(reach_deg + antenna.resolution_deg * min(self.periods, 2))
        self._waves, strengths = _ripples(self.periods, antenna.is_cylinder)
        shares = self.nodes.areas / self.nodes.areas.sum()
        ripples = self._ripples_at(self.nodes.aperture)
        self._piston = shares @ ripples
        ripples = (ripples - self._piston) * strengths
        variances, mixes = np.linalg.eigh(ripples.T * shares @ ripples)
        kept = np.flatnonzero(variances > _LEAST_MODE_SHARE * strengths.min() ** 2)[::-1]
        self._mixes = strengths[:, None] * mixes[:, kept] / np.sqrt(variances[kept])
        self.spreads: Floats = np.radians(rms_deg) * np.sqrt(variances[kept] / variances[kept].sum())
        """Falling, from the smoothest mode to the finest."""
        self.modes = self.modes_at(self.nodes.aperture)
        """A row a node, a column a mode. They are orthonormal over the aperture's area, and have no mean."""
        self._sensitivities = sensitivities(antenna, self.nodes.points)

    def __len__(self) -> int:
        return len(self.spreads)

    def modes_at(self, aperture: Floats) -> Floats:
        """At any x and y from the aperture's centre, in units of its radius; a row a point."""
        return (self._ripples_at(aperture) - self._piston) @ self._mixes

    def currents(self, coefficients: Floats) -> Complexes:
        """As `nodes.currents`, on the surface that the coefficients describe."""
        return self.nodes.currents * np.exp(1j * self._sensitivities * (self.modes @ coefficients))[:, None]

    def steering(self, rays: Floats) -> Complexes:
        """The phase factor of each node, a row a ray."""
        return np.exp(1j * (WAVENUMBER * rays @ self.nodes.points.T))

    def fields(self, rays: Floats, coefficients: Floats) -> Complexes:
        """As `Antenna.fields`: a row for each ray, a column for each element."""
        radiated = np.tensordot(self.steering(rays), self.currents(coefficients), (1, 2))
        co_polar = self.antenna.projections(rays)[:, 0]
        return np.einsum("rnc,rc->rn", radiated, co_polar) + self.antenna.stray_field(rays)[0]

    def derivatives(self, rays: Floats, coefficients: Floats) -> Complexes:
        """Of `fields`, by ray, element and coefficient."""
        currents = 1j * self.currents(coefficients) * self._sensitivities[:, None]
        result = np.empty((len(rays), self.antenna.elements, len(self)), complex)
        for index, (co_polar, steering) in enumerate(
            zip(self.antenna.projections(rays)[:, 0], self.steering(rays), strict=True)
        ):
            terms = co_polar @ currents * steering
            result[index] = terms.real.copy() @ self.modes + 1j * (terms.imag.copy() @ self.modes)
        return result

    def _ripples_at(self, aperture: Floats) -> Floats:
        phases = np.pi * aperture @ self._waves.T
        return np.hstack([np.cos(phases), np.sin(phases)])


def _ripples(periods: float, is_cylinder: bool) -> tuple[Floats, Floats]:
    """Wave vectors over half of the plane, and the prior sizes of their cosines and then their sines."""
    count = int(periods / _PERIODS_APART) + 1
    # Half a step off the origin, so that the slowest ripples make a tilt and a defocus.
    steps = (np.arange(-count, count) + 0.5) * _PERIODS_APART
    waves = np.stack(np.meshgrid(steps[count:], [0.0] if is_cylinder else steps), -1).reshape(-1, 2)
    waves = waves[np.hypot(*waves.T) <= max(periods, _PERIODS_APART)]
    dimensions = 1 if is_cylinder else 2
    strengths = (1 + (waves**2).sum(1) / _KNEE_PERIODS**2) ** (-(_SPECTRUM_SLOPE + dimensions) / 4)
    return waves, np.tile(strengths, 2)


def sensitivities(antenna: ReflectorAntenna, points: Floats) -> Floats:
    """By element and node: the phase that a bump gives its wave, over that for a wave from the focus."""
    reflector = antenna.reflector
    magnification = antenna.effective_focal_length / (reflector.focal_length + reflector.centre[2])
    axes = np.diag([1 / magnification, 1 / magnification, 1 / magnification**2]) @ antenna.mount.axes
    sources = reflector.focus + antenna.feed.offsets @ axes
    return (1 + unit(sources[:, None] - points)[..., 2]) / (1 + unit(reflector.focus - points)[:, 2])
