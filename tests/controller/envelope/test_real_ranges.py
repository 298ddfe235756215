"""The effects of a working day, one at a time, and the audit that the verdict rests on."""

import re

import numpy as np
import pytest

import lobetrim
from lobetrim.controller.envelope.region import COVERED_WITHIN
from lobetrim.errors import InputError
from lobetrim.instruments.roles import Sample
from lobetrim.instruments.simulated import RangeModel
from lobetrim.jobs.run import RunJob
from lobetrim.setup.build.range import range_model
from tests.controller.envelope.cases import (
    LINE,
    SMALL_DISH,
    assert_honest,
    optimum_db,
    ring,
    run,
    true_gain_change_db,
    true_peak_db,
)
from tests.scenarios import CYLINDER_ARRAY, true_falls_db, warned
from tests.support import changed, command, make_setup, write_setup

pytestmark = pytest.mark.usefixtures("on_one_core")

DISH = changed(SMALL_DISH, goal={"max_readings": 340, "max_moves": 34, "max_iterations": None})
SEVEN = changed(DISH, feed={"array": {"count": 7}})
EFFECTS = {
    "a source at D²/λ": ({"range": {"distance": 10_000}}, None),
    "an echo": ({"simulation": {"echoes": [{"level_db": -33, "offset_deg": [-2.1, 0]}]}}, "echo of -3[2-4] dB"),
    "warming": ({"simulation": {"warmup_rms_deg": 6, "warmup_time_s": 25}}, "drifted apart"),
    "a reflection between the devices": ({"simulation": {"port_reflection_db": -14}}, None),
    "a detector's law": (
        {"simulation": {"detector_slope_error": -0.04, "compression_db": 0.5}},
        r"reads 0\.9(5[5-9]|6[0-5]) dB",
    ),
    "fading and dropouts": ({"simulation": {"fading_rms_db": 0.2, "dropout_chance": 0.03}}, "disagreed"),
    "backlash": ({"simulation": {"backlash_deg": 0.06}}, "of backlash"),
}


@pytest.mark.parametrize("effect", EFFECTS)
def test_an_effect_of_the_range_is_allowed_for_and_named(effect):
    changes, words = EFFECTS[effect]
    setup, result = run(LINE, goal={"max_readings": 400, "max_moves": 40}, **changes)
    true_db = true_peak_db(setup, result)
    assert true_db < optimum_db(setup) + 1
    assert result.sidelobe_source == "measured"
    assert_honest(result, true_db)
    assert re.search(words, " ".join(result.warnings)) if words else not warned(result, "does not fit")


def test_struts_are_not_taken_for_an_echo():
    setup, result = run(SEVEN, simulation={"struts": {"count": 2, "width": 2.0, "angle_deg": 25}})
    assert true_peak_db(setup, result) < optimum_db(setup) + 1
    assert_honest(result, true_peak_db(setup, result))
    assert not warned(result, "echo")


def test_a_turned_array_with_unlike_elements_and_coupling():
    flaws = {"feed_shift": [0.1, -0.05, 0.15], "feed_turn_deg": 3, "coupling_db": -19, "element_width_error": 0.06}
    flaws |= {"element_position_rms": 0.01, "element_squint_rms_deg": 2}
    setup, result = run(DISH, simulation=flaws, goal={"max_readings": 600, "max_moves": 50})
    assert true_peak_db(setup, result) < optimum_db(setup) + 1.2
    assert_honest(result, true_peak_db(setup, result))
    assert result.gain_change_db == pytest.approx(true_gain_change_db(setup, result), abs=0.2)


def test_the_lobes_of_ribs_beyond_the_feeds_reach_are_found_and_named():
    ribs = {"kind": "scallop", "phase_deg": 90, "periods": 6}
    goal = {"region_deg": [1.1, 3.4], "level_db": -30, "max_readings": 260, "max_moves": 30}
    setup, result = run(SEVEN, simulation={"surface": [ribs]}, goal=goal)
    assert true_peak_db(setup, result) > -29
    assert_honest(result, true_peak_db(setup, result))
    assert result.goal_met is False
    assert "12 ribs" in result.reason


def test_a_receivers_phases_do_the_work_of_more_readings():
    budget, turning = {"max_readings": 70, "max_moves": 12}, {"move_phase_rms_deg": 360, "noise_db": -55}
    (_, without), (setup, result) = (
        run(LINE, goal=budget, simulation=turning, receiver={"driver": "simulated", "measures_phase": has_phase})
        for has_phase in (False, True)
    )
    first, alone = result.fitted.rounds[1], without.fitted.rounds[1]
    assert first.readings == alone.readings
    assert first.sidelobe_db < alone.sidelobe_db - 1
    assert true_peak_db(setup, result) < optimum_db(setup) + 1
    assert_honest(result, true_peak_db(setup, result))


def test_phases_that_do_not_repeat_go_unused(monkeypatch):
    read = RangeModel.read
    monkeypatch.setattr(RangeModel, "read", lambda model: Sample(read(model).level_dbm, 137.0 * model.readings % 360))
    setup, result = run(LINE, receiver={"driver": "simulated", "measures_phase": True})
    assert true_peak_db(setup, result) < optimum_db(setup) + 1


def with_unknown_cables(base, folder):
    """The table is the data sheets'."""
    rows, channels = ["channel,device,setting,gain_db,phase_deg"], range(1, make_setup(base).feed.elements + 1)
    rows += [f"{n},phase_shifter,{code},0,{5.625 * code}" for n in channels for code in range(64)]
    rows += [f"{n},attenuator,{db},{-db},0" for n in channels for db in (0, 30, 63.75)]
    (folder / "bench.csv").write_text("\n".join(rows) + "\n")
    cables = {"channel_phase_rms_deg": 360, "channel_gain_rms_db": 1}
    return changed(base, simulation=cables, calibration={"table": str(folder / "bench.csv"), "in_situ": True})


def test_cables_are_found_in_four_readings_a_channel(tmp_path):
    job, readings = RunJob(make_setup(with_unknown_cables(SEVEN, tmp_path))), []
    result = job.carry_out(None, lambda now: readings.append(now.stage))
    assert readings.count("Cables") <= 4 * 7
    assert true_peak_db(job.setup, result) < optimum_db(job.setup) + 1
    assert_honest(result, true_peak_db(job.setup, result))
    true = range_model(job.setup).true_weights(result.settings)
    stated = np.array([channel.phase_deg for channel in result.channels])
    assert abs(np.average(np.exp(1j * (np.angle(true) - np.radians(stated))), weights=abs(true))) > 0.98


def test_ism_takes_a_table_with_unknown_cables_too(tmp_path):
    setup, result = run(with_unknown_cables(CYLINDER_ARRAY, tmp_path), goal={"max_readings": 100})
    assert true_falls_db(setup, result) == pytest.approx([10, 10], abs=0.5)


def test_cables_cannot_be_found_from_one_direction(tmp_path):
    with pytest.raises(InputError, match="cables cannot be told from the surface"):
        RunJob(make_setup(with_unknown_cables(LINE, tmp_path), goal={"max_moves": 1}))


def test_an_array_that_nobody_calibrated_is_calibrated_and_no_channel_is_blamed():
    setup, result = run(DISH, simulation={"channel_phase_rms_deg": 180, "channel_gain_rms_db": 1})
    assert true_peak_db(setup, result) < optimum_db(setup) + 1
    assert "is not calibrated" in result.warnings[0]
    assert result.fitted.faulty_channels == []


def test_a_measured_level_was_read_all_over_the_region_after_the_last_fit():
    setup = make_setup(LINE)
    job = RunJob(setup)
    result, observations = job.carry_out(None), job.strategy.estimator.observations
    unseen = [each for each in observations.readings if each.time_s > observations.fitted_until_s]
    read_deg = np.array(
        [each.direction[0] for each in unseen if each.settings == result.settings and each.direction[0]]
    )
    region_deg = np.degrees(np.arcsin(ring(setup)[1:, 0]))
    assert result.sidelobe_source == "measured"
    assert abs(region_deg[:, None] - read_deg).min(1).max() < (COVERED_WITHIN + 0.4) * np.degrees(0.01)


@pytest.mark.parametrize("moves", [1, 4])
def test_a_limit_that_is_only_predicted_to_hold_is_not_called_met(tmp_path, without_reports, moves):
    setup_file = write_setup(tmp_path, LINE, goal={"level_db": -20, "max_moves": moves})
    assert command("run", setup_file, "--out", tmp_path / "run").status == 3
    result = lobetrim.load_result(tmp_path / "run")
    assert (result.outcome, result.goal_met, result.sidelobe_source) == ("unverified", False, "predicted")
    assert result.sidelobe_db < -24


def run_with_a_slip(monkeypatch, stage, seed=None, radians=0.44, **goal):
    """From that stage on, channel 2 is further round: by default 25°."""
    job, slips_s = RunJob(make_setup(LINE, goal=goal, simulation={"seed": seed} if seed else {})), []
    kind = type(range_model(job.setup).channels)
    weights = kind.weights

    def slipped(channels, phase, attenuation, time_s):
        if job.strategy.stage == stage:
            slips_s.append(time_s)
        return weights(channels, phase, attenuation, time_s) * np.exp(1j * radians * np.eye(7)[1] * bool(slips_s))

    monkeypatch.setattr(kind, "weights", slipped)
    result = job.carry_out(None)
    return result, true_peak_db(job.setup, result), optimum_db(job.setup)


def test_a_lobe_that_only_the_final_settings_have_is_caught_by_the_audit(monkeypatch):
    result, true_db, best_db = run_with_a_slip(monkeypatch, "Audit", max_readings=130, max_moves=15)
    assert true_db > best_db + 1.5
    assert result.sidelobe_db > true_db - 2 * result.sidelobe_uncertainty_db


@pytest.mark.parametrize("seed", [None, 10])
def test_a_channel_that_jumps_between_rounds_is_named_and_allowed_for(monkeypatch, seed):
    result, true_db, best_db = run_with_a_slip(monkeypatch, "Round 2", seed, max_readings=400)
    assert true_db < best_db + 1
    assert_honest(result, true_db)
    assert re.match(r"Channel 2 jumped by .0\.[0-2] dB and \+2[4-6]°.* near reading 1[12]\d", result.warnings[0])
    assert sum("jumped" in warning for warning in result.warnings) == 1


@pytest.mark.parametrize(("moves", "source"), [(31, "measured"), (34, "predicted")])
def test_a_large_jump_whose_lobe_the_audit_misses_is_allowed_for_or_mended(monkeypatch, moves, source):
    goal = {"region_deg": [1, 7], "max_readings": 500, "max_moves": moves}
    result, true_db, best_db = run_with_a_slip(monkeypatch, "Audit", radians=1.6, **goal)
    assert_honest(result, true_db)
    assert (result.sidelobe_source, true_db < best_db + 1) == (source, source == "predicted")


def test_a_channel_that_is_out_for_one_dwell_has_not_jumped(monkeypatch):
    read = RangeModel.read

    def knocked(model):
        model.phase_shifters.gains[1] *= (turn := np.exp(0.2j * (model.moves == 14)))
        sample = read(model)
        model.phase_shifters.gains[1] /= turn
        return sample

    monkeypatch.setattr(RangeModel, "read", knocked)
    setup, result = run(LINE, goal={"max_readings": 200, "max_moves": 24})
    assert true_peak_db(setup, result) < optimum_db(setup) + 0.6
    assert warned(result, "disagreed with the rest")
    assert not warned(result, "jumped")


def test_coarse_attenuators_lower_the_region_within_the_gain_limit():
    array = {"positions": None, "array": {"grid": "linear", "count": 11, "spacing": 0.5}}
    setup, result = run(LINE, feed=array, attenuators={"driver": "simulated", "step_db": 6, "max_db": 30})
    assert true_peak_db(setup, result) < result.sidelobe_before_db - 6
    assert true_gain_change_db(setup, result) > -0.55


def test_a_burst_of_interference_in_the_audit_is_read_again(monkeypatch):
    job, read, spoilt = RunJob(make_setup(LINE, goal={"max_readings": 400})), RangeModel.read, []

    def interfered(model):
        if job.strategy.stage == "Audit" and len(spoilt) < 4:
            spoilt.append(model.direction)
            return Sample(read(model).level_dbm + 6)
        return read(model)

    monkeypatch.setattr(RangeModel, "read", interfered)
    result = job.carry_out(None)
    assert len(set(spoilt)) == 1
    assert result.sidelobe_db == pytest.approx(true_peak_db(job.setup, result), abs=0.4)
    assert not warned(result, "does not fit")


def test_an_echo_too_faint_to_be_found_keeps_a_narrow_margin_from_being_called_met():
    """It hides a lobe near the region's inner edge, and looks there like an error of the feed's taper."""
    hidden = {"echoes": [{"level_db": -44, "offset_deg": [1.05, 0], "phase_deg": 0}]}
    rough = {"surface": [{"kind": "radial", "phase_deg": 25, "periods": 0.7}], "noise_db": -75}
    changes = {"feed": {"positions": None, "array": {"grid": "linear", "count": 11, "spacing": 0.5}}}
    limit_db = optimum_db(make_setup(LINE, simulation=rough, **changes)) + 1.8
    setup, result = run(LINE, simulation=rough | hidden, goal={"level_db": limit_db}, **changes)
    assert true_peak_db(setup, result) > limit_db + 0.3 > result.sidelobe_db
    assert result.goal_met is False

    setup, result = run(LINE, simulation=rough, goal={"level_db": limit_db}, **changes)
    assert (result.outcome, "range.quiet_zone_db" in result.reason) == ("unverified", True)
    assert result.moves < 45  # more readings cannot rule it out, and are not spent on trying
    setup, result = run(LINE, simulation=rough, goal={"level_db": limit_db}, range={"quiet_zone_db": -70}, **changes)
    assert result.goal_met is True
    assert true_peak_db(setup, result) < limit_db


def test_two_dropouts_among_the_first_readings_do_not_end_the_run(monkeypatch):
    read = RangeModel.read
    monkeypatch.setattr(
        RangeModel, "read", lambda model: Sample(read(model).level_dbm - 20 * (model.readings in (2, 3)))
    )
    setup, result = run(LINE)
    assert true_peak_db(setup, result) < optimum_db(setup) + 1
