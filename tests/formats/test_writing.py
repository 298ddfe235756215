"""A file that another program has open, as Windows treats it."""

import csv
import os
from pathlib import Path

import pytest

import lobetrim
from lobetrim.errors import InputError, InputWarning
from lobetrim.formats import writing
from lobetrim.formats.text import write_text
from tests.engine.dead_range import GOALS, dead
from tests.support import changed, command, write_setup


@pytest.fixture
def held(monkeypatch):
    """The names of the files that are open elsewhere, once they exist."""
    names, replace = set(), Path.replace

    def refusing(source, target):
        if Path(target).name in names and Path(target).exists():
            raise PermissionError(13, "Access is denied")
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", refusing)
    monkeypatch.setattr(writing, "_PAUSES_S", (0.001,))
    return names


def contents(folder):
    return {file.name: file.read_text() for file in folder.iterdir()}


def test_a_spare_takes_the_text_until_the_file_is_free(held, tmp_path):
    write_text(path := tmp_path / "cut.csv", "1")
    (tmp_path / "cut.new.csv").write_text("the user's")
    held.add("cut.csv")
    with pytest.warns(InputWarning, match=r"open in another program.* cut\.new2\.csv"):
        write_text(path, "2")
    write_text(path, "3")
    assert contents(tmp_path) == {"cut.csv": "1", "cut.new.csv": "the user's", "cut.new2.csv": "3"}
    held.add("cut.new2.csv")
    with pytest.warns(InputWarning, match=r"cut\.new3\.csv"):
        write_text(path, "4")
    held.clear()
    with pytest.warns(InputWarning, match="up to date again"):
        write_text(path, "5")
    assert contents(tmp_path) == {"cut.csv": "5", "cut.new.csv": "the user's", "cut.new2.csv": "3"}


def test_a_scanner_is_waited_for(monkeypatch, tmp_path):
    refusals, replace = [PermissionError(), PermissionError()], os.replace

    def busy(source, target):
        if refusals:
            raise refusals.pop()
        replace(source, target)

    monkeypatch.setattr(Path, "replace", busy)
    write_text(tmp_path / "a.txt", "text")
    assert contents(tmp_path) == {"a.txt": "text"}


def test_a_folder_in_the_way_is_an_error(held, tmp_path):
    (tmp_path / "a.csv").mkdir()
    held.add("a.csv")
    with pytest.raises(InputError, match="cannot be written"):
        write_text(tmp_path / "a.csv", "text")


def test_measure_keeps_every_reading(held, tmp_path):
    held.add("cut.csv")
    finished = command(
        "measure", write_setup(tmp_path, GOALS["ism"]), "--theta-deg=-4:4:0.5", "--out", tmp_path / "cut.csv"
    )
    assert (finished.status, "cut.new.csv" in finished.err) == (0, True)
    assert len(list(csv.DictReader((tmp_path / "cut.new.csv").read_text().splitlines()))) == 17


def test_a_plot_is_kept(held, tmp_path):
    words = "pattern", write_setup(tmp_path, GOALS["ism"]), "--theta-deg=-1:1:0.5", "--out", tmp_path / "cut.png"
    (tmp_path / "cut.png").write_text("old")
    held.add("cut.png")
    assert command(*words).status == 0
    assert (tmp_path / "cut.new.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.usefixtures("without_reports")
def test_a_run_ends_well_with_all_its_files_open_and_is_read_back_as_it_ended(held, tmp_path):
    setup, out = write_setup(tmp_path, changed(GOALS["ism"], goal={"max_readings": 200})), tmp_path / "run"
    with dead(after=12):
        assert command("run", setup, "--out", out).status == 1
    held.update(file.name for file in out.iterdir())
    assert command("resume", out).status == 0
    assert {"result.new.json", "report.new.html", "weights.new.csv"} <= {file.name for file in out.iterdir()}
    assert '"failed"' in (out / "result.json").read_text()
    assert lobetrim.load_result(out).goal_met
