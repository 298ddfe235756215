"""Element weights in a table."""

from pathlib import Path

import numpy as np

from lobetrim.arrays import Complexes, from_db
from lobetrim.formats.headings import CHANNEL_HEADINGS, Layout
from lobetrim.formats.table import read_table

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
    channels = table.channels()
    for row, channel in enumerate(channels):
        if channel > elements:
            raise table.error(row, f"there is no channel {channel}: the feed has {elements}")
        if channel in channels[:row]:
            raise table.error(row, f"channel {channel} is listed twice")
    weights = np.zeros(elements, complex)
    weights[np.array(channels) - 1] = amplitudes * np.exp(1j * np.radians(table.numbers("phase_deg")))
    return weights
