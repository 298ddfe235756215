"""A strategy that first calibrates the array in place, out of the same budget."""

from collections.abc import Callable
from typing import Protocol

from lobetrim.calibration.array import ArrayCalibration
from lobetrim.controller.findings import Findings
from lobetrim.controller.strategy import RunTask
from lobetrim.directions import Direction
from lobetrim.engine.requests import Budget, Plan
from lobetrim.errors import InputError, InstrumentError
from lobetrim.instruments.roles import Settings

_LEAST_SHARE_FOR_THE_GOAL = 0.15
_LEAST_MOVES_FOR_THE_GOAL = 12


class Measuring(Protocol):
    """A calibration of the devices and the cables, or of the cables alone."""

    directions: list[Direction]
    per_channel: int
    least_per_channel: int
    stage: str

    def plan(self) -> Plan[None]: ...

    def calibration(self) -> ArrayCalibration:
        """As far as it is yet known."""

    def warnings(self) -> list[str]: ...


class InSitu:
    def __init__(self, measuring: Measuring, make: Callable[[ArrayCalibration], RunTask], budget: Budget) -> None:
        self._measuring, self._make, self._is_calibrated = measuring, make, False
        self._strategy = make(measuring.calibration())  # refuses a bad goal before the calibration is paid for
        self.directions = [*measuring.directions, *self._strategy.directions]
        self.warnings = self._strategy.warnings
        self._share(budget)

    def _share(self, budget: Budget) -> None:
        measuring, channels = self._measuring, len(self.calibration.channels)
        readings, moves = self._strategy.typical_cost()
        if budget.max_readings is not None:
            kept = min(readings, max(_LEAST_SHARE_FOR_THE_GOAL * budget.max_readings, min(readings, 100)))
            measuring.per_channel = min(measuring.per_channel, int((budget.max_readings - kept) / channels))
            if measuring.per_channel < measuring.least_per_channel:
                needed = round(
                    measuring.least_per_channel * channels / (1 - _LEAST_SHARE_FOR_THE_GOAL) + min(readings, 100)
                )
                raise InputError(f"goal.max_readings: with in_situ, {channels} channels need about {needed}; raise it")
        own = len(set(measuring.directions))
        if moves and budget.moves_left < (needed := own + min(moves, _LEAST_MOVES_FOR_THE_GOAL)):
            raise InputError(f"goal.max_moves: in_situ takes {own} moves of its own, so raise it to {needed} or more")

    @property
    def for_the_goal(self) -> RunTask:
        return self._strategy

    @property
    def stage(self) -> str:
        return self._strategy.stage if self._is_calibrated else self._measuring.stage

    @property
    def calibration(self) -> ArrayCalibration:
        return self._strategy.calibration

    def typical_cost(self) -> tuple[int, int]:
        (readings, moves), measuring = self._strategy.typical_cost(), self._measuring
        return readings + measuring.per_channel * len(self.calibration.channels), moves + len(set(measuring.directions))

    def plan(self) -> Plan[None]:
        yield from self._measuring.plan()
        try:
            strategy = self._make(self._measuring.calibration())
        except InputError as error:
            raise InstrumentError(f"after the calibration the goal cannot be attempted: {error}") from None
        strategy.warnings[:] = dict.fromkeys([*self.warnings, *self._measuring.warnings(), *strategy.warnings])
        self._strategy, self.warnings, self._is_calibrated = strategy, strategy.warnings, True
        yield from strategy.plan()

    def safe_settings(self) -> Settings:
        return self._strategy.safe_settings()

    def findings(self) -> Findings:
        return self._strategy.findings()
