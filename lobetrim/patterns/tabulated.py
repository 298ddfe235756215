"""One pattern from a file, in the same form whichever program wrote it."""

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np

from lobetrim.arrays import Complexes, Floats, to_db
from lobetrim.errors import InputError
from lobetrim.patterns.coordinates import BASES, POLAR, Chart, Polarisation

_CLEARLY_CIRCULAR = 1.2
_MIXED = 0.7


@dataclass(frozen=True, eq=False, kw_only=True)
class TabulatedPattern:
    path: Path
    chart: Chart | None
    """None for a near field, whose points are places and not directions."""
    points: Floats
    fields: Complexes
    """Co- and cross-polar, a row a point."""
    polarisation: Polarisation | None = None
    """Which one is co-polar, if the file tells."""
    has_phase: bool = True
    unit: str = "dB"
    """Of the levels."""
    is_ratio: bool = False
    """The levels are one component over the other."""
    shortcoming: str | None = None
    """Why it can be looked at, but cannot be an antenna's field."""
    frequency_ghz: float | None = None
    channel: int | None = None
    name: str = ""
    """What else sets it apart from the file's other patterns."""
    notes: tuple[str, ...] = ()
    """What was assumed or changed in reading it."""

    @property
    def co(self) -> Complexes:
        return self.fields[:, 0]

    @property
    def cross(self) -> Complexes:
        return self.fields[:, 1]

    @property
    def co_db(self) -> Floats:
        return to_db(self.co)

    @property
    def cross_db(self) -> Floats:
        return to_db(self.cross)

    @property
    def theta_deg(self) -> Floats:
        """Negative on the far side of a cut."""
        return self._polar[:, 0]

    @property
    def phi_deg(self) -> Floats:
        return self._polar[:, 1]

    @property
    def directions(self) -> Chart:
        if self.chart is None:
            raise InputError(f"{self.path}: holds a near field, whose points are not directions; export a far field")
        return self.chart

    @cached_property
    def _polar(self) -> Floats:
        return self.points if self.chart is POLAR else POLAR.from_rays(self.directions.to_rays(self.points))

    @property
    def x_and_y(self) -> Complexes:
        """Ludwig-3 components. A table's own co-polar field counts as x."""
        return self.fields @ BASES[self.polarisation or "x"]

    @property
    def title(self) -> str:
        frequency = f"{self.frequency_ghz:.9g} GHz" if self.frequency_ghz else ""
        return ", ".join(filter(None, [frequency, f"channel {self.channel}" if self.channel else "", self.name]))

    def polarised(self, polarisation: Polarisation | None) -> Self:
        """With that one as co-polar, where both are known."""
        if polarisation is None or self.polarisation is None:
            return self
        return replace(self, fields=self.x_and_y @ BASES[polarisation].conj().T, polarisation=polarisation)


def from_x_and_y(path: Path, chart: Chart, points: Floats, x_and_y: Complexes, **labels: Any) -> TabulatedPattern:
    """Co-polar is whichever of x, y and the two hands is strongest round the peak."""
    scaled = x_and_y / (abs(x_and_y).max() or 1)
    weights = (abs(scaled) ** 2).sum(1) ** 4
    powers = {
        name: abs(scaled @ basis[0].conj()) ** 2 @ weights / (1 if name in "xy" else _CLEARLY_CIRCULAR)
        for name, basis in BASES.items()
    }
    found = TabulatedPattern(path=path, chart=chart, points=points, fields=x_and_y, polarisation="x", **labels)
    found = found.polarised(max(powers, key=powers.__getitem__))
    if abs(found.cross).max() > _MIXED * abs(found.co).max():
        return replace(found, notes=(*found.notes, "The cross-polar field is about as strong as the co-polar."))
    return found


def from_spherical(path: Path, points: Floats, theta_and_phi: Complexes, **labels: Any) -> TabulatedPattern:
    return from_x_and_y(path, POLAR, points, ludwig3_of(theta_and_phi, points[:, 1]), **labels)


def ludwig3_of(theta_and_phi: Complexes, phi_deg: Floats) -> Complexes:
    cosine, sine = np.cos(np.radians(phi_deg))[:, None], np.sin(np.radians(phi_deg))[:, None]
    return theta_and_phi * cosine + theta_and_phi[:, ::-1] * [-1, 1] * sine
