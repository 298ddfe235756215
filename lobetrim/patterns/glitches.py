"""Stray readings in a cut: a dropout or a burst of interference, which no antenna of that beamwidth can make."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from lobetrim.arrays import Booleans, Complexes, Floats, Integers
from lobetrim.patterns.sampling import Cut

_FEWEST_IN_A_CUT = 13
_FROM_THE_ENDS = 4
_WINDOW = 25
_LONGEST_RUN = 3
_LEAST_SHARE = 0.2
"""Of the power: about 1 dB."""
_OVER_THE_REST = {2: 8, 4: 10, 6: 12}
"""By the order of the differences: how far a glitch must stand above their median. Higher orders suit coarser steps."""
_LEFT_ROUGH = 0.4
_STEADY = 0.25
_NOISE = 0.08
"""Of the power. Where readings scatter by more, none can be told to be stray."""
_STEPS_IN_THE_BEAM = 3.5
_BEAM_ALONE = 4
"""In power. A reading so far above its neighbours, which are the next highest, may be the beam itself."""
_AT_ONCE = 4000
_MOST_TRIED = 8000
_FAINTEST = 1e-6


def without_glitches(cuts: Sequence[Cut], fields: Complexes) -> tuple[Complexes, Integers]:
    """The pattern's fields with each glitch replaced from its neighbours, and which were. A grid's cuts must concur."""
    cuts = [cut for cut in cuts if len(cut.positions) >= _FEWEST_IN_A_CUT]
    peak = abs(fields[:, 0]).max()
    if not (cuts and peak):
        return fields, np.zeros(0, int)
    members, along = np.concatenate([cut.members for cut in cuts]), np.concatenate([cut.along_deg for cut in cuts])
    lengths = [len(cut.positions) for cut in cuts]
    bounds = np.repeat(np.c_[np.cumsum(lengths) - lengths, np.cumsum(lengths)], lengths, axis=0)
    power = abs(fields[members, 0] / peak) ** 2 + 1e-30
    found = []
    for length in range(1, _LONGEST_RUN + 1):
        runs = _suspects(power, bounds, length)
        for start in range(0, len(runs), _AT_ONCE):
            batch = runs[start : start + _AT_ONCE]
            scores, values = _judged(power, along, bounds[batch[:, 0]], batch, min(_WINDOW, *lengths))
            found += [(scores[n], batch[n], values[n]) for n in np.flatnonzero(scores > 1)]
    smooth = power.copy()
    for _, run, values in sorted(found, key=lambda each: -each[0]):  # a glitch casts suspicion on its neighbours
        if (smooth[near := slice(run[0] - 2, run[-1] + 3)] == power[near]).all():
            smooth[run] = values
    is_stray = (smooth != power) & _well_sampled(power, smooth, along, bounds)
    votes, asked = (np.bincount(each, minlength=len(fields)) for each in (members[is_stray], members))
    places = np.flatnonzero(is_stray & (votes == asked)[members])
    between = fields[members[places - 1], 0] + fields[members[places + 1], 0]
    mended = fields.copy()
    mended[members[places], 0] = peak * np.sqrt(smooth[places]) * np.exp(1j * np.angle(between))
    return mended, np.unique(members[places])


def _suspects(power: Floats, bounds: Integers, length: int) -> Integers:
    """(n, length): a quick first choice, of runs that lie alike off two polynomials through their neighbours."""
    around = sliding_window_view(power, length + 6)
    places, inside = np.arange(length + 6) - 3, slice(3, -3)
    offs = []
    for reach in (2, 3):
        known = np.r_[3 - reach : 3, length + 3 : length + 3 + reach]
        weights = np.vander(places[inside], 2 * reach) @ np.linalg.inv(np.vander(places[known], 2 * reach))
        offs.append(around[:, inside] - around[:, known] @ weights.T)
    least = _LEAST_SHARE / 2 * around[:, [2, -3]].mean(1)
    is_off = ((offs[1].min(1) > least) | (offs[1].max(1) < -least)) & (around.max(1) > _FAINTEST)
    firsts = 3 + np.flatnonzero(is_off & (abs(offs[1] - offs[0]) < 2 * _STEADY * abs(offs[1])).all(1))
    firsts = firsts[np.minimum(firsts - bounds[firsts, 0], bounds[firsts, 1] - firsts - length) >= _FROM_THE_ENDS]
    strongest = np.argsort(-around[firsts - 3].max(1), kind="stable")[:_MOST_TRIED]
    return np.asarray(firsts[strongest, None] + np.arange(length))


def _judged(power: Floats, along: Floats, bounds: Integers, runs: Integers, width: int) -> tuple[Floats, Floats]:
    """A score, over 1 for a run that alone spoils a smooth curve; and each run's values on that curve.

    The curve is that of the power, which unlike the level is smooth through a null.
    """
    window = np.clip(runs[:, 0] - width // 2, bounds[:, 0], bounds[:, 1] - width)[:, None] + np.arange(width)
    in_run = window[:, :, None] == runs[:, None, :]
    beside = power[np.c_[runs[:, 0] - 1, runs[:, -1] + 1]]
    rest = np.where(in_run.any(2), beside.max(1, keepdims=True), power[window])
    scores, excesses = np.zeros(len(runs)), []
    for order, margin in _OVER_THE_REST.items():
        weights = _differences(along[window], order) / sliding_window_view(rest, order + 1, 1).max(2, keepdims=True)
        rough = (weights * sliding_window_view(power[window], order + 1, 1)).sum(2)
        effects = np.einsum("nrk,nrlk->nrl", weights, sliding_window_view(in_run, order + 1, 1))
        normal = effects.mT @ effects
        normal += 1e-12 * np.trace(normal, axis1=1, axis2=2)[:, None, None] * np.eye(runs.shape[1])
        excess = np.linalg.solve(normal, effects.mT @ rough[..., None])
        explained, touched = (effects @ excess)[..., 0], effects.any(2)
        left = rough - explained
        is_alone = np.linalg.norm(left * touched, axis=1) < _LEFT_ROUGH * np.linalg.norm(rough * touched, axis=1)
        usual = np.sqrt((left**2).mean(1)).clip(max=3 * np.median(abs(left), axis=1))
        score = np.linalg.norm(explained, axis=1) / (margin * runs.shape[1] * np.maximum(usual, 1e-9))
        scores = np.maximum(scores, score * (is_alone & (usual < _NOISE)))
        excesses.append(excess[..., 0])
    # What is only a sharp bend of the pattern shrinks as the order rises. A glitch keeps its size.
    middle, high = excesses[1:]
    true = power[runs] - high
    least = _LEAST_SHARE * np.maximum(true, beside.mean(1, keepdims=True))
    is_large = (high > least).all(1) | (high < -least).all(1)
    is_steady = (abs(high - middle) < _STEADY * abs(high)).all(1)
    # A dip there may be the null itself, and a rise may be a small lobe between two nulls.
    is_in_a_null = true.min(1) < 0.7 * beside.min(1)
    return scores * (is_large & is_steady & ~is_in_a_null), true


def _differences(along: Floats, order: int) -> Floats:
    """(n, rows, order + 1): the weights of divided differences, each of length 1."""
    places = sliding_window_view(along, order + 1, 1)
    places = places / np.maximum(places[..., -1:] - places[..., :1], 1e-9)
    gaps = [places - np.roll(places, shift, 2) for shift in range(1, order + 1)]
    weights = 1 / math.prod(np.where(abs(gap) < 1e-6, 1e-6, gap) for gap in gaps)
    return np.asarray(weights / np.linalg.norm(weights, axis=2, keepdims=True))


def _well_sampled(power: Floats, smooth: Floats, along: Floats, bounds: Integers) -> Booleans:
    """Where the steps are so fine, beside the beam's width, that a true lobe or null would take several of them."""
    top, highest = int(smooth.argmax()), int(power.argmax())
    start, end = bounds[top]
    low = start + np.flatnonzero(smooth[start:end] < smooth[top] / 2)
    width = along[low[low > top].min(initial=end - 1)] - along[low[low < top].max(initial=start)]
    if power[highest] > _BEAM_ALONE * smooth[top] and smooth[highest] > smooth[top] / 2:
        width = 0
    return np.asarray(abs(np.gradient(along)) * (_STEPS_IN_THE_BEAM + 1) <= width)
