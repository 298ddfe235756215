"""The reflectors' shapes: the parabola with its surface errors, and a Cassegrain's or Gregorian's conic."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from lobetrim.arrays import Floats
from lobetrim.errors import InputError
from lobetrim.simulator.antenna import WAVENUMBER
from lobetrim.simulator.geometry.apertures import Aperture
from lobetrim.simulator.geometry.surfaces import SurfaceTerm
from lobetrim.simulator.geometry.vectors import dot, length, unit

_SLOPE_STEP = 1e-7
_MOST_NODES_FOR_CENTRED_SLOPES = 50_000
"""One-sided slopes take half the time, and are as good as the single precision of a large mesh's currents."""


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
    """How many nodes in a row make one ring, if all rings are alike."""

    def __len__(self) -> int:
        return len(self.points)

    def __add__(self, other: "Mesh") -> "Mesh":
        """The nodes of both."""
        ours, theirs = ((each.aperture, each.areas, each.points, each.normals) for each in (self, other))
        aperture, areas, points, normals = map(np.concatenate, zip(ours, theirs, strict=True))
        return Mesh(aperture, areas, points, normals, len(points))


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
        points, steps = self.points(x, y), ((step, 0), (0, step))
        if len(x) > _MOST_NODES_FOR_CENTRED_SLOPES:
            slope_x, slope_y = ((self._height(x + a, y + b) - points[:, 2]) / step for a, b in steps)
        else:
            slope_x, slope_y = (
                (self._height(x + a, y + b) - self._height(x - a, y - b)) / (2 * step) for a, b in steps
            )
        normals = np.stack([-slope_x, -slope_y, np.ones_like(x)], 1) * areas[:, None]
        return Mesh(np.stack([x, y], 1) / self.aperture.radius, areas, points, normals, azimuths)

    def steering_phase(self, angle: float) -> float:
        """A bound on the radiation integrand's phase from centre to rim, for directions out to `angle`."""
        steepest = (abs(self.aperture.offset) + self.aperture.radius) / (2 * self.focal_length)
        turn = np.sin(min(angle, np.pi / 2)) + steepest * (1 - np.cos(angle))
        return float(WAVENUMBER * self.aperture.radius * turn)

    def defocus_phase(self, distance: float) -> float:
        """What sources up to this far from the focus add to that bound."""
        return WAVENUMBER * self.aperture.radius * distance / self.focal_length


@dataclass(frozen=True)
class Conic:
    """A hyperbolic or elliptical subreflector. One focus is the main reflector's, and the feed stands at the other.

    A point on it is named by the (x, y) at which its ray through the main focus meets the main reflector's parabola.
    """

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
