import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lobetrim.controller.ism.dwells import STEP_PHASES_DEG, sample_weight
from lobetrim.directions import from_theta_phi
from lobetrim.estimation.phase_retrieval import retrieve_field
from lobetrim.priors import BEAM_GAIN_SIGMA
from lobetrim.setup.build.antennas import nominal_antenna, simulated_antenna
from tests.scenarios import CYLINDER_FEEDS
from tests.support import make_setup

STEPS = np.r_[0, 0, 0.684 * np.exp(1j * np.radians(STEP_PHASES_DEG))]


def probe(lobe, gain=1.0, noise=0.0, seed=0):
    """Step until the phase is settled, as a run does."""
    scatter = noise * np.random.default_rng(seed).normal(size=len(STEPS))
    amplitudes = abs(lobe + gain * STEPS) + scatter
    for count in range(4, len(STEPS) + 1):
        found = retrieve_field(STEPS[:count], amplitudes[:count], noise, BEAM_GAIN_SIGMA)
        if found.settled:
            break
    return found, count - 2


def error_deg(found, lobe):
    return abs(np.angle(found.field / lobe, deg=True))


@given(st.floats(-180, 180), st.floats(0.75, 1.25), st.integers(0, 1000))
def test_recovers_the_phase_all_round_the_circle(phase_deg, gain, seed):
    lobe = np.exp(1j * np.radians(phase_deg))
    found, _ = probe(lobe, gain, noise=0.005, seed=seed)
    assert found.settled
    assert error_deg(found, lobe) < 2 + 2 * found.sigma_deg < 15
    assert abs(found.field) == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize("phase_deg", [0, 2, -2, 178, 180, -178])
def test_where_the_cosine_says_little(phase_deg):
    lobe = np.exp(1j * np.radians(phase_deg))
    assert error_deg(probe(lobe, noise=0.005)[0], lobe) < 1.5


def test_the_blind_step_alone_cannot_tell_lead_from_lag():
    lobe = np.exp(1j * np.radians(60))
    found = retrieve_field(STEPS[:3], abs(lobe + STEPS[:3]), sigma=0.005, gain_sigma=0.001)
    assert abs(np.angle(found.field, deg=True)) == pytest.approx(60, abs=1)
    assert not found.settled


def test_a_triangle_that_does_not_close_still_gives_a_phase():
    amplitudes = abs(1 + STEPS[:4])
    amplitudes[2] += 0.03  # longer than the other two sides together
    found = retrieve_field(STEPS[:4], amplitudes, sigma=0.03, gain_sigma=0.001)
    assert error_deg(found, 1) < 3


def test_takes_more_steps_only_where_it_must():
    lobes = np.exp(1j * np.radians(np.arange(0, 360, 10)))
    quiet, noisy = ([probe(lobe, noise=noise)[1] for lobe in lobes] for noise in (0.003, 0.06))
    assert np.median(quiet) == 2
    assert np.mean(noisy) > np.mean(quiet)


def test_sets_one_outlier_aside():
    lobe = np.exp(1j * np.radians(40))
    amplitudes = abs(lobe + STEPS[:6]) * [1, 1, 2, 1, 1, 1]
    assert not retrieve_field(STEPS[:4], amplitudes[:4], 0.005, BEAM_GAIN_SIGMA).settled
    assert error_deg(retrieve_field(STEPS[:6], amplitudes, 0.005, BEAM_GAIN_SIGMA), lobe) < 1


def test_sets_one_dropout_aside():
    lobe = np.exp(1j * np.radians(40))
    amplitudes = abs(lobe + STEPS[:6]) * [1, 1, 0.3, 1, 1, 1]
    assert error_deg(retrieve_field(STEPS[:6], amplitudes, 0.005, BEAM_GAIN_SIGMA), lobe) < 1


@pytest.mark.parametrize(("left", "amplitude"), [(0, 0.196), (0.316, 0.134)])
def test_table_6_2_1(left, amplitude):
    setup, ray = make_setup(CYLINDER_FEEDS), from_theta_phi(2.3, 0)
    lobe, beam = simulated_antenna(setup).fields(ray)[0, 0], nominal_antenna(setup).fields(ray)[0, 1]
    weight = sample_weight(lobe, beam, left * abs(lobe))
    assert abs(weight) == pytest.approx(amplitude, abs=0.0005)
    assert np.angle(weight, deg=True) == pytest.approx(99.53, abs=0.01)
