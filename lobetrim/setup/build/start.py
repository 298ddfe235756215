"""The uncorrected beam, from which every "before" and every change of gain is counted."""

import math

import numpy as np

from lobetrim.arrays import Complexes, from_db
from lobetrim.directions import BORESIGHT, from_azimuth_elevation
from lobetrim.setup.build.antennas import nominal_antenna
from lobetrim.setup.model import Setup, wavelengths_per_unit
from lobetrim.simulator.design.scanning import scan_weights

_AT_THE_FOCUS = 0.1
"""Wavelengths. So near, an element alone loses under 0.2 dB on boresight."""


def start_weights(setup: Setup) -> Complexes | None:
    """`feed.start` by channel, with the strongest at 1. None stands for channel 1 alone."""
    feed = setup.feed
    is_focused = math.hypot(*feed.places[0]) * wavelengths_per_unit(setup) < _AT_THE_FOCUS
    start = feed.start or ("main" if is_focused else "match")
    if start == "main" or feed.elements == 1:
        return None
    if isinstance(start, str):
        weights = scan_weights(nominal_antenna(setup), from_azimuth_elevation(BORESIGHT)[0], "indirect")
    else:
        gains_db, phases_deg = np.transpose(start)
        weights = from_db(gains_db) * np.exp(1j * np.radians(phases_deg))
    # Rounded, so that the first of a symmetric array's equal channels is taken on every machine.
    return weights / weights[(abs(weights) / abs(weights).max()).round(6).argmax()]
