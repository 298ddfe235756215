"""Attenuators, delay lines and DC sources, and the channel maps that spread an array over them."""

import numpy as np
import pytest

from lobetrim.instruments.roles import LinkFault
from lobetrim.setup.build.range import nominal_curves
from tests.instruments.support import (
    ON_SOCKETS,
    SERIAL_LINES,
    checked,
    complaint,
    document,
    emulated,
    fatal,
    generic,
    needs_terminals,
    tcp,
)
from tests.support import make_setup

RC4DAT = {"driver": "rc4dat", "resource": tcp(23), "max_db": 95}
RCDATS = [{"driver": "rcdat", "resource": tcp(20 + n), "max_db": 90, "channels": [n]} for n in (1, 2, 3)]
SERIAL_COLBYS = [{"driver": "colby", "port": f"COM{n}", "channels": [n]} for n in (1, 2, 3)]
NETWORK_COLBYS = [{"driver": "colby", "resource": tcp(30 + n), "channels": [n]} for n in (1, 2, 3)]
E36312A = {"driver": "e36312a", "resource": tcp(40), "max_v": 5, "span_deg": 400, "settle_s": 0}
DP832 = E36312A | {"driver": "dp832"}
QDAC = {"driver": "qdac2", "port": "COM9", "max_v": 9, "span_deg": -400, "settle_s": 0}
QDAC_ATTENUATORS = {"driver": "qdac2", "port": "COM9", "min_v": -3, "max_v": 0, "span_db": -40, "outputs": [24, 9, 8]}

BANKS = {
    "rc4dat": {"attenuators": RC4DAT},
    "rcdat": {"attenuators": RCDATS},
    "colby-serial": {"phase_shifters": SERIAL_COLBYS},
    "colby-network": {"phase_shifters": NETWORK_COLBYS},
    "e36312a": {"phase_shifters": E36312A},
    "dp832": {"phase_shifters": DP832},
    "qdac2-for-both": {"phase_shifters": QDAC, "attenuators": QDAC_ATTENUATORS},
    "mixed": {
        "attenuators": [RC4DAT | {"channels": [3, 1], "outputs": [2, 4]}, generic("attenuators", channels=[2])],
        "phase_shifters": [DP832 | {"channels": [2, 3], "max_v": 12}, NETWORK_COLBYS[0]],
    },
}
every_bank = pytest.mark.parametrize("tables", BANKS.values(), ids=BANKS)


def first_key(tables):
    role, table = next(iter(tables.items()))
    return f"{role}[1]" if isinstance(table, list) else role


@every_bank
def test_settings_reach_their_channels(tables):
    with emulated(receiver=generic("receiver", measures_phase=True), **tables) as bench:
        for turn in range(3):
            bench.rack.apply(bench.settings(turn))
            bench.assert_reads_the_truth(bench.settings(turn), (0, 0))
        assert not any(server.emulator.refused for server in bench.emulation.servers.values())


@every_bank
def test_a_bank_that_restarts_unseen_spoils_no_reading(tables, verifying):
    with emulated(ON_SOCKETS, receiver=generic("receiver", measures_phase=True), **tables) as bench:
        bench.rack.apply(bench.settings(1))
        bench.server(first_key(tables)).restart(hang_up=False)
        with pytest.raises(LinkFault, match=r"output \d+ is at"):
            bench.rack.receiver.read()
        bench.rack.forget_settings()
        bench.rack.apply(bench.settings(1))
        bench.assert_reads_the_truth(bench.settings(1))


def test_the_mini_circuits_bytes():
    tables = [RC4DAT | {"channels": [3, 1], "outputs": [2, 4]}, RCDATS[1]]
    with emulated(attenuators=tables) as bench:
        bench.rack.attenuators.apply({1: 10.25, 2: 90, 3: 0})
        assert bench.names["attenuators"].startswith("Mini-Circuits RC4DAT-6G-95, SN=EMULATED; Mini-Circuits RCDAT")
        assert bench.greetings["attenuators[1]"] == b":MN?\r\n:MN?\r\n:SN?\r\n"
        assert bench.sent("attenuators[1]") == b":CHAN:4:SETATT:10.25\r\n:CHAN:2:SETATT:0\r\n:ATT?\r\n"
        assert bench.sent("attenuators[2]") == b":SETATT=90\r\n:ATT?\r\n"


@pytest.mark.parametrize(("model", "message"), [("RC4DAT-6G-60", "lower max_db"), ("RCDAT-6000-110", '"rcdat"')])
def test_a_mini_circuits_model_that_does_not_fit_is_named(model, message):
    with emulated(attenuators=RC4DAT, identify=False) as bench, fatal(message):
        bench.emulator("attenuators").model = model
        bench.rack.identify()


def test_an_attenuator_that_clips_or_rounds_is_caught():
    with emulated(attenuators=RC4DAT) as bench:
        attenuator = bench.emulator("attenuators")
        attenuator.most_db, attenuator.step_db = 30, 1.0
        with fatal("more than the attenuator has"):
            bench.rack.attenuators.apply({1: 31})
        with pytest.raises(LinkFault):
            bench.rack.attenuators.apply({1: 3.25})
        with fatal(r"output 1 is at 3 dB, not 3\.25; check step_db"):
            bench.rack.attenuators.apply({1: 3.25})


@pytest.mark.parametrize(("tables", "options"), [(NETWORK_COLBYS, None), (SERIAL_COLBYS, ON_SOCKETS)])
def test_the_colbys_bytes(tables, options):
    with emulated(options, phase_shifters=tables) as bench:
        bench.rack.phase_shifters.apply({2: 12.5})
        assert bench.sent("phase_shifters[2]") == b"DEL 12.500 ps\r\n*OPC?\r\nDEL?\r\n"
        assert bench.names["phase_shifters"].startswith("Colby Instruments,PDL-100A-625.0PS,EMULATED,V1.70; Colby")
        # 12.5 ps is an eighth of a period at 10 GHz, and delay lags.
        assert np.angle(bench.emulation.model.phase_shifters.gains[1], deg=True) == pytest.approx(-45)


def test_the_status_in_a_colbys_prompt_is_checked():
    with emulated(phase_shifters=SERIAL_COLBYS) as bench, fatal("'DEL 60.000 ps' was refused: out of range"):
        bench.emulator("phase_shifters[1]").most_ps = 50
        bench.rack.phase_shifters.apply({1: 60})


@pytest.mark.parametrize(("frequency_ghz", "changes", "ends"), [(10, {"min_ps": 200}, (200, 299.5)), (1, {}, (0, 625))])
def test_a_delay_line_offers_one_period_or_all_it_has(frequency_ghz, changes, ends):
    setup = make_setup(document(frequency_ghz=frequency_ghz, phase_shifters=[t | changes for t in NETWORK_COLBYS]))
    assert tuple(nominal_curves(setup)[0][0].settings[[0, -1]]) == ends


@pytest.mark.parametrize(
    ("table", "first", "then"),
    [
        (
            E36312A,
            b"SYST:ERR?\n" + checked("VOLT 1.25, (@2)", "OUTP 1, (@2)") + b"MEAS:VOLT? (@2)\n",
            checked("VOLT 5, (@2)") + b"MEAS:VOLT? (@2)\n",
        ),
        (
            DP832,
            b"SYST:ERR?\n"
            + checked(":INST:NSEL 2\n:SOUR:VOLT 1.25", ":OUTP:STAT ON")
            + b":INST:NSEL 2\n:MEAS:VOLT:DC?\n",
            checked(":INST:NSEL 2\n:SOUR:VOLT 5") + b":INST:NSEL 2\n:MEAS:VOLT:DC?\n",
        ),
        (
            QDAC,
            b"syst:err:all?\nsour2:rang?\nsour2:volt 1.25\nsyst:err:all?\n"
            b"sour2:volt:mode fix\nsyst:err:all?\nsour2:volt?\n",
            b"sour2:volt 5\nsyst:err:all?\nsour2:volt?\n",
        ),
    ],
    ids=["e36312a", "dp832", "qdac2"],
)
def test_the_dc_sources_bytes(table, first, then):
    with emulated(phase_shifters=table) as bench:
        bench.rack.phase_shifters.apply({2: 1.25})
        assert bench.sent("phase_shifters") == first
        bench.rack.phase_shifters.apply({2: 5})
        assert bench.sent("phase_shifters") == then
        supply = bench.emulator("phase_shifters")
    assert supply.outputs_v[2] == 5  # after the link has closed


@pytest.mark.parametrize("table", [E36312A, DP832], ids=["e36312a", "dp832"])
def test_nothing_above_the_ceiling_reaches_a_device(table):
    with emulated(phase_shifters=table) as bench:
        supply = bench.emulator("phase_shifters")
        supply.volts[2] = 24.0  # left by the last user, with the output off
        with fatal("5.01 V is not one of the device's settings"):
            bench.rack.phase_shifters.apply({2: 5.01})
        bench.rack.phase_shifters.apply({2: 3.0})
        assert supply.highest_v[2] == 3.0


def test_a_slow_output_is_waited_for_and_a_stuck_one_is_named():
    with emulated(phase_shifters=E36312A) as bench:
        supply = bench.emulator("phase_shifters")
        supply.lag = 3
        bench.rack.phase_shifters.apply({1: 4.0})
        assert supply.outputs_v[1] == 4.0
        supply.lag = 10**6
        with bench.impatient(after=None), pytest.raises(LinkFault, match="output 1 is at 4 V, not 2; look for a short"):
            bench.rack.phase_shifters.apply({1: 2.0})


@pytest.mark.parametrize("options", SERIAL_LINES)
def test_a_qdac_output_on_its_low_range_is_left_alone(options):
    with emulated(options, phase_shifters=QDAC) as bench:
        bench.emulator("phase_shifters").on_low_range.add(1)
        with fatal("±2 V range"):
            bench.rack.phase_shifters.apply({1: 1.0})
        assert b"sour1:volt" not in bench.sent("phase_shifters")


@needs_terminals
def test_a_serial_instrument_through_visa():
    tables = [{"driver": "colby", "resource": f"ASRL{n}::INSTR", "channels": [n]} for n in (1, 2, 3)]
    with emulated(phase_shifters=tables, receiver=generic("receiver", resource="ASRL4::INSTR")) as bench:
        assert bench.emulation.setup.receiver.resource.startswith("ASRL/dev/")
        bench.rack.apply(bench.settings())
        bench.assert_reads_the_truth(bench.settings())


def test_the_nominal_laws_of_voltage_driven_devices():
    phase, attenuation = nominal_curves(make_setup(document(phase_shifters=QDAC, attenuators=QDAC_ATTENUATORS)))
    assert phase[0].gains[phase[0].index(2.25)] == pytest.approx(np.exp(-1j * np.radians(100)))
    assert abs(attenuation[0].gains[[0, 150, -1]]) == pytest.approx([0.01, 0.1, 1])


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"attenuators": RCDATS[:2]}, "attenuators: has nothing for channel 3"),
        ({"attenuators": [*RCDATS[:2], RC4DAT]}, "attenuators[3].channels: is missing"),
        ({"attenuators": [RCDATS[1], RC4DAT | {"channels": [1, 2, 3]}]}, "has 2, which attenuators[1] serves already"),
        ({"attenuators": RC4DAT | {"channels": [0, 1, 2]}}, "has 0, but the feed's channels are 1 to 3"),
        ({"attenuators": RC4DAT | {"outputs": [1, 1, 2]}}, "must be 3 different numbers"),
        ({"attenuators": RC4DAT | {"outputs": [1, 2, 5]}}, "attenuators.outputs: needs output 5, but rc4dat has 4"),
        ({"attenuators": RC4DAT | {"driver": "rcdat"}}, "spread the array over several tables"),
        ({"attenuators": [RCDATS[0], {"driver": "rcdat"}]}, "attenuators[2].max_db: is missing"),
        ({"attenuators": [RCDATS[0], RCDATS[1] | {"max_dB": 3}]}, "attenuators[2].max_dB: unknown key"),
        ({"attenuators": [t | {"resource": tcp(9)} for t in RCDATS]}, "both use output 1"),
        ({"attenuators": []}, "attenuators: must be a table"),
        ({"attenuators": RC4DAT | {"resource": tcp(1)}}, "speaks to it differently"),
        ({"receiver": [generic("receiver")]}, "receiver: must be one table"),
        ({"phase_shifters": E36312A | {"max_v": 12}}, "max_v: is 12, but output 1 of e36312a gives 0 to 6 V"),
        ({"phase_shifters": DP832 | {"min_v": -1}}, "min_v: is -1"),
        ({"phase_shifters": DP832 | {"min_v": 5}}, "must be above min_v"),
        ({"phase_shifters": DP832 | {"span_deg": 0}}, "span_deg: is 0"),
        ({"phase_shifters": {"driver": "dp832", "resource": tcp(1), "span_deg": 1}}, "max_v: is missing"),
        ({"phase_shifters": QDAC, "attenuators": QDAC_ATTENUATORS | {"outputs": [3, 4, 5]}}, "both use output 3"),
        (
            {"phase_shifters": QDAC, "attenuators": QDAC_ATTENUATORS | {"baud_rate": 9600}},
            "must be as in phase_shifters",
        ),
    ],
)
def test_tables_that_cannot_work_are_refused(tables, message):
    assert message in complaint(**tables)
