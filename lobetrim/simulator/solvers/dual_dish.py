"""Cassegrain and Gregorian dishes, by physical optics on both reflectors."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from lobetrim.arrays import Complexes, Floats
from lobetrim.simulator import limits
from lobetrim.simulator.geometry import quadrature
from lobetrim.simulator.geometry.reflectors import Mesh
from lobetrim.simulator.geometry.surfaces import Detail
from lobetrim.simulator.solvers import near_field
from lobetrim.simulator.solvers.dual import DualReflector
from lobetrim.simulator.solvers.reflector_antenna import PointFed, induced_currents


@dataclass(frozen=True, eq=False)
class DualDish(DualReflector, PointFed):
    _shadows: dict[float, tuple[Floats, Complexes]] = field(default_factory=dict, init=False, repr=False)

    @cached_property
    def _is_symmetric(self) -> bool:
        """Whether both reflectors, as drawn, are surfaces of revolution about the z axis."""
        (low, high), aperture = self.edges, self.reflector.aperture
        return aperture.is_circle and not (aperture.offset or self.conic.axis_tilt) and abs(low + high) < 1e-12 * high

    def _illumination_detail(self) -> Detail:
        detail = super()._illumination_detail()
        # Round a symmetric subreflector's axis, the field on the main reflector varies no faster than the feed's.
        return replace(detail, per_radian=self._feed_detail.per_radian) if self._is_symmetric else detail

    def _nodes(self, detail: Detail) -> tuple[Floats, Floats, Floats]:
        if not self._is_symmetric:  # so as to refuse before either mesh is made
            both = self._feed_detail + self._coupling_detail, detail
            sources, targets = (quadrature.disc_size(one.along_radius, one.per_radian) for one in both)
            near_field.check_size(sources, targets, self.elements)
        return super()._nodes(detail)

    def _currents(self, mesh: Mesh) -> Complexes:
        detail = self._feed_detail + self._coupling_detail
        if self._is_symmetric and near_field.is_ringed(mesh):
            # Harmonics of both signs must be told apart, which takes twice the azimuths that an integral does.
            sub = self._subreflector_mesh(replace(detail, per_radian=2 * self._feed_detail.per_radian + 8))
            limits.check_memory(6 * self.elements * (len(sub) + len(mesh)), "the currents of the two reflectors")
            magnetic = near_field.between_rings(
                sub, self._feed_currents(sub), mesh, self.reflector.focus, self.refinement
            )
        else:
            sub = self._subreflector_mesh(detail)
            near_field.check_size(len(sub), len(mesh), self.elements)
            magnetic = near_field.between_meshes(sub.points, self._feed_currents(sub), mesh.points)
        return np.ascontiguousarray(self._CURRENT_TO_FIELD * induced_currents(mesh, magnetic).transpose(0, 2, 1))

    def _stray(self, rays: Floats, weights: Complexes | None) -> Complexes:
        """The feed looks toward the beam, and the subreflector's currents cancel all but what spills past it."""
        reach = self._reach(rays)
        if reach not in self._shadows:
            sub = self._subreflector_mesh(self._feed_detail + self._far_detail(reach))
            limits.check_memory(3 * self.elements * len(sub), "the subreflector's currents")
            self._shadows[reach] = sub.points, self.feed.coupled(self._CURRENT_TO_FIELD * self._feed_currents(sub))
        points, currents = self._shadows[reach]
        return super()._stray(rays, weights) + self._radiate(points, lambda: currents, rays, weights)

    def _reactions(self, mesh: Mesh, ray: Floats) -> Complexes:
        sub = self._subreflector_mesh(self._feed_detail + self._coupling_detail)
        near_field.check_size(len(mesh), len(sub), 1)
        magnetic = near_field.between_meshes(mesh.points, self._plane_wave_currents(mesh, ray).T[None], sub.points)
        return self._feed_reactions(sub, induced_currents(sub, magnetic[0]))
