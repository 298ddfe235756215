"""Opens a rack on emulated instruments."""

import sys
import tempfile
import time
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from unittest import mock

import numpy as np
import pytest

from lobetrim.arrays import to_db
from lobetrim.directions import from_azimuth_elevation
from lobetrim.errors import InputError, InstrumentError
from lobetrim.instruments.links.link import Link
from lobetrim.instruments.rack import Rack
from lobetrim.instruments.roles import BadReading, LinkFault, Settings
from lobetrim.jobs.emulate import Emulation, emulate
from lobetrim.setup.build.range import nominal_curves, open_rack
from lobetrim.setup.model import Setup
from tests.support import CYLINDER, changed, make_setup, write_setup

needs_terminals = pytest.mark.skipif(sys.platform == "win32", reason="Windows has no pseudo-terminals")

CHECKS = b"*OPC?\nSYST:ERR?\n"
ON_SOCKETS = {"terminals": False}
SERIAL_LINES = [
    pytest.param({"terminals": True}, id="terminal", marks=needs_terminals),
    pytest.param(ON_SOCKETS, id="socket-url"),
]


def checked(*commands):
    """The bytes of SCPI commands that are each waited for and checked."""
    return b"".join(command.encode() + b"\n" + CHECKS for command in commands)


@contextmanager
def fatal(message):
    """An error that the runner must not retry."""
    with pytest.raises(InstrumentError, match=message) as caught:
        yield
    assert not isinstance(caught.value, LinkFault | BadReading)


def tcp(port):
    """An address for `emulate` to replace. It is never contacted."""
    return f"TCPIP::127.0.0.1::{port}::SOCKET"


GENERIC = {
    "phase_shifters": {"driver": "scpi", "resource": tcp(1), "set": "PHAS {channel},{code}", "bits": 6},
    "attenuators": {"driver": "scpi", "resource": tcp(2), "set": "ATT {channel},{db}", "step_db": 0.25, "max_db": 60},
    "receiver": {"driver": "scpi", "resource": tcp(3), "read": "READ?"},
    "positioner": {"driver": "scpi", "resource": tcp(4), "move": "POS {azimuth},{elevation}", "position": "POS?"},
}
RANGE = changed(
    CYLINDER,
    reflector={"diameter": 30.0, "focal_length": 12.0},
    feed={"positions": [[0, 0], [1, 0], [-1, 0]]},
    simulation={"noise_db": -200.0, "repeatability_db": 0.0},
    **GENERIC,
)


def generic(role, **changes):
    return changed(GENERIC[role], **changes)


def document(**tables):
    """`RANGE` with whole tables replaced. None removes one."""
    return {key: value for key, value in (RANGE | tables).items() if value is not None}


def complaint(**tables):
    with pytest.raises(InputError) as caught:
        make_setup(document(**tables))
    return str(caught.value).removeprefix("setup.toml: ")


@dataclass
class Range:
    emulation: Emulation
    rack: Rack
    setup: Setup

    def server(self, key):
        return self.emulation.servers[key]

    def emulator(self, key):
        return self.server(key).emulator

    def sent(self, key):
        """The bytes that an instrument has had since the last call."""
        received = self.server(key).received
        data = bytes(received)
        del received[: len(data)]
        return data

    def settings(self, turn=0):
        """Some settings that use every channel, and differ with `turn`."""
        phase, attenuation = nominal_curves(self.setup)
        return Settings(
            tuple(float(c.settings[(7 * n + 11 * turn + 3) % len(c.settings)]) for n, c in enumerate(phase)),
            tuple(float(c.settings[(9 * n + turn) % len(c.settings)]) for n, c in enumerate(attenuation)),
        )

    def truth(self, settings, direction=(0.0, 0.0)):
        """The level and phase that should be read, by a route that no driver or emulator is on."""
        model = self.emulation.model
        peak, field = model.antenna.fields(from_azimuth_elevation([(0, 0), direction]))
        field = field @ model.true_weights(settings) / abs(peak[0])
        return float(model.conditions.peak_dbm + to_db(field)), float(np.angle(field, deg=True))

    def assert_reads_the_truth(self, settings, direction=(0.0, 0.0)):
        sample, (level_dbm, phase_deg) = self.rack.receiver.read(), self.truth(settings, direction)
        assert sample.level_dbm == pytest.approx(level_dbm, abs=0.002)
        assert sample.phase_deg == (pytest.approx(phase_deg, abs=0.02) if self.setup.receiver.reads_phase else None)

    def read_until_a_fault(self):
        """For a fault that is on its way up a link that the reading does not use."""
        await_true(lambda: not self.rack.receiver.read())

    def await_commands(self, key, part):
        await_true(lambda: part in self.server(key).received)

    @contextmanager
    def impatient(self, after=""):
        """A short wait for the queries that hold `after`, which are meant to time out. None shortens polling alone.

        All other waits stay long, for a loaded machine.
        """
        query = Link.query

        def timed(link, command, _):
            return query(link, command, 0.1 if after is not None and after in command else 20)

        with ExitStack() as patches:
            patches.enter_context(mock.patch.object(Link, "query", timed))
            for device in self.rack.receiver.others if after is None else ():
                patches.enter_context(mock.patch.object(device, "timeout_s", 0.1))
            yield


@contextmanager
def emulated(options=None, wire_log=None, identify=True, **tables):
    """A rack that has been identified, with what that sent forgotten."""
    with tempfile.TemporaryDirectory() as folder:
        path = write_setup(Path(folder), document(**tables))
        with emulate(path, **(options or {})) as emulation, open_rack(setup := emulation.setup, wire_log) as rack:
            bench = Range(emulation, rack, setup)
            bench.names = rack.identify() if identify else {}
            bench.greetings = {key: bench.sent(key) for key in emulation.servers}
            yield bench


def await_true(condition):
    deadline = time.monotonic() + 20
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.005)
