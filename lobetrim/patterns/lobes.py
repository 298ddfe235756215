"""The one lobe finder: the main beam and the side lobes of a pattern.

`find_lobes` takes samples as they come, with noise and at any spacing. Whoever can sample at will (a solver, a survey,
a fitted model) chooses its own samples, and uses the same steps on them: `width_at`, `beyond_main_lobe`,
`parabolic_peak` and `separated_peaks`.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
import scipy  # loads each subpackage on first use, which most runs never come to

from lobetrim.arrays import Booleans, Complexes, Floats, Integers, to_db
from lobetrim.directions import Direction, from_theta_phi, label
from lobetrim.errors import InputError
from lobetrim.patterns.coordinates import BASES, POLAR, Chart, axes_through, direction_of, ludwig3
from lobetrim.patterns.glitches import without_glitches
from lobetrim.patterns.sampling import (
    Cut,
    Interpolant,
    OnLattice,
    Scattered,
    arc_lengths_deg,
    cuts_of,
    distinct,
    is_sector,
    of_vectors,
)
from lobetrim.patterns.tabulated import Doubt, TabulatedPattern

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
_BEHIND = -0.8
"""The cosine of θ past which the break in Ludwig's third basis is felt."""
_GLITCHES_NAMED = 3
_FINELY = 12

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
    notes: tuple[str, ...] = ()
    """What was passed over, or could not be found."""


def find_lobes(pattern: TabulatedPattern) -> tuple[Lobes, list[Cut]]:
    """Also the cuts to show: its own, or a grid's through the peak."""
    chart, points = pattern.directions, pattern.points
    shown = cuts_of(chart, points, pattern.fields)
    fields, notes = glitches_mended(pattern, shown)
    cuts = [replace(cut, fields=fields[cut.members]) for cut in shown]
    surface = _surface(replace(pattern, fields=fields), cuts)
    if surface and (through := _through_the_peak(surface, chart.to_rays(points), fields[:, 0])):
        cuts, shown = through, [cut for cut in through if cut.name.startswith("along")] or through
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
    if not named:
        notes.append("No width is given: no cut has the samples to fall to half power on both sides of the peak.")
    return Lobes(direction_of(peak_ray), float(to_db(peak)), named, lobes, tuple(notes)), shown


def glitches_mended(pattern: TabulatedPattern, cuts: list[Cut]) -> tuple[Complexes, list[str]]:
    """The fields without their stray readings, and a note that names those."""
    fields, strays = without_glitches(cuts, pattern.fields)
    if not len(strays):
        return fields, []
    strays = strays[np.argsort(-abs(abs(fields[strays, 0]) - abs(pattern.fields[strays, 0])), kind="stable")]
    offs_db = to_db(pattern.fields[strays, 0]) - to_db(fields[strays, 0])
    named = [
        f"{abs(off_db):.1f} dB {'high' if off_db > 0 else 'low'} at {label(direction_of(ray))}"
        for off_db, ray in zip(offs_db, pattern.rays[strays[:_GLITCHES_NAMED]], strict=False)
    ]
    more = f"; and {len(strays) - len(named)} more" * (len(strays) > len(named))
    return fields, [Doubt(f"Stray readings, too narrow for a lobe or a null of this beam: {'; '.join(named)}{more}.")]


def _surface(pattern: TabulatedPattern, cuts: list[Cut]) -> Interpolant | None:
    """None where the file's own cuts serve."""
    chart, points, fields, rays = pattern.directions, pattern.points, pattern.fields, pattern.rays
    if not cuts:
        return Scattered.through(rays, abs(fields) + 0j)
    if chart is POLAR:
        planes = distinct(points[:, 1] % 180)[0]
        gaps = np.sort(np.diff([*planes, planes[0] + 180]))
        if gaps[-1 - is_sector(points)] > _WIDEST_GAP_DEG or points[abs(fields[:, 0]).argmax(), 0] % 180 == 0:
            return None
    if not pattern.has_phase:
        return _of_levels(chart, points, abs(fields))
    is_behind = (rays[:, 2] < _BEHIND) | (pattern.unit_vectors is not ludwig3)
    if is_behind.any() and (vector := _as_a_vector(pattern, is_behind)):
        return of_vectors(chart, points, fields, vector.basis)
    return OnLattice.through(chart, points, fields)


def _as_a_vector(pattern: TabulatedPattern, is_behind: Booleans) -> TabulatedPattern | None:
    """A table does not say which its co-polar field is. Behind the beam, only the right guess makes it smooth."""
    if pattern.polarisation:
        return pattern
    rays = pattern.rays[is_behind]
    nearest = scipy.spatial.KDTree(rays).query(rays, min(len(rays), 9))[1].reshape(len(rays), -1)

    def roughness(guess: TabulatedPattern | None) -> float:
        values = (guess.vectors if guess else pattern.fields)[is_behind]
        return float(np.linalg.norm(values[nearest] - values[:, None]))

    guesses = [replace(pattern, polarisation=name) for name in BASES if pattern.cross.any()]
    return min([None, *guesses], key=roughness)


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


def _from_its_lowest(cut: Cut) -> tuple[Complexes, Floats, Floats]:
    """Fields, rays and degrees along the cut. One that goes all round is opened where it has no lobe."""
    sizes = abs(cut.fields[:, 0])
    order = np.arange(len(sizes))
    if cut.is_closed:
        order = order[: -1 if np.ptp(cut.positions) > 360 - 1e-6 else None]
        order = np.roll(order, -sizes[order].argmin())
        order = np.r_[order, order[0]]
    return cut.fields[order], cut.rays[order], arc_lengths_deg(cut.rays[order])


def _tops(cut: Cut) -> tuple[Top, list[Top]]:
    """The cut's highest, even at an end; and each that stands clear on both sides, which may include that one."""
    fields, rays, along = _from_its_lowest(cut)
    sizes, totals = abs(fields[:, 0]), np.linalg.norm(fields, axis=1)
    first = int(sizes.argmax())
    # Rounded levels make a flat top, whose middle is the peak.
    highest = first + (int(np.r_[sizes[first:] < sizes[first], True].argmax()) - 1) // 2
    places = scipy.signal.find_peaks(to_db(sizes), prominence=_LEAST_DIP_DB)[0]
    others = beyond_main_lobe(sizes, highest, sizes[highest] * _HALF_POWER, places)
    is_clear = len(others) < len(places)
    others = others[~_on_the_flank(sizes, along, highest, others)]
    top = _refined(sizes, totals, rays, along, highest)
    if top[0] > 1.02 * sizes[highest] and _under_the_noise(sizes, highest):  # a parabola through a dropout
        top = float(sizes[highest]), rays[highest]
    lower = [_refined(sizes, totals, rays, along, place) for place in others[np.argsort(-sizes[others])[:MOST_LOBES]]]
    return top, [top] * is_clear + lower


def _under_the_noise(sizes: Floats, top: int) -> tuple[Floats, int, int] | None:
    """A running median, and the samples just past its half-power points. None unless the beam is finely sampled."""
    smooth = scipy.ndimage.median_filter(sizes, 5, mode="nearest")
    low = np.r_[0, np.flatnonzero(smooth < smooth[top] * _HALF_POWER), len(sizes) - 1]
    left, right = low[low <= top].max(), low[low >= top].min()
    return (smooth, left, right) if right - left >= _FINELY and sizes[top] <= 2 * smooth[top] else None


def _on_the_flank(sizes: Floats, along: Floats, highest: int, places: Integers) -> Booleans:
    """Tops that noise makes on the main beam: a running median has none there."""
    if not len(places) or not (beam := _under_the_noise(sizes, highest)):
        return np.zeros(len(places), bool)
    smooth, left, right = beam
    lasting = np.r_[-3, scipy.signal.find_peaks(to_db(smooth), prominence=_LEAST_DIP_DB)[0]]
    lasting = lasting[(lasting < left) | (lasting > right)]
    is_near = abs(along[places] - along[highest]) < along[right] - along[left]
    is_near[is_near] = abs(places[is_near, None] - lasting).min(1, initial=3) > 2
    return np.asarray(is_near)


def _refined(sizes: Floats, totals: Floats, rays: Floats, along: Floats, place: int) -> Top:
    size, shift = parabolic_peak(sizes, along, place)
    near = slice(place - 1, place + 2)
    # Where the co-polar falls away and the whole field does not, it is the basis that breaks, and no parabola fits.
    if not shift or (sizes[near].min() < 0.7 * sizes[place] and 0.8 * totals[near].max() < totals[near].min()):
        return float(sizes[place]), rays[place]
    toward = place + (1 if shift > 0 else -1)
    ray = rays[place] + (rays[toward] - rays[place]) * abs(shift) / abs(along[toward] - along[place])
    return size, ray / np.linalg.norm(ray)


def _width_deg(cut: Cut, level: float) -> float | None:
    """None unless the cut rises above that amplitude, and falls to it on both sides."""
    fields, rays, along = _from_its_lowest(cut)
    sizes = abs(fields[:, 0])
    if abs(rays[-1, 2]) > 1 - 1e-12 and sizes[-1] > max(level, sizes[0]):
        sizes, rays, along = sizes[::-1], rays[::-1], along[-1] - along[::-1]
    top = int(sizes.argmax())
    beam = _under_the_noise(sizes, top)
    if beam and beam[0][top] > level:  # the median keeps a steady flank as it is, and a dropout is no edge
        sizes = beam[0]
    low = np.flatnonzero(sizes < level)
    if not len(low) or sizes[top] <= level:
        return None
    if top == 0 and abs(rays[0, 2]) > 1 - 1e-12:  # a half cut from a pole leaves the rest to symmetry
        return 2 * float(np.interp(level, sizes[[low[0], low[0] - 1]], along[[low[0], low[0] - 1]]))
    if not low[0] < top < low[-1]:
        return None
    steps, width = np.diff(along[low[low < top].max() : low[low > top].min() + 1]), width_at(sizes, along, top, level)
    return None if steps.max() > max(5 * np.median(steps), width / 2) else width  # the beam lies across a gap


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
