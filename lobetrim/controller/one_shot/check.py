"""Measures the main beam and the goal's lobes or region, with the starting settings and with new ones."""

import math
from collections.abc import Sequence
from functools import partial
from itertools import chain, combinations

import numpy as np

from lobetrim.arrays import DB_PER_NEPER, Floats, from_db, to_db
from lobetrim.calibration.array import ArrayCalibration
from lobetrim.controller.measuring.backlash import RMS_BACKLASH, Approaches
from lobetrim.controller.measuring.linearity import LINEARITY_READINGS, Linearity
from lobetrim.controller.measuring.outvoting import Outvoting, agreeing, doubt_db
from lobetrim.controller.measuring.reference import Reference
from lobetrim.controller.measuring.survey import EDGE_COST, PEAK_COST, Grid, Survey, grids
from lobetrim.controller.problem import Problem
from lobetrim.controller.starting_beam import StartingBeam
from lobetrim.directions import BORESIGHT, Direction
from lobetrim.engine.requests import Budget, Plan, Reading, Request, levels_dbm, route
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
        self.start, self.outvoting = start, Outvoting()
        self._calibration, self.reference = calibration, Reference(calibration.start, self.outvoting)
        self.readings: dict[Settings, list[Reading]] = {}

    def plan(self, settings: Settings) -> Plan[None]:
        yield from self.reference.measure()
        for state in (settings, self.start.reversed):
            repeats = yield [Request(BORESIGHT, state, "main beam")] * _REPEATS
            self.readings[state] = yield from self.outvoting.settle(repeats)
        yield from self.reference.measure()

    def amplitude(self, settings: Settings) -> float:
        """As a fraction of that at the start."""
        if settings == self._calibration.start:
            return 1.0
        return float(np.median(self.reference.amplitudes(self.readings[settings])))

    @property
    def scatter_db(self) -> float:
        """The usual difference between two readings of the main beam, or that of any which were left split."""
        agreed = (levels_dbm(agreeing(readings)) for readings in self.readings.values())
        differences_db = [abs(one - other) for each in agreed for one, other in combinations(each, 2)]
        doubts_db = map(doubt_db, self.readings.values())
        return max(float(np.median(differences_db or 0)), self.reference.doubt_db, *doubts_db)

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
        self._repeats: dict[tuple[Settings, Direction], list[list[Reading]]] = {}
        """Of each visit."""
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
        outvoting = self._main_beam.outvoting
        if self.grid:
            antenna, goal = self._problem.antenna, self._problem.goal
            self.surveys = {state: Survey(antenna, goal, self.grid, state, amplitudes) for state in states}
        budget, (readings, moves), count = self._problem.budget, self.cost, len(self.directions)
        if budget.allows(readings + LINEARITY_READINGS, moves):
            yield from self.linearity.plan()
        for_both_sides = 2 * readings + 5 * count
        if not self.grid and budget.allows(for_both_sides, 5 * count):
            self._from_both_sides = True
            outvoting.keep(budget, for_both_sides)
            for at in self.directions:
                yield from self._approaches.from_both_sides(at, states[0], partial(self._verify, at, states))
                yield from reference.measure()
            return
        twice = bool(self.grid) and budget.allows(readings + 2 * count, moves)
        outvoting.keep(budget, readings + 2 * count * twice)
        for first in range(0, len(self.directions), _POINTS_BETWEEN_REFERENCES):
            points = self.directions[first : first + _POINTS_BETWEEN_REFERENCES]
            if self.grid:
                self._survey((yield [Request(at, state, "survey") for at in points for state in states * (1 + twice)]))
            else:
                for index in route(points, BORESIGHT):
                    yield from self._verify(points[index], states)
            yield from reference.measure()
        for survey in self.surveys.values():
            for _, crest in survey.ranked(survey.crests())[:_PEAKS]:
                yield from self._verify((yield from survey.refine(crest)), [survey.settings])
        if self.grid:
            if budget.allows(EDGE_COST[0] + _READINGS_A_REFERENCE, EDGE_COST[1] + 1):
                yield from self.surveys[states[1]].check_edge(self._approaches)
            yield from reference.measure()

    def levels_db(self, settings: Settings) -> Levels:
        if self.surveys:
            return self.surveys[settings].levels_db()
        amplitudes = self._main_beam.relative_amplitudes
        by_side = [[np.median(amplitudes(each)) for each in self._repeats[settings, at]] for at in self.directions]
        return dict(zip(self.directions, to_db(np.mean(by_side, 1)).tolist(), strict=True))

    def readings_at(self, direction: Direction) -> int:
        return sum(len(each) for (_, at), visits in self._repeats.items() if at == direction for each in visits)

    def uncertainty_db(self, settings: Settings) -> Floats:
        """Of `levels_db`, each taken as the median of three readings over a main beam and a reference read likewise.

        The noise comes from all the repeats. They share a pointing and cannot show its error, so that is the rms
        over its prior, σ e^(s²), which allows for the prior's own uncertainty s. A listed direction may lie on a
        flank once its lobe is cancelled, so there the nominal pattern's slope adds to a lobe's own. Backlash counts
        likewise unless both sides were read. Fading shows in how the reference changes from one check to the next.
        """
        known, main_beam, antenna = self._problem.range, self._main_beam, self._problem.antenna
        repeats = (*main_beam.readings.values(), *(each for visits in self._repeats.values() for each in visits))
        groups = list(map(main_beam.reference.amplitudes, repeats))
        noise = noise_from_few_repeats(groups, known.noise_floor(), known.repeatability())
        pointing, log_sigma = known.pointing(antenna.resolution_deg)
        levels_db = self.levels_db(settings)
        levels = from_db(list(levels_db.values()))
        slopes = np.hypot(
            LOBE_SLOPE, 0 if self.grid else _nominal_slopes(antenna, main_beam.start, self.directions) / levels
        )
        backlash = 0 if self.grid or self._from_both_sides else RMS_BACKLASH
        pointing_errors = math.hypot(pointing * math.exp(log_sigma**2), backlash) * slopes
        of_a_dwell = _VARIANCE_OF_MEDIAN * noise.variances(levels) / levels**2 + pointing_errors**2
        # The reference's changes hold its noise too.
        of_references = np.maximum(2 * _VARIANCE_OF_MEDIAN * noise.variances(np.ones(1)), self._fading() ** 2)
        variances_db = DB_PER_NEPER**2 * (of_a_dwell / (1 + self._from_both_sides) + of_references)
        variances_db += np.square([self._doubt_db(settings, at) for at in levels_db]) / 2
        if self.grid:
            variances_db += _BESIDE_THE_PEAK_DB**2 + self.surveys[settings].backlash_db ** 2
        return np.sqrt(variances_db + (self.linearity.sigma * to_db(levels)) ** 2)

    def _doubt_db(self, settings: Settings, direction: Direction) -> float:
        """Of repeats that were left split, at one visit or between the two. It is about as likely as not."""
        visits = self._repeats.get((settings, direction), [])
        return max(map(doubt_db, [*visits, list(chain(*visits))])) if visits else 0.0

    def _fading(self) -> float:
        """Of a lobe and its reference together. A steady drift is taken out, if there are checks enough to tell it."""
        changes = np.diff(self._main_beam.reference.levels_dbm[1:]) / DB_PER_NEPER
        return float(np.std(changes, ddof=1) if len(changes) > 2 else np.sqrt(np.mean(changes**2)))

    def _verify(self, direction: Direction, states: Sequence[Settings]) -> Plan[None]:
        readings = yield [Request(direction, state, "verify") for state in states] * _REPEATS
        for number, state in enumerate(states):
            repeats = yield from self._main_beam.outvoting.settle(readings[number :: len(states)])
            self._repeats.setdefault((state, direction), []).append(repeats)
            if self.grid:
                self._survey(repeats)

    def _survey(self, readings: Sequence[Reading]) -> None:
        for reading in readings:
            self.surveys[reading.settings].add(reading)


def _nominal_slopes(antenna: Antenna, start: StartingBeam, directions: Sequence[Direction]) -> Floats:
    """Of the starting beam's field, in main beams for each λ/D."""
    steps = 0.01 * antenna.resolution_deg * np.eye(2)[: 1 if antenna.is_cylinder else 2]
    here, *beside = (start.fields(np.add(directions, step)) @ start.weights for step in (0, *steps))
    return np.linalg.norm(beside - here, axis=0) / 0.01
