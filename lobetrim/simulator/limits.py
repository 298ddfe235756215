"""The largest jobs that the solvers take on. A larger one is refused before any of its work is done."""

import numpy as np

from lobetrim.errors import InputError

MAX_ELEMENTS = 2000
MAX_NODES = 8_000_000
MAX_ARRAY_BYTES = 2 * 10**9
MAX_SECONDS = 1800

_COMPLEX_BYTES = 16
_MOST_VALUES_IN_DOUBLE = 2**20
_UNITS = "check length_unit and frequency_ghz"
SMALLER_JOB = "ask for angles nearer to boresight, or use fewer elements or a smoother surface"


def check_nodes(nodes: float) -> None:
    if nodes > MAX_NODES:
        cause = f"this job needs about {nodes:.2g} quadrature nodes, and the limit is {MAX_NODES:.0e}"
        raise InputError(f"{cause}; {_UNITS}, or {SMALLER_JOB}")


def precision(values: float) -> type[np.complexfloating]:
    """For an array of currents. Single precision is good to −130 dB of the peak, and halves a large one."""
    return np.complex128 if values <= _MOST_VALUES_IN_DOUBLE else np.complex64


def check_currents(values: float, what: str) -> None:
    check_memory(
        values / 2, what, f"{_UNITS}, or {SMALLER_JOB}"
    )  # any that come near the limit are in single precision


def check_memory(values: float, what: str, remedy: str = SMALLER_JOB) -> None:
    """`values` counts complex numbers."""
    if values * _COMPLEX_BYTES > MAX_ARRAY_BYTES:
        needed_gb, most_gb = values * _COMPLEX_BYTES / 1e9, MAX_ARRAY_BYTES / 1e9
        raise InputError(f"{what} would take about {needed_gb:.3g} GB, and the limit is {most_gb:g} GB; {remedy}")


def check_time(seconds: float, what: str, remedy: str = SMALLER_JOB) -> None:
    """`seconds` is an operation count, scaled to one 2 GHz core, so the limit is the same on every computer."""
    if seconds > MAX_SECONDS:
        minutes, most = seconds / 60, MAX_SECONDS // 60
        raise InputError(f"{what} would take about {minutes:.0f} minutes, and the limit is {most}; {remedy}")
