"""`lobetrim reproduce`."""

from pathlib import Path
from typing import Annotated

import typer

from lobetrim.cli.arguments import unused_folder

_FOLDER = "lobetrim-reproduced"


def reproduce(
    out: Annotated[Path | None, typer.Option(metavar="DIR", help=f"A new folder; {_FOLDER} by default.")] = None,
) -> None:
    """Recompute chapter 6 of the 1990 report, and set each printed number beside ours."""
    from lobetrim.evaluation.reproduce import reproduce as compute
    from lobetrim.report.reproduction_page import Section

    def note(section: Section) -> None:
        print(f"{section.title}: {sum(row.agrees for row in section.rows)} of {len(section.rows)} agree", flush=True)

    print(f"Report: {compute(out or unused_folder(_FOLDER), note)}")
