"""`compare` and `study` on the setup that goes to the range."""

import socket
from concurrent.futures import ThreadPoolExecutor
from itertools import chain

import pytest

import lobetrim
from lobetrim.evaluation import trials
from lobetrim.instruments.registry import SIMULATED
from lobetrim.jobs.run import RunJob
from lobetrim.setup.build.range import nominal_curves, open_rack
from lobetrim.setup.build.rehearsal import rehearsal_note, rehearsed
from lobetrim.setup.loading import load_example
from lobetrim.setup.tables.instruments import instrument_tables
from tests.instruments.support import GENERIC, generic, tcp
from tests.scenarios import CYLINDER_FEEDS
from tests.support import changed, command, make_setup, write_setup

WIRED = changed(CYLINDER_FEEDS, **GENERIC)
AT_THE_DESK = changed(CYLINDER_FEEDS, attenuators={"driver": "simulated", "max_db": 60})


@pytest.fixture(autouse=True)
def unplugged(monkeypatch):
    def refuse(*_):
        pytest.fail("a connection was tried")

    monkeypatch.setattr(socket.socket, "connect", refuse)
    monkeypatch.setattr(socket.socket, "connect_ex", refuse)
    monkeypatch.setattr(trials.LocalWorkers, "_start", lambda self: setattr(self, "_executor", ThreadPoolExecutor(1)))


@pytest.mark.usefixtures("without_reports")
def test_a_comparison_is_that_of_the_same_devices_simulated(tmp_path):
    methods = ["ism", "measured-cfm"]
    wired, simulated = (lobetrim.compare(make_setup(each), methods).rows for each in (WIRED, AT_THE_DESK))
    assert wired == simulated
    assert wired[2]["given"] == "phase"
    done = command("compare", write_setup(tmp_path, WIRED), "--strategies", "ism", "--out", tmp_path / "out")
    note = "simulated, by their data sheets: phase_shifters, attenuators, receiver, positioner."
    assert note in done.err
    assert note in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")


def test_a_study_varies_a_real_devices_keys():
    vary = {"phase_shifters.bits": [3, 6]}
    wired, simulated = (lobetrim.study(make_setup(each), vary, seeds=1).rows for each in (WIRED, AT_THE_DESK))
    assert wired == simulated
    assert [row["error"] for row in wired] == ["", ""]
    assert wired[0]["sidelobe_db"] != wired[1]["sidelobe_db"]


def test_the_positioner_keeps_its_limits_and_its_steps():
    with pytest.raises(lobetrim.InputError, match="beyond limits_deg"):
        RunJob(rehearsed(make_setup(WIRED, positioner={"limits_deg": [[-1, 1], [-1, 1]]})))
    coarse = make_setup(WIRED, positioner={"resolution_deg": 0.5, "signs": [-1, 1], "zero_deg": [90, 0]})
    with open_rack(rehearsed(coarse)) as rack:
        rack.positioner.move((2.3, 0))
        assert rack.phase_shifters.model.direction == (2.5, 0)


def test_every_role_is_replaced():
    delay_line = {"driver": "colby", "resource": tcp(6), "channels": [3], "step_ps": 0.5}
    mixed = make_setup(
        WIRED,
        phase_shifters=[generic("phase_shifters", channels=[1, 2]), delay_line],
        source={"driver": "scpi", "resource": tcp(5), "power_dbm": 0},
        positioner={"driver": "manual", "resource": None, "move": None, "position": None},
    )
    for real in (mixed, load_example("phaser")):
        setup = rehearsed(real)
        assert {table.driver for _, table in instrument_tables(setup)} == {SIMULATED}
        for ours, theirs in zip(*(chain(*nominal_curves(each)) for each in (setup, real)), strict=True):
            assert (ours.gains == theirs.gains).all()
        with open_rack(setup) as rack:
            assert all("simulated" in name for name in rack.identify().values())


def test_a_calibration_of_other_devices_is_pointed_out(tmp_path):
    (table := tmp_path / "bench.csv").touch()
    assert rehearsal_note(make_setup(AT_THE_DESK)) == ""
    assert "simulation.devices" in rehearsal_note(make_setup(WIRED, calibration={"table": table}))
