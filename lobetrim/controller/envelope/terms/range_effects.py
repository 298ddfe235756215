"""Terms that belong to the range. They are in the readings, and stay out of the predicted pattern."""

from abc import abstractmethod

import numpy as np

from lobetrim import priors
from lobetrim.arrays import Floats, Integers
from lobetrim.controller.envelope.equation import Evaluation, Rows, Stage
from lobetrim.controller.envelope.terms.base import Term
from lobetrim.estimation.drift import random_walk
from lobetrim.estimation.parameters import CONSTANT

_WEAKEST, _STRONGEST = 1e-3, 2.0
"""Of the quiescent beam. A reading beyond these is noise or interference, and says nothing of the detector."""
_WITNESSES, _OVER_THE_WITNESSES = 3, 1.2
"""But a corrected beam may be far stronger than that. A level is real once so many readings come near it."""


class _Transient(Term):
    """Its parameters come and go with the readings."""

    belongs_to_antenna, is_shared = False, True

    def declare(self) -> None:
        pass

    def restart(self, held: Integers) -> Integers:
        return self.index[:0]


class Pointing(_Transient):
    """How far each move missed its aim."""

    stage = Stage.AIM

    def declare(self) -> None:
        self._block = self.block("pointing", self.context.range.pointing(self.context.basis.antenna.resolution_deg))

    def observe(self) -> None:
        self.add(self._block, np.ones(2 * len(self.context.observations.directions) - len(self.index)))

    def forward(self, values: Floats, rows: Rows) -> Floats:
        return values.reshape(-1, 2)[rows.dwells]

    def jacobian(self, values: Floats, rows: Rows, at: Evaluation) -> Floats:
        jacobian = np.zeros((len(rows.view), len(values) // 2, 2), np.float32)
        jacobian[np.arange(len(rows.view)), np.asarray(rows.dwells)[rows.view]] = at.by_aim
        return jacobian.reshape(len(rows.view), -1)


class Backlash(Term):
    """Each axis stops short by half its play, on the side that it came from."""

    stage, belongs_to_antenna, is_shared = Stage.AIM, False, True

    def declare(self) -> None:
        self.add(self.block("backlash", priors.BACKLASH), np.ones(2))

    def observe(self) -> None:
        self._sides = np.sign(
            np.diff(directions := self.context.observations.directions, axis=0, prepend=directions[:1])
        )
        for dwell in range(1, len(directions)):
            self._sides[dwell] = np.where(self._sides[dwell], self._sides[dwell], self._sides[dwell - 1])

    def forward(self, values: Floats, rows: Rows) -> Floats:
        return self._sides[rows.dwells] * values

    def jacobian(self, values: Floats, rows: Rows, at: Evaluation) -> Floats:
        return at.by_aim * self._sides[rows.dwells][rows.view]


class _Level(_Transient):
    """Linear in the logarithm of the reading."""

    stage = Stage.LEVEL

    @abstractmethod
    def regressors(self) -> np.ndarray:
        """(observations, parameters), adding any parameters that are new."""

    def observe(self) -> None:
        self._regressors = self.regressors()

    def forward(self, values: Floats, rows: Rows) -> np.ndarray:
        return (self._regressors @ values)[rows.readings]

    def jacobian(self, values: Floats, rows: Rows, at: Evaluation) -> Floats:
        return (at.by_level[:, None] * self._regressors[rows.readings]).real

    def _for_each_burst(self, block: int, scale: float) -> Floats:
        count = len(self.context.observations.burst_starts)
        self.add(block, np.full(count - len(self.index), scale))
        return np.eye(count, dtype=np.float32)[self.context.observations.bursts]


class SourceLevel(_Level):
    """At each frequency, and afresh when a run is resumed."""

    def regressors(self) -> Floats:
        observations = self.context.observations
        keys = list(zip((reading.leg for reading in observations.readings), observations.bands, strict=True))
        numbers = {key: number for number, key in enumerate(dict.fromkeys(keys))}
        self.add(CONSTANT, np.full(len(numbers) - len(self.index), priors.SOURCE_LEVEL))
        return np.eye(len(numbers))[[numbers[key] for key in keys]]


class Drift(_Level):
    """The level of the source and the receiver as a Wiener process on the time stamps, with a step for each burst."""

    def declare(self) -> None:
        self._block = self.block("drift", priors.DRIFT)

    def regressors(self) -> Floats:
        times_s = self.context.observations.times_s
        starts_s = times_s[self.context.observations.burst_starts]
        self.add(self._block, np.sqrt(np.diff(starts_s).clip(1e-9))[len(self.index) :])
        return random_walk(times_s, starts_s[1:])


class Fading(_Level):
    """A level of its own for each burst, as from scintillation or a cable that flexes."""

    def declare(self) -> None:
        self._block = self.block("fading", priors.FADING)

    def regressors(self) -> Floats:
        return self._for_each_burst(self._block, 1.0)


class PathPhase(_Level):
    """For a receiver that reads phase: each burst's is unknown, since a move changes the path."""

    def regressors(self) -> np.ndarray:
        observations = self.context.observations
        if observations.phasors is None:
            return np.zeros((len(observations), len(self.index)))
        return 1j * self._for_each_burst(CONSTANT, priors.PATH_PHASE)

    def align(self, rows: Rows, at: Evaluation) -> None:
        """A phase is too far from linear for Gauss-Newton, but its best value has a closed form."""
        observations, parameters = self.context.observations, self.context.parameters
        if (phasors := observations.phasors) is not None:
            products = (observations.amplitudes * phasors)[rows.readings] * at.fields.conj()
            parameters.means[self.index] += np.angle(products @ self._regressors[rows.readings].imag)


class Detector(_Level):
    """The receiver's law: an error of its slope in decibels, and compression as the square of the amplitude."""

    def declare(self) -> None:
        self.add([self.block("slope", priors.DETECTOR_SLOPE), self.block("compression", priors.COMPRESSION)], 1.0)

    def regressors(self) -> Floats:
        amplitudes = self.context.observations.amplitudes
        witnessed = _OVER_THE_WITNESSES * np.sort(amplitudes)[-_WITNESSES:].min()
        amplitudes = amplitudes.clip(_WEAKEST, max(_STRONGEST, witnessed))
        return np.c_[np.log(amplitudes), amplitudes**2]

    def restart(self, held: Integers) -> Integers:
        return self.index
