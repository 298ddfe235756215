"""Sizes the basis and the mesh to the recordings, and solves the nominal antenna for each."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lobetrim.arrays import Complexes, Floats, Integers
from lobetrim.controller.holography.nodes import common_nodes
from lobetrim.controller.holography.recording import Recording, shifted
from lobetrim.controller.holography.sampling import Sampling, cells_of
from lobetrim.errors import InputError
from lobetrim.simulator.phase_screen import PhaseScreen, ScreenBasis
from lobetrim.simulator.solvers.reflector_antenna import ReflectorAntenna

# In beamwidths, which are also periods of a ripple across the aperture.
_MOST_REACH, _MOST_REACH_OF_A_CYLINDER = 14.0, 50.0
_LEAST_PERIODS, _RIPPLES_BEYOND_THE_MAPS = 5.0, 1.5
_ROOM = 2.0
_CELLS = 0.15, 0.45

_MESH_SHARE = 0.8
"""Of the finest ripple seen from the furthest ray. The quadrature rules have that much in hand."""
_WITHIN_THE_RIM = 0.5
"""Views that are at least this large are of fields that the aperture can radiate."""
_WIDEST_SINE = 0.7
_SHARE_WITHIN_REACH = 0.9
_LEAST_SAMPLES, _MOST_SAMPLES = 20, 20_000
_AMPLE_CELLS = 1200


class Map(NamedTuple):
    """A recording, with what is worked out once for it."""

    recording: Recording
    screen: PhaseScreen
    sampling: Sampling
    direct: Complexes
    """The feed's and the subreflector's own field toward its rays."""
    cells: Integers
    origin: Floats
    """The point, from the vertex, that its phase seems to be referred to."""

    @property
    def currents(self) -> Complexes:
        """The nominal ones, by node, with the wave from the focus divided out."""
        return self.recording.weights @ self.screen.nominal * np.exp(2j * np.pi * self.screen.points[:, 2])

    def aperture_errors(self) -> Complexes:
        """By node, for a recording with phase: the field that it transforms back to, over the nominal one's."""
        weights = 1 / np.bincount(self.cells)[self.cells]
        kernel, mixes = self.sampling.views.kernel, self.sampling.mixes
        both = (
            self.recording.referred_to(-self.origin),
            mixes @ (kernel @ (self.recording.weights @ self.screen.nominal)),
        )
        measured, nominal = ((each * weights).conj() @ mixes @ kernel for each in both)
        return measured.conj() * nominal


def prepare(
    antenna: ReflectorAntenna, recordings: Sequence[Recording], distance: float | None
) -> tuple[ScreenBasis, list[Map], list[str]]:
    """Also warnings, of samples that go unused."""
    antenna, recordings = _channels_in_use(antenna, recordings)
    warnings: list[str] = []
    recordings = [_within_reach(antenna, each, warnings) for each in recordings]
    radii = [abs(each.places(antenna.diameter)) for each in recordings]
    periods = max(
        max(np.quantile(each, _SHARE_WITHIN_REACH) for each in radii) + _RIPPLES_BEYOND_THE_MAPS, _LEAST_PERIODS
    )
    antennas = {shifts: shifted(antenna, *shifts) for shifts in dict.fromkeys(each.shifts for each in recordings)}
    spread = max(_spread(antenna, each) for each in recordings)
    beamwidths = _MESH_SHARE * (max(*map(np.max, radii), periods) + max(periods, spread + periods / 2)) + _ROOM
    nodes = {shifts: common_nodes(each, beamwidths) for shifts, each in antennas.items()}
    basis = ScreenBasis(antenna, 0, periods, nodes=next(iter(nodes.values())))
    screens = {}
    for shifts, own in nodes.items():
        unit = np.linalg.norm(own.currents, axis=1).sum(1).max()
        screens[shifts] = PhaseScreen(antennas[shifts], basis, 0, unit, own)
    size, maps = _cell_size(antenna, recordings), list[Map]()
    for each in recordings:
        screen = screens[each.shifts]
        alike = (
            m.sampling
            for m in maps
            if np.array_equal(m.recording.rays, each.rays) and np.array_equal(m.screen.points, screen.points)
        )
        sampling = next(alike, None) or Sampling(screen, each.rays, distance)
        direct = (screen.direct(each.rays) @ each.weights).astype(np.complex64)
        cells = cells_of(each.places(antenna.diameter), size)
        if cells.max() < _LEAST_SAMPLES:  # a small map beside large ones
            cells = cells_of(each.places(antenna.diameter), _CELLS[0])
        maps.append(Map(each, screen, sampling, direct, cells, _origin(antenna, each, sampling)))
    return basis, maps, warnings


def _channels_in_use(
    antenna: ReflectorAntenna, recordings: Sequence[Recording]
) -> tuple[ReflectorAntenna, list[Recording]]:
    """An array that is only planned, or idle, need not be solved."""
    feed, used = antenna.feed, np.any([each.weights for each in recordings], 0)
    if feed.coupling is None:
        antenna = replace(antenna, feed=replace(feed, offsets=feed.offsets[used], tilts=feed.tilts[used]))
        recordings = [replace(each, weights=each.weights[used]) for each in recordings]
    return antenna, [replace(each, weights=each.weights / abs(each.weights).max()) for each in recordings]


def _within_reach(antenna: ReflectorAntenna, recording: Recording, warnings: list[str]) -> Recording:
    reach = min(_MOST_REACH_OF_A_CYLINDER if antenna.is_cylinder else _MOST_REACH, _WIDEST_SINE * antenna.diameter)
    kept = np.flatnonzero((abs(recording.places(antenna.diameter)) <= reach) & (recording.rays[:, 2] > 0))
    within = f"within {np.degrees(np.arcsin(reach / antenna.diameter)):.3g}° of boresight"
    if cells_of(recording.places(antenna.diameter)[kept], _CELLS[0]).max(initial=0) < _LEAST_SAMPLES:
        cause = (
            f"has under {_LEAST_SAMPLES} distinct directions {within}, for a beam {antenna.resolution_deg:.2g}° wide"
        )
        raise InputError(f"{recording.name}: {cause}; check the unit of its angles, the frequency and length_unit")
    if len(kept) < len(recording.rays):
        warnings.append(
            f"{recording.name}: only the {len(kept):,} of {len(recording.rays):,} samples {within} are used."
        )
    if len(kept) > _MOST_SAMPLES:
        warnings.append(f"{recording.name}: {_MOST_SAMPLES:,} of its {len(kept):,} samples are used, taken at random.")
        kept = np.sort(np.random.default_rng(0).choice(kept, _MOST_SAMPLES, replace=False))
    return replace(recording, rays=recording.rays[kept], samples=recording.samples[kept])


def _origin(antenna: ReflectorAntenna, recording: Recording, sampling: Sampling) -> Floats:
    """The vertex; or for an offset reflector some point on toward the aperture's centre, if that suits the field."""
    if not (np.iscomplexobj(recording.samples) and antenna.reflector.aperture.offset):
        return np.zeros(3)
    origins = np.outer(np.linspace(0, 1.25, 11), antenna.reflector.centre)
    rows = np.unique(cells_of(recording.places(antenna.diameter), _CELLS[1]), return_index=True)[1]
    possible, _ = np.linalg.qr(sampling.mixes[rows][:, sampling.sizes > _WITHIN_THE_RIM])
    return max(
        origins, key=lambda origin: float(np.linalg.norm(recording.referred_to(-origin)[rows].conj() @ possible))
    )


def _spread(antenna: ReflectorAntenna, recording: Recording) -> float:
    """About how far out the feeds' places and the shifts throw the beam."""
    focal_length, diameter = abs(antenna.effective_focal_length), antenna.diameter
    from_the_feed = (antenna.feed.spread + abs(recording.feed_shift) * diameter / (2 * focal_length)) / focal_length
    return diameter * (
        from_the_feed + abs(recording.subreflector_shift) * diameter / (2 * antenna.reflector.focal_length**2)
    )


def _cell_size(antenna: ReflectorAntenna, recordings: Sequence[Recording]) -> float:
    """The finest that gives no more cells than a fit has use for."""
    places = [each.places(antenna.diameter) for each in recordings]
    sizes = np.linspace(*_CELLS, 7)
    return next(
        (size for size in sizes if sum(cells_of(each, size).max() for each in places) < _AMPLE_CELLS), sizes[-1]
    )
