"""A field has one value in each direction. Programs differ on the axes that they give it on, at and past a pole."""

from collections.abc import Iterator

import numpy as np

from lobetrim.arrays import Booleans, Complexes, Floats, Integers, to_db, wrap_deg
from lobetrim.directions import label
from lobetrim.patterns.coordinates import POLAR, Chart, direction_of, ludwig3_of
from lobetrim.patterns.sampling import groups

_SAME_RAY = 1e-8
_MOST_CUTS_TRIED = 24
_AGREEING = 0.02
_CLEARLY = 4
_SMOOTH = 0.1
_WIDEST_STEP_DEG = 45
_SEAM_DB = 1.5
_SEAM_WITHIN_DB = 25


def mended(
    chart: Chart, points: Floats, x_and_y: Complexes, *, from_theta_phi: bool, is_reversed: bool = False
) -> tuple[Complexes, list[str]]:
    """Ludwig-3 components that are continuous at both poles, and notes on what that took.

    `from_theta_phi` says that they were turned from Eθ and Eφ by each point's own φ. `is_reversed` says that the
    format gives those with both signs reversed where θ < 0 or θ > 180°. The samples overrule it where they can tell.
    """
    rays = chart.to_rays(points)
    is_far = _far_half(points) & (chart is POLAR and from_theta_phi)
    phi_deg = (points if chart is POLAR else POLAR.from_rays(rays))[:, 1]
    fields, notes = np.where((is_far & is_reversed)[:, None], -x_and_y, x_and_y), []
    # How fast the components turn with the φ of the axes that a sample at that pole is on.
    for pole, rate in ((1, 1), (-1, -1)) if from_theta_phi else ((-1, -2),):
        chosen = np.flatnonzero(np.linalg.norm(rays - [0, 0, pole], axis=1) < _SAME_RAY)
        if not abs(fields[chosen]).any():
            continue
        own = phi_deg[chosen, None]
        axes = np.c_[own, 0 * own, own + 180, 0 * own + 180]
        if chart is not POLAR:  # no φ is stated, so it is 0 or what the rounding of the writer's zeros made of it
            axes = np.c_[0 * own, own, 0 * own + np.arange(45, 360, 45)]
        turns = rate * (axes - own)
        smooth = fields if pole > 0 else ludwig3_of(fields, -2 * phi_deg)
        trials = np.stack([ludwig3_of(smooth[chosen], turn) for turn in turns.T], 1)
        picks = _agreeing(trials, _round_the_pole(rays[~is_far] - [0, 0, pole], smooth[~is_far]))
        fields[chosen] = ludwig3_of(fields[chosen], turns[np.arange(len(chosen)), picks])
        if picks.any() and abs(fields[chosen]).max() > _AGREEING / 2 * abs(fields).max():
            notes.append(f"Samples at θ = {90 - 90 * pole}° were on the axes of another φ, and are turned to agree.")
    if is_far.any() and reverses_past_a_pole(points, fields):
        fields = np.where(is_far[:, None], -fields, fields)
        axes_taken = "continue through the pole" if is_reversed else "are those of the direction itself"
        notes.append(f"Where θ < 0 or θ > 180°, the field is continuous only if its axes {axes_taken}, so they do.")
    return fields, notes


def _far_half(points: Floats) -> Booleans:
    return np.asarray(np.sin(np.radians(points[:, 0])) < -_SAME_RAY)


def _round_the_pole(offsets: Floats, fields: Complexes) -> Complexes | None:
    """The mean of the nearest samples. None if they are too far apart to tell the field between them."""
    distances = np.linalg.norm(offsets, axis=1)
    distances[distances < _SAME_RAY] = np.inf
    if (nearest := distances.min(initial=np.inf)) > np.radians(_WIDEST_STEP_DEG):
        return None
    wider = fields[distances < 2.1 * nearest]
    is_steady = np.linalg.norm(wider.sum(0)) > 0.7 * np.linalg.norm(wider, axis=1).sum()
    return fields[distances < 1.1 * nearest].mean(0) if is_steady else None


def _agreeing(trials: Complexes, neighbours: Complexes | None) -> Integers:
    """For each sample at a pole, which of its readings, (samples, readings, 2) with the likeliest first, is meant."""
    size = np.linalg.norm(trials[:, 0], axis=1).max()
    trials = trials / size
    values = trials[0]
    gaps = np.linalg.norm(trials - values[:, None, None], axis=3) + 2e-3 * np.arange(trials.shape[1])
    picks = gaps.argmin(2)
    misfits = np.array([_spread(trials[np.arange(len(trials)), each]) for each in picks])
    fitting = np.flatnonzero(misfits <= max(_spread(trials[:, 0]) / _CLEARLY, 2 * misfits.min(), 1e-3))
    best = fitting[picks[fitting].sum(1).argmin()]
    if misfits[best] > max(_spread(trials[:, 0]) / _CLEARLY, _AGREEING):
        return np.zeros(len(trials), int)
    if neighbours is not None and _SMOOTH * size < (strength := np.linalg.norm(neighbours)) < size / _SMOOTH:
        likeness = (values @ neighbours.conj()).real / strength
        nearest = fitting[likeness[fitting].argmax()]
        if likeness[best] < 0.8 and likeness[nearest] > (0.97 if likeness[best] > -0.5 else 0.7):
            best = nearest
    return np.asarray(picks[best])


def _spread(fields: Complexes) -> float:
    return float(np.linalg.norm(fields - fields.mean(0), axis=1).max())


def reverses_past_a_pole(points: Floats, fields: Complexes) -> bool:
    """Whether polar cuts are clearly smoother with the opposite sign where θ < 0 or θ > 180°."""
    is_far = _far_half(points)
    if is_far.all() or not is_far.any():
        return False
    fields = fields / (abs(fields).max() or 1)
    signs = np.where(is_far, -1, 1)[:, None]
    one, other = _twins(POLAR.to_rays(points)).T
    one, other = (each[is_far[one] != is_far[other]] for each in (one, other))
    size = np.linalg.norm(fields[one])
    rough, flipped = (np.linalg.norm(fields[one] - sign * fields[other]) for sign in (1, -1))
    if size > _AGREEING and max(rough, flipped) > _CLEARLY * min(rough, flipped):
        return bool(flipped < rough)
    sums, bends = np.zeros(3), []
    for places, members in _through_the_poles(points):
        powers = np.vander(places / abs(places).max(), max(len(places) - 2, 2))
        misfit, values = np.eye(len(places)) - powers @ np.linalg.pinv(powers), fields[members]
        sums += [np.sum(abs(each) ** 2) for each in (values, misfit @ values, misfit @ (values * signs[members]))]
        middle = int(abs(places).argmin())
        if 0 < middle < len(places) - 1 and abs(values[middle]).max() > 0.7:
            bends.append(np.prod(values[[middle - 1, middle + 1]] @ values[middle].conj()))
    size, rough, flipped = np.sqrt(sums)
    if flipped < min(rough / _CLEARLY, _SMOOTH * size):
        return True
    # Steps may be too coarse for that. But across a main beam, the phase still falls one way as it rises the other.
    is_bent = bends and abs(np.array(bends)).min() > 0.07 and abs(np.angle(bends, deg=True)).min() > 145
    return bool(is_bent and flipped < 1.5 * rough)


def _through_the_poles(points: Floats) -> Iterator[tuple[Floats, Integers]]:
    """Of some cuts that pass a pole: the angles from it of the nearest samples, and which those are."""
    cuts = groups(points[:, 1])
    for cut in cuts[:: max(len(cuts) // _MOST_CUTS_TRIED, 1)]:
        for pole_deg in (0, 180):
            places, first = np.unique(wrap_deg(points[cut, 0] - pole_deg).round(6), return_index=True)
            near = np.r_[np.flatnonzero(places < 0)[-3:], np.flatnonzero(places == 0), np.flatnonzero(places > 0)[:3]]
            places = places[near]
            if len(near) >= 3 and places[0] < 0 < places[-1] and np.diff(places).max() <= _WIDEST_STEP_DEG:
                yield places, cut[first[near]]


def _twins(rays: Floats) -> Integers:
    """(n, 2): pairs of samples in one direction."""
    order = (rays @ [1, np.pi, np.e**2]).argsort()
    pairs = np.c_[order[:-1], order[1:]]
    return np.asarray(pairs[np.linalg.norm(np.diff(rays[order], axis=0), axis=1) < _SAME_RAY])


def seam_faults(rays: Floats, fields: Complexes, pairs: Integers | None = None) -> list[str]:
    """The worst disagreement between samples in one direction, as at a pole or at the two ends of a full turn."""
    pairs = _twins(rays) if pairs is None else pairs
    if not len(pairs):
        return []
    # Each is set against the first in its direction, so that a slow change round a pole shows too.
    starts = np.r_[True, pairs[1:, 0] != pairs[:-1, 1]]
    one, other = fields[pairs[starts, 0][starts.cumsum() - 1]], fields[pairs[:, 1]]
    sizes = np.linalg.norm([one, other], axis=2)
    gaps = np.linalg.norm(one - other, axis=1)
    is_strong = to_db(sizes.max(0)) > to_db(np.linalg.norm(fields, axis=1).max()) - _SEAM_WITHIN_DB
    gaps = gaps * (is_strong & (gaps > (1 - 10 ** (-_SEAM_DB / 20)) * sizes.max(0)))
    if not gaps.any():
        return []
    worst = gaps.argmax()
    step_db = float(np.ptp(to_db(sizes[:, worst])))
    likeness = np.vdot(one[worst], other[worst]).real / (sizes[:, worst].prod() or 1)
    turn = f"{np.degrees(np.arccos(np.clip(likeness, -1, 1))):.0f}° in phase or polarisation"
    where = label(direction_of(rays[pairs[worst, 0]]))
    why = "drift, or a polarisation that turns with φ," if rays[pairs[worst, 0], 2] > 1 - 1e-12 else "drift"
    by = f"{step_db:.1f} dB" if step_db > 1 else turn
    return [f"Two samples in the one direction {where} differ by {by}, as {why} would make them."]
