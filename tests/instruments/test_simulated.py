"""The simulated range does what its keys say."""

import numpy as np
import pytest

from lobetrim.arrays import from_db, to_db
from lobetrim.errors import InstrumentError
from lobetrim.instruments.roles import Settings
from lobetrim.setup.build.range import open_rack, range_model
from tests.scenarios import CYLINDER_FEEDS, DISH_ARRAY
from tests.support import make_setup

QUIET = {"noise_db": -300, "repeatability_db": 0, "pointing_rms_deg": 0}
MAIN, OFF = Settings((0, 0, 0), (0, 63.75, 63.75)), Settings((0, 0, 0), (63.75,) * 3)


def levels_dbm(settings, count, directions=((0, 0),), **conditions):
    with open_rack(make_setup(CYLINDER_FEEDS, simulation={**QUIET, **conditions})) as rack:
        rack.apply(settings)
        levels = []
        for number in range(count):
            rack.point(directions[number % len(directions)])
            levels.append(rack.receiver.read().level_dbm)
        return np.array(levels), rack.clock()


def test_noise_and_repeatability():
    assert np.mean(from_db(levels_dbm(OFF, 500, noise_db=-30)[0] + 20) ** 2) == pytest.approx(1e-3, rel=0.15)
    assert np.std(levels_dbm(MAIN, 500, repeatability_db=0.2)[0]) == pytest.approx(0.2, rel=0.1)


def test_drift_and_the_clock():
    levels, clock_s = levels_dbm(
        MAIN, 100, [(0, 0), (1e-6, 0)], drift_db=0.5, drift_period_s=100, move_s=1, setting_s=1
    )
    assert (levels.min(), levels.max()) == pytest.approx((-20.5, -19.5), abs=0.01)
    assert clock_s == pytest.approx(100 * 1.05 + 6, abs=0.001)


def test_pointing_error_follows_the_slope_of_the_beam():
    slope_db_per_deg = np.diff(levels_dbm(MAIN, 2, [(0.299, 0), (0.301, 0)])[0])[0] / 0.002
    spread_db = np.std(levels_dbm(MAIN, 300, [(0.3, 0)], pointing_rms_deg=0.01)[0])
    assert spread_db == pytest.approx(0.01 * abs(slope_db_per_deg), rel=0.15)


def test_off_leaks():
    assert levels_dbm(OFF, 1)[0][0] == pytest.approx(-20 - 63.75, abs=2)
    assert levels_dbm(OFF, 1, leakage_db=-30)[0][0] == pytest.approx(-50, abs=3)


def test_channel_errors():
    errors = {"channel_gain_rms_db": 1, "channel_phase_rms_deg": 10, "attenuator_deg_per_db": 0.5}
    model = range_model(make_setup(DISH_ARRAY, simulation=errors))
    on, down = (model.true_weights(Settings((0,) * 37, (db,) * 37)) for db in (0, 20))
    assert (np.std(to_db(on)), np.std(np.angle(on, deg=True))) == pytest.approx((1, 10), rel=0.3)
    assert down / on == pytest.approx(0.1 * np.exp(1j * np.radians(10)))


@pytest.mark.parametrize("settings", [Settings((64, 0, 0), (0, 0, 0)), Settings((0, 0, 0), (0.1, 0, 0))])
def test_a_setting_that_the_device_lacks_is_refused(settings):
    with pytest.raises(InstrumentError, match="not one of the device's settings"):
        levels_dbm(settings, 1)
