"""Setups, reference files and a command runner that tests share."""

import contextlib
import io
import json
import re
import sys
from dataclasses import dataclass
from pathlib import Path
from unittest import mock

import pytest

from lobetrim.cli import main
from lobetrim.setup.loading import parse_setup

SHARED = Path(__file__).resolve().parents[2] / "shared"

CYLINDER = {
    "frequency_ghz": 10.0,
    "length_unit": "wavelength",
    "reflector": {"kind": "cylinder", "diameter": 100.0, "focal_length": 40.0},
    "feed": {"pattern": "cos", "field_exponent": 1.5, "positions": [[0, 0]]},
}
DISH = {
    **CYLINDER,
    "reflector": {"kind": "paraboloid", "diameter": 100.0, "focal_length": 50.0},
    "feed": {"pattern": "cos", "field_exponent": 2.7, "positions": [[0, 0]]},
}


def shared(relative):
    """A reference file that is kept outside the repository. The test skips without it."""
    path = SHARED / relative
    if not path.exists():
        pytest.skip(f"needs ../shared/{relative}, which is not part of this repository")
    return path


def changed(base, **changes):
    """`base` with tables merged key by key. None removes a key or a table."""
    merged = dict(base)
    for key, value in changes.items():
        merged[key] = changed(base[key], **value) if isinstance(value, dict) and base.get(key) else value
    return {key: value for key, value in merged.items() if value is not None}


def toml(document):
    return "".join(f"{key} = {_inline(value)}\n" for key, value in document.items())


def _inline(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {_inline(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(_inline, value)) + "]"
    return json.dumps(value, ensure_ascii=False, default=str)


def make_setup(base, **changes):
    return parse_setup(toml(changed(base, **changes)), name="setup.toml", folder=Path())


def write_setup(folder, base, **changes):
    path = folder / "setup.toml"
    path.write_text(toml(changed(base, **changes)), encoding="utf-8")
    return path


@dataclass
class Finished:
    status: int
    out: str
    err: str


def command(*words):
    """Run the command line in this process."""
    out, err = io.StringIO(), io.StringIO()
    with (
        mock.patch.object(sys, "argv", ["lobetrim", *map(str, words)]),
        contextlib.redirect_stdout(out),
        contextlib.redirect_stderr(err),
        pytest.raises(SystemExit) as stop,
    ):
        main()
    return Finished(stop.value.code, out.getvalue(), err.getvalue())


def keys_explained_in_the_reference():
    page = (Path(__file__).parents[1] / "docs" / "setup-reference.md").read_text(encoding="utf-8")
    return set(re.findall(r"^\| `(\w+)` \|[^|]*\| \S.* \|$", page, re.MULTILINE))
