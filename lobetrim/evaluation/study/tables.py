"""A study's two tables: a row for each trial, and a row for each case with its percentiles."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from lobetrim.evaluation.study.cases import Case
from lobetrim.formats.study_record import PERCENTILES, Trial, shown
from lobetrim.report.study_page import draw_study
from lobetrim.wording import counted

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Row = dict[str, Any]

_SUMMARISED = ("sidelobe_db", "gain_change_db", "readings", "moves", "range_time_s")


@dataclass(frozen=True, repr=False)
class Study:
    rows: list[Row]
    """Those of `trials.csv`, ready for `pandas.DataFrame`."""
    summary: list[Row]
    """Those of `summary.csv`."""
    _keys: list[str]

    def plot(self) -> "Figure":
        """The medians and percentiles, on a pyplot figure to show or save."""
        from matplotlib import pyplot

        return draw_study(pyplot.figure(), self._keys, self.summary, self.rows)

    def __repr__(self) -> str:
        failed = sum(row["failed"] for row in self.summary)
        return f"<Study: {counted(len(self.rows), 'trial')} of {counted(len(self.summary), 'case')}, {failed} failed>"


def tabulate(cases: Sequence[Case], seeds: range, trials: Iterable[Trial]) -> Study:
    """In the design's order, whatever order the trials ended in. Of two tries at a trial, the later counts."""
    latest = {(trial.case, trial.seed): trial for trial in trials}
    rows, summary = [], []
    for case in cases:
        values = {key: shown(value) for key, value in case.values.items()}
        own = [latest[case.digest, seed] for seed in seeds if (case.digest, seed) in latest]
        rows += [values | _figures(trial) for trial in own]
        summary.append(values | _percentiles(own))
    return Study(rows, summary, list(cases[0].values))


def _figures(trial: Trial) -> Row:
    figures = {key: value for key, value in vars(trial).items() if key not in ("case", "lobetrim_version")}
    return figures | {"lobetrim_version": trial.lobetrim_version}


def _percentiles(trials: list[Trial]) -> Row:
    ended = [trial for trial in trials if not trial.error]
    verdicts = [trial.goal_met for trial in ended if trial.goal_met is not None]
    row: Row = {"trials": len(trials), "failed": len(trials) - len(ended)}
    row["goal_met_share"] = round(sum(verdicts) / len(verdicts), 4) if verdicts else None
    for key in _SUMMARISED:
        values = [getattr(trial, key) for trial in ended]
        for share in PERCENTILES:
            row[f"{key}_p{share}"] = round(float(np.percentile(values, share)), 3) + 0.0 if values else None
    return row
