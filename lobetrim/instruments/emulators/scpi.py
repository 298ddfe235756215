"""What emulated SCPI instruments share: the message syntax, the common commands and the error queue."""

import math
import re
from collections.abc import Callable, Mapping
from functools import cache
from typing import NamedTuple

from lobetrim.instruments.emulators.emulator import Emulator

UNDEFINED_HEADER = '-113,"Undefined header"'
OUT_OF_RANGE = '-222,"Data out of range"'
ILLEGAL_VALUE = '-224,"Illegal parameter value"'
NOT_A_NUMBER = "+9.91000000E+37"

Handler = Callable[..., str | None]
"""Takes the header's numeric suffixes, then the parameters as one text."""


class Refusal(Exception):
    """A command is refused, with this entry for the error queue. A refused query has no reply."""


class Setting(NamedTuple):
    default: str
    allowed: tuple[float, float] | tuple[str, ...] | None = None
    """Its lowest and highest value, or its words; None for a switch."""


class ScpiEmulator(Emulator):
    identity = "lobetrim,Emulated instrument,0,1"
    no_error = '+0,"No error"'
    known: Mapping[str, Setting] = {}
    """Plain settings, each with a query form, by header as a manual writes it: `[SENSe:]FREQuency`."""
    clips = False
    """Whether a value out of range is taken as the nearest limit, with no error."""

    def power_on(self) -> None:
        self.errors: list[str] = []
        self.settings = {form: setting.default for form, setting in self.known.items()}

    def handlers(self) -> Mapping[str, Handler]:
        """Commands that do more than hold a value. `#` in a header stands for a number."""
        return {}

    def changed(self, header: str) -> None:
        """Called once a plain setting has been set."""

    def value(self, form: str) -> float:
        return float(self.settings[form])

    def respond(self, command: str) -> str:
        replies, branch = [], ""
        for part in filter(None, (part.strip() for part in command.split(";"))):
            if not part.startswith((":", "*")):
                part = branch + part
            if not part.startswith("*"):
                branch = "".join(part.split()[0].rpartition(":")[:2])
            replies.append(self.attempt(part, self.execute))
        return self.joined(replies)

    def joined(self, replies: list[str | None]) -> str:
        return ";".join(answers) + "\n" if (answers := [reply for reply in replies if reply is not None]) else ""

    def attempt(self, command: str, execute: Callable[[str], str | None]) -> str | None:
        try:
            return execute(command)
        except Refusal as refusal:
            self.refused.append(command)
            self.errors[30:] = []
            self.errors.append(str(refusal))
            return None

    def execute(self, command: str) -> str | None:
        header, _, parameters = command.lstrip(":").partition(" ")
        common: dict[str, Handler] = {
            "*IDN?": lambda _: self.identity,
            "*OPC?": lambda _: self.complete(),
            "*WAI": lambda _: self.world.settle(self),
            "*CLS": lambda _: self.errors.clear(),
            "*RST": lambda _: self.power_on(),
            "SYSTem:ERRor[:NEXT]?": lambda _: self.next_error(),
        }
        for form, handler in (common | dict(self.handlers())).items():
            if found := _pattern(form).fullmatch(header):
                return handler(*(int(suffix or 1) for suffix in found.groups()), parameters.strip())
        for form in self.known:
            if _pattern(form).fullmatch(header.removesuffix("?")):
                if header.endswith("?"):
                    return self.settings[form]
                self._set(form, parameters.strip())
                return None
        raise Refusal(UNDEFINED_HEADER)

    def complete(self) -> str:
        self.world.settle(self)
        return "1"

    def next_error(self) -> str:
        return self.errors.pop(0) if self.errors else self.no_error

    def _set(self, form: str, text: str) -> None:
        allowed = self.known[form].allowed
        if allowed is None:
            self.settings[form] = str(int(switch(text)))
        elif isinstance(allowed[0], str):
            words = [str(word) for word in allowed if _pattern(str(word)).fullmatch(text.replace(" ", ""))]
            if not words:
                raise Refusal(ILLEGAL_VALUE)
            self.settings[form] = re.sub("[a-z]", "", words[0])
        else:
            low, high = map(float, allowed)
            value = min(max(number(text), low), high) if self.clips else number(text, low, high)
            self.settings[form] = f"{value:+.11E}"
        self.changed(form)


def number(text: str, low: float = -math.inf, high: float = math.inf) -> float:
    try:
        value = float(text)
    except ValueError:
        raise Refusal(ILLEGAL_VALUE) from None
    if not (math.isfinite(value) and low <= value <= high):
        raise Refusal(OUT_OF_RANGE)
    return value


def switch(text: str) -> bool:
    if text.upper() not in ("0", "1", "OFF", "ON"):
        raise Refusal(ILLEGAL_VALUE)
    return text.upper() in ("1", "ON")


@cache
def _pattern(form: str) -> re.Pattern[str]:
    marks = {"[": "(?:", "]": ")?", "#": r"(\d*)", "*": r"\*", "?": r"\?"}
    text = re.sub(r"[][#*?]|[a-z]+", lambda found: marks.get(found[0], f"(?:{found[0]})?"), form)
    return re.compile(text, re.IGNORECASE)
