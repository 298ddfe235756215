"""The generic `scpi` driver of each role: any SCPI instrument, with its commands given in the setup."""

import re
import time
from collections.abc import Sequence
from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from lobetrim.instruments.drivers import templated
from lobetrim.instruments.links.link import Dialect
from lobetrim.instruments.links.scpi import ScpiDevice, ScpiTable
from lobetrim.instruments.mounts import Angles, within
from lobetrim.instruments.roles import BadReading
from lobetrim.instruments.tables import AnalogAttenuatorTable, AnalogPhaseTable, Bench, SourceTable, TunedTable
from lobetrim.instruments.templates import Command, fill, plain
from lobetrim.schema import Number, Switch, key_error

# Input buffers of 256 bytes are common.
_LONGEST_MESSAGE = 240
_HIDDEN_S = 0.25
_ANSWER_AND_ENTRY = re.compile(r'(?:(.*?);\s*)?(([-+]?\d+)\s*,\s*".*)')


def _is_answered(command: str) -> str:
    # Waiting for an answer to a silent command has left instruments dead until a power cycle.
    if command and "?" not in command and "*TRG" not in command.upper():
        raise ValueError(f'{command!r} has no "?", so SCPI will not answer it; for other protocols use driver = "line"')
    return command


Query = Annotated[Command, AfterValidator(_is_answered)]


class GenericScpiTable(ScpiTable):
    identify: Query = "*IDN?"
    """Asks for the instrument's name; "" if it cannot say."""
    done: Query = "*OPC?"
    """Answers 1 once a setting has taken effect; "" if there is no such query."""
    errors: Query = "SYST:ERR?"
    """Takes one entry from the error queue; "" if there is none."""
    join_commands: Switch = False
    """Whether to send commands and their checks as one message. It is faster, but not every instrument takes it."""

    @model_validator(mode="after")
    def _has_checks_to_join(self) -> Self:
        if self.join_commands and not (self.done and self.errors):
            raise key_error("join_commands", "needs the done and errors queries; remove it")
        return self

    def dialect(self) -> Dialect:
        return Dialect(probe=fill(self.identify))


class GenericScpiDevice(ScpiDevice, templated.Transport):
    def __init__(self, table: GenericScpiTable, bench: Bench) -> None:
        super().__init__(table, bench)
        self.done_query, self.error_query, self._joins = fill(table.done), fill(table.errors), table.join_commands

    def send(self, *commands: str, timeout_s: float | None = None) -> None:
        if not self._joins or any("?" in command for command in commands):
            return super().send(*commands, timeout_s=timeout_s)
        *earlier, last = _messages([*commands, _messages([self.done_query, self.error_query])[0]])
        for message in earlier:
            self.write(message)
        answer, error = self._with_an_error_entry(last, timeout_s)
        if error:
            raise self.failure(f"{self.describe(commands)} was refused: {error}")
        if answer.lstrip("+") != "1":
            self.finish(commands, timeout_s)
        return None

    def measure(self, query: str, count: int, timeout_s: float | None = None) -> list[float]:
        if not self._joins:
            return super().measure(query, count, timeout_s)
        answer, error = self._with_an_error_entry(f"{query};{_from_the_root(self.error_query)}", timeout_s)
        if error:
            raise BadReading(f"{self.address}: the receiver reports {error}")
        return self.parse(query, answer, count)

    def _with_an_error_entry(self, message: str, timeout_s: float | None) -> tuple[str, str]:
        """The answer before the entry, and the entry if it is an error."""
        reply = self.query(message, timeout_s)
        if not (found := _ANSWER_AND_ENTRY.fullmatch(reply)):
            raise self.garbled(message, reply, "an answer and an error entry; try without join_commands")
        if int(found[3]):
            self.take_errors()
        return found[1] or "", found[2] if int(found[3]) else ""


def _messages(commands: Sequence[str]) -> list[str]:
    messages = [commands[0]]
    for command in commands[1:]:
        if len(messages[-1]) + len(command) < _LONGEST_MESSAGE:
            messages[-1] += f";{_from_the_root(command)}"
        else:
            messages.append(command)
    return messages


def _from_the_root(command: str) -> str:
    """After a semicolon, a command would otherwise carry on in the branch of the one before."""
    return command if command.startswith((":", "*")) else f":{command}"


class ScpiBank(GenericScpiTable, templated.TemplatedBank):
    def open(self, bench: Bench) -> "_ScpiOutputs":
        return _ScpiOutputs(self, bench)


class _ScpiOutputs(templated.BankRole, GenericScpiDevice):
    pass


class ScpiPhaseShifters(templated.TemplatedPhaseShifters, ScpiBank):
    pass


class ScpiAttenuators(templated.TemplatedAttenuators, ScpiBank):
    pass


class ScpiAnalogPhase(templated.TemplatedVolts, AnalogPhaseTable, ScpiBank):
    pass


class ScpiAnalogAttenuators(templated.TemplatedVolts, AnalogAttenuatorTable, ScpiBank):
    pass


class ScpiReceiver(GenericScpiTable, templated.TemplatedReceiver):
    read: Annotated[Query, Field(min_length=1)]
    """Makes a new measurement and answers it in dBm."""

    def open(self, bench: Bench) -> "_ScpiMeter":
        return _ScpiMeter(self, bench)


class _ScpiMeter(templated.ReceiverRole, GenericScpiDevice):
    pass


class ScpiPositioner(GenericScpiTable, templated.TemplatedPositioner):
    position: Query = ""
    """Answers the same angles; "" if the positioner cannot say."""

    def open_axes(self, bench: Bench) -> "_ScpiAxes":
        return _ScpiAxes(self, bench)


class _ScpiAxes(templated.AxesRole, GenericScpiDevice):
    """Asks whether a move is done only at its end, since nothing can be watched while that answer is owed.

    Some positioners show nothing of a move until it is over. Once one has proved to be such, it is asked at once.
    """

    _table: ScpiPositioner
    _has_shown_motion = _hides_motion = False
    _is_open = False
    """Whether a move has been sent, and its end not yet asked for."""
    _command, _sent_at = "", 0.0
    _seen: list[tuple[float, list[float]]]

    def start(self, angles: Angles) -> None:
        self._command, self._sent_at, self._seen = self._table.command(angles), time.monotonic(), []
        self._is_open = False
        if self._hides_motion or not self._table.position or "?" in self._command:
            super().start(angles)
            self._hides_motion &= time.monotonic() < self._sent_at + 2 * _HIDDEN_S
            return
        self.write(self._command)
        self._is_open = True
        # One that takes commands strictly in turn answers only when it has arrived.
        if errors := self.take_errors(self._table.move_timeout_s):
            raise self.failure(f"{self._command!r} was refused: {errors[0]}")

    def where(self) -> list[float] | None:
        if not self._is_open:
            return super().where()
        timeout_s = None if self._seen else self._table.move_timeout_s
        angles = self.numbers(fill(self._table.position), self._table.axis_count, timeout_s)
        self._seen.append((time.monotonic() - self._sent_at, angles))
        return angles

    def nudge(self, angles: Angles) -> None:
        was_open, asked_at = self._is_open, time.monotonic()
        self._finish()
        if was_open and time.monotonic() < asked_at + _HIDDEN_S and within(self.where() or angles, angles, 1e-3):
            self._hides_motion = not self._has_shown_motion

    def conclude(self) -> None:
        if self._is_open:
            (_, first), (_, last), tolerance = self._seen[0], self._seen[-1], self._table.tolerance_deg
            on_the_way = [(time_s, angles) for time_s, angles in self._seen if not within(angles, last, tolerance)]
            self._has_shown_motion |= any(angles != first for _, angles in on_the_way)
            has_waited = any(time_s > _HIDDEN_S / 2 for time_s, _ in on_the_way)
            self._hides_motion = has_waited and not (self._has_shown_motion or within(first, last, 10 * tolerance))
        self._finish()

    def _finish(self) -> None:
        if self._is_open:
            self._is_open = False
            self.finish([self._command], self._table.move_timeout_s)

    def stop(self) -> None:
        self._is_open = False
        super().stop()

    def brake(self) -> None:
        if command := fill(self._table.stop):
            self.halt(command)
            self.send(command)


def _is_a_header(text: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9:_]+", text):
        raise ValueError(f'{text!r} must be the command alone, with no value or question mark, as in "SOUR:POW"')
    return text


Header = Annotated[str, AfterValidator(_is_a_header)]


class ScpiSource(GenericScpiTable, TunedTable, SourceTable):
    power_dbm: Annotated[Number, Field(ge=-150, le=60)]
    """The level to set."""
    frequency: Header = "SOUR:FREQ"
    """The command that takes hertz. Each of these three is read back with a question mark."""
    power: Header = "SOUR:POW"
    """The command that takes dBm."""
    output: Header = "OUTP:STAT"
    """The command that takes 1 and 0."""

    def open(self, bench: Bench) -> "_Generator":
        return _Generator(self, bench)


class _Generator(GenericScpiDevice):
    _table: ScpiSource
    _was_seen_on = _was_switched_on = False

    def is_on(self) -> bool:
        query = f"{self._table.output}?"
        reply = self.query(query).upper()
        is_on = reply == "ON" if reply in ("ON", "OFF") else self.parse(query, reply, 1)[0] != 0
        self._was_seen_on |= is_on
        return is_on

    def switch(self, on: bool) -> None:
        self._was_seen_on = self._was_switched_on = False
        table, hz = self._table, self._table.tuned_hz(self._frequency_ghz)
        if on:
            self.send(f"{table.frequency} {hz}", f"{table.power} {plain(table.power_dbm)}")
            self.confirm(f"{table.frequency}?", hz, within=1000)
            self.confirm(f"{table.power}?", table.power_dbm, within=0.06)
        self.send(f"{table.output} {int(on)}")
        if self.is_on() != on:
            raise self.failure(f"the RF output did not switch {'on' if on else 'off'}")
        self._was_switched_on = on

    def tune(self, frequency_ghz: float) -> None:
        self._frequency_ghz, hz = frequency_ghz, self._table.tuned_hz(frequency_ghz)
        self.send(f"{self._table.frequency} {hz}")
        self.confirm(f"{self._table.frequency}?", hz, within=1000)

    def configure(self) -> None:
        super().configure()
        if not self._was_switched_on:
            return self.verify()
        try:
            self.switch(True)
        finally:
            self._was_switched_on = True  # to try again if this was cut short

    def verify(self) -> None:
        # With the link unbroken this was no restart. Someone may have switched it off to walk onto the range.
        if self._was_seen_on and not self.is_on():
            self._was_seen_on = self._was_switched_on = False
            raise self.failure("the RF output has been switched off")
