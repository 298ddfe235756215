"""`report.html` for a comparison of methods."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from lobetrim.formats.records import OPTIMUM, UNCORRECTED, Entry
from lobetrim.report.page import AFTER, BEFORE, GOAL, image, number, panels, render, shared_legend
from lobetrim.setup.build.rehearsal import rehearsal_note
from lobetrim.setup.model import Setup

if TYPE_CHECKING:
    from lobetrim.report.canvas import Canvas

_PANELS = {
    "sidelobe_db": ("Highest level (dB)", ".1f"),
    "gain_change_db": ("Gain change (dB)", "+.2f"),
    "signal_change_db": ("Signal change (dB)", "+.2f"),
    "readings": ("Readings", "d"),
    "moves": ("Moves", "d"),
}
_YARDSTICKS = {UNCORRECTED: BEFORE, OPTIMUM: GOAL}
_GIVEN_MORE = "#9ecae9"
_ROOM_FOR_FIGURES = 0.5


def comparison_page(setup: Setup, entries: Sequence[Entry]) -> str:
    figure = image(lambda figure: draw_comparison(figure, entries))
    return render("comparison.html", setup=setup, entries=entries, figure=figure, note=rehearsal_note(setup))


def draw_comparison(figure: "Canvas", entries: Sequence[Entry]) -> None:
    from matplotlib.ticker import MaxNLocator  # slow to import

    methods = [entry for entry in entries if entry.readings is not None]
    yardsticks = [entry for entry in entries if entry.method in _YARDSTICKS and entry.sidelobe_db is not None]
    all_axes = panels(figure, len(_PANELS), len(_PANELS), 0.3 + 0.26 * len(methods))
    if not isinstance(figure, list):
        figure.subplots_adjust(left=0.19, wspace=0.1)
    for axes, (key, (title, style)) in zip(all_axes, _PANELS.items(), strict=False):
        # A level's bar is its reduction from the uncorrected beam.
        zero = getattr(yardsticks[0], key) or 0
        for row, entry in enumerate(methods):
            value, (colour, name) = getattr(entry, key), (AFTER, "As the setup stands")
            if entry.given:
                colour, name = _GIVEN_MORE, "Given more than the setup has"
            axes.barh(row, value - zero, 0.62, left=zero, color=colour, label=name)
            place = axes.get_yaxis_transform()
            axes.text(0.97, row, number(value, style), transform=place, ha="right", va="center", fontsize=8)
        for entry in yardsticks if key.endswith("_db") else ():
            colour, name = _YARDSTICKS[entry.method], entry.method.capitalize()
            axes.axvline(getattr(entry, key), color=colour, linewidth=1.1, linestyle="--", label=name)
        axes.use_sticky_edges = False
        axes.margins(x=0.07)
        low, high = axes.get_xlim()
        low = low if key.endswith("_db") else 0
        axes.set_xlim(low, high + _ROOM_FOR_FIGURES * (high - low))
        ticks = (MaxNLocator(3) if key.endswith("_db") else MaxNLocator(2, integer=True)).tick_values(low, high)
        axes.set_xticks([tick for tick in ticks if low <= tick <= high])
        axes.set(xlabel=title, yticks=[], ylim=(max(len(methods), 1) - 0.4, -0.6))
    all_axes[0].set_yticks(range(len(methods)), [entry.label for entry in methods])
    all_axes[0].grid(False, axis="y")
    shared_legend(figure)
