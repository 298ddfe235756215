"""The simulated range: one physical model, and a thin instrument on that model for each role."""

import cmath
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial
from itertools import groupby
from typing import Annotated

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from lobetrim.arrays import DB_PER_NEPER, Complexes, phasor, to_db
from lobetrim.directions import BORESIGHT, Direction, from_azimuth_elevation, label
from lobetrim.errors import InputError, InstrumentError
from lobetrim.instruments.beamformer import Bits, ChannelState, CodedBeamformerTable, Span, Step
from lobetrim.instruments.chip import true_channel
from lobetrim.instruments.conditions import (
    ChannelEffects,
    Conditions,
    EchoTable,
    PathEffects,
    Stream,
    generator,
    indicated_dbm,
    true_attenuator,
    true_phase_shifter,
)
from lobetrim.instruments.gain_codes import GainCodes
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
from lobetrim.schema import Count, Positive, Switch
from lobetrim.simulator.antenna import Antenna

_SWING_STEPS = 500
"""A swinging surface is solved afresh only at each of these."""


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
        return np.array([curve.gains[place] for curve, place in zip(self.curves, self.places(settings), strict=True)])

    def places(self, settings: Sequence[float]) -> list[int]:
        return [curve.index(value) for curve, value in zip(self.curves, settings, strict=True)]


class RangeModel:
    """An antenna, its channels and a receiver, with a clock of range time."""

    def __init__(
        self,
        antenna: Antenna,
        conditions: Conditions,
        phase: Sequence[Curve],
        attenuation: Sequence[Curve],
        swung: Callable[[float], Antenna] | None = None,
        distance: float | None = None,
        joint: Sequence[Complexes] | None = None,
        start: Complexes | None = None,
    ) -> None:
        """`swung` gives the antenna with a share, from −1 to 1, of the swing of its surface.

        `distance` is the source's, in wavelengths; None for the far field. `joint` has what a beamformer's channels
        really do, each (phase codes, gain settings), if that is not to be drawn from the conditions. Levels count
        from the beam of the weights `start`; by default, of channel 1 alone.
        """
        self.antenna, self.conditions, self._distance = antenna, conditions, distance
        self.channels, self._path = ChannelEffects(conditions, len(phase)), PathEffects(conditions)
        self._follows_the_clock = any((conditions.fading_rms_db, conditions.warmup_rms_db, conditions.warmup_rms_deg))
        self._swung = lru_cache(maxsize=1)(swung) if swung else None
        self.others: dict[float, RangeModel] = {}
        """The same antenna and devices at other frequencies."""
        self._tuned = self
        self.phase_shifters = Devices(
            [true_phase_shifter(c, conditions, self._rng(Stream.PHASE_SHIFTER, n)) for n, c in enumerate(phase)]
        )
        self.attenuators = Devices(
            [true_attenuator(c, conditions, self._rng(Stream.ATTENUATOR, n)) for n, c in enumerate(attenuation)]
        )
        self._departures = [
            joint[n] / np.outer(phases.gains, gains.gains)
            if joint
            else true_channel(phases, gains, conditions.beamformer, self._rng(Stream.BEAMFORMER, n))
            for n, (phases, gains) in enumerate(zip(phase, attenuation, strict=True))
            if isinstance(gains, GainCodes)
        ]
        """A beamformer's gains, over the product of its two curves."""
        self.time_s, self.readings, self.moves = 0.0, 0, 0
        self.direction = BORESIGHT
        self._aim = BORESIGHT
        self._lag_deg, self._path_phase = np.zeros(2), 0.0
        self._response = lru_cache(maxsize=16)(partial(_response, echoes=conditions.echoes))
        self._peak = abs(_response(antenna, BORESIGHT) @ (antenna.main_feed_alone if start is None else start))

    def at(self, frequency_ghz: float | None) -> "RangeModel":
        return next((model for ghz, model in self.others.items() if abs(ghz - (frequency_ghz or 0)) < 2e-9), self)

    def tune(self, frequency_ghz: float) -> None:
        self._tuned = self.at(frequency_ghz)

    def antenna_at(self, time_s: float) -> Antenna:
        share = round(_SWING_STEPS * math.sin(2 * math.pi * time_s / self.conditions.swing_period_s)) / _SWING_STEPS
        return self._swung(share) if self._swung else self.antenna

    def sleep(self, seconds: float) -> None:
        self.time_s += seconds

    def true_weights(self, settings: Settings, time_s: float | None = None) -> Complexes:
        """At a range time; by default the present."""
        shifts, gains = self.phase_shifters.gains_at(settings.phase), self.attenuators.gains_at(settings.attenuation)
        if self._departures:
            rows, columns = self.phase_shifters.places(settings.phase), self.attenuators.places(settings.attenuation)
            gains *= [table[row, column] for table, row, column in zip(self._departures, rows, columns, strict=True)]
        return self.channels.weights(shifts, gains, self.time_s if time_s is None else time_s)

    def move(self, direction: Direction) -> None:
        if self.antenna.is_cylinder and abs(direction[1]) > 1e-6:
            raise InstrumentError(f"a cylinder has no pattern at {label(direction)}")
        conditions = self.conditions
        self.time_s += conditions.move_s + abs(np.subtract(direction, self.direction)).max() / conditions.slew_deg_per_s
        self.moves += 1
        slack = conditions.backlash_deg / 2
        self._lag_deg = (self._lag_deg + np.subtract(direction, self.direction)).clip(-slack, slack)
        self.direction = direction
        rng = self._rng(Stream.POINTING, self.moves)
        error = rng.normal(0, conditions.pointing_rms_deg, 2) - self._lag_deg
        self._path_phase = math.radians(rng.normal(0, conditions.move_phase_rms_deg))
        azimuth, elevation = direction + error * [1, not self.antenna.is_cylinder]
        self._aim = azimuth, elevation

    def skip_to(self, time_s: float, readings: int, moves: int, route: Sequence[Direction]) -> None:
        """Stand as after readings in the directions of `route`, so that a resumed run ends as an unbroken one would."""
        for direction, _ in groupby(route if moves else ()):  # the backlash remembers the way
            self.moves = moves - 1
            self.move(direction)
        self.time_s, self.readings = time_s, readings

    def read(self) -> Sample:
        """(drift · Σₙ Eₙ wₙ + noise) · exp(repeatability error), with fields relative to the main feed's peak."""
        conditions = self.conditions
        self.time_s += conditions.reading_s
        if self._follows_the_clock:
            self.time_s = round(self.time_s, 6)  # as in the journal, from which a resumed run takes its time
        self.readings += 1
        in_phase, quadrature, gain, turn = self._rng(Stream.NOISE, self.readings).normal(size=4).tolist()
        swing = math.sin(2 * math.pi * self.time_s / conditions.drift_period_s)
        tuned = self._tuned
        weights = self.channels.weights(self.phase_shifters.gains, self.attenuators.gains, self.time_s)
        if tuned is not self or self._departures:
            held = Settings(tuple(self.phase_shifters.settings), tuple(self.attenuators.settings))
            weights = tuned.true_weights(held, self.time_s)
        fields = self._response(tuned.antenna_at(self.time_s), self._aim, tuned._distance)
        field = complex(fields @ weights / self._peak)
        # On single numbers, cmath is many times quicker than NumPy.
        field *= cmath.exp(complex(conditions.drift_db / DB_PER_NEPER, math.radians(conditions.drift_deg)) * swing)
        field = self._path.arriving(field * cmath.exp(1j * self._path_phase), self.time_s, self.readings)
        field += 10 ** (conditions.noise_db / 20) * complex(in_phase, quadrature) / math.sqrt(2)
        field *= cmath.exp(conditions.repeatability_db / DB_PER_NEPER * complex(gain, turn))
        return Sample(indicated_dbm(float(to_db(field)), conditions), math.degrees(cmath.phase(field)))

    def _rng(self, stream: Stream, count: int) -> np.random.Generator:
        return generator(self.conditions.seed, stream, count)


def _response(
    antenna: Antenna, aim: Direction, distance: float | None = None, echoes: Sequence[EchoTable] = ()
) -> Complexes:
    """Each element's signal from the source and its echoes, which come from as far away."""

    def toward(direction: ArrayLike) -> Complexes:
        ray = from_azimuth_elevation(direction)
        return (antenna.fields(ray) if distance is None else antenna.fields_at(ray, distance))[0]

    waves = (phasor(echo.level_db, echo.phase_deg) * toward(np.add(aim, echo.offset_deg)) for echo in echoes)
    return sum(waves, toward(aim))


class SimulatedBench(Bench):
    def __init__(self, frequency_ghz: float, model: RangeModel) -> None:
        super().__init__(frequency_ghz)
        self.model = model


def model_of(bench: Bench) -> RangeModel:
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


class ModelBeamformer(_Simulated):
    def apply(self, states: Mapping[int, ChannelState]) -> None:
        model, gains = self.model, self.model.attenuators.curves[0]
        assert isinstance(gains, GainCodes)
        for channel, state in states.items():
            model.phase_shifters.set(channel, state.phase_code)
            model.attenuators.set(channel, float(gains.joined(state.gain_code, state.attenuated, state.on)))
        model.time_s += model.conditions.setting_s * len(states)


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


class ModelPositioner(_Simulated):
    def move(self, direction: Direction) -> None:
        self.model.move(direction)

    def stop(self) -> None:
        """A simulated move has ended by the time that `move` returns."""


class SimulatedPhaseShifters(CodedPhaseTable):
    bits: Annotated[Count, Field(ge=2, le=16)] = 6
    """Code n is nominally +360 n / 2^bits degrees."""

    def open(self, bench: Bench) -> SimulatedBank:
        return SimulatedBank(model_of(bench), model_of(bench).phase_shifters)


class SimulatedAttenuators(SteppedAttenuatorTable):
    step_db: Positive = 0.25
    """The smallest step."""
    max_db: Positive = 63.75
    """The most attenuation, which serves as "off"."""

    def open(self, bench: Bench) -> SimulatedBank:
        return SimulatedBank(model_of(bench), model_of(bench).attenuators)


class SimulatedAnalogPhase(AnalogPhaseTable):
    def open(self, bench: Bench) -> SimulatedBank:
        return SimulatedBank(model_of(bench), model_of(bench).phase_shifters)


class SimulatedAnalogAttenuators(AnalogAttenuatorTable):
    def open(self, bench: Bench) -> SimulatedBank:
        return SimulatedBank(model_of(bench), model_of(bench).attenuators)


class SimulatedBeamformer(CodedBeamformerTable):
    bits: Bits = 7
    """Phase code n is nominally +360 n / 2^bits degrees."""
    gain_bits: Bits = 7
    """Gain codes run from 0, the weakest, to 2^gain_bits − 1."""
    gain_range_db: Span = 31.0
    """About how far code 0 is under the highest. A calibration finds the true law."""
    attenuator_db: Step = 20.0
    """About what each channel's switched attenuator takes off; 0 if there is none."""

    def open(self, bench: Bench) -> ModelBeamformer:
        return ModelBeamformer(model_of(bench))


class SimulatedReceiver(ReceiverTable):
    measures_phase: Switch = False
    """If not, it gives amplitudes alone."""

    @property
    def reads_phase(self) -> bool:
        return self.measures_phase

    def why_not_retuned(self) -> None:
        return None

    def open(self, bench: Bench) -> _ModelReceiver:
        return _ModelReceiver(model_of(bench), self.measures_phase)


class SimulatedPositioner(PositionerTable):
    def open(self, bench: Bench) -> ModelPositioner:
        return ModelPositioner(model_of(bench))
