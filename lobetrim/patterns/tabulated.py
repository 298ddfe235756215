"""The one container of a pattern, whether lobetrim computed it or read it from any program's file."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from lobetrim.arrays import Complexes, Floats, Number, to_db
from lobetrim.directions import label
from lobetrim.errors import InputError
from lobetrim.patterns.continuity import mended
from lobetrim.patterns.coordinates import (
    BASES,
    POLAR,
    Chart,
    Polarisation,
    direction_of,
    ludwig3,
    ludwig3_behind,
    ludwig3_of,
    spherical,
)

_CLEARLY_CIRCULAR = 1.2
_MIXED = 0.7
_FORWARD, _BACKWARD = 0.499, -0.866
"""Cosines of θ."""
_NUDGE_DEG = 1e-7


class Doubt(str):
    """A note that could make a result wrong, so it is also given as a warning to whoever reads no notes."""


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
    unit_vectors: Callable[[Floats], Floats] = ludwig3
    """What the polarisation's x and y are, (n, 2, 3) for (n, 3) rays. Others serve a beam that is far from +z."""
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
        if self.unit_vectors is ludwig3:
            return self.fields @ BASES[self.polarisation or "x"]
        return np.einsum("nc,npc->np", self.vectors, ludwig3(self.directions.to_rays(self.points)))

    @property
    def vectors(self) -> Complexes:
        """(n, 3): Cartesian components."""
        return np.einsum("np,npc->nc", self.fields, self.basis(self.rays))

    @property
    def rays(self) -> Floats:
        """(n, 3). Where the basis has its break, a sample lies just to the side on which its cut passes."""
        return self.directions.to_rays(self.points + np.array([0 if self.unit_vectors is ludwig3 else _NUDGE_DEG, 0]))

    def basis(self, rays: Floats) -> Complexes:
        """(n, 2, 3): the co- and cross-polar unit vectors."""
        return BASES[self.polarisation or "x"] @ self.unit_vectors(rays)

    @property
    def title(self) -> str:
        frequency = f"{self.frequency_ghz:.9g} GHz" if self.frequency_ghz else ""
        return ", ".join(filter(None, [frequency, f"channel {self.channel}" if self.channel else "", self.name]))

    def polarised(self, polarisation: Polarisation | None) -> Self:
        """With that one as co-polar, where both are known."""
        if polarisation is None or self.polarisation is None:
            return self
        fields = self.x_and_y @ BASES[polarisation].conj().T
        return replace(self, fields=fields, polarisation=polarisation, unit_vectors=ludwig3)

    def noting(self, *notes: str | None) -> Self:
        return replace(self, notes=tuple(dict.fromkeys((*self.notes, *filter(None, notes)))))


def from_theta_and_phi(
    path: Path, chart: Chart, points: Floats, components: Complexes, *, is_reversed: bool = False, **labels: Any
) -> TabulatedPattern:
    """From (n, 2) of Eθ and Eφ. `is_reversed` is as for `mended`."""
    blank = TabulatedPattern(path=path, chart=chart, points=points, polarisation="x", **labels)
    x_and_y = ludwig3_of(components, blank.phi_deg)
    x_and_y, notes = mended(chart, points, x_and_y, from_theta_phi=True, is_reversed=is_reversed)
    return _with_co_polar(replace(blank, fields=x_and_y).noting(*notes))


def from_x_and_y(path: Path, chart: Chart, points: Floats, x_and_y: Complexes, **labels: Any) -> TabulatedPattern:
    """From (n, 2) Ludwig-3 components."""
    blank = TabulatedPattern(path=path, chart=chart, points=points, polarisation="x", **labels)
    x_and_y, notes = mended(chart, points, x_and_y, from_theta_phi=False) if blank.has_phase else (x_and_y, [])
    return _with_co_polar(replace(blank, fields=x_and_y).noting(*notes))


def _with_co_polar(found: TabulatedPattern) -> TabulatedPattern:
    """Co-polar is whichever of x, y and the two hands is strongest round the peak."""
    found = _about_its_beam(found)
    scaled = found.fields / (abs(found.fields).max() or 1)
    weights = (abs(scaled) ** 2).sum(1) ** 4
    powers = {
        name: abs(scaled @ basis[0].conj()) ** 2 @ weights / (1 if name in "xy" else _CLEARLY_CIRCULAR)
        for name, basis in BASES.items()
    }
    best = max(powers, key=powers.__getitem__)
    found = replace(found, fields=found.fields @ BASES[best].conj().T, polarisation=best)
    is_mixed = abs(found.cross).max() > _MIXED * abs(found.co).max()
    return found.noting("The cross-polar field is about as strong as the co-polar." if is_mixed else None)


def _about_its_beam(found: TabulatedPattern) -> TabulatedPattern:
    """Ludwig's x and y turn twice round the direction opposite to their axis, so they cannot describe a beam there."""
    rays, sizes = found.rays, np.linalg.norm(found.fields, axis=1)
    if found.chart is None or not found.chart.unit or sizes[rays[:, 2] > _FORWARD].max(initial=0) >= 0.9 * sizes.max():
        return found
    beam = rays[sizes.argmax()]
    is_behind = beam[2] < _BACKWARD
    turned = replace(found, unit_vectors=ludwig3_behind if is_behind else spherical)
    fields = np.einsum("nc,npc->np", found.vectors, turned.basis(turned.rays))
    taken = "follow Ludwig 3 about −z" if is_behind else "are along θ and φ"
    note = f"The beam is at {label(direction_of(beam))}, so the polarisations x and y {taken}."
    return replace(turned, fields=fields).noting(note)
