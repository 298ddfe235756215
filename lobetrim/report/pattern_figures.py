"""Plots of computed patterns and of focal-region fields."""

import math
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from lobetrim.arrays import Floats
from lobetrim.errors import InputError
from lobetrim.patterns.tabulated import TabulatedPattern

_RANGE_DB = 60
_FOCAL_RANGE_DB = 40
_MOST_CUT_PANELS = 6
_MOST_IN_A_LEGEND = 10


def save_figure(path: Path, draw: Callable[[Figure], object]) -> None:
    figure = Figure(layout="constrained")
    draw(figure)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        figure.savefig(path, dpi=130)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from error


def draw_patterns(figure: Figure, patterns: Sequence[TabulatedPattern]) -> None:
    (_draw_cuts if patterns[0].u is None else _draw_grids)(figure, patterns)


def _name(pattern: TabulatedPattern, among: Sequence[TabulatedPattern]) -> str:
    """What sets a pattern apart from the others."""
    parts = {
        f"{pattern.frequency_ghz:g} GHz": len({other.frequency_ghz for other in among}) > 1,
        f"channel {pattern.channel}": pattern.channel is not None,
        f"φ = {pattern.phi_deg.flat[0]:g}°": pattern.u is None and len({other.phi_deg.flat[0] for other in among}) > 1,
    }
    return ", ".join(part for part, differs in parts.items() if differs)


def _level_label(pattern: TabulatedPattern) -> str:
    return "Directivity (dBi)" if pattern.unit == "dBi" else f"Level ({pattern.unit})"


def _draw_cuts(figure: Figure, patterns: Sequence[TabulatedPattern]) -> None:
    planes = list(dict.fromkeys(pattern.phi_deg[0] for pattern in patterns))
    groups = {f"φ = {phi:g}°": [pattern for pattern in patterns if pattern.phi_deg[0] == phi] for phi in planes}
    if len(groups) > _MOST_CUT_PANELS:
        groups = {"": list(patterns)}
    figure.set_size_inches(8, 1.4 + 2.6 * len(groups))
    all_axes = figure.subplots(len(groups), sharex=True, sharey=True, squeeze=False)[:, 0]
    top = max(max(pattern.co_db.max(), pattern.cross_db.max()) for pattern in patterns)
    has_cross = any(pattern.cross_db.max() > top - _RANGE_DB for pattern in patterns)
    for axes, (title, group) in zip(all_axes, groups.items(), strict=True):
        few = len(group) <= _MOST_IN_A_LEGEND
        for index, pattern in enumerate(group):
            colour = f"C{index}" if few else colormaps["viridis"](index / len(group))
            label = (_name(pattern, group) or "Co-polar") if few and axes is all_axes[0] else None
            marker = "o" if len(pattern.co) == 1 else None
            axes.plot(pattern.theta_deg, pattern.co_db, color=colour, linewidth=1.1, label=label, marker=marker)
            if has_cross:
                axes.plot(pattern.theta_deg, pattern.cross_db, color=colour, linewidth=0.9, linestyle="--")
        axes.set(title=title, ylabel=_level_label(patterns[0]), ylim=(top - _RANGE_DB, top + 3))
        axes.margins(x=0)
        axes.grid(color="#e6e6e6")
    all_axes[-1].set_xlabel("θ (°)")
    if has_cross:
        all_axes[0].plot([], [], color="#555555", linewidth=0.9, linestyle="--", label="Cross-polar")
    if all_axes[0].get_legend_handles_labels()[0]:
        figure.legend(loc="outside lower center", ncols=4, frameon=False)


def _draw_grids(figure: Figure, patterns: Sequence[TabulatedPattern]) -> None:
    first = patterns[0]
    assert first.u is not None
    assert first.v is not None
    maps = {_name(pattern, patterns): pattern.co_db for pattern in patterns}
    if len(patterns) == 1:
        maps = {"Co-polar": first.co_db, "Cross-polar": first.cross_db}
    _draw_maps(figure, maps, {"u": first.u, "v": first.v}, _level_label(first), _RANGE_DB)


def draw_focal_field(figure: Figure, lines: dict[str, Floats], levels_db: dict[str, Floats]) -> None:
    """`lines` holds the one or two coordinates that vary, by label. The levels' last axis runs along the first."""
    label = "Field over the incident wave's (dB)"
    if len(lines) == 2:
        _draw_maps(figure, levels_db, lines, label, _FOCAL_RANGE_DB)
        return
    figure.set_size_inches(8, 4)
    axes, top = figure.add_subplot(), max(levels.max() for levels in levels_db.values())
    ((along, places),) = lines.items()
    for name, levels in levels_db.items():
        axes.plot(places, levels, linewidth=1.1, label=name)
    axes.set(xlabel=along, ylabel=label, ylim=(top - _FOCAL_RANGE_DB, top + 3))
    axes.grid(color="#e6e6e6")
    axes.legend(frameon=False)


def _draw_maps(figure: Figure, maps: dict[str, Floats], lines: dict[str, Floats], label: str, range_db: float) -> None:
    columns = len(maps) if len(maps) <= 3 else math.ceil(math.sqrt(len(maps)))
    rows, side = math.ceil(len(maps) / columns), min(4, 13 / columns)
    figure.set_size_inches(1.4 + side * columns, 0.4 + side * rows)
    all_axes: list[Axes] = list(figure.subplots(rows, columns, sharex=True, sharey=True, squeeze=False).flat)
    top = max(levels.max() for levels in maps.values())
    (x_name, x), (y_name, y) = lines.items()
    for index, (axes, (title, levels)) in enumerate(zip(all_axes, maps.items(), strict=False)):
        image = axes.pcolormesh(x, y, levels, vmin=top - range_db, vmax=top, shading="nearest", rasterized=True)
        axes.set_title(title, fontsize=10)
        is_lowest = index >= len(maps) - columns
        axes.tick_params(labelbottom=is_lowest)
        axes.set(xlabel=x_name if is_lowest else "", ylabel="" if index % columns else y_name)
        if np.ptp(x) < 3 * np.ptp(y) < 9 * np.ptp(x):
            axes.set_aspect("equal")
    for unused in all_axes[len(maps) :]:
        unused.set_axis_off()
    figure.colorbar(image, ax=all_axes, label=label, shrink=min(1, 1.7 / rows + 0.2))
