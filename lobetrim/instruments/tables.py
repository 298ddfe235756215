"""The setup tables behind the roles. A driver is one of these tables with an `open` method."""

from abc import abstractmethod
from collections.abc import Callable, Hashable, Sequence
from contextlib import ExitStack, closing
from typing import Annotated, Any, ClassVar, Protocol, Self, TypeVar

import numpy as np
from pydantic import Field, model_validator

from lobetrim.arrays import Floats, phasor
from lobetrim.directions import Direction
from lobetrim.instruments.links.wire_log import WireLog
from lobetrim.instruments.roles import Bank, Curve, FeedStage, Positioner, Receiver, Source
from lobetrim.schema import Count, Number, Positive, Table, key_error

_MOST_STEPS = 65536
NEEDS_AMPLITUDE = (
    "no strategy works by phase alone: each sets every channel's amplitude too, in steps of 3 dB or less over "
    "about 25 dB. On/off switches (step_db = max_db) are taken, but lower little or nothing"
)


class Closable(Protocol):
    def close(self) -> None: ...


class Watched(Protocol):
    """An instrument that a reading depends on, though the reading does not use it."""

    def before_reading(self) -> None: ...

    def after_reading(self) -> None: ...


SharedLink = TypeVar("SharedLink", bound=Closable)


class Bench(ExitStack):
    """What drivers are opened on: it knows the frequency, shares links among roles and closes them at the end."""

    def __init__(self, frequency_ghz: float) -> None:
        super().__init__()
        self.frequency_ghz = frequency_ghz
        self.wire_log: WireLog | None = None
        self.watched: list[Watched] = []
        self._links: dict[Hashable, Any] = {}

    def link(self, address: Hashable, make: Callable[[], SharedLink]) -> SharedLink:
        if address not in self._links:
            self._links[address] = self.enter_context(closing(make()))
        return self._links[address]


class DriverTable(Table):
    driver: str

    def check_frequency(self, frequency_ghz: float) -> None:
        """Raise a `key_error` if the instrument cannot work at the setup's frequency."""

    def why_not_retuned(self) -> str | None:
        """None for a receiver or a source whose open instrument has `tune(frequency_ghz)`."""
        return f'the "{self.driver}" driver works at one frequency'

    def parts_used(self, elements: int) -> list[str]:
        """The outputs or axes that no other table may use on the same instrument."""
        return []


Numbering = Annotated[list[Annotated[int, Field(strict=True, ge=0)]], Field(min_length=1)]


class WiredTable(DriverTable):
    channels: Numbering | None = None
    """The feed's channels that this instrument serves; all of them if it is the only one."""
    outputs: Numbering | None = None
    """The instrument's own numbers for those channels; 1, 2, 3 and so on if left out."""

    output_count: ClassVar[int | None] = None

    def wiring(self, elements: int) -> dict[int, int]:
        """The instrument's output for each channel that it serves."""
        channels = self.channels or range(1, elements + 1)
        return dict(zip(channels, self.outputs or range(1, len(channels) + 1), strict=True))

    def parts_used(self, elements: int) -> list[str]:
        return [f"output {output}" for output in self.wiring(elements).values()]

    def check_output(self, output: int) -> None:
        """Raise a `key_error` if the instrument has no such output, or that output cannot do what the table says."""
        if self.output_count is not None and not 1 <= output <= self.output_count:
            cause = f"needs output {output}, but {self.driver} has {self.output_count}, counted from 1"
            remedy = "spread the array over several tables, each with its own channels and a heading in double brackets"
            raise key_error("outputs" if self.outputs else "channels", f"{cause}; {remedy}")


class BankTable(WiredTable):
    @abstractmethod
    def nominal_curve(self, frequency_ghz: float) -> Curve:
        """The settings of each channel, and what they do by the data sheet."""

    @abstractmethod
    def open(self, bench: Bench) -> Bank: ...


class CodedPhaseTable(BankTable):
    bits: Annotated[Count, Field(ge=2, le=16)]
    """Code n is nominally +360 n / 2^bits degrees."""

    def nominal_curve(self, frequency_ghz: float) -> Curve:
        return Curve.coded_phase(self.bits)


class SteppedAttenuatorTable(BankTable):
    step_db: Positive
    """The smallest step."""
    max_db: Positive
    """The most attenuation, which serves as "off"."""

    @model_validator(mode="before")
    @classmethod
    def _attenuates(cls, data: Any) -> Any:
        if isinstance(data, dict) and data.get("max_db") == 0:
            raise key_error("max_db", f"is 0, but {NEEDS_AMPLITUDE}")
        return data

    @model_validator(mode="after")
    def _has_some_steps(self) -> Self:
        if not 1 <= self.max_db / self.step_db <= _MOST_STEPS:
            raise key_error("step_db", f"must divide max_db ({self.max_db:g}) into 1 to {_MOST_STEPS} steps")
        return self

    def nominal_curve(self, frequency_ghz: float) -> Curve:
        return Curve.stepped_attenuation(self.step_db, self.max_db)


class VoltageTable(BankTable):
    min_v: Number = 0.0
    """The lowest control voltage."""
    max_v: Number
    """The ceiling: nothing higher is ever sent."""
    step_v: Positive = 0.01
    """The spacing of the voltages used."""

    @model_validator(mode="after")
    def _has_some_steps(self) -> Self:
        if self.max_v <= self.min_v:
            raise key_error("max_v", f"must be above min_v ({self.min_v:g})")
        if not 1 <= (self.max_v - self.min_v) / self.step_v <= _MOST_STEPS:
            raise key_error("step_v", f"must divide the span from min_v to max_v into 1 to {_MOST_STEPS} steps")
        return self

    def _grid(self) -> tuple[Floats, Floats]:
        """The voltages, and how far along the span each is."""
        span = self.max_v - self.min_v
        volts = (self.min_v + self.step_v * np.arange(int(span / self.step_v + 1e-9) + 1)).round(9)
        return volts, (volts - self.min_v) / span


class AnalogPhaseTable(VoltageTable):
    span_deg: Number
    """How far the phase advances from min_v to max_v, nominally in a straight line; negative if it falls."""

    @model_validator(mode="after")
    def _turns(self) -> Self:
        if not self.span_deg:
            raise key_error("span_deg", "is 0; give the change of phase from min_v to max_v, from the data sheet")
        return self

    def nominal_curve(self, frequency_ghz: float) -> Curve:
        volts, along = self._grid()
        return Curve(volts, phasor(0, self.span_deg * along), "V")


class AnalogAttenuatorTable(VoltageTable):
    span_db: Annotated[Number, Field(ge=-200, le=200)]
    """How far the attenuation rises from min_v to max_v, nominally in a straight line; negative if it falls."""

    @model_validator(mode="after")
    def _attenuates(self) -> Self:
        if not self.span_db:
            raise key_error("span_db", "is 0; give the change of attenuation from min_v to max_v, from the data sheet")
        return self

    def nominal_curve(self, frequency_ghz: float) -> Curve:
        volts, along = self._grid()
        attenuation_db = self.span_db * along
        return Curve(volts, phasor(attenuation_db.min() - attenuation_db, 0), "V")


class ReceiverTable(DriverTable):
    has_own_source: ClassVar[bool] = False

    @property
    def reads_phase(self) -> bool:
        return False

    @abstractmethod
    def open(self, bench: Bench) -> Receiver: ...


class VectorAnalyserTable(ReceiverTable):
    has_own_source = True

    @property
    def reads_phase(self) -> bool:
        return True

    def why_not_retuned(self) -> None:
        return None


class PositionerTable(DriverTable):
    needs_operator: ClassVar[bool] = False

    def obstacle(self, direction: Direction) -> str | None:
        """Why the source cannot be put in that direction, if it cannot."""
        return None

    @abstractmethod
    def open(self, bench: Bench) -> Positioner: ...


class SourceTable(DriverTable):
    @abstractmethod
    def open(self, bench: Bench) -> Source: ...


class StageTable(DriverTable):
    channel: Count
    """The feed element that the stage carries."""

    @abstractmethod
    def obstacle(self, place_mm: Sequence[float]) -> str | None:
        """Why the feed cannot be put at that x, y, z from the focus, if it cannot."""

    @abstractmethod
    def open(self, bench: Bench, place_mm: Sequence[float]) -> FeedStage: ...


SweepPoints = Annotated[Count, Field(ge=2, le=10001)]


class TunedTable(DriverTable):
    tune_ghz: Positive | None = None
    """The instrument's own frequency, if a converter stands between it and the antenna."""

    def why_not_retuned(self) -> str | None:
        return "with tune_ghz, nothing says how its converter follows" if self.tune_ghz else None

    def tuned_hz(self, frequency_ghz: float) -> int:
        return round(1e9 * (self.tune_ghz or frequency_ghz))
