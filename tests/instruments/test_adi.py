"""The ADAR1000 and the AD9361, through the real pyadi-iio and libiio, against emulators on loopback."""

import re
import shlex
import shutil
import subprocess
import tomllib
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from types import SimpleNamespace
from unittest import mock

import numpy as np
import pytest

import lobetrim
from lobetrim.engine.runner import retrying
from lobetrim.errors import InputError
from lobetrim.evaluation.optimum import KnownSurface
from lobetrim.instruments.emulators.world import Faults
from lobetrim.instruments.links import iio as link
from lobetrim.instruments.roles import BadReading, LinkFault, Settings
from lobetrim.jobs.emulate import emulate
from lobetrim.setup.build.antennas import nominal_antenna
from lobetrim.setup.build.range import open_rack
from lobetrim.setup.build.start import start_weights
from tests.instruments.support import complaint, document, emulated, fatal
from tests.support import command, make_setup, write_setup

PAGE = (Path(__file__).parents[2] / "docs" / "beamformers.md").read_text(encoding="utf-8")
CHIPS = {"driver": "adar1000", "uri": "ip:127.0.0.1:1", "chips": ["A", "B"], "outputs": [6, 1, 3], "initialise": True}
PHASER = {"driver": "cn0566", "uri": "ip:127.0.0.1:1"}
RADIO = {"driver": "pluto", "uri": "ip:127.0.0.1:2", "tune_ghz": 2.2, "samples": 1024}
TABLES = {"phase_shifters": None, "attenuators": None, "beamformer": CHIPS, "receiver": RADIO}
STATES = [Settings((0, 37, 127), (127, 64, 200)), Settings((90, 37, 5), (40, -1, 100))]


def why_not():
    try:
        link.libraries()
    except InputError as error:
        return str(error)
    return ""


needs_libiio = pytest.mark.skipif(bool(why_not()), reason=why_not())


@pytest.fixture(autouse=True)
def _on_loopback_only(monkeypatch):
    """Any search, or any other address, fails the test before libiio is asked. The kit's own pauses are cut out."""
    if not why_not():
        iio, adi = link.libraries()
        connect = iio.Context.__init__

        def guarded(context, uri=None):
            context._context = None
            if not str(uri).startswith("ip:127.0.0.1:"):
                pytest.fail(f"a context was asked for at {uri!r}")
            connect(context, uri)

        monkeypatch.setattr(iio.Context, "__init__", guarded)
        monkeypatch.setattr(iio, "scan_contexts", lambda: pytest.fail("a scan was asked for"))
        monkeypatch.setattr(adi.cn0566, "sleep", lambda seconds: None)


def bench_with(**tables):
    return emulated(**TABLES | tables)


def assert_reads(bench, settings):
    bench.rack.apply(settings)
    sample, (level_dbm, phase_deg) = bench.rack.receiver.read(), bench.truth(settings)
    assert sample.level_dbm == pytest.approx(level_dbm, abs=0.05)
    assert sample.phase_deg == (
        pytest.approx(phase_deg, abs=0.3) if bench.emulation.setup.receiver.reads_phase else None
    )


@needs_libiio
@pytest.mark.parametrize(
    "tables",
    [
        {},
        {"receiver": RADIO | {"driver": "ad9361", "second_input": "reference", "sample_rate_mhz": 1.0}},
        {"receiver": RADIO | {"second_input": "reference", "inverted": True, "uri": CHIPS["uri"]}},
        {"beamformer": PHASER | {"outputs": [8, 2, 5]}, "receiver": RADIO | {"second_input": "added"}},
    ],
    ids=["one input", "reference", "inverted, on one daemon", "phaser"],
)
def test_each_reading_is_of_the_latest_setting(tables):
    with bench_with(**tables) as bench:
        assert not any(re.search(rb"WRITE|OPEN|SET ", sent) for sent in bench.greetings.values())
        for settings in STATES * 2:
            assert_reads(bench, settings)
            model = bench.emulation.model
            assert Settings(tuple(model.phase_shifters.settings), tuple(model.attenuators.settings)) == settings
        assert bench.emulator("beamformer").refused == bench.emulator("receiver").refused == []


@needs_libiio
def test_the_bytes_of_one_change():
    with bench_with() as bench:
        bench.rack.apply(STATES[0])
        assert bench.emulator("beamformer").devices[0].values["INPUT voltage1", "attenuation"] == "0"  # unused, so off
        bench.sent("beamformer")
        bench.rack.apply(Settings((3, 37, 127), (140, 64, 200)))
        assert bench.sent("beamformer") == (
            b"WRITE iio:device1 INPUT voltage1 phase 7\r\n8.4375\0"
            b"WRITE iio:device1 INPUT voltage1 hardwaregain 3\r\n12\0"
            b"WRITE iio:device1 INPUT voltage1 attenuation 2\r\n0\0"
            b"WRITE iio:device1 rx_load_spi 2\r\n1\0"
        )


@needs_libiio
def test_a_plain_script_meets_stale_buffers_an_offset_tone_and_unlatched_settings():
    _, adi = link.libraries()
    with bench_with() as bench:
        bench.rack.apply(STATES[0])
        setup = bench.emulation.setup
        radio = adi.Pluto(uri=setup.receiver.uri)
        radio.gain_control_mode_chan0, radio.rx_hardwaregain_chan0, radio.rx_lo = "manual", 10, 2_197_000_000
        spectrum = abs(np.fft.fft(radio.rx()))
        assert spectrum.argmax() * 30.72 / 1024 == pytest.approx(3.137, abs=0.03)
        chip = adi.adar1000(setup.beamformer.uri, None, "B", 1, [[1, 2, 3, 4]], [1, 2, 3, 4])
        chip.channel2.rx_gain = 0
        assert bench.emulation.model.attenuators.settings[0] == 127
        chip.latch_rx_settings()
        levels = [abs(np.fft.fft(radio.rx())).max() / spectrum.max() for _ in range(5)]
        radio.rx_destroy_buffer()
    assert levels[:4] == pytest.approx([1] * 4, abs=0.05)
    assert levels[4] < 0.3


@pytest.mark.skipif(not shutil.which("iio_attr"), reason="needs iio_attr, from libiio's utilities")
def test_another_client_reads_the_emulator(tmp_path):
    with emulate(write_setup(tmp_path, document(**TABLES))) as emulation:
        words = ["iio_attr", "-u", emulation.setup.receiver.uri, "-c", "ad9361-phy", "altvoltage0", "frequency"]
        assert subprocess.run(words, capture_output=True, text=True, timeout=20).stdout.strip() == "2400000000"


@needs_libiio
def test_clipping_is_an_overload():
    with bench_with(receiver=RADIO | {"gain_db": 22}) as bench:
        bench.rack.apply(STATES[0])
        with pytest.raises(BadReading, match=r"overload: receiver 1 clips; lower gain_db \(now 22\)"):
            bench.rack.receiver.read()
        assert_reads(bench, STATES[1])


@needs_libiio
def test_a_tone_out_of_the_band_or_a_lost_reference_is_named():
    with bench_with() as bench:
        bench.emulator("receiver").devices[1].tone_error_hz = -3e6
        bench.rack.apply(STATES[0])
        with pytest.raises(BadReading, match=r"no tone within 1.5 MHz of 2200 MHz, but one at -3.0\d MHz"):
            bench.rack.receiver.read()
    with bench_with(receiver=RADIO | {"second_input": "reference"}) as bench:
        assert_reads(bench, STATES[0])
        bench.emulation.world.is_lit = False
        with pytest.raises(BadReading, match="no reference tone"):
            bench.rack.receiver.read()


@needs_libiio
def test_the_radio_follows_the_source_to_another_frequency():
    tables = {"frequency_ghz": 5.0, "receiver": {"driver": "pluto", "uri": RADIO["uri"]}}
    with emulated(**tables) as bench:
        assert_reads(bench, bench.settings())
        bench.rack.tune(5.1)
        assert bench.emulator("receiver").devices[0].values["OUTPUT altvoltage0", "frequency"] == "5098000000"


@needs_libiio
@pytest.mark.parametrize(
    ("key", "part", "mishap"),
    [
        ("beamformer", "hardwaregain", "restart"),
        ("beamformer", "rx_load_spi", "drop"),
        ("beamformer", "READ", "restart"),
        ("receiver", "READBUF", "restart"),
        ("receiver", "READBUF", "half"),
        ("receiver", "READBUF", b"-5\n"),
    ],
)
def test_a_fault_costs_one_try(key, part, mishap):
    with bench_with(receiver=RADIO | {"timeout_s": 0.5 if mishap == "half" else 20}) as bench:
        assert_reads(bench, STATES[0])
        bench.server(key).spoil(part, mishap)
        with pytest.raises(LinkFault, match=r"ip:127\.0\.0\.1:\d+: "):
            assert_reads(bench, STATES[1])
        retrying(lambda: bench.rack.forget_settings() or assert_reads(bench, STATES[1]))


@needs_libiio
def test_on_a_bad_day_every_reading_that_gets_through_is_true():
    with emulated({"faults": Faults(drop=0.03, restart=0.03, sentinel=0.03)}, **TABLES) as bench:
        for settings in STATES * 12:
            retrying(partial(assert_reads, bench, settings), lambda fault: bench.rack.forget_settings())
        assert all(bench.server(key).mishaps for key in ("beamformer", "receiver"))


@needs_libiio
def test_a_chip_that_lost_its_settings_spoils_no_reading():
    with bench_with(beamformer=CHIPS | {"chips": ["A"], "outputs": [1, 2, 3]}) as bench:
        assert_reads(bench, STATES[0])
        bench.server("beamformer").restart(hang_up=False)
        with pytest.raises(LinkFault, match="A has lost its settings"):
            bench.rack.receiver.read()


@needs_libiio
def test_without_initialise_no_bias_is_touched():
    with bench_with(beamformer=CHIPS | {"initialise": False}) as bench:
        with fatal("A has not been set up"):
            bench.rack.apply(STATES[0])
        for chip in bench.emulator("beamformer").devices:
            chip.values["", "bias_current_rx"] = "85"
        assert_reads(bench, STATES[0])
        assert not re.search(rb"WRITE [^\n]*(bias|reset|OUTPUT)", bench.sent("beamformer"))


@needs_libiio
@pytest.mark.parametrize(
    ("role", "table", "served_by", "message"),
    [
        (
            "beamformer",
            CHIPS | {"chips": ["A", "C"]},
            "beamformer",
            "no chip labelled C; its ADAR1000s are labelled A, B",
        ),
        ("beamformer", CHIPS, "receiver", "it has no ADAR1000"),
        ("receiver", RADIO, "beamformer", "is no AD9361 radio; it has adar1000, adar1000"),
        ("receiver", RADIO | {"second_input": "added"}, "receiver", "only one receiver switched on"),
    ],
)
def test_the_wrong_hardware_is_named(role, table, served_by, message):
    with bench_with() as bench:
        table = table | {"uri": getattr(bench.emulation.setup, served_by).uri}
        with open_rack(make_setup(document(**TABLES | {role: table}))) as rack, fatal(message):
            getattr(rack, role).identify()


@pytest.mark.parametrize(
    "uri", ["", "ip:", "ip::30431", "ip: ", "usb:", "127.0.0.1", "serial:", "xml:a.xml", "ip:127.0.0.1\n"]
)
def test_a_uri_that_names_no_one_device_is_refused_with_the_setup(uri):
    assert "lobetrim never searches" in complaint(**TABLES | {"receiver": RADIO | {"uri": uri}})


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"beamformer": {"driver": "cn0566"}}, "beamformer.uri: is missing"),
        ({"beamformer": CHIPS | {"uri": "ip:127.0.0.1:0"}}, "needs a TCP port"),
        ({"beamformer": CHIPS | {"chips": ["A"]}}, "needs output 6, but its 1 chip(s) have 4"),
        ({"beamformer": CHIPS | {"chips": ["A", "a"]}}, "names a chip twice"),
        ({"frequency_ghz": 5.0}, "works from 8 to 16 GHz"),
        ({"receiver": {"driver": "pluto", "uri": RADIO["uri"]}}, "receiver.tune_ghz: the radio tunes from"),
        ({"beamformer": PHASER}, 'receiver.second_input: must be "added"'),
        ({"beamformer": PHASER | {"if_ghz": 2.0}}, "receiver.tune_ghz: must be 2,"),
    ],
)
def test_a_setup_at_fault_is_refused(tables, message):
    assert message in complaint(**TABLES | tables)


@pytest.mark.parametrize(
    ("platform", "outcome", "words"),
    [
        ("linux", ModuleNotFoundError("No module named 'iio'"), r'pip install "lobetrim\[adi\]"'),
        ("linux", AttributeError("undefined symbol: iio_get_backends_count"), "libiio is missing.*apt install libiio0"),
        ("win32", TypeError("argument of type 'NoneType' is not iterable"), "libiio is missing.*Windows installer"),
        ("darwin", [SimpleNamespace(version=(1, 0, ""))], r"libiio 1\.0 is not supported.*macOS"),
    ],
)
def test_a_missing_library_is_explained(platform, outcome, words):
    setup = make_setup(document(**TABLES))
    with ExitStack() as stack:
        stack.enter_context(mock.patch.object(link, "import_module", side_effect=outcome))
        stack.enter_context(mock.patch.object(link, "sys", SimpleNamespace(platform=platform)))
        with pytest.raises(InputError, match=words):
            stack.enter_context(open_rack(setup))


def test_the_manuals_tables_are_valid():
    tables = tomllib.loads(re.findall(r"```toml\n(.*?)```", PAGE, re.DOTALL)[1])
    feed = {"field_exponent": 1.0, "array": {"grid": "linear", "columns": 8, "spacing": 0.5}}
    assert make_setup(document(**TABLES | tables, feed=feed)).receiver.reads_phase


@needs_libiio
@pytest.mark.usefixtures("without_reports", "on_one_core")
def test_the_manuals_phaser_closes_the_loop(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    walk = PAGE[PAGE.index("## A Phaser kit") : PAGE.index("## Drivers")]
    file = Path("emulated.toml")
    with ExitStack() as stack:
        for words in map(shlex.split, re.findall(r"^lobetrim (.*)", walk, re.MULTILINE)):
            if words[0] == "emulate":
                emulation = stack.enter_context(emulate(Path(words[1])))
                file.write_text(emulation.setup_text.replace("[positioner]", "[positioner]\nsettle_s = 0.0"))
                continue
            if words[0] == "run":
                file.write_text(file.read_text() + re.search(r"```toml\n(.*?)```", walk, re.DOTALL)[1])
            done = command(*words)
            assert done.status == 0, done.out + done.err
    result, setup, model = lobetrim.load_result("runs/phaser"), lobetrim.load_setup(file), emulation.model
    assert setup.simulation is None
    known = KnownSurface([model.antenna], nominal_antenna(setup), setup.goal, start_weights(setup))
    true_db = known.score(model.true_weights(result.settings)).sidelobe_db
    assert known.score(known.quiescent).sidelobe_db == pytest.approx(-20, abs=0.5)
    assert true_db < min(-29, known.optimum().sidelobe_db + 2)
    assert result.sidelobe_db == pytest.approx(true_db, abs=max(0.5, 3 * result.sidelobe_uncertainty_db))
