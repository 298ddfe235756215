"""The closed loop as a job: prepare it, carry it out and store what it found."""

from contextlib import nullcontext
from os import PathLike
from pathlib import Path

import numpy as np

from lobetrim.arrays import to_db
from lobetrim.calibration.array import ArrayCalibration
from lobetrim.controller.findings import Findings
from lobetrim.controller.goal_keys import COMPUTING
from lobetrim.controller.in_situ import InSitu
from lobetrim.controller.problem import Band, Problem
from lobetrim.controller.registry import Strategy, make_strategy
from lobetrim.engine.requests import Budget
from lobetrim.errors import InputError
from lobetrim.formats.records import ChannelRecord, write_record
from lobetrim.formats.table import write_table
from lobetrim.formats.text import write_text
from lobetrim.formats.weights import RUN_WEIGHTS
from lobetrim.instruments.roles import Settings
from lobetrim.jobs.calibrate import in_place_calibration, store_measured
from lobetrim.jobs.folder import CALIBRATION_REPORT, REPORT, RESULT, JobFolder
from lobetrim.jobs.result import Result
from lobetrim.jobs.session import Observer, Session
from lobetrim.setup.build.antennas import known_antenna, known_pattern_antenna, nominal_antenna
from lobetrim.setup.build.calibration import array_calibration, other_bands, other_instruments
from lobetrim.setup.build.range import is_simulated
from lobetrim.setup.build.reach import check_directions, pointing_warnings, reach
from lobetrim.setup.model import Setup, required


class RunJob:
    """Making one checks all that can be checked without an instrument."""

    def __init__(self, setup: Setup) -> None:
        goal = self.goal = required(setup, setup.goal, "goal")
        receiver = required(setup, setup.receiver, "receiver")
        self.setup, self.budget = setup, Budget(goal.max_readings, goal.max_moves, can_reach=reach(setup))
        antenna, (calibration, warnings) = nominal_antenna(setup), array_calibration(setup)
        others, doubts = other_bands(setup)
        self._in_situ = in_place_calibration(setup) if setup.calibration and setup.calibration.in_situ else None
        known = known_antenna(setup) if goal.strategy in COMPUTING else None
        facts = setup.positioner is not None, receiver.reads_phase, setup.range, known, known_pattern_antenna(setup)

        def make(calibration: ArrayCalibration) -> Strategy:
            bands = [Band(antenna, calibration, setup.frequency_ghz if others else None), *others]
            return make_strategy(Problem(bands, goal, self.budget, *facts))

        try:
            self.strategy = InSitu(self._in_situ, make, self.budget) if self._in_situ else make(calibration)
        except InputError as error:
            raise InputError(f"{setup._name}: {error}") from None
        check_directions(setup, self.strategy.directions)
        self.strategy.warnings += warnings + doubts + pointing_warnings(setup, self.strategy.directions)

    def expected_cost(self) -> tuple[int, int]:
        """Readings and moves."""
        readings, moves = self.strategy.typical_cost()
        return min(readings, self.goal.max_readings or readings), min(moves, self.goal.max_moves or moves)

    def carry_out(self, folder: JobFolder | None, observer: Observer | None = None, wire_log: bool = False) -> Result:
        session = Session(self.setup, self.budget, folder, observer, wire_log)
        with session.interrupts.installed(), folder.in_use() if folder else nullcontext():
            session.carry_out(self.strategy)
            result = self._result(session)
            if folder:
                store(folder, result)
                if self._in_situ and self._in_situ.measured:
                    store_measured(folder, self._in_situ.measured, session, CALIBRATION_REPORT)
        session.raise_if_stopped()
        return result

    def _result(self, session: Session) -> Result:
        findings = _with_ending(self.strategy.findings(), session)
        findings.warnings = other_instruments(self.setup, session.instruments) + findings.warnings
        result = Result(
            **dict(findings),
            applied=session.applied,
            channels=channel_records(self.strategy.calibration, findings.settings),
            readings=self.budget.readings,
            moves=self.budget.moves,
            range_time_s=round(session.range_time_s, 3),
            faults=session.faults,
        )
        result._setup = self.setup
        return result


def run(setup: Setup, out: str | PathLike[str] | None = None) -> Result:
    """Run the closed loop, and leave the result on the instruments.

    `out` is a new folder for the readings, the result and the report. Only a simulated run may do without.
    After Ctrl-C or a fault the instruments are left safe and the folder is written, before the error is raised.
    """
    job = RunJob(setup)
    if out is None and not is_simulated(setup):
        raise InputError("a run on real instruments keeps its readings; give it a folder with out=")
    return job.carry_out(None if out is None else JobFolder.new(Path(out), setup, "run"))


def store(folder: JobFolder, result: Result) -> None:
    from lobetrim.report.run_page import run_page  # Matplotlib is slow to import

    write_record(folder.path / RESULT, result)
    rows = [channel.model_dump() for channel in result.channels]
    write_table(folder.path / RUN_WEIGHTS, list(rows[0]), [list(row.values()) for row in rows])
    write_text(folder.path / REPORT, run_page(folder.setup, result, folder.manifest, folder.readings()))


def channel_records(calibration: ArrayCalibration, settings: Settings) -> list[ChannelRecord]:
    weights = calibration.weights(settings)
    return [
        ChannelRecord(
            channel=index + 1,
            phase_setting=settings.phase[index],
            attenuator_setting=settings.attenuation[index],
            gain_db=round(float(to_db(weight)), 4) + 0.0,
            phase_deg=round(float(np.angle(weight, deg=True)), 3) + 0.0,
        )
        for index, weight in enumerate(weights / weights[0])
    ]


def _with_ending(findings: Findings, session: Session) -> Findings:
    """A strategy does not know why the runner stopped it."""
    if isinstance(session.stopped_by, KeyboardInterrupt):
        findings.outcome, cause = "interrupted", "The run was interrupted."
    elif session.stopped_by or not session.applied:
        findings.outcome, cause = "failed", f"The run failed: {session.stopped_by or session.unsafe[0]}."
    elif session.out_of_budget and not findings.goal_met:
        findings.outcome, cause = "budget spent", "The budget ran out."
    else:
        return findings
    findings.reason = f"{cause} {findings.reason}"
    findings.warnings = findings.warnings + session.unsafe
    findings.goal_met = bool(findings.goal_met and session.applied)
    return findings
