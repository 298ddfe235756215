"""Terms in which the channels' gains differ from their table."""

from functools import lru_cache, partial

import numpy as np

from lobetrim import priors
from lobetrim.arrays import Booleans, Complexes, Floats, Integers
from lobetrim.controller.envelope.equation import Evaluation, Rows, Stage
from lobetrim.controller.envelope.terms.base import Term, by_parts
from lobetrim.estimation.drift import trend
from lobetrim.estimation.parameters import CONSTANT, Prior

_NONE = -1
_WARMING_DEGREE = 3
_SPAN_OVER_THE_FIT = 1.5
_SMALL_STEP = 0.01


class ChannelGains(Term):
    """Each channel's complex gain. An erratic channel, which does not follow its settings, counts as noise."""

    stage, starts_loose, change = Stage.CHANNEL, True, priors.CHANNEL_CHANGE

    def declare(self) -> None:
        channels = self.context.table.channels
        self.add(self.block("channel gain", priors.CHANNEL_GAIN), np.ones(2 * len(channels)))
        self.erratic_blocks = np.array([self.block(("erratic", n), Prior(0.0, 0.0)) for n in channels.tolist()])

    @property
    def is_erratic(self) -> Booleans:
        return self.context.parameters.hyperparameters[self.erratic_blocks] > 0

    def forward(self, values: Floats, rows: Rows | None = None) -> Complexes:
        return values.view(complex)

    def jacobian(self, values: Floats, rows: Rows, at: Evaluation) -> Floats:
        return by_parts(at.by_channel)

    def noise(self, rows: Rows, at: Evaluation) -> list[tuple[int, Floats]]:
        return [(self.erratic_blocks[n], abs(at.by_channel[:, n]) ** 2) for n in np.flatnonzero(self.is_erratic)]


class CalibrationErrors(Term):
    """Errors that follow the settings: the attenuators' scale, the shifters' bits, and the table's own residuals."""

    stage = Stage.STATE

    def declare(self) -> None:
        table = self.context.table
        self.add(self.block("attenuator scale", priors.ATTENUATOR_SCALE), np.ones(2))
        self.add(CONSTANT, priors.CALIBRATION_RESIDUALS * 2)
        own, bits = (
            self.block("own scale", priors.OWN_ATTENUATOR_SCALE),
            [self.block("bit loss", priors.BIT), self.block("bit", priors.BIT)],
        )
        count = table.error_regressors(table.start).shape[1]
        self.add(np.where(np.arange(count)[:, None], bits, own), np.ones((len(table.channels), count, 2)))

    def forward(self, values: Floats, rows: Rows) -> Complexes:
        (regressors, residuals), errors = rows.remembered(self._regressors), values.view(complex)
        scale, shares = errors[:1], errors[1:3]
        own = errors[3:].reshape(len(self.context.table.channels), -1)[rows.channels]
        sums = np.einsum("...k,...k", regressors, own.real) + 1j * np.einsum("...k,...k", regressors, own.imag)
        return sums + regressors[..., 0] * scale + residuals[..., 0] * shares[0] + residuals[..., 1] * shares[1]

    def jacobian(self, values: Floats, rows: Rows, at: Evaluation) -> Floats:
        regressors, residuals = rows.remembered(self._regressors)
        own, shared = at.by_state[..., None] * regressors, at.by_state[:, None] @ residuals.astype(np.complex64)
        return np.hstack([by_parts(own[..., 0].sum(1)), by_parts(shared), by_parts(own)])

    def _regressors(self, rows: Rows) -> tuple[Floats, Complexes]:
        table, where = self.context.table, (rows.states, rows.channels)
        return table.error_regressors(*where), table.calibration_residuals(self.band, *where)


class Mismatch(Term):
    """A wave that goes to and fro through the shifter makes a channel's gain more than the product of two curves."""

    stage = Stage.STATE

    def declare(self) -> None:
        self.add(self.block("mismatch", priors.MISMATCH), np.ones((len(self.context.table.channels), 2, 2)))

    def forward(self, values: Floats, rows: Rows) -> Complexes:
        trips, sizes = rows.remembered(self._trips), values.view(complex).reshape(-1, 2)[rows.channels]
        return trips[..., 0] * sizes[..., 0] + trips[..., 1] * sizes[..., 1]

    def jacobian(self, values: Floats, rows: Rows, at: Evaluation) -> Floats:
        return by_parts(at.by_state[..., None] * rows.remembered(self._trips).astype(np.complex64))

    def _trips(self, rows: Rows) -> Complexes:
        return self.context.table.round_trips(self.band, rows.states, rows.channels)


class Warming(Term):
    """Each channel's gain as a cubic in 1 − exp(−t/τ). The first parameter is the logarithm of τ, which all share.

    A prediction is for the time of the latest reading, and `observations.lead_s` after it.
    """

    stage, is_shared = Stage.STATE, True

    def declare(self) -> None:
        parameters, self._blocks = self.context.parameters, []
        for part, prior in (("gain", priors.WARMING_GAIN), ("phase", priors.WARMING_PHASE)):
            blocks = [self.block(f"warming {part}", prior)]
            for degree in range(1, _WARMING_DEGREE):
                blocks.append(parameters.block((part, degree), prior, partial(self._follow, blocks[-1])))
            self._blocks.append(blocks)

    def observe(self) -> None:
        observations = self.context.observations
        times_s = observations.times_s - observations.times_s[0]
        fitted_s = max(observations.fitted_until_s - observations.times_s[0], 1e-6)
        if not len(self.index):
            self.add(CONSTANT, priors.WARMING_TIME.log_sigma)
            self.add(np.transpose(self._blocks), np.ones((len(self.context.table.channels), 1, 1)))
            self._unit_s = 0.0
        if not self._unit_s and observations.fitted_until_s:
            self._unit_s = priors.WARMING_TIME.sigma * fitted_s
        # The span reaches on past the fit, for the audit. A polynomial must not be followed beyond its span.
        end_s = _SPAN_OVER_THE_FIT * fitted_s
        self._times_s = np.r_[times_s, times_s[-1] + observations.lead_s, fitted_s, end_s].clip(0, end_s)
        self._trends = lru_cache(4)(self._trends_for)

    def forward(self, values: Floats, rows: Rows) -> Complexes:
        if not len(values):
            return np.zeros((), complex)
        trends = self._trends(values[0])[-1 if rows.readings is None else rows.readings]
        return trends @ values[1:].view(complex).reshape(-1, _WARMING_DEGREE)[rows.channels].T

    def jacobian(self, values: Floats, rows: Rows, at: Evaluation) -> Floats:
        trends = self._trends(values[0])[[-1] if rows.readings is None else rows.readings].astype(np.float32)
        later, sooner = (
            self.forward(np.r_[values[0] + step, values[1:]], rows) for step in (_SMALL_STEP, -_SMALL_STEP)
        )
        by_time = (at.by_state * (later - sooner)).sum(1).real / (2 * _SMALL_STEP)
        return np.c_[by_time.astype(np.float32), by_parts(at.by_state[..., None] * trends[:, None])]

    def since_the_start(self, values: Floats) -> Complexes:
        """Each channel's change in complex nepers."""
        if not len(values):
            return np.zeros(1, complex)
        return -values[1:].view(complex).reshape(-1, _WARMING_DEGREE) @ self._trends(values[0])[0]

    def _trends_for(self, log_time: float) -> Floats:
        """(observations + 1, degree), as 0 at the end of the fit. The last row is for a prediction."""
        ages = -np.expm1(-self._times_s / (self._unit_s or self._times_s[-1]) * np.exp(-np.clip(log_time, -5, 5)))
        trends = trend(ages, (0, ages[-1]), _WARMING_DEGREE)
        return trends[:-2] - trends[-2]

    def restart(self, held: Integers) -> Integers:
        return self.index[:0]

    def _follow(self, lower: int) -> float:
        return priors.NEXT_SHARE * float(self.context.parameters.hyperparameters[lower])


class StateErrors(Term):
    """What each state does beyond any rule. Those that are read often get parameters; the rest count as noise."""

    stage = Stage.STATE

    def declare(self) -> None:
        self._block = self.block("state", priors.STATE)
        self._held: list[tuple[Integers, Integers]] = []

    def hold(self, states: Integers) -> None:
        numbers = self._numbers(states, self.context.table.channels)
        if (is_new := (numbers == _NONE) & (states != self.context.table.off)).any():
            numbers[is_new] = len(self.index) // 2 + np.arange(is_new.sum())
            self.add(self._block, np.ones(2 * is_new.sum()))
            self._held.append((states, numbers))

    def forward(self, values: Floats, rows: Rows) -> Complexes:
        return np.append(values.view(complex), 0)[self._numbers(rows.states, rows.channels)]

    def jacobian(self, values: Floats, rows: Rows, at: Evaluation) -> Floats:
        derivatives = np.zeros((len(rows.view), len(values) // 2 + 1), np.complex64)
        derivatives[np.arange(len(rows.view))[:, None], self._numbers(rows.states, rows.channels)] = at.by_state
        return by_parts(derivatives[:, :-1])

    def noise(self, rows: Rows, at: Evaluation) -> list[tuple[int, Floats]]:
        return [(self._block, (abs(at.shares) ** 2 * (self._numbers(rows.states, rows.channels) == _NONE)).sum(1))]

    def restart(self, held: Integers) -> Integers:
        self.hold(held)
        numbers = self._numbers(held, self.context.table.channels)
        self._held = [(held, np.where(numbers == _NONE, _NONE, np.cumsum(numbers != _NONE) - 1))]
        return self.index.reshape(-1, 2)[numbers[numbers != _NONE]].ravel()

    def _numbers(self, states: Integers, channels: Integers | int) -> Integers:
        numbers = np.full(np.shape(states), _NONE)
        for known, own in self._held:
            np.copyto(numbers, own[channels], where=states == known[channels])
        return numbers
