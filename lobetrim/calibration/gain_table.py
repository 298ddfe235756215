"""The state table at several frequencies, with the regressors that an estimator needs for its errors."""

from collections.abc import Sequence
from functools import reduce

import numpy as np

from lobetrim.arrays import Booleans, Complexes, Floats, Integers
from lobetrim.calibration.array import ArrayCalibration
from lobetrim.calibration.channel import Channel, StateTable
from lobetrim.calibration.fitting import bit_matrix
from lobetrim.instruments.roles import Curve, Settings

_MOST_SETTINGS = 256
_SHIFTER_REGRESSORS = 6
_MODULATOR_HARMONICS = 1, 2, 4
"""A vector modulator's feedthrough, its image, and the compression of its two weights."""
_DEEPEST_NEPERS = 4.0
_LARGEST_RESIDUAL = 0.015
"""Rms, in nepers and radians. Any more is too much to be the noise of a measurement."""

Channels = Integers | int | None
"""Broadcasts against an array of states. None stands for all channels, along its last axis."""


class GainTable:
    """Has the settings that all frequencies share, numbered alike. A `band` is the index of a frequency."""

    def __init__(self, calibrations: Sequence[ArrayCalibration]) -> None:
        """One calibration for each frequency."""
        first = calibrations[0]
        self.channels, self.most = np.arange(len(first.channels)), first.most_weight
        shared = [_shared_settings(each) for each in zip(*(band.channels for band in calibrations), strict=True)]
        bands = [[c.restricted(*kept) for c, kept in zip(band.channels, shared, strict=True)] for band in calibrations]
        (phase, attenuation), full_on = shared[0], first.channels[0].full_on
        reference = phase[0], attenuation[abs(attenuation - full_on).argmin()]
        scale = 1 if first.beam is None else first.table.unit / bands[0][0].gain(*reference)
        self._bands = [StateTable(channels, channels[0].gain(*reference) * scale) for channels in bands]
        self._table = table = self._bands[0]
        self.start = self.of(first.start)
        self.off = self.of(Settings(first.start.phase, tuple(channel.off for channel in first.channels)))
        shifters, attenuators = [c.phase for c in first.channels], [c.attenuation for c in first.channels]
        self._shifter_regressors = np.stack(
            list(map(_shifter_regressors, shifters, table.phase, table.shifters))
            if table.joint is None
            else [_harmonics(gains, _MODULATOR_HARMONICS) for gains in table.shifters]
        )
        self._shares = [(_over_largest(band.shifters), _over_largest(band.attenuators)) for band in self._bands]
        self._nepers = np.log(abs(self._shares[0][1]).clip(np.exp(-_DEEPEST_NEPERS))) + 1
        self._residuals = [
            (
                np.stack(list(map(_residuals, shifters, band.phase, band.shifters))),
                np.stack(list(map(_residuals, attenuators, band.attenuation, band.attenuators))),
            )
            if band.joint is None
            else (0 * band.shifters, 0 * band.attenuators)
            for band in self._bands
        ]

    def of(self, settings: Settings) -> Integers:
        """The nearest that are tabulated."""
        phase = abs(self._table.phase - np.array(settings.phase)[:, None]).argmin(1)
        level = abs(self._table.attenuation - np.array(settings.attenuation)[:, None]).argmin(1)
        return self._table.state(phase, level)

    def settings(self, states: Integers) -> Settings:
        return self._table.settings(states)

    def gains(self, band: int, states: Integers, channels: Channels = None) -> Complexes:
        """By the calibration, on the scale of the starting beam's weights."""
        return self._bands[band].gains(states, channels)

    def nearest(self, channel: int, wanted: Complexes, count: int = 1) -> Integers:
        """At the first frequency: (wanted, count), the nearest first."""
        return self._table.nearest(channel, wanted, count, per_phase=max(count, 4))

    def rounded(self, wanted: Complexes, usable: Sequence[bool] | Booleans) -> Integers:
        """Channel by channel, for weights of shape (rows, channels). A weight of zero is always the same state."""
        states = np.tile(self.off, (len(wanted), 1))
        rows, channels = np.nonzero((wanted != 0) & np.asarray(usable, bool))
        states[rows, channels] = self._table.nearest(channels, wanted[rows, channels])[:, 0]
        return states

    def error_regressors(self, states: Integers, channels: Channels = None) -> Floats:
        """What a calibration's error follows, on a new last axis of 7: the level in nepers, and the shifter's six."""
        channels, phase, level = self._indices(states, channels)
        nepers = self._nepers[channels, level][..., None]
        return np.concatenate([nepers, self._shifter_regressors[channels, phase]], -1, dtype=np.float32)

    def calibration_residuals(self, band: int, states: Integers, channels: Channels = None) -> Complexes:
        """On a new last axis of 2: how far the log of each device's gain departs from a regular curve.

        That may be the device's own doing or the noise of its measurement. The fit finds out which. A joint table has
        no regular curve to depart from, so its residuals are zero.
        """
        channels, phase, level = self._indices(states, channels)
        shifters, attenuators = self._residuals[band]
        return np.stack([shifters[channels, phase], attenuators[channels, level]], -1)

    def round_trips(self, band: int, states: Integers, channels: Channels = None) -> Complexes:
        """On a new last axis of 2: s² and s²·a², the regressors of a reflection between the devices.

        s and a are the shifter's and the attenuator's gains, each over its largest magnitude. Of a joint table, they
        are the gain's unit phasor, and its magnitude over the channel's largest.
        """
        table, (channels, phase, level) = self._bands[band], self._indices(states, channels)
        if table.joint is None:
            s, a = self._shares[band][0][channels, phase], self._shares[band][1][channels, level]
        else:
            gains = table.gains(states, channels)
            s, a = np.exp(1j * np.angle(gains)), abs(gains) / abs(table.joint).max((1, 2))[channels].clip(1e-300)
        return np.stack([s**2, (s * a) ** 2], -1)

    def _indices(self, states: Integers, channels: Channels) -> tuple[Integers | int, Integers, Integers]:
        return self.channels if channels is None else channels, *self._table.indices(states)


def _over_largest(gains: Complexes) -> Complexes:
    return gains / abs(gains).max(1, keepdims=True)


def _shared_settings(by_band: Sequence[Channel]) -> tuple[Floats, Floats]:
    first = by_band[0]
    phases = _thinned([channel.phase for channel in by_band], [first.phase.settings[0]])
    return phases, _thinned([channel.attenuation for channel in by_band], [first.off, first.full_on])


def _thinned(curves: Sequence[Curve], needed: Sequence[float]) -> Floats:
    """The settings that all curves have. Of too many, some evenly along the gain's path, but fewer where it is weak."""
    common = reduce(np.intersect1d, (curve.settings for curve in curves))
    if len(common) <= _MOST_SETTINGS:
        return common
    gains = curves[0].gains[np.searchsorted(curves[0].settings, common)]
    way = np.cumsum(np.r_[0, abs(np.diff(gains)) / (abs(gains[1:]) + abs(gains[:-1])) ** 0.75 + 1e-9])
    spread = common[np.searchsorted(way, np.linspace(0, way[-1], _MOST_SETTINGS - len(needed)))]
    return np.union1d(spread, np.intersect1d(common, needed))


def _residuals(curve: Curve, settings: Floats, gains: Complexes) -> Complexes:
    """The logarithm of the gains, less a sum of bits or a cubic. Other devices have no regular curve to compare."""
    if curve.unit == "code":
        count = int(curve.settings[-1]) + 1
        terms = np.c_[np.ones(len(settings)), bit_matrix(settings, count.bit_length() - 1)]
        gains = gains * np.exp(-2j * np.pi * settings / count)
    elif curve.unit == "dB":
        terms = np.vander(settings / settings.max(initial=1), 4)
    else:
        return np.zeros(len(settings), complex)
    logs = np.log(abs(gains).clip(1e-12)) + 1j * np.unwrap(np.angle(gains))
    counted = (np.diff(settings, prepend=-np.inf) > 0) & (logs.real >= logs.real.max() - _DEEPEST_NEPERS)
    residuals = logs - terms @ np.linalg.lstsq(terms[counted], logs[counted])[0]
    residuals *= logs.real >= logs.real[counted].min()
    return residuals / max(1.0, np.sqrt(np.mean(abs(residuals[counted]) ** 2)) / _LARGEST_RESIDUAL)


def _shifter_regressors(curve: Curve, settings: Floats, gains: Complexes) -> Floats:
    """(settings, 6): a coded shifter's highest bits, as ±½; or, for one that is smooth, harmonics of its phase."""
    if curve.unit == "code":
        bits = int(curve.settings[-1]).bit_length() - 1 - np.arange(_SHIFTER_REGRESSORS)
        return ((settings.astype(int)[:, None] >> bits.clip(0) & 1) - 0.5) * (bits >= 0)
    return _harmonics(gains, range(1, _SHIFTER_REGRESSORS // 2 + 1))


def _harmonics(gains: Complexes, orders: Sequence[int]) -> Floats:
    turns = np.angle(gains)[:, None] * np.array(orders)
    return np.c_[np.cos(turns), np.sin(turns)] / np.sqrt(2)
