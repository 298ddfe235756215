"""The base of every emulated instrument."""

import random
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from lobetrim.instruments.emulators.world import World


@dataclass(frozen=True)
class Duty:
    """One table of the setup that an instrument serves."""

    role: str
    table: Any
    channels: Mapping[int, int]
    """For a bank, the feed's channel on each output."""


class Emulator(ABC):
    """Text in, text out. It knows nothing of sockets."""

    command_end = "\n"
    greeting = ""
    """Sent on each new connection."""
    banner = ""
    """Sent down a serial line after a restart."""
    keeps_clients_apart = False
    """If not, a late reply goes to whoever is connected by then."""

    def __init__(self, world: World, duties: Sequence[Duty], dice: random.Random) -> None:
        self.world, self.duties, self.dice = world, duties, dice
        self.table = duties[0].table
        self.refused: list[str] = []
        """The commands that it has refused."""
        self.install()
        self.power_on()

    def install(self) -> None:  # noqa: B027
        """Build what outlasts a restart."""

    @abstractmethod
    def power_on(self) -> None:
        """Take up the settings that a restart leaves."""

    @abstractmethod
    def respond(self, command: str) -> str:
        """All that the instrument sends back, line endings and prompt included."""

    def split(self, text: str) -> tuple[list[str], str]:
        """The whole commands in what has come, and the rest."""
        *commands, rest = text.split(self.command_end)
        return commands, rest

    def may_fail(self, command: str) -> bool:
        """Whether the chances of a fault apply to its reply."""
        return True

    def drive(self, output: int, setting: float) -> None:
        """Pass an output's setting to whatever device is wired to it."""
        for duty in self.duties:
            if output in duty.channels:
                self.world.set(duty.role, duty.channels[output], setting)

    def antenna_hz(self, hz: float) -> float:
        """The antenna's frequency for which the instrument's own would be right, allowing for a converter."""
        tune_ghz = getattr(self.table, "tune_ghz", None)
        return hz - (1e9 * tune_ghz - self.world.frequency_hz if tune_ghz else 0)
