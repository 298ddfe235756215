"""`lobetrim emulate`."""

import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from lobetrim.cli.arguments import SetupFile
from lobetrim.errors import InputError

_HEADING = "# These addresses work only while `lobetrim emulate` runs.\n"


def emulate(
    setup_file: SetupFile,
    out: Annotated[Path | None, typer.Option(help="Write the new setup to this file too.")] = None,
    tcp: Annotated[bool, typer.Option("--tcp", help="Serve serial devices over TCP too, as on Windows.")] = False,
    faults: Annotated[
        float, typer.Option(metavar="CHANCE", help="The chance of each kind of fault on each reply, such as 0.002.")
    ] = 0.0,
) -> None:
    """Serve the simulated range as the setup's instruments, and print a setup that points at them."""
    from lobetrim.instruments.emulators.world import Faults
    from lobetrim.jobs.emulate import emulate as serve

    if not 0 <= faults <= 0.2:
        raise InputError(f"--faults is {faults:g}; give a chance from 0 to 0.2")
    if out:
        _refuse_to_overwrite(out)
    chances = Faults(late=faults, drop=faults, restart=faults, sentinel=faults, burst=faults)
    with serve(setup_file, faults=chances, terminals=not tcp and sys.platform != "win32") as emulation:
        text = _HEADING + emulation.setup_text
        if out:
            _write(out, text)
        with suppress(KeyboardInterrupt):
            print(text, flush=True)
            use = f"Use {out}" if out else "Save the setup above, and use it"
            print(f"Serving on this computer only. {use} from another terminal. Ctrl-C stops.", file=sys.stderr)
            while True:
                time.sleep(1)
        print(f"Stopped after {emulation.model.readings} reading(s).", file=sys.stderr)


def _refuse_to_overwrite(out: Path) -> None:
    with suppress(OSError):  # writing will say what is wrong
        text = out.read_text(encoding="utf-8", errors="replace")
        if text and not text.startswith(_HEADING):
            raise InputError(f"{out} exists, and `lobetrim emulate` did not write it; give another --out")


def _write(out: Path, text: str) -> None:
    try:
        out.parent.mkdir(parents=True, exist_ok=True)
        out.write_text(text, encoding="utf-8")
    except OSError as error:
        raise InputError(f"{out} cannot be written: {error.strerror}") from error
