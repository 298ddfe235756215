"""The loop: choose settings, read where they are least sure, refit; and at the end, check."""

import numpy as np

from lobetrim.arrays import Integers, to_db
from lobetrim.controller.envelope.audit import Estimate, check
from lobetrim.controller.envelope.budget import Allocation, Dwell, Reader, Share
from lobetrim.controller.envelope.choice import Choice, choose
from lobetrim.controller.envelope.design import against_the_loudest, design
from lobetrim.controller.envelope.estimator import Estimator
from lobetrim.controller.envelope.prediction import PosteriorPattern, predict
from lobetrim.controller.findings import Round
from lobetrim.directions import Direction, as_directions, from_azimuth_elevation, rays_about, to_azimuth_elevation
from lobetrim.engine.requests import Budget, Plan

_PLACES = 50
_PLACES_APART = (0.5, 0.25, 0.1)
_FRESH_ROUNDS = 3
_SETTLED_DB = 0.1
"""More readings are not worth their time once the uncertainty adds less than this to the peak."""
_STALLED_DB = 0.1
_UPSET_DB = 0.5
_GAIN_SLACK_DB = 0.05
_LIMIT_SIGMAS = 2.0


class Loop:
    def __init__(self, estimator: Estimator, budget: Budget) -> None:
        self.estimator, self._budget, self.reader = estimator, budget, Reader(estimator, budget)
        self.rng = np.random.default_rng(0)
        self.stage = "Reference"
        self.before: Estimate | None = None
        self.tried: Estimate | None = None
        """The best correction so far, whether or not it beats the quiescent beam."""
        self.choice: Choice | None = None
        self.history: list[Round] = []
        self.trouble = ""
        """Why no fit was attempted."""
        self.surprise = 0.0
        """The rms excess by which the last check departed from its forecast, beyond the stated sigma."""

    @property
    def best(self) -> Estimate | None:
        """What stands on the instruments if the run ends now."""
        before, tried = self.before, self.tried
        if before and tried and tried.is_significantly_under(before) and self.estimator.usable[0]:
            return tried if tried.gain_change_db > -self.estimator.allowed_loss_db - _GAIN_SLACK_DB else before
        return before

    def holds_limit(self, estimate: Estimate | PosteriorPattern, margin_db: float = 0.0) -> bool:
        return (
            self.estimator.goal.has_limit and estimate.excess.db + _LIMIT_SIGMAS * estimate.excess.sigma_db < -margin_db
        )

    def plan(self, allocation: Allocation) -> Plan[None]:
        estimator = self.estimator
        self.stage = "Survey"
        self.trouble = yield from survey(estimator, self.reader, allocation.survey, self.rng)
        if self.trouble:
            return
        estimator.update()
        aim, quiescent = None, self._take_stock_of_round(None)
        for number in range(allocation.rounds):
            if not estimator.usable[0]:
                return
            is_quiescent_enough = self.holds_limit(quiescent, estimator.goal.tolerance_db)
            aim = (
                quiescent
                if is_quiescent_enough
                else self.improve(aim, touch_up=number >= _FRESH_ROUNDS and self._is_as_chosen(aim)) or quiescent
            )
            if self.holds_limit(aim, estimator.goal.tolerance_db):
                aim, quiescent = yield from self._check(
                    aim, quiescent, min(allocation.checks, allocation.checks_left())
                )
                if self.best and self.holds_limit(self.best):
                    return
            self.stage = f"Round {number + 1}"
            yield from self._probe(aim, allocation.for_round(number))
            estimator.update()
            aim = predict(estimator, aim.states)
            quiescent = self._take_stock_of_round(aim)
            if number and self._is_as_chosen(aim) and self._is_settled(aim, allocation):
                break
        if aim:
            aim = self.improve(aim, touch_up=self._is_as_chosen(aim)) or aim
            yield from self._check(aim, quiescent, allocation.checks_left())

    def improve(
        self, held: PosteriorPattern | None, *, touch_up: bool, by_db: float | None = None
    ) -> PosteriorPattern | None:
        """Settings that are held give way only to ones that promise a lower peak; or, if `by_db` is given, have one."""
        choice = choose(self.estimator, self.choice, touch_up=touch_up)
        if choice is None:
            return held
        found = predict(self.estimator, choice.states)
        # Readings are yet to come that will take most of the uncertainty from fresh settings.
        promise_db = (found.excess.db + float(to_db(found.best_fit))) / 2
        if touch_up or by_db is not None:
            promise_db = found.excess.db + (by_db or 0)
        if (
            held
            and held.excess.db <= promise_db
            and self.estimator.gain_change_db(held.states) >= -self.estimator.allowed_loss_db
        ):
            return held
        self.choice = choice
        return found

    def take_stock(self, aim: PosteriorPattern | None) -> PosteriorPattern:
        """Returns the quiescent beam's forecast."""
        quiescent = predict(self.estimator, self.estimator.quiescent, self.surprise, peaks_only=True)
        self.before = Estimate.of(self.estimator, quiescent)
        self.tried = Estimate.of(self.estimator, aim) if aim else None
        return quiescent

    def _take_stock_of_round(self, aim: PosteriorPattern | None) -> PosteriorPattern:
        quiescent = self.take_stock(aim)
        level = (aim or quiescent).sidelobe
        self.history.append(Round(readings=self._budget.readings, sidelobe_db=level.db, uncertainty_db=level.sigma_db))
        return quiescent

    def _probe(self, aim: PosteriorPattern, share: Share) -> Plan[None]:
        if share.readings:
            places = self._places(aim, share.moves) if share.moves else [self.reader.here]
            dwells = design(
                self.estimator, aim, places, min(max(share.moves, 1), len(places)), share.readings, self.rng
            )
            yield from self.reader.read(dwells, "probe")

    def _places(self, aim: PosteriorPattern, moves: int) -> list[Direction]:
        """The beam, and a spread of the directions that are both likely to peak and unsure."""
        region, scores = self.estimator.region, np.full(len(self.estimator.region), -np.inf)
        np.maximum.at(scores, aim.rays, aim.chances * aim.draws.std(1) * self.rng.uniform(0.5, 1, len(aim.rays)))
        rays: Integers = np.zeros(0, int)
        for apart in _PLACES_APART:
            if len(rays) < 2 * moves:
                rays = region.peaks(scores, apart, max(_PLACES, 2 * moves))
        return [self.estimator.goal.beam_deg, *as_directions(region.directions[rays])]

    def _is_as_chosen(self, aim: PosteriorPattern | None) -> bool:
        """Whether the readings since have borne out what the settings were chosen for."""
        if aim is None or self.choice is None or (aim.states != self.estimator.table.off)[~self.estimator.usable].any():
            return False
        return aim.excess.db < self.choice.score_db + _UPSET_DB and self._loses_little(aim.states)

    def _loses_little(self, states: Integers) -> bool:
        return self.estimator.gain_change_db(states) > -self.estimator.allowed_loss_db - _GAIN_SLACK_DB

    def _is_settled(self, aim: PosteriorPattern, allocation: Allocation) -> bool:
        if allocation.checks:
            return aim.excess.db - float(to_db(aim.best_fit)) < _SETTLED_DB
        # From one direction there is only so much to learn.
        return self.history[-2].sidelobe_db - self.history[-1].sidelobe_db < _STALLED_DB

    def _check(
        self, aim: PosteriorPattern, quiescent: PosteriorPattern, moves: int
    ) -> Plan[tuple[PosteriorPattern, PosteriorPattern]]:
        if moves:
            self.stage = "Check"
            self.surprise = yield from check(self.estimator, self.reader, aim, quiescent, moves)
            self.estimator.update()
            aim = predict(self.estimator, aim.states, self.surprise)
        return aim, self._take_stock_of_round(aim)


REFERENCE_READINGS = 3
_CHANNELS_A_PROBE = 3
_LOUDER_THAN_THE_BEAM_DB = 6.0
_OUT_IN_THE_REGION = (0.15, 0.45)
_FIRST_PHI_DEG = 20.0
"""Off the principal planes, in which symmetry hides half of what a surface does."""


def survey(estimator: Estimator, reader: Reader, share: Share, rng: np.random.Generator) -> Plan[str]:
    """The quiescent beam's level; then holograms in the beam and round it. Returns what is wrong, if anything."""
    beam, bands, observations = estimator.goal.beam_deg, range(len(estimator.bands)), estimator.observations
    yield from reader.read([Dwell.of(beam, bands, *[estimator.quiescent] * REFERENCE_READINGS)], "reference")
    if set(observations.bands) != set(bands):
        return "The budget ran out before the main beam was read."
    readings, moves = share.readings, share.moves
    estimator.observe()
    in_the_beam = readings // 2 if moves else readings
    dwells = [_holograms(estimator, beam, in_the_beam, rng)]
    dwells += [
        _holograms(estimator, each, (readings - in_the_beam) // moves, rng) for each in _around(estimator, moves)
    ]
    yield from reader.read(dwells, "survey")
    if (over_db := float(to_db(np.median(observations.amplitudes)))) > _LOUDER_THAN_THE_BEAM_DB:
        return (
            f"Most readings were {over_db:.0f} dB above the main beam, so nothing was changed. Check the main feed's "
            "channel, the order of feed.positions and the positioner's zero."
        )
    return ""


def _around(estimator: Estimator, count: int) -> list[Direction]:
    inner, outer = estimator.goal.region_deg or (0, 0)
    steps = np.arange(count)
    if estimator.antenna.is_cylinder:
        shares, phi_deg = np.linspace(*_OUT_IN_THE_REGION, count), 180.0 * steps
    else:
        shares, phi_deg = np.resize(_OUT_IN_THE_REGION, count), _FIRST_PHI_DEG + 360 * steps / max(count, 1)
    return as_directions(
        to_azimuth_elevation(rays_about(estimator.goal.beam_deg, inner + (outer - inner) * shares, phi_deg))
    )


def _holograms(estimator: Estimator, direction: Direction, count: int, rng: np.random.Generator) -> Dwell:
    """Every channel takes its turn."""
    channels = np.flatnonzero(estimator.usable)
    received = np.tile(estimator.fields(0, from_azimuth_elevation(direction)), (count, 1))
    each = max(1, min(_CHANNELS_A_PROBE, len(channels) // 3))
    turns = np.concatenate([rng.permutation(channels) for _ in range(each * count // len(channels) + 1)])
    states = against_the_loudest(estimator, received, turns[: each * count].reshape(count, each), rng)
    return Dwell(direction, np.arange(count) % len(estimator.bands), states)
