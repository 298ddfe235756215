"""The other methods on the loop, held against the simulator's truth."""

import signal

import numpy as np
import pytest

import lobetrim
from lobetrim.arrays import to_db
from lobetrim.controller.registry import COMPUTING
from lobetrim.instruments.simulated import RangeModel
from lobetrim.jobs.folder import JobFolder
from lobetrim.jobs.run import RunJob
from lobetrim.setup.build.range import range_model
from tests.scenarios import DISH_ARRAY, FLAWED_CHANNELS, NOISY, true_levels_db, warned
from tests.support import CYLINDER, changed, command, make_setup, write_setup

AHEAD = np.array([[0.0, 0.0, 1.0]])
RIPPLE = [{"kind": "radial", "phase_deg": 60, "periods": 1}]
WITH_PHASE = {"driver": "simulated", "measures_phase": True}
LINE = changed(
    CYLINDER,
    reflector={"focal_length": 50.0},
    feed={"positions": None, "array": {"grid": "linear", "count": 9, "spacing": 0.625}},
    known_surface=RIPPLE,
    simulation={**NOISY, "surface": RIPPLE, "drift_db": 0.2, "drift_deg": 30.0, "drift_period_s": 60.0},
    goal={"region_deg": [1, 3]},
)
AT_LOBES = changed(LINE, goal={"region_deg": None, "lobes_deg": [[1.15, 0], [-1.15, 0]]})
REGION = [(side * az, 0) for side in (-1, 1) for az in np.linspace(1, 3, 101)]


def run(base, strategy, goal=(), **changes):
    setup = make_setup(base, goal={"strategy": strategy, **dict(goal)}, **changes)
    return setup, lobetrim.run(setup)


def true_gain_db(setup, settings):
    model = range_model(setup)
    fields = [model.antenna.pattern(AHEAD, w)[0][0] for w in (model.true_weights(settings), np.eye(1, 9)[0])]
    return to_db(fields[0] / fields[1])


def miss_from_conjugate(setup, settings):
    model = range_model(setup)
    weights, fields = model.true_weights(settings), model.antenna.fields(AHEAD)[0]
    return np.sqrt(1 - abs(weights @ fields / np.linalg.norm(weights) / np.linalg.norm(fields)) ** 2)


@pytest.mark.parametrize("strategy", ["measured-cfm", "amplitude-cfm", "butler", *COMPUTING])
def test_each_method_lowers_a_region_and_reports_the_truth(strategy):
    steady = {"drift_period_s": 1800.0}
    setup, result = run(LINE, strategy, receiver=WITH_PHASE, simulation=steady)
    before_db, after_db = (levels.max() for levels in true_levels_db(setup, result.settings, REGION))
    assert after_db < before_db - 10
    assert (result.outcome, result.goal_met, result.sidelobe_source) == ("one shot", None, "measured")
    assert result.sidelobe_db == pytest.approx(after_db, abs=3 * result.sidelobe_uncertainty_db)
    assert result.sidelobe_before_db == pytest.approx(before_db, abs=0.3)
    assert result.gain_change_db == pytest.approx(true_gain_db(setup, result.settings), abs=0.1)
    assert not result.warnings


@pytest.mark.parametrize("strategy", ["measured-cfm", "amplitude-cfm"])
@pytest.mark.parametrize(
    "changes",
    [
        {"simulation": {"drift_period_s": 20.0}},
        {"attenuators": {"driver": "simulated", "max_db": 31.5, "step_db": 0.5}},
        {"simulation": FLAWED_CHANNELS | {"channel_gain_rms_db": 0.0}},
    ],
    ids=["drift", "leakage", "unknown cables"],
)
def test_measured_cfm_finds_the_conjugate_weights_in_one_move(strategy, changes):
    setup, result = run(LINE, strategy, {"verify": False}, receiver=WITH_PHASE, **changes)
    assert miss_from_conjugate(setup, result.rejected_settings or result.settings) < 0.08
    assert (result.moves, result.sidelobe_db) == (1, None)
    assert warned(result, "not measured")


@pytest.mark.parametrize("strategy", ["measured-cfm", "amplitude-cfm"])
@pytest.mark.parametrize("change_db", [4, -10], ids=["interference", "dropout"])
def test_an_outlier_does_not_reach_the_weights(strategy, change_db, monkeypatch):
    read = RangeModel.read

    def disturbed(model):
        sample = read(model)
        return type(sample)(sample.level_dbm + change_db * (model.readings == 8), sample.phase_deg)

    monkeypatch.setattr(RangeModel, "read", disturbed)
    setup, result = run(LINE, strategy, {"verify": False}, receiver=WITH_PHASE)
    assert miss_from_conjugate(setup, result.settings) < 0.04


@pytest.mark.parametrize("poor", [{"repeatability_db": 0.25}, {"pointing_rms_deg": 0.02}])
def test_stated_uncertainties_follow_a_poor_range(poor):
    """Only the pointing is stated; the noise must come from the readings."""
    simulation = NOISY | poor
    stated = {"pointing_rms_deg": simulation["pointing_rms_deg"]}
    errors = []
    for seed in range(6):
        setup, result = run(AT_LOBES, "direct-cfm", simulation=simulation | {"seed": seed, "drift_db": 0}, range=stated)
        true_db = true_levels_db(setup, result.settings)[1]
        errors += [(lobe.after_db - db) / lobe.uncertainty_db for lobe, db in zip(result.lobes, true_db, strict=True)]
    assert 0.3 < np.sqrt(np.mean(np.square(errors))) < 1.5


def test_weights_that_raise_the_lobes_are_taken_off_again():
    slight = [{"kind": "radial", "phase_deg": 3, "periods": 1}]
    setup, result = run(LINE, "directivity", simulation={"surface": slight}, known_surface=slight)
    before_db, tried_db = true_levels_db(setup, result.rejected_settings, REGION)
    assert tried_db.max() > before_db.max()
    assert abs(result.weights[1:]).max() < 1e-3
    assert (result.outcome, result.gain_change_db) == ("no improvement", 0)
    assert result.sidelobe_db == result.sidelobe_before_db
    assert "raise the worst lobe" in result.reason


@pytest.mark.parametrize("seed", range(6))
def test_with_no_signal_the_main_feed_is_left_on_alone(seed):
    with pytest.raises(lobetrim.InstrumentError, match="shows no signal") as failure:
        run(AT_LOBES, "amplitude-cfm", simulation={"noise_db": 30.0, "seed": seed})
    assert failure.value.__cause__.__notes__ == ["The instruments are left with the main feed alone."]


@pytest.mark.parametrize("verify", [True, False])
def test_wrong_metrology_is_noticed_and_does_no_harm(verify):
    _, result = run(AT_LOBES, "least-squares", {"verify": verify}, known_surface=[RIPPLE[0] | {"phase_deg": -60}])
    assert abs(result.weights[1:]).max() < 1e-3
    assert warned(result, "[[known_surface]]")


def test_the_surface_comes_from_the_metrology_and_never_from_the_simulation():
    tried = [run(AT_LOBES, "direct-cfm", simulation={"surface": surface})[1] for surface in (RIPPLE, [], RIPPLE * 2)]
    assert len({result.rejected_settings or result.settings for result in tried}) == 1


def test_an_unmeasured_level_is_marked_as_predicted():
    setup, result = run(LINE, "direct-cfm", {"verify": False, "taper_db": 10, "level_db": -28})
    assert (result.sidelobe_source, result.goal_met, result.moves) == ("predicted", True, 1)
    assert "by prediction" in result.reason
    assert warned(result, "as exact")
    assert result.sidelobe_db == pytest.approx(true_levels_db(setup, result.settings, REGION)[1].max(), abs=0.15)


def test_with_no_positioner_cfm_is_judged_by_its_gain():
    def on_boresight(**goal):
        return make_setup(LINE, goal={"strategy": "amplitude-cfm", **goal}).model_copy(update={"positioner": None})

    result = lobetrim.run(setup := on_boresight(level_db=-15))
    assert (result.moves, result.sidelobe_db, result.goal_met) == (0, None, False)
    assert result.gain_change_db == pytest.approx(true_gain_db(setup, result.settings), abs=0.1)
    assert result.gain_change_db > 2
    with pytest.raises(lobetrim.InputError, match=r"goal\.verify: .* needs a \[positioner\]"):
        RunJob(on_boresight(verify=True))


@pytest.mark.parametrize(("level_db", "met"), [(-15, True), (-40, False)])
def test_a_level_is_judged_at_each_lobe(level_db, met):
    setup, result = run(AT_LOBES, "amplitude-cfm", {"level_db": level_db})
    assert [result.goal_met, *(lobe.met for lobe in result.lobes)] == [met] * 3
    assert [lobe.after_db for lobe in result.lobes] == pytest.approx(true_levels_db(setup, result.settings)[1], abs=0.4)


def test_the_gain_limit_holds_a_taper_back():
    smooth = {"simulation": {"surface": []}, "known_surface": [], "goal": {"taper_db": 20, "region_deg": [1.4, 3]}}
    setup, free = run(LINE, "least-squares", **smooth)
    assert true_gain_db(setup, free.rejected_settings or free.settings) < -1
    smooth["goal"]["max_gain_loss_db"] = 0.4
    setup, held = run(LINE, "least-squares", **smooth)
    assert -0.4 < true_gain_db(setup, held.settings) < -0.25
    assert warned(held, "max_gain_loss_db held")


@pytest.mark.parametrize("base", [LINE, AT_LOBES], ids=["region", "lobes"])
def test_the_stated_cost_is_enough_and_less_is_refused(base):
    goal = {"strategy": "amplitude-cfm"} | ({"survey_step_deg": 0.25} if base is LINE else {})
    readings, moves = RunJob(make_setup(base, goal=goal)).expected_cost()
    result = lobetrim.run(make_setup(base, goal=goal | {"max_readings": readings, "max_moves": moves}))
    assert result.outcome == "one shot"
    for key, value in (("max_readings", readings), ("max_moves", moves)):
        with pytest.raises(lobetrim.InputError, match=f"{key}.* needs {value} .*verify = false"):
            RunJob(make_setup(base, goal=goal | {key: value - 1}))


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"goal": {"strategy": "direct-cfm"}, "known_surface": None}, "known_surface: .* the setup has none"),
        ({"goal": {"strategy": "measured-cfm"}}, "reads phase.*amplitude-cfm"),
        ({"goal": {"strategy": "butler", "taper_db": 5}}, 'taper_db: .*"butler" has no use for it'),
        ({"goal": {"strategy": "ism", "null": True, "verify": False}}, "goal.verify"),
        ({"goal": {"strategy": "directivity", "reduce_db": 5}}, "goal.reduce_db"),
        ({"goal": {"strategy": "cfm-ism", "null": True, "procedure": "one-shot"}}, "goal.procedure"),
        ({"goal": {"strategy": "cfm-ism"}}, "how low"),
        ({"goal": {"strategy": "cfm-ism", "null": True, "max_readings": 60}}, "goal.max_readings"),
        ({"goal": {"strategy": "butler", "region_deg": [0.2, 3]}}, "in the main beam"),
        ({"goal": {"strategy": "butler"}, "feed": {"array": None}}, "besides the main feed"),
        ({"known_surface": [{"kind": "scallop", "phase_deg": 9, "periods": 2}], "goal": None}, "known_surface: a cyl"),
    ],
)
def test_what_cannot_be_done_is_refused_with_its_cause(changes, words):
    with pytest.raises(lobetrim.InputError, match=words):
        RunJob(make_setup(LINE, **changes))


@pytest.mark.parametrize("receiver", [None, WITH_PHASE], ids=["amplitudes", "phase"])
def test_ism_goes_on_from_cfm_and_counts_the_fall_from_the_main_feed(receiver):
    setup, result = run(AT_LOBES, "cfm-ism", {"reduce_db": 25, "max_readings": 200}, receiver=receiver)
    before_db, after_db = true_levels_db(setup, result.settings)
    assert result.goal_met
    assert before_db - after_db == pytest.approx([25, 25], abs=0.6)
    assert [lobe.before_db for lobe in result.lobes] == pytest.approx(before_db, abs=0.2)
    assert true_gain_db(setup, result.settings) > 2.3


def test_cfm_then_ism_on_a_dish():
    setup, result = run(DISH_ARRAY, "cfm-ism", {"reduce_db": 15, "max_readings": 300})
    assert np.subtract(*true_levels_db(setup, result.settings)) == pytest.approx([15] * 4, abs=0.6)
    assert miss_from_conjugate(setup, result.settings) < 0.3


def test_ism_lowers_a_region_further_than_cfm_left_it():
    peaks_db = []
    for strategy in ("amplitude-cfm", "cfm-ism"):
        setup, result = run(LINE, strategy, {"level_db": -23.5}, simulation={"drift_period_s": 1800.0})
        before_db, after_db = true_levels_db(setup, result.settings, REGION)
        assert result.sidelobe_before_db == pytest.approx(before_db.max(), abs=0.3)
        peaks_db.append(after_db.max())
    assert peaks_db[1] < -23.5 < peaks_db[0]


@pytest.mark.usefixtures("without_reports")
@pytest.mark.parametrize(("strategy", "reading"), [("butler", 9), ("butler", 60), ("cfm-ism", 45)])
def test_an_interrupted_run_is_safe_and_resumes_to_the_same_end(tmp_path, strategy, reading):
    setup_file = write_setup(tmp_path, LINE, goal={"strategy": strategy, "level_db": -20}, receiver=WITH_PHASE)
    job = RunJob(lobetrim.load_setup(setup_file))
    with pytest.raises(KeyboardInterrupt):
        job.carry_out(
            JobFolder.new(tmp_path / "run", job.setup, "run"),
            lambda now: now.readings == reading and signal.raise_signal(signal.SIGINT),
        )
    assert abs(lobetrim.load_result(tmp_path / "run").weights[1:]).max() < 1e-3
    assert command("resume", tmp_path / "run").status == 0
    assert lobetrim.load_result(tmp_path / "run").settings == lobetrim.run(job.setup).settings


def test_the_page_of_a_run_that_names_no_level(tmp_path):
    done = command("run", write_setup(tmp_path, AT_LOBES, goal={"strategy": "butler"}), "--out", tmp_path / "run")
    page = (tmp_path / "run" / "report.html").read_text(encoding="utf-8")
    assert done.status == 0
    assert "Lower 2 lobes with butler" in page
    assert "<td>null</td>" not in page
    assert "Correction beams" not in page
