"""Levels relative to the main beam, which takes out the drift of the source and the receiver."""

from collections.abc import Callable, Sequence
from itertools import groupby

import numpy as np

from lobetrim.arrays import Complexes, Floats, Integers, from_db, to_db
from lobetrim.controller.measuring.outvoting import Outvoting, doubt_db
from lobetrim.directions import BORESIGHT, Direction
from lobetrim.engine.requests import Plan, Reading, Request, levels_dbm
from lobetrim.estimation.drift import between_references
from lobetrim.instruments.roles import Settings

SUSPECT_JUMP_DB = 0.5


class Reference:
    """The level on boresight with the starting settings, read now and then and joined by lines."""

    def __init__(self, start: Settings, outvoting: Outvoting | None = None) -> None:
        self._request, self._outvoting = Request(BORESIGHT, start, "reference"), outvoting
        self.doubt_db = 0.0
        """The most by which a check may be too low, as its readings were left split."""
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
            if self._outvoting:
                readings = yield from self._outvoting.settle(readings, self.levels_dbm[-1] if is_known else None)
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
        if len(self.levels_dbm) == 1 or abs(self.levels_dbm[-1] - self.levels_dbm[-2]) > SUSPECT_JUMP_DB:
            self.doubt_db = max(self.doubt_db, doubt_db(check))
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


_POINTS_BETWEEN_REFERENCES = 50


class PatternSweep:
    """A pattern at given directions."""

    stage = "Measuring"
    needs_contrast = False
    """A short cut is flat, and a search for the beam may find little."""

    def __init__(self, directions: Sequence[Direction], settings: Settings) -> None:
        self._directions, self._settings = directions, settings
        self._reference = Reference(settings, Outvoting())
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
