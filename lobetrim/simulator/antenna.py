"""What the rest of lobetrim needs from any antenna."""

from abc import ABC, abstractmethod

import numpy as np

from lobetrim.arrays import Complexes, Floats
from lobetrim.errors import InputError

WAVENUMBER = 2 * np.pi


class Antenna(ABC):
    """The far field of each feed element. It is linear in the weights: the array's field is `fields @ weights`."""

    @property
    @abstractmethod
    def elements(self) -> int: ...

    @property
    @abstractmethod
    def diameter(self) -> float:
        """The aperture's largest width, in wavelengths."""

    @property
    @abstractmethod
    def is_cylinder(self) -> bool:
        """A cylinder has a pattern at elevation 0 only."""

    @property
    @abstractmethod
    def overlap(self) -> Complexes:
        """Q, (elements, elements), such that the feed radiates the power wᴴQw."""

    @abstractmethod
    def far_field(self, rays: Floats) -> tuple[Complexes, Complexes]:
        """Co- and cross-polar fields, each (n, elements), toward (n, 3) unit vectors."""

    def fields(self, rays: Floats) -> Complexes:
        """The co-polar part of `far_field`."""
        return self.far_field(rays)[0]

    def fields_at(self, rays: Floats, distance: float) -> Complexes:
        """As `fields`, and on its scale, for a source that many wavelengths away."""
        raise InputError("patterns from files hold the far field alone, and cannot give that at a distance")

    def radiated_power(self, weights: Complexes) -> float:
        return float((weights.conj() @ self.overlap @ weights).real)

    def pattern(self, rays: Floats, weights: Complexes) -> tuple[Complexes, Complexes]:
        """The array's co- and cross-polar fields Fw / √(wᴴQw), each (n,). In 3-D their square is the directivity."""
        co, cross = self.far_field(rays)
        unit_power = weights / np.sqrt(self.radiated_power(weights))
        return co @ unit_power, cross @ unit_power

    @property
    def resolution_deg(self) -> float:
        """λ/D: the width of a side lobe, and a little less than that of the main beam."""
        return float(np.degrees(1 / self.diameter))

    @property
    def main_feed_alone(self) -> Complexes:
        return np.eye(1, self.elements, dtype=complex)[0]
