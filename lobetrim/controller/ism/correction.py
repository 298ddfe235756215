"""The next settings: all correction beams solved together, then fitted to the devices' steps."""

from dataclasses import dataclass

import numpy as np

from lobetrim.arrays import Complexes, Floats
from lobetrim.calibration.quantiser import descend
from lobetrim.controller.ism.dwells import resolve_steps, sample_weight
from lobetrim.controller.ism.estimator import LobeEstimator
from lobetrim.instruments.roles import Settings

# Keeps beams that point almost the same way from growing large and opposite.
_RIDGE = 0.03
_DEAD_BEAM = 0.1
_CHOICES = 12
# A lobe's phase is free, but the further it is turned, the less certain is its level.
_COST_OF_TURNING = 0.008
_NOTABLE_LOSS_DB, _NEARLY_FULL = 0.6, 0.98
_GAIN_MARGIN_DB, _SIGNAL_MARGIN_DB = 0.02, 0.1


@dataclass(frozen=True)
class Correction:
    settings: Settings
    held_back_by: str | None = None


def next_correction(estimator: LobeEstimator, present: Settings) -> Correction:
    wanted = _at_full_drive(estimator, _solve_together(estimator, estimator.calibration.weights(present)))
    wanted, held_back_by = _within_limits(estimator, wanted)
    if held_back_by:
        return Correction(estimator.calibration.realise(wanted, present), held_back_by)
    return Correction(_search_settings(estimator, wanted, present))


def one_shot_correction(estimator: LobeEstimator) -> Correction:
    """The report's procedure: each beam is taken to be nominal, and to reach its own lobe only."""
    start = estimator.calibration.start
    wanted = estimator.calibration.weights(start).copy()
    for lobe in estimator.lobes:
        has_phase = lobe.readings[0].phase_deg is not None
        field = lobe.model.field(wanted) if has_phase else resolve_steps(estimator, lobe, start, gain_sigma=1e-3).field
        if abs(field) > estimator.aim(lobe):
            wanted += sample_weight(field, 1, estimator.aim(lobe)) * lobe.beam
    wanted, held_back_by = _within_limits(estimator, wanted)
    return Correction(estimator.calibration.realise(wanted, start), held_back_by)


def _at_full_drive(estimator: LobeEstimator, wanted: Complexes) -> Complexes:
    """Correcting another method's weights can turn down the channel that was full on."""
    calibration = estimator.calibration
    if calibration.common_attenuation_db(calibration.nearest_settings(wanted, calibration.start)) < _NOTABLE_LOSS_DB:
        return wanted
    return wanted / (abs(wanted) / calibration.most_weight.clip(1e-9))[calibration.usable].max() * _NEARLY_FULL


def _solve_together(estimator: LobeEstimator, weights: Complexes) -> Complexes:
    """Weights that bring every lobe to its aim, allowing for what each beam does to the others and the main beam.

    The beams' amounts a, (lobes,), minimise ‖f + E a − t‖² + ‖R a‖². f holds the lobes' fields, E each beam's field at
    each lobe, R a ridge, and t the aims times the main beam, in the lobes' present phases. t is updated a few times.
    """
    beams = np.stack([lobe.beam for lobe in estimator.lobes], 1)
    effects = np.array([lobe.model.response for lobe in estimator.lobes]) @ beams
    fields = np.array([lobe.model.field(weights) for lobe in estimator.lobes])
    main_beam, main_effects = estimator.boresight.model.field(weights), estimator.boresight.model.response @ beams
    aims = np.array([estimator.aim(lobe) for lobe in estimator.lobes])
    ridge = _RIDGE * np.diag(
        np.linalg.norm(beams, axis=0) * abs(effects.diagonal() * main_beam / estimator.start.share(weights))
    )
    ridge /= np.linalg.norm(beams, axis=0).min()
    # A beam that hardly forms would call for a huge weight, and so hold back all the others.
    works = abs(effects.diagonal()) > _DEAD_BEAM
    ridge[~works, ~works] = 1e6
    amounts = np.zeros(len(aims), complex)
    # Under a limit, a lobe is steered only once it is, or would come, above its aim.
    steered = np.full(len(aims), not estimator.goal.has_limit)
    for _ in range(len(aims) + 2 if estimator.goal.has_limit else 3):
        main_now = abs(main_beam + main_effects @ amounts)
        now = fields + effects @ amounts
        steered = works & (steered | (abs(now) > aims * main_now))
        needed = aims * main_now * np.exp(1j * np.angle(now)) - fields
        system = np.vstack([effects[steered], ridge])
        amounts = np.linalg.lstsq(system, np.r_[needed[steered], np.zeros(len(aims))])[0]
    return weights + beams @ amounts


def _within_limits(estimator: LobeEstimator, wanted: Complexes) -> tuple[Complexes, str | None]:
    """As much of the whole correction as the attenuators and the limits on gain and signal allow."""
    calibration, most_loss_db = estimator.calibration, estimator.goal.max_gain_loss_db
    start, signal_db = estimator.start, estimator.goal.max_signal_loss_db
    base = start.weights if estimator.base == calibration.start else calibration.weights(estimator.base)
    base = base * start.share(wanted) / start.share(base)
    most_weight = np.maximum(calibration.most_weight, abs(base))

    def broken_limit(weights: Complexes) -> str | None:
        if np.any((abs(weights) > most_weight) & ~start.held & calibration.usable):
            return "the attenuators, which cannot amplify"
        if most_loss_db and estimator.gain_change_db(weights) < -max(most_loss_db - _GAIN_MARGIN_DB, most_loss_db / 2):
            return "max_gain_loss_db"
        if signal_db and estimator.signal_change_db(weights) < -max(signal_db - _SIGNAL_MARGIN_DB, signal_db / 2):
            return "max_signal_loss_db"
        return None

    def part(fraction: float) -> Complexes:
        return np.where(start.held, wanted, base + fraction * (wanted - base))

    if not broken_limit(wanted):
        return wanted, None
    allowed, refused = 0.0, 1.0
    for _ in range(14):
        middle = (allowed + refused) / 2
        allowed, refused = (allowed, middle) if broken_limit(part(middle)) else (middle, refused)
    return part(allowed), broken_limit(part(refused))


def _search_settings(estimator: LobeEstimator, wanted: Complexes, present: Settings) -> Settings:
    """Of the settings near the wanted weights, those that put the lobes nearest their aims."""
    calibration, goal = estimator.calibration, estimator.goal
    rounded = calibration.realise(wanted, present)
    wanted = wanted * estimator.start.share(calibration.weights(rounded)) / estimator.start.share(wanted)
    movable = np.flatnonzero(np.any([lobe.beam != 0 for lobe in estimator.lobes], axis=0))
    states = np.tile(calibration.table.of(rounded), (_CHOICES + 2, 1))
    states[1] = calibration.table.of(present)
    states[2:, movable] = calibration.table.nearest(movable, wanted[movable], _CHOICES).T
    options = calibration.table.gains(states)

    models = [site.model for site in (estimator.boresight, *estimator.lobes)]
    terms = np.array([model.terms(options) for model in models])
    planned = np.array([model.field(wanted) for model in models])
    aims = np.array([[estimator.aim(lobe)] for lobe in estimator.lobes])
    scales = np.array([[estimator.target(lobe)] for lobe in estimator.lobes])
    # A setting that has been measured is known better than a new one.
    variances = np.array([lobe.model.setting_variance for lobe in estimator.lobes]) / scales**2
    risks = (states != states[1]) * abs(options) ** 2 * variances.sum(0) / 2

    def costs(fields: Complexes) -> Floats:
        ratios = fields[1:] / fields[0]
        residuals = abs(ratios) - aims
        residuals = np.maximum(residuals, 0) if goal.has_limit else residuals
        turned = abs(ratios - planned[1:, None] / planned[0])
        return ((residuals**2 + _COST_OF_TURNING * turned**2) / scales**2).sum(0)

    return descend(calibration.table, states, movable, terms, costs, risks)
