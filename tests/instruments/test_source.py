"""The signal generator, and which mixes of real and simulated instruments make sense."""

import tomllib

import pytest

from lobetrim.instruments.roles import LinkFault
from lobetrim.setup.build.range import open_rack
from tests.instruments.support import CHECKS, checked, complaint, document, emulated, fatal, generic, tcp
from tests.support import make_setup

SOURCE = {"driver": "scpi", "resource": tcp(5), "power_dbm": -3.5}
NO_INSTRUMENTS = dict.fromkeys(["phase_shifters", "attenuators", "receiver", "positioner"])


def test_the_antenna_hears_the_source_only_while_it_is_on():
    with emulated(source=SOURCE) as bench:
        source = bench.rack.source
        bench.rack.apply(bench.settings())
        assert not source.is_on()
        assert bench.rack.receiver.read().level_dbm < -150
        bench.sent("source")
        source.switch(True)
        assert (
            bench.sent("source")
            == (b"SOUR:FREQ 10000000000\nSOUR:POW -3.5\n" + CHECKS + b"SOUR:FREQ?\nSOUR:POW?\n")
            + checked("OUTP:STAT 1")
            + b"OUTP:STAT?\n"
        )
        bench.assert_reads_the_truth(bench.settings())
        source.switch(False)
        assert bench.rack.receiver.read().level_dbm < -150


def test_other_commands_and_a_multiplier():
    with emulated(source=SOURCE | {"frequency": "FREQ:CW", "output": "OUTP", "tune_ghz": 2.5}) as bench:
        bench.rack.source.switch(True)
        assert b"FREQ:CW 2500000000\n" in bench.sent("source")
        assert bench.emulation.world.is_lit


def test_a_clipped_power_is_refused_before_the_output_goes_on():
    with emulated(source=SOURCE | {"power_dbm": 25}) as bench:
        with fatal("gives 20, not 25"):
            bench.rack.source.switch(True)
        assert not bench.emulation.world.is_lit


def test_a_source_that_restarts_is_switched_on_again_before_the_next_reading():
    with emulated(source=SOURCE) as bench:
        bench.rack.source.switch(True)
        bench.rack.apply(bench.settings())
        bench.server("source").restart()
        with pytest.raises(LinkFault):
            bench.read_until_a_fault()
        bench.assert_reads_the_truth(bench.settings())


def test_a_source_that_someone_switches_off_stays_off(verifying):
    with emulated(source=SOURCE) as bench:
        bench.rack.source.switch(True)
        bench.emulator("source").respond("OUTP:STAT 0")
        with fatal("has been switched off"):
            bench.rack.receiver.read()
        assert not bench.emulation.world.is_lit


def test_switching_off_after_a_restart_never_switches_on():
    with emulated(source=SOURCE) as bench:
        bench.rack.source.switch(True)
        bench.server("source").spoil("OUTP:STAT?", "restart")
        with pytest.raises(LinkFault):
            bench.rack.source.is_on()
        bench.sent("source")
        bench.rack.source.switch(False)
        assert b"OUTP:STAT 1" not in bench.sent("source")


def test_real_attenuators_may_drive_the_simulated_antenna():
    with emulated(attenuators={"driver": "rc4dat", "resource": tcp(23), "max_db": 60}, identify=False) as bench:
        real = tomllib.loads(bench.emulation.setup_text)["attenuators"]
        with open_rack(make_setup(document(**NO_INSTRUMENTS | {"attenuators": real}))) as rack:
            rack.apply(bench.settings())
            assert rack.receiver.read().level_dbm == pytest.approx(bench.truth(bench.settings())[0])
        assert b":CHAN:2:SETATT:2.25" in bench.sent("attenuators")


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"attenuators": None}, "attenuators: would be simulated, but the real receiver cannot see that"),
        ({"receiver": None}, "positioner: is real, but the simulated receiver cannot see"),
        (NO_INSTRUMENTS | {"source": SOURCE}, "source: is real, but"),
        ({"simulation": None, "receiver": {"driver": "simulated"}}, "needs a [simulation] table"),
        (
            NO_INSTRUMENTS | {"attenuators": [{"driver": "simulated"}, generic("attenuators")]},
            "must be the only [attenuators] table",
        ),
        ({"source": SOURCE, "receiver": {"driver": "keysight_pna", "resource": tcp(3)}}, "measures its own source"),
        ({"source": SOURCE | {"power": "POW {dbm}"}}, "must be the command alone"),
    ],
)
def test_a_mix_that_makes_no_sense_is_refused(tables, message):
    assert message in complaint(**tables)
