"""The directions in a table of patterns, and whether its angles are in degrees."""

import math

import numpy as np

from lobetrim.arrays import Floats, wrap_deg
from lobetrim.errors import InputError
from lobetrim.formats.headings import plain
from lobetrim.formats.pattern_columns import ANGLE_PAIRS, LEVEL_COLUMNS, is_even, numbers_of, options
from lobetrim.formats.table import TextTable
from lobetrim.patterns.coordinates import AZIMUTH_ELEVATION, COSINES, ELEVATION_AZIMUTH, POLAR, Chart
from lobetrim.patterns.sampling import distinct
from lobetrim.patterns.tabulated import Doubt

_CHARTS = dict(zip(ANGLE_PAIRS, (POLAR, AZIMUTH_ELEVATION, ELEVATION_AZIMUTH, COSINES), strict=True))
_FULL_TURN_RAD = 2 * np.pi + 0.01
_USUAL_STEPS = np.outer(10.0 ** np.arange(-4, 2), [1, 1.25, 1.5, 1.8, 2, 2.5, 3, 3.6, 4, 4.5, 5, 6, 7.5, 8, 9]).ravel()
_FEWEST_TO_TELL = 8


def angle_pairs(table: TextTable) -> list[tuple[str, str]]:
    """Those that give the directions: what the user has named, or else the whole pairs, or else half of one."""
    given = [pair for pair in ANGLE_PAIRS if table.named & set(pair)] or ANGLE_PAIRS
    if whole := [pair for pair in given if set(pair) <= set(table.cells)]:
        return whole
    halves = [pair for pair in given if (set(pair) - {"v", "phi_deg"}) & set(table.cells)]
    if len(halves) != 1:
        raise InputError(f"{table.path}: has angles of two kinds; keep theta and phi, or azimuth and elevation")
    return halves


def directions(table: TextTable) -> tuple[Chart, Floats, list[str]]:
    """Of several pairs of coordinates, the one in which the points lie in rows and columns; and notes."""
    found = [(_CHARTS[pair], *_coordinates(table, pair)) for pair in angle_pairs(table)]
    chart, points, notes = min(found, key=lambda each: math.prod(len(distinct(axis)[0]) for axis in each[1].T))
    is_past_the_pole = chart is AZIMUTH_ELEVATION and abs(points[:, 1]).max() > 91 and np.ptp(points[:, 0]) > 180
    if is_past_the_pole and not ({"azimuth_deg", "elevation_deg"} <= table.named or "abs_azimu" in table.cells):
        cause = "the elevation passes 90° while the azimuth goes all round, so they may be theta and phi"
        example = "`lobetrim lobes --column theta_deg=elevation --column phi_deg=azimuth`"
        raise table.error(int(abs(points[:, 1]).argmax()), f"{cause}; head them so, or name them as in {example}")
    return chart, points, notes


def _coordinates(table: TextTable, pair: tuple[str, str]) -> tuple[Floats, list[str]]:
    values = {name: table.numbers(name) for name in pair if name in table.cells}
    notes: list[str] = []
    if pair[0] != "u":
        _refuse_a_phase(table, values)
        bare = {name: angles for name, angles in values.items() if not table.units[name]}
        are_radians, notes = _in_radians(table, bare, {table.units[name] for name in values if name in table.places})
        values |= {name: np.degrees(angles) for name, angles in bare.items() if are_radians}
        values = {name: _rounded(table, name, angles, are_radians) for name, angles in values.items()}
    for name, angles in values.items():
        most = 720 if name.endswith("_deg") else 1.5
        for row in np.flatnonzero(abs(angles) > most).tolist():
            raise table.error(row, f"{name} is {angles[row]:g}, and must lie within ±{most:g}")
        values[name] = np.where(abs(angles) > 180, wrap_deg(angles), angles) if name != "phi_deg" else angles
    return np.stack([values.get(name, np.zeros(len(table))) for name in pair], 1), notes


def _rounded(table: TextTable, name: str, angles_deg: Floats, are_radians: bool) -> Floats:
    """Radians are written with few digits, and 90.0002° is another cut than 90°."""
    if table.units[name] != "rad" and not (are_radians and not table.units[name]):
        return angles_deg
    slack = np.degrees(_last_digit(table.cells[name]))
    rounder = (np.round(angles_deg / step) * step for step in (1, 0.5, 0.25, 0.1, 0.05, 0.01) if step > 8 * slack)
    return next((each for each in rounder if abs(each - angles_deg).max() <= slack), angles_deg)


def _last_digit(cells: list[str]) -> float:
    """A little over half a unit of the last decimal place in the largest numbers, which may have fewest."""
    sample = dict.fromkeys(cells[:: max(len(cells) // 500, 1)])
    places = []
    for cell in sample:
        digits, _, exponent = cell.lower().replace("d", "e").replace(",", ".").partition("e")
        shift = int(exponent) if exponent.lstrip("+-").isdecimal() and len(exponent) < 5 else 0
        places.append(sum(map(str.isdecimal, digits.partition(".")[2])) - shift)
    return float(0.6 * 10.0 ** -np.clip(np.percentile(places, 30, method="higher"), 0, 7))


def _in_radians(table: TextTable, bare: dict[str, Floats], other_units: set[str]) -> tuple[bool, list[str]]:
    """For the angles whose headings name no unit."""
    widest = max((float(abs(angles).max()) for angles in bare.values()), default=0)
    names = " and ".join(name.removesuffix("_deg") for name in bare)
    in_degrees = options({name: table.places[name] for name in bare})
    in_radians = in_degrees.replace("_deg=", "_rad=")
    are_small = 0 < widest <= _FULL_TURN_RAD
    errors = [_step_error(table.cells[name], angles) for name, angles in bare.items() if are_small]
    if are_small and ("rad" in other_units or min(errors) < 1e-4):
        why = "as the other angle is" if "rad" in other_units else "since that makes the steps round degrees"
        return True, [Doubt(f"No unit is named for {names}: read as radians, {why}. If not, use {in_degrees}.")]
    for name, angles in bare.items():
        if abs(angles).max() <= _FULL_TURN_RAD and (_ends_at_a_share_of_pi(angles) or min(errors, default=1) < 3e-3):
            cause = f"the angles end at {abs(angles).max():g}, so they could be radians"
            in_radians = in_radians if are_small else options({name.replace("_deg", "_rad"): table.places[name]})
            raise table.error(
                int(abs(angles).argmax()), f"{cause}; put the unit in the heading, or use {in_degrees} or {in_radians}"
            )
    if are_small and "deg" not in other_units:
        return False, [Doubt(f"No unit is named for {names}: read as degrees. For radians, use {in_radians}.")]
    return False, []


def _ends_at_a_share_of_pi(angles: Floats) -> bool:
    end = float(abs(angles).max())
    quarters, twelfths = (abs(end - max(round(end / share), 1) * share) for share in (np.pi / 2, np.pi / 12))
    return quarters < 4e-3 or (twelfths < 1e-4 and round(end, 2) != end)


def _step_error(cells: list[str], angles: Floats) -> float:
    """If as radians they have a usual step in degrees, and as degrees none: how closely that is known. Otherwise 1."""
    values, slack = np.unique(angles), _last_digit(cells)
    if len(values) < _FEWEST_TO_TELL:
        return 1
    usual = np.median(np.diff(values))
    counts = np.r_[0, np.round(np.diff(values) / usual).cumsum()]
    step, error = np.ptp(values) / counts[-1], 2 * slack / np.ptp(values)
    as_degrees, as_radians = (abs(each / _USUAL_STEPS - 1).min() for each in (step, np.degrees(step)))
    is_regular = abs(values - values[0] - counts * step).max() < 4 * slack
    return float(error) if is_regular and as_radians <= error < as_degrees else 1


def _refuse_a_phase(table: TextTable, angles: dict[str, Floats]) -> None:
    """A phase may be headed Angle, Phi or Theta. Another column is then what was swept."""
    levels = {table.places[name] for name in LEVEL_COLUMNS if name in table.places}
    for name, values in angles.items():
        place = table.places.get(name, 0)
        if name in table.named or name not in table.places or len(values) < _FEWEST_TO_TELL or _was_swept(values):
            continue
        others = {at: numbers_of(cells) for at, cells in table.others.items()}
        others |= {
            table.places[other]: each for other, each in angles.items() if other != name and other in table.places
        }
        for at, swept in others.items():
            if place - 1 not in levels and not (at in table.others and plain(table.headings[at]).endswith("deg")):
                continue  # it may only count the rows
            if swept is not None and is_even(swept) and len(set(swept)) == len(swept) and abs(swept).max() <= 720:
                cause = f"{table.headings[place][:40]!r} jumps about as a phase does"
                cause += f", and {table.headings[at][:40]!r} is swept"
                axis = next((other for other in angles if table.places.get(other) == at), "theta_deg")
                choices = options({axis: at, "co_phase_deg": place}), options({name: place})
                raise InputError(f"{table.path}: {cause}; say which is the direction, with {' or '.join(choices)}")


def _was_swept(angles: Floats) -> bool:
    steps = wrap_deg(np.diff(angles))
    moves = steps[steps != 0]
    is_steady = not len(moves) or (abs(np.sign(moves).mean()) > 0.9 and abs(moves).max() < 20 * np.median(abs(moves)))
    return bool(
        is_steady or (is_even(angles) and np.ptp(np.unique(angles, return_counts=True)[1]) <= 1 < len(set(angles)) - 1)
    )


def phases_deg(table: TextTable, name: str) -> tuple[Floats, list[str]]:
    """And a note, if they could be radians."""
    values = table.numbers(name)
    widest = abs(values).max()
    if table.units[name] or not 0 < widest <= _FULL_TURN_RAD:
        return values, []
    in_radians = options({name.replace("_deg", "_rad"): table.places[name]})
    if np.ptp(values) > 0.9 * np.pi and abs(np.diff(values)).max() > 0.8 * np.pi:
        cause = f"the phases name no unit and lie within ±{widest:.3g}, so they could be radians"
        choices = f"{options({name: table.places[name]})} or {in_radians}"
        raise InputError(f"{table.path}: {cause}; put the unit in the heading, or use {choices}")
    return values, [Doubt(f"No unit is named for the phase: read as degrees. For radians, use {in_radians}.")]
