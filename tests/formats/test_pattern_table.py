import csv

import numpy as np
import pytest

import lobetrim
from lobetrim.errors import InputError
from lobetrim.formats.pattern_files import read_patterns
from tests.formats.test_pattern_files import read
from tests.support import DISH, command, make_setup


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        ("-10,-20\n0,0\n10,-40\n", None),
        ("Monday's cut\n\n350;-20,0\n0;0\n10;-40\n", None),
        ("Angle against gain\ntheta phi gain\n-10 0 -20\n0 0 0\n10 0 -40\n", None),
        ("# angle level\n-10 -20\n0 0\n10 -40\n", None),
        ("θ (°)\tGain in dBi\n-10°\t-20 dBi\n0°\t0\n10°\t-40\n", None),
        ("Az,Amplitude\ndeg,dB\n-10,-20\n0,0\n10,-40\n", None),
        ("az,el,level_dbm,note\n-10,0.002,-20,a\n0,-0.001,0,b\n10,0.001,-40,c\n", None),
        ("Angle [arcmin],Amplitude (linear)\n-600,0.1\n0,1\n600,0.01\n", None),
        ("angle,co_power\n-10,0.01\n0,1\n10,0.0001\n", None),
        ('"Freq [GHz]","Phi [deg]","Theta [deg]","dB(GainTotal) []"\n9,0,-10,-20\n9,0,0,0\n9,0,10,-40\n', None),
        ("theta,co_db\n-10,-20\n0,-3.0103\n0,1.7609\n10,-40\n", None),
        ("Time,Table,Sig\n1,-10,-20\n2,0,0\n3,10,-40\n", {"theta_deg": "table", "co_db": "SIG"}),
        ("Time,Table,Gain\n1,-10,-20\n2,0,0\n3,10,-40\n", {"azimuth_deg": 2}),
        ("7 -20 -10\n7 0 0\n7 -40 10\n", {"theta_deg": 3, "co_db": 2}),
        ("theta,gain_db,other\n-10,5,-20\n0,5,0\n10,5,-40\n", {"co_db": "other"}),
    ],
)
def test_one_cut_however_it_is_written(tmp_path, text, columns):
    cut = read(tmp_path, "cut.txt", text, columns=columns)
    assert cut.theta_deg * np.cos(np.radians(cut.phi_deg)) == pytest.approx([-10, 0, 10])
    assert cut.co_db == pytest.approx([-20, 0, -40], abs=1e-4)
    assert not cut.has_phase


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0,0,-3\n10,0,-9\n", "needs a header row.*--column theta_deg=1"),
        ("Time,Signal\n0,-3\n10,-9\n", "needs a header row.*--column"),
        ("0,1\n10,0.5\n", "could be dB or linear.*--column co_db=2"),
        ("0,-1\n1.5708,-3\n3.1416,-9\n", "line 3: .*could be radians.*theta_rad"),
        ("0,n/a\n10,-3\n20,-9\n", "line 1: level is 'n/a'"),
        ("theta,Gain (W)\n0,1\n", r"the unit of 'Gain \(W\)' is not known"),
        ("theta,co_db,Phi (turns)\n0,1,0.25\n", r"the unit of 'Phi \(turns\)' is not known"),
        ("theta,gain_db,level_db\n0,1,2\n", "'gain_db' and 'level_db' both give co_db"),
        ("theta,co_db\n" + 2 * "0,0\n1,-1\n2,-2\n", "line 5: repeats the direction of line 2.*by a column"),
        ("theta,co_db,band\n0,0,X\n0,-5,Ku\n1,-1,X\n1,-6,Ku\n", "line 3: repeats the direction.*--column set=3"),
        ("theta,co_db,co_phase_deg\n0,0,5\n1,0,\n", "line 3: co_phase_deg is empty"),
        ("theta,elevation,co_db\n0,0,5\n", "angles of two kinds"),
        ("az,el,co_db\n0,0,5\n170,90,1\n190,180,0\n", "line 4: the elevation passes 90°.*--column theta_deg=elevation"),
        ("theta,value,unit\n0,1,mW\n", "line 2: the unit is 'mW'"),
        ("theta,co_db\n9000,0\n", "line 2: theta_deg is 9000"),
    ],
)
def test_what_is_ambiguous_names_the_cause_and_the_mend(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, "cut.csv", text)


def test_frequencies_and_channels_make_patterns_of_their_own(tmp_path):
    rows = "".join(f"{theta};{mhz};{ch};{-theta - ch}\n" for theta in (0, 1) for mhz in (9500, 10000) for ch in (1, 2))
    (tmp_path / "a.csv").write_text(f"Theta;Freq (MHz);Ch;S21 (dB)\n{rows}")
    sets = read_patterns(tmp_path / "a.csv")
    assert [each.title for each in sets] == [f"{ghz} GHz, channel {n}" for ghz in (9.5, 10) for n in (1, 2)]
    assert sets[3].co_db == pytest.approx([-2, -3])


@pytest.mark.parametrize("name", ["cut.csv", "cut.cut", "grid.csv", "grid.grd"])
def test_lobetrims_own_files_come_back_and_survive_a_clean_copy(tmp_path, name):
    setup, line = make_setup(DISH, reflector={"offset": 60}), np.linspace(-0.02, 0.02, 7)
    ours = lobetrim.uv_pattern(setup, line, line) if "grid" in name else lobetrim.pattern(setup, 100 * line, 50)
    ours.save(tmp_path / name)
    lobetrim.read_pattern(tmp_path / name).save(tmp_path / "copy.csv")
    for file in (name, "copy.csv"):
        back = lobetrim.read_pattern(tmp_path / file)
        assert back.theta_deg == pytest.approx(ours.theta_deg.ravel())
        assert back.fields == pytest.approx(np.c_[ours.co.ravel(), ours.cross.ravel()], rel=1e-5, abs=1e-9)


@pytest.mark.filterwarnings("ignore::lobetrim.errors.InputWarning")
def test_names_from_a_file_stay_text(tmp_path):
    names = ["=cmd|' /C calc'!A0", "@SUM(1)", "-2+3", "x;=1+1", r"$\nonsense{$ <script>", "\x1b[2Jred"]
    with (tmp_path / "a.csv").open("w", newline="") as file:
        csv.writer(file).writerows([["theta", "co_db", "pol"], *([t, -t, name] for name in names for t in (0, 5))])
    done = command("lobes", tmp_path / "a.csv", "--out", tmp_path / "b.csv")
    assert (done.status, "\x1b" in done.out) == (0, False)
    with (tmp_path / "b.csv").open(newline="") as file:
        written = [row["set"] for row in csv.DictReader(file)][::2]
    assert written[:4] == ["'=cmd|' /C calc'!A0", "'@SUM(1)", "'-2+3", "x;'=1+1"]
    lobetrim.read_pattern(tmp_path / "a.csv", file_set=5).save(tmp_path / "a.svg")
    assert "<script>" not in (tmp_path / "a.svg").read_text("utf-8")
