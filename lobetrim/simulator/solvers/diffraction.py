"""The uniform theory of diffraction for the edge of a thin, curved screen, with E along the edge.

After Kouyoumjian and Pathak, Proc. IEEE 62 (1974), 1448.
"""

import numpy as np
from scipy.special import erfcx

from lobetrim.arrays import Complexes, Floats
from lobetrim.simulator.antenna import WAVENUMBER


def edge_coefficient(
    angle_in: float, angles_out: Floats, incident_ranges: Floats, reflected_ranges: Floats
) -> Complexes:
    """D. Angles run from the lit face; the ranges are the distance parameters L of the two shadow boundaries."""
    incident = _transition(angles_out - angle_in, incident_ranges)
    reflected = _transition(angles_out + angle_in, reflected_ranges)
    return -np.exp(-0.25j * np.pi) / np.sqrt(8 * np.pi * WAVENUMBER) * (incident - reflected)


def _transition(angles: Floats, ranges: Floats) -> Complexes:
    """F(2kL cos²(angle/2)) / cos(angle/2), in a form that stays finite on the shadow boundary."""
    cosine = np.cos(angles / 2)
    root = np.sqrt(2j * WAVENUMBER * ranges)  # L is negative behind a caustic, which conjugates F
    return np.sqrt(np.pi) * root * np.sign(cosine) * erfcx(root * abs(cosine))
