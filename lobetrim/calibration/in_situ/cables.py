"""Tells each channel's own gain, its "cable", from the antenna's response.

What is received of a channel is its gain times its element's field, and the field depends on a surface that is unknown.
But neighbours are received at each other's beams, and one surface must explain them all, so gains and surface are
fitted together. What the data cannot separate shows as uncertainty.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lobetrim.arrays import Complexes, Floats, Integers
from lobetrim.directions import Direction, from_azimuth_elevation, off_boresight_deg
from lobetrim.estimation.gauss_newton import Linearisation, gauss_newton
from lobetrim.estimation.outliers import robust_weights
from lobetrim.priors import CABLE_GAIN_SIGMA, DWELL_LEVEL_SIGMA
from lobetrim.simulator.phase_screen import PhaseScreen, ScreenBasis
from lobetrim.simulator.solvers.reflector_antenna import ReflectorAntenna

_LEAST_MODEL_ERROR = 0.004
"""Of a dwell's strongest field: what the model leaves out."""
_MOST_PERIODS = 6.0
_SIDE_LOBE = 0.08


class ElementResponse(NamedTuple):
    """A channel's field in its first phase state and full on. Those of one dwell share an unknown phase."""

    dwell: int
    element: int
    field: complex
    sigma: float


@dataclass(frozen=True)
class Cables:
    gains: Complexes
    """Relative to the first channel that was received; zero for one that was not."""
    sigma_nepers: Floats
    sigma_radians: Floats
    """Both from the mean over the array."""


def separate(
    antenna: ReflectorAntenna, directions: Sequence[Direction], responses: Sequence[ElementResponse]
) -> Cables:
    """Fits response = exp(cable + level) × the element's field under a phase screen, with robust weights.

    Each channel has a complex `cable`, in nepers and radians. Each of the dwells, which are at `directions`, has a
    complex `level` that is tied to no other's, since a move turns the phase and brings a new pointing error.
    """
    dwells, indices, fields, sigmas = (np.array(column) for column in zip(*responses, strict=True))
    reach_deg = float(off_boresight_deg(directions).max()) + antenna.resolution_deg
    surface = ScreenBasis(antenna, reach_deg, periods=min(reach_deg / antenna.resolution_deg + 2, _MOST_PERIODS))
    rays, count = from_azimuth_elevation(directions), antenna.elements
    screen = PhaseScreen(antenna, surface, reach_deg + 2 * antenna.resolution_deg)
    kernel, drives = screen.kernel(rays)[dwells], np.eye(count, dtype=complex)[indices]
    nominal = screen.fields(screen.nominal, rays)[dwells, indices]
    scale = np.median(abs(fields)) / np.median(abs(nominal))
    fields, sigmas = fields / scale, sigmas / scale
    # A side lobe owes as much to fine errors of the surface, which the model lacks, as to the drawing.
    is_side_lobe = abs(nominal) < _SIDE_LOBE * abs(nominal).max()
    sigmas = np.hypot(sigmas, is_side_lobe * abs(fields) / 2)
    logs = _first_guess(dwells, indices, fields, nominal, count, len(rays))
    owners = np.c_[np.eye(count)[indices], np.eye(len(rays))[dwells]]
    strongest = np.array([abs(fields[dwells == dwell]).max() for dwell in dwells])
    prior_sigmas = np.r_[[CABLE_GAIN_SIGMA] * count, [DWELL_LEVEL_SIGMA] * len(rays), [100] * len(logs), surface.sigmas]
    start, prior_means = np.r_[logs.real, logs.imag, np.zeros(len(surface))], np.zeros(len(prior_sigmas))
    prior_means[:count], prior_means[len(logs) : 2 * len(logs)] = np.median(logs.real[np.unique(indices)]), logs.imag
    model_error = 0.1  # wide at first, so that the fit is led by the strong responses

    def linearise(values: Floats) -> Linearisation:
        nepers, radians, shape = np.split(values, [len(logs), 2 * len(logs)])
        factors, noise = np.exp(owners @ (nepers + 1j * radians)), np.hypot(sigmas, model_error * strongest)
        model = factors * screen.fields(currents := screen.currents(shape), rays)[dwells, indices]
        by_shape = factors[:, None] * sum(turn * screen.by_phase(currents, drives / turn, kernel) for turn in (1, 1j))
        jacobian = np.c_[model[:, None] * owners, 1j * model[:, None] * owners, by_shape]
        return (fields - model) / noise, jacobian / noise[:, None]

    for fit in gauss_newton(
        linearise, start, prior_sigmas, prior_means, iterations=16, weigh=robust_weights, longest_step=0.7
    ):
        freedom = 2 * len(fields) - np.sum(1 - fit.covariance.diagonal() / prior_sigmas**2)
        unexplained = model_error * np.linalg.norm(fit.residuals) / np.sqrt(max(freedom, 1))
        earlier, model_error = model_error, max(unexplained, model_error / 3, _LEAST_MODEL_ERROR)
        if abs(fit.step).max() < 2e-3 and model_error > 0.9 * earlier:
            break
    logs, covariance = fit.values[:count] + 1j * fit.values[len(logs) :][:count], fit.covariance
    received = np.unique(indices)
    gains = np.where(np.isin(np.arange(count), received), np.exp(logs - logs[received[0]]), 0)
    from_mean = np.eye(count) - np.isin(np.arange(count), received) / len(received)
    blocks = (covariance[first : first + count, first : first + count] for first in (0, owners.shape[1]))
    nepers, radians = (np.sqrt(abs(from_mean @ block @ from_mean.T).diagonal()) for block in blocks)
    return Cables(gains, nepers, np.minimum(radians, np.pi))


def _first_guess(
    dwells: Integers, indices: Integers, fields: Complexes, nominal: Complexes, count: int, places: int
) -> Complexes:
    """Logarithms of the channels' and then the dwells' factors, on the nominal antenna."""
    links = np.zeros((places, count), complex)
    links[dwells, indices] = fields * nominal.conj()
    # Phases that agree best with every link are the leading singular vectors, once no row or column dominates.
    balance = np.sqrt(np.outer(abs(links).sum(1), abs(links).sum(0))) + 1e-30
    by_dwell, _, by_channel = np.linalg.svd(links / balance)
    sizes = np.sqrt(np.bincount(indices, abs(fields) ** 2, count) + 1e-30)
    sizes /= np.sqrt(np.bincount(indices, abs(nominal) ** 2, count) + 1e-30)
    return np.r_[np.log(sizes) + 1j * np.angle(by_channel[0]), 1j * np.angle(by_dwell[:, 0])]
