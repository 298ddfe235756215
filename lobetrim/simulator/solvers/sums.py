"""What the solvers' large sums share: quick phasors, and ways to take the terms in parts."""

from collections.abc import Iterator

import numpy as np

from lobetrim.arrays import Complexes, Floats, Integers
from lobetrim.simulator.antenna import WAVENUMBER


def phases_of(paths: Floats) -> Floats:
    """In single precision, from paths in wavelengths, which are overwritten."""
    paths -= np.rint(paths)
    phases = paths.astype(np.float32)
    phases *= np.float32(WAVENUMBER)
    return phases


def phasors(phases: Floats) -> Complexes:
    """exp(j phases) in single precision, many times quicker than a complex exponential."""
    result = np.empty(phases.shape, np.complex64)
    result.real, result.imag = np.cos(phases), np.sin(phases)
    return result


def phasors_of(paths: Floats) -> Complexes:
    """exp(2πj paths) in single precision. The paths are overwritten."""
    return phasors(phases_of(paths))


def blocks(count: int, size: int) -> Iterator[slice]:
    size = max(size, 1)
    return (slice(start, start + size) for start in range(0, count, size))


def grouped(labels: Integers) -> Iterator[tuple[int, Integers]]:
    """Each label, and the places that have it."""
    order = np.argsort(labels, kind="stable")
    for places in np.split(order, np.flatnonzero(np.diff(labels[order])) + 1):
        yield int(labels[places[0]]), places
