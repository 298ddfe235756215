"""Links under faults, whatever the instrument."""

import random
import re
import socket
from contextlib import closing, suppress

import pytest

from lobetrim.errors import InputError
from lobetrim.instruments.links.link import Dialect, Link
from lobetrim.instruments.links.wire_log import WireLog
from lobetrim.instruments.roles import LinkFault
from lobetrim.instruments.tables import Bench
from lobetrim.setup.build.range import open_rack
from tests.instruments.support import document, emulated, fatal, generic, needs_terminals, tcp
from tests.instruments.vxi11 import Gateway
from tests.support import make_setup

LINKS = [
    pytest.param({}, False, id="visa-socket"),
    pytest.param({"resource": "ASRL1::INSTR"}, True, id="visa-serial", marks=needs_terminals),
    pytest.param({"resource": None, "port": "COM1"}, True, id="pyserial", marks=needs_terminals),
    pytest.param({"resource": None, "port": "COM1"}, False, id="pyserial-socket"),
]
every_link = pytest.mark.parametrize(("address", "terminals"), LINKS)


def receiver_alone(**changes):
    return open_rack(make_setup(document(receiver=generic("receiver", **changes))))


@every_link
@pytest.mark.parametrize("mishap", ["held", "half", "drop"])
def test_a_late_reply_never_answers_the_next_query(address, terminals, mishap):
    # With no error query between readings, nothing but the link stands between a late one and the next.
    with emulated({"terminals": terminals}, receiver=generic("receiver", errors="", **address)) as bench:
        bench.rack.apply(bench.settings(0))
        bench.server("receiver").spoil("READ?", mishap)
        with bench.impatient(), pytest.raises(LinkFault):
            bench.rack.receiver.read()
        for turn in (1, 2):
            bench.rack.apply(bench.settings(turn))
            bench.assert_reads_the_truth(bench.settings(turn))


@needs_terminals
def test_without_a_probe_the_link_waits_for_silence():
    table = generic("receiver", resource=None, port="COM1", identify="", errors="")
    with emulated(receiver=table) as bench:
        bench.rack.apply(bench.settings(0))
        bench.server("receiver").spoil("READ?", b"-12.")
        with bench.impatient(), pytest.raises(LinkFault, match=r"no reply within"):
            bench.rack.receiver.read()
        bench.emulator("receiver").banner = "345\n"
        bench.await_commands("receiver", b"READ?")
        bench.server("receiver").restart()
        bench.rack.receiver.receiver.timeout_s = 0.5
        bench.rack.receiver.identify()
        bench.rack.receiver.receiver.timeout_s = 5
        bench.assert_reads_the_truth(bench.settings(0))


class ErraticPort:
    """Answers in order, but any reply may be lost, or be held up for any number of further commands."""

    stays_open = True

    def __init__(self, dice):
        self.dice, self.owed, self.ready = dice, b"", b""

    def send(self, data):
        if self.dice.random() > 0.1:
            self.owed += b"Maker,Model\n" if data == b"*IDN?\n" else data.removeprefix(b"ECHO? ")
        if (roll := self.dice.random()) > 0.2:
            count = len(self.owed) if roll > 0.5 else self.dice.randint(0, len(self.owed))
            self.ready, self.owed = self.ready + self.owed[:count], self.owed[count:]

    def receive(self, wait_s):
        data, self.ready = self.ready, b""
        return data

    def close(self):
        pass


def test_no_run_of_late_and_lost_replies_puts_a_link_out_of_step(monkeypatch):
    ticks = iter(range(10**9))
    monkeypatch.setattr(
        "lobetrim.instruments.links.link.time", type("Clock", (), {"monotonic": ticks.__next__, "sleep": id})
    )
    answered = 0
    for seed in range(100):
        port = ErraticPort(random.Random(seed))
        link = Link("port", Dialect(probe="*IDN?"), [lambda port=port: port], None)
        for number in range(1000, 1100):
            with suppress(LinkFault):
                link.connect(20, 20)
                reply = link.query(f"ECHO? {number}", 20)
                if not reply.isdigit():
                    raise link.lost("garbled")
                assert reply == str(number), seed
                answered += 1
    assert answered > 2000


def test_an_instrument_that_never_stops_talking_is_given_up_on():
    port = ErraticPort(random.Random(0))
    port.receive = lambda wait_s: b"23.5\n" if port.owed or port.ready else b""
    with pytest.raises(LinkFault, match="is this the instrument that the driver is for"):
        Link("port", Dialect(probe="*IDN?"), [lambda: port], None).connect(0.01, 0.01)


def test_a_greeting_and_a_stale_reply_are_not_taken_for_the_identity():
    with emulated(identify=False) as bench:
        name = b"lobetrim,Emulated instrument,0,1"
        bench.server("receiver").spoil("*IDN?", b'Welcome to SCPI\r\n-23.5\n+0,"No error"\n' + name + b"\n")
        assert bench.rack.receiver.identify() == name.decode()
        bench.rack.apply(bench.settings())
        bench.assert_reads_the_truth(bench.settings())


def test_padding_and_a_trailing_comma_are_no_fault():
    with emulated() as bench:
        bench.server("receiver").spoil("READ?", b"\0-12.5,\0\r\n\0")
        assert bench.rack.receiver.read().level_dbm == -12.5


def test_a_bank_that_hangs_up_while_idle_spoils_no_reading():
    with emulated() as bench:
        bench.rack.apply(bench.settings())
        bench.server("phase_shifters").restart()
        with pytest.raises(LinkFault, match="closed the connection"):
            bench.read_until_a_fault()


def test_an_error_queue_that_never_empties():
    with emulated() as bench:
        bench.emulator("receiver").next_error = lambda: '-100,"Command error"'
        with fatal("the error queue never empties"):
            bench.rack.receiver.read()


@pytest.mark.parametrize("key", ["resource", "port"])
def test_nothing_listening_and_nothing_answering(key):
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        port = reserved.getsockname()[1]
        address = (
            {"resource": tcp(port)} if key == "resource" else {"resource": None, "port": f"socket://127.0.0.1:{port}"}
        )
        with (
            receiver_alone(**address) as rack,
            pytest.raises(LinkFault, match="check that the instrument is on"),
        ):
            rack.receiver.identify()
        reserved.listen()
        with (
            receiver_alone(timeout_s=0.1, **address) as rack,
            pytest.raises(LinkFault, match="got no reply within"),
        ):
            rack.receiver.identify()


def test_an_instrument_that_takes_nothing_in_is_not_waited_on_for_ever():
    with socket.create_server(("127.0.0.1", 0)) as deaf:
        table = generic("receiver", resource=tcp(deaf.getsockname()[1]), identify="", timeout_s=0.05)
        with closing(make_setup(document(receiver=table)).receiver.link(Bench(10))) as link:
            link.connect(20, 20)
            with pytest.raises(LinkFault, match="took nothing in"):  # noqa: PT012
                for _ in range(100_000):
                    link.write("X" * 1000, 0.05)


def test_a_missing_serial_port_or_visa_library_is_named(tmp_path):
    gone = str(tmp_path / "gone")
    with receiver_alone(resource=None, port=gone) as rack, pytest.raises(LinkFault, match="this computer's ports: "):
        rack.receiver.identify()
    with receiver_alone(visa_library="@absent") as rack, fatal("visa_library '@absent' cannot be loaded"):
        rack.receiver.identify()


@needs_terminals
@pytest.mark.parametrize("address", [{"resource": "ASRL1::INSTR"}, {"resource": None, "port": "COM1"}])
def test_the_lines_settings_reach_the_port(address):
    import termios

    with emulated(receiver=generic("receiver", baud_rate=19200, framing="8n2", rts_cts=True, **address)) as bench:
        _, _, control, _, speed, *_ = termios.tcgetattr(bench.server("receiver")._terminal._far)
        assert speed == termios.B19200
        assert control & termios.CSTOPB
        assert control & termios.CRTSCTS


def test_an_instrument_on_a_message_bus():
    """VXI-11 stands for GPIB and USB too: replies wait to be fetched, and end without a line feed."""
    with emulated(identify=False) as bench, closing(Gateway(bench.emulator("receiver"))) as gateway:
        bench.rack.apply(bench.settings(0))
        with receiver_alone(resource=f"TCPIP::127.0.0.1,{gateway.port}::inst0::INSTR", errors="") as rack:
            assert rack.receiver.identify().startswith("lobetrim")
            gateway.is_slow = True
            rack.receiver.receiver.timeout_s = 0.1
            with pytest.raises(LinkFault):
                rack.receiver.read()
            gateway.is_slow, rack.receiver.receiver.timeout_s = False, 5
            bench.rack.apply(bench.settings(1))
            assert rack.receiver.read().level_dbm == pytest.approx(bench.truth(bench.settings(1))[0], abs=0.002)
        assert (gateway.clears, gateway.reads_with_no_query) == (2, 0)


def test_the_wire_log_has_every_byte_and_fault(tmp_path):
    log = tmp_path / "logs" / "wire.log"
    with emulated(wire_log=log, receiver=generic("receiver", errors="")) as bench:
        bench.server("receiver").spoil("READ?", b"\xff?\n")
        with pytest.raises(LinkFault):
            bench.rack.receiver.read()
        address = re.escape(bench.emulation.setup.receiver.resource)
        events = re.findall(rf"^\d{{4}}-\S+ {address} (.*)", log.read_text(encoding="utf-8"), re.MULTILINE)
    assert events[:2] == ["! opened", r"> '*IDN?\n'"]
    assert events[-3:] == [r"> 'READ?\n'", r"< '\xff?\n'", "! 'READ?' gave 'ÿ?', not one number"]


def test_the_wire_log_gathers_a_reply_that_trickles_in(tmp_path):
    with closing(WireLog(tmp_path / "wire.log")) as log:
        for address, mark, event in [
            ("A", "<", b"o"),
            ("A", "<", b"k> "),
            ("A", ">", b"x\r"),
            ("A", "<", b"1"),
            ("B", "<", b"2"),
        ]:
            log.record(address, mark, event)
    events = [line.split(" ", 1)[1] for line in (tmp_path / "wire.log").read_text().splitlines()]
    assert events == ["A < 'ok> '", r"A > 'x\r'", "A < '1'", "B < '2'"]


def test_a_wire_log_that_cannot_be_written_is_bad_input(tmp_path):
    with pytest.raises(InputError, match="wire log cannot be written"), open_rack(make_setup(document()), tmp_path):
        pass
