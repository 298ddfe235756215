"""`check`, `measure` and `apply` from Python."""

import numpy as np
import pytest

import lobetrim
from lobetrim import InputError
from tests.python.bench import Bench, raising
from tests.scenarios import CYLINDER_FEEDS, DISH_FEEDS
from tests.support import changed, command, write_setup

THETA = np.linspace(-4, 4, 81)


def test_check_passes_a_sound_range_and_fails_a_receiver_that_gives_watts():
    bench = Bench()
    found = lobetrim.check(bench.setup, instruments=bench.functions())
    assert (found.ok, bool(found), found.instruments["receiver"]) == (True, True, "Python")
    found = lobetrim.check(bench.setup, instruments=bench.functions(receiver=lambda: 10 ** (bench.read_dbm() / 10 - 3)))
    assert not found
    assert "fault        Signal:" in repr(found)


def test_measure_gives_the_true_pattern_of_a_runs_settings(tmp_path):
    bench = Bench(changed(CYLINDER_FEEDS, simulation={"pointing_rms_deg": 0, "repeatability_db": 0}))
    result = lobetrim.run(bench.setup, tmp_path, instruments=bench.functions())
    for weights in (None, result, tmp_path, str(tmp_path / "weights.csv"), result.weights):
        cut = lobetrim.measure(bench.setup, THETA, weights=weights, instruments=bench.functions())
        true = lobetrim.pattern(CYLINDER_FEEDS, THETA, weights=weights)
        assert 10 ** (cut.co_db / 20) == pytest.approx(abs(true.co / true.co[40]), abs=0.003)
    assert cut.lobes().side_lobes[0].level_db == pytest.approx(true.lobes().side_lobes[0].level_db, abs=0.2)
    assert cut.co_phase_deg is None


def test_measure_writes_what_the_command_does_and_overwrites_nothing(tmp_path):
    file = write_setup(tmp_path, DISH_FEEDS, receiver={"driver": "simulated", "measures_phase": True})
    files = [tmp_path / f"{name}.csv" for name in "abc"]
    assert command("measure", file, "--azimuth-deg=-1:1:1", "--elevation-deg=0:1:1", "--out", files[0]).status == 0
    grid = lobetrim.measure(file, azimuth_deg=[-1, 0, 1], elevation_deg=range(2), out=files[1])
    grid.save(files[2])
    assert len({each.read_text() for each in files}) == 1
    assert (grid.azimuth_deg.tolist(), grid.co_phase_deg.shape) == ([-1, 0, 1, 1, 0, -1], (6,))
    with pytest.raises(InputError, match="never overwritten"):
        grid.save(files[0])


def test_an_interrupted_measurement_keeps_its_readings_in_its_file(tmp_path):
    bench, file = Bench(), tmp_path / "cut.csv"
    with pytest.raises(KeyboardInterrupt):
        lobetrim.measure(
            bench.setup, THETA, out=file, instruments=bench.failing("receiver", [14], raising(KeyboardInterrupt))
        )
    assert lobetrim.read_pattern(file).theta_deg == pytest.approx(THETA[:10])


def test_apply_needs_only_the_banks_and_takes_a_run_or_weights(tmp_path):
    bench = Bench()
    result = lobetrim.run(bench.setup, tmp_path, instruments=bench.functions())
    banks, calls = {"phase_shifters": bench.set_code, "attenuators": bench.set_db}, len(bench.angles)
    for arguments in ([result], [tmp_path], [bench.setup, result]):
        assert lobetrim.apply(result, "start", instruments=banks).settings == bench.held != result.settings
        assert lobetrim.apply(*arguments, instruments=banks).settings == bench.held == result.settings
    lobetrim.apply(bench.setup, [1, 0.1j, -0.5], instruments=bench.functions())
    weights = bench.model.true_weights(bench.held)
    assert weights / weights[0] == pytest.approx([1, 0.1j, -0.5], abs=0.01)
    assert (len(bench.angles), bench.model.readings) == (calls, result.readings)
    done = command("apply", tmp_path)
    assert (done.status, "phase_shifters, attenuators: " in done.err) == (2, True)
