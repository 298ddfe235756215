"""What the commands share: arguments and exit statuses."""

import math
from enum import IntEnum
from itertools import count
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from lobetrim.errors import InputError

MAX_SWEEP_POINTS = 1_000_000

_WEIGHTS_HELP = "A run's folder, a table of channel, gain_db and phase_deg, or the word start for the starting beam."

SetupFile = Annotated[Path, Argument(metavar="SETUP", help="The TOML setup file.", show_default=False)]
RunFolder = Annotated[Path, Argument(metavar="DIR", help="The folder that --out named.", show_default=False)]
Weights = Annotated[Path | None, Option(metavar="PATH", help=_WEIGHTS_HELP)]
WireLog = Annotated[bool, Option("--wire-log", help="Keep every byte sent and received, in wire.log.")]
WireLogFile = Annotated[Path | None, Option(metavar="FILE", help="Keep every byte sent and received, in this file.")]


def unused_folder(name: str) -> Path:
    names = (Path(name if number == 1 else f"{name}-{number}") for number in count(1))
    return next(path for path in names if not path.exists())


def typed_numbers(text: str, separator: str) -> list[float]:
    """Empty, unless each part is a finite number."""
    try:
        numbers = [float(part) for part in text.replace("−", "-").split(separator)]
    except ValueError:
        return []
    return numbers if all(map(math.isfinite, numbers)) else []


def sweep(text: str, option: str) -> list[float]:
    """The values of START:STOP:STEP, with STOP if a step lands on it; or one number."""
    numbers = typed_numbers(text, ":")
    if len(numbers) not in (1, 3):
        raise InputError(f"{option} is {text!r}; write START:STOP:STEP, as in {option}=-5:5:0.1")
    if len(numbers) == 1:
        return numbers
    start, stop, step = numbers
    if step == 0 or (stop - start) * step < 0:
        raise InputError(f"{option} is {text!r}, but steps of {step:g} never lead from {start:g} to {stop:g}")
    steps = (stop - start) / step
    if steps >= MAX_SWEEP_POINTS:
        limit = f"the limit is {MAX_SWEEP_POINTS}"
        raise InputError(f"{option} asks for {steps:.3g} points, and {limit}; take larger steps")
    return [round(start + index * step, 10) for index in range(math.floor(steps + 1e-6) + 1)]


class Status(IntEnum):
    FAILED = 1
    BAD_INPUT = 2
    GOAL_MISSED = 3
