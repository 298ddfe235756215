"""Colby PDL-100A and XT-100 delay lines, as phase shifters."""

import math
import re
from collections.abc import Collection, Mapping
from typing import Annotated, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from lobetrim.arrays import phasor
from lobetrim.errors import InstrumentError
from lobetrim.instruments.links.device import ReadBackBank
from lobetrim.instruments.links.link import LINE_END, Dialect
from lobetrim.instruments.links.scpi import ScpiDevice, ScpiTable
from lobetrim.instruments.links.table import Framing
from lobetrim.instruments.roles import Curve
from lobetrim.instruments.tables import BankTable, Bench
from lobetrim.schema import NonNegative, Positive, key_error

_PROMPT = r"Command\[[^\]]*(.)\]:"
_STATUSES = {
    "1": "bad command",
    "2": "bad argument",
    "3": "calibration failed",
    "4": "out of range",
    "5": "delay not set",
}


class Colby(ScpiTable, BankTable):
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
            raise InstrumentError(f"{self.address}: {command!r} was refused: {_STATUSES[prompt[1]]}")
        if prompt[1] != "0":
            raise self.garbled(command, reply, "status 0")
        return reply[: prompt.start()].strip()
