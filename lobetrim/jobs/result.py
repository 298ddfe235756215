"""The result of a run, as the Python API gives it."""

from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

from pydantic import PrivateAttr

from lobetrim.arrays import Complexes, phasor
from lobetrim.errors import InputError
from lobetrim.formats.records import RunRecord, read_record
from lobetrim.jobs.folder import RESULT, JobFolder
from lobetrim.setup.model import Setup

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Result(RunRecord):
    """Its attributes are the keys of `result.json`."""

    _setup: Setup = PrivateAttr()

    @property
    def weights(self) -> Complexes:
        """The complex weights by channel, with the main feed's as 1."""
        return phasor([channel.gain_db for channel in self.channels], [channel.phase_deg for channel in self.channels])

    def plot(self) -> "Figure":
        """The patterns before and after, on a pyplot figure to show or save."""
        from matplotlib import pyplot

        from lobetrim.report.run_page import patterns_of

        return patterns_of(self._setup, self).draw_cuts(pyplot.figure())

    def __repr__(self) -> str:
        level = "unknown" if self.sidelobe_db is None else f"{self.sidelobe_db:.2f} dB {self.sidelobe_source}"
        return f"<Result: {self.outcome}, side lobes {level}, {self.readings} readings, {self.moves} moves>"

    __str__ = __repr__


def load_result(folder: str | PathLike[str]) -> Result:
    """Open the result in a run's folder."""
    stored = JobFolder.existing(Path(folder))
    if not (stored.path / RESULT).exists():
        raise InputError(f"{folder}: has no {RESULT}; if the run was cut short, `lobetrim resume` carries it on")
    result = read_record(stored.path / RESULT, Result)
    result._setup = stored.setup
    return result
