"""Whole runs on the simulated range, held against its truth."""

import numpy as np
import pytest

from lobetrim.directions import from_azimuth_elevation, from_theta_phi
from lobetrim.errors import InputError
from lobetrim.evaluation.optimum import KnownSurface
from lobetrim.jobs.run import RunJob
from lobetrim.setup.build.antennas import nominal_antenna
from lobetrim.setup.build.range import range_model
from tests.controller.envelope.cases import (
    LINE,
    SMALL_DISH,
    assert_honest,
    optimum_db,
    plain_run,
    ring,
    run,
    true_gain_change_db,
    true_levels_db,
    true_peak_db,
)
from tests.scenarios import warned
from tests.simulator.antennas import KINDS
from tests.support import changed, make_setup

pytestmark = pytest.mark.usefixtures("on_one_core")

# Some optima lie under −40 dB, which a few channels with six bits cannot resolve.
FINE_STEPS = {
    "phase_shifters": {"driver": "simulated", "bits": 8},
    "attenuators": {"driver": "simulated", "step_db": 0.05},
}


def test_a_cylinder_comes_near_the_optimum_within_the_gain_limit():
    setup, result = plain_run()
    true_db = true_peak_db(setup, result)
    assert true_db < optimum_db(setup) + 0.6 < result.sidelobe_before_db - 12
    assert_honest(result, true_db)
    assert true_gain_change_db(setup, result) == pytest.approx(result.gain_change_db, abs=0.03)
    assert result.gain_change_db >= -0.5
    assert (result.outcome, result.sidelobe_source, result.warnings) == ("goal met", "measured", [])


def test_the_surface_is_recovered_with_its_sign():
    _, result = run(LINE, simulation={"noise_db": -80.0})  # the rim is dimly lit
    (lag_deg,) = np.array(result.fitted.surface_deg)
    true_deg = 20 * np.cos(3 * np.pi * np.linspace(-1, 1, len(lag_deg)))
    assert np.std(lag_deg - true_deg) < 1.5
    assert result.fitted.surface_rms_deg == pytest.approx(20 / np.sqrt(2), abs=0.5)


def test_the_trade_passes_through_the_optimum():
    setup, result = plain_run()
    gains_db, levels_db = np.array([(point.gain_change_db, point.sidelobe_db) for point in result.fitted.trade]).T
    assert (np.diff(gains_db) > 0).all()
    assert (np.diff(levels_db) > 0).all()
    assert np.interp(-0.5, gains_db, levels_db) == pytest.approx(optimum_db(setup), abs=0.6)


def test_a_dish_with_uncalibrated_channels_drift_and_poor_pointing():
    flaws = {"channel_gain_rms_db": 0.3, "channel_phase_rms_deg": 3, "bit_phase_rms_deg": 0.3, "drift_db": 0.3}
    flaws |= {"drift_period_s": 100, "pointing_rms_deg": 0.005}
    setup, result = run(SMALL_DISH, simulation=flaws, goal={"max_readings": 240, "max_moves": 24, "max_iterations": 3})
    true_db = true_peak_db(setup, result)
    assert true_db < optimum_db(setup) + 1.5 < result.sidelobe_before_db - 8
    assert_honest(result, true_db)
    assert result.readings <= 240
    assert result.moves <= 24


@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind not in ("cylinder", "dish")])
def test_every_kind_of_antenna(kind):
    base = KINDS[kind]
    is_cylinder, width_deg = "cylinder" in kind, np.degrees(1 / base["reflector"]["diameter"])
    # These cylinders go down to −44 dB, where each lobe needs more readings than at a dish's −25 dB.
    budget = {"max_readings": 300} if is_cylinder else {"max_iterations": 2, "max_readings": 100}
    array = {"grid": "linear" if is_cylinder else "triangular", "count": 7, "spacing": 0.8 if "offset" in kind else 1.0}
    setup, result = run(
        base,
        feed={"positions": None, "array": array},
        **FINE_STEPS,
        simulation=changed(
            LINE["simulation"], noise_db=-75, surface=[{"kind": "radial", "phase_deg": 25, "periods": 0.7}]
        ),
        goal=changed(LINE["goal"], region_deg=[1.8 * width_deg, 3 * width_deg], **budget),
    )
    true_db = true_peak_db(setup, result)
    assert true_db < optimum_db(setup) + 1 < result.sidelobe_before_db - 1
    assert_honest(result, true_db)


def test_a_scanned_beam():
    wide = {"positions": None, "array": {"grid": "linear", "count": 13, "spacing": 0.5}}
    setup, result = run(LINE, feed=wide, **FINE_STEPS, goal={"beam_deg": [1.2, 0]})
    true_db = true_peak_db(setup, result)
    assert true_db < optimum_db(setup) + 1 < result.sidelobe_before_db - 12
    assert_honest(result, true_db)
    near = from_theta_phi(np.r_[1.2, np.linspace(-3, 3, 301)], 0)
    assert true_levels_db(setup, result.settings, near).max() < 0.1


def test_a_sector_and_a_null_are_held_under_the_rest():
    goal = {"sectors": [{"phi_deg": [-90, 90], "lower_db": 4}], "nulls": [{"direction_deg": [-2, 0], "lower_db": 15}]}
    setup, result = run(LINE, goal=goal)
    left, right = np.split(true_levels_db(setup, result.settings, ring(setup)), 2)
    (null_db,) = true_levels_db(setup, result.settings, from_azimuth_elevation([(0, 0), (-2, 0)]))
    assert max(left.max(), right.max() + 4, null_db + 14) < optimum_db(setup) + 1
    assert right.max() < optimum_db(plain_run()[0]) < left.max() - 2
    assert result.fitted.nulls[0].after_db == pytest.approx(null_db, abs=3 * result.fitted.nulls[0].uncertainty_db)
    assert_honest(result, left.max())


def test_a_mask_that_is_met_ends_the_run_early():
    setup, result = run(LINE, goal={"mask_deg_db": [[1, -22], [3, -28]]})
    limits_db = np.tile(np.linspace(-22, -28, 161), 2)
    assert (true_levels_db(setup, result.settings, ring(setup)) < limits_db).all()
    assert (result.goal_met, result.sidelobe_source) == (True, "measured")
    before_the_audit, in_a_whole_run = (each.fitted.rounds[-2].readings for each in (result, plain_run()[1]))
    assert before_the_audit < in_a_whole_run / 2


def test_a_level_out_of_reach_is_missed_and_the_gain_limit_is_blamed():
    _, result = run(LINE, goal={"level_db": -33})
    assert result.goal_met is False
    assert "max_gain_loss_db" in result.reason
    assert result.sidelobe_db < -30


def test_a_level_that_holds_already_changes_nothing():
    setup, result = run(LINE, goal={"level_db": -12})
    assert result.reason == "The goal was met from the start."
    assert result.settings == RunJob(setup).strategy.calibration.start


def test_several_frequencies_share_one_set_of_settings():
    setup, result = run(LINE, goal={"frequencies_ghz": [9.2, 10.8]})
    frequencies = {each.frequency_ghz: each for each in result.fitted.frequencies}
    true_db = {frequency: true_peak_db(setup, result, frequency) for frequency in (9.2, 10.0, 10.8)}
    for frequency, level_db in true_db.items():
        assert_honest(frequencies[frequency], level_db)
    assert_honest(result, max(true_db.values()))
    assert max(true_db.values()) < optimum_db(setup, (10.0, 9.2, 10.8)) + 0.7
    assert max(true_db.values()) < max(true_peak_db(setup, plain_run()[1], each) for each in true_db) - 1


def test_tracking_holds_a_surface_that_would_undo_the_correction():
    swing = {"swing": [{"kind": "radial", "phase_deg": 25, "periods": 0.8}], "swing_period_s": 14400}
    setup, result = run(LINE, simulation=swing, goal={"track": {"duration_s": 3600, "interval_s": 300}})
    first = plain_run()[1]
    untracked_db = true_levels_db(setup, first.settings, ring(setup), time_s=result.range_time_s).max()
    true_db = true_peak_db(setup, result)
    warm = KnownSurface([range_model(setup).antenna_at(result.range_time_s)], nominal_antenna(setup), setup.goal)
    assert true_db < warm.optimum().sidelobe_db + 1 < untracked_db - 6
    assert_honest(result, true_db)
    assert np.diff([update.time_s for update in result.fitted.tracking]) == pytest.approx([300] * 11, abs=1)
    assert result.sidelobe_source == "predicted"
    assert result.moves <= first.moves + 4
    assert warned(result, "Between updates the peak rose")


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"goal": {"reduce_db": 10}}, 'reduce_db: strategy = "envelope" has no use'),
        ({"goal": {"check_neighbours": True}}, "check_neighbours: .* has no use"),
        ({"goal": {"strategy": "ism", "null": True, "beam_deg": [1, 0]}}, 'beam_deg: .* belongs to "envelope"'),
        ({"goal": {"region_deg": None}}, "region_deg: the envelope strategy lowers a region"),
        ({"goal": {"tolerance_db": 1}}, "tolerance_db: says how far under"),
        ({"goal": {"region_deg": [0.3, 3]}}, "0.3° is in the main beam"),
        ({"goal": {"nulls": [{"direction_deg": [50, 0]}]}}, "goal.nulls: .* is too far out"),
        ({"goal": {"nulls": [{"direction_deg": [0.1, 0]}]}}, "goal.nulls: .* is in the main beam"),
        ({"goal": {"nulls": [{"direction_deg": [2, 1]}]}}, "elevation 0 only"),
        ({"goal": {"sectors": [{"phi_deg": [350, 10], "lower_db": 3}]}}, "phi_deg: write it as"),
        ({"goal": {"beam_deg": [6, 0]}}, "beyond the feed's reach"),
        ({"goal": {"max_readings": 10}}, "max_readings: the least"),
        ({"goal": {"track": {"duration_s": 10, "interval_s": 60}}}, "interval_s: is longer"),
        ({"goal": {"max_readings": 200, "track": {"duration_s": 6000, "interval_s": 60}}}, "tracking takes 1901"),
        ({"feed": {"positions": [[0, 0]]}}, "needs a working element"),
        ({"goal": {"frequencies_ghz": [9]}, "calibration": {"in_situ": True}}, "in_situ: works at one frequency"),
    ],
)
def test_refuses_before_any_reading(changes, words):
    with pytest.raises(InputError, match=words):
        RunJob(make_setup(LINE, **changes))


def test_warns_of_a_region_that_starts_on_the_main_beam():
    assert warned(RunJob(make_setup(LINE, goal={"region_deg": [0.6, 3]})).strategy, "main beam is still at")
