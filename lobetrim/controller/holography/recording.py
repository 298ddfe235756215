"""A recorded pattern, and the antenna as it stood for it."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from lobetrim.arrays import Complexes, Floats
from lobetrim.simulator.geometry.surfaces import Zernike
from lobetrim.simulator.solvers.reflector_antenna import ReflectorAntenna

Quantity = Literal["power", "amplitude", "field"]


@dataclass(frozen=True, eq=False)
class Recording:
    name: str
    rays: Floats
    samples: Complexes | Floats
    """On any scale. A power may be negative, and a field is complex."""
    quantity: Quantity
    weights: Complexes
    feed_shift: float = 0.0
    """Wavelengths along the feed's +z."""
    subreflector_shift: float = 0.0
    """Wavelengths along the antenna's +z."""

    @property
    def has_phase(self) -> bool:
        return self.quantity == "field"

    @property
    def powers(self) -> Floats:
        return self.samples.real if self.quantity == "power" else abs(self.samples) ** 2

    @property
    def shifts(self) -> tuple[float, float]:
        return self.feed_shift, self.subreflector_shift

    def referred_to(self, origin: Floats) -> Complexes:
        """The samples, with their phase's reference moved by that much."""
        return np.asarray(self.samples * np.exp(-2j * np.pi * (self.rays - [0, 0, 1]) @ origin), complex)

    def places(self, diameter: float) -> Complexes:
        return in_beamwidths(self.rays, diameter)


def in_beamwidths(rays: Floats, diameter: float) -> Complexes:
    """u + jv, for an aperture of that many wavelengths."""
    return np.asarray(diameter * (rays[:, 0] + 1j * rays[:, 1]), complex)


def shifted(antenna: ReflectorAntenna, feed_shift: float, subreflector_shift: float) -> ReflectorAntenna:
    """The subreflector stays at its foci, and the feed and the main reflector move the other way."""
    offsets = antenna.feed.offsets + np.array([0, 0, feed_shift]) - subreflector_shift * antenna.mount.axes[:, 2]
    surface = (Zernike(-subreflector_shift, 0, 0, axial=True),) if subreflector_shift else ()
    reflector = replace(antenna.reflector, surface=surface)
    return replace(antenna, feed=replace(antenna.feed, offsets=offsets), reflector=reflector)
