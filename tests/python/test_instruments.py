"""Instruments as plain functions and objects, with what such functions really do."""

import pickle
import re
import signal
import sys
import traceback
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from decimal import Decimal
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import pyvisa

import lobetrim
from lobetrim import InputError, InstrumentError
from lobetrim.drivers import Sample
from lobetrim.engine.journal import read_journal
from lobetrim.jobs import session
from lobetrim.jobs.emulate import emulate
from lobetrim.setup.build.given import with_instruments
from lobetrim.setup.build.range import open_rack
from tests.python.bench import TABLES, Bench, raising
from tests.scenarios import CYLINDER_ARRAY, CYLINDER_FEEDS, DISH_FEEDS, true_falls_db
from tests.support import changed, command, write_setup


def rack_of(bench, **others):
    return open_rack(with_instruments(lobetrim.load_setup(bench.setup), bench.functions(**others)))


def reading_of(value, **table):
    with rack_of(Bench(receiver=table), receiver=lambda: value) as rack:
        return rack.receiver.read()


def ctrl_c():
    signal.raise_signal(signal.SIGINT)


def test_four_functions_lower_the_lobes_and_are_left_with_the_result(tmp_path):
    bench = Bench()
    result = lobetrim.run(bench.setup, tmp_path, instruments=bench.functions(receiver=lambda: bench.read_dbm()))
    assert true_falls_db(bench.truth, result) == pytest.approx(10, abs=0.5)
    assert (result.goal_met, bench.held, result.readings) == (True, result.settings, bench.model.readings)
    assert pickle.loads(pickle.dumps(result)).settings == result.settings
    assert command("report", tmp_path).status == 0


def test_the_manual_does_it_in_under_25_lines(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page = (Path(__file__).parents[2] / "docs" / "python.md").read_text(encoding="utf-8")
    text, names = re.search(r"```python\n(.*?)```", page, re.DOTALL)[1], {}
    exec(text, names)
    assert len(text.splitlines()) < 25
    before, after = (
        lobetrim.pattern(names["bent"], [0, 2.3, -2.3], weights=w).co_db for w in (None, names["result"].weights)
    )
    assert (before - before[0] - after + after[0])[1:] == pytest.approx(10, abs=0.5)


def test_objects_are_named_stopped_and_switched_off(tmp_path):
    bench, said = Bench(source={"driver": "python"}), []
    flaky = bench.failing("receiver", [12], raising(InstrumentError("the door is open")))["receiver"]
    objects = bench.functions(
        attenuators=SimpleNamespace(apply=lambda settings: [bench.set_db(*each) for each in settings.items()]),
        receiver=SimpleNamespace(read=flaky, identify=lambda: "Acme,PM1\n"),
        positioner=SimpleNamespace(move=bench.move, stop=lambda: said.append("stop")),
        source=said.append,
    )
    with pytest.raises(InstrumentError, match="the door is open"):
        lobetrim.run(bench.setup, tmp_path, instruments=objects)
    assert said == [True, "stop", False]
    assert '"receiver": "Acme,PM1"' in (tmp_path / "run.json").read_text()


def test_several_frequencies_need_objects_that_tune(tmp_path):
    goal = {"strategy": "envelope", "region_deg": [1.2, 3], "frequencies_ghz": [9.9, 10], "max_readings": 150}
    bench = Bench(CYLINDER_ARRAY | {"goal": goal}, source={"driver": "python"})
    source = SimpleNamespace(switch=bool, tune=(tuned := []).append)
    with pytest.raises(InputError, match=r"receiver: cannot be retuned.*tune\(frequency_ghz\)"):
        lobetrim.run(bench.setup, tmp_path, instruments=bench.functions(source=source))
    receiver = SimpleNamespace(read=bench.read_dbm, tune=bench.model.tune)
    with rack_of(bench, source=source, receiver=receiver) as rack:
        rack.tune(9.9)
    assert tuned == [9.9]
    assert bench.model._tuned is bench.model.at(9.9) is not bench.model


@pytest.mark.parametrize(
    "value",
    [-40, np.float32(-40), np.int16(-40), np.array(-40.0), np.array([[-40.0]]), [-40], "-4E+1\n", b"-40", Decimal(-40)],
    ids=repr,
)
def test_a_level_may_be_any_kind_of_number(value):
    sample = reading_of(value)
    assert (sample, type(sample.level_dbm)) == (Sample(-40), float)


@pytest.mark.parametrize("value", [0.01j, np.array([0.01j], np.complex64), Sample(-40, 90)], ids=repr)
def test_a_field_gives_level_and_phase(value):
    sample = reading_of(value, measures_phase=True)
    assert (sample.level_dbm, sample.phase_deg) == pytest.approx((-40, 90))


@pytest.mark.parametrize(
    ("value", "has_phase", "words"),
    [
        (0.01j, False, "measures_phase = true"),
        (np.full(401, -40.0), False, "401 values"),
        ((-40, 90), True, "2 values"),
        (-40.0, True, "has no phase"),
        (True, False, "returned True"),
        ({"dbm": -40}, False, "not a level"),
    ],
)
def test_a_reading_whose_meaning_is_unclear_is_not_guessed_at_or_tried_again(value, has_phase, words):
    with pytest.raises(InstrumentError, match=words) as caught:
        reading_of(value, measures_phase=has_phase)
    assert caught.type is InstrumentError


def test_failed_readings_are_journalled_and_tried_again(tmp_path):
    bench, bad = Bench(), [None, np.nan, -np.inf, 9.91e37, "OVERLOAD", np.array([])]
    result = lobetrim.run(bench.setup, tmp_path, instruments=bench.failing("receiver", range(5, 17, 2), bad.pop))
    failed = [reading.number for reading in read_journal(tmp_path / "readings.jsonl") if reading.fault]
    assert (failed, len(result.faults)) == (list(range(5, 17, 2)), 6)
    assert true_falls_db(bench.truth, result) == pytest.approx(10, abs=0.5)


@pytest.mark.parametrize(
    ("role", "error"),
    [
        ("receiver", ValueError("garbled")),
        ("phase_shifters", RuntimeError()),
        ("attenuators", TimeoutError("no answer")),
        ("positioner", pyvisa.VisaIOError(pyvisa.constants.StatusCode.error_timeout)),
    ],
)
def test_a_passing_exception_is_tried_again(tmp_path, role, error):
    bench = Bench()
    result = lobetrim.run(bench.setup, tmp_path, instruments=bench.failing(role, [4], raising(error)))
    assert true_falls_db(bench.truth, result) == pytest.approx(10, abs=0.5)
    assert [fault.startswith(f"{role}: flaky(") and type(error).__name__ in fault for fault in result.faults] == [True]


@pytest.mark.parametrize(
    ("role", "error", "tries"),
    [("receiver", OSError("unplugged"), 7), ("receiver", NameError("meter"), 1), ("positioner", ValueError("stop"), 1)],
)
def test_a_lasting_fault_ends_safely_and_can_be_resumed(tmp_path, role, error, tries):
    bench, first = Bench(), 3 if role == "positioner" else 20
    with pytest.raises(InstrumentError, match=r"lobetrim\.resume\(.*instruments=") as caught:
        lobetrim.run(bench.setup, tmp_path, instruments=bench.failing(role, range(first, 99), raising(error)))
    assert bench.calls[role] == first - 1 + tries
    assert "in outcome" in "".join(traceback.format_exception(caught.value))
    stopped = lobetrim.load_result(tmp_path)
    assert (stopped.outcome, stopped.applied, stopped.settings) == ("failed", True, bench.held)
    with pytest.raises(InputError, match="comes from the caller"):
        lobetrim.resume(tmp_path)
    before = bench.model.readings
    result = lobetrim.resume(tmp_path, instruments=bench.functions())
    assert result.readings == stopped.readings + bench.model.readings - before
    assert true_falls_db(bench.truth, result) == pytest.approx(10, abs=0.5)


def swallowed_ctrl_c():
    with suppress(BaseException):
        ctrl_c()


@pytest.mark.parametrize(
    ("outcome", "kind"), [(ctrl_c, KeyboardInterrupt), (swallowed_ctrl_c, KeyboardInterrupt), (sys.exit, SystemExit)]
)
def test_an_interruption_leaves_the_best_settings_and_the_folder(tmp_path, outcome, kind):
    bench, handler = Bench(), signal.getsignal(signal.SIGINT)
    with pytest.raises(kind) as caught:
        lobetrim.run(bench.setup, tmp_path, instruments=bench.failing("receiver", [9], outcome))
    stopped = lobetrim.load_result(tmp_path)
    assert (stopped.outcome, stopped.settings, bench.calls["receiver"]) == ("interrupted", bench.held, 9)
    assert "lobetrim.resume(" in caught.value.__notes__[-1]
    assert signal.getsignal(signal.SIGINT) is handler


@pytest.mark.parametrize(("hung_s", "applied"), [(60, True), (0, False)])
def test_only_a_function_that_hangs_can_be_interrupted_over_the_safe_state(tmp_path, monkeypatch, hung_s, applied):
    monkeypatch.setattr(session, "HUNG_S", hung_s)
    bench = Bench()
    with pytest.raises(KeyboardInterrupt) as caught:
        lobetrim.run(bench.setup, tmp_path, instruments=bench.failing("attenuators", range(5, 99), ctrl_c))
    assert lobetrim.load_result(tmp_path).applied == applied
    assert ("Could not apply the final settings: it was interrupted" in caught.value.__notes__) != applied


def test_a_run_works_on_another_thread(tmp_path):
    bench = Bench()
    with ThreadPoolExecutor() as pool:
        assert pool.submit(lobetrim.run, bench.setup, tmp_path, instruments=bench.functions()).result().goal_met


def test_a_function_that_changes_the_present_folder_does_not_scatter_the_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    bench, elsewhere = Bench(), tmp_path / "driver"
    elsewhere.mkdir()
    lobetrim.run(bench.setup, "run", instruments=bench.failing("receiver", [3], lambda: monkeypatch.chdir(elsewhere)))
    assert (lobetrim.load_result(tmp_path / "run").goal_met, list(elsewhere.iterdir())) == (True, [])


async def not_plain():
    return -40


@pytest.mark.parametrize(
    ("tables", "others", "words"),
    [
        ({}, {"reciever": float}, "did you mean 'receiver'"),
        ({}, {"receiver": ...}, r'receiver: with driver = "python".*"receiver": \.\.\.'),
        ({}, {"source": print}, r"has no \[source\] table"),
        ({"positioner": {"driver": "manual"}}, {}, 'has driver = "manual"'),
        ({}, {"receiver": -40.0}, "without calling it"),
        ({}, {"receiver": "os:getpid"}, "give a function"),
        ({}, {"receiver": Bench}, "give an instance"),
        ({}, {"receiver": not_plain}, "is async"),
        ({}, {"receiver": lambda channel: 0}, "no arguments"),
        ({}, {"attenuators": lambda db: 0}, r"takes \(db\), but is called with \(channel, db\)"),
        ({}, {"attenuators": print, "phase_shifters": print}, "are one function"),
        ({"receiver": {"read": "os:getpid"}}, {}, "receiver.read: unknown key"),
        ({"positioner": {"move_timeout_s": 3}}, {}, "cannot cut"),
        ({"positioner": {"limits_deg": [[-2, 2], [0, 0]]}}, {}, "beyond limits_deg"),
    ],
)
def test_a_slip_is_refused_before_anything_is_touched(tmp_path, tables, others, words):
    bench = Bench(**tables)
    given = {role: each for role, each in bench.functions(**others).items() if each is not ...}
    with pytest.raises(InputError, match=words):
        lobetrim.run(bench.setup, tmp_path / "run", instruments=given)
    assert (bench.angles, bench.model.readings, list(tmp_path.iterdir())) == ([], 0, [])


def test_work_that_was_never_started_is_not_taken_for_done():
    with (
        rack_of(Bench(), positioner=lambda *angles: not_plain()) as rack,
        pytest.raises(InstrumentError, match="unrun"),
    ):
        rack.point((1, 0))


def test_a_positioner_keeps_to_its_limits_in_its_own_angles(tmp_path):
    table = {"azimuth_only": True, "signs": [-1], "zero_deg": [180], "limits_deg": [[177.6, 182.4]]}
    bench = Bench(positioner=table, goal={"record_cuts": True})
    functions = bench.functions(positioner=lambda azimuth_deg: bench.move(180 - azimuth_deg, 0))
    result = lobetrim.run(bench.setup, tmp_path, instruments=functions)
    assert 2.29 < abs(np.array(bench.angles)).max() < 2.4001
    assert true_falls_db(bench.truth, result) == pytest.approx(10, abs=0.5)


def test_one_axis_is_enough_for_a_cylinder_but_a_dish_must_say_so():
    calls = []
    for move in (lambda az, speed=5: calls.append((az, speed)), lambda az, el: calls.append((az, el))):
        with rack_of(Bench(), positioner=move) as rack:
            rack.point((2, 0))
    assert calls == [(2, 5), (2, 0)]
    with pytest.raises(InputError, match="azimuth_only = true"):
        rack_of(Bench(DISH_FEEDS), positioner=lambda az: None)


def test_one_function_serves_several_tables_with_their_own_units_and_numbers():
    analog = {"driver": "python", "max_v": 5, "span_db": 40, "channels": [3]}
    bench, calls = Bench(), []
    bench.setup["attenuators"] = [TABLES["attenuators"] | {"channels": [1, 2], "outputs": [0, 1]}, analog]
    with rack_of(bench, attenuators=lambda *call: calls.append(call)) as rack:
        rack.attenuators.apply({1: 0.25, 2: 0.5, 3: 1.23})
    assert calls == [(0, 0.25), (1, 0.5), (3, 1.23)]
    analog["outputs"] = [1]
    with pytest.raises(InputError, match="two channels have output 1"):
        rack_of(bench)


def test_a_calibration_takes_instruments_and_is_resumed_with_them(tmp_path):
    bench = Bench(receiver={"measures_phase": True}, calibration={"readings_per_channel": 40})
    bench.read_dbm = bench.read_field
    with pytest.raises(KeyboardInterrupt):
        lobetrim.calibrate(bench.setup, tmp_path, instruments=bench.failing("receiver", [30], ctrl_c))
    record = lobetrim.resume(tmp_path, instruments=bench.functions())
    assert (record.method, record.readings) == ("phase receiver", bench.model.readings)
    assert [curve.span_deg for curve in record.curves if curve.device == "phase_shifter"] == pytest.approx(
        [354.4] * 3, abs=3
    )


def test_the_command_line_says_where_such_instruments_come_from_and_can_emulate_them(tmp_path):
    file = write_setup(tmp_path, changed(CYLINDER_FEEDS, **TABLES, source={"driver": "python"}))
    for words in (["run", "--out", tmp_path / "a"], ["calibrate", "--out", tmp_path / "a"], ["check"]):
        done = command(*words, file)
        assert (done.status, "call this from Python" in done.err) == (2, True)
    assert list(tmp_path.iterdir()) == [file]
    assert command("run", file, "--dry-run").status == 0
    with emulate(file) as emulation:
        assert lobetrim.run(emulation.setup, tmp_path / "b").goal_met
