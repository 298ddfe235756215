"""The command line. Commands import their work when they run, so that `--help` answers at once."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import typer

from lobetrim.cli import bench, design, evaluate, fit, init, legacy, pattern, run
from lobetrim.cli.arguments import Status
from lobetrim.cli.spelling import spell_out_symbols
from lobetrim.errors import InputError, InputWarning, LobetrimError

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
for command in (
    *(run.demo, init.init, init.schema, run.run, run.resume, run.report),
    *(bench.check, bench.calibrate, bench.measure, bench.apply, fit.fit, evaluate.compare, evaluate.study),
    *(pattern.pattern, pattern.beam, pattern.lobes, pattern.propose, bench.emulate, evaluate.reproduce),
):
    app.command()(command)
app.add_typer(design.app, name="design")
app.add_typer(legacy.app, name="legacy")


@app.callback()
def _lobetrim() -> None:
    """Lower the side lobes of a distorted reflector antenna with its array feed."""


@contextmanager
def _plain_warnings() -> Iterator[None]:
    usual, shown = warnings.showwarning, set[str]()

    def show(message: Warning | str, category: type[Warning], *place: Any, **more: Any) -> None:
        if not issubclass(category, InputWarning):
            usual(message, category, *place, **more)
        elif str(message) not in shown:
            shown.add(str(message))
            print(f"warning: {message}", file=sys.stderr)

    with warnings.catch_warnings(action="always", category=InputWarning):
        warnings.showwarning = show
        yield


def main() -> None:
    spell_out_symbols()
    try:
        with _plain_warnings():
            app(prog_name="lobetrim")
    except LobetrimError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(Status.BAD_INPUT if isinstance(error, InputError) else Status.FAILED)
