"""Measures the main beam and the goal's lobes or region, with the starting settings and with new ones."""

import math
from collections.abc import Sequence
from itertools import combinations

import numpy as np

from lobetrim.arrays import DB_PER_NEPER, Floats, from_db, to_db
from lobetrim.calibration.array import ArrayCalibration
from lobetrim.controller.measuring.backlash import RMS_BACKLASH, Approaches
from lobetrim.controller.measuring.linearity import LINEARITY_READINGS, Linearity
from lobetrim.controller.measuring.reference import Reference, levels_dbm
from lobetrim.controller.measuring.survey import EDGE_COST, PEAK_COST, Grid, Survey, grids
from lobetrim.controller.problem import Problem
from lobetrim.controller.starting_beam import StartingBeam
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
    def __init__(self, calibration: ArrayCalibration, start: StartingBeam) -> None:
        self.start = start
        self._calibration, self.reference = calibration, Reference(calibration.start)
        self.readings: dict[Settings, list[Reading]] = {}

    def plan(self, settings: Settings) -> Plan[None]:
        yield from self.reference.measure()
        for state in (settings, self.start.reversed):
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

    def over_start(self, settings: Settings) -> float:
        """As a fraction of the starting beam's own, without what idle channels leak."""
        return 2 * self.amplitude(settings) / (1 + self.amplitude(self.start.reversed))

    def relative_amplitudes(self, readings: Sequence[Reading]) -> Floats:
        return self.reference.over_main_beam(readings, self.amplitude)


class LobeCheck:
    """Both settings are read at each pointing, so the check takes the moves of one survey."""

    def __init__(self, problem: Problem, main_beam: MainBeamCheck, budget: Budget) -> None:
        """`budget` is as it will stand when the check begins; a region's survey is coarsened to fit it."""
        self._problem, self._main_beam, goal = problem, main_beam, problem.goal
        self.grid: Grid | None = None
        self.linearity = Linearity(problem.calibration, main_beam.start)
        self._approaches = Approaches(problem.antenna, problem.budget)
        self._from_both_sides = False
        self.surveys: dict[Settings, Survey] = {}
        self._repeats: dict[tuple[Settings, Direction], list[Reading]] = {}
        self.warnings: list[str] = []
        self.directions = list(goal.lobes_deg or [])
        for grid in grids(problem.antenna, goal) if goal.region_deg else ():
            self.grid, self.directions, self.warnings = grid, grid.directions, grid.warnings
            if budget.allows(*self.cost):
                break

    @property
    def cost(self) -> tuple[int, int]:
        """Readings and moves, at most."""
        points, references = len(self.directions), -(-len(self.directions) // _POINTS_BETWEEN_REFERENCES)
        if not self.grid:
            return (2 * _REPEATS * points + _READINGS_A_REFERENCE * references, points + references)
        peaks, references = 2 * _PEAKS, references + 1
        readings = 2 * points + peaks * (PEAK_COST + _REPEATS) + _READINGS_A_REFERENCE * references
        return (readings, points + peaks * (PEAK_COST + 1) + references)

    def plan(self, states: tuple[Settings, Settings]) -> Plan[None]:
        amplitudes, reference = self._main_beam.relative_amplitudes, self._main_beam.reference
        if self.grid:
            antenna, goal = self._problem.antenna, self._problem.goal
            self.surveys = {state: Survey(antenna, goal, self.grid, state, amplitudes) for state in states}
        budget, (readings, moves), count = self._problem.budget, self.cost, len(self.directions)
        if budget.allows(readings + LINEARITY_READINGS, moves):
            yield from self.linearity.plan()
        if not self.grid and budget.allows(2 * readings + 5 * count, 5 * count):
            self._from_both_sides = True
            for at in self.directions:
                for side in (yield from self._approaches.from_both_sides(at, [*states] * _REPEATS)):
                    self._keep(side)
                yield from reference.measure()
            return
        twice = budget.allows(readings + 2 * count, moves)
        each_point, purpose = (states * (1 + twice), "survey") if self.grid else (states * _REPEATS, "verify")
        for first in range(0, len(self.directions), _POINTS_BETWEEN_REFERENCES):
            points = self.directions[first : first + _POINTS_BETWEEN_REFERENCES]
            self._keep((yield [Request(point, state, purpose) for point in points for state in each_point]))
            yield from reference.measure()
        for survey in self.surveys.values():
            for _, crest in survey.ranked(survey.crests())[:_PEAKS]:
                peak = yield from survey.refine(crest)
                self._keep((yield [Request(peak, survey.settings, "verify")] * _REPEATS))
        if self.grid:
            if budget.allows(EDGE_COST[0] + _READINGS_A_REFERENCE, EDGE_COST[1] + 1):
                yield from self.surveys[states[1]].check_edge(self._approaches)
            yield from reference.measure()

    def levels_db(self, settings: Settings) -> Levels:
        if self.surveys:
            return self.surveys[settings].levels_db()
        amplitudes = (self._main_beam.relative_amplitudes(self._repeats[settings, at]) for at in self.directions)
        by_side = [np.median(each.reshape(-1, _REPEATS), 1) for each in amplitudes]
        return dict(zip(self.directions, to_db(np.mean(by_side, 1)).tolist(), strict=True))

    def readings_at(self, direction: Direction) -> int:
        return sum(len(readings) for (_, at), readings in self._repeats.items() if at == direction)

    def uncertainty_db(self, settings: Settings) -> Floats:
        """Of `levels_db`, each taken as the median of three readings over a main beam and a reference read likewise.

        The noise comes from all the repeats. They share a pointing and cannot show its error, so that is the rms
        over its prior, σ e^(s²), which allows for the prior's own uncertainty s. A listed direction may lie on a
        flank once its lobe is cancelled, so there the nominal pattern's slope adds to a lobe's own. Backlash counts
        likewise unless both sides were read. Fading shows in how the reference changes from one check to the next.
        """
        known, main_beam, antenna = self._problem.range, self._main_beam, self._problem.antenna
        repeats = (*main_beam.readings.values(), *self._repeats.values())
        groups = [
            main_beam.reference.amplitudes(each[n : n + _REPEATS])
            for each in repeats
            for n in range(0, len(each), _REPEATS)
        ]
        noise = noise_from_few_repeats(groups, known.noise_floor(), known.repeatability())
        pointing, log_sigma = known.pointing(antenna.resolution_deg)
        levels = from_db(list(self.levels_db(settings).values()))
        slopes = np.hypot(
            LOBE_SLOPE, 0 if self.grid else _nominal_slopes(antenna, main_beam.start, self.directions) / levels
        )
        backlash = 0 if self.grid or self._from_both_sides else RMS_BACKLASH
        pointing_errors = math.hypot(pointing * math.exp(log_sigma**2), backlash) * slopes
        of_a_dwell = _VARIANCE_OF_MEDIAN * noise.variances(levels) / levels**2 + pointing_errors**2
        # The reference's changes hold its noise too.
        of_references = np.maximum(2 * _VARIANCE_OF_MEDIAN * noise.variances(np.ones(1)), self._fading() ** 2)
        variances_db = DB_PER_NEPER**2 * (of_a_dwell / (1 + self._from_both_sides) + of_references)
        if self.grid:
            variances_db += _BESIDE_THE_PEAK_DB**2 + self.surveys[settings].backlash_db ** 2
        return np.sqrt(variances_db + (self.linearity.sigma * to_db(levels)) ** 2)

    def _fading(self) -> float:
        """Of a lobe and its reference together. A steady drift is taken out, if there are checks enough to tell it."""
        changes = np.diff(self._main_beam.reference.levels_dbm[1:]) / DB_PER_NEPER
        return float(np.std(changes, ddof=1) if len(changes) > 2 else np.sqrt(np.mean(changes**2)))

    def _keep(self, readings: Sequence[Reading]) -> None:
        for reading in readings:
            if self.surveys:
                self.surveys[reading.settings].add(reading)
            if reading.purpose == "verify":
                self._repeats.setdefault((reading.settings, reading.direction), []).append(reading)


def _nominal_slopes(antenna: Antenna, start: StartingBeam, directions: Sequence[Direction]) -> Floats:
    """Of the starting beam's field, in main beams for each λ/D."""
    steps = 0.01 * antenna.resolution_deg * np.eye(2)[: 1 if antenna.is_cylinder else 2]
    here, *beside = (start.fields(np.add(directions, step)) @ start.weights for step in (0, *steps))
    return np.linalg.norm(beside - here, axis=0) / 0.01
