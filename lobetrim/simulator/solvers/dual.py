"""Cassegrain and Gregorian antennas: dishes by physical optics, and cylinders (Sec. 5.3) by that or by rays."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal, cast

import numpy as np
import scipy  # loads each subpackage on first use, which most runs never come to

from lobetrim.arrays import Complexes, Floats, Integers, phasor
from lobetrim.directions import from_theta_phi
from lobetrim.simulator import limits
from lobetrim.simulator.antenna import WAVENUMBER
from lobetrim.simulator.feeds.array import Mount
from lobetrim.simulator.geometry import quadrature
from lobetrim.simulator.geometry.apertures import Ellipse, Strip
from lobetrim.simulator.geometry.conic_chart import ConicChart
from lobetrim.simulator.geometry.reflectors import Conic, Mesh
from lobetrim.simulator.geometry.surfaces import Detail
from lobetrim.simulator.geometry.vectors import dot, length, unit
from lobetrim.simulator.solvers import multilevel, near_field, polar_interpolation
from lobetrim.simulator.solvers.reflector_antenna import Cylinder, Paraboloid, ReflectorAntenna, induced_currents
from lobetrim.simulator.solvers.sums import blocks, phasors_of

_STEP = 1e-6
SubreflectorMethod = Literal["go", "utd", "po"]
Wave = tuple[Integers, Floats, Complexes]
"""The nodes that some rays reach, the rays' directions, and their fields there."""
_BRACKETS = 16
_MOST_STEPS = 40
_TOLERANCE = 1e-8
_FEED_TOLERANCE = 2e-5
_BLOCK_ENTRIES = 2**18


@dataclass(frozen=True, eq=False)
class DualReflector(ReflectorAntenna):
    """What dishes and cylinders share: where the feed stands, and how finely the subreflector is sampled."""

    conic: Conic
    edges: tuple[float, float]
    """The subreflector's two edges in the xz plane, by the conic's names for them, the lower first.

    A dish's subreflector is cut by the circular cone from the main focus that passes through both.
    """

    @cached_property
    def mount(self) -> Mount:
        return Mount(self.conic.feed_focus, self.conic.points(self.reflector.aperture.offset), facing=1)

    @property
    def effective_focal_length(self) -> float:
        return super().effective_focal_length * float(self.conic.magnification(self.reflector.aperture.offset))

    def _illumination_detail(self) -> Detail:
        phase = self.reflector.defocus_phase(self.conic.spread(self.edges)) + self._feed_detail.along_radius
        return Detail(phase, phase)

    def _subreflector_mesh(self, detail: Detail) -> Mesh:
        low, high = self.edges
        x, y, areas = (Strip if self.is_cylinder else Ellipse)((high - low) / 2).nodes(detail, self.refinement)
        return self.conic.mesh(x + (low + high) / 2, y, areas, is_cylinder=self.is_cylinder)

    @cached_property
    def _feed_detail(self) -> Detail:
        """Of the feed's wave on the subreflector, beyond that of a point source at its focus."""
        points, *steps = self._samples
        turns = unit(points - self.feed.positions(self.mount)[:, None]) - unit(points - self.conic.feed_focus)
        distances = length(points - self.conic.feed_focus)
        ripples = [self.feed.element.detail * (length(step) / distances).max() for step in steps]
        along, around = np.add([WAVENUMBER * abs(dot(turns, step)).max() for step in steps], ripples)
        return Detail(float(along), float(around) + self.feed.element.azimuthal_order)

    @cached_property
    def _coupling_detail(self) -> Detail:
        """Of the path from the feed's focus, by way of the subreflector, to any point of the main reflector."""
        rim = self.reflector.aperture.radius * self._spokes(1)
        return self._scattering_detail(unit(self.reflector.points(rim.real, rim.imag)[:, None] - self._samples[0]))

    def _far_detail(self, reach: float) -> Detail:
        """The same, for any direction out to `reach` from boresight."""
        across = self._spokes(6)
        rays = from_theta_phi(np.degrees(reach) * abs(across), np.angle(across, deg=True))
        return self._scattering_detail(rays[:, None])

    def _scattering_detail(self, outgoing: Floats) -> Detail:
        points, *steps = self._samples
        turns = outgoing - unit(points - self.conic.feed_focus)
        along, around = (float(WAVENUMBER * abs(dot(turns, step)).max()) for step in steps)
        return Detail(along, around)

    def _spokes(self, rings: int) -> Complexes:
        """x + jy of points spread over a disc of unit radius, or over its diameter for a cylinder."""
        azimuths_deg = np.linspace(0, 360, 2 if self.is_cylinder else 24, endpoint=False)
        return np.outer(np.arange(1, rings + 1) / rings, phasor(0, azimuths_deg)).ravel()

    @cached_property
    def _samples(self) -> tuple[Floats, Floats, Floats]:
        """Points on the subreflector, and how far they move per radius outward and per radian round it."""
        (low, high), spokes = self.edges, self._spokes(8)
        stepped = np.array([spokes, spokes + _STEP * spokes / abs(spokes), spokes * (1 + 1j * _STEP)])
        names = (low + high) / 2 + (high - low) / 2 * stepped
        points, outward, around = self.conic.points(names.real, names.imag)
        return points, (outward - points) / _STEP, (around - points) / _STEP


@dataclass(frozen=True, eq=False)
class DualDish(DualReflector, Paraboloid):
    _shadows: dict[float, tuple[Floats, Complexes]] = field(default_factory=dict, init=False, repr=False)

    @cached_property
    def _is_symmetric(self) -> bool:
        """Whether both nominal reflectors are surfaces of revolution about the z axis."""
        (low, high), offset = self.edges, self.reflector.aperture.offset
        return self._is_round and not (offset or self.conic.axis_tilt) and abs(low + high) < 1e-12 * high

    @property
    def _is_round(self) -> bool:
        return isinstance(self.reflector.aperture, Ellipse) and self.reflector.aperture.aspect == 1

    def _illumination_detail(self) -> Detail:
        if self._is_symmetric:  # round the axis, the field on the main reflector varies no faster than the feed's
            return replace(super()._illumination_detail(), per_radian=self._feed_detail.per_radian, outer_per_radian=0)
        # The wave from each point of the subreflector, beyond that from the focus.
        smooth, spokes = replace(self.reflector, surface=()), np.r_[self._spokes(4), self._spokes(1) / 20]
        stepped = smooth.aperture.radius * np.array(
            [spokes, spokes + _STEP * spokes / abs(spokes), spokes * (1 + 1j * _STEP)]
        )
        points, *moved = smooth.points(stepped.real, stepped.imag)
        turns = unit(points - self._samples[0][:, None]) - unit(points - smooth.focus)
        outward, sideways = (WAVENUMBER * abs(dot(turns, each - points)) / _STEP for each in moved)
        along, around = float(outward.max()), float((sideways / abs(spokes)).max())
        if not self._is_round:
            along = around = max(along, around)
        ripple = self._feed_detail.along_radius
        return Detail(along + ripple, around + ripple, outer_per_radian=around)

    def _nodes(self, detail: Detail) -> tuple[Floats, Floats, Floats]:
        if not self._is_symmetric:  # so as to refuse before either mesh is made
            for each in (self._feed_detail + self._coupling_detail, detail):
                limits.check_nodes(nodes := quadrature.disc_size(each.along_radius, each.per_radian))
                limits.check_currents(3 * self.elements * nodes, "the currents of the two reflectors")
        return super()._nodes(detail)

    def _currents(self, mesh: Mesh) -> Complexes:
        currents = self._subreflectors_field(mesh)
        for nodes in blocks(len(mesh), _BLOCK_ENTRIES // (8 * self.elements)):
            currents[..., nodes] = near_field.cross(
                currents[..., nodes], -2 * self._CURRENT_TO_FIELD * mesh.normals[nodes]
            )
        return currents

    def _subreflectors_field(self, mesh: Mesh) -> Complexes:
        """H on the main reflector, by element, component and node."""
        if self._is_symmetric and near_field.is_ringed(mesh):
            return near_field.between_rings(*self._ring_currents, mesh, self.reflector.focus, self.refinement)
        sub = self._subreflector_mesh(self._feed_detail + self._coupling_detail)
        currents = self._smooth_feed_currents(sub)
        fields = multilevel.from_subreflector(ConicChart(self.conic, self.edges), sub.points, currents, mesh.points)
        if fields is not None:
            return fields
        near_field.check_size(len(sub), len(mesh), self.elements)
        return near_field.between_meshes(sub.points, currents, mesh.points)

    @cached_property
    def _ring_currents(self) -> tuple[Mesh, Complexes]:
        """Harmonics of both signs must be told apart, which takes twice the azimuths that an integral does."""
        detail = replace(self._feed_detail + self._coupling_detail, per_radian=2 * self._feed_detail.per_radian + 8)
        sub = self._subreflector_mesh(detail)
        limits.check_memory(6 * self.elements * len(sub), "the subreflector's currents")
        return sub, self._feed_currents(sub).astype(np.complex64)

    def _smooth_feed_currents(self, sub: Mesh) -> Complexes:
        """`_feed_currents` on the subreflector, interpolated from a few rings if the feed's wave is smooth enough."""
        limits.check_currents(3 * self.elements * len(sub), "the subreflector's currents")
        centre, detail = sum(self.edges) / 2, self._feed_detail
        rings = polar_interpolation.Rings(sub, centre, detail)
        if 3 * rings.size < len(sub):
            coarse = self._unit_patches(rings.places)
            slow = self._feed_currents(coarse) * phasors_of(length(coarse.points - self.conic.feed_focus))
            currents = rings.interpolated(slow)
            currents *= phasors_of(-length(sub.points - self.conic.feed_focus)) * sub.areas.astype(np.float32)
            exact = self._feed_currents(self._unit_patches(sub.aperture[rings.checked]))
            errors = currents[..., rings.checked] / sub.areas[rings.checked] - exact
            if abs(errors).max() < _FEED_TOLERANCE * abs(exact).max():
                return currents
        return self._feed_currents(sub)

    def _unit_patches(self, names: Floats) -> Mesh:
        return self.conic.mesh(names[:, 0], names[:, 1], np.ones(len(names)))

    def _direct_feed(self, rays: Floats, weights: Complexes | None) -> Complexes:
        """The feed looks toward the beam, and the subreflector's currents cancel all but what spills past it."""
        points, currents = self._subreflector_currents(self._reach(rays))
        return super()._direct_feed(rays, weights) + self._radiate(points, lambda: currents, rays, weights)

    def _direct_feed_at(self, ray: Floats, distance: float, reach: float) -> Complexes:
        points, currents = self._subreflector_currents(reach)
        scattered = np.tensordot(currents, self._source_wave(ray, distance, points))
        return super()._direct_feed_at(ray, distance, reach) + scattered

    def _subreflector_currents(self, reach: float) -> tuple[Floats, Complexes]:
        if reach not in self._shadows:
            sub = self._subreflector_mesh(self._feed_detail + self._far_detail(reach))
            currents = self._coupled(self._smooth_feed_currents(sub))
            currents *= self._CURRENT_TO_FIELD
            self._shadows[reach] = sub.points, currents
        return self._shadows[reach]

    def _reactions(self, mesh: Mesh, ray: Floats) -> Complexes:
        sub = self._subreflector_mesh(self._feed_detail + self._coupling_detail)
        near_field.check_size(len(mesh), len(sub), 1)
        magnetic = near_field.between_meshes(mesh.points, self._plane_wave_currents(mesh, ray).T[None], sub.points)
        return self._feed_reactions(sub, induced_currents(sub, magnetic[0].T))


@dataclass(frozen=True, eq=False)
class DualCylinder(DualReflector, Cylinder):
    method: SubreflectorMethod = "utd"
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
            angle_in = np.arctan2(to_source @ normal, to_source @ inward)
            angles_out = np.arctan2(paths @ normal, paths @ inward) % (2 * np.pi)
            coefficients = edge_coefficient(angle_in, angles_out, flat, flat if self.as_drapca else curved)
            arriving = self.feed.line_field(index, self.mount, edge) * (-1 if self.as_drapca else 1)
            fields = arriving * coefficients * np.exp(-1j * WAVENUMBER * distances) / np.sqrt(distances)
            yield np.arange(len(mesh)), paths / distances[:, None], fields

    def _radiated(self, mesh: Mesh, index: int) -> tuple[Complexes, Complexes]:
        sub = self._subreflector_mesh(self._feed_detail + self._coupling_detail)
        limits.check_time(6e-8 * len(sub) * len(mesh) * self.elements, "physical optics", 'use method = "utd"')
        currents = super()._incident(sub, index)[1] * np.sqrt(1j)
        field, weighted = np.empty((2, len(mesh)), complex)
        rows = max(1, _BLOCK_ENTRIES // len(sub))
        for block in blocks(len(mesh), rows):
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


def edge_coefficient(
    angle_in: float, angles_out: Floats, incident_ranges: Floats, reflected_ranges: Floats
) -> Complexes:
    """D for the edge of a thin, curved screen, with E along it: Kouyoumjian and Pathak, Proc. IEEE 62 (1974), 1448.

    Angles are radians from the lit face. The ranges are the distance parameters L of the two shadow boundaries.
    """
    incident = _transition(angles_out - angle_in, incident_ranges)
    reflected = _transition(angles_out + angle_in, reflected_ranges)
    return -np.exp(-0.25j * np.pi) / np.sqrt(8 * np.pi * WAVENUMBER) * (incident - reflected)


def _transition(angles: Floats, ranges: Floats) -> Complexes:
    """F(2kL cos²(angle/2)) / cos(angle/2), in a form that stays finite on the shadow boundary."""
    cosine = np.cos(angles / 2)
    root = np.sqrt(2j * WAVENUMBER * ranges)  # L is negative behind a caustic, which conjugates F
    return np.sqrt(np.pi) * root * np.sign(cosine) * scipy.special.erfcx(root * abs(cosine))
