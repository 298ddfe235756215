"""A run's patterns before and after: what was measured or fitted, and on a simulated range what is true."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from lobetrim.arrays import Complexes, Floats, to_db
from lobetrim.controller.beams import relative_fields
from lobetrim.controller.findings import Fitted, FrequencyFindings
from lobetrim.controller.goal import Goal
from lobetrim.directions import BORESIGHT, Direction, polar_about, rays_about, to_azimuth_elevation
from lobetrim.formats.records import RunRecord
from lobetrim.report.canvas import Canvas, subplots
from lobetrim.report.margins import goal_as_judged
from lobetrim.report.page import AFTER, BEFORE, GOAL, NOMINAL, TrueLevels, panels, shared_legend
from lobetrim.report.shading import AROUND, shade
from lobetrim.setup.build.antennas import nominal_antenna
from lobetrim.setup.build.start import start_weights
from lobetrim.setup.model import Setup, other_frequencies

_MOST_CUTS = 4
_CUT_POINTS, _MAP_POINTS = (401, 8001), (61, 111)
"""The fewest and the most along a line."""
# These are in beamwidths.
_CUT_STEP, _MAP_STEP = 0.25, 0.4
_BEYOND_THE_GOAL = 3
_SECOND_LOBE = 2.6
_IN_THE_PLANE = 0.02
_FAR = 19
"""A lobe beyond this is left off the maps, which could not resolve the lobes on the way, and has a close-up cut."""
_COLOURS = {"before": BEFORE, "after": AFTER}
_MARK = "#ff4fa3"
_ON_THE_CUT = 0.15
"""In beamwidths."""
_LEVEL = "Level from the main beam (dB)"


class RunPatterns(ABC):
    """Angles run from the main beam."""

    has_maps: bool

    def __init__(self, setup: Setup, record: RunRecord, truth: TrueLevels | None) -> None:
        self._record, self._truth = record, truth
        self._goal, self._nominal = goal_as_judged(setup, record), nominal_antenna(setup)
        levels_db = [record.sidelobe_db or -30, *(lobe.after_db for lobe in record.lobes)]
        levels_db += [null.after_db + 8 for null in record.fitted.nulls] if record.fitted else []
        self._floor_db = 5 * np.floor(min(-50, min(levels_db) - 12) / 5)
        self._scale: dict[str, Any] = {"vmin": self._floor_db + 5, "vmax": -10, "cmap": "viridis"}

    @property
    def goal(self) -> Goal:
        return self._goal

    @property
    def resolution_deg(self) -> float:
        return self._nominal.resolution_deg

    @abstractmethod
    def draw_cuts(self, canvas: Canvas) -> None: ...

    @abstractmethod
    def _draw_map(self, axes: Axes, when: str) -> ScalarMappable: ...

    def draw_maps(self, figure: Figure) -> None:
        both = panels(figure, 2, 2, 3.3)
        for axes, when in zip(both, _COLOURS, strict=True):
            shading = self._draw_map(axes, when)
            for radius in self._goal.region_deg or ():
                axes.add_patch(Circle((0, 0), radius, fill=False, color=_MARK, linewidth=0.8, linestyle="--"))
            axes.set(xlabel="θ cos φ, along azimuth (°)", ylabel="θ sin φ, along elevation (°)", aspect="equal")
        figure.subplots_adjust(right=0.9)
        figure.colorbar(shading, cax=axes.inset_axes((1.05, 0, 0.05, 1)), label=_LEVEL, extend="both")

    def _shade(self, axes: Axes, levels_db: Floats, span_deg: float) -> ScalarMappable:
        rims = [span_deg * np.exp(1j * AROUND)] * bool(np.isnan(levels_db).any())
        return shade(axes, levels_db, span_deg, *rims, **self._scale)

    def fitted_db(self, when: str, directions: Floats) -> Floats:
        """At the setup's frequency; NaN off the cuts of a fit."""
        return np.full(len(directions), np.nan)

    def _draw_truth(self, axes: Axes, theta: Floats, rays: Floats, frequency_ghz: float | None, **style: Any) -> None:
        for when, levels_db in self._truth(rays, frequency_ghz).items() if self._truth else ():
            axes.plot(theta, levels_db, color=_COLOURS[when], label=f"{when.capitalize()}, true", **style)

    def _finish_cut(self, axes: Axes, theta: Floats, rays: Floats, phi_deg: float, remark: str = "") -> None:
        goal = self._goal
        inner, outer = goal.region_deg or (self._nominal.resolution_deg, abs(theta).max())
        if goal.arc and phi_deg == goal.arc.tilt_deg + 90:
            outer = max(inner, min(outer, goal.arc.half_width_deg))
        for side in (-1, 1) if goal.region_deg else ():
            axes.axvspan(side * inner, side * outer, color=GOAL, alpha=0.07, linewidth=0)
        if goal.has_limit:
            inside, limit_db = (abs(theta) >= inner) & (abs(theta) <= outer), goal.limit_db(to_azimuth_elevation(rays))
            axes.plot(theta, np.where(inside, limit_db, np.nan), color=GOAL, label="Goal")
        title = ("" if self._nominal.is_cylinder else f"φ = {phi_deg:g}°") + remark
        axes.set(title=title.strip(", "), xlabel="θ, from the main beam (°)", ylabel=_LEVEL)
        axes.set(xlim=theta[[0, -1]], ylim=(self._floor_db, 1))

    def _on_plane(self, directions: Sequence[Direction] | Floats) -> Complexes:
        """θ·exp(jφ), in degrees."""
        theta_deg, phi_deg = polar_about(self._goal.beam_deg, directions)
        return np.asarray(theta_deg * np.exp(1j * np.radians(phi_deg)), complex)

    def _on_cut(self, directions: Sequence[Direction], phi_deg: float) -> Floats:
        """The signed angle along the cut, or NaN for a direction that is off it."""
        turned = self._on_plane(directions) * np.exp(-1j * np.radians(phi_deg))
        return np.where(abs(turned.imag) < _ON_THE_CUT * self._nominal.resolution_deg, turned.real, np.nan)

    def _spots(self, when: str, frequency_ghz: float | None) -> tuple[list[Direction], Floats]:
        spots = [spot for spot in self._record.spots if (spot.when, spot.frequency_ghz) == (when, frequency_ghz)]
        return [spot.direction_deg for spot in spots], np.array([spot.level_db for spot in spots])


class MeasuredPatterns(RunPatterns):
    """For a strategy that has no model of the antenna. They are at the setup's frequency."""

    def __init__(self, setup: Setup, record: RunRecord, truth: TrueLevels | None) -> None:
        super().__init__(setup, record, truth)
        self._start = start_weights(setup)
        self._lobes = self._goal.lobes_deg or [lobe.direction_deg for lobe in record.lobes]
        width, places = self._nominal.resolution_deg, self._on_plane(self._lobes)
        self._far_lobes = places[abs(places) > _FAR * width][:_MOST_CUTS]
        radii = np.array(self._goal.region_deg[1:]) if self._goal.region_deg else abs(places)
        near = radii.clip(None, _FAR * width) if self._goal.region_deg else radii[radii <= _FAR * width]
        mapped = near.max() if len(near) else _SECOND_LOBE * width
        self._span_deg, self._map_deg = (min(float(r) + _BEYOND_THE_GOAL * width, 89) for r in (radii.max(), mapped))
        self._frequency_ghz = setup.frequency_ghz if other_frequencies(setup) else None
        self.has_maps = not self._nominal.is_cylinder and bool(truth or (self._goal.region_deg and record.spots))

    def draw_cuts(self, canvas: Canvas) -> None:
        planes = [0.0] if self._nominal.is_cylinder else self._planes_deg()
        cuts = [(self._line(self._span_deg, _CUT_STEP, _CUT_POINTS), phi_deg, "") for phi_deg in planes]
        around = self._line(_BEYOND_THE_GOAL * self._nominal.resolution_deg, _CUT_STEP, _CUT_POINTS)
        for place in self._far_lobes:
            phi_deg = self._plane_deg(place)
            cuts.append(((place * np.exp(-1j * np.radians(phi_deg))).real + around, phi_deg, ", close up"))
        for axes, (theta, phi_deg, remark) in zip(
            panels(canvas, len(cuts), min(len(cuts), 2), 2.8), cuts, strict=False
        ):
            rays = rays_about(self._goal.beam_deg, theta, phi_deg)
            if self._goal.beam_deg == BORESIGHT:
                fields = relative_fields(self._nominal, to_azimuth_elevation(rays), self._start)
                nominal_db = to_db(fields[:, 0] if self._start is None else fields @ self._start)
                axes.plot(theta, nominal_db, color=NOMINAL, linewidth=0.8, linestyle=":", label="Nominal")
            self._draw_truth(axes, theta, rays, None, linewidth=1.3 if len(theta) == _CUT_POINTS[0] else 0.6)
            self._draw_measured(axes, phi_deg)
            self._finish_cut(axes, theta, rays, phi_deg, remark)
        shared_legend(canvas)

    def _line(self, span_deg: float, step: float, counts: tuple[int, int]) -> Floats:
        """Angles out to the span on both sides, at most `step` beamwidths apart if the counts allow."""
        count = 2 * int(span_deg / (step * self._nominal.resolution_deg)) + 3
        return np.linspace(-span_deg, span_deg, np.clip(count, *counts))

    @cached_property
    def _true_maps_db(self) -> dict[str, Floats]:
        angles = self._line(self._map_deg, _MAP_STEP, _MAP_POINTS)
        plane = angles + 1j * angles[:, None]
        rays = rays_about(self._goal.beam_deg, abs(plane), np.angle(plane, deg=True))
        levels_db = self._truth(rays, None) if self._truth else {}
        return {when: each.reshape(plane.shape) for when, each in levels_db.items()}

    def _draw_map(self, axes: Axes, when: str) -> ScalarMappable:
        if self._truth:
            shading = self._shade(axes, self._true_maps_db[when], self._map_deg)
            axes.set_autoscale_on(False)
        else:
            directions, levels_db = self._spots(when, self._frequency_ghz)
            places = self._on_plane(directions)
            shading = axes.scatter(places.real, places.imag, c=levels_db, s=28, **self._scale)
        lobes = self._on_plane(self._lobes)
        axes.plot(lobes.real, lobes.imag, "o", color=_MARK, markerfacecolor="none", markersize=7)
        axes.set_title(f"{when.capitalize()} ({'true' if self._truth else 'measured'})")
        return shading

    def _planes_deg(self) -> list[float]:
        if self._goal.region_deg:
            return [0.0, 90.0]
        places = self._on_plane(self._lobes)
        return list(dict.fromkeys(map(self._plane_deg, places)))[:_MOST_CUTS]

    def _plane_deg(self, place: complex) -> float:
        """Rounded as far as leaves the place on the cut."""
        return float(
            np.angle(place, deg=True).round(1 if abs(place) <= _FAR * self._nominal.resolution_deg else 3) % 180
        )

    def _draw_measured(self, axes: Axes, phi_deg: float) -> None:
        lobes = self._record.lobes
        at = self._on_cut([lobe.direction_deg for lobe in lobes], phi_deg)
        marks = {"before": [lobe.before_db for lobe in lobes], "after": [lobe.after_db for lobe in lobes]}
        for when, colour in _COLOURS.items():
            directions, levels_db = self._spots(when, self._frequency_ghz)
            theta = self._on_cut(directions, phi_deg)
            order = [index for index in np.argsort(theta) if np.isfinite(theta[index])]
            line = "-" if self._goal.record_cuts and not self._truth else ""
            axes.plot(theta[order], levels_db[order], f".{line}", color=colour, linewidth=1)
            name = f"{when.capitalize()}, measured"
            axes.plot(at, marks[when], "o", color=colour, markeredgecolor="white", label=name, zorder=4)
        if self._goal.reduce_db is not None:
            targets_db = np.array([lobe.target_db for lobe in lobes], float)
            axes.plot(at, targets_db, "_", color=GOAL, markersize=20, markeredgewidth=2, label="Goal", zorder=3)


class FittedPatterns(RunPatterns):
    """What the envelope strategy's model predicts, beside what was read."""

    def __init__(self, setup: Setup, record: RunRecord, truth: TrueLevels | None, fitted: Fitted) -> None:
        super().__init__(setup, record, truth)
        self._fitted, self.has_maps = fitted, not self._nominal.is_cylinder
        self.has_audit = any(spot.fitted_cut for spot in record.spots)

    def draw_cuts(self, canvas: Canvas) -> None:
        cuts = [(each, plane) for each in self._fitted.frequencies for plane in range(len(each.after.cuts_db))]
        for axes, (each, plane) in zip(panels(canvas, len(cuts), 1 + self.has_maps, 2.8), cuts, strict=False):
            self._draw_cut(axes, each, plane)
        shared_legend(canvas)

    def draw_audit(self, figure: Figure) -> None:
        """Each reading on a stretch of the fitted cut in its own plane."""
        frequencies, audited = self._fitted.frequencies, [spot for spot in self._record.spots if spot.fitted_cut]
        angles_deg, levels_db = np.vstack([spot.fitted_cut for spot in audited]).T
        theta = np.linspace(angles_deg.min(), angles_deg.max(), 200)
        top_db = max(levels_db.max(), *(spot.level_db for spot in audited))
        for axes, found in zip(panels(figure, len(frequencies), 1, 3.0), frequencies, strict=True):
            for when, colour in _COLOURS.items():
                if spots := [
                    each for each in audited if (each.when, each.frequency_ghz) == (when, found.frequency_ghz)
                ]:
                    name, cuts = when.capitalize(), [np.array(spot.fitted_cut) for spot in spots]
                    axes.add_collection(LineCollection(cuts, colors=colour, linewidths=0.7, label=f"{name}, fitted"))
                    at, read_db = [cut[len(cut) // 2, 0] for cut in cuts], [spot.level_db for spot in spots]
                    axes.plot(at, read_db, "o", color=colour, mec="white", ms=5, label=f"{name}, read")
            if len(frequencies) == 1 and self._fitted.highest_deg_db:
                highest, name = np.transpose(self._fitted.highest_deg_db), "After, highest in any plane"
                axes.plot(*highest, color=AFTER, linewidth=3, alpha=0.3, label=name)
            self._finish_cut(axes, theta, rays_about(self._goal.beam_deg, theta, 0), 0)
            limit_db = (
                self._goal.limit_db([spot.direction_deg for spot in audited]).max() if self._goal.has_limit else top_db
            )
            axes.set(title=f"All planes{_at(found)}", ylim=(self._floor_db, max(top_db, limit_db) + 3))
        shared_legend(figure)

    def fitted_db(self, when: str, directions: Floats) -> Floats:
        places, span_deg = self._on_plane(directions), self._fitted.span_deg
        for cut_db, turned in zip(
            getattr(self._fitted.frequencies[0], when).cuts_db, (places, places / 1j), strict=False
        ):
            if abs(turned.imag).max() < _IN_THE_PLANE * self.resolution_deg:
                return np.interp(turned.real, np.linspace(-span_deg, span_deg, len(cut_db)), cut_db, np.nan, np.nan)
        return super().fitted_db(when, directions)

    def _draw_map(self, axes: Axes, when: str) -> ScalarMappable:
        """At the frequency with the highest lobes."""
        worst = max(self._fitted.frequencies, key=lambda each: each.sidelobe_db)
        shading = self._shade(axes, np.array(getattr(worst, when).map_db, float), self._fitted.span_deg)
        axes.set_autoscale_on(False)
        directions, read_db = self._spots(when, worst.frequency_ghz)
        places, nulls = self._on_plane(directions), self._on_plane([null.direction_deg for null in self._goal.nulls])
        axes.set_autoscale_on(False)
        axes.scatter(places.real, places.imag, c=read_db, s=30, edgecolors="white", linewidths=0.7, **self._scale)
        axes.plot(nulls.real, nulls.imag, "x", color=_MARK)
        axes.set_title(f"{when.capitalize()}, from the fit{_at(worst)}")
        return shading

    def _draw_cut(self, axes: Axes, found: FrequencyFindings, plane: int) -> None:
        theta, phi_deg = np.linspace(-1, 1, len(found.after.cuts_db[plane])) * self._fitted.span_deg, 90.0 * plane
        phi_deg += self._goal.arc.tilt_deg if self._goal.arc else 0
        rays = rays_about(self._goal.beam_deg, theta, phi_deg)
        self._draw_truth(axes, theta, rays, found.frequency_ghz, linewidth=3, alpha=0.3)
        for when, colour in _COLOURS.items():
            name = when.capitalize()
            axes.plot(theta, getattr(found, when).cuts_db[plane], color=colour, linewidth=1.1, label=f"{name}, fitted")
            directions, read_db = self._spots(when, found.frequency_ghz)
            if np.isfinite(at := self._on_cut(directions, phi_deg)).any():
                axes.plot(at, read_db, "o", color=colour, mec="white", label=f"{name}, read")
        self._finish_cut(axes, theta, rays, phi_deg, _at(found))


def patterns_of(setup: Setup, record: RunRecord, truth: TrueLevels | None) -> RunPatterns:
    if record.fitted:
        return FittedPatterns(setup, record, truth, record.fitted)
    return MeasuredPatterns(setup, record, truth)


def draw_sweep(canvas: Canvas, angles_deg: Floats, levels_db: Floats) -> None:
    """A measured cut or grid. `angles_deg` has rows of theta, phi, azimuth and elevation."""
    (axes,), (theta, phi, azimuth, elevation) = subplots(canvas, 1, 1, (7, 4.5)), angles_deg.T
    if np.ptp(phi) and np.ptp(azimuth) and np.ptp(elevation):
        (across, columns), (up, rows) = (np.unique(each, return_inverse=True) for each in (azimuth, elevation))
        grid_db = np.full((len(up), len(across)), np.nan)
        grid_db[rows, columns] = levels_db
        axes.figure.colorbar(axes.pcolormesh(across, up, grid_db, shading="nearest"), ax=axes, label=_LEVEL)
        axes.set(xlabel="Azimuth (°)", ylabel="Elevation (°)")
        return
    along, name = (azimuth, "Azimuth (°)") if np.ptp(azimuth) else (elevation, "Elevation (°)")
    if not np.ptp(phi):
        along, name = theta, f"θ at φ = {phi[0]:g}° (°)"
    axes.plot(along, levels_db, ".-", color=AFTER if isinstance(canvas, Figure) else None, linewidth=1)
    axes.set(xlabel=name, ylabel=_LEVEL)
    axes.grid(color="#e6e6e6")


def _at(found: FrequencyFindings) -> str:
    return f", {found.frequency_ghz:g} GHz" if found.frequency_ghz else ""
