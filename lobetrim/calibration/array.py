"""The state table at one frequency, in terms of device settings and element weights."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from lobetrim.arrays import Complexes, Floats, Integers, to_db
from lobetrim.calibration.channel import Channel, StateTable
from lobetrim.errors import InputError
from lobetrim.instruments.roles import Curve, Settings

DEAD_DB = 20.0
"""A channel this far below the typical one is dead."""

_STUCK_GAP_DEG = 330.0
_GAP_DEG = 50.0
_CLOSE_ENOUGH = 0.03
_TURNS = np.exp(2j * np.pi * np.arange(72) / 72)


@dataclass(frozen=True)
class Choices:
    """Pairs of settings with their weights, each (channels asked about, choices), the best first."""

    phase: Floats
    attenuation: Floats
    gains: Complexes


class ArrayCalibration:
    """Weights are the channels' complex gains, relative to the main feed's gain at the start."""

    def __init__(
        self, phase: Sequence[Curve], attenuation: Sequence[Curve], joint: Sequence[Complexes] | None = None
    ) -> None:
        """Two curves for each channel, whose product is its gain.

        Where gain and phase interact, `joint` gives each channel's gain in their place, as a complex array of shape
        (phase settings, attenuator settings). The curves then only list the settings.
        """
        if joint is not None and len(joint) != len(phase):
            raise InputError(f"there are {len(phase)} channels, but {len(joint)} joint tables")
        tables = [None] * len(phase) if joint is None else joint
        self.channels = [Channel(*each) for each in zip(phase, attenuation, tables, strict=True)]
        main, *others = self.channels
        self.start = Settings(
            tuple(float(channel.phase.settings[0]) for channel in self.channels),
            (main.full_on, *(channel.off for channel in others)),
        )
        """The main feed full on, and the others as far off as they go."""
        self.table = StateTable(self.channels, main.gain(self.start.phase[0], main.full_on))
        self.most_weight = np.array([channel.most_gain for channel in self.channels]) / abs(self.table.unit)
        gaps_deg = np.array([channel.phase_gap_deg for channel in self.channels])
        is_alive = to_db(self.most_weight / np.median(self.most_weight)) > -DEAD_DB
        self.usable = is_alive & (gaps_deg < _STUCK_GAP_DEG)
        """False for a channel that is dead, or whose phase cannot be set."""
        self._has_phase_gaps = bool(np.any(gaps_deg[self.usable] > _GAP_DEG))
        self.weights = lru_cache(maxsize=1024)(self._weights)

    def scaled(self, factors: Complexes) -> "ArrayCalibration":
        """With each channel's gain times a factor, such as its cable's. Weights stay relative to the main feed's."""
        pairs = list(zip(self.channels, factors, strict=True))
        phase = [replace(channel.phase, gains=channel.phase.gains * factor) for channel, factor in pairs]
        joint = [channel.joint * factor for channel, factor in pairs if channel.joint is not None]
        return ArrayCalibration(phase, [channel.attenuation for channel in self.channels], joint or None)

    def _weights(self, settings: Settings) -> Complexes:
        gains = self.table.gains(self.table.of(settings))
        gains.flags.writeable = False
        return gains

    def choices(self, channels: Integers, wanted: Complexes, count: int) -> Choices:
        """The settings of some channels that come nearest to a weight for each."""
        table, rows = self.table, channels[:, None]
        states = table.nearest(channels, wanted, count)
        phase, level = table.indices(states)
        return Choices(table.phase[rows, phase], table.attenuation[rows, level], table.gains(states, rows))

    def nearest_settings(self, wanted: Complexes, present: Settings) -> Settings:
        """Channel by channel. One that already has its wanted weight is left as it is."""
        states = self.table.of(present).copy()
        changed = np.flatnonzero(wanted != self.weights(present))
        states[changed] = self.table.nearest(changed, wanted[changed])[:, 0]
        return self.table.settings(states)

    def realise(self, wanted: Complexes, present: Settings) -> Settings:
        """As `nearest_settings`; but if phase shifters cannot reach the weights, all are turned until they can."""
        if self._has_phase_gaps:
            turned = np.outer(wanted * self.table.unit, _TURNS)
            shortfalls = np.array(
                [channel.shortfall(gains) for channel, gains in zip(self.channels, turned, strict=True)]
            )
            errors = np.linalg.norm(shortfalls[self.usable], axis=0) / abs(self.table.unit)
            if errors[0] > _CLOSE_ENOUGH * np.linalg.norm(wanted[1:]) and errors.min() < 0.7 * errors[0]:
                # Of equally good turns the middle one leaves room on both sides for the next correction.
                good = _TURNS[errors <= errors.min() + 1e-9]
                turn = good[(good * good.sum().conj()).real.argmax()]
                main = self.choices(np.zeros(1, int), wanted[:1] * turn / abs(wanted[0]) * self.most_weight[0], 1)
                wanted = wanted * main.gains[0, 0] / wanted[0]
        return self.nearest_settings(wanted, present)

    def full_on_weight(self, index: int) -> complex:
        channel = self.channels[index]
        return channel.gain(self.start.phase[index], channel.full_on) / self.table.unit

    @cached_property
    def leakage_reversed(self) -> Settings:
        """As `start`, with the phase of each channel that is off turned by half a turn."""
        opposite = self.nearest_settings(
            self.weights(self.start) * np.r_[1, -np.ones(len(self.channels) - 1)], self.start
        )
        return Settings(opposite.phase, self.start.attenuation)
