"""Cuts that were measured apart from a run, set against what it states."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from lobetrim.arrays import Booleans, Floats
from lobetrim.directions import BORESIGHT, label, polar_about
from lobetrim.errors import InputError
from lobetrim.formats.measured_cuts import MeasuredCut
from lobetrim.formats.records import RunRecord
from lobetrim.report.page import AFTER, BEFORE, GOAL, number, panels, shared_legend
from lobetrim.report.run_patterns import RunPatterns

_COLOURS = {"before": BEFORE, "after": AFTER}
_NEAR = 0.1
"""In beamwidths: so near, a reading counts for the main beam or a listed lobe."""
_SIGMAS, _LONE_READING_DB = 2.0, 1.0
"""A cut has one reading a direction, so it takes this much more than the run's own error to contradict it."""


class AddedCuts:
    def __init__(
        self, patterns: RunPatterns, record: RunRecord, cuts: Sequence[MeasuredCut], is_too_near: bool = False
    ) -> None:
        """Raises an `InputError` for a cut that cannot be referred to the main beam."""
        self._patterns, self._record, self._goal = patterns, record, patterns.goal
        self.is_too_near = is_too_near
        """Whether the cuts are of the Fresnel zone, and the result of the far field."""
        self._levels_db = {cut: cut.levels_db - self._main_beam_db(cut) for cut in cuts}

    def _main_beam_db(self, cut: MeasuredCut) -> float:
        if (beam := self._goal.beam_deg) == BORESIGHT:
            return 0.0
        if (off_deg := polar_about(beam, cut.directions)[0]).min() > _NEAR * self._patterns.resolution_deg:
            raise InputError(f"a cut must pass through the run's main beam, at {label(beam)}, and have a reading there")
        return float(cut.levels_db[off_deg.argmin()])

    def _is_in_the_goal(self, directions: Floats) -> Booleans:
        goal = self._goal
        if goal.lobes_deg:
            nearest_deg = np.min([polar_about(lobe, directions)[0] for lobe in goal.lobes_deg], 0)
            return nearest_deg <= _NEAR * self._patterns.resolution_deg
        (inner, outer), (theta_deg, phi_deg) = goal.region_deg or (0, 0), polar_about(goal.beam_deg, directions)
        is_on_the_arc = goal.arc.holds(theta_deg.clip(inner), phi_deg) if goal.arc else True
        return (theta_deg >= inner) & (theta_deg <= outer) & is_on_the_arc

    @property
    def contradiction(self) -> str:
        """Empty unless a cut with the final settings is well above the stated level, or above a limit that was met."""
        record, goal, most_db, worst = self._record, self._goal, 0.0, ""
        for cut, levels_db in self._levels_db.items():
            if cut.when == "before" or record.sidelobe_db is None or self.is_too_near:
                continue
            bounds_db = np.full(len(levels_db), record.sidelobe_db + _SIGMAS * (record.sidelobe_uncertainty_db or 0))
            if goal.has_limit and record.goal_met:
                bounds_db = np.minimum(bounds_db, goal.limit_db(cut.directions))
            over_db = np.where(self._is_in_the_goal(cut.directions), levels_db - bounds_db - _LONE_READING_DB, 0)
            if over_db[at := over_db.argmax()] > most_db:
                most_db, worst = over_db[at], f"{number(levels_db[at], '.1f')} dB at {label(tuple(cut.directions[at]))}"
        return worst and f"A cut that was added reads {worst}, which is higher than this result allows."

    def draw(self, figure: Figure) -> None:
        """A panel for each line that was measured along."""
        lines = list(dict.fromkeys(cut.line[:2] for cut in self._levels_db))
        all_axes = dict(zip(lines, panels(figure, len(lines), min(len(lines), 2), 2.8), strict=True))
        for cut, levels_db in self._levels_db.items():
            (title, name, along), colour = cut.line, _COLOURS[cut.when]
            axes, order, when = all_axes[title, name], np.argsort(along), cut.when.capitalize()
            along, directions = along[order], cut.directions[order]
            if np.isfinite(fitted_db := self._patterns.fitted_db(cut.when, directions)).any():
                axes.plot(along, fitted_db, color=colour, linewidth=3, alpha=0.3, label=f"{when}, fitted")
            axes.plot(along, levels_db[order], ".-", color=colour, linewidth=0.8, ms=4, label=f"{when}, measured")
            if self._goal.has_limit:
                limit_db = np.where(self._is_in_the_goal(directions), self._goal.limit_db(directions), np.nan)
                axes.plot(along, limit_db, "_-" if self._goal.lobes_deg else "-", color=GOAL, label="Goal")
            axes.set(title=title, xlabel=name, ylabel="Level from the main beam (dB)")
            axes.margins(x=0)
        for axes in all_axes.values():
            axes.set_ylim(bottom=max(axes.get_ylim()[0], min(self._record.sidelobe_db or 0, -30) - 25))
        shared_legend(figure)
