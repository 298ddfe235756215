"""`[[simulation.surface]]` and `[[known_surface]]`: the errors of the main reflector, which add."""

from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from lobetrim.errors import InputError
from lobetrim.schema import Count, NonNegative, Number, Positive, Table, Whole, key_error
from lobetrim.setup.tables.scale import Scale
from lobetrim.setup.tables.surface_map import MapTable
from lobetrim.simulator.geometry import surfaces
from lobetrim.simulator.geometry.reflectors import Parabola
from lobetrim.simulator.geometry.surfaces import MAX_CORRELATION_LENGTHS, SurfaceTerm, Warp

_MOST_RIBS = 1000
_MOST_FACETS = 200


class _Term(Table):
    fits_a_cylinder: ClassVar[bool] = True


class _SizedTerm(_Term):
    phase_deg: Number | None = None
    """The term's size, as the aperture phase error that it causes at the setup's frequency."""
    height: Number | None = None
    """Or as a movement of the surface along +z, in `length_unit`."""

    @model_validator(mode="after")
    def _has_one_size(self) -> Self:
        if self.phase_deg is None and self.height is None:
            raise key_error("phase_deg", "is missing; add it, or height for a movement of the surface")
        if self.phase_deg is not None and self.height is not None:
            raise key_error("height", "phase_deg gives the size already; keep one of the two")
        return self

    @property
    def _axial(self) -> bool:
        return self.height is not None

    def _size(self, scale: Scale) -> float:
        return (self.phase_deg or 0) * scale.per_degree + (self.height or 0) * scale.per_unit


class RadialTable(_SizedTerm):
    """Ripples along the radius; the size is their peak."""

    kind: Literal["radial"]
    periods: NonNegative
    """Ripples from the centre to the rim."""

    def build(self, smooth: Parabola, scale: Scale) -> SurfaceTerm:
        return surfaces.Radial(self._size(scale), self.periods, axial=self._axial)


class ScallopTable(_SizedTerm):
    """Scallops round the aperture; the size is from a rib to the middle of a scallop."""

    fits_a_cylinder = False
    kind: Literal["scallop"]
    periods: Annotated[Count, Field(le=_MOST_RIBS)]
    """Half the number of ribs."""

    def build(self, smooth: Parabola, scale: Scale) -> SurfaceTerm:
        return surfaces.Scallop(self._size(scale), self.periods, axial=self._axial)


class GravityTable(_SizedTerm):
    """ρ^exponent cos(periods × azimuth); the size is that at the rim."""

    kind: Literal["gravity"]
    exponent: Annotated[Number, Field(ge=1)]
    """s in eq. 2.2-7."""
    periods: Whole
    """L in eq. 2.2-7: waves round the rim."""
    rotation_deg: Number = 0.0
    """The azimuth of a crest."""

    def build(self, smooth: Parabola, scale: Scale) -> SurfaceTerm:
        return Warp(self._size(scale), self.exponent, self.periods, np.radians(self.rotation_deg), axial=self._axial)


class ThermalTable(_SizedTerm):
    """ρ³ cos(2 × azimuth); the size is that at the rim."""

    kind: Literal["thermal"]
    rotation_deg: Number = 0.0
    """The azimuth of a crest."""

    def build(self, smooth: Parabola, scale: Scale) -> SurfaceTerm:
        return Warp(self._size(scale), 3, 2, np.radians(self.rotation_deg), axial=self._axial)


class ZernikeTable(_SizedTerm):
    """A Zernike polynomial; the size is its peak, at the rim."""

    kind: Literal["zernike"]
    n: Annotated[Whole, Field(le=200)]
    """The radial order."""
    m: Annotated[int, Field(strict=True)]
    """The azimuthal order: a cosine if positive, a sine if negative."""

    @model_validator(mode="after")
    def _exists(self) -> Self:
        if abs(self.m) > self.n or (self.n - self.m) % 2:
            raise key_error("m", f"with n = {self.n}, write a value from {-self.n} to {self.n} in steps of 2")
        return self

    def build(self, smooth: Parabola, scale: Scale) -> SurfaceTerm:
        return surfaces.Zernike(self._size(scale), self.n, self.m, axial=self._axial)


class RoughTable(_SizedTerm):
    """Random roughness; the size is its rms."""

    kind: Literal["rough"]
    correlation_length: Positive
    """Where the correlation has fallen to 1/e, in `length_unit`."""
    seed: Whole = 1
    """The same seed gives the same surface."""

    def build(self, smooth: Parabola, scale: Scale) -> SurfaceTerm:
        in_radii = round(self.correlation_length * scale.per_unit / smooth.aperture.radius, 12)
        if 2 / in_radii > MAX_CORRELATION_LENGTHS:
            shortest = 2 * self.correlation_length / in_radii / MAX_CORRELATION_LENGTHS
            raise InputError(f"correlation_length is too short for this aperture; write at least {shortest:.3g}")
        return surfaces.roughness(self._size(scale), in_radii, self.seed, axial=self._axial)


class RibsTable(_Term):
    """Parabolic ribs with flat-stretched gores between them."""

    fits_a_cylinder = False
    kind: Literal["ribs"]
    ribs: Annotated[Count, Field(ge=3, le=_MOST_RIBS)]
    """One of them lies along +x."""

    def build(self, smooth: Parabola, scale: Scale) -> SurfaceTerm:
        return surfaces.Gores(_depth(smooth), self.ribs)


class UmbrellaTable(_Term):
    """A cross-catenary umbrella: mesh tied to the paraboloid at rows of points between its ribs."""

    fits_a_cylinder = False
    kind: Literal["umbrella"]
    ribs: Annotated[Count, Field(ge=3, le=_MOST_RIBS)]
    """One of them lies along +x."""
    catenary_spacing: Positive
    """Along the middle of a gore, in `length_unit`."""
    tie_spacing: Positive
    """Along a catenary, in `length_unit`."""

    def build(self, smooth: Parabola, scale: Scale) -> SurfaceTerm:
        radius = smooth.aperture.radius / scale.per_unit
        if min(self.catenary_spacing, self.tie_spacing) < radius / _MOST_FACETS:
            raise InputError(f"catenary_spacing and tie_spacing must be at least {radius / _MOST_FACETS:.3g}")
        return surfaces.Umbrella(_depth(smooth), self.ribs, self.catenary_spacing / radius, self.tie_spacing / radius)


def _depth(smooth: Parabola) -> float:
    return smooth.aperture.radius**2 / (4 * smooth.focal_length)


_Formula = RadialTable | ScallopTable | GravityTable | ThermalTable | ZernikeTable
SurfaceTable = Annotated[_Formula | RoughTable | RibsTable | UmbrellaTable | MapTable, Field(discriminator="kind")]
