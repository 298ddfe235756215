"""Gauss-Newton in the parameters' space, for problems with more readings than parameters."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from lobetrim.arrays import Floats

Linearisation = tuple[NDArray[Any], NDArray[Any]]
"""Residuals r (..., readings), as read less modelled, and the model's Jacobian J (..., readings, parameters).

Both are divided by each reading's sigma. They may be complex; the sigma is then that of either component.
"""


class Iterate(NamedTuple):
    values: Floats
    step: Floats
    covariance: Floats
    """(..., parameters, parameters): the inverse of Re JᴴW²J + Σ⁻²."""
    residuals: NDArray[Any]
    """(..., readings): r − J × step, what the linearised model would leave after a whole step."""


def gauss_newton(
    linearise: Callable[[Floats], Linearisation],
    start: Floats,
    prior_sigmas: ArrayLike,
    prior_means: ArrayLike = 0.0,
    *,
    iterations: int,
    weigh: Callable[[Floats], Floats] = np.ones_like,
    longest_step: float = np.inf,
    least: float = -np.inf,
) -> Iterator[Iterate]:
    """Iterates toward the real x (..., parameters) that minimises |W r(x)|² + |Σ⁻¹(x − μ)|², for normal priors (μ, Σ).

    The step is (Re JᴴW²J + Σ⁻²)⁻¹ (Re JᴴW²r − Σ⁻²(x − μ)), and leading axes are separate problems. `weigh` gives
    W from |r|, as `robust_weights` does. No parameter moves by more than `longest_step`, or goes under `least`.
    Between iterates the caller may stop, or revise the sigmas that `linearise` uses.
    """
    values, precisions = start, np.broadcast_to(np.asarray(prior_sigmas, float) ** -2, start.shape[-1:])
    for _ in range(iterations):
        residuals, jacobian = linearise(values)
        weights = weigh(abs(residuals))
        adjoint = (jacobian.conj() * weights[..., None] ** 2).mT
        covariance = np.linalg.inv((adjoint @ jacobian).real + np.diag(precisions))
        gradient = (adjoint @ residuals[..., None]).real[..., 0] - precisions * (values - np.asarray(prior_means))
        step = (covariance @ gradient[..., None])[..., 0]
        residuals = residuals - np.einsum("...rp,...p->...r", jacobian, step)
        step /= np.maximum(1, abs(step).max(-1, keepdims=True) / longest_step)
        values = np.maximum(values + step, least)
        yield Iterate(values, step, covariance, residuals)
