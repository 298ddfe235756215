"""`lobetrim pattern` and `lobetrim beam`."""

import json
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.image import imread

import lobetrim
from lobetrim.arrays import phasor
from lobetrim.formats.grasp import read_cuts, read_grids
from lobetrim.report.pattern_figures import draw_patterns
from tests.support import CYLINDER, DISH, changed, command, make_setup, write_setup

PAIR = changed(DISH, reflector={"offset": 30}, feed={"positions": [[0, 0], [1, 0.5]]})


def table(path):
    return np.genfromtxt(path, delimiter=",", names=True)


def test_cuts_by_frequency_element_and_plane(tmp_path):
    outs = [word for name in ("a.csv", "a.CUT", "a.png") for word in ("--out", tmp_path / name)]
    options = "--theta-deg=-2:2:0.5", "--phi-deg", "0,90", "--frequency-ghz", "9:11:2", "--per-element"
    assert command("pattern", write_setup(tmp_path, PAIR), *options, *outs).status == 0
    expected = lobetrim.pattern(make_setup(PAIR), np.arange(-2, 2.1, 0.5), 90, weights=[0, 1], frequency_ghz=11)
    rows = table(tmp_path / "a.csv")
    assert rows.dtype.names[:4] == ("theta_deg", "phi_deg", "co_db", "co_phase_deg")
    rows = rows[(rows["frequency_ghz"] == 11) & (rows["channel"] == 2) & (rows["phi_deg"] == 90)]
    assert phasor(rows["cross_db"], rows["cross_phase_deg"]) == pytest.approx(expected.cross, rel=1e-5)
    sets = read_cuts(tmp_path / "a.CUT")
    assert len(sets) == 4
    assert sets[3].x_and_y[sets[3].phi_deg == 90, 0] == pytest.approx(expected.co)
    assert imread(tmp_path / "a.png").std() > 0.05


@pytest.mark.parametrize(
    ("polarisation", "basis", "component"), [("x", 3, 0), ("y", 3, 1), ("rhcp", 2, 0), ("lhcp", 2, 1)]
)
def test_a_grid_in_grasps_format(tmp_path, polarisation, basis, component):
    dish = changed(PAIR, feed={"polarisation": polarisation})
    options = "--u=-0.02:0.02:0.01", "--v=0:0.01:0.01", "--out", tmp_path / "a.grd", "--out", tmp_path / "a.csv"
    assert command("pattern", write_setup(tmp_path, dish), *options).status == 0
    (grid,) = read_grids(tmp_path / "a.grd")
    assert (grid.frequency_ghz, grid.points[::5, 1].tolist()) == (10, [0, 0.01])
    _, kinds, _, _, _, *rows = (tmp_path / "a.grd").read_text().partition("++++\n")[2].splitlines()
    assert kinds.split() == ["1", str(basis), "2", "1"]
    along_v = lobetrim.pattern(make_setup(dish), np.degrees(np.arcsin(0.01)), 90)
    assert np.loadtxt(rows).view(complex)[7, [component, 1 - component]] == pytest.approx(
        [along_v.co[0], along_v.cross[0]]
    )
    row = table(tmp_path / "a.csv")[7]
    assert (row["u"], row["v"], row["co_db"]) == pytest.approx((0, 0.01, along_v.co_db[0]))


def test_a_grids_corners_beyond_the_horizon_are_empty():
    grid = lobetrim.uv_pattern(make_setup(DISH, reflector={"diameter": 6, "focal_length": 3}), [-1, 0, 0.5], [0, 0.8])
    assert (grid.co == 0).tolist() == [[False, False, False], [True, False, False]]


def test_plots_show_the_levels_and_save_by_name(tmp_path):
    cut, grid = (
        lobetrim.pattern(make_setup(PAIR), [0, 0.3, 1], 90),
        lobetrim.uv_pattern(make_setup(PAIR), *2 * [[0, 0.01]]),
    )
    of_cut, of_grid = Figure(), Figure()
    draw_patterns(of_cut, [cut])
    draw_patterns(of_grid, [grid])
    assert [line.get_ydata()[1] for line in of_cut.axes[0].lines[:2]] == [cut.co_db[1], cut.cross_db[1]]
    assert np.array_equal(of_grid.axes[1].collections[0].get_array(), grid.cross_db)
    grid.save(tmp_path / "new" / "grid.svg")
    assert "<svg" in (tmp_path / "new" / "grid.svg").read_text("utf-8")


def test_a_pattern_can_be_made_or_changed_and_then_saved(tmp_path):
    grid = lobetrim.uv_pattern(make_setup(PAIR), [0, 0.01, 0.02], [0, 0.01])
    replace(grid, co=grid.co / 10).save(tmp_path / "weaker.csv")
    assert table(tmp_path / "weaker.csv")["co_db"] == pytest.approx(grid.co_db.ravel() - 20, abs=1e-4)
    made = lobetrim.Pattern(np.arange(3.0), np.zeros(3), np.array([1, 0.5j, -0.1]), np.zeros(3), 10.0, "x", "dBi")
    made.save(tmp_path / "made.cut")
    assert lobetrim.read_pattern(tmp_path / "made.cut").co == pytest.approx(made.co)


def test_uneven_angles_cannot_go_into_a_cut_file(tmp_path):
    with pytest.raises(lobetrim.InputError, match="even steps of theta"):
        lobetrim.pattern(make_setup(DISH), [0, 1, 3]).save(tmp_path / "a.cut")


@pytest.mark.parametrize(
    ("base", "options", "name", "message"),
    [
        (DISH, [], "a.csv", "ask either for cuts"),
        (DISH, ["--theta-deg=0", "--u=0"], "a.csv", "ask either for cuts"),
        (DISH, ["--theta-deg=0"], "a.grd", "end the name in one of .csv, .cut"),
        (DISH, ["--u=-5:5:1"], "a.csv", "direction cosines"),
        (DISH, ["--u=-1:1:0.0001"], "a.csv", "4e+08 points"),
        (DISH, ["--theta-deg=0", "--frequency-ghz=0"], "a.csv", "must be above 0"),
        (DISH, ["--theta-deg=0", "--frequency-ghz=1e10"], "a.csv", "check length_unit and the frequency"),
        (DISH, ["--theta-deg=0", "--phi-deg=0:90:22,5"], "a.csv", "with decimal points"),
        (DISH, ["--theta-deg=0", "--per-element", "--weights=w.csv"], "a.csv", "takes no --weights"),
        (CYLINDER, ["--u=0"], "a.csv", "no u-v grid"),
        (CYLINDER, ["--theta-deg=0", "--phi-deg=0,45"], "a.csv", "not at 45°"),
    ],
)
def test_bad_requests_write_nothing(tmp_path, base, options, name, message):
    finished = command("pattern", write_setup(tmp_path, base), *options, "--out", tmp_path / name)
    assert (finished.status, (tmp_path / name).exists()) == (2, False)
    assert message in finished.err


def test_beam_prints_the_figures(tmp_path):
    setup = write_setup(tmp_path, DISH, feed={"field_exponent": 2})
    text = command("beam", setup).out
    assert "49.079 dBi at [0°, 0°]" in text
    assert "-25.10 dB at [1.0" in text
    found = json.loads(command("beam", setup, "--json", "--frequency-ghz", 20).out)
    assert found["directivity_db"] == pytest.approx(49.079 + 6.0206, abs=0.001)
