"""The parameters of a fit as one growing vector, with normal priors whose sigmas are learnt from the readings too."""

from collections.abc import Callable, Hashable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from lobetrim.arrays import Floats, Integers

CONSTANT = 0
"""The block whose hyperparameter is always 1, so that a parameter's scale is its sigma."""

_CHANGES = 3.0 ** np.linspace(-1, 1, 81)
"""Those tried for a hyperparameter in one step. The linearisation that it is learnt from holds only so far."""
_LEAST_LOG_SIGMA, _MOST_LOG_SIGMA = 0.25, 0.8
"""In a prediction. The noise is not known better than the first; beyond the second, a few huge draws would rule."""
_LOOSE_SIGMAS = 1.7
_HELD = 1e-9
_JITTER = 1e-10


class Prior(NamedTuple):
    """A zero-mean normal distribution whose sigma is a hyperparameter, with a log-normal prior of its own."""

    sigma: float
    """The first guess."""
    log_sigma: float = 1.0
    """How far off that may be, as a natural logarithm. Zero makes it a constant."""


class Snapshot(NamedTuple):
    means: Floats
    deviations: Floats
    blocks: Integers
    scales: Floats
    hyperparameters: Floats


class Parameters:
    """Parameter i is means[i] + deviations[i], and its deviation has the sigma scales[i] × hyperparameters[blocks[i]].

    Noise levels are hyperparameters too, of blocks that need have no parameters.
    """

    def __init__(self) -> None:
        self.means: Floats = np.zeros(0)
        self.deviations, self.scales = self.means.copy(), self.means.copy()
        self.blocks: Integers = np.zeros(0, int)
        self.hyperparameters: Floats = np.zeros(0)
        self.measured: Floats = np.zeros(0)
        """The share of each prior variance that the readings removed, as `learn` was last told."""
        self._names: dict[Hashable, int] = {}
        self._priors: list[tuple[Callable[[], float], float]] = []
        self._declared = np.zeros((2, 0))
        self._root, self._normals = np.zeros((0, 0), np.float32), slice(0, 0)
        self.block("constant", Prior(1.0, 0.0))

    def __len__(self) -> int:
        return len(self.means)

    @property
    def sigmas(self) -> Floats:
        return self.scales * self.hyperparameters[self.blocks]

    @property
    def values(self) -> Floats:
        return self.at(self.deviations)

    def at(self, deviations: Floats) -> Floats:
        return self.means + self.moved(deviations.copy())

    def block(self, name: Hashable, prior: Prior, guess: Callable[[], float] | None = None) -> int:
        """The block of that name, made if it is new. `guess` stands for the prior's sigma, and may follow others."""
        if name not in self._names:
            self._names[name] = len(self._priors)
            self._priors.append((guess or prior.sigma.__float__, prior.log_sigma))
            self.hyperparameters = np.r_[self.hyperparameters, self._priors[-1][0]()]
        return self._names[name]

    def hyperparameter(self, name: Hashable) -> float:
        return float(self.hyperparameters[self._names[name]])

    def add(self, blocks: ArrayLike, scales: ArrayLike) -> Integers:
        """Returns the new parameters' places in the vector."""
        blocks, scales = (array.ravel() for array in np.broadcast_arrays(blocks, scales))
        zeros = np.zeros(len(scales))
        self.means, self.deviations = np.r_[self.means, zeros], np.r_[self.deviations, zeros]
        self.blocks, self.scales = np.r_[self.blocks, blocks], np.r_[self.scales, scales]
        self._declared = np.c_[self._declared, [blocks, scales]]
        return np.arange(len(self) - len(scales), len(self))

    def widen(self, places: Integers, sigma: ArrayLike) -> None:
        """Frees some parameters from their block, with that much more sigma than they had."""
        self.scales[places], self.blocks[places] = np.hypot(self.sigmas[places], sigma), CONSTANT

    def loosen(self, places: Integers) -> None:
        """Raises the hyperparameters of their blocks to about the most that their own priors make likely."""
        for block in np.unique(self.blocks[places]):
            self.hyperparameters[block] *= np.exp(_LOOSE_SIGMAS * self._priors[block][1])

    def snapshot(self) -> Snapshot:
        return Snapshot(*(getattr(self, name).copy() for name in Snapshot._fields))

    def restore(self, snapshot: Snapshot) -> None:
        """Parameters and blocks that are newer than the snapshot stay as they are."""
        for name, array in snapshot._asdict().items():
            getattr(self, name)[: len(array)] = array

    def carry(self, kept: Integers, root: Floats, changes: Floats) -> None:
        """A Kalman filter's step in time: the posterior of the `kept` parameters becomes the prior of a new vector.

        Their covariance is root rootᵀ. It enters as further parameters, independent normals, so that every prior stays
        diagonal. Each may also have changed by that share of its declared prior.
        """
        sizes = np.linalg.norm(root, axis=1).clip(1e-30)
        unit = (root / sizes[:, None]).astype(float)
        factor = np.linalg.cholesky(unit @ unit.T + _JITTER * np.eye(len(unit)))
        self.means, self.deviations, self._declared = self.values[kept], np.zeros(len(kept)), self._declared[:, kept]
        self.blocks = np.where(changes > 0, self._declared[0], CONSTANT).astype(int)
        self.scales = np.maximum(changes * self._declared[1], _HELD)
        self._root, self._normals = (sizes[:, None] * factor).astype(np.float32), slice(len(kept), 2 * len(kept))
        self.measured = self.measured[:0]
        self.add(CONSTANT, np.ones(len(kept)))

    def moved(self, steps: Floats) -> Floats:
        """How steps of the deviations, along the last axis, move the values. They are overwritten."""
        steps[..., : len(self._root)] += steps[..., self._normals].astype(np.float32) @ self._root.T
        return steps

    def chain(self, jacobian: Floats) -> Floats:
        """A Jacobian by the values, which is overwritten, becomes one by the deviations."""
        jacobian[:, self._normals] = jacobian[:, : len(self._root)] @ self._root
        return jacobian

    def log_sigmas(self) -> Floats:
        """How far off each parameter's posterior sigma may be, as a natural logarithm: most, if it is unmeasured."""
        measured = np.pad(self.measured, (0, len(self) - len(self.measured)))
        widths = np.minimum([width for _, width in self._priors], _MOST_LOG_SIGMA)
        widths /= np.sqrt(1 + 2 * widths**2 * np.bincount(self.blocks, measured, len(widths)))
        return (widths[self.blocks] * (1 - measured)).clip(_LEAST_LOG_SIGMA)

    def hyperprior_cost(self) -> float:
        """Twice the negative logarithm of the hyperparameters' own prior, less a constant."""
        pairs = zip(self.hyperparameters, self._priors, strict=True)
        return float(sum((np.log(sigma / guess()) / width) ** 2 for sigma, (guess, width) in pairs if width))

    def learn(self, squares: Floats, counts: Floats) -> None:
        """MacKay's evidence update, σ² = squares / counts, with each hyperparameter's log-normal prior.

        By block: the sum of (deviation / scale)², and the number of parameters that the readings determine.
        """
        sigmas = self.hyperparameters[:, None] * _CHANGES
        with np.errstate(divide="ignore", invalid="ignore"):  # a constant may be zero
            costs = squares[:, None] / sigmas**2 + 2 * counts[:, None] * np.log(sigmas)
        for block, (guess, width) in enumerate(self._priors):
            if width:
                own = sigmas[block]
                self.hyperparameters[block] = own[(costs[block] + (np.log(own / guess()) / width) ** 2).argmin()]
