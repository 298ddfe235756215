"""The shapes by which the logarithm of a beamformer's gain may depart from its data sheet."""

import numpy as np

from lobetrim.arrays import Complexes, Floats, Integers
from lobetrim.calibration.fitting import bit_matrix
from lobetrim.instruments.gain_codes import GainCodes
from lobetrim.instruments.roles import Curve
from lobetrim.priors import CHIP_ATTENUATOR, CHIP_DETAIL, CHIP_LAW, CHIP_LEVEL


def depths(gains: GainCodes) -> Floats:
    """From 1 at code 0 to 0 at the highest. It is half code and half decibels, since either may be the smoother."""
    return (np.log(gains.law) / np.log(gains.law[0]) + np.linspace(1, 0, gains.count)) / 2


class Regressors:
    """Each column is a shape over the phase codes times a shape over the gain settings."""

    def __init__(self, phases: Curve, gains: GainCodes) -> None:
        codes, attenuated, _ = gains.split(gains.settings)
        depth, switch = depths(gains)[codes, None], attenuated[:, None] * float(gains.has_attenuator)
        loss, leak = 1 - gains.law[codes, None], abs(gains.gains[0] / gains.gains)[:, None]
        nepers = np.log(abs(gains.gains))[:, None]
        smooth = np.polynomial.legendre.legvander(2 * depth[:, 0] - 1, 11)
        any_phase, any_gain = np.ones((len(phases.settings), 1)), np.ones_like(depth)
        angles = np.angle(phases.gains)[:, None]

        def harmonics(*orders: int) -> Floats:
            return np.c_[np.cos(angles * orders), np.sin(angles * orders)]

        def bits(values: Floats | Integers) -> Floats:
            return bit_matrix(values.astype(float), int(values.max()).bit_length()) - 0.5

        law = [
            (any_phase, any_gain, CHIP_LEVEL),
            (any_phase, np.c_[nepers, loss, smooth[:, 1:3]], CHIP_LAW),
            (any_phase, smooth[:, 3:6], CHIP_LAW / 3),
            (any_phase, switch, CHIP_ATTENUATOR),
        ]
        own = [
            *law,
            (any_phase, smooth[:, 6:], CHIP_DETAIL),
            (any_phase, bits(codes), CHIP_DETAIL),
            (any_phase, leak, CHIP_LAW),
            (any_phase, switch * depth, CHIP_DETAIL),
            (harmonics(1, 2), any_gain, 3 * CHIP_DETAIL),
            (harmonics(3, 4), any_gain, CHIP_DETAIL),
            (harmonics(5, 6, 7, 8), any_gain, CHIP_DETAIL / 2),
            (bits(phases.settings), any_gain, CHIP_DETAIL),
            (harmonics(1, 3), loss, CHIP_DETAIL),
            (harmonics(2, 4), loss, 3 * CHIP_DETAIL),
            (harmonics(1, 2, 4), np.c_[depth**2, switch], CHIP_DETAIL),
            (harmonics(1), leak, 3 * CHIP_DETAIL),
        ]
        # A rounded table of weights or of currents errs code by code, and alike in every channel.
        terms = [
            *own,
            (np.eye(len(angles)), any_gain, CHIP_DETAIL),
            (any_phase, np.eye(gains.count)[codes], CHIP_DETAIL),
        ]
        widths = [over_phase.shape[1] * over_gain.shape[1] for over_phase, over_gain, _ in terms]
        self._over_phase = np.hstack([np.repeat(phase, gain.shape[1], 1) for phase, gain, _ in terms])
        self._over_gain = np.hstack([np.tile(gain, phase.shape[1]) for phase, gain, _ in terms])
        self.blocks, self.sigmas = np.repeat(np.arange(len(terms)), widths), np.array([term[2] for term in terms])
        self.law_columns, self.own_columns = sum(widths[: len(law)]), sum(widths[: len(own)])
        """How many of the first columns make the broad gain law, ending with the attenuator; and a channel's own."""

    def at(self, rows: Integers, columns: Integers) -> Floats:
        """(states, regressors), for places among the phase codes and among the gain settings."""
        return self._over_phase[rows] * self._over_gain[columns]

    def table(self, coefficients: Complexes) -> Complexes:
        """(phase codes, gain settings)."""
        return self._over_phase * coefficients @ self._over_gain.T
