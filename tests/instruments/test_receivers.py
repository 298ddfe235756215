"""The drivers of named receivers."""

from contextlib import contextmanager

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
ZNB = {"driver": "rohde_schwarz_znb", "resource": tcp(3)}
NRP = {"driver": "rohde_schwarz_nrp", "resource": tcp(3)}
NANOVNA = {"driver": "nanovna", "port": "COM3"}
TINYSA = {"driver": "tinysa", "port": "COM3"}
MEASURING = [
    (METER, "READ?"),
    (X_SERIES, "READ:SAN"),
    (PNA, "DATA?"),
    (COPPER_MOUNTAIN, "SDAT?"),
    (ZNB, "DATA?"),
    (NRP, "FETC?"),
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
            *("SENS1:AVER 0", "SENS1:SWE:POIN 11", "SOUR:POW2 -5"),
        )
        assert bench.sent("receiver") == (
            b"SYST:ERR?\n"
            + checked("SENS1:SWE:TRIG:POIN OFF", "SENS1:SWE:TIME:AUTO ON")
            + b"CALC1:PAR:CAT:EXT?\n"
            + setup
            + b"SENS1:FREQ:CW?\nSOUR:POW2?\nOUTP?\n"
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
        (ZNB, 30.0, "'SENS1:FREQ:CW 30000000000' was refused: -222"),
        (NRP, 30.0, "'SENS:FREQ 30000000000' was refused: -222"),
        (TINYSA | {"setup": ["mode low output"]}, 2.4, "would make it transmit"),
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
        (
            TINYSA,
            "tinySA4_v1.4-143-g864bb27",
            b"mode low input\rultra on\rcalc off\rtrigger auto\rtrace dBm\rrbw 100\rscan 2400000000 2400000000 11 3\r",
        ),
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


def test_the_znbs_bytes():
    with receiving(ZNB, power_dbm=0) as bench:
        bench.rack.receiver.read()
        setup = checked(
            *("CONF:CHAN1:MEAS ON", "SENS1:SWE:TIME:AUTO ON", "CALC1:PAR:SDEF 'lobetrim_S21','S21'"),
            *("CALC1:PAR:SEL 'lobetrim_S21'", "FORM ASC", "TRIG1:SEQ:SOUR IMM", "INIT1:CONT OFF", "SENS1:SWE:COUN 1"),
            *("SENS1:SWE:TYPE POIN", "SENS1:FREQ:CW 2400000000", "SENS1:BAND 1000", "SENS1:AVER 0"),
            *("SENS1:SWE:POIN 11", "SOUR:POW 0"),
        )
        reading = b"SENS1:FREQ:CW?\nSOUR:POW?\nOUTP?\nINIT1:IMM\n*OPC?\nCALC1:DATA? SDAT\nSYST:ERR?\n"
        assert bench.sent("receiver") == b"SYST:ERR?\n" + setup + reading


def test_an_nrps_negative_power_in_a_null_is_a_reading_of_its_floor():
    with receiving(NRP) as bench:
        bench.server("receiver").spoil("FETC?", b"-1.000000e-10\n")
        assert bench.rack.receiver.read().level_dbm == pytest.approx(-70)


def test_a_model_that_lacks_a_wished_for_command_still_serves():
    with receiving(NRP) as bench:
        sensor = bench.emulator("receiver")
        sensor.known = {form: setting for form, setting in sensor.known.items() if form != "TRIGger:COUNt"}
        bench.rack.apply(bench.settings())
        bench.assert_reads_the_truth(bench.settings())
        assert sensor.refused == ["TRIG:COUN 1"]


@pytest.mark.parametrize("table", [X_SERIES, PNA, COPPER_MOUNTAIN, ZNB, NRP], ids=lambda table: table["driver"])
def test_a_receiver_that_is_preset_in_mid_run_is_set_up_again(table, verifying):
    with receiving(table) as bench:
        bench.rack.apply(bench.settings())
        bench.rack.receiver.read()
        emulator = bench.emulator("receiver")
        emulator.settings |= {form: "1E9" for form in emulator.settings if "FREQ" in form and "SPAN" not in form}
        with pytest.raises(LinkFault, match="retuned to 1000000000 Hz"):
            bench.rack.receiver.read()
        bench.assert_reads_the_truth(bench.settings())


def test_a_pnas_trace_that_was_changed_at_the_panel_is_made_anew():
    with receiving(PNA) as bench:
        bench.emulator("receiver")._measurements["lobetrim_S21"] = "S11"
        bench.rack.apply(bench.settings())
        bench.assert_reads_the_truth(bench.settings())


def test_an_overload_that_is_queued_once_is_refused_for_as_long_as_it_lasts():
    with receiving(X_SERIES) as bench:
        bench.rack.apply(bench.settings())
        bench.emulator("receiver").overload_dbm = -100
        for _ in range(3):
            with pytest.raises(BadReading, match="overload"):
                bench.rack.receiver.read()
        bench.emulator("receiver").overload_dbm = 10
        bench.assert_reads_the_truth(bench.settings())


@contextmanager
def tinysa(version, ghz, **keys):
    with emulated(frequency_ghz=ghz, receiver=TINYSA | keys, identify=False) as bench:
        bench.emulator("receiver").version = [version]
        bench.rack.identify()
        bench.rack.apply(bench.settings())
        yield bench


@pytest.mark.parametrize(
    ("version", "ghz", "keys", "mode"),
    [
        ("tinySA4_v1.4", 0.85, {}, "low"),
        ("tinySA4_v1.4", 0.4, {}, "low"),
        ("tinySA_v1.4", 0.3, {}, "low"),
        ("tinySA_v1.4", 0.3, {"setup": ["mode high input"]}, "high"),
        ("tinySA_v1.4", 0.433, {}, "high"),
        ("tinySA_v1.4", 10, {"tune_ghz": 0.74}, "high"),
    ],
)
def test_a_tinysa_is_put_in_the_mode_for_its_frequency(version, ghz, keys, mode):
    with tinysa(version, ghz, **keys) as bench:
        bench.assert_reads_the_truth(bench.settings())
        assert bench.emulator("receiver").mode == [mode, "input"]
        assert bench.sent("receiver").count(b"mode") == 1


def test_a_tinysa_follows_a_change_of_frequency_or_refuses_it():
    with tinysa("tinySA4_v1.4", 0.7) as bench:
        bench.rack.tune(1.2)
        assert bench.emulator("receiver").is_ultra_on
        with fatal("above its max_ghz"):
            bench.rack.tune(7)
    with tinysa("tinySA_v1.4", 0.3) as bench, fatal("LOW socket takes 0 to 350 MHz, not 400"):
        bench.rack.tune(0.4)


def test_a_scan_that_is_broken_off_with_no_prompt_costs_one_reading():
    with receiving(TINYSA, ON_SOCKETS) as bench:
        bench.rack.apply(bench.settings())
        bench.server("receiver").spoil("scan", b"scan 2400000000 2400000000 11 3\r\n")
        with bench.impatient(after="scan"), pytest.raises(LinkFault):
            bench.rack.receiver.read()
        bench.assert_reads_the_truth(bench.settings())


def test_a_nanovna_may_print_decimal_commas():
    with receiving(NANOVNA) as bench:
        bench.emulator("receiver").decimal_sign = ","
        bench.rack.apply(bench.settings())
        bench.assert_reads_the_truth(bench.settings())


def test_a_sweep_is_averaged_as_power_or_as_a_phasor():
    assert from_trace("", [-10, -20]).level_dbm == pytest.approx(10 * np.log10(0.055))
    sample = from_pairs("", [0.1, 0, 0, 0.1])
    assert (sample.level_dbm, sample.phase_deg) == pytest.approx((20 * np.log10(0.1 / 2**0.5), 45))


def test_a_sweep_of_pure_noise_is_no_garbage():
    sweeps = np.random.default_rng(1).normal(0, 1e-5, (1000, 11, 2))
    levels = [from_pairs("", sweep.ravel()).level_dbm for sweep in sweeps]
    levels += [from_trace("", 20 * np.log10(np.hypot(*sweep.T))).level_dbm for sweep in sweeps]
    assert max(levels) < -90
