"""Where each element of the nominal antenna is received best."""

import math

import numpy as np

from lobetrim.arrays import Floats
from lobetrim.directions import BORESIGHT, Direction, Reach, as_directions, from_azimuth_elevation
from lobetrim.simulator.antenna import Antenna

_WIDEST_DEG = 45.0
# A side lobe of the main feed stays well under this fraction of its peak.
_BEAM_FOUND = 0.3


def best_pointings(antenna: Antenna, can_reach: Reach | None) -> tuple[list[Direction], list[bool]]:
    """For each element its own beam, or else that azimuth alone, or else boresight; and whether it is the beam.

    `can_reach` is None without a positioner.
    """
    if can_reach is None:
        return [BORESIGHT] * antenna.elements, [index == 0 for index in range(antenna.elements)]
    beams = _element_beams(antenna)
    pointings = [next(filter(can_reach, (beam, (beam[0], 0.0))), BORESIGHT) for beam in beams]
    return pointings, [math.dist(*pair) < antenna.resolution_deg / 2 for pair in zip(beams, pointings, strict=True)]


def _element_beams(antenna: Antenna) -> list[Direction]:
    """The direction of each element's own beam; boresight for the main feed."""
    step_deg, steps = antenna.resolution_deg / 2, 8
    while True:
        reach_deg = min(steps * step_deg, _WIDEST_DEG)
        grid = _grid(antenna, np.linspace(-reach_deg, reach_deg, 2 * round(reach_deg / step_deg) + 1))
        strengths = abs(antenna.fields(from_azimuth_elevation(grid)))
        peaks = grid[strengths.argmax(0)]
        all_found = strengths.max(0).min() > _BEAM_FOUND * strengths.max() and abs(peaks).max() < reach_deg
        if all_found or reach_deg == _WIDEST_DEG or steps >= 128:
            break
        steps *= 2
    nearby = peaks[:, None] + _grid(antenna, np.linspace(-0.6, 0.6, 7) * step_deg)
    strengths = abs(antenna.fields(from_azimuth_elevation(nearby))).reshape(*nearby.shape[:2], -1)
    own = np.arange(antenna.elements)
    return [BORESIGHT, *as_directions(nearby[own, strengths[own, :, own].argmax(1)].round(3))[1:]]


def _grid(antenna: Antenna, angles_deg: Floats) -> Floats:
    return np.stack(np.meshgrid(angles_deg, [0.0] if antenna.is_cylinder else angles_deg), -1).reshape(-1, 2)
