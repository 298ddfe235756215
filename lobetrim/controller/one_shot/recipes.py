"""How each method comes by its settings."""

from collections.abc import Callable
from functools import partial

import numpy as np

from lobetrim.arrays import Complexes, Floats, to_db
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

_GAIN_MARGIN_DB, _SIGNAL_MARGIN_DB = 0.05, 0.25
_SHARES = np.linspace(1, 0, 201)
_FAIR_ROUNDING, _NOTABLE_ROUNDING = 0.05, 0.15
_PLAINLY_BETTER = 0.8
_LEAST_BACK_OFF_DB = 0.11
"""This much leaves the strongest channel full on, and moves the others between their steps."""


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
        wanted = self._within_limits(self._rule(self.fields) * self._usable)
        settings, realised = self._rounded(wanted)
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

    def _rounded(self, wanted: Complexes) -> tuple[Settings, Complexes]:
        """At full drive, unless the devices then miss the weights and do plainly better with some attenuation."""
        at_full_drive = best_settings(self._calibration, wanted, _LEAST_BACK_OFF_DB)
        if (error := np.linalg.norm(at_full_drive[1] - wanted)) < _FAIR_ROUNDING * np.linalg.norm(wanted):
            return at_full_drive
        spare_db = (self._goal.max_signal_loss_db or np.inf) - _SIGNAL_MARGIN_DB - self._signal_losses_db(wanted[None])
        backed_off = best_settings(self._calibration, wanted, float(spare_db[0]))
        return backed_off if np.linalg.norm(backed_off[1] - wanted) < _PLAINLY_BETTER * error else at_full_drive

    def _signal_losses_db(self, weights: Complexes) -> Floats:
        """For each row, with its most driven channel full on."""
        drives = (abs(weights) / self._calibration.most_weight.clip(1e-9))[:, self._usable].max(1)
        return to_db(drives * (self.fields @ self.start.weights) / (weights @ self.fields))

    def _within_limits(self, wanted: Complexes) -> Complexes:
        """As much of the way from the starting beam to these weights as the limits on gain and signal allow."""
        goal, alone, overlap = self._goal, self.start.weights, self._nominal.overlap
        blends = alone + np.outer(_SHARES, wanted * (self.fields @ alone) / (self.fields @ wanted) - alone)
        powers = ((blends.conj() @ overlap) * blends).sum(1) / (alone.conj() @ overlap @ alone)
        losses = {
            "max_gain_loss_db": (to_db(powers) / 2, _GAIN_MARGIN_DB),
            "max_signal_loss_db": (self._signal_losses_db(blends), _SIGNAL_MARGIN_DB),
        }
        allowed = {
            key: losses_db <= max(most_db - margin_db, most_db / 2)
            for key, (losses_db, margin_db) in losses.items()
            if (most_db := getattr(goal, key))
        }
        if not allowed:
            return wanted
        if most := int(np.argmax(np.all(list(allowed.values()), 0) | (_SHARES == 0))):
            keys = " and ".join(key for key, is_allowed in allowed.items() if not is_allowed[most - 1])
            self.warnings.append(f"{keys} held the correction back to {_SHARES[most]:.0%} of itself.")
        return blends[most]
