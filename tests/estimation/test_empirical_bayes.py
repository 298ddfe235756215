"""The fit over the readings, on linear models whose answers have a closed form."""

import numpy as np
import pytest

from lobetrim.estimation.empirical_bayes import Fit, Linearised
from lobetrim.estimation.parameters import CONSTANT, Parameters, Prior


class Linear:
    def __init__(self, rows, columns, prior=None, noise=None, true_sigma=1.0, true_noise=0.01):
        rng, self.parameters = np.random.default_rng(0), Parameters()
        # Columns of very different lengths, as the fit takes some in single precision.
        self.matrix = (rng.normal(size=(rows, columns)) * np.geomspace(1, 1e-3, columns)).astype(np.float32)
        self.true = rng.normal(0, true_sigma, columns)
        self.read = self.matrix @ self.true + rng.normal(0, true_noise, rows)
        self.parameters.add(self.parameters.block("all", prior or Prior(1.0, 0)), np.ones(columns))
        self.noise = np.array([self.parameters.block("noise", noise or Prior(0.01, 0))])
        self.fit = Fit(self, self.parameters, np.zeros((0, 2), int), 1.0)

    def residuals(self, values):
        return self.read - self.matrix @ values[: len(self.true)]

    def linearise(self, values):
        jacobian = np.pad(self.matrix, [(0, 0), (0, len(values) - len(self.true))])
        return Linearised(self.residuals(values), jacobian, np.ones((len(self.read), 1)), self.noise)

    def covariance(self):
        matrix = self.matrix.astype(float)
        return np.linalg.inv(matrix.T @ matrix / 0.01**2 + np.eye(len(self.true)))


def test_one_step_gives_the_posteriors_mean_covariance_and_evidence():
    model = Linear(30, 50)
    model.fit.step()
    posterior, matrix = model.fit.posterior(), model.matrix.astype(float)
    root, marginal = posterior.narrow(np.eye(50)), matrix @ matrix.T + 0.01**2 * np.eye(30)

    np.testing.assert_allclose(model.parameters.values, model.covariance() @ matrix.T @ model.read / 0.01**2, atol=1e-4)
    np.testing.assert_allclose(root @ root.T, model.covariance(), atol=1e-4)
    np.testing.assert_allclose(posterior.draw(np.eye(50)), root.T, atol=1e-6)
    evidence = model.read @ np.linalg.solve(marginal, model.read) + np.linalg.slogdet(marginal)[1]
    assert model.fit.cost == pytest.approx(evidence, abs=0.01)


@pytest.mark.parametrize("rows", [200, 400])
def test_the_prior_and_the_noise_are_learnt_from_guesses_far_off(rows):
    model = Linear(rows, 120, Prior(0.05, 2), Prior(0.1, 2), true_sigma=3.0, true_noise=0.004)
    for _ in range(12):
        model.fit.step(learn=True)
    assert model.parameters.hyperparameter("all") == pytest.approx(np.std(model.true), rel=0.15)
    assert model.parameters.hyperparameter("noise") == pytest.approx(0.004, rel=0.15)


def test_outliers_both_high_and_low_are_left_out():
    model, clean = Linear(80, 10), Linear(80, 10)
    model.read[[3, 40]] += [0.5, -0.2]
    clean.matrix, clean.read = np.delete(clean.matrix, [3, 40], 0), np.delete(clean.read, [3, 40])
    model.fit.step(), clean.fit.step()
    assert np.flatnonzero(~model.fit.is_inlier).tolist() == [3, 40]
    np.testing.assert_allclose(model.parameters.values, clean.parameters.values, atol=1e-4)


def test_the_evidence_for_a_candidate_is_what_adding_it_gains():
    model, larger = Linear(40, 10), Linear(40, 10)
    column = np.random.default_rng(1).normal(size=(40, 1)).astype(np.float32)
    model.read = larger.read = model.read + 0.01 * column[:, 0]
    larger.matrix, larger.true = np.c_[larger.matrix, column], np.zeros(11)
    larger.parameters.add(CONSTANT, 0.02)
    model.fit.step(), larger.fit.step()
    (gain,), ((value,),), ((sigma,),) = model.fit.candidates(column[:, None]).evidence(0.02)
    assert gain == pytest.approx(model.fit.cost - larger.fit.cost, abs=0.01)
    assert value == pytest.approx(larger.parameters.values[-1], rel=1e-3)
    assert sigma == pytest.approx(0.02 * np.linalg.norm(larger.fit.posterior().narrow(np.eye(11))[-1]), rel=1e-3)


def test_a_posterior_that_is_carried_over_ends_as_one_fit_to_all_the_readings():
    whole, halves = Linear(40, 12), Linear(40, 12)
    whole.fit.step()
    halves.matrix, halves.read = whole.matrix[:8], whole.read[:8]
    halves.fit.step()
    halves.parameters.carry(np.arange(12), halves.fit.posterior().narrow(np.eye(12)), np.zeros(12))
    halves.matrix, halves.read = whole.matrix[8:], whole.read[8:]
    halves.fit.step()
    np.testing.assert_allclose(halves.parameters.values[:12], whole.parameters.values, atol=2e-3)


def test_columns_that_count_as_noise_change_the_answer_by_a_small_part_of_its_sigma():
    model, rng = Linear(60, 3000), np.random.default_rng(1)
    model.matrix[:, 30:] = rng.normal(0, 1.2e-4, (60, 2970))
    model.read = model.matrix @ model.true + rng.normal(0, 0.01, 60)
    model.fit.takes_short_cuts = True
    model.fit.step()
    posterior, matrix = model.fit.posterior(), model.matrix.astype(float)
    gain = np.linalg.solve(matrix @ matrix.T + 0.01**2 * np.eye(60), matrix).T
    sigmas = np.sqrt(1 - (gain * matrix.T).sum(1))

    assert len(posterior.places) < 2100
    assert abs((model.parameters.values - gain @ model.read) / sigmas).max() < 0.05
    np.testing.assert_allclose(np.linalg.norm(posterior.narrow(np.eye(30, 3000)), axis=1), sigmas[:30], rtol=0.02)


def test_a_jacobian_is_kept_only_while_the_model_is_as_good_as_linear():
    class Bent(Linear):
        linearised = 0

        def residuals(self, values):
            return self.read - self.matrix @ np.sinh(values)

        def linearise(self, values):
            self.linearised += 1
            return super().linearise(values)._replace(jacobian=self.matrix * np.cosh(values).astype(np.float32))

    keeping, plain = Bent(40, 10), Bent(40, 10)
    keeping.fit.takes_short_cuts = True
    for _ in range(10):
        keeping.fit.step(), plain.fit.step()
    assert 1 < keeping.linearised < 6
    sigmas = np.linalg.norm(plain.fit.posterior().narrow(np.eye(10)), axis=1)
    assert abs((keeping.parameters.values - plain.parameters.values) / sigmas).max() < 0.1


def test_the_least_evidence_is_what_parameters_gain_without_the_group_that_favours_them_most():
    groups, columns = np.arange(60) // 10, np.random.default_rng(1).normal(size=(60, 2)).astype(np.float32)

    def fit(is_kept, has_columns):
        model = Linear(60, 10)
        model.read = (model.read + columns @ [0.01, -0.02] + 0.5 * (np.arange(60) == 7))[is_kept]
        model.matrix, model.true = np.c_[model.matrix, columns * has_columns][is_kept], np.zeros(12)
        model.parameters.add(CONSTANT, [0.03, 0.03])
        model.fit.step()
        return model.fit

    gains = [fit(groups != each, False).cost - fit(groups != each, True).cost for each in range(6)]
    whole = fit(groups >= 0, True)
    assert not whole.is_inlier[7]
    assert whole.least_evidence(np.array([10, 11]), groups) == pytest.approx(min(gains), abs=0.5)
