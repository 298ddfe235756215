"""Regression for channels of one make: what they share is learnt from all their points, and the rest from each one's.

For channel n, y = S β + O αₙ + e. β is shared and αₙ is the channel's own, and e is a point's noise plus what its state
does beyond any rule. Each block of β and of α has one prior variance, which MacKay's updates find from the points. The
channels couple only through β, so the work grows with their number and not with its cube.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lobetrim.arrays import Floats, Integers

_UPDATES = 10
_FIRST_SIGMA = 0.03
_STATE_SIGMA = 0.001


class Points(NamedTuple):
    """Of one channel. `regressors` is (points, columns): those of O first, and S is all of them."""

    regressors: Floats
    values: Floats
    sigmas: Floats


class Pool:
    def __init__(self, channels: Sequence[Points], blocks: Integers, sigmas: Floats, own_columns: int) -> None:
        """`blocks` gives each column's, and `sigmas` each block's size where the points say nothing of it."""
        self._channels, self._own_columns = channels, own_columns
        own_blocks = blocks[:own_columns]
        shared = own = np.maximum(sigmas, _FIRST_SIGMA) ** 2
        self.state_variance = _FIRST_SIGMA**2 / 9
        for _ in range(_UPDATES):
            self._solve(shared[blocks], own[own_blocks])
            freedom = 1 - self._covariance.diagonal() / shared[blocks]
            shared = _updated(sigmas, blocks, self.shared**2, freedom)
            freedom = own[own_blocks] * sum(
                np.sum(each.regressors[:, :own_columns] * (precision @ each.regressors[:, :own_columns]), 0)
                for each, precision in zip(channels, self._precisions, strict=True)
            )
            own = _updated(sigmas, own_blocks, np.sum(self.own**2, 0), freedom)
            squares = self.state_variance**2 * sum(pull @ pull for pull in self._pulls)
            count = self.state_variance * sum(map(np.trace, self._precisions))
            self.state_variance = float((squares + _STATE_SIGMA**2) / (count + 1))
        self._solve(shared[blocks], own[own_blocks])

    def _solve(self, shared: Floats, own: Floats) -> None:
        """With C = O Λ Oᵀ + noise for each channel, β has the precision Λ⁻¹ + Σ Sᵀ C⁻¹ S."""
        self._own_variances, self._inverses, whitened = own, [], []
        for regressors, _, sigmas in self._channels:
            part = regressors[:, : self._own_columns]
            self._inverses.append(np.linalg.inv(part * own @ part.T + np.diag(sigmas**2 + self.state_variance)))
            whitened.append(self._inverses[-1] @ regressors)
        regressors, values = (np.concatenate([each[column] for each in self._channels]) for column in (0, 1))
        self._covariance = np.linalg.inv(np.diag(1 / shared) + regressors.T @ np.vstack(whitened))
        self.shared = self._covariance @ (values @ np.vstack(whitened))
        triples = list(zip(self._channels, self._inverses, whitened, strict=True))
        self._pulls = [inverse @ each.values - rows @ self.shared for each, inverse, rows in triples]
        self._precisions = [inverse - rows @ self._covariance @ rows.T for _, inverse, rows in triples]
        pairs = zip(self._channels, self._pulls, strict=True)
        self.own = own * np.array([pull @ each.regressors[:, : self._own_columns] for each, pull in pairs])

    def coefficients(self, channel: int) -> Floats:
        """β + αₙ."""
        return self.shared + np.pad(self.own[channel], (0, len(self.shared) - self._own_columns))

    def residuals(self, channel: int) -> tuple[Floats, Floats]:
        """How far each point is from what all the others predict, and the sigma of that."""
        precisions = self._precisions[channel].diagonal().clip(1e-12)
        return self._pulls[channel] / precisions, precisions**-0.5

    def variances(self, channel: int, regressors: Floats) -> Floats:
        """Of the values at states that were not measured."""
        measured, own = self._channels[channel].regressors, regressors[:, : self._own_columns]
        links = own * self._own_variances @ measured[:, : self._own_columns].T
        weights = links @ self._inverses[channel]
        left = regressors - weights @ measured
        shared = np.sum(left @ self._covariance * left, 1)
        return (own**2 @ self._own_variances - np.sum(weights * links, 1)).clip(0) + shared + self.state_variance


def _updated(sigmas: Floats, blocks: Integers, squares: Floats, freedom: Floats) -> Floats:
    """The stated sigma counts as one more coefficient."""
    return (np.bincount(blocks, squares, len(sigmas)) + sigmas**2) / (np.bincount(blocks, freedom, len(sigmas)) + 1)
