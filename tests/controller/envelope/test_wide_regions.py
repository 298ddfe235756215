"""Masks in dBi under the envelope, regions beyond its model's span, and nulls alone."""

import re

import numpy as np
import pytest

import lobetrim
from lobetrim.arrays import to_db
from lobetrim.directions import from_theta_phi
from lobetrim.errors import InputError
from lobetrim.jobs.run import RunJob
from lobetrim.setup.build.range import range_model
from tests.controller.envelope.cases import LINE, run, true_levels_db
from tests.instruments.support import GENERIC
from tests.support import DISH, changed, command, make_setup, write_setup

pytestmark = pytest.mark.usefixtures("on_one_core")

RIBBED = changed(
    DISH,
    reflector={"diameter": 60.0, "focal_length": 30.0},
    feed={"positions": None, "array": {"grid": "triangular", "count": 7, "spacing": 0.6}},
    simulation={"seed": 1, "noise_db": -75, "surface": [{"kind": "scallop", "phase_deg": 40, "periods": 16}]},
    goal={"strategy": "envelope", "region_deg": [2, 20], "arc": {"tilt_deg": 10}, "max_iterations": 2},
)
# A ripple whose lobes lie at 38°, beyond the 60 λ/D of a cylinder's model.
FINE_RIPPLE = {"surface": [{"kind": "radial", "phase_deg": 6, "periods": 31}]}
WIDE_LINE = changed(LINE, simulation=FINE_RIPPLE, goal={"region_deg": [1.5, 42], "level_db": -22, "max_iterations": 2})


def true_gains_dbi(setup, result, theta_deg):
    """Of the main beam, and the higher of the arc's two sides."""
    model, rays = range_model(setup), from_theta_phi(np.r_[0, theta_deg, -theta_deg], 10)
    gains_dbi = to_db(model.antenna.pattern(rays, model.true_weights(result.settings))[0])
    return gains_dbi[0], gains_dbi[1:].reshape(2, -1).max(0)


def test_the_lobes_of_ribs_far_out_set_the_margin(tmp_path):
    path = write_setup(tmp_path, RIBBED, goal={"mask_deg_dbi": [[2, 25], [8, 10], [20, -8]], "antenna_loss_db": 0.7})
    done, result = command("run", path, "--out", tmp_path / "run"), lobetrim.load_result(tmp_path / "run")
    theta_deg = np.linspace(2, 20, 400)
    peak_dbi, gains_dbi = true_gains_dbi(lobetrim.load_setup(path), result, theta_deg)
    true_db = np.interp(theta_deg, [2, 8, 20], [25, 10, -8]) - gains_dbi + 0.7
    assert (done.status, result.outcome, result.sidelobe_source) == (3, "no improvement", "measured")
    assert result.margin_db == pytest.approx(true_db.min(), abs=0.5)
    assert result.margin_db < -2
    assert result.peak_gain_dbi == pytest.approx(peak_dbi - 0.7, abs=0.4)
    for each in result.margins:
        own = (theta_deg >= each.theta_deg[0]) & (theta_deg <= each.theta_deg[1])
        assert each.margin_db == pytest.approx(true_db[own].min(), abs=1)
    assert "15° to 20°" in done.out
    assert "less 0.7 dB of loss" in (tmp_path / "run" / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(("peak_gain_dbi", "is_met"), [(45.3, True), (48, False)])
def test_a_named_masks_rule_lets_a_little_exceed_it(peak_gain_dbi, is_met):
    goal = {"mask": "fcc-25.209", "peak_gain_dbi": peak_gain_dbi, "region_deg": [7, 15.3]}
    _, result = run(RIBBED, goal=goal)
    assert result.margin_db < 0
    assert result.goal_met is is_met
    assert (result.far.share_over <= 0.1) is is_met
    assert "whose rule allows 10%" in result.reason
    assert result.gain_change_db == 0


def test_a_start_that_holds_the_mask_is_audited_all_round():
    _, result = run(RIBBED, goal={"mask": "fcc-25.209", "arc": None, "region_deg": [2, 5.7]})
    assert (result.reason, result.sidelobe_source) == ("The goal was met from the start.", "measured")


def test_warns_of_what_rises_beside_a_strip():
    setup, result = run(RIBBED, goal={"region_deg": [1.7, 4]}, feed={"array": {"count": 19}})
    rays = np.vstack([[0, 0, 1], from_theta_phi(np.linspace(1.7, 4, 20)[:, None], [10, 190, 100, 280])])
    along_db, across_db = true_levels_db(setup, result.settings, rays).reshape(20, 2, 2).max((0, 2))
    assert result.sidelobe_db == pytest.approx(along_db, abs=1)
    assert across_db > result.sidelobe_before_db + 3
    assert any("Beside the strip" in each for each in result.warnings)


def test_a_wide_region_is_measured_only_if_all_of_it_is_read():
    setup, whole = run(WIDE_LINE)
    theta_deg = np.linspace(1.5, 42, 1500)
    true_db = true_levels_db(setup, whole.settings, from_theta_phi(np.r_[0, theta_deg, -theta_deg], 0)).max()
    assert (whole.outcome, whole.sidelobe_source) == ("goal met", "measured")
    assert whole.margin_db == pytest.approx(-22 - true_db, abs=0.4)

    _, short = run(WIDE_LINE, goal={"max_moves": 150})
    assert (short.outcome, short.goal_met, short.sidelobe_source) == ("unverified", False, "predicted")
    assert short.moves <= 150
    assert f"takes {short.far.moves} moves" in short.reason
    advised = int(re.search(r"max_moves = (\d+)", short.reason)[1])
    assert run(WIDE_LINE, goal={"max_moves": advised})[1].goal_met


def test_a_limit_under_the_noise_is_neither_met_nor_missed():
    goal = {"level_db": None, "mask_deg_db": [[1, -15], [44, -15], [45, -52]], "region_deg": [1.5, 50]}
    _, result = run(WIDE_LINE, goal=goal, simulation={"surface": [], "noise_db": -50})
    assert (result.outcome, result.margins[-1].source) == ("unverified", "in the noise")


def test_a_long_check_on_real_instruments_needs_max_moves(tmp_path):
    all_round = changed(RIBBED, goal={"arc": None, "region_deg": [2, 15]})
    wired = changed(all_round, simulation=None, **GENERIC)
    done = command("run", write_setup(tmp_path, wired), "--out", tmp_path / "run")
    assert (done.status, "goal.max_moves: is missing" in done.err, (tmp_path / "run").exists()) == (2, True, False)
    advice = re.search(r"max_moves = (\d+)", done.err)
    allowed, simulated = RunJob(make_setup(wired, goal={"max_moves": int(advice[1])})), RunJob(make_setup(all_round))
    assert allowed.expected_cost()[1] == simulated.expected_cost()[1] > 3000
    assert advice[0] in " ".join(simulated.strategy.warnings)
    assert RunJob(make_setup(wired, goal={"arc": {}})).expected_cost()[1] < 300


def test_tracking_is_refused_beyond_the_model():
    with pytest.raises(InputError, match="track: tracking follows the model"):
        RunJob(make_setup(WIDE_LINE, goal={"track": {"duration_s": 60, "interval_s": 30}}))


@pytest.mark.usefixtures("without_reports")
def test_a_null_alone_over_a_band(tmp_path):
    goal = {"strategy": None, "region_deg": None, "lobes_deg": [[1.72, 0]], "null": True, "frequencies_ghz": [10.2]}
    path = write_setup(tmp_path, LINE, goal=goal | {"max_iterations": 3})
    done, result = command("run", path, "--out", tmp_path / "run"), lobetrim.load_result(tmp_path / "run")
    rays, setup = from_theta_phi([0, 1.72], 0), lobetrim.load_setup(path)
    true_db = max(true_levels_db(setup, result.settings, rays, ghz)[0] for ghz in (None, 10.2))
    assert done.status == 0
    assert true_db < result.sidelobe_before_db - 25
    assert result.sidelobe_db == result.lobes[0].after_db
    assert abs(result.sidelobe_db - true_db) < 3 * result.sidelobe_uncertainty_db


@pytest.mark.usefixtures("without_reports")
def test_the_headline_keeps_the_region_and_a_null_apart(tmp_path):
    goal = {"nulls": [{"direction_deg": [1.72, 0], "lower_db": 20}], "max_iterations": 2}
    done = command("run", write_setup(tmp_path, LINE, goal=goal), "--out", tmp_path / "run")
    result = lobetrim.load_result(tmp_path / "run")
    assert f"peak is {result.sidelobe_before_db - result.sidelobe_db:.1f} dB lower" in done.out
    assert f"{result.fitted.nulls[0].after_db:.1f} ±" in done.out
