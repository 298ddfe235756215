"""`[reflector]`: the nominal main reflector, and its subreflector if it has one."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from lobetrim.arrays import phasor
from lobetrim.errors import InputError
from lobetrim.schema import Count, NonNegative, Number, Positive, Table, key_error
from lobetrim.simulator.geometry.apertures import Aperture, Ellipse, Polygon, Strip
from lobetrim.simulator.geometry.reflectors import Conic
from lobetrim.simulator.solvers.dual import SubreflectorMethod

_MOST_SIDES = 360
_RIM_KEYS = ("diameter_y", "sides", "corners")
_NARROWEST = 0.05


class SubreflectorTable(Table):
    eccentricity: Positive
    """Above 1 for a Cassegrain's hyperbola, below 1 for a Gregorian's ellipse."""
    interfocal_distance: Positive
    """From the feed's focus to the main reflector's."""
    axis_tilt_deg: Annotated[Number, Field(gt=-90, lt=90)] = 0.0
    """How far the line from the feed's focus to the main focus leans toward +x."""
    diameter: Positive | None = None
    """The width along x. Without it, the subreflector just fills the main reflector."""
    offset: Number | None = None
    """x of the middle of that width. Without it, the same as for one that just fills the main reflector."""
    method: SubreflectorMethod | None = None
    """A cylinder takes "utd" (the default), "go" or "po". A dish always takes "po"."""

    @model_validator(mode="after")
    def _is_a_conic_with_two_foci(self) -> Self:
        if abs(self.eccentricity - 1) < 1e-6:
            raise key_error("eccentricity", "is 1, a parabola; write above 1 for a Cassegrain, below 1 for a Gregorian")
        return self

    def build(self, focal_length: float, aperture: Aperture, per_unit: float) -> tuple[Conic, tuple[float, float]]:
        """The conic and its edges. `focal_length` and `aperture` are the main reflector's, in wavelengths."""
        tilt = np.radians(self.axis_tilt_deg)
        conic = Conic(focal_length, self.eccentricity, self.interfocal_distance * per_unit, tilt)
        edges = (aperture.offset - aperture.radius, aperture.offset + aperture.radius)
        conic.check_reaches(edges)
        if self.given("diameter", "offset"):
            filling = conic.points(edges)[:, 0]
            middle = filling.mean() if self.offset is None else self.offset * per_unit
            half = np.ptp(filling) / 2 if self.diameter is None else self.diameter * per_unit / 2
            low, high = sorted(conic.name_of(float(x)) for x in (middle - half, middle + half))
            edges = (low, high)
            conic.check_reaches(edges)
        names = np.linspace(*edges, 33)
        if (conic.distances(names) >= focal_length + names**2 / (4 * focal_length)).any():
            raise InputError("it would cut through the main reflector")
        return conic, edges


class ReflectorTable(Table):
    kind: Literal["paraboloid", "cylinder"]
    """A dish, or a parabolic cylinder that is uniform along y."""
    diameter: Positive
    """Of the aperture, in `length_unit`: along x for an ellipse, and of a circle that holds a polygon."""
    focal_length: Positive
    """In `length_unit`."""
    offset: Number = 0.0
    """x of the aperture's centre, from the parabola's axis."""
    diameter_y: Positive | None = None
    """Makes the rim an ellipse with this width along y."""
    sides: Annotated[Count, Field(ge=3, le=_MOST_SIDES)] | None = None
    """Makes the rim a regular polygon with a corner along +x."""
    corners: Annotated[list[tuple[Number, Number]], Field(min_length=3, max_length=_MOST_SIDES)] | None = None
    """Makes the rim a polygon: [x, y] from the aperture's centre, in order round it."""
    blockage_diameter: NonNegative = 0.0
    """Of a shadow or a hole in the middle of the aperture."""
    subreflector: SubreflectorTable | None = None
    """Makes the antenna a Cassegrain or a Gregorian."""

    @property
    def is_cylinder(self) -> bool:
        return self.kind == "cylinder"

    @model_validator(mode="after")
    def _rim_is_possible(self) -> Self:
        shapes = self.given(*_RIM_KEYS)
        if shapes and self.is_cylinder:
            raise key_error(shapes[0], "a cylinder has two straight edges and no rim to shape; remove it")
        if len(shapes) > 1:
            raise key_error(shapes[1], f"{shapes[0]} shapes the rim already; keep one of the two")
        if self.corners:
            self._check_corners()
        aperture, nearest = self.aperture(1), min(self.diameter, self.diameter_y or self.diameter) / 2
        if isinstance(aperture, Polygon):
            nearest = aperture.rim(np.radians(np.arange(0, 360, 0.05))).min()
        if nearest < _NARROWEST * aperture.radius:
            raise key_error(shapes[0], f"brings the rim within {nearest:.3g} of the aperture's centre; check its unit")
        if aperture.blockage >= nearest:
            raise key_error("blockage_diameter", f"reaches the rim; write a value below {2 * nearest:.6g}")
        return self

    def _check_corners(self) -> None:
        corners = np.array(self.corners) @ [1, 1j]
        if abs(corners).max() > self.diameter / 2 * 1.001:
            raise key_error("diameter", f"must hold all the corners; write {2 * abs(corners).max():.6g}")
        turns = np.angle(np.roll(corners, -1) * corners.conj())
        turns *= np.sign(turns.sum())
        if not (abs(turns.sum() - 2 * np.pi) < 1e-6 and 1e-9 < turns.min() <= turns.max() < np.pi - 1e-9):
            remedy = "must go once round [0, 0], the aperture's centre, without turning back or repeating one"
            raise key_error("corners", remedy)

    @model_validator(mode="after")
    def _subreflector_is_possible(self) -> Self:
        if self.subreflector is None:
            return self
        if not self.is_cylinder and self.subreflector.method not in (None, "po"):
            raise key_error("subreflector.method", 'rays are for cylinders only; a dish takes "po", so remove it')
        try:
            self.subreflector.build(self.focal_length, self.aperture(1), 1)
        except InputError as error:
            remedy = "check its diameter, offset, eccentricity and interfocal_distance"
            raise key_error("subreflector", f"{error}; {remedy}") from None
        return self

    def aperture(self, per_unit: float) -> Aperture:
        radius = max(self.diameter, self.diameter_y or 0) / 2 * per_unit
        offset, blockage = self.offset * per_unit, self.blockage_diameter / 2 * per_unit
        if self.is_cylinder:
            return Strip(radius, offset=offset, blockage=blockage)
        if self.sides:
            corners = radius * phasor(0, np.arange(self.sides) * 360 / self.sides)
        elif self.corners:
            corners = np.array(self.corners) @ [1, 1j] * per_unit
            corners = corners if (corners[1] * corners[0].conj()).imag > 0 else corners[::-1]
        else:
            return Ellipse(radius, (self.diameter_y or self.diameter) / self.diameter, offset=offset, blockage=blockage)
        return Polygon(radius, corners, offset=offset, blockage=blockage)
