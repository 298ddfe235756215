"""What a surface map's numbers hide: values that only mark a gap, and phases that are wrapped.

Places are (points, 2), from the aperture's centre in units of its radius.
"""

import re
from collections.abc import Callable, Sequence

import numpy as np
import scipy

from lobetrim.arrays import Floats, wrap_deg
from lobetrim.errors import InputError

_NEIGHBOURS = 4
_FEWEST_IN_A_FILL = 8
_FEWEST_UNLESS_DRAWN = 8
"""Distinct values. A map with fewer is a drawn shape, such as one panel out of place."""
_LARGE_MARKS = (-9999, 9999, -32768, 32767, -99999, 99999)
_MOST_SHARE_IN_HOLES = 1 / 3
_FAR, _WILD = 3, 10
"""In spans of all the other values."""
_ABRUPT = 5
"""In usual steps between neighbours."""
_ROUGH = 0.65
"""A point's departure from the mean of its neighbours, over its steps to them. White noise has 0.79."""
_INTEGER_LIMITS = {2**bits - less for bits in (15, 16, 31, 32) for less in (0, 1)}
_KEEP = "mask = [] takes every value as it is"


def gaps(places: Floats, values: Floats, mask: Sequence[float] | None, note: Callable[[str], None]) -> np.ndarray:
    """Which points have no value. `mask` has the values that the user says mark a gap; none if it is empty."""
    is_gap = ~np.isfinite(values)
    if mask is not None and not mask:
        return is_gap
    is_masked = np.isclose(values[:, None], np.array(mask or [], float), rtol=1e-5, atol=0).any(1)
    is_gap |= is_masked
    marks = _customary_marks(values[~is_gap])
    is_gap |= np.isin(values, marks)
    doubtful: list[float] = []
    if not is_masked.any():
        if (fill := _fill(places[~is_gap], values[~is_gap])) is not None:
            marks.append(fill)
            is_gap |= values == fill
        doubtful = _out_of_place(places[~is_gap], values[~is_gap])
        marks += filter(_is_customary, doubtful)
        is_gap |= np.isin(values, marks)
    if marks:
        count, named = np.isin(values, marks).sum(), " and ".join(map(_shown, marks))
        say = f"mask = [{', '.join(map(_shown, dict.fromkeys([*(mask or []), *marks])))}] says so"
        note(f"{named} is taken to mark a gap, at {count} of {len(values)} points; {say}, and {_KEEP}")
    is_gap |= _shifted_marks(np.where(is_gap, np.nan, values), note)
    if not is_masked.any():
        _refuse_if_far(values[~is_gap], marks)
    for value in (value for value in doubtful if value not in marks):
        doubt = f"stands at {np.sum(values == value)} points, apart from their neighbours, and is read as a value"
        note(f"{_shown(value)} {doubt}; {_if_a_gap(value, marks)}")
    return is_gap


def is_noise_beyond(places: Floats, values: Floats, is_inside: np.ndarray) -> bool:
    """Holography gives values beyond the rim too, where there is no field to have a phase."""
    if min(is_inside.sum(), (~is_inside).sum()) < _FEWEST_IN_A_FILL:
        return False
    outer = values[~is_inside]
    steps = outer[_neighbours(places[~is_inside], _NEIGHBOURS)] - outer[:, None]
    is_rough = np.median(abs(steps.mean(1))) > _ROUGH * np.median(abs(steps)) > _ROUGH * np.std(outer) / 2
    return bool(is_rough and np.median(abs(steps)) > _ABRUPT * _steps(places[is_inside], values[is_inside]).mean())


def largest_step(places: Floats, values: Floats) -> tuple[int, float]:
    """The point that differs most from two of its neighbours, and by how much."""
    steps = np.sort(_steps(places, values))[:, -2]
    return int(steps.argmax()), float(steps.max())


def unwrapped(places: Floats, phases_deg: Floats) -> Floats | None:
    """None unless they keep within one turn and jump by most of it. The smoothest steps are followed first."""
    if np.ptp(phases_deg) > 361 or len(places) <= _NEIGHBOURS:
        return None
    near = _neighbours(places, 2 * _NEIGHBOURS)
    steps = phases_deg[near] - phases_deg[:, None]
    if abs(steps[:, :2]).max() < 270:
        return None
    starts = np.repeat(np.arange(len(near)), near.shape[1])
    costs = scipy.sparse.csr_matrix((1 + abs(wrap_deg(steps)).ravel(), (starts, near.ravel())), (len(near),) * 2)
    tree, result = scipy.sparse.csgraph.minimum_spanning_tree(costs), phases_deg.copy()
    _, islands = scipy.sparse.csgraph.connected_components(tree, directed=False)
    for first in np.unique(islands, return_index=True)[1]:
        order, earlier = scipy.sparse.csgraph.breadth_first_order(tree, first, directed=False)
        for point in order[1:]:
            result[point] -= 360 * round((result[point] - result[earlier[point]]) / 360)
        # A whole turn changes nothing at this frequency, so each island is kept as near to zero as it can be.
        result[order] -= 360 * round(result[order].mean() / 360)
    return result


def _is_customary(value: float) -> bool:
    """As -999, 99.99, -8888, 1e30 and -32768 are."""
    size = abs(value)
    if size < 9:
        return False
    is_repeated = re.fullmatch(r"9{2,}0*|8{4,}|7{4,}", f"{size:.7g}".replace(".", ""))
    return bool(is_repeated) or size in _INTEGER_LIMITS or size >= 1e9 or size in (1e4, 1e5, 1e6, 1e7, 1e8)


def _customary_marks(values: Floats) -> list[float]:
    """Those that lie well clear of all the other values."""
    distinct = np.unique(values)
    ends = np.unique(np.r_[distinct[:4], distinct[-4:]])
    suspects = [float(value) for value in ends if _is_customary(value)]
    if not len(rest := distinct[~np.isin(distinct, suspects)]):
        return suspects
    return [value for value in suspects if _beyond(value, rest) > np.ptp(rest)]


def _fill(places: Floats, values: Floats) -> float | None:
    """The one value of all the outermost points, beyond the rim, if few inside have it."""
    radii = np.hypot(*places.T)
    order = np.argsort(-radii)
    if len(np.unique(values)) < 2:
        return None
    fill = float(values[order[0]])
    run = radii[order[: np.argmax(values[order] != fill)]]
    is_filled = np.sum(run > 1) >= _FEWEST_IN_A_FILL and len(np.unique(run.round(3))) > 1
    inside = values[radii < min(run[-1], 1)]
    is_rare = np.sum(inside == fill) <= _MOST_SHARE_IN_HOLES * len(inside)
    return fill if is_filled and len(inside) and (is_rare or _is_customary(fill)) else None


def _shifted_marks(values: Floats, note: Callable[[str], None]) -> np.ndarray:
    """A mark is no longer one value once a program has taken a plane or a mean from the whole map."""
    for mark in _LARGE_MARKS:
        is_near = abs(values - mark) < abs(mark) / 10
        if len(np.unique(values[is_near])) > 1 and not (abs(values[~is_near]) > abs(mark) / 5).any():
            note(f"the {is_near.sum()} values near {mark} are taken to mark gaps; {_KEEP}")
            return is_near
    return np.zeros(len(values), bool)


def _out_of_place(places: Floats, values: Floats) -> list[float]:
    """Values that might be marks, and that do not suit their neighbours."""
    distinct, counts = np.unique(values, return_counts=True)
    if len(distinct) < _FEWEST_UNLESS_DRAWN:
        return []
    near, found = _neighbours(places, _NEIGHBOURS), []
    steps, bends = abs(values[near] - values[:, None]), abs(values[near].mean(1) - values)
    very_common, resolution = 4 * np.partition(counts, -2)[-2] + 8, np.diff(distinct).min()
    window = max(5 * resolution, np.std(values) / 3)
    for value, count in zip(distinct.tolist(), counts.tolist(), strict=True):
        is_suspect = _is_customary(value) or (count > 1 and value == 0) or count > very_common
        if not is_suspect or count > 0.6 * len(values):
            continue
        is_own, is_other = values == value, values[near] != value
        on_edge, is_clear = is_own & is_other.any(1), ~is_own & is_other.all(1)
        if not (on_edge.any() and is_clear.any()):
            continue
        is_abrupt = np.median(steps[is_own[:, None] & is_other]) > _ABRUPT * steps[is_clear].mean()
        by_chance = (np.sum(abs(values - value) <= window) - count) * resolution / (2 * window)
        # A true line of zeros is common too, but the surface runs smoothly through it, or only touches it.
        is_rough = bends[is_clear].mean() > _ROUGH * steps[is_clear].mean()
        is_kinked = bends[on_edge].mean() > (0.7 if is_rough else 2) * bends[is_clear].mean()
        is_too_common = count > 3 * by_chance + 4 and is_kinked and distinct[1] < value < distinct[-2]
        is_mark = _is_customary(value) and (count > 3 * by_chance + 2 or (abs(value) > 500 and by_chance == 0))
        found += [value] if is_abrupt or is_too_common or is_mark else []
    return found


def _refuse_if_far(values: Floats, marks: list[float]) -> None:
    distinct, counts = np.unique(values, return_counts=True)
    if len(distinct) < _FEWEST_UNLESS_DRAWN:
        return
    for value, count, rest in ((distinct[0], counts[0], distinct[1:]), (distinct[-1], counts[-1], distinct[:-1])):
        if _beyond(value, rest) > (_FAR if count > 1 else _WILD) * np.ptp(rest):
            others = f"the other values run from {rest[0]:.4g} to {rest[-1]:.4g}"
            raise InputError(f"has {_shown(value)} at {count} point(s), and {others}; {_if_a_gap(value, marks)}")


def _steps(places: Floats, values: Floats) -> Floats:
    return abs(values[_neighbours(places, _NEIGHBOURS)] - values[:, None])


def _if_a_gap(value: float, marks: list[float]) -> str:
    return f"if it marks a gap, write mask = [{', '.join(map(_shown, [*marks, value]))}]; {_KEEP}"


def _beyond(value: float, rest: Floats) -> float:
    return float(max(rest[0] - value, value - rest[-1]))


def _neighbours(places: Floats, count: int) -> np.ndarray:
    return scipy.spatial.KDTree(places).query(places, list(range(2, min(count + 1, len(places)) + 1)))[1]


def _shown(value: float) -> str:
    return f"{value + 0:.10g}"
