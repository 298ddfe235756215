"""Physical optics for prime-focus reflectors: the parabolic cylinder (Sec. 5.1) and the paraboloid (Sec. 5.4)."""

from lobetrim.arrays import Complexes, Floats
from lobetrim.simulator.geometry.reflectors import Mesh
from lobetrim.simulator.geometry.vectors import dot, unit
from lobetrim.simulator.solvers.reflector_antenna import LineFed, PointFed


class Cylinder(LineFed):
    def _incident(self, mesh: Mesh, index: int) -> tuple[Complexes, Complexes]:
        field = self.feed.line_field(index, self.mount, mesh.points)
        return field, field * dot(unit(mesh.points - self.feed.positions(self.mount)[index]), mesh.normals)


class Paraboloid(PointFed):
    def _currents(self, mesh: Mesh) -> Complexes:
        currents = self._feed_currents(mesh)
        currents *= self._CURRENT_TO_FIELD
        return currents

    def _reactions(self, mesh: Mesh, ray: Floats) -> Complexes:
        return self._feed_reactions(mesh, self._plane_wave_currents(mesh, ray))
