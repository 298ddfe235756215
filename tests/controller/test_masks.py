"""Masks in dBi, arcs, and the margin that each kind of strategy states."""

import json

import numpy as np
import pytest

import lobetrim
from lobetrim.arrays import to_db
from lobetrim.controller.arc import Arc
from lobetrim.controller.goal import Goal
from lobetrim.directions import from_azimuth_elevation, from_theta_phi
from lobetrim.errors import InputError
from lobetrim.jobs.run import RunJob
from lobetrim.setup.build.range import range_model
from lobetrim.strategies import Strategy
from tests.scenarios import CYLINDER_ARRAY, DISH_FEEDS, true_levels_db, warned
from tests.support import changed, command, make_setup, write_setup

LOBES = changed(DISH_FEEDS, goal={"reduce_db": None, "max_readings": None, "max_moves": None})
REGION = changed(LOBES, goal={"strategy": "envelope", "lobes_deg": None, "region_deg": [1.5, 3]})
FLAT = [[1, 22], [3, 22]]


def limits_dbi(name, angles_deg):
    return Goal(region_deg=(2, 3), mask=name).for_peak_gain(0).limit_db([(angle, 0) for angle in angles_deg])


@pytest.mark.parametrize(
    ("name", "gains_dbi"),
    [
        ("fcc-25.209", {1.5: 24.6, 2: 21.47, 7: 7.87, 7.1: 8, 9.2: 8, 10: 7, 20: -0.53, 48: -10.03, 60: -10}),
        ("fcc-25.209-ku", {4: 13.95, 8: 8, 19: 0.03, 20: 0, 60: 0}),
        ("itu-s.580", {1: 29, 10: 4, 20: -3.53, 25: -3.5, 30: -4.93, 60: -10}),
        ("itu-s.465", {1: 32, 10: 7, 40: -8.05, 60: -10}),
    ],
)
def test_named_masks_have_their_printed_values(name, gains_dbi):
    assert limits_dbi(name, gains_dbi) == pytest.approx(list(gains_dbi.values()), abs=0.025)


def test_a_strip_lies_along_its_circle_of_declination():
    arc = Arc(tilt_deg=30, half_width_deg=3, declination_deg=-7)
    pole = from_theta_phi(97, 120)[0]
    for theta_deg in (5, 20):
        off_deg = np.degrees(np.arcsin(from_theta_phi(theta_deg, arc.spokes(theta_deg, 0.2)) @ pole)) + 7
        assert (off_deg.min(), off_deg.max()) == pytest.approx((-3, 3))
        assert np.degrees(np.arcsin(from_theta_phi(theta_deg, arc.centre(theta_deg)) @ pole)) == pytest.approx(-7)
    assert arc.holds(2, np.arange(360.0)).all()
    assert arc.holds(20, np.array([30, 120, 210, 300])).tolist() == [True, False, True, False]


def test_gains_in_the_relative_mask_get_one_message():
    with pytest.raises(InputError, match="write mask_deg_dbi") as error:
        make_setup(REGION, goal={"mask_deg_db": [[2, 21.5], [3, 17], [7, 7.9], [20, -3.5]]})
    assert len(str(error.value).splitlines()) == 1


@pytest.mark.parametrize(
    ("base", "changes", "words"),
    [
        (LOBES, {"goal": {"mask_deg_dbi": FLAT}}, r"peak_gain_dbi: .* needs the gain.* is 4\d\.\d dBi"),
        (CYLINDER_ARRAY, {"goal": {"reduce_db": None, "mask": "itu-s.465"}}, "a cylinder .* no gain in dBi"),
        (REGION, {"goal": {"mask": "fcc-25.209", "region_deg": [1, 3]}}, "no limit inside 1.5°"),
        (REGION, {"goal": {"mask": "itu-s.580"}, "reflector": {"diameter": 48}}, "50 λ or more"),
        (REGION, {"goal": {"mask": "itu-s.465"}, "reflector": {"diameter": 20}}, "no limit inside 4.36°"),
        (REGION, {"goal": {"mask": "fcc"}}, "goal.mask: .* is not known"),
        (REGION, {"goal": {"mask": "itu-s.465", "level_db": -30}}, "cannot be used with level_db"),
        (REGION, {"goal": {"mask_deg_dbi": FLAT[::-1]}}, "mask_deg_dbi: list .* rising angle"),
        (REGION, {"goal": {"level_db": -30, "peak_gain_dbi": 48}}, "serves a mask in dBi"),
        (REGION, {"goal": {"mask_deg_dbi": FLAT, "peak_gain_dbi": 48, "antenna_loss_db": 1}}, "loss in it already"),
        (LOBES, {"goal": {"level_db": -30, "arc": {}}}, 'arc: .* belongs to "envelope"'),
    ],
)
def test_refuses_before_any_reading(base, changes, words):
    with pytest.raises(InputError, match=words):
        RunJob(make_setup(base, **changes))


def test_warns_of_a_mask_in_dbi_whose_levels_count_from_the_beam():
    relative = [[angle, -30] for angle, _ in FLAT]
    jobs = (RunJob(make_setup(LOBES, goal={"mask_deg_dbi": each, "peak_gain_dbi": 48})) for each in (relative, FLAT))
    assert [bool(warned(job.strategy, "write mask_deg_db")) for job in jobs] == [True, False]


def test_warns_of_a_gain_that_the_dish_cannot_have():
    job = RunJob(make_setup(LOBES, goal={"mask_deg_dbi": FLAT, "peak_gain_dbi": 38}))
    assert warned(job.strategy, "Check peak_gain_dbi")


@pytest.mark.usefixtures("without_reports")
def test_ism_holds_lobes_under_a_mask_in_dbi(tmp_path):
    model, boresight = range_model(make_setup(DISH_FEEDS)), from_theta_phi(0, 0)
    start_dbi = round(float(to_db(model.antenna.pattern(boresight, model.antenna.main_feed_alone)[0][0])), 2)
    path = write_setup(tmp_path, LOBES, goal={"mask_deg_dbi": FLAT, "peak_gain_dbi": start_dbi})
    done, result = command("run", path, "--out", tmp_path / "run"), lobetrim.load_result(tmp_path / "run")
    rays = from_azimuth_elevation([(0, 0), *DISH_FEEDS["goal"]["lobes_deg"]])
    peak_dbi, *lobes_dbi = to_db(model.antenna.pattern(rays, model.true_weights(result.settings))[0])
    assert done.status == 0
    assert result.peak_gain_dbi == pytest.approx(peak_dbi, abs=0.1)
    stored_db = json.loads((tmp_path / "run" / "result.json").read_text(encoding="utf-8"))["margin_db"]
    assert stored_db == pytest.approx(22 - max(lobes_dbi), abs=0.4)
    assert f"Margin: {stored_db:+.1f} ±" in done.out
    assert "Limit (dBi)" in done.out
    assert "<h2>Margins</h2>" in (tmp_path / "run" / "report.html").read_text(encoding="utf-8")


def test_the_range_can_be_checked_for_a_mask_in_dbi(tmp_path):
    done = command("check", write_setup(tmp_path, LOBES, goal={"mask_deg_dbi": FLAT, "peak_gain_dbi": 48}))
    assert done.status == 0, done.err


def test_a_gain_that_is_hardly_known_verifies_nothing():
    goal = {"mask_deg_dbi": [[1, 17], [3, 17]], "peak_gain_dbi": 48, "peak_gain_uncertainty_db": 5}
    result = lobetrim.run(make_setup(LOBES, goal=goal | {"strategy": "butler"}))
    assert (result.outcome, result.goal_met) == ("unverified", False)
    assert 0 < result.margin_db < 2 * result.margin_uncertainty_db


class Reading(Strategy):
    def plan(self):
        yield from self.levels_db(self.settings, self.problem.goal.lobes_deg)


@pytest.mark.parametrize(
    "goal",
    [
        {},
        {"lobes_deg": None, "region_deg": [1.2, 2.5]},
        {"strategy": "butler"},
        {"strategy": "least-squares", "verify": False},
        {"strategy": "python"},
    ],
    ids=str,
)
def test_every_strategy_states_its_margin(goal):
    corners = [[1, -20], [3, -30]]
    goal = {"reduce_db": None, "max_readings": None, "max_moves": None, "mask_deg_db": corners, **goal}
    known = CYLINDER_ARRAY["simulation"]["surface"] if "verify" in goal else None
    setup = make_setup(CYLINDER_ARRAY, goal=goal, known_surface=known)
    result = lobetrim.run(setup, strategy=Reading if setup.goal.strategy == "python" else None)
    angles = np.linspace(1.2, 2.5, 100) if setup.goal.region_deg else np.array([1.72])
    levels_db = true_levels_db(setup, result.settings, [(at, 0) for at in np.r_[angles, -angles]])[1]
    true_db = (np.tile(np.interp(angles, *np.transpose(corners)), 2) - levels_db).min()
    assert result.margin_db == pytest.approx(true_db, abs=0.8)
    assert result.margin_db == min(each.margin_db for each in result.margins)
