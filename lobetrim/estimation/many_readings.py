"""The step of `empirical_bayes.Fit` for more readings than parameters. It solves for the precision AᵀA + I."""

import numpy as np
from scipy.linalg import blas, lapack

from lobetrim.arrays import Floats
from lobetrim.estimation.empirical_bayes import MOST_OUTLIER_SHARE, Fit, Likelihood, Linearised
from lobetrim.estimation.outliers import OUTLIER_SIGMAS, leave_one_out, robust_scale
from lobetrim.estimation.parameters import Parameters

_MOST_PASSES = 6
_SHARE_OF_THE_WORST = 0.5
"""A gross outlier drags its neighbours' predictions with it, so lesser ones wait for the next pass."""


class TallFit(Fit):
    def __init__(self, likelihood: Likelihood, parameters: Parameters) -> None:
        super().__init__(likelihood, parameters, np.zeros((0, 0), int), 0.0)
        self.misfits: Floats = np.zeros(0)
        """In sigmas: how far each reading lay, at the last step, from what the others predict."""

    def root(self, widening: float = 1.0) -> Floats:
        """A matrix whose product with its own transpose is the posterior's covariance, as of the last step.

        The noise is taken as `widening` times what it was there.
        """
        prior = np.eye(len(self._sigmas))
        factor, _ = lapack.dpotrf(prior + (self._precision - prior) / widening**2, lower=1)
        return self._sigmas[:, None] * lapack.dtrtri(factor, lower=1)[0].T

    def _minimum(self, model: Linearised, weights: Floats) -> tuple[Floats, Floats, float]:
        sigmas = self._sigmas = self._parameters.sigmas  # a step may go on to learn others
        scaled, present = model.jacobian * sigmas, self._parameters.deviations / sigmas
        scaled *= weights[:, None]
        residuals, precision = model.residuals * weights, blas.dsyrk(1.0, scaled.T, lower=1) + np.eye(len(sigmas))
        self.is_inlier = np.ones(len(weights), bool)
        for number in range(_MOST_PASSES):
            factor, _ = lapack.dpotrf(precision, lower=1)
            step, _ = lapack.dpotrs(factor, residuals * self.is_inlier @ scaled - present, lower=1)
            pulls = (residuals - scaled @ step) * self.is_inlier
            if not number:
                self._inverse_factor, _ = lapack.dtrtri(factor, lower=1)
                whitened = blas.dtrmm(1.0, self._inverse_factor, scaled.T, lower=1)
                self._precisions = (1 - np.einsum("pr,pr->r", whitened, whitened)).clip(1e-6)
            self.misfits = leave_one_out(pulls, self._precisions)
            sizes = abs(self.misfits)
            limit = max(OUTLIER_SIGMAS * robust_scale(sizes[self.is_inlier]), _SHARE_OF_THE_WORST * sizes.max())
            outliers = sizes > limit
            is_too_many = np.mean(outliers | ~self.is_inlier) > MOST_OUTLIER_SHARE
            if not outliers.any() or is_too_many or number == _MOST_PASSES - 1:
                break
            self.is_inlier &= ~outliers
            precision -= blas.dsyrk(1.0, scaled[outliers].T, lower=1)
        self._precision = precision
        if number:
            self._inverse_factor, _ = lapack.dtrtri(factor, lower=1)
        return sigmas * (present + step), pulls, 2 * float(np.log(factor.diagonal()).sum())

    def _diagonals(self) -> tuple[Floats, Floats]:
        return (1 - np.einsum("ab,ab->b", self._inverse_factor, self._inverse_factor)).clip(0), self._precisions
