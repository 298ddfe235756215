"""The shadows that a feed's struts cast on the aperture."""

from dataclasses import dataclass

import numpy as np

from lobetrim.arrays import Floats
from lobetrim.simulator.geometry import quadrature
from lobetrim.simulator.geometry.apertures import Aperture
from lobetrim.simulator.geometry.surfaces import Detail

_STEPS_TO_THE_RIM = 6


@dataclass(frozen=True)
class Struts:
    """Evenly spaced strips from the aperture's centre to its rim, on which no current flows."""

    count: int
    width: float
    """In wavelengths."""
    angle: float
    """Radians from +x to the first."""

    def nodes(self, aperture: Aperture, detail: Detail, refinement: float) -> tuple[Floats, Floats, Floats]:
        """x, y and area, each (along, across). The areas are negative, to cancel those of the aperture's own nodes."""
        phase, half = max(detail.along_radius, detail.per_radian) * refinement, self.width / 2
        across, widths = quadrature.panels([-half, 0, half], phase / aperture.radius)
        turns = np.repeat(np.exp(1j * (self.angle + 2 * np.pi * np.arange(self.count) / self.count)), len(across))
        across, widths = np.tile(across, self.count), np.tile(widths, self.count)
        # A strip starts where it leaves its neighbours and the central blockage, so that nothing is shadowed twice.
        hub = np.sqrt(np.maximum(aperture.blockage**2 - across**2, 0))
        start = np.maximum(abs(across) / np.tan(np.pi / max(self.count, 2)), hub)
        end = np.full_like(start, aperture.radius)
        for _ in range(_STEPS_TO_THE_RIM):
            end = np.sqrt(np.maximum(aperture.rim(np.angle(turns * (end + 1j * across))) ** 2 - across**2, 0))
        lengths = np.maximum(end - start, 0)
        parts, weights = quadrature.interval(0, 1, phase)
        places = turns * (start + np.outer(parts, lengths) + 1j * across)
        return places.real, places.imag, -np.outer(weights, lengths * widths)
