"""The main beam's gain in dBi, which places a mask in dBi against the pattern."""

import math
from typing import NamedTuple

import numpy as np

from lobetrim import priors
from lobetrim.arrays import Floats, Integers, to_db
from lobetrim.controller.envelope.estimator import DRAWS, Estimator

_GAIN_DRAWS = 12
_SMALL_STEP = 0.1


class PeakGain(NamedTuple):
    dbi: Floats
    """By band."""
    sigma_db: float
    over_presumed_db: Floats
    """How much higher the pattern stands against the mask than the goal's levels from the main beam say."""


def peak_gain(estimator: Estimator, states: Integers) -> PeakGain | None:
    """The stated gain of the starting beam plus the fitted change, or the fitted directivity less the stated loss."""
    goal, model = estimator.goal, estimator.model
    if not goal.is_in_dbi:
        return None
    views = [model.views(band, estimator.region.beam) for band in range(len(estimator.bands))]
    start = estimator.responses()[0].quiescent

    def gains_dbi(values: Floats) -> Floats:
        def directivity_dbi(band: int, *weights: np.ndarray) -> list[float]:
            antenna = model.antenna(values, band)
            main = estimator.units[band] * antenna.fields(views[band])[0]
            return [float(to_db(main @ each / np.sqrt(antenna.radiated_power(each)))) for each in weights]

        own_dbi, start_dbi = directivity_dbi(0, model.weights(values, 0, states), start)
        others = [directivity_dbi(band, model.weights(values, band, states))[0] for band in range(1, len(views))]
        loss_db = goal.antenna_loss_db if goal.peak_gain_dbi is None else start_dbi - goal.peak_gain_dbi
        return np.array([own_dbi, *others]) - loss_db

    best = gains_dbi(estimator.values)
    drawn = [gains_dbi(estimator.values + _SMALL_STEP * each) for each in estimator.deviations(DRAWS)[:_GAIN_DRAWS]]
    fitted_db = float(np.sqrt(np.mean((drawn - best) ** 2, 0)).max()) / _SMALL_STEP
    unseen = (priors.DIRECTIVITY_DB,) if goal.peak_gain_dbi is None else (goal.peak_gain_uncertainty_db,)
    return PeakGain(best, math.hypot(fitted_db, priors.GAIN_CHANGE_DB, *unseen), best - goal.presumed_gain_dbi)
