"""A simulated range whose receiver stops seeing the antenna."""

from contextlib import contextmanager
from unittest import mock

import numpy as np

from lobetrim.instruments.roles import Sample
from lobetrim.instruments.simulated import RangeModel
from tests.scenarios import CYLINDER_ARRAY
from tests.support import changed

FLOORS = {
    "one sample": lambda dice: 10 * np.log10(dice.exponential()),
    "a mean of 11": lambda dice: 10 * np.log10(dice.exponential(size=11).mean()),
    "a power meter's": lambda dice: dice.normal(0, 0.05),
    "in half decibels": lambda dice: round(dice.normal(0, 0.6)) / 2,
    "with bursts": lambda dice: dice.normal(0, 1) + (dice.random() < 0.02) * dice.uniform(3, 10),
    "stuck": lambda dice: 0.0,
}
_NO_AIM = {"reduce_db": None, "max_readings": None}
_REGION = {"lobes_deg": None, "region_deg": [1.2, 2.5]}
GOALS = {
    "ism": changed(CYLINDER_ARRAY, goal={"strategy": "ism"}),
    "ism, one lobe": changed(CYLINDER_ARRAY, goal={"strategy": "ism", "lobes_deg": [[1.72, 0]]}),
    "ism, a region": changed(CYLINDER_ARRAY, goal={"strategy": "ism", "max_readings": None} | _REGION),
    "ism, in situ": changed(CYLINDER_ARRAY, goal={"max_readings": None}, calibration={"in_situ": True}),
    "cfm-ism": changed(CYLINDER_ARRAY, goal={"strategy": "cfm-ism", "max_readings": None}),
    "envelope": changed(CYLINDER_ARRAY, goal={"strategy": "envelope"} | _NO_AIM | _REGION),
    "amplitude-cfm": changed(CYLINDER_ARRAY, goal={"strategy": "amplitude-cfm"} | _NO_AIM),
    "measured-cfm": changed(
        CYLINDER_ARRAY,
        goal={"strategy": "measured-cfm"} | _NO_AIM,
        receiver={"driver": "simulated", "measures_phase": True},
    ),
}


@contextmanager
def dead(floor="one sample", after=0, until=np.inf, seed=0):
    read, dice = RangeModel.read, np.random.default_rng(seed)

    def deaf(model):
        sample, noise = read(model), Sample(-100 + float(FLOORS[floor](dice)), dice.uniform(-180, 180))
        return noise if after < model.readings <= until else sample

    with mock.patch.object(RangeModel, "read", deaf):
        yield
