"""What a run asks of a strategy, and how a user's own comes to give it: a base class, and a supervisor round it."""

import math
import traceback
from abc import ABC, abstractmethod
from collections.abc import Generator, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from lobetrim.arrays import Floats
from lobetrim.calibration.array import ArrayCalibration
from lobetrim.calibration.quantiser import best_settings
from lobetrim.controller.audit import Audit
from lobetrim.controller.findings import Findings
from lobetrim.controller.problem import Problem
from lobetrim.controller.registry import BUILT_IN, Registration
from lobetrim.directions import Direction, label
from lobetrim.engine.requests import Plan, Reading, Request, Task, levels_dbm
from lobetrim.errors import InputError, InstrumentError, LobetrimError
from lobetrim.instruments.roles import Curve, Settings


class RunTask(Task, Protocol):
    """A strategy as a run sees it."""

    directions: list[Direction]
    """Where it will point, as far as that is known beforehand."""
    warnings: list[str]

    @property
    def calibration(self) -> ArrayCalibration:
        """What it takes the settings to do."""

    def typical_cost(self) -> tuple[int, int]:
        """Readings and moves, for an estimate of the range time."""

    def findings(self) -> Findings:
        """What is known of `safe_settings`, the best verified so far. It may be asked at any time."""


class Strategy(ABC):
    """The base of a user's strategy. Write `plan`, and keep `settings` at the best that it has verified."""

    def __init__(self, problem: Problem) -> None:
        """Raise an `InputError` here for a goal that cannot be attempted."""
        self.problem = problem
        self.settings: Settings = problem.calibration.start
        """What is left on the instruments, however the run ends."""
        self.predicted_db: float | None = None
        """The highest level that it expects with `settings`; stated only if the readings do not give one."""
        self.stage = "Running"
        self.warnings: list[str] = []

    @abstractmethod
    def plan(self) -> Plan[None]:
        """Yields lists of requests, and is sent their readings. The same readings must give the same requests."""

    def typical_cost(self) -> tuple[int, int]:
        """Readings and moves. This default is the goal's budget, or else a rough guess."""
        goal = self.problem.goal
        return goal.max_readings or 100, goal.max_moves or 20

    def settings_for(self, weights: ArrayLike) -> Settings:
        """The settings nearest to complex weights by channel, up to a common gain and phase."""
        wanted, count = np.asarray(weights, complex), self.problem.antenna.elements
        if wanted.shape != (count,) or not (np.isfinite(wanted).all() and wanted.any()):
            raise ValueError(f"give {count} finite weights, one for each channel and not all zero")
        return best_settings(self.problem.calibration, wanted)[0]

    def levels_db(self, settings: Settings, directions: Sequence[Direction]) -> Plan[Floats]:
        """Reads the main beam and each direction, and gives their levels from the main beam. Use it by `yield from`."""
        places, frequency_ghz = [self.problem.goal.beam_deg, *directions], self.problem.bands[0].frequency_ghz
        readings = yield [Request(place, settings, "level", frequency_ghz) for place in places]
        read_dbm = levels_dbm(readings)
        return read_dbm[1:] - read_dbm[0]


def make_strategy(registration: Registration, problem: Problem, devices: Sequence[Sequence[Curve]]) -> RunTask:
    """`devices` has the phase shifters and the attenuators. An `InputError` says why a goal cannot be attempted."""
    if registration is BUILT_IN.get(registration.name):
        return registration.factory(problem)
    return Supervisor(registration, problem, devices)


class Supervisor:
    """Checks all that a user's strategy asks for before an instrument is touched, and names it in each error."""

    def __init__(self, registration: Registration, problem: Problem, devices: Sequence[Sequence[Curve]]) -> None:
        self._name, self._problem, self._devices = f'strategy "{registration.name}"', problem, devices
        for need, has, remedy in (
            ("positioner", problem.can_move, "a [positioner] table"),
            ("phase", problem.reads_phase, "a receiver that reads phase"),
            ("surface", problem.known_surface, "[[known_surface]] tables"),
        ):
            if need in registration.needs and not has:
                raise InputError(f"goal.{self._name} needs {remedy}")
        self.calibration, self.stage = problem.calibration, "Running"
        self.directions = list(problem.goal.lobes_deg or []) if problem.can_move else []
        self.warnings: list[str] = []
        self._readings: list[Reading] = []
        self._is_finished = False
        self._budget = replace(problem.budget, passed_over=[])  # a copy, so that the strategy cannot raise its limits
        options = registration.options and registration.options.model_validate(problem.goal.options or {})
        with self._blamed(InputError):
            self._strategy = registration.factory(replace(problem, budget=self._budget, options=options))
            if not (isinstance(self._strategy, Strategy) and hasattr(self._strategy, "problem")):
                raise LobetrimError("its factory must give a Strategy, whose __init__ calls that of the base class")
            self._take_state()
            readings, moves = self._strategy.typical_cost()
            self._cost = int(readings), int(moves)
        self.warnings += self._own_warnings

    def typical_cost(self) -> tuple[int, int]:
        return self._cost

    def safe_settings(self) -> Settings:
        return self._settings

    def plan(self) -> Plan[None]:
        self._show_budget()
        with self._blamed():
            steps: Any = self._strategy.plan()
            if not isinstance(steps, Generator | None):
                raise LobetrimError("plan() must yield its requests, not return them")
        try:
            readings = None
            while (requests := self._advance(steps, readings)) is not None:
                readings = yield requests
                self._readings += readings
        finally:
            with suppress(Exception):  # nothing in its clean-up may hide why the run ended
                if steps:
                    steps.close()
        self._is_finished = True

    def _advance(self, steps: Any, readings: list[Reading] | None) -> list[Request] | None:
        """The next requests, or None at the end. A plan that only computes is no generator, and has ended already."""
        self._show_budget()
        with self._blamed():
            requests = None
            with suppress(StopIteration):
                if steps is not None:
                    asked = steps.send(readings and list(readings))
                    if not (isinstance(asked, list | tuple) and all(isinstance(each, Request) for each in asked)):
                        raise LobetrimError(f"plan() must yield a list of Request, and yielded {asked!r:.80}")
                    requests = list(map(self._checked_request, asked))
            self._take_state()
            return requests

    def _show_budget(self) -> None:
        vars(self._budget).update(vars(self._problem.budget), passed_over=list(self._problem.budget.passed_over))

    def _take_state(self) -> None:
        strategy = self._strategy
        predicted_db = None if strategy.predicted_db is None else float(strategy.predicted_db)
        if not math.isfinite(predicted_db or 0):
            raise LobetrimError(f"predicted_db is {predicted_db}; give a finite level or None")
        self._settings, self._predicted_db = self._checked_settings(strategy.settings), predicted_db
        self.stage, self._own_warnings = str(strategy.stage), list(map(str, strategy.warnings))

    @contextmanager
    def _blamed(self, kind: type[LobetrimError] = LobetrimError) -> Iterator[None]:
        try:
            yield
        except LobetrimError as error:
            raise kind(f"{self._name}: {error}") from error
        except (Exception, SystemExit) as error:
            frames = [frame for frame in traceback.extract_tb(error.__traceback__) if frame.filename != __file__]
            place = f" at {frames[-1].filename}, line {frames[-1].lineno}" if frames else ""
            raise kind(f"{self._name} raised {type(error).__name__}{place}: {error}") from error

    def _checked_request(self, request: Request) -> Request:
        """In plain floats, as the journal will give it back."""
        angles = np.asarray(request.direction, float)
        if angles.shape != (2,) or not (abs(angles) <= (180, 90)).all():
            raise LobetrimError(f"{request.direction!r} is no direction; give (azimuth, elevation) in degrees")
        direction = float(angles[0]), float(angles[1])
        if not self._problem.budget.can_reach(direction):
            raise LobetrimError(f"{label(direction)} is out of reach; ask problem.budget.can_reach first")
        if request.frequency_ghz not in (known := [band.frequency_ghz for band in self._problem.bands]):
            raise LobetrimError(f"a request's frequency_ghz is {request.frequency_ghz}, and must be among {known}")
        if not math.isfinite(request.not_before_s):
            raise LobetrimError(f"a request's not_before_s is {request.not_before_s}; give a finite time")
        settings = self._checked_settings(request.settings)
        return replace(request, direction=direction, settings=settings, purpose=str(request.purpose))

    def _checked_settings(self, settings: object) -> Settings:
        if not isinstance(settings, Settings):
            raise LobetrimError(f"gave {type(settings).__name__} for Settings; settings_for() makes them from weights")
        checked = tuple(map(float, settings.phase)), tuple(map(float, settings.attenuation))
        for device, curves, values in zip(("phase shifter", "attenuator"), self._devices, checked, strict=True):
            if len(values) != len(curves):
                raise LobetrimError(f"gave {len(values)} {device} settings for {len(curves)} channels")
            for channel, (curve, value) in enumerate(zip(curves, values, strict=True), 1):
                try:
                    curve.index(value)
                except InstrumentError as error:
                    raise LobetrimError(f"channel {channel}'s {device}: {error}") from None
        return Settings(*checked)

    def findings(self) -> Findings:
        found = Audit(self._problem, self._readings).findings(self._settings, self._predicted_db)
        found.warnings = list(dict.fromkeys(self.warnings + self._own_warnings + found.warnings))
        if self._is_finished and not found.goal_met:
            found.outcome = "finished"
        return found
