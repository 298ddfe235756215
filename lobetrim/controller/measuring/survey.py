"""Finds the lobes in a region by measuring it on rings, and refines their peaks."""

import math
from collections.abc import Callable, Iterator, Sequence
from statistics import median
from typing import Literal, NamedTuple

import numpy as np
from scipy.special import j1

from lobetrim.arrays import Floats, to_db
from lobetrim.controller.findings import Findings, Spot
from lobetrim.controller.goal import Goal
from lobetrim.controller.measuring.backlash import Approaches
from lobetrim.directions import Direction, as_directions, from_theta_phi, label, off_boresight_deg, to_azimuth_elevation
from lobetrim.engine.requests import Plan, Reading, Request
from lobetrim.errors import InputError
from lobetrim.instruments.roles import Settings
from lobetrim.patterns.lobes import separated_peaks
from lobetrim.simulator.antenna import Antenna

PEAK_COST = 3
"""The most readings, and moves, that refining one peak takes."""
EDGE_COST = (8, 4)
"""The readings and moves of `Survey.check_edge`."""

# These lengths are in units of λ/D. Samples half of that apart hold all of a power pattern.
_FINE_STEP = 0.45
_COARSEST_STEP = 1.0
_PEAKS_APART = 0.75
_PEAK_SETTLED = 0.03
_NEIGHBOURHOOD = 2.0

_DISAGREEMENT_DB = 1.0
_MOST_POINTS = 20_000


class Grid(NamedTuple):
    rings: list[list[Direction]]
    directions: list[Direction]
    warnings: list[str]

    def qualify(self, findings: Findings, goal: Goal) -> None:
        """A peak can hide between the points of a coarse grid, so its level is no measurement of the region."""
        if self.warnings and findings.sidelobe_db is not None:
            findings.sidelobe_source = "predicted"
            if goal.has_limit and findings.goal_met:
                findings.outcome, findings.goal_met = "unverified", False
                findings.reason = "The limit holds at the points that were read."
            findings.reason += " The survey is coarse, so a higher peak may lie between its points."


def refuse_directions(antenna: Antenna, goal: Goal) -> None:
    """Those at which there is no side lobe to measure."""
    if antenna.is_cylinder and any(elevation for _, elevation in goal.lobes_deg or []):
        raise InputError("goal.lobes_deg: a cylinder has a pattern at elevation 0 only; write [azimuth, 0]")
    places = [("lobes_deg", label(lobe), off_boresight_deg(lobe)[0]) for lobe in goal.lobes_deg or []]
    places += [("region_deg", f"{inner:g}°", inner) for inner in (goal.region_deg or ())[:1]]
    for key, name, angle_deg in places:
        if angle_deg < (edge_deg := antenna.resolution_deg):
            raise InputError(f"goal.{key}: {name} is in the main beam; side lobes start beyond {edge_deg:.3g}°")


def grids(antenna: Antenna, goal: Goal) -> Iterator[Grid]:
    """Of the goal's region, from the finest to the coarsest that a small budget may call for."""
    fine, coarsest = _FINE_STEP * antenna.resolution_deg, _COARSEST_STEP * antenna.resolution_deg
    steps = [goal.survey_step_deg] if goal.survey_step_deg else np.linspace(fine, coarsest, 12).tolist()
    inner, outer = goal.region_deg or (0, 0)
    span = (outer - inner) * (2 if antenna.is_cylinder else np.pi * (inner + outer) / steps[0])
    if span / steps[0] > _MOST_POINTS:
        raise InputError(
            f"goal.region_deg: a survey needs {span / steps[0]:.0f} directions, and the limit is "
            f"{_MOST_POINTS}; narrow the region or raise survey_step_deg"
        )
    for step in steps:
        found = rings(antenna, (inner, outer), step)
        warning = f"The survey's step of {step:.2g}° is coarse for this beam, so it may miss a peak."
        yield Grid(found, [direction for ring in found for direction in ring], [warning] * (step > 1.5 * fine))


def rings(antenna: Antenna, region_deg: tuple[float, float], step_deg: float) -> list[list[Direction]]:
    """Directions about `step_deg` apart, ring by ring from the inner edge to the outer. Each ring starts at +x."""
    inner, outer = region_deg
    result = []
    for radius in np.linspace(inner, outer, max(2, math.ceil((outer - inner) / step_deg)) + 1):
        count = 2 if antenna.is_cylinder else 4 * math.ceil(2 * np.pi * radius / step_deg / 4)
        result.append(as_directions(to_azimuth_elevation(from_theta_phi(radius, np.arange(count) * 360 / count))))
    return result


class Survey:
    """One map of the region, with one set of settings."""

    def __init__(
        self,
        antenna: Antenna,
        goal: Goal,
        grid: Grid,
        settings: Settings,
        amplitudes: Callable[[Sequence[Reading]], Floats],
    ) -> None:
        """`amplitudes` turns readings into fractions of the main beam."""
        self._antenna, self._goal, self._grid, self._amplitudes = antenna, goal, grid.rings, amplitudes
        self.settings = settings
        self._readings: dict[Direction, list[Reading]] = {}
        self._inner, self._outer = off_boresight_deg([grid.directions[0], grid.directions[-1]])
        self.backlash_db = 0.0
        """How far the highest level depends on the side from which it is approached."""

    def measure_grid(self, repeats: int) -> Plan[None]:
        yield from self._read([at for ring in self._grid for at in ring for _ in range(repeats)], "survey")

    def check_edge(self, approaches: Approaches) -> Plan[None]:
        """Backlash does not change a peak's level. At the region's edge the worst point may be on a steep flank."""
        levels_db = self.levels_db()
        if self.is_on_edge(worst := max(levels_db, key=lambda at: self.excess_db(at, levels_db[at]))):

            def read() -> Plan[list[Reading]]:
                return (yield [Request(worst, self.settings, "verify")] * 3)

            sides = yield from approaches.from_both_sides(worst, self.settings, read)
            outward, inward = (median(self._amplitudes(readings)) for readings in sides)
            self.backlash_db = abs(float(to_db(outward / inward))) / 2

    def add(self, reading: Reading) -> None:
        self._readings.setdefault(reading.direction, []).append(reading)

    def levels_db(self) -> dict[Direction, float]:
        """Of repeated readings the median counts; but of two that disagree, the higher, as a dropout hides a peak."""
        every = iter(self._amplitudes([reading for readings in self._readings.values() for reading in readings]))
        return {direction: _level_db([next(every) for _ in readings]) for direction, readings in self._readings.items()}

    def spots(self, when: Literal["before", "after"]) -> list[Spot]:
        return [Spot(direction_deg=at, level_db=db, when=when) for at, db in self.levels_db().items()]

    def excess_db(self, direction: Direction, level_db: float) -> float:
        """Over the goal's limit, if it has one."""
        return level_db - float(self._goal.limit_db(direction)[0]) if self._goal.has_limit else level_db

    def worst_excess_db(self) -> float:
        levels_db = self.levels_db()
        return float(np.max(list(levels_db.values()) - self._goal.limit_db(list(levels_db))))

    def crests(self) -> list[Direction]:
        """Samples that top the rings on both sides of them, a lobe's width apart, the most excessive first.

        A lobe that runs all round the beam has no single peak, so it gives a string of them.
        """
        levels_db = self.levels_db()
        excess = [np.array([self.excess_db(point, levels_db[point]) for point in ring]) for ring in self._grid]
        found = []
        for index, ring in enumerate(self._grid):
            turns = np.arange(len(ring)) / len(ring)
            beside = [excess[other] for other in (index - 1, index + 1) if 0 <= other < len(excess)]
            highest = np.max([np.interp(turns, np.arange(len(row)) / len(row), row, period=1) for row in beside], 0)
            found += [(excess[index][place], ring[place]) for place in np.flatnonzero(excess[index] >= highest)]
        return self.spaced([direction for _, direction in sorted(found, reverse=True)])

    def ranked(self, crests: Sequence[Direction]) -> list[tuple[float, Direction]]:
        """Each crest after the excess to expect at its peak, the highest first."""
        levels_db = self.levels_db()
        peaks_db = [max(self._interpolated_peak(crest, levels_db)[1], levels_db[crest]) for crest in crests]
        return sorted(zip(map(self.excess_db, crests, peaks_db), crests, strict=True), reverse=True)

    def spaced(
        self, directions: Sequence[Direction], taken: Sequence[Direction] = (), apart: float = _PEAKS_APART
    ) -> list[Direction]:
        """Those directions that keep their distance from the earlier ones and from `taken`."""
        radius = apart * self._antenna.resolution_deg
        free = [each for each in directions if all(math.dist(each, other) >= radius for other in taken)]
        return [free[index] for index in separated_peaks(np.reshape(free, (-1, 2)), np.zeros(len(free)), radius)]

    def is_on_edge(self, direction: Direction) -> bool:
        margin = _PEAK_SETTLED * self._antenna.resolution_deg
        return not self._inner + margin < off_boresight_deg(direction)[0] < self._outer - margin

    def refine(self, crest: Direction) -> Plan[Direction]:
        """Measure where the samples around a crest put its peak, and again if that moves it."""
        peak, levels_db = crest, self.levels_db()
        for attempt in range(PEAK_COST - 1):
            estimate, sampled_db = self._interpolated_peak(crest, levels_db)[0], levels_db[crest]
            is_settled = math.dist(estimate, peak) < _PEAK_SETTLED * self._antenna.resolution_deg
            if is_settled and attempt:
                break
            peak = peak if is_settled else estimate
            yield from self._read([peak], "peak")
            levels_db = self.levels_db()
            # One outlier can make a crest or hide a peak, and only a third reading tells which of two it is.
            change_db = levels_db[peak] - sampled_db
            if not attempt and (2 * abs(change_db) if is_settled else -change_db) > _DISAGREEMENT_DB:
                yield from self._read([crest] * (2 - is_settled), "peak")
                levels_db = self.levels_db()
                break
            if is_settled:
                break
        return peak if levels_db[peak] >= levels_db[crest] - 0.2 else crest

    def _interpolated_peak(self, crest: Direction, levels_db: dict[Direction, float]) -> tuple[Direction, float]:
        """The power pattern is band-limited by the aperture, so a uniform aperture's own pattern interpolates it."""
        width = self._antenna.resolution_deg
        near = {point: db for point, db in levels_db.items() if math.dist(point, crest) < _NEIGHBOURHOOD * width}
        points, powers = np.array(list(near)), 10 ** (np.array(list(near.values())) / 10)
        step = (self._outer - self._inner) / (len(self._grid) - 1)
        offsets = np.linspace(-0.7, 0.7, 29) * step
        across = [0.0] if self._antenna.is_cylinder else offsets
        trials = crest + np.stack(np.meshgrid(offsets, across), -1).reshape(-1, 2)
        radii = off_boresight_deg(trials)
        trials = trials[(radii > self._inner - 2e-4) & (radii < self._outer + 2e-4)]

        def kernel(left: Floats) -> Floats:
            spans = np.pi * np.linalg.norm(left[:, None] - points, axis=2) / width + 1e-9
            return (np.sin(spans) / spans if self._antenna.is_cylinder else 2 * j1(spans) / spans) ** 2

        noise = np.diag(1e-4 + 1e-3 * (powers / powers.max()) ** 2)
        interpolated = kernel(trials) @ np.linalg.solve(kernel(points) + noise, powers)
        return as_directions(trials[[interpolated.argmax()]])[0], float(to_db(interpolated.max()) / 2)

    def _read(self, directions: Sequence[Direction], purpose: str) -> Plan[None]:
        for reading in (yield [Request(direction, self.settings, purpose) for direction in directions]):
            self.add(reading)


def _level_db(amplitudes: list[float]) -> float:
    disagree = len(amplitudes) == 2 and to_db(max(amplitudes) / min(amplitudes)) > _DISAGREEMENT_DB
    return float(to_db(max(amplitudes) if disagree else median(amplitudes)))
