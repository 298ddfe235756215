"""Regular feed arrays. Each has its first element at the focus and grows outward from there."""

import math
from typing import Literal

import numpy as np

from lobetrim.arrays import Floats

Grid = Literal["linear", "square", "triangular"]


def layout(grid: Grid, count: int) -> Floats:
    """x and y in units of the spacing, a row an element: nearest first, then counterclockwise from +x."""
    span = count // 2 if grid == "linear" else math.isqrt(count)
    steps = np.arange(-span, span + 1)
    i, j = (index.ravel() for index in np.meshgrid(steps, [0] if grid == "linear" else steps))
    points = i + j * (np.exp(1j * np.pi / 3) if grid == "triangular" else 1j)
    if grid == "triangular":
        shells = abs(i) + abs(j) + abs(i + j)  # hexagons of 7, 19, 37, ... elements
    elif grid == "square" and span**2 == count:
        shells = np.maximum(abs(i - 0.25), abs(j - 0.25))  # squares of 4, 9, 16, ... elements
    else:
        shells = np.zeros_like(i)
    nearness = np.lexsort((np.angle(points).round(9) % (2 * np.pi), abs(points).round(9)))
    chosen = points[nearness[np.sort(np.argsort(shells[nearness], kind="stable")[:count])]]
    return np.stack([chosen.real, chosen.imag], 1).round(12) + 0.0
