"""`lobetrim compare`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from lobetrim.cli.arguments import SetupFile, unused_folder

_FOLDER = "lobetrim-compare"


def compare(
    setup_file: SetupFile,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help=f"A new folder; {_FOLDER} by default.")] = None,
    strategies: Annotated[str | None, typer.Option(metavar="LIST", help="Only these, as in ism,envelope.")] = None,
) -> None:
    """Run every strategy on the simulated range, and set them beside the known-surface optimum."""
    from lobetrim.cli import display
    from lobetrim.evaluation.compare import CompareJob
    from lobetrim.jobs.folder import REPORT
    from lobetrim.setup.loading import load_setup

    job = CompareJob(load_setup(setup_file), [name.strip() for name in strategies.split(",")] if strategies else None)
    folder = out or unused_folder(_FOLDER)
    with display.interruptible(None):
        entries = job.carry_out(folder, lambda label: print(f"Running {label}", file=sys.stderr, flush=True))
    headings = ["Method", "Level (dB)", "Gain (dB)", "Readings", "Moves", "Given"]
    rows = [
        [
            entry.label,
            display.cell(entry.sidelobe_db, ".1f"),
            display.cell(entry.gain_change_db, "+.2f"),
            display.cell(entry.readings, "d"),
            display.cell(entry.moves, "d"),
            entry.given,
        ]
        for entry in entries
    ]
    display.show_table(headings, rows, text_columns=("Method", "Given"))
    for entry in entries:
        if entry.note:
            print(f"{entry.label}: {entry.note}")
    print(f"Report: {folder / REPORT}")
