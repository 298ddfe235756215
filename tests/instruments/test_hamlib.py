"""Against programs written by others: Hamlib's server for the driver, and its client for the emulators."""

import shutil
import socket
import subprocess
from contextlib import contextmanager

import pytest

from lobetrim.setup.build.range import open_rack
from tests.instruments.support import await_true, document, emulated, fatal, needs_terminals, tcp
from tests.support import make_setup

pytestmark = pytest.mark.skipif(
    not (shutil.which("rotctld") and shutil.which("rotctl")), reason="needs Hamlib's programs (libhamlib-utils)"
)


@contextmanager
def dummy_rotator():
    with socket.create_server(("127.0.0.1", 0)) as spare:
        port = spare.getsockname()[1]
    with subprocess.Popen(["rotctld", "-m", "1", "-T", "127.0.0.1", "-t", str(port)]) as server:
        try:
            await_true(lambda: _is_listening(port))
            yield port
        finally:
            server.kill()


def _is_listening(port):
    with socket.socket() as client:
        return client.connect_ex(("127.0.0.1", port)) == 0


def rotctl(model, place, *words):
    command = ["rotctl", "-m", str(model), "-r", place, *map(str, words)]
    return subprocess.run(command, capture_output=True, text=True, timeout=30, check=True).stdout.split()


def exchange(port, command):
    with socket.create_connection(("127.0.0.1", port), timeout=20) as client, client.makefile("rw") as stream:
        stream.write(f"{command}\n")
        stream.flush()
        lines = [stream.readline()]
        while command.startswith("+") and not lines[-1].startswith("RPRT"):
            lines.append(stream.readline())
            assert lines[-1]
        return "".join(lines)


def test_the_driver_moves_and_stops_hamlibs_dummy_rotator():
    with dummy_rotator() as port:
        table = {"driver": "rotctld", "resource": tcp(port), "zero_deg": [0, 1], "signs": [-1, 1]}
        with open_rack(make_setup(document(positioner=table))) as rack:
            assert rack.positioner.identify() == "rotctld: Dummy rotator"
            rack.point((1.25, 0.5))
            assert rotctl(2, f"127.0.0.1:{port}", "p") == ["-1.25", "1.50"]
            with fatal("RPRT -1: .* zero_deg"):
                rack.point((0, -2))
            exchange(port, "P 400 1.5")
            rack.positioner.stop()
            assert exchange(port, "+p") == exchange(port, "+p")


def test_the_rotctld_emulator_answers_as_rotctld_does():
    with dummy_rotator() as port, emulated(positioner={"driver": "rotctld", "resource": tcp(4533)}) as bench:
        for command in ["+p", "p", "+P 999 0", "P abc 0", "P 0 0", "+P 0 0", "+S", "S", "+_"]:
            emulator_says = exchange(bench.server("positioner").place, command)
            assert emulator_says.replace("Emulated", "Dummy") == exchange(port, command)


@needs_terminals
@pytest.mark.parametrize(("model", "form"), [(601, "+0{:03d}+0{:03d}\r\n"), (603, None)], ids=["A", "B"])
def test_hamlibs_client_drives_the_gs232_emulator(model, form):
    with emulated(positioner={"driver": "gs232", "port": "COM5"}, identify=False) as bench:
        controller, terminal = bench.emulator("positioner"), bench.server("positioner").place
        controller.position_form = form or controller.position_form
        assert rotctl(model, terminal, "P", 123, 45, "p", "S") == ["123.00", "45.00"]
        assert [axis.position for axis in controller.axes] == [123, 45]
        assert controller.refused == []
