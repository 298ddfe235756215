"""What readings in the Fresnel zone say of the far field, for a strategy that fits no model of the antenna."""

import math

from lobetrim.arrays import Complexes, from_db, to_db
from lobetrim.controller.far_field import HOLDS_WITHIN_DB, fresnel_change, needed_distance
from lobetrim.controller.findings import Findings
from lobetrim.controller.problem import Problem
from lobetrim.directions import from_azimuth_elevation
from lobetrim.simulator.design.scanning import quiescent_weights

_NOTABLE_EXCESS_DB = 0.2


def convert_main_beam(findings: Findings, problem: Problem, weights: Complexes) -> None:
    """Takes the changes of gain and signal to the far field, by the nominal antenna.

    Weights that focus on a near source raise what it reads by decibels, and lower the far field.
    """
    if problem.distance is None or findings.signal_change_db is None or findings.signal_source != "measured":
        return
    antenna, ray = problem.antenna, from_azimuth_elevation([problem.goal.beam_deg])
    far, start = antenna.fields(ray)[0], quiescent_weights(antenna, ray, problem.start)
    near = far + fresnel_change(antenna, ray, problem.distance)[0]
    excess_db = float(to_db((near @ weights) / (far @ weights) * (far @ start) / (near @ start)))
    if abs(excess_db) > _NOTABLE_EXCESS_DB:
        findings.signal_source = "predicted"
        text = (
            f"At the source's distance the signal changed by {findings.signal_change_db:+.2f} dB. The stated changes "
            f"of gain and signal are for the far field: {-excess_db:+.2f} dB of each comes from the antenna as drawn, "
            "and may be out by some tenths of a decibel."
        )
        findings.warnings = [*findings.warnings, text]
    findings.signal_change_db -= excess_db
    findings.gain_change_db -= excess_db
    if findings.gain_change_db < -(problem.goal.max_gain_loss_db or math.inf) <= findings.gain_change_db + excess_db:
        cost = f"In the far field the settings cost {-findings.gain_change_db:.2f} dB of gain, over max_gain_loss_db."
        findings.reason = f"The side lobes meet the goal. {cost}" if findings.goal_met else f"{findings.reason} {cost}"
        findings.outcome, findings.goal_met = "finished" if findings.outcome == "goal met" else findings.outcome, False


def allow_for_distance(findings: Findings, problem: Problem) -> None:
    """Widens the uncertainty by an error of any phase; and from too near, withholds the measurement and the verdict."""
    if problem.distance is None or findings.sidelobe_db is None or findings.sidelobe_source != "measured":
        return
    levels_db = [lobe.after_db for lobe in findings.lobes] if problem.goal.lobes_deg else findings.sidelobe_db
    too_near = needed_distance(problem.antenna, problem.goal, problem.start, levels_db) / problem.distance
    sigma_db = float(to_db(1 + (from_db(HOLDS_WITHIN_DB) - 1) * too_near)) / math.sqrt(2)
    findings.sidelobe_uncertainty_db = math.hypot(findings.sidelobe_uncertainty_db or 0, sigma_db)
    for lobe in findings.lobes:
        lobe.uncertainty_db = math.hypot(lobe.uncertainty_db, sigma_db)
        lobe.met &= too_near <= 1 or not problem.goal.has_aim
    if too_near <= 1:
        return
    text = (
        "The far-field level is not known: the levels were read with the source too near, and this strategy cannot "
        f'convert them. Move it {too_near:.1f} times as far away, or use strategy = "envelope".'
    )
    findings.sidelobe_source, findings.warnings = "predicted", [text, *findings.warnings]
    if findings.goal_met:
        findings.outcome = "unverified"
        findings.reason = findings.reason.replace("The goal", "At the source's distance only, the goal", 1)
    findings.goal_met, findings.reason = False if problem.goal.has_aim else None, f"{text} {findings.reason}"
