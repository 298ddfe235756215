"""A beamformer's gain settings.

Each is one number, so that it is journalled as an attenuator's is. It is the gain code; or that plus the number of
codes, with the switched attenuator in; or `OFF`.
"""

from dataclasses import dataclass
from typing import Literal, Self

import numpy as np
from numpy.typing import ArrayLike

from lobetrim.arrays import Booleans, Floats, Integers, from_db
from lobetrim.instruments.roles import Curve

OFF = -1
MOST_BITS = 8

GainLaw = Literal["linear", "db"]


@dataclass(frozen=True, eq=False)
class GainCodes(Curve):
    """With the attenuator in, code 0 is left out: on many chips that is "off"."""

    count: int
    """Of codes."""

    @classmethod
    def of(cls, bits: int, law: GainLaw, range_db: float, attenuator_db: float, off_db: float) -> Self:
        count, floor = 2**bits, float(from_db(-range_db))
        sizes = np.linspace(floor, 1, count) if law == "linear" else np.geomspace(floor, 1, count)
        settings, gains = np.arange(OFF, count, dtype=float), np.r_[from_db(-off_db), sizes]
        if attenuator_db:
            settings = np.r_[settings, count + np.arange(1, count)]
            gains = np.r_[gains, sizes[1:] * from_db(-attenuator_db)]
        return cls(settings, gains.astype(complex), "gain code", count)

    @property
    def has_attenuator(self) -> bool:
        return bool(self.settings[-1] >= self.count)

    @property
    def law(self) -> Floats:
        """The size of the gain at each code."""
        return abs(self.gains[1 : self.count + 1])

    def split(self, settings: ArrayLike) -> tuple[Integers, Booleans, Booleans]:
        """Gain codes, whether attenuated, and whether on."""
        whole = np.asarray(settings).astype(int)
        on = whole != OFF
        return whole * on % self.count, np.where(on, whole >= self.count, self.has_attenuator), on

    def joined(self, codes: ArrayLike, attenuated: ArrayLike, on: ArrayLike) -> Integers:
        settings = np.asarray(codes, int) + self.count * np.asarray(attenuated, int)
        return np.where(np.asarray(on) & (settings != self.count), settings, OFF)
