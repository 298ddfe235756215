"""The model's terms, and the estimator on readings that no loop chose."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from lobetrim.arrays import DB_PER_NEPER, from_db, to_db
from lobetrim.controller.envelope.equation import Stage
from lobetrim.controller.envelope.estimator import Estimator
from lobetrim.controller.envelope.terms import TERMS
from lobetrim.controller.envelope.terms.aperture import Struts
from lobetrim.controller.envelope.terms.base import Term
from lobetrim.controller.envelope.terms.echo import Echo
from lobetrim.controller.envelope.terms.range_effects import Detector, PathPhase
from lobetrim.controller.envelope.terms.slips import Slips
from lobetrim.controller.problem import Band, Problem
from lobetrim.directions import from_azimuth_elevation
from lobetrim.engine.requests import Budget, Reading
from lobetrim.estimation.parameters import Prior
from lobetrim.setup.build.antennas import nominal_antenna, simulated_antenna
from lobetrim.setup.build.calibration import array_calibration
from tests.controller.envelope.cases import LINE, SMALL_DISH, ring
from tests.support import make_setup


def estimator_of(setup, terms=TERMS):
    return Estimator(Problem([Band(nominal_antenna(setup), array_calibration(setup)[0])], setup.goal, Budget()), terms)


def random_readings(setup, estimator, directions, each, has_phase=False, gain=lambda time_s: 1):
    """Straight from physical optics, with noise at −70 dB."""
    rng, table, antenna = np.random.default_rng(0), estimator.table, simulated_antenna(setup)
    fields = antenna.fields(from_azimuth_elevation([(0, 0), *directions]))
    shape = len(directions) * each, antenna.elements
    rows = table.rounded(rng.uniform(0, 1, shape) ** 3 * np.exp(2j * np.pi * rng.random(shape)), estimator.usable)
    for number, row in enumerate(rows):
        dwell, time_s = number // each, 0.05 * number + 2 * (number // each)
        field = fields[1 + dwell] @ table.gains(0, row) / fields[0, 0] * gain(time_s) + rng.normal(0, 2e-4, 2) @ [1, 1j]
        sample = float(to_db(field)) - 33, np.angle(field, deg=True) + 70 * dwell if has_phase else None
        yield Reading(number + 1, time_s, dwell, directions[dwell], table.settings(row), "any", *sample)


@cache
def dish_with_readings(has_phase=False):
    setup = make_setup(SMALL_DISH)
    estimator = estimator_of(setup)
    estimator.add(random_readings(setup, estimator, [(0, 0), (0.4, 0.2), (-0.9, 0.5), (1.2, -0.6)], 5, has_phase))
    estimator.observations.fitted_until_s = 5.0
    estimator.parameters.means[estimator.model.each(Struts)[0].index] = [0.02, 0.4, 3]
    echo = estimator.model.each(Echo)[0].index
    estimator.parameters.means[echo] = [0.02, -0.01, 2.5, 1.0, -0.01, 0.03, -1.5, 3.0]
    estimator.parameters.means[estimator.model.each(Slips)[0].index] = [0.1, 0.2, 2, 7, -0.1, 0.1, 5, 12]
    estimator.hold(estimator.observations.states[3])
    estimator.observe()
    return estimator


@pytest.mark.parametrize("has_phase", [False, True], ids=["amplitudes", "with phase"])
@pytest.mark.parametrize("kind", TERMS, ids=lambda kind: kind.__name__)
def test_every_terms_jacobian_matches_finite_differences(kind, has_phase):
    estimator, rng = dish_with_readings(has_phase or kind is PathPhase), np.random.default_rng(1)
    model, (term,) = estimator.model, estimator.model.each(kind)
    values = estimator.values + rng.normal(size=len(estimator.values)) * np.minimum(estimator.parameters.sigmas, 0.1)
    values[term.index] += rng.normal(0, 0.01, len(term.index))
    jacobian = model.linearise(values).jacobian
    for places in np.array_split(term.index, min(len(term.index), 6)):
        step = np.zeros(len(values))
        step[places] = rng.normal(size=len(places))
        if not (jacobian @ step).any():  # such as the errors of states that were held and never read
            assert np.array_equal(model.residuals(values + 0.01 * step), model.residuals(values))
            continue
        step *= 2e-4 / abs(jacobian @ step).max()
        change = (model.residuals(values - step) - model.residuals(values + step)) / 2
        np.testing.assert_allclose(jacobian @ step, change, atol=0.02 * abs(change).max())
    assert jacobian[:, term.index].any()


@pytest.mark.parametrize("kind", TERMS, ids=lambda kind: kind.__name__)
def test_only_the_antennas_terms_are_in_the_predicted_pattern(kind):
    estimator = dish_with_readings()
    model, (term,), states = estimator.model, estimator.model.each(kind), estimator.observations.states[3]
    changed = estimator.values
    changed[term.index] += np.random.default_rng(0).normal(0, 0.01, len(term.index))
    before, after = (
        model.antenna(values, 0).fields(estimator.region.rays[:9]) @ model.weights(values, 0, states)
        for values in (estimator.values, changed)
    )
    assert np.array_equal(before, after) != kind.belongs_to_antenna


def test_with_no_errors_the_model_is_the_nominal_antenna():
    setup = make_setup(SMALL_DISH, reflector={"offset": 60, "focal_length": 80}, feed={"field_exponent": 8})
    estimator = estimator_of(setup)
    rays = estimator.region.rays[::5]
    nominal = nominal_antenna(setup).fields(np.vstack([[0, 0, 1], rays]))
    for views in (rays, estimator.model.views(0, rays)):
        found = estimator.fitted(0).fields(views)
        assert to_db(abs(found - nominal[1:] / nominal[0, 0]).max()) < -60


def fitted_to_a_cut(terms=TERMS, **more):
    setup = make_setup(LINE)
    estimator = estimator_of(setup, terms)
    estimator.add(random_readings(setup, estimator, [(angle, 0) for angle in np.linspace(-3, 3, 13)], 14, **more))
    estimator.update()
    found, true = estimator.fitted(0).fields(ring(setup))[:, 0], simulated_antenna(setup).fields(ring(setup))[:, 0]
    return estimator, abs(abs(found / found[0]) - abs(true / true[0])).max()


def test_any_readings_give_the_pattern_without_the_loop():
    assert to_db(fitted_to_a_cut()[1]) < -55


def test_a_new_term_is_one_class():
    class Hum(Term):
        stage, belongs_to_antenna = Stage.LEVEL, False

        def declare(self):
            self.add(self.block("hum", Prior(0.1)), 1)

        def forward(self, values, rows):
            return values * np.sin(40 * self.context.observations.times_s[rows.readings])

        def jacobian(self, values, rows, at):
            return (at.by_level.real * self.forward(1, rows))[:, None]

    estimator, error = fitted_to_a_cut([*TERMS, Hum], gain=lambda time_s: np.exp(0.08 * np.sin(40 * time_s)))
    assert estimator.values[estimator.model.each(Hum)[0].index] == pytest.approx([0.08], abs=0.002)
    assert to_db(error) < -55


def test_a_large_dual_reflector_s_mesh_is_never_thinned_below_what_its_subreflector_needs():
    sub = {"eccentricity": 1.4, "interfocal_distance": 150.0, "diameter": 90.0}
    setup = make_setup(
        SMALL_DISH,
        reflector={"diameter": 900.0, "focal_length": 300.0, "subreflector": sub},
        feed={"field_exponent": 40, "array": {"count": 7, "spacing": 2.0}},
        goal={"region_deg": [0.11, 0.2]},
    )
    estimator = estimator_of(setup)
    rays = estimator.region.rays[::5]
    nominal = nominal_antenna(setup).fields(np.vstack([[0, 0, 1], rays]))
    assert to_db(abs(estimator.fitted(0).fields(rays) - nominal[1:] / nominal[0, 0]).max()) < -60


def test_compression_is_followed_far_above_the_level_of_a_weak_starting_beam():
    setup, start_dbm = make_setup(LINE), -45.0
    estimator = estimator_of(setup)
    estimator.observations.reference_dbm[0] = start_dbm
    for reading in random_readings(setup, estimator, [(angle, 0) for angle in np.linspace(-1.2, 1.2, 9)], 20):
        estimator.add(
            [replace(reading, level_dbm=reading.level_dbm - 0.04 * from_db(reading.level_dbm - start_dbm) ** 2)]
        )
    estimator.update()
    assert estimator.observations.amplitudes.max() > 3
    assert estimator.model.noise.repeatability < 1e-3
    assert DB_PER_NEPER * estimator.values[estimator.model.each(Detector)[0].index[1]] == pytest.approx(
        -0.043, abs=0.008
    )
