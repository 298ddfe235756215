"""Keysight receivers that read power alone: meters and sensors, and an X-series analyser in zero span."""

from typing import Annotated

from pydantic import Field

from lobetrim.instruments.links.scpi import ScpiDevice, ScpiTable
from lobetrim.instruments.readings import from_level, from_trace
from lobetrim.instruments.roles import Sample
from lobetrim.instruments.tables import Bench, ReceiverTable, SweepPoints, TunedTable
from lobetrim.instruments.templates import plain
from lobetrim.schema import Count, Positive


class KeysightPowerMeter(ScpiTable, TunedTable, ReceiverTable):
    averages: Annotated[Count, Field(le=1024)] = 4
    """The length of the filter. It is fixed, since the automatic one takes many seconds in a null."""

    def open(self, bench: Bench) -> "_PowerMeter":
        return _PowerMeter(self, bench)


class _PowerMeter(ScpiDevice):
    def __init__(self, table: KeysightPowerMeter, bench: Bench) -> None:
        super().__init__(table, bench)
        self._table, self._hz = table, table.tuned_hz(bench.frequency_ghz)

    def commands(self) -> list[str]:
        return [
            "INIT:CONT OFF",
            "TRIG:SOUR IMM",
            "TRIG:DEL:AUTO ON",  # so that the filter holds nothing from before the reading
            "FORM ASC",
            "UNIT:POW DBM",
            f"SENS:FREQ {self._hz}",
            "SENS:AVER:COUN:AUTO 0",
            f"SENS:AVER:COUN {self._table.averages}",
        ]

    def tune(self, frequency_ghz: float) -> None:
        self._hz = self._table.tuned_hz(frequency_ghz)
        self.send(f"SENS:FREQ {self._hz}")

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


class _Analyser(ScpiDevice):
    def __init__(self, table: KeysightXSeries, bench: Bench) -> None:
        super().__init__(table, bench)
        self._table, self._hz = table, table.tuned_hz(bench.frequency_ghz)

    def commands(self) -> list[str]:
        return [
            ":INST:SEL SA",
            ":CONF:SAN",
            ":INIT:CONT OFF",
            ":FORM ASC",
            ":UNIT:POW DBM",
            ":SENS:FREQ:SPAN 0",
            f":SENS:FREQ:CENT {self._hz}",
            f":SENS:BAND:RES {plain(self._table.bandwidth_hz)}",
            ":SENS:DET:TRAC AVER",
            ":SENS:AVER:TYPE RMS",
            f":SENS:SWE:POIN {self._table.points}",
            f":SENS:SWE:TIME {plain(self._table.sweep_s)}",
        ]

    def configure(self) -> None:
        super().configure()
        self.confirm(":SENS:FREQ:CENT?", self._hz, within=100)

    def tune(self, frequency_ghz: float) -> None:
        self._hz = self._table.tuned_hz(frequency_ghz)
        self.send(f":SENS:FREQ:CENT {self._hz}")
        self.confirm(":SENS:FREQ:CENT?", self._hz, within=100)

    def read(self) -> Sample:
        times_and_levels = self.measure(":READ:SAN1?", 2 * self._table.points, self.timeout_s + self._table.sweep_s)
        return from_trace(self.address, times_and_levels[1::2])
