"""`lobetrim compare`."""

import csv

import numpy as np
import pytest

import lobetrim
from lobetrim.controller.registry import BUILT_IN, COMPUTING
from lobetrim.evaluation.truth import Truth
from lobetrim.jobs.pattern import cuts
from tests.scenarios import CYLINDER_ARRAY, true_levels_db
from tests.setup.test_pattern_antennas import export, from_files
from tests.support import DISH, changed, command, make_setup, write_setup

RING = changed(CYLINDER_ARRAY, goal={"lobes_deg": None, "reduce_db": None, "max_readings": None})
RING["goal"] = {"strategy": "envelope", "region_deg": [1, 2.2], "max_readings": 150, "max_moves": 20}


def by_method(comparison):
    return {row["method"]: row for row in comparison.rows if not row["taper_db"]}


def test_every_strategy_stands_beside_the_optimum(tmp_path):
    done = command("compare", write_setup(tmp_path, RING), "--out", tmp_path / "out")
    assert done.status == 0
    with (tmp_path / "out" / "comparison.csv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    assert {row["method"] for row in rows} == {"uncorrected", "optimum", *BUILT_IN}
    assert {row["method"] for row in rows if "true surface" in row["given"]} == {"optimum", *COMPUTING}
    assert COMPUTING == ["direct-cfm", "indirect-cfm", "least-squares", "directivity"]
    assert {row["method"] for row in rows if "phase" in row["given"]} == {"measured-cfm"}
    assert {row["method"] for row in rows if "no budget" in row["given"]} == {"ism", "cfm-ism"}
    uncorrected, *methods, optimum = rows
    for row in methods:
        assert int(row["readings"]) > int(row["moves"]) > 0
        assert row["method"] in done.out
        if float(row["gain_change_db"]) >= -0.5:
            assert float(row["sidelobe_db"]) > float(optimum["sidelobe_db"])
    envelope = next(row for row in methods if row["method"] == "envelope")
    assert float(envelope["sidelobe_db"]) < float(uncorrected["sidelobe_db"]) - 8
    page = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert "data:image/svg" in page
    assert "least-squares, 10 dB taper" in page
    assert "already holds" in command("compare", tmp_path / "setup.toml", "--out", tmp_path / "out").err


def test_a_row_is_the_truth_about_the_same_run_made_alone():
    setup = make_setup(CYLINDER_ARRAY)
    rows, alone = by_method(lobetrim.compare(setup, ["ism"])), lobetrim.run(setup)
    before_db, after_db = (true_levels_db(setup, each)[1] for each in (alone.start_settings, alone.settings))
    assert (rows["ism"]["readings"], rows["ism"]["moves"], rows["ism"]["given"]) == (alone.readings, alone.moves, "")
    assert rows["ism"]["sidelobe_db"] == pytest.approx(after_db.max(), abs=1e-3)
    assert rows["ism"]["claimed_db"] == pytest.approx(alone.sidelobe_db, abs=1e-3)
    assert rows["uncorrected"]["sidelobe_db"] == pytest.approx(before_db.max(), abs=1e-3)
    assert "whole ring" in rows["optimum"]["note"]


def test_a_region_is_judged_at_its_peak():
    setup = make_setup(
        RING, goal={"strategy": "direct-cfm", "verify": False}, known_surface=RING["simulation"]["surface"]
    )
    row, alone = by_method(lobetrim.compare(setup, ["direct-cfm"]))["direct-cfm"], lobetrim.run(setup)
    region = [(side * az, 0) for side in (-1, 1) for az in np.linspace(1, 2.2, 200)]
    truth_db = true_levels_db(setup, alone.rejected_settings or alone.settings, region)[1].max()
    assert row["sidelobe_db"] == pytest.approx(truth_db, abs=0.05)


def test_the_user_s_own_metrology_is_used_and_weights_taken_off_are_still_shown():
    wrong = [RING["simulation"]["surface"][0] | {"phase_deg": -20}]
    rows = by_method(lobetrim.compare(make_setup(RING, known_surface=wrong), ["least-squares"]))
    assert rows["least-squares"]["given"] == ""
    assert rows["least-squares"]["sidelobe_db"] > rows["uncorrected"]["sidelobe_db"]


def test_a_method_that_cannot_run_says_why_and_the_others_go_on():
    uneven = make_setup(RING, feed={"positions": [[0, 0], [0.6, 0], [-0.83, 0]]})
    comparison = lobetrim.compare(uneven, ["butler", "amplitude-cfm"])
    rows = by_method(comparison)
    assert (rows["butler"]["sidelobe_db"], rows["amplitude-cfm"]["moves"]) == (None, 1)
    assert rows["butler"]["note"].startswith("Not run: feed.positions: a Butler matrix")
    assert [label.get_text() for label in comparison.plot().axes[0].get_yticklabels()] == ["amplitude-cfm"]
    scanned = make_setup(RING, goal={"beam_deg": [0.3, 0]})
    assert by_method(lobetrim.compare(scanned, ["ism"]))["ism"]["note"] == "Not run: it has no goal.beam_deg."


def test_a_range_made_of_pattern_files_has_no_surface_to_lend(tmp_path):
    file = str(export(tmp_path / "elements.csv", CYLINDER_ARRAY, cuts(np.arange(-6, 6.1, 0.2), [0])))
    setup = make_setup(from_files(CYLINDER_ARRAY, file), known_patterns={"files": file})
    rows = by_method(lobetrim.compare(setup, ["ism", "amplitude-cfm", "directivity"]))
    assert rows["ism"]["sidelobe_db"] == pytest.approx(rows["uncorrected"]["sidelobe_db"] - 10, abs=0.6)
    assert rows["amplitude-cfm"]["moves"] == 1
    assert rows["directivity"]["note"].startswith("Not run: known_surface")


@pytest.mark.parametrize(
    ("changes", "options", "words"),
    [
        ({}, ["--strategies", "ism,buttler"], "did you mean 'butler'"),
        ({"goal": None}, [], "needs a [goal]"),
        ({"simulation": None}, [], "needs a [simulation]"),
        ({"goal": {"region_deg": [0.2, 2]}}, [], "in the main beam"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(tmp_path, changes, options, words):
    done = command("compare", write_setup(tmp_path, RING, **changes), "--out", tmp_path / "out", *options)
    assert (done.status, (tmp_path / "out").exists()) == (2, False)
    assert words in done.err


def test_an_optimum_that_is_not_found_is_an_error(monkeypatch):
    monkeypatch.setattr("lobetrim.evaluation.optimum.lowest_peak", lambda *_: None)
    with pytest.raises(lobetrim.LobetrimError, match="optimum was not found"):
        lobetrim.compare(make_setup(RING), ["butler"])


def test_a_method_that_cannot_fit_the_gain_is_lent_it_for_a_mask_in_dbi():
    goal = {"strategy": "envelope", "region_deg": [5, 8], "mask_deg_dbi": [[5, 12], [8, 12]], "antenna_loss_db": 0.5}
    setup = make_setup(
        DISH,
        reflector={"diameter": 20.0, "focal_length": 10.0},
        feed={"positions": [[0, 0], [0.6, 0], [-0.6, 0]]},
        goal=goal,
        simulation={"surface": [{"kind": "thermal", "phase_deg": 60}]},
    )
    row = by_method(lobetrim.compare(setup, ["directivity"]))["directivity"]
    assert (row["given"], row["readings"] > 0) == ("true surface, true gain", True)
    assert Truth(setup).starting_directivity_dbi() == pytest.approx(lobetrim.beam(setup).directivity_db, abs=0.01)
