"""Masks in dBi. A strategy works with levels from the main beam, so it is handed the mask less a presumed peak gain."""

import math
import re

from lobetrim import priors
from lobetrim.arrays import Complexes, to_db
from lobetrim.controller import margins
from lobetrim.controller.findings import Findings
from lobetrim.controller.goal import Goal
from lobetrim.controller.masks import MASKS
from lobetrim.directions import from_azimuth_elevation, polar_about
from lobetrim.errors import InputError
from lobetrim.simulator.antenna import Antenna
from lobetrim.simulator.design.scanning import quiescent_weights
from lobetrim.simulator.solvers.reflector_antenna import ReflectorAntenna

_MOST_RECOVERED_DB = 1.0
"""A correction may raise the gain, and the lobes in dBi with it. A strategy that cannot know aims this much lower."""
_ABOVE_THE_DRAWING_DB, _UNDER_THE_DRAWING_DB = 1.0, 5.0
_LOWEST_USUAL_DBI = -15.0
"""The named masks end at −10 dBi."""


def relative_goal(goal: Goal, antenna: ReflectorAntenna, start: Complexes | None) -> Goal:
    """The goal, with any mask in dBi also as `mask_deg_db`. `antenna` is the nominal one."""
    if antenna.is_cylinder and (key := next(iter(goal.given("mask_deg_dbi", "mask", "arc")), None)):
        lack = "one cut only; remove this" if key == "arc" else "no gain in dBi; give mask_deg_db, from the main beam"
        raise InputError(f"goal.{key}: a cylinder is endless, and has {lack}")
    if not goal.is_in_dbi:
        return goal
    nominal_dbi = _directivity_dbi(goal, antenna, start)
    if goal.peak_gain_dbi is None:
        return goal.for_peak_gain(nominal_dbi - goal.antenna_loss_db)
    recovered_db = min(max(nominal_dbi - goal.peak_gain_dbi, 0), _MOST_RECOVERED_DB)
    return goal.for_peak_gain(goal.peak_gain_dbi + recovered_db + margins.LIMIT_SIGMAS * _gain_sigma_db(goal))


def check_mask(goal: Goal, antenna: ReflectorAntenna, start: Complexes | None) -> list[str]:
    """Refuses a mask that does not suit the antenna or the strategy, and gives warnings."""
    if not goal.is_in_dbi:
        return []
    warnings, nominal_dbi = _check_named(goal, antenna) if goal.mask else [], _directivity_dbi(goal, antenna, start)
    drawn = f"as drawn, the starting beam's directivity is {nominal_dbi:.1f} dBi"
    if goal.peak_gain_dbi is None and goal.strategy != "envelope":
        raise InputError(
            f'goal.peak_gain_dbi: a mask in dBi needs the gain, and only strategy = "envelope" fits that; give the '
            f"starting beam's ({drawn})"
        )
    if (lowest := min((gain for _, gain in goal.mask_deg_dbi or []), default=0)) < _LOWEST_USUAL_DBI:
        remedy = "If its levels count from the main beam, write mask_deg_db."
        warnings.append(
            f"mask_deg_dbi goes down to {lowest:g} dBi, {nominal_dbi - lowest:.0f} dB under the beam. {remedy}"
        )
    if goal.peak_gain_dbi and not -_UNDER_THE_DRAWING_DB < goal.peak_gain_dbi - nominal_dbi < _ABOVE_THE_DRAWING_DB:
        warnings.append(f"Check peak_gain_dbi, on which every margin rests: it is {goal.peak_gain_dbi:g}, and {drawn}.")
    return warnings


def _check_named(goal: Goal, antenna: Antenna) -> list[str]:
    mask = MASKS[goal.mask or ""]
    if antenna.diameter < mask.least_diameter:
        raise InputError(
            f"goal.mask: {mask.title} is for dishes of {mask.least_diameter:g} λ or more, and this is "
            f'{antenna.diameter:.1f} λ wide; use "itu-s.465", or write the corners as mask_deg_dbi'
        )
    inner_deg = goal.region_deg[0] if goal.region_deg else polar_about(goal.beam_deg, goal.lobes_deg or [])[0].min()
    if inner_deg < (start_deg := math.ceil(100 * mask.start_deg(antenna.diameter) - 1e-6) / 100) - 0.01:
        key = "region_deg" if goal.region_deg else "lobes_deg"
        raise InputError(f"goal.{key}: for this dish {mask.title} sets no limit inside {start_deg:g}°; start there")
    if goal.arc and goal.arc.half_width_deg < (mask.half_width_deg or 0):
        return [f"{mask.title} covers {mask.half_width_deg:g}° to each side of the arc, and goal.arc is narrower."]
    return []


def judge_by_stated_gain(findings: Findings, goal: Goal) -> None:
    """Puts the final beam's gain in place of the presumed one, in the margins and in the verdict."""
    assert goal.peak_gain_dbi is not None
    gain_dbi, sigma_db = goal.peak_gain_dbi + findings.gain_change_db, _gain_sigma_db(goal)
    findings.peak_gain_dbi, findings.peak_gain_uncertainty_db = gain_dbi, sigma_db
    higher_db = gain_dbi - goal.presumed_gain_dbi
    margins.state(findings, [margins.widened(each, higher_db, sigma_db) for each in findings.margins])
    sure = {each.direction_deg: margins.is_sure(each) for each in findings.margins}
    for lobe in findings.lobes:
        lobe.target_db = None if lobe.target_db is None else lobe.target_db - higher_db
        lobe.met = sure.get(lobe.direction_deg, lobe.met) and findings.sidelobe_source == "measured"
    if findings.margin_db is None or findings.gain_change_db < -(goal.max_gain_loss_db or math.inf):
        return
    # What the strategy said of the goal was said of the presumed gain.
    sentences = re.split(r"(?<=\.) (?=[A-Z])", findings.reason)
    rest = " ".join(each for each in sentences if not re.search(r"\b(goal|limit)\b", each))
    is_read = findings.sidelobe_source == "measured" and "not verified" not in findings.reason
    findings.goal_met = is_read and all(sure.values()) and findings.outcome != "unfinished"
    if findings.goal_met:
        findings.outcome, findings.reason = "goal met", "The goal is met."
        return
    findings.reason = f"The {margins.worst_point(findings.margins)}. {rest}".strip()
    if findings.margin_db >= 0 and findings.outcome != "unfinished":
        findings.outcome = "unverified"
        findings.reason += " The mask seems to hold, but that is not verified."
    elif findings.outcome in ("goal met", "unverified"):
        findings.outcome = "no improvement"
        findings.reason += f" The gain rose by {findings.gain_change_db:.1f} dB, and the lobes with it." * (
            higher_db > 0
        )


def _gain_sigma_db(goal: Goal) -> float:
    return math.hypot(goal.peak_gain_uncertainty_db, priors.GAIN_CHANGE_DB)


def _directivity_dbi(goal: Goal, antenna: ReflectorAntenna, start: Complexes | None) -> float:
    beam = from_azimuth_elevation(goal.beam_deg)
    return float(to_db(antenna.pattern(beam, quiescent_weights(antenna, beam, start))[0][0]))
