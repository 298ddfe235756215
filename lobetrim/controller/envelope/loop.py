"""The loop: choose settings, read where they are least certain, and fit again; then audit, and go on if that fails."""

import numpy as np

from lobetrim.arrays import Integers, from_db
from lobetrim.controller.envelope import cables, survey
from lobetrim.controller.envelope.audit import Estimate, audit, unaudited
from lobetrim.controller.envelope.budget import INNER_CHANNELS, Allocation, Share
from lobetrim.controller.envelope.choice import Choice, choose
from lobetrim.controller.envelope.design import design
from lobetrim.controller.envelope.estimator import Estimator
from lobetrim.controller.envelope.prediction import PosteriorPattern, predict
from lobetrim.controller.envelope.reader import Reader
from lobetrim.controller.envelope.signal import keeps_signal
from lobetrim.controller.findings import Round
from lobetrim.controller.problem import Problem
from lobetrim.directions import Direction, as_directions
from lobetrim.engine.requests import Plan

_PLACES = 50
_PLACES_APART = (0.5, 0.25, 0.1)
_SETTLED_DB = 0.1
"""More readings are not worth their time once each high lobe is known as well as this."""
_ROUGHLY_KNOWN_DB = 0.6
"""Until each is known as well as this, the priors' sizes are mere guesses, and a margin in sigmas means little."""
_STALLED_DB = 0.1
_DISAGREEMENT_WORTH_A_ROUND = 0.03
_UPSET_DB, _MENDED_WITHIN_DB = 0.5, 0.1
_NOTABLE_WARMING = 0.01
"""A change of the weights, as a share of the peak."""
_GAIN_SLACK_DB = 0.05
_SUSPECT_GAINS = 0.3
_UNCALIBRATED_COHERENCE = 0.75


class Loop:
    def __init__(self, estimator: Estimator, problem: Problem) -> None:
        self.estimator, self.problem, self.reader = estimator, problem, Reader(estimator, problem.budget)
        self.rng = np.random.default_rng(0)
        self.stage = "Reference"
        self.before: Estimate | None = None
        self.tried: Estimate | None = None
        """The best correction so far, whether or not it beats the quiescent beam."""
        self.verified: Estimate | None = None
        """The last correction that an audit of the whole region showed to beat it."""
        self.choice: Choice | None = None
        self.allocation: Allocation | None = None
        self.history: list[Round] = []
        self.trouble = ""
        """Why no fit was attempted."""
        self.has_found_cables = False
        self._surprises: list[int] = []
        self._margin_db = estimator.goal.tolerance_db
        """How far under the limit a prediction must lie to be worth an audit."""

    @property
    def best(self) -> Estimate | None:
        """What stands on the instruments if the run comes to its end now."""
        before, tried, estimator = self.before, self.tried, self.estimator
        if not (before and tried and estimator.usable[estimator.main_channel]):
            return before
        if tried.is_significantly_under(before) or (tried.is_measured and self.holds_limit(tried.pattern)):
            return tried if self._loses_little(tried.pattern.states, tried.gain_change_db) else before
        return before

    def holds_limit(self, pattern: PosteriorPattern, margin_db: float = 0.0) -> bool:
        return self.estimator.goal.has_limit and pattern.bound_db < -margin_db

    def plan(self, kept: int) -> Plan[None]:
        """`kept` readings stay unspent."""
        estimator, goal = self.estimator, self.estimator.goal
        allocation = yield from self._survey(kept)
        if self.trouble:
            return
        aim, quiescent, number, since_audit = None, self._take_stock_of_round(None), 0, 0
        while estimator.usable[estimator.main_channel]:
            least_rounds = 1 if self._surprises else 2  # one round alone has not yet put its own choice to the test
            is_settled = aim is not None and since_audit >= least_rounds and self._is_settled(aim, allocation)
            share = allocation.for_round(number) if number < goal.max_iterations else Share(0, 0)
            is_last = is_settled or not share.readings
            if is_last and aim:
                aim = self._at_the_audits_end(aim, allocation)
            if self.holds_limit(quiescent, self._margin_db):
                aim = quiescent
            else:
                # Fresh settings cost a round to confirm, so once the model has settled they are tried in every other.
                later = number - allocation.fresh_rounds
                is_fresh = not is_last and (later < 0 or later % 2 == 1)
                touch_up = not is_fresh and self._is_as_chosen(aim)
                mended = None if is_last else self._mended(aim)
                aim = mended or self.improve(aim, touch_up=touch_up, by_db=0 if is_last else None) or quiescent
            if is_last or (self.holds_limit(aim, self._margin_db) and aim.lobe_sigma_db < _ROUGHLY_KNOWN_DB):
                if (yield from self._audit(aim, allocation, is_last)):
                    return
                if not (share := allocation.for_round(number)).readings or number >= goal.max_iterations:
                    return
                estimator.update()
                aim, since_audit = predict(estimator, aim.states), 0
                aim = self.improve(aim, touch_up=self._is_as_chosen(aim)) or aim
            number, since_audit = number + 1, since_audit + 1
            self.stage = f"Round {number}"
            yield from self._probe(aim, share)
            estimator.update()
            aim = predict(estimator, aim.states)
            quiescent = self._take_stock_of_round(aim)

    def improve(
        self, held: PosteriorPattern | None, *, touch_up: bool, by_db: float | None = None
    ) -> PosteriorPattern | None:
        """Settings that are held give way only to ones that promise a lower peak; or, if `by_db` is given, have one."""
        estimator = self.estimator
        if (choice := choose(estimator, self.choice, touch_up=touch_up)) is None:
            return held
        found = predict(estimator, choice.states)
        # Readings are yet to come that will take most of the uncertainty from fresh settings.
        promise_db = found.excess.db + ((by_db or 0) if touch_up or by_db is not None else -found.penalty_db / 2)
        keeps_gain = held and estimator.gain_change_db(held.states) >= -estimator.allowed_loss_db
        if held and keeps_gain and keeps_signal(estimator, held.states) and held.excess.db <= promise_db:
            return held
        self.choice = choice
        return found

    def _at_the_audits_end(self, aim: PosteriorPattern, allocation: Allocation) -> PosteriorPattern:
        estimator = self.estimator
        now = estimator.weights(0, aim.states)
        estimator.look_ahead(allocation.audit.moves)
        change = np.linalg.norm(estimator.weights(0, aim.states) - now) / np.linalg.norm(now)
        return predict(estimator, aim.states) if change > _NOTABLE_WARMING * from_db(aim.sidelobe.db) else aim

    def _mended(self, aim: PosteriorPattern | None) -> PosteriorPattern | None:
        """Once the model is known, it is their states' own errors that upset settings. Fresh ones would bring more."""
        if aim is None or self.choice is None or self._is_as_chosen(aim) or not self._is_well_known(aim):
            return None
        choice = choose(self.estimator, self.choice, touch_up=True)
        if choice is None or choice.score_db > self.choice.score_db + _MENDED_WITHIN_DB:
            return None
        self.choice = choice
        return predict(self.estimator, choice.states)

    def take_stock(self, aim: PosteriorPattern | None) -> PosteriorPattern:
        """Returns the quiescent beam's pattern."""
        quiescent = predict(self.estimator, self.estimator.quiescent, peaks_only=True)
        self.before, self.tried = Estimate(quiescent, 0.0), unaudited(self.estimator, aim) if aim else None
        return quiescent

    def find_cables(self, *, unless_calibrated: bool = False) -> Plan[None]:
        estimator, problem = self.estimator, self.problem
        self.stage = "Cables"
        yield from self.reader.read(cables.cable_dwells(estimator, problem), "cables")
        gains = cables.cable_phases(estimator)
        if not unless_calibrated or abs(gains[estimator.calibrated].mean()) < _UNCALIBRATED_COHERENCE:
            estimator.assume_cables(gains)
            self.has_found_cables = True

    def _survey(self, kept: int) -> Plan[Allocation]:
        estimator, problem = self.estimator, self.problem
        if problem.finds_cables:
            yield from self.find_cables()
        allocation = self.allocation = Allocation(estimator, problem, kept)
        self.stage = "Survey"
        self.trouble = yield from survey.survey(estimator, self.reader, allocation.survey, self.rng)
        if not self.trouble:
            estimator.update(thorough=problem.finds_cables)
            is_suspect = estimator.starts.is_implausible() or np.std(estimator.channel_gains) > _SUSPECT_GAINS
            if is_suspect and not problem.finds_cables:
                cost = cables.CABLE_READINGS * len(estimator.start)
                if allocation.survey.moves and problem.budget.readings_left - kept > 3 * cost:
                    yield from self.find_cables(unless_calibrated=True)
                    allocation.extend(cost)
                estimator.update()
        return allocation

    def _audit(self, aim: PosteriorPattern, allocation: Allocation, is_last: bool) -> Plan[bool]:
        """Returns whether the run has nothing more to gain."""
        estimator, goal = self.estimator, self.estimator.goal
        self.take_stock(aim)
        if not allocation.for_audit()[0]:
            return is_last or bool(self.best and self.holds_limit(self.best.pattern, goal.tolerance_db))
        self.stage = "Audit"
        self.tried, spots = yield from audit(estimator, self.reader, aim, allocation, self._surprises)
        if self.before:
            self.before = Estimate(self.before.pattern, 0.0, spots)
        if np.array_equal(aim.states, estimator.quiescent):
            self.before = self.tried
        elif self.best is self.tried and self.tried.is_measured:
            self.verified = self.tried
        self._note(self.tried.pattern)
        self._surprises = self.tried.surprises + self._surprises
        if self.best and self.holds_limit(self.best.pattern):
            return True
        if (
            agrees := self.tried.disagreement < _DISAGREEMENT_WORTH_A_ROUND
        ):  # then the next audit will add as much again
            self._margin_db = max(goal.tolerance_db, self.tried.pattern.bound_db - aim.bound_db)
        elif self.best is not self.tried and not allocation.for_round(allocation.rounds).readings:
            allocation.shorten_audit()  # the correction has failed, so there is none to lose
        return is_last and agrees

    def _take_stock_of_round(self, aim: PosteriorPattern | None) -> PosteriorPattern:
        quiescent = self.take_stock(aim)
        self._note(aim or quiescent)
        return quiescent

    def _note(self, pattern: PosteriorPattern) -> None:
        level, readings = pattern.sidelobe, self.problem.budget.readings
        self.history.append(Round(readings=readings, sidelobe_db=level.db, uncertainty_db=level.sigma_db))

    def _probe(self, aim: PosteriorPattern, share: Share) -> Plan[None]:
        places = self._places(aim, share.moves) if share.moves else [self.reader.here]
        dwells = design(self.estimator, aim, places, min(max(share.moves, 1), len(places)), share.readings, self.rng)
        yield from self.reader.read(dwells, "probe")

    def _places(self, aim: PosteriorPattern, moves: int) -> list[Direction]:
        """The beam, and a spread of the directions that are both likely to peak and uncertain."""
        region = self.estimator.region
        scores = aim.by_ray(aim.chances * aim.draws.std(1) * self.rng.uniform(0.5, 1, len(aim.rays)))
        rays: Integers = np.zeros(0, int)
        for apart in _PLACES_APART:
            if len(rays) < 2 * moves:
                rays = region.peaks(scores, apart, max(_PLACES, 2 * moves))
        return [self.estimator.goal.beam_deg, *as_directions(region.directions[rays])]

    def _is_as_chosen(self, aim: PosteriorPattern | None) -> bool:
        """Whether the readings since have borne out what the settings were chosen for."""
        estimator = self.estimator
        if aim is None or self.choice is None or (aim.states != estimator.table.off)[~estimator.usable].any():
            return False
        is_borne_out = aim.excess.db < self.choice.score_db + _UPSET_DB
        return is_borne_out and self._loses_little(aim.states, estimator.gain_change_db(aim.states))

    def _loses_little(self, states: Integers, gain_change_db: float) -> bool:
        estimator = self.estimator
        return gain_change_db > -estimator.allowed_loss_db - _GAIN_SLACK_DB and keeps_signal(estimator, states)

    def _is_well_known(self, aim: PosteriorPattern) -> bool:
        """Each step toward that takes more readings and far more computing, the larger the array is."""
        return bool(aim.lobe_sigma_db < _SETTLED_DB * max(1, self.estimator.usable.sum() / INNER_CHANNELS))

    def _is_settled(self, aim: PosteriorPattern, allocation: Allocation) -> bool:
        if not self._is_as_chosen(aim):
            return False
        if allocation.audit.moves:
            is_confirmed = len(self.history) > allocation.rounds or aim.lobe_sigma_db < _SETTLED_DB
            return is_confirmed and self._is_well_known(aim)
        # From one direction there is only so much to learn.
        return self.history[-2].sidelobe_db - self.history[-1].sidelobe_db < _STALLED_DB
