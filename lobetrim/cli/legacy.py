"""`lobetrim legacy`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option, Typer

app = Typer(no_args_is_help=True, rich_markup_mode=None, help="Run an input deck of the 1990 report's programs.")

DeckFile = Annotated[Path, Argument(metavar="DECK", help="The input file, unit 20.", show_default=False)]
Out = Annotated[Path | None, Option(help="Write the table to this CSV file instead of printing it.")]


@app.command()
def rapca(deck_file: DeckFile, out: Out = None) -> None:
    """The pattern of a parabolic cylinder."""
    from lobetrim.jobs import legacy

    _show(*legacy.rapca(deck_file), out)


@app.command()
def scanrap(deck_file: DeckFile, out: Out = None) -> None:
    """The excitations that scan a parabolic cylinder's beam."""
    from lobetrim.jobs import legacy

    _show(*legacy.scanrap(deck_file), out)


@app.command()
def drapca(
    deck_file: DeckFile,
    out: Out = None,
    reversed_diffraction: Annotated[
        bool, Option("--reversed-diffraction", help="Diffract with DRAPCA's wrong sign, to match its listings.")
    ] = False,
) -> None:
    """The pattern of a Cassegrain or Gregorian cylinder."""
    from lobetrim.jobs import legacy

    _show(*legacy.drapca(deck_file, reversed_diffraction), out)


def _show(summary: str, header: list[str], rows: list[list[str]], out: Path | None) -> None:
    from lobetrim.formats.table import write_table

    print(summary)
    if out:
        write_table(out, header, rows)
    print(f"Wrote {out}" if out else "\n".join("".join(f"{cell:>13}" for cell in row) for row in [header, *rows]))
