"""A result against its limit, for the terminal and the page alike: the margin, its table, and the nulls."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from lobetrim.controller.findings import Findings
from lobetrim.controller.goal import Goal
from lobetrim.controller.in_dbi import relative_goal
from lobetrim.controller.masks import MASKS
from lobetrim.directions import label, polar_about, rays_about, to_azimuth_elevation
from lobetrim.report.page import AFTER, GOAL, panels, shared_legend
from lobetrim.setup.build.antennas import nominal_antenna
from lobetrim.setup.build.start import start_weights
from lobetrim.setup.model import Setup, required

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SOURCES = {"in part": "read in part"}
_TICKS_DEG = np.outer(10.0 ** np.arange(-2, 2), [1, 1.5, 2, 3, 5, 7]).ravel().round(3)


class Rows(NamedTuple):
    headings: list[str]
    rows: list[list[str]]
    text_columns: list[str]


def goal_as_judged(setup: Setup, record: Findings) -> Goal:
    """With any mask in dBi as levels from the final main beam."""
    goal = required(setup, setup.goal, "goal")
    if goal.is_in_dbi and record.peak_gain_dbi is None:
        return relative_goal(goal, nominal_antenna(setup), start_weights(setup))
    return goal.for_peak_gain(record.peak_gain_dbi or 0) if goal.is_in_dbi else goal


def margin(record: Findings) -> str:
    """Empty if there is none."""
    if record.margin_db is None:
        return ""
    text, far = f"{_plus_minus(record.margin_db, record.margin_uncertainty_db, '+')} dB", record.far
    if far and not far.is_whole:
        return f"{text} where it is known, and perhaps less: not all was read beyond {far.theta_deg[0]:.3g}°"
    return f"{text} ({record.sidelobe_source})"


def peak_gain(record: Findings, goal: Goal) -> str:
    """A sentence on the gain that the margins rest on; empty if they rest on none."""
    if record.peak_gain_dbi is None:
        return ""
    origin = f"the stated {goal.peak_gain_dbi} dBi of the uncorrected beam, plus the change of directivity"
    if goal.peak_gain_dbi is None:
        loss_db = goal.antenna_loss_db
        origin = "the fitted directivity" + (
            f", less {loss_db:g} dB of loss" if loss_db else ", with no loss taken off"
        )
    return f"Peak gain: {_plus_minus(record.peak_gain_dbi, record.peak_gain_uncertainty_db)} dBi, {origin}."


def caveat(goal: Goal) -> str:
    """What a margin under a named mask does not say."""
    if not goal.mask:
        return ""
    mask = MASKS[goal.mask]
    is_wider = mask.half_width_deg is not None and goal.region_deg and not goal.arc
    where = " The rule is written for the geostationary arc, and was here applied all round." * bool(is_wider)
    return f"These are co-polar margins over the stated angles. They certify no compliance with {mask.title}.{where}"


def margin_table(record: Findings) -> Rows:
    unit, gain_dbi = ("dB", 0.0) if record.peak_gain_dbi is None else ("dBi", record.peak_gain_dbi)
    rows = [
        [
            " to ".join(dict.fromkeys(f"{angle:.3g}°" for angle in each.theta_deg)),
            label((round(each.direction_deg[0], 2), round(each.direction_deg[1], 2))),
            f"{each.level_db + gain_dbi:.1f}",
            f"{each.level_db + each.margin_db + gain_dbi:.1f}",
            _plus_minus(each.margin_db, each.uncertainty_db, "+"),
            _SOURCES.get(each.source, each.source),
        ]
        for each in record.margins
    ]
    if (far := record.far) and record.margins and not far.highest_deg_db:
        rows.append(["{:.3g}° to {:.3g}°".format(*far.theta_deg), "-", "-", "-", "-", "unchecked"])
    headings = ["From the beam", "Worst point", f"Level ({unit})", f"Limit ({unit})", "Margin (dB)", "Basis"]
    return Rows(headings, rows, [*headings[:2], headings[-1]])


def null_table(record: Findings, goal: Goal) -> Rows:
    """Levels from the main beam, at the worst frequency."""
    rows = [
        [label(null.direction_deg), f"{null.before_db:.1f}", _plus_minus(null.after_db, null.uncertainty_db)]
        + [f"{null.before_db - null.after_db:.1f}"]
        + ([] if null.target_db is None else [f"{null.target_db:.1f}"])
        for null in (record.fitted.nulls if record.fitted and goal.nulls else [])
    ]
    headings = ["Null", "Before (dB)", "Depth (dB)", "Reduction (dB)"] + ["Limit (dB)"] * goal.has_limit
    return Rows(headings, rows, headings[:1])


def draw_margins(figure: "Figure", record: Findings, goal: Goal) -> None:
    """The highest level at each angle from the beam, against the limit. `goal` is as judged."""
    (axes,), (inner, outer) = panels(figure, 1, 1, 3.0), goal.region_deg or (1, 1)
    gain_dbi, theta = record.peak_gain_dbi or 0, np.geomspace(inner, outer, 400)
    plain = goal.model_copy(update={"sectors": []})
    limit_db = plain.limit_db(to_azimuth_elevation(rays_about(goal.beam_deg, theta, 0)))
    axes.plot(theta, limit_db + gain_dbi, color=GOAL, label="Limit" + ", outside the sectors" * bool(goal.sectors))
    if record.fitted and (near := [each for each in record.fitted.highest_deg_db if each[0] >= inner - 1e-3]):
        angles, levels_db = np.transpose(near)
        axes.plot(angles, levels_db + gain_dbi, color=AFTER, label="Highest, fitted")
    if record.far and record.far.highest_deg_db:
        angles, levels_db = np.transpose(record.far.highest_deg_db)
        axes.plot(angles, levels_db + gain_dbi, ".-", color=AFTER, linewidth=0.5, markersize=3, label="Highest, read")
    axes.errorbar(
        polar_about(goal.beam_deg, [each.direction_deg for each in record.margins])[0],
        [each.level_db + gain_dbi for each in record.margins],
        [2 * (each.uncertainty_db or 0) for each in record.margins],
        fmt="o",
        color="black",
        markersize=4,
        label="Worst of each span, ± 2 sigma",
    )
    level = "Level from the main beam (dB)" if record.peak_gain_dbi is None else "Gain (dBi)"
    axes.set(xscale="log", xlabel="θ, from the main beam (°)", ylabel=level, xlim=(inner / 1.02, outer * 1.02))
    ticks = [inner, *_TICKS_DEG[(1.08 * inner < _TICKS_DEG) & (outer / 1.08 > _TICKS_DEG)], outer]
    axes.set_xticks(ticks, [f"{tick:.3g}" for tick in ticks])
    axes.minorticks_off()
    shared_legend(figure)


def _plus_minus(value_db: float, sigma_db: float | None, sign: str = "") -> str:
    return f"{value_db:{sign}.1f}" + (f" ± {sigma_db:.{1 if sigma_db >= 0.05 else 2}f}" if sigma_db else "")
