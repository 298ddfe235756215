"""How a pattern's samples lie, in cuts, on a grid or scattered, and the pattern between them."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import scipy  # loads each subpackage on first use, which most runs never come to

from lobetrim.arrays import Complexes, Floats, Integers, wrap_deg
from lobetrim.patterns.coordinates import POLAR, Chart, axes_through

FEWEST_ON_A_LINE = 6

_DECIMALS = 5
_LEAST_FILLED = 0.6
_DEGREE = 5
_CELLS_FROM_A_HOLE = 2
_WRAPPED = 12
_SLACK = 1e-6
_GAP_IN_STEPS = 3


@dataclass(frozen=True, eq=False)
class Cut:
    """One line through a pattern, in order: what a lobe is found on and plotted against."""

    name: str
    axis: str
    """What the positions are, with their unit."""
    positions: Floats
    """Rising."""
    rays: Floats
    fields: Complexes
    """Co- and cross-polar."""
    is_closed: bool = False
    """It goes all round."""
    members: Integers = field(default_factory=lambda: np.zeros(0, int))
    """Which of the pattern's points, if it runs through them."""

    @property
    def along_deg(self) -> Floats:
        return arc_lengths_deg(self.rays)


def arc_lengths_deg(rays: Floats) -> Floats:
    chords = np.minimum(np.linalg.norm(np.diff(rays, axis=0), axis=1), 2)
    return np.asarray(np.r_[0, np.degrees(2 * np.arcsin(chords / 2)).cumsum()])


@dataclass(frozen=True, eq=False)
class Lattice:
    x: Floats
    y: Floats
    values: Complexes
    """By x, y and component. NaN where there is no sample."""


def lattice_of(points: Floats, values: Complexes) -> Lattice | None:
    """None if the points are scattered, or too few along either axis."""
    (x, column), (y, row) = (distinct(coordinates) for coordinates in points.T)
    if min(len(x), len(y)) < FEWEST_ON_A_LINE or len(points) < _LEAST_FILLED * len(x) * len(y):
        return None
    table = np.full((len(x), len(y), values.shape[1]), np.nan, complex)
    table[column, row] = values
    return Lattice(x, y, table)


def distinct(values: Floats) -> tuple[Floats, Integers]:
    """The values that differ by more than a file's rounding, and the place of each value among them."""
    order = values.argsort(kind="stable")
    starts = np.r_[True, np.diff(values[order]) > 0.1**_DECIMALS]
    places = np.empty(len(values), int)
    places[order] = starts.cumsum() - 1
    return values[order][starts], places


def in_one_run(angles_deg: Floats) -> Floats:
    """The same angles within one turn, which ends where they leave a gap: 170° to −170° becomes 170° to 190°."""
    if np.ptp(angles_deg) > 360 + _SLACK:
        angles_deg = np.where(abs(angles_deg) > 180, wrap_deg(angles_deg), angles_deg)
    values = distinct(angles_deg)[0]
    gaps = np.diff(values)
    if len(gaps) < 2 or gaps.max() <= max(360 - np.ptp(values), _GAP_IN_STEPS * np.sort(gaps)[-2]) + _SLACK:
        return angles_deg
    turned = np.where(angles_deg < values[gaps.argmax()] + gaps.max() / 2, angles_deg + 360, angles_deg)
    return np.asarray(turned - 360 * (turned.min() > 180))


def unbroken(chart: Chart, points: Floats) -> Floats:
    return np.stack([in_one_run(angles) for angles in points.T], 1) if chart.over_the_pole else points


def _goes_all_round(angles_deg: Floats) -> bool:
    gaps = np.diff(angles_deg)
    return bool(len(gaps) > 1 and 360 - np.ptp(angles_deg) <= gaps.max() * 1.01 and gaps.max() < 90)


def cuts_of(chart: Chart, points: Floats, fields: Complexes) -> list[Cut]:
    """Lines along one coordinate; or along both, if they cross. None at all if the points are scattered."""
    counts = [len(distinct(coordinates)[0]) for coordinates in points.T]
    if chart is POLAR:
        is_conical = counts[0] < min(counts[1], FEWEST_ON_A_LINE)
        lines = _lines(points, 1) if is_conical else _polar_lines(points)
        if not is_conical and np.median([len(line[3]) for line in lines]) <= 2:  # a conical cut crosses them
            lines += _lines(points, 1)
    elif min(counts) < FEWEST_ON_A_LINE:
        lines = _lines(points, int(counts[1] > counts[0]))
    else:
        lines = _lines(points, 0) + _lines(points, 1)
    if len(lines) > FEWEST_ON_A_LINE:
        lines = [line for line in lines if len(line[3]) >= FEWEST_ON_A_LINE]
        if sum(len(line[3]) for line in lines) < _LEAST_FILLED * len(points):
            return []
    cuts = []
    for axis, constant, positions, members in lines:
        positions = in_one_run(positions) if chart.over_the_pole else positions
        positions, first = np.unique(positions.round(_DECIMALS + 4), return_index=True)
        chosen, is_closed = members[first], bool(chart.over_the_pole) and _goes_all_round(positions)
        name = f"{chart.axes[1 - axis]} = {round(constant, 4) + 0.0:g}{chart.unit}"
        rays = chart.to_rays(points[chosen])
        cuts.append(Cut(name, chart.labels[axis], positions, rays, fields[chosen], is_closed, chosen))
    return cuts


_Line = tuple[int, float, Floats, Integers]
"""The axis that it runs along, the other coordinate, the positions and the points that have them."""


def groups(values: Floats) -> list[Integers]:
    """The indices of each distinct value, in their order."""
    places = distinct(values)[1]
    return np.split(places.argsort(kind="stable"), np.bincount(places).cumsum()[:-1])


def _lines(points: Floats, axis: int) -> list[_Line]:
    return [(axis, points[each[0], 1 - axis], points[each, axis], each) for each in groups(points[:, 1 - axis])]


def _polar_lines(points: Floats) -> list[_Line]:
    """Half cuts at φ and φ + 180° make one."""
    lines = []
    for members in groups(points[:, 1].round(_DECIMALS) % 180):
        theta, phi = points[members].T
        own = phi[(phi % 360).argmin()]
        lines.append((0, own, np.where(abs(wrap_deg(phi - own)) < 90, theta, -theta), members))
    return lines


Interpolant = Callable[[Floats], tuple[Complexes, Floats]]
"""From (n, 3) rays to (n, 2) fields, and the step in degrees between the samples there: infinite if none."""
Basis = Callable[[Floats], Floats | Complexes]
"""From (n, 3) rays to the (n, 2, 3) unit vectors of the two components."""


class _Ramp:
    """The steady turn of phase from an aperture that is off the origin. Without it the samples go twice as far."""

    def __init__(self, rays: Floats, co: Complexes) -> None:
        peak, self._slope = abs(co).argmax(), np.zeros(2)
        offsets = rays - rays[peak]
        distances = np.linalg.norm(offsets, axis=1)
        nearest = distances[distances > _SLACK].min(initial=np.inf)
        chosen = ((abs(co) > 0.7 * abs(co[peak])) | (distances < 1.1 * nearest)) & (distances < 0.5)
        turns = np.angle(co[chosen] * co[peak].conj())
        slope = np.linalg.lstsq(offsets[chosen, :2], turns, rcond=1e-3)[0]
        if np.linalg.norm(turns - offsets[chosen, :2] @ slope) < np.linalg.norm(turns) / 2:
            self._slope = slope

    def __call__(self, rays: Floats) -> Complexes:
        return np.exp(1j * rays[:, :2] @ self._slope)[:, None]


class AlongAzimuth:
    """A spline through the samples at elevation 0."""

    def __init__(self, rays: Floats, fields: Complexes, azimuths: Floats) -> None:
        self._azimuths, self._ramp = azimuths, _Ramp(rays, fields[:, 0])
        self._spline = scipy.interpolate.make_interp_spline(azimuths, fields / self._ramp(rays), _DEGREE)

    @classmethod
    def through(cls, rays: Floats, fields: Complexes) -> "AlongAzimuth | None":
        level = abs(rays[:, 1]) < _SLACK
        if level.sum() < FEWEST_ON_A_LINE:
            return None
        azimuths, places = distinct(np.degrees(np.arctan2(rays[level, 0], rays[level, 2])))
        first = np.unique(places, return_index=True)[1]
        return cls(rays[level][first], fields[level][first], azimuths) if len(first) >= FEWEST_ON_A_LINE else None

    def __call__(self, rays: Floats) -> tuple[Complexes, Floats]:
        cells, azimuths, inside = _cells(self._azimuths, np.degrees(np.arctan2(rays[:, 0], rays[:, 2])))
        steps = np.where(inside & (abs(rays[:, 1]) < _SLACK), np.diff(self._azimuths)[cells], np.inf)
        return self._spline(azimuths) * self._ramp(rays), steps


class OnLattice:
    """A spline through a grid of samples, or through polar cuts."""

    def __init__(self, chart: Chart, lattice: Lattice, ramp: _Ramp) -> None:
        self._chart, self._x, self._y, self._ramp = chart, lattice.x, lattice.y, ramp
        known = np.isfinite(lattice.values[..., 0])
        nearest = scipy.ndimage.distance_transform_edt(~known, return_distances=False, return_indices=True)
        along_x = scipy.interpolate.make_interp_spline(lattice.x, lattice.values[tuple(nearest)], _DEGREE)
        both = scipy.interpolate.make_interp_spline(lattice.y, along_x.c, _DEGREE, axis=1)
        coefficients = np.ascontiguousarray(both.c.swapaxes(0, 1)).view(float)
        self._spline = scipy.interpolate.NdBSpline((along_x.t, both.t), coefficients, _DEGREE)
        valid = scipy.ndimage.binary_erosion(known, np.ones((3, 3)), _CELLS_FROM_A_HOLE, border_value=1)
        self._valid = valid[:-1, :-1] & valid[1:, :-1] & valid[:-1, 1:] & valid[1:, 1:]

    @classmethod
    def through(cls, chart: Chart, points: Floats, fields: Complexes) -> "OnLattice | None":
        rays = chart.to_rays(points)
        ramp = _Ramp(rays, fields[:, abs(fields).max(0).argmax()])
        if chart is POLAR and not is_sector(points):
            lattice = _all_round(points, fields / ramp(rays))
        else:
            lattice = lattice_of(unbroken(chart, points), fields / ramp(rays))
        if lattice and chart.over_the_pole:
            lattice = _carried_round(lattice, is_y_closed=chart is POLAR and not is_sector(points))
        return cls(chart, lattice, ramp) if lattice else None

    def _points_of(self, rays: Floats) -> Floats:
        """Of the many angles that give a direction, those that the samples have."""
        points = self._chart.from_rays(rays)
        if not self._chart.over_the_pole:
            return points
        ends = np.array([self._x[[0, -1]], self._y[[0, -1]]])
        one, other = (wrap_deg(each - ends.mean(1)) for each in (points, self._chart.over_the_pole(points)))
        is_held = (abs(one) <= np.ptp(ends, axis=1) / 2 + _SLACK).all(1, keepdims=True)
        found = np.where(is_held, one, other) + ends.mean(1)
        if self._chart is POLAR:  # any φ will do at a pole
            at_pole = np.hypot(rays[:, 0], rays[:, 1]) < 1e-9
            found[at_pole, 1] = found[at_pole, 1].clip(*ends[1])
        return np.asarray(found)

    def __call__(self, rays: Floats) -> tuple[Complexes, Floats]:
        points = self._points_of(rays)
        (i, x, in_x), (j, y, in_y) = _cells(self._x, points[:, 0]), _cells(self._y, points[:, 1])
        corners = [[self._chart.to_rays(np.c_[self._x[i + m], self._y[j + n]]) for n in (0, 1)] for m in (0, 1)]
        (a, b), (c, d) = corners
        steps = np.degrees(np.linalg.norm([a - b, a - c, d - b, d - c], axis=2).max(0))
        fields = self._spline(np.c_[x, y]).view(complex) * self._ramp(rays)
        return fields, np.where(in_x & in_y & self._valid[i, j], steps, np.inf)


def of_vectors(chart: Chart, points: Floats, fields: Complexes, basis: Basis) -> Interpolant | None:
    """A spline through the field's Cartesian components: those on any basis of two have a break behind the beam."""
    spline = OnLattice.through(chart, points, np.einsum("np,npc->nc", fields, basis(chart.to_rays(points))))
    if spline is None:
        return None

    def components(rays: Floats) -> tuple[Complexes, Floats]:
        vectors, steps = spline(rays)
        return np.einsum("nc,npc->np", vectors, basis(rays).conj()), steps

    return components


class Scattered:
    """Flat triangles between samples in the beam's half of the sphere: enough to find lobes in, but not to simulate."""

    def __init__(self, rays: Floats, fields: Complexes, axes: Floats) -> None:
        self._axes, rays = axes, rays @ axes.T
        forward = rays[:, 2] > 0
        self._triangles = scipy.interpolate.LinearNDInterpolator(rays[forward, :2], fields[forward])
        self._step = math.degrees(math.sqrt(np.ptp(rays[forward, :2], axis=0).prod() / forward.sum()))

    @classmethod
    def through(cls, rays: Floats, fields: Complexes) -> "Scattered | None":
        peak = rays[abs(fields[:, 0]).argmax()]
        axes = np.eye(3) if peak[2] > 0.9 else axes_through(peak)
        try:
            return cls(rays, fields, axes) if (rays @ axes[2] > 0).sum() >= FEWEST_ON_A_LINE**2 else None
        except scipy.spatial.QhullError:
            return None

    def __call__(self, rays: Floats) -> tuple[Complexes, Floats]:
        rays = rays @ self._axes.T
        fields = self._triangles(rays[:, :2])
        return np.nan_to_num(fields), np.where(np.isfinite(fields[:, 0]) & (rays[:, 2] > 0), self._step, np.inf)


def _cells(edges: Floats, values: Floats) -> tuple[np.ndarray, Floats, np.ndarray]:
    """The interval that each value lies in, the values held within the edges, and whether they were so already."""
    inside = (values >= edges[0] - _SLACK) & (values <= edges[-1] + _SLACK)
    held = np.clip(np.nan_to_num(values), edges[0], edges[-1])
    return np.clip(np.searchsorted(edges, held) - 1, 0, len(edges) - 2), held, inside


def is_sector(points: Floats) -> bool:
    """Whether θ and φ make a grid over only some of the way round the axis."""
    planes = distinct(points[:, 1].round(_DECIMALS) % 180)[0]
    gaps = np.sort(np.diff([*planes, planes[0] + 180]))
    return len(planes) >= FEWEST_ON_A_LINE and bool(gaps[-1] > _GAP_IN_STEPS * gaps[-2])


def _all_round(points: Floats, fields: Complexes) -> Lattice | None:
    """Polar cuts carried through the pole, if they reach it, so that a spline meets no edge there."""
    theta, phi = wrap_deg(points[:, 0]), points[:, 1]
    behind = np.flatnonzero(abs(theta) > 180 - _SLACK)  # these end their cut on both sides
    theta, phi, fields = np.r_[theta, -theta[behind]], np.r_[phi, phi[behind]], np.r_[fields, fields[behind]]
    both = np.c_[np.r_[theta, -theta], np.r_[phi, phi + 180].round(_DECIMALS) % 360]
    rings = distinct(abs(theta))[0]
    kept = both[:, 0] > (0 if len(rings) > 1 and rings[0] > _GAP_IN_STEPS * (rings[1] - rings[0]) else -np.inf)
    lattice = lattice_of(both[kept], np.r_[fields, fields][kept])
    if lattice is None:
        return None
    for row in np.flatnonzero(abs(np.sin(np.radians(lattice.x))) < 1e-8):  # a file may give a pole only once
        pole = lattice.values[row]
        pole[np.isnan(pole[:, 0])] = np.nanmean(pole, 0)
    return lattice


def _carried_round(lattice: Lattice, is_y_closed: bool) -> Lattice:
    """Past both ends of each angle that goes all round, so that a spline meets no edge at the seam."""
    axes, values = [lattice.x, lattice.y], lattice.values
    for axis, angles in enumerate(axes):
        if _goes_all_round(angles) or (axis and is_y_closed):
            count = int((angles < angles[0] + 360 - 1e-4).sum())
            turns, places = np.divmod(np.arange(-_WRAPPED, count + _WRAPPED + 1), count)
            axes[axis], values = angles[places] + 360 * turns, values.take(places, axis)
    return Lattice(axes[0], axes[1], values)
