"""The shape of a parabolic reflector, with its surface errors."""

from dataclasses import dataclass

import numpy as np

from lobetrim.arrays import Floats
from lobetrim.simulator.antenna import WAVENUMBER
from lobetrim.simulator.geometry.apertures import Aperture
from lobetrim.simulator.geometry.surfaces import SurfaceTerm

_SLOPE_STEP = 1e-7


@dataclass(frozen=True)
class Mesh:
    """Quadrature nodes on a reflector, a row a node."""

    aperture: Floats
    """x and y from the aperture's centre, in units of its radius."""
    areas: Floats
    """As seen from boresight."""
    points: Floats
    normals: Floats
    """Toward the lit side, each as long as its patch is large."""
    azimuths: int
    """How many nodes in a row make one ring."""

    def __len__(self) -> int:
        return len(self.points)


@dataclass(frozen=True)
class Parabola:
    """Opens toward +z from its vertex at the origin. A cylinder is its section at y = 0."""

    aperture: Aperture
    focal_length: float
    surface: tuple[SurfaceTerm, ...] = ()

    @property
    def focus(self) -> Floats:
        return np.array([0, 0, self.focal_length])

    @property
    def centre(self) -> Floats:
        """The point of the smooth surface that lies in the middle of the aperture."""
        return np.array([self.aperture.offset, 0, self.aperture.offset**2 / (4 * self.focal_length)])

    def points(self, x: Floats, y: Floats) -> Floats:
        """On the surface, over aperture coordinates that run from the centre."""
        return np.stack([x + self.aperture.offset, y, self._height(x, y)], -1)

    def _height(self, x: Floats, y: Floats) -> Floats:
        excess, lift = np.zeros(x.shape), np.zeros(x.shape)
        for term in self.surface:
            total = lift if term.axial else excess
            total += term.error(x / self.aperture.radius, y / self.aperture.radius)
        # Where the path from the focus to the aperture is too long by `excess` (eqs. 5.1-22 and 5.4-4).
        path = 2 * self.focal_length + excess
        return self.focal_length + ((x + self.aperture.offset) ** 2 + y**2 - path**2) / (2 * path) + lift

    def mesh(self, x: Floats, y: Floats, areas: Floats) -> Mesh:
        azimuths, step = x.shape[-1], _SLOPE_STEP * self.aperture.radius
        x, y, areas = x.ravel(), y.ravel(), areas.ravel()
        slope_x = (self._height(x + step, y) - self._height(x - step, y)) / (2 * step)
        slope_y = (self._height(x, y + step) - self._height(x, y - step)) / (2 * step)
        normals = np.stack([-slope_x, -slope_y, np.ones_like(x)], 1) * areas[:, None]
        return Mesh(np.stack([x, y], 1) / self.aperture.radius, areas, self.points(x, y), normals, azimuths)

    def steering_phase(self, angle: float) -> float:
        """A bound on the radiation integrand's phase from centre to rim, for directions out to `angle`."""
        steepest = (abs(self.aperture.offset) + self.aperture.radius) / (2 * self.focal_length)
        turn = np.sin(min(angle, np.pi / 2)) + steepest * (1 - np.cos(angle))
        return float(WAVENUMBER * self.aperture.radius * turn)

    def defocus_phase(self, distance: float) -> float:
        """What sources up to this far from the focus add to that bound."""
        return WAVENUMBER * self.aperture.radius * distance / self.focal_length
