"""A simulated range's conditions, and what each does to a channel or to a reading."""

import cmath
import math
from dataclasses import replace
from enum import IntEnum
from typing import Annotated

import numpy as np
from pydantic import Field

from lobetrim.arrays import DB_PER_NEPER, Complexes, from_db, phasor, to_db
from lobetrim.instruments.chip import ChipFlaws
from lobetrim.instruments.roles import Curve
from lobetrim.schema import Count, NonNegative, Number, Positive, Table, Whole

Angle = Annotated[Number, Field(ge=-45, le=45)]
Offset = tuple[Angle, Angle]
Chance = Annotated[NonNegative, Field(le=1)]
Decibels = Annotated[NonNegative, Field(le=10)]

_FADING_TONES = 64


class Stream(IntEnum):
    PHASE_SHIFTER = 0
    ATTENUATOR = 1
    POINTING = 2
    NOISE = 3
    ELEMENTS = 4
    CHANNELS = 5
    FADING = 6
    DROPOUTS = 7
    INTERFERENCE = 8
    BEAMFORMER = 9


def generator(seed: int, stream: Stream, count: int = 0) -> np.random.Generator:
    """One for each event, so that one source of error never shifts the others and a run can start anywhere."""
    return np.random.default_rng([seed, stream, count])


class EchoTable(Table):
    level_db: Annotated[Number, Field(le=0)]
    """Relative to the direct wave."""
    phase_deg: Number = 0.0
    """Relative to the direct wave, at the vertex."""
    offset_deg: Offset
    """[azimuth, elevation] from the source to where the echo comes from."""


class Conditions(Table):
    seed: Whole = 0
    """The same seed repeats a run exactly."""

    peak_dbm: Number = -20.0
    """The starting beam's level on boresight, in the far field."""
    noise_db: Number = -70.0
    """The receiver's noise, relative to that level."""
    repeatability_db: NonNegative = 0.02
    """The rms noise of a strong reading."""
    drift_db: NonNegative = 0.0
    """How far the source's level swings each way."""
    drift_deg: NonNegative = 0.0
    """How far its phase swings."""
    drift_period_s: Positive = 1800.0
    """The range time of one swing."""
    swing_period_s: Positive = 14400.0
    """The range time in which the surface's `swing` goes once each way."""
    pointing_rms_deg: NonNegative = 0.0
    """The rms pointing error of each move, on each axis."""
    backlash_deg: Annotated[NonNegative, Field(le=5)] = 0.0
    """The play of each axis. The antenna stops half of it short, on the side that it came from."""
    move_phase_rms_deg: NonNegative = 0.0
    """The phase that each move gives the readings after it, as a cable flexes; 180 or more is as good as random."""

    echoes: Annotated[list[EchoTable], Field(max_length=32)] = []
    """Waves from the source that arrive from beside it."""
    fading_rms_db: Decibels = 0.0
    """How far the level wanders at random."""
    fading_time_s: Positive = 10.0
    """The range time in which the fading's correlation falls to 1/e."""
    dropout_chance: Chance = 0.0
    """That the signal drops out for a reading."""
    dropout_db: Positive = 15.0
    """How far it then falls."""
    interference_chance: Chance = 0.0
    """The share of the readings that a burst of interference hits."""
    interference_db: Annotated[Number, Field(le=40)] = -25.0
    """Its level, relative to `peak_dbm`."""
    interference_readings: Count = 3
    """How many readings a burst lasts."""
    detector_slope_error: Annotated[Number, Field(ge=-0.5, le=0.5)] = 0.0
    """The receiver's error, as a fraction of the decibels from `peak_dbm`."""
    compression_db: Decibels = 0.0
    """How far too low it reads at `peak_dbm`; weaker signals lose less, nearly in proportion to their power."""
    display_step_db: Decibels = 0.0
    """Levels are rounded to this."""

    leakage_db: Number | None = None
    """The gain of a path around each attenuator, at a random phase."""
    channel_gain_rms_db: NonNegative = 0.0
    """The standard deviation of the channels' gains."""
    channel_phase_rms_deg: NonNegative = 0.0
    """The standard deviation of their cable phases; 180 or more is as good as random."""
    bit_phase_rms_deg: NonNegative = 0.0
    """The error of each bit of a coded phase shifter."""
    bit_loss_rms_db: NonNegative = 0.0
    """The change of loss with each such bit."""
    attenuator_scale_rms: NonNegative = 0.0
    """The attenuators' error, as a fraction of the decibels set."""
    attenuator_deg_per_db: Number = 0.0
    """How the attenuators turn the phase."""
    port_reflection_db: Annotated[Number, Field(le=-10)] | None = None
    """The reflection at each port of each device, at a random phase. A wave then goes to and fro between the two."""
    beamformer: ChipFlaws = ChipFlaws()
    warmup_rms_db: Decibels = 0.0
    """The standard deviation of how far the channels' gains go as they warm."""
    warmup_rms_deg: NonNegative = 0.0
    """The same for their phases."""
    warmup_time_s: Positive = 300.0
    """The range time in which they go all but 1/e of the way."""

    move_s: NonNegative = 2.0
    """Range time to start and settle a move."""
    slew_deg_per_s: Positive = 2.0
    """The speed between."""
    reading_s: NonNegative = 0.05
    """Range time for a reading."""
    setting_s: NonNegative = 0.002
    """Range time for each device that is set."""


def true_phase_shifter(nominal: Curve, conditions: Conditions, rng: np.random.Generator) -> Curve:
    """The shifter with its channel's cable and gain, and the errors of its bits."""
    cable = phasor(rng.normal(0, conditions.channel_gain_rms_db), rng.normal(0, conditions.channel_phase_rms_deg))
    gains = nominal.gains * cable
    if nominal.unit == "code":
        codes = nominal.settings.astype(int)
        bits = codes[:, None] >> np.arange(int(codes.max()).bit_length()) & 1
        loss_db, turn_deg = (bits @ rng.normal(size=(bits.shape[1], 2))).T
        gains = gains * phasor(loss_db * conditions.bit_loss_rms_db, turn_deg * conditions.bit_phase_rms_deg)
    return replace(nominal, gains=gains)


def true_attenuator(nominal: Curve, conditions: Conditions, rng: np.random.Generator) -> Curve:
    if not (conditions.attenuator_scale_rms or conditions.attenuator_deg_per_db) and conditions.leakage_db is None:
        return nominal
    attenuation_db = to_db(nominal.gains).max() - to_db(nominal.gains)
    scale_error = rng.normal(0, conditions.attenuator_scale_rms)
    gains = nominal.gains * phasor(-attenuation_db * scale_error, attenuation_db * conditions.attenuator_deg_per_db)
    if conditions.leakage_db is not None:
        gains = gains + from_db(conditions.leakage_db) * np.exp(2j * np.pi * rng.random())
    return replace(nominal, gains=gains)


class ChannelEffects:
    """What makes a channel's gain more than the product of its two devices' curves."""

    def __init__(self, conditions: Conditions, channels: int) -> None:
        self._conditions, rng = conditions, generator(conditions.seed, Stream.CHANNELS)
        nepers, radians = conditions.warmup_rms_db / DB_PER_NEPER, math.radians(conditions.warmup_rms_deg)
        self._warm = rng.normal(size=(channels, 2)) @ [nepers, 1j * radians] if nepers or radians else None
        level_db, phases_deg = conditions.port_reflection_db, rng.spawn(1)[0].uniform(0, 360, (4, channels))
        self.reflections = None if level_db is None else phasor(level_db, phases_deg)
        """(4, channels): at the shifter's input and output, and at the attenuator's."""

    def weights(self, shifters: Complexes, attenuators: Complexes, time_s: float) -> Complexes:
        """s a / (1 − Γₛ Γₐ) · exp(c (1 − e^{−t/τ})). Each Γ holds the near port, and the far one through the device."""
        weights = shifters * attenuators
        if self.reflections is not None:
            before, out_of_shifter, into_attenuator, after = self.reflections
            back = out_of_shifter + before * np.exp(2j * np.angle(shifters))
            weights /= 1 - back * (into_attenuator + after * attenuators**2)
        if self._warm is not None:
            weights *= np.exp(-self._warm * math.expm1(-time_s / self._conditions.warmup_time_s))
        return weights


class PathEffects:
    """Fading, dropouts and interference. They depend only on the time and the reading's number."""

    def __init__(self, conditions: Conditions) -> None:
        self._conditions, rng = conditions, generator(conditions.seed, Stream.FADING)
        # Tones with a Gaussian spectrum sum to a process whose correlation is exp(−(t / fading_time_s)²).
        self._rates = rng.normal(0, math.sqrt(2) / conditions.fading_time_s, _FADING_TONES)
        self._phases = rng.uniform(0, 2 * np.pi, _FADING_TONES)

    def arriving(self, field: complex, time_s: float, reading: int) -> complex:
        conditions = self._conditions
        if conditions.fading_rms_db:
            fade = math.sqrt(2 / _FADING_TONES) * float(np.cos(self._rates * time_s + self._phases).sum())
            field *= 10 ** (conditions.fading_rms_db * fade / 20)
        if (chance := conditions.dropout_chance) and self._draw(Stream.DROPOUTS, reading)[0] < chance:
            field *= 10 ** (-conditions.dropout_db / 20)
        if chance := conditions.interference_chance:
            luck, start, step = self._draw(Stream.INTERFERENCE, reading // conditions.interference_readings)
            if luck < chance:  # a carrier beside the source's, whose phase runs on from reading to reading
                field += cmath.rect(10 ** (conditions.interference_db / 20), 2 * math.pi * (start + step * reading))
        return field

    def _draw(self, stream: Stream, count: int) -> list[float]:
        return generator(self._conditions.seed, stream, count).random(3).tolist()


def indicated_dbm(level_db: float, conditions: Conditions) -> float:
    """What the receiver shows for a level relative to `peak_dbm`: a soft limiter, a logarithmic law, and rounding."""
    if conditions.compression_db:
        level_db -= 10 * math.log10(1 + (10 ** (conditions.compression_db / 10) - 1) * 10 ** (level_db / 10))
    level_dbm, step = conditions.peak_dbm + level_db * (1 + conditions.detector_slope_error), conditions.display_step_db
    return round(level_dbm / step) * step if step else level_dbm
