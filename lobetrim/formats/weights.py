"""Element weights in a table."""

from pathlib import Path

import numpy as np

from lobetrim.arrays import Complexes, from_db
from lobetrim.errors import warn_of_input
from lobetrim.formats.headings import CHANNEL_HEADINGS, Layout
from lobetrim.formats.state_codes import channel_shift
from lobetrim.formats.table import TextTable, read_table

RUN_WEIGHTS = "weights.csv"

_COLUMNS = {
    "channel": CHANNEL_HEADINGS,
    "gain_db": ("amplitude_db", "level_db", "magnitude_db", "weight_db"),
    "amplitude": ("magnitude",),
    "phase_deg": ("phase",),
}
_UNITS = {"amplitude": {"linear": 1, "lin": 1, "v": 1}}
_LAYOUT = Layout(_COLUMNS, required=["channel", ("gain_db", "amplitude"), "phase_deg"], units=_UNITS)


def read_weights(path: Path, elements: int) -> Complexes:
    """From a table or a run's folder. A channel that is not listed is off."""
    table = read_table(path / RUN_WEIGHTS if path.is_dir() else path, _LAYOUT)
    amplitudes = from_db(table.levels_db("gain_db")) if "gain_db" in table.cells else table.numbers("amplitude")
    channels = _channels(table, elements)
    for row, channel in enumerate(channels):
        if channel > elements:
            raise table.error(row, f"there is no channel {channel}: the feed has {elements}")
        if channel in channels[:row]:
            raise table.error(row, f"channel {channel} is listed twice")
    phases_deg = table.numbers("phase_deg")
    if not table.units["phase_deg"] and 1 < abs(phases_deg).max() < 6.3:
        warn_of_input(f"{table.path}: its phases are read as degrees; if they are radians, head the column phase_rad")
    weights = np.zeros(elements, complex)
    weights[np.array(channels) - 1] = amplitudes * np.exp(1j * np.radians(phases_deg))
    return weights


def _channels(table: TextTable, elements: int) -> list[int]:
    """Channels may be left out, so only a whole list is sure to count from 0."""
    numbers = table.numbers("channel").tolist()
    if sorted(numbers) == list(range(elements)):
        shift = channel_shift(table.path, numbers, warn_of_input)
        return [int(number) + shift for number in numbers]
    if 0 in numbers:
        raise table.error(numbers.index(0), "there is no channel 0: channels count from 1; raise each by one")
    return table.channels()
