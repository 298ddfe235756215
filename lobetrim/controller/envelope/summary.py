"""Turns what the loop estimated into findings, with the verdict."""

import math
from typing import Literal

import numpy as np

from lobetrim.arrays import to_db
from lobetrim.controller import margins
from lobetrim.controller.envelope import causes, diagnostics
from lobetrim.controller.envelope.audit import Estimate
from lobetrim.controller.envelope.estimator import Estimator
from lobetrim.controller.envelope.loop import Loop
from lobetrim.controller.envelope.prediction import Level
from lobetrim.controller.findings import (
    Findings,
    Fitted,
    FrequencyFindings,
    Margin,
    NullFindings,
    Outcome,
    Spot,
    Update,
)
from lobetrim.directions import as_directions, label, polar_about, rays_about
from lobetrim.wording import counted

_SMALL_REDUCTION_DB = 3.0
_NOTABLE_RISE_DB = 3.0


def findings(loop: Loop, before: Estimate, best: Estimate, updates: list[Update], was_met: bool) -> Findings:
    """`was_met` says that the limit held in an audit, and by prediction at every update since."""
    estimator, level = loop.estimator, best.pattern.sidelobe
    outcome, goal_met, reason = _verdict(loop, before, best, best.is_measured or was_met)
    if updates:
        worst_db = max(update.found_db for update in updates)
        reason += f" Through {counted(len(updates), 'update')} it was predicted no higher than {worst_db:.1f} dB."
    found = Findings(
        outcome=outcome,
        reason=reason,
        goal_met=goal_met,
        settings=estimator.table.settings(best.pattern.states),
        sidelobe_db=level.db,
        sidelobe_source="measured" if best.is_measured else "predicted",
        sidelobe_uncertainty_db=level.sigma_db,
        sidelobe_before_db=before.pattern.sidelobe.db,
        gain_change_db=0.0 if best is before else best.gain_change_db,
        noise_db=float(to_db(estimator.model.noise.floor)),
        spots=_spots(estimator, before, "before") + (_spots(estimator, best, "after") if best is not before else []),
        warnings=causes.warnings(loop, best) + _beside_the_strip(estimator, best),
        fitted=_fitted(loop, before, best, updates),
    )
    if gain := best.pattern.gain:
        found.peak_gain_dbi, found.peak_gain_uncertainty_db = float(gain.dbi[0]), gain.sigma_db
    if estimator.goal.has_limit:
        margins.state(found, _margins(estimator, best))
        whole = _shortfall(best, best.pattern.rays < estimator.region.ring_count)
        found.margin_db, found.margin_uncertainty_db = -whole.db, whole.sigma_db
        # Of several spans that may each hold the peak, the least margin is likely to be less than any one's own.
        least = min(found.margins, key=lambda each: each.margin_db)
        least.level_db += least.margin_db - found.margin_db
        least.margin_db, least.uncertainty_db = found.margin_db, whole.sigma_db
    return found


def _beside_the_strip(estimator: Estimator, best: Estimate) -> list[str]:
    """Lowering a strip pushes power out of it. Rings of about a lobe's width are compared by their highest levels."""
    goal, (inner, outer) = estimator.goal, estimator.goal.region_deg or (0, 0)
    if goal.arc is None:
        return []
    count = math.ceil((outer - inner) / estimator.region.resolution_deg)
    theta_deg = np.linspace(inner, outer, 5 * count)
    rays = rays_about(goal.beam_deg, theta_deg[:, None], np.arange(0, 360, 3))
    both = np.array([estimator.quiescent, best.pattern.states])
    patterns = estimator.pattern(0, np.vstack([estimator.region.beam, rays]), both).T
    before_db, after_db = (to_db(each[1:] / each[0]).reshape(count, -1).max(1) for each in patterns)
    ring = (after_db - before_db).argmax()
    return [
        f"Beside the strip, about {theta_deg[5 * ring + 2]:.2g}° from the beam, the pattern is predicted to rise from "
        f"{before_db[ring]:.0f} to {after_db[ring]:.0f} dB; a wider arc.half_width_deg would hold it down."
    ] * bool(after_db[ring] > before_db[ring] + _NOTABLE_RISE_DB)


def _shortfall(estimate: Estimate, entries: np.ndarray) -> Level:
    return Level.of(estimate.pattern.judged[entries].max(0))


def _margins(estimator: Estimator, best: Estimate) -> list[Margin]:
    """The pattern's entries are at its peaks. A span may be highest on a flank, which only the best fit has."""
    goal, region, pattern, rows = estimator.goal, estimator.region, best.pattern, []
    higher_db = pattern.gain.over_presumed_db if pattern.gain else np.zeros(len(estimator.bands))
    fits_db = to_db([each.excess(estimator.weights(n, pattern.states)) for n, each in enumerate(estimator.responses())])
    fits_db, whole = fits_db + higher_db[:, None], _shortfall(best, pattern.rays < region.ring_count)
    theta_deg = polar_about(goal.beam_deg, region.directions[: region.ring_count])[0]
    for span, rays in margins.spans(goal.region_deg or (0, 0), theta_deg):
        entries = np.flatnonzero(np.isin(pattern.rays, rays))
        band, index = np.unravel_index(fits_db[:, rays].argmax(), (len(fits_db), len(rays)))
        ray, level = rays[index], Level(min(float(fits_db[:, rays].max()), whole.db), whole.sigma_db)
        if len(entries) and (drawn := _shortfall(best, entries)).db > level.db - drawn.sigma_db:
            top = entries[np.median(pattern.judged[entries], 1).argmax()]
            band, ray, level = pattern.bands[top], pattern.rays[top], drawn
        rows.append(
            Margin(
                theta_deg=span,
                direction_deg=as_directions(region.directions[[ray]])[0],
                level_db=level.db + float(to_db(region.limits[ray]) - higher_db[band]),
                margin_db=-level.db,
                uncertainty_db=level.sigma_db,
                source="measured" if best.is_measured else "predicted",
            )
        )
    return rows


def _verdict(loop: Loop, before: Estimate, best: Estimate, is_audited: bool) -> tuple[Outcome, bool | None, str]:
    goal, is_changed, excess = loop.estimator.goal, best is not before, best.pattern.shortfall
    is_tight = bool(loop.allocation and loop.allocation.is_tight)
    unread = "" if best.is_measured else " The level is a prediction: these settings were not read all over the region."
    if loop.holds_limit(best.pattern) and is_audited:
        return "goal met", True, ("The goal is met." if is_changed else "The goal was met from the start.") + unread
    if goal.has_limit and excess.db + margins.LIMIT_SIGMAS * excess.sigma_db < 0:
        doubt = causes.worst_case(loop, best) if is_audited else causes.unverified(loop)
        return "unverified", False, f"The limit is predicted to hold, but that is not verified. {doubt}"
    reduction_db, cause = before.pattern.shortfall.db - excess.db, causes.limitation(loop, best)
    outcome: Outcome = "budget spent" if is_tight else "no improvement"
    if not is_changed:
        reason = "No correction was significantly better than the start, so the beam is left uncorrected."
        return outcome, False, f"{reason} {cause}"
    if goal.has_limit:
        return outcome, False, f"{_misses(loop.estimator, best)} {cause}{unread}"
    limited = f" {cause}" if is_tight or reduction_db < _SMALL_REDUCTION_DB else ""
    peak = f"The region's peak is {before.pattern.sidelobe.db - best.pattern.sidelobe.db:.1f} dB lower."
    if goal.sectors or goal.nulls:
        rise_db = best.pattern.sidelobe.db - before.pattern.sidelobe.db
        peak = f"The region's peak is {abs(rise_db):.1f} dB {'higher' if rise_db > 0 else 'lower'}."
    return "goal met", None, f"{peak}{limited}{unread}"


def _misses(estimator: Estimator, best: Estimate) -> str:
    """The region and each null apart, since a null has a limit of its own."""
    rays, first = best.pattern.rays, estimator.region.ring_count
    parts = {"The region's worst point": _shortfall(best, rays < first)}
    for ray, null in enumerate(estimator.goal.nulls, first):
        if (level := _shortfall(best, rays == ray)).db + margins.LIMIT_SIGMAS * level.sigma_db > 0:
            parts[f"The null at {label(null.direction_deg)}"] = level
    return " ".join(f"{name} is {at.db:+.1f} ± {at.sigma_db:.1f} dB from its limit." for name, at in parts.items())


def _spots(estimator: Estimator, estimate: Estimate, when: Literal["before", "after"]) -> list[Spot]:
    return [
        Spot(
            direction_deg=as_directions(estimator.region.directions[[ray]])[0],
            level_db=level_db,
            when=when,
            frequency_ghz=estimator.bands[band].frequency_ghz,
            fitted_cut=diagnostics.cut_through(estimator, band, estimate.pattern.states, ray),
        )
        for ray, band, level_db in estimate.spots
    ]


def _fitted(loop: Loop, before: Estimate, best: Estimate, updates: list[Update]) -> Fitted:
    estimator, patterns, states = loop.estimator, (before.pattern, best.pattern), best.pattern.states
    frequencies, nulls, ring_count = [], [], estimator.region.ring_count
    for band, response in enumerate(estimator.responses()):
        earlier, later = (each.highest((each.rays < ring_count) & (each.bands == band)) for each in patterns)
        first, last = diagnostics.predictions(estimator, band, states)
        frequencies.append(
            FrequencyFindings(
                frequency_ghz=estimator.bands[band].frequency_ghz,
                sidelobe_db=later.db,
                sidelobe_uncertainty_db=later.sigma_db,
                sidelobe_before_db=earlier.db,
                gain_change_db=float(to_db(response.gain(estimator.weights(band, states)))),
                before=first,
                after=last,
            )
        )
    for ray, null in enumerate(estimator.goal.nulls, ring_count):
        earlier, later = (each.highest(each.rays == ray) for each in patterns)
        levels_db = {"before_db": earlier.db, "after_db": later.db, "uncertainty_db": later.sigma_db}
        if estimator.goal.has_limit:
            higher_db = best.pattern.gain.over_presumed_db.max() if best.pattern.gain else 0
            levels_db["target_db"] = float(to_db(estimator.region.limits[ray]) - higher_db)
        nulls.append(NullFindings(direction_deg=null.direction_deg, **levels_db))
    return Fitted(
        surface_rms_deg=diagnostics.surface_rms_deg(estimator),
        faulty_channels=causes.faulty_channels(estimator),
        nulls=nulls,
        rounds=loop.history,
        tracking=updates,
        trade=diagnostics.trade(estimator, states, loop.choice.ideal if loop.choice else None),
        span_deg=diagnostics.span_deg(estimator),
        frequencies=frequencies,
        surface_deg=diagnostics.surface_deg(estimator),
        highest_deg_db=diagnostics.highest_by_angle(estimator, states) if estimator.goal.has_limit else [],
    )
