"""Tells a table's columns, and their units, from its headings."""

import math
import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache

Units = Mapping[str, float]
"""The units that a column may have, and what each is worth in the column's own."""

METRES = {"m": 1.0, "cm": 0.01, "mm": 0.001, "um": 1e-6, "in": 0.0254}
GIGAHERTZ = {"hz": 1e-9, "khz": 1e-6, "mhz": 1e-3, "ghz": 1.0, "thz": 1e3}
DEGREES = {"deg": 1.0, "rad": math.degrees(1), "mrad": math.degrees(1e-3), "arcmin": 1 / 60, "arcsec": 1 / 3600}
DECIBELS = dict.fromkeys(("db", "dbi", "dbic", "dbc", "dbm", "dbw", "dbv", "dbvm"), 1.0)
CHANNEL_HEADINGS = ("ch", "chan", "channel_no", "channel_number", "element", "feed", "port")

_LONGEST_HEADING = 200
_BY_ENDING = {"deg": DEGREES, "db": DECIBELS, "ghz": GIGAHERTZ}
_SPELLINGS = dict.fromkeys(("degree", "degrees", "degs", "grad"), "deg")
_SPELLINGS |= {"radian": "rad", "radians": "rad", "micron": "um", "microns": "um", "inch": "in", "inches": "in"}


@dataclass(frozen=True)
class Column:
    name: str
    unit: str = ""
    """As the heading names it."""
    labels: tuple[tuple[str, str], ...] = ()
    """In a wide table: the other columns that its heading gives, each with its cell, as for `Gain at 10 GHz`."""
    is_guess: bool = False
    """Its heading is none of the listed ones, so it gives way to another column of its name."""


@dataclass(frozen=True)
class Layout:
    """The columns of one kind of table. Case, spacing and brackets do not count, so `Gain (dB)` is `gain_db`."""

    columns: Mapping[str, Sequence[str]]
    """Each with the other headings that it may have."""
    required: Sequence[str | tuple[str, ...]]
    """Of a tuple, any one will do."""
    units: Mapping[str, Units] = field(default_factory=dict)
    """For the columns whose names do not end in _deg, _db or _ghz."""
    bare: Sequence[str] = ()
    """The headings to take for a table of that many columns that has none."""
    remedy: str = ""
    """What else a user can do when a column is not found."""
    choosing: str = "remove or rename one"
    """And when two give one column. It may hold {name}, and the {place} of the first."""

    def units_of(self, name: str) -> Units:
        return self.units.get(name) or _BY_ENDING.get(name.rpartition("_")[2], {})

    def column(self, heading: str) -> Column | None:
        if found := self._known.get(plain(heading)):
            return found
        # A remark in brackets may be dropped only where it cannot be a unit.
        found = self._known.get(before_brackets(heading))
        return found if found and not self.units_of(found.name) else None

    def columns_of(self, headings: Sequence[str]) -> list[Column | None]:
        """A kind of table whose headings vary too much to list adds its guesses."""
        return [self.column(heading) for heading in headings]

    def advice(self, columns: Sequence[Column | None], rows: Sequence[list[str]]) -> str:
        """For a table whose header lacks a column. `rows` are its first rows of numbers, if it has any."""
        return self.remedy

    def missing(self, found: Sequence[Column | None]) -> list[tuple[str, ...]]:
        names = {name for column in found if column for name in (column.name, *dict(column.labels))}
        return [choices for choices in self.choices if names.isdisjoint(choices)]

    @property
    def choices(self) -> list[tuple[str, ...]]:
        return [(entry,) if isinstance(entry, str) else entry for entry in self.required]

    def unknown_unit(self, headings: Sequence[str], found: Sequence[Column | None]) -> str | None:
        """A heading that would be a column but for its unit. To pass it over would lose data without a word."""
        names = {column.name for column in found if column}
        names.update(*(choices for choices in self.choices if not names.isdisjoint(choices)))
        for heading, column in zip(headings, found, strict=True):
            name = None if column else self._stems.get(before_brackets(heading))
            if name and name not in names:
                units = ", ".join(self.units_of(name))
                return f"the unit of {heading[:40]!r} is not known; name one of {units} in the heading"
        return None

    @cached_property
    def _stems(self) -> dict[str, str]:
        return {stem: name for name, stem, _ in reversed(self._headings) if self.units_of(name)}

    @cached_property
    def _known(self) -> dict[str, Column]:
        others = {stem + unit: Column(name, unit) for name, stem, _ in self._headings for unit in self.units_of(name)}
        return others | {stem + unit: Column(name, unit) for name, stem, unit in self._headings}

    @cached_property
    def _headings(self) -> list[tuple[str, str, str]]:
        """Each heading's column, its stem and its unit."""
        found = []
        for name, others in self.columns.items():
            for heading in (name, *others):
                stem, _, unit = heading.rpartition("_")
                found.append((name, plain(stem), unit) if unit in self.units_of(name) else (name, plain(heading), ""))
        return found


@lru_cache(maxsize=1024)
def plain(heading: str) -> str:
    return "".join(words_of(heading))


def words_of(heading: str) -> list[str]:
    text = unicodedata.normalize("NFKC", heading[:_LONGEST_HEADING].replace("º", "°")).lower()
    for sign, spelled in {"°": " deg ", "μ": "u", "θ": "theta", "φ": "phi"}.items():
        text = text.replace(sign, spelled)
    words = [_SPELLINGS.get(word, word) for word in re.findall(r"[^\W_]+", text)]
    return [word for word in words[:-1] if word != "in"] + words[-1:]  # as in "gain in dB"


def before_brackets(heading: str) -> str:
    return plain(re.sub(r"(\([^()]*\)|\[[^\[\]]*\])\s*$", "", heading[:_LONGEST_HEADING]))
