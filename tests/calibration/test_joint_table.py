"""A beamformer chip whose gain and phase interact, so that no product of two curves describes it."""

import numpy as np
import pytest

import lobetrim
from lobetrim.arrays import phasor, to_db
from lobetrim.calibration import quantiser
from lobetrim.calibration.array import ArrayCalibration
from lobetrim.calibration.gain_table import GainTable
from lobetrim.errors import InputError
from lobetrim.instruments.roles import Curve, Settings
from lobetrim.instruments.simulated import RangeModel
from tests.scenarios import CYLINDER_ARRAY, true_levels_db
from tests.support import make_setup

SHIFTER, GAIN_CODES = Curve.coded_phase(6), Curve.stepped_attenuation(0.25, 31.75)
CHANNELS = np.arange(7)


def chip(channel):
    """Linear gain codes with an off state, a ripple over phase that grows as the gain falls, and a leak."""
    turn, level = np.radians(SHIFTER.settings * 5.625)[:, None], np.r_[np.linspace(1, 0.02, 127), 0]
    ripple = phasor(3 * np.cos(2 * turn + channel) * (1 - level), 45 * np.sin(turn + channel) * (1 - level))
    return level * np.exp(1j * turn) * ripple + 0.001


TRUTH = np.array([chip(channel) for channel in CHANNELS])
JOINT = ArrayCalibration([SHIFTER] * 7, [GAIN_CODES] * 7, TRUTH)


def true_weights(settings):
    return TRUTH[CHANNELS, np.array(settings.phase, int), (4 * np.array(settings.attenuation)).astype(int)]


def some_weights(count):
    rng = np.random.default_rng(1)
    return phasor(rng.uniform(-25, -3, count), rng.uniform(0, 360, count))


def test_no_product_of_two_curves_comes_near():
    first, *rest = np.linalg.svd(TRUTH[0], compute_uv=False)
    assert np.linalg.norm(rest) > 0.1 * first


def test_settings_give_the_tables_gains():
    settings = Settings((0, 5, 17, 30, 41, 52, 63), (0, 3, 8.25, 12, 20.5, 30, 31.75))
    expected, table, cables = true_weights(settings) / TRUTH[0, 0, 0], GainTable([JOINT]), some_weights(7)
    assert JOINT.start.attenuation == (0,) + (31.75,) * 6
    assert JOINT.weights(settings) == pytest.approx(expected)
    assert JOINT.scaled(cables).weights(settings) == pytest.approx(expected * cables / cables[0])
    assert table.gains(0, table.of(settings)) == pytest.approx(expected)
    phasors, trips = table.round_trips(0, table.of(settings)).T
    assert phasors == pytest.approx((expected / abs(expected)) ** 2)
    assert trips == pytest.approx((expected / abs(TRUTH / TRUTH[0, 0, 0]).max((1, 2))) ** 2)


def test_the_nearest_states_are_those_found_by_trying_all():
    wanted, table = some_weights(200), GainTable([JOINT])
    least = abs(TRUTH[3].ravel() / TRUTH[0, 0, 0] - wanted[:, None]).min(1)
    assert abs(table.gains(0, table.nearest(3, wanted)[:, 0], 3) - wanted) == pytest.approx(least)


def test_the_joint_search_beats_rounding():
    wanted, table = some_weights(7), GainTable([JOINT])
    sums = np.random.default_rng(2).normal(size=(3, 7, 2)) @ [1, 1j]
    sums -= np.outer(sums @ wanted, wanted.conj()) / (wanted.conj() @ wanted)  # any multiple is as good
    rows = np.vstack([sums, 0.01 * np.eye(7)])
    metric = np.vstack([rows, 1j * rows]).conj().view(float)

    def error(states):
        weights = true_weights(table.settings(states))
        return np.linalg.norm(sums @ weights) / np.linalg.norm(weights)

    best = quantiser.search(table, lambda states, channel: table.gains(0, states, channel), wanted, metric, {})[0]
    assert error(best) < error(table.rounded(wanted[None], JOINT.usable)[0]) / 5


@pytest.mark.parametrize(
    ("joint", "cause"), [(TRUTH[:6], "6 joint"), (TRUTH[:, 1:], "shape"), (TRUTH * np.nan, "finite")]
)
def test_a_table_that_does_not_fit_is_refused(joint, cause):
    with pytest.raises(InputError, match=cause):
        ArrayCalibration([SHIFTER] * 7, [GAIN_CODES] * 7, joint)


@pytest.fixture
def run_on_chips(monkeypatch):
    """Makes the simulated range's channels the chips, and gives the controller their table."""
    read = RangeModel.read

    def read_through_chips(model):
        model.phase_shifters.gains = true_weights(Settings(model.phase_shifters.settings, model.attenuators.settings))
        model.attenuators.gains[:] = 1
        return read(model)

    monkeypatch.setattr(RangeModel, "read", read_through_chips)
    monkeypatch.setattr(RangeModel, "true_weights", lambda _, settings, time_s=None: true_weights(settings))
    monkeypatch.setattr("lobetrim.jobs.run.array_calibration", lambda *_: (JOINT, []))

    def run(**goal):
        setup = make_setup(CYLINDER_ARRAY, goal=goal, attenuators={"driver": "simulated", "max_db": 31.75})
        return setup, lobetrim.run(setup)

    return run


def test_ism_meets_its_goal(run_on_chips):
    setup, result = run_on_chips()
    assert result.goal_met
    assert np.subtract(*true_levels_db(setup, result.settings)) == pytest.approx(setup.goal.reduce_db, abs=1)
    weights = true_weights(result.settings)
    assert to_db(result.weights) == pytest.approx(to_db(weights / weights[0]), abs=0.001)


def test_the_envelope_does_nearly_as_well_as_with_ideal_devices(run_on_chips, monkeypatch):
    angles = np.linspace(1.2, 3, 91)
    region = np.c_[np.r_[-angles, angles], np.zeros(182)]
    setup, result = run_on_chips(strategy="envelope", region_deg=[1.2, 3.0], lobes_deg=None, reduce_db=None)
    before_db, after_db = np.max(true_levels_db(setup, result.settings, region), axis=1)
    monkeypatch.undo()
    ideal_db = true_levels_db(setup, lobetrim.run(setup).settings, region)[1].max()
    assert after_db < min(before_db - 6, ideal_db + 1.5)
    assert result.sidelobe_db == pytest.approx(after_db, abs=3 * result.sidelobe_uncertainty_db)
