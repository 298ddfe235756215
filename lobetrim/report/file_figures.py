"""Plots of the patterns in a user's file, with their lobes marked."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure

from lobetrim.arrays import Floats, to_db
from lobetrim.directions import from_azimuth_elevation
from lobetrim.patterns.coordinates import PLACES, POLAR
from lobetrim.patterns.lobes import MOST_CUTS_SHOWN, Lobes
from lobetrim.patterns.sampling import Cut, cuts_of, lattice_of
from lobetrim.patterns.tabulated import TabulatedPattern

_RANGE_DB = 60
_MARKED = 10
_MARK: dict[str, Any] = {"color": "#e0218a", "linestyle": "", "marker": "o", "markerfacecolor": "none", "markersize": 7}

Found = tuple[Lobes, list[Cut]] | None


def draw_file_patterns(figure: Figure, patterns: Sequence[tuple[TabulatedPattern, Found]]) -> None:
    """A row for each: its cuts, and a map if it has too many of its own to show."""
    rows = figure.subfigures(len(patterns), squeeze=False)[:, 0]
    figure.set_size_inches(10 if patterns[0][1] else 6, 3.6 * len(patterns))
    for number, (row, (pattern, found)) in enumerate(zip(rows, patterns, strict=True), 1):
        title = pattern.title or (f"pattern {number}" if len(patterns) > 1 else "")
        # A dollar sign in a user's name must not start Matplotlib's mathematics.
        row.suptitle(
            ", ".join(filter(None, [pattern.path.name if pattern.path else "", title])), fontsize=10, parse_math=False
        )
        own = cuts_of(pattern.chart or PLACES, pattern.points, pattern.fields)
        has_map = not 0 < len(own) <= MOST_CUTS_SHOWN
        cuts = found[1] if found else [] if has_map else own
        all_axes = list(row.subplots(1, has_map + bool(cuts), squeeze=False)[0])
        marks = (
            [(lobe.direction_deg, lobe.level_db + found[0].peak_db) for lobe in found[0].side_lobes] if found else []
        )
        rays = from_azimuth_elevation([direction for direction, _ in marks[:_MARKED]])
        if cuts:
            _draw_cuts(all_axes[0], pattern, cuts, rays, [level for _, level in marks[:_MARKED]])
        if has_map:
            _draw_map(all_axes[-1], pattern, rays)


def _level_label(pattern: TabulatedPattern) -> str:
    return f"{'Ratio' if pattern.is_ratio else 'Level' if pattern.chart else 'Total field'} ({pattern.unit})"


def _limits_db(pattern: TabulatedPattern) -> tuple[float, float]:
    """A ratio runs to infinity where a component vanishes, so its top is left off."""
    levels = pattern.co_db
    top = min(float(np.percentile(levels, 98)), 80) if pattern.is_ratio else float(levels.max())
    return min(max(top - _RANGE_DB, float(to_db(pattern.fields[pattern.fields != 0]).min()) - 3), top - 10), top


def _draw_cuts(axes: Axes, pattern: TabulatedPattern, cuts: list[Cut], marks: Floats, marks_db: list[float]) -> None:
    bottom, top = _limits_db(pattern)
    has_cross = False
    for index, cut in enumerate(cuts):
        co_db, cross_db = to_db(cut.fields).T
        axes.plot(cut.positions, co_db, f"C{index}{'.' * (len(co_db) < 60)}-", linewidth=1.1, label=cut.name)
        if cross_db.max() > bottom:
            has_cross = True
            axes.plot(cut.positions, cross_db, f"C{index}--", linewidth=0.8)
        for ray, level_db in zip(marks, marks_db, strict=True):
            distances = np.linalg.norm(cut.rays - ray, axis=1)
            first, second = np.resize(distances.argsort()[:2], 2)
            # The mark is on this cut if it lies between two of its samples.
            if distances[first] + distances[second] <= 1.05 * np.linalg.norm(cut.rays[first] - cut.rays[second]):
                share = distances[first] / (distances[first] + distances[second] + 1e-12) * (abs(first - second) == 1)
                axes.plot(cut.positions[first] * (1 - share) + cut.positions[second] * share, level_db, **_MARK)
    if has_cross:
        axes.plot([], [], "--", color="#555555", linewidth=0.8, label="Cross-polar")
    axes.set(xlabel=", ".join(dict.fromkeys(cut.axis for cut in cuts)), ylabel=_level_label(pattern))
    axes.set_ylim(bottom, top + 3)
    axes.margins(x=0)
    axes.grid(color="#e6e6e6")
    axes.legend(fontsize=8, loc="upper right", framealpha=0.8)


def _draw_map(axes: Axes, pattern: TabulatedPattern, marks: Floats) -> None:
    chart, (bottom, top) = pattern.chart or PLACES, _limits_db(pattern)
    lattice = lattice_of(pattern.points, pattern.fields)
    image: ScalarMappable
    if lattice:
        levels = to_db(lattice.values[..., 0].T)
        image = axes.pcolormesh(lattice.x, lattice.y, levels, vmin=bottom, vmax=top, shading="nearest", rasterized=True)
    else:
        x, y = pattern.points.T
        image = axes.scatter(x, y, c=pattern.co_db, s=12, vmin=bottom, vmax=top, rasterized=True)
    places = chart.from_rays(marks)
    if chart is POLAR:  # the same direction has other angles, and the file may use any of them
        places = np.concatenate(
            [places * [side, 1] + [0, turn] for side, turn in ((1, 0), (1, -360), (-1, -180), (-1, 180))]
        )
    held = ((places >= pattern.points.min(0)) & (places <= pattern.points.max(0))).all(1)
    axes.plot(*places[held].T, **_MARK)
    axes.locator_params(nbins=6)
    axes.set(xlabel=chart.labels[0], ylabel=chart.labels[1])
    if chart is not POLAR and np.ptp(pattern.points, axis=0).max() < 3 * np.ptp(pattern.points, axis=0).min():
        axes.set_aspect("equal")
    axes.figure.colorbar(image, ax=axes, label=_level_label(pattern))
