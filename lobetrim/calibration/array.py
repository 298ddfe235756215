"""The state table at one frequency, in terms of device settings and element weights."""

from collections.abc import Sequence
from dataclasses import dataclass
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
_TINY = 1e-15
_TURNS = np.exp(2j * np.pi * np.arange(72) / 72)


@dataclass(frozen=True)
class Choices:
    """Pairs of settings with their weights, each (channels asked about, choices), the best first."""

    phase: Floats
    attenuation: Floats
    gains: Complexes


class ArrayCalibration:
    """Weights are the channels' complex gains, on the scale of the starting beam's: 1 for the main feed alone."""

    def __init__(
        self,
        phase: Sequence[Curve],
        attenuation: Sequence[Curve],
        joint: Sequence[Complexes] | None = None,
        beam: Complexes | None = None,
    ) -> None:
        """Two curves for each channel, whose product is its gain.

        Where gain and phase interact, `joint` gives each channel's gain in their place, as a complex array of shape
        (phase settings, attenuator settings). The curves then only list the settings.
        `beam` has the weights to start from, (channels,), if that is not the main feed alone.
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
        """The main feed full on, and the others as far off as they go; or `beam` at its strongest."""
        most = np.array([channel.most_gain for channel in self.channels])
        gaps_deg = np.array([channel.phase_gap_deg for channel in self.channels])
        is_alive = to_db(most / np.median(most)) > -DEAD_DB
        self.usable = is_alive & (gaps_deg < _STUCK_GAP_DEG)
        """False for a channel that is dead, or whose phase cannot be set."""
        self._has_phase_gaps = bool(np.any(gaps_deg[self.usable] > _GAP_DEG))
        self.beam, unit = beam, main.gain(self.start.phase[0], main.full_on)
        if beam is not None:
            strongest = int(abs(beam).argmax())
            turn = np.angle(
                self.channels[strongest].gain(self.start.phase[strongest], self.channels[strongest].full_on)
            )
            limits = (most / abs(beam).clip(_TINY))[self.usable if self.usable.any() else is_alive]
            unit = limits.min() * np.exp(1j * (turn - np.angle(beam[strongest])))
        self.table = StateTable(self.channels, unit)
        self.most_weight = most / abs(unit)
        self.weights = lru_cache(maxsize=1024)(self._weights)
        if beam is not None:
            self.start = self.nearest_settings(beam * self.usable, self.start)

    @classmethod
    def of(cls, channels: Sequence[Channel], beam: Complexes | None = None) -> "ArrayCalibration":
        joint = [channel.joint for channel in channels if channel.joint is not None]
        return cls([each.phase for each in channels], [each.attenuation for each in channels], joint or None, beam)

    def starting_from(self, beam: Complexes | None) -> "ArrayCalibration":
        return self.of(self.channels, beam)

    def scaled(self, factors: Complexes) -> "ArrayCalibration":
        """With each channel's gain times a factor, such as its cable's. Weights keep the starting beam's scale."""
        return self.of([each.scaled(factor) for each, factor in zip(self.channels, factors, strict=True)], self.beam)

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
            main = 0 if self.beam is None else int((abs(wanted) / self.most_weight * self.usable).argmax())
            if errors[0] > _CLOSE_ENOUGH * np.linalg.norm(np.delete(wanted, main)) and errors.min() < 0.7 * errors[0]:
                # Of equally good turns the middle one leaves room on both sides for the next correction.
                good = _TURNS[errors <= errors.min() + 1e-9]
                turn = good[(good * good.sum().conj()).real.argmax()]
                aim = wanted[[main]] * turn / abs(wanted[main]) * self.most_weight[main]
                wanted = wanted * self.choices(np.array([main]), aim, 1).gains[0, 0] / wanted[main]
        return self.nearest_settings(wanted, present)

    def common_attenuation_db(self, settings: Settings) -> float:
        """The least, over the working channels, by which an attenuator is under its most gain."""
        shares = [
            abs(channel.gain(phase, attenuation)) / max(abs(channel.gain(phase, channel.full_on)), _TINY)
            for channel, phase, attenuation in zip(self.channels, settings.phase, settings.attenuation, strict=True)
        ]
        return max(0.0, -float(to_db(max(np.compress(self.usable, shares), default=1))))

    def full_on_weight(self, index: int) -> complex:
        channel = self.channels[index]
        return channel.gain(self.start.phase[index], channel.full_on) / self.table.unit

    @cached_property
    def leakage_reversed(self) -> Settings:
        """As `start`, with the phase of each channel that is off turned by half a turn."""
        is_off = np.equal(self.start.attenuation, [channel.off for channel in self.channels])
        is_off[abs(self.weights(self.start)).argmax() if self.beam is not None else 0] = False
        opposite = self.nearest_settings(self.weights(self.start) * np.where(is_off, -1, 1), self.start)
        return Settings(opposite.phase, self.start.attenuation)
