"""The short cuts of a fit of maps, each against the long way."""

import numpy as np
import pytest

import lobetrim
from lobetrim.controller.holography.descent import Descent
from lobetrim.controller.holography.likelihood import MapLikelihood
from lobetrim.controller.holography.maps import prepare
from lobetrim.controller.holography.recording import Recording, shifted
from lobetrim.estimation.empirical_bayes import Fit, Linearised
from lobetrim.estimation.many_readings import TallFit
from lobetrim.estimation.parameters import Parameters, Prior
from lobetrim.patterns.coordinates import COSINES
from lobetrim.setup.build.antennas import nominal_antenna
from tests.holography.recordings import ARRAY, CASSEGRAIN, DISH, GREGORIAN, OFFSET
from tests.support import changed

RAYS = COSINES.to_rays(np.random.default_rng(0).uniform(-0.025, 0.025, (300, 2)))


@pytest.mark.parametrize(
    "document",
    [
        CASSEGRAIN,
        changed(GREGORIAN, reflector={"offset": 60.0, "focal_length": 60.0, "blockage_diameter": 0.0}),
        changed(OFFSET, reflector={"diameter_y": 80.0}),
        changed(DISH, reflector={"sides": 5, "blockage_diameter": 10.0}),
        changed(
            DISH,
            reflector={"focal_length": 22.0},
            feed={"pattern": "cos", "field_exponent": 1.0, "taper_db": None, "taper_angle_deg": None},
        ),
    ],
    ids=["dual", "offset dual", "offset ellipse", "pentagon", "deep"],
)
def test_the_common_nodes_and_the_views_give_the_solvers_pattern(document):
    antenna = nominal_antenna(lobetrim.load_setup(document))
    wanted = shifted(antenna, 1.0, 0.0).fields(RAYS)[:, 0]
    _, (each,), _ = prepare(antenna, [Recording("map", RAYS, wanted, "field", np.ones(1), 1.0)], None)
    fields = each.sampling.mixes @ each.sampling.views.kernel @ each.screen.nominal[0] + each.direct
    assert abs(fields * np.linalg.lstsq(fields[:, None], wanted)[0] - wanted).max() < 1e-4 * abs(wanted).max()


def test_the_jacobian_matches_finite_differences():
    antenna, rng = (
        nominal_antenna(lobetrim.load_setup(changed(ARRAY, feed={"array": {"count": 3}}))),
        np.random.default_rng(1),
    )
    weights = np.array([[1, 0, 0.3], [1, 0.5j, 0]])
    power, field = (antenna.fields(RAYS) @ weights.T).T
    recordings = (
        Recording("a", RAYS, abs(power) ** 2 - 9, "power", weights[0], 0.3),
        Recording("b", RAYS, field, "field", weights[1]),
    )
    basis, maps, _ = prepare(antenna, recordings, None)
    descent = Descent(likelihood := MapLikelihood(maps, basis, is_rough=False))
    descent.start(0.3 * rng.normal(size=len(basis)) * basis.sigmas)
    values, groups = descent.parameters.values, [each.index for each in (*descent.model.terms, *likelihood.detections)]
    jacobian = likelihood.linearise(values).jacobian
    for places in [*groups, np.setdiff1d(np.arange(len(values)), np.concatenate(groups))]:
        step = np.zeros(len(values))
        step[places] = 5e-4 * rng.normal(size=len(places)) / np.sqrt(len(places))
        change = (likelihood.residuals(values - step) - likelihood.residuals(values + step)) / 2
        assert np.linalg.norm(change - jacobian @ step) < 0.05 * np.linalg.norm(change)


class Line:
    def __init__(self):
        rng, self.parameters = np.random.default_rng(2), Parameters()
        self.jacobian, self.noise = rng.normal(size=(80, 6)), self.parameters.block("noise", Prior(0.2))
        self.readings = self.jacobian @ rng.normal(size=6) + 0.1 * rng.normal(size=80) + 30 * (np.arange(80) == 7)
        self.parameters.add(self.parameters.block("size", Prior(0.5)), np.ones(6))

    def residuals(self, values):
        return self.readings - self.jacobian @ values

    def linearise(self, values):
        return Linearised(self.residuals(values), self.jacobian.copy(), np.ones((80, 1)), np.array([self.noise]))


def test_the_step_for_many_readings_is_that_for_few():
    one, other = Line(), Line()
    tall, wide = TallFit(one, one.parameters), Fit(other, other.parameters, np.zeros((0, 2), int), 1.0)
    for fit in (tall, wide):
        for _ in range(6):
            fit.step(learn=True)
        assert np.flatnonzero(~fit.is_inlier).tolist() == [7]
    assert one.parameters.values == pytest.approx(other.parameters.values, abs=1e-3)
    assert one.parameters.hyperparameters == pytest.approx(other.parameters.hyperparameters, rel=0.04)
    tall.step()
    rows = one.jacobian[tall.is_inlier] / one.parameters.hyperparameter("noise") / 3
    assert tall.root(3) @ tall.root(3).T == pytest.approx(
        np.linalg.inv(rows.T @ rows + np.diag(one.parameters.sigmas**-2))
    )
