"""A range that is reached through plain functions, as a user's would be."""

from collections import Counter

import numpy as np

from lobetrim.instruments.roles import Settings
from lobetrim.setup.build.range import range_model
from tests.scenarios import CYLINDER_FEEDS
from tests.support import changed, make_setup

TABLES = {
    "phase_shifters": {"driver": "python", "bits": 6},
    "attenuators": {"driver": "python", "step_db": 0.25, "max_db": 63.75},
    "receiver": {"driver": "python"},
    "positioner": {"driver": "python"},
}


class Bench:
    def __init__(self, base=CYLINDER_FEEDS, **changes):
        self.truth = make_setup(base)
        self.model, self.calls, self.angles = range_model(self.truth), Counter(), []
        self.setup = changed(changed(base, simulation=None, goal={"max_readings": 200}, **TABLES), **changes)

    def set_code(self, channel, code):
        assert (type(channel), type(code)) == (int, int)
        self.model.phase_shifters.set(channel, code)

    def set_db(self, channel, db):
        assert (type(channel), type(db)) == (int, float)
        self.model.attenuators.set(channel, db)

    def read_dbm(self):
        return self.model.read().level_dbm

    def read_field(self):
        sample = self.model.read()
        return 10 ** (sample.level_dbm / 20) * np.exp(1j * np.radians(sample.phase_deg))

    def move(self, azimuth_deg, elevation_deg):
        self.angles.append((azimuth_deg, elevation_deg))
        self.model.move((azimuth_deg, elevation_deg))

    def functions(self, **others):
        own = {"phase_shifters": self.set_code, "attenuators": self.set_db}
        return own | {"receiver": self.read_dbm, "positioner": self.move} | others

    def failing(self, role, calls, outcome):
        """The functions, one of which gives `outcome()` on the calls with those numbers, and does nothing else."""
        work = self.functions()[role]

        def flaky(*arguments):
            self.calls[role] += 1
            return outcome() if self.calls[role] in calls else work(*arguments)

        return self.functions(**{role: flaky})

    @property
    def held(self):
        return Settings(tuple(self.model.phase_shifters.settings), tuple(self.model.attenuators.settings))


def raising(error):
    def outcome():
        raise error

    return outcome
