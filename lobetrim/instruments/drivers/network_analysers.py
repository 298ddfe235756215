"""Vector network analysers, which sweep at one frequency: Keysight's, Copper Mountain's and Rohde & Schwarz's."""

import time
from abc import abstractmethod
from typing import Annotated

from pydantic import AfterValidator

from lobetrim.instruments.drivers.receivers import TunedReceiver
from lobetrim.instruments.links.scpi import ScpiTable
from lobetrim.instruments.readings import from_pairs
from lobetrim.instruments.roles import Sample
from lobetrim.instruments.tables import Bench, SweepPoints, VectorAnalyserTable
from lobetrim.instruments.templates import plain
from lobetrim.schema import Number, Positive

_POLL_S = 0.005


def _is_a_transmission(name: str) -> str:
    if name.upper() not in {f"S{to}{source}" for to in "1234" for source in "1234" if to != source}:
        raise ValueError(f'{name!r} is no transmission between two of ports 1 to 4; write one as "S21"')
    return name.upper()


class NetworkAnalyserTable(ScpiTable, VectorAnalyserTable):
    parameter: Annotated[str, AfterValidator(_is_a_transmission)] = "S21"
    """From the source antenna's port to the feed's."""
    bandwidth_hz: Positive = 1000.0
    """The IF bandwidth."""
    power_dbm: Number | None = None
    """The source power; as it stands if left out."""
    points: SweepPoints = 11
    """In each sweep; they are averaged."""


class _NetworkAnalyser(TunedReceiver):
    _table: NetworkAnalyserTable
    data_query: str
    power_header = "SOUR:POW"

    @abstractmethod
    def sweep(self, timeout_s: float) -> None:
        """Make one sweep, and return once it has ended."""

    def commands(self) -> list[str]:
        power = [] if self._table.power_dbm is None else [f"{self.power_header} {plain(self._table.power_dbm)}"]
        # Averaging over sweeps would mix earlier settings of the array into a reading.
        return ["SENS1:AVER 0", f"SENS1:SWE:POIN {self._table.points}", *power]

    def configure(self) -> None:
        super().configure()
        if self._table.power_dbm is not None:
            self.confirm(f"{self.power_header}?", self._table.power_dbm, within=0.06)
        if not self.numbers("OUTP?", 1)[0]:
            raise self.failure('its RF output is off; switch it on, or add setup = ["OUTP 1"]')

    def read(self) -> Sample:
        self.sweep(self.timeout_s + 2 * self._table.points / self._table.bandwidth_hz)
        return from_pairs(self.address, self.measure(self.data_query, 2 * self._table.points))


class KeysightPna(NetworkAnalyserTable):
    def open(self, bench: Bench) -> "_Pna":
        return _Pna(self, bench)


class _Pna(_NetworkAnalyser):
    frequency_query, data_query = "SENS1:FREQ:CW?", "CALC1:DATA? SDATA"
    wishes = ("SENS1:SWE:TRIG:POIN OFF", "SENS1:SWE:TIME:AUTO ON")  # or a single trigger would take just one point

    def __init__(self, table: KeysightPna, bench: Bench) -> None:
        super().__init__(table, bench)
        self.power_header += table.parameter[2].replace("1", "")  # its ports' powers need not be coupled

    def tuning(self) -> list[str]:
        return [f"SENS1:FREQ:CW {self.hz}"]

    def commands(self) -> list[str]:
        name = f"lobetrim_{self._table.parameter}"
        words = self.query("CALC1:PAR:CAT:EXT?").upper().strip('"').split(",")
        measures = dict(zip(words[::2], words[1::2], strict=False)).get(name.upper(), "").replace("_", "")
        is_right = measures == self._table.parameter  # it may have been changed at the panel
        return [
            *([f"CALC1:PAR:DEL '{name}'"] if measures and not is_right else []),
            *([] if is_right else [f"CALC1:PAR:EXT '{name}',{self._table.parameter}"]),
            f"CALC1:PAR:SEL '{name}'",
            "FORM ASC,0",
            "TRIG:SOUR IMM",
            "SENS1:SWE:MODE HOLD",
            "SENS1:SWE:TYPE CW",
            *self.tuning(),
            f"SENS1:BAND {plain(self._table.bandwidth_hz)}",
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
            f"CALC1:PAR1:DEF {self._table.parameter}",
            "FORM:DATA ASC",
            "TRIG:SOUR BUS",
            "INIT1:CONT ON",
            "SENS1:SWE:TYPE LIN",
            *self.tuning(),
            f"SENS1:BWID {plain(self._table.bandwidth_hz)}",
            *super().commands(),
        ]

    def sweep(self, timeout_s: float) -> None:
        self.write("TRIG:SEQ:SING")
        self.await_done("the sweep", timeout_s)


class RohdeSchwarzZnb(NetworkAnalyserTable):
    def open(self, bench: Bench) -> "_Znb":
        return _Znb(self, bench)


class _Znb(_NetworkAnalyser):
    frequency_query, data_query = "SENS1:FREQ:CW?", "CALC1:DATA? SDAT"
    wishes = ("CONF:CHAN1:MEAS ON", "SENS1:SWE:TIME:AUTO ON")

    def tuning(self) -> list[str]:
        return [f"SENS1:FREQ:CW {self.hz}"]

    def commands(self) -> list[str]:
        name = f"lobetrim_{self._table.parameter}"
        return [
            f"CALC1:PAR:SDEF '{name}','{self._table.parameter}'",  # replaces any trace of that name
            f"CALC1:PAR:SEL '{name}'",
            "FORM ASC",
            "TRIG1:SEQ:SOUR IMM",
            "INIT1:CONT OFF",
            "SENS1:SWE:COUN 1",
            "SENS1:SWE:TYPE POIN",  # the panel's "CW Mode"; type CW is its sweep over time
            *self.tuning(),
            f"SENS1:BAND {plain(self._table.bandwidth_hz)}",
            *super().commands(),
        ]

    def sweep(self, timeout_s: float) -> None:
        self.write("INIT1:IMM")
        self.await_done("the sweep", timeout_s)
