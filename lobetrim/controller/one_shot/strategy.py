"""A method that finds its weights in one go. They are checked, and kept only if they do better than the start."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from lobetrim.arrays import DB_PER_NEPER, Complexes, Floats, to_db
from lobetrim.controller import margins
from lobetrim.controller.beams import relative_fields
from lobetrim.controller.findings import Findings, LobeFindings
from lobetrim.controller.measuring import survey as surveying
from lobetrim.controller.measuring.near_source import allow_for_distance
from lobetrim.controller.measuring.neighbours import Neighbours
from lobetrim.controller.one_shot.check import MAIN_BEAM_READINGS, Levels, LobeCheck, MainBeamCheck
from lobetrim.controller.one_shot.recipes import Recipe
from lobetrim.controller.problem import Problem
from lobetrim.directions import BORESIGHT, Direction
from lobetrim.engine.requests import Plan, Reading
from lobetrim.engine.takeover import reusing, taking_over
from lobetrim.errors import InputError
from lobetrim.instruments.roles import Settings
from lobetrim.priors import CALIBRATED_CHANNEL_DB, CALIBRATED_CHANNEL_DEG

# In units of λ/D. A lobe's peak then lies within about 0.1 dB of a sample.
_PREDICTION_STEP = 1 / 7
_MOST_SCATTER_DB = 0.5
_SURE_SIGMAS = 2.5
_SURPRISE_DB = 0.5
_SURPRISE_AT_THE_LOBES_DB = 2.0
_NOTABLE_GAIN_LOSS_DB = 1.0


class OneShot:
    """Raises an `InputError` at once for a goal that cannot be attempted, so that no range time goes on it."""

    def __init__(self, problem: Problem) -> None:
        antenna, calibration, goal, budget = problem.antenna, problem.calibration, problem.goal, problem.budget
        recipe, can_move = Recipe(problem), problem.can_move
        self._antenna, self._goal, self._budget, self._recipe = antenna, goal, budget, recipe
        self.calibration = calibration
        self._main_beam = MainBeamCheck(calibration, recipe.start)
        self._problem, self._neighbours = problem, Neighbours(problem, recipe.start)
        self._findings = Findings(
            outcome="unfinished",
            reason=f"No correction was verified, so {recipe.start.left_on}.",
            goal_met=False,
            settings=calibration.start,
        )
        surveying.refuse_directions(antenna, goal)
        if goal.verify and not can_move and "verify" in goal.model_fields_set:
            raise InputError("goal.verify: measuring the side lobes needs a [positioner] table")
        self._then = replace(
            budget, readings=budget.readings + recipe.cost + MAIN_BEAM_READINGS, moves=budget.moves + 1
        )
        self._check = LobeCheck(problem, self._main_beam, self._then) if goal.verify and can_move else None
        self.stage = "Focal field" if recipe.cost else "Main beam"
        self.directions = self._check.directions if self._check else []
        self.warnings = list(self._check.warnings) if self._check else []
        if not (self._check or recipe.known):
            self.warnings.append("The side lobes are not measured, and this method can raise them; only the gain is.")
        self._refuse_small_budget()

    def typical_cost(self) -> tuple[int, int]:
        readings, moves = self._check.cost if self._check else (0, 0)
        return self._recipe.cost + MAIN_BEAM_READINGS + readings, moves + 1

    def _refuse_small_budget(self) -> None:
        for key, needed in zip(("max_readings", "max_moves"), self.typical_cost(), strict=True):
            if (getattr(self._budget, key) or needed) < needed:
                remedy = ", or set verify = false to leave the side lobes unmeasured" if self._check else ""
                raise InputError(f'goal.{key}: "{self._goal.strategy}" needs {needed} here; raise it to that{remedy}')

    def safe_settings(self) -> Settings:
        return self._findings.settings

    def findings(self) -> Findings:
        warnings = self.warnings + self._recipe.warnings + self._findings.warnings
        findings = self._findings.model_copy(update={"warnings": warnings}, deep=True)
        self._neighbours.add_to(findings)
        allow_for_distance(findings, self._problem)
        if self._check and self._check.grid:
            self._check.grid.qualify(findings, self._goal)
        return findings

    def plan(self) -> Plan[None]:
        return taking_over(self._plan(), self._budget, self.calibration.start, self._recall)

    def _recall(self, readings: list[Reading]) -> Plan[None]:
        """Begins again with these at hand. Weights whose check had begun are the ones that stay under test."""
        self._recipe = Recipe(self._problem)
        self._main_beam = MainBeamCheck(self.calibration, self._recipe.start)
        self._main_beam.reference.recall(readings)
        self._check = self._check and LobeCheck(self._problem, self._main_beam, self._then)
        tried = next((each.settings for each in readings if each.purpose == "main beam"), None)
        return reusing(self._plan(tried), readings)

    def _plan(self, tried: Settings | None = None) -> Plan[None]:
        settings = yield from self._recipe.plan(0 if tried else self._budget.readings_left - self.typical_cost()[0])
        settings = tried or settings
        self.stage = "Main beam"
        self._main_beam.outvoting.keep(self._budget, self.typical_cost()[0] - self._recipe.cost)
        yield from self._main_beam.plan(settings)
        if self._check:
            self.stage = "Side lobes"
            yield from self._check.plan((self.calibration.start, settings))
            self.warnings += self._check.linearity.warnings
        self._findings = found = self._judge(settings)
        if found.lobes and found.settings == settings:
            self.stage, beam = "Neighbours", self._main_beam
            highest_db = max(lobe.after_db for lobe in found.lobes)
            yield from self._neighbours.plan(settings, highest_db, beam.reference, beam.relative_amplitudes)

    def _judge(self, tried: Settings) -> Findings:
        start, weights = self.calibration.start, self.calibration.weights(tried)
        beam, fields, main_beam = self._recipe.start, self._recipe.fields, self._main_beam.over_start(tried)
        gain_db = float(to_db(main_beam / np.sqrt(beam.relative_power(weights))))
        signal_db, predicted = float(to_db(main_beam)), self._predictions([start, tried])
        before, after = map(self._check.levels_db, (start, tried)) if self._check else predicted
        surprise_db = float(to_db(main_beam * (fields @ beam.weights) / (fields @ weights)))
        objection = self._objection(before, after, gain_db, signal_db, surprise_db)
        findings = self._estimate(start if objection else tried, before, before if objection else after)
        findings.warnings += self._model_warnings(surprise_db, after, predicted[1])
        if objection:
            findings.outcome, findings.rejected_settings = "no improvement", tried
            findings.reason = f"{objection} {beam.left_on.capitalize()}. {findings.reason}".strip()
            return findings
        findings.gain_change_db, findings.signal_change_db, findings.signal_source = gain_db, signal_db, "measured"
        if findings.sidelobe_source == "predicted":
            findings.warnings.append(self._caveat(weights))
        findings.reason = (
            findings.reason if findings.goal_met else f"The final settings are the method's. {findings.reason}".strip()
        )
        if self._goal.max_gain_loss_db is None and gain_db < -_NOTABLE_GAIN_LOSS_DB:
            findings.warnings.append(
                f"The correction costs {-gain_db:.1f} dB of gain; max_gain_loss_db would limit that."
            )
        return findings

    def _objection(
        self, before: Levels, after: Levels, gain_db: float, signal_db: float, surprise_db: float
    ) -> str | None:
        """Why the settings are not to be kept."""
        if (scatter_db := self._main_beam.scatter_db) > _MOST_SCATTER_DB:
            return (
                f"Readings of the main beam differ by {scatter_db:.1f} dB, so nothing can be judged; check the signal."
            )
        if gain_db < -(self._goal.max_gain_loss_db or np.inf):
            return f"The weights cost {-gain_db:.2f} dB of gain, which is more than max_gain_loss_db."
        if signal_db < -(self._goal.max_signal_loss_db or np.inf):
            return f"The weights cost {-signal_db:.2f} dB of signal, which is more than max_signal_loss_db."
        if not after:
            return f"The weights lose {-gain_db:.2f} dB of gain." if gain_db < 0 else None
        if (rise_db := self._excess_db(after).max() - self._excess_db(before).max()) >= 0:
            return f"The weights raise the worst lobe by {rise_db:.1f} dB, and change the gain by {gain_db:+.2f} dB."
        if self._check:
            sigma_db = self._check.uncertainty_db(self.calibration.start).min()
            if -rise_db < _SURE_SIGMAS * sigma_db:
                return f"The worst lobe's reduction of {-rise_db:.1f} dB is not significant."
        if not self._check and abs(surprise_db) > _SURPRISE_DB:
            return "The main beam contradicts the prediction, and no side lobe was measured."
        return None

    def _estimate(self, settings: Settings, before: Levels, after: Levels) -> Findings:
        """The levels with the settings that stay, and the verdict on the goal's limit."""
        goal, check = self._goal, self._check
        findings = Findings(outcome="one shot", reason="", goal_met=None, settings=settings)
        if not after:
            if goal.has_limit:
                findings.goal_met, findings.reason = False, "Whether the side lobes meet the goal is not known."
            return findings
        findings.sidelobe_db, findings.sidelobe_before_db = max(after.values()), max(before.values())
        findings.sidelobe_source = "measured" if check else "predicted"
        sigmas_db: Floats = np.zeros(len(after))
        if check:
            sigmas_db = check.uncertainty_db(settings)
            findings.sidelobe_uncertainty_db = float(sigmas_db[np.argmax(list(after.values()))])
            holds = self._excess_db(after) + sigmas_db <= 0 if goal.has_limit else None
            findings.lobes = [
                LobeFindings(
                    direction_deg=at,
                    before_db=before[at],
                    after_db=after[at],
                    uncertainty_db=sigmas_db[index],
                    target_db=None if holds is None else goal.limit_db(at)[0],
                    met=after[at] < before[at] if holds is None else bool(holds[index]),
                    readings=check.readings_at(at),
                )
                for index, at in enumerate(goal.lobes_deg or [])
            ]
            if check.surveys:
                findings.spots = check.surveys[self.calibration.start].spots("before")
                findings.spots += check.surveys[settings].spots("after") if after is not before else []
        else:
            margins.state(findings, margins.of_levels(goal, list(after), list(after.values()), None, "predicted"))
        if goal.has_limit:
            worst_db = self._excess_db(after).max()
            findings.goal_met = bool((self._excess_db(after) + sigmas_db).max() <= 0)
            findings.reason = f"The worst point is {worst_db:+.1f} dB from its limit."
            if findings.goal_met:
                findings.outcome, findings.reason = "goal met", f"The goal is met{'' if check else ', by prediction'}."
        return findings

    def _model_warnings(self, surprise_db: float, after: Levels, predicted: Levels) -> list[str]:
        suspects = "[[known_surface]] and the calibration" if self._recipe.known else "the signal and the calibration"
        if abs(surprise_db) > _SURPRISE_DB:
            return [f"With the weights, the main beam was {surprise_db:+.1f} dB from its prediction. Check {suspects}."]
        if predicted and abs(error_db := max(after.values()) - max(predicted.values())) > _SURPRISE_AT_THE_LOBES_DB:
            return [f"With the weights, the highest lobe was {error_db:+.1f} dB from its prediction. Check {suspects}."]
        return []

    def _excess_db(self, levels: Levels) -> Floats:
        return np.array(list(levels.values())) - self._goal.limit_db(list(levels))

    def _predictions(self, states: list[Settings]) -> list[Levels]:
        """On the known surface; empty without one."""
        if self._recipe.known is None:
            return [{} for _ in states]
        directions, fields = self._known_fields
        patterns = (fields @ self.calibration.weights(settings) for settings in states)
        return [dict(zip(directions, to_db(each[1:] / each[0]).tolist(), strict=True)) for each in patterns]

    def _caveat(self, weights: Complexes) -> str:
        """For a level that is predicted and not measured."""
        fields = self._known_fields[1] * weights
        error = np.hypot(CALIBRATED_CHANNEL_DB / DB_PER_NEPER, np.radians(CALIBRATED_CHANNEL_DEG))
        floor_db = to_db(error * np.linalg.norm(fields[1:], axis=1).max() / fields[0].sum())
        return (
            f"The prediction takes the surface and the calibration as exact. Channel errors of "
            f"{CALIBRATED_CHANNEL_DB:g} dB and {CALIBRATED_CHANNEL_DEG:g}° rms would add a field of about "
            f"{floor_db:.0f} dB."
        )

    @cached_property
    def _known_fields(self) -> tuple[list[Direction], Complexes]:
        """The goal's directions; and the elements' fields on boresight and then in each of those."""
        known, directions = self._recipe.known or self._antenna, list(self._goal.lobes_deg or [])
        if self._goal.region_deg:
            grid = surveying.rings(known, self._goal.region_deg, _PREDICTION_STEP * known.resolution_deg)
            directions = [direction for ring in grid for direction in ring]
        return directions, relative_fields(known, [BORESIGHT, *directions])
