"""The one outlier rule: an outlier lies too many sigmas, either way, from what the other readings predict."""

import numpy as np

from lobetrim.arrays import Booleans, Floats

OUTLIER_SIGMAS = 4.5
"""Gaussian noise goes beyond this once in 150,000 readings."""
LEAST_OUTLIER = 0.1
"""Of an amplitude. Among few readings, a smaller surprise is more likely drift or news of the model than a fault."""

MEDIAN_OF_HALF_NORMAL = 0.6745


def robust_scale(standardised: Floats) -> float:
    """How many times wider than stated these residuals, in sigmas, are. It is never under 1."""
    return max(1.0, float(np.median(abs(standardised))) / MEDIAN_OF_HALF_NORMAL)


def leave_one_out(weighted: Floats, precisions: Floats) -> Floats:
    """How many sigmas each reading lies above what all the others predict for it.

    For residuals r (n,) of covariance C, `weighted` is C⁻¹r and `precisions` is the diagonal of C⁻¹.
    """
    return weighted / np.sqrt(precisions.clip(1e-300))


def robust_weights(standardised: Floats) -> Floats:
    """Geman-McClure factors 1 / (1 + (z / 4.5)²) for residuals z in sigmas: a half where an outlier begins."""
    return 1 / (1 + (standardised / OUTLIER_SIGMAS) ** 2)


def outlying_repeats(amplitudes: Floats, sigma: float | None = None) -> Booleans:
    """Which of these readings of one field are outliers. Without their `sigma`, the median deviation gives it."""
    middle = float(np.median(amplitudes))
    deviations = abs(amplitudes - middle)
    sigma = float(np.median(deviations)) / MEDIAN_OF_HALF_NORMAL if sigma is None else sigma
    return deviations > max(OUTLIER_SIGMAS * sigma, LEAST_OUTLIER * middle)


def chi_squared_excess(chi_squared: float, freedom: int) -> float:
    """Positive if a whole fit is over four standard deviations worse than noise explains."""
    return float(chi_squared - freedom - 4 * np.sqrt(2 * freedom))
