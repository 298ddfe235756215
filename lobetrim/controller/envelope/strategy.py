"""The envelope strategy, as the runner sees it."""

from contextlib import closing, suppress

import numpy as np

from lobetrim.arrays import Complexes, Floats, to_db
from lobetrim.calibration.array import ArrayCalibration
from lobetrim.controller.envelope import summary, tracking
from lobetrim.controller.envelope.audit import Estimate
from lobetrim.controller.envelope.budget import typical
from lobetrim.controller.envelope.cables import CABLE_READINGS, refuse_without_moves
from lobetrim.controller.envelope.estimator import Estimator
from lobetrim.controller.envelope.loop import Loop
from lobetrim.controller.envelope.signal import SignalCheck
from lobetrim.controller.findings import Findings, Update
from lobetrim.controller.problem import Problem
from lobetrim.directions import BORESIGHT, as_directions, from_azimuth_elevation, label, polar_about
from lobetrim.engine.requests import Plan
from lobetrim.errors import InputError
from lobetrim.instruments.roles import Settings
from lobetrim.simulator.design.scanning import quiescent_weights
from lobetrim.simulator.solvers.reflector_antenna import ReflectorAntenna
from lobetrim.threads import on_one_thread

_LEAST_READINGS = 16
_WIDEST_BEAMWIDTHS = 14
_WIDEST_BEAMWIDTHS_OF_A_CYLINDER = 60
_MOST_SCAN_LOSS_DB = 3.0
_NOTABLE_SCAN_LOSS_DB = 1.0
_ON_THE_SKIRT_DB = -18.0


class Envelope:
    """Raises an `InputError` at once for a goal that cannot be attempted, so that no range time goes on it."""

    @on_one_thread
    def __init__(self, problem: Problem) -> None:
        bands, goal, budget, can_move = problem.bands, problem.goal, problem.budget, problem.can_move
        _refuse_impossible(problem)
        self._problem = problem
        self.estimator = estimator = Estimator(problem)
        self._loop = Loop(estimator, problem)
        self._was_met = self._has_concluded = False
        self._signal = SignalCheck(estimator, problem)
        self._updates: list[Update] = []
        self._kept = goal.track.updates * tracking.readings_an_update(estimator, goal.track) + 1 if goal.track else 0
        if budget.readings_left < self._kept + _LEAST_READINGS * len(bands):
            raise InputError(
                f"goal.max_readings: tracking takes {self._kept}, and the first correction about "
                f"{typical(estimator, problem).readings}; raise it, or lengthen track.interval_s"
            )
        if (
            goal.max_signal_loss_db
            and budget.readings_left >= self._kept + _LEAST_READINGS * len(bands) + self._signal.cost
        ):
            self._kept += self._signal.cost
        self.directions = [goal.beam_deg, *(as_directions(estimator.region.outline()) if can_move else [])]
        self.warnings = self._scan_warnings() + self._skirt_warnings()
        if not can_move:
            self.warnings.append(
                "With no positioner the region is never read. The result is a prediction, and cannot allow for "
                "ripples that are too fine for the feed to see from boresight."
            )

    @property
    def stage(self) -> str:
        return self._loop.stage

    @property
    def calibration(self) -> ArrayCalibration:
        calibration = self._problem.calibration
        return calibration.scaled(self.estimator.channel_gains[0]) if self._loop.has_found_cables else calibration

    @property
    def is_fitted(self) -> bool:
        return self._loop.best is not None

    def typical_cost(self) -> tuple[int, int]:
        usual = typical(self.estimator, self._problem)
        return usual.readings + self._kept, usual.moves

    def plan(self) -> Plan[None]:
        """With BLAS on one thread, which gives a resumed run the same arithmetic on any number of cores."""
        steps = self._steps()
        with closing(steps), suppress(StopIteration):
            requests = on_one_thread(steps.__next__)()
            while True:
                requests = on_one_thread(steps.send)((yield requests))

    def _steps(self) -> Plan[None]:
        loop = self._loop
        yield from loop.plan(self._kept)
        self._has_concluded = True
        if track := self.estimator.goal.track:
            is_audited = bool(loop.best and loop.best.is_measured)
            held = yield from tracking.follow(loop, track, self._problem.budget, self._updates)
            self._was_met = is_audited and held
        if loop.best:
            loop.stage = "Signal"
            yield from self._signal.plan(loop.best.pattern.states, loop.reader.here == self.estimator.goal.beam_deg)

    @property
    def _is_cut_short(self) -> bool:
        return not self._has_concluded and self._problem.budget.readings_left > 0

    @property
    def _standing(self) -> Estimate | None:
        """A run that is cut short leaves no correction that is only predicted."""
        return (self._loop.verified or self._loop.before) if self._is_cut_short else self._loop.best

    def safe_settings(self) -> Settings:
        best = self._standing
        return self.estimator.table.settings(best.pattern.states if best else self.estimator.quiescent)

    @on_one_thread
    def findings(self) -> Findings:
        before, best = self._loop.before, self._standing
        if before is None or best is None:
            reason = self._loop.trouble or "The surface was not yet fitted, so the beam is left uncorrected."
            return Findings(
                outcome="no improvement" if self._loop.trouble else "unfinished",
                reason=reason,
                goal_met=False,
                settings=self.safe_settings(),
                start_settings=self.safe_settings(),
                warnings=self.warnings,
            )
        findings = summary.findings(self._loop, before, best, self._updates, self._was_met)
        findings.warnings = [*self.warnings, *findings.warnings, *tracking.warnings(self.estimator.goal, self._updates)]
        if self._is_cut_short and best is before and not findings.goal_met:
            findings.outcome, findings.reason = (
                "unfinished",
                "No correction was verified, so the beam is left uncorrected.",
            )
        self._signal.add_to(findings)
        return findings

    def _scan_warnings(self) -> list[str]:
        beam = label(self.estimator.goal.beam_deg)
        loss_db = max(
            _scan_loss_db(band.antenna, self.estimator.region.beam, self._problem.start)
            for band in self.estimator.bands
        )
        if loss_db > _MOST_SCAN_LOSS_DB:
            raise InputError(
                f"goal.beam_deg: {beam} is beyond the feed's reach, with {loss_db:.1f} dB less gain than boresight; "
                "scan less far, or add elements on the opposite side of the focus"
            )
        return [f"A beam at {beam} has {loss_db:.1f} dB less gain than on boresight."] * (
            loss_db > _NOTABLE_SCAN_LOSS_DB
        )

    def _skirt_warnings(self) -> list[str]:
        estimator = self.estimator
        inner = (estimator.goal.region_deg or (0, 0))[0]
        on_edge = polar_about(estimator.goal.beam_deg, estimator.region.directions)[0] < inner + 1e-6
        rays = np.vstack([estimator.region.beam, estimator.region.rays[on_edge]])
        patterns = (estimator.fitted(band).pattern(rays, estimator.start) for band in range(len(estimator.bands)))
        level_db = max(float(to_db(each[1:] / each[0]).max()) for each in patterns)
        if level_db < _ON_THE_SKIRT_DB or estimator.goal.mask_deg_db:
            return []
        return [
            f"At {inner:g}° the nominal antenna's main beam is still at {level_db:.0f} dB, which will hold the whole "
            "region up; start region_deg further out, or give a mask."
        ]


def _scan_loss_db(antenna: ReflectorAntenna, beam: Floats, start: Complexes | None) -> float:
    if np.array_equal(*(rays := (from_azimuth_elevation(BORESIGHT), beam))):
        return 0.0
    on_boresight, scanned = (antenna.pattern(ray, quiescent_weights(antenna, ray, start))[0][0] for ray in rays)
    return float(to_db(on_boresight / scanned))


def model_span_deg(problem: Problem) -> float:
    beamwidths = _WIDEST_BEAMWIDTHS_OF_A_CYLINDER if problem.antenna.is_cylinder else _WIDEST_BEAMWIDTHS
    return min(band.antenna.resolution_deg for band in problem.bands) * beamwidths


def _refuse_impossible(problem: Problem) -> None:
    bands, goal, budget, can_move = problem.bands, problem.goal, problem.budget, problem.can_move
    antenna, (inner, outer) = bands[0].antenna, goal.region_deg or (0, 0)
    widths_deg = [band.antenna.resolution_deg for band in bands]
    if np.all([band.calibration.usable for band in bands], 0).sum() < 2:
        raise InputError("feed.positions: a correction needs a working element besides the main feed; add some")
    if problem.finds_cables:
        refuse_without_moves(problem)
    if goal.beam_deg != (0, 0) and not can_move:
        raise InputError("goal.beam_deg: with no [positioner] the source stays on boresight, and so must the beam")
    named = [("beam_deg", goal.beam_deg), *(("nulls", null.direction_deg) for null in goal.nulls)]
    for key, (_, elevation) in named:
        if antenna.is_cylinder and elevation:
            raise InputError(f"goal.{key}: a cylinder has a pattern at elevation 0 only; write [azimuth, 0]")
    widest_deg = model_span_deg(problem)
    angles = [("region_deg", f"{angle:g}°", angle) for angle in (inner, outer)]
    angles += [(key, label(at), float(polar_about(goal.beam_deg, at)[0][0])) for key, at in named[1:]]
    for key, name, angle_deg in angles:
        if angle_deg < max(widths_deg):
            raise InputError(f"goal.{key}: {name} is in the main beam; side lobes start beyond {max(widths_deg):.3g}°")
        if angle_deg > widest_deg:
            raise InputError(
                f"goal.{key}: {name} is too far out for the surface's model, which reaches {widest_deg:.3g}°"
            )
    if budget.readings_left < (
        least := _LEAST_READINGS * len(bands) + problem.finds_cables * CABLE_READINGS * antenna.elements
    ):
        raise InputError(f"goal.max_readings: the least that can show anything of the surface is {least}; raise it")
    if budget.moves_left < can_move:
        raise InputError("goal.max_moves: no move is left to point at the main beam; raise it")
