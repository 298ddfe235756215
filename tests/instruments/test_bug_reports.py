"""What has gone wrong for other people, from their public reports."""

import socket

import pytest

from lobetrim.instruments.roles import BadReading, LinkFault, Sample
from tests.instruments.support import ON_SOCKETS, SERIAL_LINES, complaint, emulated, generic, tcp

PNA = {"driver": "keysight_pna", "resource": tcp(3)}
GS232 = {"driver": "gs232", "port": "COM5", "zero_deg": [70, 0], "settle_s": 0, "tolerance_deg": 0.5}


def test_the_late_answer_to_opc_is_not_taken_for_the_identity():
    """github.com/pyvisa/pyvisa-py/issues/376"""
    with emulated() as bench:
        bench.rack.attenuators.apply({1: 1})
        bench.server("attenuators").spoil("*OPC?", "held")
        with bench.impatient(), pytest.raises(LinkFault):
            bench.rack.attenuators.apply({1: 2})
        assert bench.rack.identify() == bench.names
        bench.rack.apply(bench.settings())
        bench.assert_reads_the_truth(bench.settings())


@pytest.mark.parametrize("address", [{}, {"resource": None, "port": "COM3"}], ids=["pyvisa", "pyserial"])
def test_nagles_algorithm_is_off(address):
    """github.com/nominal-io/instro/issues/156: merged writes wedged a supply's network port."""
    with emulated(ON_SOCKETS, receiver=generic("receiver", **address)) as bench:
        connection = bench.rack.receiver.receiver._link._port._socket
        assert connection.getpeername()[1] == bench.server("receiver").place
        assert connection.getsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY)


def test_a_line_feed_inside_a_block_does_not_end_it():
    """github.com/pyvisa/pyvisa/issues/118"""
    with emulated(receiver=generic("receiver", measures_phase=True)) as bench:
        bench.server("receiver").spoil("READ?", b"#210-12.5,\n45.\n")
        assert bench.rack.receiver.read() == Sample(-12.5, 45)


@pytest.mark.parametrize("after", [b"\n", b""], ids=["line-feed", "nothing"])
def test_a_block_may_or_may_not_be_followed_by_a_line_feed(after):
    """github.com/pyvisa/pyvisa/issues/348"""
    with emulated() as bench:
        bench.rack.apply(bench.settings())
        bench.server("receiver").spoil("READ?", b"#9000000014 -1.390530e+01" + after)
        assert bench.rack.receiver.read() == Sample(-13.9053)
        bench.assert_reads_the_truth(bench.settings())


@pytest.mark.parametrize("garbage", [b"3.1E+28", b"0.7"])
def test_a_garbage_point_in_a_trace_is_refused(garbage):
    """github.com/microsoft/Qcodes/issues/3054"""
    with emulated(receiver=PNA) as bench:
        bench.server("receiver").spoil("DATA?", b"0.0101,0.02," * 5 + garbage + b",0.02" + b",0.01,0.0201" * 5 + b"\n")
        with pytest.raises(BadReading):
            bench.rack.receiver.read()


def test_a_status_flag_that_lags_is_not_believed():
    """github.com/BBN-Q/Auspex/issues/71: polled at once, the flag still told of the sweep before."""
    with emulated(receiver=PNA) as bench:
        bench.rack.apply(bench.settings(0))
        bench.rack.receiver.read()
        bench.rack.apply(bench.settings(1))
        bench.emulator("receiver")._mode = lambda _: "HOLD"
        bench.assert_reads_the_truth(bench.settings(1))


def test_opc_that_answers_too_soon_and_setters_that_answer_blank_lines():
    """github.com/jankae/LibreVNA/issues/78"""
    with emulated(receiver=PNA) as bench:
        bench.emulator("receiver").polls_until_held = 3
        bench.server("receiver").spoil("MODE SING", b"\n")
        bench.rack.apply(bench.settings())
        bench.assert_reads_the_truth(bench.settings())


def test_opc_that_answers_zero_is_polled_but_not_for_ever():
    """github.com/sigrokproject/libsigrok/pull/229"""
    with emulated() as bench:
        for _ in range(3):
            bench.server("attenuators").spoil("*OPC?", b"0\n")
        bench.rack.attenuators.apply({1: 1})
        assert bench.sent("attenuators").count(b"*OPC?") == 4
        bench.emulator("attenuators").complete = lambda: "0"
        with bench.impatient(after=None), pytest.raises(LinkFault, match="did not finish within"):
            bench.rack.attenuators.apply({1: 2})


@pytest.mark.parametrize("options", SERIAL_LINES)
def test_a_gs232_with_no_spaces_and_no_line_feed(options):
    """github.com/Hamlib/Hamlib/issues/962"""
    with emulated(options, positioner=GS232) as bench:
        bench.server("positioner").spoil("C2", b"AZ=073EL=000\r")
        bench.rack.point((3, 0))
        assert bench.sent("positioner") == b"C2\rW073 000\rC2\r"


@pytest.mark.parametrize("options", SERIAL_LINES)
def test_leftovers_are_not_taken_for_a_gs232s_position(options):
    """github.com/Hamlib/Hamlib/issues/371"""
    with emulated(options, positioner=GS232) as bench:
        bench.server("positioner").spoil("C2", b"\r\n>\r\n?>\rAZ=073  EL=000\r\n>")
        bench.rack.point((3, 0))
        bench.rack.point((4, 0))
        assert bench.sent("positioner") == b"C2\rW073 000\rC2\rC2\rW074 000\rC2\r"


def test_a_nanovna_that_hangs_costs_one_timeout():
    """github.com/hugen79/NanoVNA-H/issues/16"""
    with emulated(frequency_ghz=1.0, receiver={"driver": "nanovna", "port": "COM3"}) as bench:
        bench.rack.apply(bench.settings())
        bench.server("receiver").spoil("scan", "lost")
        with bench.impatient(), pytest.raises(LinkFault, match="no reply within"):
            bench.rack.receiver.read()
        bench.assert_reads_the_truth(bench.settings())
        assert {line.split()[0] for line in bench.sent("receiver").split(b"\r") if line} == {b"scan", b"version"}


def test_a_silent_command_is_never_waited_on():
    """github.com/python-ivi/python-vxi11/issues/27: that left a DP832 dead until a power cycle."""
    assert "will not answer it" in complaint(receiver=generic("receiver", identify="*RST"))
    supply = {"driver": "dp832", "resource": tcp(1), "max_v": 5, "span_deg": 360, "setup": ["*RST"], "settle_s": 0}
    with emulated(phase_shifters=supply) as bench:
        bench.rack.phase_shifters.apply({1: 1})
        assert bench.sent("phase_shifters").startswith(b"SYST:ERR?\n*RST\n*OPC?\n")


def test_the_first_reply_has_a_timeout_of_its_own():
    """github.com/ngscopeclient/scopehal/pull/1056"""
    with emulated(receiver=generic("receiver", timeout_s=0.1, first_timeout_s=30), identify=False) as bench:
        bench.server("receiver").spoil("*IDN?", "late")
        assert bench.rack.receiver.identify().startswith("lobetrim")
        assert bench.server("receiver").mishaps == {"late": 1}


def test_a_tinysa_prints_minus_100_with_a_colon():
    """groups.io/g/tinysa/topic/tinasa_ultra_sweep_command/104194367"""
    with emulated(frequency_ghz=1.0, receiver={"driver": "tinysa", "port": "COM3", "points": 2}) as bench:
        rows = b"1000000000 -:.000000e+01 0.000000000 \r\n" * 2
        bench.server("receiver").spoil("scan", b"scan 1000000000 1000000000 2 3\r\n" + rows + b"ch> ")
        assert bench.rack.receiver.read().level_dbm == pytest.approx(-100)
