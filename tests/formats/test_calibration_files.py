import re

import numpy as np
import pytest

import lobetrim
from lobetrim.errors import InputError, InputWarning
from lobetrim.formats.calibration_files import read_calibration_files
from lobetrim.formats.calibration_table import read_calibration_table, write_calibration_table
from lobetrim.formats.weights import read_weights
from tests.support import command

pytestmark = pytest.mark.usefixtures("without_reports")

SINGLE_BITS = [0, 1, 2, 4, 8, 16, 32]
EIGHTHS = list(range(0, 64, 8))


def folder_of(tmp_path, names, phases_deg, gains_db=None):
    for name, phase, gain in zip(names, phases_deg, gains_db or [-3] * len(names), strict=True):
        (tmp_path / "in" / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / "in" / f"{name}.s2p").write_text(f"# GHz S DB R 50\n10 -22 10 {gain} {phase} -40 0 -21 5\n")
    return tmp_path / "in"


def table_of(tmp_path, words, phases_deg, heading="state"):
    rows = [f"1,phase_shifter,{word},-3,{phase}\n" for word, phase in zip(words, phases_deg, strict=True)]
    (tmp_path / "in.csv").write_text(f"channel,device,{heading},gain_db,phase_deg\n" + "".join(rows))
    return tmp_path / "in.csv"


def turned(codes):
    """The phases of an ideal shifter."""
    return [360 * code / 2 ** max(codes).bit_length() for code in codes]


def read(path, pattern=None, device="phase_shifter"):
    table, notes = read_calibration_files(path, device, 10, pattern, None)
    return table[1, device], " ".join(notes)


def assert_codes(points, codes):
    assert points.settings.tolist() == list(codes)
    assert points.gains == pytest.approx(10 ** (-3 / 20) * np.exp(1j * np.radians(turned(codes))))


@pytest.mark.parametrize(
    ("form", "codes", "noted"),
    [
        ("state_{:03b}", range(8), "binary"),
        ("{:b}", range(8), "binary"),
        ("ps_{:06b}_10GHz", SINGLE_BITS, "binary"),
        ("state-{:02b}", range(4), "binary"),
        ("V{:03b}", range(8), "binary"),
        ("0b{:03b}", [0, 2, 4], ""),
        ("b{:03b}", range(8), ""),
        ("s_{:03b}b", range(8), ""),
        ("bin{:03b}", [0, 2, 4], ""),
        ("code_0x{:02X}", EIGHTHS, ""),
        ("code-0x{:x}_25C", range(0, 64, 4), ""),
        ("0x{:02X}", [0, 11, 27, 43], ""),
        ("code_{:02X}h", EIGHTHS, ""),
        ("code_{:02X}h", range(0, 64, 4), ""),
        ("h{:02x}", [0, 16, 32, 48], ""),
        ("hex_{:02x}", EIGHTHS, ""),
        ("code{:02X}", range(0, 64, 4), "hexadecimal"),
        ("state{:X}", range(16), "hexadecimal"),
        ("{:03X}", range(0, 512, 32), "hexadecimal"),
        ("state_{:03d}", range(16), ""),
        ("ph{:02d}", EIGHTHS, ""),
        ("state_{:02d}", SINGLE_BITS, ""),
        ("b{}", range(16), ""),
    ],
)
def test_codes_in_names(tmp_path, form, codes, noted):
    points, notes = read(folder_of(tmp_path, [form.format(code) for code in codes], turned(codes)))
    assert_codes(points, codes)
    assert f"read as {noted}," in notes if noted else not notes


@pytest.mark.parametrize(
    ("form", "codes"),
    [
        *((form, range(8)) for form in ("{:03b}", "{:b}", "0b{:b}", "{:04b}b", "3'b{:03b}", "0000 {:04b}")),
        *((form, EIGHTHS) for form in ("0x{:02X}", "{:02X}h", "${:02X}", "&H{:X}", "6'h{:x}", "{:03d}")),
        ("{:02X}", range(64)),
        ("{:X}", range(512)),
    ],
)
def test_codes_in_cells(tmp_path, form, codes):
    assert_codes(read(table_of(tmp_path, [form.format(code) for code in codes], turned(codes)))[0], codes)


DOUBTFUL = [
    (["000", "010", "100"], [0, 2, 4], "binary"),
    (["0", "1", "10", "100"], [0, 1, 2, 4], "binary"),
    (["000", "001", "010"], [0, 1, 10], "decimal"),
    ([f"{code:02x}" for code in EIGHTHS], EIGHTHS, "hexadecimal"),
    ([f"{code:02x}" for code in SINGLE_BITS], SINGLE_BITS, "hexadecimal"),
    (["00", "08", "10", "18"], [0, 8, 10, 18], "decimal"),
    ([f"{code:03b}"[::-1] for code in range(8)], range(8), "reversed binary"),
    ([f"{code:06b}"[::-1] for code in SINGLE_BITS], SINGLE_BITS, "reversed binary"),
    (["000", "001", "010", "011"], [0, 1, 10, 11], "decimal"),
    (["00", "08", "10", "20", "38"], [0, 8, 16, 32, 56], "hexadecimal"),
    (["00", "05", "13", "21", "36"], [0, 5, 19, 33, 54], "hexadecimal"),
    (["00", "0c", "20"], [0, 12, 32], "hexadecimal"),
]


@pytest.mark.parametrize("form", ["s_{}", "Channel 1/s-{}_a"])
@pytest.mark.parametrize(("words", "codes", "notation"), DOUBTFUL)
def test_doubtful_names_are_refused_with_a_pattern_that_reads_them(tmp_path, form, words, codes, notation):
    folder = folder_of(tmp_path, [form.format(word) for word in words], turned(codes))
    with pytest.raises(InputError) as caught:
        read(folder)
    points, notes = read(folder, re.search(rf'(for|are) {notation}, give --pattern "(.*?)"', str(caught.value))[2])
    assert_codes(points, codes)
    assert not notes


@pytest.mark.parametrize(("words", "codes", "notation"), DOUBTFUL)
def test_doubtful_cells_are_refused_with_a_heading_that_reads_them(tmp_path, words, codes, notation):
    with pytest.raises(InputError) as caught:
        read(table_of(tmp_path, words, turned(codes)))
    heading = re.search(rf"(for|are) {notation}, head the column '(.*?)'", str(caught.value))[2]
    table, _ = read_calibration_files(table_of(tmp_path, words, turned(codes), heading), None, None, None, None)
    write_calibration_table(tmp_path / "again.csv", table)
    assert_codes(read(tmp_path / "again.csv")[0], codes)


@pytest.mark.parametrize(
    ("names", "settings", "noted"),
    [
        (["V00", "V01", "V10", "V11"], [0, 1, 10, 11], ""),
        (["0V", "8V", "10V", "18V"], [0, 8, 10, 18], ""),
        (["s0", "s1", "s10"], [0, 1, 10], ""),
        (["0V", "500mV", "1V", "1500mV"], [0, 0.5, 1, 1.5], ""),
        (["m2V", "m0p5V", "0V", "p3V"], [-2, -0.5, 0, 3], ""),
        (["bias_neg2", "bias_neg1"], [-2, -1], ""),
        (["n1", "n2"], [1, 2], ""),
        (["V-1", "V-2"], [1, 2], 'if it is a minus sign, give --pattern "v{setting}"'),
        (["s00", "s10", "s20", "s30"], [0, 10, 20, 30], "the phases suit hexadecimal"),
    ],
)
def test_quantities_in_names(tmp_path, names, settings, noted):
    points, notes = read(folder_of(tmp_path, names, 90 * np.arange(len(names))))
    assert points.settings.tolist() == settings
    assert points.phase_deg % 360 == pytest.approx(90 * np.arange(len(names)))
    assert noted in notes if noted else not notes


@pytest.mark.parametrize(
    "names", [["h0", "h5", "h10"], ["1a", "1b", "2a", "2b"], ["00_x", "0C_y", "10_x"], [*"012345", "4b", "5b"]]
)
def test_letters_that_may_be_labels_are_refused(tmp_path, names):
    with pytest.raises(InputError, match="--pattern"):
        read(folder_of(tmp_path, names, range(len(names))))


@pytest.mark.parametrize(
    ("names", "settings", "noted"),
    [
        (["0dB", "-1db", "-10DB", "-11dB"], [0, 1, 10, 11], ""),
        (["att_00dB", "att_01dB", "att_10dB", "att_11dB"], [0, 1, 10, 11], ""),
        (["0x00", "0x02", "0x14", "0x16"], [0, 2, 20, 22], "rises by 0.5 dB for each unit"),
        (["5dB", "4dB", "-5dB", "-6dB"], [-6, -5, 4, 5], "falls by 1 dB for each unit"),
    ],
)
def test_an_attenuator_is_set_in_decibels(tmp_path, names, settings, noted):
    points, notes = read(folder_of(tmp_path, names, [0] * 4, [-2, -3, -12, -13]), device="attenuator")
    assert points.settings.tolist() == settings
    assert noted in notes if noted else not notes


def test_files_that_a_pattern_passes_over_are_named(tmp_path):
    _, notes = read(folder_of(tmp_path, ["c_00", "c_04", "c_0C"], [0, 1, 2]), "c_{setting}")
    assert "1 of 3 files do not fit --pattern and are not read, such as c_0C.s2p" in notes


def test_codes_beside_decibels_in_one_table(tmp_path):
    path = table_of(tmp_path, ["00", "01", "10", "11"], turned(range(4)), "setting (binary)")
    path.write_text(path.read_text() + "".join(f"1,attenuator,{db},{-db},0\n" for db in (0, 5, 10)))
    assert [each.settings.tolist() for each in read_calibration_table(path).values()] == [[0, 1, 2, 3], [0, 5, 10]]


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("Voltage (V),S21 (dB),Phase (deg)", "{v},-{loss},{deg}"),
        ("Vctrl [mV];Insertion loss (dB);S21 phase (°)", "{v}000;{loss};{deg}"),
        ("Freq (MHz),Bias,dB(S21),Phase shift (deg)", "9000,{v},0,0\n10000,{v},-{loss},{deg}"),
    ],
)
def test_a_table_of_one_device(tmp_path, header, row):
    rows = [row.format(v=v, loss=3 + v / 10, deg=50 * v) for v in range(8)]
    (tmp_path / "in.csv").write_text("\n".join([header, *rows, ""]))
    with pytest.raises(InputError, match="--device phase_shifter"):
        lobetrim.import_calibration(tmp_path / "in.csv", tmp_path / "out", frequency_ghz=10)
    options = {"device": "phase_shifter", "frequency_ghz": 10, "channels": [1, 2]}
    record = lobetrim.import_calibration(tmp_path / "in.csv", tmp_path / "out", **options)
    assert [(each.states, each.span_deg, each.lowest_gain_db) for each in record.curves] == [(8, 350, -3.7)] * 2
    assert read_calibration_table(tmp_path / "out" / "table.csv")[2, "phase_shifter"].settings.tolist() == [*range(8)]


@pytest.mark.parametrize(
    ("text", "noted"),
    [
        ("state,Voltage (V),gain_db,phase_deg\n1,0,0,0\n2,5,0,90\n", "does not read the column(s) 'voltage'"),
        ("code,gain_db,phase_deg,Temperature,Notes\n0,0,0,20,\n1,0,90,30,\n", "column(s) 'Temperature';"),
        ("code,gain_db,phase\n0,0,0\n1,0,3.14\n", "if they are radians"),
        ("code,loss_db,phase_deg\n0,-3,0\n1,-3,180\n", "read as gains"),
    ],
)
def test_a_table_that_could_be_read_otherwise_gets_a_note(tmp_path, text, noted):
    (tmp_path / "in.csv").write_text(text)
    assert noted in read(tmp_path / "in.csv")[1]


def test_a_table_of_other_frequencies_is_refused(tmp_path):
    (tmp_path / "in.csv").write_text("freq_ghz,code,gain_db,phase_deg\n8,0,0,0\n9,0,0,0\n")
    with pytest.raises(InputError, match="has no rows at 10 GHz; its frequencies are 8 to 9 GHz"):
        read(tmp_path / "in.csv")
    with pytest.raises(InputError, match="has several frequencies"):
        read_calibration_table(tmp_path / "in.csv", "phase_shifter")


@pytest.mark.parametrize("is_table", [True, False])
def test_channels_that_count_from_0_are_raised_by_one(tmp_path, is_table):
    states = [(channel, code) for channel in (0, 1) for code in range(4)]
    source = folder_of(tmp_path, [f"ch{c}_code{n}" for c, n in states], [90 * n + 10 * c for c, n in states])
    if is_table:
        rows = "".join(f"{c},{n},-3,{90 * n + 10 * c}\n" for c, n in states)
        (source := tmp_path / "in.csv").write_text(f"channel,setting,gain_db,phase_deg\n{rows}")
    options = "--device", "phase_shifter", "--frequency-ghz", 10, "--out", tmp_path / "out"
    done = command("calibrate", "--from", source, *options)
    assert (done.status, "0 is read as channel 1" in done.err) == (0, True)
    table = read_calibration_table(tmp_path / "out" / "table.csv")
    assert {channel: points.phase_deg[0] for (channel, _), points in table.items()} == {1: 0, 2: 10}


def test_weights_that_count_from_0(tmp_path):
    (tmp_path / "w.csv").write_text("channel,amplitude,phase_deg\n1,0.5,90\n0,1,0\n")
    with pytest.warns(InputWarning, match="0 is read as channel 1"):
        assert read_weights(tmp_path / "w.csv", 2) == pytest.approx([1, 0.5j])
    with pytest.raises(InputError, match="line 3: there is no channel 0"):
        read_weights(tmp_path / "w.csv", 3)


@pytest.mark.parametrize(
    ("suffix", "text"),
    [
        ("S1P", "! Params: S21\n# GHZ S DB R 50\n10 -3 {0}\n"),
        ("s2p", "# S DB GHz R 50\n10 -22 10 -3 {0} -3 {0} -21 5\n"),
        (
            "s2p",
            "[Version] 2.0\n# GHz S DB R 50\n[Number of Ports] 2\n[Begin Information]\n[End Information]\n"
            "[Network Data]\n10 -22 10 -3 {0} -3 {0} -21 5\n[End]\n",
        ),
    ],
)
def test_four_states_in_each_form_of_touchstone(tmp_path, suffix, text):
    for volts in range(4):
        (tmp_path / f"V{volts}.{suffix}").write_text(text.format(90 * volts))
    (curve,) = lobetrim.import_calibration(tmp_path, tmp_path / "out", device="phase_shifter", frequency_ghz=10).curves
    assert (curve.states, curve.span_deg) == (4, 270)
