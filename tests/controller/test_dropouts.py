"""Two dropouts among three repeats, wherever a task takes the median of three."""

from unittest import mock

import numpy as np
import pytest

import lobetrim
from lobetrim.evaluation.truth import Truth
from lobetrim.instruments.roles import Sample
from lobetrim.instruments.simulated import RangeModel
from lobetrim.jobs.run import RunJob
from lobetrim.setup.model import sharing_solutions
from tests.controller.envelope.cases import LINE
from tests.scenarios import CYLINDER_ARRAY
from tests.support import changed, make_setup

COMPUTED = changed(
    CYLINDER_ARRAY,
    known_surface=CYLINDER_ARRAY["simulation"]["surface"],
    goal={"strategy": "least-squares", "reduce_db": None, "max_readings": None},
)


def dropping(first, count=2):
    """That reading falls by 12 dB, and so do the next with the same direction and settings."""
    read, hit = RangeModel.read, []

    def dropped(model):
        level_dbm = read(model).level_dbm
        state = model.direction, tuple(model.phase_shifters.settings), tuple(model.attenuators.settings)
        if model.readings == first or (0 < len(hit) < count and state == hit[0]):
            hit.append(state)
            return Sample(level_dbm - 12)
        return Sample(level_dbm)

    return mock.patch.object(RangeModel, "read", dropped)


def errors_db(setup, result):
    truth = Truth(setup)
    signal_db = truth.signal_change_db(result.settings, result.start_settings)
    return result.sidelobe_db - truth.after(result.settings).sidelobe_db, result.signal_change_db - signal_db


def test_a_one_shot_method_outvotes_them():
    setup = sharing_solutions(make_setup(COMPUTED))
    clean = lobetrim.run(setup)
    for first in range(1, clean.readings, 3):
        with dropping(first):
            result = lobetrim.run(setup)
        assert result.settings == clean.settings != clean.start_settings, first
        assert errors_db(setup, result) == pytest.approx([0, 0], abs=0.5), first


def test_with_no_readings_to_spare_it_keeps_nothing_or_states_the_doubt():
    least = RunJob(make_setup(COMPUTED)).expected_cost()[0]
    setup = sharing_solutions(make_setup(COMPUTED, goal={"max_readings": least}))
    outcomes = set()
    for first in range(1, least, 2):
        with dropping(first):
            result = lobetrim.run(setup)
        outcomes.add(result.outcome)
        if result.outcome == "one shot":
            sigmas_db = [lobe.uncertainty_db for lobe in result.lobes]
            assert (abs(np.array(errors_db(setup, result))) < [3 * max(sigmas_db), 0.5]).all(), first
    assert outcomes == {"one shot", "no improvement"}


def test_a_measured_cut_keeps_its_level():
    setup, theta_deg = make_setup(CYLINDER_ARRAY), [0.2, 1.7]
    clean = lobetrim.measure(setup, theta_deg)
    with dropping(1):
        assert lobetrim.measure(setup, theta_deg).co_db == pytest.approx(clean.co_db, abs=0.3)


def test_the_envelope_does_not_take_them_for_a_change_of_signal():
    setup = make_setup(LINE, goal={"max_iterations": 1})
    clean = lobetrim.run(setup)
    with dropping(clean.readings - 4):
        result = lobetrim.run(setup)
    assert (clean.signal_source, result.signal_source) == ("measured", "predicted")
    assert result.signal_change_db == pytest.approx(clean.signal_change_db, abs=0.2)
