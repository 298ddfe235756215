"""What ISM and the one-shot methods state, held against the truth where that is hard to see."""

import re
import tomllib
from dataclasses import replace

import numpy as np
import pytest

import lobetrim
from lobetrim.arrays import to_db
from lobetrim.controller.beams import relative_fields
from lobetrim.controller.ism.field_model import FieldModel
from lobetrim.controller.measuring.survey import rings
from lobetrim.evaluation.truth import Truth
from lobetrim.examples import example_text
from lobetrim.instruments.simulated import RangeModel
from lobetrim.jobs.folder import JobFolder
from lobetrim.jobs.run import RunJob
from lobetrim.setup.build.antennas import nominal_antenna
from lobetrim.setup.build.range import range_model
from tests.scenarios import CYLINDER_ARRAY, DISH_ARRAY, DISH_FEEDS, true_falls_db, true_levels_db, warned
from tests.support import changed, command, make_setup, write_setup

AMPLE = {"max_readings": 400}
ONE_SHOT = {"strategy": "amplitude-cfm", "reduce_db": None, **AMPLE}
BOTH_KINDS = pytest.mark.parametrize("goal", [AMPLE, ONE_SHOT], ids=["ism", "one shot"])
REGION = {"lobes_deg": None, "region_deg": [1.2, 2.6], "reduce_db": None, "level_db": -20, **AMPLE}


def play(base, **changes):
    setup = make_setup(base, **changes)
    return setup, lobetrim.run(setup)


def true_peaks_db(setup, result):
    """Before and after, from the nominal main beam's first null outward."""
    return np.max(true_levels_db(setup, result.settings, np.vstack(rings(nominal_antenna(setup), (1, 5), 0.08))), 1)


@pytest.mark.parametrize("seed", range(1, 5))
def test_the_demo_lowers_the_true_highest_side_lobe_by_ten_decibels(seed):
    setup, result = play(tomllib.loads(example_text("demo")), simulation={"seed": seed})
    before_db, after_db = true_peaks_db(setup, result)
    assert result.goal_met
    assert before_db - after_db > 10
    assert result.nearby_db == pytest.approx(after_db, abs=1.5)


def test_the_starter_lowers_its_true_highest_side_lobe_and_says_by_how_much():
    setup, result = play(tomllib.loads(example_text("starter")))
    before_db, after_db = true_peaks_db(setup, result)
    assert before_db - after_db > 5
    assert result.nearby_db == pytest.approx(after_db, abs=1.5)


@pytest.mark.parametrize(("case", "ring_db"), [(DISH_ARRAY, -19.5), (DISH_FEEDS, -18.6)])
@pytest.mark.usefixtures("without_reports")
def test_the_headline_says_what_the_rest_of_the_ring_did(tmp_path, case, ring_db):
    done = command("run", write_setup(tmp_path, case, goal={"max_readings": 100}), "--out", tmp_path / "run")
    result = lobetrim.load_result(tmp_path / "run")
    assert result.sidelobe_db < -29
    assert result.nearby_db == pytest.approx(ring_db, abs=0.7)
    for text in (result.reason, done.out, (tmp_path / "run" / "report.html").read_text(encoding="utf-8")):
        assert "hold at the 4 listed directions only" in text
        assert f"{result.nearby_db:.1f} dB after" in text.replace("−", "-")


def test_a_one_shot_method_reads_the_pattern_nearby_too():
    setup, result = play(DISH_ARRAY, goal=ONE_SHOT)
    read = [spot.direction_deg for spot in result.spots]
    assert any(abs(abs(az) - abs(el)) < 0.01 for az, el in read)
    assert result.nearby_db == pytest.approx(true_levels_db(setup, result.settings, read)[1].max(), abs=0.5)


def test_what_was_not_read_nearby_is_called_unknown():
    _, result = play(CYLINDER_ARRAY, goal={"check_neighbours": False})
    assert result.nearby_db is None
    assert "was not read, and may be higher" in result.reason


@BOTH_KINDS
def test_backlash_does_not_bias_the_level(goal):
    flank = {"lobes_deg": [[1.6, 0], [-1.6, 0]]}
    setup, result = play(CYLINDER_ARRAY, goal=goal | flank, simulation={"backlash_deg": 0.06})
    after_db = true_levels_db(setup, result.settings)[1]
    assert [lobe.after_db for lobe in result.lobes] == pytest.approx(after_db, abs=0.3)


def test_a_reduction_that_was_read_from_one_side_only_is_not_called_met():
    _, result = play(CYLINDER_ARRAY, goal={"max_moves": 7})
    assert result.goal_met is False


def test_a_reduction_that_is_not_verified_states_its_bound():
    setup, result = play(CYLINDER_ARRAY, goal={"max_readings": 120}, simulation={"detector_slope_error": 0.045})
    bound = re.search(r"not verified to the tolerance: by two sigma it is within ([\d.]+) dB", result.reason)
    assert float(bound[1]) > 0.8
    assert abs(true_falls_db(setup, result) - 10).max() < float(bound[1])
    assert not result.verified
    assert result.readings > 100  # it did not give up while there were readings to take


@BOTH_KINDS
@pytest.mark.parametrize("flaw", [{"detector_slope_error": 0.05}, {"compression_db": 1.0}])
def test_a_receiver_that_is_not_linear_widens_the_uncertainty(goal, flaw):
    setup, result = play(CYLINDER_ARRAY, goal=goal, simulation=flaw)
    error_db = abs(result.sidelobe_db - true_levels_db(setup, result.settings)[1].max())
    assert 0.7 < error_db < 2 * result.sidelobe_uncertainty_db
    assert warned(result, "linearity")


@pytest.mark.parametrize("drop_db", [4, 15])
@pytest.mark.parametrize("number", [5, 6, 7], ids=["reversed", "blind step", "lead or lag"])
def test_a_dropout_does_not_give_a_wrong_phase(monkeypatch, number, drop_db):
    read, true_phasor = RangeModel.read, play(CYLINDER_ARRAY, goal=AMPLE)[1].lobes[0].phasor

    def disturbed(model):
        sample = read(model)
        return replace(sample, level_dbm=sample.level_dbm - drop_db * (model.readings == number))

    monkeypatch.setattr(RangeModel, "read", disturbed)
    setup, result = play(CYLINDER_ARRAY, goal=AMPLE)
    assert complex(*result.lobes[0].phasor.lobe) == pytest.approx(complex(*true_phasor.lobe), rel=0.05)
    assert result.iterations[1].levels_db[0] < result.iterations[0].levels_db[0] - 7
    assert true_falls_db(setup, result) == pytest.approx(10, abs=0.5)


def test_a_region_with_many_dropouts_and_no_budget_takes_bounded_work(monkeypatch):
    solve, solved = FieldModel._solve, []
    monkeypatch.setattr(FieldModel, "_solve", lambda *given: solved.append(1) or solve(*given))
    goal = REGION | {"region_deg": [1, 3], "level_db": -24, "max_readings": None}
    setup, result = play(CYLINDER_ARRAY, goal=goal, simulation={"dropout_chance": 0.1, "seed": 4})
    assert max(lobe.readings for lobe in result.lobes) < 120
    assert len(solved) < 5 * result.readings
    assert result.goal_met
    assert result.sidelobe_db == pytest.approx(Truth(setup).after(result.settings).sidelobe_db, abs=0.4)


@pytest.mark.parametrize(("purpose", "first"), [("reference", 0), ("reference", 3), ("main beam", 0)])
def test_two_dropouts_in_three_readings_of_the_main_beam_are_outvoted(monkeypatch, tmp_path, purpose, first):
    job = RunJob(make_setup(CYLINDER_ARRAY, goal=AMPLE))
    job.carry_out(folder := JobFolder.new(tmp_path, job.setup, "run"))
    read, number = RangeModel.read, [each.number for each in folder.readings() if each.purpose == purpose][first]

    def disturbed(model):
        sample = read(model)
        return replace(sample, level_dbm=sample.level_dbm - 15 * (model.readings in (number, number + 1)))

    monkeypatch.setattr(RangeModel, "read", disturbed)
    setup, result = play(CYLINDER_ARRAY, goal=AMPLE)
    assert result.goal_met
    assert (result.sidelobe_db, result.gain_change_db) == pytest.approx(Truth(setup).after(result.settings), abs=0.2)
    assert warned(result, "2 readings disagreed")


def test_a_run_of_outliers_is_not_taken_for_a_deep_fade(monkeypatch):
    read = RangeModel.read

    def disturbed(model):
        sample = read(model)
        return replace(sample, level_dbm=sample.level_dbm + 7 * (model.readings in (6, 8)))

    monkeypatch.setattr(RangeModel, "read", disturbed)
    setup, result = play(CYLINDER_ARRAY, goal={"max_readings": 90})
    assert [lobe.before_db for lobe in result.lobes] == pytest.approx(true_levels_db(setup, result.settings)[0], abs=1)


@pytest.mark.parametrize("strategy", ["ism", "amplitude-cfm"])
def test_a_coarse_survey_does_not_measure_a_region(strategy):
    fine, coarse = (
        play(CYLINDER_ARRAY, goal=REGION | {"strategy": strategy, "survey_step_deg": step})[1] for step in (0.25, 0.55)
    )
    assert (fine.goal_met, fine.sidelobe_source) == (True, "measured")
    assert (coarse.goal_met, coarse.sidelobe_source) == (False, "predicted")


@pytest.mark.parametrize("goal", [AMPLE, REGION, ONE_SHOT | {"level_db": -15}], ids=["ism", "region", "one shot"])
def test_a_near_source_does_not_give_the_far_field(goal):
    near, far = (play(CYLINDER_ARRAY, goal=goal, range={"distance": distance})[1] for distance in (5e3, 1e6))
    assert (far.goal_met, far.sidelobe_source) == (True, "measured")
    assert (near.goal_met, near.sidelobe_source) == (False, "predicted")
    assert near.reason.startswith("The far-field level is not known")
    assert warned(near, "too near")


SQUARE = changed(
    DISH_FEEDS,
    feed={
        "positions": [[x, y] for y in (-1.2, -0.4, 0.4, 1.2) for x in (-1.2, -0.4, 0.4, 1.2)],
        "start": [[-18 * ((abs(x) > 1) + (abs(y) > 1)), 0] for y in (-2, -1, 1, 2) for x in (-2, -1, 1, 2)],
    },
    goal={"lobes_deg": [[1.5, 0], [-1.5, 0]], "reduce_db": 8, **AMPLE},
)


@pytest.mark.parametrize("strategy", ["ism", "cfm-ism", "amplitude-cfm", "butler", "least-squares", "directivity"])
def test_all_refers_to_a_starting_beam_of_several_channels(strategy):
    goal = {"strategy": strategy} | ({} if "ism" in strategy else {"reduce_db": None})
    setup, result = play(SQUARE, goal=goal, known_surface=SQUARE["simulation"]["surface"])
    antenna, start = range_model(setup).antenna, 10 ** (np.array(SQUARE["feed"]["start"])[:, 0] / 20)
    weights = np.array([start, range_model(setup).true_weights(result.settings)])
    fields = weights @ relative_fields(antenna, [(0, 0), *setup.goal.lobes_deg]).T
    before_db, after_db = to_db(fields[:, 1:] / fields[:, :1])
    gains_db = to_db(fields[:, 0] / np.sqrt([antenna.radiated_power(each) for each in weights]))
    assert [lobe.before_db for lobe in result.lobes] == pytest.approx(before_db, abs=0.3)
    assert [lobe.after_db for lobe in result.lobes] == pytest.approx(after_db, abs=0.5)
    assert result.gain_change_db == pytest.approx(gains_db[1] - gains_db[0], abs=0.1)
    if "ism" in strategy:
        assert result.goal_met
        assert before_db - after_db == pytest.approx(8, abs=0.5)
