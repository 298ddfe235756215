"""The drawn antenna at one frequency, in the form that the fit needs: scalar currents, in single precision."""

from functools import cached_property

import numpy as np

from lobetrim.arrays import Complexes, Floats, to_db
from lobetrim.simulator.antenna import WAVENUMBER
from lobetrim.simulator.geometry.vectors import unit
from lobetrim.simulator.phase_screen import UnknownSurface, sensitivities
from lobetrim.simulator.solvers.radiation import Radiation, phases_of
from lobetrim.simulator.solvers.reflector_antenna import ReflectorAntenna

_BORESIGHT = np.array([[0.0, 0.0, 1.0]])
_ON_THE_REFLECTOR = 0.9
"""About this share of a feed's power. It only scales a correction."""
_STEERING_RIDGE = 3e-3


class Optics:
    """Fields are fractions of the plain beam's on the drawn antenna."""

    def __init__(self, antenna: ReflectorAntenna, surface: UnknownSurface, reach_deg: float, beam: Floats) -> None:
        self.antenna = antenna
        self.pitch = antenna.diameter / surface.antenna.diameter
        """The frequency, over that at which the surface's coefficients are phases."""
        nodes = antenna.surface_currents(reach_deg)
        self.aperture, self._points, self._areas = nodes.aperture, nodes.points, nodes.areas
        self.modes = surface.modes_at(nodes.aperture).astype(np.float32)
        self._sensitivities = (self.pitch * sensitivities(antenna, nodes.points)).astype(np.float32)
        # At each node the elements' currents run so nearly the same way that one vector serves for all.
        scalars = antenna.projections(_BORESIGHT)[0, 0] @ nodes.currents
        strengths = (abs(scalars) ** 2).sum(0)
        vectors = np.einsum("ncp,np->cp", nodes.currents, scalars.conj()) / strengths.clip(1e-12 * strengths.max())
        self._vectors = vectors.astype(np.complex64)
        self.plain = plain_beam(antenna, beam)
        self._unit = complex(antenna.fields(beam)[0] @ self.plain)
        on_boresight = antenna.pattern(_BORESIGHT, antenna.main_feed_alone)[0][0]
        self.scan_loss_db = float(to_db(on_boresight / antenna.pattern(beam, self.plain)[0][0]))
        self.drawn = (scalars / self._unit).astype(np.complex64)
        """By element and node."""
        self.shapes = self._shapes()

    def currents(self, surface: Floats, illumination: Floats, elements: Complexes) -> Complexes:
        """`elements` has a row for each, with the logarithm of its pattern's error in `shapes`."""
        phases = self._sensitivities * (self.modes @ surface.astype(np.float32))
        phases += elements.imag.astype(np.float32) @ self.shapes
        nepers = self.modes @ illumination.astype(np.float32) + elements.real.astype(np.float32) @ self.shapes
        return self.drawn * _phasors(phases) * np.exp(nepers.clip(None, 5))

    def kernel(self, rays: Floats) -> Complexes:
        """What sums currents into fields; a row a ray."""
        co_polar = self.antenna.projections(rays)[:, 0].astype(np.complex64)
        return co_polar @ self._vectors * _phasors(phases_of(rays @ self._points.T))

    def tilts(self, misses: Floats) -> Complexes:
        """Factors on a kernel's rows for missing each aim by so many beamwidths."""
        return _phasors((np.pi * self.pitch * misses @ self.aperture.T).astype(np.float32))

    def stray(self, rays: Floats) -> Complexes:
        return self.antenna.stray_field(rays)[0] / self._unit

    def radiate(self, currents: Complexes, rays: Floats) -> Complexes:
        """As `kernel(rays) @ currents.T`, and quicker for thousands of rays."""
        radiated = Radiation(self._points, rays, len(currents) * len(self._vectors))(currents[:, None] * self._vectors)
        return np.einsum("ncr,rc->rn", radiated, self.antenna.projections(rays)[:, 0])

    def overlap(self, currents: Complexes) -> Complexes:
        """The drawn feed's, mended by how these currents' powers differ from the drawn ones."""
        drawn = self._drawn_powers
        scale = _ON_THE_REFLECTOR * self.antenna.overlap[0, 0].real / drawn[0, 0].real
        return self.antenna.overlap + scale * (self._powers(currents) - drawn)

    @cached_property
    def _drawn_powers(self) -> Complexes:
        return self._powers(self.drawn)

    def _powers(self, currents: Complexes) -> Complexes:
        return (currents.conj() / self._areas.astype(np.float32) @ currents.T).astype(complex)

    def _shapes(self) -> Floats:
        """What a small shift of an element along each axis does to its phase at the nodes, with an rms of 1."""
        rays = unit(self._points - self.antenna.reflector.focus)[:, [0, 2] if self.antenna.is_cylinder else [0, 1, 2]]
        weights = np.sqrt(self._areas / self._areas.sum())[:, None]
        orthonormal, _ = np.linalg.qr(np.c_[np.ones(len(rays)), rays] * weights)
        return (orthonormal[:, 1:] / weights.clip(1e-12)).T.astype(np.float32)


def plain_beam(antenna: ReflectorAntenna, beam: Floats) -> Complexes:
    """The weights of the uncorrected beam: the main feed alone, or its illumination tilted toward the ray `beam`."""
    if np.array_equal(beam, _BORESIGHT):
        return antenna.main_feed_alone
    nodes = antenna.surface_currents(float(np.degrees(np.arccos(beam[0, 2]))))
    scalars = antenna.projections(_BORESIGHT)[0, 0] @ nodes.currents
    wanted = scalars[0] * np.exp(1j * WAVENUMBER * nodes.points @ (_BORESIGHT - beam)[0])
    powers = scalars.conj() / nodes.areas @ scalars.T
    ridge = _STEERING_RIDGE * powers[0, 0].real * np.eye(len(powers))
    weights = np.linalg.solve(powers + ridge, scalars.conj() / nodes.areas @ wanted)
    return weights / weights[abs(weights).argmax()]


def _phasors(phases: Floats) -> Complexes:
    """Many times quicker than a complex exponential."""
    result = np.empty(phases.shape, np.complex64)
    result.real, result.imag = np.cos(phases), np.sin(phases)
    return result
