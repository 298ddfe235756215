"""Writes files so that nothing is lost, though Windows will not replace one that another program has open."""

import glob
import os
import re
import time
from contextlib import suppress
from itertools import count
from pathlib import Path

from lobetrim.errors import InputError, warn_of_input

# A virus scanner or an indexer lets go within moments; a spreadsheet does not.
_PAUSES_S = (0.02, 0.1, 0.3)
_spares: dict[Path, Path] = {}
"""Where this process has put what it could not write under its own name."""


def write_bytes(path: Path, data: bytes, *, is_passing: bool = False) -> None:
    """Replace the file in one step, so that a reader or a crash never finds half of it.

    If it is held open, the data go to a spare file beside it, with a warning; or nowhere, if they are only passing.
    """
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        key = path.absolute()
        if _replace(path, data, () if is_passing or key in _spares else _PAUSES_S):
            if spare := _spares.pop(key, None):
                with suppress(OSError):
                    spare.unlink()
                warn_of_input(f"{path} is up to date again, and {spare.name} is not needed")
        elif not (is_passing or (key in _spares and _replace(_spares[key], data, _PAUSES_S))):
            _spares[key] = spare = _new_spare(key, data)
            warn_of_input(f"{path} is open in another program, so it is out of date; see {spare.name} beside it")
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from error


def newest(path: Path) -> Path:
    """The file, or the spare that has taken its place."""
    with suppress(OSError):
        spares = path.parent.glob(f"{glob.escape(path.stem)}.new*")
        form = re.escape(path.stem) + r"\.new\d*" + re.escape(path.suffix)
        files = [path, *(spare for spare in spares if re.fullmatch(form, spare.name))]
        return max(reversed(files), key=lambda file: file.stat().st_mtime_ns)
    return path


def _replace(path: Path, data: bytes, pauses_s: tuple[float, ...]) -> bool:
    partial = path.with_name(f".{path.name}.{os.getpid()}.part")
    try:
        partial.write_bytes(data)
        for pause_s in (0, *pauses_s):
            time.sleep(pause_s)
            try:
                partial.replace(path)
            except PermissionError:
                if path.is_dir():
                    raise
            else:
                return True
        return False
    finally:
        with suppress(OSError):
            partial.unlink(missing_ok=True)


def _new_spare(path: Path, data: bytes) -> Path:
    names = (path.with_name(f"{path.stem}.new{number if number > 1 else ''}{path.suffix}") for number in count(1))
    spare = next(name for name in names if not name.exists())
    with spare.open("xb") as file:
        file.write(data)
    return spare
