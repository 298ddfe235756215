from dataclasses import replace

import numpy as np
import pytest
from scipy.special import gamma, jv

import lobetrim
from lobetrim.arrays import to_db
from lobetrim.directions import from_theta_phi
from lobetrim.errors import InputError
from lobetrim.formats import grasp
from lobetrim.patterns.coordinates import BASES, POLAR, ludwig3
from lobetrim.patterns.tabulated import TabulatedPattern
from lobetrim.simulator.feeds.elements import Cosine, Gaussian, Probe
from lobetrim.simulator.feeds.tabulated import Tabulated
from lobetrim.simulator.geometry import quadrature
from tests.simulator.antennas import CASSEGRAIN, OFFSET_DISH, antenna_of, polar_cuts
from tests.support import CYLINDER, DISH, make_setup, shared

X, RIGHT = BASES["x"][0], BASES["rhcp"][0]
FORWARD = from_theta_phi(np.linspace(0, 80, 23), np.linspace(0, 700, 23))
FROM_A_FILE = {"pattern": "file", "field_exponent": None}


def sphere(phase):
    theta, widths = quadrature.panels([0, np.pi / 2, np.pi], phase)
    phi, arcs = quadrature.circle(phase)
    return from_theta_phi(np.degrees(theta)[:, None], np.degrees(phi)), np.outer(widths * np.sin(theta), arcs).ravel()


def samples_of(element, theta_deg, phis_deg):
    theta, phi = (angles.ravel() for angles in np.meshgrid(theta_deg, phis_deg))
    rays = from_theta_phi(theta, phi)
    fields = np.einsum("npc,nc->np", ludwig3(rays), element.far(rays))
    return TabulatedPattern(chart=POLAR, points=np.c_[theta, phi], fields=fields, polarisation="x")


@pytest.mark.parametrize("element", [Cosine(X, 1, 6), Cosine(RIGHT, 3, 2), Gaussian(X, 0), Gaussian(RIGHT, 4)])
def test_an_element_radiates_unit_power(element):
    rays, areas = sphere(60)
    assert (abs(element.far(rays)) ** 2).sum(1) @ areas == pytest.approx(4 * np.pi)


@pytest.mark.parametrize(("polarisation", "e_plane_deg"), [("x", 0), ("y", 90)])
def test_e_and_h_planes_have_their_own_exponents(polarisation, e_plane_deg):
    fields = Cosine(BASES[polarisation][0], 2, 5).far(from_theta_phi([0, 60, 60], [0, e_plane_deg, e_plane_deg + 90]))
    sizes = np.linalg.norm(fields, axis=1)
    assert sizes[1:] / sizes[0] == pytest.approx([0.5**2, 0.5**5])


@pytest.mark.parametrize("element", [Gaussian(RIGHT, 3), Probe(np.array([1, 0, 2j]))])
def test_near_fields_obey_faradays_law_and_become_the_far_field(element):
    point, steps = np.array([[0.7, -0.4, 1.5]]), 1e-5 * np.eye(3)
    slopes = (element.near(point + steps)[0] - element.near(point - steps)[0]) / 2e-5
    curl = np.array([slopes[1, 2] - slopes[2, 1], slopes[2, 0] - slopes[0, 2], slopes[0, 1] - slopes[1, 0]])
    assert curl == pytest.approx(-2j * np.pi * element.near(point)[1][0], rel=1e-6)
    assert 1e6 * element.near(1e6 * FORWARD)[0] == pytest.approx(element.far(FORWARD), abs=1e-3)


def test_a_gaussian_has_the_waist_and_the_taper_asked_for():
    gaussian = {"pattern": "gaussian", "field_exponent": None}
    waisted = antenna_of(DISH, feed={**gaussian, "waist_radius": 5}).feed.element
    on_axis, aside = np.linalg.norm(waisted.near(np.array([[0, 0, 1e-3], [5, 0, 1e-3]]))[0], axis=1)
    assert aside / on_axis == pytest.approx(np.exp(-1), rel=0.01)
    line = antenna_of(CYLINDER, feed={**gaussian, "taper_db": 12, "taper_angle_deg": 50}).feed.element
    assert to_db(1e3 * line.line_near(1e6 * np.sin(np.radians(50)), 1e6 * np.cos(np.radians(50)))) == pytest.approx(
        -12, abs=1e-3
    )


def test_overlap_of_two_elements_follows_sonines_integral():
    overlap = antenna_of(DISH, feed={"field_exponent": 2, "positions": [[0, 0], [0.3, 0.4]]}).overlap
    assert overlap[0, 1] == pytest.approx(gamma(3.5) * (2 / np.pi) ** 2.5 * jv(2.5, np.pi))


@pytest.mark.parametrize("base", [DISH, CASSEGRAIN], ids=["one reflector", "two"])
def test_each_polarisation_comes_out_as_named(base):
    small = {"diameter": 40}
    cuts = [lobetrim.pattern(make_setup(base, reflector=small, feed={"polarisation": name}), 0) for name in BASES]
    assert [cut.co_db[0] for cut in cuts] == pytest.approx(4 * [cuts[0].co_db[0]])
    assert max(cut.cross_db[0] for cut in cuts) < cuts[0].co_db[0] - 100


def test_an_offset_dish_squints_the_two_hands_apart():
    squint_deg = np.degrees(np.arcsin(np.sin(2 * np.arctan(60 / 160)) / (4 * np.pi * 80)))  # sin θ0 / 2kF
    right, left = (lobetrim.beam(make_setup(OFFSET_DISH, feed={"polarisation": hand})) for hand in ("rhcp", "lhcp"))
    assert abs(right.direction_deg[1]) == pytest.approx(squint_deg, rel=0.02)
    assert left.direction_deg[1] == pytest.approx(-right.direction_deg[1], rel=0.02)


def test_a_small_dish_and_its_feed_radiate_the_feeds_power():
    feed = {"pattern": "gaussian", "field_exponent": None, "waist_radius": 1}
    antenna = antenna_of(DISH, reflector={"diameter": 10, "focal_length": 10}, feed=feed)
    rays, areas = sphere(120)
    assert (abs(np.array(antenna.pattern(rays, np.ones(1)))) ** 2).sum(0) @ areas == pytest.approx(4 * np.pi, rel=0.005)


@pytest.mark.parametrize(
    ("theta_deg", "phis_deg"),
    [
        (np.arange(0, 181, 2), [0, 90]),
        (np.arange(0, 181, 2), [0, 45, 90]),
        (np.arange(-180, 181, 2), [0, 45, 90, 135]),
        (np.arange(-119, 120, 2), [0, 90]),
        (np.arange(0, 91, 2), np.arange(0, 361, 30)),
        (np.arange(0, 91, 2), np.arange(0, 181, 30)),
    ],
)
@pytest.mark.parametrize(("stored", "wanted"), [("x", "x"), ("y", "x"), ("x", "y"), ("y", "lhcp"), ("rhcp", "rhcp")])
def test_a_table_of_an_element_gives_that_element(theta_deg, phis_deg, stored, wanted):
    table = Tabulated(samples_of(Cosine(BASES[stored][0], 3, 5), theta_deg, phis_deg), BASES[wanted][0])
    assert table.far(FORWARD) == pytest.approx(Cosine(BASES[wanted][0], 3, 5).far(FORWARD), abs=1e-4)


def test_a_table_keeps_a_pattern_without_symmetry():
    exact = Cosine(X, 4, 4)
    samples, shift = samples_of(exact, np.arange(0, 91), np.arange(0, 360, 15)), np.array([0.3, -0.2, 0.1])
    moved = samples.fields * np.exp(2j * np.pi * from_theta_phi(samples.theta_deg, samples.phi_deg) @ shift)[:, None]
    table = Tabulated(replace(samples, fields=moved), X)
    assert table.far(FORWARD) == pytest.approx(
        exact.far(FORWARD) * np.exp(2j * np.pi * FORWARD @ shift)[:, None], abs=1e-4
    )


@pytest.mark.parametrize("base", [DISH, CYLINDER], ids=["dish", "cylinder"])
def test_one_cut_of_levels_in_a_csv_file_is_a_feed(tmp_path, base):
    levels = {theta: 7 + to_db(np.cos(np.radians(theta)) ** 3) for theta in range(90)}
    (tmp_path / "feed.csv").write_text("Theta (deg);Gain (dB)\n" + "".join(f"{t};{db}\n" for t, db in levels.items()))
    theta = np.linspace(0, 3, 13)
    tabulated = lobetrim.pattern(make_setup(base, feed={**FROM_A_FILE, "file": tmp_path / "feed.csv"}), theta)
    assert tabulated.co == pytest.approx(
        lobetrim.pattern(make_setup(base, feed={"field_exponent": 3}), theta).co, rel=1e-4
    )


def test_a_grasp_horn_keeps_its_directivity_and_feeds_a_dish():
    path = shared("data/grasp/feeds/ticra_hpol_horn.cut")
    setup = make_setup(DISH, reflector={"focal_length": 300}, feed={**FROM_A_FILE, "file": path})
    theta, phi, values = polar_cuts(grasp.read_cuts(path)[0])[1]
    element = antenna_of(DISH, feed={**FROM_A_FILE, "file": path}).feed.element
    rays = from_theta_phi(theta, phi)
    assert np.einsum("npc,nc->np", ludwig3(rays), element.far(rays)) == pytest.approx(values, abs=0.05)
    assert 0.5 < lobetrim.beam(setup).aperture_efficiency < 0.85


def write_cuts(path, element, sets=1):
    samples = [samples_of(element, np.arange(0.0, 91, 5), [phi]) for phi in (0.0, 90.0)] * sets
    grasp.write_cuts(path, [each.polarised("rhcp") for each in samples])
    return {**FROM_A_FILE, "file": path}


def test_a_circular_feed_needs_the_beam_of_its_hand(tmp_path):
    feed = write_cuts(tmp_path / "helix.cut", Cosine(RIGHT, 2.7, 2.7))
    with pytest.raises(InputError, match=r'helix\.cut: holds a RHCP feed.*"lhcp" for one reflector'):
        antenna_of(DISH, feed=feed)
    cut = lobetrim.pattern(make_setup(DISH, feed={**feed, "polarisation": "lhcp"}), 0)
    assert cut.co_db == pytest.approx(lobetrim.pattern(make_setup(DISH), 0).co_db, abs=0.001)


def test_a_file_of_several_frequencies_needs_one_chosen(tmp_path):
    feed = write_cuts(tmp_path / "horn.cut", Cosine(X, 2, 2), sets=3)
    for choice in (None, 4):
        with pytest.raises(InputError, match=r"feed\.file_set, from 1 to 3"):
            antenna_of(DISH, feed={**feed, "file_set": choice})
    assert antenna_of(DISH, feed={**feed, "file_set": 3}).elements == 1


def test_coupling_drives_the_neighbours(tmp_path):
    (tmp_path / "pair.s2p").write_text("# GHz S RI R 50\n9 0.1 0 0 0.3 0 0.2 0 0\n11 0.1 0 0 0.3 0 0.2 0 0\n")
    pair = {"positions": [[0, 0], [0.6, 0]]}
    plain, coupled = (antenna_of(DISH, feed={**pair, "coupling": file}) for file in (None, tmp_path / "pair.s2p"))
    rays, driven = from_theta_phi([0, 1], 0), np.array([1.1, 0.3j])
    assert coupled.fields(rays)[:, 0] == pytest.approx(plain.fields(rays) @ driven)
    assert coupled.received(rays[1])[0] == pytest.approx(plain.received(rays[1]) @ driven)
    assert coupled.pattern(rays, coupled.main_feed_alone)[0] == pytest.approx(plain.pattern(rays, driven)[0])
    with pytest.raises(InputError, match="has 2 ports, but the feed has 1 elements"):
        antenna_of(DISH, feed={"coupling": tmp_path / "pair.s2p"})
