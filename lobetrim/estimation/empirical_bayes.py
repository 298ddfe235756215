"""Gauss-Newton on the posterior of more parameters than readings, learning the priors and the noise on the way.

With the Jacobian J, the prior sigmas Σ and the noise's variances R, write A = R^(−1/2) J Σ. A step solves for the
readings' covariance C = A Aᵀ + I, and not for the parameters' precision as `gauss_newton` does. That is the smaller
system here, and it also gives the evidence and each reading's distance from what all the others predict.
"""

from typing import NamedTuple, Protocol

import numpy as np

from lobetrim.arrays import Booleans, Floats, Integers
from lobetrim.estimation.covariance import Candidates, Covariance, Posterior
from lobetrim.estimation.outliers import OUTLIER_SIGMAS, leave_one_out, robust_scale
from lobetrim.estimation.parameters import Parameters

MOST_OUTLIER_SHARE = 0.12
_FAULT_SIGMAS = 6.0
_STEP_SHARES = (1, 0.5, 0.2, 0.05)
_TRACE_PROBES = 96
_LEAST_VARIANCE = 1e-6
"""Of a prior's. A smaller one is lost in rounding."""
_AS_GOOD_AS_LINEAR = 0.02
"""A Jacobian serves again while it foretells the residuals this well: a mean square, over their variances."""


class Linearised(NamedTuple):
    residuals: Floats
    """(readings,): as read, less the model's."""
    jacobian: Floats
    """(readings, parameters), of the model."""
    noise_components: Floats
    """(readings, components): each adds this to a reading's variance, times the square of its hyperparameter."""
    noise_blocks: Integers


class Likelihood(Protocol):
    def residuals(self, values: Floats) -> Floats: ...

    def linearise(self, values: Floats) -> Linearised: ...


class Fit:
    def __init__(self, likelihood: Likelihood, parameters: Parameters, faults: Integers, fault_sigma: float) -> None:
        """Each row of `faults` holds parameters that a fault would move together, by about `fault_sigma`."""
        self._likelihood, self._parameters, self.faults, self._fault_sigma = (
            likelihood,
            parameters,
            faults,
            fault_sigma,
        )
        self.learns_noise = True
        self.takes_short_cuts = False
        """If so, a Jacobian serves while it holds, its shortest columns count as noise, and traces are rough."""
        self._tangent: tuple[Floats, Linearised] | None = None
        self.is_inlier: Booleans = np.zeros(0, bool)
        self.cost = np.inf
        """Twice the negative logarithm of the evidence, to choose between local minima."""

    def forget_jacobian(self) -> None:
        """Due after any change but a step's."""
        self._tangent = None

    def step(self, slack: float = 0.0, *, learn: bool = False) -> float:
        """`slack` is noise added to every reading, which smooths local minima away. Returns chi-squared's decrease."""
        parameters = self._parameters
        model, variances = self._linearise()
        weights = 1 / np.sqrt(variances + slack**2)
        solution, pulls, log_determinant = self._minimum(model, weights)
        sigmas = parameters.sigmas

        def chi_squared(deviations: Floats, residuals: Floats) -> float:
            return float((residuals * weights) ** 2 @ self.is_inlier + ((deviations / sigmas) ** 2).sum())

        before = after = chi_squared(parameters.deviations, model.residuals)
        for share in _STEP_SHARES:
            deviations = parameters.deviations + share * (solution - parameters.deviations)
            if (tried := chi_squared(deviations, self._likelihood.residuals(parameters.at(deviations)))) < before:
                parameters.deviations, after = deviations, tried
                break
        self.cost = after + OUTLIER_SIGMAS**2 * (~self.is_inlier).sum() + log_determinant
        self.cost += parameters.hyperprior_cost() - 2 * np.log(weights).sum()
        if learn:
            self._learn(model, weights, solution, pulls)
        return before - after

    def posterior(self) -> Posterior:
        model, variances = self._linearise()
        return self._covariance(model, self.is_inlier / np.sqrt(variances)).posterior()

    def candidates(self, jacobians: Floats) -> Candidates:
        """For further parameters, as of the last step. `jacobians` is (readings, candidates, parameters)."""
        return Candidates(self._system, self._target, jacobians)

    def least_evidence(self, places: Integers, groups: Integers) -> float:
        """What these parameters take from the last step's `cost`, without the group of readings that favours them most.

        It is the ratio of their prior to their posterior at zero (Savage-Dickey). `groups` has a label a reading.
        """
        columns = np.c_[self._system.columns(places, self._parameters.sigmas[places]), self._target]
        members = (np.flatnonzero((groups == label) & self.is_inlier) for label in np.unique(groups))
        products = np.array(list(self._system.products_without(columns, members)))
        variances, axes = np.linalg.eigh(np.eye(len(places)) - products[:, :-1, :-1])
        means, variances = (products[:, -1:, :-1] @ axes)[:, 0], variances.clip(_LEAST_VARIANCE)
        return float((means**2 / variances + np.log(variances)).sum(1).min())

    def evidence_for_noise(self, variances: Floats) -> float:
        """What the last step's `cost` would fall by, before its outliers were removed, with this much more noise."""
        system = self._system
        added = variances * system.weights**2
        columns = system.inverse_factor[:, added > 1] * np.sqrt(added[added > 1])
        information, scores = (
            np.eye(columns.shape[1]) + columns.T @ columns,
            system.inverse_factor @ self._target @ columns,
        )
        return float(scores @ np.linalg.solve(information, scores) - np.linalg.slogdet(information)[1])

    def _linearise(self) -> tuple[Linearised, Floats]:
        parameters = self._parameters
        if (model := self._still_linear()) is None:
            model = self._likelihood.linearise(parameters.values)
            parameters.chain(model.jacobian)
            self._tangent = (parameters.deviations.copy(), model) if self.takes_short_cuts else None
        return model, self._variances(model)

    def _covariance(self, model: Linearised, weights: Floats) -> Covariance:
        return Covariance(model.jacobian, self._parameters.sigmas, weights, is_exact=not self.takes_short_cuts)

    def _variances(self, model: Linearised) -> Floats:
        return model.noise_components @ self._parameters.hyperparameters[model.noise_blocks] ** 2

    def _still_linear(self) -> Linearised | None:
        if self._tangent is None:
            return None
        (touched, model), parameters = self._tangent, self._parameters
        residuals = self._likelihood.residuals(parameters.values)
        bends = residuals - model.residuals + model.jacobian @ (parameters.deviations - touched).astype(np.float32)
        squares = bends**2 / self._variances(model)
        is_straight = squares.mean() < _AS_GOOD_AS_LINEAR and squares.max() < 1
        return model._replace(residuals=residuals) if is_straight else None

    def _minimum(self, model: Linearised, weights: Floats) -> tuple[Floats, Floats, float]:
        """Of the linearised problem: the deviations, the weighted residuals that they leave, and ln det C."""
        while (whitened := self._solve(model, weights)) is None:
            pass
        system, pulls = self._system, whitened @ self._system.inverse_factor
        return self._parameters.sigmas * system.after(pulls[None])[0], pulls, system.log_determinant

    def _solve(self, model: Linearised, weights: Floats) -> Floats | None:
        """Removes the worst outlier again and again. None if a fault explains it better: that prior is then wider."""
        parameters = self._parameters
        system = self._system = self._covariance(model, weights)
        self._target = model.residuals * weights + system.times(parameters.deviations / parameters.sigmas)
        self.is_inlier = np.ones(len(weights), bool)
        whitened = system.whiten(self._target)
        for count in range(int(MOST_OUTLIER_SHARE * len(weights)) + 1):
            misfits = self.is_inlier * abs(leave_one_out(whitened @ system.inverse_factor, system.precisions))
            scale, worst = robust_scale(misfits[self.is_inlier]), int(misfits.argmax())
            if misfits[worst] < (OUTLIER_SIGMAS - 1) * scale:
                break
            if not count & (count - 1) and len(self.faults):  # ever more seldom, as the test is slow
                gains = self.candidates(model.jacobian[:, self.faults]).evidence(self._fault_sigma)[0]
                gains[parameters.sigmas[self.faults[:, 0]] >= self._fault_sigma] = 0
                if gains.max() > max(1.1 * misfits[worst], _FAULT_SIGMAS * scale) ** 2:
                    parameters.widen(self.faults[gains.argmax()], self._fault_sigma)
                    return None
            if misfits[worst] < OUTLIER_SIGMAS * scale:
                break
            system.remove(worst)
            self.is_inlier[worst], whitened = False, system.without_removed(whitened)
        return whitened

    def _diagonals(self) -> tuple[Floats, Floats]:
        """Of Aᵀ C⁻¹ A and of C⁻¹. The first is from random signs where the whole product would be slow."""
        system, count = self._system, len(self.is_inlier)
        probes, few = np.eye(count), _TRACE_PROBES // (1 + self.takes_short_cuts)
        if count > 3 * few:
            probes = np.random.default_rng(0).choice([-1, 1], (count, few)) / np.sqrt(few)
        return (system.after(system.without_removed(probes).T @ system.inverse_factor) ** 2).sum(0), system.precisions

    def _learn(self, model: Linearised, weights: Floats, solution: Floats, pulls: Floats) -> None:
        parameters = self._parameters
        parameters.measured, precisions = self._diagonals()
        blocks = len(parameters.hyperparameters)
        squares = np.bincount(parameters.blocks, (solution / parameters.scales) ** 2, blocks).astype(float)
        counts = np.bincount(parameters.blocks, parameters.measured, blocks).astype(float)
        variances = parameters.hyperparameters[model.noise_blocks] ** 2
        shares = model.noise_components * variances * (self.is_inlier * weights**2)[:, None]
        np.add.at(squares, model.noise_blocks, variances * (pulls**2 @ shares))
        np.add.at(counts, model.noise_blocks, precisions @ shares)
        noise = parameters.hyperparameters[model.noise_blocks]
        parameters.learn(squares, counts)
        if not self.learns_noise:
            parameters.hyperparameters[model.noise_blocks] = noise
