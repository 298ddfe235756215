"""The hyperbolic or elliptical subreflector of a Cassegrain or Gregorian antenna.

A point on it is named by the (x, y) at which its ray through the main focus meets the main reflector's parabola.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from lobetrim.arrays import Floats
from lobetrim.errors import InputError
from lobetrim.simulator.geometry.reflectors import Mesh
from lobetrim.simulator.geometry.vectors import dot, length, unit


@dataclass(frozen=True)
class Conic:
    """One focus is that of the main reflector, and the feed stands at the other."""

    focal_length: float
    """The main reflector's."""
    eccentricity: float
    interfocal_distance: float
    axis_tilt: float = 0.0
    """Radians by which the line from the feed's focus to the main focus leans toward +x."""

    @property
    def main_focus(self) -> Floats:
        return np.array([0, 0, self.focal_length])

    @property
    def feed_focus(self) -> Floats:
        return self.main_focus - 2 * self._half_axis

    @property
    def _half_axis(self) -> Floats:
        return self.interfocal_distance / 2 * np.array([np.sin(self.axis_tilt), 0, np.cos(self.axis_tilt)])

    @property
    def _semi_major(self) -> float:
        return self.interfocal_distance / (2 * self.eccentricity)

    def _rays(self, x: ArrayLike, y: ArrayLike) -> Floats:
        x, y = np.broadcast_arrays(x, y)
        return unit(np.stack([x, y, (x**2 + y**2) / (4 * self.focal_length) - self.focal_length], -1))

    def distances(self, x: ArrayLike, y: ArrayLike = 0.0) -> Floats:
        """From the main focus toward the main reflector: negative for an ellipse, which lies beyond the focus."""
        major = self._semi_major
        return major**2 * (self.eccentricity**2 - 1) / (major - self._rays(x, y) @ self._half_axis)

    def points(self, x: ArrayLike, y: ArrayLike = 0.0) -> Floats:
        return self.main_focus + self.distances(x, y)[..., None] * self._rays(x, y)

    def normals(self, x: ArrayLike, y: ArrayLike = 0.0) -> Floats:
        """Unit vectors on the feed's side."""
        return unit(self._rays(x, y) - unit(self.points(x, y) - self.feed_focus))

    def magnification(self, x: ArrayLike) -> Floats:
        """The equivalent parabola's focal length over the main reflector's: (e + 1)/(e − 1) on the axis."""
        return 1 + 2 * self._semi_major / self.distances(x)

    def curvatures(self, x: Floats) -> Floats:
        """Of the section at y = 0; positive where it bulges toward the feed."""
        incidence = dot(self._rays(x, 0), self.normals(x))
        return incidence / 2 * (1 - 1 / self.magnification(x)) / self.distances(x)

    def mesh(self, x: Floats, y: Floats, areas: Floats, *, is_cylinder: bool = False) -> Mesh:
        azimuths = x.shape[-1]
        x, y, areas = x.ravel(), y.ravel(), areas.ravel()
        normals = self.normals(x, y)
        shrink = abs(self.distances(x, y)) / (self.focal_length + (x**2 + y**2) / (4 * self.focal_length))
        sizes = areas * shrink ** (1 if is_cylinder else 2) / dot(self._rays(x, y), normals)
        return Mesh(np.stack([x, y], 1), areas, self.points(x, y), normals * sizes[:, None], azimuths)

    def name_of(self, x: float) -> float:
        """The name of the point whose own coordinates are (x, 0)."""
        # The conic's polar equation is a quadratic in the tangent of half the angle at the focus.
        major, (lean, _, rise) = self._semi_major, self._half_axis
        middle = major**2 * (self.eccentricity**2 - 1) + x * lean
        root = middle**2 - x**2 * (major**2 - rise**2)
        if root <= 0 or middle * (self.eccentricity - 1) <= 0:
            raise InputError(f"the conic does not reach out to x = {x:.4g}")
        return float(2 * self.focal_length * x * (major + rise) / (middle + np.sign(middle) * np.sqrt(root)))

    def check_reaches(self, edges: tuple[float, float]) -> None:
        """A hyperbola ends at its asymptotes, so rays at too wide an angle miss it."""
        if (self._rays(edges, 0) @ self._half_axis >= 0.99 * self._semi_major).any():
            raise InputError("rays from the main reflector's rim to its focus miss the hyperbola")

    def spread(self, edges: tuple[float, float]) -> float:
        """The greatest distance from the main focus of a point between these edges."""
        return float(length(self.points(np.linspace(*edges, 9)) - self.main_focus).max())
