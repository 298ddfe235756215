"""A strategy that first calibrates the array in place, out of the same budget."""

from collections.abc import Callable

from lobetrim.calibration.array import ArrayCalibration
from lobetrim.calibration.diagnosis import diagnose, run_warnings
from lobetrim.calibration.in_situ.procedure import InSituCalibration
from lobetrim.controller.findings import Findings
from lobetrim.controller.strategy import RunTask
from lobetrim.engine.requests import Budget, Plan
from lobetrim.errors import InputError, InstrumentError
from lobetrim.instruments.roles import Settings

_LEAST_SHARE_FOR_THE_GOAL = 0.15
_LEAST_MOVES_FOR_THE_GOAL = 12


class InSitu:
    def __init__(
        self, measuring: InSituCalibration, make: Callable[[ArrayCalibration], RunTask], budget: Budget
    ) -> None:
        self.measuring, self._make = measuring, make
        self._strategy = make(measuring.calibration())  # refuses a bad goal before the calibration is paid for
        self.directions = [*measuring.directions, *self._strategy.directions]
        self.warnings = self._strategy.warnings
        self._share(budget)

    def _share(self, budget: Budget) -> None:
        measuring, channels = self.measuring, len(self.measuring.directions)
        readings, moves = self._strategy.typical_cost()
        if budget.max_readings is not None:
            kept = min(readings, max(_LEAST_SHARE_FOR_THE_GOAL * budget.max_readings, min(readings, 100)))
            measuring.per_channel = min(measuring.per_channel, int((budget.max_readings - kept) / channels))
            if measuring.per_channel < measuring.least_per_channel:
                needed = round(
                    measuring.least_per_channel * channels / (1 - _LEAST_SHARE_FOR_THE_GOAL) + min(readings, 100)
                )
                raise InputError(f"goal.max_readings: with in_situ, {channels} channels need about {needed}; raise it")
        needed = len(set(measuring.directions)) + min(moves, _LEAST_MOVES_FOR_THE_GOAL)
        if moves and budget.moves_left < needed:
            raise InputError(f"goal.max_moves: in_situ takes a move for each channel, so raise it to {needed} or more")

    @property
    def stage(self) -> str:
        return self._strategy.stage if self.measuring.measured else self.measuring.stage

    @property
    def calibration(self) -> ArrayCalibration:
        return self._strategy.calibration

    def typical_cost(self) -> tuple[int, int]:
        readings, moves = self._strategy.typical_cost()
        directions = self.measuring.directions
        return readings + self.measuring.per_channel * len(directions), moves + len(set(directions))

    def plan(self) -> Plan[None]:
        yield from self.measuring.plan()
        try:
            strategy = self._make(self.measuring.calibration())
        except InputError as error:
            raise InstrumentError(f"after the calibration the goal cannot be attempted: {error}") from None
        if measured := self.measuring.measured:
            news = run_warnings(diagnose(measured.fits)) + measured.warnings
            strategy.warnings[:] = dict.fromkeys([*self.warnings, *news, *strategy.warnings])
        self._strategy, self.warnings = strategy, strategy.warnings
        yield from strategy.plan()

    def safe_settings(self) -> Settings:
        return self._strategy.safe_settings()

    def findings(self) -> Findings:
        return self._strategy.findings()
