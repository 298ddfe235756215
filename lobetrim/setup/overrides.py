"""Changes keys of a setup by their dotted names, such as `goal.max_readings` or `simulation.surface[1].phase_deg`."""

import re
import tomllib
from collections.abc import Mapping
from contextlib import suppress
from copy import deepcopy
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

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


def plain(value: object, key: str) -> Any:
    """As TOML would give it, from tuples, paths and NumPy's types too."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(name): plain(item, key) for name, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [plain(item, key) for item in value]
    if isinstance(value, PathLike):
        return Path(value).as_posix()
    if isinstance(value, bool | int | float | str):
        return value
    raise InputError(f"{key}: a setup cannot hold {value!r}; give numbers, text, lists or dictionaries")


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
