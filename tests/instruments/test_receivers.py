"""The drivers of named receivers."""

import numpy as np
import pytest

from lobetrim.instruments.emulators.world import Faults
from lobetrim.instruments.readings import from_pairs, from_trace
from lobetrim.instruments.roles import BadReading, LinkFault
from tests.instruments.support import ON_SOCKETS, SERIAL_LINES, checked, complaint, emulated, fatal, tcp

METER = {"driver": "keysight_power_meter", "resource": tcp(3)}
X_SERIES = {"driver": "keysight_x_series", "resource": tcp(3)}
PNA = {"driver": "keysight_pna", "resource": tcp(3)}
COPPER_MOUNTAIN = {"driver": "copper_mountain", "resource": tcp(3)}
NANOVNA = {"driver": "nanovna", "port": "COM3"}
TINYSA = {"driver": "tinysa", "port": "COM3"}
MEASURING = [
    (METER, "READ?"),
    (X_SERIES, "READ:SAN"),
    (PNA, "DATA?"),
    (COPPER_MOUNTAIN, "SDAT?"),
    (NANOVNA, "scan"),
    (TINYSA, "scan"),
]
every_receiver = pytest.mark.parametrize(("table", "query"), MEASURING, ids=[table["driver"] for table, _ in MEASURING])


def receiving(table, options=None, **changes):
    return emulated(options, frequency_ghz=2.4, receiver=table | changes)


@every_receiver
def test_each_read_is_one_new_measurement(table, query):
    with receiving(table) as bench:
        for turn in range(3):
            bench.rack.apply(bench.settings(turn))
            bench.assert_reads_the_truth(bench.settings(turn))
        assert bench.emulation.model.readings == bench.sent("receiver").count(query.encode()) == 3
        assert bench.emulator("receiver").refused == []


@every_receiver
@pytest.mark.parametrize("mishap", ["held", "half", "restart"])
def test_the_reading_after_a_fault_is_right(table, query, mishap):
    with receiving(table, ON_SOCKETS) as bench:
        bench.rack.apply(bench.settings(0))
        bench.rack.receiver.read()
        bench.server("receiver").spoil(query, mishap)
        with bench.impatient(after=query), pytest.raises(LinkFault):
            bench.rack.receiver.read()
        bench.rack.apply(bench.settings(1))
        bench.assert_reads_the_truth(bench.settings(1))


@every_receiver
def test_a_failed_measurement_is_a_bad_reading(table, query):
    with receiving(table, {"faults": Faults(sentinel=1)}) as bench, pytest.raises(BadReading):
        bench.rack.receiver.read()


def test_the_power_meters_bytes():
    with receiving(METER, averages=16, setup=["SENS:MRAT DOUB"]) as bench:
        bench.rack.receiver.read()
        setup = checked(
            *("INIT:CONT OFF", "TRIG:SOUR IMM", "TRIG:DEL:AUTO ON", "FORM ASC", "UNIT:POW DBM"),
            *("SENS:FREQ 2400000000", "SENS:AVER:COUN:AUTO 0", "SENS:AVER:COUN 16", "SENS:MRAT DOUB"),
        )
        assert bench.sent("receiver") == b"SYST:ERR?\n" + setup + b"READ?\nSYST:ERR?\n"


def test_an_overloaded_meter_gives_a_plausible_number_that_is_refused():
    with receiving(METER) as bench:
        bench.emulator("receiver").overload_dbm = -100
        with pytest.raises(BadReading, match="Input Overload"):
            bench.rack.receiver.read()


def test_the_x_series_bytes_behind_a_converter():
    with receiving(X_SERIES, tune_ghz=1.15, bandwidth_hz=3000) as bench:
        bench.rack.apply(bench.settings())
        bench.assert_reads_the_truth(bench.settings())
        setup = checked(
            *(":INST:SEL SA", ":CONF:SAN", ":INIT:CONT OFF", ":FORM ASC", ":UNIT:POW DBM", ":SENS:FREQ:SPAN 0"),
            *(":SENS:FREQ:CENT 1150000000", ":SENS:BAND:RES 3000", ":SENS:DET:TRAC AVER", ":SENS:AVER:TYPE RMS"),
            *(":SENS:SWE:POIN 11", ":SENS:SWE:TIME 0.01"),
        )
        assert bench.sent("receiver") == b"SYST:ERR?\n" + setup + b":SENS:FREQ:CENT?\n:READ:SAN1?\nSYST:ERR?\n"


def test_the_pnas_bytes():
    with receiving(PNA, parameter="s12", power_dbm=-5) as bench:
        bench.rack.receiver.read()
        setup = checked(
            *("CALC1:PAR:EXT 'lobetrim_S12',S12", "CALC1:PAR:SEL 'lobetrim_S12'", "FORM ASC,0", "TRIG:SOUR IMM"),
            *("SENS1:SWE:MODE HOLD", "SENS1:SWE:TYPE CW", "SENS1:FREQ:CW 2400000000", "SENS1:BAND 1000"),
            *("SENS1:AVER 0", "SENS1:SWE:POIN 11", "SOUR:POW -5"),
        )
        assert bench.sent("receiver") == (
            b"SYST:ERR?\nCALC1:PAR:CAT:EXT?\n" + setup + b"SENS1:FREQ:CW?\nSOUR:POW?\nOUTP?\n"
            b"SENS1:SWE:MODE SING\n*OPC?\nSENS1:SWE:MODE?\nCALC1:DATA? SDATA\nSYST:ERR?\n"
        )


def test_the_copper_mountains_bytes():
    with receiving(COPPER_MOUNTAIN) as bench:
        bench.rack.receiver.read()
        setup = checked(
            *("CALC1:PAR:COUN 1", "CALC1:PAR1:DEF S21", "FORM:DATA ASC", "TRIG:SOUR BUS", "INIT1:CONT ON"),
            *("SENS1:SWE:TYPE LIN", "SENS1:FREQ:STAR 2400000000", "SENS1:FREQ:STOP 2400000000", "SENS1:BWID 1000"),
            *("SENS1:AVER 0", "SENS1:SWE:POIN 11"),
        )
        assert bench.sent("receiver") == (
            b"SYST:ERR?\n"
            + setup
            + b"SENS1:FREQ:STAR?\nOUTP?\nTRIG:SEQ:SING\n*OPC?\nCALC1:TRAC1:DATA:SDAT?\nSYST:ERR?\n"
        )


@pytest.mark.parametrize(
    ("table", "frequency_ghz", "message"),
    [
        (PNA, 30.0, "'SENS1:FREQ:CW 30000000000' was refused: -222"),
        (COPPER_MOUNTAIN, 30.0, "gives 18000000000, not 30000000000"),
        (COPPER_MOUNTAIN | {"power_dbm": 15}, 10.0, "gives 10, not 15"),
        (PNA | {"setup": ["OUTP 0"]}, 10.0, "RF output is off"),
        (TINYSA | {"setup": ["atenuate 10"]}, 2.4, r"was refused: atenuate\?"),
        (TINYSA | {"setup": ["rbw 1000"]}, 2.4, "was refused: usage"),
        (TINYSA | {"setup": ["trace dbw"]}, 2.4, "was refused: trace"),
    ],
)
def test_what_an_instrument_refuses_or_clips_is_fatal(table, frequency_ghz, message):
    with emulated(frequency_ghz=frequency_ghz, receiver=table) as bench, fatal(message):
        bench.rack.receiver.read()


@pytest.mark.parametrize("options", SERIAL_LINES)
@pytest.mark.parametrize(
    ("table", "name", "sent"),
    [
        (NANOVNA, "NanoVNA 1.2.27", b"scan 2400000000 2400000000 11 5\r"),
        (TINYSA, "tinySA4_v1.4-143-g864bb27", b"trace dBm\rrbw 100\rscan 2400000000 2400000000 11 3\r"),
    ],
)
def test_the_shells_bytes(table, name, sent, options):
    with receiving(table, options) as bench:
        bench.rack.receiver.read()
        assert bench.names["receiver"] == name
        assert bench.greetings["receiver"] == b"\rversion\rversion\r"
        assert bench.sent("receiver") == sent


@pytest.mark.parametrize(
    ("table", "version", "message"),
    [(NANOVNA, "tinySA4_v1.4", "is no nanovna"), (TINYSA, "1.2.27", "is no tinysa"), (TINYSA, "tinySA_v1.3", "0.96")],
)
def test_the_wrong_pocket_instrument_is_named(table, version, message):
    with emulated(frequency_ghz=2.4, receiver=table, identify=False) as bench, fatal(message):
        bench.emulator("receiver").version = [version]
        bench.rack.identify()


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (NANOVNA, "receiver.max_ghz: is 2.7, so 10 GHz is beyond this nanovna"),
        (TINYSA, "give tune_ghz if it is behind a converter"),
        (TINYSA | {"tune_ghz": 1, "setup": ["x" * 48]}, "receiver.setup[1]"),
        (PNA | {"parameter": "S11"}, "no transmission"),
        ({"driver": "rcdat"}, '"rcdat" is for [attenuators]'),
        ({"driver": "nano_vna"}, "did you mean 'nanovna'?"),
    ],
)
def test_a_table_that_cannot_work_is_refused(table, message):
    assert message in complaint(receiver=table)


def test_a_sweep_is_averaged_as_power_or_as_a_phasor():
    assert from_trace("", [-10, -20]).level_dbm == pytest.approx(10 * np.log10(0.055))
    sample = from_pairs("", [0.1, 0, 0, 0.1])
    assert (sample.level_dbm, sample.phase_deg) == pytest.approx((20 * np.log10(0.1 / 2**0.5), 45))


def test_a_sweep_of_pure_noise_is_no_garbage():
    sweeps = np.random.default_rng(1).normal(0, 1e-5, (1000, 11, 2))
    levels = [from_pairs("", sweep.ravel()).level_dbm for sweep in sweeps]
    levels += [from_trace("", 20 * np.log10(np.hypot(*sweep.T))).level_dbm for sweep in sweeps]
    assert max(levels) < -90
