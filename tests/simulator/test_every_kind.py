"""What must hold for every kind of antenna."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy.linalg import eigh

import lobetrim
from lobetrim.arrays import to_db
from lobetrim.directions import from_theta_phi
from lobetrim.setup.build.antennas import nominal_antenna, simulated_antenna
from lobetrim.simulator.design.scanning import scan_weights
from tests.simulator.antennas import DUAL_CYLINDER, KINDS, antenna_of
from tests.support import DISH, changed, make_setup

every_kind = pytest.mark.parametrize("kind", KINDS)


@cache
def warped(kind):
    feed = {"positions": [[0, 0], [0.5, 0], [-0.5, 0], [2, 0, 0.5]], "tilts_deg": [[0, 0], [0, 0], [0, 0], [-4, 0]]}
    ripples, heat = {"kind": "radial", "phase_deg": 30, "periods": 2}, {"kind": "thermal", "phase_deg": 60}
    return antenna_of(KINDS[kind], ripples, heat, feed=feed)


def some_rays(antenna, beamwidths=7.9):
    return from_theta_phi(np.linspace(-1, 1, 61) * beamwidths * antenna.resolution_deg, 25 * (not antenna.is_cylinder))


@every_kind
def test_doubling_the_quadrature_changes_nothing(kind):
    antenna = warped(kind)
    fields, finer = (np.array(one.far_field(some_rays(antenna))) for one in (antenna, replace(antenna, refinement=2)))
    assert -300 < to_db(abs(fields - finer).max() / abs(fields).max()) < -80


@every_kind
def test_direct_and_indirect_field_match_agree(kind):
    antenna = warped(kind)
    ray = from_theta_phi(0.7 * antenna.resolution_deg, 0)[0]
    direct, indirect = antenna.received(ray), antenna.fields(ray[None])[0]
    # Physical optics is reciprocal only as far as it is exact, which on a small subreflector is to about 1%.
    assert 0 < abs(direct - indirect).max() / abs(indirect).max() < (0.02 if hasattr(antenna, "conic") else 0.005)
    by_direct, by_indirect = (to_db(antenna.pattern(ray[None], fields.conj())[0]) for fields in (direct, indirect))
    assert by_direct == pytest.approx(by_indirect, abs=0.05)


@every_kind
def test_the_surface_currents_add_up_to_the_field(kind):
    antenna = warped(kind)
    sources, ray = antenna.surface_currents(3 * antenna.resolution_deg), some_rays(antenna, 3)[50]
    reflected = antenna.projections(ray[None])[0, 0] @ sources.currents @ np.exp(2j * np.pi * sources.points @ ray)
    assert reflected + antenna.direct_feed_field(ray[None])[0][0] == pytest.approx(
        antenna.fields(ray[None])[0], rel=1e-9
    )
    assert 0.99 < np.hypot(*sources.aperture.T).max() < 1
    assert sources.areas.sum() == pytest.approx(antenna.reflector.aperture.area)


@pytest.mark.parametrize("kind", ["dish", "Cassegrain cylinder", "Cassegrain"])
def test_a_field_does_not_depend_on_what_was_asked_before(kind):
    fresh, used = (antenna_of(KINDS[kind]) for _ in range(2))
    used.fields(some_rays(used, 12))
    assert np.array_equal(fresh.fields(some_rays(used)[40:41]), used.fields(some_rays(used)[40:41]))


@every_kind
def test_no_weights_give_an_aperture_efficiency_above_one(kind):
    is_cylinder = "cylinder" in kind
    array = {"grid": "linear" if is_cylinder else "triangular", "count": 15 if is_cylinder else 19, "spacing": 0.5}
    antenna = antenna_of(KINDS[kind], feed={"positions": None, "array": array, "field_exponent": 1})
    fields = antenna.fields(from_theta_phi(0, 0))[0]
    best = eigh(np.outer(fields.conj(), fields), antenna.overlap, eigvals_only=True)[-1]
    assert 0.5 < best / (antenna.feed_power * antenna.reflector.aperture.area) < 1


def test_the_37_element_array_stays_below_its_apertures_limit():
    antenna = antenna_of(DISH, feed={"positions": None, "array": {"grid": "triangular", "count": 37, "spacing": 0.5}})
    boresight = from_theta_phi(0, 0)
    weights = scan_weights(antenna, boresight[0])
    over_sum_of_squares = antenna.fields(boresight) @ weights / np.linalg.norm(weights)  # eq. 5.1-1
    assert 48 < to_db(antenna.pattern(boresight, weights)[0]) < to_db(100 * np.pi) < to_db(over_sum_of_squares) - 2


@pytest.mark.parametrize("kind", ["offset cylinder", "Gregorian cylinder", "offset dish"])
def test_another_frequency_keeps_the_hardware_and_its_surface(kind):
    def in_millimetres(ghz, phase_deg):
        surface = [
            {"kind": "radial", "phase_deg": phase_deg, "periods": 2},
            {"kind": "rough", "height": 0.3, "correlation_length": 10},
        ]
        feed = {"positions": [[0, 0], [2, 0, 1]]}
        return make_setup(KINDS[kind], frequency_ghz=ghz, length_unit="mm", feed=feed, simulation={"surface": surface})

    moved, native = simulated_antenna(in_millimetres(100, 20), 150), simulated_antenna(in_millimetres(150, 30))
    assert moved.fields(some_rays(moved)[::5]) == pytest.approx(native.fields(some_rays(moved)[::5]), rel=1e-6)
    assert nominal_antenna(make_setup(KINDS[kind]), 15).diameter == pytest.approx(150)


def lowered_by_db(setup, result, theta_deg):
    before, after = (lobetrim.pattern(setup, [0, theta_deg], weights=w).co_db for w in (None, result.weights))
    return (before[1] - before[0]) - (after[1] - after[0])


@pytest.mark.parametrize("kind", ["offset cylinder", "Gregorian cylinder", "Cassegrain", "offset Gregorian"])
def test_the_loop_closes(kind, tmp_path):
    drawn = antenna_of(KINDS[kind])
    lobe_deg = 3.2 * drawn.resolution_deg
    aside = -drawn.effective_focal_length * np.tan(np.radians(lobe_deg))
    setup = make_setup(
        KINDS[kind],
        feed={"positions": [[0, 0], [float(aside), 0]]},
        simulation={"surface": [{"kind": "radial", "phase_deg": 30, "periods": 1.5}]},
        goal={"strategy": "ism", "lobes_deg": [[lobe_deg, 0]], "reduce_db": 10},
    )
    assert lowered_by_db(setup, lobetrim.run(setup, out=tmp_path / "run"), lobe_deg) == pytest.approx(10, abs=0.5)


def test_the_loop_closes_on_table_6_4_1():
    table = changed(
        DUAL_CYLINDER,
        feed={"positions": [[0, 0], [-9, 0, 4.5]], "tilts_deg": [[0, 0], [10, 0]]},
        simulation={"surface": [{"kind": "radial", "phase_deg": 20, "periods": 5}]},
    )
    setup = make_setup(table, goal={"strategy": "ism", "lobes_deg": [[5.7, 0]], "reduce_db": 10})
    result = lobetrim.run(setup)
    assert lowered_by_db(setup, result, 5.7) == pytest.approx(10, abs=0.5)
    auxiliary = result.weights[1] / result.weights[0]
    assert (abs(auxiliary), np.angle(auxiliary, deg=True)) == (
        pytest.approx(0.134, abs=0.01),
        pytest.approx(133.4, abs=5),
    )
