"""How much readings scatter, and why. The sizes are estimated from the readings themselves."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lobetrim.arrays import Floats


class ErrorSigmas(NamedTuple):
    """Rms sizes, as fractions. The defaults are the first guess."""

    floor: float = 5e-4
    """Receiver noise, of the main beam."""
    repeatability: float = 3e-3
    """Of each reading."""
    pointing: float = 8e-3
    """Of a lobe, from one dwell to the next."""
    setting: float = 1e-2
    """Of a channel's gain, from one setting to another."""
    crosstalk: float = 6e-2
    """Of the main beam: how far an element's field is from that on the nominal antenna."""
    leakage: float = 3e-4
    """Of a channel's full gain: what passes its attenuator beyond what the calibration knows of."""


class CovarianceModel(NamedTuple):
    """Residuals whose covariance is `fixed` plus each of `parts` times the square of its size in `ErrorSigmas`."""

    residuals: Floats
    fixed: Floats
    parts: Floats


# How far off the first guess may be, as natural logarithms.
_DOUBT = np.array(ErrorSigmas(floor=2.0, repeatability=1.0, pointing=1.0, setting=1.0, crosstalk=0.6, leakage=1.5))
_MOST_STEPS = 20
_LEAST = ErrorSigmas(floor=1e-5, repeatability=3e-4, pointing=5e-4, setting=2e-3, crosstalk=2e-2, leakage=2e-5)
_MOST = ErrorSigmas(floor=0.3, repeatability=0.3, pointing=0.3, setting=0.5, crosstalk=0.5, leakage=0.2)


def estimate_scatter(evidence: Sequence[CovarianceModel], start: ErrorSigmas) -> ErrorSigmas:
    """The most probable sizes, given the evidence of all directions together, by Fisher scoring on their logarithms."""
    logs = np.log(start)
    for _ in range(_MOST_STEPS):
        variances = np.exp(2 * logs)
        slope, curvature = (logs - np.log(ErrorSigmas())) / _DOUBT**2, np.diag(_DOUBT**-2.0)
        for residuals, fixed, parts in evidence:
            scaled = parts * variances[:, None, None]
            inverse = np.linalg.inv(fixed + scaled.sum(0))
            pull, shares = inverse @ residuals, inverse @ scaled
            slope += np.trace(shares, axis1=1, axis2=2) - scaled @ pull @ pull
            curvature += 2 * shares.reshape(len(shares), -1) @ shares.T.reshape(-1, len(shares))
        free = ~((logs <= np.log(_LEAST)) & (slope > 0) | (logs >= np.log(_MOST)) & (slope < 0))
        step = np.zeros(len(logs))
        # Far from the answer, or with few readings, a full step overshoots.
        step[free] = np.clip(-0.7 * np.linalg.solve(curvature[np.ix_(free, free)], slope[free]), -0.7, 0.7)
        logs = np.clip(logs + step, np.log(_LEAST), np.log(_MOST))
        if abs(step).max() < 0.02:
            break
    return ErrorSigmas(*np.exp(logs).tolist())
