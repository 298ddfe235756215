"""The generic `line` driver: a home-made board that takes lines of text, with its commands given in the setup."""

import re
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from lobetrim.instruments.drivers import templated
from lobetrim.instruments.links.device import LinkTable
from lobetrim.instruments.links.link import LINE_END, Dialect
from lobetrim.instruments.tables import AnalogAttenuatorTable, AnalogPhaseTable, Bench
from lobetrim.instruments.templates import Command, fill
from lobetrim.schema import NonNegative, Switch, key_error

ENDINGS = {"LF": "\n", "CR": "\r", "CRLF": "\r\n"}
_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?|[-+]?(?:nan|inf|ovf)"


class LineTable(LinkTable):
    ending: Literal["LF", "CR", "CRLF"] = "LF"
    """Ends each command. Replies may end in any of the three."""
    echo: Switch = False
    """Whether the board sends each command back first."""
    prompt: Annotated[str, Field(pattern=r"^[ -~]*$")] = ""
    """What it prints when it is ready for the next command; "" if nothing."""
    ack: Annotated[str, Field(pattern=r"^[ -~]*$")] = ""
    """What its reply starts with once it has obeyed; "" if it says nothing."""
    identify: Command = ""
    """Is answered by one line that names the board, and never changes."""
    setup: list[Annotated[Command, Field(min_length=1)]] = []
    """Commands sent before first use and again after a fault."""
    startup_s: NonNegative = 2.0
    """The wait after opening a serial port, which resets many boards."""

    def dialect(self) -> Dialect:
        probe, prompt = fill(self.identify), re.escape(self.prompt.strip())
        not_names = "|".join([re.escape(probe), re.escape(self.ack), prompt, r"[-+\d.,eE\s]*"])
        answer = rf"^(?!\s*(?:{not_names})\s*$)(.+?)\s*(?:{prompt})?\s*$"
        ending, reply_end, chatty = ENDINGS[self.ending], prompt or LINE_END, not (self.ack or prompt)
        return Dialect(ending, reply_end, self.echo, probe, answer, startup_s=self.startup_s, chatty=chatty)


class _Board(templated.Transport):
    def __init__(self, table: LineTable, bench: Bench) -> None:
        super().__init__(table, bench)
        self._line = table

    def configure(self) -> None:
        self.send(*map(fill, self._line.setup))

    def send(self, *commands: str, timeout_s: float | None = None) -> None:
        for command in commands:
            if self._line.ack or self._line.prompt.strip():
                self._send_acknowledged(command, timeout_s)
            else:
                self.write(command)

    def _send_acknowledged(self, command: str, timeout_s: float | None) -> None:
        ack = self._line.ack
        reply = self._text(command, timeout_s)
        if ack and not any(line.strip().startswith(ack) for line in reply.splitlines()):
            raise self.doubt(f"{command!r} gave {reply[:80]!r}, not {ack!r}", alike=command)
        if self._suspected == command:
            self.reassure()

    def numbers(self, query: str, count: int, timeout_s: float | None = None) -> list[float]:
        """The numbers in a reply, which may have labels and units round them."""
        reply = self._text(query, timeout_s)
        words = re.findall(rf"(?<![\w.])(?:{_NUMBER})", reply, re.IGNORECASE)
        if len(words) != count or re.search(r"(?i)\b(err|fail|bad|nak)", reply):
            raise self.garbled(query, reply, "one number" if count == 1 else f"{count} numbers")
        return [float(word.lower().replace("ovf", "inf")) for word in words]  # an Arduino prints ovf

    def measure(self, query: str, count: int) -> list[float]:
        return self.numbers(query, count)

    def _text(self, command: str, timeout_s: float | None) -> str:
        return self.query(command, timeout_s).removesuffix(self._line.prompt.strip()).strip()


class LineBank(LineTable, templated.TemplatedBank):
    def open(self, bench: Bench) -> "_BoardBank":
        return _BoardBank(self, bench)


class _BoardBank(templated.BankRole, _Board):
    pass


class LinePhaseShifters(templated.TemplatedPhaseShifters, LineBank):
    pass


class LineAttenuators(templated.TemplatedAttenuators, LineBank):
    pass


class LineAnalogPhase(templated.TemplatedVolts, AnalogPhaseTable, LineBank):
    pass


class LineAnalogAttenuators(templated.TemplatedVolts, AnalogAttenuatorTable, LineBank):
    pass


class LineReceiver(LineTable, templated.TemplatedReceiver):
    @model_validator(mode="after")
    def _can_find_its_place(self) -> Self:
        if not self.identify:
            raise key_error("identify", "is missing; without it a late reading cannot be told from the next one")
        return self

    def open(self, bench: Bench) -> "_BoardReceiver":
        return _BoardReceiver(self, bench)


class _BoardReceiver(templated.ReceiverRole, _Board):
    pass


class LinePositioner(LineTable, templated.TemplatedPositioner):
    @model_validator(mode="after")
    def _can_tell_when_it_has_arrived(self) -> Self:
        if not (self.position or self.ack or self.prompt or self.settle_s):
            raise key_error("position", "is missing, and with no ack, prompt or settle_s nothing says when a move ends")
        return self

    def open_axes(self, bench: Bench) -> "_BoardAxes":
        return _BoardAxes(self, bench)


class _BoardAxes(templated.AxesRole, _Board):
    def brake(self) -> None:
        if command := fill(self._table.stop):
            self._link.interrupt(command)
