"""What levels that were read in the Fresnel zone say of the far field, for a strategy that cannot convert them."""

import math

from lobetrim.arrays import from_db, to_db
from lobetrim.controller.far_field import HOLDS_WITHIN_DB, needed_distance
from lobetrim.controller.findings import Findings
from lobetrim.controller.problem import Problem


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
