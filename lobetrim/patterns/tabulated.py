"""The one container of a pattern, whether lobetrim computed it or read it from any program's file."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from lobetrim.arrays import Complexes, Floats, Number, to_db
from lobetrim.errors import InputError
from lobetrim.patterns.coordinates import BASES, POLAR, Chart, Polarisation

_CLEARLY_CIRCULAR = 1.2
_MIXED = 0.7


@dataclass(frozen=True, eq=False, kw_only=True)
class TabulatedPattern:
    """Complex fields at n points. (A run's stored `Prediction` is no such thing: it is a record of levels to plot.)"""

    chart: Chart | None
    """None for a near field, whose points are places and not directions."""
    points: Floats
    """(n, 2), in the chart's coordinates."""
    fields: Complexes = field(default_factory=lambda: np.zeros((0, 2), complex))
    """(n, 2): co- and cross-polar. Empty while only the directions are known."""
    u: Floats | None = None
    v: Floats | None = None
    """The lines of a computed grid. Its angles, fields and levels then come with a row for each v."""
    path: Path | None = None
    """The file that it was read from."""
    polarisation: Polarisation | None = None
    """Which one is co-polar, if the file tells."""
    has_phase: bool = True
    unit: str = "dB"
    """Of the levels: dBi for a computed dish, and dB for a cylinder."""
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
        return self._shaped(self.fields[:, 0])

    @property
    def cross(self) -> Complexes:
        return self._shaped(self.fields[:, 1])

    @property
    def co_db(self) -> Floats:
        return to_db(self.co)

    @property
    def cross_db(self) -> Floats:
        return to_db(self.cross)

    @property
    def theta_deg(self) -> Floats:
        """Negative on the far side of a cut."""
        return self._shaped(self._polar[:, 0])

    @property
    def phi_deg(self) -> Floats:
        return self._shaped(self._polar[:, 1])

    @property
    def directions(self) -> Chart:
        if self.chart is None:
            raise InputError(f"{self.path}: holds a near field, whose points are not directions; export a far field")
        return self.chart

    def _shaped(self, values: NDArray[Number]) -> NDArray[Number]:
        return values if self.u is None else values.reshape(-1, len(self.u))

    @cached_property
    def _polar(self) -> Floats:
        return self.points if self.chart is POLAR else POLAR.from_rays(self.directions.to_rays(self.points))

    @property
    def x_and_y(self) -> Complexes:
        """(n, 2): Ludwig-3 components. A table's own co-polar field counts as x."""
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
