"""The report's compensation cases on a noisy simulated range, and the truth to hold a result against."""

import numpy as np

from lobetrim.arrays import to_db
from lobetrim.controller.beams import relative_fields
from lobetrim.setup.build.range import range_model
from tests.support import CYLINDER, DISH, changed

NOISY = {"noise_db": -65.0, "repeatability_db": 0.03, "pointing_rms_deg": 0.002}
FLAWED_CHANNELS = {
    "channel_gain_rms_db": 1.0,
    "channel_phase_rms_deg": 360.0,
    "bit_phase_rms_deg": 1.0,
    "bit_loss_rms_db": 0.15,
    "attenuator_scale_rms": 0.015,
    "attenuator_deg_per_db": 0.4,
}


def on_both_axes(distance):
    return [[distance, 0], [-distance, 0], [0, distance], [0, -distance]]


def _case(base, feed, phase_deg, periods, lobes):
    surface = [{"kind": "radial", "phase_deg": phase_deg, "periods": periods}]
    goal = {"lobes_deg": lobes, "reduce_db": 10, "max_readings": 20 * len(lobes)}
    return changed(base, feed=feed, simulation={**NOISY, "surface": surface}, goal=goal)


CYLINDER_FEEDS = _case(CYLINDER, {"positions": [[0, 0], [-1.88, 0], [1.88, 0]]}, 20, 2, [[2.3, 0], [-2.3, 0]])
CYLINDER_ARRAY = _case(
    CYLINDER, {"positions": [[x, 0] for x in (0, 0.5, -0.5, 1, -1, 1.5, -1.5)]}, 20, 1.5, [[1.72, 0], [-1.72, 0]]
)
DISH_FEEDS = _case(DISH, {"positions": [[0, 0], *on_both_axes(1.44)]}, 30, 1, on_both_axes(1.4))
DISH_ARRAY = changed(DISH_FEEDS, feed={"positions": None, "array": {"grid": "triangular", "count": 37, "spacing": 0.5}})


def true_levels_db(setup, settings, directions=None):
    """Before, with the main feed alone, and after."""
    model = range_model(setup)
    fields = relative_fields(
        model.antenna, np.vstack([(0, 0), setup.goal.lobes_deg if directions is None else directions])
    )
    after = fields @ model.true_weights(settings)
    return to_db(fields[1:, 0]), to_db(after[1:] / after[0])


def true_falls_db(setup, result):
    return np.subtract(*true_levels_db(setup, result.settings))


def warned(result, words):
    return any(words in warning for warning in result.warnings)
