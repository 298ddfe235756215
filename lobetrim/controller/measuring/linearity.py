"""How far the receiver's decibels can be trusted between the main beam and its side lobes."""

import math

import numpy as np

from lobetrim.arrays import Floats, from_db, to_db
from lobetrim.calibration.array import ArrayCalibration
from lobetrim.controller.starting_beam import StartingBeam
from lobetrim.directions import BORESIGHT
from lobetrim.engine.requests import Plan, Reading, Request, levels_dbm
from lobetrim.instruments.roles import Settings
from lobetrim.priors import DETECTOR_SLOPE

_REPEATS = 3
_STEPS_DB = (0.0, 6.0, 20.0)
_NOTABLE_SLOPE = 0.02
_UNMEASURED_SLOPE = DETECTOR_SLOPE.sigma * math.exp(DETECTOR_SLOPE.log_sigma)
LINEARITY_READINGS = 2 * (len(_STEPS_DB) + 1) * _REPEATS


class Linearity:
    def __init__(self, calibration: ArrayCalibration, start: StartingBeam) -> None:
        self._calibration, self._start = calibration, start
        self.leakage = 0.0
        """Of a channel's full gain: what is known to pass the attenuators, and so to spoil the comparison."""
        self._read_db: Floats = np.zeros(0)
        self._set_db: Floats = np.zeros(0)
        """The attenuation of each step."""

    @property
    def is_measured(self) -> bool:
        return bool(self._read_db.size)

    @property
    def sigma(self) -> float:
        """Decibels for each decibel from the main beam."""
        return max(self._sigma_from(0), self.low_level_sigma)

    @property
    def low_level_sigma(self) -> float:
        """The same between two low levels, where neither compression nor an attenuator's mismatch has a part."""
        return self._sigma_from(1)

    def _sigma_from(self, step: int) -> float:
        """Either device may be the one that errs, so a difference corrects nothing."""
        if not self.is_measured:
            return _UNMEASURED_SLOPE
        read_db, set_db = self._read_db[-1] - self._read_db[step], self._set_db[-1] - self._set_db[step]
        slope, leaked = abs(read_db / set_db - 1), to_db(1 + 2 * self.leakage * from_db(self._set_db[-1])) / set_db
        return math.hypot(max(slope - leaked, min(slope, _UNMEASURED_SLOPE)), DETECTOR_SLOPE.sigma)

    @property
    def warnings(self) -> list[str]:
        if self.sigma < _NOTABLE_SLOPE:
            return []
        return [
            f"The receiver read {self._read_db[-1]:.1f} dB for {self._set_db[-1]:.1f} dB of attenuation, and the "
            "uncertainties allow for that. Check its linearity and compression, and the attenuators' calibration."
        ]

    def plan(self) -> Plan[list[Reading]]:
        """Attenuates the main beam, and gives the readings that were taken at its full level."""
        calibration, full = self._calibration, self._with_least_leakage()
        steps = [(from_db(-step_db), each) for step_db in _STEPS_DB for each in full]
        quarter_turn = np.where(np.not_equal(full[0].phase, full[1].phase), 1j, 1)
        steps += [(factor * quarter_turn, each) for factor, each in steps[-2:]]
        states = [calibration.nearest_settings(factor * calibration.weights(each), each) for factor, each in steps]
        fields = np.array([calibration.weights(each) for each in states]) @ self._start.fields([BORESIGHT])[0]
        set_db = _attenuations_db(abs(fields))
        if set_db[-1] < max(2 * _STEPS_DB[1], set_db[1] + 1):  # too short a range, or a switch with no step between
            return []
        readings = yield [Request(BORESIGHT, each, "linearity") for each in states] * _REPEATS
        read = from_db(np.median(levels_dbm(readings).reshape(_REPEATS, -1), 0))
        self._read_db, self._set_db = _attenuations_db(read), set_db
        return [reading for reading in readings if reading.settings in full]

    def _with_least_leakage(self) -> list[Settings]:
        """The starting beam twice. Idle channels are turned so that their fields nearly cancel, and then reversed."""
        pair = [self._calibration.start, self._start.reversed]
        phases, nominal = np.array([each.phase for each in pair]), self._start.fields([BORESIGHT])[0]
        leaks, total = np.subtract(*map(self._calibration.weights, pair)) * nominal, 0j
        for channel in np.argsort(-abs(leaks)):
            if is_turned := abs(total - leaks[channel]) < abs(total + leaks[channel]):
                phases[:, channel] = phases[::-1, channel]
            total += -leaks[channel] if is_turned else leaks[channel]
        return [Settings(tuple(row), pair[0].attenuation) for row in phases.tolist()]


def _attenuations_db(amplitudes: Floats) -> Floats:
    """Of each pair's mean, from the first's. The last pair only shows the leak at right angles to the one before."""
    means, across = amplitudes[:-2].reshape(-1, 2).mean(1), (amplitudes[-1] - amplitudes[-2]) / 2
    means[-1] = math.sqrt(max(means[-1] ** 2 - across**2, means[-1] ** 2 / 2))
    return to_db(means[0] / means)
