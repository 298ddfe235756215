"""Every reading of a run, or every trial of a study: one JSON object a line, only ever appended to."""

import json
import os
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

from pydantic import TypeAdapter, ValidationError

from lobetrim.engine.requests import Reading
from lobetrim.errors import InputError, LobetrimError

FORMAT_VERSION = 1

T = TypeVar("T")


_adapter: Callable[[type], TypeAdapter[Any]] = cache(TypeAdapter)


class Journal:
    def __init__(self, path: Path, *, durable: bool = True) -> None:
        """With `durable`, a line is on the disk before `append` returns, so a power cut cannot take it."""
        self._path, self._durable = path, durable
        try:
            self._file = path.open("ab", buffering=0)
        except OSError as error:
            raise InputError(f"{path}: cannot be added to: {error.strerror}; is it open elsewhere?") from error
        # A torn last line would otherwise run into the next one.
        self._file.truncate(path.read_bytes().rfind(b"\n") + 1)

    def append(self, entry: object) -> None:
        line = b'{"format_version":%d,%s\n' % (FORMAT_VERSION, _adapter(type(entry)).dump_json(entry)[1:])
        try:
            if self._file.write(line) != len(line):
                raise OSError(0, "the disk is full")
            if self._durable:
                os.fsync(self._file.fileno())
        except OSError as error:
            raise LobetrimError(f"{self._path}: cannot be written: {error.strerror}") from error

    def close(self) -> None:
        self._file.close()


def read_journal(path: Path) -> list[Reading]:
    return read_entries(path, Reading)


def read_entries(path: Path, kind: type[T]) -> list[T]:
    """All whole lines. A last line without its line end was cut short by a crash, and is left out."""
    try:
        *lines, _ = path.read_bytes().split(b"\n")
    except FileNotFoundError:
        return []
    entries, adapter = [], _adapter(kind)
    for number, line in enumerate(lines, 1):
        try:
            fields = json.loads(line)
            if fields["format_version"] > FORMAT_VERSION:
                raise InputError(f"{path}: written by a newer lobetrim; upgrade to read it")
            entries.append(adapter.validate_python(fields))
        except (ValueError, ValidationError, KeyError, TypeError):
            raise InputError(f"{path}, line {number}: is damaged; delete it and the lines after it to go on") from None
    return entries
