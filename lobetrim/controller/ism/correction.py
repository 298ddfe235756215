"""The next settings: all correction beams solved together, then fitted to the devices' steps."""

from dataclasses import dataclass

import numpy as np

from lobetrim.arrays import Complexes, Floats
from lobetrim.controller.ism import phasor
from lobetrim.controller.ism.dwells import resolve_steps
from lobetrim.controller.ism.estimator import LobeEstimator
from lobetrim.instruments.roles import Settings

# Keeps beams that point almost the same way from growing large and opposite.
_RIDGE = 0.03
_DEAD_BEAM = 0.1
_CHOICES = 12
# A lobe's phase is free, but the further it is turned, the less sure is its level.
_COST_OF_TURNING = 0.008
_GAIN_MARGIN_DB = 0.02


@dataclass(frozen=True)
class Correction:
    settings: Settings
    held_back_by: str | None = None


def next_correction(belief: LobeEstimator, present: Settings) -> Correction:
    wanted, held_back_by = _within_limits(belief, _solve_together(belief, belief.calibration.weights(present)))
    if held_back_by:
        return Correction(belief.calibration.realise(wanted, present), held_back_by)
    return Correction(_search_settings(belief, wanted, present))


def one_shot_correction(belief: LobeEstimator) -> Correction:
    """The report's procedure: each beam is taken to be as drawn, and to reach its own lobe only."""
    start = belief.calibration.start
    wanted = belief.calibration.weights(start).copy()
    for lobe in belief.lobes:
        has_phase = lobe.readings[0].phase_deg is not None
        field = lobe.model.field(wanted) if has_phase else resolve_steps(belief, lobe, start, gain_spread=1e-3).lobe
        if abs(field) > belief.aim(lobe):
            wanted += phasor.sample_weight(field, 1, belief.aim(lobe)) * lobe.beam
    wanted, held_back_by = _within_limits(belief, wanted)
    return Correction(belief.calibration.realise(wanted, start), held_back_by)


def _solve_together(belief: LobeEstimator, weights: Complexes) -> Complexes:
    """Weights that bring every lobe to its aim, allowing for what each beam does to the others and the main beam."""
    beams = np.stack([lobe.beam for lobe in belief.lobes], 1)
    effects = np.array([lobe.model.response for lobe in belief.lobes]) @ beams
    fields = np.array([lobe.model.field(weights) for lobe in belief.lobes])
    main_beam, main_effects = belief.boresight.model.field(weights), belief.boresight.model.response @ beams
    aims = np.array([belief.aim(lobe) for lobe in belief.lobes])
    ridge = _RIDGE * np.diag(np.linalg.norm(beams, axis=0) * abs(effects.diagonal() * main_beam / weights[0]))
    ridge /= np.linalg.norm(beams, axis=0).min()
    # A beam that hardly forms would call for a huge weight, and so hold back all the others.
    works = abs(effects.diagonal()) > _DEAD_BEAM
    ridge[~works, ~works] = 1e6
    amounts = np.zeros(len(aims), complex)
    # Under a limit, a lobe is steered only once it is, or would come, above its aim.
    steered = np.full(len(aims), not belief.goal.has_limit)
    for _ in range(len(aims) + 2 if belief.goal.has_limit else 3):
        main_now = abs(main_beam + main_effects @ amounts)
        now = fields + effects @ amounts
        steered = works & (steered | (abs(now) > aims * main_now))
        needed = aims * main_now * np.exp(1j * np.angle(now)) - fields
        system = np.vstack([effects[steered], ridge])
        amounts = np.linalg.lstsq(system, np.r_[needed[steered], np.zeros(len(aims))])[0]
    return weights + beams @ amounts


def _within_limits(belief: LobeEstimator, wanted: Complexes) -> tuple[Complexes, str | None]:
    """As much of the whole correction as the attenuators and the gain limit allow."""
    calibration, most_loss_db = belief.calibration, belief.goal.max_gain_loss_db
    base = np.zeros_like(wanted)
    if belief.base != calibration.start:
        base = calibration.weights(belief.base) * wanted[0] / calibration.weights(belief.base)[0]
    most_weight = np.maximum(calibration.most_weight, abs(base))

    def broken_limit(weights: Complexes) -> str | None:
        if np.any((abs(weights) > most_weight)[1:] & calibration.usable[1:]):
            return "the attenuators, which cannot amplify"
        if most_loss_db and belief.gain_change_db(weights) < -max(most_loss_db - _GAIN_MARGIN_DB, most_loss_db / 2):
            return "max_gain_loss_db"
        return None

    def part(fraction: float) -> Complexes:
        return np.r_[wanted[0], (base + fraction * (wanted - base))[1:]]

    if not broken_limit(wanted):
        return wanted, None
    allowed, refused = 0.0, 1.0
    for _ in range(14):
        middle = (allowed + refused) / 2
        allowed, refused = (allowed, middle) if broken_limit(part(middle)) else (middle, refused)
    return part(allowed), broken_limit(part(refused))


def _search_settings(belief: LobeEstimator, wanted: Complexes, present: Settings) -> Settings:
    """Of the settings near the wanted weights, those that put the lobes nearest their aims."""
    calibration, goal = belief.calibration, belief.goal
    rounded = calibration.realise(wanted, present)
    held = calibration.weights(present)
    wanted = wanted * calibration.weights(rounded)[0] / wanted[0]
    movable = np.flatnonzero(np.any([lobe.beam != 0 for lobe in belief.lobes], axis=0))
    options = np.tile(calibration.weights(rounded), (_CHOICES + 2, 1))
    phases, attenuations = np.tile(rounded.phase, (len(options), 1)), np.tile(rounded.attenuation, (len(options), 1))
    options[1], phases[1], attenuations[1] = held, present.phase, present.attenuation
    near = calibration.choices(movable, wanted[movable], _CHOICES)
    options[2:, movable], phases[2:, movable], attenuations[2:, movable] = (
        near.gains.T,
        near.phase.T,
        near.attenuation.T,
    )

    models = [site.model for site in (belief.boresight, *belief.lobes)]
    terms = np.array([model.terms(options) for model in models])
    planned = np.array([model.field(wanted) for model in models])
    aims = np.array([[belief.aim(lobe)] for lobe in belief.lobes])
    scales = np.array([[belief.target(lobe)] for lobe in belief.lobes])
    # A setting that has been measured is known better than a new one.
    variances = np.array([lobe.model.setting_variance for lobe in belief.lobes]) / scales**2
    risks = (options != held) * abs(options) ** 2 * variances.sum(0) / 2

    def costs(fields: Complexes) -> Floats:
        ratios = fields[1:] / fields[0]
        misses = abs(ratios) - aims
        misses = np.maximum(misses, 0) if goal.has_limit else misses
        turned = abs(ratios - planned[1:, None] / planned[0])
        return ((misses**2 + _COST_OF_TURNING * turned**2) / scales**2).sum(0)

    chosen, fields = np.zeros(len(held), int), terms[:, 0].sum(1)
    for _ in range(4):
        last_sweep = chosen.copy()
        for index in movable:
            tried = (fields - terms[:, chosen[index], index])[:, None] + terms[:, :, index]
            chosen[index] = (costs(tried) + risks[:, index]).argmin()
            fields = tried[:, chosen[index]]
        if np.array_equal(chosen, last_sweep):
            break
    columns = np.arange(len(held))
    return Settings(tuple(phases[chosen, columns].tolist()), tuple(attenuations[chosen, columns].tolist()))
