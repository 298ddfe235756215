"""Runs that are cut short, on emulated instruments and on the simulated range."""

import json
import signal
import subprocess
import sys
import threading
import time
from contextlib import contextmanager

import pytest
from filelock import FileLock

import lobetrim
from lobetrim.engine import runner as engine
from lobetrim.jobs.emulate import emulate
from lobetrim.jobs.folder import JobFolder
from lobetrim.jobs.run import RunJob
from lobetrim.runs import write_report
from lobetrim.setup.build.range import open_rack
from tests.instruments.support import GENERIC, tcp
from tests.scenarios import CYLINDER_FEEDS, true_falls_db
from tests.support import command, make_setup, write_setup

pytestmark = pytest.mark.usefixtures("without_reports")

SOURCE = {"driver": "scpi", "resource": tcp(9), "power_dbm": 0.0}


def lines(folder):
    path = folder / "readings.jsonl"
    return path.read_bytes().splitlines() if path.exists() else []


def result(folder):
    return json.loads((folder / "result.json").read_text())


def run_until(setup_file, folder, reading, then):
    job = RunJob(lobetrim.load_setup(setup_file))
    stored = JobFolder.new(folder, job.setup, "run")
    job.carry_out(stored, lambda now: now.readings == reading and then(), write_report=write_report)


def interrupt(setup_file, folder, reading):
    with pytest.raises(KeyboardInterrupt):
        run_until(setup_file, folder, reading, lambda: signal.raise_signal(signal.SIGINT))


@contextmanager
def emulated_range(folder):
    with emulate(write_setup(folder, CYLINDER_FEEDS)) as emulation:
        (folder / "range.toml").write_text(emulation.setup_text)
        yield folder / "range.toml", emulation


def holds(emulation, settings):
    model = emulation.model
    return model.phase_shifters.gains * model.attenuators.gains == pytest.approx(model.true_weights(settings))


@pytest.mark.parametrize("reading", [1, 6, 22])
def test_a_resumed_simulated_run_ends_as_an_unbroken_one(tmp_path, reading):
    setup_file = write_setup(tmp_path, CYLINDER_FEEDS, simulation={"drift_db": 0.3, "drift_period_s": 100})
    assert command("run", setup_file, "--out", tmp_path / "whole").status == 0
    interrupt(setup_file, tmp_path / "cut", reading)
    assert (result(tmp_path / "cut")["outcome"], len(lines(tmp_path / "cut"))) == ("interrupted", reading)
    assert command("resume", tmp_path / "cut").status == 0
    whole, resumed = result(tmp_path / "whole"), result(tmp_path / "cut")
    assert (resumed["settings"], resumed["readings"]) == (whole["settings"], whole["readings"])
    assert resumed["sidelobe_db"] == pytest.approx(whole["sidelobe_db"], abs=1e-3)


def test_resuming_a_finished_run_reads_nothing_more(tmp_path):
    command("run", write_setup(tmp_path, CYLINDER_FEEDS), "--out", tmp_path / "run")
    before = lines(tmp_path / "run")
    assert command("resume", tmp_path / "run").status == 0
    assert lines(tmp_path / "run") == before


def test_an_interrupt_leaves_the_best_verified_settings_and_stops_motion(tmp_path):
    with emulated_range(tmp_path) as (setup_file, emulation):
        interrupt(setup_file, tmp_path / "early", 6)
        early = lobetrim.load_result(tmp_path / "early")
        assert abs(early.weights[1:]).max() < 1e-3  # and not the probe that was on at the time
        assert holds(emulation, early.settings)
        assert b"STOP" in emulation.servers["positioner"].received
        assert (early.applied, early.goal_met, early.sidelobe_db) == (True, False, None)


def test_a_lasting_fault_fails_the_run_and_it_resumes_at_a_new_address(tmp_path, monkeypatch):
    monkeypatch.setattr(engine, "PAUSES_S", (0, 0))
    with emulated_range(tmp_path) as (setup_file, emulation):
        with pytest.raises(lobetrim.InstrumentError, match="lobetrim resume"):
            run_until(setup_file, tmp_path / "run", 14, emulation.servers["receiver"].close)
        failed = lobetrim.load_result(tmp_path / "run")
        assert (failed.outcome, failed.applied) == ("failed", True)
        assert holds(emulation, failed.settings)
    with emulated_range(tmp_path) as (setup_file, emulation):
        assert "--setup" in command("resume", tmp_path / "run").err
        assert command("resume", tmp_path / "run", "--setup", setup_file).status == 0
        assert holds(emulation, lobetrim.load_result(tmp_path / "run").settings)


@pytest.mark.parametrize(
    "how",
    ["kill", pytest.param("terminate", marks=pytest.mark.skipif(sys.platform == "win32", reason="it is a kill there"))],
)
def test_a_stopped_process_is_resumed(tmp_path, how):
    folder = tmp_path / "run"
    with emulated_range(tmp_path) as (setup_file, emulation):
        is_stopped, read = threading.Event(), emulation.model.read

        def held_up():
            """The run cannot end before this test has stopped it."""
            if emulation.model.readings >= 8:
                is_stopped.wait(20)
            return read()

        emulation.model.read = held_up
        arguments = [sys.executable, "-m", "lobetrim", "run", setup_file, "--out", folder]
        with subprocess.Popen(arguments, stderr=subprocess.PIPE, stdout=subprocess.DEVNULL, text=True) as process:
            while len(lines(folder)) < 8:
                assert process.poll() is None, process.stderr.read()
                time.sleep(0.005)
            getattr(process, how)()
            is_stopped.set()
            errors = process.stderr.read()
        kept = lines(folder)
        assert emulation.model.readings - len(kept) <= 1
        if how == "terminate":
            assert (process.returncode, result(folder)["outcome"]) == (1, "interrupted")
            assert "lobetrim resume" in errors
            assert (folder / "report.html").exists()
        with (folder / "readings.jsonl").open("ab") as journal:
            journal.write(b'{"format_version":1,"number":9')
        assert command("resume", folder).status == 0
        assert lines(folder)[: len(kept)] == kept
        done = lobetrim.load_result(folder)
        assert holds(emulation, done.settings)
        assert true_falls_db(make_setup(CYLINDER_FEEDS), done) == pytest.approx(10, abs=0.5)


@pytest.mark.parametrize("was_on", [False, True])
def test_the_source_is_left_as_it_was_found(tmp_path, was_on):

    with emulate(write_setup(tmp_path, CYLINDER_FEEDS, source=SOURCE, **GENERIC)) as emulation:
        (tmp_path / "range.toml").write_text(emulation.setup_text)
        with open_rack(emulation.setup) as rack:
            rack.identify()
            rack.source.switch(was_on)
        interrupt(tmp_path / "range.toml", tmp_path / "run", 5)
        assert json.loads(lines(tmp_path / "run")[0])["level_dbm"] > -40
        with open_rack(emulation.setup) as rack:
            assert rack.source.is_on() == was_on


@pytest.mark.parametrize("file", ["setup.toml", "run/setup.toml"])
def test_refuses_a_changed_setup_but_not_a_new_comment(tmp_path, file):
    interrupt(write_setup(tmp_path, CYLINDER_FEEDS), tmp_path / "run", 5)
    text = (tmp_path / file).read_text()
    (tmp_path / file).write_text(text.replace("reduce_db = 10", "reduce_db = 12"))
    refused = command("resume", tmp_path / "run")
    assert (refused.status, len(lines(tmp_path / "run"))) == (2, 5)
    assert "has changed" in refused.err
    (tmp_path / file).write_text(f"# Monday\n{text}")
    assert command("resume", tmp_path / "run").status == 0


def test_a_new_setup_may_differ_in_addresses_alone(tmp_path):
    interrupt(write_setup(tmp_path, CYLINDER_FEEDS), tmp_path / "run", 5)
    other = write_setup(tmp_path, CYLINDER_FEEDS, frequency_ghz=11)
    assert "the run's setup in frequency_ghz." in command("resume", tmp_path / "run", "--setup", other).err


def test_a_beamformer_and_a_radio_may_come_back_at_other_uris(tmp_path):
    def setup_at(port):
        beamformer = {"driver": "cn0566", "uri": f"ip:127.0.0.1:{port}"}
        receiver = {"driver": "pluto", "uri": f"ip:127.0.0.1:{port + 1}", "tune_ghz": 2.2, "second_input": "added"}
        return write_setup(tmp_path, CYLINDER_FEEDS, simulation=None, beamformer=beamformer, receiver=receiver)

    folder = JobFolder.new(tmp_path / "cal", lobetrim.load_setup(setup_at(30431)), "calibrate")
    with folder.in_use():
        folder.begin({}, switching_source_on=False)
    folder.refuse_changes(setup_at(40000))
    assert (folder.setup.beamformer.address, folder.setup.receiver.uri) == ("ip:127.0.0.1:40000", "ip:127.0.0.1:40001")


def test_two_processes_cannot_share_a_run(tmp_path):
    interrupt(write_setup(tmp_path, CYLINDER_FEEDS), tmp_path / "run", 5)
    with FileLock(tmp_path / "run" / ".lock"):
        assert "still working" in command("resume", tmp_path / "run").err
