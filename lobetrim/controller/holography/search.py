"""Finds the best minimum of a rough model from several starts, and whether its twin is as good."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.spatial import KDTree

from lobetrim.arrays import Booleans, Floats
from lobetrim.controller.holography.descent import Descent, Minimum
from lobetrim.controller.holography.likelihood import MapLikelihood
from lobetrim.controller.holography.maps import Map
from lobetrim.controller.holography.twin import turned, unwrapped
from lobetrim.simulator.phase_screen import ScreenBasis

_ROUGH_MODES, _ROUGH_MODES_OF_A_CYLINDER = 60, 24
_SLACKS = 0.3, 0.1, 0.03
_ROUGH_STEPS, _ROUGHLY_SETTLED = 8, 0.05
_RANDOM_STARTS = 6
_SAME_RADIANS, _SAME_SHARE = 0.05, 0.15
_LEAST_DIVERSITY = 0.05
"""Radians rms: a shift of about a twentieth of the usual one."""
_TELLING_EVIDENCE = 30.0


class Search:
    def __init__(self, maps: Sequence[Map], basis: ScreenBasis, held_out: Sequence[Booleans]) -> None:
        self.maps = maps
        self.basis = basis.smoothest(_ROUGH_MODES_OF_A_CYLINDER if basis.antenna.is_cylinder else _ROUGH_MODES)
        self.rough = Descent(MapLikelihood(maps, self.basis, is_rough=True))
        self.rough.likelihood.hold_out(held_out)
        self.minima: list[Minimum] = []
        self.lacks_diversity = (
            not any(each.recording.has_phase for each in maps) and _diversity(maps) < _LEAST_DIVERSITY
        )

    @property
    def best(self) -> Minimum:
        return min(self.minima, key=lambda each: each.cost)

    def run(self) -> None:
        """Until two starts have reached the best minimum. The rough model is left there."""
        for surface, slacks in self._starts():
            self.rough.start(surface)
            self.rough.anneal(slacks)
            if self.minima and self._are_alike(self.rough.surface, self.best.surface):
                self.minima.append(self.best)
            else:
                self.rough.converge(_ROUGH_STEPS, _ROUGHLY_SETTLED)
                self.minima.append(self.rough.minimum())
            if self.is_confirmed:
                break
        self.rough.parameters.restore(self.best.snapshot)

    @property
    def is_confirmed(self) -> bool:
        best = self.best.surface
        wanted = [best, self.twin_of(best)] if self.lacks_diversity else [best]
        return sum(any(self._are_alike(each.surface, one) for one in wanted) for each in self.minima) > 1

    def rival(self) -> Floats | None:
        """Another surface that explains the recordings about as well."""
        others = (each for each in self.minima if not self._are_alike(each.surface, self.best.surface))
        other = min(others, key=lambda each: each.cost, default=None)
        return other.surface if other and other.cost < self.best.cost + _TELLING_EVIDENCE else None

    def twin_of(self, surface: Floats, basis: ScreenBasis | None = None) -> Floats:
        """Any defocus that all the recordings share belongs to the field that is turned."""
        basis = basis or self.basis
        nominal = self._shared_phase(basis)
        return -turned(basis, surface + nominal) - nominal

    def distance(self, one: Floats, other: Floats | float) -> float:
        """Radians rms, but for a tilt."""
        nodes = self.basis.nodes
        roots = np.sqrt(nodes.areas / nodes.areas.sum())
        phases, tilts = self.basis.modes @ (one - other) * roots, nodes.aperture * roots[:, None]
        return float(np.linalg.norm(phases - tilts @ np.linalg.lstsq(tilts, phases)[0]))

    def _are_alike(self, one: Floats, other: Floats) -> bool:
        return self.distance(one, other) < _SAME_RADIANS + _SAME_SHARE * self.distance(one, 0)

    def _shared_phase(self, basis: ScreenBasis) -> Floats:
        if not (self.lacks_diversity and any(self.maps[0].recording.shifts)):
            return np.zeros(len(basis))
        return unwrapped(basis, self.maps[0].screen.aperture, self.maps[0].currents / self.maps[0].screen.areas)

    def _starts(self) -> Iterator[tuple[Floats, tuple[float, ...]]]:
        rng, count = np.random.default_rng(0), len(self.basis)
        for each in [each for each in self.maps if each.recording.has_phase][:1]:
            yield unwrapped(self.basis, each.screen.aperture, each.aperture_errors()), _SLACKS[1:]
        # Without diversity a smooth dish is a saddle, from which no step leads.
        yield 0.3 * self.lacks_diversity * rng.normal(size=count) * self.basis.sigmas, _SLACKS
        if not self.lacks_diversity:
            yield self.twin_of(self.best.surface), _SLACKS[1:]
        for number in range(_RANDOM_STARTS):
            yield (1 + number / 2) * rng.normal(size=count) * self.basis.sigmas, _SLACKS


def _diversity(maps: Sequence[Map]) -> float:
    """In radians rms: the most by which the difference of two recordings' aperture fields is not its own twin."""
    first, most = maps[0], 0.0
    for other in maps[1:]:
        places = first.screen.aperture
        own, opposite = (
            KDTree(each.screen.aperture).query(sign * places)[1] for each, sign in ((other, 1), (first, -1))
        )
        ratios = other.currents[own] / other.screen.areas[own] * first.currents.conj() / first.screen.areas
        twins, weights = ratios[opposite].conj(), first.screen.areas
        alike = abs(np.vdot(ratios * weights, twins)) / (weights @ abs(ratios * twins))
        most = max(most, float(np.sqrt(max(1 - alike**2, 0))) / 2)
    return most
