"""Surface errors that have a formula. Their coordinates run from the aperture's centre, in units of its radius."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy.special import eval_jacobi

from lobetrim.arrays import Floats
from lobetrim.simulator.antenna import WAVENUMBER


@dataclass(frozen=True)
class Detail:
    """How finely an integrand must be sampled, as the phase that its fastest ripple runs through."""

    along_radius: float = 0.0
    per_radian: float = 0.0
    creases: tuple[float, ...] = ()
    """Azimuths at which the slope jumps, where a quadrature panel must end."""
    ring_creases: tuple[Callable[[Floats], Floats], ...] = ()
    """Each gives the radii at which the slope jumps: a row for each crease, a column for each azimuth."""

    def __add__(self, other: "Detail") -> "Detail":
        return Detail(
            self.along_radius + other.along_radius,
            self.per_radian + other.per_radian,
            self.creases + other.creases,
            self.ring_creases + other.ring_creases,
        )


@dataclass(frozen=True, eq=False)
class SurfaceTerm(ABC):
    axial: bool = field(default=False, kw_only=True)
    """Whether the term is a movement of the surface along +z, and not a lengthening of the path to the aperture."""

    @abstractmethod
    def error(self, x: Floats, y: Floats) -> Floats:
        """In wavelengths."""

    @property
    @abstractmethod
    def detail(self) -> Detail: ...

    def phase(self, size: float) -> float:
        """The most aperture phase that an error of this size causes."""
        return WAVENUMBER * abs(size) * (2 if self.axial else 1)

    def harmonics(self, size: float) -> float:
        """How many harmonics of a sinusoidal error of this size matter in the aperture field."""
        return self.phase(size) + 3 * self.phase(size) ** (1 / 3) + 1


def total_detail(terms: Sequence[SurfaceTerm]) -> Detail:
    return sum((term.detail for term in terms), Detail())


@dataclass(frozen=True)
class Share(SurfaceTerm):
    """Another term, times a factor from −1 to 1."""

    term: SurfaceTerm
    factor: float

    def error(self, x: Floats, y: Floats) -> Floats:
        return self.factor * self.term.error(x, y)

    @property
    def detail(self) -> Detail:
        return self.term.detail


@dataclass(frozen=True)
class Radial(SurfaceTerm):
    """Ripples along the radius (eqs. 5.1-21 and 5.4-5)."""

    size: float
    periods: float

    def error(self, x: Floats, y: Floats) -> Floats:
        return self.size * np.cos(2 * np.pi * self.periods * np.hypot(x, y))

    @property
    def detail(self) -> Detail:
        return Detail(along_radius=2 * np.pi * self.periods * self.harmonics(self.size))


@dataclass(frozen=True)
class Scallop(SurfaceTerm):
    """Zero-mean scallops between 2 × `periods` ribs, one of them along +x (eq. 5.4-7, corrected)."""

    size: float
    periods: int

    def error(self, x: Floats, y: Floats) -> Floats:
        return self.size * (2 / np.pi - abs(np.sin(self.periods * np.arctan2(y, x))))

    @property
    def detail(self) -> Detail:
        return Detail(per_radian=self.periods * self.harmonics(self.size), creases=_ribs(2 * self.periods))


@dataclass(frozen=True)
class Warp(SurfaceTerm):
    """ρ^exponent cos(periods × azimuth): sag under gravity (eq. 2.2-7) or uneven heating (eq. 2.3-28)."""

    size: float
    exponent: float
    periods: int
    rotation: float = 0.0

    def error(self, x: Floats, y: Floats) -> Floats:
        return self.size * np.hypot(x, y) ** self.exponent * np.cos(self.periods * (np.arctan2(y, x) - self.rotation))

    @property
    def detail(self) -> Detail:
        harmonics = self.harmonics(self.size)
        return Detail(along_radius=2 * max(self.exponent, 4) * harmonics, per_radian=self.periods * harmonics)


@dataclass(frozen=True)
class Zernike(SurfaceTerm):
    """Reaches `size` at the rim. A negative m takes the sine of the azimuth in place of the cosine."""

    size: float
    n: int
    m: int

    def error(self, x: Floats, y: Floats) -> Floats:
        rho, order = np.hypot(x, y), abs(self.m)
        radial = rho**order * eval_jacobi((self.n - order) // 2, 0, order, 2 * rho**2 - 1)
        return self.size * radial * (np.sin if self.m < 0 else np.cos)(order * np.arctan2(y, x))

    @property
    def detail(self) -> Detail:
        harmonics = self.harmonics(self.size)
        return Detail(along_radius=3 * self.n * harmonics, per_radian=abs(self.m) * harmonics)


@dataclass(frozen=True)
class Gores(SurfaceTerm):
    """Ribs on the paraboloid, one of them along +x, joined by parabolic cylinders (eq. 2.1-15)."""

    depth: float
    """R²/4F: the depth of a symmetric dish of this aperture and focal length."""
    ribs: int
    axial: bool = field(default=True, kw_only=True)

    def error(self, x: Floats, y: Floats) -> Floats:
        along, across = self._in_gore(x, y)
        return self.depth * ((along * np.tan(np.pi / self.ribs)) ** 2 - across**2)

    @property
    def detail(self) -> Detail:
        harmonics = self.harmonics(self.depth * np.tan(np.pi / self.ribs) ** 2)
        return Detail(along_radius=4 * harmonics, per_radian=self.ribs * harmonics, creases=_ribs(self.ribs))

    def _in_gore(self, x: Floats, y: Floats) -> tuple[Floats, Floats]:
        """Distances along the middle line of the point's gore, and from that line."""
        rho, angle = np.hypot(x, y), self._from_middle(np.arctan2(y, x))
        return rho * np.cos(angle), rho * abs(np.sin(angle))

    def _from_middle(self, azimuths: Floats) -> Floats:
        return azimuths % (2 * np.pi / self.ribs) - np.pi / self.ribs


@dataclass(frozen=True)
class Umbrella(Gores):
    """Ruled facets whose corners are tied to the paraboloid, along catenaries from rib to rib (Sec. 2.1.4)."""

    catenary_spacing: float
    tie_spacing: float

    def error(self, x: Floats, y: Floats) -> Floats:
        # A ruled facet interpolates s² + t² linearly in s and in t, so it lies above by the sum of two chords' sags.
        along, across = self._in_gore(x, y)
        from_catenary, from_tie = along % self.catenary_spacing, across % self.tie_spacing
        to_rib = along * np.tan(np.pi / self.ribs) - across
        to_tie = np.minimum(self.tie_spacing - from_tie, to_rib)
        return self.depth * (from_catenary * (self.catenary_spacing - from_catenary) + from_tie * to_tie)

    @property
    def detail(self) -> Detail:
        half_gore = np.pi / self.ribs
        # A chord's slope departs most from the paraboloid's at its ends.
        along, across = (
            self.phase(self.depth * span) + 4 / span
            for span in (self.catenary_spacing, min(self.tie_spacing, np.tan(half_gore)))
        )
        at_rim = np.arcsin(self._ties)
        middles = np.array(_ribs(self.ribs)) + half_gore
        creases = _ribs(2 * self.ribs) + tuple((middles[:, None] + np.r_[at_rim, -at_rim]).ravel())
        slanted = np.sin(half_gore)
        return Detail(along + across * slanted, across + along * slanted, creases, (self._facet_edges,))

    @property
    def _ties(self) -> Floats:
        """The distances from a gore's middle line of its rows of ties, inside the rim."""
        return np.arange(1, np.ceil(np.sin(np.pi / self.ribs) / self.tie_spacing)) * self.tie_spacing

    def _facet_edges(self, azimuths: Floats) -> Floats:
        catenaries = np.arange(1, np.ceil(1 / self.catenary_spacing)) * self.catenary_spacing
        where_ties_start = self._ties / np.tan(np.pi / self.ribs)
        angles = self._from_middle(azimuths)
        crossings = np.r_[catenaries, where_ties_start][:, None] / np.cos(angles)
        return np.vstack([crossings, self._ties[:, None] / np.maximum(abs(np.sin(angles)), 1e-12)])


def _ribs(count: int) -> tuple[float, ...]:
    return tuple(np.arange(count) * 2 * np.pi / count)
