"""`goal.arc`: a strip through the main beam, such as that along the geostationary arc."""

import math
from typing import Annotated

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from lobetrim.arrays import Floats
from lobetrim.schema import Number, Table


class Arc(Table):
    """Only the part of the region that lies along an arc through the main beam."""

    tilt_deg: Annotated[Number, Field(ge=-180, le=180)] = 0.0
    """Of the arc at the beam, counterclockwise from rising azimuth."""
    half_width_deg: Annotated[Number, Field(ge=0, le=30)] = 0.0
    """How far the strip reaches to each side. With 0 it is one cut."""
    declination_deg: Annotated[Number, Field(ge=-20, le=20)] = 0.0
    """The arc is a circle of this declination, whose north lies 90° counterclockwise from the tilt. 0 is a plane."""

    def spokes(self, theta_deg: float, step_deg: float) -> Floats:
        """The φ of points about `step_deg` apart across the strip, from edge to edge, on both sides of the beam."""
        low, high = self._edges(theta_deg)
        turns = np.linspace(low, high, math.ceil(math.radians(high - low) * theta_deg / step_deg - 1e-9) + 1)
        return self.tilt_deg + np.r_[turns, (180 - turns[abs(turns) < 90])[::-1]]

    def centre(self, theta_deg: float) -> Floats:
        """The φ of the arc itself, on both sides."""
        turn = self._turn(theta_deg, 0)
        return self.tilt_deg + np.array([turn, 180 - turn])

    def nearest(self, theta_deg: ArrayLike, phi_deg: ArrayLike) -> Floats:
        """The nearest φ in the strip, at the same θ."""
        turn = np.radians(np.subtract(phi_deg, self.tilt_deg))
        held = np.clip(np.degrees(np.arcsin(np.sin(turn))), *self._edges(theta_deg))
        return self.tilt_deg + np.where(np.cos(turn) >= 0, held, 180 - held)

    def holds(self, theta_deg: Floats, phi_deg: Floats) -> np.ndarray:
        return abs((self.nearest(theta_deg, phi_deg) - phi_deg + 180) % 360 - 180) < 1e-6

    def _edges(self, theta_deg: ArrayLike) -> tuple[Floats, Floats]:
        return self._turn(theta_deg, -self.half_width_deg), self._turn(theta_deg, self.half_width_deg)

    def _turn(self, theta_deg: ArrayLike, across_deg: float) -> Floats:
        """From the tilt to where the ring at θ is that far from the arc, by the spherical law of cosines."""
        theta, own = np.radians(theta_deg), math.radians(self.declination_deg)
        rise = math.sin(own + math.radians(across_deg)) - math.sin(own) * np.cos(theta)
        return np.degrees(np.arcsin(np.clip(rise / (math.cos(own) * np.sin(theta)), -1, 1)))
