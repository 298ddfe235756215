"""Writes a folder's report again from what it holds, without any instrument."""

from pathlib import Path

from lobetrim.calibration.fitting import fit_table
from lobetrim.engine.requests import Budget
from lobetrim.engine.runner import replay
from lobetrim.evaluation.study import StudyJob
from lobetrim.formats.calibration_table import read_calibration_table
from lobetrim.formats.records import RECORD, Calibration, RunRecord, read_record
from lobetrim.formats.text import write_text
from lobetrim.jobs.calibrate import in_place_calibration
from lobetrim.jobs.folder import MANIFEST, REPORT, RESULT, JobFolder
from lobetrim.jobs.run import RunJob, channel_records
from lobetrim.report.calibration_page import calibration_page
from lobetrim.report.page import live_page
from lobetrim.report.run_page import run_page
from lobetrim.setup.tables.calibration import TABLE
from lobetrim.threads import on_one_thread


def rebuild_report(path: Path) -> Path:
    """For a run, a calibration or a study, finished or not. Nothing but the report is written."""
    if (path / RECORD).exists() and not (path / MANIFEST).exists():
        fits = fit_table(read_calibration_table(path / TABLE), str(path / TABLE))
        page = calibration_page(read_record(path / RECORD, Calibration), fits)
    elif (folder := JobFolder.existing(path)).manifest.job == "study":
        page = StudyJob.kept_in(folder).page(folder)
    else:
        page = _calibration_page(folder) if folder.manifest.job == "calibrate" else _run_page(folder)
    write_text(path / REPORT, page)
    return path / REPORT


def _run_page(folder: JobFolder) -> str:
    readings = folder.readings()
    record = read_record(folder.path / RESULT, RunRecord) if (folder.path / RESULT).exists() else None
    if record is None or record.readings < len(readings):
        job = RunJob(folder.setup)
        strategy = job.strategy
        on_one_thread(replay)(strategy.plan(), job.budget, readings)
        findings = strategy.findings()
        findings.outcome, findings.goal_met = "unfinished", False
        findings.reason = f"The run has not ended, and this is how it stands. {findings.reason}"
        record = RunRecord(
            **dict(findings),
            applied=False,
            channels=channel_records(strategy.calibration, findings.settings),
            readings=len(readings),
            moves=readings[-1].moves if readings else 0,
            range_time_s=readings[-1].time_s if readings else 0,
            faults=[reading.fault for reading in readings if reading.fault],
        )
    return run_page(folder.setup, record, folder.manifest, readings)


def _calibration_page(folder: JobFolder) -> str:
    measuring, readings = in_place_calibration(folder.setup), folder.readings()
    on_one_thread(replay)(measuring.plan(), Budget(), readings)
    if measuring.measured and (folder.path / RECORD).exists():
        return calibration_page(read_record(folder.path / RECORD, Calibration), measuring.measured.fits)
    return live_page(folder.manifest, measuring.stage, readings, refreshing=False)
