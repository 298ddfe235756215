"""What the terminal shows while a job runs, and when it ends."""

import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from rich.console import Console
from rich.progress import BarColumn, SpinnerColumn, TextColumn
from rich.progress import Progress as Bar
from rich.table import Table

from lobetrim.calibration.fitting import DEVICES, device_name
from lobetrim.cli.spelling import as_printed
from lobetrim.controller.goal import Goal
from lobetrim.directions import label
from lobetrim.errors import LobetrimError
from lobetrim.formats.records import Calibration, RunRecord
from lobetrim.jobs.folder import MANIFEST, REPORT
from lobetrim.jobs.session import Observer, Progress
from lobetrim.report import margins
from lobetrim.report.statements import common_attenuation, lobe_verdict, signal_change
from lobetrim.setup.build.reach import needs_operator
from lobetrim.setup.model import Setup
from lobetrim.setup.tables.calibration import TABLE
from lobetrim.wording import counted, duration


@contextmanager
def progress(setup: Setup, expected_readings: int | None) -> Iterator[Observer]:
    """A live line on a terminal. In a log, or beside an operator's prompts, a plain line for each stage."""
    console = Console(stderr=True)
    if not console.is_terminal or needs_operator(setup):
        stages = [""]

        def note_stage(now: Progress) -> None:
            if now.stage != stages[-1]:
                stages.append(now.stage)
                print(f"{now.stage} ({_spent(now)})", file=sys.stderr, flush=True)

        yield note_stage
        return
    stage, spent = TextColumn("{task.description:<24}"), TextColumn("{task.fields[spent]}")
    with Bar(SpinnerColumn("line"), stage, BarColumn(20), spent, console=console, transient=True) as bar:
        task = bar.add_task("Connecting", total=expected_readings, spent="")
        yield lambda now: bar.update(task, description=now.stage, completed=now.readings, spent=_spent(now))


@contextmanager
def interruptible(folder: Path | None, kept: str = "readings") -> Iterator[None]:
    """Turns Ctrl-C into an error that says how to go on. It, or a fault, says what is left on the instruments."""
    try:
        yield
    except KeyboardInterrupt as interrupt:
        lines = ["Interrupted.", *getattr(interrupt, "__notes__", [])]
        if folder and (folder / MANIFEST).exists():
            lines.append(f"The {kept} are kept: `lobetrim resume {folder}` carries on.")
        raise LobetrimError("\n".join(lines)) from None
    except LobetrimError as error:
        if notes := getattr(error.__cause__, "__notes__", []):
            raise type(error)("\n".join([str(error), *notes])) from None
        raise


def warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        print(f"warning: {warning}", file=sys.stderr)


def show_table(headings: Sequence[str], rows: Iterable[Sequence[str]], text_columns: Sequence[str]) -> None:
    table = Table(box=None, pad_edge=False)
    for heading in headings:
        table.add_column(as_printed(heading), justify="left" if heading in text_columns else "right", overflow="fold")
    for row in rows:
        table.add_row(*map(as_printed, row))
    console = Console(markup=False, highlight=False, emoji=False)
    console.width = console.width if console.is_terminal else 1000  # a log has no edge to wrap at
    console.print(table)


def cell(value: float | None, style: str) -> str:
    return "-" if value is None else format(value, style)


def show_result(result: RunRecord, goal: Goal, folder: Path, already_warned: Iterable[str] = ()) -> None:
    if result.lobes:
        rows = []
        for lobe in result.lobes:
            after = f"{lobe.after_db:.2f} ± {lobe.uncertainty_db:.2f}"
            reduction = f"{lobe.before_db - lobe.after_db:.2f}"
            met = "yes" if lobe.met else "no"
            rows.append([label(lobe.direction_deg), f"{lobe.before_db:.2f}", after, reduction, met])
        verdict = lobe_verdict(goal)
        show_table(["Lobe", "Before (dB)", "After (dB)", "Reduction (dB)", verdict], rows, text_columns=["Lobe"])
    for table in (margins.margin_table(result), margins.null_table(result, goal)):
        if table.rows:
            show_table(*table)
    warn(warning for warning in result.warnings if warning not in already_warned)
    print(result.reason)
    if result.margin_db is not None:
        print(
            f"Margin: {margins.margin(result)}.", *filter(None, [margins.peak_gain(result, goal), margins.caveat(goal)])
        )
    if result.sidelobe_db is not None:
        before = "" if result.sidelobe_before_db is None else f"{result.sidelobe_before_db:.1f} dB before, "
        where = " at the listed lobes" if goal.lobes_deg else ""
        sigma = f", ±{sigma_db:.1f} dB" if (sigma_db := result.sidelobe_uncertainty_db or 0) >= 0.05 else ""
        print(f"Highest level{where}: {before}{result.sidelobe_db:.1f} dB after ({result.sidelobe_source}{sigma}).")
    if result.signal_source or result.sidelobe_db is not None:
        print(f"Gain change: {result.gain_change_db:+.2f} dB of directivity. Signal change: {signal_change(result)}.")
    if common_attenuation(result):
        print(common_attenuation(result))
    print(f"Spent {_spent(Progress('', result.readings, result.moves, result.range_time_s))}.")
    print(f"Report: {folder / REPORT}")


def show_calibration(record: Calibration, folder: Path) -> None:
    for device in DEVICES:
        if curves := [curve for curve in record.curves if curve.device == device]:
            spans = _span([curve.span_deg for curve in curves], ".1f")
            gains_db = [db for curve in curves for db in (curve.lowest_gain_db, curve.highest_gain_db)]
            level = f"loss {_span([-db for db in gains_db])}" if max(gains_db) <= 0 else f"gain {_span(gains_db)}"
            states = _span([curve.states for curve in curves], "d")
            print(f"{counted(len(curves), device_name(device))}, {states} states: phase span {spans}°, {level} dB")
    if curves := [curve for curve in record.curves if curve.device == "beamformer"]:
        states = _span([curve.states for curve in curves], "d")
        depths = _span([curve.highest_gain_db - curve.lowest_gain_db for curve in curves], ".0f")
        print(f"{counted(len(curves), 'beamformer channel')}, {states} states: {depths} dB from full on to off")
        worst = max(curve.uncertainty_db for curve in curves), max(curve.uncertainty_deg for curve in curves)
        print(f"The worst channel is uncertain by {worst[0]:.2f} dB and {worst[1]:.1f}° rms over its first 20 dB.")
    for check in record.verifications:
        error = f"{check.rms_db:.2f} dB and {check.rms_deg:.1f}° rms"
        print(f"Verified: {counted(check.settings, 'fresh setting')} are {error} from {check.against}.")
    warn(record.warnings)
    if record.readings:
        print(f"Spent {_spent(Progress('', record.readings, record.moves, record.range_time_s))}.")
    print(f"Table: {folder / TABLE}\nReport: {folder / REPORT}")


def _span(values: list[float], style: str = ".2f") -> str:
    return " to ".join(dict.fromkeys(format(value + 0, style) for value in (min(values), max(values))))


def _spent(now: Progress) -> str:
    counts = f"{counted(now.readings, 'reading')}, {counted(now.moves, 'move')}"
    return f"{counts}, {duration(now.range_time_s)} of range time"
