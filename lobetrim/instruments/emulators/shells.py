"""An emulated NanoVNA and tinySA."""

import re
from abc import abstractmethod
from collections.abc import Callable, Mapping

from lobetrim.instruments.emulators.emulator import Emulator
from lobetrim.instruments.emulators.receivers import transmission
from lobetrim.instruments.roles import Sample

_LONGEST_COMMAND = 47


class _ShellEmulator(Emulator):
    command_end = "\r"
    version: list[str]
    most_points: int

    def commands(self) -> Mapping[str, Callable[[list[str]], list[str]]]:
        return {"version": lambda _: self.version, "scan": self._scan, "pause": lambda _: [], "resume": lambda _: []}

    @abstractmethod
    def row(self, hz: int, sample: Sample, mask: int) -> str: ...

    def respond(self, command: str) -> str:
        command = re.sub(r"[^ -~]", "", command)[:_LONGEST_COMMAND]
        name, *words = command.split() or [""]
        lines = self.commands().get(name, lambda _: self.complain(command, f"{name}?"))(words) if name else []
        return "".join(f"{line}\r\n" for line in (command, *lines)) + "ch> "

    def complain(self, command: str, complaint: str) -> list[str]:
        self.refused.append(command)
        return [complaint]

    def _scan(self, words: list[str]) -> list[str]:
        if not 2 <= len(words) <= 4:
            return self.complain("scan", "usage: scan {start(Hz)} {stop(Hz)} [points] [outmask]")
        # The firmware stops at the first character that is no digit, so it takes 2.4e9 for 2.
        start, stop, points, mask = [
            *(int(re.split(r"\D", word)[0] or 0) for word in words),
            *(101, 0)[len(words) - 2 :],
        ]
        if not 0 < start <= stop:
            return self.complain("scan", "frequency range is invalid")
        if not 1 <= points <= self.most_points:
            return self.complain("scan", f"sweep points exceeds range {self.most_points}")
        sample = self.world.measure(self.dice, is_tuned=start == stop, hz=self.antenna_hz(start))
        if sample is None or not mask:
            return []  # as when a touch of the screen breaks the scan off
        return [self.row(start + (stop - start) * n // max(points - 1, 1), sample, mask) for n in range(points)]


class NanoVnaEmulator(_ShellEmulator):
    banner = "\r\nNanoVNA Shell\r\nch> "
    version = ["1.2.27"]
    most_points = 101

    def power_on(self) -> None:
        """`scan` depends on no earlier command."""

    def commands(self) -> Mapping[str, Callable[[list[str]], list[str]]]:
        return {**super().commands(), "bandwidth": lambda words: [f"bandwidth {''.join(words[:1]) or 3} (1000Hz)"]}

    def row(self, hz: int, sample: Sample, mask: int) -> str:
        s21 = transmission(sample)
        fields = {1: f"{hz} ", 2: "0.050000000 0.000000000 ", 4: f"{s21.real:.9f} {s21.imag:.9f} "}
        return "".join(text for bit, text in fields.items() if mask & bit)


class TinySaEmulator(_ShellEmulator):
    banner = "\r\ntinySA Shell\r\nch> "
    version = ["tinySA4_v1.4-143-g864bb27", "HW Version:V0.4.5.1"]
    most_points = 450

    def power_on(self) -> None:
        self._offset_db = 107.0  # left showing dBµV

    def commands(self) -> Mapping[str, Callable[[list[str]], list[str]]]:
        return {**super().commands(), "rbw": self._bandwidth, "trace": self._unit, "attenuate": lambda _: []}

    def _bandwidth(self, words: list[str]) -> list[str]:
        if words == ["auto"] or (words and re.fullmatch(r"\d+(\.\d+)?", words[0]) and 0.2 <= float(words[0]) <= 850):
            return []
        return self.complain("rbw", "usage: rbw 0.2..850|auto")

    def _unit(self, words: list[str]) -> list[str]:
        offsets_db = {"dBm": 0.0, "dBmV": 47.0, "dBuV": 107.0}
        if len(words) != 1 or words[0] not in offsets_db:
            return self.complain("trace", "trace {dBm|dBmV|dBuV|RAW|V|Vpp|W}")
        self._offset_db = offsets_db[words[0]]
        return []

    def row(self, hz: int, sample: Sample, mask: int) -> str:
        level = f"{sample.level_dbm + self._offset_db:e}".replace("-1.000000e+02", "-:.000000e+01")  # its own defect
        return "".join(text for bit, text in {1: f"{hz} ", 2: f"{level} 0.000000000 "}.items() if mask & bit)
