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
from lobetrim.simulator.phase_screen import PhaseScreen, ScreenBasis
from lobetrim.simulator.solvers.reflector_antenna import ReflectorAntenna

# As fractions: the drift from one dwell to the next, the spread of the channels' gains, and what the model leaves out.
_DRIFT, _GAIN_SPREAD, _LEAST_MODEL_ERROR = 0.015, 0.4, 0.004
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
    """`directions` are by dwell."""
    dwells, indices, fields, sigmas = (np.array(column) for column in zip(*responses, strict=True))
    reach_deg = float(off_boresight_deg(directions).max()) + antenna.resolution_deg
    surface = ScreenBasis(antenna, reach_deg, periods=min(reach_deg / antenna.resolution_deg + 2, _MOST_PERIODS))
    rays, count = from_azimuth_elevation(directions), antenna.elements
    shape = np.zeros(len(surface))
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
    spreads = np.r_[[_GAIN_SPREAD] * count, [_DRIFT] * len(rays), [100] * len(logs), surface.sigmas]
    model_error = 0.1  # wide at first, so that the fit is led by the strong responses
    for _ in range(16):
        factors = np.exp(owners @ logs)
        model = factors * screen.fields(currents := screen.currents(shape), rays)[dwells, indices]
        by_shape = factors[:, None] * sum(turn * screen.by_phase(currents, drives / turn, kernel) for turn in (1, 1j))
        slopes = np.c_[model[:, None] * owners, 1j * model[:, None] * owners, by_shape]
        noise = np.hypot(sigmas, model_error * strongest)
        weights = 1 / noise / np.sqrt(1 + (abs(fields - model) / noise / 4) ** 2)
        system, gaps = slopes * weights[:, None], (fields - model) * weights
        state = np.r_[logs.real[:count] - logs.real[:count].mean(), logs.real[count:], 0 * logs.imag, shape]
        information = (system.conj().T @ system).real
        covariance = np.linalg.inv(information + np.diag(spreads**-2.0))
        step = covariance @ ((system.conj().T @ gaps).real - state / spreads**2)
        left = fields - model - slopes @ step
        step /= max(1, abs(step).max() / 0.7)
        logs, shape = logs + step[: len(logs)] + 1j * step[len(logs) : 2 * len(logs)], shape + step[2 * len(logs) :]
        freedom = 2 * len(fields) - np.sum(covariance * information)
        unexplained = model_error**2 * np.sum(abs(left / noise) ** 2) / max(freedom, 1)
        earlier, model_error = model_error, max(np.sqrt(unexplained), model_error / 3, _LEAST_MODEL_ERROR)
        if abs(step).max() < 2e-3 and model_error > 0.9 * earlier:
            break
    received = np.unique(indices)
    gains = np.where(np.isin(np.arange(count), received), np.exp(logs[:count] - logs[received[0]]), 0)
    from_mean = np.eye(count) - np.isin(np.arange(count), received) / len(received)
    nepers, radians = (
        np.sqrt(abs(from_mean @ covariance[first : first + count, first : first + count] @ from_mean.T).diagonal())
        for first in (0, len(logs))
    )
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
