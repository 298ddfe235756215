"""Time on the range: from greeting the instruments to leaving them safe, however the job ends."""

import math
import time
from collections.abc import Callable
from contextlib import ExitStack, closing, nullcontext, suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

from lobetrim.engine.interrupts import Interrupts
from lobetrim.engine.journal import Journal
from lobetrim.engine.reception import NoSignal, Reception
from lobetrim.engine.requests import Budget, Reading, Task
from lobetrim.engine.runner import BudgetSpent, Runner
from lobetrim.errors import InputError, InstrumentError, LobetrimError, warn_of_input
from lobetrim.formats.text import write_text
from lobetrim.instruments.rack import Rack
from lobetrim.instruments.roles import Settings
from lobetrim.jobs.folder import JOURNAL, REPORT, WIRE_LOG, JobFolder
from lobetrim.report.page import REFRESH_S, live_page
from lobetrim.setup.build.given import check_given, python_roles
from lobetrim.setup.build.range import is_simulated, open_rack
from lobetrim.setup.build.reach import check_operator
from lobetrim.setup.model import Setup
from lobetrim.threads import on_one_thread

HUNG_S = 5.0
"""A user's function has no timeout, so one that takes this long over the safe state can be interrupted."""


@dataclass(frozen=True)
class Progress:
    stage: str
    readings: int
    moves: int
    range_time_s: float


Observer = Callable[[Progress], None]


@dataclass
class Session:
    """Call `carry_out`, store what it gave, and then `raise_if_stopped`."""

    setup: Setup
    budget: Budget
    folder: JobFolder | None = None
    observer: Observer | None = None
    wire_log: Path | bool = False

    instruments: dict[str, str] = field(default_factory=dict, init=False)
    readings: list[Reading] = field(default_factory=list, init=False)
    faults: list[str] = field(default_factory=list, init=False)
    range_time_s: float = field(default=0.0, init=False)
    stopped_by: BaseException | None = field(default=None, init=False)
    out_of_budget: bool = field(default=False, init=False)
    applied: bool = field(default=False, init=False)
    unsafe: list[str] = field(default_factory=list, init=False)
    """What could not be made safe."""
    interrupts: Interrupts = field(default_factory=Interrupts, init=False)
    _doubts: list[str] = field(default_factory=list, init=False)
    _shown_at: float = field(default=-math.inf, init=False)

    def carry_out(self, task: Task) -> None:
        """A fault before anything has been set is raised at once. After that it waits in `stopped_by`."""
        check_given(self.setup)
        check_operator(self.setup)
        self.readings = self.folder.readings() if self.folder else []
        log = self.wire_log if isinstance(self.wire_log, Path) else None
        if self.wire_log is True and self.folder:
            log = self.folder.path / WIRE_LOG
        with open_rack(self.setup, log) as rack, ExitStack() as stack:
            journal: Journal | None = None
            reception = Reception(self.readings, needs_contrast=getattr(task, "needs_contrast", True))
            start = task.safe_settings()

            def record(reading: Reading) -> None:
                if journal:
                    journal.append(reading)
                self.readings.append(reading)
                reception.note(reading)
                self._show_live(task)
                if self.observer:
                    self.observer(Progress(task.stage, reading.number, reading.moves, reading.time_s))

            runner = self._runner(rack, record)
            with self.interrupts.allowed():
                self.instruments = self._identify(rack, runner)
                switch_off = rack.source is not None and not runner.retrying(rack.source.is_on)
            if self.folder:
                self.folder.begin(self.instruments, switching_source_on=switch_off)
                switch_off = self.folder.manifest.switched_source_on
                durable = not is_simulated(self.setup)
                journal = stack.enter_context(closing(Journal(self.folder.path / JOURNAL, durable=durable)))
            try:
                self._drive(task, rack, runner, reception)
                if journal and isinstance(self.stopped_by, NoSignal):
                    journal.append(self.stopped_by.mark(self.readings[-1]))
            finally:
                self._make_safe(lambda: start if self.had_no_signal else task.safe_settings(), rack, runner, switch_off)
        self._doubts = [] if self.stopped_by else reception.warnings()

    def _identify(self, rack: Rack, runner: Runner) -> dict[str, str]:
        try:
            return runner.retrying(rack.identify)
        except InstrumentError as error:
            if self.setup.simulation is None or is_simulated(self.setup) or python_roles(self.setup):
                raise
            remedy = (
                "To rehearse on this setup's [simulation], run `lobetrim emulate`, and use the setup that it gives."
            )
            raise type(error)(f"{error}\n{remedy}") from error

    @property
    def had_no_signal(self) -> bool:
        """If so, what the task has found is worthless, and the instruments are left as it began."""
        return isinstance(self.stopped_by, NoSignal)

    def raise_if_stopped(self) -> None:
        unsafe = "".join(f"\n{problem}" for problem in self.unsafe)
        for doubt in self._doubts:
            warn_of_input(doubt)
        if isinstance(self.stopped_by, LobetrimError):
            raise type(self.stopped_by)(f"{self.stopped_by}{unsafe}{self._how_to_resume()}") from self.stopped_by
        if self.stopped_by:
            if unsafe:
                self.stopped_by.add_note(unsafe.strip())
            if self.folder and python_roles(self.setup):
                self.stopped_by.add_note(self._how_to_resume().strip())
            raise self.stopped_by
        if unsafe:
            raise InstrumentError(unsafe.strip())

    def _how_to_resume(self) -> str:
        if not self.folder:
            return ""
        way = f"`lobetrim resume {self.folder.path}`"
        if python_roles(self.setup):
            way = f"lobetrim.resume({self.folder.path.as_posix()!r}, instruments=...)"
        return f"\nThe readings are kept: {way} carries on."

    def _show_live(self, task: Task) -> None:
        if self.folder and time.monotonic() > self._shown_at + REFRESH_S:
            page = live_page(self.folder.manifest, task.stage, self.readings)
            with suppress(InputError):  # no reading is lost for the sake of this page
                write_text(self.folder.path / REPORT, page, is_passing=True)
            self._shown_at = time.monotonic()

    def _runner(self, rack: Rack, record: Callable[[Reading], None]) -> Runner:
        unbroken = False
        if self.readings and rack.skip_to:
            last, unbroken = self.readings[-1], True
            rack.apply(last.settings)
            rack.skip_to(last.time_s, last.number, last.moves, [reading.direction for reading in self.readings])
        return Runner(rack, self.budget, record, self.interrupts, self.readings, unbroken=unbroken)

    def _drive(self, task: Task, rack: Rack, runner: Runner, reception: Reception) -> None:
        try:
            with self.interrupts.allowed():
                runner.retrying(rack.prepare)
                if rack.source:
                    runner.retrying(partial(rack.source.switch, True))
            try:
                on_one_thread(runner.drive)(task.plan())
            except BudgetSpent:
                self.out_of_budget = True
            reception.conclude()
        except BaseException as error:  # even a bug or sys.exit must not cost the readings or the safe state
            self.stopped_by = error

    def _make_safe(self, settings: Callable[[], Settings], rack: Rack, runner: Runner, switch_off: bool) -> None:
        def attempt(what: str, action: Callable[[], None]) -> bool:
            try:
                with self.interrupts.allowed_after(HUNG_S) if python_roles(self.setup) else nullcontext():
                    runner.retrying(action, patient=self.stopped_by is None)
            except (InstrumentError, KeyboardInterrupt, SystemExit) as error:
                cause = str(error) if isinstance(error, InstrumentError) else "it was interrupted"
                cause = "the same fault" if cause == str(self.stopped_by) else cause
                self.unsafe.append(f"Could not {what}: {cause}")
                return False
            return True

        try:
            if self.stopped_by and rack.positioner:
                attempt("stop the positioner", rack.positioner.stop)
            if rack.was_retuned:
                attempt("return to the setup's frequency", partial(rack.tune, self.setup.frequency_ghz))
            rack.forget_settings()
            self.applied = attempt("apply the final settings", partial(rack.apply, settings()))
        finally:
            if switch_off and rack.source:
                attempt("switch the source off", partial(rack.source.switch, False))
            self.faults, self.range_time_s = runner.faults, runner.time_s
