"""What the posterior's spread does to the lobes and the gain of any weights."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from lobetrim.arrays import Complexes, Floats, gram_root, to_db
from lobetrim.controller.envelope.budget import is_large
from lobetrim.controller.envelope.equation import Views
from lobetrim.controller.envelope.estimator import DRAWS, Estimator
from lobetrim.controller.envelope.model import Model
from lobetrim.threads import side_by_side

_DRAWS, _DRAWS_OF_A_LARGE_ARRAY = 16, 8
_SMALL_STEP = 0.1
_RAYS_APART = 0.6
"""In beamwidths."""


@dataclass(frozen=True)
class Risk:
    """The excess's rms error is the length of `model @ weights` and `states * weights` together."""

    model: list[Complexes]
    """By frequency, for a main beam of 1."""
    states: Floats
    gain_sigma_db: float


def weight_risk(estimator: Estimator, near: Complexes) -> Risk:
    """Averaged over the region. The gain's is that of the weights `near`."""
    region, model, values = estimator.region, estimator.model, estimator.values
    rays = region.peaks(np.zeros(len(region)), _RAYS_APART)
    # A deep null's own uncertainty is held by its own ray, and must not swamp that of the region.
    limits = np.maximum(region.limits[rays], np.quantile(region.limits[: region.ring_count], 0.05))
    deviations = estimator.deviations(DRAWS)[: _DRAWS_OF_A_LARGE_ARRAY if is_large(estimator) else _DRAWS]
    drawn, matrices, strengths, gain_sigmas = [values, *(values + _SMALL_STEP * deviations)], [], [], []
    for band, response in enumerate(estimator.responses()):
        views = model.views(band, np.vstack([region.beam, region.rays[rays]]))
        respond = partial(_levels_and_gain_db, model, band, views, np.c_[response.quiescent, near])
        levels, gains_db = zip(*side_by_side(respond, drawn, len(drawn) * views.kernel.size * len(near)), strict=True)
        errors = np.vstack([(each - levels[0]) / (_SMALL_STEP * limits[:, None]) for each in levels[1:]])
        matrices.append(gram_root(errors.conj().T @ errors / (2 * len(errors))))
        strengths.append((abs(levels[0] / limits[:, None]) ** 2).mean(0))
        gain_sigmas.append(np.std(gains_db[1:]) / _SMALL_STEP)
    state_sigmas = estimator.parameters.hyperparameter("state") * np.sqrt(np.mean(strengths, 0))
    return Risk(matrices, state_sigmas, float(max(gain_sigmas)))


def _levels_and_gain_db(
    model: Model, band: int, views: Views, both: Complexes, values: Floats
) -> tuple[Complexes, float]:
    """`both` has a column for the quiescent beam's weights, and one for those whose gain is wanted."""
    antenna = model.antenna(values, band)
    fields = antenna.fields(views)
    mains = fields[0] @ both
    return fields[1:] / mains[0], float(np.diff(to_db(mains / np.sqrt(antenna.radiated_power(both))))[0])
