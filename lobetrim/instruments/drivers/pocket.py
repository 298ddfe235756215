"""The NanoVNA and the tinySA, which share a text shell. Each reading is one explicit `scan`."""

import re
from typing import Annotated

from pydantic import Field

from lobetrim.instruments.links.device import LinkedDevice, LinkTable
from lobetrim.instruments.links.link import Dialect
from lobetrim.instruments.readings import from_pairs, from_trace
from lobetrim.instruments.roles import BadReading, Sample
from lobetrim.instruments.tables import Bench, ReceiverTable, SweepPoints, TunedTable, VectorAnalyserTable
from lobetrim.instruments.templates import Command, fill, plain
from lobetrim.schema import Count, Positive, key_error

_PROMPT = "ch>"
_COMPLAINT = re.compile(r"^(usage.*|\S+\?|.*invalid.*|.*exceeds.*|.*\{.*\}.*)$", re.IGNORECASE | re.MULTILINE)
# Where a basic tinySA's two inputs end, and where an Ultra's does without its Ultra mode.
_LOW_INPUT_HZ, _HIGH_INPUT_HZ, _WITHOUT_ULTRA_MODE_HZ = (0, 350e6), (240e6, 960e6), 800e6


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

    def __init__(self, table: ShellTable, bench: Bench, hz: int) -> None:
        super().__init__(table, bench)
        self.hz, self._setup = hz, [fill(command) for command in table.setup]

    def identify(self) -> str:
        version = super().identify().removeprefix("version").strip()
        # Both have the same USB identity, so they are easily mixed up.
        if ("tinysa" in version.lower()) != (self._table.driver == "tinysa"):
            raise self.failure(f"gives its version as {version!r}, so it is no {self._table.driver}")
        return version

    def configure(self) -> None:
        for command in self._setup:
            self._ask(command)

    def tune(self, frequency_ghz: float) -> None:
        """Each scan names its frequency."""
        if frequency_ghz > self._table.max_ghz:
            raise self.failure(f"{frequency_ghz:g} GHz is above its max_ghz of {self._table.max_ghz:g}")
        self.hz = round(frequency_ghz * 1e9)

    def scan(self, mask: int) -> list[list[float]]:
        """The two numbers that follow the frequency, for each point."""
        command = f"scan {self.hz} {self.hz} {self._table.points} {mask}"
        # A NanoVNA can be set to a decimal comma. Released tinySA firmware prints a leading 10 as the sign after 9.
        lines = self._ask(command).replace(",", ".").replace(":.", "10.").splitlines()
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
        return _NanoVna(self, bench, round(bench.frequency_ghz * 1e9))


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
        return _TinySa(self, bench, self.tuned_hz(bench.frequency_ghz))


class _TinySa(_Shell):
    """Outside the band of its mode it measures noise without a word, and in an output mode it transmits."""

    _table: TinySa
    _input = "low"

    @property
    def _is_basic(self) -> bool:
        return "tinysa4" not in self._link.identity.lower()

    def identify(self) -> str:
        version = super().identify()
        if self._is_basic and self.hz > _HIGH_INPUT_HZ[1]:
            raise self.failure(f"{version} is not an Ultra, so it stops at 0.96 GHz")
        return version

    def configure(self) -> None:
        """A change of mode resets all else, so it comes first, even if it is among the setup's commands."""
        modes = [command for command in self._setup if command.startswith("mode ")]
        if any("output" in mode for mode in modes):
            raise self.failure(f"{modes[-1]!r} would make it transmit; remove that from setup")
        is_high = "high" in modes[-1] if modes else self.hz > _LOW_INPUT_HZ[1]
        self._input = "high" if self._is_basic and is_high else "low"
        self._ask(f"mode {self._input} input")
        self._enter_band()
        for command in ("calc off", "trigger auto"):  # a held or averaged trace; early firmware has no such commands
            self.query(command)
        for command in ("trace dBm", f"rbw {plain(self._table.bandwidth_hz / 1000)}", *self._setup):
            if command not in modes:
                self._ask(command)

    def tune(self, frequency_ghz: float) -> None:
        self.prepare()
        super().tune(frequency_ghz)
        self._enter_band()

    def _enter_band(self) -> None:
        low, high = _HIGH_INPUT_HZ if self._input == "high" else _LOW_INPUT_HZ
        if not self._is_basic:
            if self.hz > _WITHOUT_ULTRA_MODE_HZ:
                self._ask("ultra on")
        elif not low <= self.hz <= high:
            band = f"{low / 1e6:g} to {high / 1e6:g} MHz"
            raise self.failure(f"its {self._input.upper()} socket takes {band}, not {self.hz / 1e6:g} MHz")

    def read(self) -> Sample:
        return from_trace(self.address, [level for level, _ in self.scan(mask=3)])
