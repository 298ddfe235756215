"""The commands that judge by the simulator's truth: `compare`, `study` and `reproduce`."""

import logging
import re
import sys
import time
import tomllib
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

import lobetrim
from lobetrim.cli.arguments import SetupFile, sweep, unused_folder
from lobetrim.errors import InputError, LobetrimError
from lobetrim.wording import counted

if TYPE_CHECKING:
    from lobetrim.evaluation.study import Study, StudyJob, StudyProgress
    from lobetrim.jobs.folder import JobFolder

_LINES_APART_S = 10.0
_MOST_CASES_SHOWN = 40
_MOST_ERRORS_SHOWN = 5
_VARY_HELP = "As in phase_shifters.bits=4,6 or simulation.noise_db=-70:-40:10."
_SUMMARY = (
    ("Goal met", "goal_met_share", ".0%"),
    ("Level (dB)", "sidelobe_db_p50", ".1f"),
    ("90th", "sidelobe_db_p90", ".1f"),
    ("Gain (dB)", "gain_change_db_p50", "+.2f"),
    ("Readings", "readings_p50", ".0f"),
)


def compare(
    setup_file: SetupFile,
    out: Annotated[Path | None, Option(metavar="DIR", help="A new folder; lobetrim-compare by default.")] = None,
    strategies: Annotated[str | None, Option(metavar="LIST", help="Only these, as in ism,envelope.")] = None,
) -> None:
    """Compare the strategies on the simulated range.

    They are judged by the simulator's truth, beside the best weights for a known surface. No instrument is touched.
    """
    from lobetrim.cli import display
    from lobetrim.evaluation.compare import CompareJob
    from lobetrim.jobs.folder import REPORT

    names = [name.strip() for name in strategies.split(",")] if strategies else None
    job = CompareJob(lobetrim.load_setup(setup_file), names)
    folder = out or unused_folder("lobetrim-compare")
    _say(job.note)
    with display.interruptible(None):
        entries = job.carry_out(folder, lambda label: print(f"Running {label}", file=sys.stderr, flush=True))
    styles = (
        ("sidelobe_db", ".1f"),
        ("gain_change_db", "+.2f"),
        ("signal_change_db", "+.2f"),
        ("readings", "d"),
        ("moves", "d"),
    )
    rows = [[e.label, *(display.cell(getattr(e, key), style) for key, style in styles), e.given] for e in entries]
    headings = ["Method", "Level (dB)", "Gain (dB)", "Signal (dB)", "Readings", "Moves", "Given"]
    display.show_table(headings, rows, text_columns=("Method", "Given"))
    for entry in entries:
        if entry.note:
            print(f"{entry.label}: {entry.note}")
    print(f"Report: {folder / REPORT}")


def reproduce(
    out: Annotated[Path | None, Option(metavar="DIR", help="A new folder; lobetrim-reproduced by default.")] = None,
) -> None:
    """Recompute the numbers in the report's chapter 6.

    The report is Stutzman and Smith's, Virginia Tech EE SATCOM 90-2. Each printed number is set beside lobetrim's.
    """
    from lobetrim.evaluation.reproduce import reproduce as compute
    from lobetrim.report.reproduction_page import Section

    def note(section: Section) -> None:
        print(f"{section.title}: {sum(row.agrees for row in section.rows)} of {len(section.rows)} agree", flush=True)

    print(f"Report: {compute(out or unused_folder('lobetrim-reproduced'), note)}")


def study(
    setup_file: SetupFile,
    out: Annotated[Path, Option(metavar="DIR", help="A new folder, or that of the same study to carry it on.")],
    vary: Annotated[list[str] | None, Option(metavar="KEY=VALUES", help=_VARY_HELP)] = None,
    seeds: Annotated[int, Option(metavar="N", help="Trials of each case, from the setup's seed up.")] = 10,
    reseed: Annotated[list[str] | None, Option(metavar="KEY", help="A key that takes each trial's seed too.")] = None,
    workers: Annotated[int | None, Option(metavar="N", help="Local processes; one a core by default.")] = None,
    scheduler: Annotated[str | None, Option(metavar="ADDRESS", help="Use this Dask cluster instead.")] = None,
) -> None:
    """Repeat a simulated run over seeds and the values of any keys.

    The setup's instruments are simulated, and none is touched.
    """
    from lobetrim.evaluation.study import StudyJob, make_design

    varied: dict[str, list[Any]] = {}
    for key, values in map(_key_and_values, vary or []):
        if varied.setdefault(key, values) is not values:
            raise InputError(f"--vary names {key} twice; list all its values once, with commas between")
    job = StudyJob(lobetrim.load_setup(setup_file), make_design(varied, seeds, reseed or []))
    carry_out_study(job, job.folder_at(out), workers, scheduler)


def carry_out_study(
    job: "StudyJob", folder: "JobFolder", workers: int | None = None, scheduler: str | None = None
) -> None:
    from lobetrim.cli import display
    from lobetrim.formats.records import TRIALS
    from lobetrim.jobs.folder import REPORT

    logging.getLogger("distributed.client").disabled = True  # it logs pages of traceback for a lost scheduler
    _say(job.note)
    with display.interruptible(folder.path, "trials"), _progress() as observer:
        tables = job.carry_out(folder, workers, scheduler, observer)
    _show(tables, list(job.cases[0].values))
    print(f"Table: {folder.path / TRIALS}\nReport: {folder.path / REPORT}")
    if all(row["error"] for row in tables.rows):
        raise LobetrimError("every trial failed")


def _say(note: str) -> None:
    if note:
        print(note, file=sys.stderr)


def _key_and_values(text: str) -> tuple[str, list[Any]]:
    key, _, values = (part.strip() for part in text.replace("−", "-").partition("="))
    if not values:
        raise InputError(f"--vary is {text!r}; write KEY=VALUES, as in --vary phase_shifters.bits=4,5,6")
    if re.fullmatch(r"[-+.\deE]+(:[-+.\deE]*)+", values):
        numbers = sweep(values, f"--vary {key}")
        return key, list(map(int, numbers)) if re.fullmatch(r"[-+\d:]+", values) else numbers
    if (listed := _as_toml(f"[{values}]")) is not None:
        return key, listed
    words = [word.strip() for word in values.split(",")]
    if not all(words) or re.search(r"[\[\]{}\"]", values):
        raise InputError(f"--vary {key}: {values} is not a list of values; write them as in TOML, with commas between")
    # A shell takes the quotation marks off text.
    return key, [word if (value := _as_toml(word)) is None else value for word in words]


def _as_toml(text: str) -> Any:
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return None


@contextmanager
def _progress() -> Iterator[Callable[["StudyProgress"], None]]:
    """A live bar on a terminal, and a line now and then in a log."""
    from rich import progress
    from rich.console import Console

    console, last_line_s = Console(stderr=True), -_LINES_APART_S
    columns = (progress.TextColumn("{task.description}"), progress.BarColumn(30), progress.TimeRemainingColumn())
    with progress.Progress(*columns, console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task("Starting", total=None)

        def show(now: "StudyProgress") -> None:
            nonlocal last_line_s
            text = f"{now.done} of {now.total} trials" + (f", {now.failed} failed" if now.failed else "")
            if bar.tasks[0].total is None:  # trials done earlier say nothing of the speed
                bar.reset(task, total=now.total, completed=now.done)
            bar.update(task, description=text, completed=now.done)
            if not console.is_terminal and (now.done == now.total or time.monotonic() > last_line_s + _LINES_APART_S):
                print(text, file=sys.stderr, flush=True)
                last_line_s = time.monotonic()

        yield show


def _show(tables: "Study", keys: list[str]) -> None:
    from lobetrim.cli.display import cell, show_table, warn

    shown, others = tables.summary[:_MOST_CASES_SHOWN], tables.summary[_MOST_CASES_SHOWN:]
    rows = [[str(row[key]) for key in keys] + [cell(row[key], style) for _, key, style in _SUMMARY] for row in shown]
    show_table([*keys, *(heading for heading, _, _ in _SUMMARY)], rows, text_columns=keys)
    more = f" {len(others)} more cases are in the report." if others else ""
    print(f"These are medians over the seeds, and the level's 90th percentile.{more}")
    errors = Counter(row["error"] for row in tables.rows if row["error"])
    warn(f"{counted(count, 'trial')} failed: {error}" for error, count in errors.most_common(_MOST_ERRORS_SHOWN))
