"""Commands and replies over a port, kept in step."""

import re
import select
import socket
import time
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from lobetrim.instruments.links.wire_log import WireLog
from lobetrim.instruments.roles import LinkFault

LINE_END = r"[\r\n]"
NOT_A_NUMBER = r"^(?![-+]?[\d.]+(?:[eE][-+]?\d+)?\s*(?:[,;\s]|$)).+"
# Windows does not interrupt a wait for Ctrl-C, so long waits are made of short ones.
SLICE_S = 0.1
CHECK_THE_ADDRESS = "check that the instrument is on, and its address"
_BLOCK = re.compile(r"\s*#([1-9])(\d*)")
_BACK_TO_BACK_S = 0.001  # too short for a look at the port to be worth its cost
_GRACE_S = 1.0  # bounds the wait on an instrument that keeps sending and never answers
_LONGEST_REPLY = 4_000_000
_MOST_QUIET_PERIODS = 5


@dataclass(frozen=True)
class Dialect:
    ending: str = "\n"
    """Ends each command."""
    reply_end: str = LINE_END
    """A pattern that ends each reply: a line ending or a prompt."""
    echo: bool = False
    """Whether each command comes back before its reply."""
    probe: str = ""
    """A query whose answer is like no other, and names the instrument."""
    probe_answer: str = NOT_A_NUMBER
    """A pattern that finds that answer."""
    wake: bool = False
    """Whether an empty line clears half a command out of the instrument."""
    startup_s: float = 0.0
    """How long the instrument is deaf after its port opens."""
    chatty: bool = False
    """Whether it says things unasked that mean nothing. From others, that is a sign of a restart."""


class PortOptions(NamedTuple):
    address: str
    timeout_s: float
    baud_rate: int
    framing: str
    rts_cts: bool
    visa_library: str


class Port(Protocol):
    """Carries bytes. Every failure is an OSError."""

    stays_open: bool
    """Whether to keep it after a timeout: opening a serial port again resets many boards."""

    def send(self, data: bytes) -> None: ...

    def receive(self, wait_s: float) -> bytes:
        """What has arrived. It may give nothing before the time is up."""

    def close(self) -> None: ...


def without_nagle(candidate: object) -> socket.socket | None:
    """The socket inside a library's object, if it is one. With Nagle's algorithm a write and a query take 48 ms."""
    if not isinstance(candidate, socket.socket):
        return None
    candidate.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return candidate


def received(connection: socket.socket, wait_s: float) -> bytes:
    if not select.select([connection], [], [], min(wait_s, SLICE_S))[0]:
        return b""
    if data := connection.recv(65536):
        return data
    raise ConnectionError("the instrument closed the connection")


class Link:
    """Connects on first use, and finds its place again after any fault.

    Connecting anew is not enough for that: a serial line, a terminal server and some instruments hand a late reply to
    whoever asks next. So the link sends its dialect's probe, and discards everything up to the probe's answer.
    """

    def __init__(self, address: str, dialect: Dialect, ways: Sequence[Callable[[], Port]], log: WireLog | None) -> None:
        """`ways` open the port. They are tried in turn until the instrument has given its name."""
        self.address, self.identity = address, ""
        self.session = 0
        """Counts up whenever the link has found its place. The instrument may have restarted in between."""
        self._dialect, self._ways, self._log = dialect, deque(ways), log
        self._reply_end = re.compile(dialect.reply_end)
        self._port: Port | None = None
        self._received, self._used_at = "", 0.0
        self._in_step = False
        self._probes_owed = 0
        self._older_probes = 0
        """How many of those were sent before the last command."""

    def connect(self, timeout_s: float, first_timeout_s: float) -> None:
        if self._in_step:
            return
        try:
            if self._reopen() or not self.session:
                timeout_s = first_timeout_s
            if self._dialect.wake:
                self._send("")
            if self.identity:
                self._discard_up_to_probe(timeout_s)
            elif self._dialect.probe:
                self._find_instrument(timeout_s)
            elif self.session:
                self._discard_until_quiet(timeout_s)
        except OSError as error:
            raise self._failed("", error) from error
        self.session += 1
        self._in_step = True

    def write(self, command: str, timeout_s: float) -> None:
        self._exchange(command, timeout_s, is_answered=False)

    def query(self, command: str, timeout_s: float) -> str:
        """The reply, less its echo and the white space around it. A prompt stays on its end."""
        return self._exchange(command, timeout_s, is_answered=True)

    def interrupt(self, *commands: str) -> None:
        """Send at once, without waiting for a reply that is still owed. The link is then out of step."""
        was_in_step, self._in_step = self._in_step, False
        try:
            if not was_in_step:
                self._reopen()  # an instrument that is busy with one connection may still hear another
            self._older_probes = self._probes_owed
            for command in commands:
                self._send(command)
        except OSError as error:
            raise self._failed(commands[0], error) from error

    def check(self) -> None:
        """Raise LinkFault if the instrument has hung up or spoken unasked. This costs no round trip."""
        if self._in_step:
            try:
                self._receive(0)
                self._expect_silence()
            except OSError as error:
                raise self._failed("", error) from error

    def lost(self, cause: str) -> LinkFault:
        """The fault to raise when a reply makes no sense. The next use starts a new session."""
        self._in_step = False
        self._record("!", cause)
        return LinkFault(f"{self.address}: {cause}")

    def close(self) -> None:
        port, self._port, self._in_step, self._received = self._port, None, False, ""
        if port is not None:
            port.close()

    def _exchange(self, command: str, timeout_s: float, *, is_answered: bool) -> str:
        if not self._in_step:
            raise self.lost(f"{command!r} was not sent, as the link is out of step")
        self._in_step = False  # and stays so if anything cuts this short, Ctrl-C included
        now = time.monotonic()
        deadline, was_idle, self._used_at = now + timeout_s, now > self._used_at + _BACK_TO_BACK_S, now
        try:
            if was_idle:
                self._receive(0)
            self._expect_silence()
            self._older_probes = self._probes_owed
            self._send(command)
            reply = self._answer(command, is_answered, deadline, timeout_s)
        except OSError as error:
            raise self._failed(command, error) from error
        self._in_step = True
        return reply

    def _answer(self, command: str, is_answered: bool, deadline: float, timeout_s: float) -> str:
        echo = command.strip() if self._dialect.echo else ""
        if not (echo or is_answered):
            return ""
        reply = self._reply(deadline, timeout_s)
        while self._probes_owed and self._is_of_probe(reply):
            self._probes_owed = self._older_probes = self._probes_owed - (self.identity in reply)
            reply = self._reply(deadline, timeout_s)
        self._probes_owed = self._older_probes = 0  # replies come in order, so any others were lost
        if not echo:
            return reply
        if not reply.startswith(echo):
            raise self.lost(f"{command!r} was echoed as {reply[:60]!r}")
        if is_answered and self._dialect.reply_end == LINE_END:
            return self._reply(deadline, timeout_s)
        return reply.removeprefix(echo).strip()

    def _is_of_probe(self, reply: str) -> bool:
        return self.identity in reply or reply == self._dialect.probe

    def _reopen(self) -> bool:
        if self._port is not None and self._port.stays_open:
            return False
        self.close()
        self._port = self._ways[0]()
        self._record("!", "opened")
        if self._port.stays_open:
            time.sleep(self._dialect.startup_s)
            self._discard_until_quiet(0)
        return True

    def _find_instrument(self, timeout_s: float) -> None:
        for _ in range(len(self._ways) - 1):
            with suppress(TimeoutError):
                return self._learn_identity(timeout_s)
            self.close()
            self._ways.rotate(-1)
            self._probes_owed = self._older_probes = 0
            self._reopen()
            self._send("")  # ends whatever the instrument made of the last try
        try:
            return self._learn_identity(timeout_s)
        except TimeoutError as error:
            is_serial = self._port is not None and self._port.stays_open
            raise TimeoutError(f"{error}{'; check baud_rate and the cable' * is_serial}") from None

    def _learn_identity(self, timeout_s: float) -> None:
        """The probe's answer is what comes twice when it is asked twice; a greeting or a stale reply does not."""
        probe, deadline = self._dialect.probe, time.monotonic() + timeout_s
        candidates: list[str] = []
        reply = ""
        self._probes_owed += 2
        self._send(probe)
        while not self.identity:
            try:
                reply = self._reply(deadline, timeout_s)
            except TimeoutError as error:
                mismatch = f"gave {reply[:80]!r}; is this the instrument that the driver is for?"
                raise TimeoutError(f"{probe!r} {mismatch if reply else f'got {error}'}") from None
            if found := re.search(self._dialect.probe_answer, reply, re.MULTILINE):
                name = found[found.lastindex or 0].strip()
                if name in candidates:
                    self.identity, self._probes_owed = name, self._probes_owed - 2
                elif not candidates:
                    self._send(probe)
                    deadline = time.monotonic() + timeout_s
                candidates.append(name)

    def _discard_up_to_probe(self, timeout_s: float) -> None:
        """Answers to older probes may come first, and any of those may be lost; so probe until one must be newer."""
        while True:
            self._probes_owed += 1
            self._send(self._dialect.probe)
            deadline = time.monotonic() + timeout_s
            try:
                while self.identity not in self._reply(deadline, timeout_s):
                    pass
            except TimeoutError as error:
                raise TimeoutError(f"{self._dialect.probe!r} got {error}") from None
            self._probes_owed -= 1
            if not self._older_probes:
                return
            self._older_probes -= 1

    def _discard_until_quiet(self, quiet_s: float) -> None:
        last_received = start = time.monotonic()
        while True:
            self._received = ""
            if self._receive(max(0, last_received + quiet_s - time.monotonic())):
                last_received = time.monotonic()
            elif time.monotonic() >= last_received + quiet_s:
                return
            if last_received > start + _MOST_QUIET_PERIODS * max(quiet_s, 0.1):
                raise TimeoutError(f"the instrument never stops talking: {self._received[:60]!r}")

    def _expect_silence(self) -> None:
        if self._probes_owed or not self._received:
            return
        unasked, self._received = _tidy(self._received), ""
        if unasked and not self._dialect.chatty:
            raise self.lost(f"the instrument sent {unasked[:60]!r} unasked; it may have restarted")

    def _reply(self, deadline: float, timeout_s: float) -> str:
        while (now := time.monotonic()) < deadline + timeout_s + _GRACE_S:
            reply = self._take_reply() if self._received else None
            if reply:
                return reply
            if reply is None:
                wait_s = deadline - now
                # One last look, since a host that was held up itself has not given the instrument its time.
                if not self._receive(max(0, wait_s)) and wait_s <= 0:
                    break
            if len(self._received) > _LONGEST_REPLY:
                break
        partial = f" (only {self._received.strip()[:60]!r})" if self._received.strip() else ""
        raise TimeoutError(f"no reply within {timeout_s:g} s{partial}")

    def _take_reply(self) -> str | None:
        text = self._received
        if (block := _BLOCK.match(text)) and len(block[2]) >= int(block[1]):
            # An IEEE 488.2 block may hold line endings, and may or may not be followed by one.
            start = block.start(2) + int(block[1])
            end = start + int(text[block.start(2) : start])
            if len(text) < end:
                return None
            self._received = text[end:]
            return text[start:end].strip()
        if found := self._reply_end.search(text):
            self._received = text[found.end() :]
            return _tidy(text[: found.end()])
        return None

    def _send(self, command: str) -> None:
        assert self._port is not None
        data = (command + self._dialect.ending).encode("latin-1")
        self._record(">", data)
        self._port.send(data)

    def _receive(self, wait_s: float) -> bool:
        assert self._port is not None
        data = self._port.receive(wait_s)
        if data:
            self._record("<", data)
            self._received += data.decode("latin-1")
        return bool(data)

    def _failed(self, command: str, error: OSError) -> LinkFault:
        if not isinstance(error, TimeoutError):
            self.close()
        cause = str(error)
        if isinstance(error, ConnectionRefusedError) or isinstance(error.__context__, ConnectionRefusedError):
            cause = f"the connection was refused; {CHECK_THE_ADDRESS}"
        return self.lost(f"{command!r} failed: {cause}" if command else cause)

    def _record(self, mark: str, event: bytes | str) -> None:
        if self._log:
            self._log.record(self.address, mark, event)


def _tidy(text: str) -> str:
    return text.replace("\0", "").strip()  # Siglent's analysers pad their replies with NULs
