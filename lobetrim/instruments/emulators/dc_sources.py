"""Emulated DC sources. A device sees 0 V from an output that is off."""

import re
from collections.abc import Mapping

from lobetrim.instruments.emulators.scpi import OUT_OF_RANGE, Handler, Refusal, ScpiEmulator, Setting, number, switch


class _DcSourceEmulator(ScpiEmulator):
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
