"""ISM on lobes that a survey finds. The region is surveyed again afterwards, since neighbours rise."""

import math
from itertools import groupby

import numpy as np

from lobetrim.arrays import DB_PER_NEPER, from_db
from lobetrim.controller.beams import choose_kind
from lobetrim.controller.findings import Findings
from lobetrim.controller.ism import dwells, summary
from lobetrim.controller.ism.loop import BORESIGHT_READINGS, least_cost
from lobetrim.controller.ism.strategy import Ism
from lobetrim.controller.measuring import survey as surveying
from lobetrim.controller.measuring.near_source import allow_for_distance
from lobetrim.controller.measuring.neighbours import RAISED_DB, raised_warning
from lobetrim.controller.measuring.survey import EDGE_COST, PEAK_COST, Survey
from lobetrim.directions import Direction, label
from lobetrim.engine.requests import Plan, Reading
from lobetrim.instruments.roles import Settings
from lobetrim.wording import counted

_MOST_ROUNDS = 4
# With readings for this many surveys, each point is read twice.
_AMPLE_SURVEYS = 6
_PEAKS_FOR_THE_RESULT = 3
_OUT_OF_REACH_DB = 6.0
_WATCH_UNDER_LIMIT_DB = 2.0
_NULL_WITHIN_DB = 6.0
_NEW_LOBE_APART = 0.5
_BETWEEN_LOBES_DB = 1.0
# What one lobe should be able to spend, or it is not taken on.
_LOBE_READINGS, _LOBE_MOVES = 9 + PEAK_COST, 3 + PEAK_COST


class RegionIsm(Ism):
    def _prepare(self) -> None:
        antenna, goal = self._estimator.antenna, self._estimator.goal
        self._surveys: list[Survey] = []
        self._left_high_lobes = False
        # Coarsen until the surveys leave room for a few lobes.
        lobes = min(goal.max_lobes or 4, antenna.elements - 1)
        for grid in surveying.grids(antenna, goal):
            self._grid = grid
            surveys = self._least_surveys * self._survey_cost
            readings = surveys + (lobes + 1) * _LOBE_READINGS + self._recipe_cost
            if self._budget.allows(readings, surveys + (lobes + 1) * _LOBE_MOVES):
                break
        self._refuse_small_budget(surveys + least_cost(1)[0] + PEAK_COST, surveys + least_cost(1)[1] + PEAK_COST)
        self.warnings += grid.warnings
        self.directions = grid.directions

    def typical_cost(self) -> tuple[int, int]:
        lobes = min(self._estimator.goal.max_lobes or 12, self._estimator.antenna.elements - 1)
        surveys = self._least_surveys * self._survey_cost
        return surveys + lobes * _LOBE_READINGS + self._recipe_cost, surveys + lobes * _LOBE_MOVES

    def safe_settings(self) -> Settings:
        return self._best_survey().settings if self._surveys else self.calibration.start

    @property
    def _least_surveys(self) -> int:
        return 3 if self._recipe else 2

    @property
    def _survey_cost(self) -> int:
        return len(self._grid.directions) + BORESIGHT_READINGS + _PEAKS_FOR_THE_RESULT * PEAK_COST

    def _recall_lobes(self, readings: list[Reading]) -> Plan[None]:
        """A survey that lobes were read after is taken as it stands. A later one is made again, from its readings."""
        estimator, loop, self._surveys = self._estimator, self._loop, []
        if surveyed := {each.direction for each in readings if each.purpose == "survey"}:
            grids = [self._grid, *surveying.grids(estimator.antenna, estimator.goal)]
            self._grid = max(grids, key=lambda grid: (surveyed == {*grid.directions}, surveyed <= {*grid.directions}))
            self.directions = self._grid.directions
        at_lobes = [each for each in readings if each.purpose in dwells.PURPOSES]
        if not any(each.purpose == "lobe" for each in at_lobes):
            return self._plan()
        later, since = None, 0
        spots = (each for each in readings if each.purpose in ("survey", "peak"))
        for settings, (first, *rest) in groupby(spots, lambda each: each.settings):
            if first.number > at_lobes[-1].number:
                later = settings
                break
            survey, since = self._new_survey(settings), first.number
            for reading in (first, *rest):
                survey.add(reading)
            self._surveys.append(survey)
        directions = list(dict.fromkeys(each.direction for each in at_lobes if each.purpose == "lobe"))
        self._kind = self._kind or choose_kind(estimator.antenna, directions, self._problem.start)
        rounds = self._surveys[estimator.base != self.calibration.start :]
        self._deepen_margin(rounds[0])
        loop.recall(readings, directions, self._kind)
        for survey in rounds[1:]:
            self._deepen_margin(survey)
        loop.recall_corrections([each for each in readings if each.number >= since], rounds[-1].settings)
        is_correcting = any(
            each.purpose == "verify" and each.settings != rounds[-1].settings
            for each in at_lobes
            if each.number > since
        )
        return self._carry_on(len(rounds), later, is_correcting)

    def _carry_on(self, rounds: int, settings: Settings | None, is_correcting: bool) -> Plan[None]:
        """From within the last of that many rounds, or from the survey of the `settings` that it ended with."""
        estimator, loop, survey = self._estimator, self._loop, self._surveys[-1]
        loop.reserve, self._stopped = (self._survey_cost, self._survey_cost), "no improvement"
        if is_correcting and not settings:
            yield from loop.finish_round()
        elif not settings:
            directions = yield from self._choose_lobes(survey, survey.crests(), {})
            yield from loop.take_on(directions, self._kind or "array", survey.settings)
        if not estimator.goal.has_limit:
            others = survey.spaced(survey.crests(), [lobe.direction for lobe in estimator.lobes])
            self._note_left_alone(
                survey, [each for each in others if not survey.is_on_edge(each)], len(estimator.lobes)
            )
        if estimator.lobes and (settings := settings or (yield from self._correct())):
            yield from self._rounds(settings, first=rounds)
            if estimator.goal.reduce_db is not None:  # no survey settles what is unsure at the lobes
                loop.reserve = (0, 0)
                yield from loop.confirm(self._best_survey().settings)

    def _plan(self) -> Plan[None]:
        estimator, loop = self._estimator, self._loop
        settings = yield from self._begin()
        loop.reserve = (self._survey_cost, self._survey_cost)
        if settings != estimator.calibration.start:
            yield from self._survey(estimator.calibration.start, "Survey of the start")
        yield from self._rounds(settings)

    def _rounds(self, settings: Settings, first: int = 0) -> Plan[None]:
        estimator, loop = self._estimator, self._loop
        for round_number in range(first, _MOST_ROUNDS + 1):
            crests, peaks = yield from self._survey(settings, "Survey of the result" if round_number else "Survey")
            survey = self._surveys[-1]
            if not self._goes_on(round_number):
                return
            directions = yield from self._choose_lobes(survey, crests, peaks)
            if not (directions or estimator.lobes):
                return
            self._deepen_margin(survey)
            self._kind = self._kind or choose_kind(estimator.antenna, directions, self._problem.start)
            yield from loop.take_on(directions, self._kind, settings)
            if not (corrected := (yield from self._correct())):
                return
            settings = corrected

    def _correct(self) -> Plan[Settings | None]:
        """The best settings, unless they have been surveyed already."""
        self._stopped = yield from self._loop.iterate()
        best = self._loop.best()
        return None if any(best == earlier.settings for earlier in self._surveys) else best

    def _new_survey(self, settings: Settings) -> Survey:
        estimator = self._estimator
        return Survey(estimator.antenna, estimator.goal, self._grid, settings, estimator.relative_amplitudes)

    def _survey(self, settings: Settings, stage: str) -> Plan[tuple[list[Direction], dict[Direction, Direction]]]:
        """Its crests, and the peaks of those that were refined."""
        self._loop.stage = stage
        survey = self._new_survey(settings)
        is_ample = self._budget.readings_left >= _AMPLE_SURVEYS * self._survey_cost
        yield from survey.measure_grid(repeats=1 + is_ample)
        yield from self._estimator.check_boresight()
        yield from self._loop.check_linearity(_AMPLE_SURVEYS * _LOBE_READINGS)
        crests = survey.crests()
        peaks = yield from self._refine_highest(survey, crests)
        self._surveys.append(survey)
        if len(self._surveys) > 1 and self._budget.allows(*EDGE_COST):
            yield from survey.check_edge(self._estimator.approaches)
        return crests, peaks

    def _refine_highest(self, survey: Survey, crests: list[Direction]) -> Plan[dict[Direction, Direction]]:
        """The few that are likeliest to be the highest; and before a limit is called met, any that come near it."""
        peaks: dict[Direction, Direction] = {}
        for excess_db, crest in survey.ranked(crests):
            could_break_limit = (
                self._estimator.goal.has_limit and excess_db > -_BETWEEN_LOBES_DB and self._holds_limit(survey)
            )
            if len(peaks) >= _PEAKS_FOR_THE_RESULT and not (
                could_break_limit and self._budget.allows(PEAK_COST, PEAK_COST)
            ):
                break
            peaks[crest] = yield from survey.refine(crest)
        return peaks

    def _holds_limit(self, survey: Survey) -> bool:
        return survey.worst_excess_db() + self._uncertainty_db(survey) <= 0

    def _deepen_margin(self, survey: Survey) -> None:
        """A ridge is higher between the points that hold it down, so those must go lower than the limit."""
        estimator = self._estimator
        if estimator.goal.has_limit and estimator.lobes:
            estimator.margin_db += float(np.clip(survey.worst_excess_db(), 0.2, _BETWEEN_LOBES_DB))
        elif estimator.goal.has_limit and not estimator.antenna.is_cylinder:
            estimator.margin_db = _BETWEEN_LOBES_DB

    def _goes_on(self, round_number: int) -> bool:
        goal = self._estimator.goal
        if goal.has_limit and self._holds_limit(self._surveys[-1]):
            return False
        if round_number == 0:
            return True
        if not goal.has_limit or goal.procedure == "one-shot":
            return False
        self._stopped = "budget spent" if round_number == _MOST_ROUNDS else "no improvement"
        # A recipe may begin above the main feed alone, and then each round need only beat the one before.
        since_recipe = self._surveys[-1 - round_number :]
        return round_number < _MOST_ROUNDS and min(since_recipe, key=Survey.worst_excess_db) is self._surveys[-1]

    def _choose_lobes(
        self, survey: Survey, crests: list[Direction], peaks: dict[Direction, Direction]
    ) -> Plan[list[Direction]]:
        """The peaks that the goal concerns, the worst first, as far as the feed and the budget reach."""
        estimator, goal = self._estimator, self._estimator.goal
        levels_db = survey.levels_db()
        room = self._room_for_lobes()
        if goal.has_limit:
            crests = [crest for crest in crests if survey.excess_db(crest, levels_db[crest]) > -_WATCH_UNDER_LIMIT_DB]
        else:
            # Those that would be the highest once the highest has fallen.
            lowest_db = max(levels_db.values()) - (goal.reduce_db or _NULL_WITHIN_DB)
            crests = [crest for crest in crests if levels_db[crest] > lowest_db]
        chosen: list[Direction] = []
        left_alone = []
        for crest in crests:
            beam = estimator.start.correction_beam(estimator.start.fields([crest])[0], "array")
            if (
                len(chosen) >= min(room, self._room_for_lobes() + 1)
                or estimator.start.scan_loss_db(beam) > _OUT_OF_REACH_DB
            ):
                left_alone.append(crest)
                continue
            peak = peaks[crest] if crest in peaks else (yield from survey.refine(crest))
            # Without a limit, the skirt of something outside the region is no lobe.
            if goal.has_limit or not survey.is_on_edge(peak):
                chosen += survey.spaced(
                    [peak], [*chosen, *(lobe.direction for lobe in estimator.lobes)], _NEW_LOBE_APART
                )
        if left_alone and not estimator.lobes:
            self._note_left_alone(survey, left_alone, len(chosen))
            self.warnings.append(
                f"The run leaves {counted(len(left_alone), 'peak')} alone, the highest at {label(left_alone[0])} with "
                f"{levels_db[left_alone[0]]:.1f} dB: the feed's reach, max_lobes or the budget allows no more."
            )
        if not chosen:
            self._stopped = (
                "budget spent" if room < 1 and self._room_for_lobes(budget_only=True) < 1 else "no improvement"
            )
        return chosen

    def _note_left_alone(self, survey: Survey, crests: list[Direction], taken_on: int) -> None:
        """`crests` has the highest first."""
        goal, levels_db = self._estimator.goal, survey.levels_db()
        halfway_db = max(levels_db.values()) - (goal.reduce_db or _NULL_WITHIN_DB) / 2
        self._left_high_lobes = bool(crests) and levels_db[crests[0]] > halfway_db and taken_on != goal.max_lobes

    def _room_for_lobes(self, *, budget_only: bool = False) -> float:
        estimator, budget, held = self._estimator, self._budget, len(self._estimator.lobes)
        readings, moves = budget.readings_left - self._survey_cost, budget.moves_left - self._survey_cost
        room = np.floor(min((readings - 6 * held - 8) / _LOBE_READINGS, (moves - 3 * held - 4) / _LOBE_MOVES))
        if not held and readings >= least_cost(1)[0] and moves >= least_cost(1)[1]:
            room = max(room, 1)
        most = estimator.goal.max_lobes or (estimator.antenna.elements - 1) * (2 if held else 1)
        return room if budget_only else min(room, most - held)

    def _best_survey(self) -> Survey:
        """A rise that the readings cannot tell from none does not count against a correction."""
        first, *later = self._surveys
        best = min(later, key=Survey.worst_excess_db, default=first)
        allowance_db = 0 if self._estimator.goal.has_limit else 2 * self._scatter_db(first)
        return best if best.worst_excess_db() < first.worst_excess_db() + allowance_db else first

    def _scatter_db(self, survey: Survey) -> float:
        errors = self._estimator.rms_errors
        noise = errors.floor / np.sqrt(2) / from_db(max(survey.levels_db().values()))
        return DB_PER_NEPER * math.hypot(noise, 2 * errors.repeatability, errors.fading, errors.pointing)

    def _uncertainty_db(self, survey: Survey) -> float:
        scale_db = self._estimator.linearity.sigma * max(survey.levels_db().values())
        return math.hypot(self._scatter_db(survey), scale_db, survey.backlash_db)

    def findings(self) -> Findings:
        if not self._surveys:
            return self._nothing_known()
        estimator, first, best = self._estimator, self._surveys[0], self._best_survey()
        before_db, after_db = first.levels_db(), best.levels_db()
        settings = best.settings
        findings = self._findings_for(settings)
        findings.sidelobe_db, findings.sidelobe_before_db = max(after_db.values()), max(before_db.values())
        findings.sidelobe_uncertainty_db = self._uncertainty_db(best)
        findings.spots = first.spots("before")
        findings.warnings += summary.scan_warnings(estimator.start, estimator.lobes)
        if best is not first:
            findings.spots += best.spots("after")
            raised = [
                at for at in self.directions if after_db[at] > max(before_db[at] + RAISED_DB, findings.sidelobe_db - 3)
            ]
            if raised:
                worst = max(raised, key=after_db.__getitem__)
                findings.warnings.append(raised_warning(worst, before_db[worst], after_db[worst]))
        elif len(self._surveys) > 1:
            findings.warnings.append("The correction raised the region's peak, so it was taken off again.")
        if estimator.goal.has_limit:
            met = self._holds_limit(best)
        else:
            met = bool(findings.lobes) and all(lobe.met for lobe in findings.lobes) and not self._left_high_lobes
        findings = self._with_verdict(findings, met, best is not first)
        if estimator.goal.has_limit and not met:
            findings.reason += f" The region's worst point is {best.worst_excess_db():+.1f} dB from its limit."
        elif self._left_high_lobes:
            findings.reason += " Some of the highest lobes could not be taken on."
        elif met and not estimator.goal.has_limit:
            findings.reason += (
                f" That holds at the {counted(len(findings.lobes), 'lobe')} taken on; the region's highest level fell "
                f"by {max(before_db.values()) - max(after_db.values()):.1f} dB."
            )
        allow_for_distance(findings, self._problem)
        self._grid.qualify(findings, estimator.goal)
        return findings
