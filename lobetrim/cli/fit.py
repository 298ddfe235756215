"""`lobetrim fit`."""

import sys
from pathlib import Path
from typing import Annotated

from typer import Option

import lobetrim
from lobetrim.cli.arguments import SetupFile, unused_folder
from lobetrim.errors import InputError


def fit(
    setup_file: SetupFile,
    out: Annotated[Path | None, Option(metavar="DIR", help="A new folder; by default, fit.")] = None,
) -> None:
    """Find the reflector's surface from recorded patterns.

    The setup names each as a [[recording]]: a pattern file, or a run's folder. No instrument is touched.
    """
    from lobetrim.formats.fit_record import SURFACE
    from lobetrim.jobs.folder import REPORT, RESULT

    if setup_file.is_dir():
        remedy = f'to fit a run, add a [[recording]] with file = "{setup_file.as_posix()}" to its setup, and name that'
        raise InputError(f"{setup_file}: is a folder, and a setup is needed; {remedy}")
    out = out or unused_folder("fit")
    found = lobetrim.fit(setup_file, out)
    unit = found.unit_symbol
    print(f"Surface: {found.surface_rms:.3g} {unit} rms, known to {found.uncertainty_rms:.2g} {unit} rms")
    print(f"Path error: {found.path_rms_wavelengths:.3g} λ rms; Ruze loss {found.ruze_loss_db:.2f} dB")
    for each in found.recordings:
        error = f"{each.held_out_rms:.3g} rms in {each.quantity}, {each.held_out_db:.1f} dB from its peak"
        print(f"{each.name}: {each.held_out:,} samples held out are predicted to {error}")
        if each.phase_error_deg is not None:
            print(f"  its phase is predicted to {each.phase_error_deg:.1f}° rms, weighted by the power")
    if found.is_doubtful:
        print("This fit is in doubt: the surface may be wrong by more than its stated uncertainty.")
    for warning in found.warnings:
        print(f"warning: {warning}", file=sys.stderr)
    print(f"Wrote {out / SURFACE}, {RESULT} and {REPORT}")
