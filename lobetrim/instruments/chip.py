"""What a simulated beamformer really does: a vector modulator, then a variable amplifier and a switched attenuator."""

from typing import Annotated

import numpy as np
from pydantic import Field

from lobetrim.arrays import Complexes, from_db, phasor, to_db
from lobetrim.instruments.gain_codes import GainCodes
from lobetrim.instruments.roles import Curve
from lobetrim.schema import Count, NonNegative, Number, Table

Fraction = Annotated[NonNegative, Field(le=0.3)]
Decibels = Annotated[Number, Field(ge=-20, le=20)]
Degrees = Annotated[Number, Field(ge=-180, le=180)]

_LEAK_UNDER_OFF = 0.3


class ChipFlaws(Table):
    """The defaults are plausible for a silicon chip, and are not measurements of any."""

    saturation: Annotated[NonNegative, Field(le=3)] = 0.8
    """The amplitude follows tanh of this times the data sheet's, so the top codes crowd together."""
    range_error_db: Decibels = 5.0
    """How much lower code 0 lies than the data sheet says."""
    turn_deg: Degrees = 15.0
    """How far the phase turns from the highest gain code to the lowest, most of it at the low end."""
    attenuator_error_db: Decibels = 2.0
    """How much more the switched attenuator takes off than the data sheet says."""
    attenuator_deg: Degrees = 25.0
    """How far it turns the phase."""
    modulator_bits: Annotated[Count, Field(ge=3, le=16)] = 5
    """Of the vector modulator's two weights, besides their signs. Their rounding makes the phase steps uneven."""
    modulator_error: Fraction = 0.02
    """The rms size of its image and of its feedthrough, as a fraction."""
    interaction: Fraction = 0.04
    """The rms ripple over phase that comes in as the gain falls to nothing, as a fraction."""
    spread: Fraction = 0.1
    """The rms fraction by which the channels differ in gain, in phase (radians), and in the first five of these."""


def true_channel(phases: Curve, gains: GainCodes, flaws: ChipFlaws, rng: np.random.Generator) -> Complexes:
    """One channel's gain, (phase codes, gain settings), over the product of its data sheet's two curves."""

    def draw(count: int) -> Complexes:
        return rng.normal(size=(count, 2)) @ [1, 1j] / np.sqrt(2)

    saturation, range_db, turn_deg, extra_db, extra_deg = (1 + flaws.spread * rng.normal(size=5)) * [
        flaws.saturation + 1e-6,
        flaws.range_error_db,
        flaws.turn_deg,
        flaws.attenuator_error_db,
        flaws.attenuator_deg,
    ]
    codes, attenuated, _ = gains.split(gains.settings)
    stated = gains.law[codes]
    depth = to_db(stated) / to_db(gains.law[0])
    sizes = np.tanh(saturation * stated) / np.tanh(saturation)
    sizes *= from_db(-(range_db + to_db(sizes[0] / stated[0])) * depth**3)
    amplifier = sizes * phasor(-extra_db * attenuated, turn_deg * depth**2 + extra_deg * attenuated) / stated

    turn, steps = phases.gains, 2**flaws.modulator_bits - 1
    rounded = (np.round(steps * turn.real) + 1j * np.round(steps * turn.imag)) / steps
    image, feedthrough = flaws.modulator_error * draw(2)
    modulator = (rounded + image * rounded.conj() + feedthrough) / turn

    # The amplifier's match changes with its gain, and the modulator's with its phase.
    ripple = flaws.interaction / np.sqrt(3) * draw(3) @ [turn**2, turn**-2, turn**4]
    mismatch = 1 / (1 - np.outer(ripple, 1 - sizes))
    level, leak = draw(2)
    around = leak * _LEAK_UNDER_OFF * abs(gains.gains[0] * amplifier[0]) / gains.gains
    return np.exp(flaws.spread * level) * modulator[:, None] * (amplifier * mismatch + around)
