"""The bases of drivers that speak over a link."""

import time
from abc import abstractmethod
from collections.abc import Collection, Mapping
from contextlib import suppress
from typing import Any

from lobetrim.errors import InstrumentError
from lobetrim.instruments.links.table import LinkTable
from lobetrim.instruments.roles import LinkFault
from lobetrim.instruments.tables import Bench

VERIFY_EVERY_S = 2.0
_POLL_S = 0.01


class LinkedDevice:
    """Configures its instrument on first use, and again after each fault, since a fault may be a restart."""

    def __init__(self, table: LinkTable, bench: Bench) -> None:
        self._table: Any = table
        """A subclass declares its type."""
        self.address, self.timeout_s = table.address, table.timeout_s
        self._frequency_ghz = bench.frequency_ghz
        self._first_timeout_s = max(table.first_timeout_s or 0, table.timeout_s)
        self._link = table.link(bench)
        self._configured_in: int | None = None
        self._is_configuring = False
        self._verified_at, self._suspected = 0.0, ""
        bench.watched.append(self)

    def identify(self) -> str:
        self._link.connect(self.timeout_s, self._first_timeout_s)
        return self._link.identity or self.address

    def configure(self) -> None:
        """Send what the instrument must be told before it is used."""

    def verify(self) -> None:
        """Raise LinkFault if the instrument no longer holds what it was told."""

    def write(self, command: str) -> None:
        self.prepare()
        self._link.write(command, self.timeout_s)

    def query(self, command: str, timeout_s: float | None = None) -> str:
        self.prepare()
        return self._link.query(command, timeout_s or self.timeout_s)

    def numbers(self, query: str, count: int, timeout_s: float | None = None) -> list[float]:
        return self.parse(query, self.query(query, timeout_s), count)

    def parse(self, query: str, reply: str, count: int) -> list[float]:
        try:
            numbers = [float(word) for word in reply.replace(",", " ").replace(";", " ").split()]
        except ValueError:
            numbers = []
        if len(numbers) != count:
            raise self.garbled(query, reply, "one number" if count == 1 else f"{count} numbers")
        return numbers

    def garbled(self, query: str, reply: str, wanted: str) -> LinkFault:
        return self._link.lost(f"{query!r} gave {reply[:60]!r}, not {wanted}")

    def doubt(self, cause: str, alike: str = "") -> InstrumentError:
        """What may be a glitch or a restart is a LinkFault at first, and fatal if the next try ends the same way."""
        if (alike or cause) == self._suspected:
            return InstrumentError(f"{self.address}: {cause}")
        self._suspected = alike or cause
        return self._link.lost(cause)

    def reassure(self) -> None:
        """Call it after a try that went well, so that the next doubt counts as a first one."""
        self._suspected = ""

    def halt(self, *commands: str) -> None:
        """Send commands that stop motion at once, though an earlier reply may still be owed."""
        with suppress(LinkFault):
            self._link.interrupt(*commands)

    def prepare(self) -> None:
        if self._is_configuring:
            return
        self._link.connect(self.timeout_s, self._first_timeout_s)
        if self._configured_in != self._link.session:
            self._is_configuring = True
            try:
                self.configure()
            finally:
                self._is_configuring = False
            self._configured_in, self._verified_at = self._link.session, time.monotonic()

    def before_reading(self) -> None:
        if self._configured_in is not None:
            self.prepare()

    def after_reading(self) -> None:
        if self._configured_in is None:
            return
        self._link.check()
        if time.monotonic() > self._verified_at + VERIFY_EVERY_S:
            self.verify()
            self._verified_at = time.monotonic()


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
