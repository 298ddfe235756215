"""Weights by channel, in the forms that a caller may give."""

from os import PathLike
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from lobetrim.arguments import AnyPath, as_numbers, as_path
from lobetrim.arrays import Complexes, phasor
from lobetrim.errors import InputError
from lobetrim.formats.records import RunRecord
from lobetrim.formats.weights import read_weights
from lobetrim.setup.build.start import start_weights
from lobetrim.setup.model import Setup

START = "start"
Weights = ArrayLike | AnyPath | RunRecord
"""Complex numbers; "start"; a table or a run's folder; or a result."""

_FORMS = f'complex weights by channel, or "{START}", a result, a run\'s folder or a table'


def is_start(weights: object) -> bool:
    """The command line gives it as a path, which counts if nothing has that name."""
    if isinstance(weights, Path):
        return weights == Path(START) and not weights.exists()
    return isinstance(weights, str) and weights == START


def weights_file(weights: object) -> Path | None:
    if is_start(weights) or not isinstance(weights, str | PathLike):
        return None
    if not (path := as_path(weights, "weights")).exists() and isinstance(weights, str):
        raise InputError(f"weights is {weights!r}, and there is no such file; give {_FORMS}")
    return path


def run_weights(record: RunRecord) -> Complexes:
    return phasor([each.gain_db for each in record.channels], [each.phase_deg for each in record.channels])


def as_weights(setup: Setup, weights: Weights) -> Complexes:
    elements = setup.feed.elements
    if is_start(weights):
        start = start_weights(setup)
        return np.eye(1, elements, dtype=complex)[0] if start is None else start
    if path := weights_file(weights):
        weights = read_weights(path, elements)
    wanted = as_numbers(run_weights(weights) if isinstance(weights, RunRecord) else weights, "weights", complex, _FORMS)
    if wanted.shape != (elements,):
        given = f"{wanted.size} weights were given" if wanted.ndim < 2 else f"the weights have shape {wanted.shape}"
        raise InputError(f"the feed has {elements} elements, but {given}")
    if not (np.isfinite(wanted).all() and wanted.any()):
        raise InputError("the weights must be finite, and not all zero")
    return wanted
