"""What the pattern does beside the listed lobes: on the rest of their rings, and on the cuts through them."""

import math
from collections.abc import Callable, Sequence
from itertools import zip_longest

import numpy as np

from lobetrim.arrays import Floats, to_db
from lobetrim.controller.findings import Findings, Spot
from lobetrim.controller.measuring.reference import Reference
from lobetrim.controller.problem import Problem
from lobetrim.controller.starting_beam import StartingBeam
from lobetrim.directions import Direction, as_directions, from_theta_phi, label, off_boresight_deg, to_azimuth_elevation
from lobetrim.engine.requests import Plan, Reading, Request
from lobetrim.instruments.roles import Settings

RAISED_DB = 1.0
MOST_NEIGHBOURS = 16

_MOST_ON_THE_CUTS = 4
_REPEATS = 3
# Next to the nominal main beam's first null, a level is that beam's flank and no side lobe.
_TOP_STEPS, _BEYOND_THE_NULL = 8, 1.2
_READINGS_A_REFERENCE = 3
# These lengths are in units of λ/D.
_NEXT_LOBE = 0.95
_BEYOND_THE_LOBES = 2.5
_CUT_STEP = 0.25
_APART_ON_A_RING = 0.45


class Neighbours:
    def __init__(self, problem: Problem, start: StartingBeam) -> None:
        self._problem, self._start, self._lobes = problem, start, problem.goal.lobes_deg or []
        self._width_deg = problem.antenna.resolution_deg
        self._spots: list[Spot] = []
        self._warnings: list[str] = []
        self._checked: dict[Direction, tuple[float, float]] = {}
        """The levels before and after."""

    def plan(
        self,
        settings: Settings,
        highest_db: float,
        reference: Reference,
        relative: Callable[[Sequence[Reading]], Floats],
    ) -> Plan[None]:
        """Reads what the budget allows. `highest_db` is that of the lobes; `relative` gives fractions of the beam."""
        goal, budget = self._problem.goal, self._problem.budget
        suspects = self._suspects(settings) if goal.check_neighbours else {}
        in_turn = zip_longest(self._ring_gaps() if goal.check_neighbours else [], suspects)
        wanted = [at for pair in in_turn for at in pair if at and budget.can_reach(at)]
        readings_left = budget.readings_left - _READINGS_A_REFERENCE
        directions = checked = wanted[: int(max(0, min(readings_left / 2, budget.moves_left - 1, MOST_NEIGHBOURS)))]
        if goal.record_cuts:
            cuts = [point for cut in self._cuts(_CUT_STEP) for point in as_directions(cut) if budget.can_reach(point)]
            directions = list(dict.fromkeys(checked + cuts))
            if 2 * len(directions) > readings_left or len(directions) >= budget.moves_left:
                self._warnings.append(
                    f"The cuts were not recorded: they need {len(cuts)} moves and {2 * len(cuts)} readings more."
                )
                directions = checked
        if directions:
            repeats = _REPEATS if 2 * _REPEATS * len(directions) <= readings_left else 1
            states = (self._problem.calibration.start, settings) * repeats
            readings = yield [Request(at, state, "neighbour") for at in directions for state in states]
            yield from reference.measure()
            levels_db = to_db(np.median(relative(readings).reshape(-1, repeats, 2), 1)).tolist()
            for at, (before_db, after_db) in zip(directions, levels_db, strict=True):
                self._spots.append(Spot(direction_deg=at, level_db=before_db, when="before"))
                self._spots.append(Spot(direction_deg=at, level_db=after_db, when="after"))
                if at in checked:
                    self._checked[at] = before_db, after_db
        raised = [at for at, (old, new) in self._checked.items() if new > max(old + RAISED_DB, highest_db - 3)]
        if worst := max(raised, key=lambda at: self._checked[at][1], default=None):
            self._warnings.append(raised_warning(worst, *self._checked[worst]))
        self._warnings += [
            f"The correction may raise the pattern at {label(at)}: alone it reaches {level_db:.1f} dB there, and the "
            "budget or the positioner allowed no check."
            for at, level_db in suspects.items()
            if at not in checked and level_db > highest_db
        ]

    def add_to(self, findings: Findings) -> None:
        """Says in the headline where its level holds, and what is known of the pattern nearby."""
        if not self._lobes or findings.sidelobe_db is None:
            return
        findings.spots, findings.warnings = findings.spots + self._spots, findings.warnings + self._warnings
        listed = f"{len(self._lobes)} listed directions" if self._lobes[1:] else "listed direction"
        findings.reason += f" The levels hold at the {listed} only"
        if not self._checked:
            findings.reason += "; the pattern nearby was not read, and may be higher."
            return
        at = max(self._checked, key=lambda at: self._checked[at][1])
        before_db, findings.nearby_db = self._checked[at]
        findings.reason += (
            f". Of {len(self._checked)} more read nearby, the highest is {label(at)}: {before_db:.1f} dB before, "
            f"{findings.nearby_db:.1f} dB after."
        )

    def _ring_gaps(self) -> list[Direction]:
        """Points as far from boresight as a lobe, each the furthest from the lobes and from those before it."""
        turns_deg = np.arange(0, 360, 180 if self._problem.antenna.is_cylinder else 2.5)
        radii = np.unique(off_boresight_deg(self._lobes).round(2))
        points = np.vstack([to_azimuth_elevation(from_theta_phi(radius, turns_deg)) for radius in radii])
        distances = np.linalg.norm(points[:, None] - self._lobes, axis=2).min(1)
        found: list[Floats] = []
        while len(found) < MOST_NEIGHBOURS and distances.max() > _APART_ON_A_RING * self._width_deg:
            found.append(points[distances.round(3).argmax()])
            distances = np.minimum(distances, np.linalg.norm(points - found[-1], axis=1))
        return as_directions(np.reshape(found, (-1, 2)))

    def _cuts(self, step: float) -> list[Floats]:
        """Lines from boresight out through the lobes; lobes on one line share it."""
        width = self._width_deg
        lengths: dict[float, float] = {}
        for lobe in self._lobes:
            bearing = round(math.atan2(lobe[1], lobe[0]), 3)
            lengths[bearing] = max(lengths.get(bearing, 0), math.hypot(*lobe) + _BEYOND_THE_LOBES * width)
        headings = {bearing: np.round([np.cos(bearing), np.sin(bearing)], 2) for bearing in lengths}
        return [np.outer(np.arange(0, min(length, 89), step * width), headings[b]) for b, length in lengths.items()]

    def _suspects(self, settings: Settings) -> dict[Direction, float]:
        """On each cut, where the correction alone is highest on the nominal antenna, with that level."""
        start, weights = self._start, self._problem.calibration.weights(settings)
        found = {}
        for cut in self._cuts(step=0.1):
            clear_of_lobes = np.linalg.norm(cut[:, None] - self._lobes, axis=2).min(1) > _NEXT_LOBE * self._width_deg
            first_null = np.argmax(np.diff(abs(start.fields(cut) @ start.weights))[_TOP_STEPS:] > 0) + _TOP_STEPS
            points = cut[clear_of_lobes & (np.arange(len(cut)) > _BEYOND_THE_NULL * first_null)]
            if len(points):
                levels_db = to_db(start.fields(points) @ start.departure(weights) / start.share(weights))
                found[as_directions(points)[levels_db.argmax()]] = float(levels_db.max())
        return dict(sorted(found.items(), key=lambda entry: -entry[1])[:_MOST_ON_THE_CUTS])


def raised_warning(direction: Direction, before_db: float, after_db: float) -> str:
    return f"The correction raised a neighbour: {label(direction)} went from {before_db:.1f} to {after_db:.1f} dB."
