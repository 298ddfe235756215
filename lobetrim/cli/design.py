"""`lobetrim design`."""

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option, Typer

import lobetrim
from lobetrim.cli.arguments import SetupFile, sweep, typed_numbers
from lobetrim.cli.panels import PanelGroup
from lobetrim.errors import InputError

if TYPE_CHECKING:
    from lobetrim.jobs.design import DesignAid

_HELP = "Find a feed's place, scan range, weights or focal field."
app = Typer(cls=PanelGroup, no_args_is_help=True, rich_markup_mode=None, help=_HELP)

BeamDirection = Annotated[str, Option(metavar="AZ[,EL]", help="The beam's azimuth and elevation.")]
WithErrors = Annotated[bool, Option("--with-errors", help="Include the surface errors and flaws in [simulation].")]


class Method(StrEnum):
    DIRECT = "direct"
    INDIRECT = "indirect"


def _design(setup_file: Path, with_errors: bool) -> "DesignAid":
    from lobetrim.jobs.design import DesignAid

    return DesignAid(lobetrim.load_setup(setup_file), with_errors=with_errors)


def _direction(text: str) -> tuple[float, float]:
    angles = typed_numbers(text.strip("[] "), ",")
    if len(angles) not in (1, 2) or not all(abs(angle) < 90 for angle in angles):
        raise InputError(f"--beam-deg is {text!r}; write AZIMUTH,ELEVATION within ±90°, as in --beam-deg=-1.4,0")
    return angles[0], [*angles, 0.0][1]


@app.command()
def feed(
    setup_file: SetupFile,
    beam_deg: BeamDirection,
    focal_plane: Annotated[bool, Option("--focal-plane", help="Keep the feed at z = 0.")] = False,
    with_errors: WithErrors = False,
) -> None:
    """Find where to put one element, and how to tilt it, for the most directivity in a direction."""
    found = _design(setup_file, with_errors).place(_direction(beam_deg), in_focal_plane=focal_plane)
    print(f"For feed.positions: {found.position}\nFor feed.tilts_deg: {found.tilts_deg}")
    print(f"Directivity: {-found.loss_db:+z.2f} dB against the element at the focus, on boresight")


@app.command()
def scan(
    setup_file: SetupFile,
    phi_deg: Annotated[float, Option(help="Which way to scan: 0 is toward +x, 180 toward -x.")] = 0.0,
    loss_db: Annotated[float, Option(help="The loss of directivity that ends the range.")] = 1.0,
    with_errors: WithErrors = False,
) -> None:
    """Find how far the beam can scan: by the array's weights, and by moving one element."""
    found = _design(setup_file, with_errors).scan_range(phi_deg, loss_db)
    moving = f"{found.by_moving_deg:.3g}°" + (", where it runs out of room" if found.out_of_room else "")
    print(f"Scan toward phi = {phi_deg:g}° for a loss of {loss_db:g} dB")
    print(f"  by the weights of this feed: {found.by_weights_deg:.3g}°\n  by moving one element: {moving}")


@app.command()
def weights(
    setup_file: SetupFile,
    beam_deg: BeamDirection,
    out: Annotated[Path, Option(help="The CSV file to write, which --weights reads.")],
    method: Annotated[
        Method, Option(help="indirect receives a plane wave; direct transmits from each element.")
    ] = Method.INDIRECT,
    with_errors: WithErrors = False,
) -> None:
    """Find the weights that point the beam, by conjugate field match."""
    loss_db = _design(setup_file, with_errors).save_weights(_direction(beam_deg), method.value, out)
    print(f"Directivity: {-loss_db:+z.2f} dB against the starting beam, on boresight\nWrote {out}")


@app.command()
def focal_field(
    setup_file: SetupFile,
    out: Annotated[list[Path], Option(help="A .csv, .png, .svg or .pdf to write; may be repeated.")],
    x: Annotated[str, Option("--x", metavar="A:B:STEP", help="From the focus, in length_unit.")] = "0",
    y: Annotated[str, Option("--y", metavar="A:B:STEP", help="Likewise.")] = "0",
    z: Annotated[str, Option("--z", metavar="A:B:STEP", help="Likewise.")] = "0",
    beam_deg: BeamDirection = "0,0",
    with_errors: WithErrors = False,
) -> None:
    """Compute the field near the focus when a plane wave arrives from a direction."""
    lines = [sweep(x, "--x"), sweep(y, "--y"), sweep(z, "--z")]
    place, level_db = _design(setup_file, with_errors).save_focal_field(_direction(beam_deg), lines, out)
    print(f"Peak {level_db:.2f} dB above the incident wave, at {place.tolist()}\nWrote {', '.join(map(str, out))}")
