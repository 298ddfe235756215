"""A feed element whose far field is tabulated: along polar cuts, or on a grid."""

from dataclasses import replace

import numpy as np
import scipy  # loads each subpackage on first use, which most runs never come to

from lobetrim.arrays import Complexes, Floats, wrap_deg
from lobetrim.directions import from_theta_phi, label
from lobetrim.errors import InputError
from lobetrim.patterns.coordinates import BASES, POLAR, Polarisation, direction_of, ludwig3
from lobetrim.patterns.sampling import Interpolant, OnLattice, distinct, of_vectors
from lobetrim.patterns.tabulated import TabulatedPattern
from lobetrim.simulator.feeds.elements import Element
from lobetrim.simulator.geometry import quadrature

_FEWEST_ANGLES = 4
_PLANES_DEG = np.arange(0.0, 360, 5)
_MOST_RINGS = 720
_NEGLIGIBLE = 1e-6
_UNRESOLVED_POWER = 1e-9
_HANDS: dict[int, Polarisation] = {0: "x", 1: "rhcp", -1: "lhcp"}
_QUARTER_TURN = np.array([[0, 1], [-1, 0]])  # of a row of x and y components

HalfCuts = dict[float, Complexes]
"""x and y components at common polar angles, by azimuth in degrees."""


class Tabulated(Element):
    """A Fourier series round the axis, a spline away from it, and nothing beyond the last angle.

    A linearly polarised table is turned about its axis, or doubled in quadrature, to give the polarisation wanted.
    Errors do not name the file.
    """

    def __init__(self, pattern: TabulatedPattern, jones: Complexes) -> None:
        self._angles, cuts = _half_cuts(*_polar_samples(pattern))
        hand = _hand(cuts)
        if not hand and _power(cuts, BASES["y"][0]) > _power(cuts, BASES["x"][0]):
            cuts = {(phi - 90) % 360: cut @ _QUARTER_TURN.T for phi, cut in cuts.items()}
        self._orders, modes = _series(_all_round(cuts, hand))
        h_plane = modes @ BASES[_HANDS[hand]][0].conj() @ 1j ** np.outer(self._orders, [-1, 1])
        line = np.r_[h_plane[:0:-1, 0], h_plane[:, 1]]
        self._line = scipy.interpolate.CubicSpline(np.r_[-self._angles[:0:-1], self._angles], line / abs(line).max())
        if not hand:
            modes = jones[0] * modes + jones[1] * (modes @ _QUARTER_TURN) * (-1j) ** self._orders[:, None]
        elif abs(jones @ BASES[_HANDS[hand]][0].conj()) < 0.9:
            remedy = f'write polarisation = "{_HANDS[-hand]}" for one reflector, or "{_HANDS[hand]}" for two'
            raise InputError(f"holds a {_HANDS[hand].upper()} feed, and each reflection reverses the hand: {remedy}")
        self._modes = scipy.interpolate.CubicSpline(self._angles, modes)
        angles, widths = quadrature.interval(0, self._angles[-1], 16.0 * len(self._angles))
        self._scale = np.sqrt(2 / ((abs(self._modes(angles)) ** 2).sum((1, 2)) @ (np.sin(angles) * widths)))
        self._detail = _ripple(self._modes, self._angles)

    @property
    def detail(self) -> float:
        return self._detail

    @property
    def azimuthal_order(self) -> int:
        return int(abs(self._orders).max())

    def far(self, rays: Floats) -> Complexes:
        u, v, w = rays.T
        angles = np.arctan2(np.hypot(u, v), w)
        turns = np.exp(1j * np.outer(np.arctan2(v, u), self._orders)) * (angles <= self._angles[-1])[:, None]
        components = np.einsum("nm,nmp->np", turns, self._modes(angles))
        return self._scale * np.einsum("np,npc->nc", components, ludwig3(rays))

    def line_far(self, angles: Floats) -> Complexes:
        """The H plane."""
        return self._line(angles) * (abs(angles) <= self._angles[-1])


def _half_cuts(theta_deg: Floats, phi_deg: Floats, components: Complexes) -> tuple[Floats, HalfCuts]:
    """Polar angles in radians, from the axis out to where the shortest cut ends, and the cuts at those angles."""
    found: dict[float, list[tuple[Floats, Complexes]]] = {}
    for phi in np.unique(phi_deg):
        chosen = phi_deg == phi
        theta, first = np.unique(theta_deg[chosen], return_index=True)
        cut = components[chosen][first]
        step = np.diff(theta).max(initial=0)
        if len(theta) < _FEWEST_ANGLES or abs(theta).min() > step or abs(theta).max() > 180 + 1e-6:
            span = "start from or pass through 0° and stay within ±180°"
            raise InputError(f"the cut at phi = {phi:g}° needs at least {_FEWEST_ANGLES} values of theta, which {span}")
        if theta[-1] > step:
            found.setdefault(round(phi % 360, 4) % 360, []).append((theta, cut))
        if theta[0] < -step:
            found.setdefault(round((phi + 180) % 360, 4) % 360, []).append((-theta[::-1], cut[::-1]))
    halves = [half for repeats in found.values() for half in repeats]
    last = min(theta[-1] for theta, _ in halves)
    finest = max((theta[(theta > 1e-6) & (theta <= last)] for theta, _ in halves), key=len)
    angles = np.r_[0, finest]
    cuts = {
        phi: np.mean([scipy.interpolate.CubicSpline(*half)(angles) for half in repeats], 0)
        for phi, repeats in found.items()
    }
    if not any(cut.any() for cut in cuts.values()):
        raise InputError("the field is zero everywhere")
    return np.radians(angles), cuts


def _power(cuts: HalfCuts, jones: Complexes) -> float:
    """Of one polarisation, near the peak."""
    fields = np.concatenate(list(cuts.values()))
    return float(abs(fields @ jones.conj()) ** 2 @ (abs(fields) ** 2).sum(1) ** 2)


def _hand(cuts: HalfCuts) -> int:
    """1 for a right-handed feed, −1 for a left-handed one, 0 for a linear one."""
    right, left = (_power(cuts, jones) for jones in BASES["rhcp"])
    return 0 if max(right, left) < 4 * min(right, left) else 1 if right > left else -1


def _all_round(cuts: HalfCuts, hand: int) -> HalfCuts:
    """Fill in the azimuths that the table leaves to symmetry."""
    widest_gap = np.diff([*sorted(cuts), min(cuts) + 360]).max()
    if len(cuts) > 4 and widest_gap <= 90:
        return cuts
    eighths = np.arange(0.0, 360, 45)
    if hand:  # a body of revolution, whose opposite hand turns twice as fast as the azimuth
        co, cross = BASES[_HANDS[hand]]
        main = np.mean([cut @ co.conj() for cut in cuts.values()], 0)
        other = np.mean([cut @ cross.conj() * np.exp(2j * hand * np.radians(phi)) for phi, cut in cuts.items()], 0)
        turns = {phi: np.exp(-2j * hand * np.radians(phi)) for phi in eighths}
        return {phi: np.outer(main, co) + np.outer(other * turn, cross) for phi, turn in turns.items()}
    if len({phi % 180 for phi in cuts}) == 1:
        return dict.fromkeys(eighths, np.mean(list(cuts.values()), 0) * [1, 0])
    for mirror in (360, 180):  # in the xz plane, then in the yz plane
        cuts = {round(mirror - phi, 4) % 360: cut * [1, -1] for phi, cut in cuts.items()} | cuts
    if set(cuts) == {0, 90, 180, 270}:  # the E and H planes of a body of revolution also fix its cross-polar field
        for phi in eighths[1::2]:
            e_plane, h_plane = (cuts[180.0 * (90 < phi < 270)], cuts[90.0 if phi < 180 else 270.0])
            crossed = (e_plane - h_plane)[:, ::-1] * [0, np.sin(np.radians(2 * phi))]
            cuts[phi] = (e_plane + h_plane + crossed) / 2
    return cuts


def _series(cuts: HalfCuts) -> tuple[Floats, Complexes]:
    """The harmonics that matter, and their sizes by polar angle, harmonic and component."""
    azimuths = np.array([*sorted(cuts), min(cuts) + 360])
    values = np.stack([cuts[phi] for phi in (*sorted(cuts), min(cuts))])
    count = len(cuts) if np.ptp(np.diff(azimuths)) < 1e-2 else 4 * len(cuts)
    even = azimuths[0] + np.arange(count) * 360 / count
    orders = np.arange(-(count // 2), count // 2 + 1)
    analysis = np.exp(-1j * np.outer(orders, np.radians(even))) / (count * (1 + (2 * abs(orders) == count)))[:, None]
    resampled = scipy.interpolate.CubicSpline(azimuths, values, bc_type="periodic")(even)
    modes = np.einsum("ma,atp->tmp", analysis, resampled)
    sizes = abs(modes).max((0, 2))
    kept = sizes > _NEGLIGIBLE * sizes.max()
    return orders[kept].astype(float), modes[:, kept]


def _ripple(modes: "scipy.interpolate.CubicSpline", angles: Floats) -> float:
    """The spatial frequency, per radian, below which nearly all the pattern's spectrum lies."""
    span, count = angles[-1], 2 * len(angles)
    # The window hides the table's two ends, which are no ripple of the pattern's.
    spectrum = np.fft.fft(modes(np.linspace(0, span, count)) * np.kaiser(count, 14)[:, None, None], axis=0)
    rates = abs(np.fft.fftfreq(count, span / (count - 1))) * 2 * np.pi
    power = (abs(spectrum) ** 2).sum((1, 2))
    return float(min(rates[power > _UNRESOLVED_POWER * power.max()].max(), np.pi * len(angles) / span)) + 8


def _polar_samples(pattern: TabulatedPattern) -> tuple[Floats, Floats, Complexes]:
    """θ and φ in degrees, each (n,), and (n, 2) Ludwig-3 components. A negative θ lies on the far side of its cut."""
    if pattern.shortcoming:
        raise InputError(f"cannot be a feed, as {pattern.shortcoming}")
    pattern = replace(pattern, fields=pattern.fields / abs(pattern.fields).max())
    rays, sizes = pattern.rays, np.linalg.norm(pattern.fields, axis=1)
    beam = rays[sizes.argmax()]
    if beam[2] < 0.5 and sizes[rays[:, 2] > 0.866].max(initial=0) < 0.3 * sizes.max():
        where = label(direction_of(beam))
        raise InputError(f"its beam is at {where}, and a feed's must be along θ = 0; export it on axes with z along it")
    if pattern.chart is POLAR:
        theta = pattern.theta_deg
        return (np.where(abs(theta) > 180 + 1e-6, wrap_deg(theta), theta), pattern.phi_deg, pattern.x_and_y)
    samples = pattern.directions, pattern.points, pattern.x_and_y
    is_whole = pattern.polarisation and rays[:, 2].min() < -0.8
    if grid := of_vectors(*samples, ludwig3) if is_whole else OnLattice.through(*samples):
        return _on_rings(grid)
    on_axes = np.minimum(*abs(pattern.points).T) < 1e-9
    if not on_axes.all():
        raise InputError("a feed needs polar cuts, cuts through boresight along azimuth and elevation, or a grid")
    # Boresight belongs to each cut.
    theta, phi = pattern.theta_deg, pattern.phi_deg.round(6) % 360
    cuts = [(theta < 1e-9) | (phi == plane) for plane in distinct(phi[theta >= 1e-9])[0]] if theta.any() else [on_axes]
    angles = np.concatenate([np.where(theta[cut] < 1e-9, 0, theta[cut]) for cut in cuts])
    planes = np.concatenate([np.full(cut.sum(), phi[cut][theta[cut].argmax()]) for cut in cuts])
    return angles, planes, np.concatenate([pattern.x_and_y[cut] for cut in cuts])


def _on_rings(grid: Interpolant) -> tuple[Floats, Floats, Complexes]:
    """Out to the widest cone that the grid holds."""
    step_deg = max(float(grid(from_theta_phi(0, 0))[1][0]), 180 / _MOST_RINGS)
    if np.isinf(step_deg):
        raise InputError("a feed's grid must hold θ = 0")
    theta, phi = np.meshgrid(np.arange(0, 180, step_deg), _PLANES_DEG, indexing="ij")
    fields, steps = grid(from_theta_phi(theta, phi))
    held = np.repeat(np.isfinite(steps).reshape(theta.shape).all(1).cumprod() > 0, len(_PLANES_DEG))
    return (theta.ravel()[held], phi.ravel()[held], fields[held])
