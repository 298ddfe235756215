"""Patterns in tables: a range's CSV or text, CST's text export, and lobetrim's own files, under their many headings."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from lobetrim.arrays import Complexes, Floats, Integers, from_db, phasor, wrap_deg
from lobetrim.errors import InputError
from lobetrim.formats.cells import MAX_SETS, complex_pairs
from lobetrim.formats.headings import CHANNEL_HEADINGS, DECIBELS, GIGAHERTZ, Layout, plain
from lobetrim.formats.table import TextTable, read_table
from lobetrim.patterns.coordinates import AZIMUTH_ELEVATION, COSINES, POLAR, Chart, ludwig3_of
from lobetrim.patterns.sampling import distinct
from lobetrim.patterns.tabulated import TabulatedPattern, from_x_and_y

LINEAR_UNITS = {"vm": 1.0, "v": 1.0, "mv": 1e-3, "mvm": 1e-3}
COMPONENT_PAIRS = (("theta", "phi"), ("copol", "cross"), ("horiz", "verti"), ("right", "left"))
"""As CST's exports name them."""
PARTS = ("etheta_re", "etheta_im", "ephi_re", "ephi_im")

_LEVELS = ("co", "copol", "copolar", "gain", "level", "magnitude", "mag", "amplitude", "amp", "power", "pattern", "s21")
_SPELLINGS = {"verti": ("verti", "vert", "vertical"), "horiz": ("horiz", "horizontal")}
_COMPONENTS = [name for pair in COMPONENT_PAIRS for name in pair]

_COLUMNS = {
    "theta_deg": ("theta", "angle", "angle_deg", "winkel", "Position Drehscheibe"),
    "phi_deg": ("phi", "roll", "Position Positionierer"),
    "azimuth_deg": ("azimuth", "az", "azimut"),
    "elevation_deg": ("elevation", "el"),
    "u": (),
    "v": (),
    "co_db": (*(f"{word}_db" for word in _LEVELS), "db", "dbi", "dbm", "dB(GainTotal)", "dB(DirTotal)", "pegel_db"),
    "level_dbm": (),
    "co_amplitude": ("amplitude_linear", "magnitude_linear", "field_linear"),
    "co_power": ("power_linear", "gain_linear"),
    "level": (*_LEVELS, "value", "pegel", "Messwert"),
    "level_unit": ("unit", "Einheit Messwert"),
    "co_phase_deg": ("co_phase", "phase", "phase_deg", "s21_deg"),
    "cross_db": ("cross", "crosspol_db", "crosspolar_db", "xpol_db", "cx_db"),
    "cross_phase_deg": ("cross_phase",),
    "frequency_ghz": ("freq_ghz", "f_ghz"),
    "frequency": ("freq", "Messfrequenz", "frequenz"),
    "frequency_unit": ("Einheit Messfrequenz",),
    "channel": CHANNEL_HEADINGS,
    "set": ("polarisation", "polarization", "pol"),
}
_SOLVERS_COLUMNS = {
    **{f"abs_{name}": tuple(f"abs_{word}" for word in _SPELLINGS.get(name, ())) for name in _COMPONENTS},
    **{f"phase_{name}_deg": tuple(f"phase_{word}" for word in _SPELLINGS.get(name, (name,))) for name in _COMPONENTS},
    "abs_gain": ("abs_dir", "abs_grlz", "abs_rlzd"),
    **{part: (f"{part[-2:]}_{part[:-3]}", f"{part[-2:]}_r{part[:-3]}") for part in PARTS},
}

LEVEL_COLUMNS = ("co_db", "co_amplitude", "co_power", "level_dbm", "level")

_ANGLES = ("theta_deg", "azimuth_deg", "elevation_deg", "u")
_FIELDS = (*LEVEL_COLUMNS, *(f"abs_{pair[0]}" for pair in COMPONENT_PAIRS), PARTS[0])
_UNITS = {f"abs_{name}": DECIBELS | LINEAR_UNITS for name in (*_COMPONENTS, "gain")}
_UNITS |= dict.fromkeys(PARTS, LINEAR_UNITS)
# These have no other unit, so that "Gain (W)" or "Freq (rpm)" is refused and not taken for them.
_UNITS |= {name: {"none": 1.0} for name in ("level", "frequency", "u", "v", "co_amplitude", "co_power")}
_REMEDY = "head the columns so, or name them as in `lobetrim lobes --column theta_deg=1 --column co_db=HEADING`"
LAYOUT = Layout(_COLUMNS | _SOLVERS_COLUMNS, [_ANGLES, _FIELDS], _UNITS, bare=("angle", "level"), remedy=_REMEDY)

_CHARTS = {("theta_deg", "phi_deg"): POLAR, ("azimuth_deg", "elevation_deg"): AZIMUTH_ELEVATION, ("u", "v"): COSINES}
_SPELLED = {"dbi": "dBi", "dbic": "dBi", "dbm": "dBm", "dbv": "dBV", "dbw": "dBW"}
_MOST_WOBBLE = 0.01
_HALF_TURNS_RAD = np.array([np.pi, 2 * np.pi])


def read_pattern_table(path: Path, renamed: Mapping[str, str | int] | None = None) -> list[TabulatedPattern]:
    """One pattern for each frequency, channel and polarisation, in the order in which they first appear."""
    return patterns_in(read_table(path, LAYOUT, renamed))


def patterns_in(table: TextTable) -> list[TabulatedPattern]:
    path, (chart, points) = table.path, _directions(table)
    whole, is_vector = _fields(table, TabulatedPattern(path=path, chart=chart, points=points))
    visible = np.hypot(*points.T) <= 1 if chart is COSINES else np.ones(len(points), bool)
    sets = []
    for (frequency_ghz, channel, name), members in _rows_by_set(table).items():
        rows = np.array(members)[visible[members]]
        if not len(rows):
            raise table.error(members[0], "u and v are direction cosines, and must lie within the unit circle")
        one = _without_repeats(table, rows, replace(whole, points=_steadied(points[rows]), fields=whole.fields[rows]))
        if is_vector:
            one = from_x_and_y(path, chart, one.points, one.fields, unit=one.unit, notes=one.notes)
        sets.append(replace(one, frequency_ghz=frequency_ghz, channel=channel, name=name))
    return sets


def _directions(table: TextTable) -> tuple[Chart, Floats]:
    """Of several pairs of coordinates, the one in which the points lie in rows and columns."""
    pairs = [pair for pair in _CHARTS if set(pair) <= set(table.cells)]
    pairs = pairs or [pair for pair in _CHARTS if {pair[0], "elevation_deg"} & set(pair) & set(table.cells)]
    if len(pairs) > 1 and not set(pairs[0]) <= set(table.cells):
        raise InputError(f"{table.path}: has angles of two kinds; keep theta and phi, or azimuth and elevation")
    found = [(_CHARTS[pair], np.stack([_coordinate(table, name) for name in pair], 1)) for pair in pairs]
    chart, points = min(found, key=lambda each: len(distinct(each[1][:, 0])[0]) * len(distinct(each[1][:, 1])[0]))
    if chart is AZIMUTH_ELEVATION and abs(points[:, 1]).max() > 91 and np.ptp(points[:, 0]) > 180:
        cause = "the elevation passes 90° while the azimuth goes all round, so they may be theta and phi"
        example = "`lobetrim lobes --column theta_deg=elevation --column phi_deg=azimuth`"
        raise table.error(int(abs(points[:, 1]).argmax()), f"{cause}; head them so, or name them as in {example}")
    return chart, points


def _coordinate(table: TextTable, name: str) -> Floats:
    if name not in table.cells:
        return np.zeros(len(table))
    values = table.numbers(name)
    most = 720 if name.endswith("_deg") else 1.5
    for row in np.flatnonzero(abs(values) > most).tolist():
        raise table.error(row, f"{name} is {values[row]:g}, and must lie within ±{most:g}")
    if name.endswith("_deg") and not table.units[name] and abs(values.max() - _HALF_TURNS_RAD).min() < 2e-3:
        remedy = f"head the column {name} or {name.removesuffix('_deg')}_rad, or say which with --column"
        cause = f"the angles end at {values.max():g}, so they could be radians"
        raise table.error(int(values.argmax()), f"{cause}; {remedy}")
    return np.where(abs(values) > 180, wrap_deg(values), values) if name != "phi_deg" else values


def _steadied(points: Floats) -> Floats:
    """A cut whose other axis only wobbles in its encoder's last digits is one cut."""
    spans, points = np.ptp(points, axis=0), points.copy()
    for axis in np.flatnonzero((spans < _MOST_WOBBLE * spans.max()) & (spans > 0)):
        if len(distinct(points[:, 1 - axis])[0]) > len(points) * 0.75:  # several cuts would share their positions
            points[:, axis] = np.median(points[:, axis]).round(2)
    return points


def _fields(table: TextTable, blank: TabulatedPattern) -> tuple[TabulatedPattern, bool]:
    """Also whether the components are Ludwig-3 x and y, and not the table's own co and cross."""
    if PARTS[0] in table.cells:
        _require(table, *PARTS)
        parts = complex_pairs(np.stack([table.numbers(name) for name in PARTS], 1))
        return replace(blank, fields=ludwig3_of(parts, blank.phi_deg), unit="dBV"), True
    for pair in COMPONENT_PAIRS:
        if f"abs_{pair[0]}" in table.cells:
            return _solvers_fields(table, blank, pair)
    amplitudes, unit = _levels(table)
    phases = _phases(table, "co_phase_deg")
    cross = from_db(table.levels_db("cross_db")) if "cross_db" in table.cells else np.zeros(len(table))
    cross_phases = _phases(table, "cross_phase_deg")
    if "cross_phase_deg" in table.cells:
        _require(table, "cross_db")
    lacks = "a cross-polar field needs both cross_db and cross_phase_deg, or neither"
    co = amplitudes * (1 + 0j if phases is None else phases)
    fields = np.c_[co, cross * (1 if cross_phases is None else cross_phases)]
    shortcoming = lacks if cross.any() and cross_phases is None else None
    return replace(blank, fields=fields, has_phase=phases is not None, unit=unit, shortcoming=shortcoming), False


def _require(table: TextTable, *columns: str) -> None:
    if missing := [name for name in columns if name not in table.cells]:
        raise InputError(f"{table.path}: has only some columns of the field; {', '.join(missing)} not found")


def _phases(table: TextTable, column: str) -> Complexes | None:
    """None also for a column that is empty throughout, as a power receiver leaves it."""
    return np.exp(1j * np.radians(table.numbers(column))) if any(table.cells.get(column, ())) else None


def _levels(table: TextTable) -> tuple[Floats, str]:
    """Amplitudes, and the unit of their levels."""
    column = next(name for name in LEVEL_COLUMNS if name in table.cells)
    if column in ("co_amplitude", "co_power"):
        values = table.numbers(column)
        for row in np.flatnonzero((values < 0) & (column == "co_power")).tolist():
            raise table.error(row, f"{column} is {values[row]:g}, and a power cannot be negative")
        return values if column == "co_amplitude" else np.sqrt(values), "dB"
    levels, unit = table.levels_db(column), "dbm" if column == "level_dbm" else table.units[column]
    if column == "co_db" and "level_dbm" in table.cells:
        # `measure` takes the drift out of co_db, and level_dbm keeps one element's file in scale with another's.
        levels, unit = levels + np.median(table.levels_db("level_dbm") - levels), "dbm"
    if column == "level" and "level_unit" in table.cells:
        unit = _one_unit(table, "level_unit", DECIBELS)
    elif column == "level" and levels.min() >= 0:
        cause = "its levels name no unit and none is negative, so they could be dB or linear"
        remedy = "head the column co_db, co_amplitude or co_power, or say which as in `lobetrim lobes --column co_db=2`"
        raise InputError(f"{table.path}: {cause}; {remedy}")
    return from_db(levels), _SPELLED.get(unit, "dB")


def _one_unit(table: TextTable, column: str, known: Mapping[str, float]) -> str:
    cells = table.cells[column]
    for cell in dict.fromkeys(cells):
        if plain(cell) not in known or plain(cell) != plain(cells[0]):
            raise table.error(cells.index(cell), f"the unit is {cell[:40]!r}; use one of {', '.join(known)} throughout")
    return plain(cells[0])


def _solvers_fields(table: TextTable, blank: TabulatedPattern, pair: tuple[str, str]) -> tuple[TabulatedPattern, bool]:
    _require(table, *(column for name in pair for column in (f"abs_{name}", f"phase_{name}_deg")))
    turns = phasor(0, np.stack([table.numbers(f"phase_{name}_deg") for name in pair], 1))
    fields: Complexes = turns * np.stack([_magnitudes(table, f"abs_{name}") for name in pair], 1)
    found = replace(blank, fields=fields, unit=_SPELLED.get(table.units[f"abs_{pair[0]}"] or "dbi", "dB"))
    if pair[0] == "theta":
        return replace(found, fields=ludwig3_of(fields, blank.phi_deg)), True
    if pair[0] == "horiz" and blank.chart is POLAR:
        return found, True
    found = replace(found, fields=fields if abs(fields[:, 0]).max() >= abs(fields[:, 1]).max() else fields[:, ::-1])
    if pair[0] == "right":
        lacks = "it does not say which axes the phases of its two hands refer to; export theta and phi components"
        return replace(found, has_phase=False, shortcoming=lacks), False
    return found, False


def _magnitudes(table: TextTable, column: str) -> Floats:
    if table.units[column] in DECIBELS:
        return from_db(table.levels_db(column))
    values = table.numbers(column)
    is_power = not table.units[column] and "abs_gain" in table.cells  # CST's linear gain or directivity
    if values.min() < 0 or not (is_power or table.units[column] in LINEAR_UNITS):
        raise InputError(f"{table.path}: cannot tell what {column} is; put dBi, dB or V/m in its heading")
    return np.sqrt(values) if is_power else values


def _rows_by_set(table: TextTable) -> dict[tuple[float | None, int | None, str], list[int]]:
    nothing = [None] * len(table)
    frequencies: list[float] | list[None] = nothing
    names = table.cells.get("set", [""] * len(table))
    if "frequency_ghz" in table.cells:
        frequencies = table.numbers("frequency_ghz").tolist()
    elif "frequency" in table.cells and "frequency_unit" in table.cells:
        frequencies = (table.numbers("frequency") * GIGAHERTZ[_one_unit(table, "frequency_unit", GIGAHERTZ)]).tolist()
    elif "frequency" in table.cells:  # without a unit it can only tell the patterns apart
        numbers = table.numbers("frequency")
        names = [f"frequency {number:.12g} {name}".strip() for number, name in zip(numbers, names, strict=True)]
    channels = table.channels() if "channel" in table.cells else nothing
    found: dict[tuple[float | None, int | None, str], list[int]] = {}
    for row, key in enumerate(zip(frequencies, channels, names, strict=True)):
        found.setdefault(key, []).append(row)
        if len(found) > MAX_SETS:
            raise table.error(row, f"starts one pattern more than the limit of {MAX_SETS:,}")
    return found


def _without_repeats(table: TextTable, rows: Integers, one: TabulatedPattern) -> TabulatedPattern:
    """A turntable that dwells, or comes round to its start, repeats a direction. A second sweep is another pattern."""
    keys = distinct(one.points[:, 0])[1] * len(rows) + distinct(one.points[:, 1])[1]
    _, first, places, counts = np.unique(keys, return_index=True, return_inverse=True, return_counts=True)
    if len(first) == len(rows):
        return one
    repeats = np.flatnonzero(first[places] != np.arange(len(rows)))
    returns = repeats[keys[repeats] != keys[repeats - 1]]
    if len(returns) > max(2, len(first) / 4) or (table.unread and counts.min() == counts.max()):
        at = (returns if len(returns) else repeats)[0]
        cause = f"repeats the direction of line {table.lines[rows[first[places[at]]]]}"
        remedy = "keep one pattern in a file, or tell them apart by a column phi_deg, frequency_ghz, channel or set"
        raise table.error(int(rows[at]), f"{cause}; {remedy}, as in `lobetrim lobes --column set=HEADING`")
    sums: Complexes = np.zeros((len(first), 2), complex)
    np.add.at(sums, places, one.fields if one.has_phase else abs(one.fields) ** 2)
    means: Complexes = sums / counts[:, None].astype(complex)
    order = first.argsort()
    note = f"Readings at one direction are averaged: {len(rows)} give {len(first)} directions."
    fields = means if one.has_phase else np.sqrt(means)
    return replace(one, points=one.points[first[order]], fields=fields[order], notes=(*one.notes, note))
