"""Plots that are saved as files: of patterns, computed or read, and of focal-region fields."""

import io
import math
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure, SubFigure

from lobetrim.arrays import Floats, to_db, wrap_deg
from lobetrim.directions import from_azimuth_elevation
from lobetrim.formats.writing import write_bytes
from lobetrim.patterns.coordinates import PLACES, POLAR
from lobetrim.patterns.lobes import MOST_CUTS_SHOWN, Lobes
from lobetrim.patterns.sampling import Cut, cuts_of, lattice_of, unbroken
from lobetrim.patterns.tabulated import TabulatedPattern
from lobetrim.report.canvas import Canvas, subplots

_RANGE_DB = 60
_FOCAL_RANGE_DB = 40
_MOST_CUT_PANELS = 6
_MOST_IN_A_LEGEND = 10


def save_figure(path: Path, draw: Callable[[Figure], object]) -> None:
    figure = Figure(layout="constrained")
    draw(figure)
    figure.savefig(buffer := io.BytesIO(), format=path.suffix[1:].lower() or "png", dpi=130)
    write_bytes(path, buffer.getvalue())


def draw_patterns(canvas: Canvas, patterns: Sequence[TabulatedPattern]) -> None:
    (_draw_cuts if patterns[0].u is None else _draw_grids)(canvas, patterns)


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


def _draw_cuts(canvas: Canvas, patterns: Sequence[TabulatedPattern]) -> None:
    planes = list(dict.fromkeys(pattern.phi_deg[0] for pattern in patterns))
    groups = {f"φ = {phi:g}°": [pattern for pattern in patterns if pattern.phi_deg[0] == phi] for phi in planes}
    if len(groups) > _MOST_CUT_PANELS:
        groups = {"": list(patterns)}
    all_axes = subplots(canvas, len(groups), 1, (8, 1.4 + 2.6 * len(groups)))
    top = max(max(pattern.co_db.max(), pattern.cross_db.max()) for pattern in patterns)
    has_cross = any(pattern.cross_db.max() > top - _RANGE_DB for pattern in patterns)
    for axes, (title, group) in zip(all_axes, groups.items(), strict=True):
        few = len(group) <= _MOST_IN_A_LEGEND
        for index, pattern in enumerate(group):
            colour = None if few else colormaps["viridis"](index / len(group))  # a caller's axes go on to their next
            label = (_name(pattern, group) or "Co-polar") if few and axes is all_axes[0] else None
            marker = "o" if len(pattern.co) == 1 else None
            (line,) = axes.plot(pattern.theta_deg, pattern.co_db, c=colour, linewidth=1.1, label=label, marker=marker)
            if has_cross:
                axes.plot(pattern.theta_deg, pattern.cross_db, color=line.get_color(), linewidth=0.9, linestyle="--")
        axes.set(title=title, ylabel=_level_label(patterns[0]), ylim=(top - _RANGE_DB, top + 3))
        axes.margins(x=0)
        axes.grid(color="#e6e6e6")
    all_axes[-1].set_xlabel("θ (°)")
    if has_cross:
        all_axes[0].plot([], [], color="#555555", linewidth=0.9, linestyle="--", label="Cross-polar")
    if isinstance(canvas, Figure) and all_axes[0].get_legend_handles_labels()[0]:
        canvas.legend(loc="outside lower center", ncols=4, frameon=False)


def _draw_grids(canvas: Canvas, patterns: Sequence[TabulatedPattern]) -> None:
    first = patterns[0]
    maps = {_name(pattern, patterns): pattern.co_db for pattern in patterns}
    if len(patterns) == 1:
        maps = {"Co-polar": first.co_db, "Cross-polar": first.cross_db}
    lines = {"u = sin θ cos φ": np.asarray(first.u), "v = sin θ sin φ": np.asarray(first.v)}
    _draw_maps(canvas, maps, lines, _level_label(first), _RANGE_DB)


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


def _draw_maps(canvas: Canvas, maps: dict[str, Floats], lines: dict[str, Floats], label: str, range_db: float) -> None:
    columns = len(maps) if len(maps) <= 3 else math.ceil(math.sqrt(len(maps)))
    rows, side = math.ceil(len(maps) / columns), min(4, 13 / columns)
    all_axes = subplots(canvas, rows, columns, (1.4 + side * columns, 0.4 + side * rows))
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
    for beside in [all_axes] if isinstance(canvas, Figure) else [[axes] for axes in all_axes]:
        beside[0].figure.colorbar(image, ax=beside, label=label, shrink=min(1, 1.7 / rows + 0.2))


# The patterns in a user's file, with their lobes marked.

_MARKED = 10
_MARK: dict[str, Any] = {"color": "#e0218a", "linestyle": "", "marker": "o", "markerfacecolor": "none", "markersize": 7}

Found = tuple[Lobes, list[Cut]] | None


def draw_file_patterns(canvas: Canvas, patterns: Sequence[tuple[TabulatedPattern, Found]]) -> None:
    """A row for each: its cuts, and a map if it has too many of its own to show."""
    if isinstance(canvas, list):
        _draw_file_pattern(canvas, *patterns[0])
        return
    rows = canvas.subfigures(len(patterns), squeeze=False)[:, 0]
    canvas.set_size_inches(10 if patterns[0][1] else 6, 3.6 * len(patterns))
    for number, (row, (pattern, found)) in enumerate(zip(rows, patterns, strict=True), 1):
        title = pattern.title or (f"pattern {number}" if len(patterns) > 1 else "")
        title = ", ".join(filter(None, [pattern.path.name if pattern.path else "", title]))
        row.suptitle(title, fontsize=10, parse_math=False)  # a dollar sign in a user's name must stay text
        _draw_file_pattern(row, pattern, found)


def _draw_file_pattern(canvas: SubFigure | list[Axes], pattern: TabulatedPattern, found: Found) -> None:
    own = cuts_of(pattern.chart or PLACES, pattern.points, pattern.fields)
    has_map = not 0 < len(own) <= MOST_CUTS_SHOWN
    cuts = found[1] if found else [] if has_map else own
    count = has_map + bool(cuts)
    all_axes = canvas[:count] if isinstance(canvas, list) else list(canvas.subplots(1, count, squeeze=False)[0])
    marked = found[0].side_lobes[:_MARKED] if found else ()
    rays = from_azimuth_elevation([lobe.direction_deg for lobe in marked])
    if cuts:
        peak_db = found[0].peak_db if found else 0
        _draw_marked(all_axes[0], pattern, cuts, rays, [lobe.level_db + peak_db for lobe in marked])
    if has_map and len(all_axes) == count:
        _draw_marked_map(all_axes[-1], pattern, rays)


def _file_level_label(pattern: TabulatedPattern) -> str:
    return f"{'Ratio' if pattern.is_ratio else 'Level' if pattern.chart else 'Total field'} ({pattern.unit})"


def _limits_db(pattern: TabulatedPattern) -> tuple[float, float]:
    """A ratio runs to infinity where a component vanishes, so its top is left off."""
    levels = pattern.co_db
    top = min(float(np.percentile(levels, 98)), 80) if pattern.is_ratio else float(levels.max())
    return min(max(top - _RANGE_DB, float(to_db(pattern.fields[pattern.fields != 0]).min()) - 3), top - 10), top


def _draw_marked(axes: Axes, pattern: TabulatedPattern, cuts: list[Cut], marks: Floats, marks_db: list[float]) -> None:
    bottom, top = _limits_db(pattern)
    has_cross = False
    for cut in cuts:
        co_db, cross_db = to_db(cut.fields).T
        (line,) = axes.plot(cut.positions, co_db, f"{'.' * (len(co_db) < 60)}-", linewidth=1.1, label=cut.name)
        if cross_db.max() > bottom:
            has_cross = True
            axes.plot(cut.positions, cross_db, "--", color=line.get_color(), linewidth=0.8)
        for ray, level_db in zip(marks, marks_db, strict=True):
            distances = np.linalg.norm(cut.rays - ray, axis=1)
            first, second = np.resize(distances.argsort()[:2], 2)
            # The mark is on this cut if it lies between two of its samples.
            if distances[first] + distances[second] <= 1.05 * np.linalg.norm(cut.rays[first] - cut.rays[second]):
                share = distances[first] / (distances[first] + distances[second] + 1e-12) * (abs(first - second) == 1)
                axes.plot(cut.positions[first] * (1 - share) + cut.positions[second] * share, level_db, **_MARK)
    if has_cross:
        axes.plot([], [], "--", color="#555555", linewidth=0.8, label="Cross-polar")
    axes.set(xlabel=", ".join(dict.fromkeys(cut.axis for cut in cuts)), ylabel=_file_level_label(pattern))
    axes.set_ylim(bottom, top + 3)
    axes.margins(x=0)
    axes.grid(color="#e6e6e6")
    axes.legend(fontsize=8, loc="upper right", framealpha=0.8)


def _draw_marked_map(axes: Axes, pattern: TabulatedPattern, marks: Floats) -> None:
    chart, (bottom, top) = pattern.chart or PLACES, _limits_db(pattern)
    points = unbroken(chart, pattern.points)
    lattice = lattice_of(points, pattern.fields)
    image: ScalarMappable
    if lattice:
        levels = to_db(lattice.values[..., 0].T)
        image = axes.pcolormesh(lattice.x, lattice.y, levels, vmin=bottom, vmax=top, shading="nearest", rasterized=True)
    else:
        x, y = points.T
        image = axes.scatter(x, y, c=pattern.co_db, s=12, vmin=bottom, vmax=top, rasterized=True)
    places = chart.from_rays(marks)
    if chart.over_the_pole:  # the same direction has other angles, and the file may use any of them
        middle = (points.min(0) + points.max(0)) / 2
        places = wrap_deg(np.r_[places, chart.over_the_pole(places)] - middle) + middle
    held = ((places >= points.min(0)) & (places <= points.max(0))).all(1)
    axes.plot(*places[held].T, **_MARK)
    axes.locator_params(nbins=6)
    axes.set(xlabel=chart.labels[0], ylabel=chart.labels[1])
    if chart is not POLAR and np.ptp(points, axis=0).max() < 3 * np.ptp(points, axis=0).min():
        axes.set_aspect("equal")
    axes.figure.colorbar(image, ax=axes, label=_file_level_label(pattern))
