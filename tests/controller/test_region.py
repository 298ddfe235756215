from dataclasses import replace

import numpy as np
import pytest

import lobetrim
from lobetrim.controller.measuring.survey import rings
from lobetrim.errors import InputError
from lobetrim.instruments.simulated import RangeModel
from lobetrim.setup.build.antennas import nominal_antenna
from tests.scenarios import CYLINDER_ARRAY, CYLINDER_FEEDS, DISH_ARRAY, true_levels_db, warned
from tests.support import make_setup

MAIN_BEAM_DBM = -20


def play(base, region, **goal):
    setup = make_setup(base, goal={"lobes_deg": None, "region_deg": region, "max_readings": None, **goal})
    result = lobetrim.run(setup)
    fine = np.vstack(rings(nominal_antenna(setup), region, 0.01 if setup.reflector.is_cylinder else 0.06))
    return result, fine, *true_levels_db(setup, result.settings, fine)


def test_finds_the_peaks_and_lowers_them():
    result, fine, before_db, after_db = play(CYLINDER_FEEDS, [1, 3])
    peak_deg = abs(fine[before_db.argmax(), 0])
    assert sorted(lobe.direction_deg[0] for lobe in result.lobes) == pytest.approx([-peak_deg, peak_deg], abs=0.03)
    assert result.goal_met
    assert result.sidelobe_before_db == pytest.approx(before_db.max(), abs=0.2)
    assert result.sidelobe_db == pytest.approx(after_db.max(), abs=0.3)
    assert warned(result, "raised a neighbour")


@pytest.mark.parametrize("change_db", [8, -8], ids=["interference", "dropout"])
def test_one_outlier_at_the_peak_does_not_set_its_level(monkeypatch, change_db):
    read, peak, spoilt = RangeModel.read, play(CYLINDER_FEEDS, [1, 3])[0].lobes[0].before_db, []

    def disturbed(model):
        sample = read(model)
        if spoilt or not -3 < sample.level_dbm - (MAIN_BEAM_DBM + peak) < 1:
            return sample
        spoilt.append(sample)
        return replace(sample, level_dbm=sample.level_dbm + change_db)

    monkeypatch.setattr(RangeModel, "read", disturbed)
    result, _, before_db, _ = play(CYLINDER_FEEDS, [1, 3])
    assert spoilt
    assert result.sidelobe_before_db == pytest.approx(before_db.max(), abs=0.3)


def test_holds_a_level_over_the_whole_region():
    result, _, _, after_db = play(CYLINDER_ARRAY, [1, 3], reduce_db=None, level_db=-24)
    assert result.goal_met
    assert after_db.max() < -24


def test_says_when_a_level_is_out_of_reach():
    result, _, before_db, after_db = play(CYLINDER_ARRAY, [1, 3], reduce_db=None, level_db=-35, max_readings=250)
    assert result.goal_met is False
    assert result.readings <= 250
    assert result.sidelobe_db == pytest.approx(after_db.max(), abs=0.4)
    assert after_db.max() < before_db.max()


def test_holds_down_a_lobe_that_runs_all_round_the_beam():
    result, _, before_db, after_db = play(DISH_ARRAY, [1.1, 1.8], reduce_db=6)
    assert len(result.lobes) > 10
    assert before_db.max() - after_db.max() > 4
    assert result.sidelobe_db == pytest.approx(after_db.max(), abs=0.4)


def test_lobes_that_the_feed_cannot_reach_are_a_missed_goal():
    one_sided = {**CYLINDER_FEEDS, "feed": {**CYLINDER_FEEDS["feed"], "positions": [[0, 0], [-1.88, 0]]}}
    result, *_ = play(one_sided, [1.5, 3])
    assert result.goal_met is False
    assert warned(result, "alone")


def test_coarsens_the_survey_to_fit_the_budget():
    result, *_ = play(CYLINDER_FEEDS, [1.5, 3], max_readings=70)
    assert result.goal_met
    assert result.readings <= 70


def test_refuses_a_budget_that_no_survey_fits():
    with pytest.raises(InputError, match=r"goal\.max_readings"):
        play(DISH_ARRAY, [1, 3], max_readings=80)
