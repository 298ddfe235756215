"""The change in received signal: stated as the simulator has it, and kept within the goal's limit."""

from unittest import mock

import pytest

import lobetrim
from lobetrim.evaluation.truth import Truth
from lobetrim.instruments.simulated import RangeModel
from lobetrim.strategies import Strategy
from tests.scenarios import CYLINDER_ARRAY, warned
from tests.support import changed, command, make_setup, write_setup

pytestmark = pytest.mark.usefixtures("without_reports")

REGION = {"lobes_deg": None, "reduce_db": None, "max_readings": None, "region_deg": [1.0, 3.0]}
GOALS = {
    "envelope": REGION,
    "amplitude-cfm": REGION,
    "least-squares": REGION,
    "ism": {"max_readings": None},
    "cfm-ism": {"max_readings": None},
}
# Three channels start full on, and a correction has to turn two of them down.
DENSE = [[0.35 * n, 0] for n in (0, 1, -1, 2, -2, 3, -3, 4, -4)]
LOSSY = changed(
    CYLINDER_ARRAY, feed={"field_exponent": 0.7, "positions": DENSE, "start": [[0, 0]] * 3 + [[-40, 0]] * 6}
)
LEAKY = changed(CYLINDER_ARRAY, attenuators={"driver": "simulated", "step_db": 0.5, "max_db": 25})


def run(base, strategy, **goal):
    known = {"known_surface": base["simulation"]["surface"]} if strategy == "least-squares" else {}
    setup = make_setup(base, goal={"strategy": strategy, **GOALS[strategy], **goal}, **known)
    result = lobetrim.run(setup)
    return result, Truth(setup, result.range_time_s).signal_change_db(result.settings, result.start_settings)


@pytest.mark.parametrize("strategy", GOALS)
def test_it_is_measured_whatever_the_source_drifts_and_idle_channels_leak(strategy):
    result, true_db = run(changed(LEAKY, simulation={"drift_db": 1.0, "drift_period_s": 900}), strategy)
    assert result.signal_source == "measured"
    assert result.signal_change_db == pytest.approx(true_db, abs=0.12)
    assert result.common_attenuation_db < 0.6


@pytest.mark.parametrize(
    ("strategy", "distance", "source"),
    [("amplitude-cfm", 2000, "predicted"), ("ism", 2000, "predicted"), ("ism", 20000, "measured")],
)
def test_a_near_source_gives_the_changes_in_the_far_field(strategy, distance, source):
    """Weights that focus on the source at 2000 λ add 4 dB of gain there, and lose nearly 3 dB of it far away."""
    setup = make_setup(CYLINDER_ARRAY, goal={"strategy": strategy, **GOALS[strategy]}, range={"distance": distance})
    result, truth = lobetrim.run(setup), Truth(setup)
    assert result.signal_change_db == pytest.approx(truth.signal_change_db(result.settings, None), abs=0.3)
    assert result.gain_change_db == pytest.approx(truth.after(result.settings).gain_change_db, abs=0.3)
    assert (result.signal_source, warned(result, "At the source's distance")) == (source, source == "predicted")


def test_a_limit_on_the_gain_is_judged_in_the_far_field():
    result, _ = run(changed(CYLINDER_ARRAY, range={"distance": 2000}), "amplitude-cfm", max_gain_loss_db=1)
    assert result.goal_met is False
    assert "of gain, over max_gain_loss_db" in result.reason


def test_the_truth_is_what_the_receiver_reads():
    result, true_db = run(LOSSY, "least-squares")
    setup = make_setup(LOSSY)
    before, after = (lobetrim.measure(setup, [0] * 9, weights=each).level_dbm.mean() for each in (None, result))
    assert after - before < -1
    assert true_db == pytest.approx(after - before, abs=0.05)


@pytest.mark.parametrize("strategy", ["envelope", "least-squares"])
def test_a_limit_holds_the_correction_back(strategy):
    (_, free_db), (held, held_db) = run(LOSSY, strategy), run(LOSSY, strategy, max_signal_loss_db=0.8)
    assert free_db < -1.2
    assert -0.8 < held_db < 0
    assert held.sidelobe_db < held.sidelobe_before_db - 1
    assert held.goal_met is None


def test_a_limit_holds_ism_back():
    smooth = changed(CYLINDER_ARRAY, simulation={"surface": []}, feed={"field_exponent": 0.3})
    goal = {"lobes_deg": [[0.9, 0], [-0.9, 0]], "reduce_db": 15}
    (_, free_db), (held, held_db) = run(smooth, "ism", **goal), run(smooth, "ism", **goal, max_signal_loss_db=0.12)
    assert free_db < -0.2
    assert -0.12 < held_db < 0
    assert warned(held, "held back by max_signal_loss_db")
    assert held.goal_met is False


def test_without_readings_it_is_predicted_and_verifies_no_limit():
    with mock.patch("lobetrim.controller.envelope.signal.SignalCheck.plan", return_value=()):
        result, true_db = run(LOSSY, "envelope", level_db=-22, max_signal_loss_db=6)
    assert result.signal_change_db == pytest.approx(true_db, abs=0.1)
    assert (result.signal_source, result.outcome, result.goal_met) == ("predicted", "unverified", False)


class Attenuated(Strategy):
    def plan(self):
        start = self.settings
        self.settings = type(start)(start.phase, (3.0, *start.attenuation[1:]))
        for settings in (start, self.settings):
            yield from self.levels_db(settings, self.problem.goal.lobes_deg)


@pytest.mark.parametrize(("limit_db", "met"), [(2, False), (4, True)])
def test_a_plug_in_is_judged_by_the_limit(limit_db, met):
    setup = make_setup(CYLINDER_ARRAY, goal={"reduce_db": None, "level_db": -10, "max_signal_loss_db": limit_db})
    result = lobetrim.run(setup, strategy=Attenuated)
    assert (result.signal_change_db, result.gain_change_db) == pytest.approx((-3, 0), abs=0.15)
    assert (result.goal_met, result.verified, "max_signal_loss_db" in result.reason) == (met, met, not met)


def test_run_and_compare_count_from_one_baseline(tmp_path):
    file = write_setup(tmp_path, LEAKY, goal={"strategy": "envelope", **REGION})
    out, result = command("run", file, "--out", tmp_path / "run").out, lobetrim.load_result(tmp_path / "run")
    assert f"Signal change: {result.signal_change_db:+.2f} dB (measured)." in out
    uncorrected, row, _ = lobetrim.compare(file, ["envelope"]).rows
    assert uncorrected["sidelobe_db"] == pytest.approx(result.sidelobe_before_db, abs=0.2)
    assert abs(uncorrected["sidelobe_db"] - Truth(lobetrim.load_setup(file)).before().sidelobe_db) > 1  # the leak
    assert (row["gain_change_db"], row["signal_change_db"]) == pytest.approx(
        (result.gain_change_db, result.signal_change_db), abs=0.1
    )


def test_amplitudes_find_a_channel_that_gives_most_of_the_starting_beam():
    """Its interference with the rest looks the same with the two exchanged."""
    result, _ = run(changed(CYLINDER_ARRAY, feed={"start": "match"}), "amplitude-cfm")
    assert result.sidelobe_db < result.sidelobe_before_db - 6


@pytest.mark.parametrize(("stage", "is_corrected"), [("check", False), ("signal", True)])
def test_an_interrupted_envelope_run_leaves_only_what_was_verified(tmp_path, stage, is_corrected):
    file = write_setup(tmp_path, CYLINDER_ARRAY, goal={"strategy": "envelope", **REGION, "max_iterations": 1})
    lobetrim.run(file, out=tmp_path / "whole")
    journal = (tmp_path / "whole/readings.jsonl").read_text().splitlines()
    count, read = next(n for n, line in enumerate(journal) if f'"{stage}"' in line) + 2, RangeModel.read

    def interrupted(model):
        if model.readings == count:
            raise KeyboardInterrupt
        return read(model)

    with mock.patch.object(RangeModel, "read", interrupted):
        err = command("run", file, "--out", tmp_path / "run").err
    result = lobetrim.load_result(tmp_path / "run")
    assert (result.settings != result.start_settings, result.verified) == (is_corrected, False)
    left = (
        f"the best correction so far: {result.sidelobe_db:.1f} dB, measured" if is_corrected else "the main feed alone"
    )
    assert f"The instruments are left with {left}." in err
    assert lobetrim.resume(tmp_path / "run").settings == lobetrim.load_result(tmp_path / "whole").settings
