import numpy as np
import pytest

from lobetrim.arrays import phasor
from lobetrim.calibration.array import ArrayCalibration
from lobetrim.calibration.gain_table import GainTable
from lobetrim.instruments.roles import Curve, Settings

IDEAL = ArrayCalibration([Curve.coded_phase(6)] * 2, [Curve.stepped_attenuation(0.5, 31.5)] * 2)


def test_cables_scale_the_weights_relative_to_the_main_feed():
    settings = Settings((3.0, 16.0), (0.0, 6.0))
    assert IDEAL.scaled(np.array([2j, 0.5])).weights(settings) == pytest.approx(IDEAL.weights(settings) * [1, -0.25j])


def test_a_round_trip_passes_each_device_twice():
    table = GainTable([IDEAL])
    trips = table.round_trips(0, table.of(Settings((0.0, 8.0), (0.0, 6.0))))
    assert trips == pytest.approx(phasor([[0, 0], [0, -12]], [[0, 0], [90, 90]]))
