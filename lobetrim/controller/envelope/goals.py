"""Goals that are not the model's own: a region that runs beyond its span, and nulls alone."""

import math
from abc import ABC, abstractmethod
from contextlib import closing, suppress
from dataclasses import replace

import numpy as np

from lobetrim.calibration.array import ArrayCalibration
from lobetrim.controller.envelope.estimator import feed_reach
from lobetrim.controller.envelope.far_check import FarCheck, Grid
from lobetrim.controller.envelope.far_summary import add_far
from lobetrim.controller.envelope.peak_gain import peak_gain
from lobetrim.controller.envelope.strategy import Envelope, model_span_deg
from lobetrim.controller.findings import Findings, LobeFindings
from lobetrim.controller.goal import Goal, Null
from lobetrim.controller.masks import MASKS
from lobetrim.controller.measuring.linearity import Linearity
from lobetrim.controller.problem import Problem
from lobetrim.controller.starting_beam import StartingBeam
from lobetrim.controller.strategy import RunTask
from lobetrim.directions import as_directions, polar_about, rays_about, to_azimuth_elevation
from lobetrim.engine.requests import Plan
from lobetrim.errors import InputError
from lobetrim.instruments.roles import Settings
from lobetrim.threads import on_one_thread

# In units of λ/D.
_BEYOND_THE_FEED, _LEAST_MODELLED, _NARROWEST_RING = 3.0, 6.0, 1.0
_NEAR_THE_BEAM = (1.7, 4.0)
_ROUND_A_NULL = 0.5

_MOVES_WITH_NO_BUDGET = 5000
"""A few hours. A larger check is made only if `max_moves` says that it may be."""
_NOTABLE_MOVES = 300
_AMPLE = 2
"""Of the correction's typical cost."""
_WORTH_A_CHECK = 1.4
_ANY_LEVEL_DB = -0.1
_NULL_DEPTH_DB = 30.0


def make_envelope(problem: Problem) -> RunTask:
    goal = problem.goal
    if goal.region_deg is None:
        return NullsAlone(problem)
    outer, rule = goal.region_deg[1], goal.mask and MASKS[goal.mask].allowance
    # A rule on what may exceed a mask is judged on close readings, which the model's audit does not take.
    has_rule = rule and goal.arc and not goal.track and outer > _WORTH_A_CHECK * _reach_deg(problem)
    return WideRegion(problem) if has_rule or outer > model_span_deg(problem) else Envelope(problem)


class _Recast(ABC):
    """The envelope on another goal."""

    def __init__(self, envelope: Envelope) -> None:
        self._envelope, self.directions, self.warnings = envelope, list(envelope.directions), envelope.warnings

    @property
    def stage(self) -> str:
        return self._envelope.stage

    @property
    def calibration(self) -> ArrayCalibration:
        return self._envelope.calibration

    def typical_cost(self) -> tuple[int, int]:
        return self._envelope.typical_cost()

    def plan(self) -> Plan[None]:
        return self._envelope.plan()

    def safe_settings(self) -> Settings:
        return self._envelope.safe_settings()

    @abstractmethod
    def findings(self) -> Findings: ...


class NullsAlone(_Recast):
    """The ring through the listed lobes is the region, so that the nulls raise no neighbour far."""

    def __init__(self, problem: Problem) -> None:
        goal, width_deg = problem.goal, max(band.antenna.resolution_deg for band in problem.bands)
        lobes = goal.lobes_deg or []
        theta_deg = polar_about(goal.beam_deg, lobes)[0]
        inner = max(theta_deg.min() - _ROUND_A_NULL * width_deg, _NEAR_THE_BEAM[0] * width_deg)
        outer = min(max(theta_deg.max(), inner) + _ROUND_A_NULL * width_deg, model_span_deg(problem))
        nulls = [Null(direction_deg=at, lower_db=_NULL_DEPTH_DB) for at in lobes]
        region = min(inner, outer - _ROUND_A_NULL * width_deg), outer
        ring = goal.model_copy(update={"lobes_deg": None, "null": False, "nulls": nulls, "region_deg": region})
        try:
            super().__init__(Envelope(replace(problem, goal=ring)))
        except InputError as error:
            raise InputError(str(error).replace("goal.nulls", "goal.lobes_deg")) from None
        self._region_deg = region

    def findings(self) -> Findings:
        found = self._envelope.findings()
        if not found.fitted:
            return found
        readings = self._envelope.estimator.observations.readings
        found.lobes = [
            LobeFindings(
                **null.model_dump(exclude={"target_db"}),
                target_db=None,
                met=null.after_db + 2 * null.uncertainty_db < null.before_db,
                readings=sum(each.direction == as_directions(np.array([null.direction_deg]))[0] for each in readings),
            )
            for null in found.fitted.nulls
        ]
        ring = "From {:.2g}° to {:.2g}° round the beam, the highest level went".format(*self._region_deg)
        ring += f" from {found.sidelobe_before_db:.1f} to {found.sidelobe_db:.1f} dB."
        if found.outcome == "goal met":  # its first sentence is of the ring
            nulls = "The nulls are as deep as could be reached, and each is stated at its worst frequency."
            found.reason = " ".join([nulls, ring, *found.reason.split(". ", 1)[1:]])
        highest, found.nearby_db = max(found.lobes, key=lambda lobe: lobe.after_db), found.sidelobe_db
        found.sidelobe_db, found.sidelobe_uncertainty_db = highest.after_db, highest.uncertainty_db
        found.sidelobe_before_db = max(lobe.before_db for lobe in found.lobes)
        return found


class WideRegion(_Recast):
    """Lowers the part of a region that the feed can reach, and then reads the rest."""

    def __init__(self, problem: Problem) -> None:
        goal, budget = problem.goal, problem.budget
        assert goal.region_deg
        if goal.track:
            raise InputError(
                f"goal.track: tracking follows the model, which reaches {model_span_deg(problem):.3g}°; end region_deg "
                "there, and check the rest in a run of its own"
            )
        self._problem, self._near_budget = problem, replace(budget)
        near, far = _split(problem)
        self._has_near = far.region_deg != goal.region_deg
        width_deg = min(band.antenna.resolution_deg for band in problem.bands)
        self._whole = Grid(far, width_deg, problem.antenna.is_cylinder)
        self._cost = self._whole.cost(len(problem.bands))
        super().__init__(Envelope(replace(problem, goal=near, budget=self._near_budget)))
        self._check: FarCheck | None = None
        # The correction has the first claim on the budget, but may not spend all on further rounds.
        readings, moves = self._envelope.typical_cost()
        self._near_cost = budget.readings + _AMPLE * readings, budget.moves + _AMPLE * moves
        for share in (1, _AMPLE):  # cuts verify nothing, so they give way to further rounds
            spare = max(budget.readings_left - share * readings, 0), max(budget.moves_left - share * moves, 0)
            planned = self._grid_within(*spare)
            if is_whole := planned is self._whole and np.less_equal(self._cost, spare).all():
                break
        self._kept = np.minimum(planned.cost(len(problem.bands)), spare).astype(int).tolist()
        if problem.can_move:
            theta_deg, all_round = goal.region_deg[1], np.arange(0, 360, 180 if problem.antenna.is_cylinder else 45)
            phi_deg = goal.arc.nearest(theta_deg, all_round) if goal.arc else all_round
            self.directions += as_directions(to_azimuth_elevation(rays_about(goal.beam_deg, theta_deg, phi_deg)))
            self.warnings += self._cost_warnings(bool(is_whole))

    @property
    def stage(self) -> str:
        return "Far check" if self._check else super().stage

    def typical_cost(self) -> tuple[int, int]:
        (readings, moves), can_move = super().typical_cost(), self._problem.can_move
        return readings + can_move * self._kept[0], moves + can_move * self._kept[1]

    def plan(self) -> Plan[None]:
        budget, steps = self._problem.budget, super().plan()
        with closing(steps), suppress(StopIteration):
            self._show_budget()
            requests = next(steps)
            while True:
                readings = yield requests
                self._show_budget()
                requests = steps.send(readings)
        self._near_cost = max(self._near_cost[0], budget.readings), max(self._near_cost[1], budget.moves)
        if self._problem.can_move and self._envelope.is_fitted:
            self._check = self._new_check(self._grid_within(budget.readings_left, budget.moves_left))
            problem = replace(self._problem, bands=[replace(self._problem.bands[0], calibration=self.calibration)])
            yield from self._check.plan(Linearity(self.calibration, StartingBeam(problem)))

    def findings(self) -> Findings:
        found = self._envelope.findings()
        if found.fitted:
            found.warnings = [each for each in found.warnings if "region_deg to hold it down" not in each]
            check = self._check or self._new_check(self._grid_within(0, 0))
            add_far(found, check, self._problem, self._cost, self._near_cost, has_near=self._has_near)
        return found

    @on_one_thread
    def _new_check(self, grid: Grid) -> FarCheck:
        estimator, settings = self._envelope.estimator, self.safe_settings()
        gain = peak_gain(estimator, estimator.table.of(settings))
        return FarCheck(grid, estimator, settings, self._problem.budget, gain)

    def _show_budget(self) -> None:
        """The correction sees a budget without the check's share."""
        budget = self._problem.budget
        vars(self._near_budget).update(vars(budget))
        for key, kept in zip(("max_readings", "max_moves"), self._kept, strict=True):
            if self._problem.can_move and (most := getattr(budget, key)) is not None:
                setattr(self._near_budget, key, most - kept)

    def _grid_within(self, readings: float, moves: float) -> Grid:
        """The closest that can be afforded, or else the coarsest."""
        moves = _MOVES_WITH_NO_BUDGET if math.isinf(moves) else moves
        grids = [self._whole, *self._whole.coarser()]
        fitting = (
            each for each in grids if np.less_equal(each.cost(len(self._problem.bands)), (readings, moves)).all()
        )
        return next(fitting, grids[-1])

    def _cost_warnings(self, is_whole: bool) -> list[str]:
        (readings, moves), inner = self._cost, self._whole.radii_deg[0]
        text = f"Beyond {inner:.3g}° the region cannot be lowered, and checking it takes up to {moves} moves"
        if is_whole:
            return [f"{text}; max_moves or a strip (goal.arc) would shorten that."] * (moves > _NOTABLE_MOVES)
        is_unasked = self._problem.goal.max_moves is None and moves > _MOVES_WITH_NO_BUDGET
        why = "is spent with no max_moves" if is_unasked else "the budget allows"
        return [f"{text} and {readings} readings. That is more than {why}, so it may be read only in part."]


def _reach_deg(problem: Problem) -> float:
    """As far out as the feed can lower a lobe, with some to spare."""
    antenna = max((band.antenna for band in problem.bands), key=lambda each: each.diameter)
    reach_deg = max(feed_reach(antenna) + _BEYOND_THE_FEED, _LEAST_MODELLED) * antenna.resolution_deg
    return min(float(f"{reach_deg:.2g}"), model_span_deg(problem))


def _split(problem: Problem) -> tuple[Goal, Goal]:
    """The goal for the model, and that for the check."""
    goal, width_deg = problem.goal, max(band.antenna.resolution_deg for band in problem.bands)
    (inner, outer), edge = goal.region_deg or (0, 0), _reach_deg(problem)
    if goal.mask and (rule := MASKS[goal.mask].allowance) and abs(edge - rule.beyond_deg) < width_deg:
        edge = rule.beyond_deg
    if inner < edge or (goal.nulls and inner + _NARROWEST_RING * width_deg < model_span_deg(problem)):
        edge = min(max(edge, inner + _NARROWEST_RING * width_deg), model_span_deg(problem), (edge + outer) / 2)
        edge = max(edge, (inner + min(outer, model_span_deg(problem))) / 2) if edge <= inner else edge
        near = goal.model_copy(update={"region_deg": (inner, edge)})
        return near, goal.model_copy(update={"region_deg": (edge, outer)})
    if goal.nulls:
        raise InputError(f"goal.nulls: they need a region that starts within {edge:g}°, which the feed can reach")
    # Nothing can be lowered. The fit gives the gain and the receiver's law, under a limit that the start holds.
    ring = tuple(each * width_deg for each in _NEAR_THE_BEAM)
    near = goal.model_copy(update={"region_deg": ring, "sectors": [], "level_db": _ANY_LEVEL_DB})
    if goal.is_in_dbi:
        level_dbi = goal.presumed_gain_dbi + _ANY_LEVEL_DB
        near = near.model_copy(update={"mask": None, "mask_deg_dbi": [(0, level_dbi)]})
        return near.for_peak_gain(goal.presumed_gain_dbi), goal
    return near.model_copy(update={"mask_deg_db": None}), goal
