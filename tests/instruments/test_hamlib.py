"""Against programs written by others: Hamlib's server for the driver, and its client for the emulators."""

import shutil
import socket
import subprocess
from contextlib import contextmanager

import pytest

from lobetrim.engine.runner import retrying
from lobetrim.instruments import mounts
from lobetrim.setup.build.range import open_rack
from tests.instruments.rotator import rotator
from tests.instruments.support import await_true, document, emulated, fatal, needs_terminals, tcp
from tests.support import command as lobetrim
from tests.support import make_setup, write_setup

BESIDE_THE_POSITIONER = ("phase_shifters", "attenuators", "receiver")
pytestmark = pytest.mark.skipif(
    not (shutil.which("rotctld") and shutil.which("rotctl")), reason="needs Hamlib's programs (libhamlib-utils)"
)


@contextmanager
def rotctld(model, *options):
    with socket.create_server(("127.0.0.1", 0)) as spare:
        port = spare.getsockname()[1]
    with subprocess.Popen(["rotctld", "-m", str(model), "-T", "127.0.0.1", "-t", str(port), *options]) as server:
        try:
            await_true(lambda: _is_listening(port))
            yield port
        finally:
            server.kill()


def dummy_rotator():
    return rotctld(1)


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
        for line in ["+p", "p", "+P 999 0", "P abc 0", "P 0 0", "+P 0 0", "+S", "S", "+_"]:
            emulator_says = exchange(bench.server("positioner").place, line)
            assert emulator_says.replace("Emulated", "Dummy") == exchange(port, line)
        bench.emulator("positioner").travel = ((-180, 450), (0, 90))
        assert exchange(bench.server("positioner").place, r"+\dump_state") == exchange(port, r"+\dump_state")


@needs_terminals
@pytest.mark.parametrize(("model", "form"), [(601, "+0{:03d}+0{:03d}\r\n"), (603, None)], ids=["A", "B"])
def test_hamlibs_client_drives_the_gs232_emulator(model, form):
    with emulated(positioner={"driver": "gs232", "port": "COM5"}, identify=False) as bench:
        controller, terminal = bench.emulator("positioner"), bench.server("positioner").place
        controller.position_form = form or controller.position_form
        assert rotctl(model, terminal, "P", 123, 45, "p", "S") == ["123.00", "45.00"]
        assert [axis.position for axis in controller.axes] == [123, 45]
        assert controller.refused == []


@contextmanager
def through_hamlib(mock, model=603, options=(), **keys):
    with rotctld(model, "-r", mock.path, "-C", "post_write_delay=0", *options) as port:
        table = {"driver": "rotctld", "resource": tcp(port), "azimuth_only": True, "settle_s": 0} | keys
        with open_rack(make_setup(document(positioner=table))) as rack:
            rack.table = table
            yield rack


@needs_terminals
@pytest.mark.parametrize("limits", [{"limits_deg": [[-20, 20]]}, {}, {"signed_azimuth": True}])
@pytest.mark.parametrize(("model", "form"), [(603, "AZ={:03d}  EL={:03d}\r\n"), (601, "+0{:03d}+0{:03d}\r\n")])
def test_no_negative_azimuth_reaches_a_gs232(model, form, limits):
    with rotator(form=form) as mock, through_hamlib(mock, model, **limits) as rack:
        rack.point((7, 0))
        with fatal("-7° was not sent: .* would send 353° .* zero_deg"):
            rack.point((-7, 0))
    assert (mock.sent_to, mock.azimuth) == ([7], 7)


@needs_terminals
@pytest.mark.parametrize(("zero", "status"), [(0, 1), (180, 0)])
def test_no_command_of_a_whole_job_leaves_the_limits(zero, status, tmp_path):
    keys = {"zero_deg": [zero], "limits_deg": [[zero - 20, zero + 20]], "resolution_deg": 1, "tolerance_deg": 0.5}
    with rotator(azimuth=zero) as mock, through_hamlib(mock, approach_deg=[2], **keys) as rack, emulated() as bench:
        others = {role: bench.emulation.setup.model_dump(exclude_unset=True)[role] for role in BESIDE_THE_POSITIONER}
        setup = write_setup(tmp_path, document(simulation=None, positioner=rack.table, **others))
        finished = lobetrim("measure", setup, "--theta-deg=-7:7:7", "--out", tmp_path / "cut.csv")
    assert finished.status == status
    assert ("long way round" in finished.err) == (zero == 0)
    assert mock.sent_to == ([178, 180, 171, 173, 180, 187, 178, 180] if zero else [])
    assert all(abs(angle - zero) <= 20 for angle in mock.visited)


@needs_terminals
@pytest.mark.parametrize(
    ("options", "at", "keys", "direction", "message"),
    [
        (["-C", "south_zero=1"], 2, {"zero_deg": [182]}, -7, "end stop is at 180°"),
        ([], 20, {"zero_deg": [10], "limits_deg": [[0, 20.6]], "tolerance_deg": 1}, 10.6, "round 20.6° to 21°"),
        ([], 20, {"zero_deg": [20]}, 1.4, "set resolution_deg = 1"),
        ([], 353, {"limits_deg": [[-20, 20]]}, 5, "is at 353°, outside limits_deg"),
        ([], 353, {}, 5, "half a turn from zero_deg"),
    ],
)
def test_other_ways_out_of_the_limits_are_refused(options, at, keys, direction, message):
    with rotator(azimuth=at) as mock, through_hamlib(mock, 603, options, **keys) as rack, fatal(message):
        rack.point((direction, 0))
    assert mock.sent_to == []


@needs_terminals
def test_an_offset_that_hamlib_does_not_declare_is_caught_on_the_way():
    with rotator() as mock, through_hamlib(mock, 603, ["--set-azoffset=-10"], zero_deg=[10]) as rack:
        with fatal("run away .* It was told to stop"):
            rack.point((-7, 0))
        assert (mock.sent_to, mock.azimuth, mock.target) == ([353], 3, None)


@needs_terminals
def test_an_unused_elevation_is_left_alone_and_a_deaf_controller_is_told_again(monkeypatch):
    monkeypatch.setattr(mounts, "NUDGE_S", 0.05)
    with rotator(azimuth=100, elevation=35, deaf_for=2) as mock, through_hamlib(mock, zero_deg=[100]) as rack:
        retrying(lambda: rack.point((3, 0)))
    assert (mock.azimuth, mock.elevation) == (103, 35)
