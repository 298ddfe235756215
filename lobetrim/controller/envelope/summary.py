"""Turns what the loop estimated into findings, and says what limited it."""

from collections.abc import Iterator
from typing import Literal

import numpy as np

from lobetrim.arrays import from_db, to_db
from lobetrim.controller.envelope import diagnostics
from lobetrim.controller.envelope.audit import Estimate
from lobetrim.controller.envelope.estimator import Estimator
from lobetrim.controller.envelope.loop import Loop
from lobetrim.controller.envelope.starts import MANY_OUTLIERS
from lobetrim.controller.findings import Findings, Fitted, FrequencyFindings, NullFindings, Outcome, Spot, Update
from lobetrim.directions import rays_about
from lobetrim.wording import counted

_NOTABLE_SURPRISE = 0.1
_POOR_FIT = 0.03
"""Scatter about the model, as a fraction of a reading or of a channel's field, that no sound instrument has."""
_POORLY_CALIBRATED = 0.15
_NOTABLE_PENALTY_DB = 0.3
_SMALL_REDUCTION_DB = 3.0
_ROUGH_DEG = 8.0
_RISEN_BEYOND_DB = 3.0
_NEAR_THE_NOISE_DB = 15.0


def findings(loop: Loop, before: Estimate, best: Estimate, is_tight: bool, updates: list[Update]) -> Findings:
    estimator = loop.estimator
    outcome, goal_met, reason = _verdict(loop, before, best, is_tight)
    if updates:
        worst_db = max(update.found_db for update in updates)
        reason += f" Through {counted(len(updates), 'update')} it was found no higher than {worst_db:.1f} dB."
    return Findings(
        outcome=outcome,
        reason=reason,
        goal_met=goal_met,
        settings=estimator.table.settings(best.states),
        sidelobe_db=best.sidelobe.db,
        sidelobe_source="measured" if best.is_measured else "predicted",
        sidelobe_uncertainty_db=best.sidelobe.sigma_db,
        sidelobe_before_db=before.sidelobe.db,
        gain_change_db=best.gain_change_db,
        noise_db=float(to_db(estimator.model.noise.floor)),
        spots=_spots(estimator, before, "before") + (_spots(estimator, best, "after") if best is not before else []),
        warnings=[*_warnings(loop, best), *_rise_beyond(estimator, best)],
        fitted=_fitted(loop, before, best, updates),
    )


def _verdict(loop: Loop, before: Estimate, best: Estimate, is_tight: bool) -> tuple[Outcome, bool, str]:
    goal, is_changed = loop.estimator.goal, best is not before
    unread = "" if best.is_measured else " The level is a prediction: these settings were not read in the region."
    if loop.holds_limit(best):
        return "goal met", True, ("The goal is met." if is_changed else "The goal was met from the start.") + unread
    reduction_db, cause = before.excess.db - best.excess.db, _cause(loop, is_tight)
    outcome: Outcome = "budget spent" if is_tight else "no improvement"
    if not is_changed:
        left = "the beam is left uncorrected" if goal.beam_deg != (0, 0) else "the main feed is left on alone"
        return outcome, False, f"No correction was significantly better than the start, so {left}. {cause}"
    if goal.has_limit:
        missed = f"The region's worst point is {best.excess.db:+.1f} ± {best.excess.sigma_db:.1f} dB from its limit."
        return outcome, False, f"{missed} {cause}{unread}"
    limited = f" {cause}" if is_tight or reduction_db < _SMALL_REDUCTION_DB else ""
    peak = f"The region's peak is {before.sidelobe.db - best.sidelobe.db:.1f} dB lower."
    if goal.sectors or goal.nulls:
        peak = f"Allowing for the sectors and nulls, the worst point is {reduction_db:.1f} dB lower."
    return "goal met", True, f"{peak}{limited}{unread}"


def _cause(loop: Loop, is_tight: bool) -> str:
    estimator = loop.estimator
    if not estimator.usable[0]:
        return "The main feed's channel does not answer as it should."
    if is_tight:
        return "The budget is too small to learn the surface well; raise max_readings or max_moves."
    if _fits_poorly(loop):
        return "The model does not fit the readings."
    if (unreached_deg := _unreached_deg(estimator)) > _ROUGH_DEG:
        return f"The surface is too rough for this feed, which cannot reach {unreached_deg:.0f}° rms of its error."
    if loop.tried and loop.tried.gain_change_db < -0.9 * estimator.allowed_loss_db:
        return "The gain limit holds it back; a larger max_gain_loss_db would let it go lower."
    if loop.tried and loop.tried.excess.sigma_db > 0.5:
        return "The readings leave too much uncertainty; more of them, or more signal, would help."
    return "This feed can take the region no lower."


def _unreached_deg(estimator: Estimator) -> float:
    """The rms of the surface's error in ripples whose lobes lie beyond the outermost element's beam."""
    basis = estimator.basis
    reach = basis.antenna.feed.spread / abs(basis.antenna.effective_focal_length) * basis.antenna.diameter
    reached = int(len(basis) * min(1.0, (reach + 0.5) / (basis.periods + 0.5)) ** (2 - basis.antenna.is_cylinder))
    return float(np.degrees(np.linalg.norm(estimator.surface[reached:])))


def _fits_poorly(loop: Loop) -> bool:
    estimator, estimate = loop.estimator, loop.tried or loop.before
    is_surprised = estimate is not None and loop.surprise > _NOTABLE_SURPRISE * from_db(estimate.excess.db)
    return bool(
        is_surprised
        or max(map(estimator.parameters.hyperparameter, ("repeatability", "state"))) > _POOR_FIT
        or np.mean(~estimator.starts.fit.is_inlier) > MANY_OUTLIERS
    )


def _warnings(loop: Loop, best: Estimate) -> Iterator[str]:
    estimator = loop.estimator
    if faulty := _faulty(estimator):
        yield (
            f"No proper signal came from {'channels' if faulty[1:] else 'channel'} {', '.join(map(str, faulty))}, so "
            "the correction does without. Check the cables and devices."
        )
    if _fits_poorly(loop):
        yield (
            "The model does not fit the readings well, so the uncertainty is widened, and direct readings overrule it. "
            "Check the calibration, the order of feed.positions, the positioner's signs and the range for reflections."
        )
    gains = estimator.channel_gains[0][estimator.usable]
    if (spread := float(np.std(gains) / np.sqrt(np.mean(abs(gains) ** 2)))) > _POORLY_CALIBRATED:
        yield f"The channels' gains are {spread:.0%} from what was assumed; a new calibration would do better."
    if best.is_measured and best.penalty_db > _NOTABLE_PENALTY_DB and not loop.holds_limit(best):
        yield "The pattern is still somewhat uncertain; a larger max_readings and max_moves would take it lower."
    if outliers := int((~estimator.starts.fit.is_inlier).sum()):
        yield f"{counted(outliers, 'reading')} disagreed with the rest and went unused."
    if (room_db := best.sidelobe.db - float(to_db(estimator.model.noise.floor))) < _NEAR_THE_NOISE_DB:
        yield f"The result is only {room_db:.0f} dB above the readings' noise; more signal would make it surer."


def _faulty(estimator: Estimator) -> list[int]:
    return (np.flatnonzero(estimator.calibrated & ~estimator.usable) + 1).tolist()


def _rise_beyond(estimator: Estimator, best: Estimate) -> Iterator[str]:
    """Lowering a region can push power out of it."""
    outer = (estimator.goal.region_deg or (0, 0))[1]
    theta = outer + estimator.region.resolution_deg * np.linspace(0.3, diagnostics.BEYOND_THE_REGION, 5)[:, None]
    phi = np.arange(0, 360, 180 if estimator.antenna.is_cylinder else 3)
    rays = np.vstack([estimator.region.beam, rays_about(estimator.goal.beam_deg, theta, phi)])
    fields = estimator.fields(0, rays)
    patterns = (abs(fields @ estimator.weights(0, states)) for states in (estimator.quiescent, best.states))
    before_db, after_db = (float(to_db(pattern[1:].max() / pattern[0])) for pattern in patterns)
    if after_db > max(before_db, best.sidelobe.db) + _RISEN_BEYOND_DB:
        yield (
            f"Just outside the region the pattern is predicted to rise from {before_db:.0f} to {after_db:.0f} dB; "
            "widen region_deg to hold it down."
        )


def _spots(estimator: Estimator, estimate: Estimate, when: Literal["before", "after"]) -> list[Spot]:
    read = estimate.spots
    return [
        Spot(direction_deg=direction, level_db=level_db, when=when, frequency_ghz=estimator.bands[band].frequency_ghz)
        for direction, band, level_db in zip(read.directions, read.bands, to_db(read.levels).tolist(), strict=True)
    ]


def _fitted(loop: Loop, before: Estimate, best: Estimate, updates: list[Update]) -> Fitted:
    estimator = loop.estimator
    frequencies = []
    for band, response in enumerate(estimator.responses()):
        earlier, later = diagnostics.predictions(estimator, band, best.states)
        frequencies.append(
            FrequencyFindings(
                frequency_ghz=estimator.bands[band].frequency_ghz,
                sidelobe_db=best.sidelobes[band].db,
                sidelobe_uncertainty_db=best.sidelobes[band].sigma_db,
                sidelobe_before_db=before.sidelobes[band].db,
                gain_change_db=float(to_db(response.gain(estimator.weights(band, best.states)))),
                before=earlier,
                after=later,
            )
        )
    return Fitted(
        surface_rms_deg=diagnostics.surface_rms_deg(estimator),
        faulty_channels=_faulty(estimator),
        nulls=[
            NullFindings(
                direction_deg=null.direction_deg, before_db=earlier.db, after_db=later.db, uncertainty_db=later.sigma_db
            )
            for null, earlier, later in zip(estimator.goal.nulls, before.nulls, best.nulls, strict=True)
        ],
        rounds=loop.history,
        tracking=updates,
        trade=diagnostics.trade(estimator, best.states),
        span_deg=diagnostics.span_deg(estimator),
        frequencies=frequencies,
        surface_deg=diagnostics.surface_deg(estimator),
    )
