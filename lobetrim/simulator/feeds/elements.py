"""Feed elements, each in its own axes: it stands at the origin and points along +z. H is scaled by η."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lobetrim.arrays import DB_PER_NEPER, Complexes, Floats
from lobetrim.errors import InputError
from lobetrim.patterns.coordinates import ludwig3
from lobetrim.simulator.antenna import WAVENUMBER
from lobetrim.simulator.geometry import quadrature
from lobetrim.simulator.geometry.vectors import dot, length


class Element(ABC):
    @property
    def widest_angle(self) -> float:
        """Radians from the axis; nothing is radiated beyond it."""
        return np.pi

    @property
    def azimuthal_order(self) -> int:
        """The highest harmonic, round the axis, of the pattern's Ludwig-3 components."""
        return 2

    @property
    @abstractmethod
    def detail(self) -> float:
        """The pattern's fastest ripple, in radians of phase per radian from the axis."""

    @abstractmethod
    def far(self, rays: Floats) -> Complexes:
        """(n, 3) field vectors toward (n, 3) unit vectors. Their square is the directivity."""

    def near(self, points: Floats) -> tuple[Complexes, Complexes]:
        """E and H, each (n, 3), at (n, 3) points: E = far(r̂) e^{−jkr}/r, unless the element knows better."""
        distances = length(points)[:, None]
        rays = points / distances
        electric = self.far(rays) * (np.exp(-1j * WAVENUMBER * distances) / distances)
        return electric, np.cross(rays, electric)

    @abstractmethod
    def line_far(self, angles: Floats) -> Complexes:
        """As a line source along y: the field at angles from the axis toward +x, whose peak is 1."""

    def line_near(self, x: Floats, z: Floats) -> Complexes:
        distances = np.hypot(x, z)
        return self.line_far(np.arctan2(x, z)) * np.exp(-1j * WAVENUMBER * distances) / np.sqrt(distances)

    def widened(self, factor: float) -> "Element":
        """The same, with a beam that is `factor` times as wide near its axis."""
        raise InputError("this kind of feed pattern cannot be widened")


@dataclass(frozen=True, eq=False)
class Cosine(Element):
    """cos^q in the E and H planes, and nothing behind."""

    jones: Complexes
    e_exponent: float
    h_exponent: float
    widest_angle = np.pi / 2

    @property
    def detail(self) -> float:
        return 5.3 * np.sqrt(max(self.e_exponent, self.h_exponent) + 1)

    def far(self, rays: Floats) -> Complexes:
        u, v, w = rays.T
        azimuth = np.arctan2(v, u)
        cosine, sine = np.cos(azimuth), np.sin(azimuth)
        x, y = self.jones * np.sqrt(4 / (1 / (2 * self.e_exponent + 1) + 1 / (2 * self.h_exponent + 1)))
        theta = _forward(w, self.e_exponent) * (x * cosine + y * sine)
        phi = _forward(w, self.h_exponent) * (y * cosine - x * sine)
        return np.stack([theta * w * cosine - phi * sine, theta * w * sine + phi * cosine, -theta * np.hypot(u, v)], 1)

    def line_far(self, angles: Floats) -> Complexes:
        return _forward(np.cos(angles), self.h_exponent).astype(complex)

    def widened(self, factor: float) -> "Cosine":
        return replace(self, e_exponent=self.e_exponent / factor**2, h_exponent=self.h_exponent / factor**2)


def _forward(cosine: Floats, exponent: float) -> Floats:
    return np.where(cosine > 0, abs(cosine) ** exponent, 0)


@dataclass(frozen=True, eq=False)
class Gaussian(Element):
    """A Huygens source at a complex position: a Gaussian beam that obeys Maxwell's equations at any distance."""

    jones: Complexes
    rayleigh_range: float

    @staticmethod
    def range_for_taper(taper_db: float, angle: float) -> float:
        """Negative if the Huygens source alone falls by more than `taper_db` at this angle."""
        beyond_huygens = abs(taper_db) / DB_PER_NEPER + 2 * np.log(np.cos(angle / 2))
        return float(beyond_huygens / (WAVENUMBER * (1 - np.cos(angle))))

    @property
    def detail(self) -> float:
        return 5.3 * np.sqrt(WAVENUMBER * self.rayleigh_range + 1)

    def _taper(self, cosine: Floats) -> Floats:
        return np.exp(WAVENUMBER * self.rayleigh_range * (cosine - 1)) * (1 + cosine) / 2

    @cached_property
    def _peak(self) -> float:
        faded = min(2.0, 20 / (WAVENUMBER * self.rayleigh_range + 1))
        cosines, widths = quadrature.interval(1 - faded, 1, 60)
        return float(np.sqrt(2 / (self._taper(cosines) ** 2 @ widths)))

    def far(self, rays: Floats) -> Complexes:
        return self._peak * self._taper(rays[:, 2:]) * (self.jones @ ludwig3(rays))

    def near(self, points: Floats) -> tuple[Complexes, Complexes]:
        paths, scale = points + np.array([0, 0, 1j * self.rayleigh_range]), WAVENUMBER * self.rayleigh_range
        x, y = self.jones * self._peak / 2
        electric, magnetic = _dipole(paths, np.array([x, y, 0]), scale)
        dual_magnetic, dual_electric = _dipole(paths, np.array([-y, x, 0]), scale)
        return electric - dual_electric, magnetic + dual_magnetic

    def line_far(self, angles: Floats) -> Complexes:
        return self._taper(np.cos(angles)).astype(complex)

    def line_near(self, x: Floats, z: Floats) -> Complexes:
        depths = z + 1j * self.rayleigh_range
        distances = np.sqrt(x**2 + depths**2)
        wave = np.exp(-WAVENUMBER * (1j * distances + self.rayleigh_range)) / np.sqrt(distances)
        return wave * (1 + depths / distances) / 2

    def widened(self, factor: float) -> "Gaussian":
        # The field falls as exp(−(kb + ½) θ²/2), of which the half is the Huygens source's.
        scale = (WAVENUMBER * self.rayleigh_range + 0.5) / factor**2 - 0.5
        return replace(self, rayleigh_range=max(scale, 0) / WAVENUMBER)


@dataclass(frozen=True, eq=False)
class Probe(Element):
    """A short dipole of unit broadside field. By reciprocity, it reads the field that arrives where it stands."""

    moment: Complexes
    detail = 8.0

    def far(self, rays: Floats) -> Complexes:
        return self.moment - (rays @ self.moment)[:, None] * rays

    def near(self, points: Floats) -> tuple[Complexes, Complexes]:
        return _dipole(points.astype(complex), self.moment, 0)

    def line_far(self, angles: Floats) -> Complexes:
        return np.ones(angles.shape, complex)


def _dipole(paths: Complexes, moment: Complexes, nepers_down: float) -> tuple[Complexes, Complexes]:
    """The exact E and H, each (n, 3), of a short dipole at the start of (n, 3) paths, times e^{−nepers_down}."""
    distances = np.sqrt(dot(paths, paths))[:, None]
    rays, closeness = paths / distances, 1 / (1j * WAVENUMBER * distances)
    wave = np.exp(-1j * WAVENUMBER * distances - nepers_down) / distances
    reactive = closeness * (1 + closeness)
    electric = (1 + reactive) * moment - (1 + 3 * reactive) * (rays @ moment)[:, None] * rays
    return wave * electric, wave * (1 + closeness) * np.cross(rays, moment)
