"""Keysight PNA and Copper Mountain network analysers, sweeping at one frequency. Data come as text."""

import time
from abc import abstractmethod
from typing import Annotated

from pydantic import AfterValidator

from lobetrim.errors import InstrumentError
from lobetrim.instruments.links.scpi import ScpiDevice, ScpiTable
from lobetrim.instruments.readings import from_pairs
from lobetrim.instruments.roles import Sample
from lobetrim.instruments.tables import Bench, ReceiverTable, SweepPoints
from lobetrim.instruments.templates import plain
from lobetrim.schema import Number, Positive

_POLL_S = 0.005


def _is_a_transmission(name: str) -> str:
    if name.upper() not in {f"S{to}{source}" for to in "1234" for source in "1234" if to != source}:
        raise ValueError(f'{name!r} is no transmission between two of ports 1 to 4; write one as "S21"')
    return name.upper()


class NetworkAnalyserTable(ScpiTable, ReceiverTable):
    parameter: Annotated[str, AfterValidator(_is_a_transmission)] = "S21"
    """From the source antenna's port to the feed's."""
    bandwidth_hz: Positive = 1000.0
    """The IF bandwidth."""
    power_dbm: Number | None = None
    """The source power; as it stands if left out."""
    points: SweepPoints = 11
    """In each sweep; they are averaged."""

    has_own_source = True

    @property
    def reads_phase(self) -> bool:
        return True

    def why_not_retuned(self) -> None:
        return None


class _NetworkAnalyser(ScpiDevice):
    frequency_query: str
    data_query: str

    def __init__(self, table: NetworkAnalyserTable, bench: Bench) -> None:
        super().__init__(table, bench)
        self.table, self.hz = table, round(bench.frequency_ghz * 1e9)

    @abstractmethod
    def sweep(self, timeout_s: float) -> None:
        """Make one sweep, and return once it has ended."""

    @abstractmethod
    def tuning(self) -> list[str]:
        """The commands that set the frequency."""

    def tune(self, frequency_ghz: float) -> None:
        self.hz = round(frequency_ghz * 1e9)
        self.send(*self.tuning())
        self.confirm(self.frequency_query, self.hz, within=100)

    def commands(self) -> list[str]:
        power = [] if self.table.power_dbm is None else [f"SOUR:POW {plain(self.table.power_dbm)}"]
        # Averaging over sweeps would mix earlier settings of the array into a reading.
        return ["SENS1:AVER 0", f"SENS1:SWE:POIN {self.table.points}", *power]

    def configure(self) -> None:
        super().configure()
        self.confirm(self.frequency_query, self.hz, within=100)
        if self.table.power_dbm is not None:
            self.confirm("SOUR:POW?", self.table.power_dbm, within=0.06)
        if not self.numbers("OUTP?", 1)[0]:
            raise InstrumentError(f'{self.address}: its RF output is off; switch it on, or add setup = ["OUTP 1"]')

    def read(self) -> Sample:
        self.sweep(self.timeout_s + 2 * self.table.points / self.table.bandwidth_hz)
        return from_pairs(self.address, self.measure(self.data_query, 2 * self.table.points))


class KeysightPna(NetworkAnalyserTable):
    def open(self, bench: Bench) -> "_Pna":
        return _Pna(self, bench)


class _Pna(_NetworkAnalyser):
    frequency_query, data_query = "SENS1:FREQ:CW?", "CALC1:DATA? SDATA"

    def tuning(self) -> list[str]:
        return [f"SENS1:FREQ:CW {self.hz}"]

    def commands(self) -> list[str]:
        name = f"lobetrim_{self.table.parameter}"
        is_defined = name.lower() in self.query("CALC1:PAR:CAT:EXT?").lower()
        return [
            *([] if is_defined else [f"CALC1:PAR:EXT '{name}',{self.table.parameter}"]),
            f"CALC1:PAR:SEL '{name}'",
            "FORM ASC,0",
            "TRIG:SOUR IMM",
            "SENS1:SWE:MODE HOLD",
            "SENS1:SWE:TYPE CW",
            *self.tuning(),
            f"SENS1:BAND {plain(self.table.bandwidth_hz)}",
            *super().commands(),
        ]

    def sweep(self, timeout_s: float) -> None:
        deadline = time.monotonic() + timeout_s
        self.write("SENS1:SWE:MODE SING")
        self.await_done("the sweep", timeout_s)
        # Either sign of the end has been seen to come too soon on some analyser, so wait for both.
        while (mode := self.query("SENS1:SWE:MODE?")) != "HOLD":
            if time.monotonic() > deadline or not mode.startswith("SING"):
                raise self.garbled("SENS1:SWE:MODE?", mode, "HOLD")
            time.sleep(_POLL_S)


class CopperMountain(NetworkAnalyserTable):
    def open(self, bench: Bench) -> "_CopperMountain":
        return _CopperMountain(self, bench)


class _CopperMountain(_NetworkAnalyser):
    frequency_query, data_query = "SENS1:FREQ:STAR?", "CALC1:TRAC1:DATA:SDAT?"

    def tuning(self) -> list[str]:
        return [f"SENS1:FREQ:STAR {self.hz}", f"SENS1:FREQ:STOP {self.hz}"]

    def commands(self) -> list[str]:
        return [
            "CALC1:PAR:COUN 1",
            f"CALC1:PAR1:DEF {self.table.parameter}",
            "FORM:DATA ASC",
            "TRIG:SOUR BUS",
            "INIT1:CONT ON",
            "SENS1:SWE:TYPE LIN",
            *self.tuning(),
            f"SENS1:BWID {plain(self.table.bandwidth_hz)}",
            *super().commands(),
        ]

    def sweep(self, timeout_s: float) -> None:
        self.write("TRIG:SEQ:SING")
        self.await_done("the sweep", timeout_s)
