"""An emulated rotctld server and GS-232 controller."""

import math
import re

from lobetrim.instruments.emulators.emulator import Emulator
from lobetrim.instruments.emulators.world import Axis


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

    def respond(self, command: str) -> str:
        is_extended = command.startswith("+")
        name, *words = command.removeprefix("+").split() or [""]
        status, fields = 0, {}
        if name == "p":
            heading = "get_pos:"
            fields = {"Azimuth": f"{self.axes[0].position:.2f}", "Elevation": f"{self.axes[1].position:.2f}"}
        elif name == "_":
            heading, fields = "get_info:", {"Info": "Emulated rotator"}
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
