"""The cylinder against the printed runs of Stutzman and Smith (1990)."""

import numpy as np
import pytest

from lobetrim.arrays import phasor, wrap_deg
from lobetrim.directions import from_theta_phi
from lobetrim.evaluation.reproduce import DISPLACEMENTS, TABLE_6_1_1
from lobetrim.setup.build.antennas import simulated_antenna
from tests.support import CYLINDER, make_setup, shared

A1_POSITIONS = [[x, 0] for x in (1.5, 1, 0.5, 0, -0.5, -1, -1.5)]
A1_AMPLITUDES = np.array([0.030003, 0.041161, 0.051191, 0.059228, 0.056011, 1, 0.83784])
A1_WEIGHTS = A1_AMPLITUDES * np.exp(1j * np.radians([179.868, -1.888, 177.2723, -2.8996, -0.524, 0, 0.3778]))
A1_PEAK = 0.41827
A1_SOME_ROWS = [
    (-5.0, -50.7742, 161.44),
    (-3.1, -40.9736, -10.5191),
    (-0.2, -30.6321, 177.9581),
    (1.8, -1.1352, 172.8708),
    (2.7, -15.1655, 166.6032),
    (5.0, -46.4112, 159.5018),
]


def worst_error_in_table_a1_3(rows):
    theta, level_db, phase_deg = np.transpose(rows)
    antenna = simulated_antenna(make_setup(CYLINDER, feed={"positions": A1_POSITIONS}))
    field = antenna.fields(from_theta_phi(theta, 0)) @ A1_WEIGHTS / np.linalg.norm(A1_WEIGHTS)
    return abs(field / A1_PEAK - phasor(level_db, phase_deg)).max()


def test_some_rows_of_table_a1_3():
    assert worst_error_in_table_a1_3(A1_SOME_ROWS) < 1e-4


def test_all_of_table_a1_3():
    assert worst_error_in_table_a1_3(np.loadtxt(shared("report/table_a1_3.csv"), delimiter=",", skiprows=1)) < 1e-4


@pytest.mark.parametrize("periods", TABLE_6_1_1)
def test_table_6_1_1(periods):
    surface = [{"kind": "radial", "phase_deg": 20, "periods": periods}] if periods else []
    setup = make_setup(CYLINDER, feed={"positions": [[x, 0] for x in DISPLACEMENTS]}, simulation={"surface": surface})
    rays = from_theta_phi(np.arange(-6, 0.1, 0.02), 0)  # the printed scan angles lie on this grid
    fields = simulated_antenna(setup).fields(rays)
    # The table's phase origin is the displaced feed.
    fields *= np.exp(-2j * np.pi * rays @ np.transpose([[x, 0, 40] for x in DISPLACEMENTS]))
    for beam, (amplitude, phase_deg) in zip(fields.T, TABLE_6_1_1[periods], strict=True):
        top = abs(beam).argmax()
        assert abs(beam[top]) == pytest.approx(amplitude, abs=0.005)
        # The top is flat and its angle is not printed: one entry is that of the sample next to the highest.
        assert abs(wrap_deg(np.angle(beam[top - 1 : top + 2], deg=True) - phase_deg)).min() < 0.06
