"""Emulated receivers. Each starts as a previous user might have left it."""

import cmath
import math
import re
import struct
from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence

from lobetrim.instruments.emulators.emulator import Emulator
from lobetrim.instruments.emulators.scpi import ILLEGAL_VALUE, NOT_A_NUMBER, Handler, Refusal, ScpiEmulator, Setting
from lobetrim.instruments.roles import Sample


def trace(numbers: Sequence[float], data_format: str, byte_order: str = "NORM") -> str:
    """As text, or as a block, which is normally big-endian."""
    if data_format.startswith("ASC"):
        return ",".join(f"{number:+.9E}" for number in numbers)
    layout = f"{'>' if byte_order == 'NORM' else '<'}{len(numbers)}{'d' if data_format.endswith('64') else 'f'}"
    payload = struct.pack(layout, *numbers).decode("latin-1")
    return f"#{len(str(len(payload)))}{len(payload)}{payload}"


class PowerMeter(ScpiEmulator):
    identity = "Keysight Technologies,N1911A,EMULATED,A.05.00"
    known = {
        "INITiate:CONTinuous": Setting("1"),
        "TRIGger:SOURce": Setting("IMM", ("IMMediate", "BUS", "HOLD")),
        "TRIGger:DELay:AUTO": Setting("0"),
        "FORMat": Setting("ASC", ("ASCii", "REAL")),
        "UNIT:POWer": Setting("W", ("DBM", "W")),
        "SENSe:FREQuency": Setting("5E7", (1e3, 1e12)),
        "SENSe:AVERage:COUNt:AUTO": Setting("1"),
        "SENSe:AVERage:COUNt": Setting("4", (1, 1024)),
        "SENSe:MRATe": Setting("NORM", ("NORMal", "DOUBle", "FAST")),
    }
    overload_dbm = 20.0

    def power_on(self) -> None:
        super().power_on()
        self._last: str | None = None

    def changed(self, header: str) -> None:
        if header.startswith("SENS"):
            self._last = None

    def handlers(self) -> Mapping[str, Handler]:
        return {"READ?": self._read, "FETCh?": self._fetch}

    def _read(self, _: str) -> str:
        if self.settings["INITiate:CONTinuous"] == "1":
            raise Refusal('-213,"Init ignored"')
        if self.settings["TRIGger:SOURce"] != "IMM":
            raise Refusal('-214,"Trigger deadlock"')
        sample = self.world.measure(self.dice)
        if sample is None or sample.level_dbm > self.overload_dbm:
            cause = "Input Overload" if sample else "Upper window log error"
            self.errors.append(f'-231,"Data questionable;{cause}"')
        if sample is None:
            return NOT_A_NUMBER
        level = min(sample.level_dbm, self.overload_dbm)
        value = level if self.settings["UNIT:POWer"] == "DBM" else 10 ** (level / 10 - 3)
        mantissa, exponent = f"{value:+.8E}".split("E")
        self._last = f"{mantissa}E{int(exponent):+04d}"
        return self._last

    def _fetch(self, _: str) -> str:
        if self._last is None:
            raise Refusal('-230,"Data corrupt or stale"')
        return self._last


class XSeries(ScpiEmulator):
    identity = "Keysight Technologies,N9020B,EMULATED,A.25.00"
    known = {
        "INSTrument:SELect": Setting("SA", ("SA",)),
        "INITiate:CONTinuous": Setting("1"),
        "FORMat[:DATA]": Setting("REAL,64", ("ASCii", "REAL,32", "REAL,64")),
        "UNIT:POWer": Setting("DBM", ("DBM",)),
        "[SENSe:]FREQuency:CENTer": Setting("1.3255E10", (10, 26.5e9)),
        "[SENSe:]FREQuency:SPAN": Setting("2.649E10", (0, 26.5e9)),
        "[SENSe:]BANDwidth:RESolution": Setting("3E6", (1, 8e6)),
        "[SENSe:]DETector:TRACe": Setting("NORM", ("NORMal", "AVERage", "POSitive", "SAMPle", "NEGative")),
        "[SENSe:]AVERage:TYPE": Setting("LOG", ("LOG", "RMS", "SCALar")),
        "[SENSe:]SWEep:POINts": Setting("1001", (1, 100001)),
        "[SENSe:]SWEep:TIME": Setting("0.066", (1e-6, 6000)),
        "[SENSe:]POWer:ATTenuation": Setting("10", (0, 70)),
    }
    overload_dbm, _is_overloaded = 10.0, False

    def handlers(self) -> Mapping[str, Handler]:
        return {
            "CONFigure:SANalyzer": self._preset,
            "READ:SANalyzer#?": self._read,
            "STATus:QUEStionable:INTegrity:CONDition?": lambda _: f"+{16 * self._is_overloaded}",
        }

    def _preset(self, _: str) -> None:
        self.settings |= {form: setting.default for form, setting in self.known.items() if "SENS" in form}

    def _read(self, _trace: int, _: str) -> str:
        centre, span = self.value("[SENSe:]FREQuency:CENTer"), self.value("[SENSe:]FREQuency:SPAN")
        sample = self.world.measure(self.dice, is_tuned=not span, hz=self.antenna_hz(centre))
        points = int(self.value("[SENSe:]SWEep:POINts"))
        step_s = self.value("[SENSe:]SWEep:TIME") / points
        level = sample.level_dbm if sample else float(NOT_A_NUMBER)
        if sample:
            if level > self.overload_dbm and not self._is_overloaded:
                self.errors.append('+301,"Input overload;ADC over range"')
            self._is_overloaded, level = level > self.overload_dbm, min(level, self.overload_dbm)
        return trace([part for n in range(points) for part in (n * step_s, level)], self.settings["FORMat[:DATA]"])


_SWITCHES = {"SENSe1:AVERage": Setting("1"), "OUTPut": Setting("1")}
_S_PARAMETERS = tuple(f"S{to}{source}" for to in "1234" for source in "1234")


def transmission(sample: Sample) -> complex:
    return cmath.rect(10 ** (sample.level_dbm / 20), math.radians(sample.phase_deg or 0))


class NetworkAnalyserEmulator(ScpiEmulator):
    """Data are those of the last sweep that has ended."""

    def power_on(self) -> None:
        super().power_on()
        self._last = 0j
        self.is_sweeping = False

    def end_sweep(self, is_tuned: bool, hz: float) -> None:
        sample = self.world.measure(self.dice, is_tuned=is_tuned and self.settings["OUTPut"] == "1", hz=hz)
        point = transmission(sample) if sample else complex(float(NOT_A_NUMBER), float(NOT_A_NUMBER))
        self._last = (self._last + point) / 2 if self.settings["SENSe1:AVERage"] == "1" else point
        self.is_sweeping = False

    def data(self) -> str:
        points = int(self.value("SENSe1:SWEep:POINts"))
        byte_order = self.settings.get("FORMat:BORDer", "NORM")
        return trace([self._last.real, self._last.imag] * points, self.settings["FORMat[:DATA]"], byte_order)


class Pna(NetworkAnalyserEmulator):
    identity = "Keysight Technologies,N5222B,EMULATED,A.13.00"
    known = _SWITCHES | {
        "SENSe1:SWEep:POINts": Setting("201", (1, 100001)),
        "SOURce:POWer": Setting("-10", (-30, 13)),
        **{f"SOURce:POWer{port}": Setting("-10", (-30, 13)) for port in "234"},
        "SENSe1:SWEep:TRIGger:POINt": Setting("1"),
        "SENSe1:SWEep:TIME:AUTO": Setting("0"),
        "FORMat[:DATA]": Setting("REAL,32", ("ASCii,0", "REAL,32", "REAL,64")),
        "TRIGger:SOURce": Setting("IMM", ("IMMediate", "MANual", "EXTernal")),
        "SENSe1:SWEep:TYPE": Setting("LIN", ("LINear", "CW")),
        "SENSe1:FREQuency:CW": Setting("1E9", (10e6, 26.5e9)),
        "SENSe1:BANDwidth": Setting("1E5", (1, 15e6)),
    }
    polls_until_held = 0
    """Above 0, *OPC? answers too soon, and the sweep lasts until its mode has been asked for this often."""

    def power_on(self) -> None:
        super().power_on()
        self._measurements, self._selected, self._polls = {"CH1_S11_1": "S11"}, "", 0

    def handlers(self) -> Mapping[str, Handler]:
        return {
            "CALCulate1:PARameter:CATalog:EXTended?": self._catalogue,
            "CALCulate1:PARameter[:DEFine]:EXTended": self._define,
            "CALCulate1:PARameter:SELect": self._select,
            "CALCulate1:PARameter:DELete": self._delete,
            "CALCulate1:DATA?": self._data,
            "SENSe1:SWEep:MODE": self._set_mode,
            "SENSe1:SWEep:MODE?": self._mode,
        }

    def complete(self) -> str:
        if self.is_sweeping and not self.polls_until_held:
            self._end_sweep()
        return "+1"

    def _catalogue(self, _: str) -> str:
        return '"' + ",".join(f"{name},{parameter}" for name, parameter in self._measurements.items()) + '"'

    def _define(self, text: str) -> None:
        if not (found := re.fullmatch(r"'(\w+)', *'?(S[1-4]{2})'?", text)):
            raise Refusal(ILLEGAL_VALUE)
        if found[1] in self._measurements:
            raise Refusal('+108,"Duplicate measurement name"')
        self._measurements[found[1]] = found[2]

    def _delete(self, text: str) -> None:
        if not self._measurements.pop(text.strip("'"), None):
            raise Refusal(ILLEGAL_VALUE)

    def _select(self, text: str) -> None:
        if text.strip("'") not in self._measurements:
            raise Refusal(ILLEGAL_VALUE)
        self._selected = text.strip("'")

    def _data(self, kind: str) -> str:
        if kind.upper() != "SDATA" or not self._selected:
            raise Refusal(ILLEGAL_VALUE)
        return self.data()

    def _set_mode(self, mode: str) -> None:
        if mode.upper()[:4] not in ("HOLD", "SING", "CONT"):
            raise Refusal(ILLEGAL_VALUE)
        self.is_sweeping, self._polls = mode.upper().startswith("SING"), 0

    def _mode(self, _: str) -> str:
        self._polls += 1
        if self.is_sweeping and self._polls > self.polls_until_held:
            self._end_sweep()
        return "SING" if self.is_sweeping else "HOLD"

    def _end_sweep(self) -> None:
        is_cw = self.settings["SENSe1:SWEep:TYPE"] == "CW" and self.settings["SENSe1:SWEep:TRIGger:POINt"] == "0"
        is_wanted = self._measurements.get(self._selected) == self.table.parameter
        self.end_sweep(is_cw and is_wanted, self.value("SENSe1:FREQuency:CW"))


class CopperMountainEmulator(NetworkAnalyserEmulator):
    identity = "CMT, M5180, EMULATED, 22.1"
    clips = True
    no_error = '0, "No error"'
    known = _SWITCHES | {
        "SENSe1:SWEep:POINts": Setting("201", (2, 200001)),
        "SOURce:POWer": Setting("-10", (-40, 10)),
        "FORMat[:DATA]": Setting("ASC", ("ASCii",)),
        "TRIGger:SOURce": Setting("INT", ("INTernal", "BUS")),
        "INITiate1:CONTinuous": Setting("0"),
        "CALCulate1:PARameter:COUNt": Setting("1", (1, 16)),
        "CALCulate1:PARameter1:DEFine": Setting("S11", _S_PARAMETERS),
        "SENSe1:SWEep:TYPE": Setting("LIN", ("LINear", "LOGarithmic")),
        "SENSe1:FREQuency:STARt": Setting("3E5", (3e5, 18e9)),
        "SENSe1:FREQuency:STOP": Setting("1.8E10", (3e5, 18e9)),
        "SENSe1:BWIDth": Setting("1E4", (1, 3e5)),
    }

    def handlers(self) -> Mapping[str, Handler]:
        return {"TRIGger[:SEQuence]:SINGle": self._trigger, "CALCulate1[:TRACe1]:DATA:SDATa?": lambda _: self.data()}

    def _trigger(self, _: str) -> None:
        if self.settings["TRIGger:SOURce"] != "BUS" or self.settings["INITiate1:CONTinuous"] != "1":
            raise Refusal('-211, "Trigger ignored"')
        self.is_sweeping = True

    def complete(self) -> str:
        if self.is_sweeping:
            ends = [self.value(f"SENSe1:FREQuency:{end}") for end in ("STARt", "STOP")]
            is_wanted = self.settings["CALCulate1:PARameter1:DEFine"] == self.table.parameter
            self.end_sweep(is_wanted and ends[0] == ends[1], ends[0])
        return "1"


class _ShellEmulator(Emulator):
    """The text shell of the NanoVNA and the tinySA."""

    command_end = "\r"
    version: list[str]
    most_points: int

    def commands(self) -> Mapping[str, Callable[[list[str]], list[str]]]:
        return {"version": lambda _: self.version, "scan": self._scan, "pause": lambda _: [], "resume": lambda _: []}

    @abstractmethod
    def row(self, hz: int, sample: Sample, mask: int) -> str: ...

    def hears(self, hz: int) -> bool:
        return True

    def respond(self, command: str) -> str:
        command = re.sub(r"[^ -~]", "", command)[:47]  # the shell cuts longer ones short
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
        numbers = [int(re.split(r"\D", word)[0] or 0) for word in words]
        start, stop, points, mask = *numbers, *(101, 0)[len(words) - 2 :]
        if not 0 < start <= stop:
            return self.complain("scan", "frequency range is invalid")
        if not 1 <= points <= self.most_points:
            return self.complain("scan", f"sweep points exceeds range {self.most_points}")
        sample = self.world.measure(self.dice, is_tuned=start == stop and self.hears(start), hz=self.antenna_hz(start))
        if sample is None or not mask:
            return []  # as when a touch of the screen breaks the scan off
        return [self.row(start + (stop - start) * n // max(points - 1, 1), sample, mask) for n in range(points)]


class NanoVnaEmulator(_ShellEmulator):
    banner = "\r\nNanoVNA Shell\r\nch> "
    version = ["1.2.27"]
    most_points = 101
    decimal_sign = "."

    def power_on(self) -> None:
        """`scan` depends on no earlier command."""

    def commands(self) -> Mapping[str, Callable[[list[str]], list[str]]]:
        return {**super().commands(), "bandwidth": lambda words: [f"bandwidth {''.join(words[:1]) or 3} (1000Hz)"]}

    def row(self, hz: int, sample: Sample, mask: int) -> str:
        s21 = transmission(sample)
        fields = {1: f"{hz} ", 2: "0.050000000 0.000000000 ", 4: f"{s21.real:.9f} {s21.imag:.9f} "}
        return "".join(text for bit, text in fields.items() if mask & bit).replace(".", self.decimal_sign)


class TinySaEmulator(_ShellEmulator):
    banner = "\r\ntinySA Shell\r\nch> "
    version = ["tinySA4_v1.4-143-g864bb27", "HW Version:V0.4.5.1"]
    most_points = 450

    def power_on(self) -> None:
        self._offset_db = 107.0  # left showing dBµV
        self.mode, self.is_ultra_on = ["low", "output"], False

    @property
    def _is_ultra(self) -> bool:
        return self.version[0].startswith("tinySA4")

    def commands(self) -> Mapping[str, Callable[[list[str]], list[str]]]:
        silent = dict.fromkeys(("attenuate", "calc", "trigger"), lambda _: list[str]())
        own = {"rbw": self._bandwidth, "trace": self._unit, "mode": self._set_mode}
        return {**super().commands(), **silent, **own, **({"ultra": self._set_ultra} if self._is_ultra else {})}

    def hears(self, hz: int) -> bool:
        top_hz = math.inf if self.is_ultra_on else 800e6 if self._is_ultra else 350e6
        return self.mode[1] == "input" and (240e6 <= hz <= 960e6 if self.mode[0] == "high" else hz <= top_hz)

    def _set_mode(self, words: list[str]) -> list[str]:
        if not re.fullmatch(f"(low{'' if self._is_ultra else '|high'}) (in|out)put", " ".join(words)):
            return self.complain("mode", "usage: mode low|high input|output")
        self.mode = words
        return []

    def _set_ultra(self, words: list[str]) -> list[str]:
        self.is_ultra_on = words == ["on"]
        return []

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
