"""An envelope run's patterns: what its model predicts, what was read, and on a simulated range what is true."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from lobetrim.arrays import Complexes, Floats, to_db
from lobetrim.controller.findings import Fitted, FrequencyFindings
from lobetrim.directions import Direction, polar_about, rays_about, to_azimuth_elevation
from lobetrim.formats.run_record import RunRecord
from lobetrim.report.page import AFTER, BEFORE, GOAL, panels, shared_legend
from lobetrim.setup.model import Setup, drawn_antenna, required
from lobetrim.setup.range import is_simulated, range_model
from lobetrim.simulator.design.scanning import quiescent_weights

_COLOURS = {"before": BEFORE, "after": AFTER}
_MARK = "#ff4fa3"
_ON_THE_CUT = 0.15
"""In beamwidths."""


class EnvelopePatterns:
    """Angles run from the main beam."""

    def __init__(self, setup: Setup, record: RunRecord, fitted: Fitted) -> None:
        self._record, self._fitted, self._goal = record, fitted, required(setup, setup.goal, "goal")
        self._drawn = drawn_antenna(setup)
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
