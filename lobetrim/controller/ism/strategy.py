"""ISM on lobes that the setup lists."""

import numpy as np

from lobetrim.arrays import from_db, to_db
from lobetrim.calibration.array import DEAD_DB
from lobetrim.controller.beams import BeamKind, choose_kind
from lobetrim.controller.findings import Findings, Outcome
from lobetrim.controller.ism import summary
from lobetrim.controller.ism.dwells import PURPOSES, RECIPE_READINGS
from lobetrim.controller.ism.estimator import LobeEstimator
from lobetrim.controller.ism.loop import BORESIGHT_READINGS, FIRST_BORESIGHT_READINGS, IsmLoop, least_cost
from lobetrim.controller.measuring.near_source import allow_for_distance
from lobetrim.controller.measuring.neighbours import MOST_NEIGHBOURS, Neighbours
from lobetrim.controller.measuring.survey import refuse_directions
from lobetrim.controller.one_shot.recipes import Recipe, refuse_lone_feed
from lobetrim.controller.problem import Problem
from lobetrim.directions import Direction
from lobetrim.engine.requests import Plan, Reading
from lobetrim.engine.takeover import reusing, taking_over
from lobetrim.errors import InputError
from lobetrim.instruments.roles import Settings
from lobetrim.wording import counted

_TYPICAL_PASSES = 4
# With this many readings a lobe, some are kept for the pattern nearby.
_ROOM_FOR_NEIGHBOURS, _NEIGHBOUR_READINGS = 30, 11
_TYPICAL_READINGS_A_LOBE = 30


class Ism:
    """Raises an `InputError` at once for a goal that cannot be attempted, so that no range time goes on it."""

    def __init__(self, problem: Problem) -> None:
        calibration, goal, budget = problem.calibration, problem.goal, problem.budget
        if not problem.can_move:
            raise InputError("positioner: ISM measures each lobe where it lies, so it needs a [positioner] table")
        refuse_lone_feed(problem)
        if problem.start is None and calibration.most_weight[0] < from_db(-DEAD_DB) * np.median(
            calibration.most_weight
        ):
            raise InputError("calibration: the main feed's channel is dead")
        self._recipe = None if goal.strategy == "ism" else Recipe(problem)
        """Another method, whose settings ISM then refines (chapter 7)."""
        self._estimator, self.calibration = LobeEstimator(problem), calibration
        refuse_directions(self._estimator.antenna, goal)
        self._loop, self._budget = IsmLoop(self._estimator, budget), budget
        self._kind: BeamKind | None = None if goal.beams == "auto" else goal.beams
        self._stopped: Outcome = "unfinished"
        self._problem, self._neighbours = problem, Neighbours(problem, self._estimator.start)
        self.warnings: list[str] = []
        self.directions: list[Direction] = []
        self._prepare()

    @property
    def stage(self) -> str:
        return self._loop.stage

    def safe_settings(self) -> Settings:
        return self._loop.best()

    def typical_cost(self) -> tuple[int, int]:
        count = len(self.directions)
        readings = _TYPICAL_READINGS_A_LOBE * count + 12 + self._recipe_cost
        return readings, _TYPICAL_PASSES * (count + 1) + count + min(3 * count, MOST_NEIGHBOURS) + 2

    @property
    def _recipe_cost(self) -> int:
        """With the reading of its main beam, and of its phase at each listed lobe."""
        lobes = len(self._estimator.goal.lobes_deg or [])
        return self._recipe.cost + 2 * BORESIGHT_READINGS + RECIPE_READINGS * lobes if self._recipe else 0

    def _prepare(self) -> None:
        estimator = self._estimator
        self.directions = list(estimator.goal.lobes_deg or [])
        self._refuse_small_budget(*least_cost(len(self.directions)))
        kind = self._kind = self._kind or choose_kind(estimator.antenna, self.directions, self._problem.start)
        lobes = [estimator.new_lobe(direction, kind) for direction in self.directions]
        self.warnings += summary.scan_warnings(estimator.start, lobes)
        if (beams := np.linalg.matrix_rank(np.array([lobe.beam for lobe in lobes]))) < len(lobes):
            self.warnings.append(
                f"The feed has {counted(beams, 'independent correction beam')} for {len(lobes)} lobes."
            )

    def _refuse_small_budget(self, readings: int, moves: int) -> None:
        least = {"max_readings": readings + FIRST_BORESIGHT_READINGS + self._recipe_cost, "max_moves": moves + 1}
        for key, needed in least.items():
            if (getattr(self._budget, key) or needed) < needed:
                raise InputError(f"goal.{key}: one correction and its check need {needed}; raise it to at least that")

    def plan(self) -> Plan[None]:
        plan = self._estimator.approaches.follow(self._plan())
        return taking_over(plan, self._budget, self.calibration.start, self._recall)

    def _recall(self, readings: list[Reading]) -> Plan[None]:
        """Begins again, from all that these say."""
        problem = self._problem
        self._estimator = estimator = LobeEstimator(problem)
        self._loop, self._neighbours = IsmLoop(estimator, self._budget), Neighbours(problem, estimator.start)
        if self._recipe:
            tried = next((each.settings for each in readings if each.purpose == "main beam"), None)
            self._recipe, estimator.base = None if tried else Recipe(problem), tried or estimator.base
        if readings:
            estimator.recall(readings)
        plan = self._recall_lobes(readings)
        return estimator.approaches.follow(reusing(plan, [each for each in readings if each.purpose not in PURPOSES]))

    def _recall_lobes(self, readings: list[Reading]) -> Plan[None]:
        if readings:
            self._loop.recall(readings, self.directions, self._kind or "array")
        if len(self._estimator.lobes) == len(self.directions):
            self._loop.recall_corrections(readings, self._estimator.base)
        return self._plan()

    def _plan(self) -> Plan[None]:
        estimator, loop = self._estimator, self._loop
        base = yield from self._begin()
        if self._budget.readings_left >= _ROOM_FOR_NEIGHBOURS * len(self.directions):
            loop.reserve = (_NEIGHBOUR_READINGS * estimator.goal.check_neighbours, 0)
        known = [lobe.direction for lobe in estimator.lobes]
        if unknown := [direction for direction in self.directions if direction not in known]:
            yield from loop.take_on(unknown, self._kind or "array", base)
        else:
            yield from loop.finish_round()
        estimator.lobes.sort(key=lambda lobe: self.directions.index(lobe.direction))
        self._stopped = yield from loop.iterate()
        if (best := loop.best()) != estimator.calibration.start:
            loop.stage = "Neighbours"
            highest_db = estimator.estimate(best).level_db.max()
            yield from self._neighbours.plan(best, highest_db, estimator.reference, estimator.relative_amplitudes)

    def _begin(self) -> Plan[Settings]:
        """The settings that the corrections are added to, once their main beam has been read."""
        estimator = self._estimator
        if self._recipe:
            self._loop.stage = "Focal field"
            estimator.base = yield from self._recipe.plan(self._budget.readings_left - self.typical_cost()[0])
            self.warnings += self._recipe.warnings
        yield from estimator.check_boresight()
        if self._recipe:
            yield from estimator.check_boresight(estimator.base)
        return estimator.base

    def findings(self) -> Findings:
        estimator, loop = self._estimator, self._loop
        if not loop.verified:
            return self._nothing_known()
        settings = loop.best()
        findings = self._findings_for(settings)
        highest = max(findings.lobes, key=lambda lobe: lobe.after_db)
        findings.sidelobe_db, findings.sidelobe_uncertainty_db = highest.after_db, highest.uncertainty_db
        findings.sidelobe_before_db = max(lobe.before_db for lobe in findings.lobes)
        findings = self._with_verdict(findings, all(loop.lobes_met(settings)), settings != estimator.calibration.start)
        self._neighbours.add_to(findings)
        allow_for_distance(findings, self._problem)
        return findings

    def _nothing_known(self) -> Findings:
        return Findings(
            outcome="unfinished",
            reason=f"No correction was verified, so {self._estimator.start.left_on}.",
            goal_met=False,
            settings=self.calibration.start,
            warnings=self.warnings,
        )

    def _findings_for(self, settings: Settings) -> Findings:
        estimator, loop = self._estimator, self._loop
        return Findings(
            outcome=self._stopped,
            reason="",
            goal_met=False,
            settings=settings,
            sidelobe_source="measured",
            gain_change_db=estimator.gain_change_db(estimator.calibration.weights(settings)),
            signal_change_db=estimator.signal_change_db(estimator.calibration.weights(settings)),
            signal_source="measured",
            noise_db=float(to_db(estimator.errors.floor)),
            beams=self._kind,
            lobes=summary.lobe_findings(loop, settings),
            iterations=summary.iterations(loop, settings),
            warnings=[*dict.fromkeys(self.warnings), *summary.run_warnings(loop, settings)],
        )

    def _with_verdict(self, findings: Findings, met: bool, changed: bool) -> Findings:
        if met:
            findings.outcome, findings.goal_met = "goal met", True
            findings.reason = "The goal is met." if changed else "The goal was met from the start."
            if bound := self._bound(findings.settings):
                findings.reason = f"The goal is met by the best estimate.{bound}"
                findings.verified = False
            return findings
        if findings.outcome == "goal met":  # the loop was satisfied, but its settings did not stand
            findings.outcome = "no improvement"
        short = [lobe for lobe in findings.lobes if not lobe.met]
        findings.reason = {
            "budget spent": "The budget of readings, moves or iterations is spent.",
            "no improvement": "Further corrections bring no improvement.",
            "one shot": "The one-shot procedure makes a single correction.",
        }.get(findings.outcome, "These are the best settings that were verified.")
        if not changed:
            findings.reason += f" No correction did better than the start, so {self._estimator.start.left_on}."
        elif self._estimator.goal.null:
            findings.goal_met = None
            findings.reason += " The nulls are as deep as could be reached, and not shown to be in the noise."
        elif short:
            findings.reason += (
                f" The goal is missed, or not surely met, at {len(short)} of {counted(len(findings.lobes), 'lobe')}."
            )
            findings.reason += self._bound(findings.settings)
        return findings

    def _bound(self, settings: Settings) -> str:
        """For a reduction whose estimate is within the tolerance, and yet may be well outside it."""
        bound_db, tolerance_db = self._loop.unverified_db(settings), self._estimator.goal.tolerance_db
        if bound_db is None or self._estimator.estimate(settings).shortfall_db().max() > tolerance_db:
            return ""
        return (
            f" The reduction is not verified to the tolerance: by two sigma it is within {bound_db:.2f} dB of the goal."
        )
