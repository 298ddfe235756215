"""The jobs, with a beamformer in place of phase shifters and attenuators."""

import json
import shutil

import numpy as np
import pytest

import lobetrim
from lobetrim.arrays import phasor, to_db
from lobetrim.drivers import ChannelState
from lobetrim.engine.journal import read_journal
from lobetrim.errors import InputError, InstrumentError
from lobetrim.evaluation.truth import Truth
from lobetrim.instruments.roles import Settings
from lobetrim.setup.build.given import with_instruments
from lobetrim.setup.build.range import open_rack, range_model
from tests.scenarios import CYLINDER_ARRAY, warned
from tests.support import changed, command, make_setup, write_setup

pytestmark = pytest.mark.usefixtures("without_reports")

RANGE = changed(CYLINDER_ARRAY, beamformer={"driver": "simulated"}, simulation={"channel_phase_rms_deg": 180.0})
REGION = {"region_deg": [1.2, 3.0], "lobes_deg": None, "reduce_db": None, "max_readings": None}
SHEET = {"driver": "python", "bits": 7, "gain_bits": 7, "gain_range_db": 31.0, "attenuator_db": 20.0}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    lobetrim.calibrate(make_setup(RANGE), made := tmp_path_factory.mktemp("beamformer") / "cal")
    return made


@pytest.fixture
def calibrated(folder):
    return changed(RANGE, calibration={"table": folder / "table.csv"})


def test_the_record_and_the_report(folder):
    record = json.loads((folder / "calibration.json").read_text())
    assert (record["format_version"], {curve["device"] for curve in record["curves"]}) == (2, {"beamformer"})
    assert record["readings"] <= 700
    page = (folder / "report.html").read_text(encoding="utf-8")
    assert "Simulated in place" in page
    assert page.count("data:image/svg") == 1


def test_a_killed_calibration_ends_as_the_whole_one_did(folder, tmp_path):
    shutil.copytree(folder, killed := tmp_path / "killed")
    for name in ("table.csv", "calibration.json"):
        (killed / name).unlink()
    journal = killed / "readings.jsonl"
    journal.write_bytes(b"".join(journal.read_bytes().splitlines(keepends=True)[:333]))
    assert command("resume", killed).status == 0
    assert (killed / "table.csv").read_text() == (folder / "table.csv").read_text()


@pytest.mark.parametrize(
    ("goal", "under_db"),
    [({}, -24.5), ({"strategy": "amplitude-cfm"} | REGION, -23.5)],
    ids=["ism", "amplitude-cfm"],
)
def test_a_strategy_lowers_the_lobes_as_it_says(calibrated, goal, under_db):
    setup = make_setup(calibrated, goal=goal)
    result = lobetrim.run(setup)
    true_db = Truth(setup).after(result.settings).sidelobe_db
    assert true_db < under_db
    assert result.sidelobe_db == pytest.approx(true_db, abs=0.5)
    assert not warned(result, "calibration")


def test_a_run_resumes_and_its_settings_are_applied_and_measured(calibrated, tmp_path):
    file, out = write_setup(tmp_path, calibrated), tmp_path / "run"
    whole = lobetrim.run(file, out=out)
    assert "<th>Gain<br>setting</th>" in (out / "report.html").read_text(encoding="utf-8")
    assert read_journal(out / "readings.jsonl")[0].settings.attenuation[1:] == (-1,) * 6
    journal = out / "readings.jsonl"
    journal.write_bytes(b"".join(journal.read_bytes().splitlines(keepends=True)[:17]))
    (out / "result.json").unlink()
    assert lobetrim.resume(out).settings == whole.settings
    assert command("apply", out).status == command("check", file).status == 0
    assert command("measure", file, "--theta-deg=1.72:1.72:1", "--weights", out, "--out", out / "cut.csv").status == 0
    assert np.loadtxt(out / "cut.csv", delimiter=",", skiprows=1, usecols=2) == pytest.approx(-25, abs=0.6)


def test_wanted_weights_need_the_calibration(calibrated):
    wanted = phasor([0, -6, -12, -18, -24, -30, -3], [0, 40, 200, 90, 300, 10, 170])

    def worst_db(document):
        found = lobetrim.settings_for(setup := make_setup(document, simulation={"channel_phase_rms_deg": 0}), wanted)
        weights = range_model(setup).true_weights(found.settings)
        return abs(to_db(weights / weights[0] / wanted)).max(), found

    assert worst_db(calibrated)[0] < 0.5
    error_db, found = worst_db(RANGE)
    assert error_db > 0.9
    assert warned(found, "has no calibration")


def test_a_function_is_told_whole_states_by_its_own_outputs():
    calls = []
    setup = make_setup(RANGE, beamformer=SHEET | {"outputs": [10, 11, 12, 13, 14, 15, 16]})
    result = lobetrim.run(setup, instruments={"beamformer": lambda *call: calls.append(call)})
    assert calls[:2] == [(10, ChannelState(0, 127, False, True)), (11, ChannelState(0, 0, True, False))]
    assert {type(value) for _, state in calls for value in state} == {int, bool}
    held = [state for _, state in sorted(dict(calls).items())]
    assert result.settings.attenuation == tuple(s.gain_code + 128 * s.attenuated if s.on else -1 for s in held)
    assert result.sidelobe_db < result.sidelobe_before_db - 8
    with pytest.raises(InputError, match=r"is called with \(channel, state\)"):
        lobetrim.run(setup, instruments={"beamformer": lambda channel, phase, gain: None})


def test_an_object_is_given_only_the_changes_and_never_a_setting_out_of_range():
    class Board(list):
        apply = list.append

    board = Board()
    with open_rack(with_instruments(make_setup(RANGE, beamformer=SHEET), {"beamformer": board})) as rack:
        rack.apply(Settings((0,) * 7, (5,) * 7))
        rack.apply(Settings((0, 9, 0, 0, 0, 0, 0), (5, 5, 130, 5, 5, 5, 5)))
        for bad in (128, 256, 3.5):
            with pytest.raises(InstrumentError, match=f"channel 7: {bad} gain code is not one"):
                rack.apply(Settings((1,) * 7, (5,) * 6 + (bad,)))
    assert board[1:] == [{2: ChannelState(9, 5, False, True), 3: ChannelState(0, 2, True, True)}]


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"attenuators": {"driver": "simulated"}}, "attenuators: is not used, as .beamformer. sets both"),
        ({"beamformer": {"off_db": 40.0}}, "beamformer.off_db: must be 51 or more"),
        ({"beamformer": {"gain_bits": 9}}, "beamformer.gain_bits"),
        ({"beamformer": SHEET | {"outputs": [1, 2]}}, "beamformer.outputs: must be 7 different"),
    ],
)
def test_a_setup_at_fault_is_refused(tables, message):
    with pytest.raises(InputError, match=message):
        make_setup(RANGE, **tables)
