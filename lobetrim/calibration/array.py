"""From device settings to element weights, and back."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, lru_cache

import numpy as np

from lobetrim.arrays import Complexes, Integers, to_db
from lobetrim.calibration.channel import Channel
from lobetrim.calibration.search import Choices, SettingSearch
from lobetrim.instruments.roles import Curve, Settings

DEAD_DB = 20.0
"""A channel this far below the typical one is dead."""

_STUCK_GAP_DEG = 330.0
_GAP_DEG = 50.0
_CLOSE_ENOUGH = 0.03
_TURNS = np.exp(2j * np.pi * np.arange(72) / 72)


class ArrayCalibration:
    """Weights are the channels' complex gains, relative to the main feed's gain at the start."""

    def __init__(self, phase: Sequence[Curve], attenuation: Sequence[Curve]) -> None:
        self.channels = [Channel(*curves) for curves in zip(phase, attenuation, strict=True)]
        main, *others = self.channels
        self.start = Settings(
            tuple(float(channel.phase.settings[0]) for channel in self.channels),
            (main.full_on, *(channel.off for channel in others)),
        )
        """The main feed full on, and the others as far off as they go."""
        self._unit = main.gain(self.start.phase[0], self.start.attenuation[0])
        self.most_weight = np.array([channel.most_gain for channel in self.channels]) / abs(self._unit)
        gaps_deg = np.array([channel.phase_gap_deg for channel in self.channels])
        is_alive = to_db(self.most_weight / np.median(self.most_weight)) > -DEAD_DB
        self.usable = is_alive & (gaps_deg < _STUCK_GAP_DEG)
        """False for a channel that is dead, or whose phase cannot be set."""
        self._has_phase_gaps = bool(np.any(gaps_deg[self.usable] > _GAP_DEG))
        self.weights = lru_cache(maxsize=1024)(self._weights)

    def scaled(self, factors: Complexes) -> "ArrayCalibration":
        """With each channel's gain times a factor, such as its cable's. Weights stay relative to the main feed's."""
        pairs = zip(self.channels, factors, strict=True)
        phase = [replace(channel.phase, gains=channel.phase.gains * factor) for channel, factor in pairs]
        return ArrayCalibration(phase, [channel.attenuation for channel in self.channels])

    def _weights(self, settings: Settings) -> Complexes:
        gains = np.array(list(map(Channel.gain, self.channels, settings.phase, settings.attenuation))) / self._unit
        gains.flags.writeable = False
        return gains

    @cached_property
    def _search(self) -> SettingSearch:
        return SettingSearch(self.channels)

    def choices(self, channels: Integers, wanted: Complexes, count: int) -> Choices:
        """The settings of some channels that come nearest to a weight for each."""
        found = self._search.nearest(channels, wanted * self._unit, count)
        return Choices(found.phase, found.attenuation, found.gains / self._unit)

    def nearest_settings(self, wanted: Complexes, present: Settings) -> Settings:
        """Channel by channel. One that already has its wanted weight is left as it is."""
        phase, attenuation = np.array(present.phase, float), np.array(present.attenuation, float)
        changed = np.flatnonzero(wanted != self.weights(present))
        best = self.choices(changed, wanted[changed], 1)
        phase[changed], attenuation[changed] = best.phase[:, 0], best.attenuation[:, 0]
        return Settings(tuple(phase.tolist()), tuple(attenuation.tolist()))

    def realise(self, wanted: Complexes, present: Settings) -> Settings:
        """As `nearest_settings`; but if phase shifters cannot reach the weights, all are turned until they can."""
        if self._has_phase_gaps:
            turned = np.outer(wanted * self._unit, _TURNS)
            misses = np.array([channel.shortfall(gains) for channel, gains in zip(self.channels, turned, strict=True)])
            errors = np.linalg.norm(misses[self.usable], axis=0) / abs(self._unit)
            if errors[0] > _CLOSE_ENOUGH * np.linalg.norm(wanted[1:]) and errors.min() < 0.7 * errors[0]:
                # Of equally good turns the middle one leaves room on both sides for the next correction.
                good = _TURNS[errors <= errors.min() + 1e-9]
                turn = good[(good * good.sum().conj()).real.argmax()]
                main = self.choices(np.zeros(1, int), wanted[:1] * turn / abs(wanted[0]) * self.most_weight[0], 1)
                wanted = wanted * main.gains[0, 0] / wanted[0]
        return self.nearest_settings(wanted, present)

    def full_on_weight(self, index: int) -> complex:
        channel = self.channels[index]
        return channel.gain(self.start.phase[index], channel.full_on) / self._unit

    @cached_property
    def leakage_reversed(self) -> Settings:
        """As `start`, with the phase of each channel that is off turned by half a turn."""
        opposite = self.nearest_settings(
            self.weights(self.start) * np.r_[1, -np.ones(len(self.channels) - 1)], self.start
        )
        return Settings(opposite.phase, self.start.attenuation)
