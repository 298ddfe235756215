"""The field in a table of patterns: a level with or without its phase, or two components on one of several bases."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from lobetrim.arrays import Complexes, Floats, from_db, phasor
from lobetrim.errors import InputError
from lobetrim.formats.headings import DECIBELS, plain
from lobetrim.formats.pattern_angles import phases_deg
from lobetrim.formats.pattern_columns import AS_POWER, COMPONENT_PAIRS, LEVEL_COLUMNS, LINEAR_UNITS, options
from lobetrim.formats.table import TextTable
from lobetrim.patterns.coordinates import AZIMUTH_ELEVATION, ELEVATION_AZIMUTH, POLAR, ludwig2, ludwig3
from lobetrim.patterns.tabulated import Doubt, TabulatedPattern

Components = Literal["co and cross", "theta and phi", "x and y"]

_SPELLED = {"dbi": "dBi", "dbic": "dBi", "dbm": "dBm", "dbv": "dBV", "dbw": "dBW"}
_LUDWIG_2 = {"azimu": AZIMUTH_ELEVATION, "alpha": ELEVATION_AZIMUTH}


@dataclass
class FieldReader:
    """Keeps account of the columns that it takes, and of what it assumes."""

    table: TextTable
    blank: TabulatedPattern
    """With the directions."""
    taken: set[str] = field(default_factory=set)
    notes: list[str] = field(default_factory=list)

    def read(self) -> tuple[TabulatedPattern, Components]:
        """What the user has named comes first, then a whole field, then a level, then whatever components there are."""
        level = next((name for name in LEVEL_COLUMNS if name in self.table.named), None)
        pairs = [pair for pair in COMPONENT_PAIRS if any(map(self._has_size, pair))]
        whole = [pair for pair in pairs if all(self._has_size(name) and self._has_phase(name) for name in pair)]
        if whole and not level:
            return self._whole(whole[0])
        level = level or next((name for name in LEVEL_COLUMNS if self._has(name)), None)
        if self._has("co_re", "co_im") and not (level and (level in self.table.named or self._has("co_phase_deg"))):
            self.taken |= set(LEVEL_COLUMNS)
            return self._with_cross(self._parts("co"), "dB", has_phase=True), "co and cross"
        if level:
            (sizes, unit), turns = self._levels(level), self._turns("co_phase_deg")
            return self._with_cross(sizes * (1 if turns is None else turns), unit, turns is not None), "co and cross"
        if pairs or self._has("abs_gain"):
            return self._some_of(pairs[0] if pairs else ("gain",)), "co and cross"
        part = next(name for name in self.table.cells if name.endswith(("_re", "_im")))
        missing = (
            part[:-2] + {"re": "im", "im": "re"}[part[-2:]]
            if not self._has(part[:-2] + "re", part[:-2] + "im")
            else "co_re"
        )
        raise InputError(f"{self.table.path}: has only some columns of the field; {missing} not found")

    def total_gains(self) -> tuple[Floats, str] | None:
        """Amplitudes of the whole field, and their unit, where they stand beside its components."""
        name = next((name for name in ("co_db", "abs_gain") if self.table.units.get(name, "?") in DECIBELS), None)
        name = name or ("co_db" if self._has("co_db") else None)
        return (from_db(self.table.levels_db(name)), _SPELLED.get(self.table.units[name], "dB")) if name else None

    def _has(self, *columns: str) -> bool:
        return all(name in self.table.cells for name in columns)

    def _has_size(self, component: str) -> bool:
        return self._has(f"abs_{component}") or self._has(f"e{component}_re", f"e{component}_im")

    def _has_phase(self, component: str) -> bool:
        return self._has(f"phase_{component}_deg") or self._has(f"e{component}_re", f"e{component}_im")

    def _numbers(self, column: str) -> Floats:
        self.taken.add(column)
        return self.table.levels_db(column) if self.table.units[column] in DECIBELS else self.table.numbers(column)

    def _parts(self, stem: str) -> Complexes:
        return np.asarray(self._numbers(f"{stem}_re") + 1j * self._numbers(f"{stem}_im"))

    def _turns(self, column: str) -> Complexes | None:
        """None also for a column that is empty throughout, as a power receiver leaves it."""
        self.taken.add(column)
        if not any(self.table.cells.get(column, ())):
            return None
        values, notes = phases_deg(self.table, column)
        self.notes += notes
        return phasor(0, values)

    def _with_cross(self, co: Floats | Complexes, unit: str, has_phase: bool) -> TabulatedPattern:
        cross, shortcoming = np.zeros(len(co), complex), None
        if self._has("cross_re", "cross_im"):
            cross = self._parts("cross")
        elif self._has("cross_db"):
            self.taken.add("cross_db")
            turns = self._turns("cross_phase_deg")
            cross = from_db(self.table.levels_db("cross_db")) * (1 + 0j if turns is None else turns)
            if turns is None and cross.any():
                shortcoming = "a cross-polar field needs both cross_db and cross_phase_deg, or neither"
        return replace(self.blank, fields=np.c_[co, cross], has_phase=has_phase, unit=unit, shortcoming=shortcoming)

    def _levels(self, column: str) -> tuple[Floats, str]:
        """Amplitudes, and the unit of their levels."""
        table = self.table
        self.taken |= {column, "level_unit"}
        if column in ("co_amplitude", "co_power"):
            values = table.numbers(column)
            for row in np.flatnonzero((values < 0) & (column == "co_power")).tolist():
                raise table.error(row, f"{column} is {values[row]:g}, and a power cannot be negative")
            return values if column == "co_amplitude" else np.sqrt(values), "dB"
        levels, unit = table.levels_db(column), "dbm" if column == "level_dbm" else table.units[column]
        if column == "co_db" and self._has("level_dbm") and column not in table.named:
            # `measure` takes the drift out of co_db, and level_dbm keeps one element's file in scale with another's.
            self.taken.add("level_dbm")
            levels, unit = levels + np.median(table.levels_db("level_dbm") - levels), "dbm"
        if column == "level" and self._has("level_unit"):
            unit = one_unit(table, "level_unit", DECIBELS)
        elif column == "level":
            self._doubt_decibels(levels)
        return from_db(levels), _SPELLED.get(unit, "dB")

    def _doubt_decibels(self, levels: Floats) -> None:
        as_db, as_amplitude, as_power = (options({name: self.table.places["level"]}) for name in LEVEL_COLUMNS[:3])
        if levels.min() >= 0:
            cause = "its levels name no unit and none is negative, so they could be dB or linear"
            remedy = f"put the unit in the heading, or use {as_db}, {as_amplitude} or {as_power}"
            raise InputError(f"{self.table.path}: {cause}; {remedy}")
        if levels.max() > -levels.min() and np.median(abs(levels)) < levels.max() / 4:
            self.notes.append(Doubt(f"No unit is named for the level: read as dB. If linear, use {as_amplitude}."))

    def _component(self, name: str) -> tuple[Complexes, str]:
        """And the unit of its level."""
        if self._has(f"e{name}_re", f"e{name}_im"):
            self.taken |= {f"abs_{name}", f"phase_{name}_deg"}
            return self._parts(f"e{name}"), "dBV"
        column = f"abs_{name}"
        values, unit, turns = self._numbers(column), self.table.units[column], self._turns(f"phase_{name}_deg")
        is_power = unit == AS_POWER or (not unit and self._has("abs_gain"))  # CST leaves a linear gain's unit blank
        if unit not in DECIBELS and (values.min() < 0 or not (is_power or unit in LINEAR_UNITS)):
            raise InputError(f"{self.table.path}: cannot tell what {column} is; put dBi, dB or V/m in its heading")
        sizes = from_db(values) if unit in DECIBELS else np.sqrt(values) if is_power else values
        return sizes * (1 + 0j if turns is None else turns), "dBi" if is_power else _SPELLED.get(unit, "dB")

    def _whole(self, pair: tuple[str, str]) -> tuple[TabulatedPattern, Components]:
        (first, unit), (second, _) = map(self._component, pair)
        self.taken |= {"abs_gain", "co_db"}
        found = replace(self.blank, fields=np.c_[first, second], unit=unit)
        if pair[0] == "theta":
            return found, "theta and phi"
        if pair[0] == "horiz" and found.chart is POLAR:
            return found, "x and y"
        if found.chart and _LUDWIG_2.get(pair[0]) is found.chart:
            vectors = np.einsum("np,npc->nc", found.fields, ludwig2(found.chart, found.points))
            return replace(found, fields=np.einsum("nc,npc->np", vectors, ludwig3(found.rays))), "x and y"
        found = replace(found, fields=_stronger_first(found.fields))
        if pair[0] == "right":
            lacks = "it does not say which axes the phases of its two hands refer to; export theta and phi components"
            found = replace(found, has_phase=False, shortcoming=lacks)
        return found, "co and cross"

    def _some_of(self, pair: tuple[str, ...]) -> TabulatedPattern:
        """One component, or two without their phases."""
        names = [name for name in pair if self._has_size(name)]
        values, units = zip(*map(self._component, names), strict=True)
        self.taken.add("abs_gain")
        found = replace(self.blank, unit=units[0], has_phase=len(names) == 1 and self._has_phase(names[0]))
        if len(names) == 1:
            self.notes += [Doubt(f"The level is that of one component alone: {names[0]}.")] * (names != ["gain"])
            return replace(found, fields=np.c_[values[0], 0 * values[0]])
        sizes = abs(np.stack(values, 1)) + 0j
        if pair[0] == "theta":
            self.notes.append("The level is the total of the θ and φ components: co-polar would need their phases.")
            return replace(found, fields=np.linalg.norm(sizes, axis=1, keepdims=True) * [1, 0j])
        lacks = "its two components have no phases; export those too, or the total alone"
        return replace(found, fields=_stronger_first(sizes), shortcoming=lacks)


def _stronger_first(fields: Complexes) -> Complexes:
    return fields if abs(fields[:, 0]).max() >= abs(fields[:, 1]).max() else fields[:, ::-1]


def one_unit(table: TextTable, column: str, known: Mapping[str, float]) -> str:
    cells = table.cells[column]
    for cell in dict.fromkeys(cells):
        if plain(cell) not in known or plain(cell) != plain(cells[0]):
            raise table.error(cells.index(cell), f"the unit is {cell[:40]!r}; use one of {', '.join(known)} throughout")
    return plain(cells[0])
