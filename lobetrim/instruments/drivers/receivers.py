"""SCPI receivers that read power alone: meters, sensors, and a spectrum analyser in zero span."""

import math
import re
from abc import abstractmethod
from typing import Annotated, ClassVar

from pydantic import Field

from lobetrim.instruments.links.scpi import ScpiDevice, ScpiTable
from lobetrim.instruments.readings import from_level, from_trace
from lobetrim.instruments.roles import BadReading, Sample
from lobetrim.instruments.tables import Bench, ReceiverTable, SweepPoints, TunedTable
from lobetrim.instruments.templates import plain
from lobetrim.schema import Count, Positive

_OVERLOAD_BITS = 1 << 4 | 1 << 5


class TunedReceiver(ScpiDevice):
    frequency_query = ""
    """Reads the frequency back, where the instrument might clip it."""
    wishes: ClassVar[tuple[str, ...]] = ()
    """Commands that undo what a previous user may have left, and that some models lack."""

    @abstractmethod
    def tuning(self) -> list[str]:
        """The commands that set the frequency."""

    @property
    def hz(self) -> int:
        table, ghz = self._table, self._frequency_ghz
        return table.tuned_hz(ghz) if isinstance(table, TunedTable) else round(ghz * 1e9)

    def configure(self) -> None:
        super().configure()
        self._confirm_frequency()

    def clear_the_way(self) -> None:
        for command in self.wishes:
            self.write(command)
            self.await_done(repr(command), self._first_timeout_s)
            self.take_errors()

    def verify(self) -> None:
        if not self.frequency_query:
            return super().verify()
        if not abs((found := self.numbers(self.frequency_query, 1)[0]) - self.hz) <= 100:
            raise self._link.lost(f"it has been retuned to {plain(found)} Hz, as by its Preset key")
        return None

    def tune(self, frequency_ghz: float) -> None:
        self._frequency_ghz = frequency_ghz
        self.send(*self.tuning())
        self._confirm_frequency()

    def _confirm_frequency(self) -> None:
        if self.frequency_query:
            self.confirm(self.frequency_query, self.hz, within=100)


class KeysightPowerMeter(ScpiTable, TunedTable, ReceiverTable):
    averages: Annotated[Count, Field(le=1024)] = 4
    """The length of the filter. It is fixed, since the automatic one takes many seconds in a null."""

    def open(self, bench: Bench) -> "_PowerMeter":
        return _PowerMeter(self, bench)


class _PowerMeter(TunedReceiver):
    _table: KeysightPowerMeter

    def tuning(self) -> list[str]:
        return [f"SENS:FREQ {self.hz}"]

    def commands(self) -> list[str]:
        return [
            "INIT:CONT OFF",
            "TRIG:SOUR IMM",
            "TRIG:DEL:AUTO ON",  # so that the filter holds nothing from before the reading
            "FORM ASC",
            "UNIT:POW DBM",
            *self.tuning(),
            "SENS:AVER:COUN:AUTO 0",
            f"SENS:AVER:COUN {self._table.averages}",
        ]

    def read(self) -> Sample:
        return from_level(self.address, *self.measure("READ?", 1, self.timeout_s + self._table.averages / 20))


class KeysightXSeries(ScpiTable, TunedTable, ReceiverTable):
    timeout_s: Positive = 15.0
    """How long to wait for a reply; an automatic alignment holds one up for seconds."""
    bandwidth_hz: Positive = 100e3
    """The resolution bandwidth. It must cover the source's error in frequency."""
    sweep_s: Positive = 0.01
    """How long a reading averages."""
    points: SweepPoints = 11
    """In each sweep."""

    def open(self, bench: Bench) -> "_Analyser":
        return _Analyser(self, bench)


class _Analyser(TunedReceiver):
    _table: KeysightXSeries
    frequency_query = ":SENS:FREQ:CENT?"
    _was_overloaded = False

    def tuning(self) -> list[str]:
        return [f":SENS:FREQ:CENT {self.hz}"]

    def commands(self) -> list[str]:
        return [
            ":INST:SEL SA",
            ":CONF:SAN",
            ":INIT:CONT OFF",
            ":FORM ASC",
            ":UNIT:POW DBM",
            ":SENS:FREQ:SPAN 0",
            *self.tuning(),
            f":SENS:BAND:RES {plain(self._table.bandwidth_hz)}",
            ":SENS:DET:TRAC AVER",
            ":SENS:AVER:TYPE RMS",
            f":SENS:SWE:POIN {self._table.points}",
            f":SENS:SWE:TIME {plain(self._table.sweep_s)}",
        ]

    def read(self) -> Sample:
        times_and_levels = self.measure(":READ:SAN1?", 2 * self._table.points, self.timeout_s + self._table.sweep_s)
        if self._was_overloaded and int(self.numbers(":STAT:QUES:INT:COND?", 1)[0]) & _OVERLOAD_BITS:
            raise BadReading(f'{self.address}: its input is overloaded; add attenuation, as by ":POW:ATT 20" in setup')
        return from_trace(self.address, times_and_levels[1::2])

    def take_errors(self, timeout_s: float | None = None) -> list[str]:
        """An overload that lasts may be queued just once. From then on its status bits are asked for."""
        errors = super().take_errors(timeout_s)
        self._was_overloaded |= any(re.search("over ?(load|range)", error, re.IGNORECASE) for error in errors)
        return errors


class RohdeSchwarzNrp(ScpiTable, TunedTable, ReceiverTable):
    averages: Annotated[Count, Field(le=65536)] = 4
    """How many pairs of windows make a reading. It is fixed, since the automatic count takes long in a null."""
    aperture_s: Positive = 0.005
    """The length of one window."""

    def open(self, bench: Bench) -> "_Nrp":
        return _Nrp(self, bench)


class _Nrp(TunedReceiver):
    _table: RohdeSchwarzNrp
    frequency_query = "SENS:FREQ?"
    wishes = ("ABOR", "TRIG:COUN 1", "SENS:POW:AVG:BUFF:STAT OFF")

    def tuning(self) -> list[str]:
        return [f"SENS:FREQ {self.hz}"]

    def commands(self) -> list[str]:
        return [
            "INIT:CONT OFF",
            'SENS:FUNC "POW:AVG"',
            "TRIG:SOUR IMM",
            "FORM ASC",
            "UNIT:POW W",
            *self.tuning(),
            "SENS:AVER:COUN:AUTO OFF",
            f"SENS:AVER:COUN {self._table.averages}",
            "SENS:AVER:STAT ON",
            "SENS:AVER:TCON REP",  # a moving average would hold power from before the reading
            f"SENS:POW:AVG:APER {plain(self._table.aperture_s)}",
        ]

    def read(self) -> Sample:
        self.write("INIT:IMM")
        self.await_done("the measurement", self.timeout_s + 3 * self._table.averages * self._table.aperture_s)
        # In a null, noise makes half of the readings negative. Their size tells the floor as well as the others' does.
        watts = abs(self.measure("FETC?", 1)[0])
        return from_level(self.address, 30 + 10 * math.log10(watts) if watts else -math.inf)
