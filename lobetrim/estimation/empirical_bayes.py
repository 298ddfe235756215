"""Gauss-Newton on the posterior of more parameters than readings, learning the priors and the noise on the way.

With the Jacobian J, the prior sigmas Σ and the noise's variances R, write A = R^(−1/2) J Σ. A step solves for the
readings' covariance C = A Aᵀ + I, and not for the parameters' precision as `gauss_newton` does. That is the smaller
system here, and it also gives the evidence and each reading's distance from what all the others predict.
"""

from functools import partial
from typing import NamedTuple, Protocol

import numpy as np
from scipy.linalg import lapack

from lobetrim.arrays import Booleans, Floats, Integers
from lobetrim.estimation.outliers import OUTLIER_SIGMAS, leave_one_out, robust_scale
from lobetrim.estimation.parameters import Parameters
from lobetrim.threads import by_halves

MOST_OUTLIER_SHARE = 0.12
_FAULT_SIGMAS = 6.0
_STEP_SHARES = (1, 0.5, 0.2, 0.05)
_TRACE_PROBES = 96
# Squared lengths of a column of A. Single precision is several times quicker, and enough for all but the longest.
_NEGLIGIBLE, _NEEDS_DOUBLE = 1e-4, 1e3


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


class Posterior(NamedTuple):
    """Where the prior's covariance is I, this one's has the root I − leftᵀ right (a square-root Kalman update).

    Parameters that are newer than the fit keep their prior.
    """

    left: Floats = np.zeros((0, 0), np.float32)
    right: Floats = np.zeros((0, 0), np.float32)

    def narrow(self, jacobian: Floats) -> Floats:
        """The Jacobian, which is overwritten, times the root."""
        return _less_product(jacobian, self.left, self.right)

    def draw(self, normals: Floats) -> Floats:
        """A row a draw. They are overwritten."""
        return _less_product(normals, self.right, self.left)


def _less_product(rows: Floats, first: Floats, second: Floats) -> Floats:
    def subtract(half: slice) -> None:
        rows[half, : first.shape[1]] -= rows[half, : first.shape[1]] @ first.T @ second

    by_halves(subtract, len(rows), 2 * len(rows) * first.size)
    return rows


def _gram(matrix: Floats, columns: slice) -> Floats:
    return matrix[:, columns] @ matrix[:, columns].T


class _System:
    """A, and the inverse of C's Cholesky factor L. Readings can be taken out of C⁻¹ = L⁻ᵀ (I − V Vᵀ) L⁻¹."""

    def __init__(self, jacobian: Floats, sigmas: Floats, weights: Floats) -> None:
        scaled = np.multiply(jacobian, sigmas.astype(np.float32), dtype=np.float32)
        scaled *= weights.astype(np.float32)[:, None]
        self.weights, self._width, lengths = weights, len(sigmas), np.einsum("rp,rp->p", scaled, scaled)
        is_long = lengths > _NEEDS_DOUBLE
        self._places = np.flatnonzero(is_long), np.flatnonzero(~is_long & (lengths > _NEGLIGIBLE))
        self._parts = scaled.take(self._places[0], 1).astype(float), scaled.take(self._places[1], 1)
        covariance = np.eye(len(scaled), order="F")
        for part in self._parts:
            for products in by_halves(partial(_gram, part), part.shape[1], len(part) * part.size / 2):
                covariance += products.T
        self.factor, _ = lapack.dpotrf(covariance, lower=1, overwrite_a=True)
        self.log_determinant = 2 * float(np.log(self.factor.diagonal()).sum())
        self.inverse_factor, _ = lapack.dtrtri(self.factor, lower=1)
        self.precisions = np.einsum("ab,ab->b", self.inverse_factor, self.inverse_factor)
        self._removed = np.zeros((len(scaled), 0))

    def times(self, vector: Floats) -> Floats:
        long, short = (part @ vector[at].astype(part.dtype) for at, part in zip(self._places, self._parts, strict=True))
        return long + short

    def after(self, rows: Floats) -> Floats:
        """rows @ A."""
        result = np.zeros((len(rows), self._width), float if len(rows) == 1 else np.float32)

        def multiply(half: slice) -> None:
            for at, part in zip(self._places, self._parts, strict=True):
                result[half, at] = rows[half].astype(part.dtype, copy=False) @ part

        by_halves(multiply, len(rows), rows.size * self._width)
        return result

    def whiten(self, columns: Floats) -> Floats:
        """Vectors whose products with each other are those of these columns through C⁻¹."""
        return self.without_removed(self.inverse_factor @ columns)

    def without_removed(self, whitened: Floats) -> Floats:
        return whitened - self._removed @ (self._removed.T @ whitened)

    def remove(self, reading: int) -> None:
        direction = self.without_removed(self.inverse_factor[:, reading])
        direction /= np.linalg.norm(direction)
        self._removed = np.c_[self._removed, direction]
        self.precisions = self.precisions - (direction @ self.inverse_factor) ** 2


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
        self.is_inlier: Booleans = np.zeros(0, bool)
        self.cost = np.inf
        """Twice the negative logarithm of the evidence, to choose between local minima."""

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
        system = _System(model.jacobian, self._parameters.sigmas, self.is_inlier / np.sqrt(variances))
        shifted, _ = lapack.dtrtri(system.factor + np.eye(len(variances)), lower=1)
        return Posterior(*(system.after(each).astype(np.float32) for each in (system.inverse_factor, shifted)))

    def evidence_for_parameters(
        self, jacobians: Floats, sigma: float, *, with_outliers: bool = False
    ) -> tuple[Floats, Floats, Floats]:
        """What further parameters of that prior would take from the last step's `cost`; their values; their sigmas.

        `jacobians` is (readings, candidates, parameters), and each candidate is tried alone.
        """
        system, shape = self._system, jacobians.shape
        whiten = system.inverse_factor.__matmul__ if with_outliers else system.whiten
        columns = whiten(sigma * jacobians.reshape(shape[0], -1) * system.weights[:, None]).reshape(shape)
        information = np.einsum("rca,rcb->cab", columns, columns) + np.eye(shape[2])
        scores = np.tensordot(whiten(self._target), columns, 1)
        values = np.linalg.solve(information, scores[..., None])[..., 0]
        sigmas = np.sqrt(np.linalg.inv(information).diagonal(axis1=1, axis2=2))
        return (scores * values).sum(1) - np.linalg.slogdet(information)[1], sigma * values, sigma * sigmas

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
        model = self._likelihood.linearise(self._parameters.values)
        self._parameters.chain(model.jacobian)
        return model, model.noise_components @ self._parameters.hyperparameters[model.noise_blocks] ** 2

    def _minimum(self, model: Linearised, weights: Floats) -> tuple[Floats, Floats, float]:
        """Of the linearised problem: the deviations, the weighted residuals that they leave, and ln det C."""
        while (whitened := self._solve(model, weights)) is None:
            pass
        system, pulls = self._system, whitened @ self._system.inverse_factor
        return self._parameters.sigmas * system.after(pulls[None])[0], pulls, system.log_determinant

    def _solve(self, model: Linearised, weights: Floats) -> Floats | None:
        """Removes the worst outlier again and again. None if a fault explains it better: that prior is then wider."""
        parameters = self._parameters
        system = self._system = _System(model.jacobian, parameters.sigmas, weights)
        self._target = model.residuals * weights + system.times(parameters.deviations / parameters.sigmas)
        self.is_inlier = np.ones(len(weights), bool)
        whitened = system.whiten(self._target)
        for count in range(int(MOST_OUTLIER_SHARE * len(weights)) + 1):
            misfits = self.is_inlier * abs(leave_one_out(whitened @ system.inverse_factor, system.precisions))
            scale, worst = robust_scale(misfits[self.is_inlier]), int(misfits.argmax())
            if misfits[worst] < (OUTLIER_SIGMAS - 1) * scale:
                break
            if not count & (count - 1) and len(self.faults):  # ever more seldom, as the test is slow
                gains = self.evidence_for_parameters(model.jacobian[:, self.faults], self._fault_sigma)[0]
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
        probes = np.eye(count)
        if count > 3 * _TRACE_PROBES:
            probes = np.random.default_rng(0).choice([-1, 1], (count, _TRACE_PROBES)) / np.sqrt(_TRACE_PROBES)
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
