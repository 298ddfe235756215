"""Turns the loop's estimates into findings."""

import numpy as np

from lobetrim.arrays import to_db
from lobetrim.controller.beams import USEFUL_SCAN_LOSS_DB
from lobetrim.controller.findings import Iteration, LobeFindings, PhasorDiagram, PhasorStep, pair
from lobetrim.controller.ism.estimator import LobeEstimator, Site
from lobetrim.controller.ism.loop import IsmLoop
from lobetrim.controller.starting_beam import StartingBeam
from lobetrim.directions import label
from lobetrim.instruments.roles import Settings
from lobetrim.wording import counted

_AS_HIGH_AS_THE_BEAM = 0.7
_WEAK_BEAM_DB = -6.0
_NOTABLE_GAIN_LOSS_DB = 1.0
_NOTABLE_DRIFT_DB = 1.0


def lobe_findings(loop: IsmLoop, settings: Settings) -> list[LobeFindings]:
    estimator = loop.estimator
    estimate = estimator.estimate(settings)
    return [
        LobeFindings(
            direction_deg=lobe.direction,
            before_db=float(to_db(estimator.before(lobe))),
            after_db=estimate.level_db[index],
            uncertainty_db=estimate.uncertainty_db[index],
            target_db=None if estimator.goal.null else float(to_db(estimator.target(lobe))),
            met=met,
            readings=len(lobe.readings),
            phasor=_diagram(estimator, lobe, settings),
        )
        for index, (lobe, met) in enumerate(zip(estimator.lobes, loop.lobes_met(settings), strict=True))
    ]


def iterations(loop: IsmLoop, chosen: Settings) -> list[Iteration]:
    return [
        Iteration(
            readings=readings, levels_db=loop.estimator.estimate(settings).level_db.tolist(), chosen=settings == chosen
        )
        for settings, readings in loop.verified
    ]


def scan_warnings(start: StartingBeam, lobes: list[Site]) -> list[str]:
    beyond = {label(lobe.direction): start.scan_loss_db(lobe.beam) for lobe in lobes}
    beyond = {name: loss_db for name, loss_db in beyond.items() if loss_db > USEFUL_SCAN_LOSS_DB}
    if not beyond:
        return []
    return [
        f"Beyond the useful scan of the feed: {', '.join(beyond)}. A correction beam is up to "
        f"{max(beyond.values()):.1f} dB weaker there than the main beam, so it disturbs other directions more."
    ]


def run_warnings(loop: IsmLoop, settings: Settings) -> list[str]:
    estimator, goal = loop.estimator, loop.estimator.goal
    warnings = list(estimator.linearity.warnings)
    if any(estimator.before(lobe) > _AS_HIGH_AS_THE_BEAM for lobe in estimator.lobes):
        warnings.append(
            "A lobe reads about as high as the main beam. `lobetrim check` tries the pointing and channels."
        )
    if weak := [label(lobe.direction) for lobe in estimator.lobes if _beam_gain_db(lobe) < _WEAK_BEAM_DB]:
        warnings.append(
            f"The correction beam is much weaker than nominal at {', '.join(weak)}. Check the channels and their "
            "calibration, the order of feed.positions and the positioner's signs."
        )
    if bounds := [label(lobe.direction) for lobe in estimator.lobes if estimator.is_bound(lobe, settings)]:
        warnings.append(
            f"The level at {', '.join(bounds)} is a bound: the readings can vouch for no less, and the null may "
            "be far deeper."
        )
    if loop.held_back_by:
        warnings.append(f"The correction was held back by {loop.held_back_by}.")
    loss_db = -estimator.gain_change_db(estimator.calibration.weights(settings))
    if goal.max_gain_loss_db is None and loss_db > _NOTABLE_GAIN_LOSS_DB:
        warnings.append(f"The correction costs {loss_db:.1f} dB of gain; max_gain_loss_db would limit that.")
    sigmas_db = estimator.estimate(settings).error_sigma_db
    sigmas_db = sigmas_db * (
        estimator.estimate(settings).shortfall_db(2) > (goal.reduce_db is not None) * goal.tolerance_db
    )
    noisy = [
        label(lobe.direction) for lobe, db in zip(estimator.lobes, sigmas_db, strict=True) if db > goal.tolerance_db / 2
    ]
    if noisy and not goal.null and settings != estimator.calibration.start:
        warnings.append(
            f"The result at {', '.join(noisy)} is uncertain by up to {sigmas_db.max():.2f} dB, against a tolerance of "
            f"{goal.tolerance_db:g} dB. More signal, readings or moves would narrow that."
        )
    if outliers := estimator.outvoted + sum(
        len(site.model.outliers) for site in (estimator.boresight, *estimator.lobes)
    ):
        warnings.append(f"{counted(outliers, 'reading')} disagreed with the rest and went unused.")
    if (drift_db := np.ptp(estimator.reference.levels_dbm)) > _NOTABLE_DRIFT_DB:
        warnings.append(f"The main beam's level drifted by {drift_db:.1f} dB; that was taken out at each check of it.")
    return warnings


def _beam_gain_db(lobe: Site) -> float:
    return float(to_db(lobe.model.response @ lobe.beam))


def _diagram(estimator: LobeEstimator, lobe: Site, settings: Settings) -> PhasorDiagram:
    def field(state: Settings) -> complex:
        weights = estimator.calibration.weights(state)
        return lobe.model.field(weights) / estimator.start.share(weights)

    alone = estimator.start.weights
    before = lobe.model.field(alone)
    readings = [r for r in lobe.readings if r.moves == lobe.readings[0].moves and r.purpose not in ("lobe", "verify")]
    steps = {
        reading.settings: PhasorStep(
            added=pair(field(reading.settings) - before),
            amplitude=amplitude / abs(estimator.start.share(estimator.calibration.weights(reading.settings))),
            purpose=reading.purpose,
        )
        for reading, amplitude in reversed(list(zip(readings, estimator.reference.amplitudes(readings), strict=True)))
    }
    return PhasorDiagram(
        lobe=pair(before),
        after=pair(field(settings)),
        phase_uncertainty_deg=min(180, np.degrees(lobe.model.sigma_across(alone) / abs(before))),
        beam_gain_db=_beam_gain_db(lobe),
        steps=list(reversed(steps.values())),
    )
