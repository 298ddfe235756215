"""The coordinates of directions and of polarisations in which patterns are tabulated, for time dependence e^{+jωt}."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from lobetrim.arrays import Complexes, Floats
from lobetrim.directions import Direction, from_azimuth_elevation, from_theta_phi, to_azimuth_elevation

_AZ_EL = ("azimuth", "elevation")
Polarisation = Literal["x", "y", "rhcp", "lhcp"]
_LINEAR = np.eye(2, dtype=complex)
_CIRCULAR = np.array([[1, -1j], [1, 1j]]) / np.sqrt(2)
BASES: dict[Polarisation, Complexes] = {"x": _LINEAR, "y": _LINEAR[::-1], "rhcp": _CIRCULAR, "lhcp": _CIRCULAR[::-1]}
"""The co-polar Jones vector, then the cross-polar one."""


@dataclass(frozen=True)
class Chart:
    """A pair of coordinates: maps between points, (n, 2) in `unit`, and unit vectors, (n, 3)."""

    axes: tuple[str, str]
    unit: str
    to_rays: Callable[[Floats], Floats]
    from_rays: Callable[[Floats], Floats]
    over_the_pole: Callable[[Floats], Floats] | None = None
    """For two angles that both run round: the other pair that gives each direction."""

    @property
    def labels(self) -> list[str]:
        return [f"{axis} ({self.unit})" if self.unit else axis for axis in self.axes]


def _theta_phi(rays: Floats) -> Floats:
    u, v, w = rays.T
    return np.degrees(np.stack([np.arctan2(np.hypot(u, v), w), np.arctan2(v, u) % (2 * np.pi)], 1))


def _from_cosines(points: Floats) -> Floats:
    return np.c_[points, np.sqrt(np.maximum(1 - (points**2).sum(1), 0))]


def _from_radial(points: Floats) -> Floats:
    return from_theta_phi(np.hypot(*points.T), np.degrees(np.arctan2(points[:, 1], points[:, 0])))


def _radial(rays: Floats) -> Floats:
    theta, phi = _theta_phi(rays).T
    return theta[:, None] * np.stack([np.cos(np.radians(phi)), np.sin(np.radians(phi))], 1)


POLAR = Chart(("θ", "φ"), "°", lambda points: from_theta_phi(*points.T), _theta_phi, lambda at: at * [-1, 1] + [0, 180])
COSINES = Chart(("u", "v"), "", _from_cosines, lambda rays: np.where(rays[:, 2:] < 0, np.nan, rays[:, :2]))
AZIMUTH_ELEVATION = Chart(_AZ_EL, "°", from_azimuth_elevation, to_azimuth_elevation, lambda at: at * [1, -1] + 180)
ELEVATION_AZIMUTH = Chart(
    _AZ_EL,
    "°",
    lambda points: from_azimuth_elevation(points[:, ::-1])[:, [1, 0, 2]],
    lambda rays: to_azimuth_elevation(rays[:, [1, 0, 2]])[:, ::-1],
    lambda at: at * [-1, 1] + 180,
)
"""u = sin az, v = cos az sin el."""
RADIAL = Chart(("θ cos φ", "θ sin φ"), "°", _from_radial, _radial)
PLACES = Chart(("x", "y"), "", lambda points: np.c_[points, np.zeros(len(points))], lambda places: places[:, :2])
"""For plotting a near field, whose points are places in the file's own unit."""


def direction_of(ray: Floats) -> Direction:
    azimuth, elevation = to_azimuth_elevation(ray[None])[0].round(9) + 0.0
    return float(180 if azimuth < -180 + 1e-6 else azimuth), float(elevation)


def axes_through(ray: Floats) -> Floats:
    """(3, 3): rows of unit vectors along azimuth, along elevation and along the ray."""
    azimuth = math.atan2(ray[0], ray[2]) if math.hypot(ray[0], ray[2]) > 1e-9 else 0
    along_azimuth = np.array([math.cos(azimuth), 0, -math.sin(azimuth)])
    return np.array([along_azimuth, np.cross(ray, along_azimuth), ray])


def ludwig3(rays: Floats) -> Floats:
    """(n, 2, 3): Ludwig's third basis, θ̂ cos φ − φ̂ sin φ and θ̂ sin φ + φ̂ cos φ, for (n, 3) unit vectors."""
    u, v, w = rays.T
    azimuth = np.arctan2(v, u)
    cosine, sine = np.cos(azimuth), np.sin(azimuth)
    mixed = (w - 1) * cosine * sine
    return np.array([[w * cosine**2 + sine**2, mixed, -u], [mixed, w * sine**2 + cosine**2, -v]]).transpose(2, 0, 1)


def ludwig3_behind(rays: Floats) -> Floats:
    """About −z: as for the antenna turned over about x."""
    return ludwig3(rays * [1, -1, -1]) * [1, -1, -1]


def spherical(rays: Floats) -> Floats:
    """(n, 2, 3): θ̂ and φ̂."""
    theta, phi = _theta_phi(rays).T
    return np.stack([from_theta_phi(theta + 90, phi), from_theta_phi(90, phi + 90)], 1)


def ludwig2(chart: Chart, points: Floats) -> Floats:
    """(n, 2, 3): unit vectors along rising azimuth and rising elevation, in either of their two charts."""
    outer = int(chart is ELEVATION_AZIMUTH)
    # A quarter turn on from a direction lies the tangent there; for the outer angle, on the equator.
    ahead = [(points + 90 * step) * (step if axis == outer else 1) for axis, step in enumerate(np.eye(2))]
    return np.stack([chart.to_rays(each) for each in ahead], 1)


def of_feed(beam: Polarisation, reflections: int) -> Complexes:
    """The Jones vector, in its own axes, of a feed that gives this beam: each reflection reverses the hand."""
    return BASES[beam][0] * [1, (-1) ** reflections]


def ludwig3_of(theta_and_phi: Complexes, phi_deg: Floats) -> Complexes:
    """(n, 2): Ex = Eθ cos φ − Eφ sin φ and Ey = Eθ sin φ + Eφ cos φ, from (n, 2) of Eθ and Eφ."""
    cosine, sine = np.cos(np.radians(phi_deg))[:, None], np.sin(np.radians(phi_deg))[:, None]
    return theta_and_phi * cosine + theta_and_phi[:, ::-1] * [-1, 1] * sine
