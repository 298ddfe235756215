"""Calibrations through the simulated reflector, whose surface the calibration is not told."""

import signal
from dataclasses import replace
from unittest import mock

import numpy as np
import pytest

import lobetrim
from lobetrim.arrays import phasor, to_db
from lobetrim.calibration.diagnosis import diagnose
from lobetrim.calibration.in_situ.rotating_element import RevObservations, solve_rev
from lobetrim.engine.requests import Budget
from lobetrim.estimation.noise import Noise
from lobetrim.instruments.simulated import RangeModel
from lobetrim.jobs.calibrate import CalibrationJob, in_situ_calibration
from lobetrim.jobs.folder import JobFolder
from lobetrim.jobs.session import Session
from lobetrim.setup.build.calibration import array_calibration
from lobetrim.setup.build.range import range_model
from tests.scenarios import CYLINDER_ARRAY, DISH_ARRAY, DISH_FEEDS, FLAWED_CHANNELS, true_falls_db, warned
from tests.support import changed, command, make_setup, write_setup

pytestmark = pytest.mark.usefixtures("without_reports")

RAW_CYLINDER = changed(CYLINDER_ARRAY, simulation=FLAWED_CHANNELS)


def measure(setup):
    measuring, session = in_situ_calibration(setup), Session(setup, Budget())
    session.carry_out(measuring)
    session.raise_if_stopped()
    return measuring, session.readings


def rms_errors(setup, calibration, *, with_steps=True):
    """In dB and degrees, of the weights really given for random ones over 30 dB, less a common factor."""
    model, rng, ratios = range_model(setup), np.random.default_rng(0), []
    for _ in range(15):
        wanted = phasor(rng.uniform(-34, -4, setup.feed.elements), rng.uniform(0, 360, setup.feed.elements))
        settings = calibration.nearest_settings(wanted * calibration.most_weight.min(), calibration.start)
        ratios.append(model.true_weights(settings) / (wanted if with_steps else calibration.weights(settings)))
    errors = np.array(ratios) / np.mean(ratios)
    return np.std(to_db(errors)), np.std(np.angle(errors, deg=True))


def test_37_channels_from_amplitudes_alone():
    setup = make_setup(DISH_ARRAY, simulation={**FLAWED_CHANNELS, "bit_phase_rms_deg": 1.5})
    measuring, readings = measure(setup)
    error_db, error_deg = rms_errors(setup, measuring.calibration())
    assert error_db < 0.2
    assert error_deg < 2.5
    assert len(readings) <= 100 * 37
    assert readings[-1].moves == 37


@pytest.mark.parametrize(
    "changes",
    [
        {"receiver": {"driver": "simulated", "measures_phase": True}, "simulation": {"drift_deg": 30}},
        {
            "attenuators": {"driver": "simulated", "max_db": 40, "step_db": 0.5},
            "simulation": {"leakage_db": -45},
            "calibration": {"readings_per_channel": 160},
        },
        {"phase_shifters": {"driver": "simulated", "max_v": 10, "span_deg": -400}},
        {"attenuators": {"driver": "simulated", "max_v": 5, "span_db": 50}},
        {"simulation": {"surface": [{"kind": "radial", "phase_deg": 50, "periods": 1}], "drift_db": 0.3}},
    ],
    ids=["phase receiver", "leaky attenuators", "analog shifters", "analog attenuators", "rough surface"],
)
def test_the_curves_hold_with(changes):
    setup = make_setup(RAW_CYLINDER, **changes)
    error_db, error_deg = rms_errors(setup, measure(setup)[0].calibration(), with_steps=False)
    assert error_db < 0.2
    assert error_deg < 2


@pytest.mark.parametrize("sign", [1, -1], ids=["interference", "dropouts"])
def test_outliers_do_not_reach_the_curves(sign):
    read, rng = RangeModel.read, np.random.default_rng(4)

    def disturbed(model):
        sample = read(model)
        return replace(sample, level_dbm=sample.level_dbm + sign * (rng.random() < 0.015) * rng.uniform(3, 10))

    setup = make_setup(RAW_CYLINDER)
    with mock.patch.object(RangeModel, "read", disturbed):
        error_db, error_deg = rms_errors(setup, measure(setup)[0].calibration(), with_steps=False)
    assert error_db < 0.2
    assert error_deg < 2


def test_rev_takes_out_drift_by_the_time_stamps_and_not_the_order():
    states = np.r_[1e-3, -1e-3, 1, -1, 0.8 * np.exp(1j * np.arange(1, 7))]
    backgrounds = np.array([0.01j, 1, 0.9j])
    state, background = np.divmod(np.arange(60) % 30, 3)
    times_s = np.random.default_rng(0).uniform(0, 100, 60)
    amplitudes = abs(states[state] + backgrounds[background]) * (1 + 4e-4 * (times_s - 50))
    found = solve_rev(RevObservations(times_s, state, background, amplitudes, None), Noise(1e-3, 1e-3))
    assert found.states == pytest.approx(states, abs=2e-3)
    assert found.residuals.max() < 1


def test_names_dead_stuck_and_swapped_channels_and_calibrates_the_rest():
    make, codes = RangeModel.__init__, np.arange(64)
    swapped = codes & 0b110011 | (codes & 4) << 1 | (codes & 8) >> 1

    def spoilt(model, *arguments):
        make(model, *arguments)
        curves = model.phase_shifters.curves
        for index, gains in {
            1: 1e-9 * curves[1].gains,
            2: curves[2].gains[0 * codes],
            5: curves[5].gains[swapped],
        }.items():
            curves[index] = replace(curves[index], gains=gains)

    with mock.patch.object(RangeModel, "__init__", spoilt):
        measuring, _ = measure(make_setup(RAW_CYLINDER))
    found = {
        (fault.channel, fault.kind) for fault in diagnose(measuring.measured.fits) if fault.kind != "non-monotonic"
    }
    assert found == {(2, "dead"), (3, "stuck"), (6, "swapped bits")}
    assert measuring.calibration().usable.tolist() == [True, False, False, True, True, True, True]


def test_ideal_attenuators_get_flat_curves_or_uncertainties_that_hold_them():
    fits = measure(make_setup(DISH_FEEDS))[0].measured.fits
    phases = [fit.phase_deg for (_, device), fit in fits.items() if device == "attenuator"]
    assert sum(np.ptp(each.fitted) < 1e-9 for each in phases) >= 4
    assert all(each.fitted[:121].std() < 3 * each.uncertainty for each in phases)  # the first 30 dB


def test_says_what_cannot_be_told_from_the_surface():
    setup = make_setup(DISH_FEEDS, simulation=FLAWED_CHANNELS)
    measuring, _ = measure(setup)
    assert warned(measuring.measured, "cannot be told from the reflector's surface")
    assert (
        rms_errors(setup, measuring.calibration(), with_steps=False)[1]
        < np.degrees(measuring.measured.cables.sigma_radians).max()
    )


def test_the_table_serves_a_run_and_is_verified_later(tmp_path):
    done = command("calibrate", write_setup(tmp_path, RAW_CYLINDER), "--out", tmp_path / "monday")
    assert (done.status, "Verified" in done.out) == (0, True)
    calibrated = changed(RAW_CYLINDER, calibration={"table": tmp_path / "monday" / "table.csv"})
    setup = make_setup(calibrated)
    assert rms_errors(setup, array_calibration(setup)[0], with_steps=False)[1] < 2
    result = lobetrim.run(setup)
    assert true_falls_db(setup, result) == pytest.approx(10, abs=0.5)
    assert not warned(result, "was made")

    own, same_range = lobetrim.calibrate(setup, tmp_path / "tuesday").verifications
    assert (own.rms_deg < 2, same_range.rms_deg < 2, same_range.against) == (True, True, "table.csv")
    other = make_setup(calibrated, simulation={"seed": 5}, frequency_ghz=11)
    assert lobetrim.calibrate(other, tmp_path / "elsewhere").verifications[1].rms_deg > 30
    result = lobetrim.run(other)
    assert warned(result, "another frequency: 10 GHz, not 11 GHz")
    assert warned(result, "other instruments")


def test_an_interrupted_calibration_resumes(tmp_path):
    setup = lobetrim.load_setup(write_setup(tmp_path, RAW_CYLINDER))
    lobetrim.calibrate(setup, tmp_path / "whole")
    folder = JobFolder.new(tmp_path / "cut", setup, "calibrate")
    with pytest.raises(KeyboardInterrupt):
        CalibrationJob(setup).carry_out(folder, lambda now: now.readings == 250 and signal.raise_signal(signal.SIGINT))
    assert "Unfinished: Channel" in (tmp_path / "cut" / "report.html").read_text(encoding="utf-8")
    assert command("resume", tmp_path / "cut").status == 0
    assert (tmp_path / "cut" / "table.csv").read_text() == (tmp_path / "whole" / "table.csv").read_text()


def test_in_situ_calibrates_within_the_runs_budget(tmp_path):
    setup = make_setup(RAW_CYLINDER, calibration={"in_situ": True}, goal={"max_readings": 600, "max_moves": 25})
    result = lobetrim.run(setup, out=tmp_path)
    assert (result.goal_met, result.readings <= 600) == (True, True)
    assert true_falls_db(setup, result) == pytest.approx(10, abs=0.5)
    assert {"table.csv", "calibration.json", "calibration.html"} < {file.name for file in tmp_path.iterdir()}


@pytest.mark.parametrize("goal", [{"max_readings": 200}, {"max_readings": 900, "max_moves": 10}])
def test_in_situ_refuses_a_budget_that_it_cannot_keep(goal):
    with pytest.raises(lobetrim.InputError, match=rf"goal\.{list(goal)[-1]}: .*in_situ"):
        lobetrim.run(make_setup(RAW_CYLINDER, calibration={"in_situ": True}, goal=goal))
