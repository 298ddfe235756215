from dataclasses import replace

import numpy as np
import pytest
from scipy.special import j0

import lobetrim
from lobetrim.arrays import to_db
from lobetrim.directions import from_theta_phi
from lobetrim.errors import InputError
from lobetrim.simulator.design.placement import place_feed
from tests.simulator.antennas import antenna_of
from tests.support import CYLINDER, DISH, make_setup

BORESIGHT = from_theta_phi(0, 0)
RAYS = from_theta_phi(np.linspace(-4.5, 4.5, 61), 20)
UMBRELLA = {"kind": "umbrella", "ribs": 8, "catenary_spacing": 10, "tie_spacing": 8}


def lift(term, x, y, base=DISH, **changes):
    """How far the term raises the surface."""
    x, y = np.broadcast_arrays(np.asarray(x, float), np.asarray(y, float))
    bent, smooth = (antenna_of(base, *terms, **changes).reflector.points(x, y)[..., 2] for terms in ([term], []))
    return bent - smooth


def error_db(antenna, other, rays=RAYS):
    return to_db(abs(antenna.fields(rays) - other.fields(rays)).max() / abs(other.fields(rays)).max())


@pytest.mark.parametrize(
    "term",
    [
        {"kind": "gravity", "height": 0.12, "exponent": 1.5, "periods": 3},
        {"kind": "zernike", "phase_deg": 120, "n": 11, "m": -5},
        {"kind": "rough", "phase_deg": 40, "correlation_length": 6},
        {"kind": "ribs", "ribs": 12},
        {"kind": "umbrella", "ribs": 4, "catenary_spacing": 26, "tie_spacing": 20},
    ],
    ids=lambda term: term["kind"],
)
@pytest.mark.parametrize("rim", [{}, {"sides": 8, "offset": 30, "blockage_diameter": 10}], ids=["circle", "octagon"])
def test_doubling_the_quadrature_changes_nothing(term, rim):
    antenna = antenna_of(DISH, term, reflector=rim)
    assert -300 < error_db(antenna, replace(antenna, refinement=2)) < -80


def test_heights_follow_the_reports_equations():
    x, y = 40 * np.cos(0.3), 40 * np.sin(0.3)
    gravity = {"kind": "gravity", "height": 0.12, "exponent": 2, "periods": 3, "rotation_deg": 10}
    assert lift(gravity, x, y) == pytest.approx(0.12 * 0.8**2 * np.cos(0.9 - np.pi / 6))
    assert lift({"kind": "thermal", "height": 0.3}, x, y) == pytest.approx(0.3 * 0.8**3 * np.cos(0.6))
    coma, spherical = ({"kind": "zernike", "height": 1, "n": n, "m": m} for n, m in ((3, -1), (4, 0)))
    assert lift(coma, x, y) == pytest.approx((3 * 0.8**3 - 2 * 0.8) * np.sin(0.3))
    assert lift(spherical, x, y) == pytest.approx(6 * 0.8**4 - 6 * 0.8**2 + 1)


def test_a_phase_term_lengthens_the_path_by_that_much():
    x, _, z = antenna_of(DISH, {"kind": "thermal", "phase_deg": 90}).reflector.points(np.array(50.0), np.array(0.0))
    assert np.hypot(x, z - 50) + 50 - z == pytest.approx(100.25)


def test_terms_add():
    up, down = ({"kind": "thermal", "height": 0.2, "rotation_deg": angle} for angle in (0, 90))
    assert (
        error_db(antenna_of(DISH, up, down), antenna_of(DISH))
        < -100
        < -20
        < error_db(antenna_of(DISH, up), antenna_of(DISH))
    )


@pytest.mark.parametrize("periods", [6, 12])
def test_radial_ripples_raise_a_lobe_at_the_grating_angle(periods):
    setup = make_setup(DISH, simulation={"surface": [{"kind": "radial", "phase_deg": 22.5, "periods": periods}]})
    cut = lobetrim.pattern(setup, np.r_[0, np.arange(4, 18, 0.05)])
    grating_deg = np.degrees(np.arcsin(2 * periods / 100))  # eq. 2.1-14
    assert cut.theta_deg[1 + cut.co_db[1:].argmax()] == pytest.approx(grating_deg, abs=0.4)
    assert cut.co_db[0] - lobetrim.pattern(make_setup(DISH), 0).co_db[0] == pytest.approx(
        to_db(j0(np.pi / 8)), abs=0.01
    )


@pytest.mark.parametrize(("size", "focal_length"), [({"phase_deg": 36}, 50), ({"height": 0.05}, 35)])
def test_rough_surfaces_follow_ruze_on_average(size, focal_length):
    def power(*terms):
        antenna = antenna_of(DISH, *terms, reflector={"focal_length": focal_length}, feed={"field_exponent": 0})
        return abs(antenna.fields(BORESIGHT)[0, 0]) ** 2

    mean = np.mean([power({"kind": "rough", "correlation_length": 6, "seed": seed, **size}) for seed in range(12)])
    depth = (100 / (4 * focal_length)) ** 2
    # The mean of cos⁴(θ/2), for errors along z. Eq. 2.1-4 is that of cos², for errors along the normal.
    kappa_squared = 1 / (1 + depth) if "height" in size else 1
    assert mean / power() == pytest.approx(np.exp(-kappa_squared * (4 * np.pi * 0.05) ** 2), rel=0.025)


def test_roughness_has_its_rms_and_its_correlation_length_and_repeats():
    term = {"kind": "rough", "height": 0.02, "correlation_length": 2, "seed": 5}
    x, y = np.meshgrid(*2 * [np.arange(-48.0, 48)])
    heights = lift(term, x, y)
    assert heights.std() == pytest.approx(0.02, rel=0.04)
    assert np.mean(heights[2:] * heights[:-2]) / heights.var() == pytest.approx(np.exp(-1), abs=0.04)
    assert np.array_equal(heights, lift(term, x, y))
    assert abs(np.corrcoef(heights.ravel(), lift({**term, "seed": 6}, x, y).ravel())[0, 1]) < 0.1


def test_a_gore_is_a_parabolic_cylinder_between_ribs_on_the_paraboloid():
    surface = antenna_of(DISH, {"kind": "ribs", "ribs": 12}).reflector
    places = (40 + 1j * np.linspace(-1, 1, 7) * 40 * np.tan(np.pi / 12)) * np.exp(1j * np.radians(45))
    gore_focal_length = 50 * np.cos(np.pi / 12) ** 2  # eq. 2.1-15
    assert surface.points(places.real, places.imag)[:, 2] == pytest.approx(40**2 / (4 * gore_focal_length))
    assert lift({"kind": "ribs", "ribs": 12}, places.real, places.imag)[[0, -1]] == pytest.approx(0, abs=1e-12)


def test_a_ribbed_dish_focuses_where_ingerson_and_wong_found():
    antenna = antenna_of(
        DISH, {"kind": "ribs", "ribs": 16}, reflector={"diameter": 40, "focal_length": 40, "sides": 16}
    )
    expected = -40 * 2 / 3 * np.pi**2 / 16**2  # eq. 2.1-16
    at_best, smooth = (
        place_feed(one, BORESIGHT[0])
        for one in (antenna, replace(antenna, reflector=replace(antenna.reflector, surface=())))
    )
    assert at_best.offset[2] - smooth.offset[2] == pytest.approx(expected, rel=0.1)


def test_an_umbrella_touches_the_paraboloid_at_its_ties_and_is_ruled_between():
    def lift_in_gore(along, across):
        places = (np.array(along) + 1j * np.array(across)) * np.exp(1j * np.pi / 8)
        return lift(UMBRELLA, places.real, places.imag)

    assert lift_in_gore([30, 30, 40, 40], [0, 8, -16, 40 * np.tan(np.pi / 8)]) == pytest.approx(0, abs=1e-9)
    assert lift_in_gore(35, 4) == pytest.approx((5**2 + 4**2) / 200)


def test_an_umbrellas_catenaries_raise_a_grating_lobe():
    umbrella = {"kind": "umbrella", "ribs": 24, "catenary_spacing": 8, "tie_spacing": 20}
    cut = lobetrim.pattern(make_setup(DISH, simulation={"surface": [umbrella]}), np.arange(5, 9, 0.05))
    assert cut.theta_deg[cut.co_db.argmax()] == pytest.approx(np.degrees(1 / 8), abs=0.4)  # eq. 2.1-17


def write_map(path, header, *columns):
    path.write_text(
        header + "\n" + "".join(",".join(map(str, row)) + "\n" for row in zip(*columns, strict=True)), "utf-8"
    )
    return {"kind": "map", "file": str(path)}


@pytest.mark.parametrize(("layout", "worst_db"), [("grid", -100), ("gaps", -70), ("scattered", -55), ("dense", -60)])
def test_a_map_of_a_surface_gives_its_pattern(tmp_path, layout, worst_db):
    term = {"kind": "thermal", "height": 0.15, "rotation_deg": 20}
    x, y = (line.ravel() for line in np.meshgrid(*2 * [np.linspace(-50, 50, 31)]))
    if layout in ("scattered", "dense"):
        count = 400 if layout == "scattered" else 2500
        places = 50 * np.sqrt((np.arange(count) + 0.5) / count) * np.exp(2.39996j * np.arange(count))
        x, y = places.real, places.imag
    heights = lift(term, x, y)
    if layout == "gaps":
        heights[(np.hypot(x, y) > 50) | (np.hypot(x, y) < 8) | (abs(x - y) < 1)] = np.nan
    measured = write_map(tmp_path / "map.csv", "x,y,height", x, y, heights)
    assert error_db(antenna_of(DISH, measured), antenna_of(DISH, term)) < worst_db


def test_a_maps_headings_give_its_units(tmp_path):
    x, y = (line.ravel() for line in np.meshgrid(*2 * [np.linspace(-1, 1, 9)]))
    measured = write_map(tmp_path / "map.csv", "Holography\nY (cm),X (mm),dz (µm)", 50 * y, 500 * x, 300 * x + 100 * y)
    dish = {"length_unit": "m", "reflector": {"diameter": 1, "focal_length": 0.5}}
    radius = 0.5 / 0.0299792458
    assert lift(measured, radius / 2, -radius / 2, **dish) == pytest.approx(100e-6 / 0.0299792458)


def test_a_cylinder_takes_a_profile_of_phases(tmp_path):
    x = np.linspace(50, -50, 81)
    measured = write_map(tmp_path / "map.csv", "x,phase_deg", x, 20 * np.cos(4 * np.pi * x / 50))
    exact = antenna_of(CYLINDER, {"kind": "radial", "phase_deg": 20, "periods": 2})
    assert error_db(antenna_of(CYLINDER, measured), exact, from_theta_phi(np.linspace(-4, 4, 41), 0)) < -80


@pytest.mark.parametrize(
    ("header", "scale", "shift", "height", "message"),
    [
        ("x,y,height", 1000, 0, 0.1, "spans 1e\\+03 times the aperture's diameter"),
        ("x,y,height", 1, 50, 0.1, "measure x and y from the aperture's centre"),
        ("x,y,height", 1, 0, 12, "give departures from the paraboloid"),
        ("x,y,height", 1, 0, "", "no point has a value"),
        ("x,why,height", 1, 0, 0.1, "needs a column y"),
        ("x,y,depth", 1, 0, 0.1, "height not found"),
    ],
)
@pytest.mark.filterwarnings("ignore::lobetrim.errors.InputWarning")
def test_a_map_that_does_not_fit_is_refused(tmp_path, header, scale, shift, height, message):
    x, y = (line.ravel() for line in np.meshgrid(*2 * [np.linspace(-50, 50, 5) * scale + shift]))
    with pytest.raises(InputError, match=rf"simulation.surface\[1\]: .*map.csv.*{message}"):
        antenna_of(DISH, write_map(tmp_path / "map.csv", header, x, y, [height] * 25))
