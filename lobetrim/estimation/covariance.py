"""The readings' covariance C = A Aᵀ + I, and the posterior that follows. A is the Jacobian between unit normals.

A large array has thousands of parameters that each move the readings by a small part of their noise. Their columns of A
can be kept on C's diagonal alone, as so much more noise. They are still fitted, but keep their prior's spread.
"""

from collections.abc import Iterable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from lobetrim.arrays import Booleans, Floats, Integers
from lobetrim.threads import by_halves, product, side_by_side

# Squared lengths of a column of A. Single precision is several times quicker, and enough for all but the longest.
_NEGLIGIBLE, _NEEDS_DOUBLE = 1e-4, 1e3
_LEAST_COLUMNS_IN_FULL = 2000
_MOST_ADDED_VARIANCE = 0.3
"""By the columns that count as noise, as a share of a reading's own, on average."""
_LONGEST_AS_NOISE = 0.4


class Posterior(NamedTuple):
    """Where the prior's covariance is I, this one's has the root I − leftᵀ right (a square-root Kalman update).

    That is among the parameters at `places`. The others, and any that are newer than the fit, keep their prior.
    """

    left: Floats = np.zeros((0, 0), np.float32)
    right: Floats = np.zeros((0, 0), np.float32)
    places: Integers = np.zeros(0, int)

    def narrow(self, jacobian: Floats) -> Floats:
        """The Jacobian, which is overwritten, times the root."""
        return self._less_product(jacobian, self.left, self.right)

    def draw(self, normals: Floats) -> Floats:
        """A row a draw. They are overwritten."""
        return self._less_product(normals, self.right, self.left)

    def _less_product(self, rows: Floats, first: Floats, second: Floats) -> Floats:
        def subtract(half: slice) -> None:
            part = rows[half].take(self.places, 1)
            part -= part @ first.T @ second
            for row, changed in zip(rows[half], part, strict=True):  # far quicker than indexing the columns
                row[self.places] = changed

        by_halves(subtract, len(rows), 2 * len(rows) * first.size)
        return rows


def _gram(matrix: Floats, columns: slice) -> Floats:
    return matrix[:, columns] @ matrix[:, columns].T


def _counts_in_full(lengths: Floats, readings: int) -> Booleans:
    rising = np.sort(lengths)[:-_LEAST_COLUMNS_IN_FULL]
    spared = rising[(np.cumsum(rising) < _MOST_ADDED_VARIANCE * readings) & (rising < _LONGEST_AS_NOISE)]
    return lengths > spared.max(initial=_NEGLIGIBLE)


class Covariance:
    """A, and the inverse of C's Cholesky factor L. Readings can be taken out of C⁻¹ = L⁻ᵀ (I − V Vᵀ) L⁻¹."""

    def __init__(self, jacobian: Floats, sigmas: Floats, weights: Floats, *, is_exact: bool = True) -> None:
        """A is the Jacobian with its columns times `sigmas`, and its rows times `weights`."""
        self.weights, self._jacobian = weights, jacobian.astype(np.float32, copy=False)
        squares = np.square(self._jacobian)
        lengths = (weights**2).astype(np.float32) @ squares * sigmas**2
        is_long = lengths > _NEEDS_DOUBLE
        in_full = lengths > _NEGLIGIBLE if is_exact else _counts_in_full(lengths, len(weights))
        self._places = np.flatnonzero(is_long), np.flatnonzero(in_full & ~is_long)
        self._single_sigmas = (sigmas * ~is_long).astype(np.float32)
        self._parts = [self._jacobian.take(at, 1) for at in self._places]
        for at, part in zip(self._places, self._parts, strict=True):
            part *= sigmas[at].astype(np.float32)
            part *= weights.astype(np.float32)[:, None]
        self._parts[0] = self._parts[0].astype(float)
        self._noise = 1 + weights**2 * (squares @ (sigmas**2 * ~in_full).astype(np.float32))
        covariance = np.diag(self._noise)
        for part in self._parts:
            for products in by_halves(partial(_gram, part), part.shape[1], len(part) * part.size / 2):
                covariance += products
        self._factor, _ = lapack.dpotrf(covariance.T, lower=1, overwrite_a=True)
        self.log_determinant = 2 * float(np.log(self._factor.diagonal()).sum())
        self.inverse_factor, _ = lapack.dtrtri(self._factor, lower=1)
        self.precisions = np.einsum("ab,ab->b", self.inverse_factor, self.inverse_factor)
        self.removed = np.zeros((len(weights), 0))

    def times(self, vector: Floats) -> Floats:
        short = self._jacobian @ (vector * self._single_sigmas).astype(np.float32)
        return self._parts[0] @ vector[self._places[0]] + self.weights * short

    def after(self, rows: Floats) -> Floats:
        """rows @ A."""
        result = product((rows * self.weights).astype(np.float32), self._jacobian) * self._single_sigmas
        result = result.astype(float) if len(rows) == 1 else result
        result[:, self._places[0]] = rows @ self._parts[0]
        return result

    def whiten(self, vector: Floats) -> Floats:
        """Its products with others so made are those through C⁻¹."""
        return self.without_removed(self.inverse_factor @ vector)

    def without_removed(self, whitened: Floats) -> Floats:
        return whitened - self.removed @ (self.removed.T @ whitened)

    def remove(self, reading: int) -> None:
        direction = self.without_removed(self.inverse_factor[:, reading])
        direction /= np.linalg.norm(direction)
        self.removed = np.c_[self.removed, direction]
        self.precisions = self.precisions - (direction @ self.inverse_factor) ** 2

    def columns(self, places: Integers, sigmas: Floats) -> Floats:
        """Those of A, for the sigmas that it was made with."""
        scaled = self._jacobian.take(places, 1) * sigmas.astype(np.float32)
        return (scaled * self.weights.astype(np.float32)[:, None]).astype(float)

    def products_without(self, columns: Floats, groups: Iterable[Integers]) -> Iterator[Floats]:
        """columnsᵀ C⁻¹ columns, with each group of readings taken out in turn. None may have been removed."""
        whitened = self.whiten(columns)
        for group in groups:
            directions = self.without_removed(self.inverse_factor[:, group])
            along = directions.T @ whitened
            yield whitened.T @ whitened - along.T @ np.linalg.solve(directions.T @ directions, along)

    def posterior(self) -> Posterior:
        """It takes no account of `remove`: give an outlier a weight of zero instead."""
        shifted, _ = lapack.dtrtri(self._factor + np.diag(np.sqrt(self._noise)), lower=1)
        inverses = self.inverse_factor, shifted

        def solved(inverse: Floats) -> Floats:
            return np.hstack([inverse.astype(part.dtype) @ part for part in self._parts], dtype=np.float32)

        left, right = side_by_side(solved, inverses, 2 * len(shifted) * self._parts[1].size)
        return Posterior(left, right, np.concatenate(self._places))


class Candidates:
    """Sets of further parameters, of which each is tried alone."""

    def __init__(self, covariance: Covariance, target: Floats, jacobians: Floats) -> None:
        """`target` is what C is solved for, and `jacobians` is (readings, candidates, parameters)."""
        inverse = (covariance.inverse_factor * covariance.weights).astype(np.float32)
        columns = product(jacobians.reshape(len(jacobians), -1).T, inverse.T).astype(float)
        columns, whitened = columns.reshape(*jacobians.shape[1:], -1), covariance.inverse_factor @ target
        self._with_outliers = information, scores = columns @ columns.mT, columns @ whitened
        lost = columns @ covariance.removed
        self._without = information - lost @ lost.mT, scores - lost @ (whitened @ covariance.removed)

    def evidence(self, sigma: float, *, with_outliers: bool = False) -> tuple[Floats, Floats, Floats]:
        """What each would take from the fit's cost, with a prior of that sigma; its values; and their sigmas."""
        products, scores = self._with_outliers if with_outliers else self._without
        information = sigma**2 * products + np.eye(scores.shape[1])
        values = np.linalg.solve(information, sigma * scores[..., None])[..., 0]
        sigmas = np.sqrt(np.linalg.inv(information).diagonal(axis1=1, axis2=2))
        return sigma * (scores * values).sum(1) - np.linalg.slogdet(information)[1], sigma * values, sigma * sigmas
