"""The one noise convention.

A reading of the field E is y = |E (1 + ε) + n|. The noise n is circular and Gaussian with the rms `floor`, so each of
its two components has the variance floor²/2. The error ε of the receiver's gain is real, with the rms `repeatability`.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from lobetrim.arrays import Floats
from lobetrim.estimation.outliers import outlying_repeats
from lobetrim.estimation.parameters import Prior

_RAYLEIGH_SIGMA = 0.556
"""Over the median. No field in noise scatters more than none does."""
_MOST_LOG_VARIANCE = 2.0
"""Readings bound a small sigma from above, which the curvature at the most probable one does not show."""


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


def noise_from_repeats(strong: Floats, all_off: Floats) -> tuple[Noise, int]:
    """From a dozen or more amplitudes each of a strong field and of next to none; and the outliers among the strong.

    A steady leak L gives powers of mean m = L² + floor² and variance m² − L⁴ (Rice), so floor² = m − √(m² − variance).
    """
    is_outlier, level = outlying_repeats(strong), float(np.median(strong))
    powers = all_off[~outlying_repeats(all_off, _RAYLEIGH_SIGMA * float(np.median(all_off)))] ** 2
    floor = np.sqrt(max(powers.mean() - np.sqrt(max(powers.mean() ** 2 - powers.var(ddof=1), 0)), 0))
    repeatability = float(np.std(strong[~is_outlier], ddof=1)) / level
    return Noise(max(float(floor), 1e-6 * level), repeatability), int(is_outlier.sum())


class CovarianceModel(NamedTuple):
    """Residuals (n,) of covariance C = fixed + Σ σₖ² parts[k], where `fixed` is (n, n) and `parts` is (k, n, n)."""

    residuals: Floats
    fixed: Floats
    parts: Floats


def estimate_sigmas(
    models: Sequence[CovarianceModel], priors: Sequence[Prior], start: ArrayLike, least: ArrayLike, most: ArrayLike
) -> tuple[Floats, Floats]:
    """The most probable σₖ (k,) given independent sets of residuals, and their rms values over the posterior.

    Fisher scoring on ln σ minimises Σ (rᵀC⁻¹r + ln det C) / 2 with the log-normal priors. Where ln σ is left
    uncertain by s, the rms is σ e^(s²): a stated uncertainty needs that, so as not to take a guess for a fact.
    """
    guesses, log_sigmas = np.array(priors).T
    low, high = np.log(least), np.log(most)
    logs = np.clip(np.log(start), low, high)
    for _ in range(20):
        gradient, curvature = (logs - np.log(guesses)) / log_sigmas**2, np.diag(log_sigmas**-2.0)
        for residuals, fixed, parts in models:
            scaled = parts * np.exp(2 * logs)[:, None, None]
            inverse = np.linalg.inv(fixed + scaled.sum(0))
            weighted, shares = inverse @ residuals, inverse @ scaled
            gradient += np.trace(shares, axis1=1, axis2=2) - scaled @ weighted @ weighted
            curvature += 2 * shares.reshape(len(shares), -1) @ shares.T.reshape(-1, len(shares))
        free = ~((logs <= low) & (gradient > 0) | (logs >= high) & (gradient < 0))
        step = np.zeros(len(logs))
        # Far from the answer, or with few readings, a full step overshoots.
        step[free] = np.clip(-0.7 * np.linalg.solve(curvature[np.ix_(free, free)], gradient[free]), -0.7, 0.7)
        logs = np.clip(logs + step, low, high)
        if abs(step).max() < 0.02:
            break
    return np.exp(logs), np.exp(logs + np.linalg.inv(curvature).diagonal().clip(max=_MOST_LOG_VARIANCE))


def noise_from_few_repeats(groups: Sequence[Floats], floor: Prior, repeatability: Prior) -> Noise:
    """The rms noise over its posterior, from groups of two or three amplitudes each, in units of a strong one."""
    pooled = float(np.median([np.std(group, ddof=1) for group in groups]))
    models = []
    for group in groups:
        if (count := len(kept := group[~outlying_repeats(group, pooled)])) > 1:
            # Differences between neighbours are free of the field itself.
            differences = np.diff(np.eye(count), axis=0)
            parts = variance_components(kept.mean())[:, None, None] * (differences @ differences.T)
            models.append(CovarianceModel(differences @ kept, 0 * parts[0], parts))
    start = [floor.sigma, repeatability.sigma]
    return Noise(*estimate_sigmas(models, [floor, repeatability], start, 1e-6, 1.0)[1].tolist())
