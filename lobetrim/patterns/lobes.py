"""The main beam and the side lobes of a tabulated pattern."""

import math
from dataclasses import dataclass

import numpy as np
import scipy  # loads each subpackage on first use, which most runs never come to

from lobetrim.arrays import Complexes, Floats, Integers, to_db
from lobetrim.directions import Direction, from_theta_phi
from lobetrim.errors import InputError
from lobetrim.patterns.coordinates import POLAR, Chart, axes_through, direction_of
from lobetrim.patterns.sampling import Cut, Interpolant, OnLattice, Scattered, cuts_of, distinct

MOST_LOBES = 200
MOST_CUTS_SHOWN = 8
"""With more, a pattern is looked at as a whole: neighbouring cuts share their lobes."""

_LEAST_DIP_DB = 1.0
"""A ripple that stands less clear than this is taken for noise."""
_DEEPEST_DB = -120
_WIDTHS_APART = 0.75
_PLANES = 90
_MOST_STEPS = 1000
_STEPS_FOR_POWER = 1.9
_WIDEST_GAP_DEG = 15
_HALF_POWER = math.sqrt(0.5)

Top = tuple[float, Floats]
"""An amplitude and its unit vector."""


@dataclass(frozen=True)
class SideLobe:
    direction_deg: Direction
    level_db: float
    """From the beam's peak."""


@dataclass(frozen=True)
class Lobes:
    direction_deg: Direction
    """[azimuth, elevation] of the co-polar peak."""
    peak_db: float
    """On the file's own scale."""
    beamwidths_deg: dict[str, float]
    """At half power, by the name of each cut that passes through the beam."""
    side_lobes: tuple[SideLobe, ...]
    """The highest first. A lobe that runs round the beam is a string of them."""


def find_lobes(chart: Chart, points: Floats, fields: Complexes, *, has_phase: bool) -> tuple[Lobes, list[Cut]]:
    """Also the cuts to show them on: the file's own, or for a grid those through the peak."""
    cuts = cuts_of(chart, points, fields)
    shown = cuts
    if surface := _surface(chart, points, fields, cuts, has_phase):
        cuts = _through_the_peak(surface, chart.to_rays(points), fields[:, 0]) or cuts
        shown = [cut for cut in cuts if cut.name.startswith("along")] or cuts
    if not cuts:
        raise InputError("its directions make neither cuts nor a grid")
    tops = [_tops(cut) for cut in cuts]
    peak, peak_ray = max((highest for highest, _ in tops), key=lambda top: top[0])
    widths = {cut.name: width for cut in cuts if (width := _width_deg(cut, peak * _HALF_POWER))}
    # A cut that passes beside the peak has the main beam's flank as its top.
    flank = 2 * math.sin(math.radians(min([*widths.values(), 180])) / 2)
    sides = [
        top
        for highest, each in tops
        for top in each
        if top[0] > peak * 10 ** (_DEEPEST_DB / 20)
        and (top is not highest or np.linalg.norm(top[1] - peak_ray) > flank)
    ]
    apart = _WIDTHS_APART * min(widths.values(), default=0) if len(cuts) > MOST_CUTS_SHOWN else 1e-6
    lobes = tuple(SideLobe(direction_of(ray), float(to_db(size / peak))) for size, ray in _thinned(sides, apart))
    shown = shown[:: math.ceil(len(shown) / 4)] if len(shown) > MOST_CUTS_SHOWN else shown
    named = {cut.name: widths[cut.name] for cut in shown if cut.name in widths}
    return Lobes(direction_of(peak_ray), float(to_db(peak)), named, lobes), shown


def _surface(chart: Chart, points: Floats, fields: Complexes, cuts: list[Cut], has_phase: bool) -> Interpolant | None:
    """None where the file's own cuts serve."""
    if not cuts:
        return Scattered.through(chart.to_rays(points), abs(fields) + 0j)
    if chart is POLAR:
        planes = distinct(points[:, 1] % 180)[0]
        is_sparse = np.diff([*planes, planes[0] + 180]).max() > _WIDEST_GAP_DEG
        if is_sparse or points[abs(fields[:, 0]).argmax(), 0] == 0:
            return None
    return OnLattice.through(chart, points, fields) if has_phase else _of_levels(chart, points, abs(fields))


def _of_levels(chart: Chart, points: Floats, sizes: Floats) -> Interpolant | None:
    """Power is smooth through a null, where amplitude has a kink; but it needs twice the samples, or it rings."""
    powers = OnLattice.through(chart, points, (sizes / sizes.max()) ** 2 + 0j)
    if powers is None:
        return None
    rays, co = chart.to_rays(points), sizes[:, 0]
    peak = rays[[co.argmax()]]
    radius_deg = np.degrees(np.linalg.norm(rays[co < co.max() * _HALF_POWER] - peak, axis=1).min(initial=2))
    if radius_deg < _STEPS_FOR_POWER * powers(peak)[1][0]:
        return OnLattice.through(chart, points, sizes + 0j)

    def amplitudes(rays: Floats) -> tuple[Complexes, Floats]:
        found, steps = powers(rays)
        return sizes.max() * np.sqrt(np.maximum(found.real, 0)) + 0j, steps

    return amplitudes


def _through_the_peak(surface: Interpolant, rays: Floats, co: Complexes) -> list[Cut]:
    peak = rays[abs(co).argmax()]
    reach = float(np.degrees(np.arccos(np.clip(rays @ peak, -1, 1).min())))
    steps = surface(rays[:: max(len(rays) // 1000, 1)])[1]
    if np.isinf(steps).all():
        return []
    step = float(np.median(steps[np.isfinite(steps)]))
    for radius in step / 8.0 ** np.arange(3):
        trials = from_theta_phi(np.linspace(0, radius, 9)[:, None], np.arange(0, 360, 15)) @ axes_through(peak)
        fields, steps = surface(trials)
        peak = trials[(abs(fields[:, 0]) * np.isfinite(steps)).argmax()]
    count = min(math.ceil(3 * reach / step), _MOST_STEPS)
    angles, cuts = np.linspace(-reach, reach, 2 * count + 1), []
    for bearing in np.arange(_PLANES) * 180 / _PLANES:
        line = from_theta_phi(angles, bearing) @ axes_through(peak)
        fields, steps = surface(line)
        gaps = np.r_[-1, np.flatnonzero(np.isinf(steps)), len(angles)]
        kept = slice(gaps[gaps <= count].max() + 1, gaps[gaps >= count].min())
        if len(angles[kept]):
            name = {0: "along azimuth", 90: "along elevation"}.get(bearing, f"at {bearing:g}° from azimuth")
            is_closed = bool(np.ptp(angles[kept]) > 359)
            cuts.append(Cut(name, "From the peak (°)", angles[kept], line[kept], fields[kept], is_closed))
    return cuts


def _from_its_lowest(cut: Cut) -> tuple[Floats, Floats]:
    """Amplitudes and rays, with a cut that goes all round opened where it has no lobe."""
    sizes = abs(cut.fields[:, 0])
    order = np.arange(len(sizes))
    if cut.is_closed:
        order = order[: -1 if np.ptp(cut.positions) > 360 - 1e-6 else None]
        order = np.roll(order, -sizes[order].argmin())
        order = np.r_[order, order[0]]
    return sizes[order], cut.rays[order]


def _distances(rays: Floats) -> Floats:
    """In degrees along the cut."""
    chords = np.minimum(np.linalg.norm(np.diff(rays, axis=0), axis=1), 2)
    return np.r_[0, np.degrees(2 * np.arcsin(chords / 2)).cumsum()]


def _tops(cut: Cut) -> tuple[Top, list[Top]]:
    """The cut's highest, even at an end; and each that stands clear on both sides, which may include that one."""
    sizes, rays = _from_its_lowest(cut)
    along, highest = _distances(rays), int(sizes.argmax())
    places = scipy.signal.find_peaks(to_db(sizes), prominence=_LEAST_DIP_DB)[0]
    # Whatever the highest reaches without falling to half power is the same lobe.
    low = np.r_[-1, np.flatnonzero(sizes < sizes[highest] * _HALF_POWER), len(sizes)]
    others = places[(places <= low[low < highest].max()) | (places >= low[low > highest].min())]
    top = _refined(sizes, rays, along, highest)
    lower = [_refined(sizes, rays, along, place) for place in others[np.argsort(-sizes[others])[:MOST_LOBES]]]
    return top, [top] * (len(others) < len(places)) + lower


def _refined(sizes: Floats, rays: Floats, along: Floats, place: int) -> Top:
    """The top of a parabola through three amplitudes."""
    if not 0 < place < len(sizes) - 1:
        return float(sizes[place]), rays[place]
    before, after = along[place] - along[place - 1], along[place + 1] - along[place]
    if not 1e-9 < before < 3 * after < 9 * before:
        return float(sizes[place]), rays[place]
    rise, fall = (sizes[place] - sizes[place - 1]) / before, (sizes[place] - sizes[place + 1]) / after
    slope, bend = (rise * after - fall * before) / (before + after), (rise + fall) / (before + after)
    shift = slope / (2 * bend) if bend > 0 else 0.0
    toward = rays[place + 1] if shift > 0 else rays[place - 1]
    ray = rays[place] + (toward - rays[place]) * abs(shift) / (after if shift > 0 else before)
    return float(sizes[place] + slope * shift / 2), ray / np.linalg.norm(ray)


def _width_deg(cut: Cut, level: float) -> float | None:
    """None unless the cut rises above that amplitude, and falls to it on both sides."""
    sizes, rays = _from_its_lowest(cut)
    along, top = _distances(rays), int(sizes.argmax())
    low = np.flatnonzero(sizes < level)
    if len(low) and top == 0 and sizes[0] > level and rays[0, 2] > 1 - 1e-12:  # a half cut leaves the rest to symmetry
        return 2 * float(np.interp(level, sizes[[low[0], low[0] - 1]], along[[low[0], low[0] - 1]]))
    if sizes[top] <= level or not (len(low) and low[0] < top < low[-1]):
        return None
    left, right = low[low < top].max(), low[low > top].min()
    start, end = (np.interp(level, sizes[pair], along[pair]) for pair in ([left, left + 1], [right, right - 1]))
    return float(end - start)


def _thinned(tops: list[Top], apart_deg: float) -> list[Top]:
    """The highest of those that lie together."""
    kept: list[Top] = []
    taken = np.empty((0, 3))
    for size, ray in sorted(tops, key=lambda top: -top[0]):
        if len(kept) < MOST_LOBES and not (np.linalg.norm(taken - ray, axis=1) <= np.radians(apart_deg)).any():
            kept.append((size, ray))
            taken = np.vstack([taken, ray])
    return kept


def separated_peaks(points: Floats | Complexes, scores: Floats, radius: float, most: int | None = None) -> Integers:
    """Indices of up to `most` points that lie more than `radius` apart, taken greedily by falling score.

    `points` is (n, dimensions), or (n,) of x + jy, in the unit of `radius`. `scores` is (n,): of equal scores the
    earlier comes first, and a point whose score is not finite is never taken.
    """
    if points.ndim == 2 and points.shape[1] == 2:
        points = points[:, 0] + 1j * points[:, 1]
    chosen: list[int] = []
    waiting = np.argsort(-scores, kind="stable")
    waiting = waiting[np.isfinite(scores[waiting])]
    while len(waiting) and len(chosen) != most:
        best, waiting = waiting[0], waiting[1:]
        chosen.append(best)
        offsets = points[waiting] - points[best]
        waiting = waiting[(abs(offsets) if points.ndim == 1 else np.linalg.norm(offsets, axis=1)) > radius]
    return np.array(chosen, int)
