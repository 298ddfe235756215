"""Whether the readings are of the antenna at all.

A receiver on the wrong input, or a source that is off, gives plausible numbers, and any task would make something of
them. So this is judged from the readings alone, beneath every task and above every driver, and costs no range time.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import groupby, takewhile
from statistics import median_low

import numpy as np

from lobetrim.arrays import from_db
from lobetrim.engine.requests import Reading
from lobetrim.errors import InstrumentError

_BEYOND_NOISE_DB = 13.0
"""Noise passes its own median by this much once in a million readings."""
_LEAST_CONTRAST_DB, _UNREPEATED_CONTRAST_DB = 2.0, 6.0
_MEDIAN_STEP_IN_SIGMAS = 0.954
_FEWEST_KINDS, _FIRST_LOOK = 3, 32
# How far below the strongest reading: the main beam, one that once was, all that is quiet, and a floor of noise.
_MAIN_BEAM_DB, _ONCE_MAIN_BEAM_DB, _QUIET_DB, _FLOOR_DB = 3.0, 12.0, 20.0, 30.0
_LOST_DB, _LOST_SINCE_RESUMING_DB = 15.0, 25.0
_ADVICE = (
    "Check that the source is on and on frequency, the receiver's input, mode and band, the cables and the pointing; "
    "`lobetrim check` tries them"
)


class NoSignal(InstrumentError):
    """The receiver reads only noise. Nothing that a task has made of the readings holds."""


def _kind(reading: Reading) -> object:
    return reading.direction, reading.settings


def _level(reading: Reading) -> float:
    return reading.level_dbm or 0.0


def _shows_signal(readings: Sequence[Reading], *, is_final: bool) -> bool:
    """A signal's level depends on the direction and the settings by far more than repeats of one reading differ.

    The readings are good ones, at one frequency. Too few, and doubtful ones before the end, are let pass.
    """
    kinds = defaultdict[object, list[float]](list)
    for reading in readings:
        kinds[_kind(reading)].append(_level(reading))
    beside = [_level(reading) for reading in readings if reading.direction != readings[0].direction]
    if not beside and (len(kinds) < _FEWEST_KINDS or not is_final):
        return True
    levels, repeated = sorted(map(_level, readings)), [levels for levels in kinds.values() if levels[1:]]
    low, middle, high = np.quantile(levels, [0.1, 0.5, 0.9], method="nearest")
    high = max([high, *map(median_low, repeated)])
    if max([high, *levels[-3:-2]]) - middle >= _BEYOND_NOISE_DB:
        return True
    steps = [step for levels in repeated for step in abs(np.diff(from_db(levels)))]
    if len(steps) < 2:  # nothing tells the scatter, but the first direction is the main beam's
        return not (is_final and beside) or abs(_level(readings[0]) - median_low(beside)) > _UNREPEATED_CONTRAST_DB
    # Noise spans 2.6 sigmas from low to high. The fewer the repeats, the further their scatter may fall short.
    sigmas, scatter = 6 + 60 / len(steps) ** 2 if is_final else 4, np.median(steps) / _MEDIAN_STEP_IN_SIGMAS
    return bool(high - low >= _LEAST_CONTRAST_DB and from_db(high) - from_db(low) >= sigmas * scatter)


def _is_due(count: int) -> bool:
    """At each doubling, so that a long job spends little on looking back."""
    return count >= _FIRST_LOOK and count.bit_count() == 1


def _as_noise(readings: Sequence[Reading]) -> str:
    at = f" at {ghz:g} GHz" if (ghz := readings[0].frequency_ghz) else ""
    return (
        f"{len(readings)} readings{at} stay near {median_low(map(_level, readings)):.0f} dBm, and hardly depend on the "
        "direction or the settings"
    )


@dataclass
class _Band:
    """The good readings at one frequency."""

    readings: list[Reading] = field(default_factory=list)
    peak_dbm: float = -np.inf
    main_beam: dict[object, Reading] = field(default_factory=dict)
    """The last reading of each kind that was about as strong as any."""
    heard: int = 0
    """How many readings there were when the main beam was last seen."""
    fallen: int = 0
    """How many since then should have shown it again."""

    def take(self, reading: Reading) -> None:
        self.readings.append(reading)
        level, earlier = _level(reading), self.main_beam.get(_kind(reading))
        is_strong = level > self.peak_dbm - _MAIN_BEAM_DB
        if earlier and _level(earlier) > self.peak_dbm - _ONCE_MAIN_BEAM_DB:
            is_strong = level > _level(earlier) - (_LOST_DB if earlier.leg == reading.leg else _LOST_SINCE_RESUMING_DB)
            self.fallen += 1
        if is_strong:
            self.main_beam[_kind(reading)], self.heard, self.fallen = reading, len(self.readings), 0
            self.peak_dbm = max(self.peak_dbm, level)

    def has_gone_quiet(self) -> bool:
        """For a task that repeats nothing: the main beam's direction has become as weak as any other."""
        quiet = list(takewhile(lambda each: _level(each) < self.peak_dbm - _QUIET_DB, reversed(self.readings)))
        on_beam = [_level(each) for each in quiet if each.direction == self.readings[0].direction]
        beside = [_level(each) for each in quiet if each.direction != self.readings[0].direction]
        if len(on_beam) < 2 or len(beside) < 3:
            return False
        floor_dbm = np.median(beside)
        return bool(max(on_beam + beside) - _BEYOND_NOISE_DB < floor_dbm < self.peak_dbm - _FLOOR_DB)


class Reception:
    """Give it each reading in turn. `needs_contrast` is False for a job whose levels may rightly be all alike."""

    def __init__(self, history: Iterable[Reading] = (), *, needs_contrast: bool = True) -> None:
        self._needs_contrast = needs_contrast
        self._bands = defaultdict[float | None, _Band](_Band)
        self.spoilt_after = 0
        """Once `NoSignal` has been raised: the number of the last reading that can be trusted."""
        for reading in history:
            if reading.level_dbm is not None:
                self._bands[reading.frequency_ghz].take(reading)

    def note(self, reading: Reading) -> None:
        if reading.level_dbm is None:
            return
        band = self._bands[reading.frequency_ghz]
        band.take(reading)
        is_due = _is_due(len(band.readings) - band.heard)
        if band.fallen > 1 or (is_due and self._needs_contrast and band.has_gone_quiet()):
            self._lose(band)
        if _is_due(len(band.readings)):
            self._judge(band.readings, is_final=False)

    def conclude(self) -> None:
        for band in self._bands.values():
            if band.fallen or (self._needs_contrast and band.has_gone_quiet()):
                self._lose(band)
            self._judge(band.readings, is_final=True)

    def warnings(self) -> list[str]:
        """For a job that needs no contrast."""
        patterns = [band.readings for band in self._bands.values() if len({r.direction for r in band.readings}) > 2]
        flat = [readings for readings in patterns if not _shows_signal(readings, is_final=True)]
        return [f"There may be no signal: {_as_noise(readings)}. {_ADVICE}." for readings in flat]

    def _lose(self, band: _Band) -> None:
        self._judge(band.readings[: band.heard], is_final=True)  # noise has its deep fades too
        last, since_dbm = band.readings[band.heard - 1], median_low(map(_level, band.readings[band.heard :]))
        self.spoilt_after = last.number
        cause = f"the main beam read {_level(last):.0f} dBm then, and is now missing among levels near {since_dbm:.0f}"
        raise NoSignal(f"the signal has been lost since reading {last.number}: {cause}. {_ADVICE}")

    def _judge(self, readings: Sequence[Reading], *, is_final: bool) -> None:
        if self._needs_contrast and not _shows_signal(readings, is_final=is_final):
            self.spoilt_after = readings[0].number - 1
            raise NoSignal(f"the receiver shows no signal: {_as_noise(readings)}. {_ADVICE}")


def without_noise(readings: Sequence[Reading]) -> list[Reading]:
    """A journal in which what was read with no signal counts as failed, so that a resumed job reads it again."""
    kept: list[Reading] = []
    reception = Reception()
    for _, leg in groupby(readings, lambda reading: reading.leg):
        for reading in (*leg, None):
            try:
                if reading:
                    kept.append(reading)
                    reception.note(reading)
                else:
                    reception.conclude()
            except NoSignal:
                spoil = partial(replace, level_dbm=None, phase_deg=None, fault="there was no signal")
                kept = [each if each.number <= reception.spoilt_after or each.fault else spoil(each) for each in kept]
                reception = Reception(kept)
    return kept
