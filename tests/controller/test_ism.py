"""Whole runs on the simulated range, held against its truth."""

from dataclasses import replace

import numpy as np
import pytest

import lobetrim
from lobetrim.controller.beams import relative_fields
from lobetrim.errors import InputError
from lobetrim.instruments.simulated import RangeModel
from lobetrim.jobs.run import RunJob
from lobetrim.jobs.session import Session
from lobetrim.setup.build.antennas import nominal_antenna, simulated_antenna
from lobetrim.setup.build.range import range_model
from tests.scenarios import (
    CYLINDER_ARRAY,
    CYLINDER_FEEDS,
    DISH_ARRAY,
    DISH_FEEDS,
    FLAWED_CHANNELS,
    true_falls_db,
    true_levels_db,
    warned,
)
from tests.support import make_setup

UNLIMITED = {"max_readings": None}


def play(base, **changes):
    setup = make_setup(base, **changes)
    return setup, lobetrim.run(setup)


def purposes(base, **changes):
    job = RunJob(make_setup(base, **changes))
    session = Session(job.setup, job.budget)
    session.carry_out(job.strategy)
    return [reading.purpose for reading in session.readings], job.strategy.findings()


@pytest.mark.parametrize(
    ("case", "beams"),
    [(CYLINDER_FEEDS, "feeds"), (CYLINDER_ARRAY, "array"), (DISH_FEEDS, "feeds"), (DISH_ARRAY, "array")],
)
def test_each_lobe_falls_by_what_was_asked(case, beams):
    setup, result = play(case)
    before_db, after_db = true_levels_db(setup, result.settings)
    assert before_db - after_db == pytest.approx(10, abs=0.5)
    assert (result.outcome, result.goal_met, result.beams) == ("goal met", True, beams)
    assert result.readings <= 20 * len(after_db)
    assert [lobe.direction_deg for lobe in result.lobes] == setup.goal.lobes_deg
    assert result.sidelobe_db == pytest.approx(after_db.max(), abs=0.3)


def test_gain_change_is_that_of_the_true_directivity():
    setup, result = play(CYLINDER_ARRAY)
    weights = range_model(setup).true_weights(result.settings)
    change_db = lobetrim.pattern(setup, 0, weights=weights).co_db - lobetrim.pattern(setup, 0).co_db
    assert result.gain_change_db == pytest.approx(change_db[0], abs=0.1)
    assert result.weights == pytest.approx(weights / weights[0], abs=1e-4)


def test_stated_uncertainties_hold():
    sigmas = []
    for seed in range(10):
        slope = np.random.default_rng(seed).normal(0, 0.01)  # this budget has no readings to check it
        setup, result = play(CYLINDER_ARRAY, simulation={"seed": seed, "noise_db": -52, "detector_slope_error": slope})
        after_db = true_levels_db(setup, result.settings)[1]
        sigmas += [(lobe.after_db - db) / lobe.uncertainty_db for lobe, db in zip(result.lobes, after_db, strict=True)]
    assert 0.4 < np.sqrt(np.mean(np.square(sigmas))) < 1.5


def test_a_stated_noise_sets_the_size_of_the_first_step():
    def blind_step_db(**stated):
        job = RunJob(make_setup(CYLINDER_FEEDS, range=stated))
        session = Session(job.setup, job.budget)
        session.carry_out(job.strategy)
        return next(min(each.settings.attenuation[1:]) for each in session.readings if each.purpose == "blind step")

    assert blind_step_db(noise_db=-20) < blind_step_db() - 2


@pytest.mark.parametrize("change_db", [6, -15], ids=["interference", "dropout"])
@pytest.mark.parametrize("number", [4, 6, 15])
def test_one_outlier_does_not_spoil_the_result(monkeypatch, change_db, number):
    read = RangeModel.read

    def disturbed(model):
        sample = read(model)
        return replace(sample, level_dbm=sample.level_dbm + change_db * (model.readings == number))

    monkeypatch.setattr(RangeModel, "read", disturbed)
    setup, result = play(CYLINDER_FEEDS, goal=UNLIMITED)
    assert true_falls_db(setup, result) == pytest.approx(10, abs=0.5)


def test_a_seed_repeats_exactly():
    first, again, other = (play(CYLINDER_FEEDS, simulation={"seed": seed})[1].model_dump() for seed in (1, 1, 2))
    assert first == again != other


@pytest.mark.parametrize(
    "changes",
    [
        {"attenuators": {"driver": "simulated", "step_db": 0.5, "max_db": 31.5}},
        {"simulation": {"leakage_db": -35}},
        {"simulation": {"drift_db": 1, "drift_period_s": 200}},
        {"simulation": {"noise_db": -300, "repeatability_db": 0, "pointing_rms_deg": 0}},
        {"phase_shifters": {"driver": "simulated", "max_v": 10, "span_deg": 265}},
    ],
    ids=["short attenuators", "leakage", "drift", "no noise", "short shifters"],
)
def test_copes_with(changes):
    setup, result = play(CYLINDER_ARRAY, goal=UNLIMITED, **changes)
    assert result.goal_met
    assert true_falls_db(setup, result) == pytest.approx(10, abs=0.5)


def test_auxiliary_feeds_need_no_calibration():
    setup, result = play(CYLINDER_FEEDS, goal=UNLIMITED, simulation=FLAWED_CHANNELS)
    assert true_falls_db(setup, result) == pytest.approx(10, abs=0.5)


def test_amplitudes_alone_take_the_blind_step_and_then_settle_lead_or_lag():
    asked, _ = purposes(CYLINDER_FEEDS)
    assert asked[3:7] == ["lobe", "lobe", "blind step", "lead or lag"]


def test_a_receiver_with_phase_skips_the_probes():
    changes = {"receiver": {"driver": "simulated", "measures_phase": True}, "simulation": {"drift_deg": 60}}
    asked, findings = purposes(CYLINDER_FEEDS, **changes)
    assert not {"blind step", "lead or lag", "further step", "step"} & set(asked)
    assert true_falls_db(make_setup(CYLINDER_FEEDS, **changes), findings) == pytest.approx(10, abs=0.5)


def test_the_phase_found_is_the_true_one():
    setup, result = play(CYLINDER_FEEDS)
    true, drawn = (relative_fields(build(setup), [(2.3, 0)])[0] for build in (simulated_antenna, nominal_antenna))
    correction_beam = true[1] / drawn[1]
    found = complex(*result.lobes[0].phasor.lobe)
    assert np.angle(found / (true[0] / correction_beam), deg=True) == pytest.approx(0, abs=2)


def test_one_shot_makes_one_correction_and_does_less_well():
    setup, result = play(CYLINDER_FEEDS, goal={"procedure": "one-shot", "tolerance_db": 0.2})
    assert (result.outcome, result.goal_met, len(result.iterations)) == ("one shot", False, 2)
    assert 0.2 < abs(true_falls_db(setup, result) - 10).max() < 2


def test_a_level_leaves_lower_lobes_alone():
    lobes = [[1.72, 0], [-1.72, 0], [4.0, 0]]
    setup, result = play(CYLINDER_ARRAY, goal={"lobes_deg": lobes, "reduce_db": None, "level_db": -27, **UNLIMITED})
    before_db, after_db = true_levels_db(setup, result.settings)
    assert result.goal_met
    assert after_db[:2] == pytest.approx(-27.5, abs=0.5)
    assert before_db[2] < after_db.max()
    assert after_db[2] < -27


def test_a_level_that_is_met_already_changes_nothing():
    _, result = play(CYLINDER_FEEDS, goal={"reduce_db": None, "level_db": -10})
    assert result.goal_met
    assert result.reason.startswith("The goal was met from the start.")
    assert abs(result.weights[1:]).max() < 1e-3


def test_a_mask_gives_each_angle_its_own_level():
    goal = {"lobes_deg": [[2.2, 0], [-2.4, 0]], "reduce_db": None, "mask_deg_db": [[2.0, -20], [2.4, -28]], **UNLIMITED}
    setup, result = play(CYLINDER_FEEDS, goal=goal)
    assert [lobe.target_db for lobe in result.lobes] == pytest.approx([-24, -28])
    assert true_levels_db(setup, result.settings)[1] == pytest.approx([-24.5, -28.5], abs=0.5)


def test_a_null_goes_as_deep_as_the_devices_allow():
    depths_db = []
    for bits in (4, 10):
        setup, result = play(
            CYLINDER_FEEDS,
            goal={"reduce_db": None, "null": True, "max_readings": 120},
            phase_shifters={"driver": "simulated", "bits": bits},
            attenuators={"driver": "simulated", "step_db": 2 ** (3 - bits / 1.3)},
        )
        assert result.goal_met is not False
        depths_db.append(true_falls_db(setup, result).min())
    assert 10 < depths_db[0] < 35 < depths_db[1]


@pytest.mark.parametrize(("azimuth_deg", "is_bound"), [(8, False), (12, True)])
def test_a_null_deeper_than_the_readings_can_show_is_called_a_bound(azimuth_deg, is_bound):
    goal = {"reduce_db": None, "null": True, "max_readings": None, "lobes_deg": [[azimuth_deg, 0]]}
    setup, result = play(
        CYLINDER_ARRAY, goal=goal, simulation={"noise_db": -100 if is_bound else -110, "pointing_rms_deg": 0}
    )
    is_far_deeper = (
        true_levels_db(setup, result.settings)[1][0] < result.sidelobe_db - 2 * result.sidelobe_uncertainty_db
    )
    assert warned(result, "is a bound") == is_far_deeper == is_bound


@pytest.mark.parametrize("limit", [{"max_readings": 19}, {"max_moves": 7}])
def test_keeps_to_its_budget_and_says_when_it_is_spent(limit):
    _, result = play(CYLINDER_ARRAY, goal={**UNLIMITED, "reduce_db": 25, "tolerance_db": 0.1, **limit})
    assert (result.outcome, result.goal_met) == ("budget spent", False)
    assert result.readings <= limit.get("max_readings", np.inf)
    assert result.moves <= limit.get("max_moves", np.inf)


def test_says_when_nothing_improves():
    _, result = play(CYLINDER_FEEDS, goal={**UNLIMITED, "reduce_db": 45})
    assert (result.outcome, result.goal_met) == ("no improvement", False)


def test_a_goal_under_the_noise_is_not_called_met():
    _, result = play(CYLINDER_FEEDS, simulation={"noise_db": -25})
    assert result.goal_met is False


@pytest.mark.parametrize("seed", range(4))
def test_never_ends_worse_than_it_began(seed):
    setup, result = play(CYLINDER_ARRAY, simulation={**FLAWED_CHANNELS, "seed": seed}, goal={"max_readings": 24})
    before_db, after_db = true_levels_db(setup, result.settings)
    assert after_db.max() < before_db.max() + 0.1


def test_keeps_to_the_gain_limit():
    goal = {"lobes_deg": [[3.4, 0]], "reduce_db": 15, "max_readings": 60}
    simulation = {"surface": [{"kind": "radial", "phase_deg": 20, "periods": 3}]}
    _, free = play(CYLINDER_ARRAY, goal=goal, simulation=simulation)
    _, held = play(CYLINDER_ARRAY, goal={**goal, "max_gain_loss_db": 0.3}, simulation=simulation)
    assert free.gain_change_db < -1
    assert warned(free, "max_gain_loss_db would limit")
    assert held.gain_change_db >= -0.3
    assert warned(held, "held back by")
    assert held.goal_met is False


@pytest.mark.parametrize(("azimuth", "beyond"), [(2.3, False), (5.2, True)])
def test_warns_of_a_lobe_beyond_the_useful_scan(azimuth, beyond):
    feed = {"positions": [[0, 0], [-1.88 if azimuth < 3 else -4, 0]]}
    job = RunJob(make_setup(CYLINDER_FEEDS, feed=feed, goal={"lobes_deg": [[azimuth, 0]]}))
    assert warned(job.strategy, "Beyond the useful scan") == beyond


def test_measures_and_warns_of_a_raised_neighbour():
    setup, result = play(DISH_FEEDS, goal=UNLIMITED)
    assert warned(result, "raised a neighbour")
    spot = result.spots[1]
    assert spot.level_db == pytest.approx(true_levels_db(setup, result.settings, [spot.direction_deg])[1][0], abs=0.5)


def test_records_cuts_on_request():
    setup, result = play(CYLINDER_FEEDS, goal={**UNLIMITED, "record_cuts": True})
    after = [spot for spot in result.spots if spot.when == "after" and spot.level_db > -30]
    true_db = true_levels_db(setup, result.settings, [spot.direction_deg for spot in after])[1]
    assert len(after) > 20
    assert [spot.level_db for spot in after] == pytest.approx(true_db, abs=0.6)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"goal": {"max_readings": 10}}, "goal.max_readings: .* need 19"),
        ({"goal": {"max_moves": 3}}, "goal.max_moves: .* need 7"),
        ({"goal": {"lobes_deg": [[0.2, 0]]}}, "in the main beam"),
        ({"goal": {"lobes_deg": [[2, 1]]}}, "elevation 0"),
        ({"feed": {"positions": [[0, 0]]}}, "an element besides the main feed"),
        ({"goal": None}, r"needs a \[goal\]"),
        ({"simulation": None}, r"needs a \[receiver\]"),
    ],
)
def test_refuses_what_cannot_be_attempted(changes, message):
    with pytest.raises(InputError, match=f"setup.toml: .*{message}"):
        RunJob(make_setup(CYLINDER_FEEDS, **changes))


def test_findings_can_be_asked_for_between_any_two_readings():
    job = RunJob(make_setup(CYLINDER_FEEDS))
    seen = [job.strategy.findings()]
    Session(job.setup, job.budget, observer=lambda _: seen.append(job.strategy.findings())).carry_out(job.strategy)
    assert (seen[0].sidelobe_db, seen[0].settings) == (None, job.strategy.calibration.start)
    assert seen[-1].settings == job.strategy.safe_settings() != seen[0].settings


@pytest.mark.parametrize(("index", "gain"), [(0, 1e-6), (1, 0), (1, 100)], ids=["dead main", "dead feed", "hot feed"])
@pytest.mark.parametrize("has_phase", [False, True])
def test_a_broken_channel_is_a_missed_goal_and_no_crash(monkeypatch, index, gain, has_phase):
    make = RangeModel.__init__

    def broken(model, *arguments):
        make(model, *arguments)
        curve = model.phase_shifters.curves[index]
        model.phase_shifters.curves[index] = replace(curve, gains=gain * curve.gains)

    monkeypatch.setattr(RangeModel, "__init__", broken)
    _, result = play(CYLINDER_FEEDS, receiver={"driver": "simulated", "measures_phase": has_phase})
    assert result.goal_met is False
    assert warned(result, "as high as the main beam") or index
    assert warned(result, "much weaker than nominal") or gain
    assert gain or result.sidelobe_db == pytest.approx(-15.04, abs=0.2)
