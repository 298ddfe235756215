"""The radiation integral F(r̂) = Σ Jₙ exp(2πj r̂ · rₙ), over sources Jₙ at points rₙ in wavelengths.

Each job takes the cheapest of these ways, none of which makes a small-angle approximation:

- a few directions are summed directly;
- more go through a blocked matrix product in single precision;
- a great many go through a 3-D type-3 non-uniform FFT, whose cost grows as nodes plus directions;
- wide cuts go patch by patch of the reflector;
- directions that lie closer than the pattern's detail are interpolated from a Chebyshev grid.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebvander

from lobetrim.arrays import Complexes, Floats, Integers
from lobetrim.simulator import limits
from lobetrim.simulator.antenna import WAVENUMBER
from lobetrim.simulator.solvers.patches import Patches
from lobetrim.simulator.solvers.sums import blocks, phases_of, phasors_of

_FEW_RAYS = 16
_BLOCK_ENTRIES = 2**16
_BLOCK_WIDTH = 512
_MOST_SINGLE_PRECISION_WAVELENGTHS = 20
_TOLERANCE = 1e-5
_UPSAMPLING = 1.25
_KERNEL_WIDTH = 9
_MOST_GRID_CELLS = 2**24
_WIDEST_INTERPOLATED_SINE = 0.7
_MOST_WEIGHTS = 2**24
_LEAST_SECONDS_FOR_PATCHES = 0.1
_MOST_SKELETON_ENTRIES = 2**23

# Seconds on one 2 GHz core. Only their ratios choose the way, so the choice is the same on every computer.
_PER_PHASOR = 5e-9
_PER_PRODUCT = 1e-10
_PER_TRANSFORM_POINT = 1e-6
_PER_GRID_CELL = 3e-8
_PER_SINC = 4e-8
_PER_PIVOTED_ENTRY = 5e-10

Summer = Callable[[Floats, Complexes, Floats], Complexes]
"""From points, currents (a row a set) and rays, to sums (a row a set, a column a ray)."""


@dataclass(frozen=True)
class _Batch:
    rays: Integers
    seconds: float
    summer: Summer


class Radiation:
    """A plan for summing several sets of sources on the same (nodes, 3) points toward the same (n, 3) rays."""

    def __init__(self, points: Floats, rays: Floats, sets: int) -> None:
        limits.check_memory(len(rays) * sets, f"the fields in {len(rays)} directions", "ask for fewer directions")
        self._points, self._rays, self._sets = points, rays, sets
        self._grid: ChebyshevGrid | None = None
        self._batches = [_Batch(np.arange(len(rays)), 0, _sum_one_by_one)]
        if len(rays) <= _FEW_RAYS:
            return
        axes = _principal_axes(rays)
        self._points, self._rays = points @ axes, rays @ axes
        self._batches = self._plan(self._rays)
        grid = ChebyshevGrid(self._points, self._rays)
        if grid.is_possible:
            batches = self._plan(grid.rays)
            if _seconds(batches) + grid.products * sets * _PER_PRODUCT < _seconds(self._batches):
                self._grid, self._rays, self._batches = grid, grid.rays, batches
        if batch := self._by_patches(self._rays, _seconds(self._batches)):
            self._batches = [batch]
        limits.check_time(_seconds(self._batches), f"summing {len(points)} nodes in {len(rays)} directions")

    def __call__(self, currents: Complexes) -> Complexes:
        """The last axis of `currents` runs over the points, and that of the result over the rays."""
        rows = currents.reshape(self._sets, -1)
        sums = np.empty((self._sets, len(self._rays)), complex)
        for batch in self._batches:
            sums[:, batch.rays] = batch.summer(self._points, rows, self._rays[batch.rays])
        sums = self._grid.interpolate(sums) if self._grid else sums
        return sums.reshape(*currents.shape[:-1], sums.shape[1])

    def _plan(self, rays: Floats) -> list[_Batch]:
        return list(self._split(rays, np.arange(len(rays)), np.ptp(self._points, axis=0)))

    def _by_patches(self, rays: Floats, to_beat: float) -> _Batch | None:
        """Only the search for a skeleton tells what this costs, so that gets a tenth of the time to beat."""
        per_ray = len(self._points) * (_PER_PHASOR + self._sets * _PER_PRODUCT)
        per_patch = len(rays) * self._sets * _PER_PRODUCT
        search = to_beat / 10 / len(rays)
        most = min(to_beat / per_ray / 3, search / (3 * _PER_SINC), math.sqrt(2 * search / _PER_PIVOTED_ENTRY))
        most = min(most, _MOST_SKELETON_ENTRIES / len(rays))
        if to_beat < _LEAST_SECONDS_FOR_PATCHES or most < _FEW_RAYS:
            return None
        patches = Patches(self._points, rays, per_ray / per_patch / 2, int(most))
        seconds = len(patches.skeleton) * (per_ray + patches.count * per_patch)
        return _Batch(np.arange(len(rays)), seconds, patches) if patches.is_possible else None

    def _split(self, rays: Floats, chosen: Integers, extent: Floats) -> Iterator[_Batch]:
        """Halve the span of directions until each part's transform fits in memory, or a product is quicker."""
        low, high = rays[chosen].min(0), rays[chosen].max(0)
        cycles = extent * (high - low)
        cells = np.prod(_UPSAMPLING * np.maximum(_UPSAMPLING * cycles + _KERNEL_WIDTH, 2 * _KERNEL_WIDTH))
        product = len(chosen) * len(self._points) * (_PER_PHASOR + self._sets * _PER_PRODUCT)
        spreading = (self._sets + 2) * (len(self._points) + len(chosen)) * _PER_TRANSFORM_POINT
        transform = spreading + self._sets * cells * _PER_GRID_CELL
        if cells <= _MOST_GRID_CELLS and transform < product:
            yield _Batch(chosen, transform, _transform)
        elif cells <= _MOST_GRID_CELLS or product < 4 * spreading:
            yield _Batch(chosen, product, _product)
        else:
            axis = cycles.argmax()
            lower = rays[chosen, axis] < (low[axis] + high[axis]) / 2
            yield from self._split(rays, chosen[lower], extent)
            yield from self._split(rays, chosen[~lower], extent)


def _seconds(batches: list[_Batch]) -> float:
    return sum(batch.seconds for batch in batches)


def _principal_axes(rays: Floats) -> Floats:
    """A turn about z that lays a cut in any plane along one axis, where it needs the smallest grid."""
    axes = np.eye(3)
    spreads, directions = np.linalg.eigh(np.cov(rays[:, :2].T))
    if spreads[0] < 0.1 * spreads[1]:
        axes[:2, :2] = directions
    return axes


class ChebyshevGrid:
    """Directions from which the pattern can be interpolated anywhere in the rays' span of u and v."""

    def __init__(self, points: Floats, rays: Floats) -> None:
        self._wanted = rays
        low, high = rays[:, :2].min(0), rays[:, :2].max(0)
        self._middle, self._half = (low + high) / 2, np.maximum((high - low) / 2, 1e-12)
        self._centre = (points.min(0) + points.max(0)) / 2
        farthest = np.maximum(-low, high)
        sine = math.hypot(*farthest)
        self.is_possible = bool(sine < _WIDEST_INTERPOLATED_SINE and rays[:, 2].min() > 0)
        if self.is_possible:
            size = points.max(0) - self._centre
            phases = WAVENUMBER * self._half * (size[:2] + size[2] * farthest / math.sqrt(1 - sine**2))
            self._counts = [math.ceil(p + 3.5 * p ** (1 / 3) + 3) if p > 1e-7 else 1 for p in phases]
            # The second test bounds the memory that the interpolation's weights take.
            self.is_possible = math.prod(self._counts) < len(rays) and self._weights < _MOST_WEIGHTS

    @property
    def rays(self) -> Floats:
        lines = (self._middle[axis] + self._half[axis] * chebpts1(self._counts[axis]) for axis in (0, 1))
        u, v = np.meshgrid(*lines, indexing="ij")
        return np.stack([u, v, np.sqrt(1 - u**2 - v**2)], -1).reshape(-1, 3)

    @cached_property
    def _lines(self) -> list[tuple[Floats, Integers]]:
        """For u and for v, the distinct values wanted, and which of them each ray has."""
        return [np.unique(self._wanted[:, axis].round(12), return_inverse=True) for axis in (0, 1)]

    @property
    def _wanted_is_a_grid(self) -> bool:
        return math.prod(len(values) for values, _ in self._lines) <= 2 * len(self._wanted)

    @property
    def _weights(self) -> int:
        return sum(len(values) * count for (values, _), count in zip(self._lines, self._counts, strict=True))

    @property
    def products(self) -> int:
        """That interpolating one set takes."""
        return len(self._wanted) * (sum if self._wanted_is_a_grid else math.prod)(self._counts)

    def interpolate(self, sums: Complexes) -> Complexes:
        # About the sources' own centre the pattern turns slowest. Real weights then act on pairs of reals.
        slow = np.ascontiguousarray((sums * np.exp(-1j * (WAVENUMBER * self.rays @ self._centre))).T, np.complex64)
        table = slow.view(np.float32).reshape(self._counts[0], -1)
        (along_u, u_of), (along_v, v_of) = ((self._lagrange(axis), self._lines[axis][1]) for axis in (0, 1))
        if self._wanted_is_a_grid:
            result = (along_v @ (along_u @ table).reshape(len(along_u), self._counts[1], -1))[u_of, v_of]
        else:
            result = np.empty((len(u_of), 2 * len(sums)), np.float32)
            step = max(16, 16 * _BLOCK_ENTRIES // table.shape[1])
            for block in blocks(len(result), step):
                lines = (along_u[u_of[block]] @ table).reshape(-1, self._counts[1], result.shape[1])
                result[block] = (along_v[v_of[block], None] @ lines)[:, 0]
        return result.view(np.complex64).T * np.exp(1j * (WAVENUMBER * self._wanted @ self._centre))

    def _lagrange(self, axis: int) -> Floats:
        count = self._counts[axis]
        analysis = chebvander(chebpts1(count), count - 1).T * (2 / count)
        analysis[0] /= 2
        places = (self._lines[axis][0] - self._middle[axis]) / self._half[axis]
        turns = np.arccos(places.clip(-1, 1))[:, None] * np.arange(count) / (2 * np.pi)
        return np.cos(phases_of(turns)) @ analysis.astype(np.float32)


def _sum_one_by_one(points: Floats, currents: Complexes, rays: Floats) -> Complexes:
    if currents.dtype == np.complex64:
        sums = [currents @ phasors_of(points @ ray) for ray in rays]
    else:
        sums = [np.vecdot(np.exp(-1j * np.einsum("nc,c->n", points, WAVENUMBER * ray)), currents) for ray in rays]
    return np.reshape(sums, (len(rays), len(currents))).T


def _product(points: Floats, currents: Complexes, rays: Floats) -> Complexes:
    """Single precision is many times quicker, and good to 1e-5 for each term while the phases are kept small."""
    centre, middle = ((vectors.min(0) + vectors.max(0)) / 2 for vectors in (points, rays))
    points, turns = points - centre, rays - middle
    is_small = abs(points).max(0) @ abs(turns).max(0) < _MOST_SINGLE_PRECISION_WAVELENGTHS
    left = (WAVENUMBER * turns).astype(np.float32) if is_small else turns
    parts = np.zeros((2, len(rays), 2 * len(currents)), np.float32)
    height = _BLOCK_ENTRIES // _BLOCK_WIDTH
    for nodes in blocks(len(points), _BLOCK_WIDTH):
        right = np.ascontiguousarray(points[nodes].T, left.dtype)
        steered = currents[:, nodes] * np.exp(1j * (WAVENUMBER * points[nodes] @ middle))
        columns = np.ascontiguousarray(steered.T, np.complex64).view(np.float32)
        for block in blocks(len(rays), height):
            phases = left[block] @ right if is_small else phases_of(left[block] @ right)
            parts[0, block] += np.cos(phases) @ columns
            parts[1, block] += np.sin(phases, out=phases) @ columns
    with_cosines, with_sines = parts.view(np.complex64)
    return (with_cosines + 1j * with_sines).T * np.exp(1j * (WAVENUMBER * rays @ centre))


def _transform(points: Floats, currents: Complexes, rays: Floats) -> Complexes:
    import finufft  # slow to import, and most runs never need it

    # One thread, since several would add in an order that changes from run to run.
    plan = finufft.Plan(3, 3, eps=_TOLERANCE, isign=1, upsampfac=_UPSAMPLING, nthreads=1)
    plan.setpts(*np.ascontiguousarray(points.T), *np.ascontiguousarray(WAVENUMBER * rays.T))
    return np.array([plan.execute(np.ascontiguousarray(row, complex)) for row in currents])
