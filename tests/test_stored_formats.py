"""What an earlier release stored still opens whole. The samples are never rewritten: a new version adds its own."""

import json
import shutil
from collections import Counter
from pathlib import Path

import numpy as np
import pytest

import lobetrim
from lobetrim.engine.journal import read_journal
from lobetrim.formats.records import Calibration, read_record
from lobetrim.jobs.folder import JobFolder
from lobetrim.jobs.run import RunJob
from tests.scenarios import CYLINDER_FEEDS, true_levels_db, warned
from tests.support import command, make_setup

pytestmark = pytest.mark.usefixtures("without_reports")


@pytest.fixture
def sample(tmp_path):
    return lambda name: Path(shutil.copytree(Path(__file__).parent / "samples" / name, tmp_path / name))


def assert_holds(loaded, stored):
    """Everything that was stored, and perhaps more."""
    if isinstance(stored, dict):
        for key, value in stored.items():
            assert_holds(loaded[key], value)
    elif isinstance(stored, list):
        for one, other in zip(loaded, stored, strict=True):
            assert_holds(one, other)
    else:
        assert loaded == stored


@pytest.mark.parametrize("name", ["run-1", "envelope-run-1", "interrupted-run-1", "interrupted-envelope-run-1"])
def test_a_run(sample, name):
    folder = sample(name)
    result = lobetrim.load_result(folder)
    assert_holds(result.model_dump(mode="json"), json.loads((folder / "result.json").read_text()))
    assert len(read_journal(folder / "readings.jsonl")) == result.readings
    assert (command("report", folder).status, command("apply", folder).status) == (0, 0)


@pytest.mark.parametrize("name", ["interrupted-run-1", "interrupted-envelope-run-1"])
def test_an_interrupted_run_is_carried_on(sample, name):
    folder = sample(name)
    before = (folder / "readings.jsonl").read_bytes()
    assert command("resume", folder).status == 0
    assert (folder / "readings.jsonl").read_bytes().startswith(before)
    result, setup = lobetrim.load_result(folder), JobFolder.existing(folder).setup
    directions = setup.goal.lobes_deg or [(side * az, 0) for side in (-1, 1) for az in np.linspace(1.5, 3, 100)]
    before_db, after_db = true_levels_db(setup, result.settings, directions)
    assert after_db.max() < before_db.max() - 5
    assert result.sidelobe_db == pytest.approx(after_db.max(), abs=0.7)
    assert result.readings <= (setup.goal.max_readings or result.readings)
    journal = (folder / "readings.jsonl").read_bytes()
    assert lobetrim.resume(folder).settings == result.settings  # a second replay decides the same
    assert (folder / "readings.jsonl").read_bytes() == journal


@pytest.mark.parametrize("name", ["interrupted-run-1", "interrupted-envelope-run-1"])
def test_a_killed_run_is_reported(sample, name):
    folder = sample(name)
    (folder / "result.json").unlink()
    assert command("report", folder).status == 0
    assert "The run has not ended" in (folder / "report.html").read_text(encoding="utf-8")


def killed_after(folder, readings):
    journal = folder / "readings.jsonl"
    journal.write_bytes(b"".join(journal.read_bytes().splitlines(keepends=True)[:readings]))
    return JobFolder.existing(folder).setup


def true_reduction_db(setup, result):
    region = [(side * az, 0) for side in (-1, 1) for az in np.linspace(1.2, 2.6, 60)]
    before_db, after_db = true_levels_db(setup, result.settings, setup.goal.lobes_deg or region)
    return before_db - after_db if setup.goal.lobes_deg else before_db.max() - after_db.max()


@pytest.mark.parametrize(
    ("name", "readings"),
    [("killed-ism-run-1", readings) for readings in (6, 11, 14, 17, 20, 23, 27)]
    + [("killed-ism-phase-run-1", 27), ("killed-cfm-ism-run-1", 66)]
    + [("killed-region-run-1", readings) for readings in (18, 25, 30, 36, 49)],
)
def test_ism_reaches_its_goal_from_the_readings_of_an_earlier_release(sample, name, readings):
    setup = killed_after(folder := sample(name), readings)
    result = lobetrim.resume(folder)
    assert result.goal_met
    assert result.readings <= setup.goal.max_readings
    assert true_reduction_db(setup, result) == pytest.approx(10, abs=0.5 if setup.goal.lobes_deg else 1)
    journal = read_journal(folder / "readings.jsonl")
    killed_after(folder, len(journal) - 3)  # a second replay takes over at the same line
    assert lobetrim.resume(folder).settings == result.settings
    assert [each.request for each in read_journal(folder / "readings.jsonl")] == [each.request for each in journal]


@pytest.mark.parametrize("left", [0, 1, 3])
def test_a_verified_correction_outlasts_a_spent_budget(sample, left):
    setup = killed_after(folder := sample("killed-ism-run-1"), 27)
    job = RunJob(setup)
    job.budget.max_readings = 27 + left
    result = job.carry_out(JobFolder.existing(folder))
    assert result.readings <= 27 + left
    assert true_reduction_db(setup, result) == pytest.approx(10, abs=0.2)


def test_a_one_shot_method_keeps_its_focal_field_and_its_survey(sample):
    setup = killed_after(folder := sample("killed-one-shot-run-1"), 90)
    result, journal = lobetrim.resume(folder), read_journal(folder / "readings.jsonl")
    assert true_reduction_db(setup, result) > 8
    assert "focal field" not in {each.purpose for each in journal[90:]}
    assert set(Counter(each.request for each in journal if each.purpose == "survey").values()) == {2}


def test_a_calibration_reads_only_what_its_journal_lacks(sample):
    """Reading 39 is an outlier. The release took 195 readings in all; now a third of that state settles it."""
    folder = sample("killed-calibration-1")
    assert command("resume", folder).status == 0
    journal = read_journal(folder / "readings.jsonl")
    assert (len(journal), journal[190].request) == (196, journal[38].request)
    assert (folder / "table.csv").exists()


def test_a_calibration(sample):
    folder = sample("calibration-1")
    record = read_record(folder / "calibration.json", Calibration)
    assert_holds(record.model_dump(mode="json"), json.loads((folder / "calibration.json").read_text()))
    assert command("report", folder).status == 0
    devices = {"phase_shifters": {"driver": "simulated", "bits": 5}, "calibration": {"table": folder / "table.csv"}}
    assert warned(lobetrim.run(make_setup(CYLINDER_FEEDS, frequency_ghz=9, **devices)), "another frequency: 10 GHz")


def test_a_beamformers_calibration(sample):
    folder = sample("calibration-2")
    record = read_record(folder / "calibration.json", Calibration)
    assert_holds(record.model_dump(mode="json"), json.loads((folder / "calibration.json").read_text()))
    assert command("report", folder).status == 0
    tables = {"beamformer": {"driver": "simulated"}, "calibration": {"table": folder / "table.csv"}}
    setup = make_setup(CYLINDER_FEEDS, **tables)
    assert true_reduction_db(setup, lobetrim.run(setup)) == pytest.approx(10, abs=0.6)


def test_a_file_from_a_later_release_is_refused_by_name(sample):
    file = sample("run-1") / "result.json"
    file.write_text(file.read_text().replace('"format_version": 1', '"format_version": 99'))
    with pytest.raises(lobetrim.InputError, match=r"result\.json: has format version 99; upgrade"):
        lobetrim.load_result(file.parent)
