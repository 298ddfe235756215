"""One baseline in every job, for an array with no element at the focus."""

import json

import numpy as np
import pytest

import lobetrim
from lobetrim.arrays import to_db
from lobetrim.directions import from_azimuth_elevation
from lobetrim.errors import InputError
from lobetrim.evaluation.truth import Truth
from lobetrim.jobs.propose import propose
from lobetrim.jobs.run import RunJob
from lobetrim.patterns.lobes import SideLobe
from lobetrim.setup.build.antennas import nominal_antenna
from lobetrim.setup.build.calibration import array_calibration
from lobetrim.setup.build.range import range_model
from lobetrim.setup.build.start import start_weights
from lobetrim.strategies import Strategy
from tests.jobs.test_check import bad, verdicts, with_moves
from tests.scenarios import CYLINDER_ARRAY
from tests.support import DISH, changed, command, make_setup, write_setup

ROW = changed(
    CYLINDER_ARRAY,
    reflector={"diameter": 50.0, "focal_length": 25.0},
    feed={"positions": None, "array": {"grid": "linear", "columns": 8, "spacing": 0.55}},
    goal={"lobes_deg": [[3.4, 0], [-3.4, 0]]},
)
REGION = {"strategy": "envelope", "lobes_deg": None, "reduce_db": None, "max_readings": None, "region_deg": [2.5, 6]}


class Reads(Strategy):
    def plan(self):
        yield from self.levels_db(self.settings, self.problem.goal.lobes_deg)


def test_a_centred_grid_is_numbered_by_rows():
    feed = {"positions": None, "array": {"grid": "square", "rows": 2, "columns": 3, "spacing": 2}}
    assert make_setup(DISH, feed=feed).feed.places == [[x, y, 0] for y in (-1, 1) for x in (-2, 0, 2)]
    feed["array"]["grid"] = "triangular"
    places = np.array(make_setup(DISH, feed=feed).feed.places)
    assert places.mean(0) == pytest.approx([0, 0, 0])
    assert np.linalg.norm(places[3] - places[:2], axis=1) == pytest.approx([2, 2])


@pytest.mark.parametrize(
    ("feed", "words"),
    [
        ({"start": "matched"}, 'feed.start: write "main", "match"'),
        ({"start": [[0, 0]]}, "feed.start: has 1 entries"),
        ({"array": {"count": 8}}, "feed.array.columns: takes the place of count"),
        ({"array": {"columns": None}}, "feed.array.count: is missing"),
        ({"array": {"rows": 2}}, "feed.array.rows: a linear array has one"),
        ({"array": {"grid": "square"}}, "feed.array.rows: is missing"),
        ({"array": {"columns": 10**9}}, "the limit is"),
    ],
)
def test_bad_keys_are_named(feed, words):
    with pytest.raises(InputError, match=words):
        make_setup(ROW, feed=feed)


def test_the_start_is_the_main_feed_only_at_the_focus_or_on_request():
    assert start_weights(make_setup(CYLINDER_ARRAY)) is None
    assert start_weights(make_setup(ROW, feed={"start": "main"})) is None
    setup = make_setup(ROW)
    pattern = lobetrim.pattern(setup, np.linspace(-6, 6, 121), weights="start")
    assert pattern.co_db.argmax() == 60
    assert pattern.co_db[60] > lobetrim.pattern(setup, [0]).co_db[0] + 10
    calibration = array_calibration(setup)[0]
    assert calibration.weights(calibration.start) == pytest.approx(start_weights(setup), abs=0.05)


def test_weights_stay_sensible_with_channel_1_off():
    setup = make_setup(ROW, feed={"start": [[-200, 0]] * 3 + [[-3, 90], [-9, 0]] + [[-200, 0]] * 3})
    result = lobetrim.run(setup, strategy=Reads)
    assert result.weights == pytest.approx([0, 0, 0, 1, -0.5j, 0, 0, 0], abs=0.03)
    assert result.sidelobe_before_db == pytest.approx(Truth(setup).before().sidelobe_db, abs=0.5)
    assert result.gain_change_db == pytest.approx(0, abs=0.02)
    assert Truth(setup).before().gain_change_db == pytest.approx(0, abs=1e-9)


def test_a_plug_in_s_gain_counts_from_the_ideal_start_and_not_from_what_leaks():
    setup = make_setup(CYLINDER_ARRAY, attenuators={"driver": "simulated", "max_db": 20})
    result = lobetrim.run(setup, strategy=Reads)
    assert abs(result.gain_change_db) > 0.1
    assert result.gain_change_db == pytest.approx(Truth(setup).after(result.settings).gain_change_db, abs=0.1)


@pytest.mark.usefixtures("without_reports")
def test_run_and_the_truth_agree_and_no_level_has_no_verdict(tmp_path):
    file = write_setup(tmp_path, ROW, goal=REGION, attenuators={"driver": "simulated", "step_db": 0.5, "max_db": 31})
    done = command("run", file, "--out", tmp_path / "run")
    result, truth = lobetrim.load_result(tmp_path / "run"), Truth(lobetrim.load_setup(file))
    assert (done.status, result.goal_met, result.outcome) == (0, None, "goal met")
    assert result.sidelobe_before_db == pytest.approx(truth.before().sidelobe_db, abs=1)
    assert result.sidelobe_before_db < -12
    assert result.gain_change_db == pytest.approx(truth.after(result.settings).gain_change_db, abs=0.1)
    assert result.common_attenuation_db == pytest.approx(min(result.settings.attenuation))
    assert ("Every channel is attenuated" in done.out) == (min(result.settings.attenuation) > 0)
    assert 'class="verdict neutral"' in (tmp_path / "run/report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("cables_deg", [0, 360])
def test_check_blames_the_zero_only_if_it_is_wrong(cables_deg):
    simulation = {"channel_phase_rms_deg": cables_deg, "surface": [], "seed": 1}
    assert bad(verdicts(ROW, simulation=simulation)) - {"Goal"} == ({"Starting beam"} if cables_deg else set())
    entry = verdicts(ROW, with_moves(lambda az, el: (az - 0.3, el)), simulation=simulation)["Boresight"]
    assert entry.verdict == "fault"
    assert float(entry.text.split("[")[1].split("°")[0]) == pytest.approx(0.3, abs=0.06)


def test_a_proposed_beam_has_the_strength_that_its_lobe_needs():
    setup = make_setup(ROW)
    antenna, start = nominal_antenna(setup), start_weights(setup)
    (beam,) = propose(antenna, [SideLobe((3.4, 0), -20)], -26, start).corrections
    on_boresight, at_lobe = antenna.fields(from_azimuth_elevation([(0, 0), (3.4, 0)]))
    assert to_db(at_lobe @ beam.weights / (on_boresight @ start)) == pytest.approx(-26, abs=0.1)


@pytest.mark.parametrize("is_older", [False, True])
@pytest.mark.usefixtures("without_reports")
def test_a_stored_run_keeps_the_start_that_it_began_from(tmp_path, is_older):
    """Before `feed.start` a run began from channel 1 alone, and its folder says nothing of that."""
    lobetrim.run(make_setup(ROW), tmp_path, strategy=Reads)
    if is_older:
        manifest = json.loads((tmp_path / "run.json").read_text(encoding="utf-8"))
        del manifest["options"]["default_start"]
        (tmp_path / "run.json").write_text(json.dumps(manifest), encoding="utf-8")
    assert (abs(lobetrim.resume(tmp_path, strategy=Reads).weights).argmax() == 0) == is_older


def test_pattern_gives_the_start_on_request(tmp_path):
    file = write_setup(tmp_path, ROW)
    assert (
        command("pattern", file, "--theta-deg=-6:6:0.5", "--weights", "start", "--out", tmp_path / "p.csv").status == 0
    )
    levels_db = np.loadtxt(tmp_path / "p.csv", delimiter=",", skiprows=1, usecols=2)
    assert levels_db.argmax() == 12


def test_a_table_with_in_situ_spares_the_long_calibration(tmp_path):
    rows = [f"{channel},phase_shifter,{code},0,{code * 360 / 64}" for channel in range(1, 9) for code in range(64)]
    (table := tmp_path / "bench.csv").write_text("\n".join(["channel,device,setting,gain_db,phase_deg", *rows]))
    both, raw = (
        RunJob(make_setup(ROW, goal=REGION, calibration={"in_situ": True} | keys)).expected_cost()[0]
        for keys in ({"table": table}, {})
    )
    assert both < raw / 2


def test_a_simulated_range_s_levels_count_from_the_starting_beam():
    setup = make_setup(ROW, simulation={"peak_dbm": -12.0})
    model, start = range_model(setup), array_calibration(setup)[0].start
    for channel, (code, attenuation_db) in enumerate(zip(start.phase, start.attenuation, strict=True), 1):
        model.phase_shifters.set(channel, code)
        model.attenuators.set(channel, attenuation_db)
    assert model.read().level_dbm == pytest.approx(-12, abs=0.5)
