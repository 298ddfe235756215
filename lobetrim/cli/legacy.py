"""`lobetrim legacy`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option, Typer

app = Typer(no_args_is_help=True, rich_markup_mode=None, help="Run an input deck of the report's programs.")

DeckFile = Annotated[Path, Argument(metavar="DECK", help="The input file, unit 20.", show_default=False)]
Out = Annotated[Path | None, Option(help="Write the table to this CSV file instead of printing it.")]
_REVERSED_HELP = "Diffract with DRAPCA's wrong sign, to match its listings."
Reversed = Annotated[bool, Option("--reversed-diffraction", help=_REVERSED_HELP)]


@app.command()
def rapca(deck_file: DeckFile, out: Out = None) -> None:
    """The pattern of a parabolic cylinder."""
    _run("rapca", deck_file, out)


@app.command()
def scanrap(deck_file: DeckFile, out: Out = None) -> None:
    """The excitations that scan a parabolic cylinder's beam."""
    _run("scanrap", deck_file, out)


@app.command()
def drapca(deck_file: DeckFile, out: Out = None, reversed_diffraction: Reversed = False) -> None:
    """The pattern of a Cassegrain or Gregorian cylinder."""
    _run("drapca", deck_file, out, reversed_diffraction)


def _run(program: str, deck_file: Path, out: Path | None, reversed_diffraction: bool = False) -> None:
    from lobetrim.formats.table import write_table
    from lobetrim.jobs.legacy import run_deck

    summary, header, rows = run_deck(program, deck_file, reversed_diffraction)
    print(summary)
    if out:
        write_table(out, header, rows)
    print(f"Wrote {out}" if out else "\n".join("".join(f"{cell:>13}" for cell in row) for row in [header, *rows]))
