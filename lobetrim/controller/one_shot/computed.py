"""Weights worked out from a known surface. Each function takes the antenna with that surface, and any scale will do."""

from dataclasses import dataclass, replace

import numpy as np

from lobetrim.arrays import Complexes, Floats, from_db
from lobetrim.directions import BORESIGHT, from_azimuth_elevation
from lobetrim.simulator.antenna import WAVENUMBER
from lobetrim.simulator.feeds.elements import Element
from lobetrim.simulator.geometry.vectors import length
from lobetrim.simulator.solvers.reflector_antenna import ReflectorAntenna, SurfaceCurrents

MOST_NORM = 1.5
"""Of the weights, over that of the main feed alone for the same main beam. Larger ones would be superdirective."""

_AHEAD = from_azimuth_elevation(BORESIGHT)
_RIDGES = 10 ** np.arange(-8, 3.1, 0.125)


def direct_cfm(antenna: ReflectorAntenna, taper_db: float) -> Complexes:
    """The conjugate of what each element receives from a plane wave that is weaker toward the rim (Sec. 2.3.2).

    The reaction of that wave's currents with an element's field is the aperture field's integral under the taper.
    """
    nodes = antenna.surface_currents(0)
    received = _aperture_fields(antenna, nodes) @ (nodes.areas * _taper(nodes, taper_db))
    return (received + antenna.stray_field(_AHEAD)[0][0]).conj()


def indirect_cfm(antenna: ReflectorAntenna, taper_db: float) -> Complexes:
    """The conjugate of each element's far field, had its pattern been that much lower at the rim (Sec. 2.3.2)."""
    if taper_db:
        rim_angle = 2 * np.arctan(antenna.diameter / (4 * abs(antenna.effective_focal_length)))
        element = _Narrowed(antenna.feed.element, taper_db / (1 - np.cos(rim_angle)))
        antenna = replace(antenna, feed=replace(antenna.feed, element=element))
    return antenna.fields(_AHEAD)[0].conj()


def least_squares(antenna: ReflectorAntenna, taper_db: float, usable: np.ndarray) -> Complexes:
    """The nearest aperture field to the main feed's own with its phase made flat, and that much more taper.

    These are eqs. 2.3-23 to 2.3-27 with their missing conjugates, and with each point weighted by its area.
    """
    nodes = antenna.surface_currents(0)
    fields = _aperture_fields(antenna, nodes)
    wanted = abs(fields[0]) * _taper(nodes, taper_db)
    weighted = fields.conj() * nodes.areas
    return _solve_within_norm(weighted @ fields.T, weighted @ wanted, antenna.fields(_AHEAD)[0], usable)


def most_directive(antenna: ReflectorAntenna, usable: np.ndarray) -> Complexes:
    """The weights that maximise |h·w|² / wᴴQw (Sec. 3.2.2). They are CFM's if the elements' patterns do not overlap."""
    fields = antenna.fields(_AHEAD)[0]
    return _solve_within_norm(antenna.overlap, fields.conj(), fields, usable)


def _solve_within_norm(matrix: Complexes, right: Complexes, fields: Complexes, usable: np.ndarray) -> Complexes:
    """With the least ridge that keeps to `MOST_NORM`. Close elements leave the plain equations ill-conditioned."""
    values, vectors = np.linalg.eigh(matrix[np.ix_(usable, usable)])
    solutions = np.zeros((len(_RIDGES), len(fields)), complex)
    solutions[:, usable] = (right[usable] @ vectors.conj()) / (values + values.max() * _RIDGES[:, None]) @ vectors.T
    norms = np.linalg.norm(solutions, axis=1) * abs(fields[0]) / abs(solutions @ fields)
    return solutions[np.maximum(norms, MOST_NORM).argmin()]


def _aperture_fields(antenna: ReflectorAntenna, nodes: SurfaceCurrents) -> Complexes:
    """The co-polar field in a plane before the reflector: a row an element, a column a node."""
    currents = antenna.projections(_AHEAD)[0, 0] @ nodes.currents
    return currents * np.exp(1j * WAVENUMBER * nodes.points[:, 2]) / nodes.areas


def _taper(nodes: SurfaceCurrents, taper_db: float) -> Floats:
    """A Gaussian that has fallen by `taper_db` where the aperture's axes meet the rim."""
    reach = abs(nodes.aperture).max(0).clip(1e-9)
    return from_db(-taper_db * ((nodes.aperture / reach) ** 2).sum(1))


@dataclass(frozen=True, eq=False)
class _Narrowed(Element):
    """Another element's field, lowered by `steepness_db` × (1 − cos θ). No real feed need have such a pattern."""

    real: Element
    steepness_db: float

    @property
    def widest_angle(self) -> float:
        return self.real.widest_angle

    @property
    def detail(self) -> float:
        return float(np.hypot(self.real.detail, 2 * np.sqrt(self.steepness_db)))

    @property
    def azimuthal_order(self) -> int:
        return self.real.azimuthal_order

    def _factor(self, cosines: Floats) -> Floats:
        return from_db(self.steepness_db * (cosines - 1))

    def far(self, rays: Floats) -> Complexes:
        return self.real.far(rays) * self._factor(rays[:, 2:])

    def near(self, points: Floats) -> tuple[Complexes, Complexes]:
        factor = self._factor(points[:, 2] / length(points))[:, None]
        electric, magnetic = self.real.near(points)
        return electric * factor, magnetic * factor

    def line_far(self, angles: Floats) -> Complexes:
        return self.real.line_far(angles) * self._factor(np.cos(angles))

    def line_near(self, x: Floats, z: Floats) -> Complexes:
        return self.real.line_near(x, z) * self._factor(z / np.hypot(x, z))
