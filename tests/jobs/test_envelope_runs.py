"""The envelope strategy through the commands: its folder, its report, resuming, and emulated instruments."""

import json
import tomllib

import pytest

import lobetrim
from lobetrim.jobs.emulate import emulate
from tests.controller.envelope.cases import LINE, SMALL_DISH, assert_honest, optimum_db, plain_run, true_peak_db
from tests.jobs.test_resume import interrupt, lines, result
from tests.support import changed, command, make_setup, write_setup


@pytest.mark.usefixtures("without_reports")
@pytest.mark.parametrize("reading", [2, 80])
def test_a_resumed_run_ends_as_an_unbroken_one(tmp_path, reading):
    interrupt(write_setup(tmp_path, LINE), tmp_path / "run", reading)
    cut = lobetrim.load_result(tmp_path / "run")
    _, whole = plain_run()
    assert cut.outcome == "interrupted"
    assert cut.settings == cut.start_settings  # no correction was verified yet
    assert command("resume", tmp_path / "run").status == 0
    assert lobetrim.load_result(tmp_path / "run").settings == whole.settings
    assert len(lines(tmp_path / "run")) == whole.readings


@pytest.mark.usefixtures("without_reports")
def test_a_run_that_tracks_at_two_frequencies_is_resumed(tmp_path):
    goal = {"frequencies_ghz": [10.5], "track": {"duration_s": 600, "interval_s": 300}, "max_iterations": 1}
    setup_file = write_setup(tmp_path, LINE, goal=goal, simulation={"swing": LINE["simulation"]["surface"]})
    assert command("run", setup_file, "--out", tmp_path / "whole").status == 0
    interrupt(setup_file, tmp_path / "cut", result(tmp_path / "whole")["readings"] - 10)
    assert command("resume", tmp_path / "cut").status == 0
    assert result(tmp_path / "cut")["settings"] == result(tmp_path / "whole")["settings"]
    assert {json.loads(line)["frequency_ghz"] for line in lines(tmp_path / "cut")} == {10, 10.5}


def test_a_run_cut_short_before_its_first_fit_still_has_a_report(tmp_path):
    interrupt(write_setup(tmp_path, SMALL_DISH), tmp_path / "run", 5)
    assert "The surface was not yet fitted" in (tmp_path / "run" / "report.html").read_text(encoding="utf-8")
    assert result(tmp_path / "run")["sidelobe_db"] is None


def test_with_no_positioner_the_result_is_a_marked_prediction_with_maps(tmp_path):
    base = changed(SMALL_DISH, simulation={"pointing_rms_deg": 0}, goal={"max_moves": None, "max_readings": 120})
    with emulate(write_setup(tmp_path, base), terminals=False) as emulation:
        document = changed(tomllib.loads(emulation.setup_text), positioner=None)
        done = command("run", write_setup(tmp_path, document), "--out", tmp_path / "run")
    setup, found = make_setup(base), lobetrim.load_result(tmp_path / "run")
    true_db = true_peak_db(setup, found)
    assert (done.status, found.sidelobe_source, found.moves, found.spots) == (0, "predicted", 0, [])
    assert "predicted" in done.out
    assert true_db < optimum_db(setup) + 1.5
    assert_honest(found, true_db)
    page = (tmp_path / "run" / "report.html").read_text(encoding="utf-8")
    assert "No audit read it" in page
    assert "Recovered surface" in page
    assert "true pattern" not in page
    assert page.count("<img") == 5
