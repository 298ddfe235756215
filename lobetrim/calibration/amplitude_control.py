"""Whether the channels can set their amplitudes well enough. docs/strategies.md has the figures behind the limits."""

import numpy as np

from lobetrim.arrays import to_db
from lobetrim.calibration.array import ArrayCalibration

_WIDEST_GAP = 0.35
"""Of full amplitude; a first step of 3 dB makes 0.29. Steps of many decibels do no harm near "off"."""
_LEAST_RANGE_DB = 24.9


def amplitude_warnings(calibration: ArrayCalibration) -> list[str]:
    levels = [np.sort(abs(channel.attenuation.gains)) for channel in calibration.channels]
    levels = [each / each[-1] for each in levels if each[-1]]
    if len(levels) < 2:
        return []
    gap = np.median([np.diff(each).max(initial=0) for each in levels])
    range_db = -np.median([to_db(each[0]) for each in levels])
    if gap > _WIDEST_GAP:
        is_switch = np.median(list(map(len, levels))) <= 2
        cause = "only switch on and off" if is_switch else f"have steps of {-to_db(1 - gap):.0f} dB or more"
    elif range_db < _LEAST_RANGE_DB:
        cause = f"go down by only {range_db:.0f} dB"
    else:
        return []
    return [
        f"The channels' amplitudes {cause}, so the run may lower little or nothing. No strategy works by phase alone: "
        "each needs steps of 3 dB or less, and all but ISM a range of 25 dB or more."
    ]
