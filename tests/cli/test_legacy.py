"""The decks of Appendix A of Stutzman and Smith (1990)."""

import numpy as np
import pytest

import lobetrim
from lobetrim.arrays import phasor, to_db
from lobetrim.setup.build.antennas import nominal_antenna
from tests.simulator.antennas import DUAL_CYLINDER
from tests.simulator.test_cylinder import A1_PEAK, A1_POSITIONS, A1_SOME_ROWS, A1_WEIGHTS
from tests.support import CYLINDER, command, make_setup, shared

PLACES = [f"{x:.4f}\t40.0000\t0.0000" for x, _ in A1_POSITIONS]
DRIVEN = [f"{abs(w):.5E} {np.angle(w, deg=True):.4f} {place}" for w, place in zip(A1_WEIGHTS, PLACES, strict=True)]
RAPCA = "\n".join(["7", *DRIVEN, "3.0000 0.00 0.00", "100.0000 0.0000 40.0000", "-5.0 5.0 0.1", "20", ""])
SCANRAP = "\n".join(["7", *PLACES, "3.0000", "100.0000, 0.0000, 40.0000", "1.50", "20", ""])
DRAPCA = "0 2\n1\n1.0 0.0 -9.0 30.5 10.0\n10.0 0.0 0.0\n100.0 0.0 50.0\n34.0 3.0 24.0 0.0 0.0\n0.0 10.0 0.1\n20\n"
A3_SOME_ROWS = [
    (0.0, -31.9438, -18.9909),
    (0.8, -37.1144, 98.2908),
    (2.3, -25.2881, -22.2649),
    (3.0, -24.2049, 136.406),
]


def run(tmp_path, program, deck, *options):
    (tmp_path / "deck.dat").write_text(deck, encoding="utf-8")
    return command("legacy", program, tmp_path / "deck.dat", *options)


def listing(tmp_path, program, deck, *options):
    """The printed peak, and the fields by angle as parts of it."""
    lines = run(tmp_path, program, deck, *options).out.splitlines()
    return float(lines[0].split()[1]), {theta: phasor(db, deg) for theta, db, deg in np.loadtxt(lines[2:])}


def worst(fields, rows):
    return max(abs(fields[theta] - phasor(level_db, phase_deg)) for theta, level_db, phase_deg in rows)


def test_table_a1_3(tmp_path):
    peak, fields = listing(tmp_path, "rapca", RAPCA)
    assert (peak, len(fields)) == (pytest.approx(A1_PEAK, abs=2e-5), 101)
    assert worst(fields, A1_SOME_ROWS) < 1e-4


def test_table_a2_2(tmp_path):
    assert run(tmp_path, "scanrap", SCANRAP, "--out", tmp_path / "a.csv").status == 0
    rows = np.genfromtxt(tmp_path / "a.csv", delimiter=",", names=True)
    assert rows["amplitude"] == pytest.approx(abs(A1_WEIGHTS), abs=5e-5)
    assert rows["phase_deg"] == pytest.approx(np.angle(A1_WEIGHTS, deg=True), abs=0.005)


@pytest.mark.parametrize("start", ["0 2\n1\n", "0 1 2  NGTD NFEEDS ISYS\n"])
def test_table_a3_2_needs_the_reversed_sign(tmp_path, start):
    deck = DRAPCA.replace("0 2\n1\n", start)
    peak, fields = listing(tmp_path, "drapca", deck, "--reversed-diffraction")
    assert peak == pytest.approx(0.28422, abs=3e-5)
    assert worst(fields, A3_SOME_ROWS) < 1e-4 < 1e-3 < worst(listing(tmp_path, "drapca", deck)[1], A3_SOME_ROWS)


def test_all_of_table_a3_2(tmp_path):
    rows = np.loadtxt(shared("report/table_a3_2.csv"), delimiter=",", skiprows=1)
    assert worst(listing(tmp_path, "drapca", DRAPCA, "--reversed-diffraction")[1], rows) < 1e-4


def test_an_offset_deck_is_the_same_antenna_as_its_setup(tmp_path):
    tilt = 2 * np.arctan(60 / 160)
    deck = f"1\n1 0 {np.cos(tilt)} {80 + np.sin(tilt)} {np.degrees(tilt) + 5}\n12 20 2\n100 60 80\n-1 1 1\n20\n"
    setup = make_setup(
        CYLINDER,
        reflector={"offset": 60, "focal_length": 80},
        feed={"field_exponent": 6, "positions": [[1, 0]], "tilts_deg": [[5, 0]]},
        simulation={"surface": [{"kind": "radial", "phase_deg": 20, "periods": 2}]},
    )
    peak, fields = listing(tmp_path, "rapca", deck)
    assert peak * np.array(list(fields.values())) == pytest.approx(lobetrim.pattern(setup, [-1, 0, 1]).co, abs=2e-5)


def test_a_dual_offset_deck_in_either_coordinate_system(tmp_path):
    rest, theta = "10 0 0\n100 60 80\n16 3 40 10 -6\n-1 1 1\n", [-1, 0, 1]
    sub = {"diameter": 16, "offset": 10, "interfocal_distance": 40, "axis_tilt_deg": np.degrees(np.arcsin(6 / 40))}
    setup = make_setup(DUAL_CYLINDER, reflector={"offset": 60, "focal_length": 80, "subreflector": sub})
    antenna = nominal_antenna(setup)
    (x, _, z), (aim_x, _, aim_z) = antenna.mount.origin, antenna.mount.target - antenna.mount.origin
    middle_x, _, middle_z = antenna.conic.points(antenna.conic.name_of(10)) - antenna.mount.origin
    aim_deg, middle_deg = np.degrees(np.arctan2([aim_x, middle_x], [aim_z, middle_z]))
    assert x == pytest.approx(-6)
    for start in (f"0 1 2\n1 0 {x} {z} {aim_deg}\n", f"0 1 1\n1 0 0 0 {aim_deg - middle_deg}\n"):
        peak, fields = listing(tmp_path, "drapca", start + rest)
        assert peak * np.array(list(fields.values())) == pytest.approx(lobetrim.pattern(setup, theta).co, abs=2e-5)


def test_rays_alone_ignore_the_flag(tmp_path):
    deck = DRAPCA.replace("0 2\n", "1 2\n")
    assert run(tmp_path, "drapca", deck).out == run(tmp_path, "drapca", deck, "--reversed-diffraction").out
    assert run(tmp_path, "drapca", deck).out != run(tmp_path, "drapca", DRAPCA).out


def test_more_than_ten_feeds(tmp_path):
    deck = "\n".join(["25", *(f"{x / 2} 40 0" for x in range(-12, 13)), "3", "100 0 40", "6", "20"])
    rows = np.loadtxt(run(tmp_path, "scanrap", deck).out.splitlines()[2:])
    assert len(rows) == 25
    assert -5.5 <= rows[to_db(rows[:, 1]).argmax(), 3] <= -4


@pytest.mark.parametrize(
    ("program", "deck", "message"),
    [
        ("rapca", "", "ends before NFEEDS"),
        ("rapca", SCANRAP, "line 2: expected AEXCIT PEXCIT XFEED ZFEED TFEED of feed 1 of 7"),
        ("rapca", RAPCA.replace("7\n", "8\n", 1), "line 9: expected AEXCIT"),
        ("rapca", RAPCA.replace("5.0 0.1", "5.0 0.0"), "line 11: THETAI must lead"),
        ("rapca", RAPCA + "0.99 0.01\n", "should end after NORDER"),
        ("scanrap", SCANRAP.replace("40.0000\t", "0.0000\t"), "the focus is at XFEED = 0, ZFEED = 40"),
        ("scanrap", SCANRAP.replace("\t0.0000", "\t180"), "no feed lights the reflector"),
        ("drapca", DRAPCA.replace("0 2\n1\n", "0 2\n"), "line 2: expected NFEEDS"),
        ("drapca", DRAPCA.replace("34.0 3.0", "34.0 1.0"), "ECC must not be 1"),
        ("drapca", DRAPCA.replace("34.0 3.0", "340.0 0.5"), "does not reach out to"),
    ],
)
def test_a_bad_deck_says_where(tmp_path, program, deck, message):
    finished = run(tmp_path, program, deck)
    assert finished.status == 2
    assert message in finished.err
