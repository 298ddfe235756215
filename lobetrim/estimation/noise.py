"""The one noise convention.

A reading of the field E is y = |E (1 + ε) + n|. The noise n is circular and Gaussian with the rms `floor`, so each of
its two components has the variance floor²/2. The error ε of the receiver's gain is real, with the rms `repeatability`.
"""

from typing import NamedTuple

import numpy as np

from lobetrim.arrays import Floats


class Noise(NamedTuple):
    floor: float
    """The rms of the complex noise, in the unit of the amplitudes."""
    repeatability: float
    """The rms scatter of a strong reading, as a fraction of it."""

    def variances(self, amplitudes: Floats) -> Floats:
        """Of readings of these sizes, along the field."""
        return variance_components(amplitudes) @ np.square(self)

    def sigmas(self, amplitudes: Floats) -> Floats:
        return np.sqrt(self.variances(amplitudes))

    def expected(self, amplitudes: Floats) -> Floats:
        """The mean reading of fields of these sizes: that of the Rice distribution, to second order in the noise."""
        return np.hypot(amplitudes, self.floor / np.sqrt(2))


def variance_components(amplitudes: Floats) -> Floats:
    """Along a new last axis: what multiplies floor² and repeatability² in a reading's variance."""
    return np.stack([np.full(np.shape(amplitudes), 0.5), np.square(amplitudes)], -1)
