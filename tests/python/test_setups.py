"""Setups that are made, changed and saved in memory."""

import shutil
import tomllib
from copy import deepcopy
from pathlib import Path

import numpy as np
import pytest

import lobetrim
from lobetrim import InputError
from lobetrim.examples import example_names, example_text
from lobetrim.setup.build.range import open_rack
from lobetrim.setup.loading import load_example
from tests.python.bench import Bench, raising
from tests.scenarios import CYLINDER_FEEDS, true_falls_db
from tests.support import changed, command, write_setup


@pytest.fixture(autouse=True)
def _in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write_table(path):
    rows = [f"{n},phase_shifter,{code},0,{5.625 * code}\n" for n in (1, 2, 3) for code in range(64)]
    Path(path).parent.mkdir(exist_ok=True)
    Path(path).write_text("".join(["channel,device,setting,gain_db,phase_deg\n", *rows]))


@pytest.mark.parametrize("name", example_names())
def test_a_file_a_dict_and_a_model_give_the_same_setup(name):
    document, wanted = tomllib.loads(example_text(name)), load_example(name)
    for given in (document, lobetrim.Setup.model_validate(document), wanted.model_dump(exclude_unset=True)):
        lobetrim.save_setup(given, "saved.toml")
        assert dict(lobetrim.load_setup("saved.toml")) == dict(wanted)


def test_a_dict_may_hold_numpy_tuples_tables_and_none_and_is_left_alone():
    plain = lobetrim.load_setup(CYLINDER_FEEDS)
    feed = {"field_exponent": np.float32(1.5), "positions": np.array(plain.feed.positions), "tilts_deg": None}
    document = CYLINDER_FEEDS | {"feed": feed, "reflector": plain.reflector, "calibration": None}
    document["goal"] = document["goal"] | {"lobes_deg": ((2.3, 0), (-2.3, 0)), "max_readings": np.int64(40)}
    keys = deepcopy(list(document))
    setup = lobetrim.load_setup(document)
    feed["positions"][1] = 9
    assert (setup.feed.places, setup.goal, list(document)) == (plain.feed.places, plain.goal, keys)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"goal": {"reduce": 3}}, "setup: goal.reduce: unknown key; did you mean 'reduce_db'"),
        ({"receiver": print}, "setup: receiver: a setup cannot hold.*goes in instruments="),
        ({"feed": {"positions": [[0, 0], [1j, 0]]}}, r"feed.positions\[2\]\[1\]: a setup cannot hold 1j"),
        ({"frequency_ghz": np.nan}, "a finite number"),
    ],
)
def test_a_slip_in_a_dict_is_named_by_its_key(changes, words):
    with pytest.raises(InputError, match=words):
        lobetrim.load_setup(changed(CYLINDER_FEEDS, **changes))


def test_a_changed_copy_is_checked_and_keeps_its_comments():
    Path("a.toml").write_text("# Tuesday's range\n" + write_setup(Path(), CYLINDER_FEEDS).read_text())
    setup = lobetrim.load_setup("a.toml")
    lobetrim.save_setup(lobetrim.load_setup(setup, {"goal.reduce_db": 6}), "b.toml")
    assert (setup.goal.reduce_db, lobetrim.load_setup("b.toml").goal.reduce_db) == (10, 6)
    assert Path("b.toml").read_text().startswith("# Tuesday's range\n")
    with pytest.raises(InputError, match=r"goal\.reduce_db"):
        lobetrim.load_setup(setup, {"goal.reduce_db": "six"})
    with pytest.raises(InputError, match="exclude_unset=True"):
        lobetrim.load_setup(setup.model_dump())
    with pytest.raises(InputError, match="makes a changed copy"):
        setup.goal.reduce_db = 6


def test_a_folder_keeps_what_was_really_run_however_the_setup_was_changed():
    setup = lobetrim.load_setup(CYLINDER_FEEDS)
    setup.goal.lobes_deg.pop()
    lobetrim.run(setup.model_copy(update={"range": {"noise_db": -60}}), "run")
    kept = lobetrim.load_setup("run/setup.toml")
    assert (kept.goal.lobes_deg, kept.range.noise_db) == ([(2.3, 0)], -60)
    with pytest.raises(InputError, match="frequency_ghz"):
        lobetrim.run(setup.model_copy(update={"frequency_ghz": -1}))
    with pytest.raises(InputError, match="no text says what this one does"):
        lobetrim.save_setup(setup.model_copy(update={"positioner": None}), "a.toml")
    with pytest.raises(InputError, match="never overwritten"):
        lobetrim.save_setup(setup, "run/setup.toml")


def test_a_saved_setup_names_the_same_files_from_its_new_place(tmp_path):
    write_table("curves/table.csv")
    tables = {"calibration": {"table": "curves/table.csv"}, "simulation": {"devices": [tmp_path / "curves/table.csv"]}}
    lobetrim.save_setup(changed(CYLINDER_FEEDS, **tables), "setups/a.toml")
    saved = tomllib.loads(Path("setups/a.toml").read_text())
    assert saved["calibration"]["table"] == "../curves/table.csv"
    assert saved["simulation"]["devices"] == [(tmp_path / "curves/table.csv").as_posix()]
    assert lobetrim.load_setup("setups/a.toml").calibration.table[0].samefile("curves/table.csv")


def test_a_run_from_a_dict_is_resumed_and_reported_elsewhere_with_the_files_that_it_named(tmp_path, monkeypatch):
    write_table("curves/table.csv")
    bench = Bench(calibration={"table": Path("curves/table.csv")})
    setup = lobetrim.load_setup(lobetrim.load_setup(bench.setup), {"goal.reduce_db": 8})
    (tmp_path / "elsewhere").mkdir()
    monkeypatch.chdir("elsewhere")
    with pytest.raises(KeyboardInterrupt):
        lobetrim.run(setup, "run", instruments=bench.failing("receiver", [9], raising(KeyboardInterrupt)))
    shutil.rmtree(tmp_path / "curves")
    moved = Path("run").rename(tmp_path / "moved")
    result = lobetrim.resume(moved, instruments=bench.functions())
    assert true_falls_db(bench.truth, result) == pytest.approx(8, abs=0.5)
    (moved / "report.html").unlink()
    assert command("report", moved).status == 0
    assert "reduce_db = 8" in (moved / "report.html").read_text(encoding="utf-8")


def test_a_setups_text_cannot_have_pyvisa_import_a_module_or_load_a_file(tmp_path, monkeypatch):
    (tmp_path / "pyvisa_beside.py").write_text("open('imported', 'w').close()\nraise ImportError")
    monkeypatch.syspath_prepend(tmp_path)

    def identify(library):
        receiver = {"driver": "scpi", "resource": "TCPIP::127.0.0.1::1::SOCKET", "read": "READ?"}
        with open_rack(lobetrim.load_setup(Bench(receiver=receiver | {"visa_library": library}).setup)) as rack:
            rack.receiver.identify()

    for library, words in [
        ("@beside", "no package pyvisa-beside"),
        ("./a.so", "may not name"),
        ("a.so@ivi", "may not"),
    ]:
        with pytest.raises(lobetrim.InstrumentError, match=words):
            identify(library)
    assert not Path("imported").exists()
    monkeypatch.setenv("PYVISA_LIBRARY", "@beside")
    with pytest.raises(lobetrim.InstrumentError, match="cannot be loaded"):
        identify("@beside")
    assert Path("imported").exists()
