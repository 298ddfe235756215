"""How each method comes by its settings."""

from collections.abc import Callable
from functools import partial

import numpy as np

from lobetrim.arrays import Complexes, to_db
from lobetrim.calibration.quantiser import best_settings
from lobetrim.controller.one_shot import weights as methods
from lobetrim.controller.one_shot.focal_field import FocalField
from lobetrim.controller.one_shot.weights import ButlerMatrix
from lobetrim.controller.problem import Problem
from lobetrim.controller.registry import COMPUTING
from lobetrim.controller.starting_beam import StartingBeam
from lobetrim.directions import BORESIGHT
from lobetrim.engine.requests import Plan
from lobetrim.errors import InputError
from lobetrim.instruments.roles import Settings
from lobetrim.simulator.solvers.reflector_antenna import ReflectorAntenna

_GAIN_MARGIN_DB = 0.05
_SHARES = np.linspace(1, 0, 201)
_NOTABLE_ROUNDING = 0.15


def refuse_lone_feed(problem: Problem) -> None:
    if problem.antenna.elements < 2:
        raise InputError(f'feed.positions: "{problem.goal.strategy}" needs an element besides the main feed; add some')
    if not problem.calibration.usable[1:].any():
        raise InputError("calibration: every channel but the main feed's is dead or stuck")


class Recipe:
    """Raises an `InputError` at once if the method lacks what it needs."""

    def __init__(self, problem: Problem) -> None:
        refuse_lone_feed(problem)
        nominal, calibration, goal = problem.antenna, problem.calibration, problem.goal
        self._nominal, self._calibration, self._goal = nominal, calibration, goal
        self.start = StartingBeam(problem)
        self._usable = self.start.held | calibration.usable
        self._focal_field: FocalField | None = None
        self._rule: Callable[[Complexes], Complexes] = np.conj
        self.known: ReflectorAntenna | None = None
        """None for a method that measures, even if the surface is known."""
        self.fields = self.start.fields([BORESIGHT], nominal)[0]
        """Each element's on boresight, as well as it is known."""
        self.warnings: list[str] = []
        if goal.strategy in COMPUTING:
            self._prepare_to_compute(problem)
        else:
            self._prepare_to_measure(problem)

    @property
    def cost(self) -> int:
        """Readings, all on boresight."""
        return self._focal_field.cost if self._focal_field else 0

    def plan(self, spare_readings: float) -> Plan[Settings]:
        if self._focal_field:
            self.fields = yield from self._focal_field.measure(spare_readings)
            self.warnings += self._focal_field.warnings
        wanted = self._within_gain_limit(self._rule(self.fields) * self._usable)
        settings, realised = best_settings(self._calibration, wanted)
        if (error := np.linalg.norm(realised - wanted) / np.linalg.norm(wanted)) > _NOTABLE_ROUNDING:
            self.warnings.append(f"The devices miss the weights by {error:.0%} rms: their steps or ranges fall short.")
        return settings

    def _prepare_to_compute(self, problem: Problem) -> None:
        strategy, taper_db = self._goal.strategy, self._goal.taper_db
        if (known := problem.known_surface) is None:
            raise InputError(
                f'known_surface: "{strategy}" computes its weights from the surface, and the setup has none; add '
                '[[known_surface]] tables, or choose a strategy that measures, such as "amplitude-cfm"'
            )
        compute = {
            "direct-cfm": partial(methods.direct_cfm, known, taper_db),
            "indirect-cfm": partial(methods.indirect_cfm, known, taper_db),
            "least-squares": partial(methods.least_squares, known, taper_db, self._usable, self.start.weights),
            "directivity": partial(methods.most_directive, known, self._usable, self.start.weights),
        }[strategy]
        self.known, self.fields, self._rule = known, self.start.fields([BORESIGHT], known)[0], lambda _: compute()

    def _prepare_to_measure(self, problem: Problem) -> None:
        strategy = self._goal.strategy
        if strategy == "measured-cfm" and not problem.reads_phase:
            raise InputError(
                'receiver: "measured-cfm" needs a receiver that reads phase, and this one does not; '
                'strategy = "amplitude-cfm" finds the same weights from amplitudes alone'
            )
        with_phase = problem.reads_phase and strategy != "amplitude-cfm"
        self._focal_field = FocalField(self._calibration, self.start, problem.range, with_phase=with_phase)
        if strategy == "butler":
            self._rule = ButlerMatrix(self._nominal.feed.offsets, self.fields).weights

    def _within_gain_limit(self, wanted: Complexes) -> Complexes:
        """As much of the way from the starting beam to these weights as `max_gain_loss_db` allows."""
        if (most_loss_db := self._goal.max_gain_loss_db) is None:
            return wanted
        alone, overlap = self.start.weights, self._nominal.overlap
        blends = alone + np.outer(_SHARES, wanted * (self.fields @ alone) / (self.fields @ wanted) - alone)
        losses_db = to_db(((blends.conj() @ overlap) * blends).sum(1) / (alone.conj() @ overlap @ alone)) / 2
        most = int(np.argmax(losses_db <= max(most_loss_db - _GAIN_MARGIN_DB, most_loss_db / 2)))
        if most:
            self.warnings.append(f"max_gain_loss_db held the correction back to {_SHARES[most]:.0%} of itself.")
        return blends[most]
