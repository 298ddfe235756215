"""The level, the gain and the verdict that a run's readings support, whatever its strategy may say."""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import Literal

import numpy as np

from lobetrim.arrays import from_db, to_db
from lobetrim.controller import margins
from lobetrim.controller.far_field import HOLDS_WITHIN_DB, needed_distance
from lobetrim.controller.findings import Findings, Spot
from lobetrim.controller.problem import Problem
from lobetrim.directions import BORESIGHT, Direction, from_azimuth_elevation, polar_about, rays_about
from lobetrim.engine.requests import Reading
from lobetrim.instruments.roles import Settings
from lobetrim.simulator.design.scanning import quiescent_weights

# In units of λ/D. So far from its peak a side lobe is lower by cos(π/8), or 0.7 dB.
_NEAR_ENOUGH = 0.125
_REGION_STEP = 0.1


class Audit:
    def __init__(self, problem: Problem, readings: Sequence[Reading]) -> None:
        self._problem, self._goal, self._readings = problem, problem.goal, readings

    def findings(self, settings: Settings, predicted_db: float | None) -> Findings:
        """`predicted_db` is stated, as a prediction, only if the readings do not cover the goal."""
        goal = self._goal
        before = self._spots(self._problem.calibration.start, "before") if goal.beam_deg == BORESIGHT else []
        after = self._spots(settings, "after")
        found = Findings(outcome="unfinished", reason="", goal_met=None, settings=settings, spots=before + after)
        found.gain_change_db, found.warnings = self._gain_change_db(settings)
        found.signal_change_db, found.signal_source = self._signal_change(settings)
        before, after = self._over_the_goal(before), self._over_the_goal(after)
        found.sidelobe_before_db = max((spot.level_db for spot in before), default=None)
        if after:
            found.sidelobe_db, found.sidelobe_source = max(spot.level_db for spot in after), "measured"
            found.reason = "The final settings were measured."
        else:
            found.sidelobe_db, found.sidelobe_source = predicted_db, None if predicted_db is None else "predicted"
            where = "at every lobe" if goal.lobes_deg else "all over the region"
            found.reason = f"No level is measured: the final settings were not read on the main beam and {where}."
        read = [spot.direction_deg for spot in after], [spot.level_db for spot in after]
        margins.state(found, margins.of_levels(goal, *read, None, "measured"))
        is_too_near = bool(after) and self._is_too_near(max(spot.level_db for spot in after))
        if is_too_near:
            found.warnings.append(
                "At range.distance these levels are those of the Fresnel zone, and the far field may be more than "
                f"{HOLDS_WITHIN_DB:g} dB higher."
            )
        if goal.has_limit or goal.reduce_db:
            is_met = None if is_too_near else self._meets_the_aim(before, after)
            found.goal_met = bool(is_met)
            found.reason += f" The goal is {'not verified' if is_met is None else 'met' if is_met else 'missed'}."
        if found.gain_change_db < -(goal.max_gain_loss_db or math.inf):
            found.goal_met = False
            found.reason = f"The final settings cost {-found.gain_change_db:.2f} dB, more than max_gain_loss_db."
        if found.goal_met:
            found.outcome = "goal met"
        return found

    def _is_too_near(self, level_db: float) -> bool:
        problem = self._problem
        return problem.distance is not None and any(
            problem.distance * band.antenna.diameter / problem.antenna.diameter
            < needed_distance(band.antenna, self._goal, problem.start, level_db)
            for band in problem.bands
        )

    def _meets_the_aim(self, before: list[Spot], after: list[Spot]) -> bool | None:
        goal = self._goal
        if not (after and (before or goal.has_limit)):
            return None
        before_db, after_db = (np.array([spot.level_db for spot in spots]) for spots in (before, after))
        if goal.reduce_db is None:
            return bool(np.all(after_db <= goal.limit_db([spot.direction_deg for spot in after])))
        reductions_db = before_db - after_db if goal.lobes_deg else before_db.max() - after_db.max()
        return bool(np.all(abs(reductions_db - goal.reduce_db) <= goal.tolerance_db))

    def _main_beam(self, settings: Settings, frequency_ghz: float | None) -> list[Reading]:
        key = self._goal.beam_deg, settings, frequency_ghz
        return [each for each in self._readings if (each.direction, each.settings, each.frequency_ghz) == key]

    def _spots(self, settings: Settings, when: Literal["before", "after"]) -> list[Spot]:
        """The mean level from the main beam, in each direction that was read with these settings."""
        beams = {band.frequency_ghz: self._main_beam(settings, band.frequency_ghz) for band in self._problem.bands}
        amplitudes = defaultdict(list)
        for each in self._readings:
            is_wanted = each.settings == settings and each.direction != self._goal.beam_deg
            if is_wanted and (level_db := _relative_db(each, beams[each.frequency_ghz])) is not None:
                amplitudes[each.direction, each.frequency_ghz].append(from_db(level_db))
        return [
            Spot(direction_deg=at, level_db=float(to_db(np.mean(read))), when=when, frequency_ghz=frequency_ghz)
            for (at, frequency_ghz), read in amplitudes.items()
        ]

    def _over_the_goal(self, spots: list[Spot]) -> list[Spot]:
        """Those at the goal's lobes, or in its region; none unless they cover all of it at every frequency."""
        kept = []
        for band in self._problem.bands:
            own = {spot.direction_deg: spot for spot in spots if spot.frequency_ghz == band.frequency_ghz}
            wanted = self._goal.lobes_deg or self._covering(list(own), band.antenna.resolution_deg)
            if not (wanted and set(wanted) <= set(own)):
                return []
            kept += [own[direction] for direction in wanted]
        return kept

    def _covering(self, directions: list[Direction], width_deg: float) -> list[Direction]:
        """The directions that lie in the region, if no lobe's peak can hide between them."""
        from scipy.spatial import KDTree  # slow to import

        beam, (inner, outer) = self._goal.beam_deg, self._goal.region_deg or (0, 0)
        off_deg, step_deg = polar_about(beam, directions)[0], _REGION_STEP * width_deg
        inside = [at for at, off in zip(directions, off_deg, strict=True) if inner - 1e-3 <= off <= outer + 1e-3]
        if not inside:
            return []
        tree = KDTree(from_azimuth_elevation(inside))
        for theta_deg in np.linspace(inner, outer, math.ceil((outer - inner) / step_deg) + 1):
            count = 2 if self._problem.antenna.is_cylinder else math.ceil(2 * np.pi * theta_deg / step_deg)
            ring = rays_about(beam, theta_deg, np.arange(count) * 360 / count)
            if np.degrees(tree.query(ring)[0].max()) > _NEAR_ENOUGH * width_deg:
                return []
        return inside

    def _signal_change(self, settings: Settings) -> tuple[float, Literal["measured", "predicted"]]:
        """At the setup's frequency. What the start's idle channels leak is taken out as on the nominal antenna."""
        band, ray = self._problem.bands[0], from_azimuth_elevation(self._goal.beam_deg)
        calibration, fields = band.calibration, band.antenna.fields(ray)[0]
        start = calibration.weights(calibration.start)
        ideal = start * (band.antenna.main_feed_alone if self._problem.start is None else 1)
        if self._goal.beam_deg != BORESIGHT:
            ideal = quiescent_weights(band.antenna, ray, self._problem.start)
            ideal = ideal / (abs(ideal) / calibration.most_weight)[calibration.usable].max()
        final, first = (self._main_beam(each, band.frequency_ghz) for each in (settings, calibration.start))
        read_db = [db for each in final if (db := _relative_db(each, first)) is not None]
        if read_db and self._goal.beam_deg == BORESIGHT:
            return float(np.median(read_db) + to_db(fields @ start / (fields @ ideal))), "measured"
        return float(to_db(fields @ calibration.weights(settings) / (fields @ ideal))), "predicted"

    def _gain_change_db(self, settings: Settings) -> tuple[float, list[str]]:
        """The change of |E|²/wᴴQw on the main beam, at the setup's frequency; and warnings."""
        band, beam = self._problem.bands[0], self._goal.beam_deg
        antenna, start, weights = band.antenna, band.calibration.start, band.calibration.weights(settings)
        ray = from_azimuth_elevation(beam)
        fields, quiescent = antenna.fields(ray)[0], quiescent_weights(antenna, ray, self._problem.start)
        final, first = (self._main_beam(each, band.frequency_ghz) for each in (settings, start))
        change_db = 0.0 if settings == start else _relative_db(final[0], first) if final else None
        # The start's settings leak and are rounded, and the change counts from its ideal weights.
        known, warnings = band.calibration.weights(start), []
        if change_db is None or beam != BORESIGHT:
            known, change_db = weights, 0.0
            warnings.append("The gain change is that of the nominal antenna; it was not measured.")
        power = antenna.radiated_power(weights) / antenna.radiated_power(quiescent)
        return change_db + float(to_db(fields @ known / (fields @ quiescent) / math.sqrt(power))), warnings


def _relative_db(reading: Reading, references: list[Reading]) -> float | None:
    """From the reference nearest in time, against drift; and never across a resume."""
    usable = (each for each in references if each.leg == reading.leg)
    nearest = min(usable, key=lambda each: abs(each.time_s - reading.time_s), default=None)
    if nearest is None or nearest.level_dbm is None or reading.level_dbm is None:
        return None
    return reading.level_dbm - nearest.level_dbm
