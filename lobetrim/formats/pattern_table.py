"""Patterns in tables: a range's CSV or text, a solver's report, and lobetrim's own files."""

import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from lobetrim.arrays import Complexes, Floats, Integers, to_db
from lobetrim.errors import InputError
from lobetrim.formats.cells import MAX_SETS
from lobetrim.formats.headings import GIGAHERTZ
from lobetrim.formats.pattern_angles import angle_pairs, directions
from lobetrim.formats.pattern_columns import LAYOUT, options
from lobetrim.formats.pattern_fields import FieldReader, one_unit
from lobetrim.formats.table import TextTable, read_table
from lobetrim.patterns.continuity import seam_faults
from lobetrim.patterns.coordinates import COSINES
from lobetrim.patterns.sampling import distinct
from lobetrim.patterns.tabulated import Doubt, TabulatedPattern, from_theta_and_phi, from_x_and_y

_MOST_WOBBLE = 0.01
_SURELY_HERTZ = 1e8
_COLUMNS_NAMED = 6
_LABELS = ("frequency_ghz", "frequency", "frequency_unit", "channel", "set")
_HARMLESS = re.compile(
    r"note|comment|remark|date|time|sigma|uncert|ax\W*(ial)?\W*ratio|^abs\W*e\b|^(index|no|nr|#|sample|point|step)\W*$",
    re.I,
)

_Key = tuple[float | None, int | None, str]


def read_pattern_table(path: Path, renamed: Mapping[str, str | int] | None = None) -> list[TabulatedPattern]:
    return patterns_in(read_table(path, LAYOUT, renamed))


def patterns_in(table: TextTable) -> list[TabulatedPattern]:
    """One pattern for each frequency, channel and polarisation, in the order in which they first appear."""
    chart, points, notes = directions(table)
    reader = FieldReader(table, TabulatedPattern(path=table.path, chart=chart, points=points))
    whole, components = reader.read()
    gains = reader.total_gains() if components != "co and cross" and whole.unit in ("dB", "dBV") else None
    by_set, set_notes = _rows_by_set(table)
    whole = whole.noting(*notes, *reader.notes, *set_notes, _unread(table, reader.taken))
    visible = np.hypot(*points.T) <= 1 if chart is COSINES else np.ones(len(points), bool)
    sets = []
    for (frequency_ghz, channel, name), members in by_set.items():
        rows = np.array(members)[visible[members]]
        if not len(rows):
            raise table.error(members[0], "u and v are direction cosines, and must lie within the unit circle")
        one = replace(whole, points=_steadied(points[rows]), fields=whole.fields[rows])
        one = _without_repeats(table, rows, _as_gain(one, gains[0][rows], gains[1]) if gains else one)
        if components != "co and cross":
            make = from_theta_and_phi if components == "theta and phi" else from_x_and_y
            one = make(table.path, chart, one.points, one.fields, unit=one.unit, notes=one.notes)
        sets.append(replace(one, frequency_ghz=frequency_ghz, channel=channel, name=name))
    return sets


def _unread(table: TextTable, taken: set[str]) -> str | None:
    known = {*taken, *_LABELS, *(name for pair in angle_pairs(table) for name in pair)}
    places = [place for name, place in table.places.items() if name not in known and name in table.cells]
    places += [place for place, cells in table.others.items() if any(cells)]
    if not places:
        return None
    headings = {place: table.headings[place] for place in sorted(places)}
    listed = [f"{at + 1} {heading[:60]!r}".removesuffix(" ''") for at, heading in headings.items()][:_COLUMNS_NAMED]
    note = (
        f"Not read: column {', '.join(listed)}{f' and {len(places) - len(listed)} more' * (len(places) > len(listed))}."
    )
    return note if all(map(_HARMLESS.search, filter(None, headings.values()))) else Doubt(note)


def _as_gain(one: TabulatedPattern, gains: Floats, unit: str) -> TabulatedPattern:
    """Components in volts take their scale from the total gain beside them."""
    sizes = np.linalg.norm(one.fields, axis=1)
    strong = sizes > sizes.max() / 3
    if not strong.any() or np.ptp(to_db(gains[strong]) - to_db(sizes[strong])) > 0.5:
        return one.noting(Doubt("The column of levels is not read: it is not the total of the two components."))
    return replace(one, fields=one.fields * gains[sizes.argmax()] / sizes.max(), unit=unit)


def _steadied(points: Floats) -> Floats:
    """A cut whose other axis only wobbles in its encoder's last digits is one cut."""
    spans, points = np.ptp(points, axis=0), points.copy()
    for axis in np.flatnonzero((spans < _MOST_WOBBLE * spans.max()) & (spans > 0)):
        if len(distinct(points[:, 1 - axis])[0]) > len(points) * 0.75:  # several cuts would share their positions
            points[:, axis] = np.median(points[:, axis]).round(2)
    return points


def _rows_by_set(table: TextTable) -> tuple[dict[_Key, list[int]], list[str]]:
    nothing, notes = [None] * len(table), []
    frequencies: list[float] | list[None] = nothing
    names = table.cells.get("set", [""] * len(table))
    if "frequency_ghz" in table.cells:
        frequencies = table.numbers("frequency_ghz").tolist()
    elif "frequency" in table.cells:
        numbers = table.numbers("frequency")
        if "frequency_unit" in table.cells:
            frequencies = (numbers * GIGAHERTZ[one_unit(table, "frequency_unit", GIGAHERTZ)]).tolist()
        elif numbers.min() >= _SURELY_HERTZ:
            frequencies, notes = (numbers / 1e9).tolist(), ["No unit is named for the frequency: read as Hz."]
        else:  # it can only tell the patterns apart
            names = [f"frequency {number:.12g} {name}".strip() for number, name in zip(numbers, names, strict=True)]
    channels = table.channels() if "channel" in table.cells else nothing
    found: dict[_Key, list[int]] = {}
    for row, key in enumerate(zip(frequencies, channels, names, strict=True)):
        found.setdefault(key, []).append(row)
        if len(found) > MAX_SETS:
            raise table.error(row, f"starts one pattern more than the limit of {MAX_SETS:,}")
    return found, notes


def _without_repeats(table: TextTable, rows: Integers, one: TabulatedPattern) -> TabulatedPattern:
    """A turntable that dwells, or comes round to its start, repeats a direction. A second sweep is another pattern."""
    keys = distinct(one.points[:, 0])[1] * len(rows) + distinct(one.points[:, 1])[1]
    _, first, places, counts = np.unique(keys, return_index=True, return_inverse=True, return_counts=True)
    if len(first) == len(rows):
        return one
    repeats = np.flatnonzero(first[places] != np.arange(len(rows)))
    returns = repeats[keys[repeats] != keys[repeats - 1]]
    if len(returns) > max(2, len(first) / 4) or (table.unread and counts.min() == counts.max()):
        raise _second_sweep(table, rows, keys, (returns if len(returns) else repeats)[0])
    sums: Complexes = np.zeros((len(first), 2), complex)
    np.add.at(sums, places, one.fields if one.has_phase else abs(one.fields) ** 2)
    means: Complexes = sums / counts[:, None].astype(complex)
    order = first.argsort()
    # Only samples with the same angles are compared here, since the basis may not yet be one for all.
    readings = one.fields if one.has_phase else abs(one.fields) + 0j
    seams = seam_faults(one.rays, readings, np.c_[first[places[returns]], returns])
    note = f"Readings at one direction are averaged: {len(rows)} give {len(first)} directions."
    fields = means if one.has_phase else np.sqrt(means)
    return replace(one, points=one.points[first[order]], fields=fields[order]).noting(note, *map(Doubt, seams))


def _second_sweep(table: TextTable, rows: Integers, keys: Integers, at: int) -> InputError:
    cause = f"repeats the direction of line {table.lines[rows[(keys == keys[at]).argmax()]]}"
    remedy = "keep one pattern in a file, or tell them apart by a column phi_deg, frequency_ghz, channel or set"
    for place, cells in table.others.items() if "set" not in table.cells else ():
        own = [cells[row] for row in rows]
        if len(set(zip(keys.tolist(), own, strict=True))) == len(rows) and 2 * len(set(own)) <= len(rows):
            remedy += f", as {table.headings[place][:40]!r} does with {options({'set': place})}"
            break
    return table.error(int(rows[at]), f"{cause}; {remedy}")
