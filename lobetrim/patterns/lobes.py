"""The one lobe finder: the main beam and the side lobes of a pattern.

`find_lobes` takes samples as they come, with noise and at any spacing. Whoever can sample at will (a solver, a survey,
a fitted model) chooses its own samples, and uses the same steps on them: `width_at`, `beyond_main_lobe`,
`parabolic_peak` and `separated_peaks`.
"""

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
    """From (n, 2) points and their (n, 2) fields. Also the cuts to show: its own, or a grid's through the peak."""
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
    deepest = peak * 10 ** (_DEEPEST_DB / 20)
    found = [(top, top is highest) for highest, each in tops for top in each if top[0] > deepest]
    sides = [top for top, is_highest in found if not is_highest or np.linalg.norm(top[1] - peak_ray) > flank]
    apart = _WIDTHS_APART * min(widths.values(), default=0) if len(cuts) > MOST_CUTS_SHOWN else 1e-6
    sizes, rays = np.array([size for size, _ in sides]), np.reshape([ray for _, ray in sides], (-1, 3))
    kept = separated_peaks(rays, sizes, math.radians(apart), MOST_LOBES)
    lobes = tuple(SideLobe(direction_of(rays[index]), float(to_db(sizes[index] / peak))) for index in kept)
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


def _from_its_lowest(cut: Cut) -> tuple[Floats, Floats, Floats]:
    """Amplitudes, rays and degrees along the cut. One that goes all round is opened where it has no lobe."""
    sizes = abs(cut.fields[:, 0])
    order = np.arange(len(sizes))
    if cut.is_closed:
        order = order[: -1 if np.ptp(cut.positions) > 360 - 1e-6 else None]
        order = np.roll(order, -sizes[order].argmin())
        order = np.r_[order, order[0]]
    chords = np.minimum(np.linalg.norm(np.diff(cut.rays[order], axis=0), axis=1), 2)
    return sizes[order], cut.rays[order], np.r_[0, np.degrees(2 * np.arcsin(chords / 2)).cumsum()]


def _tops(cut: Cut) -> tuple[Top, list[Top]]:
    """The cut's highest, even at an end; and each that stands clear on both sides, which may include that one."""
    sizes, rays, along = _from_its_lowest(cut)
    highest = int(sizes.argmax())
    places = scipy.signal.find_peaks(to_db(sizes), prominence=_LEAST_DIP_DB)[0]
    others = beyond_main_lobe(sizes, highest, sizes[highest] * _HALF_POWER, places)
    top = _refined(sizes, rays, along, highest)
    lower = [_refined(sizes, rays, along, place) for place in others[np.argsort(-sizes[others])[:MOST_LOBES]]]
    return top, [top] * (len(others) < len(places)) + lower


def _refined(sizes: Floats, rays: Floats, along: Floats, place: int) -> Top:
    size, shift = parabolic_peak(sizes, along, place)
    if not shift:
        return size, rays[place]
    toward = place + (1 if shift > 0 else -1)
    ray = rays[place] + (rays[toward] - rays[place]) * abs(shift) / abs(along[toward] - along[place])
    return size, ray / np.linalg.norm(ray)


def _width_deg(cut: Cut, level: float) -> float | None:
    """None unless the cut rises above that amplitude, and falls to it on both sides."""
    sizes, rays, along = _from_its_lowest(cut)
    top, low = int(sizes.argmax()), np.flatnonzero(sizes < level)
    if len(low) and top == 0 and sizes[0] > level and rays[0, 2] > 1 - 1e-12:  # a half cut leaves the rest to symmetry
        return 2 * float(np.interp(level, sizes[[low[0], low[0] - 1]], along[[low[0], low[0] - 1]]))
    return width_at(sizes, along, top, level) if sizes[top] > level and len(low) and low[0] < top < low[-1] else None


def width_at(values: Floats, along: Floats, top: int, level: float) -> float:
    """Between the nearest crossings of `level` on the two sides of sample `top`, in the unit of `along`.

    `values` and `along` are (n,), and are joined by straight lines. Both crossings must exist.
    """
    low = np.flatnonzero(values < level)
    left, right = low[low < top].max(), low[low > top].min()
    start, end = (np.interp(level, values[pair], along[pair]) for pair in ([left, left + 1], [right, right - 1]))
    return float(end - start)


def beyond_main_lobe(values: Floats, top: int, level: float, places: Integers) -> Integers:
    """Those indices into `values` that cannot be reached from sample `top` without dropping under `level`."""
    low = np.r_[-1, np.flatnonzero(values < level), len(values)]
    return places[(places <= low[low < top].max()) | (places >= low[low > top].min())]


def parabolic_peak(values: Floats, along: Floats, place: int) -> tuple[float, float]:
    """The vertex of the parabola through a sample and its two neighbours: its value, and its shift from `along[place]`.

    At an end, or between very uneven steps, it is the sample itself.
    """
    before, after = np.diff(along[place - 1 : place + 2]) if 0 < place < len(values) - 1 else (0, 0)
    if not 1e-9 < before < 3 * after < 9 * before:
        return float(values[place]), 0.0
    rise, drop = (values[place] - values[place - 1]) / before, (values[place] - values[place + 1]) / after
    slope, bend = (rise * after - drop * before) / (before + after), (rise + drop) / (before + after)
    shift = slope / (2 * bend) if bend > 0 else 0.0
    return float(values[place] + slope * shift / 2), float(shift)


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
