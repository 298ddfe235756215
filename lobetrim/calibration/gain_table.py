"""Every pair of settings that each channel has, numbered so that whole arrays of them can be looked up at once."""

from collections.abc import Sequence
from functools import cache, reduce

import numpy as np
from scipy.spatial import KDTree

from lobetrim.arrays import Complexes, Floats, Integers
from lobetrim.calibration.array import ArrayCalibration
from lobetrim.calibration.channel import Channel
from lobetrim.instruments.roles import Curve, Settings

_MOST_SETTINGS = 256
_SHIFTER_TRAITS = 6
_DEEPEST_NEPERS = 4.0
_LARGEST_WIGGLE = 0.015
"""Rms. Any more is too much to be the noise of a measurement."""


class GainTable:
    """A state is a shifter's setting with an attenuator's. Arrays of states have a channel on their last axis."""

    def __init__(self, calibrations: Sequence[ArrayCalibration]) -> None:
        """One calibration for each frequency."""
        first = calibrations[0]
        self.channels = np.arange(len(first.channels))
        self._phase, self._shifters = _tabulate(
            [[channel.phase for channel in each.channels] for each in calibrations], [first.start.phase]
        )
        self._attenuation, self._attenuators = _tabulate(
            [[channel.attenuation for channel in each.channels] for each in calibrations],
            [[channel.off for channel in first.channels], [channel.full_on for channel in first.channels]],
        )
        self.start = self.of(first.start)
        self.off = self.of(Settings(first.start.phase, tuple(channel.off for channel in first.channels)))
        for band in range(len(calibrations)):
            self._shifters[band] /= self.gains(band, self.start)[0]
        self.most = first.most_weight
        self._shifter_traits = np.stack(
            [_traits(*each) for each in zip(first.channels, self._phase, self._shifters[0], strict=True)]
        )
        sizes = abs(self._attenuators[0])
        self._nepers = np.log((sizes / sizes.max(1, keepdims=True)).clip(np.exp(-_DEEPEST_NEPERS))) + 1
        self._wiggles = [
            np.array(
                [
                    list(map(_wiggles, (getattr(channel, device) for channel in first.channels), settings, band))
                    for band in gains
                ]
            )
            for device, settings, gains in (
                ("phase", self._phase, self._shifters),
                ("attenuation", self._attenuation, self._attenuators),
            )
        ]
        self._tree = cache(self._make_tree)

    def of(self, settings: Settings) -> Integers:
        """The nearest that are tabulated."""
        shifter = abs(self._phase - np.array(settings.phase)[:, None]).argmin(1)
        return shifter * _MOST_SETTINGS + abs(self._attenuation - np.array(settings.attenuation)[:, None]).argmin(1)

    def settings(self, states: Integers) -> Settings:
        shifter, attenuator = np.divmod(states, _MOST_SETTINGS)
        phase, attenuation = self._phase[self.channels, shifter], self._attenuation[self.channels, attenuator]
        return Settings(tuple(phase.tolist()), tuple(attenuation.tolist()))

    def gains(self, band: int, states: Integers, channels: Integers | int | None = None) -> Complexes:
        """By the calibration, relative to the main feed's at the start."""
        shifter, attenuator = np.divmod(states, _MOST_SETTINGS)
        channels = self.channels if channels is None else channels
        return self._shifters[band][channels, shifter] * self._attenuators[band][channels, attenuator]

    def error_regressors(self, states: Integers, channels: Integers | int | None = None) -> Floats:
        """What a calibration's error follows, along a new last axis: the attenuation, and then the shifter's bits."""
        shifter, attenuator = np.divmod(states, _MOST_SETTINGS)
        channels = self.channels if channels is None else channels
        nepers = self._nepers[channels, attenuator]
        return np.concatenate([nepers[..., None], self._shifter_traits[channels, shifter]], -1, dtype=np.float32)

    def calibration_residuals(self, band: int, states: Integers, channels: Integers | int | None = None) -> Complexes:
        """Along a new last axis: how far each device's calibration departs from a regular curve.

        That may be the device's own doing or the noise of its measurement. The fit finds out which.
        """
        channels = self.channels if channels is None else channels
        places = np.divmod(states, _MOST_SETTINGS)
        return np.stack([each[band][channels, at] for each, at in zip(self._wiggles, places, strict=True)], -1)

    def round_trips(self, band: int, states: Integers, channels: Integers | int | None = None) -> Complexes:
        """Along a new last axis: s² and s²·a², the regressors of a reflection between the devices.

        s and a are the shifter's and the attenuator's gains, each over its largest magnitude.
        """
        channels = self.channels if channels is None else channels
        shifter, attenuator = (
            (gains[band][channels, at] / abs(gains[band]).max(1)[channels]) ** 2
            for gains, at in zip((self._shifters, self._attenuators), np.divmod(states, _MOST_SETTINGS), strict=True)
        )
        return np.stack([shifter, shifter * attenuator], -1)

    def nearest(self, channel: int, wanted: Complexes, count: int = 1) -> Integers:
        """At the first frequency; a row for each wanted gain, the nearest first."""
        tree, states = self._tree(channel)
        _, found = tree.query(np.c_[wanted.real, wanted.imag], list(range(1, min(count, len(states)) + 1)))
        return states[found[:, np.arange(count) % found.shape[1]]]

    def rounded(self, wanted: Complexes, usable: Sequence[bool] | np.ndarray) -> Integers:
        """Channel by channel, for a row of weights each. A weight of zero is always the same state."""
        states = np.tile(self.off, (len(wanted), 1))
        for channel in np.flatnonzero(usable):
            is_on = wanted[:, channel] != 0
            states[is_on, channel] = self.nearest(int(channel), wanted[is_on, channel])[:, 0]
        return states

    def _make_tree(self, channel: int) -> tuple[KDTree, Integers]:
        shifter, attenuator = (np.arange(len(np.unique(row[channel]))) for row in (self._phase, self._attenuation))
        states = (shifter[:, None] * _MOST_SETTINGS + attenuator).ravel()
        gains = self.gains(0, states, channel)
        return KDTree(np.c_[gains.real, gains.imag], leafsize=32, balanced_tree=False), states


def _tabulate(curves: Sequence[Sequence[Curve]], needed: Sequence[Sequence[float]]) -> tuple[Floats, Complexes]:
    """Settings by channel, and gains by frequency and channel. A short row is filled up with its last entry."""
    settings = np.empty((len(curves[0]), _MOST_SETTINGS))
    gains = np.empty((len(curves), *settings.shape), complex)
    for channel, by_band in enumerate(zip(*curves, strict=True)):
        common = reduce(np.intersect1d, (curve.settings for curve in by_band))
        if len(common) > _MOST_SETTINGS:
            # Evenly along the gain's path, but with fewer states where it is weak.
            first = by_band[0].gains[np.searchsorted(by_band[0].settings, common)]
            steps = abs(np.diff(first)) / (abs(first[1:]) + abs(first[:-1])) ** 0.75
            way = np.cumsum(np.r_[0, steps + 1e-9])
            spread = common[np.searchsorted(way, np.linspace(0, way[-1], _MOST_SETTINGS - len(needed)))]
            common = np.union1d(spread, np.intersect1d(common, [each[channel] for each in needed]))
        settings[channel] = common.take(np.arange(_MOST_SETTINGS), mode="clip")
        gains[:, channel] = [curve.gains[np.searchsorted(curve.settings, settings[channel])] for curve in by_band]
    return settings, gains


def _wiggles(curve: Curve, settings: Floats, gains: Complexes) -> Complexes:
    """The logarithm of the gains, less a sum of bits or a cubic. Other devices have no regular curve to compare."""
    if curve.unit == "code":
        count = int(curve.settings[-1]) + 1
        terms = np.c_[np.ones(len(settings)), settings.astype(int)[:, None] >> np.arange(count.bit_length() - 1) & 1]
        gains = gains * np.exp(-2j * np.pi * settings / count)
    elif curve.unit == "dB":
        terms = np.vander(settings / settings.max(initial=1), 4)
    else:
        return np.zeros(len(settings), complex)
    logs = np.log(abs(gains).clip(1e-12)) + 1j * np.unwrap(np.angle(gains))
    counted = (np.diff(settings, prepend=-np.inf) > 0) & (logs.real >= logs.real.max() - _DEEPEST_NEPERS)
    wiggles = (logs - terms @ np.linalg.lstsq(terms[counted], logs[counted])[0]) * (
        logs.real >= logs.real[counted].min()
    )
    return wiggles / max(1.0, np.sqrt(np.mean(abs(wiggles[counted]) ** 2)) / _LARGEST_WIGGLE)


def _traits(channel: Channel, settings: Floats, gains: Complexes) -> Floats:
    """A coded shifter's highest bits; or, for one that is smooth, harmonics of its phase."""
    if channel.phase.unit == "code":
        bits = int(channel.phase.settings[-1]).bit_length() - 1 - np.arange(_SHIFTER_TRAITS)
        return ((settings.astype(int)[:, None] >> bits.clip(0) & 1) - 0.5) * (bits >= 0)
    turns = np.angle(gains)[:, None] * np.arange(1, _SHIFTER_TRAITS // 2 + 1)
    return np.c_[np.cos(turns), np.sin(turns)] / np.sqrt(2)
