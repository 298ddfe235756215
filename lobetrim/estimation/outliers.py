"""The one outlier rule: an outlier lies too many sigmas, either way, from what the other readings predict."""

import numpy as np

from lobetrim.arrays import Floats

OUTLIER_SIGMAS = 4.5
"""Gaussian noise goes beyond this once in 150,000 readings."""

_MEDIAN_OF_HALF_NORMAL = 0.6745


def robust_scale(standardised: Floats) -> float:
    """How many times wider than stated these residuals, in sigmas, are. It is never under 1."""
    return max(1.0, float(np.median(abs(standardised))) / _MEDIAN_OF_HALF_NORMAL)


def leave_one_out(weighted: Floats, precisions: Floats) -> Floats:
    """How many sigmas each reading lies above what all the others predict for it.

    For residuals r (n,) of covariance C, `weighted` is C⁻¹r and `precisions` is the diagonal of C⁻¹.
    """
    return weighted / np.sqrt(precisions.clip(1e-300))
