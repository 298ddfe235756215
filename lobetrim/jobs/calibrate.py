"""Makes calibrations: through the instruments, or from files."""

from collections.abc import Sequence
from datetime import UTC, datetime
from functools import partial
from importlib.metadata import version
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from lobetrim.arguments import AnyPath, as_counts, as_number, as_output, as_path, as_text
from lobetrim.arrays import DB_PER_NEPER, Complexes, to_db
from lobetrim.calibration.diagnosis import diagnose, diagnose_joint, joint_gaps, summarise
from lobetrim.calibration.fitting import CurveFit, Fits, Points, PointTable, fit_table
from lobetrim.calibration.in_situ.beamformer import BeamformerCalibration
from lobetrim.calibration.in_situ.procedure import InSituCalibration, Measured
from lobetrim.calibration.joint.fitting import JointFit, JointFits, fit_joint
from lobetrim.engine.requests import Budget
from lobetrim.engine.runner import replay
from lobetrim.errors import InputError
from lobetrim.formats import records
from lobetrim.formats.calibration_files import read_calibration_files
from lobetrim.formats.calibration_table import read_calibration_table, write_calibration_table
from lobetrim.formats.joint_table import is_joint_table, read_joint_import, write_joint_table
from lobetrim.formats.records import RECORD, Calibration, file_digest, read_record, write_record
from lobetrim.formats.text import write_text
from lobetrim.formats.touchstone import is_state_files
from lobetrim.jobs.folder import MANIFEST, REPORT, JobFolder, refuse_used_folder
from lobetrim.jobs.session import Observer, Session
from lobetrim.report.page import live_page
from lobetrim.setup.build.antennas import nominal_antenna
from lobetrim.setup.build.calibration import channels_from
from lobetrim.setup.build.given import Instruments, with_instruments
from lobetrim.setup.build.range import nominal_curves
from lobetrim.setup.build.reach import check_directions, reach
from lobetrim.setup.loading import SetupLike, load_setup
from lobetrim.setup.model import Setup, required
from lobetrim.setup.tables.calibration import TABLE, CalibrationTable
from lobetrim.threads import on_one_thread

_MOST_ROWS_A_CURVE = 1024


def in_situ_calibration(setup: Setup) -> InSituCalibration:
    receiver = required(setup, setup.receiver, "receiver")
    antenna, nominal = nominal_antenna(setup), nominal_curves(setup)
    per_channel = (setup.calibration or CalibrationTable()).readings_per_channel
    try:
        can_reach = reach(setup) if setup.positioner else None
        kind = BeamformerCalibration if setup.beamformer else InSituCalibration
        return kind(antenna, nominal, per_channel, reads_phase=receiver.reads_phase, can_reach=can_reach)
    except InputError as error:
        raise InputError(f"{setup._name}: {error}") from None


class CalibrationJob:
    """Making one checks all that can be checked without an instrument."""

    def __init__(self, setup: Setup) -> None:
        self.setup, self.measuring = setup, in_situ_calibration(setup)
        check_directions(setup, self.measuring.directions)
        if setup.calibration and setup.calibration.table:
            channels_from(setup.calibration.table, nominal_curves(setup))  # it is verified at the end, so try it now

    def carry_out(self, folder: JobFolder, observer: Observer | None = None, wire_log: bool = False) -> Calibration:
        session = Session(self.setup, Budget(), folder, observer, wire_log)
        with session.interrupts.installed(), folder.in_use():
            session.carry_out(self.measuring)
            if self.measuring.measured and not session.had_no_signal:
                store_measured(folder, self.measuring.measured, session, REPORT)
            else:
                page = live_page(folder.manifest, self.measuring.stage, session.readings, refreshing=False)
                write_text(folder.path / REPORT, page)
        session.raise_if_stopped()
        return read_record(folder.path / RECORD, Calibration)


def calibrate(setup: SetupLike, out: AnyPath, *, instruments: Instruments | None = None) -> Calibration:
    """Measure every channel's curves through the instruments, into a new folder."""
    job = CalibrationJob(with_instruments(load_setup(setup), instruments))
    return job.carry_out(JobFolder.new(as_output(out, "out"), job.setup, "calibrate"))


def import_calibration(
    source: str | PathLike[str],
    out: str | PathLike[str],
    *,
    device: str | None = None,
    frequency_ghz: float | None = None,
    pattern: str | None = None,
    channels: Sequence[int] | None = None,
) -> Calibration:
    """Make a calibration from a table, or from a folder or zip of Touchstone files with one for each state.

    Touchstone files need `device` and `frequency_ghz`, and `pattern` if their names do not make the setting plain.
    `channels` gives one measured device to each of those channels.
    """
    path, folder = as_path(source, "source"), as_path(out, "out")
    device, pattern = as_text(device, "device"), as_text(pattern, "pattern")
    frequency_ghz = None if frequency_ghz is None else as_number(frequency_ghz, "frequency_ghz")
    channels = None if channels is None else as_counts(channels, "channels")
    refuse_used_folder(folder)
    facts: dict[str, Any] = {"frequency_ghz": frequency_ghz, "source": path.resolve().name}
    if is_joint_table(path):
        joint = fit_joint(*read_joint_import(path, device, frequency_ghz, pattern, channels))
        return _store_joint(folder, REPORT, joint, joint_gaps(joint), method="table", **facts)
    table, notes = read_calibration_files(path, device, frequency_ghz, pattern, channels)
    fits = fit_table(table, str(path))
    rows = {key: Points(fit.points.settings, fit.gain_db.measured, fit.phase_deg.measured) for key, fit in fits.items()}
    return _store_curves(
        folder, REPORT, rows, fits, notes, method="touchstone" if is_state_files(path) else "table", **facts
    )


def rebuild_calibration_report(path: Path) -> None:
    """For one that was imported or measured, finished or not. No instrument is touched."""
    from lobetrim.report.calibration_page import calibration_page

    if (path / MANIFEST).exists():
        folder = JobFolder.existing(path)
        measuring, readings = in_situ_calibration(folder.setup), folder.readings()
        on_one_thread(replay)(measuring.plan(), Budget(), readings)
        if not (measuring.measured and (path / RECORD).exists()):
            write_text(path / REPORT, live_page(folder.manifest, measuring.stage, readings, refreshing=False))
            return
        fits, joint = measuring.measured.fits, measuring.measured.joint
    elif is_joint_table(path / TABLE):
        fits, joint = {}, fit_joint(*read_joint_import(path / TABLE))
    else:
        fits, joint = fit_table(read_calibration_table(path / TABLE), str(path / TABLE)), {}
    write_text(path / REPORT, calibration_page(read_record(path / RECORD, Calibration), fits, joint))


def store_measured(folder: JobFolder, measured: Measured, session: Session, report_name: str) -> None:
    setup, cables = folder.setup, measured.cables
    checks = {"this calibration": measured.errors(measured.channels, fresh_only=True)}
    if files := setup.calibration.table if setup.calibration else None:
        earlier, _ = channels_from(files, nominal_curves(setup))
        checks[" and ".join(file.name for file in files)] = measured.errors(earlier, fresh_only=False)
    own = [reading for reading in session.readings if reading.purpose == "calibration"]
    store = partial(_store_joint, joint=measured.joint)
    if not measured.joint:
        store = partial(_store_curves, rows={key: _rows(fit) for key, fit in measured.fits.items()}, fits=measured.fits)
    store(
        folder.path,
        report_name,
        warnings=measured.warnings,
        method="amplitudes in place" if all(reading.phase_deg is None for reading in own) else "phase receiver",
        frequency_ghz=setup.frequency_ghz,
        instruments=folder.manifest.instruments,
        readings=own[-1].number,
        moves=own[-1].moves,
        range_time_s=round(own[-1].time_s, 3),
        verifications=[_verification(against, errors) for against, errors in checks.items() if len(errors)],
        cables=[
            records.CableRecord(
                channel=index + 1,
                gain_db=round(float(to_db(gain)), 3),
                phase_deg=round(float(np.angle(gain, deg=True)), 2),
                uncertainty_db=round(DB_PER_NEPER * cables.sigma_nepers[index], 3),
                uncertainty_deg=round(np.degrees(cables.sigma_radians[index]), 2),
            )
            for index, gain in enumerate(cables.gains)
            if gain
        ],
    )


def _rows(fit: CurveFit) -> Points:
    """Every state of a coded or stepped device; and enough of a finer one to give its curve again."""
    count = len(fit.curve.settings)
    most = count if fit.curve.unit == "code" else _MOST_ROWS_A_CURVE if fit.curve.unit == "dB" else 129
    kept = np.unique(np.linspace(0, count - 1, most).round().astype(int))
    return Points(fit.curve.settings[kept], fit.gain_db.fitted[kept], fit.phase_deg.fitted[kept])


def _verification(against: str, errors: Complexes) -> records.Verification:
    rms_db = round(DB_PER_NEPER * np.sqrt(np.mean(errors.real**2)), 3)
    rms_deg = round(np.degrees(np.sqrt(np.mean(errors.imag**2))), 2)
    return records.Verification(against=against, settings=len(errors), rms_db=rms_db, rms_deg=rms_deg)


def _store_curves(
    folder: Path, report_name: str, rows: PointTable, fits: Fits, warnings: list[str], **facts: Any
) -> Calibration:
    write_calibration_table(folder / TABLE, rows)
    curves = [
        records.CurveRecord(
            channel=channel,
            device=device,
            states=len(fit.points),
            lowest_gain_db=round(fit.gain_db.fitted.min(), 3),
            highest_gain_db=round(fit.gain_db.fitted.max(), 3),
            span_deg=round(np.ptp(fit.phase_deg.fitted), 2),
            uncertainty_db=round(fit.gain_db.uncertainty, 3),
            uncertainty_deg=round(fit.phase_deg.uncertainty, 2),
        )
        for (channel, device), fit in sorted(fits.items())
    ]
    return _store(folder, report_name, fits, {}, warnings, format_version=1, curves=curves, **facts)


def _store_joint(folder: Path, report_name: str, joint: JointFits, warnings: list[str], **facts: Any) -> Calibration:
    gains = next(iter(joint.values())).gains
    write_joint_table(folder / TABLE, {channel: fit.states for channel, fit in joint.items()}, gains)
    curves = [_joint_record(*each) for each in joint.items()]
    return _store(folder, report_name, {}, joint, warnings, curves=curves, **facts)


def _joint_record(channel: int, fit: JointFit) -> records.CurveRecord:
    levels_db = to_db(np.sqrt(np.mean(abs(fit.table) ** 2, 0)))
    return records.CurveRecord(
        channel=channel,
        device="beamformer",
        states=len(fit.states.gains),
        lowest_gain_db=round(levels_db.min(), 3),
        highest_gain_db=round(levels_db.max(), 3),
        span_deg=round(360 - fit.channel.phase_gap_deg, 2),
        uncertainty_db=round(fit.uncertainty_db, 3),
        uncertainty_deg=round(fit.uncertainty_deg, 2),
    )


def _store(
    folder: Path, report_name: str, fits: Fits, joint: JointFits, warnings: list[str], **facts: Any
) -> Calibration:
    from lobetrim.report.calibration_page import calibration_page

    faults = diagnose_joint(joint) if joint else diagnose(fits)
    record = Calibration(
        date=datetime.now(UTC).replace(microsecond=0),
        lobetrim_version=version("lobetrim"),
        table_sha256=file_digest(folder / TABLE),
        faults=[records.FaultRecord(**fault._asdict()) for fault in faults],
        warnings=summarise(faults) + warnings,
        **facts,
    )
    write_record(folder / RECORD, record)
    write_text(folder / report_name, calibration_page(record, fits, joint))
    return record
