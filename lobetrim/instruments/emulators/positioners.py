"""Emulated positioners: a rotctld server, a GS-232 controller and a Newport ESP301."""

import math
import re
from dataclasses import dataclass
from functools import partial
from typing import Any

from lobetrim.instruments.emulators.emulator import Emulator
from lobetrim.instruments.emulators.world import Axis

_DEGREES, _MILLIMETRES = 7, 2


class _RotatorEmulator(Emulator):
    def install(self) -> None:
        self.axes = [*self.world.mount(self.table), Axis(0.0)][:2]

    def power_on(self) -> None:
        self.stop()

    def stop(self) -> None:
        for axis in self.axes:
            axis.stop()

    def go(self, angles: list[float], travel: tuple[tuple[float, float], ...]) -> bool:
        if not all(low <= angle <= high for angle, (low, high) in zip(angles, travel, strict=False)):
            return False
        for axis, angle in zip(self.axes, angles, strict=False):
            axis.go(angle)
        return True


class RotctldEmulator(_RotatorEmulator):
    travel = ((-180.0, 450.0), (-90.0, 180.0))
    model = 1
    """Hamlib's number for its dummy, which takes negative azimuths as they are."""

    def respond(self, command: str) -> str:
        is_extended = command.startswith("+")
        name, *words = command.removeprefix("+").split() or [""]
        status, fields = 0, {}
        if name == "p":
            heading = "get_pos:"
            fields = {"Azimuth": f"{self.axes[0].position:.2f}", "Elevation": f"{self.axes[1].position:.2f}"}
        elif name == "_":
            heading, fields = "get_info:", {"Info": "Emulated rotator"}
        elif name == "\\dump_state" and is_extended:
            return self._state()
        elif name == "S":
            heading = "stop:"
            self.stop()
        elif name == "P" and len(words) == 2:
            heading = f"set_pos: {' '.join(words)}"
            status = 0 if self.go([_angle(word) for word in words], self.travel) else -1
        else:
            self.refused.append(command)
            return ""
        if status:
            self.refused.append(command)
        if is_extended:
            lines = [heading, *(f"{label}: {value}" for label, value in fields.items()), f"RPRT {status}"]
        else:
            lines = list(fields.values()) or [f"RPRT {status}"]
        return "".join(f"{line}\n" for line in lines)

    def _state(self) -> str:
        ends = [
            f"{end} {axis}: {angle:f}"
            for axis, span in zip(("Azimuth", "Elevation"), self.travel, strict=True)
            for end, angle in zip(("Minimum", "Maximum"), span, strict=True)
        ]
        lines = ["rotctld Protocol Ver: 1", f"Rotor Model: {self.model}", *ends, "South Zero: 0", "rot_type=AzEl"]
        return "".join(f"{line}\n" for line in ("dump_state:", *lines, "done", "RPRT 0"))


def _angle(word: str) -> float:
    try:
        return float(word)
    except ValueError:
        return math.inf


class Gs232Emulator(_RotatorEmulator):
    command_end = "\r"
    position_form = "AZ={:03d}  EL={:03d}\r\n"
    """The B's; an A gives +0aaa+0eee."""

    def respond(self, command: str) -> str:
        command = command.strip().upper()
        if command == "C2":
            return self.position_form.format(*(round(axis.position) for axis in self.axes))
        if command == "S":
            self.stop()
            return "\r"
        move = re.fullmatch(r"W(\d{3}) (\d{3})", command)
        if re.fullmatch("X[1-4]", command) or (move and self.go([*map(float, move.groups())], ((0, 450), (0, 180)))):
            return "\r"
        if command:
            self.refused.append(command)
        return "?>\r"


@dataclass
class Motor:
    axis: Axis
    unit: int
    unit_size: float = 1.0
    """In degrees or millimetres."""
    travel: tuple[float, float] = (-1000, 1000)
    is_on: bool = False


class Esp301(Emulator):
    """With rotary stages for a positioner, and linear ones for auxiliary feeds."""

    command_end = "\r"

    def install(self) -> None:
        self.motors: dict[int, Motor] = {}
        for duty in self.duties:
            table = duty.table
            if duty.role == "positioner":
                motors = [Motor(axis, _DEGREES) for axis in self.world.mount(table)]
            else:
                motors = [Motor(Axis(0.0, self.world.slew_deg_per_s), _MILLIMETRES) for _ in table.axes]
                self.world.stages[table.channel] = partial(_place_mm, table, motors)
            self.motors |= dict(zip(table.axes, motors, strict=True))

    def power_on(self) -> None:
        self.errors: list[tuple[int, str]] = []
        for motor in self.motors.values():
            motor.axis.stop()
            motor.is_on = False

    def respond(self, command: str) -> str:
        replies = [self._obey(part) for part in command.replace(" ", "").strip().upper().split(";") if part]
        return "".join(f"{reply}\r\n" for reply in replies if reply)

    def _obey(self, command: str) -> str:
        if command in ("VE?", "VE"):
            return "ESP301 Version 3.0.1 6/1/99"
        if command in ("TB?", "TB", "TE?", "TE"):
            code, text = self.errors.pop(0) if self.errors else (0, "NO ERROR DETECTED")
            return f"{code}, 451322, {text}" if command.startswith("TB") else str(code)
        if not (found := re.fullmatch(r"(\d)([A-Z]{2})(\??|[-+]?\d+\.?\d*)", command)):
            return self._fail(command, 6, "COMMAND DOES NOT EXIST")
        if int(found[1]) not in self.motors:
            return self._fail(command, 9, "AXIS NUMBER OUT OF RANGE")
        return self._obey_on_axis(command, int(found[1]), found[2], found[3])

    def _obey_on_axis(self, command: str, number: int, name: str, value: str) -> str:
        motor = self.motors[number]
        facts = {
            "TP": f"{motor.axis.position / motor.unit_size:.6f}",
            "MD": str(int(not motor.axis.is_moving)),
            "MO": str(int(motor.is_on)),
            "SN": str(motor.unit),
        }
        if name in facts and (value == "?" or name == "TP"):
            return facts[name]
        if name in ("MO", "MF"):
            motor.is_on = name == "MO"
        elif name == "ST":
            motor.axis.stop()
        elif name != "PA" or value in ("", "?"):
            return self._fail(command, 6, "COMMAND DOES NOT EXIST")
        elif not motor.is_on:
            return self._fail(command, 100 * number + 13, "MOTOR NOT ENABLED")
        elif (target := float(value) * motor.unit_size) > motor.travel[1]:
            return self._fail(command, 100 * number + 6, "POSITIVE SOFTWARE LIMIT DETECTED")
        elif target < motor.travel[0]:
            return self._fail(command, 100 * number + 7, "NEGATIVE SOFTWARE LIMIT DETECTED")
        else:
            motor.axis.go(target)
        return ""

    def _fail(self, command: str, code: int, text: str) -> str:
        self.refused.append(command)
        self.errors = [*self.errors[-9:], (code, text)]
        return ""


def _place_mm(table: Any, motors: list[Motor]) -> dict[int, float]:
    axes = zip(motors, table.zero_mm, table.signs or (1, 1, 1), strict=False)
    return {index: sign * (motor.axis.position - zero) for index, (motor, zero, sign) in enumerate(axes)}
