"""Named receivers: power meters, and analysers that sweep at one frequency."""

import re
import time
from abc import abstractmethod
from typing import Annotated

from pydantic import AfterValidator, Field

from lobetrim.instruments.links.device import LinkedDevice, LinkTable
from lobetrim.instruments.links.link import Dialect
from lobetrim.instruments.links.scpi import ScpiDevice, ScpiTable
from lobetrim.instruments.readings import from_level, from_pairs, from_trace
from lobetrim.instruments.roles import BadReading, Sample
from lobetrim.instruments.tables import Bench, ReceiverTable, SweepPoints, TunedTable, VectorAnalyserTable
from lobetrim.instruments.templates import Command, fill, plain
from lobetrim.schema import Count, Number, Positive, key_error

_POLL_S = 0.005


class _TunedReceiver(ScpiDevice):
    frequency_query = ""
    """Reads the frequency back, where the instrument might clip it."""

    @abstractmethod
    def tuning(self) -> list[str]:
        """The commands that set the frequency."""

    @property
    def hz(self) -> int:
        table, ghz = self._table, self._frequency_ghz
        return table.tuned_hz(ghz) if isinstance(table, TunedTable) else round(ghz * 1e9)

    def configure(self) -> None:
        super().configure()
        self._confirm_frequency()

    def tune(self, frequency_ghz: float) -> None:
        self._frequency_ghz = frequency_ghz
        self.send(*self.tuning())
        self._confirm_frequency()

    def _confirm_frequency(self) -> None:
        if self.frequency_query:
            self.confirm(self.frequency_query, self.hz, within=100)


class KeysightPowerMeter(ScpiTable, TunedTable, ReceiverTable):
    averages: Annotated[Count, Field(le=1024)] = 4
    """The length of the filter. It is fixed, since the automatic one takes many seconds in a null."""

    def open(self, bench: Bench) -> "_PowerMeter":
        return _PowerMeter(self, bench)


class _PowerMeter(_TunedReceiver):
    _table: KeysightPowerMeter

    def tuning(self) -> list[str]:
        return [f"SENS:FREQ {self.hz}"]

    def commands(self) -> list[str]:
        return [
            "INIT:CONT OFF",
            "TRIG:SOUR IMM",
            "TRIG:DEL:AUTO ON",  # so that the filter holds nothing from before the reading
            "FORM ASC",
            "UNIT:POW DBM",
            *self.tuning(),
            "SENS:AVER:COUN:AUTO 0",
            f"SENS:AVER:COUN {self._table.averages}",
        ]

    def read(self) -> Sample:
        return from_level(self.address, *self.measure("READ?", 1, self.timeout_s + self._table.averages / 20))


class KeysightXSeries(ScpiTable, TunedTable, ReceiverTable):
    timeout_s: Positive = 15.0
    """How long to wait for a reply; an automatic alignment holds one up for seconds."""
    bandwidth_hz: Positive = 100e3
    """The resolution bandwidth. It must cover the source's error in frequency."""
    sweep_s: Positive = 0.01
    """How long a reading averages."""
    points: SweepPoints = 11
    """In each sweep."""

    def open(self, bench: Bench) -> "_Analyser":
        return _Analyser(self, bench)


class _Analyser(_TunedReceiver):
    _table: KeysightXSeries
    frequency_query = ":SENS:FREQ:CENT?"

    def tuning(self) -> list[str]:
        return [f":SENS:FREQ:CENT {self.hz}"]

    def commands(self) -> list[str]:
        return [
            ":INST:SEL SA",
            ":CONF:SAN",
            ":INIT:CONT OFF",
            ":FORM ASC",
            ":UNIT:POW DBM",
            ":SENS:FREQ:SPAN 0",
            *self.tuning(),
            f":SENS:BAND:RES {plain(self._table.bandwidth_hz)}",
            ":SENS:DET:TRAC AVER",
            ":SENS:AVER:TYPE RMS",
            f":SENS:SWE:POIN {self._table.points}",
            f":SENS:SWE:TIME {plain(self._table.sweep_s)}",
        ]

    def read(self) -> Sample:
        times_and_levels = self.measure(":READ:SAN1?", 2 * self._table.points, self.timeout_s + self._table.sweep_s)
        return from_trace(self.address, times_and_levels[1::2])


def _is_a_transmission(name: str) -> str:
    if name.upper() not in {f"S{to}{source}" for to in "1234" for source in "1234" if to != source}:
        raise ValueError(f'{name!r} is no transmission between two of ports 1 to 4; write one as "S21"')
    return name.upper()


class NetworkAnalyserTable(ScpiTable, VectorAnalyserTable):
    parameter: Annotated[str, AfterValidator(_is_a_transmission)] = "S21"
    """From the source antenna's port to the feed's."""
    bandwidth_hz: Positive = 1000.0
    """The IF bandwidth."""
    power_dbm: Number | None = None
    """The source power; as it stands if left out."""
    points: SweepPoints = 11
    """In each sweep; they are averaged."""


class _NetworkAnalyser(_TunedReceiver):
    _table: NetworkAnalyserTable
    data_query: str

    @abstractmethod
    def sweep(self, timeout_s: float) -> None:
        """Make one sweep, and return once it has ended."""

    def commands(self) -> list[str]:
        power = [] if self._table.power_dbm is None else [f"SOUR:POW {plain(self._table.power_dbm)}"]
        # Averaging over sweeps would mix earlier settings of the array into a reading.
        return ["SENS1:AVER 0", f"SENS1:SWE:POIN {self._table.points}", *power]

    def configure(self) -> None:
        super().configure()
        if self._table.power_dbm is not None:
            self.confirm("SOUR:POW?", self._table.power_dbm, within=0.06)
        if not self.numbers("OUTP?", 1)[0]:
            raise self.failure('its RF output is off; switch it on, or add setup = ["OUTP 1"]')

    def read(self) -> Sample:
        self.sweep(self.timeout_s + 2 * self._table.points / self._table.bandwidth_hz)
        return from_pairs(self.address, self.measure(self.data_query, 2 * self._table.points))


class KeysightPna(NetworkAnalyserTable):
    def open(self, bench: Bench) -> "_Pna":
        return _Pna(self, bench)


class _Pna(_NetworkAnalyser):
    frequency_query, data_query = "SENS1:FREQ:CW?", "CALC1:DATA? SDATA"

    def tuning(self) -> list[str]:
        return [f"SENS1:FREQ:CW {self.hz}"]

    def commands(self) -> list[str]:
        name = f"lobetrim_{self._table.parameter}"
        is_defined = name.lower() in self.query("CALC1:PAR:CAT:EXT?").lower()
        return [
            *([] if is_defined else [f"CALC1:PAR:EXT '{name}',{self._table.parameter}"]),
            f"CALC1:PAR:SEL '{name}'",
            "FORM ASC,0",
            "TRIG:SOUR IMM",
            "SENS1:SWE:MODE HOLD",
            "SENS1:SWE:TYPE CW",
            *self.tuning(),
            f"SENS1:BAND {plain(self._table.bandwidth_hz)}",
            *super().commands(),
        ]

    def sweep(self, timeout_s: float) -> None:
        deadline = time.monotonic() + timeout_s
        self.write("SENS1:SWE:MODE SING")
        self.await_done("the sweep", timeout_s)
        # Either sign of the end has been seen to come too soon on some analyser, so wait for both.
        while (mode := self.query("SENS1:SWE:MODE?")) != "HOLD":
            if time.monotonic() > deadline or not mode.startswith("SING"):
                raise self.garbled("SENS1:SWE:MODE?", mode, "HOLD")
            time.sleep(_POLL_S)


class CopperMountain(NetworkAnalyserTable):
    def open(self, bench: Bench) -> "_CopperMountain":
        return _CopperMountain(self, bench)


class _CopperMountain(_NetworkAnalyser):
    frequency_query, data_query = "SENS1:FREQ:STAR?", "CALC1:TRAC1:DATA:SDAT?"

    def tuning(self) -> list[str]:
        return [f"SENS1:FREQ:STAR {self.hz}", f"SENS1:FREQ:STOP {self.hz}"]

    def commands(self) -> list[str]:
        return [
            "CALC1:PAR:COUN 1",
            f"CALC1:PAR1:DEF {self._table.parameter}",
            "FORM:DATA ASC",
            "TRIG:SOUR BUS",
            "INIT1:CONT ON",
            "SENS1:SWE:TYPE LIN",
            *self.tuning(),
            f"SENS1:BWID {plain(self._table.bandwidth_hz)}",
            *super().commands(),
        ]

    def sweep(self, timeout_s: float) -> None:
        self.write("TRIG:SEQ:SING")
        self.await_done("the sweep", timeout_s)


# The NanoVNA and the tinySA share a text shell. Each reading is one explicit `scan`.

_PROMPT = "ch>"
_COMPLAINT = re.compile(r"^(usage.*|\S+\?|.*invalid.*|.*exceeds.*|.*\{.*\}.*)$", re.IGNORECASE | re.MULTILINE)
_BASIC_TINYSA_HZ = 960e6


class ShellTable(LinkTable, ReceiverTable):
    baud_rate: Count = 115200
    """Of a serial line."""
    setup: list[Annotated[Command, Field(min_length=1, max_length=47)]] = []
    """Further commands, sent before first use and again after a fault. The shell cuts longer ones short."""
    points: Annotated[SweepPoints, Field(le=101)] = 11
    """In each scan; they are averaged."""
    max_ghz: Positive
    """The highest frequency that the unit measures: its `scan` does not check."""

    def dialect(self) -> Dialect:
        return Dialect("\r", _PROMPT, echo=True, probe="version", probe_answer=r"version\s+[^\r\n]+", wake=True)

    def _refuse_above_limit(self, ghz: float, remedy: str) -> None:
        if ghz > self.max_ghz:
            raise key_error("max_ghz", f"is {self.max_ghz:g}, so {ghz:g} GHz is beyond this {self.driver}; {remedy}")


class _Shell(LinkedDevice):
    _table: ShellTable

    def __init__(self, table: ShellTable, bench: Bench, hz: int, commands: list[str]) -> None:
        super().__init__(table, bench)
        self.hz, self._commands = hz, commands + [fill(command) for command in table.setup]

    def identify(self) -> str:
        version = super().identify().removeprefix("version").strip()
        # Both have the same USB identity, so they are easily mixed up.
        if ("tinysa" in version.lower()) != (self._table.driver == "tinysa"):
            raise self.failure(f"gives its version as {version!r}, so it is no {self._table.driver}")
        return version

    def configure(self) -> None:
        for command in self._commands:
            self._ask(command)

    def tune(self, frequency_ghz: float) -> None:
        """Each scan names its frequency."""
        self.hz = round(frequency_ghz * 1e9)

    def scan(self, mask: int) -> list[list[float]]:
        """The two numbers that follow the frequency, for each point."""
        command = f"scan {self.hz} {self.hz} {self._table.points} {mask}"
        # Released tinySA firmware prints a leading 10 as a colon, the character after 9.
        lines = self._ask(command).replace(":.", "10.").splitlines()
        if len(lines) < self._table.points:
            raise BadReading(f"{self.address}: the scan was cut short, as it is when the screen is touched")
        rows = [self.parse(command, line, 3) for line in lines]
        if len(rows) > self._table.points or any(abs(row[0] - self.hz) > 100 for row in rows):
            raise self.doubt(f"{command!r} gave {len(rows)} points at {plain(rows[0][0])} Hz")
        self.reassure()
        return [row[1:] for row in rows]

    def _ask(self, command: str) -> str:
        reply = self.query(command).removesuffix(_PROMPT).strip().replace("\r", "")
        if complaint := _COMPLAINT.search(reply):
            raise self.failure(f"{command!r} was refused: {complaint[0]}")
        return reply


class NanoVna(ShellTable, VectorAnalyserTable):
    max_ghz: Positive = 2.7
    """The highest frequency that the unit measures: its `scan` does not check."""

    def check_frequency(self, frequency_ghz: float) -> None:
        self._refuse_above_limit(frequency_ghz, "raise it if yours goes that high")

    def open(self, bench: Bench) -> "_NanoVna":
        return _NanoVna(self, bench, round(bench.frequency_ghz * 1e9), [])


class _NanoVna(_Shell):
    def identify(self) -> str:
        return f"NanoVNA {super().identify()}"

    def read(self) -> Sample:
        return from_pairs(self.address, [part for point in self.scan(mask=5) for part in point])


class TinySa(ShellTable, TunedTable):
    max_ghz: Positive = 6.0
    """The highest frequency that the unit measures: its `scan` does not check."""
    bandwidth_hz: Annotated[Positive, Field(ge=200, le=850e3)] = 100e3
    """The resolution bandwidth. It must cover the source's error in frequency."""

    def check_frequency(self, frequency_ghz: float) -> None:
        remedy = "raise it if yours goes that high, or give tune_ghz if it is behind a converter"
        self._refuse_above_limit(self.tune_ghz or frequency_ghz, remedy)

    def open(self, bench: Bench) -> "_TinySa":
        commands = ["trace dBm", f"rbw {plain(self.bandwidth_hz / 1000)}"]
        return _TinySa(self, bench, self.tuned_hz(bench.frequency_ghz), commands)


class _TinySa(_Shell):
    def identify(self) -> str:
        version = super().identify()
        if version.startswith("tinySA_") and self.hz > _BASIC_TINYSA_HZ:
            raise self.failure(f"{version} is not an Ultra, so it stops at 0.96 GHz")
        return version

    def read(self) -> Sample:
        return from_trace(self.address, [level for level, _ in self.scan(mask=3)])
