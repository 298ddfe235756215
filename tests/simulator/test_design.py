"""Scan weights, feed placement, scan range and focal-region fields."""

import numpy as np
import pytest
from scipy.special import j1

import lobetrim
from lobetrim.arrays import to_db
from lobetrim.directions import from_azimuth_elevation, from_theta_phi
from lobetrim.errors import InputError
from lobetrim.simulator.design.focal_region import focal_field
from lobetrim.simulator.design.placement import place_feed, scan_limit_deg
from lobetrim.simulator.design.scanning import scan_loss_db, scan_weights, useful_scan_deg
from tests.simulator.antennas import CASSEGRAIN, DUAL_CYLINDER, GREGORIAN_CYLINDER, OFFSET_DISH, antenna_of
from tests.support import CYLINDER, DISH, changed, make_setup

SEVEN = {"positions": [[x, 0] for x in (1.5, 1, 0.5, 0, -0.5, -1, -1.5)]}
TABLE_6_1_2 = {
    0: ([0.09, 0.1089, 0.1457, 1, 0.1457, 0.1089, 0.09], [0.6204, 179.6889, -0.8344, 0, -0.8344, 179.6889, 0.6204]),
    1: (
        [0.0465, 0.0586, 0.0709, 0.07, 0.7045, 1, 0.2934],
        [0.3289, 179.1039, -1.4059, 178.9586, -0.4076, 0, -178.2593],
    ),
    2: (
        [0.0122, 0.0212, 0.0298, 0.0373, 0.0547, 0.2113, 1],
        [-0.8269, 175.9401, -5.4128, 174.1605, -5.3645, -0.874, 0],
    ),
}


@pytest.mark.parametrize("scan_deg", TABLE_6_1_2)
def test_table_6_1_2(scan_deg):
    weights = scan_weights(antenna_of(CYLINDER, feed=SEVEN), from_theta_phi(scan_deg, 0)[0], "direct")
    assert abs(weights) == pytest.approx(TABLE_6_1_2[scan_deg][0], abs=1e-4)
    assert np.angle(weights, deg=True) == pytest.approx(TABLE_6_1_2[scan_deg][1], abs=0.005)


def placed(base, found):
    feed = {"positions": [found.offset.tolist()], "tilts_deg": [np.degrees(found.tilts).tolist()]}
    return make_setup(base, feed=feed)


@pytest.mark.parametrize(
    ("base", "direction"),
    [
        (CYLINDER, (-3, 0)),
        (GREGORIAN_CYLINDER, (2, 0)),
        (OFFSET_DISH, (2, -3)),
        (changed(CASSEGRAIN, reflector={"diameter": 50}, feed={"field_exponent": 30}), (0, 2)),
    ],
    ids=["cylinder", "Gregorian cylinder", "offset dish", "Cassegrain"],
)
def test_a_placed_feed_points_the_beam_and_loses_what_is_stated(base, direction):
    antenna = antenna_of(base)
    found = place_feed(antenna, from_azimuth_elevation(direction)[0])
    beam = lobetrim.beam(placed(base, found))
    assert beam.direction_deg == pytest.approx(direction, abs=0.005 * antenna.resolution_deg)
    assert lobetrim.pattern(make_setup(base), 0).co_db[0] - beam.directivity_db == pytest.approx(
        found.loss_db, abs=0.02
    )


def test_the_dual_cylinders_feed_goes_where_the_report_found_by_trial():
    antenna, ray = antenna_of(DUAL_CYLINDER), from_theta_phi(5.7, 0)
    found, in_plane = (place_feed(antenna, ray[0], in_focal_plane=flag) for flag in (False, True))
    assert found.offset == pytest.approx([-9, 0, 4.5], abs=0.2)  # Table 6.4-1
    by_trial = antenna_of(DUAL_CYLINDER, feed={"positions": [[-9, 0, 4.5]], "tilts_deg": [[10, 0]]})
    assert abs(lobetrim.pattern(placed(DUAL_CYLINDER, found), 5.7).co[0]) > abs(by_trial.fields(ray)[0, 0])
    assert in_plane.offset[2] == 0
    assert in_plane.loss_db > found.loss_db + 1.5


def test_the_best_place_is_near_the_petzval_surface():
    x, _, z = place_feed(antenna_of(DISH, reflector={"diameter": 50}), from_theta_phi(8, 0)[0]).offset
    assert -z == pytest.approx(x**2 / (2 * 50), rel=0.3)  # eq. 3.1-11


def test_the_scan_limit_is_near_ruzes():
    antenna = antenna_of(DISH, feed={"field_exponent": 1.8})  # a taper of 10 dB, as he assumed
    limit_deg, out_of_room = scan_limit_deg(antenna, 0, 1)
    width_deg = lobetrim.beam(make_setup(DISH, feed={"field_exponent": 1.8})).beamwidths_deg[0]
    assert limit_deg / width_deg == pytest.approx(0.44 + 22 * 0.5**2, rel=0.15)  # eq. 3.1-16
    assert not out_of_room


def test_a_beam_that_no_feed_can_reach_is_refused():
    with pytest.raises(InputError, match="ask for a smaller angle"):
        place_feed(antenna_of(DUAL_CYLINDER), from_theta_phi(20, 0)[0])


def test_seven_elements_scan_about_three_beamwidths():
    antenna = antenna_of(CYLINDER, feed={"positions": None, "array": {"grid": "linear", "count": 7, "spacing": 0.5}})
    limit_deg = useful_scan_deg(antenna, 180, 1)
    assert limit_deg == pytest.approx(3 * 0.6, abs=0.3)  # Sec. 6.1.1
    ray = from_theta_phi(-limit_deg, 0)
    scanned = antenna.pattern(ray, scan_weights(antenna, ray[0]))[0]
    assert to_db(antenna.fields(from_theta_phi(0, 0))[0, 0] / scanned[0]) == pytest.approx(1, abs=0.02)
    assert scan_loss_db(antenna, ray) == pytest.approx([1], abs=0.02)


def test_the_focal_spot_of_a_shallow_dish_is_airys():
    antenna, x = antenna_of(DISH, reflector={"focal_length": 400}), np.linspace(0.1, 12, 70)
    field = focal_field(antenna, from_theta_phi(0, 0)[0], np.outer(x, [0, 1, 0]))[:, 0]
    phase = 2 * np.pi * x * np.sin(2 * np.arctan(1 / 16))
    assert abs(field) == pytest.approx(abs(np.pi * 2500 / 400 * 2 * j1(phase) / phase), abs=0.1)  # eq. 2.2-6


def test_the_focal_line_of_a_shallow_cylinder_is_a_sinc():
    antenna, x = antenna_of(CYLINDER, reflector={"focal_length": 400}), np.linspace(-12, 12, 25)
    field = focal_field(antenna, from_theta_phi(0.5, 0)[0], np.outer(x, [1, 0, 0]))
    assert abs(field[:, 1]) == pytest.approx(abs(5 * np.sinc(x / 4 + 100 * np.sin(np.radians(0.5)))), abs=0.05)
    assert not field[:, [0, 2]].any()


@pytest.mark.parametrize("base", [OFFSET_DISH, changed(CASSEGRAIN, reflector={"diameter": 50})], ids=["one", "two"])
def test_the_focal_field_has_no_divergence(base):
    steps = 0.01 * np.eye(3)
    field = focal_field(antenna_of(base), from_theta_phi(0.3, 60)[0], np.array([0.5, 0.7, 0.3]) + np.r_[steps, -steps])
    slopes = np.diagonal(field[:3] - field[3:])
    assert abs(slopes.sum()) < 0.01 * abs(slopes).max()
