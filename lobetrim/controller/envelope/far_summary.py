"""Joins what was read beyond the model's span to the findings within it, and gives the verdict on the whole."""

import math

import numpy as np

from lobetrim.arrays import to_db
from lobetrim.controller import margins
from lobetrim.controller.envelope.far_check import FarCheck, Lobe
from lobetrim.controller.findings import Far, Findings, Margin, Source, Spot
from lobetrim.controller.masks import MASKS
from lobetrim.controller.problem import Problem

Cost = tuple[int, int]
"""Readings and moves."""

_OVER_THE_NOISE = 2.0
"""A reading under this multiple of the noise's rms may be the noise alone."""
_MOST_DEFOCUS_DB = 1.0
_NOTABLE_RISE_DB = 1.0


def add_far(
    findings: Findings, check: FarCheck, problem: Problem, cost: Cost, near_cost: Cost, *, has_near: bool
) -> None:
    """`cost` is that of the whole check, and `near_cost` of all before it. Without `has_near`, the findings' levels are
    not of the goal's region."""
    goal, lobes, (inner, outer) = check.grid.goal, check.lobes, check.grid.radii_deg[[0, -1]].tolist()
    defocus_db = _defocus_db(problem)
    is_measured = check.is_whole and defocus_db < _MOST_DEFOCUS_DB
    source: Source = "measured" if is_measured else "predicted"
    shared_db = math.hypot(check.gain_sigma_db, defocus_db / 2)
    if not has_near:
        findings.sidelobe_db = findings.sidelobe_before_db = findings.sidelobe_source = None
        findings.margin_db = findings.margin_uncertainty_db = findings.sidelobe_uncertainty_db = None
        findings.margins, findings.spots = [], []
    far = findings.far = Far(theta_deg=(inner, outer), is_whole=check.is_whole, moves=cost[1], readings=cost[0])
    far.highest_deg_db = _highest(check)
    rows = _margins(check, shared_db, "measured" if is_measured else "in part") if goal.has_limit else []
    margins.state(findings, findings.margins + rows)
    _add_levels(findings, check, problem, source)

    over = [lobe for lobe in lobes if _bound_db(lobe, shared_db) > 0] if goal.has_limit else []
    is_allowed, allowed = _allowance(check, over, shared_db, far)
    heard = [lobe for lobe in over if lobe.amplitude > _OVER_THE_NOISE * check.floor and lobe.excess_db > defocus_db]
    is_broken = any(lobe.looks for lobe in heard) and not _allowance(check, heard, None, far.model_copy())[0]
    clauses = []
    if over and not is_allowed:
        doubt = "" if is_broken else ", which is too close to call"
        if not is_broken and any(lobe.amplitude < _OVER_THE_NOISE * check.floor for lobe in over):
            doubt = f", but the noise, at {to_db(check.floor):.0f} dB, is too high to tell"
        clauses.append(f"the {margins.worst_point(rows)}{doubt}.{allowed}")
    elif is_measured:
        clauses.append(f"the pattern was read and not lowered.{allowed}")
    if not check.is_whole:
        clauses.append(_unread(check, problem, cost, near_cost))
    elif not is_measured:
        clauses.append("the source is too near for what was read to hold in the far field.")
    where = f"From {inner:.3g}° to {outer:g}°" + ", beyond the feed's reach," * has_near
    text = " ".join([where, clauses[0], *(each[0].upper() + each[1:] for each in clauses[1:])])
    _judge(findings, text, goal.has_limit, has_near, is_broken, is_measured and (is_allowed or not over))
    findings.warnings += _raised(check, heard)


def _raised(check: FarCheck, lobes: list[Lobe]) -> list[str]:
    """The weights were chosen for the inner part alone."""
    worst = max((lobe for lobe in lobes if lobe.before), key=lambda lobe: lobe.excess_db, default=None)
    if not (worst and worst.before):
        return []
    rise_db = float(to_db(worst.amplitude * check.start_beams[worst.band] / worst.before))
    return [
        f"At {abs(worst.place):.3g}° the correction raised the pattern by {rise_db:.1f} dB, and so over its limit; a "
        "smaller max_gain_loss_db would keep nearer to the starting beam."
    ] * (rise_db > max(worst.excess_db, _NOTABLE_RISE_DB))


def _judge(findings: Findings, far: str, has_limit: bool, has_near: bool, is_broken: bool, holds: bool) -> None:
    assert findings.far
    near = f"Out to {findings.far.theta_deg[0]:.3g}°"
    if not has_near:
        findings.reason = f"The whole region is beyond the feed's reach, so the beam is left uncorrected. {far}"
    elif findings.goal_met:
        findings.reason = (
            f"{near} the limit {'held from the start' if 'from the start' in findings.reason else 'holds'}. {far}"
        )
    else:
        findings.reason = f"{near}: {findings.reason[0].lower()}{findings.reason[1:]} {far}"
    if not has_limit:
        findings.outcome = findings.outcome if has_near else "finished"
    elif is_broken and (findings.goal_met or not has_near or findings.outcome == "unverified"):
        findings.outcome, findings.goal_met = "no improvement", False
    elif findings.goal_met or not has_near:
        findings.outcome, findings.goal_met = "goal met" if holds else "unverified", holds
        findings.reason = f"The goal is {'met' if holds else 'not verified'}. {findings.reason}"


def _unread(check: FarCheck, problem: Problem, cost: Cost, near_cost: Cost) -> str:
    read = "is unchecked" if not check.lobes else "was read only in part"
    if check.lobes and check.grid.cuts and not np.isnan(check.amplitudes).any():
        read = "was read only along the arc" if problem.goal.arc else f"was read only along {check.grid.cuts} cuts"
    goal, (readings, moves) = problem.goal, cost
    keys = [f"max_moves = {moves + near_cost[1]}"] + [f"max_readings = {readings + near_cost[0]}"] * bool(
        goal.max_readings
    )
    remedy = f"give {' and '.join(keys)}" if problem.can_move else "it needs a positioner"
    if problem.can_move and not (goal.arc or problem.antenna.is_cylinder):
        remedy += ", or keep to a strip with goal.arc"
    remedy = f"; {remedy}" * (check.is_done or not problem.can_move)
    return f"the region {read}. Checking all of it takes {moves} moves and {readings} readings{remedy}."


def _defocus_db(problem: Problem) -> float:
    """The most that a near source lowers a lobe: as it does the beam of a uniform aperture."""
    if problem.distance is None:
        return 0.0
    diameter = max(band.antenna.diameter for band in problem.bands)
    return -float(to_db(np.sinc(min(problem.antenna.diameter * diameter / (8 * problem.distance), 0.8))))


def _bound_db(lobe: Lobe, shared_db: float) -> float:
    return lobe.excess_db + margins.LIMIT_SIGMAS * math.hypot(lobe.sigma_db, shared_db)


def _margins(check: FarCheck, shared_db: float, source: str) -> list[Margin]:
    rows = []
    for span, own in margins.spans(check.grid.goal.region_deg or (0, 0), [abs(lobe.place) for lobe in check.lobes]):
        worst = max((check.lobes[n] for n in own), key=lambda lobe: lobe.excess_db)
        row = {
            "theta_deg": span,
            "direction_deg": check.grid.directions(np.array([worst.place]))[0],
            "level_db": float(to_db(worst.amplitude)),
            "margin_db": -worst.excess_db,
            "uncertainty_db": math.hypot(worst.sigma_db, shared_db),
            "source": "in the noise" if worst.amplitude < _OVER_THE_NOISE * check.floor else source,
        }
        rows.append(Margin.model_validate(row))
    return rows


def _add_levels(findings: Findings, check: FarCheck, problem: Problem, source: Source) -> None:
    if findings.sidelobe_source != "predicted" and (check.lobes or findings.sidelobe_source):
        findings.sidelobe_source = source
    top = max(check.lobes, key=lambda lobe: lobe.amplitude, default=None)
    if top and (findings.sidelobe_db is None or to_db(top.amplitude) > findings.sidelobe_db):
        findings.sidelobe_db, findings.sidelobe_uncertainty_db = float(to_db(top.amplitude)), top.sigma_db
    for lobe in check.lobes:
        if lobe.before is not None:
            at, ghz = check.grid.directions(np.array([lobe.place]))[0], problem.bands[lobe.band].frequency_ghz
            after_db, before_db = to_db([lobe.amplitude, lobe.before / check.start_beams[lobe.band]]).tolist()
            findings.spots.append(Spot(direction_deg=at, level_db=after_db, when="after", frequency_ghz=ghz))
            findings.spots.append(Spot(direction_deg=at, level_db=before_db, when="before", frequency_ghz=ghz))
            if findings.sidelobe_before_db is not None:
                findings.sidelobe_before_db = max(findings.sidelobe_before_db, before_db)


def _rings(check: FarCheck, places: np.ndarray) -> np.ndarray:
    radii = check.grid.radii_deg
    return np.rint(np.interp(abs(places), radii, np.arange(len(radii)))).astype(int)


def _levels_db(check: FarCheck) -> np.ndarray:
    """By band and sample, with each lobe's own level in place of its sample's."""
    amplitudes = check.amplitudes.copy()
    for lobe in check.lobes:
        amplitudes[lobe.band, lobe.sample] = lobe.amplitude
    return to_db(amplitudes)


def _highest(check: FarCheck) -> list[tuple[float, float]]:
    if not check.lobes:
        return []
    highest_db = np.full(len(check.grid.radii_deg), np.nan)
    np.fmax.at(highest_db, _rings(check, check.grid.places), np.fmax.reduce(_levels_db(check)))
    pairs = zip(check.grid.radii_deg.round(4).tolist(), highest_db.round(1).tolist(), strict=True)
    return [(angle, level_db) for angle, level_db in pairs if not math.isnan(level_db)]


def _allowance(check: FarCheck, over: list[Lobe], shared_db: float | None, far: Far) -> tuple[bool, str]:
    """Whether the named mask's rule lets these lobes exceed it, and a sentence. Without `shared_db`, at face value.

    Each side of the beam is taken at its worst across the region, so that the share holds for any cut.
    """
    grid = check.grid
    if not (over and grid.goal.mask and (rule := MASKS[grid.goal.mask].allowance)):
        return False, ""
    shares, places = [], grid.places
    counted = grid.radii_deg > rule.beyond_deg
    for band, amplitudes in enumerate(check.amplitudes):
        excess_db = to_db(amplitudes) - check.limits_db(band, places)
        if shared_db is not None:
            excess_db += margins.LIMIT_SIGMAS * np.hypot(check.sigmas_db(amplitudes, 2), shared_db)
        for lobe in (each for each in check.lobes if each.band == band):
            excess_db[lobe.sample] = lobe.excess_db if shared_db is None else _bound_db(lobe, shared_db)
        sides = np.full((2, len(counted)), -np.inf)
        np.fmax.at(sides, (grid.is_on_second_side(places).astype(int), _rings(check, places)), excess_db)
        sides = sides[:, counted]
        if rule.of == "peaks":
            padded = np.pad(sides, [(0, 0), (1, 1)], constant_values=-np.inf)
            sides = sides[(sides > padded[:, :-2]) & (sides >= padded[:, 2:])]
        shares.append(float(np.mean(sides > 0)) if sides.size else 1.0)
    far.share_over = max(shares)
    most_db = max(lobe.excess_db if shared_db is None else _bound_db(lobe, shared_db) for lobe in over)
    is_far_enough = min(abs(lobe.place) for lobe in over) > rule.beyond_deg
    terms = f", by {rule.most_db:g} dB at most, beyond {rule.beyond_deg:g}°" * math.isfinite(rule.most_db)
    text = f" Up to {far.share_over:.0%} of the {rule.of} there are over the mask, whose rule allows {rule.share:.0%}"
    return far.share_over <= rule.share and most_db <= rule.most_db and is_far_enough, f"{text}{terms}."
