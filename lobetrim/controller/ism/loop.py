"""The iteration: find each lobe's phase, correct all at once, measure, and repeat."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lobetrim.arrays import DB_PER_NEPER
from lobetrim.controller.beams import BeamKind
from lobetrim.controller.findings import Outcome
from lobetrim.controller.ism import dwells
from lobetrim.controller.ism.correction import Correction, next_correction, one_shot_correction
from lobetrim.controller.ism.estimator import LobeEstimate, LobeEstimator, Site
from lobetrim.controller.measuring.linearity import LINEARITY_READINGS
from lobetrim.directions import BORESIGHT, Direction
from lobetrim.engine.requests import Budget, Plan, Reading, route
from lobetrim.instruments.roles import Settings

BORESIGHT_READINGS = 2
FIRST_BORESIGHT_READINGS = 3

_SURE_SIGMAS = 2.5
_MOST_READINGS_A_DWELL = 40
_LEAST_GAIN_DB = 0.25
_PATIENCE = 3
_MET_SIGMAS = 2.0
_MOST_MISS_DB = 0.3
# After these, what is left uncertain changes from dwell to dwell, so readings do more good in further rounds.
_EARLY_DWELLS = 3
_ROOM_FOR_THE_START = 5
_READINGS_KEPT_A_LOBE = 16
_LEAST_PROGRESS_DB = 0.03


class Verified(NamedTuple):
    """Settings that were measured at every lobe and on boresight."""

    settings: Settings
    readings: int


def least_cost(lobes: int) -> tuple[int, int]:
    """The readings and moves to find the phases of that many lobes, correct them once and check it."""
    return (dwells.FIRST_DWELL_READINGS + dwells.VERIFY_READINGS) * lobes + 2 * BORESIGHT_READINGS, 2 * (lobes + 1)


class IsmLoop:
    def __init__(self, estimator: LobeEstimator, budget: Budget) -> None:
        self.estimator, self._budget = estimator, budget
        self.reserve = (0, 0)
        """Readings and moves to leave for what follows."""
        self.verified: list[Verified] = []
        self.held_back_by: str | None = None
        self.stage = "Main beam"
        self._last_tried: Settings | None = None

    def take_on(self, directions: Sequence[Direction], kind: BeamKind, base: Settings) -> Plan[None]:
        """Find the phase of each new lobe, with `base` applied."""
        estimator, count = self.estimator, len(directions)
        spare = self._readings_left - least_cost(count)[0] - dwells.VERIFY_READINGS * len(estimator.lobes)
        recipe = dwells.RECIPE_READINGS * (estimator.base != estimator.calibration.start)
        spare -= recipe * count
        for done, index in enumerate(route(directions, BORESIGHT)):
            self.stage = f"Phase of lobe {done + 1} of {count}"
            lobe = estimator.new_lobe(directions[index], kind)
            extra = int(min(spare / (count - done) / 5, _MOST_READINGS_A_DWELL))
            yield from dwells.first_dwell(estimator, lobe, base, dwells.FIRST_DWELL_READINGS + extra)
            estimator.lobes.append(lobe)
            if len(estimator.lobes) <= 2:
                estimator.refit_all()  # the first guess at the noise may be far off
            if estimator.goal.procedure == "iterate":
                yield from dwells.sharpen(
                    estimator, lobe, base, dwells.FIRST_DWELL_READINGS + extra - len(lobe.readings)
                )
            spare -= len(lobe.readings) - dwells.FIRST_DWELL_READINGS - recipe
        yield from estimator.check_boresight()
        self.verified = [Verified(base, self._budget.readings)]
        yield from self.check_linearity(_READINGS_KEPT_A_LOBE * len(estimator.lobes))

    def recall(self, readings: list[Reading], directions: Sequence[Direction], kind: BeamKind) -> None:
        """Take on those of the lobes whose phase these readings give."""
        estimator = self.estimator
        for direction in directions:
            lobe = estimator.new_lobe(direction, kind)
            own = [each for each in readings if each.direction == direction and each.purpose in dwells.PURPOSES]
            if own and dwells.recall(estimator, lobe, own):
                estimator.lobes.append(lobe)
                if len(estimator.lobes) <= 2:
                    estimator.refit_all()
        estimator.refit_all()

    def recall_corrections(self, readings: list[Reading], base: Settings) -> None:
        """Those of `base` that were verified, each in a round that ended with its main beam; and one half verified."""
        ends = {base: readings[0].number}
        for reading in readings:
            if reading.purpose == "main beam":
                ends.setdefault(reading.settings, reading.number)
            elif reading.purpose == "verify":
                self._last_tried = reading.settings
        self.verified = [Verified(*entry) for entry in ends.items()]

    def finish_round(self) -> Plan[None]:
        """The one that the recalled readings broke off."""
        if (settings := self._last_tried) and all(settings != entry.settings for entry in self.verified):
            tried = [(lobe, {(each.settings, each.purpose) for each in lobe.readings}) for lobe in self.estimator.lobes]
            lobes = [lobe for lobe, read in tried if (settings, "verify") not in read]
            if self._can_dwell(len(lobes)):
                yield from self._dwell(lobes, settings, passes_to_come=1)
                self.verified.append(Verified(settings, self._budget.readings))
        yield from self.check_linearity(_READINGS_KEPT_A_LOBE * len(self.estimator.lobes))

    def confirm(self, settings: Settings) -> Plan[None]:
        """Read the lobes again with settings that are final, for as long as that may show the goal to be met."""
        lobes = self.estimator.lobes
        for _ in range(_PATIENCE):
            if all(self.lobes_met(settings)) or not self._could_pass(self.estimator.estimate(settings)).all():
                return
            if self._can_dwell(len(lobes)):
                yield from self._dwell(lobes, settings, passes_to_come=0)

    def check_linearity(self, kept: int) -> Plan[None]:
        """On boresight, once, if that leaves `kept` readings."""
        if not self.estimator.linearity.is_measured and self._readings_left >= kept + LINEARITY_READINGS:
            self.estimator.boresight.readings += yield from self.estimator.linearity.plan()

    def iterate(self) -> Plan[Outcome]:
        """Correct and measure until the goal is surely met. Returns why it stopped."""
        estimator, goal = self.estimator, self.estimator.goal
        if goal.procedure == "one-shot":
            if len(self.verified) == 1:
                yield from self._try(one_shot_correction(estimator), passes_to_come=0)
            if self._can_dwell(len(estimator.lobes)):  # from the other side
                yield from self._dwell(estimator.lobes, self.verified[-1].settings, passes_to_come=0)
            return "one shot"
        shortfalls: list[float] = []
        for iteration in range(2 * goal.max_iterations):
            present = self.verified[-1].settings
            estimate = estimator.estimate(present)
            unsure = estimate.shortfall_db(0 if goal.null else _SURE_SIGMAS) > self._allowed_db
            if not unsure.any():
                return "goal met"
            shortfalls.append(float(estimate.shortfall_db(1).max()))
            recent, earlier = min(shortfalls[-_PATIENCE:]), min(shortfalls[:-_PATIENCE], default=np.inf)
            if recent > earlier - _LEAST_PROGRESS_DB and not self._is_nearly_met():
                return "no improvement"
            correction = next_correction(estimator, present)
            self.held_back_by = correction.held_back_by
            is_better = _is_better(estimator.estimate(correction.settings), estimate, unsure)
            undecided = [
                lobe
                for lobe, is_open in zip(estimator.lobes, unsure & self._could_pass(estimate), strict=True)
                if is_open
            ]
            if is_better and len(self.verified) <= goal.max_iterations and self._can_dwell(len(estimator.lobes)):
                yield from self._try(correction, passes_to_come=max(2 - iteration, 1))
            elif undecided and self._can_dwell(len(undecided)):
                self.stage = "Averaging"
                yield from self._dwell(undecided, present, passes_to_come=0)
            else:
                return "budget spent" if is_better or undecided else "no improvement"
        return "budget spent"

    def best(self) -> Settings:
        """The verified settings nearest the goal, among those that leave the pattern no worse than it began."""
        estimator, start = self.estimator, self.estimator.calibration.start
        if not self.verified:
            return start
        highest_before_db = estimator.estimate(start).level_db.max(initial=-np.inf)
        most_loss_db = estimator.goal.max_gain_loss_db or np.inf
        most_signal_loss_db = estimator.goal.max_signal_loss_db or np.inf

        def score(settings: Settings) -> float:
            estimate, weights = estimator.estimate(settings), estimator.calibration.weights(settings)
            too_costly = estimator.gain_change_db(weights) < -most_loss_db
            too_costly |= estimator.signal_change_db(weights) < -most_signal_loss_db
            if settings != start and (too_costly or estimate.level_db.max() > highest_before_db):
                return np.inf
            if estimator.goal.null:
                return float(estimate.level_db.max())
            shortfall_db = estimate.shortfall_db(1)
            if estimate.two_sided:  # too much reduction is the lesser fault
                shortfall_db = np.where(
                    estimate.error_db < 0, np.minimum(shortfall_db, 1 + np.log1p(shortfall_db)), shortfall_db
                )
            # Where one lobe cannot be moved, what the others gain still counts.
            return float(shortfall_db.max() + 0.1 * np.maximum(shortfall_db, 0).mean())

        best = min((entry.settings for entry in self.verified), key=score)
        # A gain within the readings' scatter is no reason to leave a correction on.
        return best if score(best) < score(start) - min(estimator.goal.tolerance_db / 2, _LEAST_GAIN_DB) else start

    def lobes_met(self, settings: Settings) -> list[bool]:
        """A limit must hold by one sigma. A reduction must be within the tolerance, and surely within twice that."""
        estimate, goal = self.estimator.estimate(settings), self.estimator.goal
        if goal.reduce_db is None:
            return (estimate.shortfall_db(0 if goal.null else 1) <= 0).tolist()
        shortfall_db = np.maximum(estimate.shortfall_db(), estimate.shortfall_db(_MET_SIGMAS) / 2)
        return (shortfall_db <= goal.tolerance_db).tolist()

    def unverified_db(self, settings: Settings) -> float | None:
        """How far a reduction may be from its goal by two sigma, if that is well beyond the tolerance."""
        estimate, tolerance_db = self.estimator.estimate(settings), self.estimator.goal.tolerance_db
        bound_db = float(estimate.shortfall_db(_MET_SIGMAS).max(initial=0))
        return bound_db if estimate.two_sided and bound_db > tolerance_db + min(tolerance_db, _MOST_MISS_DB) else None

    def _is_nearly_met(self) -> bool:
        """Not verified, and yet so near that more dwells, which average the pointing and the fading, may settle it."""
        estimate, goal = self.estimator.estimate(best := self.best()), self.estimator.goal
        is_near = estimate.shortfall_db(1).max() < self._allowed_db + goal.tolerance_db and not goal.null
        return is_near and (not all(self.lobes_met(best)) or self.unverified_db(best) is not None)

    @property
    def _allowed_db(self) -> float:
        return (
            self.estimator.goal.tolerance_db if self.estimator.goal.reduce_db is not None else -self.estimator.margin_db
        )

    @property
    def _readings_left(self) -> float:
        return min(self._budget.readings_left - self.reserve[0], 1e9)

    def _could_pass(self, estimate: LobeEstimate) -> np.ndarray:
        """The lobes for which more readings could change the verdict."""
        if self.estimator.goal.null:  # until it is read from the other side, backlash hides its depth
            return np.array([len({each.moves for each in lobe.readings}) <= 2 for lobe in self.estimator.lobes])
        return estimate.shortfall_db(-1) < self._allowed_db

    def _can_dwell(self, lobes: int, approaches: int = 0) -> bool:
        readings, moves = _pass_readings(lobes) + self.reserve[0], lobes + 1 + self.reserve[1]
        return self._budget.allows(readings + approaches, moves + approaches)

    def _try(self, correction: Correction, passes_to_come: int) -> Plan[None]:
        self.stage = f"Iteration {len(self.verified)}"
        self.held_back_by = correction.held_back_by
        yield from self._dwell(self.estimator.lobes, correction.settings, passes_to_come)
        self.verified.append(Verified(correction.settings, self._budget.readings))

    def _dwell(self, lobes: Sequence[Site], settings: Settings, passes_to_come: int) -> Plan[None]:
        """One round of the lobes that ends on boresight. Spare readings go where the noise matters most."""
        estimator = self.estimator
        lobes = [lobes[index] for index in route([lobe.direction for lobe in lobes], BORESIGHT)]
        needs = [self._readings_needed(lobe) for lobe in lobes]
        one_pass = _pass_readings(len(estimator.lobes)) + len(estimator.lobes)  # with their approaches
        to_spend = (self._readings_left - _pass_readings(len(lobes)) - passes_to_come * one_pass) * 0.45
        adapts = estimator.goal.procedure == "iterate"
        with_start = estimator.goal.reduce_db is not None and to_spend >= _ROOM_FOR_THE_START * len(lobes)
        for index, lobe in enumerate(lobes):
            # The first dwell and the first correction are compared from one side, which shows the beam's own gain.
            earlier, rest = np.unique([reading.moves for reading in lobe.readings])[1:], len(lobes) - index
            if len(earlier) and self._can_dwell(rest, approaches=1):
                yield from estimator.approaches.balance(lobe.direction, earlier, settings)
            unclaimed = (
                self._readings_left
                - _pass_readings(rest)
                - (rest - 1) * bool(len(earlier))
                - min(passes_to_come, 1) * one_pass
            )
            taken = len(lobe.readings) + dwells.VERIFY_READINGS
            is_early = len(earlier) < _EARLY_DWELLS
            probes = int(np.clip(unclaimed, 0, 2 * adapts))
            yield from dwells.verify(estimator, lobe, settings, probes, with_start=with_start and is_early)
            share = min(np.ceil(to_spend * needs[index] / sum(needs[index:])), unclaimed, _MOST_READINGS_A_DWELL)
            share = share if is_early else min(share, needs[index] - dwells.VERIFY_READINGS)
            yield from dwells.sharpen(estimator, lobe, settings, adapts * int(share - len(lobe.readings) + taken))
            to_spend -= len(lobe.readings) - taken
        yield from estimator.check_boresight(settings)

    def _readings_needed(self, lobe: Site) -> float:
        noise_db = DB_PER_NEPER * self.estimator.errors.floor / np.sqrt(2) / self.estimator.target(lobe)
        return float(2 + min((4 * noise_db / self.estimator.goal.tolerance_db) ** 2, _MOST_READINGS_A_DWELL))


def _pass_readings(lobes: int) -> int:
    return dwells.VERIFY_READINGS * lobes + BORESIGHT_READINGS


def _is_better(proposed: LobeEstimate, present: LobeEstimate, unsure: np.ndarray) -> bool:
    """Whether a change is worth a round of moves: it must help a lobe by more than that lobe's own sigma."""
    helps = present.shortfall_db() - proposed.shortfall_db()
    worthwhile = helps > np.clip(0.5 * present.error_sigma_db, _LEAST_PROGRESS_DB, 1)
    return bool((worthwhile & unsure).any())
