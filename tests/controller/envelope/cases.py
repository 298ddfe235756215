"""Envelope goals on small simulated antennas, and the truth, found without the controller's own code."""

from functools import cache

import numpy as np

import lobetrim
from lobetrim.arrays import to_db
from lobetrim.directions import from_theta_phi
from lobetrim.evaluation.optimum import KnownSurface
from lobetrim.setup.build.antennas import nominal_antenna, simulated_antenna
from lobetrim.setup.build.range import range_model
from tests.scenarios import CYLINDER_ARRAY, NOISY
from tests.support import DISH, changed, make_setup

GOAL = {"strategy": "envelope", "region_deg": [1.0, 3.0]}
LINE = changed(CYLINDER_ARRAY, goal=None) | {"goal": GOAL}
SAG = {"kind": "gravity", "phase_deg": 80, "exponent": 3, "periods": 2, "rotation_deg": 20}
SMALL_DISH = changed(
    DISH,
    feed={"positions": None, "array": {"grid": "triangular", "count": 19, "spacing": 0.55}},
    simulation={**NOISY, "surface": [SAG]},
    goal={**GOAL, "region_deg": [1.0, 2.0], "max_readings": 160, "max_moves": 16, "max_iterations": 2},
)


def run(base, **changes):
    setup = make_setup(base, **changes)
    return setup, lobetrim.run(setup)


@cache
def plain_run():
    return run(LINE)


def ring(setup, beam_deg=0.0):
    """A cylinder's beam may be scanned."""
    theta = np.linspace(*setup.goal.region_deg, 161 if setup.reflector.is_cylinder else 25)
    if setup.reflector.is_cylinder:
        return from_theta_phi(beam_deg + np.r_[0, -theta, theta], 0)
    return np.vstack([[0, 0, 1], from_theta_phi(theta[:, None], np.arange(0, 360, 1.5))])


def true_levels_db(setup, settings, rays, frequency_ghz=None, time_s=0.0):
    """From the first ray."""
    model = range_model(setup).at(frequency_ghz)
    pattern, _ = model.antenna_at(time_s).pattern(rays, model.true_weights(settings, time_s))
    return to_db(pattern[1:] / pattern[0])


def true_peak_db(setup, result, frequency_ghz=None):
    rays = ring(setup, setup.goal.beam_deg[0])
    return true_levels_db(setup, result.settings, rays, frequency_ghz, result.range_time_s).max()


def true_gain_change_db(setup, result):
    model, boresight = range_model(setup), from_theta_phi(0, 0)
    weights = model.true_weights(result.settings), model.antenna.main_feed_alone
    after, before = (model.antenna.pattern(boresight, each)[0][0] for each in weights)
    return to_db(after / before)


def optimum_db(setup, frequencies_ghz=(None,)):
    true = [simulated_antenna(setup, frequency) for frequency in frequencies_ghz]
    return KnownSurface(true, nominal_antenna(setup), setup.goal).optimum().excess_db


def assert_honest(result, true_db):
    assert abs(result.sidelobe_db - true_db) < 3 * result.sidelobe_uncertainty_db + 0.15
