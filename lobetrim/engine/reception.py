"""Whether the readings are of the antenna at all.

A receiver on the wrong input, or a source that is off, gives plausible numbers, and any task would make something of
them. So this is judged from the readings alone, beneath every task and above every driver, and costs no range time.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import takewhile
from statistics import median_low

import numpy as np

from lobetrim.arrays import from_db
from lobetrim.engine.requests import Reading
from lobetrim.errors import InstrumentError

_BEYOND_NOISE_DB = 13.0
"""Noise passes its own median by this much once in a million readings."""
_SPAN_OF_NOISE_DB = 13.4
"""From the first decile of unaveraged noise to the last."""
_LEAST_SPAN_DB, _QUANTISED_SPAN_DB, _UNREPEATED_CONTRAST_DB = 0.5, 2.0, 6.0
_MEDIAN_STEP_IN_SIGMAS = 0.954
_FEWEST_IN_ONE_DIRECTION, _FEWEST_STEPS_ON_THE_WAY, _FEWEST_AT_THE_END, _FIRST_LOOK = 12, 6, 8, 32
# How far below the strongest reading: the main beam, one that once was, all that is quiet, and a floor of noise.
_MAIN_BEAM_DB, _ONCE_MAIN_BEAM_DB, _QUIET_DB, _FLOOR_DB = 3.0, 12.0, 20.0, 30.0
_LOST_DB, _BEYOND_ANY_DRIFT_DB = 15.0, 25.0
_MARK = "no signal after reading "
_ADVICE = (
    "Check that the source is on and on frequency, the receiver's input, mode and band, the cables and the pointing; "
    "`lobetrim check` tries them"
)


class NoSignal(InstrumentError):
    """The receiver has read only noise. Nothing that a task has made of the readings holds."""

    last_good = 0
    """The number of the last reading that can be trusted."""

    def mark(self, last: Reading) -> Reading:
        """The journal's line for this. It is no further reading, so it has the number of the last."""
        return replace(last, level_dbm=None, phase_deg=None, fault=f"{_MARK}{self.last_good}")


def without_noise(journal: Iterable[Reading]) -> list[Reading]:
    """With what was read of no signal counted as failed, so that a resumed job reads it again."""
    kept: list[Reading] = []
    spoil = partial(replace, level_dbm=None, phase_deg=None, fault="there was no signal")
    for reading in journal:
        if (number := (reading.fault or "").removeprefix(_MARK)) != reading.fault and number.isdecimal():
            kept = [each if each.number <= int(number) or each.fault else spoil(each) for each in kept]
        else:
            kept.append(reading)
    return kept


def _kind(reading: Reading) -> object:
    return reading.direction, reading.settings


def _level(reading: Reading) -> float:
    return reading.level_dbm or 0.0


class _Levels:
    """Of good readings at one frequency. A signal's vary with direction and settings by far more than they scatter."""

    def __init__(self, readings: Sequence[Reading], main_beam: Reading) -> None:
        kinds = defaultdict[object, list[float]](list)
        for reading in readings:
            kinds[_kind(reading)].append(_level(reading))
        repeated = [levels for levels in kinds.values() if levels[1:]]
        self.kinds, self.rising = len(kinds), sorted(map(_level, readings))
        self.on_beam = [_level(each) for each in readings if each.direction == main_beam.direction]
        self.beside = [_level(each) for each in readings if each.direction != main_beam.direction]
        self.low, self.middle, high = map(float, np.quantile(self.rising, [0.1, 0.5, 0.9], method="nearest"))
        self.high = max([high, *map(median_low, repeated)])
        self.steps = [step for levels in repeated for step in abs(np.diff(from_db(levels)))]

    def exceed_their_scatter(self, sigmas: float | None = None) -> bool:
        """Noise spans 2.6 sigmas from low to high. The fewer the repeats, the further their scatter may fall short."""
        if len(self.steps) < 2 or self.high - self.low < _LEAST_SPAN_DB:
            return False
        if not (scatter := np.median(self.steps) / _MEDIAN_STEP_IN_SIGMAS):
            return self.high - self.low >= _QUANTISED_SPAN_DB
        return bool(from_db(self.high) - from_db(self.low) >= (sigmas or 6 + 60 / len(self.steps) ** 2) * scatter)

    def show_signal(self, *, is_final: bool) -> bool:
        """Too few readings, and doubtful ones before the end, are let pass."""
        count, span_db = len(self.rising), self.high - self.low
        if not self.beside and (self.kinds < 3 or count < _FEWEST_IN_ONE_DIRECTION or not is_final):
            return True
        stands_out = max([self.high, *self.rising[-3:-2]]) - self.middle >= _BEYOND_NOISE_DB
        if stands_out or span_db > _SPAN_OF_NOISE_DB + 50 / math.sqrt(count):
            return True
        if not is_final:  # one outlier among a few repeats must not end a run
            is_doubtful = len(self.steps) < _FEWEST_STEPS_ON_THE_WAY and span_db >= _QUANTISED_SPAN_DB
            return is_doubtful or self.exceed_their_scatter(4)
        if len(self.steps) < 2:
            return not self.beside or abs(self.on_beam[0] - median_low(self.beside)) > _UNREPEATED_CONTRAST_DB
        return self.exceed_their_scatter()

    def __str__(self) -> str:
        where = f"{len(self.rising)} readings stay near {self.middle:.0f} dBm"
        return f"{where}, and depend on the direction and the settings hardly more than they scatter"


@dataclass
class _Band:
    """The good readings at one frequency. The first is of the main beam."""

    readings: list[Reading] = field(default_factory=list)
    peak_dbm: float = -math.inf
    main_beam: dict[object, Reading] = field(default_factory=dict)
    """The last reading of each kind that was about as strong as any."""
    heard: int = 0
    """How many readings there were when the main beam was last seen."""
    falls_db: list[float] = field(default_factory=list)
    """Of the readings since then that should have shown it again."""
    references_dbm: list[float] = field(default_factory=list)
    """Those like the first."""

    def take(self, reading: Reading) -> None:
        self.readings.append(reading)
        level, earlier = _level(reading), self.main_beam.get(_kind(reading))
        if _kind(reading) == _kind(self.readings[0]):
            self.references_dbm.append(level)
        is_strong = level > self.peak_dbm - _MAIN_BEAM_DB
        if earlier and _level(earlier) > self.peak_dbm - _ONCE_MAIN_BEAM_DB:
            is_strong = level > _level(earlier) - (_LOST_DB if earlier.leg == reading.leg else _BEYOND_ANY_DRIFT_DB)
            self.falls_db.append(_level(earlier) - level)
        if is_strong:
            self.main_beam[_kind(reading)], self.heard, self.falls_db = reading, len(self.readings), []
            self.peak_dbm = max(self.peak_dbm, level)

    def levels(self) -> _Levels:
        return _Levels(self.readings, self.readings[0])

    def has_fallen(self, *, is_final: bool) -> bool:
        """Someone who walks through the beam takes some of it, and for a few readings."""
        deep = sum(fall_db > _BEYOND_ANY_DRIFT_DB for fall_db in self.falls_db)
        return deep >= 1 or len(self.falls_db) >= 3 if is_final else deep >= 3 or len(self.falls_db) >= 6

    def has_come_late(self) -> bool:
        first, last = self.references_dbm[:3], self.references_dbm[3:][-2:]
        return len(last) == 2 and min(last) > max(first) + _BEYOND_ANY_DRIFT_DB

    def has_gone_quiet(self, fewest: int) -> bool:
        """For a task that does not repeat its readings of the main beam."""
        return self._lacks_its_beam(fewest) or self._has_dropped_out(max(fewest, _FIRST_LOOK // 2))

    def _has_dropped_out(self, fewest: int) -> bool:
        """All at once, and far below any level before. A null is not so wide, and the far side lobes are not here."""
        floor_dbm = median_low(map(_level, self.readings[-fewest:]))
        recent = list(takewhile(lambda each: _level(each) < floor_dbm + _BEYOND_NOISE_DB, reversed(self.readings)))
        if len(recent) < fewest or len(earlier := self.readings[: -len(recent)]) < fewest:
            return False
        off_beam = partial(math.dist, self.readings[0].direction)
        reach = 1.5 * max(off_beam(each.direction) for each in earlier)
        near = {each.direction for each in recent if off_beam(each.direction) <= reach}
        is_sudden = floor_dbm < np.quantile(list(map(_level, earlier)), 0.1, method="nearest") - _QUIET_DB
        return len(near) >= 3 and is_sudden and not _Levels(recent, earlier[0]).exceed_their_scatter()

    def _lacks_its_beam(self, fewest: int) -> bool:
        """The main beam's direction is now as weak as any."""
        recent: list[Reading] = []
        on_beam = 0
        for reading in takewhile(lambda each: _level(each) < self.peak_dbm - _QUIET_DB, reversed(self.readings)):
            recent.append(reading)
            on_beam += reading.direction == self.readings[0].direction
            if len(recent) >= fewest and 2 <= on_beam <= len(recent) - 3:
                break
        else:
            return False
        levels = _Levels(recent, self.readings[0])
        floor_dbm = max(median_low(levels.on_beam), median_low(levels.beside))
        is_flat = levels.rising[-1] < median_low(levels.beside) + _BEYOND_NOISE_DB
        return is_flat and floor_dbm < self.peak_dbm - _FLOOR_DB and not levels.exceed_their_scatter()


def _is_due(count: int) -> bool:
    """At each doubling, so that a long job spends little on looking back."""
    return count >= _FIRST_LOOK and count.bit_count() == 1


class Reception:
    """Give it each reading in turn. `needs_contrast` is False for a job whose levels may rightly be all alike."""

    def __init__(self, history: Iterable[Reading] = (), *, needs_contrast: bool = True) -> None:
        self._needs_contrast = needs_contrast
        self._bands = defaultdict[float | None, _Band](_Band)
        for reading in history:
            if reading.level_dbm is not None:
                self._bands[reading.frequency_ghz].take(reading)

    def note(self, reading: Reading) -> None:
        if reading.level_dbm is None:
            return
        band = self._bands[reading.frequency_ghz]
        band.take(reading)
        if band.has_come_late():
            cause = f"the main beam read {band.references_dbm[0]:.0f} dBm at first, and now {reading.level_dbm:.0f}"
            raise _no_signal(band, f"there was no signal when the job began: {cause}", 0)
        looks = self._needs_contrast and (len(band.readings) - band.heard) % _FIRST_LOOK == _FIRST_LOOK - 1
        if band.has_fallen(is_final=False) or (looks and band.has_gone_quiet(_FIRST_LOOK - 1)):
            self._lose(band)
        if _is_due(len(band.readings)):
            self._judge(band, is_final=False)

    def conclude(self) -> None:
        for band in self._bands.values():
            if band.has_fallen(is_final=True) or (self._needs_contrast and band.has_gone_quiet(_FEWEST_AT_THE_END)):
                self._lose(band)
            self._judge(band, is_final=True)

    def warnings(self) -> list[str]:
        """For a job that needs no contrast."""
        patterns = [band.levels() for band in self._bands.values()]
        flat = [levels for levels in patterns if levels.beside[1:] and not levels.show_signal(is_final=True)]
        return [f"There may be no signal: {levels}. {_ADVICE}." for levels in flat]

    def _lose(self, band: _Band) -> None:
        self._judge(band, is_final=True)  # noise has its deep fades too
        last, *since = band.readings[band.heard - 1 :]
        floor_dbm = max(map(_level, since[-2:] or [last]))
        last = next((each for each in reversed(since) if _level(each) > floor_dbm + _QUIET_DB), last)
        cause = f"levels reached {band.peak_dbm:.0f} dBm before, and now stay near {floor_dbm:.0f}"
        raise _no_signal(band, f"the signal has been lost since reading {last.number}: {cause}", last.number)

    def _judge(self, band: _Band, *, is_final: bool) -> None:
        if self._needs_contrast and not (levels := band.levels()).show_signal(is_final=is_final):
            raise _no_signal(band, f"the receiver shows no signal: {levels}", 0)


def _no_signal(band: _Band, cause: str, last_good: int) -> NoSignal:
    at = f"at {ghz:g} GHz " if (ghz := band.readings[0].frequency_ghz) else ""
    error = NoSignal(f"{at}{cause}. {_ADVICE}")
    error.last_good = last_good
    return error
