"""The one table from a channel's state to its complex gain, and the search of it for the nearest states."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from lobetrim.arrays import Complexes, Floats, Integers
from lobetrim.errors import InputError
from lobetrim.instruments.gain_codes import OFF, GainCodes
from lobetrim.instruments.roles import Curve, Settings

# A finer grid than this adds nothing but time: it is under a degree a state.
_MOST_PHASES_SEARCHED = 512
# How far the best phase setting may lie from the first guess, since the attenuator's phase is then only roughly known.
_PHASE_REACH_DEG = 8.0
_TINY = 1e-300


def widest_gap(phase: Curve) -> tuple[complex, float]:
    """The widest arc that a phase shifter cannot reach: a phasor at its middle, and its width in degrees."""
    angles = np.sort(np.angle(phase.gains))
    gaps = np.diff(angles, append=angles[0] + 2 * np.pi)
    return complex(np.exp(1j * (angles + gaps / 2)[gaps.argmax()])), float(np.degrees(gaps.max()))


class Channel:
    """A phase control and a gain control. The gain is the product of their curves, unless `joint` gives it.

    `joint` is complex, (phase settings, attenuator settings). The curves then only list the settings, and their gains
    are replaced by a summary: the joint table's strongest column, and each column's rms size and phase beside that.
    """

    def __init__(self, phase: Curve, attenuation: Curve, joint: Complexes | None = None) -> None:
        if joint is not None:
            joint, shape = np.asarray(joint, complex), (len(phase.settings), len(attenuation.settings))
            if joint.shape != shape:
                raise InputError(f"a joint table has shape {joint.shape}, but the channel's settings need {shape}")
            if not np.isfinite(joint).all():
                raise InputError("a joint table needs a finite gain for every pair of settings")
            sizes = np.linalg.norm(joint, axis=0) + _TINY
            phase = replace(phase, gains=joint[:, sizes.argmax()])
            turns = np.exp(1j * np.angle(phase.gains.conj() @ joint))
            attenuation = replace(attenuation, gains=sizes / sizes.max() * turns)
        self.phase, self.attenuation, self.joint = phase, attenuation, joint
        self._by_magnitude = np.argsort(abs(attenuation.gains), kind="stable")
        self.off, self.full_on = map(float, attenuation.settings[self._by_magnitude[[0, -1]]])
        """The attenuator's settings with the least gain, which still leaks, and with the most."""
        if isinstance(attenuation, GainCodes):
            self.off = float(OFF)  # a noisy table may put another setting a little lower
        self.most_gain = float(abs(phase.gains).min() * abs(attenuation.gains).max())
        """The gain that can be had at every phase setting."""
        self._gap_middle, self.phase_gap_deg = widest_gap(phase)

    def gain(self, phase: float, attenuation: float) -> complex:
        row, column = self.phase.index(phase), self.attenuation.index(attenuation)
        return self.phase.gains[row] * self.attenuation.gains[column] if self.joint is None else self.joint[row, column]

    def scaled(self, factor: complex) -> "Channel":
        phase = replace(self.phase, gains=self.phase.gains * factor)
        return Channel(phase, self.attenuation, None if self.joint is None else self.joint * factor)

    def restricted(self, phase: Floats, attenuation: Floats) -> "Channel":
        """With only some of its settings, given in rising order."""
        rows, columns = self.phase.settings.searchsorted(phase), self.attenuation.settings.searchsorted(attenuation)
        shifter = Curve(phase, self.phase.gains[rows], self.phase.unit)
        attenuator = Curve(attenuation, self.attenuation.gains[columns], self.attenuation.unit)
        return Channel(shifter, attenuator, None if self.joint is None else self.joint[np.ix_(rows, columns)])

    def shortfall(self, wanted: Complexes) -> Floats:
        """About how far gains of one size, at any phases, lie inside the shifter's gap."""
        size, rising = abs(wanted[0]), self.attenuation.gains[self._by_magnitude]
        turn = rising.take(abs(rising).searchsorted(size / abs(self.phase.gains).mean()), mode="clip")
        inside_deg = self.phase_gap_deg / 2 - abs(np.angle(wanted * np.conj(turn * self._gap_middle), deg=True))
        return size * np.sin(np.radians(np.clip(inside_deg, 0, 90)))


class StateTable:
    """All channels' gains, over `unit`. Either all channels are joint or none is.

    A state is one integer for a phase setting with an attenuator setting. A product is kept as its two factors, since
    analog devices have millions of states. Arrays are (channels, settings); a short row repeats its last entry.
    """

    def __init__(self, channels: Sequence[Channel], unit: complex) -> None:
        self._channels, self._all, self.unit = channels, np.arange(len(channels)), unit
        self.phase = _stack([channel.phase.settings for channel in channels])
        self.attenuation = _stack([channel.attenuation.settings for channel in channels])
        self.shifters = _stack([channel.phase.gains for channel in channels]) / self.unit
        self.attenuators = _stack([channel.attenuation.gains for channel in channels])
        joint = [channel.joint for channel in channels if channel.joint is not None]
        self.joint = _stack(joint) / self.unit if joint else None
        self.of = lru_cache(maxsize=1024)(self._of)
        self._tree = lru_cache(maxsize=None)(self._tree_of)

    def state(self, phase_index: Integers, attenuator_index: Integers) -> Integers:
        return phase_index * self.attenuation.shape[1] + attenuator_index

    def indices(self, states: Integers) -> tuple[Integers, Integers]:
        """Where the states' phase settings and attenuator settings stand in their rows."""
        return np.divmod(states, self.attenuation.shape[1])

    def _of(self, settings: Settings) -> Integers:
        """A state for each channel. A setting that a device does not have is refused."""
        phase = [c.phase.index(value) for c, value in zip(self._channels, settings.phase, strict=True)]
        level = [c.attenuation.index(value) for c, value in zip(self._channels, settings.attenuation, strict=True)]
        states = self.state(np.array(phase), np.array(level))
        states.flags.writeable = False
        return states

    def settings(self, states: Integers) -> Settings:
        phase, level = self.indices(states)
        phases, levels = self.phase[self._all, phase], self.attenuation[self._all, level]
        return Settings(tuple(phases.tolist()), tuple(levels.tolist()))

    def gains(self, states: Integers, channels: Integers | int | None = None) -> Complexes:
        """`channels` broadcasts against `states`; by default they lie along its last axis."""
        return self._at(self._all if channels is None else channels, *self.indices(states))

    def nearest(self, channels: Integers | int, wanted: Complexes, count: int = 1, per_phase: int = 4) -> Integers:
        """States, (wanted, count), by rising |gain − wanted|. `channels` is one for all, or one for each wanted gain.

        Both settings are chosen together, since a shifter changes the loss and an attenuator turns the phase. Bisection
        finds the phase settings that point about the right way, and then for each the `per_phase` attenuator settings
        of about the right size. So the time hardly grows with the number of states. Inside a shifter's gap, where every
        state is far off, the error may be a few percent above the least. A joint table is searched exactly, as a tree.
        """
        if self.joint is not None:
            return self._nearest_joint(np.broadcast_to(channels, wanted.shape), wanted, count)
        rows, wanted = np.reshape(channels, (-1, 1)), wanted[:, None]
        by_angle, by_size, typical_shifts = self._sorted
        guess = by_size.around(rows, abs(wanted) / typical_shifts[rows], 1)[..., 0]
        angles = np.angle(wanted * self.attenuators[rows, guess].conj())
        width = int(by_angle.sizes[rows].max(initial=1))
        width = min(width, 2 * (math.ceil(width * _PHASE_REACH_DEG / 360) + count // 6))
        phases = np.sort(by_angle.around(rows, angles, width, wrap=True)[:, 0])
        # Where the phase cannot be met, the nearest gain is a smaller one.
        ways = self._at(rows, phases, guess)
        sizes = (wanted * ways.conj()).real / (abs(ways) + _TINY)
        levels = by_size.around(rows, sizes / (abs(self.shifters[rows, phases]) + _TINY), per_phase)
        shape = len(wanted), width * per_phase
        errors = abs(self._at(rows[..., None], phases[..., None], levels) - wanted[..., None]).reshape(shape)
        each, best = np.arange(len(wanted))[:, None], np.empty((len(wanted), count), int)
        for rank in range(count):  # for so few, this is quicker than a stable sort
            best[:, rank] = errors.argmin(1)
            errors[each[:, 0], best[:, rank]] = np.inf
        return self.state(phases[each, best // per_phase], levels.reshape(shape)[each, best])

    def _nearest_joint(self, channels: Integers, wanted: Complexes, count: int) -> Integers:
        states = np.empty((len(wanted), count), int)
        for channel in np.unique(channels).tolist():
            tree, own = self._tree(channel), channels == channel
            found = tree.query(np.c_[wanted[own].real, wanted[own].imag], np.arange(1, count + 1).clip(max=tree.n))[1]
            states[own] = self.state(*np.divmod(found, len(self._channels[channel].attenuation.settings)))
        return states

    def _tree_of(self, channel: int) -> Any:
        from scipy.spatial import KDTree  # slow to import

        joint = self._channels[channel].joint
        assert joint is not None
        return KDTree((joint / self.unit).reshape(-1, 1).view(float), balanced_tree=False)

    def _at(self, channels: Integers | int, phase: Integers, level: Integers) -> Complexes:
        if self.joint is None:
            shifts = self.shifters.take(channels * self.shifters.shape[1] + phase)
            return shifts * self.attenuators.take(channels * self.attenuators.shape[1] + level)
        return self.joint[channels, phase, level]

    @cached_property
    def _sorted(self) -> tuple["_SortedRows", "_SortedRows", Floats]:
        """The shifters by angle, the attenuators by magnitude, and each shifter's mean magnitude."""
        shifts = [channel.phase.gains / self.unit for channel in self._channels]
        by_angle = _SortedRows([np.angle(row) for row in shifts], _MOST_PHASES_SEARCHED)
        by_size = _SortedRows([abs(channel.attenuation.gains) for channel in self._channels])
        return by_angle, by_size, np.array([abs(row).mean() for row in shifts]) + _TINY


class _SortedRows:
    """Rows of any lengths, each sorted and laid end to end, so that one bisection searches them all."""

    def __init__(self, rows: Sequence[Floats], most: int = 2**31) -> None:
        """A row of more than `most` entries is thinned evenly."""
        orders = [row.argsort(kind="stable") for row in rows]
        orders = [o if len(o) <= most else o[np.linspace(0, len(o) - 1, most).round().astype(int)] for o in orders]
        self.sizes, self._order = np.array(list(map(len, orders))), np.concatenate(orders)
        self._firsts = self.sizes.cumsum() - self.sizes
        values = np.concatenate([row[order] for row, order in zip(rows, orders, strict=True)])
        self._bound = 1.5 * abs(values).max() + _TINY
        self._keys = values + 2 * self._bound * np.repeat(np.arange(len(rows)), self.sizes)

    def around(self, rows: Integers, values: Floats, width: int, *, wrap: bool = False) -> Integers:
        """Along a new last axis: the indices in each row of the `width` entries on both sides of a value."""
        firsts, sizes = self._firsts[rows], self.sizes[rows]
        keys = np.minimum(np.maximum(values, -self._bound), self._bound) + 2 * self._bound * rows
        starts = self._keys.searchsorted(keys) - firsts - width // 2
        steps = np.arange(width)
        if wrap:
            return self._order.take((starts[..., None] + steps) % sizes[..., None] + firsts[..., None])
        starts = np.maximum(np.minimum(starts, sizes - width), 0) + firsts
        return self._order.take(starts[..., None] + np.minimum(steps, sizes[..., None] - 1))


def _stack(arrays: Sequence[np.ndarray]) -> np.ndarray:
    shape = tuple(np.max([each.shape for each in arrays], axis=0))
    return np.array(
        [a if a.shape == shape else np.pad(a, np.outer(np.subtract(shape, a.shape), [0, 1]), "edge") for a in arrays]
    )
