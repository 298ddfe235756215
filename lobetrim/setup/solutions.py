"""Keeps solved antennas, and what was worked out from them, from a run to its report, and on to the next run."""

from collections.abc import Callable, Hashable, Iterator
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel

from lobetrim.formats.records import file_digest

T = TypeVar("T")


class Solutions:
    """Holds only what this run or the one before has used, so that memory stays flat however many runs there are."""

    def __init__(self) -> None:
        self._used: dict[Hashable, Any] = {}
        self._used_before: dict[Hashable, Any] = {}

    def next_run(self) -> None:
        self._used_before, self._used = self._used, {}

    def get(self, build: Callable[..., T], *arguments: Any) -> T:
        """`build(*arguments)`, or what that gave before. Tables count as the same if their values and files are."""
        key = (build, *_contents(arguments))
        if key not in self._used:
            self._used[key] = self._used_before[key] if key in self._used_before else build(*arguments)
        return self._used[key]


def _contents(value: object) -> Iterator[Hashable]:
    if isinstance(value, BaseModel):
        yield type(value)
        value = [item for _, item in value]
    if isinstance(value, list | tuple):
        yield len(value)
        for item in value:
            yield from _contents(item)
    else:
        yield file_digest(value) if isinstance(value, Path) else value
