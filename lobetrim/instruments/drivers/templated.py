"""Drivers whose commands are given in the setup: the keys and the behaviour of each role, whatever carries them."""

import time
from abc import abstractmethod
from collections.abc import Mapping
from typing import Annotated, Self

from pydantic import Field, model_validator

from lobetrim.instruments.links.device import LinkedDevice
from lobetrim.instruments.mounts import Angles, MountTable, PolledAxes
from lobetrim.instruments.readings import from_level
from lobetrim.instruments.roles import Sample
from lobetrim.instruments.tables import BankTable, CodedPhaseTable, ReceiverTable, SteppedAttenuatorTable, VoltageTable
from lobetrim.instruments.templates import Command, fill, template
from lobetrim.schema import NonNegative, Switch, key_error


class TemplatedBank(BankTable):
    set: str
    settle_s: NonNegative = 0.0
    """A further wait after each change."""

    @abstractmethod
    def fields(self, setting: float) -> dict[str, float]:
        """The ways in which a template may give a setting."""

    def command(self, output: int, setting: float) -> str:
        return fill(self.set, channel=output, **self.fields(setting))

    def parts_used(self, elements: int) -> list[str]:
        zeros = dict.fromkeys(self.fields(0), 0)
        return [f"the command {fill(self.set, channel=n, **zeros)!r}" for n in self.wiring(elements).values()]

    @model_validator(mode="after")
    def _tells_channels_and_settings_apart(self) -> Self:
        if "{channel" not in self.set and len(self.channels or []) != 1:
            raise key_error("set", f"{self.set!r} needs {{channel}}, unless channels lists just one")
        settings = self.nominal_curve(1.0).settings[:64]
        if len({self.command(1, setting) for setting in settings}) < len(settings):
            raise key_error("set", f"{self.set!r} would send different settings alike; give its format more decimals")
        return self


class TemplatedPhaseShifters(TemplatedBank, CodedPhaseTable):
    set: Annotated[str, template(("code", "deg"), optional=["channel"])]
    """Sets one channel: {channel}, and {code} or its nominal {deg}."""

    def fields(self, setting: float) -> dict[str, float]:
        return {"code": setting, "deg": 360 * setting / 2**self.bits}


class TemplatedAttenuators(TemplatedBank, SteppedAttenuatorTable):
    set: Annotated[str, template(("db", "code"), optional=["channel"])]
    """Sets one channel: {channel}, and {db} or the number of steps, {code}."""

    def fields(self, setting: float) -> dict[str, float]:
        return {"db": setting, "code": round(setting / self.step_db)}


class TemplatedVolts(TemplatedBank, VoltageTable):
    set: Annotated[str, template(("volts", "code"), optional=["channel"])]
    """Sets one channel: {channel}, and {volts} or the number of steps above min_v, {code}."""

    def fields(self, setting: float) -> dict[str, float]:
        return {"volts": setting, "code": round((setting - self.min_v) / self.step_v)}


class TemplatedReceiver(ReceiverTable):
    read: Annotated[Command, Field(min_length=1)]
    """Makes a new measurement and answers it in dBm."""
    measures_phase: Switch = False
    """If so, the answer is dBm and then degrees."""
    tune: Annotated[str, template(optional=["hz", "mhz", "ghz"])] | None = None
    """For a run at several frequencies: sets {hz}, {mhz} or {ghz}; "" for a broadband receiver that needs no tuning."""

    def why_not_retuned(self) -> str | None:
        return 'give its tune command, such as "FREQ {hz}", or "" if it is broadband' if self.tune is None else None

    def tuning(self, frequency_ghz: float) -> list[str]:
        hz = round(frequency_ghz * 1e9)
        return [fill(self.tune, hz=hz, mhz=hz / 1e6, ghz=hz / 1e9)] if self.tune else []

    @model_validator(mode="after")
    def _tunes_to_a_frequency(self) -> Self:
        if self.tune and self.tuning(1) == self.tuning(2):
            raise key_error("tune", f"{self.tune!r} needs {{hz}}, {{mhz}} or {{ghz}}")
        return self

    @property
    def reads_phase(self) -> bool:
        return self.measures_phase


class TemplatedPositioner(MountTable):
    move: Annotated[str, template("azimuth", optional=["elevation", "roll"])]
    """Starts a move to {azimuth}, and {elevation} or {roll}, in degrees."""
    position: Command = ""
    """Answers the same angles; "" if the positioner cannot say."""
    stop: Command = ""
    """Stops all motion."""

    @property
    def axis_count(self) -> int:
        return 2 if "{elevation" in self.move or "{roll" in self.move else 1

    def command(self, angles: Angles) -> str:
        return fill(self.move, **dict(zip(self.axis_names, angles, strict=True)))

    @model_validator(mode="after")
    def _names_its_mounts_axes(self) -> Self:
        for name in ("elevation", "roll"):
            if f"{{{name}" in self.move and name not in self.axis_names:
                raise key_error("move", f'has {{{name}}}, but mount = "{self.mount}" has no such axis')
        return self


class Transport(LinkedDevice):
    """What a protocol must do for the roles below."""

    @abstractmethod
    def send(self, *commands: str, timeout_s: float | None = None) -> None:
        """Return once the commands have taken effect."""

    @abstractmethod
    def measure(self, query: str, count: int) -> list[float]:
        """The numbers of a reading."""


class BankRole(Transport):
    _table: TemplatedBank

    def apply(self, settings: Mapping[int, float]) -> None:
        self.send(*(self._table.command(output, setting) for output, setting in settings.items()))
        if self._table.settle_s:
            time.sleep(self._table.settle_s)


class ReceiverRole(Transport):
    _table: TemplatedReceiver

    def configure(self) -> None:
        super().configure()
        self.tune(self._frequency_ghz)

    def tune(self, frequency_ghz: float) -> None:
        self._frequency_ghz = frequency_ghz
        for command in self._table.tuning(frequency_ghz):
            self.send(command)

    def read(self) -> Sample:
        return from_level(self.address, *self.measure(fill(self._table.read), 1 + self._table.measures_phase))


class AxesRole(PolledAxes, Transport):
    _table: TemplatedPositioner

    def can_brake(self) -> bool:
        return bool(self._table.stop)

    def start(self, angles: Angles) -> None:
        self.send(self._table.command(angles), timeout_s=self._table.move_timeout_s)

    def where(self) -> list[float] | None:
        return self.numbers(fill(self._table.position), self._table.axis_count) if self._table.position else None
