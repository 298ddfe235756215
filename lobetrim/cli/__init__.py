"""The command line. Commands import their work when they run, so that `--help` answers at once."""

import atexit
import gc
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import typer

from lobetrim.cli import bench, design, evaluate, fit, init, legacy, pattern, run
from lobetrim.cli.arguments import Status
from lobetrim.cli.panels import PanelGroup
from lobetrim.cli.spelling import spell_out_symbols
from lobetrim.errors import InputError, InputWarning, LobetrimError

_OBJECTS_BETWEEN_COLLECTIONS = 50_000
_DESIGN, _REPORT = "Simulate and design", "The 1990 report"
_TASKS: dict[str, list[Any]] = {
    "Start here": [run.demo, init.init, init.schema],
    "On the range": [bench.check, bench.calibrate, run.run, run.resume, bench.measure, bench.apply, run.report],
    "Rehearse": [bench.emulate, evaluate.compare, evaluate.study],
    _DESIGN: [pattern.pattern, pattern.beam],
    "From patterns that you have": [pattern.lobes, pattern.propose, fit.fit],
    _REPORT: [evaluate.reproduce],
}
_EPILOG = """`lobetrim COMMAND --help` gives a command's options.

Exit status: 0 done, 1 failed or interrupted, 2 bad input, 3 goal not met."""

app = typer.Typer(
    cls=PanelGroup,
    epilog=_EPILOG,
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for task, commands in _TASKS.items():
    for function in commands:
        app.command(rich_help_panel=task)(function)
app.add_typer(design.app, name="design", rich_help_panel=_DESIGN)
app.add_typer(legacy.app, name="legacy", rich_help_panel=_REPORT)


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


def _collect_less_garbage() -> None:
    """Imports make many objects that last. To look through them, at the exit too, takes a fifth of a short command."""
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.unregister(gc.freeze)
    atexit.register(gc.freeze)


def main() -> None:
    _collect_less_garbage()
    spell_out_symbols()
    try:
        with _plain_warnings():
            app(prog_name="lobetrim")
    except LobetrimError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(Status.BAD_INPUT if isinstance(error, InputError) else Status.FAILED)
