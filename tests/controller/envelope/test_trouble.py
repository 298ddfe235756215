"""Runs on a range that is not as the setup says, or that allows too little."""

from dataclasses import replace

import numpy as np
import pytest

from lobetrim.instruments.roles import Sample
from lobetrim.instruments.simulated import RangeModel
from lobetrim.jobs.run import RunJob
from tests.controller.envelope.cases import LINE, assert_honest, optimum_db, ring, run, true_levels_db, true_peak_db
from tests.scenarios import warned
from tests.support import make_setup


@pytest.fixture
def spoil(monkeypatch):
    """Changes every simulated range that is made from now on."""
    original = RangeModel.__init__

    def install(change):
        def build(model, *arguments):
            original(model, *arguments)
            change(model)

        monkeypatch.setattr(RangeModel, "__init__", build)

    return install


def with_gains(channel, change):
    def apply(model):
        curves = model.phase_shifters.curves
        curves[channel - 1] = replace(curves[channel - 1], gains=change(curves[channel - 1].gains))

    return apply


def true_start_db(setup):
    return true_levels_db(setup, RunJob(setup).strategy.calibration.start, ring(setup)).max()


@pytest.mark.parametrize("fault", [lambda gains: 1e-5 * gains, np.ones_like], ids=["dead", "stuck shifter"])
def test_a_faulty_channel_is_named_and_done_without(spoil, fault):
    spoil(with_gains(4, fault))
    setup, result = run(LINE)
    places = setup.feed.places
    without = make_setup(LINE, feed={"positions": [*places[:3], *places[4:]]})
    true_db = true_peak_db(setup, result)
    assert result.fitted.faulty_channels == [4]
    assert warned(result, "channel 4")
    assert true_db < optimum_db(without) + 1 < true_start_db(setup)
    assert_honest(result, true_db)


def test_a_dead_main_feed_leaves_things_alone(spoil):
    spoil(with_gains(1, lambda gains: 1e-5 * gains))
    setup, result = run(LINE)
    assert result.settings == RunJob(setup).strategy.calibration.start
    assert (result.fell_short, result.sidelobe_db) == (True, None)
    assert "main beam" in result.reason


def test_interference_is_set_aside(monkeypatch):
    read = RangeModel.read
    monkeypatch.setattr(
        RangeModel, "read", lambda model: Sample(read(model).level_dbm + 6 * (model.readings % 23 == 2))
    )
    setup, result = run(LINE)
    assert true_peak_db(setup, result) < optimum_db(setup) + 0.6
    assert_honest(result, true_peak_db(setup, result))
    assert warned(result, "disagreed with the rest")


@pytest.mark.parametrize("budget", [{"max_readings": 16}, {"max_readings": 30}, {"max_moves": 1}, {"max_moves": 3}])
def test_a_small_budget_ends_no_worse_and_says_so(budget):
    setup, result = run(LINE, goal=budget)
    assert true_peak_db(setup, result) <= true_start_db(setup)
    assert_honest(result, true_peak_db(setup, result))
    assert "budget is too small" in result.reason
    assert result.readings <= budget.get("max_readings", 1000)
    assert result.moves <= budget.get("max_moves", 1000)


def test_a_surface_too_rough_for_the_feed_ends_no_worse_and_says_so():
    ripples = [{"kind": "radial", "phase_deg": 30, "periods": 3.5}]
    setup, result = run(LINE, simulation={"surface": ripples}, goal={"region_deg": [1, 5]})
    assert true_start_db(setup) - 3 < true_peak_db(setup, result) <= true_start_db(setup)
    assert_honest(result, true_peak_db(setup, result))
    assert "too rough" in result.reason


def test_a_large_error_does_not_trap_the_fit():
    bent = [{"kind": "radial", "phase_deg": 90, "periods": 0.8}]
    setup, result = run(LINE, simulation={"surface": bent})
    assert true_peak_db(setup, result) < optimum_db(setup) + 1
    assert_honest(result, true_peak_db(setup, result))


@pytest.mark.parametrize("seed", [1, 2])
def test_cables_that_were_never_calibrated_end_no_worse(seed):
    setup, result = run(LINE, simulation={"channel_phase_rms_deg": 360, "seed": seed})
    true_db = true_peak_db(setup, result)
    assert true_db <= true_start_db(setup) + 0.05
    assert warned(result, "calibrat")
    assert result.sidelobe_db is None or result.sidelobe_db > true_db - 3 * result.sidelobe_uncertainty_db - 0.15


def test_a_reflection_that_the_model_lacks_is_reported_and_not_hidden(monkeypatch):
    def echo(model):
        """A wall returns the main beam at about one pointing."""
        wall = 0.05 * np.exp(-(((model.direction[0] - 2) / 0.12) ** 2))
        field = 10 ** ((read(model).level_dbm - model.conditions.peak_dbm) / 20)
        return Sample(model.conditions.peak_dbm + 20 * np.log10(field + wall))

    read = RangeModel.read
    monkeypatch.setattr(RangeModel, "read", echo)
    _, result = run(LINE, goal={"nulls": [{"direction_deg": [2, 0], "lower_db": 1}], "max_readings": 200})
    assert warned(result, "does not fit")
    assert result.fitted.nulls[0].after_db > 20 * np.log10(0.05) - 0.5
