"""The input decks (unit 20) of RAPCA, SCANRAP and DRAPCA: Tables 5.1-1, 5.2-1 and 5.3-1 of the report.

Lengths are in wavelengths and angles in degrees.
"""

import math
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from lobetrim.arrays import Complexes, Floats
from lobetrim.formats.cells import Records, numbers_in
from lobetrim.simulator.limits import MAX_ELEMENTS

MAX_ANGLES = 1_000_000


@dataclass(frozen=True)
class DeckSubreflector:
    diameter: float
    eccentricity: float
    interfocal_distance: float
    offset: float
    feed_offset: float
    with_diffraction: bool
    in_feed_coordinates: bool


@dataclass(frozen=True)
class Deck:
    path: Path
    feeds: Floats
    """x, z and tilt, a row a feed."""
    weights: Complexes
    power_exponent: float
    diameter: float
    offset: float
    focal_length: float
    theta_deg: Floats
    """The pattern's angles, or SCANRAP's one scan angle."""
    error_deg: float = 0.0
    error_periods: float = 0.0
    subreflector: DeckSubreflector | None = None


def read_rapca(path: Path) -> Deck:
    records = Records(path)
    deck = _driven_reflector(records, _count(records), "DIAM OFFSET FOCAL")
    return _finish(records, replace(deck, theta_deg=_angles(records)))


def read_scanrap(path: Path) -> Deck:
    records = Records(path)
    feeds = _feeds(records, _count(records), "XFEED ZFEED TFEED")
    exponent = _exponent(records, records.numbers(1, "Q")[0])
    size = _main_reflector(records, "DIAM OFFSET FOCAL")
    theta = records.numbers(1, "THETAS")
    if abs(theta[0]) >= 90:
        raise records.error(f"THETAS is {theta[0]:g}, and must lie between -90 and 90")
    return _finish(records, Deck(path, feeds, np.ones(len(feeds), complex), exponent, *size, np.array(theta)))


def read_drapca(path: Path) -> Deck:
    records = Records(path)
    # Table 5.3-1 gives NFEEDS a line of its own, and Table 5.3-2 lists it between the other two.
    on_one_line = records.remaining and None not in (words := numbers_in(records.peek())[:3]) and len(words) == 3
    rays_only, *count, system = records.numbers(3 if on_one_line else 2, "NGTD ISYS, or NGTD NFEEDS ISYS")
    switches = not records.whole(rays_only, "NGTD", 0, 1), records.whole(system, "ISYS", 1, 2) == 1
    feeds = records.whole(count[0], "NFEEDS", 1, MAX_ELEMENTS) if count else _count(records)
    deck = _driven_reflector(records, feeds, "DMAIN OFFM FOCAL")
    diameter, eccentricity, interfocal, offset, feed_offset = records.numbers(5, "DSUB ECC TWOC OFFS OFFF")
    if min(diameter, eccentricity) <= 0 or abs(eccentricity - 1) < 1e-6 or abs(feed_offset) >= interfocal:
        raise records.error("DSUB and ECC must be above 0, ECC must not be 1, and TWOC must be larger than OFFF")
    subreflector = DeckSubreflector(diameter, eccentricity, interfocal, offset, feed_offset, *switches)
    return _finish(records, replace(deck, theta_deg=_angles(records), subreflector=subreflector))


def _count(records: Records) -> int:
    return records.whole(records.numbers(1, "NFEEDS")[0], "NFEEDS", 1, MAX_ELEMENTS)


def _feeds(records: Records, count: int, names: str) -> Floats:
    return np.array([records.numbers(len(names.split()), f"{names} of feed {n + 1} of {count}") for n in range(count)])


def _driven_reflector(records: Records, count: int, size_names: str) -> Deck:
    rows = _feeds(records, count, "AEXCIT PEXCIT XFEED ZFEED TFEED")
    if not rows[:, 0].any():
        raise records.error("every AEXCIT is 0, so nothing radiates")
    weights = rows[:, 0] / abs(rows[:, 0]).max() * np.exp(1j * np.radians(rows[:, 1]))
    exponent, error_deg, periods = records.numbers(3, "Q PERRMX PERRCY")
    exponent, size = _exponent(records, exponent), _main_reflector(records, size_names)
    return Deck(records.path, rows[:, 2:], weights, exponent, *size, np.zeros(0), error_deg, abs(periods))


def _exponent(records: Records, value: float) -> float:
    if not 0 <= value <= 100_000:
        raise records.error(f"Q is {value:g}, and must be from 0 to 100000")
    return value


def _main_reflector(records: Records, names: str) -> tuple[float, float, float]:
    diameter, offset, focal_length = records.numbers(3, names)
    if diameter < 2 or focal_length < 1:
        raise records.error(f"{names} are in wavelengths: the diameter must be at least 2, the focal length at least 1")
    return diameter, offset, focal_length


def _angles(records: Records) -> Floats:
    start, stop, step = records.numbers(3, "THETAB THETAE THETAI")
    steps = 0 if start == stop else (stop - start) / step if step else -1
    if not 0 <= steps < MAX_ANGLES or max(abs(start), abs(stop)) > 180:
        raise records.error(f"THETAI must lead from THETAB to THETAE, within ±180°, in fewer than {MAX_ANGLES} steps")
    return (start + step * np.arange(math.floor(steps + 1e-6) + 1)).round(10) + 0.0


def _finish(records: Records, deck: Deck) -> Deck:
    if records.remaining:
        records.numbers(1, "NORDER")  # not used: the quadrature sizes itself
    records.finish("NORDER")
    return deck
