"""Where a single feed should stand, and how it should tilt, to send the beam in a given direction."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import combinations

import numpy as np
from scipy import optimize

from lobetrim.arrays import Floats, to_db
from lobetrim.directions import from_theta_phi
from lobetrim.errors import InputError
from lobetrim.simulator.geometry.vectors import length
from lobetrim.simulator.solvers.reflector_antenna import ReflectorAntenna

_FARTHEST_FROM_FOCUS = 0.9
"""As a part of the way to the reflector."""
_WIDEST_SCAN_DEG = 45
_STENCIL_STEP = 0.03
_PEAK_STEP_BEAMWIDTHS = 0.1
_BORESIGHT = np.array([0.0, 0, 1])


@dataclass(frozen=True)
class Placement:
    offset: Floats
    """x, y and z from the focus, on the feed's axes."""
    tilts: Floats
    loss_db: float
    """Of directivity, against the same element at the focus with its beam on boresight."""


def place_feed(antenna: ReflectorAntenna, ray: Floats, *, in_focal_plane: bool = False) -> Placement:
    """The place and tilt that put one element's beam on `ray` with the most directivity."""
    search = _Search(antenna, ray, in_focal_plane)
    # Each step solves a whole stencil of trial feeds at once, which costs little more than one on a dual reflector.
    stencil = lru_cache(4)(lambda point: search.derivatives(np.array(point)))
    best = optimize.minimize(
        lambda point: stencil(tuple(point))[0],
        search.first_guess(),
        jac=lambda point: stencil(tuple(point))[1],
        hess=lambda point: stencil(tuple(point))[2],
        method="trust-exact",
        options={"gtol": 0.01, "initial_trust_radius": 0.5, "max_trust_radius": 3, "maxiter": 40},
    )
    offsets, tilts = search.feeds(search.centred(best.x)[None])
    at_focus_db = _levels_db(antenna, _BORESIGHT, np.zeros((1, 3)), np.zeros((1, 2)))
    return Placement(offsets[0], tilts[0], (at_focus_db - _levels_db(antenna, ray, offsets, tilts)).item())


def scan_limit_deg(antenna: ReflectorAntenna, phi_deg: float, loss_db: float) -> tuple[float, bool]:
    """Where one well-placed feed has lost `loss_db`, in the half-plane at `phi_deg`.

    The flag is set if the feed runs out of room first, at the angle given.
    """

    @lru_cache
    def excess(theta_deg: float) -> float:
        loss = place_feed(antenna, from_theta_phi(theta_deg, phi_deg)[0]).loss_db if theta_deg else 0
        return math.sqrt(max(loss, 0)) - math.sqrt(loss_db)  # the loss grows about as the angle's square

    focal_length = abs(antenna.effective_focal_length)
    widest_feed_deg = math.degrees(math.atan(0.8 * _FARTHEST_FROM_FOCUS * antenna.mount.distance / focal_length))
    room_deg = widest_feed_deg * beam_deviation_factor(focal_length / antenna.diameter)
    guess_deg = scan_limit_beamwidths(focal_length / antenna.diameter) * antenna.resolution_deg
    near, far = 0.0, min(guess_deg, 10 * antenna.resolution_deg, room_deg)
    while excess(far) < 0:
        if far >= room_deg:
            return far, True
        near, far = far, min(2 * far, room_deg)
    return float(optimize.brentq(excess, near, far, xtol=0.002 * far)), False


def _levels_db(antenna: ReflectorAntenna, rays: Floats, offsets: Floats, tilts: Floats) -> Floats:
    """By ray and trial feed."""
    trials = replace(antenna.feed, offsets=offsets, tilts=tilts, coupling=None, own_elements=(), turn=0.0)
    return to_db(replace(antenna, feed=trials).fields(rays.reshape(-1, 3)))


class _Search:
    """The parameters are x, y, z and the two tilts away from the reflector's middle, each scaled to matter alike."""

    def __init__(self, antenna: ReflectorAntenna, ray: Floats, in_focal_plane: bool) -> None:
        self._antenna, self._ray = antenna, ray
        self._ratio = abs(antenna.effective_focal_length) / antenna.diameter
        self._farthest = _FARTHEST_FROM_FOCUS * antenna.mount.distance
        depth = min(4 * self._ratio**2, self._farthest / 4)
        self._free = np.array([True, not antenna.is_cylinder, not in_focal_plane, True, not antenna.is_cylinder])
        self._scales = np.array([self._ratio, self._ratio, depth, *2 * [np.arctan(0.5 / self._ratio)]])[self._free]

    def feeds(self, points: Floats) -> tuple[Floats, Floats]:
        values = np.zeros((len(points), 5))
        values[:, self._free] = points * self._scales
        offsets = values[:, :3] / np.maximum(length(values[:, :3]) / self._farthest, 1)[:, None]
        return offsets, self._antenna.mount.tilts_to_target(offsets) + values[:, 3:]

    def first_guess(self) -> Floats:
        """The best of a row of feeds round the place that the closed forms give."""
        antenna, (u, v, w) = self._antenna, self._ray
        focal_length, angle = antenna.effective_focal_length, math.atan2(math.hypot(u, v), w)
        feed_angle = min(angle, math.radians(_WIDEST_SCAN_DEG)) / beam_deviation_factor(self._ratio)
        aside = -focal_length * math.tan(min(feed_angle, 1.2))
        if abs(aside) > self._farthest or angle > math.radians(_WIDEST_SCAN_DEG):
            cause = "needs a feed about as far from the focus as the reflector is"
            raise InputError(f"a beam {math.degrees(angle):.3g}° from boresight {cause}; ask for a smaller angle")
        count = min(math.ceil(abs(aside) / self._ratio), 30)
        row = np.outer(aside * (1 + 0.3 * np.arange(-count, count + 1) / max(count, 1)), np.array([u, v]))
        values = np.zeros((len(row), 5))
        values[:, :2] = row / (math.hypot(u, v) or 1)
        values[:, 2] = antenna.mount.facing * petzval_shift(aside, focal_length)
        points = values[:, self._free] / self._scales
        return points[self._costs(points).argmin()]

    def _costs(self, points: Floats) -> Floats:
        return -_levels_db(self._antenna, self._ray, *self.feeds(points))[0]

    def centred(self, point: Floats) -> Floats:
        """Move sideways to put the beam's peak on the ray. The best gain alone leaves it a little short."""
        antenna, sideways = self._antenna, 2 - self._antenna.is_cylinder
        steps = _PEAK_STEP_BEAMWIDTHS / antenna.diameter * np.eye(2)[:sideways]
        across = self._ray[:2] + np.vstack([np.zeros(2), steps, -steps])
        rays = np.column_stack([across, np.sqrt(1 - (across**2).sum(1))])
        moves = _STENCIL_STEP * np.eye(sideways, len(point))
        levels = _levels_db(antenna, rays, *self.feeds(np.vstack([point, point + moves])))
        slopes = levels[1 : 1 + sideways] - levels[1 + sideways :]  # zero where the peak is on the ray
        amounts = np.linalg.lstsq(slopes[:, 1:] - slopes[:, :1], -slopes[:, 0])[0]
        return point + (amounts @ moves).clip(-0.5, 0.5)

    def derivatives(self, point: Floats) -> tuple[float, Floats, Floats]:
        """The cost, its gradient and its Hessian."""
        count, steps = len(point), _STENCIL_STEP * np.eye(len(point))
        first, second = np.transpose(list(combinations(range(count), 2)))
        costs = self._costs(point + np.vstack([np.zeros(count), steps, -steps, steps[first] + steps[second]]))
        up, down, both = np.split(costs[1:] - costs[0], [count, 2 * count])
        hessian = np.diag(up + down)
        hessian[first, second] = hessian[second, first] = both - up[first] - up[second]
        return float(costs[0]), (up - down) / (2 * _STENCIL_STEP), hessian / _STENCIL_STEP**2


def beam_deviation_factor(focal_ratio: float) -> float:
    """A scanned beam's angle over that of its displaced feed (eq. 3.1-15, with k = 0.36), from F/D."""
    depth = (4 * focal_ratio) ** -2
    return (1 + 0.36 * depth) / (1 + depth)


def petzval_shift(displacement: float, focal_length: float) -> float:
    """How far toward the reflector a displaced feed must move to be in focus again (eq. 3.1-11), in their unit."""
    return displacement**2 / (2 * abs(focal_length))


def scan_limit_beamwidths(focal_ratio: float) -> float:
    """Ruze's estimate of where a displaced feed has lost 1 dB (eq. 3.1-16)."""
    return 0.44 + 22 * focal_ratio**2
