"""Levels relative to the main beam, which takes out the drift of the source and the receiver."""

from collections.abc import Callable, Sequence
from itertools import compress, groupby

import numpy as np

from lobetrim.arrays import Complexes, Floats, Integers, from_db, to_db
from lobetrim.directions import BORESIGHT, Direction
from lobetrim.engine.requests import Plan, Reading, Request
from lobetrim.estimation.drift import between_references
from lobetrim.instruments.roles import Settings

SUSPECT_JUMP_DB = 0.5
_BEYOND_SCATTER_DB = 2.0
_MOST_REPEATS = 9


def outvoting(request: Request, read_dbm: Floats, expected_dbm: float) -> Plan[list[Reading]]:
    """More readings of the main beam, while those as expected and the others are about as many.

    Two dropouts in three readings would otherwise scale every level of a round.
    """
    more: list[Reading] = []
    while len(all_dbm := np.r_[read_dbm, levels_dbm(more)]) < _MOST_REPEATS:
        near = int(np.sum(abs(all_dbm - expected_dbm) < _BEYOND_SCATTER_DB))
        lead = 2 * near - len(all_dbm)
        if not near or np.ptp(all_dbm) < 2 * _BEYOND_SCATTER_DB or not -3 < lead < 1 + bool(more):
            break
        more += yield [request] * 2
    return more


def agreeing(readings: list[Reading]) -> list[Reading]:
    """Of repeated readings of the main beam, those that are not far from most of them."""
    read_dbm = levels_dbm(readings)
    middle_dbm = np.sort(read_dbm)[len(readings) // 2] if readings else 0
    return list(compress(readings, abs(read_dbm - middle_dbm) < 2 * _BEYOND_SCATTER_DB))


class Reference:
    """The level on boresight with the starting settings, read now and then and joined by lines."""

    def __init__(self, start: Settings, *, outvotes: bool = False) -> None:
        """`outvotes` is for a task whose count of readings is not fixed beforehand."""
        self._request, self._outvotes = Request(BORESIGHT, start, "reference"), outvotes
        self._readings: list[Reading] = []
        self._points: list[Reading] = []
        """The last reading of each check; `levels_dbm` has the check's median."""
        self.levels_dbm: list[float] = []

    def measure(self) -> Plan[list[Reading]]:
        """One reading; three if there is nothing to check it against, or if it jumps; more if those are in doubt."""
        readings = yield [self._request]
        if self._points and readings[0].number <= self._points[-1].number:  # it was recalled already
            return []
        is_known = self._points and self._points[-1].leg == readings[0].leg
        if not is_known or abs(levels_dbm(readings)[0] - self.levels_dbm[-1]) > SUSPECT_JUMP_DB:
            readings += yield [self._request] * 2
            if self._outvotes:
                expected_dbm = self.levels_dbm[-1] if is_known else levels_dbm(readings).max()
                readings += yield from outvoting(self._request, levels_dbm(readings), expected_dbm)
        self._add(readings)
        return readings

    def recall(self, readings: Sequence[Reading]) -> list[list[Reading]]:
        """Takes in the references among earlier readings, and gives them check by check."""
        runs = groupby(readings, lambda each: (each.request, each.leg))
        checks = [list(run) for (request, _), run in runs if request == self._request]
        for check in checks:
            self._add(check)
        return checks

    def _add(self, check: list[Reading]) -> None:
        self.levels_dbm.append(float(np.median(levels_dbm(check))))
        self._points.append(check[-1])
        self._readings += check

    def amplitudes(self, readings: Sequence[Reading]) -> Floats:
        """As fractions of the reference at the time of each."""
        reference_dbm = between_references(*_stamps(readings), *_stamps(self._points), np.array(self.levels_dbm))
        return from_db(levels_dbm(readings) - reference_dbm)

    def over_main_beam(self, readings: Sequence[Reading], main_beam: Callable[[Settings], float]) -> Floats:
        """As fractions of the main beam under the same settings, which `main_beam` gives in units of the reference."""
        main_beams = {settings: main_beam(settings) for settings in {reading.settings for reading in readings}}
        return self.amplitudes(readings) / np.array([main_beams[reading.settings] for reading in readings])

    def fields(self, readings: Sequence[Reading]) -> Complexes:
        """As `amplitudes`, with phases. They hold only if the antenna stayed on boresight."""
        drift = between_references(*_stamps(readings), *_stamps(self._readings), np.unwrap(phases(self._readings)))
        return self.amplitudes(readings) * np.exp(1j * (phases(readings) - drift))


def _stamps(readings: Sequence[Reading]) -> tuple[Floats, Integers]:
    return np.array([reading.time_s for reading in readings]), np.array([reading.leg for reading in readings])


def phases(readings: Sequence[Reading]) -> Floats:
    """In radians; zero from a receiver that reads none."""
    return np.radians([reading.phase_deg or 0 for reading in readings])


def levels_dbm(readings: Sequence[Reading]) -> Floats:
    return np.array([reading.level_dbm for reading in readings], float)


_POINTS_BETWEEN_REFERENCES = 50


class PatternSweep:
    """A pattern at given directions."""

    stage = "Measuring"
    needs_contrast = False
    """A short cut is flat, and a search for the beam may find little."""

    def __init__(self, directions: Sequence[Direction], settings: Settings) -> None:
        self._directions, self._settings = directions, settings
        self._reference = Reference(settings)
        self.readings: list[Reading] = []

    def safe_settings(self) -> Settings:
        return self._settings

    def plan(self) -> Plan[None]:
        for index, direction in enumerate(self._directions):
            if index % _POINTS_BETWEEN_REFERENCES == 0:
                yield from self._reference.measure()
            self.readings += yield [Request(direction, self._settings, "pattern")]
        yield from self._reference.measure()

    def levels_db(self) -> Floats:
        """Relative to boresight under the same settings."""
        return to_db(self._reference.amplitudes(self.readings))
