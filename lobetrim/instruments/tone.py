"""Finds a tone in a radio's samples, and keeps hold of it while it drifts, and while it is too weak to be seen."""

from typing import NamedTuple

import numpy as np

from lobetrim.arrays import Complexes, Floats

# All are fractions of the sample rate. The band keeps clear of the mixer's leak at 0, and of the tone's own image.
OFFSET, SEARCHED = 0.2, 0.15
_DRIFT = 0.004
"""From one reading to the next. A tone that goes further is found again, if it can be seen."""

# Powers over the noise's mean. Noise alone reaches the first in one bin of ten million, and the second in one of 10¹³.
_SEEN, _CLEAR, _STRONG = 16.0, 30.0, 1e4
_STRAY = 1e3
"""Over the tone's loudest."""
_LOBE_BINS = 5


class Tone(NamedTuple):
    bin: int
    is_seen: bool


class ToneFinder:
    def __init__(self, samples: int) -> None:
        from scipy.signal.windows import flattop  # slow to import

        window = flattop(samples, sym=False)  # a tone between two bins reads within 0.01 dB
        self._window, self.frequencies = window / window.sum(), np.fft.fftfreq(samples)
        self._band = np.flatnonzero(abs(self.frequencies - OFFSET) <= SEARCHED)
        self._reach = max(2 * _LOBE_BINS, round(_DRIFT * samples))
        self._spurs = np.zeros(len(self._band), bool)
        """What has been seen beside the tone, and so is not the tone."""
        self._held: int | None = None
        self._loudest = 0.0

    def spectrum(self, samples: Complexes) -> Complexes:
        return np.fft.fft(samples * self._window)

    def find(self, spectrum: Complexes) -> Tone:
        """A tone that cannot be seen is read where it last was, since the highest of many noisy bins reads too high."""
        powers, held = abs(spectrum[self._band]) ** 2, self._held
        noise, bins = _noise(powers), np.arange(len(powers))
        distances = abs(bins - held) if held is not None else np.full(len(bins), np.inf)
        allowed = ~self._spurs | (distances <= _LOBE_BINS)
        nearby = powers * (allowed & (distances <= self._reach))
        if nearby.max() > _SEEN * noise and (powers.max() <= self._loudest or powers.max() == nearby.max()):
            found = int(nearby.argmax())
        else:
            # A peak above all that the tone has ever been shows that a spur was taken for it.
            found = int((powers * (allowed | (powers > self._loudest))).argmax())
            if powers[found] <= _CLEAR * noise:
                return Tone(int(self._band[len(bins) // 2 if held is None else held]), False)
            self._loudest = 0.0
        self._held, self._loudest = found, max(self._loudest, float(powers[found]))
        if powers[found] > _CLEAR * noise:
            # Where the tone was a moment ago is no spur yet: the new peak may be a burst of interference.
            beside = (abs(bins - found) > _LOBE_BINS) & (distances > _LOBE_BINS)
            self._spurs = np.convolve((powers > _SEEN / 2 * noise) & beside, np.ones(3), "same") > 0
        return Tone(int(self._band[found]), True)

    def stray(self, spectrum: Complexes) -> float | None:
        """How far off a tone outside the band lies, if it is far above all that has ever been inside."""
        powers = abs(spectrum) ** 2 * (abs(self.frequencies) * len(spectrum) > 2 * _LOBE_BINS)
        if powers.max() <= _STRAY * self._loudest or powers.max() <= _STRONG * _noise(powers[self._band]):
            return None
        return float(self.frequencies[powers.argmax()] - OFFSET)

    def forget(self) -> None:
        self._held, self._loudest, self._spurs = None, 0.0, np.zeros_like(self._spurs)


def _noise(powers: Floats) -> float:
    return float(np.median(powers)) / np.log(2)
