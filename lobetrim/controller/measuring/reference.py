"""Levels relative to the main beam, which takes out the drift of the source and the receiver."""

from collections.abc import Sequence

import numpy as np

from lobetrim.arrays import Floats, from_db, to_db
from lobetrim.directions import BORESIGHT, Direction
from lobetrim.engine.requests import Plan, Reading, Request
from lobetrim.instruments.roles import Settings

SUSPECT_JUMP_DB = 0.5


class Reference:
    """The level on boresight with the starting settings, read now and then and joined by lines."""

    def __init__(self, start: Settings) -> None:
        self._request = Request(BORESIGHT, start, "reference")
        self._points: dict[int, list[tuple[float, float]]] = {}
        self.levels_dbm: list[float] = []

    def measure(self) -> Plan[list[Reading]]:
        """One reading; three if there is nothing to check it against, or if it jumps."""
        readings = yield [self._request]
        known = self._points.get(readings[0].leg)
        if not known or abs(levels_dbm(readings)[0] - known[-1][1]) > SUSPECT_JUMP_DB:
            readings += yield [self._request] * 2
        self.levels_dbm.append(float(np.median(levels_dbm(readings))))
        self._points.setdefault(readings[-1].leg, []).append((readings[-1].time_s, self.levels_dbm[-1]))
        return readings

    def amplitudes(self, readings: Sequence[Reading]) -> Floats:
        """As fractions of the reference at the time of each."""
        reference_dbm = np.full(len(readings), self.levels_dbm[-1])
        times, legs = [reading.time_s for reading in readings], np.array([reading.leg for reading in readings])
        for leg, points in self._points.items():
            known_times, known_dbm = zip(*points, strict=True)
            np.copyto(reference_dbm, np.interp(times, known_times, known_dbm), where=legs == leg)
        return from_db(levels_dbm(readings) - reference_dbm)


def levels_dbm(readings: Sequence[Reading]) -> Floats:
    return np.array([reading.level_dbm for reading in readings], float)


_POINTS_BETWEEN_REFERENCES = 50


class PatternSweep:
    """A pattern at given directions."""

    stage = "Measuring"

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
