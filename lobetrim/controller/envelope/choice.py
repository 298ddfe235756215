"""Chooses the settings whose peak is likely to be lowest, allowing for what is not known."""

from dataclasses import dataclass, replace

import numpy as np

from lobetrim.arrays import DB_PER_NEPER, Complexes, Floats, Integers, to_db
from lobetrim.calibration import quantiser as rounding
from lobetrim.controller.envelope.belief import Belief
from lobetrim.controller.envelope.cone import Response, Solution, lowest_peak
from lobetrim.controller.envelope.forecast import Doubt, doubt

_SIGMAS = 2.0
"""The highest of a few dozen level lobes is raised by about this many sigmas of their errors."""
_GAIN_SIGMAS = 1.5
_GAIN_FOR_ROUNDING_DB = 0.015
_CONE_TOLERANCE_DB = 0.1
_ACROSS_WEIGHT = 0.3
_RIDGE = 0.05
_FAIR_ROUNDING_DB = 0.2
_FINALISTS = 300
_KEPT_SHARE = 0.85
"""Of the variance that fresh states would bring: that of the channels which a touch-up leaves alone."""


@dataclass(frozen=True)
class Choice:
    states: Integers
    ideal: Solution
    """With the weights of all channels, at the first frequency."""
    score_db: float
    """The likely peak."""
    rounding_db: float
    """What the devices' steps add to it."""


def choose(belief: Belief, last: Choice | None, *, touch_up: bool = False) -> Choice | None:
    """A touch-up keeps the weightiest states, since their own errors are known. None if the gain cannot be kept."""
    present = last.states if last else belief.plain
    doubts = doubt(belief, belief.weights(0, present))
    allowed_db = belief.allowed_loss_db
    allowed_db -= min(_GAIN_SIGMAS * doubts.gain_sigma_db, 0.7 * allowed_db)
    choice = _choose(belief, last, doubts, allowed_db, touch_up)
    if touch_up or choice is None:
        return choice
    if len(belief.bands) > 1:  # how a weight changes with frequency depends on its state, which is only now known
        choice = _choose(belief, choice, doubts, allowed_db, False) or choice
    if choice.rounding_db < _FAIR_ROUNDING_DB:
        return choice
    # With the coarsest channels' errors now fixed, the cone program makes up for them better than the search could.
    again = _choose(belief, choice, doubts, allowed_db, True)
    return replace(again, ideal=choice.ideal) if again and again.score_db < choice.score_db else choice


def _choose(belief: Belief, last: Choice | None, doubts: Doubt, allowed_db: float, touch_up: bool) -> Choice | None:
    present = last.states if last else belief.plain
    now = belief.weights(0, present)
    ratios = [belief.weights(band, present) / now for band in range(len(belief.bands))]
    responses = [each.through(np.diag(ratio)) for each, ratio in zip(belief.responses(), ratios, strict=True)]
    is_kept = _weightiest(abs(now) * doubts.states * belief.usable) & touch_up
    basis = np.eye(len(now), dtype=complex)[:, belief.usable & ~is_kept]
    if touch_up:
        basis = np.c_[basis, now * is_kept / np.linalg.norm(now * is_kept)]
    model = np.vstack([each * ratio for each, ratio in zip(doubts.model, ratios, strict=True)]) / np.sqrt(len(ratios))
    risk: Complexes = np.asarray(_SIGMAS * np.vstack([model, np.diag(doubts.states)]), complex)
    near = replace(last.ideal, weights=basis.conj().T @ (now if touch_up else last.ideal.weights)) if last else None
    ideal = lowest_peak(
        [each.through(basis) for each in responses],
        belief.region,
        allowed_db - min(_GAIN_FOR_ROUNDING_DB, allowed_db / 2),
        risk @ basis,
        near,
        _CONE_TOLERANCE_DB,
    )
    if ideal is None:
        return None
    wanted = basis @ ideal.weights
    ideal = replace(ideal, weights=wanted / (responses[0].main @ wanted))
    fixed = {int(n): int(present[n]) for n in np.flatnonzero(is_kept)}
    fixed |= {int(n): int(belief.states.off[n]) for n in np.flatnonzero(~belief.usable)}
    sets = rounding.search(
        belief.states,
        lambda states, channel: belief.models[0].weights(belief.values, states, channel),
        ideal.weights,
        _metric(responses, ideal, risk, allowed_db),
        fixed,
    )
    sets = sets[:_FINALISTS]
    scores_db = _scores(belief, sets, risk, allowed_db)
    ideal_db = to_db(ideal.peak + np.linalg.norm(risk @ ideal.weights))
    return Choice(sets[scores_db.argmin()], ideal, float(scores_db.min()), float(scores_db.min() - ideal_db))


def _weightiest(sizes: Floats) -> np.ndarray:
    falling = np.sort(sizes)[::-1]
    return sizes >= falling[np.searchsorted(np.cumsum(falling**2), _KEPT_SHARE * (falling**2).sum())]


def _metric(responses: list[Response], ideal: Solution, risk: Complexes, allowed_db: float) -> Floats:
    """An error of the weights matters as far as it raises the highest lobes, or costs gain that cannot be spared."""
    weights, rows = ideal.weights, []
    for response, rays in zip(responses, ideal.rays, strict=True):
        main = response.main / (response.main @ weights)
        lobes = response.lobes[rays] / (response.main @ weights)
        fields = lobes @ weights
        moves = (lobes - np.outer(fields, main)) * (fields.conj() / abs(fields))[:, None]
        moves *= ((abs(fields) / ideal.peak) ** 4)[:, None] / np.sqrt(len(rays) * len(responses))
        rows += [moves, _ACROSS_WEIGHT * 1j * moves]
        power = response.power @ weights
        by_gain = main - power.conj() @ response.power / (power.conj() @ power)
        spare_db = max(allowed_db + float(to_db(response.gain(weights))), _GAIN_FOR_ROUNDING_DB)
        rows.append(by_gain[None] * 0.02 * ideal.peak * DB_PER_NEPER / spare_db)
    steady = np.vstack([_RIDGE * risk, _RIDGE * ideal.peak * np.eye(len(weights)) / np.linalg.norm(weights)])
    return np.ascontiguousarray(np.vstack([*rows, steady, 1j * steady]).conj()).view(float)


def _scores(belief: Belief, sets: Integers, risk: Complexes, allowed_db: float) -> Floats:
    """The likely peak in dB, with a steep price on gain beyond what is allowed."""
    weights = [belief.weights(band, sets).T.astype(np.complex64) for band in range(len(belief.bands))]
    pairs = list(zip(belief.responses(), weights, strict=True))
    peaks = np.max([each.excess(own).max(0) for each, own in pairs], 0)
    peaks += np.linalg.norm(risk @ weights[0], axis=0) / abs(belief.responses()[0].main @ weights[0])
    losses_db = -np.min([to_db(each.gain(own)) for each, own in pairs], 0)
    return to_db(peaks) + 100 * (losses_db - allowed_db).clip(0)
