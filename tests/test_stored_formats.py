"""What an earlier release stored still opens whole. The samples are never rewritten: a new version adds its own."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import lobetrim
from lobetrim.engine.journal import read_journal
from lobetrim.formats.records import Calibration, read_record
from lobetrim.jobs.folder import JobFolder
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


def test_a_calibration(sample):
    folder = sample("calibration-1")
    record = read_record(folder / "calibration.json", Calibration)
    assert_holds(record.model_dump(mode="json"), json.loads((folder / "calibration.json").read_text()))
    assert command("report", folder).status == 0
    devices = {"phase_shifters": {"driver": "simulated", "bits": 5}, "calibration": {"table": folder / "table.csv"}}
    assert warned(lobetrim.run(make_setup(CYLINDER_FEEDS, frequency_ghz=9, **devices)), "another frequency: 10 GHz")


def test_a_file_from_a_later_release_is_refused_by_name(sample):
    file = sample("run-1") / "result.json"
    file.write_text(file.read_text().replace('"format_version": 1', '"format_version": 99'))
    with pytest.raises(lobetrim.InputError, match=r"result\.json: has format version 99; upgrade"):
        lobetrim.load_result(file.parent)
