"""Retuning between readings, a calibration for each frequency, and the setups that allow neither."""

import numpy as np
import pytest

import lobetrim
from lobetrim.arrays import to_db
from lobetrim.errors import InputError
from lobetrim.jobs.emulate import emulate
from lobetrim.jobs.run import RunJob
from lobetrim.setup.build.antennas import simulated_antenna
from lobetrim.setup.build.range import nominal_curves, open_rack
from tests.controller.envelope.cases import LINE, assert_honest, true_peak_db
from tests.instruments.support import GENERIC, generic, tcp
from tests.support import changed, make_setup, write_setup

SOURCE = {"driver": "scpi", "resource": tcp(8), "power_dbm": 0.0}
BOARD = {"driver": "line", "port": "COM3", "read": "R", "identify": "ID", "ack": "OK", "startup_s": 0}
TWO = changed(LINE, frequency_ghz=2.0, goal={"frequencies_ghz": [2.4], "max_iterations": 1}) | GENERIC
QUIET = {"noise_db": -200.0, "repeatability_db": 0.0, "pointing_rms_deg": 0.0}
RECEIVERS = {
    "scpi": {"receiver": generic("receiver", tune="FREQ {hz}"), "source": SOURCE},
    "broadband": {"receiver": generic("receiver", tune=""), "source": SOURCE},
    "line": {"receiver": BOARD | {"tune": "F{mhz}"}, "source": SOURCE},
    "meter": {"receiver": {"driver": "keysight_power_meter", "resource": tcp(3)}, "source": SOURCE},
    "x-series": {"receiver": {"driver": "keysight_x_series", "resource": tcp(3)}, "source": SOURCE},
    "tinysa": {"receiver": {"driver": "tinysa", "port": "COM3"}, "source": SOURCE},
    "pna": {"receiver": {"driver": "keysight_pna", "resource": tcp(3)}},
    "copper mountain": {"receiver": {"driver": "copper_mountain", "resource": tcp(3)}},
    "nanovna": {"receiver": {"driver": "nanovna", "port": "COM3"}},
}


@pytest.mark.parametrize("name", RECEIVERS)
def test_a_retuned_receiver_reads_the_pattern_at_that_frequency(tmp_path, name):
    document = changed(TWO | RECEIVERS[name], simulation=QUIET)
    setup, rays = make_setup(document), np.array([[0, 0, 1], [np.sin(0.03), 0, np.cos(0.03)]])
    peak = simulated_antenna(setup).fields(rays)[0, 0]
    with emulate(write_setup(tmp_path, document), terminals=False) as emulation, open_rack(emulation.setup) as rack:
        if rack.source:
            rack.source.switch(True)
        rack.apply(RunJob(setup).strategy.calibration.start)
        rack.point((float(np.degrees(0.03)), 0.0))
        for frequency_ghz in (2.4, 2.0, 2.4):
            rack.tune(frequency_ghz)
            true_db = to_db(simulated_antenna(setup, frequency_ghz).fields(rays)[1, 0] / peak)
            assert rack.receiver.read().level_dbm == pytest.approx(true_db - 20, abs=0.15)
    assert not any(server.emulator.refused for server in emulation.servers.values())


def write_table(path, setup, turn_deg):
    """Ideal devices, behind cables that turn each channel by `turn_deg` more than the last."""
    rows = ["channel,device,setting,gain_db,phase_deg"]
    for channel, (shifter, _) in enumerate(zip(*nominal_curves(setup), strict=True), 1):
        rows += [f"{channel},phase_shifter,{n:g},0,{5.625 * n + turn_deg * channel}" for n in shifter.settings]
        rows += [f"{channel},attenuator,{db},{-db},0" for db in (0, 30, 60)]
    path.write_text("\n".join(rows) + "\n")
    return str(path)


def test_each_frequency_takes_its_own_table(tmp_path):
    setup = make_setup(LINE)
    own, other = write_table(tmp_path / "own.csv", setup, 10), write_table(tmp_path / "other.csv", setup, 25)
    calibration = {"table": own, "at": [{"frequency_ghz": 11.0, "table": other}]}
    bands = RunJob(make_setup(LINE, goal={"frequencies_ghz": [11.0]}, calibration=calibration)).strategy.estimator.bands
    turns_deg = [np.angle(band.calibration.full_on_weight(1), deg=True) for band in bands]
    assert turns_deg == pytest.approx([10, 25], abs=0.01)
    with pytest.raises(InputError, match="12 GHz has no table"):
        RunJob(make_setup(LINE, goal={"frequencies_ghz": [11.0, 12.0]}, calibration=calibration))
    with pytest.raises(InputError, match="11 GHz is not among"):
        RunJob(make_setup(LINE, calibration=calibration))


@pytest.mark.usefixtures("without_reports")
def test_a_run_through_instruments_ends_on_the_setups_frequency(tmp_path):
    document = TWO | RECEIVERS["scpi"]
    with emulate(write_setup(tmp_path, document), terminals=False) as emulation:
        result = lobetrim.run(emulation.setup, out=tmp_path / "run")
    assert emulation.world.source_hz == 2e9
    for found in result.fitted.frequencies:
        assert_honest(found, true_peak_db(make_setup(document), result, found.frequency_ghz))
        assert found.sidelobe_db < found.sidelobe_before_db - 5


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ({"source": SOURCE}, "receiver: cannot be retuned .*: give its tune command"),
        ({"receiver": generic("receiver", tune="")}, r"add a \[source\] table"),
        (RECEIVERS["scpi"] | {"source": SOURCE | {"tune_ghz": 1.0}}, "source: cannot be retuned .* converter"),
        (
            {"receiver": {"driver": "nanovna", "port": "COM3", "max_ghz": 2.2}},
            r"receiver.max_ghz: .* 2.4 GHz is beyond",
        ),
        ({"receiver": generic("receiver", tune="FREQ")}, "tune: 'FREQ' needs"),
    ],
)
def test_a_range_that_cannot_retune_is_refused_untouched(tables, words):
    with pytest.raises(InputError, match=words):
        RunJob(make_setup(TWO | tables))
