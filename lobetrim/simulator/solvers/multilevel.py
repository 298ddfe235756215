"""The sum of `near_field.between_meshes` from a subreflector, at a cost that grows as the nodes and not their pairs.

Seen from a small group of targets, the wave from each source differs slowly over the subreflector from its wave to the
group's middle. So the kernel can be interpolated from a coarse grid, and by the transpose of that interpolation the
currents can be moved onto the grid. The targets are quartered again and again, each part's grid is made from its
parent's with about half the lines each way, and the last small grids are summed directly: a butterfly algorithm.

Nothing is assumed of the targets, so the main reflector may have any rim, struts and errors.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from lobetrim.arrays import Booleans, Complexes, Floats, Integers
from lobetrim.simulator import limits
from lobetrim.simulator.antenna import WAVENUMBER
from lobetrim.simulator.geometry.conic_chart import ConicChart
from lobetrim.simulator.geometry.vectors import dot, length, unit
from lobetrim.simulator.solvers import band_limited, near_field
from lobetrim.simulator.solvers.sums import blocks, grouped, phasors_of

_TOLERANCE = 1e-4
"""The largest error that the check lets pass, as a part of the strongest field."""
_CHECKS = 48
_MARGINS = (3.3, 12.0)
"""On the kernel's band. The second is for a second try."""
_SAMPLES = 7
_STEP = 1e-6
_LEAST_CLEARANCE = 0.3
"""In half widths of the subreflector. A nearer target takes the direct sum."""
_NODES_IN_A_PANEL = 20
_BLOCK_ENTRIES = 2**16
_BEARINGS = np.arange(8) * np.pi / 8
_OUTWARD = np.block([[np.c_[np.cos(_BEARINGS), np.sin(_BEARINGS)], np.zeros((8, 2))], [np.zeros((2, 2)), np.eye(2)]])

# Seconds on one 2 GHz core. Only their ratios choose the way, so the choice is the same on every computer.
_PER_GROUP = 6e-4
_PER_VALUE = 5e-9
_PAIRS_PER_NODE = 600
"""Moving a source onto the first grid, or summing a last grid at a target, costs at most about this many pairs."""


def from_subreflector(chart: ConicChart, sources: Floats, currents: Complexes, targets: Floats) -> Complexes | None:
    """As `near_field.between_meshes`. None if that would be quicker, or if this fails its check against it."""
    if len(sources) * len(targets) < _PAIRS_PER_NODE * (len(sources) + len(targets)):
        return None
    tries = (_checked_sum(_Tree(chart, targets, margin), sources, currents, targets) for margin in _MARGINS)
    return next((fields for fields in tries if fields is not None), None)


def _checked_sum(tree: "_Tree", sources: Floats, currents: Complexes, targets: Floats) -> Complexes | None:
    near = tree.too_near()
    near_field.check_size(len(sources), int(near.sum()), len(currents))
    if near.all():
        return None
    fields, clear = np.empty((len(currents), 3, len(targets)), np.complex64), np.flatnonzero(~near)
    if near.any():
        fields[..., near] = near_field.between_meshes(sources, currents, targets[near])
    for group, grid in tree.leaves(clear, tree.first_grid(clear, sources, currents)):
        fields[..., group] = near_field.between_meshes(grid.points.reshape(-1, 3), grid.currents, targets[group])
    # Interpolation is worst for the outermost and the nearest targets. Unlike phases keep the sets' errors apart.
    checked = np.r_[tree.outermost(clear), clear[(np.arange(_CHECKS) * 0.618034 % 1 * len(clear)).astype(int)]]
    mix = np.exp(1j * np.arange(len(currents)) ** 2).astype(np.complex64)[None]
    exact = near_field.between_meshes(sources, np.tensordot(mix, currents, 1), targets[checked])
    error = abs(np.tensordot(mix, fields[..., checked], 1) - exact).max()
    return fields if error <= _TOLERANCE * abs(exact).max() else None


@dataclass(frozen=True)
class _Grid:
    """Point sources on a grid of the chart, which stand for the currents as some targets see them."""

    points: Floats
    values: Complexes
    """By row, column, and component and set."""
    phasors: Complexes
    """By row and column: a factor of the values, kept apart to save a pass over them."""

    @property
    def currents(self) -> Complexes:
        return (self.values * self.phasors[..., None]).reshape(self.phasors.size, 3, -1).T

    def coarsened(self, chart: ConicChart, counts: list[int], middle: Floats) -> "_Grid":
        across, along = map(band_limited.weights_at_nodes, counts, self.phasors.shape)
        waves = self.phasors * phasors_of(-length(self.points - middle))
        rows, _, depth = self.values.shape
        # Real weights act on pairs of reals.
        narrowed = np.empty((rows, len(along), 2 * depth), np.float32)
        step = max(1, _BLOCK_ENTRIES // self.values[0].size)
        for block in blocks(rows, step):
            np.matmul(along, (self.values[block] * waves[block, :, None]).view(np.float32), out=narrowed[block])
        values = (across @ narrowed.reshape(rows, -1)).view(np.complex64).reshape(*counts, depth)
        return _grid(chart, values, middle)


def _grid(chart: ConicChart, values: Complexes, middle: Floats) -> _Grid:
    points = chart.points(*map(band_limited.nodes, values.shape[:2]))
    return _Grid(points, values, phasors_of(length(points - middle)))


class _Tree:
    """The targets as the subreflector sees them. A group is an array of their indices."""

    def __init__(self, chart: ConicChart, targets: Floats, margin: float) -> None:
        self._chart, self._targets, self._margin = chart, targets, margin
        line = np.linspace(-1, 1, _SAMPLES)
        self._samples = chart.points(line, line).reshape(-1, 3)
        stepped = np.array([chart.points(line + _STEP, line), chart.points(line, line + _STEP)])
        self._tangents = (stepped.reshape(2, -1, 3) - self._samples) / _STEP
        self._half_widths = length(self._tangents).max(0)
        self._centre, tangents = self._samples[_SAMPLES**2 // 2], self._tangents[:, _SAMPLES**2 // 2]
        normal = unit(np.cross(*tangents))
        axes = np.vstack([tangents, normal * abs(self._tangents @ normal).max()])
        distances = length(targets - self._centre)
        self._views = (np.vstack([axes @ (targets - self._centre).T, np.ones(len(targets))]) / distances).astype("f4")
        """A column a target: its ray, scaled on each axis by the phase that this can cause; and its nearness."""

    def too_near(self) -> Booleans:
        near = np.zeros(len(self._targets), bool)
        radii = _LEAST_CLEARANCE * self._half_widths
        maybe = np.flatnonzero(self._views[3] * (length(self._samples - self._centre) + radii).max() > 1)
        for sample, radius in zip(self._samples, radii, strict=True):
            near[maybe] |= length(self._targets[maybe] - sample) < radius
        return near

    def outermost(self, group: Integers) -> Integers:
        reaches = _OUTWARD.astype(np.float32) @ self._views[:, group]
        return group[np.concatenate([reaches.argmin(1), reaches.argmax(1)])]

    def _bands(self, group: Integers) -> tuple[Floats, Floats, float]:
        """The group's middle; the kernel's fastest phase on each axis, once that to the middle is taken off; and how
        far off the chart, in half widths, the kernel is singular."""
        places = self._targets[self.outermost(group)]
        middle = places.mean(0)
        paths = np.vstack([places, middle])[:, None] - self._samples
        distances = length(paths)
        rates = dot(paths, self._tangents[:, None]) / distances
        phases = WAVENUMBER * abs(rates[:, :-1] - rates[:, -1:]).max((1, 2))
        return middle, phases, min(float((distances / self._half_widths).min()), 1 / self._chart.bend)

    def first_grid(self, group: Integers, sources: Floats, currents: Complexes) -> _Grid:
        """The sources lie anywhere, so each is moved onto the nodes of its own small panel, and from there on."""
        middle, phases, clearance = self._bands(group)
        bands = [self._widened(phase, clearance) for phase in phases]
        counts = [band_limited.count_for(band) for band in bands]
        panels = [math.ceil(band / band_limited.band_of(_NODES_IN_A_PANEL)) for band in bands]
        rows, columns = (band_limited.count_for(band / count) for band, count in zip(bands, panels, strict=True))
        depth = 6 * len(currents)
        limits.check_currents(panels[0] * rows * counts[1] * depth / 2, "the subreflector's currents")
        places = (self._chart.coordinates(sources) + 1) / 2 * np.c_[panels]
        cells = places.astype(int).clip(0, np.c_[panels] - 1)
        places = 2 * (places - cells) - 1
        waves = phasors_of(-length(sources - middle))
        from_columns = band_limited.weights(counts[1], band_limited.nodes(columns, panels[1]))
        strips = np.zeros((panels[0], rows, counts[1], depth), np.float32)
        for row, strip in grouped(cells[0]):
            across, along = (
                band_limited.weights(*each) for each in zip((rows, columns), places[:, strip], strict=True)
            )
            slow = np.ascontiguousarray((currents[..., strip] * waves[strip]).T, np.complex64).reshape(len(strip), -1)
            on_panels = np.zeros((rows, panels[1], columns, depth), np.float32)
            for column, some in grouped(cells[1, strip]):
                shares = (across[:, None, some] * along[:, some]).reshape(-1, len(some))
                on_panels[:, column] = (shares @ slow[some].view(np.float32)).reshape(rows, columns, depth)
            strips[row] = from_columns @ on_panels.reshape(rows, -1, depth)
        from_rows = band_limited.weights(counts[0], band_limited.nodes(rows, panels[0]))
        values = (from_rows @ strips.reshape(panels[0] * rows, -1)).view(np.complex64)
        return _grid(self._chart, values.reshape(*counts, -1), middle)

    def leaves(self, group: Integers, grid: _Grid) -> Iterator[tuple[Integers, _Grid]]:
        """Groups that are not worth dividing, each with its grid."""
        for part in self._parts(group):
            middle, phases, clearance = self._bands(part)
            counts, halved = ([band_limited.count_for(self._widened(p / n, clearance)) for p in phases] for n in (1, 2))
            own = grid.coarsened(self._chart, counts, middle) if math.prod(counts) < grid.phasors.size else grid
            saved = near_field.seconds(own.phasors.size - math.prod(halved), len(part), grid.values.shape[2] // 3)
            if len(part) < len(group) and saved > 4 * (_PER_GROUP + _PER_VALUE * own.values.size):
                yield from self.leaves(part, own)
            else:
                yield part, own

    def _parts(self, group: Integers) -> list[Integers]:
        """Halved across the widest span of rays, and across the next if that is nearly as wide."""
        views = self._views[:3, group]
        low, high = views.min(1), views.max(1)
        second, first = np.argsort(high - low)[1:]
        above = views > (low + high)[:, None] / 2
        labels = above[first] + 2 * above[second] * ((high - low)[second] > 0.6 * (high - low)[first])
        return [part for label in range(4) if len(part := group[labels == label])]

    def _widened(self, phase: float, clearance: float) -> float:
        """The band that holds a wave whose rate and size change along the way, the faster the nearer it is singular."""
        return float(1.02 * phase + self._margin * ((phase / clearance**2) ** (1 / 3) + 1 / clearance))
