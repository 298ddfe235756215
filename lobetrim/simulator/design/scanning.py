"""Steering the beam with the weights of a fixed feed array."""

import math
from typing import Literal

import numpy as np

from lobetrim.arrays import Complexes, Floats, to_db
from lobetrim.directions import from_theta_phi
from lobetrim.simulator.antenna import WAVENUMBER, Antenna
from lobetrim.simulator.solvers.reflector_antenna import ReflectorAntenna

Match = Literal["direct", "indirect"]

_STEPS_PER_BEAMWIDTH = 20
_MOST_STEPS = 4000
_STEERING_RIDGE = 3e-3


def scan_weights(antenna: ReflectorAntenna, ray: Floats, method: Match = "indirect") -> Complexes:
    """(elements,): the conjugate field match w = F(ray)* (eq. 5.2-19), with the largest weight 1.

    The direct form receives a plane wave; the indirect one transmits from each element in turn.
    """
    fields = antenna.received(ray) if method == "direct" else antenna.fields(ray[None])[0]
    return (fields / fields[abs(fields).argmax()]).conj()


def scan_loss_db(antenna: Antenna, rays: Floats) -> Floats:
    """(n,): how much less directive the conjugate match toward each of (n, 3) rays is than channel 1 on boresight."""
    fields = antenna.fields(np.vstack([rays, [0, 0, 1]]))
    powers = np.einsum("dm,mn,dn->d", fields[:-1], antenna.overlap, fields[:-1].conj(), optimize=True).real
    beams = (abs(fields[:-1]) ** 2).sum(1) / np.sqrt(np.maximum(powers, np.finfo(float).tiny))
    return to_db(fields[-1, 0] / np.sqrt(antenna.overlap[0, 0].real)) - to_db(beams)


def useful_scan_deg(antenna: ReflectorAntenna, phi_deg: float, loss_db: float) -> float:
    """The widest angle, in the half-plane at `phi_deg`, where `scan_loss_db` is within `loss_db`.

    Separate auxiliary feeds may leave gaps on the way there.
    """
    widest = field_of_view_deg(antenna)
    theta = np.linspace(0, widest, min(math.ceil(_STEPS_PER_BEAMWIDTH * widest / antenna.resolution_deg), _MOST_STEPS))
    losses = scan_loss_db(antenna, from_theta_phi(theta, phi_deg))
    last = np.flatnonzero(losses <= loss_db).max(initial=0)
    return float(np.interp(loss_db, losses[last : last + 2], theta[last : last + 2]))


def field_of_view_deg(antenna: ReflectorAntenna) -> float:
    """An angle from boresight that holds the main beam of every element."""
    geometric = np.degrees(np.arctan(1.2 * antenna.feed.spread / abs(antenna.effective_focal_length)))
    return min(float(geometric) + 3 * antenna.resolution_deg, 80)


def quiescent_weights(antenna: ReflectorAntenna, beam: Floats, start: Complexes | None = None) -> Complexes:
    """The weights of the uncorrected beam: `start`, by default the main feed alone; or its illumination, tilted.

    The ray `beam` is (1, 3). The weights minimise ∫ |Σ wₙ Jₙ − J_start e^{jk r·(ẑ − beam)}|² dA, with a ridge.
    """
    boresight = np.array([[0.0, 0.0, 1.0]])
    start = antenna.main_feed_alone if start is None else start
    if np.array_equal(beam, boresight):
        return start
    nodes = antenna.surface_currents(float(np.degrees(np.arccos(beam[0, 2]))))
    scalars = antenna.projections(boresight)[0, 0] @ nodes.currents
    wanted = start @ scalars * np.exp(1j * WAVENUMBER * nodes.points @ (boresight - beam)[0])
    powers = scalars.conj() / nodes.areas @ scalars.T
    ridge = _STEERING_RIDGE * powers[0, 0].real * np.eye(len(powers))
    weights = np.linalg.solve(powers + ridge, scalars.conj() / nodes.areas @ wanted)
    return weights / weights[abs(weights).argmax()]
