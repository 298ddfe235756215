"""The closed loop as a job: prepare it, carry it out and store what it found."""

from collections.abc import Callable
from contextlib import nullcontext

import numpy as np
from pydantic import ValidationError

from lobetrim.arrays import to_db
from lobetrim.calibration.amplitude_control import amplitude_warnings
from lobetrim.calibration.array import ArrayCalibration
from lobetrim.controller import in_dbi, margins
from lobetrim.controller.findings import Findings
from lobetrim.controller.goal import Goal
from lobetrim.controller.in_situ import InSitu, Measuring
from lobetrim.controller.measuring.near_source import convert_main_beam
from lobetrim.controller.problem import Band, Problem
from lobetrim.controller.registry import Registration, find
from lobetrim.controller.strategy import RunTask, make_strategy
from lobetrim.directions import BORESIGHT
from lobetrim.engine.requests import Budget, Reading
from lobetrim.engine.runner import replay
from lobetrim.errors import InputError
from lobetrim.formats.records import ChannelRecord, RunRecord, write_record
from lobetrim.formats.table import write_rows
from lobetrim.formats.weights import RUN_WEIGHTS
from lobetrim.jobs.calibrate import in_situ_calibration, store_measured
from lobetrim.jobs.folder import CALIBRATION_REPORT, RESULT, JobFolder
from lobetrim.jobs.long_checks import unasked_moves
from lobetrim.jobs.session import Observer, Session
from lobetrim.report.statements import left_on
from lobetrim.setup.build.antennas import known_antenna, known_pattern_antenna, nominal_antenna
from lobetrim.setup.build.calibration import array_calibration, other_bands, other_instruments
from lobetrim.setup.build.distance import unknown_distance, unstated_origin
from lobetrim.setup.build.range import nominal_curves
from lobetrim.setup.build.reach import check_directions, pointing_warnings, reach, source_distance
from lobetrim.setup.loading import describe
from lobetrim.setup.model import Setup, required, sharing_solutions
from lobetrim.threads import on_one_thread

DEFAULT_START = "default_start"
"""Among a run's options. Without it, a stored setup that names no start began from the main feed alone."""

_WEAK_MAIN_FEED = 0.1
_REACH_KEYS = ("frequency_ghz", "length_unit", "reflector", "feed", "positioner")


class RunJob:
    """Making one checks all that can be checked without an instrument."""

    def __init__(self, setup: Setup, strategy: Registration | None = None) -> None:
        """`strategy` takes the place of the one that the goal names."""
        setup = sharing_solutions(setup)
        registration, goal = _strategy_and_goal(setup, strategy)
        receiver = required(setup, setup.receiver, "receiver")
        # The strategy is handed this function, so the setup behind it must not hold the simulator's truth.
        can_reach = reach(Setup.model_construct(**{key: value for key, value in setup if key in _REACH_KEYS}))
        self.setup, self.goal, self.budget = setup, goal, Budget(goal.max_readings, goal.max_moves, can_reach=can_reach)
        antenna, (calibration, warnings) = nominal_antenna(setup), array_calibration(setup)
        others, band_warnings = other_bands(setup)
        in_situ = bool(setup.calibration and setup.calibration.in_situ)
        finds_cables = in_situ and bool(setup.calibration and setup.calibration.table)
        self._in_situ = in_situ_calibration(setup) if in_situ and not finds_cables else None
        distance, start = source_distance(setup), calibration.beam
        self._start = start
        try:
            goal = self.goal = in_dbi.relative_goal(goal, antenna, start)
            warnings += in_dbi.check_mask(goal, antenna, start)
        except InputError as error:
            raise InputError(f"{setup._name}: {error}") from None
        known = known_antenna(setup) if "surface" in registration.needs else None
        facts = setup.positioner is not None, receiver.reads_phase, setup.range, known, known_pattern_antenna(setup)

        def problem_with(calibration: ArrayCalibration) -> Problem:
            if calibration.beam is not start:
                calibration = calibration.starting_from(start)
            bands = [Band(antenna, calibration, setup.frequency_ghz if others else None), *others]
            by_itself = finds_cables and registration.finds_cables
            return Problem(bands, goal, self.budget, *facts, distance=distance, finds_cables=by_itself, start=start)

        def make(calibration: ArrayCalibration) -> RunTask:
            return make_strategy(registration, problem_with(calibration), nominal_curves(setup))

        try:
            measuring: Measuring | None = self._in_situ
            if finds_cables and not registration.finds_cables:
                from lobetrim.controller.envelope.cables import CableCalibration  # slow to import

                measuring = CableCalibration(problem_with(calibration))
            self.strategy = InSitu(measuring, make, self.budget) if measuring else make(calibration)
        except InputError as error:
            raise InputError(f"{setup._name}: {error}") from None
        self._problem = problem_with(calibration)
        check_directions(setup, self.strategy.directions)
        self.strategy.warnings += unasked_moves(setup, goal, self.strategy)
        self.strategy.warnings += warnings + band_warnings + pointing_warnings(setup, self.strategy.directions)
        self.strategy.warnings += amplitude_warnings(calibration) + unstated_origin(setup)

    def expected_cost(self) -> tuple[int, int]:
        """Readings and moves."""
        readings, moves = self.strategy.typical_cost()
        return min(readings, self.goal.max_readings or readings), min(moves, self.goal.max_moves or moves)

    def carry_out(
        self,
        folder: JobFolder | None,
        observer: Observer | None = None,
        wire_log: bool = False,
        write_report: Callable[[JobFolder, RunRecord, Setup], object] | None = None,
    ) -> RunRecord:
        """However the run ends, the folder is written before its error is raised."""
        session = Session(self.setup, self.budget, folder, observer, wire_log)
        if folder and self._start is not None and self.setup.feed.start is None:
            folder.manifest.options[DEFAULT_START] = "match"
        with session.interrupts.installed(), folder.in_use() if folder else nullcontext():
            nothing = Findings(outcome="failed", reason="", goal_met=False, settings=self.strategy.safe_settings())
            session.carry_out(self.strategy)
            findings = _with_ending(nothing if session.had_no_signal else self._findings(), session)
            findings.warnings = other_instruments(self.setup, session.instruments) + findings.warnings
            record = self._record(findings, session.applied, session.range_time_s, session.faults)
            if folder:
                write_record(folder.path / RESULT, record)
                write_rows(folder.path / RUN_WEIGHTS, [channel.model_dump() for channel in record.channels])
                if write_report:
                    write_report(folder, record, self.setup)
                if self._in_situ and self._in_situ.measured and not session.had_no_signal:
                    store_measured(folder, self._in_situ.measured, session, CALIBRATION_REPORT)
        if session.stopped_by and session.applied:
            session.stopped_by.add_note(f"The instruments are left with {left_on(record, self.setup)}.")
        session.raise_if_stopped()
        return record

    def replayed(self, readings: list[Reading]) -> RunRecord:
        """How a run that has not ended stands. No instrument is touched."""
        on_one_thread(replay)(self.strategy.plan(), self.budget, readings)
        findings = self._findings()
        findings.outcome, findings.goal_met = "unfinished", False
        findings.reason = f"The run has not ended, and this is how it stands. {findings.reason}"
        faults = [reading.fault for reading in readings if reading.fault]
        return self._record(findings, False, readings[-1].time_s if readings else 0, faults)

    def _findings(self) -> Findings:
        findings = self.strategy.findings()
        if self.goal.strategy != "envelope" and findings.settings != self.strategy.calibration.start:
            convert_main_beam(findings, self._problem, self.strategy.calibration.weights(findings.settings))
        margins.complete(findings, self.goal)
        if self.goal.is_in_dbi and self.goal.strategy != "envelope":
            in_dbi.judge_by_stated_gain(findings, self.goal)
        return findings

    def _record(self, findings: Findings, applied: bool, range_time_s: float, faults: list[str]) -> RunRecord:
        settings = findings.settings
        weights = self.strategy.calibration.weights(settings)
        has_main_feed = self._start is None and abs(weights[0]) >= _WEAK_MAIN_FEED * abs(weights).max()
        findings.common_attenuation_db = round(self.strategy.calibration.common_attenuation_db(settings), 3)
        if findings.sidelobe_db is not None:
            findings.warnings = findings.warnings + unknown_distance(self.setup, findings.sidelobe_db)
        if findings.start_settings is None and self.goal.beam_deg == BORESIGHT:
            findings.start_settings = self.strategy.calibration.start
        if settings == findings.start_settings:
            findings.signal_change_db, findings.signal_source = 0.0, None
        _give_verdict(findings, self.goal, applied)
        channels = [
            ChannelRecord(
                channel=index + 1,
                phase_setting=settings.phase[index],
                attenuator_setting=settings.attenuation[index],
                gain_db=round(float(to_db(weight)), 4) + 0.0,
                phase_deg=round(float(np.angle(weight, deg=True)), 3) + 0.0,
            )
            for index, weight in enumerate(weights / weights[0 if has_main_feed else abs(weights).argmax()])
        ]
        return RunRecord(
            **dict(findings),
            applied=applied,
            channels=channels,
            readings=self.budget.readings,
            moves=self.budget.moves,
            range_time_s=round(range_time_s, 3),
            faults=faults,
        )


def _strategy_and_goal(setup: Setup, given: Registration | None) -> tuple[Registration, Goal]:
    """A stored setup, or one for a strategy from Python, was read without checking the goal against its strategy."""
    goal = required(setup, setup.goal, "goal")
    try:
        found = given or find(goal.strategy)
    except InputError as error:
        raise InputError(f"{setup._name}: goal.strategy: {error}") from None
    if setup.known_patterns and not found.takes_patterns:
        raise InputError(f'{setup._name}: known_patterns: strategy "{found.name}" has no use for them')
    keys = goal.model_dump(exclude_unset=True)
    try:
        return found, Goal.model_validate(keys | {"strategy": found.name}, context={"strategy": found})
    except ValidationError as error:
        lines = describe(error, keys, setup._name)
        raise InputError(lines.replace(f"{setup._name}: ", f"{setup._name}: goal.")) from None


def _give_verdict(findings: Findings, goal: Goal, applied: bool) -> None:
    """A goal that asks for no level is neither met nor missed, unless a limit on the gain or the signal is broken."""
    if not goal.has_aim and findings.gain_change_db >= -(goal.max_gain_loss_db or np.inf):
        findings.goal_met = None
    loss_db, is_read = -(findings.signal_change_db or 0), findings.signal_source != "predicted"
    if goal.max_signal_loss_db and (loss_db > goal.max_signal_loss_db or (findings.goal_met and not is_read)):
        said = "The limit on the signal is only predicted to hold, since no far-field reading shows it."
        if loss_db > goal.max_signal_loss_db:
            said = f"The final settings cost {loss_db:.2f} dB of signal, more than max_signal_loss_db."
        if findings.goal_met:
            findings.reason = f"The side lobes meet the goal. {said}"
        else:
            findings.reason += f" {said}"
        if findings.outcome == "goal met":
            findings.outcome = "finished" if loss_db > goal.max_signal_loss_db else "unverified"
        findings.goal_met = False
    is_shown = findings.outcome == "goal met" and findings.sidelobe_source == "measured" and applied
    findings.verified = bool(findings.goal_met and is_shown and findings.verified is not False)


def _with_ending(findings: Findings, session: Session) -> Findings:
    """A strategy does not know why the runner stopped it."""
    if isinstance(session.stopped_by, KeyboardInterrupt | SystemExit):
        findings.outcome, cause = "interrupted", "The run was interrupted."
    elif session.stopped_by or not session.applied:
        findings.outcome, cause = "failed", f"The run failed: {session.stopped_by or session.unsafe[0]}."
    elif session.out_of_budget and not findings.goal_met:
        findings.outcome, cause = "budget spent", "The budget ran out."
    else:
        return findings
    findings.reason = f"{cause} {findings.reason}".strip()
    findings.warnings = findings.warnings + session.unsafe
    findings.goal_met = bool(findings.goal_met and session.applied)
    return findings
