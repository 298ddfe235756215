"""DC sources that drive analog phase shifters and attenuators. Their outputs stay on when the link closes."""

import time
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import ClassVar

from lobetrim.errors import InstrumentError
from lobetrim.instruments.links.device import ReadBackBank
from lobetrim.instruments.links.scpi import ScpiDevice, ScpiTable
from lobetrim.instruments.tables import AnalogAttenuatorTable, AnalogPhaseTable, Bench, VoltageTable
from lobetrim.instruments.templates import fill
from lobetrim.schema import Count, NonNegative, key_error

_QDAC_LOW_RANGE_V = 2.0


@dataclass(frozen=True)
class Commands:
    set: tuple[str, ...]
    enable: str
    """Follows the first `set` of each output, so that the voltage it held before never reaches the device."""
    measure: tuple[str, ...]


class DcSourceTable(ScpiTable, VoltageTable):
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
    commands = Commands(
        (":INST:NSEL {channel}", ":SOUR:VOLT {volts}"), ":OUTP:STAT ON", (":INST:NSEL {channel}", ":MEAS:VOLT:DC?")
    )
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
                raise InstrumentError(f"{self.address}: {volts:g} V is outside {table.min_v:g} to {table.max_v:g} V")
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
                raise InstrumentError(
                    f"{self.address}: output {output} is on its ±2 V range; set it to 0 V, then to the high range"
                )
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
