import numpy as np
import pytest

from lobetrim.estimation.drift import between_references
from lobetrim.estimation.noise import CovarianceModel, estimate_sigmas, noise_from_few_repeats, noise_from_repeats
from lobetrim.estimation.outliers import outlying_repeats
from lobetrim.estimation.parameters import Prior

FLOOR, REPEATABILITY = 2e-3, 0.01


def read(field, count, rng):
    noise = rng.normal(0, FLOOR / np.sqrt(2), (count, 2)) @ [1, 1j]
    return abs(field * rng.normal(1, REPEATABILITY, count) + noise)


@pytest.mark.parametrize("leak", [0, FLOOR, 10 * FLOOR])
def test_repeats_give_the_complex_rms_whatever_leaks(leak):
    rng = np.random.default_rng(0)
    strong = read(1, 20_000, rng)
    strong[:2] *= [2, 0.1]
    noise, outliers = noise_from_repeats(strong, read(leak, 20_000, rng))
    assert noise == pytest.approx((FLOOR, REPEATABILITY), rel=0.1)
    assert outliers == 2


def test_few_repeats_overrule_wrong_priors_despite_outliers():
    rng = np.random.default_rng(1)
    groups = [read(field, 3, rng) for field in [1, 0.03] * 60]
    groups[0][0], groups[1][2] = 0.1, 0.5
    noise = noise_from_few_repeats(groups, Prior(FLOOR / 5), Prior(REPEATABILITY * 5))
    assert noise == pytest.approx((FLOOR, REPEATABILITY), rel=0.2)


def test_a_sigma_is_the_sample_rms_and_an_unseen_one_keeps_its_priors_rms():
    residuals = np.random.default_rng(2).normal(0, 0.3, 100)
    model = CovarianceModel(residuals, np.zeros((100, 100)), np.array([np.eye(100), np.zeros((100, 100))]))
    likeliest, rms = estimate_sigmas([model], [Prior(1, 10), Prior(0.1, 0.5)], [1, 0.1], 1e-6, 10)
    assert likeliest == pytest.approx([np.sqrt(np.mean(residuals**2)), 0.1], rel=0.02)
    draws = np.random.default_rng(3).lognormal(np.log(0.1), 0.5, 100_000)
    assert rms == pytest.approx([likeliest[0], np.sqrt(np.mean(draws**2))], rel=0.02)


def test_an_outlier_may_be_high_or_low_and_two_readings_blame_each_other():
    assert outlying_repeats(np.array([1, 0.3, 1.01, 2, 0.99])).tolist() == [False, True, False, True, False]
    assert outlying_repeats(np.array([1, 0.3]), sigma=0.01).all()
    assert not outlying_repeats(np.array([1, 0.3]), sigma=0.2).any()


def test_references_are_joined_by_time_and_never_across_legs():
    known = np.array([0.0, 10, 20]), np.array([1, 1, 2]), np.array([0.0, 1, 5])
    found = between_references(np.array([1.0, 2, 9, 15, 16, 30]), np.array([1, 1, 1, 1, 2, 3]), *known)
    assert found == pytest.approx([0.1, 0.2, 0.9, 1, 5, 5])
