"""Physical optics for a main reflector, whose currents are found once and radiated often."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, reduce
from typing import ClassVar

import numpy as np

from lobetrim.arrays import Complexes, Floats
from lobetrim.directions import BORESIGHT, Direction, rays_about
from lobetrim.patterns.coordinates import BASES, ludwig3
from lobetrim.simulator import limits
from lobetrim.simulator.antenna import WAVENUMBER, Antenna
from lobetrim.simulator.feeds.array import FeedArray, Mount
from lobetrim.simulator.feeds.elements import Probe
from lobetrim.simulator.geometry import quadrature
from lobetrim.simulator.geometry.reflectors import Mesh, Parabola
from lobetrim.simulator.geometry.struts import Struts
from lobetrim.simulator.geometry.surfaces import Detail
from lobetrim.simulator.geometry.vectors import dot, length, unit
from lobetrim.simulator.solvers.radiation import Radiation
from lobetrim.simulator.solvers.sums import blocks
from lobetrim.threads import on_one_thread

_BLOCK_ENTRIES = 2**18
_NODES_IN_A_BLOCK = 2**13
_HORIZON_PHASE = 60.0  # for the root singularity that cos^q has there when q is not whole


@dataclass(frozen=True)
class SurfaceCurrents:
    """The main reflector's quadrature nodes, and what each channel induces there.

    Channel n's co-polar field toward the unit vector `ray` is

        antenna.projections(ray[None])[0, 0] @ currents[n] @ exp(2πj points @ ray)

    plus `antenna.direct_feed_field(ray[None])[0][0, n]`, which no error of the main reflector changes. So an
    aperture phase error acts as a factor on the last axis of `currents`. Here `ray` is on the antenna's own axes.
    """

    aperture: Floats
    """x and y from the aperture's centre, in units of its radius; a row a node."""
    areas: Floats
    """Of the nodes as seen from boresight, in square wavelengths; widths, for a cylinder. A strut's are negative."""
    points: Floats
    """x, y and z from the vertex, in wavelengths; a row a node."""
    currents: Complexes
    """By channel, component and node, with the areas included. A cylinder has one component, a dish x, y and z."""


@dataclass(frozen=True, eq=False)
class ReflectorAntenna(Antenna):
    """The far field's phase is referred to the main reflector's vertex."""

    _components: ClassVar[int]
    reflector: Parabola
    feed: FeedArray
    refinement: float = field(default=1.0, kw_only=True)
    """Multiplies the density of every quadrature rule, to check convergence."""
    struts: Struts | None = field(default=None, kw_only=True)
    axis_deg: Direction = field(default=BORESIGHT, kw_only=True)
    """Where the antenna's +z points, among the directions that its fields are asked for."""
    turns_about_centre: bool = field(default=False, kw_only=True)
    """Whether a near source's distance and direction count from the reflector's middle, and not from its vertex."""
    _meshes: dict[float, Mesh] = field(default_factory=dict, init=False, repr=False)
    _parts: dict[float, list[Mesh]] = field(default_factory=dict, init=False, repr=False)
    """Of each mesh: the reflector's nodes, and those of any struts."""
    _currents_by_reach: dict[float, Complexes] = field(default_factory=dict, init=False, repr=False)

    @property
    def elements(self) -> int:
        return len(self.feed)

    @cached_property
    def diameter(self) -> float:
        return self.reflector.aperture.width

    @cached_property
    @on_one_thread
    def overlap(self) -> Complexes:
        return self.feed.overlap(self.mount, line_sources=self.is_cylinder)

    @cached_property
    def mount(self) -> Mount:
        return Mount(self.reflector.focus, self.reflector.centre, facing=-1)

    @property
    def pivot(self) -> Floats:
        """The point from which a near source's distance and direction count."""
        return self.reflector.centre if self.turns_about_centre else np.zeros(3)

    @property
    def effective_focal_length(self) -> float:
        """A feed moved a little along +x turns the beam by about −x over this. Negative for a Gregorian."""
        return self.reflector.focal_length + float(self.reflector.centre[2])

    @property
    @abstractmethod
    def normalisation(self) -> complex:
        """The far fields given, over the scattered wave's pattern on the scale of the element's own."""

    @property
    @abstractmethod
    def feed_power(self) -> float:
        """The integral of |field|² over all directions, if none of the feed's power were lost."""

    @abstractmethod
    def projections(self, rays: Floats) -> Complexes:
        """By ray, polarisation (co, cross) and component: what turns radiated currents into fields."""

    @abstractmethod
    def _currents(self, mesh: Mesh) -> Complexes:
        """By uncoupled element, component and node."""

    @abstractmethod
    def _reactions(self, mesh: Mesh, ray: Floats) -> Complexes:
        """Of each uncoupled element's field with the currents that a co-polar plane wave from `ray` induces."""

    @abstractmethod
    def _direct_feed(self, rays: Floats, weights: Complexes | None) -> Complexes:
        """By polarisation, ray and channel. Weights make the channels one."""

    @abstractmethod
    def _source_wave(self, ray: Floats, distance: float, points: Floats) -> Complexes:
        """(components, n): the field at (n, 3) points of a co-polar source, as a part of its field at the pivot."""

    def _direct_feed_at(self, ray: Floats, distance: float, reach: float) -> Complexes:
        """By channel: the co-polar part of `_direct_feed`, at a distance."""
        return np.zeros(self.elements, complex)

    def _own(self, rays: Floats) -> Floats:
        """On the antenna's own axes."""
        return rays @ rays_about(self.axis_deg, [90, 90, 0], [0, 90, 0]).T if any(self.axis_deg) else rays

    @on_one_thread
    def fields_at(self, rays: Floats, distance: float) -> Complexes:
        """By reciprocity, the reaction of the source's spherical wave with the currents. No path is approximated."""
        rays, aperture = self._own(rays), self.reflector.aperture
        parallax = np.arctan((abs(aperture.offset) + aperture.radius) / distance)
        reach = self._reach(rays, parallax)
        points, currents = self._mesh(reach).points, self._cached_currents(reach)
        reflected = [np.tensordot(currents, self._source_wave(ray, distance, points)) for ray in rays]
        direct = [self._direct_feed_at(ray, distance, reach) for ray in rays]
        return np.add(reflected, direct) * np.exp(1j * WAVENUMBER * rays @ self.pivot)[:, None]

    @on_one_thread
    def far_field(self, rays: Floats) -> tuple[Complexes, Complexes]:
        fields = self._far_field(self._own(rays), None)
        return fields[0], fields[1]

    @on_one_thread
    def pattern(self, rays: Floats, weights: Complexes) -> tuple[Complexes, Complexes]:
        fields = self._far_field(self._own(rays), weights)
        co, cross = fields[..., 0] / np.sqrt(self.radiated_power(weights))
        return co, cross

    @on_one_thread
    def direct_feed_field(self, rays: Floats) -> tuple[Complexes, Complexes]:
        """The direct feed radiation: the part of `far_field` that comes straight from the feed and the subreflector."""
        co, cross = self._direct_feed(self._own(rays), None)
        return co, cross

    @on_one_thread
    def received(self, ray: Floats) -> Complexes:
        """Each channel's signal from a plane wave, found in receive mode (Sec. 5.2). By reciprocity it is `fields`."""
        own = self._own(ray)
        reflected = self.feed.coupled(self._reactions(self._mesh(self._reach(own[None])), own))
        return reflected + self.direct_feed_field(ray[None])[0][0]

    @on_one_thread
    def surface_currents(self, reach_deg: float) -> SurfaceCurrents:
        """On a mesh fine enough for directions out to `reach_deg` from boresight. The arrays are read-only.

        Room for a surface error that the mesh does not know of comes from a wider reach: a ripple with p periods
        across the aperture takes p beamwidths.
        """
        reach = quadrature.reach(np.radians(reach_deg), self.diameter)
        mesh = self._mesh(reach)
        return SurfaceCurrents(mesh.aperture, mesh.areas, mesh.points, self._cached_currents(reach))

    def _reach(self, rays: Floats, beyond: float = 0.0) -> float:
        return quadrature.reach(np.arccos(np.clip(rays[:, 2].min(initial=1), -1, 1)) + beyond, self.diameter)

    def _far_field(self, rays: Floats, weights: Complexes | None) -> Complexes:
        """By polarisation, ray and channel."""
        reach = self._reach(rays)
        if (near := quadrature.crowd(np.arccos(rays[:, 2].clip(-1, 1)), self.diameter)) is not None:
            parts = [self._far_field(rays[some], weights) for some in (~near, near)]
            return np.concatenate(parts, 1)[:, near.argsort(kind="stable").argsort()]
        fields = self._radiate(self._mesh(reach).points, lambda: self._cached_currents(reach), rays, weights)
        fields += self._direct_feed(rays, weights)
        return fields

    def _radiate(
        self, points: Floats, currents: Callable[[], Complexes], rays: Floats, weights: Complexes | None
    ) -> Complexes:
        """By polarisation, ray and channel. The currents are asked for only once the job is known not to be too big."""
        radiation = Radiation(points, rays, (self.elements if weights is None else 1) * self._components)
        return (self.projections(rays) @ radiation(_combined(currents(), weights)).T).transpose(1, 0, 2)

    def _mesh(self, reach: float) -> Mesh:
        if reach not in self._meshes:
            steering = self.reflector.steering_phase(reach)
            surface = sum((term.detail for term in self.reflector.surface), Detail())
            detail = Detail(steering, steering, outer_per_radian=steering) + self._illumination_detail() + surface
            nodes = self._nodes(detail)
            limits.check_currents(
                nodes[0].size * self.elements * self._components,
                f"the currents of {self.elements} elements on {nodes[0].size} nodes",
            )
            parts = self._parts[reach] = [self.reflector.mesh(*nodes)]
            if self.struts:
                parts.append(self.reflector.mesh(*self.struts.nodes(self.reflector.aperture, detail, self.refinement)))
            mesh = self._meshes[reach] = reduce(Mesh.__add__, parts)
            for array in (mesh.aperture, mesh.areas, mesh.points):
                array.flags.writeable = False
        return self._meshes[reach]

    def _cached_currents(self, reach: float) -> Complexes:
        if reach not in self._currents_by_reach:
            self._mesh(reach)
            # Part by part, since a dual dish is far quicker on nodes that lie in rings.
            whole = reduce(lambda a, b: np.concatenate([a, b], -1), map(self._currents, self._parts[reach]))
            currents = self._currents_by_reach[reach] = self._coupled(whole)
            currents.flags.writeable = False
        return self._currents_by_reach[reach]

    def _coupled(self, currents: Complexes) -> Complexes:
        """From the elements' currents, which may be overwritten, to the channels'."""
        currents = currents.astype(limits.precision(currents.size), copy=False)
        for nodes in blocks(currents.shape[-1], _NODES_IN_A_BLOCK) if self.feed.coupling is not None else ():
            currents[..., nodes] = self.feed.coupled(currents[..., nodes])
        return currents

    def _nodes(self, detail: Detail) -> tuple[Floats, Floats, Floats]:
        return self.reflector.aperture.nodes(detail, self.refinement)

    def _illumination_detail(self) -> Detail:
        """What the wave that lights the main reflector adds to the integrand."""
        subtended = self.reflector.aperture.radius / self.reflector.focal_length
        defocus = self.reflector.defocus_phase(self.feed.spread)
        phase = defocus + self.feed.element.detail * subtended
        around = phase + self.feed.element.azimuthal_order
        return Detail(phase, around, outer_per_radian=defocus) + self._horizon_detail()

    def _horizon_detail(self) -> Detail:
        """On a dish deeper than its focus, a feed that sends nothing backward lights up to a sharp line."""
        aperture, focal_length = self.reflector.aperture, self.reflector.focal_length
        radii = 2 * np.sqrt(focal_length * (focal_length + np.unique(self.feed.offsets[:, 2]))) / aperture.radius
        if aperture.offset or self.feed.element.widest_angle != np.pi / 2 or radii.min() > 1:
            return Detail()
        return Detail(_HORIZON_PHASE, ring_creases=(lambda azimuths: np.outer(radii, np.ones_like(azimuths)),))


class Cylinder(ReflectorAntenna):
    """A cylinder (Sec. 5.1), lit by line sources along y. Its fields are normalised as eqs. 5.1-14 and 5.1-15."""

    is_cylinder = True
    _components = 1
    _sign = 1

    @property
    def normalisation(self) -> complex:
        return complex(self._scale * np.exp(-0.25j * np.pi))

    @property
    def feed_power(self) -> float:
        return self.feed.line_power() * self._scale**2

    @property
    def _scale(self) -> float:
        return self._sign / np.sqrt(2 * np.pi * self.diameter)

    def _incident(self, mesh: Mesh, index: int) -> tuple[Complexes, Complexes]:
        """One element's E at the nodes; and the sum of its rays' fields, each times ray · normal."""
        electric = self.feed.line_field(index, self.mount, mesh.points)
        return electric, electric * dot(unit(mesh.points - self.feed.positions(self.mount)[index]), mesh.normals)

    def projections(self, rays: Floats) -> Complexes:
        return np.broadcast_to(np.array([[1], [0j]]), (len(rays), 2, 1))

    def _direct_feed(self, rays: Floats, weights: Complexes | None) -> Complexes:
        """The report's cylinders radiate from the main reflector alone."""
        return np.zeros((2, len(rays), self.elements if weights is None else 1), complex)

    def _source_wave(self, ray: Floats, distance: float, points: Floats) -> Complexes:
        paths = length(points - self.pivot - distance * ray)[None]
        return np.exp(-1j * WAVENUMBER * (paths - distance)) * np.sqrt(distance / paths)

    def _currents(self, mesh: Mesh) -> Complexes:
        return self._scale * np.stack([self._incident(mesh, index)[1] for index in range(self.elements)])[:, None]

    def _reactions(self, mesh: Mesh, ray: Floats) -> Complexes:
        induced = -self._scale * (mesh.normals @ ray) * np.exp(1j * WAVENUMBER * mesh.points @ ray)  # eq. 5.2-30
        return np.array([self._incident(mesh, index)[0] @ induced for index in range(self.elements)])


class Paraboloid(ReflectorAntenna):
    """A dish (Sec. 5.4). Its fields are Ludwig-3 components whose square is the directivity."""

    is_cylinder = False
    normalisation = 1
    feed_power = 4 * np.pi
    _components = 3
    _CURRENT_TO_FIELD = -1j * WAVENUMBER / (4 * np.pi)

    def projections(self, rays: Floats) -> Complexes:
        return BASES[self.feed.polarisation].conj() @ ludwig3(rays)

    def _direct_feed(self, rays: Floats, weights: Complexes | None) -> Complexes:
        fields = np.zeros((2, len(rays), self.elements if weights is None else 1), complex)
        step = max(1, _BLOCK_ENTRIES // self.elements)
        for block in blocks(len(rays), step):
            if self.feed.radiates_toward(self.mount, rays[block]):
                vectors = _combined(self.feed.coupled(self.feed.far(self.mount, rays[block])), weights)
                fields[:, block] = (self.projections(rays[block]) @ vectors.transpose(1, 2, 0)).transpose(1, 0, 2)
        return fields

    def _source_wave(self, ray: Floats, distance: float, points: Floats) -> Complexes:
        wave = Probe(self.projections(ray[None])[0, 0]).near(points - self.pivot - distance * ray)[0]
        return wave.T * distance * np.exp(1j * WAVENUMBER * distance)

    def _direct_feed_at(self, ray: Floats, distance: float, reach: float) -> Complexes:
        source = self.pivot + distance * ray
        if not self.feed.radiates_toward(self.mount, unit(source - self.feed.positions(self.mount))):
            return super()._direct_feed_at(ray, distance, reach)
        fields = [self.feed.fields(index, self.mount, source[None])[0][0] for index in range(self.elements)]
        co_polar = np.array(fields) @ self.projections(ray[None])[0, 0]
        return self.feed.coupled(co_polar) * distance * np.exp(1j * WAVENUMBER * distance)

    def _currents(self, mesh: Mesh) -> Complexes:
        currents = self._feed_currents(mesh)
        currents *= self._CURRENT_TO_FIELD
        return currents

    def _reactions(self, mesh: Mesh, ray: Floats) -> Complexes:
        return self._feed_reactions(mesh, self._plane_wave_currents(mesh, ray))

    def _plane_wave_currents(self, mesh: Mesh, ray: Floats) -> Complexes:
        magnetic = np.cross(self.projections(ray[None])[0, 0], ray)
        return induced_currents(mesh, np.outer(np.exp(1j * WAVENUMBER * mesh.points @ ray), magnetic))

    def _feed_currents(self, mesh: Mesh) -> Complexes:
        """On the reflector that the feed lights: by element, component and node."""
        currents = np.empty((self.elements, 3, len(mesh)), limits.precision(3 * self.elements * len(mesh)))
        for nodes in blocks(len(mesh), _NODES_IN_A_BLOCK):
            for index in range(self.elements):
                magnetic = self.feed.fields(index, self.mount, mesh.points[nodes])[1]
                currents[index, :, nodes] = np.cross(2 * mesh.normals[nodes], magnetic).T
        return currents

    def _feed_reactions(self, mesh: Mesh, currents: Complexes) -> Complexes:
        fields = (self.feed.fields(index, self.mount, mesh.points)[0] for index in range(self.elements))
        return self._CURRENT_TO_FIELD * np.array([np.sum(electric * currents) for electric in fields])


def _combined(by_channel: Complexes, weights: Complexes | None) -> Complexes:
    return by_channel if weights is None else np.tensordot(weights[None].astype(by_channel.dtype), by_channel, 1)


def induced_currents(mesh: Mesh, magnetic: Complexes) -> Complexes:
    """(..., nodes, 3): the physical-optics current J = 2 n × H, times each node's area, from H of that shape."""
    return np.cross(2 * mesh.normals, magnetic)
