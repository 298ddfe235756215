"""Changes keys of a setup by their dotted names, such as `goal.max_readings` or `simulation.surface[1].phase_deg`."""

import re
import reprlib
import tomllib
from collections.abc import Mapping
from contextlib import suppress
from copy import deepcopy
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import BaseModel
from pydantic.fields import FieldInfo

from lobetrim.errors import InputError
from lobetrim.instruments.registry import SIMULATED
from lobetrim.setup.tables.instruments import SIMULATED_BY_DEFAULT

Overrides = Mapping[str, object]
"""None removes a key. Lists count from 1, as in error messages."""

_NAME = r"[A-Za-z0-9_-]+"
_KEY = re.compile(rf"{_NAME}(\.{_NAME}|\[[0-9]{{1,9}}\])*")


def overridden(document: dict[str, Any], overrides: Overrides) -> dict[str, Any]:
    changed = deepcopy(document)
    for key, value in overrides.items():
        _set(changed, key, value)
    return changed


def rewritten(text: str, overrides: Overrides) -> str:
    """Valid TOML with those changes, and with its comments and layout where they can be kept."""
    import tomlkit  # slow to import, and most commands never need it

    wanted = overridden(tomllib.loads(text), overrides)
    # tomlkit fails on some mixtures of dotted keys and split tables, so its text counts only if it reads back right.
    with suppress(Exception):
        document = tomlkit.parse(text)
        for key, value in overrides.items():
            _set(document, key, value)
        if tomllib.loads(kept := tomlkit.dumps(document)) == wanted:
            return kept
    return tomlkit.dumps(wanted)


def document_of(value: object) -> Any:
    """As TOML would give it, from a setup's tables, tuples, paths and NumPy's types too. A key of None is left out."""
    if value is None or type(value) in (bool, int, float, str):
        return value
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, BaseModel):
        fields = type(value).model_fields
        given = {key for key in fields if key in value.model_fields_set or _differs(getattr(value, key), fields[key])}
        value = {key: item for key, item in value if key in given or key not in fields}
    if isinstance(value, Mapping):
        return {str(name): document_of(item) for name, item in value.items() if item is not None}
    if isinstance(value, list | tuple | range):
        return list(map(document_of, value))
    return Path(value).as_posix() if isinstance(value, PathLike) else value


def _differs(value: object, field: FieldInfo) -> bool:
    """From the default, as a list does that was changed in place."""
    return (
        value is not field.default
        and isinstance(value, list | BaseModel)
        and document_of(value) != document_of(field.default)
    )


def plain(value: object, key: str) -> Any:
    """`document_of`, which TOML must be able to hold."""
    try:
        _refuse_the_rest(document := document_of(value), key)
    except RecursionError:
        raise InputError(f"{key or 'a table'}: holds itself") from None
    return document


def _refuse_the_rest(value: object, key: str) -> None:
    if isinstance(value, dict):
        for name, item in value.items():
            _refuse_the_rest(item, f"{key}.{name}".lstrip("."))
    elif isinstance(value, list):
        for number, item in enumerate(value, 1):
            _refuse_the_rest(item, f"{key}[{number}]")
    elif not isinstance(value, bool | int | float | str):
        remedy = "give numbers, text, lists or dictionaries"
        if callable(value):
            remedy = 'an instrument has driver = "python", and goes in instruments=; a strategy goes in strategy='
        raise InputError(f"{key}: a setup cannot hold {reprlib.repr(value)}; {remedy}")


def _set(document: Any, key: str, value: object) -> None:
    if not (isinstance(key, str) and _KEY.fullmatch(key)):
        raise InputError(f"{key!r} is not a key; write one as goal.max_readings or simulation.surface[1].phase_deg")
    parent, parts = document, list(re.finditer(rf"\[(\d+)\]|{_NAME}", key))
    for part, following in zip(parts, [*parts[1:], None], strict=True):
        place = _place(parent, part, key)
        if isinstance(place, str) and place not in parent:
            if value is None:
                return
            if following:
                # A role that is left out is simulated, and stays so when one of its keys is given.
                is_simulated = parent is document and place in SIMULATED_BY_DEFAULT and "simulation" in document
                parent[place] = [] if following[1] else {"driver": SIMULATED} if is_simulated else {}
        if following:
            parent = parent[place]
        elif value is None:
            del parent[place]
        else:
            parent[place] = plain(value, key)


def _place(parent: object, part: re.Match[str], key: str) -> str | int:
    above = key[: part.start()].rstrip(".")
    if not part[1]:
        if isinstance(parent, list):
            raise InputError(f"{key}: {above} is a list; name one of its entries, as in {above}[1].{part[0]}")
        if not isinstance(parent, Mapping):
            raise InputError(f"{key}: {above} is a single value, and has no keys")
        return part[0]
    if not isinstance(parent, list):
        raise InputError(f"{key}: {above} is not a list")
    if not 1 <= int(part[1]) <= len(parent):
        raise InputError(f"{key}: {above} has no entry {part[1]}; it has {len(parent)}, counted from 1")
    return int(part[1]) - 1
