"""Measures a pattern at given directions, with the drift taken out."""

from collections.abc import Sequence

from lobetrim.arrays import Floats, to_db
from lobetrim.controller.measuring.reference import Reference
from lobetrim.directions import Direction
from lobetrim.engine.requests import Plan, Reading, Request
from lobetrim.instruments.roles import Settings

_POINTS_BETWEEN_REFERENCES = 50


class Sweep:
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
