"""Checks of what the public functions are given, so that a slip is an `InputError` that names the argument."""

import reprlib
from contextlib import suppress
from os import PathLike, fspath
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lobetrim.errors import InputError

AnyPath = str | PathLike[str]


def bad_argument(name: str, value: object, wanted: str) -> InputError:
    return InputError(f"{name} is {reprlib.repr(value)}; give {wanted}")


def as_path(value: object, name: str, wanted: str = "a path") -> Path:
    """A leading ~ is the home folder, since no shell has seen it."""
    text = fspath(value) if isinstance(value, PathLike) else value
    if not isinstance(text, str):
        raise bad_argument(name, value, wanted)
    if any(sign < " " for sign in text):
        raise bad_argument(name, value, f'{wanted}; write a Windows path as r"...", or with forward slashes')
    with suppress(RuntimeError):  # ~ before something that is no user's name
        return Path(text).expanduser()
    return Path(text)


def as_output(value: object, name: str) -> Path:
    """Absolute, since a maker's library or a notebook may change the present folder while a job goes on."""
    return as_path(value, name).absolute()


def as_numbers(value: Any, name: str, kind: type = float, wanted: str = "") -> NDArray[Any]:
    """Of any shape. None is not taken for NaN, nor a complex number for its real part."""
    with suppress(TypeError, ValueError, OverflowError):
        array = np.asarray(value)
        holds_none = array.dtype == object and any(each is None for each in array.flat)
        if not (holds_none or isinstance(value, str | bytes | bool) or (kind is float and np.iscomplexobj(array))):
            return array.astype(kind)
    raise bad_argument(name, value, wanted or f"{'complex' if kind is complex else 'real'} numbers, in a list or array")


def as_number(value: object, name: str) -> float:
    if (array := as_numbers(value, name, wanted="a number")).size != 1:
        raise bad_argument(name, value, "one number")
    return array.item()


def as_count(value: object, name: str) -> int:
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < 1:
        raise bad_argument(name, value, "a whole number, 1 or more")
    return int(value)


def as_counts(values: object, name: str) -> list[int]:
    if (array := as_numbers(values, name)).ndim != 1 or not all(each.is_integer() for each in array.tolist()):
        raise bad_argument(name, values, "a list of whole numbers")
    return list(map(int, array))


def as_text(value: object, name: str) -> str | None:
    if not (value is None or (isinstance(value, str) and value.isprintable())):
        raise bad_argument(name, value, "text")
    return value
