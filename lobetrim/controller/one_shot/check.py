"""Measures the main beam and the goal's lobes or region, with the starting settings and with new ones."""

import math
from collections.abc import Sequence
from itertools import combinations

import numpy as np

from lobetrim.arrays import DB_PER_NEPER, Floats, from_db, to_db
from lobetrim.calibration.array import ArrayCalibration
from lobetrim.controller.beams import relative_fields
from lobetrim.controller.measuring.reference import Reference, levels_dbm
from lobetrim.controller.measuring.survey import PEAK_COST, Grid, Survey, grids
from lobetrim.controller.problem import Problem
from lobetrim.directions import BORESIGHT, Direction
from lobetrim.engine.requests import Budget, Plan, Reading, Request
from lobetrim.estimation.noise import noise_from_few_repeats
from lobetrim.instruments.roles import Settings
from lobetrim.priors import LOBE_SLOPE
from lobetrim.simulator.antenna import Antenna

_REPEATS = 3
_VARIANCE_OF_MEDIAN = 0.45
"""Of three readings, over that of one."""
_READINGS_A_REFERENCE = 3
_PEAKS = 3
_POINTS_BETWEEN_REFERENCES = 60
_BESIDE_THE_PEAK_DB = 0.15
"""About what a survey misses of a region's peak, which may lie anywhere along a ridge."""
MAIN_BEAM_READINGS = 2 * _READINGS_A_REFERENCE + 2 * _REPEATS

Levels = dict[Direction, float]


class MainBeamCheck:
    def __init__(self, calibration: ArrayCalibration) -> None:
        self._calibration, self.reference = calibration, Reference(calibration.start)
        self.readings: dict[Settings, list[Reading]] = {}

    def plan(self, settings: Settings) -> Plan[None]:
        yield from self.reference.measure()
        for state in (settings, self._calibration.leakage_reversed):
            self.readings[state] = yield [Request(BORESIGHT, state, "main beam")] * _REPEATS
        yield from self.reference.measure()

    def amplitude(self, settings: Settings) -> float:
        """As a fraction of that at the start."""
        if settings == self._calibration.start:
            return 1.0
        return float(np.median(self.reference.amplitudes(self.readings[settings])))

    @property
    def scatter_db(self) -> float:
        """The usual difference between two readings of the main beam. One outlier does not move it."""
        pairs = (pair for readings in self.readings.values() for pair in combinations(levels_dbm(readings), 2))
        return float(np.median([abs(one - other) for one, other in pairs]))

    def over_main_feed(self, settings: Settings) -> float:
        """As a fraction of the main feed's own, without what the other channels leak."""
        return 2 * self.amplitude(settings) / (1 + self.amplitude(self._calibration.leakage_reversed))

    def relative_amplitudes(self, readings: Sequence[Reading]) -> Floats:
        return self.reference.over_main_beam(readings, self.amplitude)


class LobeCheck:
    """Both settings are read at each pointing, so the check takes the moves of one survey."""

    def __init__(self, problem: Problem, main_beam: MainBeamCheck, budget: Budget) -> None:
        """`budget` is as it will stand when the check begins; a region's survey is coarsened to fit it."""
        self._problem, self._main_beam, goal = problem, main_beam, problem.goal
        self._grid: Grid | None = None
        self.surveys: dict[Settings, Survey] = {}
        self._repeats: dict[tuple[Settings, Direction], list[Reading]] = {}
        self.warnings: list[str] = []
        self.directions = list(goal.lobes_deg or [])
        for grid in grids(problem.antenna, goal) if goal.region_deg else ():
            self._grid, self.directions, self.warnings = grid, grid.directions, grid.warnings
            if budget.allows(*self.cost):
                break

    @property
    def cost(self) -> tuple[int, int]:
        """Readings and moves, at most."""
        points, references = len(self.directions), -(-len(self.directions) // _POINTS_BETWEEN_REFERENCES)
        if not self._grid:
            return (2 * _REPEATS * points + _READINGS_A_REFERENCE * references, points + references)
        peaks, references = 2 * _PEAKS, references + 1
        readings = 2 * points + peaks * (PEAK_COST + _REPEATS) + _READINGS_A_REFERENCE * references
        return (readings, points + peaks * (PEAK_COST + 1) + references)

    def plan(self, states: tuple[Settings, Settings]) -> Plan[None]:
        amplitudes, reference = self._main_beam.relative_amplitudes, self._main_beam.reference
        if self._grid:
            antenna, goal = self._problem.antenna, self._problem.goal
            self.surveys = {state: Survey(antenna, goal, self._grid, state, amplitudes) for state in states}
        each_point, purpose = (states, "survey") if self._grid else (states * _REPEATS, "verify")
        for first in range(0, len(self.directions), _POINTS_BETWEEN_REFERENCES):
            points = self.directions[first : first + _POINTS_BETWEEN_REFERENCES]
            self._keep((yield [Request(point, state, purpose) for point in points for state in each_point]))
            yield from reference.measure()
        for survey in self.surveys.values():
            for _, crest in survey.ranked(survey.crests())[:_PEAKS]:
                peak = yield from survey.refine(crest)
                self._keep((yield [Request(peak, survey.settings, "verify")] * _REPEATS))
        if self._grid:
            yield from reference.measure()

    def levels_db(self, settings: Settings) -> Levels:
        if self.surveys:
            return self.surveys[settings].levels_db()
        amplitudes = self._main_beam.relative_amplitudes
        return {at: float(to_db(np.median(amplitudes(self._repeats[settings, at])))) for at in self.directions}

    def readings_at(self, direction: Direction) -> int:
        return sum(len(readings) for (_, at), readings in self._repeats.items() if at == direction)

    def uncertainty_db(self, settings: Settings) -> Floats:
        """Of `levels_db`, each taken as the median of three readings over a main beam and a reference read likewise.

        The noise comes from all the repeats. They share a pointing and cannot show its error, so that is the rms
        over its prior, σ e^(s²), which allows for the prior's own uncertainty s. A listed direction may lie on a
        flank once its lobe is cancelled, so there the nominal pattern's slope adds to a lobe's own.
        """
        known, main_beam, antenna = self._problem.range, self._main_beam, self._problem.antenna
        repeats = (*main_beam.readings.values(), *self._repeats.values())
        groups = [main_beam.reference.amplitudes(readings) for readings in repeats]
        noise = noise_from_few_repeats(groups, known.noise_floor(), known.repeatability())
        pointing, log_sigma = known.pointing(antenna.resolution_deg)
        levels = from_db(list(self.levels_db(settings).values()))
        slopes = np.hypot(LOBE_SLOPE, 0 if self._grid else _nominal_slopes(antenna, self.directions) / levels)
        pointing_errors = pointing * math.exp(log_sigma**2) * slopes
        variances = _VARIANCE_OF_MEDIAN * (noise.variances(levels) / levels**2 + 2 * noise.variances(np.ones(1)))
        return np.hypot(DB_PER_NEPER * np.sqrt(variances + pointing_errors**2), _BESIDE_THE_PEAK_DB * bool(self._grid))

    def _keep(self, readings: Sequence[Reading]) -> None:
        for reading in readings:
            if self.surveys:
                self.surveys[reading.settings].add(reading)
            if reading.purpose == "verify":
                self._repeats.setdefault((reading.settings, reading.direction), []).append(reading)


def _nominal_slopes(antenna: Antenna, directions: Sequence[Direction]) -> Floats:
    """Of the main feed's field, in main beams for each λ/D."""
    steps = 0.01 * antenna.resolution_deg * np.eye(2)[: 1 if antenna.is_cylinder else 2]
    here, *beside = (relative_fields(antenna, np.add(directions, step))[:, 0] for step in (0, *steps))
    return np.linalg.norm(beside - here, axis=0) / 0.01
