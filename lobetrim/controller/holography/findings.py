"""A solution in the user's terms: heights, Zernike terms and the Ruze loss."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from lobetrim.arrays import DB_PER_NEPER, Booleans, Floats
from lobetrim.controller.holography.solution import Solution
from lobetrim.controller.holography.terms import polynomial
from lobetrim.simulator.antenna import WAVENUMBER
from lobetrim.simulator.geometry.vectors import unit

HIGHEST_ORDER, _SMOOTH_ORDER = 6, 7
_SHARE_FOR_A_TERM = 0.15
"""Of the whole uncertainty. What the model lacks, most of all at the rim, reaches each polynomial too."""
_FINEST_FROM = 0.6
"""Of the basis's highest frequency."""
_LINES_A_PERIOD, _LEAST_LINES, _LINES_OF_A_CYLINDER = 4, 51, 401


class Figure(NamedTuple):
    value: float
    uncertainty: float


class SurfaceFindings:
    """Lengths are in wavelengths. Piston and tilt are taken out of the phase, since no pattern tells them."""

    def __init__(self, solution: Solution) -> None:
        self.solution, self._basis = solution, (basis := solution.basis)
        self.antenna, self._shares = basis.antenna, basis.nodes.areas / basis.nodes.areas.sum()
        self._planes = np.linalg.lstsq(*self._weighted(self._plane(basis.nodes.aperture), basis.modes))[0]
        self._root = solution.root
        if solution.twin is not None:  # either is as likely, so half of the squared difference is expected
            self._root = np.c_[self._root, (solution.twin - solution.surface) / np.sqrt(2)]

    def phase_modes(self, places: Floats) -> Floats:
        """(places, modes), for (n, 2) places in radii."""
        return self._basis.modes_at(places) - self._plane(places) @ self._planes

    def height_modes(self, places: Floats) -> Floats:
        return self.phase_modes(places) * self._heights_a_radian(places)[:, None]

    def _heights_a_radian(self, places: Floats) -> Floats:
        """A rise along +z shortens the path by 1 + cos ψ times as much, where ψ is the angle at the focus."""
        reflector = self.antenna.reflector
        rays = unit(reflector.focus - reflector.points(*(places * reflector.aperture.radius).T))
        return 1 / (WAVENUMBER * (1 + rays[:, 2]))

    @cached_property
    def lines(self) -> Floats:
        """Of the map's grid, in radii."""
        count = max(2 * int(_LINES_A_PERIOD * self._basis.periods / 2) + 1, _LEAST_LINES)
        return np.linspace(-1, 1, _LINES_OF_A_CYLINDER if self.antenna.is_cylinder else count)

    @cached_property
    def grid(self) -> tuple[Floats, Booleans]:
        """The places in radii, row by row along x; and which of them lie on the reflector."""
        places = np.stack(np.meshgrid(self.lines, [0.0] if self.antenna.is_cylinder else self.lines), -1).reshape(-1, 2)
        aperture = self.antenna.reflector.aperture
        return places, aperture.holds(*(places * aperture.radius).T)

    @property
    def places(self) -> Floats:
        return self.grid[0][self.grid[1]]

    @cached_property
    def _on_the_grid(self) -> Floats:
        return self.height_modes(self.places)

    @property
    def heights(self) -> Floats:
        return self._on_the_grid @ self.solution.surface

    @property
    def twin_heights(self) -> Floats | None:
        return None if self.solution.twin is None else self._on_the_grid @ self.solution.twin

    @cached_property
    def uncertainties(self) -> Floats:
        sigmas = np.linalg.norm(self._on_the_grid @ self._root, axis=1)
        sigmas = np.hypot(sigmas, self._unresolved * self._heights_a_radian(self.places))
        # Such recordings leave more open than the twin, so the places where the two happen to agree are no surer.
        return sigmas if self.solution.twin is None else sigmas.clip(np.sqrt(np.mean(sigmas**2)))

    @property
    def illumination_db(self) -> Floats:
        """From the nominal one, on the grid."""
        return DB_PER_NEPER * self._basis.modes_at(self.places) @ self.solution.illumination

    @cached_property
    def _on_the_nodes(self) -> Floats:
        return self.phase_modes(self._basis.nodes.aperture)

    @property
    def height_rms(self) -> Figure:
        """Of the surface, and of its error, over the aperture's area."""
        return self._rms(self._heights_a_radian(self._basis.nodes.aperture))

    @property
    def path_rms(self) -> Figure:
        return self._rms(np.full(len(self._shares), 1 / WAVENUMBER))

    @property
    def ruze_loss_db(self) -> float:
        """exp(−σ²), for the phase's variance about its best plane, both weighted by the illumination."""
        weights = self.solution.amplitudes * np.exp(self._basis.modes @ self.solution.illumination)
        roots = np.sqrt(weights / weights.sum())
        phases, plane = (
            self._basis.modes @ self.solution.surface * roots,
            self._plane(self._basis.nodes.aperture) * roots[:, None],
        )
        return float(DB_PER_NEPER / 2 * np.sum((phases - plane @ np.linalg.lstsq(plane, phases)[0]) ** 2))

    @property
    def tilt(self) -> complex:
        """How far the tilt that was taken out turns the beam, as u + jv in beamwidths."""
        return -complex(*self._planes[1:] @ self.solution.surface) / np.pi

    @property
    def zernike(self) -> dict[tuple[int, int], Figure]:
        """By n and m: the heights at the rim of the polynomials that together fit the surface best."""
        orders, shapes = self._polynomials(HIGHEST_ORDER)
        heights = self._on_the_nodes * self._heights_a_radian(self._basis.nodes.aperture)[:, None]
        by_mode = np.linalg.lstsq(*self._weighted(shapes, heights))[0]
        floors = _SHARE_FOR_A_TERM * self.height_rms.uncertainty / np.sqrt(self._shares @ shapes**2)
        sigmas = np.hypot(np.linalg.norm(by_mode @ self._root, axis=1), floors)
        figures = map(Figure, (by_mode @ self.solution.surface).tolist(), sigmas.tolist())
        return {order: figure for order, figure in zip(orders, figures, strict=True) if order[0] > 1}

    @cached_property
    def _unresolved(self) -> float:
        """Radians rms of the ripples beyond the basis, which are taken to be as strong as the finest within it.

        A smooth shape needs fine modes too, for its slope at the rim, so polynomials are taken out first.
        """
        basis, surface = self._basis, self.solution.surface
        smooth = basis.modes.T * self._shares @ self._polynomials(_SMOOTH_ORDER)[1]
        ripples = surface - smooth @ np.linalg.lstsq(smooth, surface, rcond=1e-6)[0]
        return float(
            np.linalg.norm(ripples[int(len(basis) * _FINEST_FROM ** (1 if self.antenna.is_cylinder else 2)) :])
        )

    def _polynomials(self, highest: int) -> tuple[list[tuple[int, int]], Floats]:
        """Their n and m, and their values as (nodes, polynomials)."""
        is_cylinder = self.antenna.is_cylinder
        orders = [(n, m) for n in range(highest + 1) for m in ([0] if is_cylinder else range(-n, n + 1, 2))]
        return orders, np.transpose([polynomial(*each, self._basis.nodes.aperture, is_cylinder) for each in orders])

    def _plane(self, places: Floats) -> Floats:
        return np.c_[np.ones(len(places)), places[:, : 1 if self.antenna.is_cylinder else 2]]

    def _weighted(self, shapes: Floats, modes: Floats) -> tuple[Floats, Floats]:
        roots = np.sqrt(self._shares)[:, None]
        return shapes * roots, modes * roots

    def _rms(self, factors: Floats) -> Figure:
        """Of the phase times a factor for each node."""
        return Figure(*(float(np.sqrt(self._shares * factors**2 @ each)) for each in self._squares))

    @cached_property
    def _squares(self) -> tuple[Floats, Floats]:
        modes = self._on_the_nodes
        return (modes @ self.solution.surface) ** 2, ((modes @ self._root) ** 2).sum(1) + self._unresolved**2
