"""An antenna whose elements' far fields were measured or solved elsewhere."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lobetrim.arrays import Complexes, Floats
from lobetrim.directions import label, to_azimuth_elevation
from lobetrim.errors import InputError
from lobetrim.patterns.coordinates import Polarisation
from lobetrim.patterns.sampling import Interpolant
from lobetrim.simulator.antenna import Antenna

COARSEST_STEP = 0.6
"""In units of λ/D. Wider apart, samples no longer fix the side lobes between them."""


@dataclass(frozen=True, eq=False)
class PatternAntenna(Antenna):
    """The nominal antenna lends what patterns near the beam cannot give: its size, and the power its feed takes."""

    nominal: Antenna
    patterns: Sequence[tuple[str, Interpolant]]
    """By channel, each with a name for messages."""
    polarisation: Polarisation
    unit: str

    @property
    def elements(self) -> int:
        return len(self.patterns)

    @property
    def diameter(self) -> float:
        return self.nominal.diameter

    @property
    def is_cylinder(self) -> bool:
        return self.nominal.is_cylinder

    @property
    def overlap(self) -> Complexes:
        return self.nominal.overlap

    def far_field(self, rays: Floats) -> tuple[Complexes, Complexes]:
        """Nothing is made up: a direction beyond the samples, or between sparse ones, is refused."""
        found = np.empty((2, len(rays), self.elements), complex)
        widest_deg = COARSEST_STEP * self.resolution_deg
        for index, (name, pattern) in enumerate(self.patterns):
            fields, steps_deg = pattern(rays)
            if (steps_deg > widest_deg).any():
                worst = int(np.where(steps_deg > widest_deg, rays[:, 2], -2).argmax())
                azimuth, elevation = to_azimuth_elevation(rays[[worst]])[0]
                where = label((azimuth, elevation))
                if np.isinf(steps_deg[worst]):
                    raise InputError(f"{name}: has no samples round {where}")
                needed = f"a reflector of this diameter needs {widest_deg:.3g}° or less"
                raise InputError(f"{name}: its samples round {where} are {steps_deg[worst]:.3g}° apart, and {needed}")
            found[..., index] = fields.T
        return found[0], found[1]
