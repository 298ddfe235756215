"""The loop: choose settings, read where they are least sure, refit; and at the end, check."""

import numpy as np

from lobetrim.arrays import Integers, to_db
from lobetrim.controller.envelope import opening
from lobetrim.controller.envelope.allowance import Allowance, Share
from lobetrim.controller.envelope.belief import Belief
from lobetrim.controller.envelope.checking import check
from lobetrim.controller.envelope.choice import Choice, choose
from lobetrim.controller.envelope.design import design
from lobetrim.controller.envelope.forecast import Forecast, forecast
from lobetrim.controller.envelope.reader import Reader
from lobetrim.controller.envelope.standing import Claim
from lobetrim.controller.findings import Round
from lobetrim.directions import Direction, as_directions
from lobetrim.engine.requests import Budget, Plan

_PLACES = 50
_PLACES_APART = (0.5, 0.25, 0.1)
_FRESH_ROUNDS = 3
_SETTLED_DB = 0.1
"""More readings are not worth their time once the doubt adds less than this to the peak."""
_STALLED_DB = 0.1
_UPSET_DB = 0.5
_GAIN_SLACK_DB = 0.05
_LIMIT_SIGMAS = 2.0


class Rounds:
    def __init__(self, belief: Belief, budget: Budget) -> None:
        self.belief, self._budget, self.reader = belief, budget, Reader(belief, budget)
        self.rng = np.random.default_rng(0)
        self.stage = "Reference"
        self.before: Claim | None = None
        self.tried: Claim | None = None
        """The best correction so far, whether or not it beats the plain beam."""
        self.choice: Choice | None = None
        self.history: list[Round] = []
        self.trouble = ""
        """Why no fit was attempted."""
        self.surprise = 0.0
        """The rms excess by which the last check departed from its forecast, beyond the stated doubt."""

    @property
    def best(self) -> Claim | None:
        """What stands on the instruments if the run ends now."""
        before, tried = self.before, self.tried
        if before and tried and tried.is_surely_under(before) and self.belief.usable[0]:
            return tried if tried.gain_change_db > -self.belief.allowed_loss_db - _GAIN_SLACK_DB else before
        return before

    def holds_limit(self, claim: Claim | Forecast, margin_db: float = 0.0) -> bool:
        return self.belief.goal.has_limit and claim.excess.db + _LIMIT_SIGMAS * claim.excess.sigma_db < -margin_db

    def plan(self, allowance: Allowance) -> Plan[None]:
        belief = self.belief
        self.stage = "Survey"
        self.trouble = yield from opening.survey(belief, self.reader, allowance.survey, self.rng)
        if self.trouble:
            return
        belief.fit_afresh()
        aim, plain = None, self._take_stock_of_round(None)
        for number in range(allowance.rounds):
            if not belief.usable[0]:
                return
            is_plain_enough = self.holds_limit(plain, belief.goal.tolerance_db)
            aim = (
                plain
                if is_plain_enough
                else self.improve(aim, touch_up=number >= _FRESH_ROUNDS and self._is_as_chosen(aim)) or plain
            )
            if self.holds_limit(aim, belief.goal.tolerance_db):
                aim, plain = yield from self._check(aim, plain, min(allowance.checks, allowance.checks_left()))
                if self.best and self.holds_limit(self.best):
                    return
            self.stage = f"Round {number + 1}"
            yield from self._probe(aim, allowance.for_round(number))
            belief.refit()
            aim = forecast(belief, aim.states)
            plain = self._take_stock_of_round(aim)
            if number and self._is_as_chosen(aim) and self._is_settled(aim, allowance):
                break
        if aim:
            aim = self.improve(aim, touch_up=self._is_as_chosen(aim)) or aim
            yield from self._check(aim, plain, allowance.checks_left())

    def improve(self, held: Forecast | None, *, touch_up: bool, by_db: float | None = None) -> Forecast | None:
        """Settings that are held give way only to ones that promise a lower peak; or, if `by_db` is given, have one."""
        choice = choose(self.belief, self.choice, touch_up=touch_up)
        if choice is None:
            return held
        found = forecast(self.belief, choice.states)
        # Readings are yet to come that will take most of the doubt from fresh settings.
        promise_db = (found.excess.db + float(to_db(found.best_fit))) / 2
        if touch_up or by_db is not None:
            promise_db = found.excess.db + (by_db or 0)
        if held and held.excess.db <= promise_db and self.belief.keeps_gain(held.states):
            return held
        self.choice = choice
        return found

    def take_stock(self, aim: Forecast | None) -> Forecast:
        """Returns the plain beam's forecast."""
        plain = forecast(self.belief, self.belief.plain, self.surprise, peaks_only=True)
        self.before = Claim.of(self.belief, plain)
        self.tried = Claim.of(self.belief, aim) if aim else None
        return plain

    def _take_stock_of_round(self, aim: Forecast | None) -> Forecast:
        plain = self.take_stock(aim)
        level = (aim or plain).sidelobe
        self.history.append(Round(readings=self._budget.readings, sidelobe_db=level.db, uncertainty_db=level.sigma_db))
        return plain

    def _probe(self, aim: Forecast, share: Share) -> Plan[None]:
        if share.readings:
            places = self._places(aim, share.moves) if share.moves else [self.reader.here]
            visits = design(self.belief, aim, places, min(max(share.moves, 1), len(places)), share.readings, self.rng)
            yield from self.reader.read(visits, "probe")

    def _places(self, aim: Forecast, moves: int) -> list[Direction]:
        """The beam, and a spread of the directions that are both likely to peak and unsure."""
        region, scores = self.belief.region, np.full(len(self.belief.region), -np.inf)
        np.maximum.at(scores, aim.rays, aim.chances * aim.draws.std(1) * self.rng.uniform(0.5, 1, len(aim.rays)))
        rays: Integers = np.zeros(0, int)
        for apart in _PLACES_APART:
            if len(rays) < 2 * moves:
                rays = region.peaks(scores, apart, max(_PLACES, 2 * moves))
        return [self.belief.goal.beam_deg, *as_directions(region.directions[rays])]

    def _is_as_chosen(self, aim: Forecast | None) -> bool:
        """Whether the readings since have borne out what the settings were chosen for."""
        if aim is None or self.choice is None or (aim.states != self.belief.states.off)[~self.belief.usable].any():
            return False
        return aim.excess.db < self.choice.score_db + _UPSET_DB and self._loses_little(aim.states)

    def _loses_little(self, states: Integers) -> bool:
        return self.belief.gain_change_db(states) > -self.belief.allowed_loss_db - _GAIN_SLACK_DB

    def _is_settled(self, aim: Forecast, allowance: Allowance) -> bool:
        if allowance.checks:
            return aim.excess.db - float(to_db(aim.best_fit)) < _SETTLED_DB
        # From one direction there is only so much to learn.
        return self.history[-2].sidelobe_db - self.history[-1].sidelobe_db < _STALLED_DB

    def _check(self, aim: Forecast, plain: Forecast, moves: int) -> Plan[tuple[Forecast, Forecast]]:
        if moves:
            self.stage = "Check"
            self.surprise = yield from check(self.belief, self.reader, aim, plain, moves)
            self.belief.refit()
            aim = forecast(self.belief, aim.states, self.surprise)
        return aim, self._take_stock_of_round(aim)
