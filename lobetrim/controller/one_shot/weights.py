"""Each method's ideal weights, at any scale. A function that takes an antenna takes the one with the known surface."""

from dataclasses import dataclass, replace

import numpy as np

from lobetrim.arrays import Complexes, Floats, Integers, from_db
from lobetrim.directions import BORESIGHT, from_azimuth_elevation
from lobetrim.errors import InputError
from lobetrim.simulator.antenna import WAVENUMBER
from lobetrim.simulator.feeds.elements import Element
from lobetrim.simulator.geometry.vectors import length
from lobetrim.simulator.solvers.reflector_antenna import ReflectorAntenna, SurfaceCurrents

MOST_NORM = 1.5
"""Of the weights, over that of the starting beam for the same main beam. Larger ones would be superdirective."""

_AHEAD = from_azimuth_elevation(BORESIGHT)
_RIDGES = 10 ** np.arange(-8, 3.1, 0.125)


def direct_cfm(antenna: ReflectorAntenna, taper_db: float) -> Complexes:
    """The conjugate of what each element receives from a plane wave that is weaker toward the rim (Sec. 2.3.2).

    The reaction of that wave's currents with an element's field is the aperture field's integral under the taper.
    """
    nodes = antenna.surface_currents(0)
    received = _aperture_fields(antenna, nodes) @ (nodes.areas * _taper(nodes, taper_db))
    return (received + antenna.direct_feed_field(_AHEAD)[0][0]).conj()


def indirect_cfm(antenna: ReflectorAntenna, taper_db: float) -> Complexes:
    """The conjugate of each element's far field, had its pattern been that much lower at the rim (Sec. 2.3.2)."""
    if taper_db:
        rim_angle = 2 * np.arctan(antenna.diameter / (4 * abs(antenna.effective_focal_length)))
        element = _Narrowed(antenna.feed.element, taper_db / (1 - np.cos(rim_angle)))
        antenna = replace(antenna, feed=replace(antenna.feed, element=element))
    return antenna.fields(_AHEAD)[0].conj()


def least_squares(
    antenna: ReflectorAntenna, taper_db: float, usable: np.ndarray, start: Complexes | None = None
) -> Complexes:
    """The nearest aperture field to that of `start`, or the main feed, with flat phase and that much more taper.

    These are eqs. 2.3-23 to 2.3-27 with their missing conjugates, and with each point weighted by its area.
    """
    nodes = antenna.surface_currents(0)
    fields = _aperture_fields(antenna, nodes)
    wanted = abs(fields[0] if start is None else start @ fields) * _taper(nodes, taper_db)
    weighted = fields.conj() * nodes.areas
    return _solve_within_norm(weighted @ fields.T, weighted @ wanted, antenna.fields(_AHEAD)[0], usable, start)


def most_directive(antenna: ReflectorAntenna, usable: np.ndarray, start: Complexes | None = None) -> Complexes:
    """The weights that maximise |h·w|² / wᴴQw (Sec. 3.2.2). They are CFM's if the elements' patterns do not overlap."""
    fields = antenna.fields(_AHEAD)[0]
    return _solve_within_norm(antenna.overlap, fields.conj(), fields, usable, start)


def _solve_within_norm(
    matrix: Complexes, right: Complexes, fields: Complexes, usable: np.ndarray, start: Complexes | None
) -> Complexes:
    """With the least ridge that keeps to `MOST_NORM`. Close elements leave the plain equations ill-conditioned."""
    values, vectors = np.linalg.eigh(matrix[np.ix_(usable, usable)])
    solutions = np.zeros((len(_RIDGES), len(fields)), complex)
    solutions[:, usable] = (right[usable] @ vectors.conj()) / (values + values.max() * _RIDGES[:, None]) @ vectors.T
    at_start = fields[0] if start is None else fields @ start / np.linalg.norm(start)
    norms = np.linalg.norm(solutions, axis=1) * abs(at_start) / abs(solutions @ fields)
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


# In units of the spacing: enough for positions that were rounded when they were typed.
_OFF_THE_GRID = 0.05
_MOST_PORTS_AN_ELEMENT = 16
_LIT_DB = -15.0


class ButlerMatrix:
    """The double Fourier transform of Rudge and Davies (Sec. 2.3.1): w = F exp(−j arg(F h)), for the focal field h.

    F turns the focal field back into the aperture's, a port for each patch of the reflector. A phase shifter on each
    port takes out that patch's error, and a second matrix adds the ports. The network is linear, so each channel's
    own devices can stand in for it. On a plane grid, inputs that have no element are terminated.
    """

    def __init__(self, offsets: Floats, nominal: Complexes) -> None:
        """`nominal` is each element's field on boresight with a smooth reflector."""
        steps = _grid_steps(offsets[:, :2])
        self._shape, self._inputs = tuple(np.ptp(steps, axis=0) + 1), tuple(steps.T)
        if np.prod(self._shape) > _MOST_PORTS_AN_ELEMENT * len(steps):
            raise _no_grid()
        strengths = abs(self._ports(nominal))
        self._lit = strengths > from_db(_LIT_DB) * strengths.max()

    def weights(self, fields: Complexes) -> Complexes:
        """A port that looks past the rim has no phase worth reading, so it keeps that of the sum."""
        ports = self._ports(fields)
        phases = np.angle(np.where(self._lit, ports, ports.sum()))
        return np.fft.fftn(np.exp(-1j * phases))[self._inputs]

    def _ports(self, fields: Complexes) -> Complexes:
        inputs = np.zeros(self._shape, complex)
        inputs[self._inputs] = fields
        return np.fft.fftn(inputs)


def _grid_steps(places: Floats) -> Integers:
    """Each element's whole steps from the main feed, along the grid's one or two axes."""
    spans = (places[:, None] - places).reshape(-1, 2)
    lengths = np.hypot(*spans.T)
    order = np.argsort(lengths.round(6), kind="stable")[len(places) :]
    spans, lengths = spans[order], lengths[order]
    if not lengths[0]:
        raise _no_grid()
    across = abs(spans @ [-spans[0, 1], spans[0, 0]]) / lengths[0] ** 2
    axes = np.array([spans[0], *spans[across > 0.5][:1]])
    steps = np.linalg.lstsq(axes.T, (places - places[0]).T)[0].T.round()
    axes = np.linalg.lstsq(steps, places - places[0])[0]
    if np.hypot(*(steps @ axes - places + places[0]).T).max() > _OFF_THE_GRID * lengths[0]:
        raise _no_grid()
    return steps.astype(int)


def _no_grid() -> InputError:
    return InputError(
        "feed.positions: a Butler matrix needs elements on a regular, well-filled grid; "
        'strategy = "measured-cfm" takes any layout'
    )
