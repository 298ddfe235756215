import numpy as np
import pytest

from lobetrim.errors import InputError
from lobetrim.formats.touchstone import read_network
from tests.support import shared

LINE = "! a lossy line\n# MHz S MA R 50\n1000 0.1 0 0.5 170 0.2 0 0.1 0\n2000 0.1 0 0.7 -110 0.2 0 0.1 0\n"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_interpolates_magnitude_and_phase(tmp_path, encoding):
    path = tmp_path / "line.S2P"
    path.write_text(LINE, encoding=encoding, newline="\r\n")
    network = read_network(path)
    assert network.ports == 2
    assert network.at(1.5)[1, 0] == pytest.approx(0.6 * np.exp(1j * np.radians(210)))
    assert network.at(2.0)[0, 1] == pytest.approx(0.2)


@pytest.mark.parametrize("text", [LINE.replace(".", ","), LINE.replace("1000", "1.0D+03").replace("-110", "−110")])
def test_numbers_as_other_locales_and_fortran_write_them(tmp_path, text):
    (tmp_path / "line.s2p.txt").write_text(text, encoding="utf-8")
    assert read_network(tmp_path / "line.s2p.txt").at(1.5)[1, 0] == pytest.approx(0.6 * np.exp(1j * np.radians(210)))


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [("a.s2p", LINE.replace("# MHz", "! MHz"), "no option line"), ("a.s90000p", LINE, "the limit is 2000")],
)
def test_units_are_not_guessed_and_ports_are_limited(tmp_path, name, text, message):
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=message):
        read_network(tmp_path / name)


def test_a_frequency_outside_the_file_is_refused(tmp_path):
    (tmp_path / "line.s2p").write_text(LINE)
    with pytest.raises(InputError, match=r"covers 1 to 2 GHz, and 2\.5 GHz is needed"):
        read_network(tmp_path / "line.s2p").at(2.5)


@pytest.mark.parametrize(
    ("name", "text"),
    [("a.s2p", ""), ("a.txt", LINE), ("a.s3p", LINE), ("a.s2p", LINE[:-9]), ("a.s2p", LINE.replace("0.5", "nan"))],
)
def test_a_damaged_file_is_named(tmp_path, name, text):
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=name):
        read_network(tmp_path / name)


def test_files_from_network_analysers():
    networks = [read_network(path) for path in shared("data/touchstone/analog_shifter_nanovna").glob("*.s2p")]
    losses_db = [-20 * np.log10(abs(network.at(5.8)[1, 0])) for network in networks]
    assert (min(losses_db), max(losses_db)) == pytest.approx((7.75, 10.95), abs=0.05)


def network_of(tmp_path, name, text):
    (tmp_path / name).write_text(text)
    return read_network(tmp_path / name)


@pytest.mark.parametrize(
    ("name", "comments"),
    [
        ("a.S1P", "! Params: S21"),
        ("a.s1p", "!Correction: S11(Full 2 Port(1,2)) S21(Full 2 Port(1,2))\n!S1P File: Measurement: S21:"),
        ("a.s1p", "! freq[Hz] db:Trc1_S12 ang:Trc1_S12"),
        ("a.s1p", "!freq dBS43 angS43"),
        ("horn_s21_10.s1p", "! serial MS2134"),
    ],
)
def test_a_one_port_file_that_says_it_holds_a_transmission(tmp_path, name, comments):
    network = network_of(tmp_path, name, f"{comments}\n# GHZ S DB R 50\n9.5 -20 80\n10.5 -20 100\n")
    assert network.transmission(10) == pytest.approx(0.1j)


@pytest.mark.parametrize(
    ("comments", "message"),
    [("", "add the line '! Measurement: S21'"), ("! S11 or S21", "taken for a reflection"), ("! S22", "holds S22")],
)
def test_a_reflection_is_not_taken_for_a_transmission(tmp_path, comments, message):
    text = f"{comments}\n# GHZ S DB R 50\n10 -20 90\n"
    with pytest.raises(InputError, match=message):
        network_of(tmp_path, "a.s1p", text).transmission(10)
    assert network_of(tmp_path, "a.s1p", f"! Measurement: S21\n{text}").transmission(10) == pytest.approx(0.1j)


@pytest.mark.parametrize(
    "options", ["# S DB GHz R 50", "#R 50 db", "# DB", "# db R50 S ghz ! a remark", "# GHz DB R 50 75\n# Hz S RI R 50"]
)
def test_options_come_in_any_order_and_may_be_left_out(tmp_path, options):
    network = network_of(tmp_path, "a.s2p", f"{options}\n10 -30 0 -20 90 -40 0 -30 0\n")
    assert network.transmission(10) == pytest.approx(0.1j)


@pytest.mark.parametrize("options", ["# GHz MHz S DB", "# GHz S DEG R 50"])
def test_an_option_that_is_unknown_or_contradicts_another(tmp_path, options):
    with pytest.raises(InputError, match="unknown or one too many"):
        network_of(tmp_path, "a.s2p", f"{options}\n10 -30 0 -20 90 -40 0 -30 0\n")


VERSION_2 = "[Version] 2.0\n# GHz S RI R 50\n[Number of Ports] 2\n[Number of Frequencies] 1\n{}\n[End]\n"


@pytest.mark.parametrize(
    "rest",
    [
        "[Two-Port Data Order] 12_21\n[Network Data]\n10 0 0 0.3 0 0 0.1 0 0",
        "[Begin Information]\n[Maker] 3 of us\n# 4\n[End Information]\n[Network Data]\n10 0 0 0 0.1 0.3 0 0 0",
        "[Two-Port Data Order] 21_12\n[Matrix Format] Lower\n[Network Data]\n10 0 0\n0 0.1 0 0",
        "[two-port data order]21_12\n[Matrix Format] Upper\n[Network Data]\n10 0 0 0 0.1\n0 0\n[End]\nSaved on Monday",
    ],
)
def test_version_2(tmp_path, rest):
    assert network_of(tmp_path, "a.ts", VERSION_2.format(rest)).transmission(10) == pytest.approx(0.1j)
    with pytest.raises(InputError, match="has 1 of its 2 frequencies"):
        network_of(tmp_path, "a.ts", VERSION_2.format(rest).replace("cies] 1", "cies] 2"))


@pytest.mark.parametrize(
    "text",
    [
        "# GHz Y RI R 50\n10 1 0 -1 0 -1 0 1 0\n",
        "# GHz Z RI R 50\n10 1 0 1 0 1 0 1 0\n",
        VERSION_2.replace(" S ", " Y ").format("[Network Data]\n10 0.02 0 -0.02 0 -0.02 0 0.02 0"),
    ],
)
def test_50_ohms_in_series_or_in_shunt_pass_two_thirds(tmp_path, text):
    assert network_of(tmp_path, "a.s2p", text).transmission(10) == pytest.approx(2 / 3)
