import numpy as np
import pytest
from scipy.optimize import least_squares

from lobetrim.estimation.gauss_newton import gauss_newton
from lobetrim.estimation.outliers import robust_weights
from lobetrim.estimation.phase_retrieval import linearise_amplitudes, retrieve_step_gains

TIMES = np.linspace(0, 2, 30)


def decay(readings, sigma):
    def linearise(values):
        model = values[0] * np.exp(values[1] * TIMES)
        return (readings - model) / sigma, np.c_[model / values[0], model * TIMES] / sigma

    return linearise


def test_one_step_gives_the_posterior_of_a_linear_model():
    rng = np.random.default_rng(0)
    design, readings = rng.normal(size=(8, 3, 2)) @ [1, 1j], rng.normal(size=(8, 2)) @ [1, 1j]
    sigmas, means = np.array([0.3, 1, 5]), np.array([1, -2, 0.5])
    (fit,) = gauss_newton(lambda x: (readings - design @ x, design), np.ones(3), sigmas, means, iterations=1)
    # The Kalman form inverts over the readings instead.
    rows, prior = np.r_[design.real, design.imag], np.diag(sigmas**2)
    gain = prior @ rows.T @ np.linalg.inv(rows @ prior @ rows.T + np.eye(16))
    assert fit.values == pytest.approx(means + gain @ (np.r_[readings.real, readings.imag] - rows @ means))
    assert fit.covariance == pytest.approx(prior - gain @ rows @ prior)
    assert fit.residuals == pytest.approx(readings - design @ fit.values)


def test_agrees_with_scipy_on_a_curved_model_and_keeps_its_steps_short():
    linearise = decay(2 * np.exp(-1.3 * TIMES) + np.random.default_rng(1).normal(0, 0.05, 30), 0.05)
    fits = list(gauss_newton(linearise, np.array([1.0, 0]), [1, 0.1], [1, -1], iterations=30, longest_step=0.2))
    other = least_squares(lambda x: np.r_[linearise(x)[0], (x - [1, -1]) / [1, 0.1]], [1, 0], ftol=1e-14)
    assert fits[-1].values == pytest.approx(other.x, abs=1e-6)
    assert max(abs(fit.step).max() for fit in fits) == pytest.approx(0.2)


@pytest.mark.parametrize("factor", [3, 0.05], ids=["interference", "dropout"])
def test_robust_weights_keep_an_outlier_out(factor):
    linearise = decay(2 * np.exp(-1.3 * TIMES) * np.where(np.arange(30) == 2, factor, 1), 0.02)
    plain, robust = (
        list(gauss_newton(linearise, np.array([1.9, -1.2]), 100, iterations=20, weigh=weigh))[-1].values
        for weigh in (np.ones_like, robust_weights)
    )
    assert abs(plain[0] - 2) > 0.1
    assert robust == pytest.approx([2, -1.3], abs=1e-3)


def test_the_jacobian_of_amplitudes_by_finite_differences():
    design, values = np.random.default_rng(2).normal(size=(5, 3, 2)) @ [1, 1j], np.array([0.3, -1, 2])
    differences = [(abs(design @ (values + step)) - abs(design @ (values - step))) / 2e-6 for step in 1e-6 * np.eye(3)]
    assert pytest.approx(np.array(differences)) == linearise_amplitudes(design @ values, design, np.zeros(5))[1].T


def test_step_gains_are_those_of_an_independent_solver():
    rng = np.random.default_rng(3)
    gains, steps = np.array([0.02j, 0.4 - 0.3j, -1.6 + 0.5j]), 1j ** np.arange(4) * rng.normal(1, 0.1, (3, 4))
    amplitudes = abs(1 + gains[:, None] * steps) + rng.normal(0, 0.01, (3, 4))
    for row, found in enumerate(retrieve_step_gains(steps, amplitudes, 0.01)):
        start = [gains[row].real, gains[row].imag]
        other = least_squares(lambda x, n: abs(1 + complex(*x) * steps[n]) - amplitudes[n], start, args=(row,))
        assert found == pytest.approx(complex(*other.x), abs=1e-4)
