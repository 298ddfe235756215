"""The commands for a run: `run`, `resume`, `report` and `demo`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import lobetrim
from lobetrim.cli.arguments import RunFolder, SetupFile, Status, WireLog, unused_folder
from lobetrim.cli.bench import carry_out_calibration
from lobetrim.cli.evaluate import carry_out_study
from lobetrim.errors import InputError

if TYPE_CHECKING:
    from lobetrim.jobs.folder import JobFolder
    from lobetrim.jobs.run import RunJob

_DEMO_FOLDER = "lobetrim-demo"
_CUT_HELP = "A cut that `measure` took with {}; it may be repeated."


def run(
    setup_file: SetupFile,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="A new folder for the run.")] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Check the setup and say what would be done.")] = False,
    wire_log: WireLog = False,
) -> None:
    """Run the closed loop, and leave the result on the instruments."""
    from lobetrim.jobs.folder import JobFolder
    from lobetrim.jobs.run import RunJob

    job = RunJob(lobetrim.load_setup(setup_file))
    folder = JobFolder.new(out, job.setup, "run") if out else None
    if dry_run:
        _describe(job)
    elif folder is None:
        raise InputError("--out is missing; name a new folder for the run")
    else:
        _carry_out(job, folder, wire_log)


def resume(
    folder: RunFolder,
    setup: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The same setup, with the instruments' new addresses.")
    ] = None,
    wire_log: WireLog = False,
) -> None:
    """Carry on an interrupted run, calibration or study."""
    from lobetrim.jobs.calibrate import CalibrationJob
    from lobetrim.jobs.folder import JobFolder
    from lobetrim.runs import stored_job

    stored = JobFolder.existing(folder)
    stored.refuse_changes(setup)
    if stored.manifest.job == "calibrate":
        carry_out_calibration(CalibrationJob(stored.setup), stored, wire_log)
    elif stored.manifest.job == "study":
        from lobetrim.evaluation.study import StudyJob

        carry_out_study(StudyJob.kept_in(stored), stored)
    else:
        _carry_out(stored_job(stored), stored, wire_log)


def report(
    folder: RunFolder,
    before: Annotated[
        list[Path] | None, typer.Option(metavar="FILE", help=_CUT_HELP.format("the starting beam"))
    ] = None,
    after: Annotated[
        list[Path] | None, typer.Option(metavar="FILE", help=_CUT_HELP.format("the run's settings"))
    ] = None,
) -> None:
    """Write the report of a run, calibration or study again.

    The job need not be finished, and no instrument is touched. Measured cuts can be added to a run's report.
    """
    from lobetrim.formats.records import RECORD
    from lobetrim.jobs.calibrate import rebuild_calibration_report
    from lobetrim.jobs.folder import MANIFEST, REPORT, JobFolder
    from lobetrim.runs import rebuild_report

    is_imported = (folder / RECORD).exists() and not (folder / MANIFEST).exists()
    if before or after:
        lobetrim.add_cuts(folder, before=before or (), after=after or ())
    elif is_imported or (stored := JobFolder.existing(folder)).manifest.job == "calibrate":
        rebuild_calibration_report(folder)
    elif stored.manifest.job == "study":
        from lobetrim.evaluation.study import rebuild_study_report

        rebuild_study_report(stored)
    else:
        rebuild_report(stored)
    print(f"Wrote {folder / REPORT}")


def demo(
    out: Annotated[Path | None, typer.Option(metavar="DIR", help=f"A new folder; {_DEMO_FOLDER} by default.")] = None,
) -> None:
    """Lower the highest side lobes of a simulated 37-element dish."""
    from lobetrim.jobs.folder import JobFolder
    from lobetrim.jobs.run import RunJob
    from lobetrim.setup.loading import load_example

    job = RunJob(load_example("demo"))
    _carry_out(job, JobFolder.new(out or unused_folder(_DEMO_FOLDER), job.setup, "run"), False)


def _carry_out(job: "RunJob", folder: "JobFolder", wire_log: bool) -> None:
    from lobetrim.cli import display
    from lobetrim.runs import write_report

    known = list(job.strategy.warnings)
    print(f"{job.goal.describe()}.", flush=True)
    display.warn(known)
    with display.interruptible(folder.path), display.progress(job.setup, job.expected_cost()[0]) as observer:
        result = job.carry_out(folder, observer, wire_log, write_report)
    display.show_result(result, job.goal, folder.path, already_warned=known)
    if result.fell_short:
        raise typer.Exit(Status.GOAL_MISSED)


def _describe(job: "RunJob") -> None:
    from lobetrim.cli import display
    from lobetrim.instruments.registry import ROLES
    from lobetrim.setup.build.distance import unknown_distance
    from lobetrim.setup.tables.instruments import instrument_tables

    print(f"{job.goal.describe()}.")
    for role in ROLES:
        for key, table in instrument_tables(job.setup, role):
            print(f"  {key}: {table.driver} {getattr(table, 'address', '')}".rstrip())
    display.warn(job.strategy.warnings + unknown_distance(job.setup))
    print("Expect about {} readings and {} moves. No instrument was touched.".format(*job.expected_cost()))
