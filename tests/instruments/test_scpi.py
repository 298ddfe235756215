"""The generic `scpi` driver."""

import pytest

from lobetrim.errors import InstrumentError
from lobetrim.instruments.roles import BadReading, LinkFault, Settings
from tests.instruments.support import CHECKS, GENERIC, complaint, emulated, fatal, generic, tcp


def test_a_reading_follows_the_settings_and_the_direction():
    with emulated() as bench:
        for turn, direction in enumerate([(0.0, 0.0), (2.5, 0.0), (-4.0, 0.0)]):
            bench.rack.point(direction)
            bench.rack.apply(bench.settings(turn))
            bench.assert_reads_the_truth(bench.settings(turn), direction)


def test_identifying_changes_nothing():
    with emulated(receiver=generic("receiver", setup=["FREQ 10e9"])) as bench:
        assert set(bench.greetings.values()) == {b"*IDN?\n" * 2}
        assert bench.names["receiver"] == "lobetrim,Emulated instrument,0,1"


def test_the_bytes_of_each_role():
    with emulated() as bench:
        bench.rack.apply(Settings((0, 5, 63), (0, 10.25, 60)))
        bench.rack.point((-1.25, 0.0))
        bench.rack.receiver.read()
        assert bench.sent("phase_shifters") == b"SYST:ERR?\nPHAS 1,0\nPHAS 2,5\nPHAS 3,63\n" + CHECKS
        assert bench.sent("attenuators") == b"SYST:ERR?\nATT 1,0\nATT 2,10.25\nATT 3,60\n" + CHECKS
        assert bench.sent("positioner") == b"SYST:ERR?\nPOS?\nPOS -1.25,0\nSYST:ERR?\nPOS?\n" + CHECKS
        assert bench.sent("receiver") == b"SYST:ERR?\nREAD?\nSYST:ERR?\n"


@pytest.mark.parametrize(
    ("role", "changes", "setting", "command"),
    [
        ("phase_shifters", {"set": "PH{channel:02d}{code:02X}"}, 43, b"PH022B\n"),
        ("phase_shifters", {"set": "SOUR{channel}:PHAS {deg:.2f} DEG"}, 3, b"SOUR2:PHAS 16.88 DEG\n"),
        ("attenuators", {"set": "ATT {code},(@{channel})"}, 2.5, b"ATT 10,(@2)\n"),
        ("attenuators", {"set": "ATT {channel},{db};*OPC?"}, 2.5, b"ATT 2,2.5;*OPC?\n"),
        ("phase_shifters", {"set": "V{channel} {volts}", "bits": None, "max_v": 9, "span_deg": 400}, 1.5, b"V2 1.5\n"),
        (
            "attenuators",
            {"set": "V{channel} {code}", "step_db": None, "max_db": None, "min_v": -2, "max_v": 0, "span_db": -30},
            -1.5,
            b"V2 50\n",
        ),
    ],
)
def test_templates(role, changes, setting, command):
    with emulated(**{role: generic(role, **changes)}) as bench:
        getattr(bench.rack, role).apply({2: setting})
        assert bench.sent(role) == b"SYST:ERR?\n" + command + CHECKS
        devices = getattr(bench.emulation.model, role)
        assert devices.gains[1] == devices.curves[1].gains[devices.curves[1].index(setting)]


def test_setup_commands_are_sent_once_and_again_after_a_restart():
    with emulated(receiver=generic("receiver", setup=["FREQ 10e9", "CAL:ZERO?"], measures_phase=True)) as bench:
        setup = b"SYST:ERR?\nFREQ 10e9\n" + CHECKS + b"CAL:ZERO?\n" + CHECKS
        bench.rack.apply(bench.settings())
        bench.rack.receiver.read()
        bench.rack.receiver.read()
        assert bench.sent("receiver") == setup + b"READ?\nSYST:ERR?\n" * 2
        bench.server("receiver").spoil("READ?", "restart")
        with pytest.raises(LinkFault, match="closed the connection"):
            bench.rack.receiver.read()
        bench.sent("receiver")
        bench.assert_reads_the_truth(bench.settings())
        assert bench.sent("receiver") == b"*IDN?\n" + setup + b"READ?\nSYST:ERR?\n"


def test_an_instrument_without_the_common_queries_gets_none():
    with emulated(receiver=generic("receiver", identify="", done="", errors="")) as bench:
        bench.rack.receiver.read()
        assert bench.greetings["receiver"] + bench.sent("receiver") == b"READ?\n"


def test_joined_commands():
    tables = {role: generic(role, join_commands=True) for role in GENERIC}
    with emulated({"slew_deg_per_s": 40}, **tables) as bench:
        bench.rack.point((2.0, 0.0))
        bench.rack.apply(Settings((0, 5, 63), (0, 10.25, 60)))
        bench.assert_reads_the_truth(Settings((0, 5, 63), (0, 10.25, 60)), (2.0, 0.0))
        assert bench.sent("phase_shifters") == b"SYST:ERR?\nPHAS 1,0;:PHAS 2,5;:PHAS 3,63;*OPC?;:SYST:ERR?\n"
        assert bench.sent("receiver") == b"SYST:ERR?\nREAD?;:SYST:ERR?\n"
        bench.emulator("receiver").errors.append('-231,"Data questionable;Input Overload"')
        with pytest.raises(BadReading, match=r"-231.*Input Overload"):
            bench.rack.receiver.read()
        bench.emulator("attenuators").errors.append('-222,"Data out of range"')
        with fatal("'ATT 1,4' was refused: -222"):
            bench.rack.attenuators.apply({1: 4.0})
        bench.server("receiver").spoil("READ?", b"-12.5\n")
        with pytest.raises(LinkFault, match="try without join_commands"):
            bench.rack.receiver.read()


def test_a_joined_message_stays_within_a_small_input_buffer():
    table = generic("attenuators", join_commands=True, set=":" + "A" * 100 + " {channel},{db}")
    with emulated(attenuators=table) as bench:
        bench.rack.apply(bench.settings())
        bench.assert_reads_the_truth(bench.settings())
        assert [line.count(b";") for line in bench.sent("attenuators").splitlines()] == [0, 1, 2]


def test_roles_share_one_connection():
    with emulated(
        attenuators=generic("attenuators", resource=tcp(1)), receiver=generic("receiver", resource=tcp(1))
    ) as bench:
        bench.rack.apply(bench.settings())
        bench.assert_reads_the_truth(bench.settings())
        assert bench.server("attenuators") is bench.server("phase_shifters")
        assert bench.greetings["phase_shifters"] == b"*IDN?\n" * 2


@pytest.mark.parametrize("setting", [60.25, -0.25, 10.1, float("nan")])
def test_a_setting_that_the_device_lacks_is_refused_before_any_is_sent(setting):
    with emulated() as bench:
        with pytest.raises(InstrumentError, match=r"channel 2: .* is not one of the device's settings"):
            bench.rack.attenuators.apply({1: 3.0, 2: setting})
        assert bench.sent("attenuators") == b""


def test_a_refused_command_is_fatal_but_an_old_error_is_not():
    with emulated() as bench:
        bench.server("attenuators").emulator.errors.append('-410,"Query INTERRUPTED"')
        bench.rack.attenuators.apply({1: 3.0})
        bench.server("attenuators").spoil("SYST:ERR?", b'-221,"Settings conflict"\n')
        with pytest.raises(InstrumentError, match="'ATT 1,4' was refused: -221") as caught:
            bench.rack.attenuators.apply({1: 4.0})
        assert not isinstance(caught.value, LinkFault)


@pytest.mark.parametrize("reply", [b"9.91E37\n", b"-9.9E+37\n", b"nan\n", b"-999\n", b"inf\n"])
def test_a_sentinel_is_a_bad_reading(reply):
    with emulated() as bench:
        bench.server("receiver").spoil("READ?", reply)
        with pytest.raises(BadReading, match="no value"):
            bench.rack.receiver.read()
        assert bench.emulation.model.readings == 1


def test_a_refused_query_is_explained_from_the_error_queue():
    with emulated() as bench:
        bench.rack.receiver.read()
        for _ in range(2):
            bench.rack.receiver.others[2].prepare()
            bench.server("receiver").spoil("READ?", "lost")
            with bench.impatient(), pytest.raises(LinkFault, match="no reply within") as caught:
                bench.rack.receiver.read()
            bench.server("receiver").emulator.errors.append('-213,"Init ignored"')
        assert "reported -213" in str(caught.value)


@pytest.mark.parametrize(
    ("role", "changes", "message"),
    [
        ("attenuators", {"set": "ATT {channel},{dB}"}, "attenuators.set: {dB} is not known here; did you mean 'db'?"),
        ("attenuators", {"set": "ATT {db}"}, "needs {channel}, unless channels lists just one"),
        ("attenuators", {"set": "ATT {channel}"}, "needs {db} or {code}"),
        ("attenuators", {"set": "ATT {channel},{db:.0f}"}, "would send different settings alike"),
        ("attenuators", {"set": "ATT {channel},{db:d}"}, "has a format that does not suit it"),
        ("attenuators", {"set": "ATT {channel},{db.__class__}"}, "is not known here"),
        ("attenuators", {"set": "ATT {channel},{db!r}"}, "has a format that does not suit it"),
        ("attenuators", {"set": "ATT {channel},{db}\n"}, "must be one line of ASCII"),
        ("attenuators", {"set": "ATT {channel},{db"}, "has a lone brace"),
        ("phase_shifters", {"set": "V {channel},{volts}", "bits": None}, "phase_shifters.max_v: is missing"),
        ("receiver", {"join_commands": True, "errors": ""}, "needs the done and errors queries"),
        ("receiver", {"read": ""}, "receiver.read"),
        ("receiver", {"resource": "127.0.0.1:5025"}, "is no VISA resource"),
        ("receiver", {"resource": tcp(70000)}, "needs a TCP port from 1 to 65535"),
        ("receiver", {"resource": None}, "receiver.resource: is missing"),
        ("receiver", {"port": "COM3"}, "keep one"),
        ("receiver", {"resource": None, "port": "5025"}, "is no serial port"),
        ("receiver", {"resource": None, "port": "socket://127.0.0.1"}, "needs a TCP port"),
        ("receiver", {"resource": None, "port": tcp(5)}, "give it as resource"),
        ("receiver", {"framing": "8-N-1"}, 'as in "8N1"'),
        ("positioner", {"move": "POS {azimuth},{roll}"}, "has no such axis"),
    ],
)
def test_a_table_that_cannot_work_is_refused(role, changes, message):
    assert message in complaint(**{role: generic(role, **changes)})
