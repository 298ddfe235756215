"""Measures the main beam and the goal's lobes or region, with the starting settings and with new ones."""

import math
from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from lobetrim.arrays import DB_PER_NEPER, Floats, from_db, to_db
from lobetrim.calibration.array import ArrayCalibration
from lobetrim.controller.goal import Goal
from lobetrim.controller.ism.noise_model import ErrorSigmas
from lobetrim.controller.measuring import survey as surveying
from lobetrim.controller.measuring.reference import Reference, levels_dbm
from lobetrim.controller.measuring.survey import PEAK_COST, Survey
from lobetrim.directions import BORESIGHT, Direction
from lobetrim.engine.requests import Budget, Plan, Reading, Request
from lobetrim.instruments.roles import Settings
from lobetrim.simulator.antenna import Antenna

_REPEATS = 3
_READINGS_A_REFERENCE = 3
_PEAKS = 3
_POINTS_BETWEEN_REFERENCES = 60
_BESIDE_THE_PEAK_DB = 0.15
"""About what a survey misses of a region's peak, which may lie anywhere along a ridge."""
MAIN_BEAM_READINGS = 2 * _READINGS_A_REFERENCE + 2 * _REPEATS

Levels = dict[Direction, float]


class Cost(NamedTuple):
    readings: int
    moves: int


class MainBeamCheck:
    def __init__(self, calibration: ArrayCalibration) -> None:
        self._calibration, self.reference = calibration, Reference(calibration.start)
        self._readings: dict[Settings, list[Reading]] = {}

    def plan(self, settings: Settings) -> Plan[None]:
        yield from self.reference.measure()
        for state in (settings, self._calibration.leakage_reversed):
            self._readings[state] = yield [Request(BORESIGHT, state, "main beam")] * _REPEATS
        yield from self.reference.measure()

    def amplitude(self, settings: Settings) -> float:
        """As a fraction of that at the start."""
        if settings == self._calibration.start:
            return 1.0
        return float(np.median(self.reference.amplitudes(self._readings[settings])))

    @property
    def scatter_db(self) -> float:
        """The usual difference between two readings of the main beam. One outlier does not move it."""
        pairs = (pair for readings in self._readings.values() for pair in combinations(levels_dbm(readings), 2))
        return float(np.median([abs(one - other) for one, other in pairs]))

    def over_main_feed(self, settings: Settings) -> float:
        """As a fraction of the main feed's own, without what the other channels leak."""
        return 2 * self.amplitude(settings) / (1 + self.amplitude(self._calibration.leakage_reversed))

    def relative_amplitudes(self, readings: Sequence[Reading]) -> Floats:
        """As fractions of the main beam under the same settings."""
        main_beams = {settings: self.amplitude(settings) for settings in {reading.settings for reading in readings}}
        return self.reference.amplitudes(readings) / np.array([main_beams[reading.settings] for reading in readings])


class LobeCheck:
    """Both settings are read at each pointing, so the check takes the moves of one survey."""

    def __init__(self, antenna: Antenna, goal: Goal, main_beam: MainBeamCheck, budget: Budget) -> None:
        """`budget` is as it will stand when the check begins; a region's survey is coarsened to fit it."""
        self._antenna, self._goal, self._main_beam = antenna, goal, main_beam
        self._grid: list[list[Direction]] = []
        self._surveys: dict[Settings, Survey] = {}
        self._repeats: dict[tuple[Settings, Direction], list[Reading]] = {}
        self.warnings: list[str] = []
        self.directions = list(goal.lobes_deg or [])
        if goal.region_deg:
            for step_deg in surveying.steps_deg(antenna, goal.region_deg, goal.survey_step_deg):
                self._grid = surveying.rings(antenna, goal.region_deg, step_deg)
                self.directions = [direction for ring in self._grid for direction in ring]
                if budget.allows(*self.cost):
                    break
            self.warnings += surveying.step_warnings(antenna, step_deg)

    @property
    def cost(self) -> Cost:
        """At most."""
        points, references = len(self.directions), -(-len(self.directions) // _POINTS_BETWEEN_REFERENCES)
        if not self._grid:
            return Cost(2 * _REPEATS * points + _READINGS_A_REFERENCE * references, points + references)
        peaks, references = 2 * _PEAKS, references + 1
        readings = 2 * points + peaks * (PEAK_COST + _REPEATS) + _READINGS_A_REFERENCE * references
        return Cost(readings, points + peaks * (PEAK_COST + 1) + references)

    def plan(self, states: tuple[Settings, Settings]) -> Plan[None]:
        amplitudes, reference = self._main_beam.relative_amplitudes, self._main_beam.reference
        if self._grid:
            self._surveys = {state: Survey(self._antenna, self._grid, state, amplitudes) for state in states}
        each_point, purpose = (states, "survey") if self._grid else (states * _REPEATS, "verify")
        for first in range(0, len(self.directions), _POINTS_BETWEEN_REFERENCES):
            points = self.directions[first : first + _POINTS_BETWEEN_REFERENCES]
            self._keep((yield [Request(point, state, purpose) for point in points for state in each_point]))
            yield from reference.measure()
        for survey in self._surveys.values():
            yield from self._settle_peaks(survey)
        if self._grid:
            yield from reference.measure()

    def levels_db(self, settings: Settings) -> Levels:
        if self._surveys:
            return self._surveys[settings].levels_db()
        amplitudes = self._main_beam.relative_amplitudes
        return {at: float(to_db(np.median(amplitudes(self._repeats[settings, at])))) for at in self.directions}

    def readings_at(self, direction: Direction) -> int:
        return sum(len(readings) for (_, at), readings in self._repeats.items() if at == direction)

    def uncertainty_db(self, settings: Settings, levels_db: Floats) -> Floats:
        """From the scatter of the repeated readings, with an allowance for the reference and the pointing."""
        repeats = [
            self._main_beam.relative_amplitudes(each) for key, each in self._repeats.items() if key[0] == settings
        ]
        # The median of three scatters by 0.67 σ, and their range is typically 1.59 σ.
        noise = 0.67 * float(np.median([np.ptp(amplitudes[:_REPEATS]) for amplitudes in repeats])) / 1.59
        usual = ErrorSigmas()
        shares = max(noise, usual.floor / 2) / from_db(levels_db)
        between = _BESIDE_THE_PEAK_DB / DB_PER_NEPER if self._grid else 0
        return DB_PER_NEPER * np.hypot(shares, math.hypot(usual.repeatability, usual.pointing, between))

    def _keep(self, readings: Sequence[Reading]) -> None:
        for reading in readings:
            if self._surveys:
                self._surveys[reading.settings].add(reading)
            if reading.purpose == "verify":
                self._repeats.setdefault((reading.settings, reading.direction), []).append(reading)

    def _settle_peaks(self, survey: Survey) -> Plan[None]:
        def excess_db(direction: Direction, level_db: float) -> float:
            return level_db - float(self._goal.limit_db(direction)[0])

        crests = survey.crests(excess_db)
        expected_db = map(excess_db, crests, survey.expected_peaks_db(crests))
        for _, crest in sorted(zip(expected_db, crests, strict=True), reverse=True)[:_PEAKS]:
            peak = yield from survey.refine(crest)
            self._keep((yield [Request(peak, survey.settings, "verify")] * _REPEATS))
