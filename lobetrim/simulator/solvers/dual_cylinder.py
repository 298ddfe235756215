"""Cassegrain and Gregorian cylinders (Sec. 5.3): rays or currents on the subreflector, currents on the main one."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, cast

import numpy as np

from lobetrim.arrays import Complexes, Floats, Integers
from lobetrim.simulator import limits
from lobetrim.simulator.antenna import WAVENUMBER
from lobetrim.simulator.geometry.apertures import Strip
from lobetrim.simulator.geometry.reflectors import Mesh
from lobetrim.simulator.geometry.surfaces import Detail
from lobetrim.simulator.geometry.vectors import dot, length, unit
from lobetrim.simulator.solvers.diffraction import edge_coefficient
from lobetrim.simulator.solvers.dual import DualReflector
from lobetrim.simulator.solvers.reflector_antenna import LineFed

Method = Literal["go", "utd", "po"]

Wave = tuple[Integers, Floats, Complexes]
"""The nodes that some rays reach, the rays' directions, and their fields there."""

_BRACKETS = 16
_MOST_STEPS = 40
_TOLERANCE = 1e-8
_BLOCK_ENTRIES = 2**18


@dataclass(frozen=True, eq=False)
class DualCylinder(DualReflector, LineFed):
    method: Method = "utd"
    as_drapca: bool = False
    """Diffract as the report's program did, with the sign of eq. 5.3-11, which is wrong."""

    _sign = -1  # eq. 5.3-10

    def _incident(self, mesh: Mesh, index: int) -> tuple[Complexes, Complexes]:
        if self.method == "po":
            return self._radiated(mesh, index)
        field, weighted = np.zeros((2, len(mesh)), complex)
        waves = [self._reflected(mesh, index), *(self._diffracted(mesh, index) if self.method == "utd" else ())]
        for nodes, rays, values in waves:
            np.add.at(field, nodes, values)
            np.add.at(weighted, nodes, values * dot(rays, mesh.normals[nodes]))
        return field, weighted

    def _nodes(self, detail: Detail) -> tuple[Floats, Floats, Floats]:
        strip = cast(Strip, self.reflector.aperture)
        return replace(strip, breaks=() if self.method == "po" else self._shadow_edges).nodes(detail, self.refinement)

    def _path_slope(self, source: Floats, names: Floats, targets: Floats) -> Floats:
        """How the path from source to target changes along the subreflector: zero where a ray is reflected."""
        points, normals = self.conic.points(names), self.conic.normals(names)
        turn = unit(points - source) - unit(targets - points)
        return turn[..., 0] * normals[..., 2] - turn[..., 2] * normals[..., 0]

    @cached_property
    def _shadow_edges(self) -> list[float]:
        """Where on the main reflector each element's reflected rays end."""
        sources, names = np.repeat(self.feed.positions(self.mount), 2, axis=0), np.tile(self.edges, self.elements)

        def slope(cases: Integers, x: Floats) -> Floats:
            return self._path_slope(sources[cases], names[cases], self.reflector.points(x, np.zeros_like(x)))

        radius = self.reflector.aperture.radius
        return _roots(slope, len(names), -radius, radius)[1].tolist()

    def _reflected(self, mesh: Mesh, index: int) -> Wave:
        source = self.feed.positions(self.mount)[index]
        nodes, names = _roots(lambda nodes, x: self._path_slope(source, x, mesh.points[nodes]), len(mesh), *self.edges)
        points = self.conic.points(names)
        paths = mesh.points[nodes] - points
        distances = length(paths)
        # Past a caustic the square is negative, and its root gives the quarter turn of phase.
        spreading = np.sqrt(1 / (1 + distances * self._reflected_curvatures(source, names)) + 0j)
        fields = -self.feed.line_field(index, self.mount, points) * spreading * np.exp(-1j * WAVENUMBER * distances)
        return nodes, paths / distances[:, None], fields

    def _reflected_curvatures(self, source: Floats, names: Floats) -> Floats:
        """Of the wavefront that leaves the subreflector (eq. 5.3-16)."""
        to_source = source - self.conic.points(names)
        incidence = dot(unit(to_source), self.conic.normals(names))
        return 1 / length(to_source) + 2 * self.conic.curvatures(names) / incidence

    def _diffracted(self, mesh: Mesh, index: int) -> Iterator[Wave]:
        source = self.feed.positions(self.mount)[index]
        for name, other in (self.edges, self.edges[::-1]):
            edge, normal = self.conic.points(name), self.conic.normals(name)
            inward = np.array([normal[2], 0, -normal[0]])
            inward *= np.sign(inward @ (self.conic.points(name + 1e-3 * (other - name)) - edge))
            paths, to_source = mesh.points - edge, source - edge
            distances = length(paths)
            flat = distances / (1 + distances / length(to_source))
            curved = distances / (1 + distances * self._reflected_curvatures(source, np.array(name)))
            coefficients = edge_coefficient(
                np.arctan2(to_source @ normal, to_source @ inward),
                np.arctan2(paths @ normal, paths @ inward) % (2 * np.pi),
                flat,
                flat if self.as_drapca else curved,
            )
            arriving = self.feed.line_field(index, self.mount, edge) * (-1 if self.as_drapca else 1)
            fields = arriving * coefficients * np.exp(-1j * WAVENUMBER * distances) / np.sqrt(distances)
            yield np.arange(len(mesh)), paths / distances[:, None], fields

    def _radiated(self, mesh: Mesh, index: int) -> tuple[Complexes, Complexes]:
        sub = self._subreflector_mesh(self._feed_detail + self._coupling_detail)
        limits.check_time(6e-8 * len(sub) * len(mesh) * self.elements, "physical optics", 'use method = "utd"')
        rays = unit(sub.points - self.feed.positions(self.mount)[index])
        currents = self.feed.line_field(index, self.mount, sub.points) * dot(rays, sub.normals) * np.sqrt(1j)
        field, weighted = np.empty((2, len(mesh)), complex)
        rows = max(1, _BLOCK_ENTRIES // len(sub))
        for block in (slice(start, start + rows) for start in range(0, len(mesh), rows)):
            paths = mesh.points[block, None] - sub.points
            distances = length(paths)
            waves = np.exp(-1j * WAVENUMBER * distances) / np.sqrt(distances)
            field[block] = waves @ currents
            weighted[block] = (waves * dot(paths, mesh.normals[block, None]) / distances) @ currents
        return field, weighted


def _roots(
    function: Callable[[Integers, Floats], Floats], cases: int, start: float, stop: float
) -> tuple[Integers, Floats]:
    """All the roots of `function(case, x)` for each case, as the cases that they belong to and their x."""
    samples = np.linspace(start, stop, _BRACKETS + 1)
    values = function(np.arange(cases)[:, None], samples[None])
    found, brackets = np.nonzero((values[:, :-1] > 0) != (values[:, 1:] > 0))
    kept, at_kept = samples[brackets], values[found, brackets]
    latest, at_latest = samples[brackets + 1], values[found, brackets + 1]
    for _ in range(_MOST_STEPS):  # the Illinois form of false position
        x = latest - at_latest * (latest - kept) / np.where(at_latest == at_kept, 1, at_latest - at_kept)
        if abs(x - latest).max(initial=0) < _TOLERANCE * (stop - start):
            break
        at_x = function(found, x)
        crossed = (at_x > 0) != (at_latest > 0)
        kept, at_kept = np.where(crossed, latest, kept), np.where(crossed, at_latest, at_kept / 2)
        latest, at_latest = x, at_x
    return found, x
