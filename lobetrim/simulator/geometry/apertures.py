"""A reflector's outline as seen from boresight, and the quadrature nodes inside it."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from lobetrim.arrays import Complexes, Floats
from lobetrim.simulator import limits
from lobetrim.simulator.geometry import quadrature
from lobetrim.simulator.geometry.surfaces import Detail

_ZONES = 8
_LEAST_WORTH_ZONES = 65.0
"""Radians of `outer_per_radian`. From here on, each zone of rings has only the azimuths that it needs."""
Band = tuple[Floats, Floats]
"""Inner and outer radii, by azimuth."""


@dataclass(frozen=True, eq=False)
class Aperture(ABC):
    radius: float
    """Of a circle round the centre that holds the rim."""
    offset: float = field(default=0.0, kw_only=True)
    """x of the centre."""
    blockage: float = field(default=0.0, kw_only=True)
    """The radius of the shadow or hole in the middle."""

    @property
    def width(self) -> float:
        return 2 * self.radius

    @property
    @abstractmethod
    def area(self) -> float:
        """Inside the rim, with the blockage."""

    @abstractmethod
    def nodes(self, detail: Detail, refinement: float) -> tuple[Floats, Floats, Floats]:
        """x and y from the centre, and area. Round an outline they go ring by ring, in rows if all are alike."""

    def rim(self, azimuths: Floats) -> Floats:
        """The rim's distance from the centre, in wavelengths, at azimuths in radians."""
        return np.full(np.shape(azimuths), self.radius)

    def holds(self, x: Floats, y: Floats) -> NDArray[np.bool]:
        """Whether points, from the centre, lie on the reflector."""
        distances = np.hypot(x, y)
        return (distances >= self.blockage) & (distances <= self.rim(np.arctan2(y, x)) * (1 + 1e-9))


@dataclass(frozen=True, eq=False)
class Strip(Aperture):
    """A cylinder's aperture, of unit length along y."""

    breaks: Sequence[float] = field(default=(), kw_only=True)
    """Distances along x from the centre at which the illumination jumps."""

    @property
    def area(self) -> float:
        return self.width

    def nodes(self, detail: Detail, refinement: float) -> tuple[Floats, Floats, Floats]:
        phase = detail.along_radius * refinement
        limits.check_nodes(2 * quadrature.interval_size(phase))
        creases = [self.radius * radii(np.array([0, np.pi])) * [1, -1] for radii in detail.ring_creases]
        breaks = np.concatenate([self.breaks, *creases], axis=None)
        halves = (-self.radius, -self.blockage), (self.blockage, self.radius)
        ends = [sorted({low, high, *breaks[(low < breaks) & (breaks < high)]}) for low, high in halves]
        x, widths = np.concatenate([quadrature.panels(each, phase / self.radius) for each in ends], axis=1)
        return x, np.zeros_like(x), widths


class Outline(Aperture):
    """A rim that can all be seen from the centre, so that one polar rule fills it."""

    @abstractmethod
    def _around(self, per_radian: float) -> Detail:
        """What a wave that turns at this rate round the enclosing circle needs along this rim."""

    def nodes(self, detail: Detail, refinement: float) -> tuple[Floats, Floats, Floats]:
        along = detail.along_radius * refinement
        limits.check_nodes(quadrature.disc_size(along, self._around(detail.per_radian).per_radian * refinement))
        azimuths, arcs, bands = self._bands(detail, 1, refinement)
        rules = [quadrature.interval(0, 1, along * (outer - inner).max() / self.radius) for inner, outer in bands]
        limits.check_nodes(sum(len(parts) for parts, _ in rules) * len(azimuths))
        rings, widths = _rings(bands, rules)
        # An umbrella's facets have creases that end no panel, so its inner rings need all of their azimuths.
        if detail.outer_per_radian < _LEAST_WORTH_ZONES or detail.ring_creases:
            return rings * np.cos(azimuths), rings * np.sin(azimuths), rings * widths * arcs
        zones, pieces = np.ceil(_ZONES * rings.max(1) / self.radius).clip(1, _ZONES), []
        for zone in np.unique(zones):
            azimuths, arcs, bands = self._bands(detail, zone / _ZONES, refinement)
            rings, widths = _rings(bands, rules)[:, zones == zone]
            pieces.append(
                np.reshape([rings * np.cos(azimuths), rings * np.sin(azimuths), rings * widths * arcs], (3, -1))
            )
        x, y, areas = np.concatenate(pieces, axis=1)
        return x, y, areas

    def _bands(self, detail: Detail, share: float, refinement: float) -> tuple[Floats, Floats, list[Band]]:
        """Azimuths and their arcs, for rings out to that share of the radius; and the bands between the creases."""
        around = self._around(detail.per_radian - (1 - share) * detail.outer_per_radian)
        azimuths, arcs = quadrature.circle(around.per_radian * refinement, detail.creases + around.creases)
        rim = self.rim(azimuths)
        creases = [(self.radius * radii(azimuths)).clip(self.blockage, rim) for radii in detail.ring_creases]
        ends = np.sort(np.vstack([np.full_like(rim, self.blockage), *creases, rim]), axis=0)
        return azimuths, arcs, list(pairwise(ends))


def _rings(bands: list[Band], rules: list[tuple[Floats, Floats]]) -> Floats:
    """Radii and widths, each by ring and azimuth."""
    pieces = [
        (inner + np.outer(parts, outer - inner), np.outer(weights, outer - inner))
        for (inner, outer), (parts, weights) in zip(bands, rules, strict=True)
    ]
    return np.concatenate(pieces, axis=1)


@dataclass(frozen=True, eq=False)
class Ellipse(Outline):
    aspect: float = 1.0
    """The width along y over that along x."""

    @property
    def area(self) -> float:
        return np.pi * self.radius**2 / self._elongation

    @property
    def _elongation(self) -> float:
        return max(self.aspect, 1 / self.aspect)

    def rim(self, azimuths: Floats) -> Floats:
        along_x = self.radius / max(self.aspect, 1)
        return along_x / np.hypot(np.cos(azimuths), np.sin(azimuths) / self.aspect)

    def _around(self, per_radian: float) -> Detail:
        # Seen from the centre, a point on the rim moves at most as fast as the axes' ratio.
        return Detail(per_radian=per_radian * self._elongation + 16 * np.sqrt(self._elongation**2 - 1))


@dataclass(frozen=True, eq=False)
class Polygon(Outline):
    corners: Complexes
    """x + jy from the centre, counterclockwise."""

    @property
    def width(self) -> float:
        return float(abs(self.corners[:, None] - self.corners).max())

    @property
    def area(self) -> float:
        return float((self.corners.conj() * np.roll(self.corners, -1)).imag.sum() / 2)

    @property
    def feet(self) -> Complexes:
        """For the side that starts at each corner, the point of its line that is nearest to the centre."""
        sides = np.roll(self.corners, -1) - self.corners
        return 1j * sides * (self.corners / sides).imag

    def rim(self, azimuths: Floats) -> Floats:
        starts = np.angle(self.corners / self.corners[0]) % (2 * np.pi)
        starts[0] = 0
        feet = self.feet[starts.searchsorted((azimuths - np.angle(self.corners[0])) % (2 * np.pi), "right") - 1]
        return abs(feet) / np.cos(azimuths - np.angle(feet))

    def _around(self, per_radian: float) -> Detail:
        farthest = np.maximum(abs(self.corners), abs(np.roll(self.corners, -1)))
        steepest = float((farthest / abs(self.feet)).max())
        return Detail(per_radian=(per_radian + 10) * steepest, creases=tuple(np.angle(self.corners)))
