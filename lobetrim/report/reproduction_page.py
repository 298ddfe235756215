"""The page that sets the 1990 report's printed numbers beside ours."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from importlib.metadata import version

from matplotlib.figure import Figure

from lobetrim.arrays import Floats, wrap_deg
from lobetrim.report.page import AFTER, BEFORE, GOAL, NOMINAL, image, number, panels, render

_LINES = ((NOMINAL, ":"), (BEFORE, "-"), (AFTER, "-"), (GOAL, "--"))


@dataclass(frozen=True)
class Value:
    printed: float
    ours: float
    unit: str
    decimals: int
    tolerance: float
    """What the printed digits, or the report's own sampling, leave open."""

    @property
    def agrees(self) -> bool:
        gap = self.ours - self.printed
        return bool(abs(float(wrap_deg(gap)) if self.unit == "°" else gap) <= self.tolerance)

    def text(self, *, ours: bool) -> str:
        return number(self.ours if ours else self.printed, f".{self.decimals}f") + self.unit


@dataclass(frozen=True)
class Row:
    subject: str
    values: Sequence[Value]
    why: str = ""
    """The reason, where ours differs."""

    @property
    def agrees(self) -> bool:
        return all(value.agrees for value in self.values)


@dataclass(frozen=True)
class Plot:
    """Up to four patterns. By custom they are: nominal, before, after, and one more."""

    title: str
    theta_deg: Floats
    levels_db: dict[str, Floats]


@dataclass(frozen=True)
class Section:
    title: str
    example: str
    text: str
    plots: Sequence[Plot]
    rows: Sequence[Row]
    remarks: Sequence[str] = ()


def reproduction_page(sections: Sequence[Section]) -> str:
    rows = [row for section in sections for row in section.rows]
    drawn = [(section, image(partial(_draw, plots=section.plots))) for section in sections]
    agreeing = sum(row.agrees for row in rows)
    return render("reproduction.html", sections=drawn, agreeing=agreeing, total=len(rows), version=version("lobetrim"))


def _draw(figure: Figure, plots: Sequence[Plot]) -> None:
    for axes, plot in zip(panels(figure, len(plots), min(len(plots), 2), 2.4), plots, strict=True):
        for (name, levels_db), (colour, style) in zip(plot.levels_db.items(), _LINES, strict=False):
            axes.plot(plot.theta_deg, levels_db, style, color=colour, linewidth=1.2, label=name)
        axes.set(title=plot.title, xlabel="θ (°)", ylabel="Level (dB)", xlim=plot.theta_deg[[0, -1]], ylim=(-50, 14))
        axes.set_yticks(range(-50, 1, 10))
        axes.legend(loc="upper center", ncols=2, fontsize=8, frameon=False, borderaxespad=0.2)
