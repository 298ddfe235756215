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
from lobetrim.controller.findings import PhasorDiagram
from lobetrim.controller.goal import Goal
from lobetrim.directions import label
from lobetrim.engine.requests import Reading
from lobetrim.formats.measured_cuts import MeasuredCut
from lobetrim.formats.records import Manifest, RunRecord
from lobetrim.report import margins, statements
from lobetrim.report.added_cuts import AddedCuts
from lobetrim.report.fitted_figures import Surface, draw_surface, draw_tracking, draw_trade_and_rounds
from lobetrim.report.page import (
    AFTER,
    BEFORE,
    GOAL,
    NOMINAL,
    TrueLevels,
    image,
    number,
    panels,
    render,
    shared_legend,
    unit_symbol,
)
from lobetrim.report.run_patterns import FittedPatterns, patterns_of
from lobetrim.setup.build.distance import length, short_distance
from lobetrim.setup.build.range import nominal_curves
from lobetrim.setup.build.start import start_weights
from lobetrim.setup.model import Setup

_STEP_COLOURS = {"blind step": "#E69F00", "lead or lag": "#CC79A7", "beam": "#E69F00"}
_MOST_IN_A_LEGEND = 8


def run_page(
    setup: Setup,
    record: RunRecord,
    manifest: Manifest,
    readings: Sequence[Reading],
    truth: TrueLevels | None,
    cuts: Sequence[MeasuredCut] = (),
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
    is_too_near = bool(cuts and record.fitted and short_distance(setup, record.sidelobe_db))
    added, surface = AddedCuts(patterns, record, cuts, is_too_near), None
    figures["added"] = added.draw if cuts else None
    if fitted := record.fitted:
        surface = Surface.of(setup, fitted)
        figures["audit"] = patterns.draw_audit if isinstance(patterns, FittedPatterns) and patterns.has_audit else None
        figures["surface"] = partial(draw_surface, surface=surface)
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
        surface=surface,
        added=added,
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
        ("Weight's gain (dB)", gains_db, "viridis", max(gains_db.min(), -60), gains_db.max()),
        ("Weight's phase (°)", phases_deg, "twilight", -180, 180),
    )
    area = float(np.clip(14000 / len(places), 12, 330))
    x, y, _ = places.T
    both = panels(figure, 2, 2, 1.3 if is_flat else 3.0)
    figure.subplots_adjust(right=0.915, wspace=0.5)
    for axes, (name, values, colours, low, high) in zip(both, views, strict=True):
        dots = axes.scatter(x, y, c=values, s=area, cmap=colours, vmin=low, vmax=high, edgecolors="#555")
        figure.colorbar(dots, cax=axes.inset_axes((1.03, 0, 0.04, 1)))
        shades = dots.to_rgba(values)[:, :3].mean(1)
        for channel, (place, shade) in enumerate(zip(places, shades, strict=True) if area > 150 else (), 1):
            colour = "white" if shade < 0.5 else "black"
            axes.text(place[0], place[1], str(channel), ha="center", va="center", fontsize=7, color=colour)
        unit = unit_symbol(length_unit)
        axes.set(title=name, xlabel=f"x from the focus ({unit})", ylabel=f"y ({unit})")
        axes.margins(0.15)
        axes.set_aspect("equal", adjustable="datalim")
