"""The uncorrected beam, to which ISM and the one-shot methods refer all that they find."""

from collections.abc import Sequence

import numpy as np

from lobetrim.arrays import Complexes, Floats
from lobetrim.controller.beams import BeamKind, correction_beam, relative_fields, scan_loss_db
from lobetrim.controller.problem import Problem
from lobetrim.directions import Direction
from lobetrim.instruments.roles import Settings
from lobetrim.simulator.antenna import Antenna

_HELD_SHARE = 0.7


class StartingBeam:
    """Any weights are w = c s + d: a multiple of the start s, and a departure d from it. All are (elements,)."""

    def __init__(self, problem: Problem) -> None:
        calibration, self._antenna = problem.calibration, problem.known_patterns or problem.antenna
        self.is_main_feed = problem.start is None
        # To the last bit as the readings have it, since that is how a setting is known to be the same one.
        is_on = self._antenna.main_feed_alone if self.is_main_feed else 1
        self.weights = calibration.weights(calibration.start) * is_on
        self.held = abs(self.weights) >= _HELD_SHARE * abs(self.weights).max()
        """The strongest channels. They take no part in a correction beam, since attenuators cannot amplify."""
        self.dual = (self.weights * self.held).conj() / np.linalg.norm(self.weights * self.held) ** 2
        """c = w · dual."""
        self.reversed = calibration.leakage_reversed if self.is_main_feed else calibration.start
        """The mean of this field and the start's is free of what idle channels leak."""
        quarters = (calibration.weights(calibration.start) * np.where(self.held, 1, turn) for turn in (1j, -1j))
        phases = [calibration.nearest_settings(each, calibration.start).phase for each in quarters]
        self.crossed = [Settings(phase, calibration.start.attenuation) for phase in phases if self.is_main_feed]
        """The same pair a quarter turn on, which shows a leak that is at right angles to the lobe."""
        self.left_on = "the main feed is left on alone" if self.is_main_feed else "the starting beam is left on"

    def share(self, weights: Complexes) -> complex:
        return complex(weights @ self.dual)

    def departure(self, weights: Complexes) -> Complexes:
        """For one row of weights, or many."""
        return weights - np.multiply.outer(weights @ self.dual, self.weights)

    def fields(self, directions: Sequence[Direction] | Floats, antenna: Antenna | None = None) -> Complexes:
        """(directions, elements), as fractions of this beam's on boresight; by default on the nominal antenna."""
        return relative_fields(antenna or self._antenna, directions, self.weights)

    def correction_beam(self, fields: Complexes, kind: BeamKind) -> Complexes:
        return correction_beam(fields * ~self.held, kind, self.weights)

    def scan_loss_db(self, beam: Complexes) -> float:
        """How much less directive than this beam a correction beam is, at its lobe."""
        return scan_loss_db(self._antenna, beam, self.weights)

    def relative_power(self, weights: Complexes) -> float:
        return self._antenna.radiated_power(weights) / self._antenna.radiated_power(self.weights)
