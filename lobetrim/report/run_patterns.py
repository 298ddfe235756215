"""A run's patterns before and after: what was measured, and on a simulated range what is true."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from lobetrim.arrays import Complexes, Floats, to_db
from lobetrim.controller.beams import relative_fields
from lobetrim.controller.findings import Fitted, FrequencyFindings
from lobetrim.directions import (
    BORESIGHT,
    Direction,
    from_azimuth_elevation,
    from_theta_phi,
    off_boresight_deg,
    polar_about,
    rays_about,
    to_azimuth_elevation,
)
from lobetrim.formats.records import RunRecord
from lobetrim.report.page import AFTER, BEFORE, GOAL, NOMINAL, panels, shared_legend
from lobetrim.setup.build.antennas import nominal_antenna
from lobetrim.setup.build.range import is_simulated, range_model
from lobetrim.setup.model import Setup, required
from lobetrim.simulator.design.scanning import quiescent_weights

_MOST_CUTS = 4
_MAP_POINTS = 61
_COLOURS = {"before": BEFORE, "after": AFTER}
_MARK = "#ff4fa3"
_ON_THE_CUT = 0.15
"""In beamwidths."""


class RunPatterns:
    def __init__(self, setup: Setup, record: RunRecord) -> None:
        self._record, self._goal = record, required(setup, setup.goal, "goal")
        self._drawn = nominal_antenna(setup)
        self._truth = range_model(setup) if is_simulated(setup) else None
        self._lobes = self._goal.lobes_deg or [lobe.direction_deg for lobe in record.lobes]
        outermost = self._goal.region_deg[1] if self._goal.region_deg else off_boresight_deg(self._lobes).max()
        self._span_deg = min(float(outermost) + 3 * self._drawn.resolution_deg, 89)
        levels_db = [record.sidelobe_db or -30, *(lobe.after_db for lobe in record.lobes)]
        self._floor_db = 5 * np.floor(min(-50, min(levels_db) - 12) / 5)

    @property
    def has_maps(self) -> bool:
        return not self._drawn.is_cylinder and bool(self._truth or (self._goal.region_deg and self._record.spots))

    def draw_cuts(self, figure: Figure) -> Figure:
        planes = [0.0] if self._drawn.is_cylinder else self._planes_deg()
        count = len(planes)
        for axes, phi_deg in zip(panels(figure, count, min(count, 2), 2.8), planes, strict=True):
            self._draw_cut(axes, phi_deg)
        shared_legend(figure)
        return figure

    def draw_maps(self, figure: Figure) -> None:
        angles = np.linspace(-self._span_deg, self._span_deg, _MAP_POINTS)
        grid = np.stack(np.meshgrid(angles, angles), -1).reshape(-1, 2)
        true_db = self._true_levels_db(grid)
        scale = {"vmin": self._floor_db + 5, "vmax": -10, "cmap": "viridis"}
        shading: ScalarMappable
        both = panels(figure, 2, 2, 3.3)
        for axes, when in zip(both, _COLOURS, strict=True):
            if true_db:
                levels_db, edge = true_db[when].reshape(_MAP_POINTS, -1), angles[-1] + (angles[1] - angles[0]) / 2
                extent = (-edge, edge, -edge, edge)
                shading = axes.imshow(levels_db, extent=extent, origin="lower", interpolation="bicubic", **scale)
                axes.grid(False)
            else:
                spots = [[*spot.direction_deg, spot.level_db] for spot in self._record.spots if spot.when == when]
                azimuth, elevation, levels_db = np.reshape(spots, (-1, 3)).T
                shading = axes.scatter(azimuth, elevation, c=levels_db, s=28, **scale)
            axes.plot(*np.reshape(self._lobes, (-1, 2)).T, "o", color="#ff4fa3", markerfacecolor="none", markersize=7)
            for radius in self._goal.region_deg or ():
                axes.add_patch(Circle((0, 0), radius, fill=False, color="#ff4fa3", linewidth=0.8, linestyle="--"))
            title = f"{when.capitalize()} ({'true' if true_db else 'measured'})"
            axes.set(title=title, xlabel="Azimuth (°)", ylabel="Elevation (°)", aspect="equal")
        figure.colorbar(shading, ax=both, label="Level from the main beam (dB)", extend="both", fraction=0.05, pad=0.03)

    def _planes_deg(self) -> list[float]:
        if self._goal.region_deg:
            return [0.0, 90.0]
        u, v, _ = from_azimuth_elevation(self._lobes).T
        return list(dict.fromkeys((np.degrees(np.arctan2(v, u)).round(1) % 180).tolist()))[:_MOST_CUTS]

    def _true_levels_db(self, directions: Floats) -> dict[str, Floats]:
        if not self._truth:
            return {}
        fields = relative_fields(self._truth.antenna, np.vstack([BORESIGHT, directions]))
        after = fields @ self._truth.true_weights(self._record.settings)
        return {"before": to_db(fields[1:, 0]), "after": to_db(after[1:] / after[0])}

    def _draw_cut(self, axes: Axes, phi_deg: float) -> None:
        theta = np.linspace(-self._span_deg, self._span_deg, 401)
        directions = to_azimuth_elevation(from_theta_phi(theta, phi_deg))
        drawn_db = to_db(relative_fields(self._drawn, directions)[:, 0])
        axes.plot(theta, drawn_db, color=NOMINAL, linewidth=0.8, linestyle=":", label="Nominal")
        for when, levels_db in self._true_levels_db(directions).items():
            axes.plot(theta, levels_db, color=_COLOURS[when], linewidth=1.3, label=f"{when.capitalize()}, true")
        self._draw_measured(axes, phi_deg)
        if self._goal.region_deg:
            for side in (-1, 1):
                axes.axvspan(*np.multiply(side, self._goal.region_deg), color=GOAL, alpha=0.07, linewidth=0)
        if self._goal.has_limit:
            inner, outer = self._goal.region_deg or (self._drawn.resolution_deg, self._span_deg)
            inside = (abs(theta) >= inner) & (abs(theta) <= outer)
            axes.plot(theta, np.where(inside, self._goal.limit_db(directions), np.nan), color=GOAL, label="Goal")
        axes.set(xlabel="θ (°)", ylabel="Level from the main beam (dB)", xlim=theta[[0, -1]], ylim=(self._floor_db, 1))
        if not self._drawn.is_cylinder:
            axes.set_title(f"φ = {phi_deg:g}°")

    def _draw_measured(self, axes: Axes, phi_deg: float) -> None:
        lobes = self._record.lobes
        at = self._on_cut([lobe.direction_deg for lobe in lobes], phi_deg)
        marks = {"before": [lobe.before_db for lobe in lobes], "after": [lobe.after_db for lobe in lobes]}
        for when, colour in _COLOURS.items():
            spots = [spot for spot in self._record.spots if spot.when == when]
            theta = self._on_cut([spot.direction_deg for spot in spots], phi_deg)
            order = [index for index in np.argsort(theta) if np.isfinite(theta[index])]
            line = "-" if self._goal.record_cuts and not self._truth else ""
            axes.plot(theta[order], [spots[n].level_db for n in order], f".{line}", color=colour, linewidth=1)
            name = f"{when.capitalize()}, measured"
            axes.plot(at, marks[when], "o", color=colour, markeredgecolor="white", label=name, zorder=4)
        if self._goal.reduce_db is not None:
            targets_db = np.array([lobe.target_db for lobe in lobes], float)
            axes.plot(at, targets_db, "_", color=GOAL, markersize=20, markeredgewidth=2, label="Goal", zorder=3)

    def _on_cut(self, directions: Sequence[Direction], phi_deg: float) -> Floats:
        """The signed angle along the cut, or NaN for a direction that is off it."""
        u, v, _ = from_azimuth_elevation(np.reshape(directions, (-1, 2))).T
        turned = (u + 1j * v) * np.exp(-1j * np.radians(phi_deg))
        is_on = np.degrees(abs(turned.imag)) < 0.15 * self._drawn.resolution_deg
        return np.where(is_on, np.degrees(np.arcsin(turned.real)), np.nan)


class EnvelopePatterns:
    """Angles run from the main beam."""

    def __init__(self, setup: Setup, record: RunRecord, fitted: Fitted) -> None:
        self._record, self._fitted, self._goal = record, fitted, required(setup, setup.goal, "goal")
        self._drawn = nominal_antenna(setup)
        self._truth = range_model(setup) if is_simulated(setup) else None
        lowest_db = min([record.sidelobe_db or -30, *(null.after_db + 8 for null in fitted.nulls)])
        self._floor_db = 5 * np.floor(min(-50, lowest_db - 12) / 5)

    @property
    def has_maps(self) -> bool:
        return not self._drawn.is_cylinder

    def draw_cuts(self, figure: Figure) -> Figure:
        cuts = [(each, plane) for each in self._fitted.frequencies for plane in range(len(each.after.cuts_db))]
        for axes, (each, plane) in zip(panels(figure, len(cuts), 1 + self.has_maps, 2.8), cuts, strict=True):
            self._draw_cut(axes, each, plane)
        shared_legend(figure)
        return figure

    def draw_maps(self, figure: Figure) -> None:
        """At the frequency with the highest lobes."""
        worst = max(self._fitted.frequencies, key=lambda each: each.sidelobe_db)
        both, scale = panels(figure, 2, 2, 3.3), {"vmin": self._floor_db + 5, "vmax": -10, "cmap": "viridis"}
        for axes, when in zip(both, _COLOURS, strict=True):
            levels_db = np.array(getattr(worst, when).map_db, float)
            edge = self._fitted.span_deg * len(levels_db) / (len(levels_db) - 1)
            extent = (-edge, edge, -edge, edge)
            shading = axes.imshow(levels_db, extent=extent, origin="lower", interpolation="bicubic", **scale)
            places, read_db = self._spots(worst, when)
            axes.scatter(places.real, places.imag, c=read_db, s=30, edgecolors="white", linewidths=0.7, **scale)
            nulls = self._on_plane([null.direction_deg for null in self._goal.nulls])
            axes.plot(nulls.real, nulls.imag, "x", color=_MARK)
            for radius in self._goal.region_deg or ():
                axes.add_patch(Circle((0, 0), radius, fill=False, color=_MARK, linewidth=0.8, linestyle="--"))
            title = f"{when.capitalize()}, from the fit{_at(worst)}"
            axes.set(title=title, xlabel="u, from the main beam (°)", ylabel="v (°)", aspect="equal")
            axes.grid(False)
        figure.colorbar(shading, ax=both, label="Level from the main beam (dB)", extend="both", fraction=0.09, pad=0.03)

    def _draw_cut(self, axes: Axes, found: FrequencyFindings, plane: int) -> None:
        goal, phi_deg = self._goal, 90.0 * plane
        theta = np.linspace(-1, 1, len(found.after.cuts_db[plane])) * self._fitted.span_deg
        rays = rays_about(goal.beam_deg, theta, phi_deg)
        for when, levels_db in self._true_levels_db(rays, found.frequency_ghz).items():
            axes.plot(
                theta, levels_db, color=_COLOURS[when], linewidth=3, alpha=0.3, label=f"{when.capitalize()}, true"
            )
        for when, colour in _COLOURS.items():
            name = when.capitalize()
            axes.plot(theta, getattr(found, when).cuts_db[plane], color=colour, linewidth=1.1, label=f"{name}, fitted")
            places, read_db = self._spots(found, when)
            turned = places * np.exp(-1j * np.radians(phi_deg))
            if (is_on := abs(turned.imag) < _ON_THE_CUT * self._drawn.resolution_deg).any():
                axes.plot(turned.real[is_on], read_db[is_on], "o", color=colour, mec="white", label=f"{name}, read")
        inner, outer = goal.region_deg or (0, 0)
        for side in (-1, 1):
            axes.axvspan(side * inner, side * outer, color=GOAL, alpha=0.07, linewidth=0)
        if goal.has_limit:
            inside = (abs(theta) >= inner) & (abs(theta) <= outer)
            axes.plot(
                theta, np.where(inside, goal.limit_db(to_azimuth_elevation(rays)), np.nan), color=GOAL, label="Goal"
            )
        title = (f"φ = {phi_deg:g}°" if self.has_maps else "") + _at(found)
        axes.set(title=title.strip(", "), xlabel="θ, from the main beam (°)", ylabel="Level from the main beam (dB)")
        axes.set(xlim=theta[[0, -1]], ylim=(self._floor_db, 1))

    def _true_levels_db(self, rays: Floats, frequency_ghz: float | None) -> dict[str, Floats]:
        if not self._truth:
            return {}
        truth, beam = self._truth.at(frequency_ghz), rays_about(self._goal.beam_deg, 0, 0)
        fields = truth.antenna_at(self._record.range_time_s).fields(np.vstack([beam, rays]))
        weights = quiescent_weights(self._drawn, beam), truth.true_weights(self._record.settings)
        return {
            when: to_db(fields[1:] @ each / (fields[0] @ each)) for when, each in zip(_COLOURS, weights, strict=True)
        }

    def _spots(self, found: FrequencyFindings, when: str) -> tuple[Complexes, Floats]:
        spots = [spot for spot in self._record.spots if (spot.when, spot.frequency_ghz) == (when, found.frequency_ghz)]
        return self._on_plane([spot.direction_deg for spot in spots]), np.array([spot.level_db for spot in spots])

    def _on_plane(self, directions: list[Direction]) -> Complexes:
        theta_deg, phi_deg = polar_about(self._goal.beam_deg, directions)
        return np.asarray(theta_deg * np.exp(1j * np.radians(phi_deg)), complex)


def _at(found: FrequencyFindings) -> str:
    return f", {found.frequency_ghz:g} GHz" if found.frequency_ghz else ""
