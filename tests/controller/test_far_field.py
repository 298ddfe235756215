"""The source's distance, against closed forms and a scalar Fresnel integral."""

import numpy as np
import pytest

import lobetrim
from lobetrim.arrays import from_db, to_db
from lobetrim.controller.far_field import fresnel_change, needed_distance
from lobetrim.controller.goal import Goal
from lobetrim.directions import from_theta_phi
from lobetrim.errors import InputError
from lobetrim.jobs.emulate import emulate
from lobetrim.jobs.run import RunJob
from lobetrim.setup.build.antennas import nominal_antenna
from lobetrim.setup.build.distance import short_distance, unknown_distance
from lobetrim.strategies import Strategy
from tests.instruments.support import GENERIC
from tests.scenarios import CYLINDER_FEEDS, warned
from tests.support import CYLINDER, DISH, command, make_setup, write_setup

WIDTH = 40.0


def evenly_lit(base):
    return nominal_antenna(
        make_setup(base, reflector={"diameter": WIDTH, "focal_length": 5 * WIDTH}, feed={"field_exponent": 0})
    )


def test_a_dish_loses_gain_on_its_axis_as_the_closed_form_says():
    antenna, ray, distance = evenly_lit(DISH), from_theta_phi(0, 0), WIDTH**2 / 2
    half_lag = np.pi * WIDTH**2 / (8 * distance)
    ratio = 1 + fresnel_change(antenna, ray, distance)[0, 0] / antenna.fields(ray)[0, 0]
    assert ratio == pytest.approx(np.sinc(half_lag / np.pi) * np.exp(-1j * half_lag), abs=0.01)


@pytest.mark.parametrize("level_db", [-25, -37])
def test_at_the_needed_distance_a_fresnel_integral_moves_the_level_by_a_decibel(level_db):
    distance = needed_distance(evenly_lit(CYLINDER), Goal(region_deg=(2, 6), level_db=level_db), None, None)
    x, sines = (np.arange(400) - 199.5) / 400 * WIDTH, np.sin(np.radians(np.r_[0, np.linspace(2, 6, 200)]))
    far, near = (np.exp(2j * np.pi * (np.outer(sines, x) - x**2 / (2 * at))).sum(1) for at in (np.inf, distance))
    error = abs(near[1:] / near[0] - far[1:] / far[0]).max()
    assert to_db(from_db(level_db) + error) - level_db == pytest.approx(1, abs=0.1)
    assert distance > 5 * WIDTH**2


def test_the_distance_reaches_the_problem_in_wavelengths_and_a_tiny_one_is_refused():
    seen = []

    class Idle(Strategy):
        def plan(self):
            seen.append(self.problem.distance)

    in_metres = {"length_unit": "m", "reflector": {"diameter": 3, "focal_length": 1.2}}
    in_metres |= {"feed": {"positions": [[0, 0], [0.05, 0]]}}
    lobetrim.run(make_setup(CYLINDER_FEEDS, **in_metres, range={"distance": 300}), strategy=Idle)
    assert seen == [pytest.approx(300 / 0.0299792458)]
    with pytest.raises(InputError, match=r"range\.distance: is 5, .* 2 diameters"):
        RunJob(make_setup(CYLINDER_FEEDS, **in_metres, range={"distance": 5}))


@pytest.mark.usefixtures("without_reports")
def test_real_instruments_with_no_distance_are_told_what_the_level_needs(tmp_path):
    assert not unknown_distance(make_setup(CYLINDER_FEEDS))
    with emulate(write_setup(tmp_path, CYLINDER_FEEDS, **GENERIC)) as emulation:
        (file := tmp_path / "real.toml").write_text(emulation.setup_text, encoding="utf-8")
        checked, ran = command("check", file), command("run", file, "--out", tmp_path / "run")
    result = lobetrim.load_result(tmp_path / "run")
    needed = needed_distance(nominal_antenna(emulation.setup), emulation.setup.goal, None, result.sidelobe_db)
    words = f"about {float(f'{needed:.2g}'):,.0f} λ away or more. Give its distance as range.distance"
    assert warned(result, words)
    assert words in ran.err
    assert words in (tmp_path / "run/report.html").read_text(encoding="utf-8")
    assert "range.distance" in checked.err


def test_only_a_short_distance_is_called_the_fresnel_zone(tmp_path):
    assert not short_distance(make_setup(CYLINDER_FEEDS, range={"distance": 1e6}))
    file = write_setup(tmp_path, CYLINDER_FEEDS, range={"distance": 1e4})
    assert "At 10,000 λ what is read is the Fresnel-zone" in command("check", file).err
    assert "Fresnel-zone" in command("measure", file, "--theta-deg=0:1:1", "--out", tmp_path / "m.csv").err


@pytest.mark.parametrize(("distance", "goal_met"), [(1e4, False), (1e6, True)])
def test_a_plug_in_does_not_meet_its_goal_in_the_fresnel_zone(distance, goal_met):
    class Reads(Strategy):
        def plan(self):
            yield from self.levels_db(self.settings, self.problem.goal.lobes_deg)

    goal = {"reduce_db": None, "level_db": -10}
    result = lobetrim.run(make_setup(CYLINDER_FEEDS, goal=goal, range={"distance": distance}), strategy=Reads)
    assert result.goal_met is goal_met
    assert warned(result, "Fresnel zone") is not goal_met
