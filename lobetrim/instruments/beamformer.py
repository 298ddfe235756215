"""The beamformer's role: one device that sets each channel's phase and gain by codes, and latches them together."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, NamedTuple, Protocol, Self

from pydantic import Field, model_validator

from lobetrim.errors import InstrumentError
from lobetrim.instruments.gain_codes import MOST_BITS, GainCodes, GainLaw
from lobetrim.instruments.roles import Curve, Instrument
from lobetrim.instruments.tables import Bench, WiredTable
from lobetrim.schema import Count, NonNegative, Positive, key_error

Bits = Annotated[Count, Field(ge=2, le=MOST_BITS)]
Span = Annotated[Positive, Field(le=120)]
Step = Annotated[NonNegative, Field(le=60)]


class ChannelState(NamedTuple):
    """A channel that is off also has gain code 0, and its attenuator in if it has one."""

    phase_code: int
    gain_code: int
    attenuated: bool
    on: bool


class Beamformer(Instrument, Protocol):
    def apply(self, states: Mapping[int, ChannelState]) -> None:
        """Set the given outputs, latch them, and return once they have settled."""


class BeamformerTable(WiredTable):
    @abstractmethod
    def nominal_curves(self) -> tuple[Curve, GainCodes]:
        """Each channel's phase codes and gain settings, and what they do by the data sheet."""

    @abstractmethod
    def open(self, bench: Bench) -> Beamformer: ...


class CodedBeamformerTable(BeamformerTable):
    bits: Bits
    """Phase code n is nominally +360 n / 2^bits degrees."""
    gain_bits: Bits
    """Gain codes run from 0, the weakest, to 2^gain_bits − 1."""
    gain_range_db: Span
    """About how far code 0 is under the highest. A calibration finds the true law."""
    gain_law: GainLaw = "linear"
    """Whether the amplitude or the decibels rise about evenly with the code."""
    attenuator_db: Step = 0.0
    """About what each channel's switched attenuator takes off; 0 if there is none."""
    off_db: Span | None = None
    """About how far "off" is under the highest gain; by default as far as code 0 with the attenuator."""

    @model_validator(mode="after")
    def _is_weakest_when_off(self) -> Self:
        if self.off_db is not None and self.off_db < self._deepest_db:
            raise key_error("off_db", f"must be {self._deepest_db:g} or more, since the gain codes reach that low")
        return self

    @property
    def _deepest_db(self) -> float:
        return self.gain_range_db + self.attenuator_db

    def nominal_curves(self) -> tuple[Curve, GainCodes]:
        off_db = self.off_db or self._deepest_db
        gains = GainCodes.of(self.gain_bits, self.gain_law, self.gain_range_db, self.attenuator_db, off_db)
        return Curve.coded_phase(self.bits), gains


@dataclass
class MappedBeamformer:
    """Checks every setting before any is sent, and gives the driver whole codes by its own outputs."""

    device: Beamformer
    phases: Curve
    gains: GainCodes
    outputs: Mapping[int, int]
    mirror: Beamformer | None = None
    """The simulated antenna's channels, if a real device's settings are to drive those too."""

    def identify(self) -> str:
        return self.device.identify()

    def apply(self, settings: Mapping[int, Sequence[float]]) -> None:
        """A phase code and a gain setting for each of some channels."""
        states = {channel: self._state(channel, *pair) for channel, pair in settings.items()}
        self.device.apply({self.outputs[channel]: state for channel, state in states.items()})
        if self.mirror:
            self.mirror.apply(states)

    def _state(self, channel: int, phase: float, gain: float) -> ChannelState:
        if channel not in self.outputs:
            raise InstrumentError(f"there is no channel {channel}: the feed has {len(self.outputs)}")
        try:
            code, setting = self.phases.index(phase), self.gains.settings[self.gains.index(gain)]
        except InstrumentError as error:
            raise InstrumentError(f"channel {channel}: {error}") from None
        gain_code, attenuated, on = self.gains.split(setting)
        return ChannelState(code, int(gain_code), bool(attenuated), bool(on))
