"""Surface errors known on a grid: random roughness, and measured maps."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy  # loads each subpackage on first use, which most runs never come to

from lobetrim.arrays import Floats
from lobetrim.errors import InputError
from lobetrim.simulator.geometry.surfaces import Detail, SurfaceTerm

MAX_CORRELATION_LENGTHS = 500
"""Across the aperture."""

_STEPS_PER_CORRELATION_LENGTH = 4
_MOST_POINTS_FOR_A_THIN_PLATE = 1500
_FEWEST_GRID_LINES = 6
_MOST_GRID_LINES = 1024


@dataclass(frozen=True, eq=False)
class SurfaceMap(SurfaceTerm):
    """A quintic spline through values on a grid, level beyond its edges."""

    x: Floats
    y: Floats
    values: Floats
    """A row for each x."""
    ripple: float
    """The highest spatial frequency that matters in the values, in radians per radius."""

    def error(self, x: Floats, y: Floats) -> Floats:
        return self._spline.ev(x, y)

    @cached_property
    def _spline(self) -> "scipy.interpolate.RectBivariateSpline":
        return scipy.interpolate.RectBivariateSpline(self.x, self.y, self.values, kx=5, ky=5)

    @cached_property
    def detail(self) -> Detail:
        slopes = np.hypot(*np.gradient(self.values, self.x, self.y))
        phase = self.ripple + self.phase(float(slopes.max()))
        return Detail(phase, phase)


def roughness(rms: float, correlation_length: float, seed: int, *, axial: bool) -> SurfaceMap:
    """One draw of a Gaussian surface whose correlation falls as exp(−d²/c²), as Ruze assumed."""
    step = correlation_length / _STEPS_PER_CORRELATION_LENGTH
    width = _STEPS_PER_CORRELATION_LENGTH / 2  # of the filter, in steps
    half = math.ceil(1 / step + 5 * width)
    noise = np.random.default_rng(seed).standard_normal((2 * half + 1, 2 * half + 1))
    values = scipy.ndimage.gaussian_filter(noise, width, mode="wrap", truncate=6) * (2 * np.sqrt(np.pi) * width * rms)
    lines = np.arange(-half, half + 1) * step
    return SurfaceMap(lines, lines, values, 7 / correlation_length, axial=axial)


def from_profile(x: Floats, values: Floats, *, axial: bool) -> SurfaceMap:
    """A cylinder's surface, through measured points in any order. Those at one x are averaged."""
    places, means = _merged(x[:, None], values)
    if len(places) < 4:
        raise InputError(f"has values at {len(places)} places, and at least 4 are needed")
    lines, across = _even_lines(2 * len(places), 4 * _MOST_GRID_LINES), _even_lines(0)
    profile = scipy.interpolate.CubicSpline(places[:, 0], means, bc_type="natural")(lines.clip(x.min(), x.max()))
    return SurfaceMap(lines, across, np.outer(profile, np.ones_like(across)), _ripple(lines), axial=axial)


def from_points(x: Floats, y: Floats, values: Floats, *, axial: bool) -> SurfaceMap:
    """A smooth surface through measured points, which may lie on a grid, be scattered, or leave gaps."""
    places, means = _merged(np.stack([x, y], 1), values)
    if len(places) < 4 or np.linalg.matrix_rank(places - places.mean(0), tol=1e-6) < 2:
        raise InputError("needs values at 4 or more places that do not lie on one line")
    x_lines, y_lines = np.unique(places[:, 0]), np.unique(places[:, 1])
    on_a_grid = len(x_lines) * len(y_lines) < 3 * len(places) and min(len(x_lines), len(y_lines)) >= _FEWEST_GRID_LINES
    if on_a_grid:
        x_lines, y_lines = _out_to_the_rim(x_lines), _out_to_the_rim(y_lines)
    else:
        x_lines = y_lines = _even_lines(2 * math.isqrt(len(places)))
    grid = np.full((len(x_lines), len(y_lines)), np.nan)
    if on_a_grid:
        grid[x_lines.searchsorted(places[:, 0]), y_lines.searchsorted(places[:, 1])] = means
    rows, columns = np.nonzero(np.isnan(grid))
    if len(rows):
        grid[rows, columns] = _between(places, means, np.stack([x_lines[rows], y_lines[columns]], 1))
    return SurfaceMap(x_lines, y_lines, grid, max(_ripple(x_lines), _ripple(y_lines)), axial=axial)


def _merged(places: Floats, values: Floats) -> tuple[Floats, Floats]:
    distinct, groups = np.unique(places.round(6), axis=0, return_inverse=True)
    return distinct, np.bincount(groups.ravel(), values) / np.bincount(groups.ravel())


def _even_lines(count: int, most: int = _MOST_GRID_LINES) -> Floats:
    return np.linspace(-1, 1, min(max(count, 33), most))


def _out_to_the_rim(lines: Floats) -> Floats:
    step = np.median(np.diff(lines))
    below, above = (step * np.arange(1, math.ceil(gap / step - 1e-3) + 1) for gap in (1 + lines[0], 1 - lines[-1]))
    return np.r_[lines[0] - below[::-1], lines, lines[-1] + above]


def _ripple(lines: Floats) -> float:
    return float(1.5 * np.pi / np.median(np.diff(lines)))


def _between(places: Floats, values: Floats, wanted: Floats) -> Floats:
    if len(places) <= _MOST_POINTS_FOR_A_THIN_PLATE:
        return scipy.interpolate.RBFInterpolator(places, values, kernel="thin_plate_spline")(wanted)
    found = scipy.interpolate.CloughTocher2DInterpolator(places, values)(wanted)
    outside = np.isnan(found)
    found[outside] = values[scipy.spatial.KDTree(places).query(wanted[outside])[1]]
    return found
