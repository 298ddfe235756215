"""A lobe's phase from amplitudes alone (Sec. 4.2).

Each step adds a known field to the lobe and reads the amplitude of the sum. The blind step closes a triangle that
gives the angle between them, but not its sign. A step a quarter turn on settles lead or lag, and is most sensitive
near 0° and 180°, where the blind step says little.
"""

from dataclasses import dataclass

import numpy as np

from lobetrim.arrays import Complexes, Floats

STEP_PHASES_DEG = (0, 90, 180, 270, 45, 225)
STEP_NAMES = ("blind step", "lead or lag", *["further step"] * 4)

BEAM_GAIN_SPREAD = 0.2
"""How far a correction beam on the real antenna may be from that on the nominal one."""

_SETTLED_DEG = 6.0
_PHASES = np.exp(1j * np.radians(np.arange(0, 360, 0.5)))
# Device steps and the grid of phases leave about this much of the lobe unexplained, however quiet the receiver.
_LEAST_NOISE = 0.01


@dataclass(frozen=True)
class Phasor:
    lobe: complex
    """The lobe's field, with the phase of the steps as reference."""
    beam_gain: float
    """How much stronger the steps were than expected."""
    spread_deg: float
    """The rms distance to the other phases that fit too, the mirror image among them."""
    misfit: float
    """Chi-squared beyond what noise explains; above zero, the triangles do not close."""

    @property
    def settled(self) -> bool:
        return self.misfit <= 0 and self.spread_deg <= _SETTLED_DEG


def resolve(steps: Complexes, amplitudes: Floats, noise: float, gain_spread: float = BEAM_GAIN_SPREAD) -> Phasor:
    """Fit |lobe + gain × step| to the amplitudes. A step of zero is a reading of the lobe alone.

    Least squares takes the place of the law of cosines, which has no answer when noise leaves a triangle open.
    """
    found = _fit(steps, amplitudes, noise, gain_spread)
    if found.misfit > 0 and len(steps) >= 6:
        # With readings to spare, see whether one outlier is to blame.
        without = (_fit(np.delete(steps, n), np.delete(amplitudes, n), noise, gain_spread) for n in range(len(steps)))
        best = min(without, key=lambda phasor: phasor.misfit)
        return best if best.misfit <= 0 else found
    return found


def _fit(steps: Complexes, amplitudes: Floats, noise: float, gain_spread: float) -> Phasor:
    alone = max(float(amplitudes[abs(steps) <= abs(steps).min() * 1.001].mean()), 1e-12)
    noise = max(noise, _LEAST_NOISE * max(alone, abs(steps).max()))
    prior = (noise / gain_spread) ** 2
    size, gain = np.full(len(_PHASES), alone), np.ones(len(_PHASES))
    for _ in range(5):
        # Gauss-Newton in the lobe's size and the beam's gain, for every phase at once.
        sums = (size * _PHASES)[:, None] + gain[:, None] * steps + 1e-100  # a sum of zero has the phase zero
        back = sums.conj() * (1 / abs(sums))
        by_size, by_gain = (_PHASES[:, None] * back).real, (steps * back).real
        a, b, c = (by_size**2).sum(1) + 1e-9, (by_size * by_gain).sum(1), (by_gain**2).sum(1) + prior
        p, q = by_size @ amplitudes, by_gain @ amplitudes + prior
        size, gain = np.maximum((c * p - b * q) / (a * c - b * b), 0), np.maximum((a * q - b * p) / (a * c - b * b), 0)
    errors = abs((size * _PHASES)[:, None] + gain[:, None] * steps) - amplitudes
    chi_squared = ((errors**2).sum(1) + prior * (gain - 1) ** 2) / noise**2
    best, freedom = chi_squared.argmin(), max(len(steps) - 2, 1)
    likelihood = np.exp((chi_squared[best] - chi_squared) / (2 * max(1, chi_squared[best] / freedom)))
    spread = np.sqrt(np.average(np.angle(_PHASES / _PHASES[best], deg=True) ** 2, weights=likelihood))
    misfit = chi_squared[best] - freedom - 4 * np.sqrt(2 * freedom)
    return Phasor(complex(size[best] * _PHASES[best]), float(gain[best]), float(spread), float(misfit))


def sample_weight(lobe: complex, beam: complex, wanted_amplitude: float) -> complex:
    """The weight of a correction beam that brings a lobe to a wanted amplitude (eqs. 4.1-16 to 4.1-19)."""
    return complex((wanted_amplitude - abs(lobe)) * np.exp(1j * np.angle(lobe)) / beam)
