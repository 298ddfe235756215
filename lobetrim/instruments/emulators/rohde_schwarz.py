"""Emulated Rohde & Schwarz receivers. They know enough for other programs' drivers to take a reading too."""

import math
import re
from collections.abc import Mapping

from lobetrim.instruments.emulators.receivers import NetworkAnalyserEmulator, trace
from lobetrim.instruments.emulators.scpi import ILLEGAL_VALUE, NOT_A_NUMBER, Handler, Refusal, ScpiEmulator, Setting

_INIT_IGNORED = '-213,"Init ignored"'
_FORMATS = {
    "FORMat[:DATA]": Setting("REAL,32", ("ASCii", "ASCii,0", "REAL,32", "REAL,64")),
    "FORMat:BORDer": Setting("SWAP", ("NORMal", "SWAPped")),
}
_REGISTERS = {"*ESE": Setting("0", (0, 255)), "*SRE": Setting("0", (0, 255))}


class _RohdeSchwarz(ScpiEmulator):
    no_error = '0,"No error"'
    _is_complete = False

    def handlers(self) -> Mapping[str, Handler]:
        return {
            "*OPT?": lambda _: "0",
            "*OPC": self._note_completion,
            "*ESR?": self._events,
            "*STB?": lambda _: str(4 * bool(self.errors) + 32 * self._is_complete),
            "*WAI": self._wait,
            "SYSTem:ERRor:ALL?": self._all_errors,
        }

    def _wait(self, _: str) -> None:
        self.complete()

    def _note_completion(self, _: str) -> None:
        self._is_complete = bool(self.complete())

    def _events(self, _: str) -> str:
        was_complete, self._is_complete = self._is_complete, False
        return str(int(was_complete))

    def _all_errors(self, _: str) -> str:
        errors, self.errors = self.errors, []
        return ",".join(errors) or self.no_error


class Znb(_RohdeSchwarz, NetworkAnalyserEmulator):
    """It has one channel, and sees the antenna only in a sweep at one frequency."""

    identity = "Rohde-Schwarz,ZNB20-2Port,EMULATED,3.45"
    known = {
        **_FORMATS,
        **_REGISTERS,
        "SENSe1:AVERage": Setting("1"),
        "OUTPut": Setting("1"),
        "SOURce:POWer": Setting("-10", (-60, 10)),
        "CONFigure:CHANnel1:MEASure": Setting("1"),
        "INSTrument:NSELect": Setting("1", ("1",)),
        "TRIGger[1][:SEQuence]:SOURce": Setting("MAN", ("IMMediate", "MANual", "EXTernal")),
        "INITiate[1]:CONTinuous": Setting("1"),
        "SENSe1:SWEep:TYPE": Setting("LIN", ("LINear", "LOGarithmic", "CW", "POINt")),
        "SENSe1:SWEep:POINts": Setting("201", (1, 100001)),
        "SENSe1:SWEep:COUNt": Setting("1", (1, 100000)),
        "SENSe1:SWEep:TIME:AUTO": Setting("0"),
        "SENSe1:FREQuency:CW": Setting("1E9", (1e5, 20e9)),
        "SENSe1:FREQuency:STARt": Setting("1E5", (1e5, 20e9)),
        "SENSe1:FREQuency:STOP": Setting("2E10", (1e5, 20e9)),
        "SENSe1:BANDwidth": Setting("1E4", (1, 1e6)),
    }
    synonyms = {
        r"AVER(AGE)?:STATE?": "AVER",
        r"FREQ(UENCY)?:FIX(ED)?": "FREQ:CW",
        r"BWID(TH)?": "BAND",
        r"^(:?OUTP|:?SOUR)1": r"\1",
    }

    def power_on(self) -> None:
        super().power_on()
        self._traces, self._selected = {"Trc1": "S11"}, "Trc1"

    def execute(self, command: str) -> str | None:
        for pattern, usual in self.synonyms.items():
            command = re.sub(pattern, usual, command, flags=re.IGNORECASE)
        return super().execute(command)

    def handlers(self) -> Mapping[str, Handler]:
        return {
            **super().handlers(),
            "CALCulate1:PARameter:SDEFine": self._define,
            "CALCulate1:PARameter:SELect": self._select,
            "CALCulate1:PARameter:SELect?": lambda _: f"'{self._selected}'",
            "CALCulate1:PARameter:CATalog?": lambda _: f"'{','.join(map(','.join, self._traces.items()))}'",
            "CALCulate1:DATA?": self._data,
            "DISPlay:TRACe:EFEed": lambda _: None,
            "INITiate[1][:IMMediate]": self._start,
            "SENSe1:SWEep:POINts?": lambda _: f"{self.value('SENSe1:SWEep:POINts'):.0f}",
        }

    def _define(self, text: str) -> None:
        if not (found := re.fullmatch(r"'(\w+)', *'(S[1-4]{2})'", text)):
            raise Refusal(ILLEGAL_VALUE)
        self._traces[found[1]], self._selected = found[2], found[1]

    def _select(self, text: str) -> None:
        if text.strip("'") not in self._traces:
            raise Refusal(ILLEGAL_VALUE)
        self._selected = text.strip("'")

    def _data(self, kind: str) -> str:
        if kind.upper() not in ("SDAT", "SDATA"):
            raise Refusal(ILLEGAL_VALUE)
        return self.data()

    def _start(self, _: str) -> None:
        if self.settings["INITiate[1]:CONTinuous"] == "1":
            raise Refusal(_INIT_IGNORED)
        self.is_sweeping = self.settings["TRIGger[1][:SEQuence]:SOURce"] == "IMM"

    def complete(self) -> str:
        if self.is_sweeping:
            is_steady = self.settings["SENSe1:SWEep:TYPE"] in ("CW", "POIN")
            is_wanted = self._traces[self._selected] == self.table.parameter
            self.end_sweep(is_steady and is_wanted, self.value("SENSe1:FREQuency:CW"))
        return "1"


class Nrp(_RohdeSchwarz):
    """A power sensor. It is broadband: its frequency only chooses a correction."""

    identity = "ROHDE&SCHWARZ,NRP18SN,EMULATED,02.50"
    known = {
        **_FORMATS,
        **_REGISTERS,
        "INITiate:CONTinuous": Setting("1"),
        "TRIGger:SOURce": Setting("IMM", ("IMMediate", "BUS", "HOLD", "INTernal")),
        "TRIGger:COUNt": Setting("1", (1, 8192)),
        "UNIT:POWer": Setting("W", ("W", "DBM")),
        "[SENSe:]FUNCtion": Setting('"POW:AVG"', ('"POWer:AVG"', '"POWer:BURSt:AVG"', '"XTIMe:POWer"')),
        "[SENSe:]FREQuency": Setting("5E7", (1e7, 18e9)),
        "[SENSe:]AVERage[:STATe]": Setting("1"),
        "[SENSe:]AVERage:COUNt": Setting("4", (1, 65536)),
        "[SENSe:]AVERage:COUNt:AUTO": Setting("1"),
        "[SENSe:]AVERage:TCONtrol": Setting("MOV", ("MOVing", "REPeat")),
        "[SENSe:][POWer:][AVG:]APERture": Setting("0.02", (8e-6, 2)),
        "[SENSe:][POWer:][AVG:]BUFFer:STATe": Setting("0"),
    }

    def power_on(self) -> None:
        super().power_on()
        self._watts: float | None = None

    def handlers(self) -> Mapping[str, Handler]:
        return {
            **super().handlers(),
            "ABORt": lambda _: None,
            "INITiate[:IMMediate]": self._start,
            "FETCh?": self._fetch,
            "STATus:OPERation:CONDition?": lambda _: "0",
        }

    def _start(self, _: str) -> None:
        if self.settings["INITiate:CONTinuous"] == "1":
            raise Refusal(_INIT_IGNORED)
        if self.settings["TRIGger:SOURce"] != "IMM":
            return
        sample = self.world.measure(self.dice, is_tuned=self.settings["[SENSe:]FUNCtion"] == '"POW:AVG"')
        watts = 10 ** (sample.level_dbm / 10 - 3) if sample else float(NOT_A_NUMBER)
        is_moving = self.settings["[SENSe:]AVERage:TCONtrol"] == "MOV"
        self._watts = (self._watts + watts) / 2 if self._watts and is_moving else watts

    def _fetch(self, _: str) -> str:
        if self._watts is None:
            raise Refusal('-230,"Data corrupt or stale"')
        value = self._watts if self.settings["UNIT:POWer"] == "W" else 30 + 10 * math.log10(self._watts)
        return trace([value], self.settings["FORMat[:DATA]"], self.settings["FORMat:BORDer"])
