"""Directions far from the beam: the meshes that they take, and the sums along wide cuts."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import j1

import lobetrim
from lobetrim.arrays import to_db
from lobetrim.directions import from_azimuth_elevation, from_theta_phi
from lobetrim.simulator.geometry import quadrature
from lobetrim.simulator.geometry.apertures import Ellipse, Polygon
from lobetrim.simulator.geometry.surfaces import Detail
from lobetrim.simulator.solvers.dual import DualDish
from lobetrim.simulator.solvers.patches import Patches
from lobetrim.simulator.solvers.radiation import Radiation
from tests.simulator.antennas import KINDS, antenna_of
from tests.support import DISH, make_setup


@pytest.mark.parametrize("phase", [251, 700, 1999, 4500])
def test_a_long_rule_integrates_every_wave_up_to_its_phase(phase):
    nodes, weights = quadrature.interval(-1, 1, phase)
    rates = np.linspace(0, phase / 2, 500)
    assert np.exp(1j * np.outer(rates, nodes)) @ weights / 2 == pytest.approx(np.sinc(rates / np.pi), abs=1e-8)
    assert len(nodes) < phase / 4 + 1


@pytest.mark.parametrize(
    ("aperture", "transform"),
    [
        (Ellipse(1, blockage=0.1), lambda u, v: 2 * np.pi * (j1(k := np.hypot(u, v)) - 0.1 * j1(0.1 * k)) / k),
        (Ellipse(1, 0.6), lambda u, v: 1.2 * np.pi * j1(k := np.hypot(u, 0.6 * v)) / k),
        (
            Polygon(1, np.array([0.8 + 0.6j, -0.8 + 0.6j, -0.8 - 0.6j, 0.8 - 0.6j])),
            lambda u, v: 4 * np.sin(0.8 * u) * np.sin(0.6 * v) / (u * v),
        ),
    ],
    ids=["annulus", "ellipse", "rectangle"],
)
def test_inner_rings_with_fewer_azimuths_give_a_rim_s_transform(aperture, transform):
    x, y, areas = aperture.nodes(Detail(300, 300, outer_per_radian=300), 1)
    assert x.size < 0.7 * aperture.nodes(Detail(300, 300), 1)[0].size
    for u, v in [(299, 3), (210, 210), (-5, 299), (40, 9)]:
        assert np.exp(1j * (u * x + v * y)) @ areas == pytest.approx(transform(u, v), abs=1e-7)


SCALLOPS = {"kind": "scallop", "phase_deg": 40, "periods": 3}
UMBRELLA = {"kind": "umbrella", "ribs": 12, "catenary_spacing": 15, "tie_spacing": 10}


@pytest.mark.parametrize(
    ("kind", "surface"),
    [("offset dish", SCALLOPS), ("Cassegrain", SCALLOPS), ("Gregorian", SCALLOPS), ("dish", UMBRELLA)],
)
def test_a_wide_mesh_holds_at_the_edge_of_its_reach(kind, surface):
    antenna = antenna_of(KINDS[kind], surface, feed={"positions": [[1, 2]]})
    rays = from_theta_phi(45.2 * antenna.resolution_deg * np.array([0, 0.9, 1, 1]), [0, 50, 0, 180])
    fields, finer = (np.array(one.far_field(rays)) for one in (antenna, replace(antenna, refinement=1.5)))
    assert -300 < to_db(abs(fields - finer).max() / abs(fields).max()) < -110


@pytest.mark.parametrize(
    "rays",
    [
        from_theta_phi(np.linspace(-60, 60, 1500), 25),
        from_azimuth_elevation(np.outer(np.linspace(0, 1, 1500), [50, 35])),
        from_theta_phi(np.linspace(80, 180, 1500), 100),
    ],
    ids=["cut", "line in azimuth and elevation", "behind"],
)
def test_patches_give_the_plain_sum_along_a_wide_cut(rays):
    random = np.random.default_rng(5)
    x, y = 300 * random.random((2, 40000)) - [[100], [150]]
    points = np.c_[x, y, (x**2 + y**2) / 700 + random.random(len(x))]
    currents = random.standard_normal((3, len(x), 2)).view(complex)[..., 0]
    radiation = Radiation(points, rays, 3)
    assert [type(batch.summer) for batch in radiation._batches] == [Patches]
    exact = currents @ np.exp(2j * np.pi * points @ rays[::71].T)
    assert to_db(abs(radiation(currents)[:, ::71] - exact).max() / abs(exact).max()) < -90


def test_many_near_directions_are_not_summed_on_a_far_one_s_mesh():
    antenna, near = antenna_of(DISH), from_theta_phi(np.linspace(0, 4, 200), 10)
    far = from_theta_phi([25, 30], 70)
    mixed = antenna.fields(np.vstack([near[:50], far, near[50:]]))
    assert np.array_equal(mixed[50:52], antenna.fields(far))
    assert np.array_equal(np.delete(mixed, [50, 51], 0), antenna.fields(near))


def far_null():
    feed = {"positions": None, "array": {"grid": "triangular", "count": 3, "spacing": 1.5}}
    surface = [{"kind": "thermal", "phase_deg": 40}]
    goal = {"strategy": "ism", "lobes_deg": [[30, 8]], "reduce_db": 10, "check_neighbours": False}
    return make_setup(KINDS["Cassegrain"], feed=feed, simulation={"surface": surface, "noise_db": -130}, goal=goal)


def test_a_run_and_its_report_solve_each_wide_mesh_once_and_map_only_the_near_lobes(tmp_path, monkeypatch):
    solved, asked, solve, radiate = [], [], DualDish._currents, DualDish.far_field
    monkeypatch.setattr(DualDish, "_currents", lambda self, mesh: solved.append(len(mesh)) or solve(self, mesh))
    monkeypatch.setattr(DualDish, "far_field", lambda self, rays: asked.append(rays) or radiate(self, rays))
    result = lobetrim.run(far_null(), out=tmp_path / "run")
    assert sum(nodes > 10_000 for nodes in solved) == 2  # the nominal antenna and the true one
    assert np.degrees(np.arccos(max(asked, key=len)[:, 2].min())) < 6

    whole, close_up = result.plot().axes
    assert np.diff(whole.lines[0].get_xdata()).max() < 0.26 * 0.573
    theta_deg, after_db = next(line for line in close_up.lines if line.get_label() == "After, true").get_data()
    assert np.interp(30.95, theta_deg, after_db) == pytest.approx(result.lobes[0].after_db, abs=0.5)


def test_a_comparison_with_a_far_lobe_does_without_the_optimum(tmp_path):
    before, ism, optimum = lobetrim.compare(far_null(), ["ism"], out=tmp_path).rows
    assert ism["sidelobe_db"] == pytest.approx(before["sidelobe_db"] - 10, abs=0.7)
    assert (optimum["sidelobe_db"], optimum["note"][:8]) == (None, "Not run:")
