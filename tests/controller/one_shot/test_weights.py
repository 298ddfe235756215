"""Each method's ideal weights, against another way to the same answer."""

import numpy as np
import pytest
from scipy.linalg import eigh

from lobetrim.arrays import to_db
from lobetrim.controller.beams import relative_fields
from lobetrim.controller.one_shot import weights as methods
from lobetrim.controller.one_shot.weights import ButlerMatrix
from lobetrim.errors import InputError
from lobetrim.setup.build.antennas import nominal_antenna, simulated_antenna
from tests.support import CYLINDER, DISH, changed, make_setup

AHEAD = np.array([[0.0, 0.0, 1.0]])


def array_fed(base, grid, count, spacing, phase_deg=60, **reflector):
    return changed(
        base,
        reflector={"diameter": 40.0, "focal_length": 20.0, **reflector},
        feed={"positions": None, "array": {"grid": grid, "count": count, "spacing": spacing}},
        simulation={"surface": [{"kind": "radial", "phase_deg": phase_deg, "periods": 1}]},
    )


LINE = array_fed(CYLINDER, "linear", 9, 0.625)
CASSEGRAIN = {"eccentricity": 2.0, "interfocal_distance": 12.0}
KINDS = {
    "cylinder": LINE,
    "dish": array_fed(DISH, "triangular", 7, 0.6),
    "offset": array_fed(DISH, "square", 9, 0.7, offset=25.0, focal_length=35.0),
    "dual cylinder": array_fed(CYLINDER, "linear", 5, 1.2, subreflector=CASSEGRAIN | {"method": "po"}),
    "dual dish": array_fed(DISH, "triangular", 7, 1.2, subreflector=CASSEGRAIN),
}


def antennas(document, **changes):
    setup = make_setup(document, **changes)
    return simulated_antenna(setup), nominal_antenna(setup)


def likeness(one, other):
    return abs(np.vdot(one, other)) / np.linalg.norm(one) / np.linalg.norm(other)


def directivity_db(antenna, weights):
    return float(to_db(antenna.pattern(AHEAD, weights)[0][0]))


def peak_db(antenna, weights, inner_deg, outer_deg):
    pattern = relative_fields(antenna, [(az, 0) for az in (0, *np.linspace(inner_deg, outer_deg, 80))]) @ weights
    return to_db(pattern[1:] / pattern[0]).max()


def every(antenna):
    return np.ones(antenna.elements, bool)


@pytest.mark.parametrize("kind", KINDS)
def test_both_forms_of_cfm_are_the_conjugate_of_what_is_received(kind):
    """Reciprocity holds exactly only for a feed that obeys Maxwell's equations at any distance."""
    antenna, _ = antennas(KINDS[kind], feed={"pattern": "gaussian", "field_exponent": None, "waist_radius": 0.5})
    received = antenna.received(AHEAD[0]).conj()
    least = 1 - (1e-3 if kind == "dual dish" else 1e-5)  # PO on two reflectors this close is not quite reciprocal
    assert likeness(methods.direct_cfm(antenna, 0), received) > least
    assert likeness(methods.indirect_cfm(antenna, 0), received) > least


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("method", [methods.direct_cfm, methods.indirect_cfm])
def test_a_taper_widens_the_beam_of_every_kind_of_antenna(kind, method):
    _, smooth = antennas(KINDS[kind])
    assert peak_db(smooth, method(smooth, 10), 1.2, 1.2) > peak_db(smooth, method(smooth, 0), 1.2, 1.2)


@pytest.mark.parametrize("kind", ["cylinder", "dish", "offset"])
def test_a_tapered_wave_and_a_narrowed_feed_change_the_weights_alike(kind):
    antenna, _ = antennas(KINDS[kind])
    plain, direct, indirect = (
        method(antenna, taper_db)
        for method, taper_db in ((methods.direct_cfm, 0), (methods.direct_cfm, 10), (methods.indirect_cfm, 10))
    )
    assert 1 - likeness(direct, indirect) < (1 - likeness(direct, plain)) / 10


def test_a_narrowed_feed_is_a_cosine_of_higher_power():
    antenna, _ = antennas(LINE, reflector={"focal_length": 60.0})
    exponent = 1.5 - 10 / to_db(np.cos(2 * np.arctan(40 / 240)))
    narrower, _ = antennas(LINE, reflector={"focal_length": 60.0}, feed={"field_exponent": float(exponent)})
    assert likeness(methods.indirect_cfm(antenna, 10), narrower.fields(AHEAD)[0].conj()) > 1 - 1e-4


@pytest.mark.parametrize("method", [methods.direct_cfm, methods.indirect_cfm])
def test_a_taper_trades_gain_for_side_lobes(method):
    antenna, _ = antennas(LINE, reflector={"diameter": 100.0, "focal_length": 50.0})
    plain, tapered = method(antenna, 0), method(antenna, 10)
    assert peak_db(antenna, tapered, 1, 3) < peak_db(antenna, plain, 1, 3) - 5
    assert 0.2 < directivity_db(antenna, plain) - directivity_db(antenna, tapered) < 2


@pytest.mark.parametrize("kind", ["cylinder", "dish"])
def test_least_squares_leaves_a_smooth_reflector_with_its_main_feed(kind):
    _, smooth = antennas(KINDS[kind])
    assert likeness(methods.least_squares(smooth, 0, every(smooth)), smooth.main_feed_alone) > 1 - 1e-4


def test_least_squares_restores_the_smooth_pattern_better_with_more_elements():
    directions = [(az, 0) for az in np.linspace(0, 6, 61)]
    misses = []
    for count in (3, 7, 15):
        antenna, smooth = antennas(array_fed(CYLINDER, "linear", count, 0.6))
        pattern = abs(relative_fields(antenna, directions) @ methods.least_squares(antenna, 0, every(antenna)))
        misses.append(abs(pattern / pattern[0] - abs(relative_fields(smooth, directions)[:, 0])).max())
    assert misses[0] > misses[1] > misses[2]
    assert misses[2] < 0.015


def test_the_most_directive_weights_are_the_top_eigenvector():
    antenna, _ = antennas(LINE)
    fields = antenna.fields(AHEAD)[0]
    values, vectors = eigh(np.outer(fields.conj(), fields), antenna.overlap)
    weights = methods.most_directive(antenna, every(antenna))
    assert likeness(weights, vectors[:, -1]) > 1 - 1e-6
    assert directivity_db(antenna, weights) == pytest.approx(10 * np.log10(values[-1]))
    assert directivity_db(antenna, weights) > directivity_db(antenna, fields.conj())


def test_close_elements_are_not_driven_superdirectively():
    antenna, _ = antennas(array_fed(DISH, "triangular", 19, 0.3))
    fields = antenna.fields(AHEAD)[0]
    for weights in (
        methods.most_directive(antenna, every(antenna)),
        methods.least_squares(antenna, 0, every(antenna)),
    ):
        assert np.linalg.norm(weights) * abs(fields[0] / (fields @ weights)) <= methods.MOST_NORM
        assert directivity_db(antenna, antenna.main_feed_alone) < directivity_db(antenna, weights) < to_db(np.pi * 40)


def test_the_other_channels_make_up_for_a_dead_one():
    antenna, _ = antennas(array_fed(CYLINDER, "linear", 9, 0.5))
    usable = np.arange(9) != 1
    weights = methods.most_directive(antenna, usable)
    assert weights[1] == 0
    assert directivity_db(antenna, weights) > directivity_db(
        antenna, methods.most_directive(antenna, usable | True) * usable
    )


def butler_weights(antenna, smooth):
    return ButlerMatrix(smooth.feed.offsets, smooth.fields(AHEAD)[0]).weights(antenna.fields(AHEAD)[0])


def test_butler_weights_are_the_network_of_rudge_and_davies():
    """Eight elements at the spacing of eq. 2.3-1, with 90° of error in two periods across the aperture (Fig. 2.3-3)."""
    antenna, smooth = antennas(array_fed(CYLINDER, "linear", 8, 0.625, 90, diameter=60.0, focal_length=30.0))
    matrix = np.exp(2j * np.pi * np.outer(np.arange(8), smooth.feed.offsets[:, 0] / 0.625) / 8) / np.sqrt(8)
    ports = matrix @ antenna.fields(AHEAD)[0]
    weights = butler_weights(antenna, smooth)
    assert likeness(weights, np.exp(-1j * np.angle(ports)) @ matrix) == pytest.approx(1)
    perfect_db = directivity_db(smooth, smooth.main_feed_alone)
    assert directivity_db(antenna, antenna.main_feed_alone) < perfect_db - 5
    assert directivity_db(antenna, weights) > perfect_db - 0.5


@pytest.mark.parametrize(("grid", "count"), [("triangular", 37), ("square", 25)])
def test_the_butler_transform_works_on_a_plane_grid(grid, count):
    antenna, smooth = antennas(array_fed(DISH, grid, count, 0.6))
    assert likeness(butler_weights(smooth, smooth), smooth.main_feed_alone) > 0.99
    perfect_db = directivity_db(smooth, smooth.main_feed_alone)
    lost_db = perfect_db - directivity_db(antenna, antenna.main_feed_alone)
    assert perfect_db - directivity_db(antenna, butler_weights(antenna, smooth)) < lost_db / 2


def test_a_butler_grid_may_be_turned_and_rounded_but_not_irregular():
    antenna, smooth = antennas(KINDS["dish"])
    fields, drawn, offsets = antenna.fields(AHEAD)[0], smooth.fields(AHEAD)[0], smooth.feed.offsets
    turned = (offsets[:, 0] + 1j * offsets[:, 1]) * np.exp(0.3j)
    typed = np.stack([turned.real, turned.imag, offsets[:, 2]], 1).round(2)
    assert likeness(ButlerMatrix(typed, drawn).weights(fields), butler_weights(antenna, smooth)) > 0.99
    typed[3, 0] += 0.15
    with pytest.raises(InputError, match="regular"):
        ButlerMatrix(typed, drawn)
