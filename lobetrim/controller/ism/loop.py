"""The iteration: find each lobe's phase, correct all at once, measure, and repeat."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lobetrim.arrays import DB_PER_NEPER
from lobetrim.controller.beams import BeamKind
from lobetrim.controller.findings import Outcome
from lobetrim.controller.ism import visits
from lobetrim.controller.ism.belief import Belief, Site, Standing
from lobetrim.controller.ism.correction import Correction, next_correction, one_shot_correction
from lobetrim.directions import BORESIGHT, Direction
from lobetrim.engine.requests import Budget, Plan, route
from lobetrim.instruments.roles import Settings

BORESIGHT_READINGS = 2
FIRST_BORESIGHT_READINGS = 3

_SURE_SIGMAS = 2.5
_MOST_READINGS_A_VISIT = 40
_LEAST_GAIN_DB = 0.25
_PATIENCE = 3
_LEAST_PROGRESS_DB = 0.03


class Verified(NamedTuple):
    """Settings that were measured at every lobe and on boresight."""

    settings: Settings
    readings: int


def least_cost(lobes: int) -> tuple[int, int]:
    """The readings and moves to find the phases of that many lobes, correct them once and check it."""
    return (visits.FIRST_VISIT_READINGS + visits.VERIFY_READINGS) * lobes + 2 * BORESIGHT_READINGS, 2 * (lobes + 1)


class Loop:
    def __init__(self, belief: Belief, budget: Budget) -> None:
        self.belief, self._budget = belief, budget
        self.reserve = (0, 0)
        """Readings and moves to leave for what follows."""
        self.verified: list[Verified] = []
        self.held_back_by: str | None = None
        self.stage = "Main beam"

    def take_on(self, directions: Sequence[Direction], kind: BeamKind, base: Settings) -> Plan[None]:
        """Find the phase of each new lobe, with `base` applied."""
        belief, count = self.belief, len(directions)
        spare = self._readings_left - least_cost(count)[0] - visits.VERIFY_READINGS * len(belief.lobes)
        opening = visits.OPENING_READINGS * (belief.base != belief.calibration.start)
        spare -= opening * count
        for done, index in enumerate(route(directions, BORESIGHT)):
            self.stage = f"Phase of lobe {done + 1} of {count}"
            lobe = belief.new_lobe(directions[index], kind)
            extra = int(min(spare / (count - done) / 5, _MOST_READINGS_A_VISIT))
            yield from visits.first_visit(belief, lobe, base, visits.FIRST_VISIT_READINGS + extra)
            belief.lobes.append(lobe)
            if len(belief.lobes) <= 2:
                belief.refit_all()  # the first guess at the noise may be far off
            if belief.goal.procedure == "iterate":
                yield from visits.sharpen(belief, lobe, base, visits.FIRST_VISIT_READINGS + extra - len(lobe.readings))
            spare -= len(lobe.readings) - visits.FIRST_VISIT_READINGS - opening
        yield from belief.check_boresight()
        self.verified = [Verified(base, self._budget.readings)]

    def iterate(self) -> Plan[Outcome]:
        """Correct and measure until the goal is surely met. Returns why it stopped."""
        belief, goal = self.belief, self.belief.goal
        if goal.procedure == "one-shot":
            yield from self._try(one_shot_correction(belief), passes_to_come=0)
            return "one shot"
        shortfalls: list[float] = []
        for iteration in range(goal.max_iterations + 1):
            present = self.verified[-1].settings
            standing = belief.standing(present)
            unsure = standing.shortfall_db(0 if goal.null else _SURE_SIGMAS) > self._allowed_db
            if not unsure.any():
                return "goal met"
            shortfalls.append(float(standing.shortfall_db(1).max()))
            if min(shortfalls[-_PATIENCE:]) > min(shortfalls[:-_PATIENCE], default=np.inf) - _LEAST_PROGRESS_DB:
                return "no improvement"
            if iteration == goal.max_iterations:
                break
            correction = next_correction(belief, present)
            self.held_back_by = correction.held_back_by
            is_better = _is_better(belief.standing(correction.settings), standing, unsure)
            doubtful = [
                lobe for lobe, doubt in zip(belief.lobes, unsure & self._could_pass(standing), strict=True) if doubt
            ]
            if is_better and self._can_visit(len(belief.lobes)):
                yield from self._try(correction, passes_to_come=max(2 - iteration, 1))
            elif doubtful and self._can_visit(len(doubtful)):
                self.stage = "Averaging"
                yield from self._visit(doubtful, present, passes_to_come=0)
            else:
                return "budget spent" if is_better or doubtful else "no improvement"
        return "budget spent"

    def best(self) -> Settings:
        """The verified settings nearest the goal, among those that leave the pattern no worse than it began."""
        belief, start = self.belief, self.belief.calibration.start
        if not self.verified:
            return start
        highest_before_db = belief.standing(start).level_db.max(initial=-np.inf)
        most_loss_db = belief.goal.max_gain_loss_db or np.inf

        def score(settings: Settings) -> float:
            standing = belief.standing(settings)
            too_costly = belief.gain_change_db(belief.calibration.weights(settings)) < -most_loss_db
            if settings != start and (too_costly or standing.level_db.max() > highest_before_db):
                return np.inf
            if belief.goal.null:
                return float(standing.level_db.max())
            shortfall_db = standing.shortfall_db(1)
            if standing.two_sided:  # falling too far is the lesser fault
                shortfall_db = np.where(
                    standing.miss_db < 0, np.minimum(shortfall_db, 1 + np.log1p(shortfall_db)), shortfall_db
                )
            # Where one lobe cannot be moved, what the others gain still counts.
            return float(shortfall_db.max() + 0.1 * np.maximum(shortfall_db, 0).mean())

        best = min((entry.settings for entry in self.verified), key=score)
        # A gain within the readings' scatter is no reason to leave a correction on.
        return best if score(best) < score(start) - min(belief.goal.tolerance_db / 2, _LEAST_GAIN_DB) else start

    def lobes_met(self, settings: Settings) -> list[bool]:
        """A fall counts only if it is also known to within the tolerance; a limit must hold by one sigma."""
        standing, goal = self.belief.standing(settings), self.belief.goal
        if goal.reduce_db is None:
            return (standing.shortfall_db(0 if goal.null else 1) <= 0).tolist()
        return (np.maximum(standing.shortfall_db(), standing.miss_uncertainty_db) <= goal.tolerance_db).tolist()

    @property
    def _allowed_db(self) -> float:
        return self.belief.goal.tolerance_db if self.belief.goal.reduce_db is not None else -self.belief.margin_db

    @property
    def _readings_left(self) -> float:
        return min(self._budget.readings_left - self.reserve[0], 1e9)

    def _could_pass(self, standing: Standing) -> np.ndarray:
        """The lobes for which more readings could change the verdict."""
        return (standing.shortfall_db(-1) < self._allowed_db) & (not self.belief.goal.null)

    def _can_visit(self, lobes: int) -> bool:
        return self._budget.allows(_pass_readings(lobes) + self.reserve[0], lobes + 1 + self.reserve[1])

    def _try(self, correction: Correction, passes_to_come: int) -> Plan[None]:
        self.stage = f"Iteration {len(self.verified)}"
        self.held_back_by = correction.held_back_by
        yield from self._visit(self.belief.lobes, correction.settings, passes_to_come)
        self.verified.append(Verified(correction.settings, self._budget.readings))

    def _visit(self, lobes: Sequence[Site], settings: Settings, passes_to_come: int) -> Plan[None]:
        """One round of the lobes that ends on boresight. Spare readings go where the noise matters most."""
        belief = self.belief
        lobes = [lobes[index] for index in route([lobe.direction for lobe in lobes], BORESIGHT)]
        needs = [self._readings_needed(lobe) for lobe in lobes]
        one_pass = _pass_readings(len(belief.lobes))
        to_spend = (self._readings_left - _pass_readings(len(lobes)) - passes_to_come * one_pass) * 0.45
        adapts = belief.goal.procedure == "iterate"
        for index, lobe in enumerate(lobes):
            unclaimed = self._readings_left - _pass_readings(len(lobes) - index) - min(passes_to_come, 1) * one_pass
            taken = len(lobe.readings) + visits.VERIFY_READINGS
            yield from visits.verify(belief, lobe, settings, probes=int(np.clip(unclaimed, 0, 2 * adapts)))
            share = min(np.ceil(to_spend * needs[index] / sum(needs[index:])), unclaimed, _MOST_READINGS_A_VISIT)
            yield from visits.sharpen(belief, lobe, settings, adapts * int(share - len(lobe.readings) + taken))
            to_spend -= len(lobe.readings) - taken
        yield from belief.check_boresight(settings)

    def _readings_needed(self, lobe: Site) -> float:
        noise_db = DB_PER_NEPER * self.belief.scatter.floor / np.sqrt(2) / self.belief.target(lobe)
        return float(2 + min((4 * noise_db / self.belief.goal.tolerance_db) ** 2, _MOST_READINGS_A_VISIT))


def _pass_readings(lobes: int) -> int:
    return visits.VERIFY_READINGS * lobes + BORESIGHT_READINGS


def _is_better(proposed: Standing, present: Standing, unsure: np.ndarray) -> bool:
    """Whether a change is worth a round of moves: it must help a lobe by more than that lobe's own doubt."""
    helps = present.shortfall_db() - proposed.shortfall_db()
    worthwhile = helps > np.clip(0.5 * present.miss_uncertainty_db, _LEAST_PROGRESS_DB, 1)
    return bool((worthwhile & unsure).any())
