"""How often a glitch in a measured cut is found, and how often a true reading is taken for one."""

import numpy as np

from lobetrim.arrays import Floats, Integers, from_db
from lobetrim.patterns.coordinates import POLAR
from lobetrim.patterns.glitches import without_glitches
from lobetrim.patterns.sampling import cuts_of

CUTS = 200
SAMPLES_PER_LOBE = (2.5, 4, 6, 12)
NOISES = {"No noise": (0, 0), "0.05 dB, floor at −60 dB": (0.05, 1e-3), "0.2 dB, floor at −40 dB": (0.2, 1e-2)}
GLITCHES_DB = (-20, -6, -2.5, 2.5, 6)


def random_cut(rng: np.random.Generator, angles: Floats) -> Floats:
    """Amplitudes of a line aperture with a random taper and phase error, at angles in λ/D."""
    places = np.linspace(-1, 1, 60)
    phase = rng.choice([0, 0, 0.3, 1]) * np.polynomial.chebyshev.chebval(places, rng.normal(0, 0.5, 6))
    aperture = (1 - rng.uniform(0, 0.9) * places**2) * np.exp(1j * (phase + rng.choice([0, 0, 0, 5]) * places**2))
    sizes = abs(np.exp(1j * np.pi * np.outer(angles, places)) @ aperture)
    return np.asarray(sizes / sizes.max())


def strays(angles: Floats, sizes: Floats) -> Integers:
    fields = np.c_[sizes, 0j * sizes]
    return without_glitches(cuts_of(POLAR, np.c_[angles, 0 * angles], fields), fields)[1]


def shares(per_lobe: float, scatter_db: float, floor: float) -> str:
    rng, found, false = np.random.default_rng(1), 0, 0
    for _ in range(CUTS):
        angles = np.arange(-7, 7, 1 / per_lobe) + rng.uniform(0, 1 / per_lobe)
        true = random_cut(rng, angles)
        noise = floor * rng.normal(0, 0.5**0.5, (len(angles), 2)) @ [1, 1j]
        read = abs(true * from_db(rng.normal(0, scatter_db, len(angles))) + noise)
        false += len(strays(angles, read)) > 0
        place = 4 + rng.choice(np.flatnonzero(true[4:-4] > 0.1))
        read[place] *= from_db(rng.choice(GLITCHES_DB))
        found += place in strays(angles, read)
    return f"{found / CUTS:.0%}; {false / CUTS:.0%}"


if __name__ == "__main__":
    print(f"| Samples in λ/D | {' | '.join(NOISES)} |\n|---|{'---|' * len(NOISES)}")
    for per_lobe in SAMPLES_PER_LOBE:
        print(f"| {per_lobe:g} | {' | '.join(shares(per_lobe, *noise) for noise in NOISES.values())} |")
