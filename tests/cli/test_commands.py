import csv
import json
import os
import socket
import subprocess
import sys

import numpy as np
import pytest

import lobetrim
from lobetrim.cli.arguments import sweep
from lobetrim.engine import runner as engine
from lobetrim.errors import InputWarning
from lobetrim.examples import example_text
from lobetrim.jobs.emulate import emulate
from tests.instruments.support import GENERIC, tcp
from tests.scenarios import CYLINDER_FEEDS, true_levels_db
from tests.support import changed, command, make_setup, write_setup

pytestmark = pytest.mark.usefixtures("without_reports")


def columns(path):
    with path.open() as file:
        rows = list(csv.DictReader(file))
    return {name: np.array([float(row[name] or "nan") for row in rows]) for name in rows[0]}


def test_demo_finds_a_new_folder_each_time(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "lobetrim-demo").mkdir()
    done = command("demo")
    assert done.status == 0
    assert "The goal is met" in done.out
    assert len(lobetrim.load_result("lobetrim-demo-2").weights) == 37


def test_init_writes_a_setup_that_runs_and_never_overwrites(tmp_path):
    path = tmp_path / "mine.toml"
    assert command("init", path).status == 0
    assert command("run", path, "--out", tmp_path / "run").status == 0
    path.write_text("precious")
    assert (command("init", path).status, path.read_text()) == (2, "precious")


def test_the_instrument_tables_in_the_starter_are_valid(tmp_path):
    text = example_text("starter")
    head, instruments = text[: text.index("# [phase_shifters]")], text[text.index("# [phase_shifters]") :]
    path = tmp_path / "real.toml"
    path.write_text(head + instruments[: instruments.index("# What the devices")].replace("\n# ", "\n")[2:])
    assert lobetrim.load_setup(path).receiver.driver == "scpi"


def test_a_run_fills_its_folder(tmp_path):
    folder = tmp_path / "run"
    assert command("run", write_setup(tmp_path, CYLINDER_FEEDS), "--out", folder).status == 0
    names = {"readings.jsonl", "report.html", "result.json", "run.json", "setup.toml", "weights.csv"}
    assert {file.name for file in folder.iterdir()} == names
    result = json.loads((folder / "result.json").read_text())
    lines = [json.loads(line) for line in (folder / "readings.jsonl").read_text().splitlines()]
    assert [line["number"] for line in lines] == list(range(1, result["readings"] + 1))
    assert (result["format_version"], lines[0]["format_version"], result["sidelobe_source"]) == (1, 1, "measured")


def test_a_missed_goal_is_status_3(tmp_path):
    setup = write_setup(tmp_path, CYLINDER_FEEDS, goal={"reduce_db": 45})
    assert command("run", setup, "--out", tmp_path / "run").status == 3


def test_nothing_is_overwritten(tmp_path):
    setup = write_setup(tmp_path, CYLINDER_FEEDS)
    command("run", setup, "--out", tmp_path / "run")
    before = {file: file.read_bytes() for file in tmp_path.rglob("*.*")}
    for out in (tmp_path / "run", tmp_path, setup):
        assert command("run", setup, "--out", out).status == 2
    assert before == {file: file.read_bytes() for file in tmp_path.rglob("*.*")}


@pytest.fixture
def silent_port():
    """A port of this test's own, on which nothing listens."""
    with socket.socket() as holder:
        holder.bind(("127.0.0.1", 0))
        yield holder.getsockname()[1]


def test_an_instrument_that_is_off_is_status_1_and_leaves_the_folder_free(tmp_path, monkeypatch, silent_port):
    monkeypatch.setattr(engine, "PAUSES_S", (0,))
    tables = {role: changed(table, resource=tcp(silent_port)) for role, table in GENERIC.items()}
    done = command("run", write_setup(tmp_path, CYLINDER_FEEDS, simulation=None, **tables), "--out", tmp_path / "run")
    assert done.status == 1
    assert str(silent_port) in done.err
    assert not (tmp_path / "run").exists()


def test_dry_run_touches_nothing_and_apply_loads_a_result(tmp_path):
    with emulate(write_setup(tmp_path, CYLINDER_FEEDS)) as emulation:
        setup, model = tmp_path / "range.toml", emulation.model
        setup.write_text(emulation.setup_text)
        assert "readings" in command("run", setup, "--out", tmp_path / "run", "--dry-run").out
        assert not any(server.received for server in emulation.servers.values())
        assert not (tmp_path / "run").exists()

        assert command("run", setup, "--out", tmp_path / "run", "--wire-log").status == 0
        assert "READ?" in (tmp_path / "run" / "wire.log").read_text()
        wanted, readings = model.phase_shifters.gains * model.attenuators.gains, model.readings
        emulation.servers["attenuators"].restart()
        assert model.phase_shifters.gains * model.attenuators.gains != pytest.approx(wanted)
        assert command("apply", tmp_path / "run").status == 0
        assert model.phase_shifters.gains * model.attenuators.gains == pytest.approx(wanted)
        assert model.readings == readings

        (tmp_path / "weights.csv").write_text("channel,gain_db,phase_deg\n1,0,0\n2,-10,90\n")
        assert command("apply", tmp_path / "weights.csv", "--setup", setup).status == 0
        gains = model.phase_shifters.gains * model.attenuators.gains
        assert gains / gains[0] == pytest.approx([1, 0.316j, 0], abs=0.005)


def test_measure_takes_a_cut_with_a_runs_settings(tmp_path):
    setup = write_setup(tmp_path, CYLINDER_FEEDS, simulation={"drift_db": 1, "drift_period_s": 2000})
    command("run", setup, "--out", tmp_path / "run")
    arguments = "measure", setup, "--theta-deg=-3:3:0.1", "--weights", tmp_path / "run", "--out", tmp_path / "cut.csv"
    assert command(*arguments).status == 0
    cut = columns(tmp_path / "cut.csv")
    directions = np.c_[cut["azimuth_deg"], cut["elevation_deg"]]
    true_db = true_levels_db(make_setup(CYLINDER_FEEDS), lobetrim.load_result(tmp_path / "run").settings, directions)[1]
    assert cut["theta_deg"] == pytest.approx(np.linspace(-3, 3, 61))
    assert cut["co_db"][true_db > -10] == pytest.approx(true_db[true_db > -10], abs=0.25)
    assert "never overwritten" in command(*arguments).err


def test_measure_takes_a_grid_back_and_forth(tmp_path):
    command("init", tmp_path)
    angles = "--azimuth-deg=0:1:1", "--elevation-deg=0:1:1"
    assert command("measure", tmp_path / "setup.toml", *angles, "--out", tmp_path / "grid.csv").status == 0
    grid = columns(tmp_path / "grid.csv")
    assert (grid["azimuth_deg"].tolist(), grid["phi_deg"].round().tolist()) == ([0, 1, 1, 0], [0, 0, 45, 90])


@pytest.mark.parametrize(("text", "values"), [("0:0.3:0.1", [0, 0.1, 0.2, 0.3]), ("1:0:-1", [1, 0]), ("2", [2])])
def test_sweeps(text, values):
    assert sweep(text, "--theta-deg") == values


@pytest.mark.parametrize("text", ["0:1", "0:1:0", "1:0:1", "a:b:c", "0:nan:1", "0:1:1e-12"])
def test_bad_sweeps(text):
    with pytest.raises(lobetrim.InputError, match="--theta-deg"):
        sweep(text, "--theta-deg")


def test_help_imports_nothing_heavy_and_suits_a_narrow_code_page():
    code = "import atexit, sys; atexit.register(lambda: print(*sys.modules)); from lobetrim.cli import main; main()"
    environment = os.environ | {"PYTHONIOENCODING": "ascii"}
    done = subprocess.run(
        [sys.executable, "-c", code, "--help"], capture_output=True, text=True, env=environment, check=True
    )
    assert "\nOn the range:\n  check " in done.stdout
    assert "...\n" not in done.stdout.partition("Options")[2]
    assert "Commands:" not in done.stdout  # each has a task
    assert not {"numpy", "pydantic", "matplotlib"} & set(done.stdout.split())


def test_every_public_name_can_be_imported():
    assert all(callable(getattr(lobetrim, name)) for name in lobetrim.__all__)


def test_a_setup_changed_in_python_is_not_stored_under_its_old_text(tmp_path):
    setup = make_setup(CYLINDER_FEEDS)
    lobetrim.run(setup.model_copy(update={"frequency_ghz": 3.0}), out=tmp_path)
    assert lobetrim.load_setup(tmp_path / "setup.toml").frequency_ghz == 3.0


def test_neighbours_beyond_the_positioners_limits_do_not_fail_a_run(tmp_path):
    tables = GENERIC | {"positioner": changed(GENERIC["positioner"], limits_deg=[[-2.4, 2.4], [0, 1]])}
    with emulate(
        write_setup(tmp_path, CYLINDER_FEEDS, goal={"max_readings": 200, "record_cuts": True}, **tables)
    ) as rig:
        result = lobetrim.run(rig.setup, out=tmp_path / "run")
    assert result.goal_met
    assert 2 < max(abs(spot.direction_deg[0]) for spot in result.spots) <= 2.4


def test_channel_1_alone_is_named_where_it_is_not_the_starting_beam(tmp_path):
    path = write_setup(tmp_path, CYLINDER_FEEDS, feed={"positions": [[-0.3, 0], [0.3, 0]]})
    assert "add --weights start" in command("beam", path).err
    assert not command("beam", path, "--weights", "start").err
    assert not command("beam", write_setup(tmp_path, CYLINDER_FEEDS)).err


def test_fit_says_how_to_name_a_run(tmp_path):
    assert "add a [[recording]]" in command("fit", tmp_path).err


def test_an_array_in_metres_on_a_dish_in_millimetres_is_doubted():
    feed = {"positions": None, "array": {"grid": "linear", "count": 3, "spacing": 0.015}}
    reflector = {"diameter": 900.0, "focal_length": 450.0}
    with pytest.warns(InputWarning, match="only 0.001 λ wide"):
        lobetrim.beam(make_setup(CYLINDER_FEEDS, length_unit="mm", reflector=reflector, feed=feed, simulation=None))


def test_a_rehearsal_that_finds_no_instruments_is_pointed_to_the_emulators(tmp_path, monkeypatch, silent_port):
    monkeypatch.setattr(engine, "PAUSES_S", ())
    tables = {role: changed(table, resource=tcp(silent_port)) for role, table in GENERIC.items()}
    assert "`lobetrim emulate`" in command("check", write_setup(tmp_path, CYLINDER_FEEDS, **tables)).err
    assert "emulate`" not in command("check", write_setup(tmp_path, CYLINDER_FEEDS, simulation=None, **tables)).err
