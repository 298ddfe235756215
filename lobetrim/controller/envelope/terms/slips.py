"""A channel whose gain jumps during the run, as when a connector slips or a cable is knocked."""

import numpy as np

from lobetrim import priors
from lobetrim.arrays import Complexes, Floats, Integers
from lobetrim.controller.envelope.equation import Evaluation, Rows, Stage
from lobetrim.controller.envelope.terms.base import DORMANT, LEAST_EVIDENCE, Term, by_parts
from lobetrim.estimation.empirical_bayes import Fit
from lobetrim.estimation.parameters import CONSTANT

_MOST_SLIPS = 2
_TIMES = 12
_LEAST_DWELLS = 8
"""With fewer, one may hold all that was read after a jump, so bursts stand for them."""
_MOST_FROM_OUTLIERS = 30.0
_SHARE_WITHIN = 0.5
"""The readings must ask for about the whole of a change of time."""


class Slips(Term):
    """Each has a size in complex nepers, a channel, and the number of the first reading that it is in.

    A fit without it keeps to the earlier gain, and may discard as outliers just those readings that show the later one.
    It is dormant until `search` finds evidence for it.
    """

    stage, is_shared, is_always_sought = Stage.STATE, True, True

    def declare(self) -> None:
        self.add(CONSTANT, np.full((_MOST_SLIPS, 4), DORMANT))

    def found(self, values: Floats) -> list[tuple[complex, int, int]]:
        """Each one's size, channel and first reading."""
        slips = values.reshape(-1, 4)
        return [(complex(*each[:2]), round(each[2]) - 1, round(each[3])) for each in slips if round(each[2])]

    def forward(self, values: Floats, rows: Rows) -> Complexes:
        steps = [size * self._after(rows, first) * (rows.channels == at) for size, at, first in self.found(values)]
        return sum(steps, np.zeros((), complex))

    def jacobian(self, values: Floats, rows: Rows, at: Evaluation) -> Floats:
        jacobian = np.zeros((len(rows.view), _MOST_SLIPS, 4), np.float32)
        for number, (_, channel, first) in enumerate(self.found(values)):
            jacobian[:, number, :2] = by_parts(at.by_state[:, [channel]] * self._after(rows, first))
        return jacobian.reshape(len(rows.view), -1)

    def search(self, fit: Fit, rows: Rows, at: Evaluation) -> bool:
        """Tries each channel at a few times, and then the best channel at each reading near the best time."""
        parameters, readings = self.context.parameters, len(self.context.observations)
        count = len(self.found(parameters.values[self.index]))
        if any(self._retime(number, fit, rows, at) for number in range(count)):
            return True
        if count == _MOST_SLIPS:
            return False

        def best_of(channels: Integers, firsts: Integers) -> tuple[float, Floats, int, int]:
            by_size = at.by_state[:, channels, None] * self._after(rows, firsts)[:, None]
            jacobians = np.zeros((len(fit.is_inlier), by_size[0].size, 2), np.float32)
            jacobians[rows.places] = by_parts(by_size).reshape(len(by_size), -1, 2)
            candidates = fit.candidates(jacobians)
            evidence, sizes, _ = candidates.evidence(priors.SLIP)
            with_outliers = candidates.evidence(priors.SLIP, with_outliers=True)[0]
            # One burst of interference has all the evidence that it likes, so the other readings must agree.
            evidence += (with_outliers - evidence).clip(0, _MOST_FROM_OUTLIERS) * (evidence > 0)
            channel, first = np.unravel_index(best := evidence.argmax(), by_size.shape[1:])
            return evidence[best], sizes[best], channels[channel], firsts[first]

        step = -(-readings // _TIMES)
        *_, channel, first = best_of(self.context.table.channels, np.arange(step // 2, readings, step))
        near = np.arange(max(first - step, 1), min(first + step, readings))
        evidence, size, channel, first = best_of(np.array([channel]), near)
        if evidence < 2 * LEAST_EVIDENCE:
            return False
        own = self.index.reshape(-1, 4)[count]
        parameters.widen(own[:2], priors.SLIP)
        parameters.deviations[own[:2]], parameters.means[own[2:]] = size, (channel + 1, first)
        return True

    def _retime(self, number: int, fit: Fit, rows: Rows, at: Evaluation) -> bool:
        """Its time was found by a fit that had bent to do without it. A wrong one would call up a second slip."""
        parameters = self.context.parameters
        size, channel, first = self.found(parameters.values[self.index])[number]
        firsts = np.arange(1, len(self.context.observations))
        ways = self._after(rows, firsts) - self._after(rows, first)
        jacobians = np.zeros((len(fit.is_inlier), len(firsts), 1), np.float32)
        jacobians[rows.places, :, 0] = (at.by_state[:, [channel]] * np.expm1(np.complex64(size) * ways)).real
        evidence, shares, _ = fit.candidates(jacobians).evidence(1.0, with_outliers=True)
        evidence *= abs(shares[:, 0] - 1) < _SHARE_WITHIN
        if evidence.max() < 2 * LEAST_EVIDENCE:
            return False
        parameters.means[self.index[4 * number + 3]] = firsts[evidence.argmax()]
        return True

    def drop_unproven(self, fit: Fit) -> bool:
        """A jump lasts, so it must show with any one dwell left out. What shows in one alone has another cause."""
        parameters, observations, slots = self.context.parameters, self.context.observations, self.index.reshape(-1, 4)
        groups = observations.dwells if len(observations.directions) >= _LEAST_DWELLS else observations.bursts
        count, labels = len(self.found(parameters.values[self.index])), np.resize(groups, len(fit.is_inlier))
        evidence = [fit.least_evidence(own[:2], labels) for own in slots[:count]]
        if min(evidence, default=np.inf) > LEAST_EVIDENCE:
            return False
        kept = np.delete(slots[:count], np.argmin(evidence), 0).ravel()
        for array in (parameters.means, parameters.deviations, parameters.scales):
            array[self.index[: len(kept)]] = array[kept]
        self.make_dormant(self.index[len(kept) :])
        return True

    def restart(self, held: Integers) -> Integers:
        self.context.parameters.means[self.index[3::4]] = 0
        return self.index

    @staticmethod
    def _after(rows: Rows, firsts: Integers | int) -> Floats:
        """(rows, firsts), or 1 for a prediction."""
        return np.ones(1) if rows.readings is None else (rows.readings[:, None] >= firsts).astype(np.float32)
