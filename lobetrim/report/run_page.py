"""`report.html` for a run, with its figures other than patterns."""

from collections import Counter
from collections.abc import Sequence
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle
from matplotlib.ticker import MaxNLocator

from lobetrim.arrays import Floats
from lobetrim.controller.findings import Fitted, PhasorDiagram
from lobetrim.controller.goal import DEFAULT_GAIN_LOSS_DB, Goal
from lobetrim.directions import label
from lobetrim.engine.requests import Reading
from lobetrim.formats.records import Manifest, RunRecord
from lobetrim.report import margins, statements
from lobetrim.report.page import AFTER, BEFORE, GOAL, NOMINAL, TrueLevels, image, number, panels, render, shared_legend
from lobetrim.report.run_patterns import patterns_of
from lobetrim.setup.build.distance import length
from lobetrim.setup.build.range import nominal_curves
from lobetrim.setup.build.start import start_weights
from lobetrim.setup.model import Setup

_STEP_COLOURS = {"blind step": "#E69F00", "lead or lag": "#CC79A7", "beam": "#E69F00"}
_MOST_IN_A_LEGEND = 8
_LAG = "Phase lag (°)"
_PEAK = "Highest level (dB)"


def run_page(
    setup: Setup, record: RunRecord, manifest: Manifest, readings: Sequence[Reading], truth: TrueLevels | None
) -> str:
    goal, patterns = margins.goal_as_judged(setup, record), patterns_of(setup, record, truth)
    places = np.array(setup.feed.places)
    figures = {
        "cuts": patterns.draw_cuts,
        "maps": patterns.draw_maps if patterns.has_maps else None,
        "convergence": partial(draw_convergence, record=record, goal=goal) if len(record.iterations) > 1 else None,
        "phasors": partial(draw_phasors, record=record) if any(lobe.phasor for lobe in record.lobes) else None,
        "margins": partial(margins.draw_margins, record=record, goal=goal)
        if goal.region_deg and record.margins
        else None,
        "weights": partial(draw_weights, record=record, places=places, length_unit=setup.length_unit),
    }
    if fitted := record.fitted:
        figures["surface"] = partial(draw_surface, fitted=fitted)
        figures["trade"] = partial(draw_trade_and_rounds, record=record, fitted=fitted, goal=goal)
        figures["tracking"] = partial(draw_tracking, fitted=fitted, goal=goal) if fitted.tracking else None
    return render(
        "run.html",
        setup=setup,
        goal=goal,
        run=record,
        manifest=manifest,
        margins=margins,
        has_main_feed=start_weights(setup) is None,
        distance=setup.range.distance and length(setup.range.distance, setup.length_unit),
        unit_channel=min(record.channels, key=lambda each: abs(each.gain_db) + abs(each.phase_deg)).channel,
        says=statements,
        simulated=truth is not None,
        figures={name: image(draw) if draw else None for name, draw in figures.items()},
        units=[curves[0].unit for curves in nominal_curves(setup)],
        purposes=Counter("failed" if reading.fault else reading.purpose for reading in readings),
        faults=Counter(record.faults),
    )


def draw_convergence(figure: Figure, record: RunRecord, goal: Goal) -> None:
    levels_db = np.array([iteration.levels_db for iteration in record.iterations])
    has_targets = not goal.null
    all_axes = panels(figure, 1 + has_targets, 1 + has_targets, 2.3)
    steps = np.arange(len(levels_db))
    for lobe, series in zip(record.lobes, levels_db.T, strict=True):
        name = label(lobe.direction_deg) if len(record.lobes) <= _MOST_IN_A_LEGEND else None
        all_axes[0].plot(steps, series, "o-", markersize=4, linewidth=1.1, label=name)
        if lobe.target_db is not None:
            all_axes[1].plot(steps[1:], series[1:] - lobe.target_db, "o-", markersize=4, linewidth=1.1)
    all_axes[0].set_ylabel("Level from the main beam (dB)")
    if has_targets:
        tolerance_db, closer = goal.tolerance_db, all_axes[1]
        low, high = closer.get_ylim()
        low, high = min(low, -2 * tolerance_db), max(high, 2 * tolerance_db)
        band = (low, 0) if goal.has_limit else (-tolerance_db, tolerance_db)
        closer.axhspan(*band, color=GOAL, alpha=0.12, linewidth=0, label="Goal")
        closer.set(ylabel="Distance from the goal (dB)", ylim=(low, high))
    chosen = [step for step, iteration in enumerate(record.iterations) if iteration.chosen]
    for axes in all_axes:
        axes.set(xlabel="Iteration", xlim=(-0.2, steps[-1] + 0.2))
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        for step in chosen[:1]:
            axes.axvline(step, color=NOMINAL, linestyle="--", linewidth=0.8, label="Final settings")
    shared_legend(figure)


def draw_phasors(figure: Figure, record: RunRecord) -> None:
    diagrams = [(lobe.direction_deg, lobe.phasor) for lobe in record.lobes if lobe.phasor]
    all_axes = panels(figure, len(diagrams), min(len(diagrams), 4), 2.2, bare=True)
    for axes, (direction, diagram) in zip(all_axes, diagrams, strict=True):
        _draw_phasor(axes, diagram)
        phase_deg = number(np.angle(complex(*diagram.lobe), deg=True), ".0f")
        axes.set_title(f"{label(direction)}\nphase {phase_deg}° ± {diagram.phase_uncertainty_deg:.1f}°", fontsize=9)
    shared_legend(figure)


def _draw_phasor(axes: Axes, diagram: PhasorDiagram) -> None:
    size = max(abs(complex(*diagram.lobe)), 1e-9)
    lobe, after = complex(*diagram.lobe) / size, complex(*diagram.after) / size
    reach = 1.0
    for step in diagram.steps:
        colour = _STEP_COLOURS.get(step.purpose, "#bdbdbd")
        name = step.purpose.capitalize() if step.purpose in _STEP_COLOURS else "Further steps"
        _arrow(axes, lobe, lobe + complex(*step.added) / size, colour, name, width=1.1)
        axes.add_patch(Circle((0, 0), step.amplitude / size, fill=False, color=colour, linewidth=0.6, linestyle="--"))
        reach = max(reach, step.amplitude / size)
    _arrow(axes, 0, lobe, BEFORE, "Lobe before", width=1.8)
    _arrow(axes, 0, after, AFTER, "Lobe after", width=1.8)
    reach = 1.08 * max(reach, abs(after))
    axes.set(xlim=(-reach, reach), ylim=(-reach, reach), aspect="equal")
    axes.axhline(0, color="#e6e6e6", linewidth=0.6, zorder=0)
    axes.axvline(0, color="#e6e6e6", linewidth=0.6, zorder=0)


def _arrow(axes: Axes, start: complex, end: complex, colour: str, name: str, width: float) -> None:
    style = {"arrowstyle": "-|>", "color": colour, "linewidth": width, "shrinkA": 0, "shrinkB": 0}
    axes.annotate("", (end.real, end.imag), (start.real, start.imag), arrowprops=style)
    axes.plot([], [], color=colour, linewidth=width, label=name)


def draw_weights(figure: Figure, record: RunRecord, places: Floats, length_unit: str) -> None:
    is_flat = np.ptp(places[:, 1]) < 0.2 * np.ptp(places[:, 0])
    gains_db = np.array([channel.gain_db for channel in record.channels])
    phases_deg = np.array([channel.phase_deg for channel in record.channels])
    views = (
        ("Gain (dB)", gains_db, "viridis", max(gains_db.min(), -60), gains_db.max()),
        ("Phase (°)", phases_deg, "twilight", -180, 180),
    )
    area = float(np.clip(14000 / len(places), 12, 330))
    x, y, _ = places.T
    both = panels(figure, 2, 2, 1.3 if is_flat else 3.0)
    for axes, (name, values, colours, low, high) in zip(both, views, strict=True):
        dots = axes.scatter(x, y, c=values, s=area, cmap=colours, vmin=low, vmax=high, edgecolors="#555")
        figure.colorbar(dots, ax=axes, label=name, aspect=12 if is_flat else 20)
        shades = dots.to_rgba(values)[:, :3].mean(1)
        for channel, (place, shade) in enumerate(zip(places, shades, strict=True) if area > 150 else (), 1):
            colour = "white" if shade < 0.5 else "black"
            axes.text(place[0], place[1], str(channel), ha="center", va="center", fontsize=7, color=colour)
        unit = "λ" if length_unit == "wavelength" else length_unit
        axes.set(xlabel=f"x ({unit})", ylabel=f"y ({unit})")
        axes.margins(0.1)
        axes.set_aspect("equal", adjustable="datalim")


def draw_surface(figure: Figure, fitted: Fitted) -> None:
    lag_deg = np.array(fitted.surface_deg, float)
    steps = np.linspace(-1, 1, lag_deg.shape[1])
    is_dish = len(lag_deg) > 1
    *maps, cuts = panels(figure, 1 + is_dish, 1 + is_dish, 3.1 if is_dish else 2.2)
    cuts.plot(steps, lag_deg[len(lag_deg) // 2], color=AFTER, label="Along x" if is_dish else None)
    cuts.set(xlabel="From the aperture's centre, in radii", ylabel=_LAG, xlim=(-1, 1))
    for axes in maps:
        cuts.plot(steps, lag_deg[:, len(steps) // 2], color=BEFORE, label="Along y")
        most, edge = max(np.nanmax(abs(lag_deg)), 1), 1 + 1 / (len(steps) - 1)
        extent = (-edge, edge, -edge, edge)
        shading = axes.imshow(lag_deg, extent=extent, origin="lower", cmap="RdBu_r", vmin=-most, vmax=most)
        figure.colorbar(shading, ax=axes, label=_LAG)
        axes.set(xlabel="x, in radii", ylabel="y, in radii")
        axes.grid(False)
    shared_legend(figure)


def draw_trade_and_rounds(figure: Figure, record: RunRecord, fitted: Fitted, goal: Goal) -> None:
    trade, rounds = panels(figure, 2, 2, 2.4)
    points = np.reshape([(point.gain_change_db, point.sidelobe_db) for point in fitted.trade], (-1, 2))
    trade.plot(*points.T, "o-", color=NOMINAL, markersize=4, label="Ideal weights")
    level_db, sigma_db = record.sidelobe_db or 0, record.sidelobe_uncertainty_db
    trade.errorbar(record.gain_change_db, level_db, sigma_db, fmt="o", color=AFTER, label="Final settings")
    trade.axvline(-(goal.max_gain_loss_db or DEFAULT_GAIN_LOSS_DB), color=GOAL, linestyle="--", label="Gain limit")
    trade.set(xlabel="Gain change (dB)", ylabel=_PEAK)
    readings, levels_db, sigmas_db = np.array([(r.readings, r.sidelobe_db, r.uncertainty_db) for r in fitted.rounds]).T
    rounds.plot(readings[:1], levels_db[:1], "o", color=BEFORE, label="Uncorrected")
    rounds.errorbar(readings[1:], levels_db[1:], sigmas_db[1:], fmt="o-", color=AFTER, markersize=4)
    rounds.set(xlabel="Readings", ylabel=_PEAK, xlim=(0, 1.05 * readings.max()))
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
