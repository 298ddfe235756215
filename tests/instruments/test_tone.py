"""Finding a tone, against signals whose level is known."""

import numpy as np
import pytest

from lobetrim.arrays import from_db, to_db
from lobetrim.instruments.tone import ToneFinder

SAMPLES = 2048
SPUR = 0.3, -60


class Radio:
    """Its noise is −87 dB in a bin."""

    def __init__(self):
        self.finder, self.rng = ToneFinder(SAMPLES), np.random.default_rng(0)

    def spectrum(self, *tones):
        noise = self.rng.normal(0, from_db(-63), (SAMPLES, 2)) @ [1, 1j]
        waves = [from_db(db) * np.exp(2j * np.pi * at * np.arange(SAMPLES)) for at, db in [*tones, (0, -30)]]
        return self.finder.spectrum(noise + sum(waves))

    def read(self, *tones):
        spectrum = self.spectrum(*tones)
        return float(to_db(spectrum[self.finder.find(spectrum).bin]))


@pytest.mark.parametrize("frequency", [0.06, 0.2, 0.2 + 0.5 / SAMPLES, 0.3371])
def test_the_level_does_not_depend_on_where_the_tone_is(frequency):
    assert Radio().read((frequency, -10)) == pytest.approx(-10, abs=0.015)


def test_a_tone_under_a_spur_is_followed_as_it_drifts_and_jumps():
    radio = Radio()
    radio.read((0.2, -10), SPUR)
    assert [radio.read((0.2 + 0.002 * n, -66), SPUR) for n in range(8)] == pytest.approx([-66] * 8, abs=1.5)
    assert radio.read((0.1, -65), SPUR) == pytest.approx(-65, abs=1.5)


def test_a_null_reads_the_noise_of_one_bin_and_not_a_spur():
    radio = Radio()
    radio.read((0.2, -10), SPUR)
    powers = [from_db(radio.read(SPUR)) ** 2 for _ in range(200)]
    noise_db = -60 + 10 * np.log10(3.77 / SAMPLES)  # a flat-top window's noise bandwidth is 3.77 bins
    assert 10 * np.log10(np.mean(powers)) == pytest.approx(noise_db, abs=1)


def test_a_spur_that_was_taken_for_the_tone_is_given_up():
    radio = Radio()
    assert radio.read(SPUR) == pytest.approx(-60, abs=1)
    assert radio.read((0.2, -40), SPUR) == pytest.approx(-40, abs=0.1)
    assert radio.read((0.2, -67), SPUR) == pytest.approx(-67, abs=1.5)


def test_the_tone_is_found_again_after_a_stronger_burst():
    radio = Radio()
    radio.read((0.2, -20), SPUR)
    radio.read((0.2, -20), (0.1, -6), SPUR)
    assert radio.read((0.2, -50), SPUR) == pytest.approx(-50, abs=0.3)


def test_a_strong_tone_outside_the_band_is_told_of_though_a_spur_is_inside():
    radio = Radio()
    radio.finder.find(spectrum := radio.spectrum((-0.1, -10), SPUR))
    assert radio.finder.stray(spectrum) == pytest.approx(-0.3, abs=0.001)
    radio.finder.find(spectrum := radio.spectrum((0.2, -10), (-0.2, -50)))
    assert radio.finder.stray(spectrum) is None
