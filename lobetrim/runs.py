"""Runs as users meet them: begun, resumed, opened again and reported.

It stands above `evaluation`, since the report of a simulated run shows the true pattern.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from pydantic import PrivateAttr

from lobetrim.arguments import AnyPath, as_output, as_path
from lobetrim.arrays import Complexes
from lobetrim.controller.registry import FROM_PYTHON, Registration, StrategyLike, find
from lobetrim.directions import label
from lobetrim.errors import InputError, LobetrimError
from lobetrim.evaluation.truth import true_levels
from lobetrim.formats.measured_cuts import COLUMNS, MeasuredCut, When, keep_cut, kept_cuts
from lobetrim.formats.records import Calibration, RunRecord
from lobetrim.formats.text import write_text
from lobetrim.jobs.calibrate import CalibrationJob
from lobetrim.jobs.folder import REPORT, RESULT, JobFolder
from lobetrim.jobs.measurement import Measurement
from lobetrim.jobs.run import DEFAULT_START, RunJob
from lobetrim.jobs.weights import run_weights
from lobetrim.notebook import summary_html
from lobetrim.report.margins import margin
from lobetrim.report.page import live_page
from lobetrim.report.statements import signal_change
from lobetrim.setup.build.given import Instruments, with_instruments
from lobetrim.setup.build.range import is_simulated
from lobetrim.setup.loading import SetupLike, load_setup, with_overrides
from lobetrim.setup.model import Setup, required, sharing_solutions
from lobetrim.wording import counted, duration

if TYPE_CHECKING:
    from lobetrim.report.canvas import GivenAxes

Cuts = Measurement | AnyPath | Sequence[Measurement | AnyPath]


class Result(RunRecord):
    """Its attributes are the keys of `result.json`."""

    _setup: Setup = PrivateAttr()

    @property
    def weights(self) -> Complexes:
        """The complex weights by channel, with the main feed's as 1; or the strongest's, if there is no main feed."""
        return run_weights(self)

    def plot(self, ax: "GivenAxes" = None) -> Any:
        """The patterns before and after, with a panel a cut: on a new pyplot figure, which is returned; or on `ax`."""
        from lobetrim.report.canvas import plotted
        from lobetrim.report.run_patterns import patterns_of

        return plotted(patterns_of(self._setup, self, true_levels(self._setup, self)).draw_cuts, ax)

    def _repr_html_(self) -> str:
        facts = {"Goal met": {True: "yes", False: "no", None: "no level was asked for"}[self.goal_met]}
        if self.sidelobe_db is not None:
            before = "" if self.sidelobe_before_db is None else f"{self.sidelobe_before_db:.1f} dB before, "
            sigma = f", ±{self.sidelobe_uncertainty_db:.2f} dB" if self.sidelobe_uncertainty_db else ""
            where = "at the listed lobes" if self._setup.goal and self._setup.goal.lobes_deg else "in the region"
            facts[f"Highest level {where}"] = f"{before}{self.sidelobe_db:.1f} dB after ({self.sidelobe_source}{sigma})"
        if self.margin_db is not None:
            facts["Margin"] = margin(self)
        facts["Gain change"] = f"{self.gain_change_db:+.2f} dB"
        facts["Signal change"] = signal_change(self)
        spent = counted(self.readings, "reading"), counted(self.moves, "move"), duration(self.range_time_s)
        facts["Spent"] = ", ".join(spent) + " of simulated range time" * is_simulated(self._setup)
        rows = [
            {
                "Lobe": label(lobe.direction_deg),
                "Before (dB)": f"{lobe.before_db:.2f}",
                "After (dB)": f"{lobe.after_db:.2f} ± {lobe.uncertainty_db:.2f}",
            }
            for lobe in self.lobes
        ]
        return summary_html(self.reason, facts, rows, self.warnings)

    def __repr__(self) -> str:
        level = "unknown" if self.sidelobe_db is None else f"{self.sidelobe_db:.2f} dB {self.sidelobe_source}"
        said = f", {counted(len(self.warnings), 'warning')}" * bool(self.warnings)
        return f"<Result: {self.outcome}, side lobes {level}, {self.readings} readings, {self.moves} moves{said}>"

    __str__ = __repr__


def run(
    setup: SetupLike,
    out: AnyPath | None = None,
    *,
    strategy: StrategyLike | None = None,
    instruments: Instruments | None = None,
) -> Result:
    """Run the closed loop, and leave the result on the instruments.

    `out` is a new folder for the readings, the result and the report. Only a simulated run may do without.
    `strategy` takes the place of `goal.strategy`: a name, or a strategy of your own (see `lobetrim.strategies`).
    `instruments` has a function or an object for each table with `driver = "python"`.
    After Ctrl-C or a fault the instruments are left safe and the folder is written, before the error is raised.
    """
    setup, path = load_setup(setup), None if out is None else as_output(out, "out")
    given = None if strategy is None else find(strategy)
    named = strategy if isinstance(strategy, str) else FROM_PYTHON
    if given and required(setup, setup.goal, "goal").strategy != named:
        setup = with_overrides(setup, {"goal.strategy": named})  # the folder keeps the setup that was really used
    job = RunJob(with_instruments(setup, instruments), given)
    if path is None and not is_simulated(setup):
        raise InputError("a run on real instruments keeps its readings; give it a folder with out=")
    options = {"strategy": given.name} if given else {}
    return _carry_out(job, None if path is None else JobFolder.new(path, setup, "run", **options), setup)


def resume(
    folder: AnyPath,
    *,
    strategy: StrategyLike | None = None,
    setup: AnyPath | None = None,
    instruments: Instruments | None = None,
) -> Result | Calibration:
    """Carry on an interrupted run or calibration. A `strategy` or `instruments` that it was given are needed again.

    `setup` is a file with the same setup, but for the instruments' new addresses.
    """
    stored = JobFolder.existing(as_output(folder, "folder"))
    if stored.manifest.job == "study":
        raise InputError(f"{folder}: holds a study; lobetrim.study with the same out= carries it on")
    stored.refuse_changes(None if setup is None else as_path(setup, "setup", "a file with the new addresses"))
    if stored.manifest.job == "calibrate":
        if strategy is not None:
            raise InputError(f"{folder}: holds a calibration, which takes no strategy")
        return CalibrationJob(with_instruments(stored.setup, instruments)).carry_out(stored)
    begun = _as_begun(stored)
    job = stored_job(stored, None if strategy is None else find(strategy), with_instruments(begun, instruments))
    return _carry_out(job, stored, begun)


def load_result(folder: AnyPath) -> Result:
    """Open the result in a run's folder."""
    stored = JobFolder.existing(as_output(folder, "folder"))
    result = stored.run_record(Result)
    result._setup = _as_begun(stored)
    return result


def add_cuts(folder: AnyPath, *, before: Cuts = (), after: Cuts = ()) -> Path:
    """Add cuts from `measure` to a run's report, whose path is returned. The folder keeps a copy of each.

    `before` were measured with the starting beam, and `after` with the run's settings. Each is a measurement, its CSV
    file, or a list of those.
    """
    from lobetrim.report.added_cuts import AddedCuts
    from lobetrim.report.run_patterns import patterns_of

    stored = JobFolder.existing(as_output(folder, "folder"))
    if stored.manifest.job != "run":
        raise InputError(f"{folder}: holds no run, and only a run's report takes cuts")
    record, cuts = stored.run_record(RunRecord), _as_cuts("before", before) + _as_cuts("after", after)
    AddedCuts(patterns_of(_as_begun(stored), record, None), record, cuts)  # refuses a cut before any is kept
    for cut in cuts:
        keep_cut(stored.path, cut)
    rebuild_report(stored)
    return stored.path / REPORT


def _as_cuts(when: When, given: Cuts) -> list[MeasuredCut]:
    return [
        MeasuredCut.of(when, np.transpose([getattr(each, column) for column in COLUMNS]), when)
        if isinstance(each, Measurement)
        else MeasuredCut.read(when, as_path(each, when, "a measurement, its CSV file, or a list of those"))
        for each in (given if isinstance(given, list | tuple) else [given])
    ]


def stored_job(folder: JobFolder, given: Registration | None = None, setup: Setup | None = None) -> RunJob:
    """`setup` is the folder's own, with the caller's instruments."""
    named = required(folder.setup, folder.setup.goal, "goal").strategy
    name = folder.manifest.options.get("strategy", named)
    if given and given.name != name:
        raise InputError(f'{folder.path}: was run with the strategy "{name}", and not "{given.name}"')
    if named == FROM_PYTHON and not given:
        raise InputError(
            f'{folder.path}: was given its strategy, "{name}", as a Python object; carry it on with '
            "lobetrim.resume(folder, strategy=...)"
        )
    return RunJob(setup or _as_begun(folder), given)


def _as_begun(folder: JobFolder) -> Setup:
    """Before `feed.start` every run began from the main feed alone, and a stored one keeps that baseline."""
    setup = folder.setup
    if setup.feed.start or DEFAULT_START in folder.manifest.options:
        return setup
    return setup.model_copy(update={"feed": setup.feed.model_copy(update={"start": "main"})})


def write_report(folder: JobFolder, record: RunRecord, solved_for: Setup | None = None) -> None:
    """`solved_for` is the setup of the job that has just run, whose antennas need not be solved again."""
    from lobetrim.report.run_page import run_page

    setup = sharing_solutions(_as_begun(folder), solved_for)
    truth = true_levels(setup, record)
    write_text(
        folder.path / REPORT, run_page(setup, record, folder.manifest, folder.readings(), truth, kept_cuts(folder.path))
    )


def rebuild_report(folder: JobFolder) -> None:
    """Finished or not. Nothing but the report is written, and no instrument is touched."""
    readings = folder.readings()
    record = folder.run_record(RunRecord) if (folder.path / RESULT).exists() else None
    if record is None or record.readings < len(readings):
        try:
            record = stored_job(folder).replayed(readings)
        except LobetrimError as error:
            stage = f"Only the readings can be shown: {error}"
            write_text(folder.path / REPORT, live_page(folder.manifest, stage, readings, refreshing=False))
            return
    write_report(folder, record)


def _carry_out(job: RunJob, folder: JobFolder | None, setup: Setup) -> Result:
    """`setup` holds none of the caller's instruments, so that the result can be pickled."""
    result = Result(**dict(job.carry_out(folder, write_report=write_report)))
    result._setup = setup
    return result
