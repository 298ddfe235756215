"""Emulators for the generic drivers. They learn their commands from the setup's templates."""

import re
from collections.abc import Callable
from functools import partial
from string import Formatter

from lobetrim.instruments.emulators import scpi
from lobetrim.instruments.emulators.emulator import Duty, Emulator
from lobetrim.instruments.emulators.scpi import Refusal, ScpiEmulator, Setting
from lobetrim.instruments.emulators.world import Axis
from lobetrim.instruments.templates import fill

_BASES = {"x": 16, "X": 16, "b": 2, "o": 8}


class _Template:
    """Reads the values back out of a command."""

    def __init__(self, template: str) -> None:
        self._fields: list[tuple[str, str]] = []
        pattern = ""
        for literal, name, spec, _ in Formatter().parse(template):
            pattern += re.escape(literal)
            if name:
                self._fields.append((name, spec or ""))
                pattern += f"({_digits(spec or '')})"
        self._pattern = re.compile(pattern, re.IGNORECASE)

    def matches(self, command: str) -> bool:
        return self._pattern.fullmatch(command) is not None

    def values(self, command: str) -> dict[str, float] | None:
        if not (found := self._pattern.fullmatch(command)):
            return None
        try:
            return {
                name: float(int(text, _BASES[spec[-1]]) if spec[-1:] in _BASES else text)
                for (name, spec), text in zip(self._fields, found.groups(), strict=True)
            }
        except (ValueError, OverflowError):
            raise Refusal(scpi.ILLEGAL_VALUE) from None


def _digits(spec: str) -> str:
    if width := re.fullmatch(r"0(\d)[dxXbo]", spec):  # such fields may stand side by side
        return f"[0-9a-f]{{{width[1]},}}?"
    return "(?:0[xbo])?[0-9a-f]+" if spec[-1:] in _BASES else r" *[-+]? *[\d.]+(?:e[-+]?\d+)? *"


class TemplatedEmulator(Emulator):
    """Fills any roles, alone or together."""

    def install(self) -> None:
        self._commands: list[tuple[_Template, Callable[[dict[str, float]], str | None], Duty]] = []
        self._axes: list[Axis] = []
        for duty in self.duties:
            table = duty.table
            for command in table.setup:
                self.learn(command, partial(self._set_up, fill(command)), duty)
            if duty.role == "receiver":
                self.learn(table.tune or "", self._tune, duty)
                self.learn(table.read, partial(self._read, duty), duty)
            elif duty.role == "positioner":
                self._axes = self.world.mount(table)
                self.learn(table.move, partial(self._move, duty), duty)
                self.learn(table.position, lambda _: ",".join(f"{axis.position:.4f}" for axis in self._axes), duty)
                self.learn(table.stop, lambda _: self._stop(), duty)
            else:
                self.learn(table.set, partial(self._set_output, duty), duty)

    def learn(self, template: str, act: Callable[[dict[str, float]], str | None], duty: Duty) -> None:
        if template:
            self._commands.append((_Template(template.strip()), act, duty))

    def power_on(self) -> None:
        self._set_up_so_far: set[str] = set()
        self._hz: float | None = None
        self._stop()
        for duty in self.duties:
            for channel in duty.channels.values():
                self.world.set(duty.role, channel, getattr(duty.table, "max_db", 0))

    def obey(self, command: str) -> str | None:
        refusal = scpi.UNDEFINED_HEADER
        for template, act, duty in self._commands:
            if (values := template.values(command)) is not None:
                if "channel" not in values or values["channel"] in duty.channels:
                    return act(values)
                refusal = scpi.OUT_OF_RANGE
        raise Refusal(refusal)

    def _set_up(self, command: str, _: object) -> str | None:
        self._set_up_so_far.add(command)
        return "1" if "?" in command else None

    def _set_output(self, duty: Duty, values: dict[str, float]) -> None:
        table, channel = duty.table, duty.channels[int(values.pop("channel", next(iter(duty.channels))))]
        settings = getattr(self.world.model, duty.role).curves[channel - 1].settings
        name, value = values.popitem()
        low, high = table.fields(settings[0])[name], table.fields(settings[-1])[name]
        place = (value - low) / (high - low) * (len(settings) - 1)
        if not -0.5 < place < len(settings) - 0.5:
            raise Refusal(scpi.OUT_OF_RANGE)
        change = partial(self.world.set, duty.role, channel, settings[round(place)])
        if getattr(table, "done", ""):  # an instrument with a query for it takes time to be done
            self.world.later(self, change)
        else:
            change()

    def _tune(self, values: dict[str, float]) -> None:
        unit, value = values.popitem()
        self._hz = value * {"hz": 1, "mhz": 1e6, "ghz": 1e9}[unit]

    def _read(self, duty: Duty, _: object) -> str:
        is_set_up = self._set_up_so_far >= {fill(command) for command in duty.table.setup}
        sample = self.world.measure(self.dice, is_tuned=is_set_up, hz=self._hz)
        if sample is None:
            return ",".join([scpi.NOT_A_NUMBER] * (1 + duty.table.measures_phase))
        return f"{sample.level_dbm:+.8E}" + (f",{sample.phase_deg:+.8E}" if duty.table.measures_phase else "")

    def _move(self, duty: Duty, values: dict[str, float]) -> None:
        if any(abs(angle) > 720 for angle in values.values()):
            raise Refusal(scpi.OUT_OF_RANGE)
        for axis, name in zip(self._axes, duty.table.axis_names, strict=True):
            axis.go(values[name])

    def _stop(self) -> None:
        for axis in self._axes:
            axis.stop()


class GenericScpi(TemplatedEmulator, ScpiEmulator):
    def install(self) -> None:
        super().install()
        for duty in self.duties:
            self.learn(duty.table.identify, lambda _: self.identity, duty)
            self.learn(duty.table.done, lambda _: self.complete(), duty)
            self.learn(duty.table.errors, lambda _: self.next_error(), duty)

    def power_on(self) -> None:
        TemplatedEmulator.power_on(self)
        ScpiEmulator.power_on(self)

    def respond(self, command: str) -> str:
        command = command.strip()
        if not any(template.matches(command) for template, _, _ in self._commands):
            return super().respond(command)
        reply = self.attempt(command, self.obey)
        return self.joined([self.complete() if reply is None and "*OPC?" in command.upper() else reply])

    def execute(self, command: str) -> str | None:
        for form in (command, command.lstrip(":")):
            if any(template.matches(form) for template, _, _ in self._commands):
                return self.obey(form)
        return super().execute(command)

    def complete(self) -> str:
        return "0" if any(axis.is_moving for axis in self._axes) else super().complete()


class LineBoard(TemplatedEmulator):
    def install(self) -> None:
        super().install()
        self.command_end = "\r" if self.table.ending == "CR" else "\n"
        self.banner = f"Board ready\r\n{self.table.prompt}"
        self.learn(self.table.identify, lambda _: "Emulated board 1.0", self.duties[0])

    def respond(self, command: str) -> str:
        table, command = self.table, command.strip()
        try:
            reply = (self.obey(command) or table.ack) if command else ""
        except Refusal:
            self.refused.append(command)
            reply = "ERR"
        return "".join(f"{line}\r\n" for line in (command if table.echo else "", reply) if line) + table.prompt


class Generator(ScpiEmulator):
    """The antenna receives it only while it is on, and on frequency."""

    identity = "lobetrim,Emulated generator,0,1"
    clips = True

    def install(self) -> None:
        headers = self.table.frequency, self.table.power, self.table.output
        self._frequency, self._power, self._output = (header.lstrip(":").upper() for header in headers)
        self.known = {
            self._frequency: Setting("1E9", (9e3, 110e9)),
            self._power: Setting("-110", (-110, 20)),
            self._output: Setting("0"),
        }

    def execute(self, command: str) -> str | None:
        table = self.table
        if command in table.setup:
            return "1" if "?" in command else None
        usual = {table.identify: "*IDN?", table.done: "*OPC?", table.errors: "SYST:ERR?"}
        return super().execute(usual.get(command, command))

    def power_on(self) -> None:
        super().power_on()
        self.changed(self._output)

    def changed(self, header: str) -> None:
        self.world.source_hz = self.antenna_hz(self.value(self._frequency))
        self.world.is_lit = self.settings[self._output] == "1" and self.world.knows(self.world.source_hz)
