import numpy as np
import pytest

from lobetrim.errors import InputError
from lobetrim.formats.grasp import read_cuts, read_grids
from tests.support import shared

CUT = """Field data in cuts
 -0.1E+01  0.1E+01  3  0.9E+02  1  1  2
  0.0 0.0 -1.0 0.0
  0.0 0.0 -0.2D+01 0.5
  0.1-100 0.0 -3.0 0.0
"""
GRID = """FREQUENCIES [MHz]:
 0.15E+04
++++
1
1 3 2 1
2 0
-0.1 0.0 0.1 0.5
3 2 1
2 1
1 2 3 4
1 3
1 0 0 0
2 0 0 0
3 0 0 0
"""


def read(reader, tmp_path, text, encoding="utf-8"):
    path = tmp_path / "field.txt"
    path.write_text(text, encoding=encoding, newline="\r\n")
    return reader(path)


@pytest.mark.parametrize("title", ["Field data in cuts", "", "10.5", "Two lines\nof title"])
def test_a_cut_on_theta_and_phi_becomes_x_and_y(tmp_path, title):
    (cut,) = read(read_cuts, tmp_path, CUT.replace("Field data in cuts", title), "utf-16")
    assert (cut.theta_deg.tolist(), cut.phi_deg.tolist()) == ([-1, 0, 1], [90, 90, 90])
    assert cut.x_and_y == pytest.approx(np.array([[1, 0], [2 - 0.5j, 0], [3, 0]]))


def test_a_conical_cut_sweeps_phi(tmp_path):
    (cut,) = read(read_cuts, tmp_path, CUT.replace("1  1  2", "3  2  2"))
    assert (cut.theta_deg.tolist(), cut.phi_deg.tolist()) == ([90, 90, 90], [-1, 0, 1])


@pytest.mark.parametrize("basis", ["circular", "thetaphi"])
def test_grasps_three_bases_hold_one_field(basis):
    name = "data/grasp/offset_1m/example_GRASP_10-0-1_spherical_polar_{}_farfield.cut"
    linear, other = (read_cuts(shared(name.format(one))) for one in ("linear", basis))
    assert [each.co_db.max().round(3) for each in other] == [39.281, 40.865, 42.204]
    assert [each.cross_db.max().round(2) for each in other] == [18.42, 19.99, 21.34]
    assert np.array([each.fields for each in other]) == pytest.approx(np.array([e.fields for e in linear]), abs=1e-7)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "not a GRASP cut file"),
        ("theta,level\nzero,none\n", "not a GRASP cut file"),
        (CUT + "Field data in cuts\n", "cut short"),
        (CUT.replace("  3  ", "  4  "), "ends before point 4 of 4"),
        (CUT.replace("  3  ", "  2  "), "line 5: expected V_INI"),
        (CUT.replace("1  1  2", "12  1  2"), "line 2: ICOMP is 12"),
        (CUT.replace("  3  ", "  9000000  "), "line 2: V_NUM is 9e\\+06, and must be a whole number from 1 to 5000000"),
        (2 * (CUT + CUT.replace("0.9E+02", "0")) + CUT, "its last set has 1 of 2 cuts"),
        (CUT.replace("-1.0 0.0", "-1,5 0,0"), "line 3: .*decimal points"),
        (CUT.replace("-1.0", "NaN"), "line 3: expected point 1 of 3"),
    ],
)
def test_a_damaged_cut_file_says_where(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(read_cuts, tmp_path, text)


def test_a_grid_with_a_centre_and_short_rows(tmp_path):
    (grid,) = read(read_grids, tmp_path, GRID)
    assert grid.points == pytest.approx(np.array([[0.2, 0], [0.1, 0.5], [0.2, 0.5], [0.3, 0.5]]))
    assert grid.frequency_ghz == pytest.approx(1.5)
    assert grid.x_and_y[:, 0] == pytest.approx([1 + 2j, 1, 2, 3])


def test_a_grid_from_grasp():
    path = shared("data/grasp/misc/square_aperture.grd")
    grids = read_grids(path)
    assert [(grid.frequency_ghz, grid.chart, len(grid.points)) for grid in grids] == [
        (f, None, 441) for f in (82, 97, 112)
    ]
    second = next(line for line in path.read_text().splitlines() if "0.1221842415" in line)
    assert grids[0].co[1] == pytest.approx(np.linalg.norm(np.array(second.split(), float)))


@pytest.mark.parametrize(
    ("header", "expected"),
    [
        ("FREQUENCY: 1500 MHz", [1.5, 1.5]),
        ("FREQUENCY: 1.5 GHz, 2.5 GHz", [1.5, 2.5]),
        ("FREQUENCY: start_frequency: 1.5 GHz, end_frequency: 2 GHz, number_of_frequencies: 2", [1.5, 2]),
        ("FREQUENCIES [GHz]:\n 1 2 3", [None, None]),
    ],
)
def test_the_frequencies_of_a_grids_sets(tmp_path, header, expected):
    one = "0 0 0.1 0\n2 1 0\n1 0 0 0\n2 0 0 0\n"
    sets = read(read_grids, tmp_path, f"{header}\n++++\n1\n2 3 2 1\n0 0\n0 0\n{one}{one}")
    assert [each.frequency_ghz for each in sets] == expected


def test_a_huge_grid_is_refused_before_it_is_made(tmp_path):
    with pytest.raises(InputError, match="line 8: the grids have more than the limit of 5,000,000 points"):
        read(read_grids, tmp_path, GRID.replace("3 2 1\n2 1", "90000 90000 1\n2 1"))
