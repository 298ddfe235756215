"""`lobetrim emulate`, and the faults that emulators inject."""

import random
import signal
import socket
import subprocess
import sys
import tomllib
from contextlib import suppress
from pathlib import Path

import pytest

from lobetrim.instruments.emulators.world import Faults
from lobetrim.instruments.roles import BadReading, LinkFault, Settings
from lobetrim.jobs.emulate import emulate
from lobetrim.setup.build.range import open_rack
from lobetrim.setup.loading import load_setup
from lobetrim.wording import EMULATED_HEADING
from tests.instruments.support import GENERIC, ON_SOCKETS, RANGE, await_true, document, emulated, generic, tcp
from tests.support import command, write_setup

SIMULATED = document(phase_shifters=None, attenuators=None, receiver=None, positioner=None)

ANALOG = {"max_v": 5, "span_deg": 400, "settle_s": 0}
BOARD = {"driver": "line", "startup_s": 0, "ack": "OK"}
EVERY_EMULATOR = [
    GENERIC,
    {
        "phase_shifters": ANALOG | {"driver": "e36312a", "resource": tcp(1)},
        "attenuators": {"driver": "rc4dat", "resource": tcp(2), "max_db": 60},
        "receiver": {"driver": "keysight_power_meter", "resource": tcp(3)},
        "positioner": {"driver": "rotctld", "resource": tcp(4), "settle_s": 0},
        "source": {"driver": "scpi", "resource": tcp(5), "power_dbm": 0},
    },
    {
        "phase_shifters": ANALOG | {"driver": "dp832", "resource": tcp(1)},
        "receiver": {"driver": "keysight_x_series", "resource": tcp(3)},
        "positioner": {"driver": "gs232", "port": "COM4", "settle_s": 0},
    },
    {
        "phase_shifters": ANALOG | {"driver": "qdac2", "port": "COM1"},
        "receiver": {"driver": "keysight_pna", "resource": tcp(3)},
        "positioner": {"driver": "esp301", "port": "COM4", "axes": [1]},
    },
    {
        "phase_shifters": [{"driver": "colby", "port": f"COM{n}", "channels": [n]} for n in (1, 2, 3)],
        "receiver": {"driver": "copper_mountain", "resource": tcp(3)},
    },
    {
        "phase_shifters": BOARD | {"port": "COM1", "set": "P{channel:02d}{code:02X}", "bits": 6},
        "receiver": {"driver": "nanovna", "port": "COM3"},
    },
    {"receiver": {"driver": "tinysa", "port": "COM3"}},
]


def talk(bench, key, text):
    with socket.create_connection(("127.0.0.1", bench.server(key).place), timeout=20) as client:
        client.sendall(text.encode() + b"\n")
        return client.makefile().readline().strip()


@pytest.mark.skipif(sys.platform == "win32", reason="sends SIGINT")
def test_the_command_prints_a_setup_and_serves_it_until_ctrl_c(tmp_path):
    path = write_setup(tmp_path, document(frequency_ghz=1.0, receiver={"driver": "nanovna", "port": "COM3"}))
    out = tmp_path / "emulated.toml"
    out.write_text(f"{EMULATED_HEADING}[calibration]\nin_situ = true\n", encoding="utf-8")
    # A shell's background job, as a test run may be, hands down an ignored SIGINT.
    start = "import signal, lobetrim.cli; signal.signal(signal.SIGINT, signal.default_int_handler); lobetrim.cli.main()"
    words = [sys.executable, "-c", start, "emulate", path, "--out", out, "--tcp"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(words, text=True, cwd=Path(__file__).parents[2], **pipes) as server:
        try:
            assert "[calibration] that was added" in server.stderr.readline()
            assert "Ctrl-C stops" in server.stderr.readline()
            setup = load_setup(out)
            assert setup.calibration.in_situ
            assert setup.receiver.port.startswith("socket://127.0.0.1:")
            with open_rack(setup) as rack:
                rack.apply(Settings((0, 0, 0), (0, 60, 60)))
                assert rack.receiver.read().level_dbm == pytest.approx(-20, abs=0.01)
            server.send_signal(signal.SIGINT)
            printed, said = server.communicate(timeout=30)
        finally:
            server.kill()
    assert (server.returncode, printed.strip()) == (0, out.read_text().strip())
    assert "Stopped after 1 reading" in said


def test_the_command_refuses_bad_input(tmp_path):
    path = write_setup(tmp_path, RANGE)
    before = path.read_text()
    for words, message in [(["--out", path], "did not write it"), (["--faults", 2], "give a chance from 0 to")]:
        finished = command("emulate", path, *words)
        assert (finished.status, message in finished.err) == (2, True)
    assert path.read_text() == before
    finished = command("emulate", write_setup(tmp_path, document(simulation=None, receiver=None)))
    assert (finished.status, "needs a [receiver] table" in finished.err) == (2, True)


def test_a_simulated_setup_is_served_as_generic_instruments_that_read_the_same(tmp_path):
    noisy = {"seed": 3, "noise_db": -50.0, "channel_phase_rms_deg": 40.0}
    path = write_setup(tmp_path, SIMULATED, simulation=noisy, phase_shifters={"driver": "simulated", "bits": 4})
    readings = []
    with emulate(path) as emulation:
        assert "simulation" not in tomllib.loads(emulation.setup_text)
        for setup in (load_setup(path), emulation.setup):
            with open_rack(setup) as rack:
                rack.point((2.0, 0.0))
                rack.apply(Settings((0, 15, 3), (0, 6, 63.75)))
                readings.append(rack.receiver.read().level_dbm)
    assert readings[0] == pytest.approx(readings[1], abs=1e-6)


def test_a_real_ranges_setup_is_served_with_a_perfect_reflector_and_no_operator(tmp_path):
    manual = {"driver": "manual", "azimuth_only": True, "zero_deg": [90]}
    path = write_setup(
        tmp_path, document(simulation=None, positioner=manual, receiver=generic("receiver", visa_library="@ivi"))
    )
    with emulate(path) as emulation, open_rack(emulation.setup) as rack:
        rack.point((2.0, 0.0))
        rack.receiver.read()
        assert emulation.world.axes[0].position == 92
        assert emulation.model.direction == (2, 0)


def test_the_new_setup_finds_its_files_from_any_folder(tmp_path):
    coupling = tmp_path / "array.s3p"
    coupling.write_text("# GHz S RI R 50\n10" + " 0 0 0 0 0 0\n" * 3)
    with emulate(write_setup(tmp_path, RANGE, feed={"coupling": coupling.name})) as emulation:
        assert emulation.setup.feed.coupling == coupling.resolve()


def test_a_setting_takes_effect_when_its_instrument_is_asked_if_it_is_done(monkeypatch):
    monkeypatch.setattr("lobetrim.instruments.emulators.world.SETTLING_S", 1000)
    with emulated() as bench:
        before = float(talk(bench, "receiver", "READ?"))
        assert talk(bench, "attenuators", "ATT 1,0;:SYST:ERR?") == '+0,"No error"'
        assert float(talk(bench, "receiver", "READ?")) == pytest.approx(before, abs=0.01)
        assert talk(bench, "attenuators", "*OPC?") == "1"
        assert float(talk(bench, "receiver", "READ?")) > before + 40


@pytest.mark.parametrize(
    ("key", "message", "reply"),
    [
        ("attenuators", "ATT 4,1;:SYST:ERR?", '-222,"Data out of range"'),
        ("attenuators", "ATT 1,61;:system:error:next?", '-222,"Data out of range"'),
        ("attenuators", "ATTN 1,1;:SYST:ERR?", '-113,"Undefined header"'),
        ("receiver", "READ?;:SYST:ERR?", '-213,"Init ignored"'),
        ("receiver", "FETC?;:SYST:ERR?", '-230,"Data corrupt or stale"'),
        ("receiver", "SENS:AVER:COUN 8;COUN?;*OPC?", "+8.00000000000E+00;1"),
        ("receiver", "SENS:FREQ 1e9;UNIT:POW DBM;:SYST:ERR?", '-113,"Undefined header"'),
    ],
)
def test_an_emulator_refuses_what_its_instrument_would(key, message, reply):
    with emulated(receiver={"driver": "keysight_power_meter", "resource": tcp(3)}, identify=False) as bench:
        assert talk(bench, key, message) == reply


@pytest.mark.parametrize("tables", EVERY_EMULATOR)
def test_no_mangled_command_breaks_an_emulator(tables):
    dice = random.Random(0)
    with emulated(ON_SOCKETS, frequency_ghz=2.4, **tables) as bench:
        bench.rack.prepare()
        bench.rack.point((2.0, 0.0))
        bench.rack.apply(bench.settings())
        bench.rack.receiver.read()
        if bench.rack.source:
            bench.rack.source.switch(True)
        for key in tables:
            key = key if key in bench.emulation.servers else f"{key}[1]"
            commands = bench.sent(key).decode().replace("\r", "\n").split("\n")
            for text in dice.choices(commands, k=400):
                start = dice.randint(0, len(text))
                junk = dice.choice(["", " ", ";", ":", "-", ".", "0", "9" * 400, "e999", "nan", "\xb2", "?", "(@"])
                bench.emulator(key).respond(text[:start] + junk + text[start + dice.randint(0, 3) :])
            assert bench.emulator(key).refused


def outcomes(faults, count):
    with emulated({"faults": faults}, identify=False) as bench:
        seen = []
        while len(seen) < count:
            try:
                seen.append(round(bench.rack.receiver.read().level_dbm, 3))
            except (LinkFault, BadReading) as fault:
                seen.append(type(fault))
        return seen


def test_a_seed_repeats_its_faults():
    chances = {"drop": 0.03, "restart": 0.03, "sentinel": 0.1, "burst": 0.1}
    first = outcomes(Faults(seed=1, **chances), 60)
    assert first == outcomes(Faults(seed=1, **chances), 60) != outcomes(Faults(seed=2, **chances), 60)
    assert {LinkFault, BadReading} < set(first)
    levels = [outcome for outcome in first if isinstance(outcome, float)]
    assert 3 <= max(levels) - min(levels) <= 10


def test_through_late_replies_drops_and_restarts_every_reading_that_comes_is_right():
    faults = Faults(seed=5, late=0.004, drop=0.01, restart=0.01, sentinel=0.02)
    tables = {
        "phase_shifters": {"driver": "dp832", "resource": tcp(1), "max_v": 5, "span_deg": 400, "settle_s": 0},
        "attenuators": {"driver": "rc4dat", "resource": tcp(2), "max_db": 60},
        "receiver": {"driver": "tinysa", "port": "COM3", "tune_ghz": 1},
        "source": {"driver": "scpi", "resource": tcp(5), "power_dbm": 0},
    }
    with emulated(ON_SOCKETS | {"faults": faults, "timeout_s": 0.1}, identify=False, **tables) as bench:

        def succeeds(action, *arguments):
            with suppress(LinkFault, BadReading):
                action(*arguments)
                return True
            bench.rack.forget_settings()
            return False

        def measure(settings):
            bench.rack.apply(settings)
            bench.assert_reads_the_truth(settings)

        await_true(lambda: succeeds(bench.rack.source.switch, True))
        for settings in map(bench.settings, range(30)):
            await_true(lambda settings=settings: succeeds(measure, settings))
        mishaps = {name for server in bench.emulation.servers.values() for name in server.mishaps}
    assert mishaps == {"late", "drop", "restart"}
