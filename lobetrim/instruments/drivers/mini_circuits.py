"""Mini-Circuits RCDAT and RC4DAT attenuators, over Telnet. Every command is answered."""

import re
from collections.abc import Collection, Mapping
from typing import ClassVar

from lobetrim.errors import InstrumentError
from lobetrim.instruments.links.device import ReadBackBank
from lobetrim.instruments.links.link import Dialect
from lobetrim.instruments.links.table import LinkTable
from lobetrim.instruments.tables import Bench, SteppedAttenuatorTable
from lobetrim.instruments.templates import plain
from lobetrim.schema import Positive

_REFUSALS = {"0": "was refused", "2": "is more than the attenuator has; lower max_db"}


class Rcdat(LinkTable, SteppedAttenuatorTable):
    step_db: Positive = 0.25
    """The smallest step."""

    output_count: ClassVar[int] = 1

    def dialect(self) -> Dialect:
        return Dialect(ending="\r\n", probe=":MN?", probe_answer=r"MN=.+")

    def open(self, bench: Bench) -> "_Attenuator":
        return _Attenuator(self, bench)


class Rc4dat(Rcdat):
    output_count: ClassVar[int] = 4


class _Attenuator(ReadBackBank):
    unit, within, advice = "dB", 0.006, "check step_db against the model"
    _table: Rcdat

    def identify(self) -> str:
        table, model = self._table, super().identify().removeprefix("MN=")
        if model.startswith(("RCDAT", "RC4DAT")) and not model.startswith(table.driver.upper()):
            raise InstrumentError(f'{self.address}: is an {model}; write driver = "{model.split("-")[0].lower()}"')
        if (rating := re.fullmatch(r"\w+-\w+-(\d+)\D*", model)) and table.max_db > int(rating[1]):
            raise InstrumentError(f"{self.address}: an {model} reaches {rating[1]} dB; lower max_db to that")
        return f"Mini-Circuits {model}, {self.query(':SN?')}"

    def set(self, settings: Mapping[int, float]) -> None:
        for output, db in settings.items():
            command = f":SETATT={plain(db)}" if self._table.output_count == 1 else f":CHAN:{output}:SETATT:{plain(db)}"
            status = self.query(command)
            if status in _REFUSALS:
                raise InstrumentError(f"{self.address}: {command!r} {_REFUSALS[status]}")
            if status != "1":
                raise self.doubt(f"{command!r} gave {status[:80]!r}, not 1")

    def read_back(self, outputs: Collection[int]) -> dict[int, float]:
        return dict(enumerate(self.numbers(":ATT?", self._table.output_count), 1))
