"""What all SCPI instruments share: identity, completion and the error queue."""

import re
import time
from collections.abc import Sequence

from lobetrim.instruments.links.device import LinkedDevice, LinkTable
from lobetrim.instruments.links.link import Dialect
from lobetrim.instruments.roles import BadReading, LinkFault
from lobetrim.instruments.tables import Bench
from lobetrim.instruments.templates import Command, fill, plain

_ENTRY = re.compile(r"([-+]?\d+)\s*(?:[,:\s]|$)|(?i:\"?no error)")
_LONGEST_QUEUE = 300
_POLL_S = 0.02


class ScpiTable(LinkTable):
    setup: list[Command] = []
    """Further commands, sent before first use and again after a fault."""

    def dialect(self) -> Dialect:
        return Dialect(probe="*IDN?")


class ScpiDevice(LinkedDevice):
    done_query, error_query = "*OPC?", "SYST:ERR?"

    def __init__(self, table: ScpiTable, bench: Bench) -> None:
        super().__init__(table, bench)
        self._setup = [fill(command) for command in table.setup]
        self._unanswered, self._explanations = "", dict[str, str]()

    def commands(self) -> list[str]:
        """The driver's own configuration. The table's `setup` follows it."""
        return []

    def clear_the_way(self) -> None:
        """Called before those commands are sent."""

    def configure(self) -> None:
        # Old entries are none of this connection's business, but a refused query has no other way to say why.
        if (errors := self.take_errors()) and self._unanswered:
            self._explanations[self._unanswered] = errors[-1]
        self._unanswered = ""
        self.clear_the_way()
        for command in self.commands() + self._setup:
            self.send(command, timeout_s=self._first_timeout_s)

    def verify(self) -> None:
        """An instrument that lost power never hung up; only speaking to it shows that."""
        if self.done_query:
            self.query(self.done_query)

    def query(self, command: str, timeout_s: float | None = None) -> str:
        self.prepare()
        try:
            return super().query(command, timeout_s)
        except LinkFault as fault:
            self._unanswered = command
            if command in self._explanations:
                raise LinkFault(f"{fault}; last time the instrument reported {self._explanations[command]}") from fault
            raise

    def send(self, *commands: str, timeout_s: float | None = None) -> None:
        """Send commands, wait for them to take effect, and check that they were accepted."""
        for command in commands:
            if "?" in command:
                self.query(command, timeout_s)
            else:
                self.write(command)
        self.finish(commands, timeout_s)

    def finish(self, commands: Sequence[str], timeout_s: float | None) -> None:
        self.await_done(self.describe(commands), timeout_s or self.timeout_s)
        if errors := self.take_errors():
            raise self.failure(f"{self.describe(commands)} was refused: {errors[0]}")

    @staticmethod
    def describe(commands: Sequence[str]) -> str:
        return repr(commands[0]) + (f" or one of the {len(commands) - 1} after it" if commands[1:] else "")

    def await_done(self, what: str, timeout_s: float) -> None:
        deadline = time.monotonic() + timeout_s
        # By the standard the answer waits and is 1, but some instruments answer 0 until they are done.
        while self.done_query and (answer := self.numbers(self.done_query, 1, timeout_s)[0]) != 1:
            if answer != 0:
                raise self.garbled(self.done_query, f"{answer:g}", "0 or 1")
            if time.monotonic() > deadline:
                raise self._link.lost(f"{what} did not finish within {timeout_s:g} s")
            time.sleep(_POLL_S)

    def confirm(self, query: str, wanted: float, within: float) -> None:
        """Read a setting back, as some instruments clip it without a word."""
        if not abs((found := self.numbers(query, 1)[0]) - wanted) <= within:
            raise self.failure(f"{query!r} gives {plain(found)}, not {plain(wanted)}; that is beyond the instrument")

    def measure(self, query: str, count: int, timeout_s: float | None = None) -> list[float]:
        """The numbers of a reading, unless the instrument has queued an error about it."""
        numbers = self.numbers(query, count, timeout_s)
        if errors := self.take_errors():
            raise BadReading(f"{self.address}: the receiver reports {errors[0]}")
        return numbers

    def take_errors(self, timeout_s: float | None = None) -> list[str]:
        errors: list[str] = []
        while self.error_query:
            entry = self.query(self.error_query, timeout_s)
            if not (found := _ENTRY.match(entry)):
                raise self.garbled(self.error_query, entry, "an entry of the error queue")
            if not int(found[1] or 0):
                break
            errors.append(entry)
            if len(errors) > _LONGEST_QUEUE:
                raise self.failure(f"the error queue never empties: {entry}")
        return errors
