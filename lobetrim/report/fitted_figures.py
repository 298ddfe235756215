"""The figures of the envelope strategy's fit, other than patterns."""

from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from lobetrim.arrays import Complexes, Floats
from lobetrim.controller.findings import Fitted
from lobetrim.controller.goal import DEFAULT_GAIN_LOSS_DB, Goal
from lobetrim.formats.records import RunRecord
from lobetrim.report.page import AFTER, BEFORE, GOAL, NOMINAL, panels, shared_legend, unit_symbol
from lobetrim.report.shading import outlines, shade
from lobetrim.setup.build.antennas import nominal_antenna
from lobetrim.setup.model import Setup, wavelengths_per_unit
from lobetrim.simulator.geometry.vectors import unit

_PEAK = "Highest side-lobe level (dB)"


class Surface(NamedTuple):
    """The movement of the main reflector along +z that would cause the fitted phase error, in the setup's unit."""

    heights: Floats
    """A row a y and a column an x, with NaN off the reflector. A cylinder has one row."""
    radius: float
    edges: list[Complexes]
    unit: str

    @classmethod
    def of(cls, setup: Setup, fitted: Fitted) -> "Surface":
        reflector, lag_deg = nominal_antenna(setup).reflector, np.array(fitted.surface_deg, float)
        aperture, per_unit = reflector.aperture, wavelengths_per_unit(setup)
        steps = np.linspace(-aperture.radius, aperture.radius, lag_deg.shape[1])
        x, y = np.meshgrid(steps, steps if len(lag_deg) > 1 else [0.0])
        # A rise shortens the path by 1 + cos ψ times as much, where ψ is the angle at the focus.
        cosines = unit(reflector.focus - reflector.points(x.ravel(), y.ravel()))[:, 2].reshape(x.shape)
        heights = -lag_deg / 360 / (1 + cosines) / per_unit
        edges = outlines(aperture, 1 / per_unit)
        return cls(heights, aperture.radius / per_unit, edges, unit_symbol(setup.length_unit))

    @property
    def rms(self) -> float:
        return float(np.sqrt(np.nanmean(self.heights**2)))


def draw_surface(figure: Figure, surface: Surface) -> None:
    heights, radius, name = surface.heights, surface.radius, f"Surface error along z ({surface.unit})"
    steps, is_dish = np.linspace(-radius, radius, heights.shape[1]), len(heights) > 1
    *maps, cuts = panels(figure, 1 + is_dish, 1 + is_dish, 3.1 if is_dish else 2.2)
    cuts.plot(steps, heights[len(heights) // 2], color=AFTER, label="Along x" if is_dish else None)
    cuts.set(xlabel=f"From the aperture's centre ({surface.unit})", ylabel=name, xlim=(-radius, radius))
    cuts.ticklabel_format(style="plain")
    for axes in maps:
        figure.subplots_adjust(wspace=0.36)
        cuts.plot(steps, heights[:, len(steps) // 2], color=BEFORE, label="Along y")
        most = np.nanmax(abs(heights)) or 1e-6
        shading = shade(axes, heights, radius, *surface.edges, cmap="RdBu_r", vmin=-most, vmax=most)
        figure.colorbar(shading, cax=axes.inset_axes((1.04, 0, 0.05, 1))).ax.ticklabel_format(style="plain")
        axes.set(title=name, xlabel=f"x from the centre ({surface.unit})", ylabel=f"y ({surface.unit})", anchor="W")
    shared_legend(figure)


def draw_trade_and_rounds(figure: Figure, record: RunRecord, fitted: Fitted, goal: Goal) -> None:
    trade, rounds = panels(figure, 2, 2, 2.4)
    points = np.reshape([(point.gain_change_db, point.sidelobe_db) for point in fitted.trade], (-1, 2))
    trade.plot(*points.T, "o-", color=NOMINAL, markersize=4, label="Ideal weights")
    level_db, sigma_db = record.sidelobe_db or 0, record.sidelobe_uncertainty_db
    trade.errorbar(record.gain_change_db, level_db, sigma_db, fmt="o", color=AFTER, label="Final settings")
    trade.axvline(-(goal.max_gain_loss_db or DEFAULT_GAIN_LOSS_DB), color=GOAL, linestyle="--", label="Gain limit")
    trade.set(xlabel="Gain change, directivity (dB)", ylabel=_PEAK)
    readings, levels_db, sigmas_db = np.array([(r.readings, r.sidelobe_db, r.uncertainty_db) for r in fitted.rounds]).T
    rounds.plot(readings[:1], levels_db[:1], "o", color=BEFORE, label="Uncorrected")
    rounds.errorbar(readings[1:], levels_db[1:], sigmas_db[1:], fmt="o-", color=AFTER, markersize=4)
    rounds.set(xlabel="Readings so far", ylabel=_PEAK, xlim=(0, 1.05 * readings.max()))
    shared_legend(figure)


def draw_tracking(figure: Figure, fitted: Fitted, goal: Goal) -> None:
    (axes,) = panels(figure, 1, 1, 2.4)
    minutes = np.array([each.time_s for each in fitted.tracking]) / 60
    found_db = [each.found_db for each in fitted.tracking]
    axes.plot(minutes, found_db, "o", color=BEFORE, markersize=4, label="Before the update")
    levels_db, sigmas_db = np.array([(each.sidelobe_db, each.uncertainty_db) for each in fitted.tracking]).T
    axes.errorbar(minutes, levels_db, sigmas_db, fmt="o-", color=AFTER, markersize=3, linewidth=1, label="After it")
    if goal.level_db is not None:
        axes.axhline(goal.level_db, color=GOAL, linestyle="--", label="Goal")
    axes.set(xlabel="Range time (minutes)", ylabel=_PEAK)
    shared_legend(figure)
