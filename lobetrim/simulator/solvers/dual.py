"""What dual cylinders and dual dishes share: where the feed stands, and how finely the subreflector is sampled."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lobetrim.arrays import Complexes, Floats, phasor
from lobetrim.directions import from_theta_phi
from lobetrim.simulator.antenna import WAVENUMBER
from lobetrim.simulator.feeds.array import Mount
from lobetrim.simulator.geometry.apertures import Ellipse, Strip
from lobetrim.simulator.geometry.reflectors import Mesh
from lobetrim.simulator.geometry.subreflectors import Conic
from lobetrim.simulator.geometry.surfaces import Detail
from lobetrim.simulator.geometry.vectors import dot, length, unit
from lobetrim.simulator.solvers.reflector_antenna import ReflectorAntenna

_STEP = 1e-6


@dataclass(frozen=True, eq=False)
class DualReflector(ReflectorAntenna):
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
        along, around = (
            WAVENUMBER * abs(dot(turns, step)).max()
            + self.feed.element.detail * (length(step) / length(points - self.conic.feed_focus)).max()
            for step in steps
        )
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
        names = (low + high) / 2 + (high - low) / 2 * np.array(
            [spokes, spokes + _STEP * spokes / abs(spokes), spokes * (1 + 1j * _STEP)]
        )
        points, outward, around = self.conic.points(names.real, names.imag)
        return points, (outward - points) / _STEP, (around - points) / _STEP
