"""Named instruments that serve as phase shifters or attenuators: DC sources, delay lines and step attenuators."""

import math
import re
import time
from abc import abstractmethod
from collections.abc import Collection, Mapping
from typing import Annotated, ClassVar, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from lobetrim.arrays import phasor
from lobetrim.instruments import tables
from lobetrim.instruments.links.device import Framing, LinkedDevice, LinkTable
from lobetrim.instruments.links.link import LINE_END, Dialect
from lobetrim.instruments.links.scpi import ScpiDevice, ScpiTable
from lobetrim.instruments.roles import Curve
from lobetrim.instruments.tables import AnalogAttenuatorTable, AnalogPhaseTable, Bench
from lobetrim.instruments.templates import fill, plain
from lobetrim.schema import Count, NonNegative, Positive, key_error

_POLL_S = 0.01
_QDAC_LOW_RANGE_V = 2.0
_SELECT = ":INST:NSEL {channel}"


class ReadBackBank(LinkedDevice):
    """Believes a setting once it has been read back, so a clipped, rounded or lost one is caught."""

    unit: str
    within: float
    advice: str
    is_gradual = False
    """Whether an output takes time to get there, after the instrument has said that it is done."""
    held: dict[int, float]

    @abstractmethod
    def set(self, settings: Mapping[int, float]) -> None: ...

    @abstractmethod
    def read_back(self, outputs: Collection[int]) -> Mapping[int, float]:
        """What those outputs hold, and any others that come at no cost."""

    def configure(self) -> None:
        self.held = {}
        super().configure()

    def apply(self, settings: Mapping[int, float]) -> None:
        self.prepare()
        self.set(settings)
        self.held |= settings
        deadline = time.monotonic() + self.timeout_s * self.is_gradual
        while (mismatches := self._mismatches(settings)) and time.monotonic() < deadline:
            time.sleep(_POLL_S)
        self._refuse(mismatches)
        self.reassure()

    def verify(self) -> None:
        self._refuse(self._mismatches(self.held))

    def _mismatches(self, outputs: Collection[int]) -> dict[int, float]:
        found = self.read_back(outputs)
        return {n: found[n] for n in found if n in self.held and not abs(found[n] - self.held[n]) <= self.within}

    def _refuse(self, mismatches: Mapping[int, float]) -> None:
        for output, found in mismatches.items():
            cause = f"output {output} is at {found:g} {self.unit}, not {self.held[output]:g}; {self.advice}"
            raise self.doubt(cause, alike=f"{output} {self.held[output]}")


# DC sources drive analog devices. Their outputs stay on when the link closes.


class Commands(NamedTuple):
    set: tuple[str, ...]
    enable: str
    """Follows the first `set` of each output, so that the voltage it held before never reaches the device."""
    measure: tuple[str, ...]


class DcSourceTable(ScpiTable, tables.VoltageTable):
    settle_s: NonNegative = 0.05
    """A further wait once the outputs read their new voltages."""

    commands: ClassVar[Commands]
    ratings_v: ClassVar[tuple[tuple[float, float], ...]]

    def check_output(self, output: int) -> None:
        super().check_output(output)
        low, high = self.ratings_v[output - 1]
        for key, volts in (("min_v", self.min_v), ("max_v", self.max_v)):
            if not low <= volts <= high:
                raise key_error(key, f"is {volts:g}, but output {output} of {self.driver} gives {low:g} to {high:g} V")

    def open(self, bench: Bench) -> "_DcSource":
        return _DcSource(self, bench)


class _E36312A(DcSourceTable):
    commands = Commands(("VOLT {volts}, (@{channel})",), "OUTP 1, (@{channel})", ("MEAS:VOLT? (@{channel})",))
    ratings_v = ((0, 6), (0, 25), (0, 25))
    output_count = 3


class _Dp832(DcSourceTable):
    commands = Commands((_SELECT, ":SOUR:VOLT {volts}"), ":OUTP:STAT ON", (_SELECT, ":MEAS:VOLT:DC?"))
    ratings_v = ((0, 30), (0, 30), (0, 5))
    output_count = 3


class _Qdac2(DcSourceTable):
    baud_rate: Count = 921600
    """Of a serial line."""
    settle_s: NonNegative = 0.01
    """A further wait once the outputs read their new voltages."""

    commands = Commands(("sour{channel}:volt {volts}",), "sour{channel}:volt:mode fix", ("sour{channel}:volt?",))
    ratings_v = ((-10, 10),) * 24
    output_count = 24

    def open(self, bench: Bench) -> "_Dac":
        return _Dac(self, bench)


class _DcSource(ReadBackBank, ScpiDevice):
    unit, within, is_gradual = "V", 0.04, True
    advice = "look for a short circuit, a current limit or a tripped protection"
    _table: DcSourceTable

    def apply(self, settings: Mapping[int, float]) -> None:
        super().apply(settings)
        time.sleep(self._table.settle_s)

    def set(self, settings: Mapping[int, float]) -> None:
        table = self._table
        for output, volts in settings.items():
            if not table.min_v <= volts <= table.max_v:
                raise self.failure(f"{volts:g} V is outside {table.min_v:g} to {table.max_v:g} V")
            commands = [fill(command, channel=output, volts=volts) for command in table.commands.set]
            self.send(*commands)
            if output not in self.held:
                self.send(fill(table.commands.enable, channel=output))

    def read_back(self, outputs: Collection[int]) -> dict[int, float]:
        return {output: self._measure(output) for output in outputs}

    def _measure(self, output: int) -> float:
        *choices, query = (fill(command, channel=output) for command in self._table.commands.measure)
        for choice in choices:
            self.write(choice)
        return self.numbers(query, 1)[0]


class _Dac(_DcSource):
    within = 0.001
    advice = "check the output's slew rate"
    done_query, error_query = "", "syst:err:all?"

    def set(self, settings: Mapping[int, float]) -> None:
        needs_high_range = max(-self._table.min_v, self._table.max_v) > _QDAC_LOW_RANGE_V
        for output in settings:
            # Changing the range makes the output jump, perhaps past the ceiling, so that is left to the user.
            if needs_high_range and output not in self.held and "LOW" in self.query(f"sour{output}:rang?").upper():
                raise self.failure(f"output {output} is on its ±2 V range; set it to 0 V, then to the high range")
        super().set(settings)


class E36312APhase(_E36312A, AnalogPhaseTable):
    pass


class E36312AAttenuators(_E36312A, AnalogAttenuatorTable):
    pass


class Dp832Phase(_Dp832, AnalogPhaseTable):
    pass


class Dp832Attenuators(_Dp832, AnalogAttenuatorTable):
    pass


class Qdac2Phase(_Qdac2, AnalogPhaseTable):
    pass


class Qdac2Attenuators(_Qdac2, AnalogAttenuatorTable):
    pass


# Colby PDL-100A and XT-100 delay lines, as phase shifters.

_PROMPT = r"Command\[[^\]]*(.)\]:"
_STATUSES = {
    "1": "bad command",
    "2": "bad argument",
    "3": "calibration failed",
    "4": "out of range",
    "5": "delay not set",
}


class Colby(ScpiTable, tables.BankTable):
    framing: Framing = "8N2"
    """Its data bits, parity and stop bits."""
    min_ps: NonNegative = 0.0
    """The shortest delay to use. No more than one period above it is used."""
    max_ps: Positive = 625.0
    """The longest delay that the line has."""
    step_ps: Annotated[Positive, Field(ge=0.01)] = 0.5
    """Its smallest step."""
    move_timeout_s: Positive = 20.0
    """How long a change of delay may take."""

    output_count: ClassVar[int] = 1

    @model_validator(mode="after")
    def _has_some_steps(self) -> Self:
        if not 1 <= (self.max_ps - self.min_ps) / self.step_ps <= 1e6:
            raise key_error("max_ps", f"must be above min_ps ({self.min_ps:g}), by up to a million steps")
        return self

    def check_frequency(self, frequency_ghz: float) -> None:
        if self.step_ps * frequency_ghz > 250:
            raise key_error("step_ps", f"is more than a quarter of a period at {frequency_ghz:g} GHz")

    def nominal_curve(self, frequency_ghz: float) -> Curve:
        in_a_period = math.ceil(1000 / frequency_ghz / self.step_ps - 1e-9)
        on_the_line = int((self.max_ps - self.min_ps) / self.step_ps + 1e-9) + 1
        added_ps = self.step_ps * np.arange(min(in_a_period, on_the_line))
        return Curve((self.min_ps + added_ps).round(9), phasor(0, -0.36 * frequency_ghz * added_ps), "ps")

    def dialect(self) -> Dialect:
        """Its serial port echoes and prompts; its network port does neither."""
        reply_end = _PROMPT if self.is_serial else LINE_END
        return Dialect("\r\n", reply_end, echo=self.is_serial, probe="*IDN?", probe_answer=r"Colby[^\r\n]*")

    def open(self, bench: Bench) -> "_DelayLine":
        return _DelayLine(self, bench)


class _DelayLine(ReadBackBank, ScpiDevice):
    unit, within, advice = "ps", 0.06, "check min_ps, max_ps and step_ps against the model"
    error_query = ""
    _table: Colby

    def set(self, settings: Mapping[int, float]) -> None:
        self.send(f"DEL {settings[1]:.3f} ps", timeout_s=self._table.move_timeout_s)

    def read_back(self, outputs: Collection[int]) -> dict[int, float]:
        return {1: self.numbers("DEL?", 1)[0] * 1e12}

    def write(self, command: str) -> None:
        if self._table.is_serial:
            self.query(command, self._table.move_timeout_s)
        else:
            super().write(command)

    def query(self, command: str, timeout_s: float | None = None) -> str:
        reply = super().query(command, timeout_s)
        if not (prompt := re.search(_PROMPT, reply)):
            return reply
        if prompt[1] in _STATUSES:
            raise self.failure(f"{command!r} was refused: {_STATUSES[prompt[1]]}")
        if prompt[1] != "0":
            raise self.garbled(command, reply, "status 0")
        return reply[: prompt.start()].strip()


# Mini-Circuits RCDAT and RC4DAT attenuators, over Telnet. Every command is answered.

_REFUSALS = {"0": "was refused", "2": "is more than the attenuator has; lower max_db"}


class Rcdat(LinkTable, tables.SteppedAttenuatorTable):
    step_db: Positive = 0.25
    """The smallest step."""

    output_count: ClassVar[int] = 1

    def dialect(self) -> Dialect:
        return Dialect(ending="\r\n", probe=":MN?", probe_answer=r"MN=.+")

    def open(self, bench: Bench) -> "_Attenuator":
        return _Attenuator(self, bench)


class Rc4dat(Rcdat):
    output_count: ClassVar[int] = 4


class _Attenuator(ReadBackBank):
    unit, within, advice = "dB", 0.006, "check step_db against the model"
    _table: Rcdat

    def identify(self) -> str:
        table, model = self._table, super().identify().removeprefix("MN=")
        if model.startswith(("RCDAT", "RC4DAT")) and not model.startswith(table.driver.upper()):
            raise self.failure(f'is an {model}; write driver = "{model.split("-")[0].lower()}"')
        if (rating := re.fullmatch(r"\w+-\w+-(\d+)\D*", model)) and table.max_db > int(rating[1]):
            raise self.failure(f"an {model} reaches {rating[1]} dB; lower max_db to that")
        return f"Mini-Circuits {model}, {self.query(':SN?')}"

    def set(self, settings: Mapping[int, float]) -> None:
        for output, db in settings.items():
            command = f":SETATT={plain(db)}" if self._table.output_count == 1 else f":CHAN:{output}:SETATT:{plain(db)}"
            status = self.query(command)
            if status in _REFUSALS:
                raise self.failure(f"{command!r} {_REFUSALS[status]}")
            if status != "1":
                raise self.doubt(f"{command!r} gave {status[:80]!r}, not 1")

    def read_back(self, outputs: Collection[int]) -> dict[int, float]:
        return dict(enumerate(self.numbers(":ATT?", self._table.output_count), 1))
