"""Whole runs through real drivers, scored against the true pattern of what they leave on the instruments."""

import numpy as np
import pytest

import lobetrim
from lobetrim.arrays import to_db
from lobetrim.directions import from_azimuth_elevation
from lobetrim.jobs.emulate import emulate
from tests.instruments.support import tcp
from tests.support import DISH, write_setup

LOBES = [[1.4, 0.0], [-1.4, 0.0], [0.0, 1.4], [0.0, -1.4]]
ANTENNA = DISH | {
    "frequency_ghz": 2.4,
    "feed": {"field_exponent": 2.7, "positions": [[0, 0], [1.44, 0], [-1.44, 0], [0, 1.44], [0, -1.44]]},
    "goal": {"strategy": "ism", "lobes_deg": LOBES, "reduce_db": 10.0, "max_readings": 120},
    "simulation": {"seed": 1, "noise_db": -65.0, "surface": [{"kind": "radial", "phase_deg": 30.0, "periods": 1}]},
}
RC4DAT = {"driver": "rc4dat", "max_db": 95}
SUPPLY = {"max_v": 5.0, "span_deg": 400.0, "settle_s": 0}
RACK = {
    "attenuators": [
        RC4DAT | {"resource": tcp(1), "channels": [1, 2, 3, 4]},
        RC4DAT | {"resource": tcp(2), "channels": [5]},
    ],
    "phase_shifters": [
        SUPPLY | {"driver": "e36312a", "resource": tcp(3), "channels": [1, 2, 3]},
        SUPPLY | {"driver": "dp832", "resource": tcp(4), "channels": [4, 5]},
    ],
    "positioner": {"driver": "rotctld", "resource": tcp(5), "zero_deg": [180, 10], "settle_s": 0},
}
NANOVNA = {"receiver": {"driver": "nanovna", "port": "COM3"}}
POWER_METER = {
    "receiver": {"driver": "keysight_power_meter", "resource": tcp(6)},
    "source": {"driver": "scpi", "resource": tcp(7), "power_dbm": 10},
}


def true_falls_db(model):
    fields = model.antenna.fields(from_azimuth_elevation([[0, 0], *LOBES]))
    before, after = fields[:, 0], fields @ (model.phase_shifters.gains * model.attenuators.gains)
    return to_db(before[1:] / before[0]) - to_db(after[1:] / after[0]), to_db(after[1:] / after[0]).max()


@pytest.mark.parametrize("receiving", [NANOVNA, POWER_METER], ids=["nanovna", "power-meter"])
@pytest.mark.usefixtures("without_reports")
def test_a_run_reaches_its_goal(receiving, tmp_path):
    with emulate(write_setup(tmp_path, ANTENNA | RACK | receiving)) as emulation:
        result = lobetrim.run(emulation.setup, out=tmp_path / "run")
    falls_db, highest_db = true_falls_db(emulation.model)
    assert result.goal_met
    assert falls_db == pytest.approx(np.full(4, 10), abs=1)
    assert result.sidelobe_db == pytest.approx(highest_db, abs=0.5)
    assert result.readings == emulation.model.readings
    assert not any(server.emulator.refused for server in emulation.servers.values())
    assert emulation.world.is_lit == ("source" not in receiving)
