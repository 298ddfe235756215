"""`report.html` for a study."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from lobetrim.formats.records import PERCENTILES, Design
from lobetrim.report.page import AFTER, BEFORE, GOAL, NOMINAL, image, panels, render, shared_legend
from lobetrim.setup.build.rehearsal import rehearsal_note
from lobetrim.setup.model import Setup

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from lobetrim.report.canvas import Canvas

Rows = Sequence[Mapping[str, Any]]

_COLOURS = (AFTER, BEFORE, GOAL, "#CC79A7", "#E69F00", "#56B4E9", "#000000", NOMINAL)
_FIGURES = {"sidelobe_db": "Highest level (dB)", "gain_change_db": "Gain change (dB)", "readings": "Readings"}
_MOST_TICKS = 12
_MOST_ROWS = 500
_LONGEST_LABEL = 40


def study_page(setup: Setup, design: Design, summary: Rows, trials: Rows) -> str:
    keys, ended = list(design.vary), any(not trial["error"] for trial in trials)
    errors = Counter(trial["error"] for trial in trials if trial["error"])
    figure = image(lambda figure: draw_study(figure, keys, summary, trials)) if ended else None
    left_out = len(_lines(keys, summary)) - len(_COLOURS)
    counts = {"trials": len(trials), "most_rows": _MOST_ROWS, "lines_left_out": left_out}
    parts = {"summary": summary, "errors": errors, "figure": figure, "note": rehearsal_note(setup)}
    return render("study.html", setup=setup, design=design, **parts, **counts)


def draw_study(figure: "Canvas", keys: Sequence[str], summary: Rows, trials: Rows) -> None:
    """Against the first key, with a line for each combination of the others. With no key, the spread over seeds."""
    is_judged = bool(keys) and any(row["goal_met_share"] is not None for row in summary)
    figures = _FIGURES | ({"goal_met_share": "Goal met (%)"} if is_judged else {"moves": "Moves"})
    for axes, (figure_key, title) in zip(panels(figure, 4, 2, 2.2), figures.items(), strict=False):
        if keys:
            _draw_lines(axes, keys, summary, figure_key)
            axes.set_ylabel(title)
        else:
            _draw_spread(axes, [trial[figure_key] for trial in trials if not trial["error"]])
            axes.set_xlabel(title)
    shared_legend(figure)


def _lines(keys: Sequence[str], summary: Rows) -> dict[str, list[Mapping[str, Any]]]:
    lines: dict[str, list[Mapping[str, Any]]] = {}
    for row in summary:
        lines.setdefault(", ".join(f"{key.rpartition('.')[2]} = {row[key]}" for key in keys[1:]), []).append(row)
    return lines


def _draw_lines(axes: "Axes", keys: Sequence[str], summary: Rows, figure_key: str) -> None:
    lines = _lines(keys, summary)
    values = [row[keys[0]] for row in next(iter(lines.values()))]
    is_numeric = all(type(value) in (int, float) for value in values)
    places = np.array(values if is_numeric else range(len(values)), float)
    order = np.argsort(places)
    for index, ((name, rows), colour) in enumerate(zip(lines.items(), _COLOURS, strict=False)):
        columns = [figure_key] * 3 if figure_key == "goal_met_share" else [f"{figure_key}_p{p}" for p in PERCENTILES]
        table = np.array([[row[column] for row in rows] for column in columns], float)[:, order]
        low, median, high = table * (100 if figure_key == "goal_met_share" else 1)
        style: dict[str, Any] = {"color": colour, "markersize": 4, "label": _literal(name) or None}
        if is_numeric and len(places) > 1:
            axes.plot(places[order], median, "o-", linewidth=1.3, **style)
            axes.fill_between(places[order], low, high, color=colour, alpha=0.16, linewidth=0)
        else:
            beside = 0.08 * (index - (min(len(lines), len(_COLOURS)) - 1) / 2)
            axes.errorbar(places + beside, median, [median - low, high - median], fmt="o", capsize=3, **style)
            axes.set_xlim(places[0] - 0.5, places[-1] + 0.5)
    if len(values) <= _MOST_TICKS and not is_numeric:
        axes.set_xticks(places, [_literal(str(value)[:_LONGEST_LABEL]) for value in values])
    elif all(type(value) is int for value in values):
        axes.locator_params("x", integer=True)
    if figure_key == "goal_met_share":
        axes.set_ylim(-4, 104)
    axes.set_xlabel(keys[0])


def _draw_spread(axes: "Axes", values: Sequence[float]) -> None:
    if values:
        axes.step([min(values), *sorted(values)], np.linspace(0, 100, len(values) + 1), where="post", color=AFTER)
        name = "{}th, {}th and {}th percentiles".format(*PERCENTILES)
        axes.plot(np.percentile(values, PERCENTILES), PERCENTILES, "o", color=BEFORE, markersize=4, label=name)
    axes.set_ylabel("Trials at or below (%)")


def _literal(text: str) -> str:
    """Matplotlib would read what stands between two dollar signs as mathematics."""
    return text.replace("$", r"\$")
