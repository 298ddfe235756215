"""The directions that a goal concerns, and the limit in each."""

import math
from functools import cached_property

import numpy as np

from lobetrim.arrays import Floats, Integers, from_db
from lobetrim.controller.goal import Goal
from lobetrim.directions import (
    as_directions,
    from_azimuth_elevation,
    off_boresight_deg,
    polar_about,
    rays_about,
    to_azimuth_elevation,
)
from lobetrim.patterns.lobes import separated_peaks
from lobetrim.simulator.antenna import Antenna

# In units of λ/D. A lobe's peak then lies within about 0.1 dB of a sample.
_STEP = 1 / 7
_CYLINDER_STEP = 1 / 16
_SAMPLES_APART = 0.4
COVERED_WITHIN = 2.0
"""An audit reads this near to every direction: within the next lobe but one."""
_COVERED_ON_A_CUT = 0.7
"""Readings along one cut tell the fit little of the surface, and a closer audit of it costs few moves."""


class Region:
    """Rings round the main beam, and then the nulls. `antenna` is the one at the highest frequency."""

    def __init__(self, goal: Goal, antenna: Antenna) -> None:
        self.resolution_deg = antenna.resolution_deg
        self.beam = from_azimuth_elevation(goal.beam_deg)
        across = goal.arc.half_width_deg / self.resolution_deg if goal.arc else math.inf
        self._covered_within = min(COVERED_WITHIN, _COVERED_ON_A_CUT + across / 2)
        rings = _rings(goal, antenna)
        self.ring_count = len(rings)
        """The rays before this are those of the region proper."""
        nulls = from_azimuth_elevation([null.direction_deg for null in goal.nulls])
        self.rays = np.vstack([rings, nulls])
        self.directions = to_azimuth_elevation(self.rays)
        lower_db = np.r_[np.zeros(len(rings)), [null.lower_db for null in goal.nulls]]
        self.limits: Floats = from_db(goal.limit_db(self.directions) - lower_db)
        """As fractions of the main beam. Without a level or a mask, only their ratios count."""
        self.reach_deg = float(off_boresight_deg(self.directions).max())
        self.widest_deg = float(polar_about(goal.beam_deg, self.directions)[0].max())
        """From the main beam, as `reach_deg` is from boresight."""
        self.numbers = {direction: ray for ray, direction in enumerate(as_directions(self.directions))}
        self.places = (self.rays[:, 0] + 1j * self.rays[:, 1]) / math.radians(self.resolution_deg)
        """u + jv, in beamwidths."""

    def __len__(self) -> int:
        return len(self.rays)

    def outline(self) -> Floats:
        """The directions that take a positioner furthest."""
        reaches = self.directions @ np.array([[1, 0], [0, 1], [1, 1], [1, -1]]).T
        return self.directions[np.union1d(reaches.argmin(0), reaches.argmax(0))]

    def cover(self, scores: Floats | None = None) -> Integers:
        """A few rays that leave no part of the region far from one, taken greedily. Those of high score, from 0 to 1,
        are favoured, and those without a finite one are passed over."""
        rays = np.flatnonzero(np.isfinite(scores[: self.ring_count])) if scores is not None else self._samples
        merits = np.ones(len(rays)) if scores is None else 1 + 0.5 * scores[rays]
        reaches, chosen = abs(self.places[rays, None] - self.places[self._samples]) < self._covered_within, []
        while reaches.any():
            chosen.append(int((reaches.sum(1) * merits).argmax()))
            reaches = reaches[:, ~reaches[chosen[-1]]]
        return rays[chosen]

    def is_covered(self, rays: Integers) -> bool:
        """Whether the nulls are among these rays, and all the rest of the region is near one."""
        gaps = abs(self.places[rays, None] - self.places[self._samples]).min(0, initial=np.inf)
        return bool(gaps.max() < self._covered_within and np.isin(np.arange(self.ring_count, len(self)), rays).all())

    @cached_property
    def _samples(self) -> Integers:
        return separated_peaks(self.places[: self.ring_count], np.zeros(self.ring_count), _SAMPLES_APART)

    def peaks(self, scores: Floats, apart: float, most: int | None = None) -> Integers:
        """Rays that stand `apart` beamwidths from each other, by falling score. A null is never crowded out."""
        places = np.r_[self.places[: self.ring_count], 1e6 * np.arange(1, len(self) - self.ring_count + 1)]
        return separated_peaks(places, scores, apart, most)


def _rings(goal: Goal, antenna: Antenna) -> Floats:
    assert goal.region_deg
    inner, outer = goal.region_deg
    step = antenna.resolution_deg * (_CYLINDER_STEP if antenna.is_cylinder else _STEP)
    # Where the limit jumps or bends, the highest excess often lies.
    edges = [angle for angle, _ in goal.mask_deg_db or []] + [a for s in goal.sectors for a in s.theta_deg or ()]
    radii = np.union1d(np.linspace(inner, outer, math.ceil((outer - inner) / step) + 1), np.clip(edges, inner, outer))
    if antenna.is_cylinder:
        return rays_about(goal.beam_deg, np.r_[-radii[::-1], radii], 0)
    spokes = [angle for sector in goal.sectors for angle in sector.phi_deg]
    rings = []
    for index, radius in enumerate(radii):
        count = math.ceil(2 * np.pi * radius / step)
        phi_deg = np.r_[(np.arange(count) + index % 2 / 2) * 360 / count, spokes]
        if goal.arc:
            phi_deg = np.r_[goal.arc.spokes(radius, step), phi_deg[count:][goal.arc.holds(radius, phi_deg[count:])]]
        rings.append(rays_about(goal.beam_deg, radius, phi_deg))
    return np.vstack(rings)
