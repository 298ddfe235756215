import csv
import json
import tomllib

import numpy as np
import pytest
from matplotlib.image import imread
from scipy.special import j1

import lobetrim
from lobetrim.arrays import phasor, to_db
from lobetrim.directions import from_azimuth_elevation, from_theta_phi
from tests.support import DISH, changed, command, make_setup, write_setup

RIPPLED = changed(
    DISH,
    feed={"positions": [[0, 0], [1.44, 0], [-1.44, 0]]},
    simulation={"surface": [{"kind": "radial", "phase_deg": 30, "periods": 1}]},
)


def airy(rays, aim_deg=(0, 0)):
    """A uniform disc of 20 wavelengths: its first side lobe is −17.57 dB at 1.635 λ/D, and its beam 1.029 λ/D wide."""
    x = 20 * np.pi * np.linalg.norm(np.cross(rays, from_azimuth_elevation(aim_deg)), axis=1) + 1e-9
    return to_db(2 * j1(x) / x)


def saved(path, header, *columns):
    np.savetxt(path, np.column_stack(columns), delimiter=",", header=header, comments="")
    return path


def mesh(x, y):
    return np.stack(np.meshgrid(x, y), -1).reshape(-1, 2)


LINE = np.arange(-12, 12.1, 0.6)
LAYOUTS = {
    "cut": ("theta,phi", mesh(LINE, [30]), (0, 0)),
    "half cuts": ("theta,phi", mesh(LINE[20:].round(6), range(0, 360, 10)), (0, 0)),
    "cross": ("az,el", np.r_[mesh(LINE, [0]), mesh([0], LINE)], (0, 0)),
    "grid": ("az,el", mesh(LINE, LINE), (1.1, -0.7)),
    "squinted cuts": ("theta,phi", mesh(LINE, range(0, 180, 5)), (2, 1)),
    "scattered": ("az,el", mesh(LINE, LINE) * 0.6 + np.random.default_rng(0).normal(0, 0.02, (41**2, 2)), (0, 0)),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_lobes_of_a_uniform_disc(tmp_path, layout):
    header, points, aim = LAYOUTS[layout]
    rays = from_theta_phi(*points.T) if "theta" in header else from_azimuth_elevation(points)
    found = lobetrim.read_pattern(saved(tmp_path / "a.csv", f"{header},co_db", points, 30 + airy(rays, aim))).lobes()
    assert (found.peak_db, *found.direction_deg) == pytest.approx((30, *aim), abs=0.06)
    assert found.beamwidths_deg
    assert list(found.beamwidths_deg.values()) == pytest.approx(len(found.beamwidths_deg) * [2.948], abs=0.04)
    for lobe in found.side_lobes[:2]:
        assert lobe.level_db == pytest.approx(-17.57, abs=0.15)
        assert np.hypot(*np.subtract(lobe.direction_deg, aim)) == pytest.approx(4.69, abs=0.15)


def test_a_beam_across_the_ends_of_a_full_turn_is_one_beam(tmp_path):
    angles = np.arange(0, 361, 5.0)
    levels = to_db(abs(np.cos(np.radians(angles))) ** 4 * np.where(abs(angles - 180) < 90, 1, 0.1) + 1e-3)
    found = lobetrim.read_pattern(saved(tmp_path / "a.csv", "az,co_db", angles, levels)).lobes()
    assert abs(found.direction_deg[0]) == pytest.approx(180)
    assert [(lobe.direction_deg, round(lobe.level_db)) for lobe in found.side_lobes] == [((0, 0), -20)]


@pytest.mark.filterwarnings("ignore::lobetrim.errors.InputWarning")
def test_noise_on_the_beam_makes_no_lobes(tmp_path):
    angles = np.arange(-6, 6, 0.02)
    levels = airy(from_theta_phi(angles, 0)) + np.random.default_rng(0).normal(0, 0.1, len(angles))
    found = lobetrim.read_pattern(saved(tmp_path / "a.csv", "theta,co_db", angles, levels)).lobes()
    assert [lobe.level_db for lobe in found.side_lobes] == pytest.approx([-17.57, -17.57], abs=0.3)


def test_the_command_lists_and_plots_and_never_overwrites_its_file(tmp_path):
    points = mesh(LINE, LINE)
    file = saved(tmp_path / "a.csv", "x,y,z", points, airy(from_azimuth_elevation(points)))
    named = ["--column", "azimuth_deg=x", "--column", "elevation_deg=2", "--column", "co_db=z"]
    (found,) = json.loads(command("lobes", file, *named, "--json", "--out", tmp_path / "a.png").out)
    assert found["side_lobes"][0]["level_db"] == pytest.approx(-17.57, abs=0.15)
    assert imread(tmp_path / "a.png").std() > 0.05
    assert "never overwritten" in command("lobes", file, *named, "--out", file).err
    assert "--file-set, from 1 to 1" in command("lobes", file, *named, "--file-set", 2).err
    assert "write NAME=HEADING" in command("lobes", file, "--column", "z").err


@pytest.fixture(scope="module")
def measured(tmp_path_factory):
    folder = tmp_path_factory.mktemp("propose")
    setup_file = write_setup(folder, RIPPLED)
    assert command("measure", setup_file, "--theta-deg=-3:3:0.1", "--out", folder / "cut.csv").status == 0
    return setup_file, folder / "cut.csv"


def test_the_proposed_goal_is_met_by_a_run_with_the_proposed_beams(measured, tmp_path):
    done = command("propose", *measured, "--out", tmp_path / "beams.csv")
    goal = tomllib.loads(done.out)["goal"]
    assert sorted(azimuth for azimuth, _ in goal["lobes_deg"]) == pytest.approx([-1.4, 1.4], abs=0.03)
    assert (done.status, goal["level_db"]) == (0, -29)
    result = lobetrim.run(make_setup(RIPPLED, goal=goal))
    assert result.goal_met
    with (tmp_path / "beams.csv").open() as file:
        beams = {int(row["channel"]): abs(phasor(float(row["gain_db"]), 0)) for row in csv.DictReader(file)}
    assert [beams[2], beams[3]] == pytest.approx(abs(np.array(result.weights))[1:], rel=0.25)


def test_lobes_beyond_the_feed_are_named_and_left(measured):
    done = command("propose", *measured, "--level-db", -38)
    assert (done.status, len(tomllib.loads(done.out)["goal"]["lobes_deg"])) == (3, 2)
    assert done.out.count("# Left at -3") == 2


def test_a_cut_with_another_zero_or_scale_is_pointed_out(measured, tmp_path):
    cut = lobetrim.read_pattern(measured[1])
    turned = command("propose", measured[0], saved(tmp_path / "a.csv", "az,co_db", cut.theta_deg + 180, cut.co_db))
    assert "zero offsets" in turned.out
    assert sorted(az for az, _ in tomllib.loads(turned.out)["goal"]["lobes_deg"]) == pytest.approx(
        [-1.4, 1.4], abs=0.03
    )
    wide = command("propose", measured[0], saved(tmp_path / "b.csv", "az,co_db", cut.theta_deg * 9, cut.co_db))
    assert (wide.status, "[goal]" in wide.out, "Check the file's angles" in wide.out) == (3, False, True)


def test_a_ring_of_lobes_suggests_a_region(tmp_path):
    dish = changed(RIPPLED, feed={"positions": None})
    dish["feed"]["array"] = {"grid": "triangular", "count": 37, "spacing": 0.5}
    lobetrim.uv_pattern(make_setup(RIPPLED), *2 * [np.linspace(-0.032, 0.032, 17)]).save(tmp_path / "a.grd")
    done = command("propose", write_setup(tmp_path, dish), tmp_path / "a.grd")
    radii = np.hypot(*np.transpose(tomllib.loads(done.out)["goal"]["lobes_deg"]))
    assert len(radii) >= 6
    assert radii == pytest.approx(1.4, abs=0.03)
    assert "write region_deg = [1.1" in done.out
