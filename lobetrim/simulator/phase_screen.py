"""The nominal antenna behind a thin screen, which stands for the errors of its surface and its illumination.

The screen multiplies the physical-optics currents on the main reflector. Its basis is the principal components
(Karhunen-Loève) over the aperture of a stationary Gaussian field whose spectrum falls as a power of the ripple's
frequency, so it suits any rim and favours no shape of error.
"""

from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import cast

import numpy as np

from lobetrim.arrays import Complexes, Floats
from lobetrim.directions import from_theta_phi
from lobetrim.simulator.antenna import WAVENUMBER
from lobetrim.simulator.feeds.array import Mount
from lobetrim.simulator.geometry import quadrature
from lobetrim.simulator.geometry.vectors import unit
from lobetrim.simulator.solvers.dual import DualReflector
from lobetrim.simulator.solvers.radiation import ChebyshevGrid, Radiation
from lobetrim.simulator.solvers.reflector_antenna import ReflectorAntenna, SurfaceCurrents
from lobetrim.simulator.solvers.sums import blocks, phases_of, phasors
from lobetrim.threads import side_by_side

# Ripples are counted in periods across the aperture. One of p periods throws lobes p beamwidths from the beam.
_KNEE_PERIODS = 1.0
_PERIODS_APART = 0.7
_SPECTRUM_SLOPE = 3.0
"""The variance in each octave of ripples falls as their frequency to this power."""
_LEAST_MODE_SHARE = 0.02
"""Of the weakest ripple's variance. Modes under that lie almost wholly outside the rim."""
_BORESIGHT = np.array([[0.0, 0.0, 1.0]])
_MOST_NEPERS, _MOST_PER_RADIAN = 1.5, 40.0
_LEAST_REFINEMENT = 0.7
_MANY_ELEMENTS, _KERNEL_ENTRIES = 30, 2**18


class ScreenBasis:
    """Coefficients are rms radians of phase advance; their prior is independent normals of the sizes in `sigmas`."""

    def __init__(
        self,
        antenna: ReflectorAntenna,
        reach_deg: float,
        periods: float | None = None,
        rms_deg: float = 30.0,
        nodes: SurfaceCurrents | None = None,
    ) -> None:
        """Fields hold to `reach_deg` from boresight. By default the basis has the ripples that throw lobes that far."""
        self.antenna = antenna
        self.periods = periods or reach_deg / antenna.resolution_deg + 1
        self.nodes = nodes or antenna.surface_currents(reach_deg + antenna.resolution_deg * min(self.periods, 2))
        self._waves, strengths = _ripples(self.periods, antenna.is_cylinder)
        shares = self.nodes.areas / self.nodes.areas.sum()
        ripples = self._ripples_at(self.nodes.aperture)
        self._piston = shares @ ripples
        ripples = (ripples - self._piston) * strengths
        variances, mixes = np.linalg.eigh(ripples.T * shares @ ripples)
        kept = np.flatnonzero(variances > _LEAST_MODE_SHARE * strengths.min() ** 2)[::-1]
        self._mixes = strengths[:, None] * mixes[:, kept] / np.sqrt(variances[kept])
        self.sigmas: Floats = np.radians(rms_deg) * np.sqrt(variances[kept] / variances[kept].sum())
        """Falling, from the smoothest mode to the finest."""
        self.modes = ripples @ (self._mixes / strengths[:, None])
        """A row a node, a column a mode. They are orthonormal over the aperture's area, and have no mean."""

    def __len__(self) -> int:
        return len(self.sigmas)

    def smoothest(self, count: int) -> "ScreenBasis":
        """The same, with only its first modes."""
        fewer = copy(self)
        fewer._mixes, fewer.sigmas, fewer.modes = self._mixes[:, :count], self.sigmas[:count], self.modes[:, :count]
        fewer.periods = self.periods * (len(fewer) / len(self)) ** (1 if self.antenna.is_cylinder else 0.5)
        return fewer

    def modes_at(self, aperture: Floats) -> Floats:
        """At any x and y from the aperture's centre, in units of its radius; a row a point."""
        return (self._ripples_at(aperture) - self._piston) @ self._mixes

    def _ripples_at(self, aperture: Floats) -> Floats:
        phases = np.pi * aperture @ self._waves.T
        return np.hstack([np.cos(phases), np.sin(phases)])


class PhaseScreen:
    """At one frequency, with scalar currents in single precision. Element n's co-polar field toward the ray û is

        F_n(û) = Σ_p kernel(û)[p] currents[n, p] + direct(û)[n]
        currents[n, p] = nominal[n, p] exp(j s[n, p] φ[p] + a[p] + Σ_k e[n, k] shapes[k, p])

    over the nodes p. The phase φ and the amplitude a are sums of the basis's modes, and s is near 1.
    """

    def __init__(
        self,
        antenna: ReflectorAntenna,
        basis: ScreenBasis,
        reach_deg: float,
        unit_field: complex = 1,
        nodes: SurfaceCurrents | None = None,
    ) -> None:
        """Fields hold to `reach_deg` from boresight, and are given as fractions of `unit_field`.

        `nodes` take the place of the antenna's own mesh.
        """
        self.antenna, self._unit = antenna, unit_field
        self.frequency_ratio = antenna.diameter / basis.antenna.diameter
        """Over the frequency at which the basis's coefficients are phases."""
        nodes = nodes or antenna.surface_currents(reach_deg)
        self.aperture, self.points, self.areas = nodes.aperture, nodes.points, nodes.areas
        is_the_basis_mesh = nodes.aperture is basis.nodes.aperture
        self.modes = (basis.modes if is_the_basis_mesh else basis.modes_at(nodes.aperture)).astype(np.float32)
        self._sensitivities = (self.frequency_ratio * _sensitivities(antenna, nodes.points)).astype(np.float32)
        # At each node the elements' currents run so nearly the same way that one vector serves for all.
        scalars = antenna.projections(_BORESIGHT)[0, 0] @ nodes.currents
        strengths = (abs(scalars) ** 2).sum(0)
        vectors = np.einsum("ncp,np->cp", nodes.currents, scalars.conj()) / strengths.clip(1e-12 * strengths.max())
        self._vectors = vectors.astype(np.complex64)
        self.nominal = (scalars / unit_field).astype(np.complex64)
        self.shapes = self._shapes()
        """(shapes, nodes): orthonormal. The first `shifts` are what moving an element does to its phase."""
        self.shifts = 2 if antenna.is_cylinder else 3

    def currents(self, phase: Floats, amplitude: Floats | None = None, elements: Complexes | None = None) -> Complexes:
        """(elements, nodes), from the modes' radians and nepers, and from e (elements, shapes)."""
        phases = self._sensitivities * (self.modes @ phase.astype(np.float32))
        nepers: Floats = np.zeros((), np.float32) if amplitude is None else self.modes @ amplitude.astype(np.float32)
        if elements is not None:
            phases += elements.imag.astype(np.float32) @ self.shapes
            nepers = nepers + elements.real.astype(np.float32) @ self.shapes
        return self.nominal * phasors(phases) * np.exp(nepers.clip(None, 5))

    def kernel(self, rays: Floats, distance: float | None = None) -> Complexes:
        """(rays, nodes): what sums currents into the far field, or into that `distance` wavelengths from the pivot."""
        co_polar = self.antenna.projections(rays)[:, 0].astype(np.complex64) @ self._vectors
        ahead = rays @ self.points.T
        if distance is None:
            return co_polar * phasors(phases_of(ahead))
        pivot = self.antenna.pivot
        lead = (rays @ pivot)[:, None]
        paths = np.sqrt(distance**2 - 2 * distance * (ahead - lead) + ((self.points - pivot) ** 2).sum(1))
        return co_polar * phasors(phases_of(distance + lead - paths)) * (distance / paths).astype(np.float32)

    def direct(self, rays: Floats) -> Complexes:
        """(rays, elements): the feed's and the subreflector's own radiation, which no screen changes."""
        return self.antenna.direct_feed_field(rays)[0] / self._unit

    def fields(self, currents: Complexes, rays: Floats) -> Complexes:
        """(rays, elements) in the far field: as by `kernel`, and quicker for thousands of rays."""
        if len(currents) < _MANY_ELEMENTS or not (grid := ChebyshevGrid(self.points, rays)).is_possible:
            return self._reflected(currents, rays) + self.direct(rays)
        # The kernel takes the three components as one, and the co-polar field is as smooth as they are.
        spans = list(blocks(len(coarse := grid.rays), _KERNEL_ENTRIES // len(self.points)))
        sums = side_by_side(lambda span: currents @ self.kernel(coarse[span]).T, spans, len(coarse) * currents.size)
        return grid.interpolate(np.hstack(sums)).T + self.direct(rays)

    def pattern(self, currents: Complexes, rays: Floats, drives: Complexes) -> Complexes:
        """`fields` times the drives, (elements,) or (elements, sets)."""
        summed = np.atleast_2d(drives.T.astype(np.complex64) @ currents)
        return self._reflected(summed, rays).reshape(len(rays), *drives.shape[1:]) + self.direct(rays) @ drives

    def _reflected(self, currents: Complexes, rays: Floats) -> Complexes:
        radiated = Radiation(self.points, rays, len(currents) * len(self._vectors))(currents[:, None] * self._vectors)
        return cast(Complexes, np.einsum("ncr,rc->rn", radiated, self.antenna.projections(rays)[:, 0]))

    def by_phase(self, currents: Complexes, drives: Complexes, kernel: Complexes) -> Floats:
        """(rows, modes): the Jacobian of Re Σ_n drives[row, n] F_n by the phase's modes, with a kernel for each row."""
        aperture = drives.astype(np.complex64) @ (currents * self._sensitivities) * kernel
        return -aperture.imag @ self.modes

    def overlap(self, amplitude: Floats, elements: Complexes) -> Complexes:
        """As `Antenna.overlap`, for the errors of `currents`.

        Only the reflector's part of each pattern is seen, but the spillover counts too. So the errors that are linear
        in the ray from the feed (place, squint and width) are carried on round the whole sphere.
        """
        changed = self._on_the_sphere(amplitude, elements)
        return self._overlap_less_its_sum + changed.conj() @ changed.T

    def radiated_power(self, amplitude: Floats, elements: Complexes, drives: Complexes) -> Floats:
        """As by `overlap`, for drives (elements,) or (elements, sets)."""
        on_sphere = abs(drives.T.astype(np.complex64) @ self._on_the_sphere(amplitude, elements)) ** 2
        return (drives.conj() * (self._overlap_less_its_sum @ drives)).real.sum(0) + on_sphere.sum(-1, float)

    def _on_the_sphere(self, amplitude: Floats, elements: Complexes) -> Complexes:
        fields, shapes, taper = self._sphere
        logs = (elements[:, : self.shifts] + taper @ amplitude).astype(np.complex64) @ shapes
        return fields * phasors(logs.imag) * np.exp(logs.real.clip(-_MOST_NEPERS, _MOST_NEPERS))

    @cached_property
    def _overlap_less_its_sum(self) -> Complexes:
        return self.antenna.overlap - self._sphere[0].conj() @ self._sphere[0].T

    @cached_property
    def _sphere(self) -> tuple[Complexes, Floats, Floats]:
        """On a coarse rule round the feed: the weighted fields (elements, rays) and the shapes (shifts, rays). And the
        shapes' shares of each mode."""
        antenna, feed, reflector = self.antenna, self.antenna.feed, self.antenna.reflector
        per_radian = min(WAVENUMBER * feed.spread, _MOST_PER_RADIAN)
        theta, widths = quadrature.panels([0, np.pi / 2, np.pi], 2 * per_radian + feed.element.detail)
        phi, arcs = (np.array([0, np.pi]), np.ones(2)) if antenna.is_cylinder else quadrature.circle(1.5 * per_radian)
        weights = np.outer(widths if antenna.is_cylinder else widths * np.sin(theta), arcs).ravel()
        rays = from_theta_phi(np.degrees(theta)[:, None], np.degrees(phi)) * [1, 1, antenna.mount.facing]
        vectors = feed.coupled(feed.far(antenna.mount, rays @ antenna.mount.axes, antenna.is_cylinder))
        fields = np.einsum("nrc,rc->nr", vectors, vectors[0].conj()) * np.sqrt(weights)
        fields /= np.linalg.norm(vectors[0], axis=1).clip(1e-12)
        fields *= np.sqrt(antenna.overlap[0, 0].real) / np.linalg.norm(fields[0])
        # A subreflector widens each ray's angle as the equivalent paraboloid does.
        seen = 2 * np.degrees(np.arctan(_magnification(antenna) * np.tan(theta / 2)))
        seen = (
            from_theta_phi(seen[:, None], np.degrees(phi))
            * [1, 1, -1]
            @ Mount(reflector.focus, reflector.centre, -1).axes
        )
        on_nodes = np.c_[unit(self.points - reflector.focus), np.ones(len(self.points))]
        shapes = np.c_[seen, np.ones(len(seen))] @ np.linalg.lstsq(on_nodes, self.shapes[: self.shifts].T)[0]
        is_lit, taper = abs(fields).any(0), self.shapes[: self.shifts] * self.areas @ self.modes / self.areas.sum()
        return fields[:, is_lit].astype(np.complex64), shapes[is_lit].T.astype(np.float32), taper

    def _shapes(self) -> Floats:
        shifts = unit(self.points - self.antenna.reflector.focus)
        place = self.aperture @ [1, 1j]
        if self.antenna.is_cylinder:
            columns = [shifts[:, 0], shifts[:, 2], place.real**3, place.real**4]
        else:
            columns = [
                *shifts.T,
                *(part for z in (place**2, place**3, place * abs(place) ** 2) for part in (z.real, z.imag)),
            ]
        weights = np.sqrt(self.areas / self.areas.sum())[:, None]
        orthonormal, _ = np.linalg.qr(np.c_[np.ones(len(place)), np.transpose(columns)] * weights)
        return (orthonormal[:, 1:] / weights.clip(1e-12)).T.astype(np.float32)


def meshed_for(antenna: ReflectorAntenna, reach_deg: float, beamwidths: float) -> ReflectorAntenna:
    """The same antenna, whose mesh for `reach_deg` is just fine enough for a ray that many beamwidths out."""
    usual = quadrature.reach(np.radians(reach_deg), antenna.diameter) * antenna.diameter
    # Between two reflectors the waves turn as fast whatever the ray, and their sums have nothing in hand.
    least = 1.0 if isinstance(antenna, DualReflector) else _LEAST_REFINEMENT
    return replace(antenna, refinement=antenna.refinement * max(least, beamwidths / usual))


def _ripples(periods: float, is_cylinder: bool) -> tuple[Floats, Floats]:
    """Wave vectors over half of the plane, and the prior sizes of their cosines and then their sines."""
    count = int(periods / _PERIODS_APART) + 1
    # Half a step off the origin, so that the slowest ripples make a tilt and a defocus.
    steps = (np.arange(-count, count) + 0.5) * _PERIODS_APART
    waves = np.stack(np.meshgrid(steps[count:], [0.0] if is_cylinder else steps), -1).reshape(-1, 2)
    waves = waves[np.hypot(*waves.T) <= max(periods, _PERIODS_APART)]
    dimensions = 1 if is_cylinder else 2
    strengths = (1 + (waves**2).sum(1) / _KNEE_PERIODS**2) ** (-(_SPECTRUM_SLOPE + dimensions) / 4)
    return waves, np.tile(strengths, 2)


def _magnification(antenna: ReflectorAntenna) -> float:
    return float(antenna.effective_focal_length / (antenna.reflector.focal_length + antenna.reflector.centre[2]))


def _sensitivities(antenna: ReflectorAntenna, points: Floats) -> Floats:
    """By element and node: the phase that a bump gives its wave, over that for a wave from the focus."""
    reflector, magnification = antenna.reflector, _magnification(antenna)
    axes = np.diag([1 / magnification, 1 / magnification, 1 / magnification**2]) @ antenna.mount.axes
    sources = reflector.focus + antenna.feed.offsets @ axes
    return (1 + unit(sources[:, None] - points)[..., 2]) / (1 + unit(reflector.focus - points)[:, 2])
