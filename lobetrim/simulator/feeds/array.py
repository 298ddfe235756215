"""An array of like elements, its regular layouts, and the mount that holds it at a focus."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from lobetrim.arrays import Complexes, Floats, Integers
from lobetrim.patterns.coordinates import Polarisation
from lobetrim.simulator import limits
from lobetrim.simulator.antenna import WAVENUMBER
from lobetrim.simulator.feeds.elements import Element, Probe
from lobetrim.simulator.geometry import quadrature
from lobetrim.simulator.geometry.vectors import length, unit

_BLOCK_ENTRIES = 2**21
GridKind = Literal["linear", "square", "triangular"]


@dataclass(frozen=True, eq=False)
class Mount:
    """The feed's axes: the antenna's own, moved to the focus and turned about y until the feed faces `target`."""

    origin: Floats
    target: Floats
    facing: int
    """−1 where the feed looks along its −z, at a main reflector; +1 where it looks along +z, at a subreflector."""

    @cached_property
    def axes(self) -> Floats:
        """A row for each of x, y and z."""
        x, _, z = self.facing * unit(self.target - self.origin)
        return np.array([[z, 0, -x], [0, 1, 0], [x, 0, z]])

    @property
    def distance(self) -> float:
        return float(length(self.target - self.origin))

    def tilts_to_target(self, offsets: Floats) -> Floats:
        x, y, z = unit(np.array([0, 0, self.facing * self.distance]) - offsets).T
        return np.stack([np.arctan2(x, self.facing * z), np.arcsin(y)], 1)


@dataclass(frozen=True, eq=False)
class FeedArray:
    offsets: Floats
    """x, y, z on the mount's axes, a row an element."""
    tilts: Floats
    """Radians by which each element's axis turns toward the mount's +x and +y."""
    element: Element
    polarisation: Polarisation = "x"
    """Of the antenna's beam; it says which component is co-polar."""
    coupling: Complexes | None = None
    """The elements radiate as if they were uncoupled and driven by `coupling @ weights`."""
    own_elements: tuple[Element, ...] = ()
    """One for each place, if they differ. `element` is then the one with the finest pattern."""
    turn: float = 0.0
    """Radians by which every element, with its tilt, is turned from the mount's +x toward its +y."""

    def __len__(self) -> int:
        return len(self.offsets)

    @property
    def spread(self) -> float:
        """The greatest distance of an element from the focus."""
        return float(length(self.offsets).max())

    @cached_property
    def turning(self) -> Floats:
        """`vectors @ turning` turns rows of x, y and z by `turn`."""
        sine, cosine = math.sin(self.turn), math.cos(self.turn)
        return np.array([[cosine, sine, 0], [-sine, cosine, 0], [0, 0, 1]])

    def _element(self, index: int) -> Element:
        return self.own_elements[index] if self.own_elements else self.element

    def positions(self, mount: Mount) -> Floats:
        return mount.origin + self.offsets @ mount.axes

    def _axes(self, index: int, mount: Mount) -> Floats:
        (sin_x, sin_y), (cos_x, cos_y) = np.sin(self.tilts[index]), np.cos(self.tilts[index])
        axis, across = [sin_x * cos_y, sin_y, mount.facing * cos_x * cos_y], [cos_x, 0, -mount.facing * sin_x]
        return np.array([across, np.cross(axis, across), axis]) @ self.turning @ mount.axes

    def fields(self, index: int, mount: Mount, points: Floats) -> tuple[Complexes, Complexes]:
        """E and H, each (n, 3), of one uncoupled element at (n, 3) points in wavelengths."""
        axes = self._axes(index, mount)
        electric, magnetic = self._element(index).near((points - self.positions(mount)[index]) @ axes.T)
        return electric @ axes, magnetic @ axes

    def line_field(self, index: int, mount: Mount, points: Floats) -> Complexes:
        """E, along y, of one uncoupled line source."""
        local = (points - self.positions(mount)[index]) @ self._axes(index, mount).T
        return self._element(index).line_near(local[..., 0], local[..., 2])

    def far(self, mount: Mount, rays: Floats, line_sources: bool = False) -> Complexes:
        """By uncoupled element, ray and component, with the phase referred to the antenna's origin."""
        return (
            self._patterns(mount, rays, line_sources)[self._distinct_patterns[1]]
            * self._phasors(mount, rays)[..., None]
        )

    def _phasors(self, mount: Mount, rays: Floats) -> Complexes:
        return np.exp(1j * (WAVENUMBER * self.positions(mount) @ rays.T))

    def _patterns(self, mount: Mount, rays: Floats, line_sources: bool) -> Complexes:
        """By distinct pattern, ray and component."""
        firsts, patterns = self._distinct_patterns[0], []
        for element, axes in ((self._element(index), self._axes(index, mount)) for index in firsts):
            local = rays @ axes.T
            if line_sources:
                patterns.append(element.line_far(np.arctan2(local[:, :1], local[:, 2:])))
            else:
                patterns.append(element.far(local) @ axes)
        return np.stack(patterns)

    @cached_property
    def _distinct_patterns(self) -> tuple[Integers, Integers]:
        if self.own_elements:
            return np.arange(len(self)), np.arange(len(self))
        _, firsts, kinds = np.unique(self.tilts, axis=0, return_index=True, return_inverse=True)
        return firsts, kinds.ravel()

    def radiates_toward(self, mount: Mount, rays: Floats) -> bool:
        """False only if no element sends anything along any of the rays."""
        widest = self.element.widest_angle + abs(self.tilts).sum(1).max()
        return widest >= np.pi or bool((rays @ mount.axes[2] * mount.facing > np.cos(widest)).any())

    def coupled(self, by_element: Complexes) -> Complexes:
        """From the uncoupled elements' values to the channels', along the first axis."""
        return by_element if self.coupling is None else np.tensordot(self.coupling.T, by_element, 1)

    def line_power(self) -> float:
        """The integral of a line source's power pattern round the circle."""
        angles, widths = self._polar_rule(0)
        main = self._element(0)
        return float((abs(main.line_far(angles)) ** 2 + abs(main.line_far(-angles)) ** 2) @ widths)

    def overlap(self, mount: Mount, line_sources: bool) -> Complexes:
        """Qₘₙ = ∮ Fₘ* · Fₙ dΩ, scaled so that the array radiates wᴴQw times the power of one uncoupled element."""
        products = np.ones((1, 1), complex) if len(self) == 1 else self._pattern_products(mount, line_sources)
        sizes = np.sqrt(products.diagonal().real)
        uncoupled = products / np.outer(sizes, sizes)
        return uncoupled if self.coupling is None else self.coupling.conj().T @ uncoupled @ self.coupling

    def _polar_rule(self, per_radian: float) -> tuple[Floats, Floats]:
        return quadrature.panels([0, np.pi / 2, np.pi], per_radian + 4 * self.element.detail)

    def _pattern_products(self, mount: Mount, line_sources: bool) -> Complexes:
        per_radian = 2 * WAVENUMBER * length(self.offsets - self.offsets.mean(0)).max()
        around = per_radian + 2 * (self.element.detail * np.sin(abs(self.tilts).max()) + self.element.azimuthal_order)
        directions = quadrature.interval_size(np.pi * per_radian) * (2 if line_sources else around)
        limits.check_time(2e-7 * directions * len(self), "the feed's radiated power", "check length_unit")
        theta, widths = self._polar_rule(per_radian)
        azimuths, arcs = (np.array([0, np.pi]), np.ones(2)) if line_sources else quadrature.circle(around)
        roots = np.sqrt(np.outer(widths if line_sources else widths * np.sin(theta), arcs))
        products = np.zeros((len(self), len(self)), complex)
        rings = max(1, _BLOCK_ENTRIES // (len(self) * len(azimuths)))
        for start in range(0, len(theta), rings):
            block = slice(start, start + rings)
            across = np.outer(np.sin(theta[block]), np.exp(1j * azimuths)).ravel()
            along = mount.facing * np.repeat(np.cos(theta[block]), len(azimuths))
            rays = np.stack([across.real, across.imag, along], 1) @ mount.axes
            vectors = self._patterns(mount, rays, line_sources) * roots[block].reshape(-1, 1)
            if len(vectors) == 1:  # like elements share their polarisation, so only its length counts
                vectors = np.linalg.norm(vectors, axis=2, keepdims=True)
            if (is_lit := vectors.any((0, 2))).any():
                vectors, rays = vectors[:, is_lit], rays[is_lit]
            patterns = (vectors[self._distinct_patterns[1]] * self._phasors(mount, rays)[..., None]).reshape(
                len(self), -1
            )
            products += patterns.conj() @ patterns.T
        return products


def dipole_coupling(offsets: Floats, jones: Complexes) -> Complexes:
    """(n, n): −Zₘₙ of parallel short dipoles at (n, 3) places, with a zero diagonal, scaled to a largest modulus of 1.

    Zₘₙ ∝ j p* · Eₙ(rₘ) falls as 1/r in the H plane and as 1/r² in the E plane. To first order, a current in one
    loaded dipole drives −Zₘₙ / 2R times as much in another.
    """
    moment, apart = np.append(jones, 0), ~np.eye(len(offsets), dtype=bool)
    pairs = np.zeros(apart.shape, complex)
    pairs[apart] = -1j * Probe(moment).near((offsets[:, None] - offsets)[apart])[0] @ moment.conj()
    return pairs / abs(pairs).max()


def layout(grid: GridKind, count: int) -> Floats:
    """(count, 2) of x and y in units of the spacing: the focus, then the nearest, counterclockwise from +x."""
    span = count // 2 if grid == "linear" else math.isqrt(count)
    steps = np.arange(-span, span + 1)
    i, j = (index.ravel() for index in np.meshgrid(steps, [0] if grid == "linear" else steps))
    points = i + j * (np.exp(1j * np.pi / 3) if grid == "triangular" else 1j)
    if grid == "triangular":
        shells = abs(i) + abs(j) + abs(i + j)  # hexagons of 7, 19, 37, ... elements
    elif grid == "square" and span**2 == count:
        shells = np.maximum(abs(i - 0.25), abs(j - 0.25))  # squares of 4, 9, 16, ... elements
    else:
        shells = np.zeros_like(i)
    nearness = np.lexsort((np.angle(points).round(9) % (2 * np.pi), abs(points).round(9)))
    chosen = points[nearness[np.sort(np.argsort(shells[nearness], kind="stable")[:count])]]
    return np.stack([chosen.real, chosen.imag], 1).round(12) + 0.0
