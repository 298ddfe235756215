"""Writes a setup to a file that names the same other files from its new place."""

import os
import tomllib
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from lobetrim.arguments import AnyPath, as_path
from lobetrim.errors import InputError
from lobetrim.formats.text import write_text
from lobetrim.jobs.folder import MANIFEST, SETUP
from lobetrim.setup.loading import SetupLike, load_setup, origin_of
from lobetrim.setup.overrides import rewritten


def save_setup(setup: SetupLike, path: AnyPath) -> None:
    """Write it as TOML, with any comments that it had. Its relative paths then start from the new file's folder."""
    setup, file = load_setup(setup), as_path(path, "path")
    if file.name == SETUP and (file.parent / MANIFEST).exists():
        raise InputError(f"{file}: is a run's own setup, which is never overwritten; name a new file")
    text, home = origin_of(setup).text, file.resolve().parent
    moved = {
        key: _seen_from(home, found, Path(named))
        for key, named, found in _paths("", tomllib.loads(text), setup)
        if (home / Path(named).expanduser()).resolve() != found.resolve()
    }
    write_text(file, rewritten(text, moved) if moved else text)


def _paths(key: str, written: object, parsed: object) -> Iterator[tuple[str, str, Path]]:
    """Each key that names a file, with its text and the file that was found."""
    if isinstance(parsed, list | tuple) and len(parsed) == 1 and not isinstance(written, list):
        parsed = parsed[0]  # one may be written in place of a list of one
    if isinstance(parsed, Path) and isinstance(written, str):
        yield key, written, parsed
    elif isinstance(written, dict):
        for name, value in written.items():
            yield from _paths(f"{key}.{name}".lstrip("."), value, getattr(parsed, name, None))
    elif isinstance(written, list) and isinstance(parsed, list | tuple):
        for number, (value, each) in enumerate(zip(written, parsed, strict=False), 1):
            yield from _paths(f"{key}[{number}]", value, each)


def _seen_from(home: Path, found: Path, named: Path) -> Path:
    with suppress(ValueError):  # on Windows, no relative path leads to another drive
        if not named.is_absolute():
            return Path(os.path.relpath(found.resolve(), home))
    return found.resolve()
