"""The simulated range: its conditions, one physical model, and a thin instrument on that model for each role."""

import cmath
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import lru_cache
from typing import Annotated

import numpy as np
from pydantic import Field

from lobetrim.arrays import DB_PER_NEPER, Complexes, from_db, phasor, to_db
from lobetrim.directions import BORESIGHT, Direction, from_azimuth_elevation, label
from lobetrim.errors import InputError, InstrumentError
from lobetrim.instruments.roles import Bank, Curve, Sample, Settings
from lobetrim.instruments.tables import (
    AnalogAttenuatorTable,
    AnalogPhaseTable,
    Bench,
    CodedPhaseTable,
    PositionerTable,
    ReceiverTable,
    SteppedAttenuatorTable,
)
from lobetrim.schema import Count, NonNegative, Number, Positive, Switch, Table, Whole
from lobetrim.simulator.antenna import Antenna

_SWING_STEPS = 500
"""A swinging surface is solved afresh only at each of these."""


class Conditions(Table):
    seed: Whole = 0
    """The same seed repeats a run exactly."""

    peak_dbm: Number = -20.0
    """The main feed's level on boresight."""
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


class _Stream(IntEnum):
    PHASE_SHIFTER = 0
    ATTENUATOR = 1
    POINTING = 2
    NOISE = 3


class Devices:
    """One device of each channel: its true curve, and the gain that it is set to."""

    def __init__(self, curves: Sequence[Curve]) -> None:
        self.curves = curves
        self.gains = np.array([curve.gains[0] for curve in curves])
        self.settings = [float(curve.settings[0]) for curve in curves]

    def set(self, channel: int, setting: float) -> None:
        if not 1 <= channel <= len(self.curves):
            raise InstrumentError(f"there is no channel {channel}: the feed has {len(self.curves)}")
        curve = self.curves[channel - 1]
        self.gains[channel - 1] = curve.gains[curve.index(setting)]
        self.settings[channel - 1] = setting

    def gains_at(self, settings: Sequence[float]) -> Complexes:
        return np.array([curve.gains[curve.index(value)] for curve, value in zip(self.curves, settings, strict=True)])


class RangeModel:
    """An antenna, its channels and a receiver, with a clock of range time."""

    def __init__(
        self,
        antenna: Antenna,
        conditions: Conditions,
        phase: Sequence[Curve],
        attenuation: Sequence[Curve],
        swung: Callable[[float], Antenna] | None = None,
    ) -> None:
        """`swung` gives the antenna with a share, from −1 to 1, of the swing of its surface."""
        self.antenna, self.conditions = antenna, conditions
        self._swung = lru_cache(maxsize=1)(swung) if swung else None
        self.others: dict[float, RangeModel] = {}
        """The same antenna and devices at other frequencies."""
        self._tuned = self
        self.phase_shifters = Devices(
            [true_phase_shifter(c, conditions, self._rng(_Stream.PHASE_SHIFTER, n)) for n, c in enumerate(phase)]
        )
        self.attenuators = Devices(
            [true_attenuator(c, conditions, self._rng(_Stream.ATTENUATOR, n)) for n, c in enumerate(attenuation)]
        )
        self.time_s, self.readings, self.moves = 0.0, 0, 0
        self.direction = BORESIGHT
        self._aim = BORESIGHT
        self._response = lru_cache(maxsize=16)(_response)
        self._peak = abs(self._response(antenna, BORESIGHT)[0])

    def at(self, frequency_ghz: float | None) -> "RangeModel":
        return next((model for ghz, model in self.others.items() if abs(ghz - (frequency_ghz or 0)) < 2e-9), self)

    def tune(self, frequency_ghz: float) -> None:
        self._tuned = self.at(frequency_ghz)

    def antenna_at(self, time_s: float) -> Antenna:
        share = round(_SWING_STEPS * math.sin(2 * math.pi * time_s / self.conditions.swing_period_s)) / _SWING_STEPS
        return self._swung(share) if self._swung else self.antenna

    def sleep(self, seconds: float) -> None:
        self.time_s += seconds

    def true_weights(self, settings: Settings) -> Complexes:
        return self.phase_shifters.gains_at(settings.phase) * self.attenuators.gains_at(settings.attenuation)

    def move(self, direction: Direction) -> None:
        if self.antenna.is_cylinder and abs(direction[1]) > 1e-6:
            raise InstrumentError(f"a cylinder has no pattern at {label(direction)}")
        conditions = self.conditions
        self.time_s += conditions.move_s + abs(np.subtract(direction, self.direction)).max() / conditions.slew_deg_per_s
        self.moves += 1
        self.direction = direction
        error = self._rng(_Stream.POINTING, self.moves).normal(0, conditions.pointing_rms_deg, 2)
        azimuth, elevation = direction + error * [1, not self.antenna.is_cylinder]
        self._aim = azimuth, elevation

    def skip_to(self, time_s: float, readings: int, moves: int, direction: Direction) -> None:
        """Stand as after that many readings and moves, so that a resumed run ends as an unbroken one would."""
        if moves:
            self.moves = moves - 1
            self.move(direction)
        self.time_s, self.readings = time_s, readings

    def read(self) -> Sample:
        """(drift · Σₙ Eₙ wₙ + noise) · exp(repeatability error), with fields relative to the main feed's peak."""
        conditions = self.conditions
        self.time_s += conditions.reading_s
        self.readings += 1
        in_phase, quadrature, gain, turn = self._rng(_Stream.NOISE, self.readings).normal(size=4).tolist()
        swing = math.sin(2 * math.pi * self.time_s / conditions.drift_period_s)
        weights = self.phase_shifters.gains * self.attenuators.gains
        if self._tuned is not self:
            held = Settings(tuple(self.phase_shifters.settings), tuple(self.attenuators.settings))
            weights = self._tuned.true_weights(held)
        field = complex(self._response(self._tuned.antenna_at(self.time_s), self._aim) @ weights / self._peak)
        # On single numbers, cmath is many times quicker than NumPy.
        field *= cmath.exp(complex(conditions.drift_db / DB_PER_NEPER, math.radians(conditions.drift_deg)) * swing)
        field += 10 ** (conditions.noise_db / 20) * complex(in_phase, quadrature) / math.sqrt(2)
        field *= cmath.exp(conditions.repeatability_db / DB_PER_NEPER * complex(gain, turn))
        return Sample(float(conditions.peak_dbm + to_db(field)), math.degrees(cmath.phase(field)))

    def _rng(self, stream: _Stream, count: int) -> np.random.Generator:
        # A generator for each event, so that one source of error never shifts the others.
        return np.random.default_rng([self.conditions.seed, stream, count])


def _response(antenna: Antenna, aim: Direction) -> Complexes:
    return antenna.fields(from_azimuth_elevation(aim))[0]


class SimulatedBench(Bench):
    def __init__(self, frequency_ghz: float, model: RangeModel) -> None:
        super().__init__(frequency_ghz)
        self.model = model


def _model(bench: Bench) -> RangeModel:
    if not isinstance(bench, SimulatedBench):
        raise InputError("a simulated instrument needs a [simulation] table")
    return bench.model


@dataclass
class _Simulated:
    model: RangeModel

    def identify(self) -> str:
        return f"simulated, seed {self.model.conditions.seed}"


@dataclass
class SimulatedBank(_Simulated):
    devices: Devices

    def apply(self, settings: Mapping[int, float]) -> None:
        for channel, setting in settings.items():
            self.devices.set(channel, setting)
        self.model.time_s += self.model.conditions.setting_s * len(settings)


@dataclass
class MirroredBank:
    """Real devices whose settings also drive the simulated antenna."""

    real: Bank
    simulated: SimulatedBank

    def identify(self) -> str:
        return self.real.identify()

    def apply(self, settings: Mapping[int, float]) -> None:
        self.real.apply(settings)
        self.simulated.apply(settings)


@dataclass
class _ModelReceiver(_Simulated):
    measures_phase: bool

    def tune(self, frequency_ghz: float) -> None:
        self.model.tune(frequency_ghz)

    def read(self) -> Sample:
        sample = self.model.read()
        return sample if self.measures_phase else Sample(sample.level_dbm)


class _ModelPositioner(_Simulated):
    def move(self, direction: Direction) -> None:
        self.model.move(direction)

    def stop(self) -> None:
        """A simulated move has ended by the time that `move` returns."""


class SimulatedPhaseShifters(CodedPhaseTable):
    bits: Annotated[Count, Field(ge=2, le=16)] = 6
    """Code n is nominally +360 n / 2^bits degrees."""

    def open(self, bench: Bench) -> SimulatedBank:
        return SimulatedBank(_model(bench), _model(bench).phase_shifters)


class SimulatedAttenuators(SteppedAttenuatorTable):
    step_db: Positive = 0.25
    """The smallest step."""
    max_db: Positive = 63.75
    """The most attenuation, which serves as "off"."""

    def open(self, bench: Bench) -> SimulatedBank:
        return SimulatedBank(_model(bench), _model(bench).attenuators)


class SimulatedAnalogPhase(AnalogPhaseTable):
    def open(self, bench: Bench) -> SimulatedBank:
        return SimulatedBank(_model(bench), _model(bench).phase_shifters)


class SimulatedAnalogAttenuators(AnalogAttenuatorTable):
    def open(self, bench: Bench) -> SimulatedBank:
        return SimulatedBank(_model(bench), _model(bench).attenuators)


class SimulatedReceiver(ReceiverTable):
    measures_phase: Switch = False
    """If not, it gives amplitudes alone."""

    @property
    def reads_phase(self) -> bool:
        return self.measures_phase

    def why_not_retuned(self) -> None:
        return None

    def open(self, bench: Bench) -> _ModelReceiver:
        return _ModelReceiver(_model(bench), self.measures_phase)


class SimulatedPositioner(PositionerTable):
    def open(self, bench: Bench) -> _ModelPositioner:
        return _ModelPositioner(_model(bench))
