"""The columns of a table of patterns: the headings that are listed, and those that are made out from their words."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from lobetrim.arrays import Floats
from lobetrim.formats.cells import NUMBER
from lobetrim.formats.headings import CHANNEL_HEADINGS, DECIBELS, DEGREES, GIGAHERTZ, Column, Layout, plain, words_of

LINEAR_UNITS = {"vm": 1.0, "v": 1.0, "mv": 1e-3, "mvm": 1e-3, "uv": 1e-6}
AS_POWER = "power"
"""In place of a unit, for a component's linear gain."""
COMPONENT_PAIRS = (
    *(("theta", "phi"), ("copol", "cross"), ("horiz", "verti")),
    *(("azimu", "eleva"), ("alpha", "epsil"), ("right", "left")),
)
"""As CST's exports name them."""
LEVEL_COLUMNS = ("co_db", "co_amplitude", "co_power", "level_dbm", "level")
ANGLE_PAIRS = (("theta_deg", "phi_deg"), ("azimuth_deg", "elevation_deg"), ("alpha_deg", "epsilon_deg"), ("u", "v"))

_LEVELS = ("co", "copol", "copolar", "gain", "level", "magnitude", "mag", "amplitude", "amp", "power", "pattern", "s21")
_SPELLINGS = {"verti": ("verti", "vert", "vertical"), "horiz": ("horiz", "horizontal")}
_SPELLINGS |= {
    "azimu": ("azimu", "azim", "azimuth"),
    "eleva": ("eleva", "elev", "elevation"),
    "epsil": ("epsil", "epsilon"),
}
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
    "co_re": ("re", "real"),
    "co_im": ("im", "imag", "imaginary"),
    "cross_db": ("cross", "crosspol_db", "crosspolar_db", "xpol_db", "cx_db"),
    "cross_phase_deg": ("cross_phase",),
    "frequency_ghz": ("freq_ghz", "f_ghz"),
    "frequency": ("freq", "Messfrequenz", "frequenz"),
    "frequency_unit": ("Einheit Messfrequenz",),
    "channel": CHANNEL_HEADINGS,
    "set": ("polarisation", "polarization", "pol"),
    **{f"abs_{name}": tuple(f"abs_{word}" for word in _SPELLINGS.get(name, ())) for name in _COMPONENTS},
    **{f"phase_{name}_deg": tuple(f"phase_{word}" for word in _SPELLINGS.get(name, (name,))) for name in _COMPONENTS},
    "abs_gain": ("abs_dir", "abs_grlz", "abs_rlzd"),
    **{
        f"e{name}_{part}": (f"{part}_e{name}", f"{part}_re{name}") for name in ("theta", "phi") for part in ("re", "im")
    },
}
_PARTS = [f"{stem}_{part}" for stem in ("co", "cross", *(f"e{name}" for name in _COMPONENTS)) for part in ("re", "im")]
_SWEPT = ("theta_deg", "azimuth_deg", "elevation_deg", "u", "alpha_deg")
_ANGLES = (*_SWEPT, "phi_deg")
_FIELDS = (*LEVEL_COLUMNS, *(f"abs_{name}" for name in (*_COMPONENTS, "gain")), *_PARTS)
_UNITS = {f"abs_{name}": DECIBELS | LINEAR_UNITS for name in (*_COMPONENTS, "gain")}
_UNITS |= dict.fromkeys(_PARTS, LINEAR_UNITS)
# These have no other unit, so that "Gain (W)" or "Freq (rpm)" is refused and not taken for them.
_UNITS |= {name: {"none": 1.0} for name in ("level", "frequency", "u", "v", "co_amplitude", "co_power")}

# A heading is made out only if every word of it is one of these.
_ROLES = {
    "gain": "gain directivity dir",
    "size": "level magnitude mag logmag amplitude ampl amp abs power rssi",
    "phase": "phase phs pha arg ang cang",
    "re": "re real",
    "im": "im imag imaginary",
    "field": "e efield field",
    "co": "co copol copolar s21 s12 s31 s41 signal trace trc1 total",
    "cross": "cross crosspol crosspolar xpol cx",
    "theta": "theta etheta",
    "phi": "phi ephi",
    "horiz": "l3x",
    "verti": "l3y",
    "right": "rhcp rhc",
    "left": "lhcp lhc",
    "azimuth": "azimuth azim az",
    "elevation": "elevation elev el",
    "angle": "angle turntable rotation rotator",
    "place": "position pos positioner",
    "": "pol polar polarisation polarization part measured meas received rx relative rel normalised normalized "
    "normalize norm realized realised system log aut at antenna",
}
_ROLE_OF = {word: role for role, words in _ROLES.items() for word in words.split()}
_ANGLE_OF = {"theta": "theta_deg", "phi": "phi_deg", "azimuth": "azimuth_deg", "elevation": "elevation_deg"}
_VALUE = r"[+-]?\d{1,15}(?:[.,]\d{1,20})?(?:e[+-]?\d{1,2})?"
_LABEL = re.compile(
    rf"(\$?[^\W\d]\w*) ?= ?(?:'([^']*)'|({_VALUE} ?(?:°|deg|rad|[kmgt]?hz)?))|({_VALUE} ?[kmgt]?hz)", re.I
)
_HFSS_QUANTITY = re.compile(
    r"(?<![a-z])(Realized|System)?(Gain|Dir|rE)(Total|Theta|Phi|[LR]HCP|L3[XY]|CoPolar|CrossPolar)(?![a-z])",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class _PatternLayout(Layout):
    def columns_of(self, headings: Sequence[str]) -> list[Column | None]:
        columns = [self.column(heading) or _made_out(heading[:200]) for heading in headings]
        columns = _as_a_matrix(headings, columns) or columns
        names = [plain(heading).removesuffix("deg") for heading in headings]
        if "alpha" in names and "epsilon" in names:
            for name in ("alpha", "epsilon"):
                columns[names.index(name)] = Column(f"{name}_deg", "deg", is_guess=True)
        # An analyser heads its two columns Magnitude and Angle.
        for place, (before, heading) in enumerate(zip(columns, headings[1:], strict=False), 1):
            is_level = before and before.name in LEVEL_COLUMNS and (words_of(heading) or [""])[0] == "angle"
            others = [each.name for at, each in enumerate(columns) if each and at != place]
            if before and is_level and (angle := columns[place]) and set(others) & set(_ANGLES):
                columns[place] = Column("co_phase_deg", angle.unit, before.labels, is_guess=True)
        listed = {each.name for each in columns if each and not each.is_guess}
        kinds = [pair for pair in ANGLE_PAIRS if listed & set(pair)]
        strangers = {name for pair in ANGLE_PAIRS if kinds and pair not in kinds for name in pair}
        return [None if each and each.name in strangers else each for each in columns]

    def advice(self, columns: Sequence[Column | None], rows: Sequence[list[str]]) -> str:
        """Names for the columns that look like angles and a level."""
        whole = [row for row in rows if len(row) >= len(columns)]
        numbers = {at: numbers_of([row[at] for row in whole[:-1] or whole]) for at in range(len(columns))}
        varying = {at: values for at, values in numbers.items() if values is not None}
        if self.remedy or len(varying) < 2:
            return self.remedy
        found = {each.name: at for at, each in enumerate(columns) if each}
        free = sorted((at for at in varying if not columns[at]), key=lambda at: not np.ptp(varying[at]))
        names = {}
        if found.keys().isdisjoint(_SWEPT):
            names = _likely_angles(varying, free, found.get("phi_deg"), needs_level=found.keys().isdisjoint(_FIELDS))
        if found.keys().isdisjoint(_FIELDS) and (left := [at for at in free if at not in names.values()]):
            names["co_db"] = min(left, key=lambda at: is_even(varying[at]) or not np.ptp(varying[at]))
        return f"head the columns so, or name them as in {options(names)}" if names else ""


def _likely_angles(numbers: dict[int, Floats], free: list[int], phi: int | None, needs_level: bool) -> dict[str, int]:
    """θ is the even sweep with most steps. If it repeats itself, the next is φ."""
    swept = [at for at in free if is_even(numbers[at]) and abs(numbers[at]).max() <= 720]
    swept = sorted(swept, key=lambda at: -len(set(numbers[at])))[: len(free) - needs_level]
    swept = swept or (free[:1] if phi is None else [phi])
    repeats = bool(swept) and swept[0] in free and len(set(numbers[swept[0]])) < len(numbers[swept[0]])
    return dict(zip(("theta_deg", "phi_deg")[: 1 + (repeats and phi is None)], swept, strict=False))


def options(places: dict[str, int]) -> str:
    """That name these columns, whose places count from 0."""
    return f"`lobetrim lobes {' '.join(f'--column {name}={place + 1}' for name, place in places.items())}`"


LAYOUT = _PatternLayout(
    _COLUMNS,
    [_SWEPT, _FIELDS],
    _UNITS,
    bare=("angle", "level"),
    choosing="remove one, or choose as in `lobetrim lobes --column {name}={place}`",
)


def numbers_of(cells: Sequence[str]) -> Floats | None:
    """None unless all are numbers."""
    if not (cells and all(map(NUMBER.fullmatch, cells))):
        return None
    return np.array([float(cell.replace(",", ".").lower().replace("d", "e")) for cell in cells]).clip(-1e100, 1e100)


def is_even(values: Floats) -> bool:
    """Whether they are an axis that is swept in even steps, once or many times."""
    steps = np.diff(np.unique(values))
    return len(steps) > 0 and bool(np.mean(abs(steps - np.median(steps)) < 0.2 * np.median(steps)) > 0.9)


def _as_a_matrix(headings: Sequence[str], columns: list[Column | None]) -> list[Column | None] | None:
    """An angle, then columns that are headed by numbers alone. `Theta\\Phi` says what those are."""
    if len(headings) < 3 or not all(map(NUMBER.fullmatch, headings[1:])):
        return None
    down, _, across = re.sub(r"\s*[\\/]\s*", "/", headings[0], count=1).partition("/")
    first, other = (LAYOUT.column(down), LAYOUT.column(across)) if across else (columns[0], None)
    if first is None or first.name not in _ANGLES:
        return None
    labels = (
        _label(other.name if other else "", heading + other.unit if other else heading) for heading in headings[1:]
    )
    return [first, *(Column("level", "", (label,), is_guess=True) for label in labels)]


def _label(key: str, text: str) -> tuple[str, str]:
    """A column and its cell. A number is written with no decimal mark, since the table's may be either."""
    number, column = re.match(_VALUE, text, re.IGNORECASE), LAYOUT.column(key)
    unit = plain(text[number.end() :]) if number else ""
    is_angle = column is not None and column.name in _ANGLE_OF.values()
    scale = DEGREES.get(unit or "deg") if is_angle else GIGAHERTZ.get(unit)
    if number and scale and (is_angle or not key or (column and column.name.startswith("frequency"))):
        value = float(number[0].replace(",", ".")) * scale
        return column.name if column and is_angle else "frequency_ghz", f"{round(value * 1e9)}e-9"
    return "set", f"{key}={text}" if key else text


@lru_cache(maxsize=1024)
def _made_out(heading: str) -> Column | None:
    """As `S21 Phase (deg)`, `E(Phi). Real part`, or HFSS's `dB(RealizedGainTotal) [] - Freq='10GHz' Phi='0deg'`."""
    found = [_label(key, quoted or bare or hertz) for key, quoted, bare, hertz in _LABEL.findall(heading)]
    labels = dict(found) | (
        {"set": " ".join(sets)} if (sets := [cell for name, cell in found if name == "set"]) else {}
    )
    text = re.sub(r"\w+ : \w+", "", _LABEL.sub(" ", heading))  # HFSS may name its setup and its sweep
    if hfss := _HFSS_QUANTITY.search(text):
        is_field = hfss[2][0] in "rR"
        text = text.replace(hfss[0], f" {'field' if is_field else 'gain'} {hfss[3]} ")
        text = re.sub(f"(?i)dB{20 if is_field else 10}(normalize)?", "dB", text)  # the other would be no true dB
    words = words_of(re.sub(r"(?i)\bx[ _-]pol", "xpol", re.sub(r"(?i)(V) ?/ ?m\b", r"\1", text)))
    units = [word for word in words if word in (*DECIBELS, *DEGREES, *LINEAR_UNITS, "linear")]
    roles = {_ROLE_OF.get(word, "?") for word in words if word not in units} - {""}
    if "?" in roles or len(set(units)) > 1 + bool(hfss) or not (roles or labels):
        return None
    unit = (
        units[0] if units and units[0] in DECIBELS else units[-1] if units else "linear" if hfss and "[" in text else ""
    )
    column = _as_an_angle(roles, unit) or _as_a_field(roles, unit, is_power="gain" in roles or "power" in words)
    is_angle = column is not None and column.name in _ANGLES
    return column and replace(column, labels=() if is_angle else tuple(sorted(labels.items())), is_guess=True)


def _as_an_angle(roles: set[str], unit: str) -> Column | None:
    axes = roles & set(_ANGLE_OF)
    if not roles or roles - axes - {"angle", "place"} or len(axes) > 1 or (unit and unit not in DEGREES):
        return None
    if not (axes or unit or "angle" in roles):  # a position may be a count
        return None
    return Column(_ANGLE_OF[axes.pop()] if axes else "theta_deg", unit)


def _as_a_field(roles: set[str], unit: str, is_power: bool) -> Column | None:
    components = roles & set(_COMPONENTS) - {"cross"}
    if len(components) > 1 or roles & {"azimuth", "elevation", "place"}:
        return None
    component, side = next(iter(components), None), "cross" if "cross" in roles else "co"
    if part := roles & {"re", "im"}:
        name = f"{f'e{component}' if component else side}_{part.pop()}"
        is_field = not (is_power or part) and unit in ("", "linear", *LINEAR_UNITS)
        return Column(name, unit * (unit in LINEAR_UNITS)) if is_field else None
    if unit in DEGREES or roles & {"phase", "angle"}:
        name = f"phase_{component}_deg" if component else f"{side}_phase_deg"
        return Column(name, unit) if unit in ("", *DEGREES) else None
    if component:
        return Column(f"abs_{component}", (AS_POWER if is_power else "v") if unit == "linear" else unit)
    if unit in DECIBELS or (side == "cross" and not unit):
        return Column(f"{side}_db", unit)
    if side == "cross" or not (unit or roles & {"gain", "size"} or not roles):
        return None
    if unit in LINEAR_UNITS and is_power:  # a detector's volts follow no known law
        return None
    return Column("level" if not unit else "co_power" if is_power else "co_amplitude")
