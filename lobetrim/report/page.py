"""The base of the HTML reports: templates, colours, embedded figures, and the page shown until a job has its own."""

from __future__ import annotations

import base64
import io
import re
import threading
from collections.abc import Callable, Sequence
from datetime import UTC, datetime
from typing import TYPE_CHECKING, Any

import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined

from lobetrim.arrays import Floats
from lobetrim.directions import label
from lobetrim.engine.requests import Reading
from lobetrim.formats.records import Manifest
from lobetrim.wording import duration

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from lobetrim.report.canvas import Canvas

TrueLevels = Callable[[Floats, float | None], dict[str, Floats]]
"""From unit vectors and a frequency to the true levels "before" and "after", in dB from the main beam."""

# Okabe and Ito's colours, which stay apart for colour-blind readers.
BEFORE, AFTER, GOAL, NOMINAL = "#D55E00", "#0072B2", "#009E73", "#8a8a8a"
PAGE_WIDTH_IN = 9.6
_LEGEND_IN, _LEGEND_ROW_IN = 0.35, 0.19
_MOST_IN_A_ROW, _LETTERS_IN_A_ROW, _HANDLE_LETTERS = 7, 140, 9
REFRESH_S = 3
_MOST_DOTS = 1500
_LAST_READINGS = 12
_STYLE: dict[Any, Any] = {"font.size": 9, "axes.titley": 1.0, "axes.titlesize": 10}
_STYLE |= {"axes.formatter.useoffset": False, "axes.formatter.limits": (-3, 6)}
_STYLE |= {"svg.hashsalt": "lobetrim", "svg.fonttype": "none"}
_styling = threading.RLock()


def render(template: str, **values: object) -> str:
    """Everything is escaped, so that names from a user's files stay text."""
    return _templates.get_template(template).render(**values)


def image(draw: Callable[[Figure], object]) -> str:
    """A figure as a data URI, so that the page stands alone."""
    from matplotlib import style  # slow to import, and the page of a job under way needs none of it
    from matplotlib.figure import Figure

    buffer = io.BytesIO()
    # A user's own style has no part in a report. The settings are global, so two threads take turns to put them back.
    with _styling, style.context(["default", _STYLE]):
        figure = Figure()
        draw(figure)
        figure.savefig(buffer, format="svg", metadata={"Date": None, "Creator": None, "Type": None, "Format": None})
    return "data:image/svg+xml;base64," + base64.b64encode(buffer.getvalue()).decode()


def panels(figure: Canvas, count: int, columns: int, height_in: float, *, bare: bool = False) -> list[Axes]:
    """Axes of that height, with room for labels and a legend; `bare` ones have a two-line title and nothing else.

    The margins are fixed because Matplotlib's layout engines would take most of a report's time.
    """
    if isinstance(figure, list):
        return figure[:count]
    rows = -(-count // columns)
    left, between, above, below = (0.1, 0.15, 0.45, 0.05) if bare else (0.85, 0.9, 0.3, 0.5)
    total_in = rows * (above + height_in + below) + _LEGEND_IN
    width_in = (PAGE_WIDTH_IN - left - 0.15 - between * (columns - 1)) / columns
    figure.set_size_inches(PAGE_WIDTH_IN, total_in)
    figure.subplots_adjust(left=left / PAGE_WIDTH_IN, right=1 - 0.15 / PAGE_WIDTH_IN, wspace=between / width_in)
    figure.subplots_adjust(top=1 - above / total_in, bottom=(below + _LEGEND_IN) / total_in)
    figure.subplots_adjust(hspace=(above + below) / height_in)
    all_axes = [figure.add_subplot(rows, columns, index + 1) for index in range(count)]
    for axes in all_axes:
        axes.grid(color="#e6e6e6", linewidth=0.6)
        axes.set_axisbelow(True)
        if bare:
            axes.set_axis_off()
    return all_axes


def shared_legend(figure: Canvas) -> None:
    """One entry for each label used in any panel."""
    by_panel = (axes.get_legend_handles_labels() for axes in (figure if isinstance(figure, list) else figure.axes))
    entries = {name: handle for handles, names in by_panel for handle, name in zip(handles, names, strict=True)}
    if not entries:
        return
    if isinstance(figure, list):
        figure[0].legend(entries.values(), entries.keys(), fontsize="small")
    else:
        columns = -(-len(entries) // -(-len(entries) // _MOST_IN_A_ROW))
        widths = [len(name) + _HANDLE_LETTERS for name in entries]
        while columns > 1 and sum(max(each) for each in np.array_split(widths, columns)) > _LETTERS_IN_A_ROW:
            columns -= 1
        _lengthen(figure, (-(-len(entries) // columns) - 1) * _LEGEND_ROW_IN)
        figure.legend(entries.values(), entries.keys(), loc="lower center", ncols=columns, frameon=False, borderpad=0)


def _lengthen(figure: Figure, more_in: float) -> None:
    """Adds room under the panels, which keep their size."""
    height_in, margins = figure.get_figheight(), figure.subplotpars
    top, bottom = ((edge * height_in + more_in) / (height_in + more_in) for edge in (margins.top, margins.bottom))
    if more_in:
        figure.set_figheight(height_in + more_in)
        figure.subplots_adjust(top=top, bottom=bottom)


def unit_symbol(length_unit: str) -> str:
    return "λ" if length_unit == "wavelength" else length_unit


def number(value: float | None, style: str = ".2f") -> str:
    if value is None:
        return "–"
    text = format(value, style)
    return (text.lstrip("+-") if not text.strip("+-0.") else text).replace("-", "−")


def _with_minus_signs(text: str) -> str:
    """A line may break after a hyphen, and leave a level without its sign."""
    return re.sub(r"(?<![^\s\[(])-(?=\d)", "−", text)


_templates = Environment(loader=PackageLoader("lobetrim.report"), autoescape=True, undefined=StrictUndefined)
_templates.trim_blocks = _templates.lstrip_blocks = True
_templates.filters.update(number=number, duration=duration, minus=_with_minus_signs)
_templates.filters.update(direction=lambda direction: _with_minus_signs(label(direction)))


def live_page(manifest: Manifest, stage: str, readings: Sequence[Reading], *, refreshing: bool = True) -> str:
    shown = [(r.number, r.level_dbm, r.purpose) for r in readings[-_MOST_DOTS:] if r.level_dbm is not None]
    levels_dbm = [level_dbm for _, level_dbm, _ in shown] or [0.0]
    top_dbm = 10 * (int(max(levels_dbm) // 10) + 1)
    grid_dbm = range(top_dbm, max(10 * int(min(levels_dbm) // 10), top_dbm - 100) - 1, -10)
    chart = {"dots": shown, "grid_dbm": grid_dbm}
    status = {"stage": stage, "now": datetime.now(UTC), "refresh_s": REFRESH_S * refreshing}
    failed = sum(reading.fault is not None for reading in readings)
    return render("live.html", manifest=manifest, last=readings[-_LAST_READINGS:], failed=failed, **status, **chart)
