"""Emulated DC sources, delay lines and step attenuators."""

import math
import re
from collections.abc import Mapping

from lobetrim.instruments.emulators.emulator import Emulator
from lobetrim.instruments.emulators.scpi import OUT_OF_RANGE, Handler, Refusal, ScpiEmulator, Setting, number, switch


class _DcSourceEmulator(ScpiEmulator):
    """A device sees 0 V from an output that is off."""

    ratings_v: Mapping[int, tuple[float, float]]
    starts_on = False
    lag = 0
    """How many times an output reads its old voltage before it reaches a new one."""

    def install(self) -> None:
        self.highest_v = dict.fromkeys(self.ratings_v, 0.0)
        """The most that each output has ever put out."""

    def power_on(self) -> None:
        super().power_on()
        self.volts, self.outputs_v = dict.fromkeys(self.ratings_v, 0.0), dict.fromkeys(self.ratings_v, 0.0)
        self.is_on, self._lags = dict.fromkeys(self.ratings_v, self.starts_on), dict.fromkeys(self.ratings_v, 0)
        for output in self.ratings_v:
            self._follow(output)

    def checked(self, output: float) -> int:
        if output not in self.ratings_v:
            raise Refusal(OUT_OF_RANGE)
        return int(output)

    def set_volts(self, output: int, text: str) -> None:
        self.volts[output], self._lags[output] = number(text, *self.ratings_v[self.checked(output)]), self.lag
        self._follow(output)

    def enable(self, output: int, text: str) -> None:
        self.is_on[output] = switch(text)
        self._follow(output)

    def measure(self, output: int) -> float:
        reading = self.outputs_v[self.checked(output)]
        self._lags[output] = max(0, self._lags[output] - 1)
        self._follow(output)
        return reading

    def _follow(self, output: int) -> None:
        if not self._lags[output]:
            self.outputs_v[output] = volts = self.volts[output] * self.is_on[output]
            self.highest_v[output] = max(self.highest_v[output], volts)
            self.drive(output, volts)


class E36312A(_DcSourceEmulator):
    identity = "Keysight Technologies,E36312A,EMULATED,2.1.0"
    ratings_v = {1: (0, 6.18), 2: (0, 25.75), 3: (0, 25.75)}

    def handlers(self) -> Mapping[str, Handler]:
        return {
            "[SOURce:]VOLTage": lambda text: self.set_volts(*self._split(text)),
            "[SOURce:]VOLTage?": lambda text: f"{self.volts[self._split(text)[0]]:+.8E}",
            "OUTPut[:STATe]": lambda text: self.enable(*self._split(text)),
            "OUTPut[:STATe]?": lambda text: str(int(self.is_on[self._split(text)[0]])),
            "MEASure:VOLTage[:DC]?": lambda text: f"{self.measure(self._split(text)[0]):+.8E}",
        }

    def _split(self, text: str) -> tuple[int, str]:
        found = re.fullmatch(r"(?:(\S+?) *, *)?\(@(\d+)\)", text)
        return (self.checked(int(found[2])), found[1] or "") if found else (1, text)


class Dp832(_DcSourceEmulator):
    identity = "RIGOL TECHNOLOGIES,DP832,EMULATED,00.01.16"
    no_error = '0,"No error"'
    ratings_v = {1: (0, 32), 2: (0, 32), 3: (0, 5.3)}
    known = {"INSTrument:NSELect": Setting("1", (1, 3))}

    def handlers(self) -> Mapping[str, Handler]:
        output = int(self.value("INSTrument:NSELect"))
        return {
            "[SOURce:]VOLTage": lambda text: self.set_volts(output, text),
            "[SOURce:]VOLTage?": lambda _: f"{self.volts[output]:.3f}",
            "OUTPut[:STATe]": lambda text: self.enable(output, text),
            "OUTPut[:STATe]?": lambda _: "ON" if self.is_on[output] else "OFF",
            "MEASure:VOLTage[:DC]?": lambda _: f"{self.measure(output):.3f}",
        }


class Qdac2(_DcSourceEmulator):
    identity = "QDevil, QDAC-II, EMULATED, 13-1.57"
    no_error = '0, "No error"'
    ratings_v = dict.fromkeys(range(1, 25), (-10, 10))
    starts_on = True

    def install(self) -> None:
        super().install()
        self.on_low_range: set[int] = set()

    def handlers(self) -> Mapping[str, Handler]:
        return {
            "SOURce#:VOLTage": self.set_volts,
            "SOURce#:VOLTage?": lambda output, _: f"{self.measure(output):.6g}",
            "SOURce#:VOLTage:MODE": self._set_mode,
            "SOURce#:RANGe?": lambda output, _: "LOW" if self.checked(output) in self.on_low_range else "HIGH",
            "SYSTem:ERRor:ALL?": self._all_errors,
        }

    def _set_mode(self, output: int, mode: str) -> None:
        if not mode.upper().startswith("FIX") or not self.checked(output):
            raise Refusal(OUT_OF_RANGE)

    def _all_errors(self, _: str) -> str:
        errors, self.errors = self.errors, []
        return ",".join(errors) or self.no_error


class DelayLine(Emulator):
    """Colby's: with an echo and a prompt on its serial port, and neither on the network."""

    def install(self) -> None:
        self.step_ps, self.most_ps = self.table.step_ps, self.table.max_ps

    def power_on(self) -> None:
        self._ps = 0.0
        self.drive(1, 0)

    def respond(self, command: str) -> str:
        command = command.strip()
        answer, status = self._obey(command.upper())
        if status:
            self.refused.append(command)
        answer += "\r\n" * bool(answer)
        return f"{command}\r\n{answer}Command[{self._ps:7.2f}ps |S|{status}]:" if self.table.is_serial else answer

    def _obey(self, command: str) -> tuple[str, int]:
        if command == "*IDN?":
            return f"Colby Instruments,PDL-100A-{self.most_ps:.1f}PS,EMULATED,V1.70", 0
        if command == "*OPC?":
            self.world.settle(self)
            return "1", 0
        if command == "DEL?":
            return f"{self._ps * 1e-12:.6e}", 0
        if not (found := re.fullmatch(r"DEL +(\d+\.?\d*) *(PS|NS)", command)):
            return "", 2 if command.startswith("DEL ") else 1
        wanted_ps = float(found[1]) * (1000 if found[2] == "NS" else 1)
        if wanted_ps > self.most_ps:
            return "", 4
        self._ps = ps = math.floor(wanted_ps / self.step_ps + 1e-6) * self.step_ps
        self.world.later(self, lambda: self.drive(1, ps))
        return "", 0


class Attenuator(Emulator):
    """A Mini-Circuits RCDAT or RC4DAT."""

    greeting = "\n"

    def install(self) -> None:
        self.step_db, self.most_db = self.table.step_db, math.ceil(max(duty.table.max_db for duty in self.duties))
        self.model = f"{self.table.driver.upper()}-6G-{self.most_db}"

    def power_on(self) -> None:
        self._db: dict[int, float] = {}
        for output in range(1, self.table.output_count + 1):
            self._set(output, self.most_db)

    def respond(self, command: str) -> str:
        return self._answer(command.strip().lstrip(":").upper()) + "\r\n"

    def _answer(self, command: str) -> str:
        facts = {"MN?": f"MN={self.model}", "SN?": "SN=EMULATED", "ATT?": " ".join(map(str, self._db.values()))}
        facts |= {f"CHAN:{output}:ATT?": str(db) for output, db in self._db.items()}
        if command in facts:
            return facts[command]
        found = re.fullmatch(r"(?:CHAN((?::\d)+):SETATT:|SETATT=)(-?\d+\.?\d*)", command)
        if not found or bool(found[1]) != (len(self._db) > 1):
            self.refused.append(command)
            return f"-99 Unrecognized Command. Model: {self.model} SN=EMULATED"
        outputs, db = [int(output) for output in (found[1] or ":1")[1:].split(":")], float(found[2])
        if db < 0 or not set(outputs) <= set(self._db):
            self.refused.append(command)
            return "0"
        for output in outputs:
            self._set(output, round(min(db, self.most_db) / self.step_db) * self.step_db)
        return "2" if db > self.most_db else "1"

    def _set(self, output: int, db: float) -> None:
        self._db[output] = round(float(db), 6)
        self.drive(output, db)
