"""What an earlier release stored still opens whole. The samples are never rewritten: a new version adds its own."""

import json
import shutil
from pathlib import Path

import pytest

import lobetrim
from lobetrim.engine.journal import read_journal
from lobetrim.formats.records import Calibration, read_record
from tests.scenarios import CYLINDER_FEEDS, warned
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


@pytest.mark.parametrize("name", ["run-1", "envelope-run-1", "interrupted-run-1"])
def test_a_run(sample, name):
    folder = sample(name)
    result = lobetrim.load_result(folder)
    assert_holds(result.model_dump(mode="json"), json.loads((folder / "result.json").read_text()))
    assert len(read_journal(folder / "readings.jsonl")) == result.readings
    assert (command("report", folder).status, command("apply", folder).status) == (0, 0)


def test_an_interrupted_run_is_carried_on(sample):
    folder = sample("interrupted-run-1")
    before = (folder / "readings.jsonl").read_bytes()
    assert command("resume", folder).status == 0
    assert (folder / "readings.jsonl").read_bytes().startswith(before)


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
