"""The quick sum between two dishes that are not on one axis."""

from dataclasses import replace

import numpy as np
import pytest

import lobetrim
from lobetrim.arrays import to_db
from lobetrim.directions import from_theta_phi
from lobetrim.simulator.feeds.elements import Cosine
from lobetrim.simulator.geometry.conic_chart import ConicChart
from lobetrim.simulator.solvers import band_limited, multilevel
from tests.simulator.antennas import CASSEGRAIN, OFFSET_GREGORIAN, antenna_of
from tests.support import DISH, make_setup

ROUGH = {"kind": "rough", "phase_deg": 40, "correlation_length": 12}
WARPED = {"kind": "thermal", "phase_deg": 360}


def dual(eccentricity, apart, tilt_deg, *surface, polarisation="x", **reflector):
    sub = {"eccentricity": eccentricity, "interfocal_distance": apart, "axis_tilt_deg": tilt_deg}
    feed = {"positions": [[0, 0], [3, -2, 1]], "polarisation": polarisation}
    return antenna_of(OFFSET_GREGORIAN, *surface, reflector={"subreflector": sub, **reflector}, feed=feed)


GEOMETRIES = {
    "Gregorian": lambda: dual(0.45, 20, 10, ROUGH, diameter=90, focal_length=55, offset=55),
    "Cassegrain": lambda: dual(2, 25, 8, WARPED, polarisation="y", diameter=80, focal_length=60, offset=50),
    "shallow, large": lambda: dual(0.3, 22, 20, polarisation="rhcp", diameter=70, focal_length=80, offset=45),
    "deep, small": lambda: dual(1.3, 15, 2, diameter=90, focal_length=27, offset=10, sides=6, blockage_diameter=8),
    "close": lambda: dual(0.25, 7, 30, diameter=44, focal_length=11, offset=12),
}


def coupling(antenna):
    sub = antenna._subreflector_mesh(antenna._feed_detail + antenna._coupling_detail)
    targets = antenna._mesh(8 / antenna.diameter).points
    return ConicChart(antenna.conic, antenna.edges), sub.points, antenna._smooth_feed_currents(sub), targets


def error_db(fields, sources, currents, targets):
    """Against the curl of the vector potential, summed in double precision at some of the targets."""
    some = np.random.default_rng(1).choice(len(targets), 60)
    paths = targets[some, None] - sources
    distances = np.linalg.norm(paths, axis=2, keepdims=True)
    gradients = -(2j * np.pi + 1 / distances) * np.exp(-2j * np.pi * distances) / (4 * np.pi * distances**2) * paths
    exact = np.array([np.cross(gradients, each.T).sum(1).T for each in currents])
    return to_db(abs(fields[..., some] - exact).max() / abs(exact).max())


@pytest.mark.parametrize("name", GEOMETRIES)
def test_it_gives_the_plain_sum_at_the_first_try(name, monkeypatch):
    monkeypatch.setattr(multilevel, "_MARGINS", multilevel._MARGINS[:1])
    chart, *job = coupling(GEOMETRIES[name]())
    assert abs(np.hypot(*chart.coordinates(job[0])).max() - 1) < 0.01
    assert error_db(multilevel.from_subreflector(chart, *job), *job) < -85


def test_targets_at_the_subreflector_take_the_direct_sum():
    chart, sources, currents, targets = coupling(GEOMETRIES["Gregorian"]())
    targets = np.vstack([targets[::3], sources[::4] - [0, 0, 0.7]])
    assert error_db(multilevel.from_subreflector(chart, sources, currents, targets), sources, currents, targets) < -85


def test_a_sum_that_fails_its_check_is_tried_again_and_then_given_up(monkeypatch):
    rays = from_theta_phi(np.linspace(-4, 4, 9), 30)
    right, job = GEOMETRIES["Gregorian"]().fields(rays), coupling(GEOMETRIES["Gregorian"]())
    monkeypatch.setattr(multilevel, "_MARGINS", (-2.0, 3.3))
    assert error_db(multilevel.from_subreflector(*job), *job[1:]) < -85
    monkeypatch.setattr(multilevel, "_MARGINS", (-2.0,))
    assert multilevel.from_subreflector(*job) is None
    assert -300 < to_db(abs(GEOMETRIES["Gregorian"]().fields(rays) - right).max() / abs(right).max()) < -110


def test_a_feed_whose_pattern_ends_on_the_subreflector_is_not_interpolated():
    class Truncated(Cosine):
        def far(self, rays):
            return super().far(rays) * (rays[:, 2:] > 0.95)

    smooth = dual(0.45, 40, 10, diameter=180, focal_length=110, offset=110)
    cut_off = replace(smooth, feed=replace(smooth.feed, element=Truncated(**vars(smooth.feed.element))))
    sub = smooth._subreflector_mesh(smooth._feed_detail + smooth._coupling_detail)
    exact = smooth._feed_currents(sub)
    assert -300 < to_db(abs(smooth._smooth_feed_currents(sub) - exact).max() / abs(exact).max()) < -100
    assert np.array_equal(cut_off._smooth_feed_currents(sub), cut_off._feed_currents(sub))


def test_it_agrees_with_harmonics_on_rings_out_to_wide_angles():
    def fields(tilt_deg):
        reflector = {"diameter": 150, "focal_length": 75, "subreflector": {"axis_tilt_deg": tilt_deg}}
        antenna = antenna_of(CASSEGRAIN, WARPED, reflector=reflector, feed={"positions": [[0, 0], [2, -1, 0.5]]})
        return np.array(antenna.far_field(from_theta_phi(np.linspace(-17, 17, 15), 30)))

    on_rings = fields(0)
    assert -300 < to_db(abs(fields(1e-9) - on_rings).max() / abs(on_rings).max()) < -110


@pytest.mark.parametrize(("eccentricity", "tilt_deg"), [(0.45, 12), (2.0, 9)], ids=["Gregorian", "Cassegrain"])
def test_a_well_tapered_offset_dual_is_its_equivalent_paraboloid(eccentricity, tilt_deg):
    """At Mizuguchi's offset, rays leave as from a centred dish of focal length F |1 − e²| / (1 + e² − 2e cos β)."""
    tilt, diameter, focal_length = np.radians(tilt_deg), 500, 450
    below = 1 + eccentricity**2 - 2 * eccentricity * np.cos(tilt)
    offset, longer = 4 * focal_length * eccentricity * np.sin(tilt) / below, abs(1 - eccentricity**2) / below
    sub = {"eccentricity": eccentricity, "interfocal_distance": 200, "axis_tilt_deg": tilt_deg}
    drawn = {"diameter": diameter, "focal_length": focal_length, "offset": float(offset), "subreflector": sub}
    feed = {"positions": [[0, 0]], "field_exponent": 160}
    equivalent = {"diameter": diameter, "focal_length": float(focal_length * longer)}
    ours, theirs = (
        lobetrim.pattern(make_setup(DISH, reflector=each, feed=feed), np.linspace(0, 0.12, 4), 45).co_db
        for each in (drawn, equivalent)
    )
    assert ours == pytest.approx(theirs, abs=0.1)


@pytest.mark.parametrize("band", [0.5, 7, 40, 300])
def test_waves_in_the_band_are_interpolated(band):
    count, places = band_limited.count_for(band), np.linspace(-1, 1, 401)
    rates = np.linspace(0, band, 97)[:, None]
    found = np.exp(1j * rates * band_limited.nodes(count)) @ band_limited.weights(count, places)
    assert abs(found - np.exp(1j * rates * places)).max() < 5e-5
    assert count < 0.7 * band + 14
