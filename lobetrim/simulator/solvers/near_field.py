"""The magnetic field of surface currents at any distance: H = Σ g(R) J × (r − r'), with g = (jk + 1/R) e^{−jkR}/4πR².

Currents come by set, component and node; fields go by set, node and component. Written as (Σ gJ) × r − Σ g (J × r'),
the sum has one scalar kernel, so every set of currents shares a single matrix product.
"""

import math

import numpy as np

from lobetrim.arrays import Complexes, Floats
from lobetrim.simulator import limits
from lobetrim.simulator.antenna import WAVENUMBER
from lobetrim.simulator.geometry import quadrature
from lobetrim.simulator.geometry.reflectors import Mesh
from lobetrim.simulator.geometry.vectors import dot, length
from lobetrim.simulator.solvers.radiation import phases_of

_TOLERANCE = 1e-6
_BLOCK_ENTRIES = 2**16
_SECONDS_PER_PAIR = 1.2e-8
_SECONDS_PER_PRODUCT = 2e-10
_REMEDY = "make the subreflector symmetric, which is far quicker, or ask for angles nearer to boresight"


def check_size(sources: int, targets: int, sets: int) -> None:
    limits.check_memory(6 * sets * (sources + targets), "the currents of the two reflectors")
    seconds = sources * targets * (_SECONDS_PER_PAIR + 6 * sets * _SECONDS_PER_PRODUCT)
    limits.check_time(seconds, f"coupling {sources} nodes on one reflector to {targets} on the other", _REMEDY)


def between_meshes(sources: Floats, currents: Complexes, targets: Floats) -> Complexes:
    """H, (sets, m, 3), at (m, 3) targets, of (sets, 3, n) currents at any (n, 3) sources. The cost is m × n."""
    origin = sources.mean(0)
    sources, targets = sources - origin, targets - origin
    columns = _columns(sources, currents).astype(np.complex64)
    sums = np.zeros((len(targets), columns.shape[1]), complex)
    width = min(len(sources), 1024)
    height = _BLOCK_ENTRIES // width
    for start in range(0, len(sources), width):
        part, some = sources[start : start + width], columns[start : start + width]
        right = np.vstack([-2 * part.T, dot(part, part), np.ones(len(part))])
        for first in range(0, len(targets), height):
            block = targets[first : first + height]
            left = np.column_stack([block, np.ones(len(block)), dot(block, block)])
            sums[first : first + height] += _kernel(left @ right) @ some
    return _fields(sums, targets)


def is_ringed(mesh: Mesh) -> bool:
    """Whether the nodes lie on circles round the z axis, at any heights."""
    radii = np.hypot(*mesh.points[:, :2].T).reshape(-1, mesh.azimuths)
    return bool(np.ptp(radii, axis=1).max() < 1e-9 * radii.max())


def between_rings(source: Mesh, currents: Complexes, target: Mesh, focus: Floats, refinement: float) -> Complexes:
    """From level, evenly divided rings round the z axis to other rings, which may be warped.

    The kernel depends on the difference of azimuths only, so each harmonic of the currents is summed alone, and the
    source needs only as many azimuths as its currents do. The wave must spread from near `focus`.
    """
    sources = (source.points - focus).reshape(-1, source.azimuths, 3)
    targets = (target.points - focus).reshape(-1, target.azimuths, 3)
    orders, harmonics = _harmonics(sources, _columns(sources.reshape(-1, 3), currents))
    radii, heights = np.hypot(*sources[:, 0, :2].T), sources[:, 0, 2]
    spread = float(np.hypot(radii, heights).max())
    levels = [_levels(ring, spread) for ring in targets]
    per_pair = _SECONDS_PER_PAIR * WAVENUMBER * radii.max() / 2 + _SECONDS_PER_PRODUCT * harmonics[:, 0].size
    limits.check_time(sum(map(len, levels)) * len(radii) * per_pair, "coupling the two reflectors")
    sums = np.zeros((*targets.shape[:2], harmonics.shape[2]), complex)
    for ring, ring_levels, total in zip(targets, levels, sums, strict=True):
        radius = math.hypot(*ring[0, :2])
        turns = np.exp(1j * np.outer(np.arctan2(ring[:, 1], ring[:, 0]), orders))
        for level in ring_levels:
            kernels = _ring_kernels(radius, radii, level - heights, orders, refinement)
            # Between the levels the field is interpolated, once the wave from the focus is divided out.
            others = ring_levels[ring_levels != level]
            share = np.prod((ring[:, 2:] - others) / (level - others), axis=1)
            carrier = np.exp(-1j * WAVENUMBER * (length(ring) - math.hypot(radius, level)))
            total += ((share * carrier)[:, None] * turns) @ (kernels.T[:, None] @ harmonics)[:, 0]
    return _fields(sums.reshape(len(target), -1), targets.reshape(-1, 3))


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


def _columns(points: Floats, currents: Complexes) -> Complexes:
    """J and J × r' of every set, a row a node."""
    by_node = currents.transpose(2, 0, 1)
    return np.concatenate([by_node, np.cross(by_node, points[:, None])], 2).reshape(len(points), -1)


def _fields(sums: Complexes, points: Floats) -> Complexes:
    by_set = sums.reshape(len(points), -1, 6).transpose(1, 0, 2)
    return np.cross(by_set[..., :3], points) - by_set[..., 3:]


def _harmonics(rings: Floats, columns: Complexes) -> tuple[Floats, Complexes]:
    """The orders that matter, and their sizes by order, ring and column."""
    count = rings.shape[1]
    orders = np.arange(1 - count // 2, count // 2, dtype=float)
    analysis = np.exp(-1j * np.outer(orders, np.arctan2(rings[0, :, 1], rings[0, :, 0])))
    harmonics = np.tensordot(analysis, columns.reshape(*rings.shape[:2], -1), (1, 1))
    sizes = abs(harmonics).max((1, 2))
    kept = sizes >= 0.01 * _TOLERANCE * sizes.max()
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
    rows = max(1, _BLOCK_ENTRIES // count)
    blocks = (slice(start, start + rows) for start in range(0, len(radii), rows))
    return np.concatenate([_kernel(middles[b, None] - swings[b, None] * cosines) @ analysis for b in blocks])
