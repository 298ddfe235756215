import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lobetrim.arrays import phasor, to_db
from lobetrim.calibration.diagnosis import diagnose
from lobetrim.calibration.fitting import Points, bit_matrix, fit_curve
from lobetrim.calibration.in_situ.channel_sweep import phase_states
from lobetrim.formats.touchstone import read_state_files
from lobetrim.instruments.roles import Curve
from tests.support import shared

SIX_BITS, STEPS = Curve.coded_phase(6), Curve.stepped_attenuation(0.5, 60)
VOLTS = Curve(np.linspace(0, 22, 2201), np.ones(2201, complex), "V")
NOMINAL_BITS_DEG = 5.625 * 2.0 ** np.arange(6)


def coded(bits_deg, codes=SIX_BITS.settings, bits_db=(0,) * 6, cable=1j):
    rows = bit_matrix(np.array(codes), 6)
    return Points.from_gains(np.array(codes, float), cable * phasor(rows @ bits_db, rows @ bits_deg))


@given(st.integers(0, 999), st.sampled_from([1, -1]))
def test_seven_states_give_all_sixty_four(seed, sense):
    rng = np.random.default_rng(seed)
    device = {"bits_db": rng.normal(0, 0.2, 6), "cable": np.exp(2j * np.pi * rng.random())}
    bits_deg = sense * NOMINAL_BITS_DEG + rng.normal(0, 3, 6)
    fit = fit_curve(coded(bits_deg, phase_states(SIX_BITS, 7), **device), SIX_BITS, "phase_shifter")
    assert fit.curve.gains == pytest.approx(coded(bits_deg, **device).gains, abs=1e-4)


def test_bits_that_were_never_measured_show_as_uncertainty():
    coarse, each_bit = (coded(NOMINAL_BITS_DEG, codes) for codes in (range(0, 64, 8), phase_states(SIX_BITS, 7)))
    assert fit_curve(coarse, SIX_BITS, "phase_shifter").phase_deg.uncertainty > 2
    assert fit_curve(each_bit, SIX_BITS, "phase_shifter").phase_deg.uncertainty < 0.1


def test_a_full_table_keeps_what_the_bits_do_not_explain():
    points = Points.from_gains(SIX_BITS.settings, SIX_BITS.gains * phasor(0, 4 * np.sin(SIX_BITS.settings)))
    assert fit_curve(points, SIX_BITS, "phase_shifter").curve.gains == pytest.approx(points.gains)


def test_a_sharp_step_is_unwrapped_and_not_overshot():
    phase_deg = np.array([170, 171, 172, 300, 420, 421, 422])
    fit = fit_curve(Points.from_gains(np.arange(2.0, 9), phasor(0, phase_deg)), VOLTS, "phase_shifter")
    assert (fit.curve.settings[0], fit.curve.settings[-1]) == (2, 8)
    assert np.diff(fit.phase_deg.fitted).min() >= 0
    assert np.ptp(fit.phase_deg.fitted) == pytest.approx(252)


def test_a_delay_line_may_turn_many_times_between_points():
    delays = np.arange(0, 625.5, 0.5)
    nominal, true = Curve(delays, phasor(0, -3.6 * delays), "ps"), phasor(0, -3.63 * delays)
    assert fit_curve(
        Points.from_gains(delays[::250], true[::250]), nominal, "phase_shifter"
    ).curve.gains == pytest.approx(true)


def test_noisy_attenuator_points_are_smoothed_and_carried_on():
    at, rng = np.arange(0, 41.0, 5), np.random.default_rng(1)
    noise = rng.normal(size=(2, len(at))) * [[0.1], [1]]
    points = Points(at, -1.02 * at + noise[0], 0.4 * at + noise[1], np.full(len(at), 0.1), np.ones(len(at)))
    fit = fit_curve(points, STEPS, "attenuator")
    assert fit.gain_db.fitted == pytest.approx(-1.02 * STEPS.settings, abs=0.15)
    assert 0.3 < fit.phase_deg.uncertainty < 0.7


@pytest.mark.parametrize("first", [0, 1])
def test_every_other_voltage_of_a_real_shifter_predicts_the_rest(first):
    (points,) = read_state_files(shared("data/touchstone/analog_shifter_nanovna"), "phase_shifter", 5.8).values()
    half = Points.from_gains(points.settings[first::2], points.gains[first::2])
    curve = fit_curve(half, VOLTS, "phase_shifter").curve
    rest = [n for n in range(first + 1, len(points), 2) if points.settings[n] < half.settings[-1]]
    errors = [curve.gains[curve.index(points.settings[n])] / points.gains[n] for n in rest]
    assert np.sqrt(np.mean(np.angle(errors, deg=True) ** 2)) < 1
    assert abs(to_db(errors)).max() < 0.25


@pytest.mark.parametrize(
    ("points", "kind", "words"),
    [
        (coded(NOMINAL_BITS_DEG + np.array([1, -1, 0.5, 2, -2, 1])), None, ""),
        (coded(NOMINAL_BITS_DEG, cable=0.01), "dead", "40 dB"),
        (coded(0 * NOMINAL_BITS_DEG), "stuck", "no setting turns"),
        (coded(NOMINAL_BITS_DEG[[0, 1, 4, 3, 2, 5]]), "swapped bits", "bits 2 and 4"),
        (coded(NOMINAL_BITS_DEG[[0, 1, 2, 3, 5, 4]]), "swapped bits", "bits 4 and 5"),
        (coded(NOMINAL_BITS_DEG * [1, 1, 1, 0, 1, 1]), "stuck bit", "bit 3"),
        (coded(NOMINAL_BITS_DEG - np.array([0, 0, 0, 0, 0, 9])), "non-monotonic", "31 to 32"),
        (coded(-NOMINAL_BITS_DEG), "reversed", "lowers the phase"),
    ],
)
def test_faults_of_a_coded_shifter_are_named(points, kind, words):
    table = {1: coded(NOMINAL_BITS_DEG), 2: points, 3: coded(NOMINAL_BITS_DEG)}
    faults = diagnose({(n, "phase_shifter"): fit_curve(each, SIX_BITS, "phase_shifter") for n, each in table.items()})
    assert [(fault.channel, fault.kind) for fault in faults] == [(2, kind)] * bool(kind)
    assert all(words in fault.text for fault in faults)


@pytest.mark.parametrize(("gain_db", "kind"), [([0, -0.1, 0, -0.1], "stuck"), ([0, -20, -10, -30], "non-monotonic")])
def test_faults_of_an_attenuator_are_named(gain_db, kind):
    fit = fit_curve(Points(np.arange(0, 31.0, 10), np.array(gain_db, float), np.zeros(4)), STEPS, "attenuator")
    assert [fault.kind for fault in diagnose({(1, "attenuator"): fit})] == [kind]
