"""Drivers written by others read the true field from the emulators. Each is given a loopback address."""

import numpy as np
import pytest

from lobetrim.arrays import to_db
from tests.instruments.test_receivers import NRP, ZNB, receiving


def test_scikit_rf_reads_the_znb():
    family = pytest.importorskip("skrf.vi.vna.rohde_schwarz.rs_vna")
    zna = pytest.importorskip("skrf.vi.vna.rohde_schwarz.zna")
    with receiving(ZNB) as bench:
        bench.rack.apply(bench.settings())
        analyser = zna.ZNA(bench.emulation.setup.receiver.resource)
        try:
            channel = analyser.ch1
            analyser.write("TRIG:SOUR IMM")  # it has no property for this
            channel.sweep_type, channel.freq_fixed, channel.npoints = family.SweepType.POINT, 2.4e9, 5
            channel.if_bandwidth, channel.averaging_on = 100, False
            channel.create_measurement("mine", "S21")
            s21 = channel.get_measurement("mine").s.ravel()
        finally:
            analyser._resource.close()
        level_db, phase_deg = bench.truth(bench.settings())
        assert to_db(s21) == pytest.approx(np.full(5, level_db), abs=1e-6)
        assert np.angle(s21, deg=True) == pytest.approx(np.full(5, phase_deg), abs=1e-6)
        assert bench.emulator("receiver").refused == []


@pytest.mark.parametrize("table", [NRP, ZNB], ids=["nrp", "znb"])
def test_the_makers_library_reads_both(table):
    """It checks the status byte after each command, waits by the event register, and parses binary blocks."""
    library = pytest.importorskip("RsInstrument")
    with receiving(table) as bench:
        bench.rack.apply(bench.settings())
        address = bench.emulation.setup.receiver.resource
        instrument = library.RsInstrument(address, id_query=True, reset=True, options="SelectVisa=socketio")
        try:
            instrument.write_bool("INIT:CONT", False)
            instrument.write_str("TRIG:SOUR IMM")
            if table is ZNB:
                instrument.write_str("CALC1:PAR:SDEF 'mine', 'S21';:SENS1:SWE:TYPE POIN;:SENS1:AVER:STAT OFF")
            frequency = "SENS1:FREQ:CW" if table is ZNB else "SENS:FREQ"
            instrument.write_float(frequency, 2.4e9)
            instrument.write_with_opc("INIT:IMM")
            numbers = instrument.query_bin_or_ascii_float_list("CALC1:DATA? SDAT" if table is ZNB else "FETCH?")
            assert bench.emulator("receiver").refused == []
            with pytest.raises(library.StatusException, match="-222"):
                instrument.write_float(frequency, 1e12)
        finally:
            instrument.close()
        level_db = to_db(complex(*numbers[:2])) if table is ZNB else 30 + 10 * np.log10(numbers[0])
        assert level_db == pytest.approx(bench.truth(bench.settings())[0], abs=1e-3)
