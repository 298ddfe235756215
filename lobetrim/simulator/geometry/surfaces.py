"""Surface errors, by formula or on a grid. Their coordinates run from the aperture's centre, in units of its radius."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import scipy  # loads each subpackage on first use, which most runs never come to

from lobetrim.arrays import Floats
from lobetrim.errors import InputError
from lobetrim.simulator.antenna import WAVENUMBER

MAX_CORRELATION_LENGTHS = 500
"""Across the aperture."""
_STEPS_PER_CORRELATION_LENGTH = 4
_MOST_POINTS_FOR_A_THIN_PLATE = 1500
_REPEATS_WITHIN = 0.1
"""Of the mean spacing of the points."""
_FEWEST_GRID_LINES = 6
_MOST_GRID_LINES = 1024


@dataclass(frozen=True)
class Detail:
    """How finely an integrand must be sampled, as the phase that its fastest ripple runs through."""

    along_radius: float = 0.0
    per_radian: float = 0.0
    creases: tuple[float, ...] = ()
    """Azimuths at which the slope jumps, where a quadrature panel must end."""
    ring_creases: tuple[Callable[[Floats], Floats], ...] = ()
    """Each gives the radii at which the slope jumps: a row for each crease, a column for each azimuth."""
    outer_per_radian: float = 0.0
    """The part of `per_radian` that is reached at the rim only, and falls inward as the radius does."""

    def __add__(self, other: "Detail") -> "Detail":
        return Detail(*(getattr(self, name) + getattr(other, name) for name in vars(self)))


@dataclass(frozen=True, eq=False)
class SurfaceTerm(ABC):
    axial: bool = field(default=False, kw_only=True)
    """Whether the term is a movement of the surface along +z, and not a lengthening of the path to the aperture."""

    @abstractmethod
    def error(self, x: Floats, y: Floats) -> Floats:
        """In wavelengths, with the shape of x and y."""

    @property
    @abstractmethod
    def detail(self) -> Detail: ...

    def phase(self, size: float) -> float:
        """The most aperture phase, in radians, that an error of this size in wavelengths causes."""
        return WAVENUMBER * abs(size) * (2 if self.axial else 1)

    def harmonics(self, size: float) -> float:
        """How many harmonics of a sinusoidal error of this size matter in the aperture field."""
        return self.phase(size) + 3 * self.phase(size) ** (1 / 3) + 1


@dataclass(frozen=True)
class Scaled(SurfaceTerm):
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
    """size × cos(2π × periods × ρ): ripples along the radius (eqs. 5.1-21 and 5.4-5)."""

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
        radial = rho**order * scipy.special.eval_jacobi((self.n - order) // 2, 0, order, 2 * rho**2 - 1)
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
        spans = self.catenary_spacing, min(self.tie_spacing, np.tan(half_gore))
        # A chord's slope departs most from the paraboloid's at its ends.
        along, across = (self.phase(self.depth * span) + 4 / span for span in spans)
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


@dataclass(frozen=True, eq=False)
class SurfaceMap(SurfaceTerm):
    """A quintic spline through values on a grid, level beyond its edges."""

    x: Floats
    y: Floats
    values: Floats
    """A row for each x."""
    ripple: float
    """The highest spatial frequency that matters in the values, in radians per radius."""

    def error(self, x: Floats, y: Floats) -> Floats:
        return self._spline.ev(x, y)

    @cached_property
    def _spline(self) -> "scipy.interpolate.RectBivariateSpline":
        return scipy.interpolate.RectBivariateSpline(self.x, self.y, self.values, kx=5, ky=5)

    @cached_property
    def detail(self) -> Detail:
        slopes = np.hypot(*np.gradient(self.values, self.x, self.y))
        phase = self.ripple + self.phase(float(slopes.max()))
        return Detail(phase, phase)


def roughness(rms: float, correlation_length: float, seed: int, *, axial: bool) -> SurfaceMap:
    """One draw of a Gaussian surface whose correlation falls as exp(−d²/c²), as Ruze assumed."""
    step = correlation_length / _STEPS_PER_CORRELATION_LENGTH
    width = _STEPS_PER_CORRELATION_LENGTH / 2  # of the filter, in steps
    half = math.ceil(1 / step + 5 * width)
    noise = np.random.default_rng(seed).standard_normal((2 * half + 1, 2 * half + 1))
    values = scipy.ndimage.gaussian_filter(noise, width, mode="wrap", truncate=6) * (2 * np.sqrt(np.pi) * width * rms)
    lines = np.arange(-half, half + 1) * step
    return SurfaceMap(lines, lines, values, 7 / correlation_length, axial=axial)


def from_profile(x: Floats, values: Floats, *, axial: bool) -> SurfaceMap:
    """A cylinder's surface, through measured points in any order. Those at one x are averaged."""
    places, means = _merged(x[:, None], values)
    if len(places) < 4:
        raise InputError(f"has values at {len(places)} places, and at least 4 are needed")
    lines, across = _even_lines(2 * len(places), 4 * _MOST_GRID_LINES), _even_lines(0)
    profile = scipy.interpolate.CubicSpline(places[:, 0], means, bc_type="natural")(lines.clip(x.min(), x.max()))
    return SurfaceMap(lines, across, np.outer(profile, np.ones_like(across)), _ripple(lines), axial=axial)


def from_points(x: Floats, y: Floats, values: Floats, *, axial: bool) -> SurfaceMap:
    """A smooth surface through measured points, which may lie on a grid, be scattered, or leave gaps."""
    places, means = _merged(np.stack([x, y], 1), values)
    if len(places) < 4 or np.linalg.matrix_rank(places - places.mean(0), tol=1e-6) < 2:
        raise InputError("needs values at 4 or more places that do not lie on one line")
    x_lines, y_lines = np.unique(places[:, 0]), np.unique(places[:, 1])
    on_a_grid = len(x_lines) * len(y_lines) < 3 * len(places) and min(len(x_lines), len(y_lines)) >= _FEWEST_GRID_LINES
    if on_a_grid:
        x_lines, y_lines = _out_to_the_rim(x_lines), _out_to_the_rim(y_lines)
    else:
        x_lines = y_lines = _even_lines(2 * math.isqrt(len(places)))
        places, means = _without_repeats(places, means)
    grid = np.full((len(x_lines), len(y_lines)), np.nan)
    if on_a_grid:
        grid[x_lines.searchsorted(places[:, 0]), y_lines.searchsorted(places[:, 1])] = means
    rows, columns = np.nonzero(np.isnan(grid))
    if len(rows):
        grid[rows, columns] = _between(places, means, np.stack([x_lines[rows], y_lines[columns]], 1))
    return SurfaceMap(x_lines, y_lines, grid, max(_ripple(x_lines), _ripple(y_lines)), axial=axial)


def _merged(places: Floats, values: Floats) -> tuple[Floats, Floats]:
    distinct, groups = np.unique(places.round(6), axis=0, return_inverse=True)
    return distinct, np.bincount(groups.ravel(), values) / np.bincount(groups.ravel())


def _without_repeats(places: Floats, values: Floats) -> tuple[Floats, Floats]:
    """A target that was surveyed again lies a hair away, and a surface through both readings would swing wildly."""
    tree, groups = scipy.spatial.KDTree(places), np.full(len(places), -1)
    near = _REPEATS_WITHIN * np.sqrt(np.ptp(places, axis=0).prod() / len(places))
    for point in np.flatnonzero(tree.query(places, [2])[0].ravel() < near):
        if groups[point] < 0:
            groups[[other for other in tree.query_ball_point(places[point], near) if groups[other] < 0]] = point
    groups = np.unique(np.where(groups < 0, np.arange(len(places)), groups), return_inverse=True)[1]
    means = np.stack([np.bincount(groups, each) / np.bincount(groups) for each in (*places.T, values)], 1)
    return (means[:, :2], means[:, 2]) if len(means) >= 2 * _FEWEST_GRID_LINES else (places, values)


def _even_lines(count: int, most: int = _MOST_GRID_LINES) -> Floats:
    return np.linspace(-1, 1, min(max(count, 33), most))


def _out_to_the_rim(lines: Floats) -> Floats:
    step = np.median(np.diff(lines))
    below, above = (step * np.arange(1, math.ceil(gap / step - 1e-3) + 1) for gap in (1 + lines[0], 1 - lines[-1]))
    return np.r_[lines[0] - below[::-1], lines, lines[-1] + above]


def _ripple(lines: Floats) -> float:
    return float(1.5 * np.pi / np.median(np.diff(lines)))


def _between(places: Floats, values: Floats, wanted: Floats) -> Floats:
    if len(places) <= _MOST_POINTS_FOR_A_THIN_PLATE:
        return scipy.interpolate.RBFInterpolator(places, values, kernel="thin_plate_spline")(wanted)
    found = scipy.interpolate.CloughTocher2DInterpolator(places, values)(wanted)
    outside = np.isnan(found)
    found[outside] = values[scipy.spatial.KDTree(places).query(wanted[outside])[1]]
    return found
