"""The magnetic field of surface currents at any distance: H = Σ g(R) J × (r − r'), with g = (jk + 1/R) e^{−jkR}/4πR².

Currents and fields go by set, component and node; the fields are in single precision. Written as
(Σ gJ) × r − Σ g (J × r'), the sum has one scalar kernel, so every set of currents shares a single matrix product.
"""

import math
from itertools import pairwise

import numpy as np

from lobetrim.arrays import Complexes, Floats
from lobetrim.simulator import limits
from lobetrim.simulator.antenna import WAVENUMBER
from lobetrim.simulator.geometry import quadrature
from lobetrim.simulator.geometry.reflectors import Mesh
from lobetrim.simulator.geometry.vectors import dot, length
from lobetrim.simulator.solvers.sums import blocks, phases_of, phasors_of

_TOLERANCE = 1e-6
_BLOCK_ENTRIES = 2**16
_SECONDS_PER_PAIR = 1.2e-8
_SECONDS_PER_PRODUCT = 2e-10
_WIDTH = 512
_FEWEST_ON_A_RING = 16


def seconds(sources: int, targets: int, sets: int) -> float:
    """Of `between_meshes`, on one 2 GHz core."""
    return sources * targets * (_SECONDS_PER_PAIR + 6 * sets * _SECONDS_PER_PRODUCT)


def check_size(sources: int, targets: int, sets: int) -> None:
    what = f"coupling {sources} nodes on one reflector to {targets} on the other, pair by pair,"
    limits.check_time(seconds(sources, targets, sets), what)


def between_meshes(sources: Floats, currents: Complexes, targets: Floats) -> Complexes:
    """H, (sets, 3, m), at (m, 3) targets, of (sets, 3, n) currents at any (n, 3) sources. The cost is m × n."""
    origin = sources.mean(0)
    sources, targets = sources - origin, targets - origin
    left, right = np.ones((len(sources), 5)), np.ones((5, len(targets)))
    left[:, :3], left[:, 3], right[:3], right[4] = -2 * sources, dot(sources, sources), targets.T, dot(targets, targets)
    fields = np.zeros((len(currents), 3, len(targets)), np.complex64)
    height = _BLOCK_ENTRIES // min(len(sources), _WIDTH)
    for part in blocks(len(sources), _WIDTH):
        rows = _with_moments(sources[part], currents[..., part])
        for block in blocks(len(targets), height):
            fields[..., block] += _fields(rows @ _kernel(left[part] @ right[:, block]), targets[block])
    return fields


def cross(vectors: Complexes, others: Floats | Complexes) -> Complexes:
    """(sets, 3, n) vectors × (n, 3) others, in the precision of the first."""
    others = np.ascontiguousarray(others.T, vectors.dtype)
    return vectors[:, [1, 2, 0]] * others[[2, 0, 1]] - vectors[:, [2, 0, 1]] * others[[1, 2, 0]]


def is_ringed(mesh: Mesh) -> bool:
    """Whether the nodes lie on circles round the z axis, at any heights."""
    return len(mesh) >= _FEWEST_ON_A_RING * len(_rings(mesh.points))


def _rings(points: Floats) -> list[slice]:
    radii = np.hypot(*points[:, :2].T)
    starts = np.flatnonzero(abs(np.diff(radii)) > 1e-12 * radii.max()) + 1
    return [slice(*ends) for ends in pairwise([0, *starts, len(points)])]


def between_rings(source: Mesh, currents: Complexes, target: Mesh, focus: Floats, refinement: float) -> Complexes:
    """From level, evenly divided rings round the z axis to other rings, which may be warped.

    The kernel depends on the difference of azimuths only, so each harmonic of the currents is summed alone, and the
    source needs only as many azimuths as its currents do. The wave must spread from near `focus`.
    """
    sources = (source.points - focus).reshape(-1, source.azimuths, 3)
    targets, rings = target.points - focus, _rings(target.points)
    orders, harmonics = _harmonics(sources, _with_moments(sources.reshape(-1, 3), currents).T)
    radii, heights = np.hypot(*sources[:, 0, :2].T), sources[:, 0, 2]
    spread = float(np.hypot(radii, heights).max())
    levels = [_levels(targets[ring], spread) for ring in rings]
    per_pair = _SECONDS_PER_PAIR * WAVENUMBER * radii.max() / 2 + _SECONDS_PER_PRODUCT * harmonics[:, 0].size
    limits.check_time(sum(map(len, levels)) * len(radii) * per_pair, "coupling the two reflectors")
    fields = np.empty((len(currents), 3, len(targets)), np.complex64)
    for nodes, ring_levels in zip(rings, levels, strict=True):
        ring = targets[nodes]
        turns = phasors_of(np.outer(orders, np.arctan2(ring[:, 1], ring[:, 0]) / (2 * np.pi)))
        radius = math.hypot(*ring[0, :2])
        kernels = [_ring_kernels(radius, radii, level - heights, orders, refinement) for level in ring_levels]
        by_order = (np.transpose(kernels, (2, 0, 1)) @ harmonics).reshape(-1, harmonics.shape[2])
        # Between the levels the field is interpolated, once the wave from the focus is divided out.
        shares = phasors_of(np.hypot(radius, ring_levels)[:, None] - length(ring))
        for level, share in zip(ring_levels, shares, strict=True):
            others = ring_levels[ring_levels != level]
            share *= np.prod((ring[:, 2:] - others) / (level - others), axis=1)
        fields[..., nodes] = _fields(by_order.T @ (turns[:, None] * shares).reshape(-1, len(ring)), ring)
    return fields


def _kernel(squares: Floats) -> Complexes:
    """g in single precision, from R², which is overwritten."""
    distances = np.sqrt(squares, out=squares)
    inverse = 1 / distances.astype(np.float32)
    phases = phases_of(distances)
    cosine, sine = np.cos(phases), np.sin(phases)
    size = inverse * inverse * np.float32(WAVENUMBER / (4 * np.pi))
    inverse /= np.float32(WAVENUMBER)
    kernel = np.empty(squares.shape, np.complex64)
    np.multiply(size, sine + inverse * cosine, out=kernel.real)
    np.multiply(size, cosine - inverse * sine, out=kernel.imag)
    return kernel


def _with_moments(points: Floats, currents: Complexes) -> Complexes:
    """J and J × r' of every set, a column a node."""
    currents = np.ascontiguousarray(currents, np.complex64)
    return np.concatenate([currents, cross(currents, points)]).reshape(-1, len(points))


def _fields(sums: Complexes, points: Floats) -> Complexes:
    of_currents, of_moments = sums.reshape(2, -1, 3, len(points))
    return cross(of_currents, points) - of_moments


def _harmonics(rings: Floats, columns: Complexes) -> tuple[Floats, Complexes]:
    """The orders that matter, and their sizes by order, ring and column."""
    count = rings.shape[1]
    orders = np.arange(1 - count // 2, count // 2, dtype=float)
    analysis = np.exp(-1j * np.outer(orders, np.arctan2(rings[0, :, 1], rings[0, :, 0])))
    harmonics = np.tensordot(analysis, columns.reshape(*rings.shape[:2], -1), (1, 1))
    sizes = abs(harmonics).max((1, 2))
    kept = sizes >= 0.1 * _TOLERANCE * sizes.max()
    return orders[kept], harmonics[kept].astype(np.complex64)


def _levels(ring: Floats, spread: float) -> Floats:
    """Chebyshev heights, enough to interpolate the field over a warped ring."""
    low, high = ring[:, 2].min(), ring[:, 2].max()
    phase = (high - low) / 2 * (WAVENUMBER * spread + 3) / length(ring).min()
    count, error = 1, phase
    while error > _TOLERANCE:
        count += 1
        error *= phase / (2 * count)
    return (low + high) / 2 + (high - low) / 2 * np.cos((np.arange(count) + 0.5) * np.pi / count)


def _ring_kernels(radius: float, radii: Floats, gaps: Floats, orders: Floats, refinement: float) -> Complexes:
    """The kernel's harmonics, by source ring and order."""
    middles, swings = radius**2 + radii**2 + gaps**2, 2 * radius * radii
    fastest = WAVENUMBER * (np.sqrt(middles + swings) - np.sqrt(middles - swings)).max() / 2
    count = quadrature.circle_size(refinement * (fastest + abs(orders).max())) // 2
    angles = (np.arange(count) + 0.5) * np.pi / count  # the kernel is even, so half a turn will do
    analysis, cosines = (np.cos(np.outer(angles, orders)) / count).astype(np.complex64), np.cos(angles)
    rings = blocks(len(radii), _BLOCK_ENTRIES // count)
    return np.concatenate([_kernel(middles[b, None] - swings[b, None] * cosines) @ analysis for b in rings])
