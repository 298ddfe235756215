import numpy as np
import pytest

from lobetrim.patterns.lobes import beyond_main_lobe, parabolic_peak, separated_peaks, width_at

PLACES = np.array([0, 0.5, 1.2, 3, 3 + 1j, 5])
SCORES = np.array([1, 2, 2, np.nan, 0, -np.inf])


@pytest.mark.parametrize(
    "points", [PLACES, np.c_[PLACES.real, PLACES.imag], np.c_[PLACES.imag, np.ones(6), PLACES.real]]
)
def test_peaks_are_taken_by_score_and_keep_their_distance(points):
    assert separated_peaks(points, SCORES, 0.6).tolist() == [1, 2, 4]
    assert separated_peaks(points, SCORES, 0.8).tolist() == [1, 4]
    assert separated_peaks(points, SCORES, 0.1, most=3).tolist() == [1, 2, 0]
    assert separated_peaks(points[:0], SCORES[:0], 1).tolist() == []


def test_a_parabola_is_found_again_from_uneven_samples():
    along = np.array([0, 1, 2.5, 20])
    values = 3 - (along - 1.2) ** 2
    assert parabolic_peak(values, along, 1) == pytest.approx((3, 0.2))
    assert [parabolic_peak(values, along, place) for place in (0, 2)] == [(values[0], 0), (values[2], 0)]


def test_the_main_lobe_of_a_sinc():
    along = np.linspace(-3, 3, 601)
    values = abs(np.sinc(along))
    assert width_at(values, along, 300, np.sqrt(0.5)) == pytest.approx(0.8859, abs=1e-4)
    assert beyond_main_lobe(values, 300, np.sqrt(0.5), np.array([157, 280, 300, 443])).tolist() == [157, 443]
