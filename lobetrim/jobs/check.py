"""Checks a range, and estimates what a run on it will take."""

from dataclasses import asdict, dataclass
from itertools import pairwise
from pathlib import Path
from statistics import mean

from lobetrim.controller.measuring.self_test import Check, SelfTest
from lobetrim.engine.requests import Budget, Reading
from lobetrim.jobs.run import RunJob
from lobetrim.jobs.session import Observer, Session
from lobetrim.notebook import summary_html
from lobetrim.setup.build.antennas import nominal_antenna
from lobetrim.setup.build.calibration import array_calibration, other_instruments
from lobetrim.setup.build.distance import short_distance, unknown_distance, unstated_origin
from lobetrim.setup.build.reach import reach, source_distance
from lobetrim.setup.model import Setup
from lobetrim.wording import counted, duration


@dataclass(frozen=True, repr=False)
class CheckResult:
    instruments: dict[str, str]
    """Each one's name for itself, by role."""
    checks: list[Check]
    """Each has a `subject`, a `text`, and a `verdict`: "ok", "warning", "fault" or "out of reach"."""
    warnings: list[str]
    range_keys: dict[str, float]
    """What was measured, as keys of `[range]`."""

    @property
    def ok(self) -> bool:
        """Whether there is no fault, and the goal is within reach."""
        return all(entry.verdict in ("ok", "warning") for entry in self.checks)

    def __bool__(self) -> bool:
        """So that `if lobetrim.check(setup):` means what it says."""
        return self.ok

    def _entries(self) -> list[Check]:
        named = [Check(role.replace("_", " ").capitalize(), "ok", name) for role, name in self.instruments.items()]
        return named + self.checks

    def _lines(self) -> list[str]:
        return [f"{entry.verdict:<13}{entry.subject}: {entry.text}" for entry in self._entries()]

    def __repr__(self) -> str:
        return "\n".join([*self._lines(), *(f"{'warning':<13}{warning}" for warning in self.warnings)])

    def _repr_html_(self) -> str:
        title = "The range passes its checks" if self.ok else "The range does not pass its checks"
        # The findings come first, so that a large array's are not cut off.
        entries = sorted(self._entries(), key=lambda entry: (entry.verdict == "ok", entry.verdict == "warning"))
        return summary_html(title, rows=list(map(asdict, entries)), warnings=self.warnings)


def check(setup: Setup, observer: Observer | None = None, wire_log: Path | None = None) -> CheckResult:
    """It leaves the starting beam on, and the antenna on boresight."""
    run = RunJob(setup) if setup.goal else None
    calibration, warnings = array_calibration(setup)
    self_test = SelfTest(
        nominal_antenna(setup),
        calibration,
        run.goal if run else None,
        reach(setup) if setup.positioner else None,
        source_distance(setup),
        knows_cables=not (setup.calibration and setup.calibration.in_situ),
    )
    session = Session(setup, Budget(), observer=observer, wire_log=wire_log or False)
    with session.interrupts.installed():
        session.carry_out(self_test)
    if session.stopped_by and session.applied:
        session.stopped_by.add_note("The instruments are left with the starting beam.")
    session.raise_if_stopped()
    checks = self_test.checks
    if session.faults:
        text = f"{counted(len(session.faults), 'exchange')} had to be tried again; the first: {session.faults[0]}"
        checks.append(Check("Links", "warning", text))
    reading_s, move_s = _pace_s(session.readings)
    text = f"{1000 * reading_s:.0f} ms a reading and {move_s:.2g} s a move"
    if run:
        readings, moves = run.expected_cost()
        time_s = readings * reading_s + moves * move_s
        text += f"; a run of about {readings} readings and {moves} moves takes {duration(time_s)}"
    checks.append(Check("Range time", "ok", text))
    warnings = run.strategy.warnings if run else warnings + unstated_origin(setup)
    warnings = warnings + other_instruments(setup, session.instruments)
    warnings += unknown_distance(setup, self_test.lowest_db) + short_distance(setup, self_test.lowest_db)
    return CheckResult(session.instruments, checks, warnings, self_test.range_keys)


def _pace_s(readings: list[Reading]) -> tuple[float, float]:
    """The time of a reading with new settings, and that which a move adds."""
    steps = [(later.time_s - earlier.time_s, earlier, later) for earlier, later in pairwise(readings)]
    in_place = [time_s for time_s, a, b in steps if a.moves == b.moves and a.settings != b.settings]
    reading_s = mean(in_place or [0])
    return reading_s, max(mean([time_s for time_s, a, b in steps if a.moves != b.moves] or [0]) - reading_s, 0)
