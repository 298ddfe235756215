"""Chooses the settings whose peak is likely to be lowest, allowing for what is not known."""

from dataclasses import dataclass, replace

import numpy as np

from lobetrim.arrays import DB_PER_NEPER, Complexes, Floats, Integers, from_db, to_db
from lobetrim.calibration import quantiser
from lobetrim.controller.envelope import signal
from lobetrim.controller.envelope.cone import Response, Solution, lowest_peak
from lobetrim.controller.envelope.estimator import Estimator
from lobetrim.controller.envelope.risk import Risk, weight_risk

_SIGMAS = 2.0
"""The highest of a few dozen level lobes is raised by about this many sigmas of their errors."""
_GAIN_SIGMAS = 1.5
_GAIN_FOR_ROUNDING_DB = 0.015
_CONE_TOLERANCE_DB = 0.1
_ACROSS_WEIGHT = 0.3
_RIDGE = 0.05
_FAIR_ROUNDING_DB = 0.2
_MOST_RETRIES, _MOST_STEP_DB = 4, 0.2
_FINALISTS = 300
_WORTH_OF_A_DB_OF_SIGNAL = 0.2
"""In dB of the peak. Attenuation common to all channels is kept only if its states lower the peak by that much."""
_SIGNAL_MARGIN_DB, _SIGNAL_FOR_ROUNDING_DB = 0.15, 0.15
"""Inside a limit on the signal: for the error of its prediction and its reading, and for the devices' steps."""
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


def choose(estimator: Estimator, last: Choice | None, *, touch_up: bool = False) -> Choice | None:
    """A touch-up keeps the weightiest states, since their own errors are known. None if the gain cannot be kept."""
    present = last.states if last else estimator.quiescent
    sigmas = weight_risk(estimator, estimator.weights(0, present))
    allowed_db = estimator.allowed_loss_db
    allowed_db -= min(_GAIN_SIGMAS * sigmas.gain_sigma_db, 0.7 * allowed_db)
    choice = _choose(estimator, last, sigmas, allowed_db, touch_up)
    if touch_up or choice is None:
        return choice
    if len(estimator.bands) > 1:  # how a weight changes with frequency depends on its state, which is only now known
        choice = _choose(estimator, choice, sigmas, allowed_db, False) or choice
    aim_db = -float(to_db(estimator.responses()[0].gain(choice.ideal.weights)))
    for _ in range(_MOST_RETRIES):  # coarse steps cost gain that the cone program knows nothing of
        if (over_db := -estimator.gain_change_db(choice.states) - allowed_db) <= _GAIN_FOR_ROUNDING_DB:
            break
        aim_db -= min(over_db, _MOST_STEP_DB)
        if (tighter := _choose(estimator, choice, sigmas, allowed_db, False, aim_db)) is None:
            break
        choice = min(choice, tighter, key=lambda each: each.score_db)
    if choice.rounding_db < _FAIR_ROUNDING_DB:
        return choice
    # With the coarsest channels' errors now fixed, the cone program makes up for them better than the search could.
    again = _choose(estimator, choice, sigmas, allowed_db, True)
    return replace(again, ideal=choice.ideal) if again and again.score_db < choice.score_db else choice


def _choose(
    estimator: Estimator, last: Choice | None, sigmas: Risk, allowed_db: float, touch_up: bool, aim_db: float = np.inf
) -> Choice | None:
    """The ideal weights lose no more gain than `aim_db` either."""
    present = last.states if last else estimator.quiescent
    now = estimator.weights(0, present)
    ratios = [estimator.weights(band, present) / now for band in range(len(estimator.bands))]
    responses = [each.through(np.diag(ratio)) for each, ratio in zip(estimator.responses(), ratios, strict=True)]
    is_kept = _weightiest(abs(now) * sigmas.states * estimator.usable) & touch_up
    least_scale = 0.0
    if (least_db := _least_signal_db(estimator)) is not None:
        starts, signal_db = signal.starting_signals(estimator), min(least_db + _SIGNAL_FOR_ROUNDING_DB, least_db / 2)
        # Channels that are kept set the scale of the rest, so they count as if they could go no higher.
        drive = np.diag(from_db(signal_db) / np.where(is_kept, now, estimator.table.most.clip(1e-9)))
        responses = [replace(each, drive=start * drive) for each, start in zip(responses, starts, strict=True)]
        least_scale = float(starts[0] * from_db(least_db))
    basis = np.eye(len(now), dtype=complex)[:, estimator.usable & ~is_kept]
    if touch_up:
        basis = np.c_[basis, now * is_kept / np.linalg.norm(now * is_kept)]
    model = np.vstack([each * ratio for each, ratio in zip(sigmas.model, ratios, strict=True)]) / np.sqrt(len(ratios))
    risk: Complexes = np.asarray(_SIGMAS * np.vstack([model, np.diag(sigmas.states)]), complex)
    near = replace(last.ideal, weights=basis.conj().T @ (now if touch_up else last.ideal.weights)) if last else None
    ideal = lowest_peak(
        [each.through(basis) for each in responses],
        estimator.region,
        min(aim_db, allowed_db - min(_GAIN_FOR_ROUNDING_DB, allowed_db / 2)),
        risk @ basis,
        near,
        _CONE_TOLERANCE_DB,
    )
    if ideal is None:
        return None
    wanted = basis @ ideal.weights
    ideal = replace(ideal, weights=wanted / (responses[0].main @ wanted))
    fixed = {int(n): int(present[n]) for n in np.flatnonzero(is_kept)}
    fixed |= {int(n): int(estimator.table.off[n]) for n in np.flatnonzero(~estimator.usable)}
    values = estimator.values
    sets = quantiser.search(
        estimator.table,
        lambda states, channel: estimator.model.weights(values, 0, states, channel),
        ideal.weights,
        _metric(responses, ideal, risk, allowed_db),
        fixed,
        least_scale,
    )
    if least_db is not None:
        sets = sets[np.argsort(signal.predicted_db(estimator, sets).min(1) < least_db, kind="stable")]
    sets = sets[:_FINALISTS]
    scores_db = _scores(estimator, sets, risk, allowed_db)
    signals_db = to_db(estimator.weights(0, sets) @ responses[0].main)
    best = (scores_db - _WORTH_OF_A_DB_OF_SIGNAL * signals_db).argmin()
    ideal_db = to_db(ideal.peak + np.linalg.norm(risk @ ideal.weights))
    return Choice(sets[best], ideal, float(scores_db[best]), float(scores_db[best] - ideal_db))


def _least_signal_db(estimator: Estimator) -> float | None:
    most_loss_db = estimator.goal.max_signal_loss_db
    return None if most_loss_db is None else -max(most_loss_db - _SIGNAL_MARGIN_DB, most_loss_db / 2)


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


def _scores(estimator: Estimator, sets: Integers, risk: Complexes, allowed_db: float) -> Floats:
    """The likely peak in dB, with a steep price on a loss of gain or signal beyond what is allowed."""
    weights = [estimator.weights(band, sets).T.astype(np.complex64) for band in range(len(estimator.bands))]
    pairs = list(zip(estimator.responses(), weights, strict=True))
    peaks = np.max([each.excess(own).max(0) for each, own in pairs], 0)
    peaks += np.linalg.norm(risk @ weights[0], axis=0) / abs(estimator.responses()[0].main @ weights[0])
    losses_db = -np.min([to_db(each.gain(own)) for each, own in pairs], 0)
    beyond_db = (losses_db - allowed_db).clip(0)
    if (least_db := _least_signal_db(estimator)) is not None:
        beyond_db = beyond_db + (least_db - signal.predicted_db(estimator, sets).min(1)).clip(0)
    return to_db(peaks) + 100 * beyond_db
