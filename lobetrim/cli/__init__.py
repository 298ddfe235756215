"""The command line. Commands import their work when they run, so that `--help` answers at once."""

import io
import sys

import typer

from lobetrim.cli import bench, design, evaluate, init, legacy, pattern, run
from lobetrim.cli.arguments import Status
from lobetrim.errors import InputError, LobetrimError

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
for command in (
    *(run.demo, init.init, init.schema, run.run, run.resume, run.report),
    *(bench.check, bench.calibrate, bench.measure, bench.apply, evaluate.compare, evaluate.study),
    *(pattern.pattern, pattern.beam, pattern.lobes, pattern.propose, bench.emulate, evaluate.reproduce),
):
    app.command()(command)
app.add_typer(design.app, name="design")
app.add_typer(legacy.app, name="legacy")


@app.callback()
def _lobetrim() -> None:
    """Lower the side lobes of a distorted reflector antenna with its array feed."""


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # a Windows code page lacks some of the symbols
    try:
        app(prog_name="lobetrim")
    except LobetrimError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(Status.BAD_INPUT if isinstance(error, InputError) else Status.FAILED)
