"""Polarisations as Jones vectors on Ludwig's third basis, for time dependence e^{+jωt}."""

from typing import Literal

import numpy as np

from lobetrim.arrays import Complexes, Floats

Polarisation = Literal["x", "y", "rhcp", "lhcp"]

_LINEAR = np.eye(2, dtype=complex)
_CIRCULAR = np.array([[1, -1j], [1, 1j]]) / np.sqrt(2)

BASES: dict[Polarisation, Complexes] = {"x": _LINEAR, "y": _LINEAR[::-1], "rhcp": _CIRCULAR, "lhcp": _CIRCULAR[::-1]}
"""The co-polar Jones vector, then the cross-polar one."""


def ludwig3(rays: Floats) -> Floats:
    """For each ray, the two unit vectors across it that become x and y on boresight."""
    u, v, w = rays.T
    azimuth = np.arctan2(v, u)
    cosine, sine = np.cos(azimuth), np.sin(azimuth)
    mixed = (w - 1) * cosine * sine
    return np.array([[w * cosine**2 + sine**2, mixed, -u], [mixed, w * sine**2 + cosine**2, -v]]).transpose(2, 0, 1)


def of_feed(beam: Polarisation, reflections: int) -> Complexes:
    """The Jones vector, in its own axes, of a feed that gives this beam: each reflection reverses the hand."""
    return BASES[beam][0] * [1, (-1) ** reflections]
