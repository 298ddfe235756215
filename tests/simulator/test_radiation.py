import numpy as np
import pytest

import lobetrim
from lobetrim.arrays import to_db
from lobetrim.directions import from_theta_phi
from lobetrim.errors import InputError
from lobetrim.simulator.solvers.radiation import Radiation
from tests.simulator.antennas import OFFSET_GREGORIAN
from tests.support import CYLINDER, DISH, make_setup


def patch(count, widest_deg, random):
    return from_theta_phi(widest_deg * np.sqrt(random.random(count)), 360 * random.random(count))


def uv_grid(u, v):
    u, v = np.meshgrid(u, v)
    return np.stack([u, v, np.sqrt(1 - u**2 - v**2)], -1).reshape(-1, 3)


@pytest.mark.parametrize(
    ("nodes", "width", "sets", "make_rays", "summers", "interpolates"),
    [
        (500, 100, 2, lambda random: patch(5, 180, random), {"_sum_one_by_one"}, False),
        (700, 100, 40, lambda random: patch(300, 8, random), {"_product"}, False),
        (700, 3000, 2, lambda random: patch(300, 180, random), {"_product"}, False),
        (700, 30, 40, lambda random: patch(3000, 5, random), {"_product"}, True),
        (700, 100, 1, lambda _: from_theta_phi(np.linspace(-3, 9, 2000), 35), {"_product"}, True),
        (700, 100, 3, lambda _: uv_grid(np.linspace(0.1, 0.2, 70), np.linspace(-0.05, 0, 50)), {"_product"}, True),
        (9000, 100, 1, lambda random: patch(6000, 20, random), {"_transform"}, False),
        (9000, 30, 1, lambda random: patch(9000, 180, random), {"_transform"}, False),
    ],
)
def test_every_way_gives_the_plain_sum(nodes, width, sets, make_rays, summers, interpolates):
    random = np.random.default_rng(3)
    points = width * (random.random((nodes, 3)) * [1, 1, 0.15] + [0.2, -0.5, 0])
    currents, rays = random.standard_normal((sets, nodes, 2)).view(complex)[..., 0], make_rays(random)
    radiation = Radiation(points, rays, sets)
    assert {batch.summer.__name__ for batch in radiation._batches} == summers
    assert (radiation._grid is not None) == interpolates
    some = slice(None, None, 1 + len(rays) // 60)
    exact = currents @ np.exp(2j * np.pi * points @ rays[some].T)
    # Random currents have no main beam, so this is the error against a typical side lobe.
    assert to_db(abs(radiation(currents)[:, some] - exact).max() / abs(exact).max()) < -80


def test_a_transform_too_big_for_memory_is_done_in_parts(monkeypatch):
    monkeypatch.setattr("lobetrim.simulator.solvers.radiation._MOST_GRID_CELLS", 10**5)
    random = np.random.default_rng(4)
    points, rays = random.random((8000, 3)) * [100, 100, 10], patch(12000, 20, random)
    radiation, currents = Radiation(points, rays, 1), np.ones((1, 8000), complex)
    assert len(radiation._batches) > 1
    assert radiation(currents)[0, ::200] == pytest.approx(np.exp(2j * np.pi * rays[::200] @ points.T).sum(1), abs=0.01)


def test_no_directions_give_no_fields():
    assert Radiation(np.ones((4, 3)), np.zeros((0, 3)), 2)(np.ones((2, 4), complex)).shape == (2, 0)


@pytest.mark.parametrize(
    ("base", "changes", "theta_deg", "message"),
    [
        (DISH, {"reflector": {"diameter": 5000, "focal_length": 2500}}, 90, r"about \S+ quadrature nodes"),
        (CYLINDER, {"simulation": {"surface": [{"kind": "radial", "phase_deg": 9, "periods": 1e9}]}}, 0, "nodes"),
        (
            DISH,
            {
                "feed": {"positions": None, "array": {"grid": "square", "count": 900, "spacing": 0.5}},
                "reflector": {"diameter": 400, "focal_length": 200},
            },
            90,
            r"\d GB",
        ),
        (OFFSET_GREGORIAN, {"length_unit": "in", "frequency_ghz": 20000}, 0, r"about \S+ quadrature nodes"),
    ],
)
def test_a_job_past_the_limits_is_refused_with_its_size(base, changes, theta_deg, message):
    with pytest.raises(InputError, match=message):
        lobetrim.pattern(make_setup(base, **changes), theta_deg)
