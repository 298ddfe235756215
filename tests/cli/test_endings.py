"""What the commands write and say as they end."""

import tomllib
from unittest import mock

import pytest

from lobetrim.errors import InstrumentError
from lobetrim.instruments.simulated import RangeModel
from tests.scenarios import CYLINDER_FEEDS, DISH_FEEDS
from tests.support import command, write_setup


@pytest.mark.parametrize("sweep", [["--theta-deg=-1:1:0.5"], ["--azimuth-deg=-1:1:1", "--elevation-deg=0:1:1"]])
def test_measure_writes_the_table_and_the_plot(tmp_path, sweep):
    file, table, plot = write_setup(tmp_path, DISH_FEEDS), tmp_path / "m.csv", tmp_path / "m.png"
    assert "a plot does not keep the readings" in command("measure", file, *sweep, "--out", plot).err
    assert command("measure", file, *sweep, "--out", table, "--out", plot).status == 0
    assert table.read_text(encoding="utf-8").startswith("theta_deg")
    assert plot.read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("words", "left"),
    [
        (["run", "--out", "run"], "the main feed alone"),
        (["check"], "the starting beam"),
        (["measure", "--theta-deg=1:2:1", "--out", "m.csv"], "the settings that were being measured"),
    ],
)
@pytest.mark.parametrize("stop", [KeyboardInterrupt(), InstrumentError("jammed")])
@pytest.mark.usefixtures("without_reports")
def test_a_job_that_is_stopped_says_what_is_left(tmp_path, monkeypatch, words, left, stop):
    monkeypatch.chdir(tmp_path)
    with mock.patch.object(RangeModel, "move", side_effect=type(stop)(*stop.args)):
        done = command(words[0], write_setup(tmp_path, CYLINDER_FEEDS), *words[1:])
    assert done.status == 1
    assert f"The instruments are left with {left}." in done.err


@pytest.mark.usefixtures("without_reports")
def test_an_interrupted_run_with_no_level_has_no_verdict_and_no_calm_report(tmp_path):
    file = write_setup(
        tmp_path, CYLINDER_FEEDS, goal={"strategy": "amplitude-cfm", "reduce_db": None, "max_readings": None}
    )
    with mock.patch.object(RangeModel, "move", side_effect=KeyboardInterrupt):
        command("run", file, "--out", tmp_path / "run")
    assert '"goal_met": null' in (tmp_path / "run/result.json").read_text(encoding="utf-8")
    assert 'class="verdict "' in (tmp_path / "run/report.html").read_text(encoding="utf-8")


def test_check_prints_its_figures_as_keys(tmp_path):
    simulation = {"noise_db": -60, "repeatability_db": 0.1}
    out = command("check", write_setup(tmp_path, CYLINDER_FEEDS, simulation=simulation)).out
    keys = tomllib.loads(out[out.index("[range]") :])["range"]
    assert keys == {"noise_db": pytest.approx(-60, abs=4), "repeatability_db": pytest.approx(0.1, abs=0.05)}
