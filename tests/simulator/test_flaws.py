"""An antenna that differs from its drawing, and a source that is near."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import fresnel

import lobetrim
from lobetrim.arrays import to_db
from lobetrim.directions import from_azimuth_elevation, from_theta_phi
from lobetrim.errors import InputError
from lobetrim.setup.build.antennas import nominal_antenna, simulated_antenna
from lobetrim.simulator.feeds.array import dipole_coupling
from tests.simulator.antennas import KINDS
from tests.support import CYLINDER, DISH, changed, make_setup

AHEAD = from_theta_phi(0, 0)
# So shallow, and so broadly lit, that the aperture is uniform and flat.
FLAT = {"reflector": {"diameter": 100.0, "focal_length": 4000.0}, "feed": {"field_exponent": 0}}
TRIO = {"positions": [[0, 0], [0.7, 0], [-1.5, 0]]}
STRUTS = {"count": 3, "width": 2.0, "angle_deg": 20.0}
ELEMENTS = {
    "feed_shift": [0.1, 0, -0.2],
    "element_position_rms": 0.02,
    "element_squint_rms_deg": 2.0,
    "element_width_error": 0.05,
    "element_width_rms": 0.03,
    "coupling_db": -20.0,
    "coupling_rms": 0.2,
    "axis_deg": [0.1, 0],
}


def flawed(base, feed=None, **simulation):
    return simulated_antenna(make_setup(base, feed=feed or {}, simulation=simulation))


def cut(antenna, phi_deg=0):
    return from_theta_phi(np.linspace(-4, 4, 9) * antenna.resolution_deg, phi_deg)


@pytest.mark.parametrize(
    ("count", "reflector", "open_share"),
    [
        (1, {}, 1 - 100 / (2500 * np.pi)),
        (4, {}, 1 - (400 - 4) / (2500 * np.pi)),
        (4, {"blockage_diameter": 20.0}, 1 - 320 / (2400 * np.pi)),
        (2, {"diameter_y": 60.0}, 1 - 200 / (1500 * np.pi)),
    ],
)
def test_struts_take_their_share_of_a_uniform_aperture(count, reflector, open_share):
    base = changed(changed(DISH, **FLAT), reflector=reflector)
    clear, shaded = flawed(base), flawed(base, struts={"count": count, "width": 2})
    assert shaded.fields(AHEAD) / clear.fields(AHEAD) == pytest.approx(open_share, abs=5e-5)


def test_a_strut_radiates_as_a_strip_and_counts_as_taper():
    setups = [make_setup(DISH, **FLAT, simulation=keys) for keys in ({}, {"struts": STRUTS | {"count": 2}})]
    clear, shaded = map(simulated_antenna, setups)
    for phi_deg, width in ((20, 100), (110, 2)):
        rays = cut(clear, phi_deg)
        lost = (clear.fields(rays) - shaded.fields(rays))[:, 0] / clear.fields(AHEAD)[0, 0]
        strip = np.sinc(width * np.hypot(*rays[:, :2].T)) * 200 / (2500 * np.pi)
        assert lost == pytest.approx(strip, abs=2e-4)
    assert lobetrim.beam(setups[1]).phase_efficiency == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize("share", [2, 1, 0.45])
def test_a_near_source_gives_the_fresnel_integrals(share):
    distance, rim_phase = share * 100**2, np.pi / (4 * share)
    dish, cylinder = (flawed(changed(base, **FLAT)) for base in (DISH, CYLINDER))
    disc = (1 - np.exp(-1j * rim_phase)) / (1j * rim_phase)
    assert dish.fields_at(AHEAD, distance) / dish.fields(AHEAD) == pytest.approx(disc, abs=1e-3)
    edge = np.sqrt(2 * rim_phase / np.pi)
    strip = np.dot(fresnel(edge), [-1j, 1]) / edge
    assert cylinder.fields_at(AHEAD, distance) / cylinder.fields(AHEAD) == pytest.approx(strip, abs=1e-3)


@pytest.mark.parametrize("kind", KINDS)
def test_flaws_keep_reciprocity_and_a_far_source_gives_the_far_field(kind):
    more = {} if "cylinder" in kind else {"struts": STRUTS, "feed_turn_deg": 3.0}
    antenna = flawed(KINDS[kind], TRIO | {"polarisation": "y" if "cylinder" in kind else "rhcp"}, **ELEMENTS, **more)
    rays = cut(antenna)
    far = antenna.fields(rays)
    assert abs(antenna.fields_at(rays, 1e9) - far).max() < 1e-4 * abs(far).max()
    assert abs(antenna.received(rays[5]) - far[5]).max() < 0.01 * abs(far).max()


def test_struts_and_a_very_near_source_are_converged():
    antenna = flawed(DISH, struts=STRUTS)
    rays = from_theta_phi(np.linspace(-4.4, 4.4, 7), 40)
    coarse, fine = (each.fields_at(rays, 400) for each in (antenna, replace(antenna, refinement=2)))
    assert abs(coarse - fine).max() < 1e-4 * abs(fine).max()


def test_a_misplaced_feed_is_one_that_is_drawn_there():
    turned = flawed(DISH, {"positions": [[0, 0], [1, 0]]}, feed_shift=[0.1, 0.2, 0.3], feed_turn_deg=30)
    drawn = flawed(DISH, {"positions": [[0.1, 0.2, 0.3], [0.1 + 0.75**0.5, 0.7, 0.3]]})
    (co, cross), expected = turned.far_field(cut(drawn, 30)), drawn.fields(cut(drawn, 30))
    # The polarisation turns too.
    assert abs(co * 0.75**0.5 + cross * 0.5 - expected).max() < 0.01 * abs(expected).max()


def test_the_beam_goes_with_the_axis():
    setup = make_setup(DISH, simulation={"axis_deg": [0.2, -0.1]})
    assert lobetrim.beam(setup).direction_deg == pytest.approx((0.2, -0.1), abs=1e-3)
    peak = simulated_antenna(setup).fields(from_azimuth_elevation([0.2, -0.1]))
    assert peak == pytest.approx(nominal_antenna(setup).fields(AHEAD))


@pytest.mark.parametrize(
    "feed", [{"field_exponent": 60}, {"pattern": "gaussian", "field_exponent": None, "waist_radius": 2.0}]
)
def test_wider_elements_fall_as_far_at_a_wider_angle(feed):
    drawn, wide = (flawed(DISH, feed, element_width_error=error).feed.element for error in (0, 0.25))
    falls_db = [np.diff(to_db(each.line_far(np.radians([0, deg])))) for each, deg in ((drawn, 8), (wide, 10))]
    assert falls_db[1] == pytest.approx(falls_db[0], rel=0.005)


def test_each_element_has_errors_of_its_own_and_the_drawing_none():
    array = {"positions": None, "array": {"grid": "triangular", "count": 127, "spacing": 0.6}}
    setup = make_setup(DISH, feed=array, simulation=ELEMENTS | {"struts": STRUTS})
    true, nominal, plain = simulated_antenna(setup), nominal_antenna(setup), flawed(DISH, array)
    assert np.std(true.feed.offsets - plain.feed.offsets, 0) == pytest.approx([0.02] * 3, rel=0.2)
    assert np.degrees(true.feed.tilts.std()) == pytest.approx(2, rel=0.15)
    widths = np.sqrt([2.7 / each.e_exponent for each in true.feed.own_elements])
    assert (widths.mean(), widths.std()) == pytest.approx((1.05, 0.03), abs=0.008)
    assert true.feed.coupling == pytest.approx(true.feed.coupling.T)
    assert np.array_equal(nominal.fields(AHEAD), plain.fields(AHEAD))


def test_coupling_is_that_of_short_dipoles_side_by_side_and_in_line():
    pairs, x = dipole_coupling(np.array([[0, 0, 0], [0, 0.6, 0], [0.6, 0, 0]]), np.array([1, 0])), 2 * np.pi * 0.6
    # Mutual resistance and reactance over the radiation resistance.
    beside = 1.5 * complex(np.sin(x) / x + np.cos(x) / x**2 - np.sin(x) / x**3, np.cos(x) / x - np.sin(x) / x**2)
    beside -= 1.5j * np.cos(x) / x**3
    in_line = 3 * complex(np.sin(x) / x**3 - np.cos(x) / x**2, np.cos(x) / x**3 + np.sin(x) / x**2)
    assert pairs[0] == pytest.approx(-np.array([0, beside, in_line]) / abs(beside))
    assert to_db(flawed(DISH, TRIO, coupling_db=-22).feed.coupling[0, 1]) == pytest.approx(-22)


@pytest.mark.parametrize(
    ("base", "keys", "words"),
    [
        (CYLINDER, {"struts": STRUTS}, "simulation.struts: a cylinder"),
        (CYLINDER, {"feed_shift": [0, 1, 0]}, "simulation.feed_shift: a cylinder"),
        (CYLINDER, {"echoes": [{"level_db": -30, "offset_deg": [1, 1]}]}, "simulation.echoes: a cylinder"),
        (DISH, {"struts": STRUTS | {"width": 20}}, "simulation.struts.width: write 10 or less"),
        (DISH, {"coupling_rms": 0.1}, "needs coupling_db"),
        (DISH, {"feed_shift": [0, 0, -60]}, "give them in length_unit"),
        (DISH, {"patterns": {"files": __file__}, "axis_deg": [1, 0]}, "simulation.axis_deg: simulation.patterns"),
    ],
)
def test_what_cannot_be_is_refused(base, keys, words):
    with pytest.raises(InputError, match=words):
        flawed(base, **keys)
