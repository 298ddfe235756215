"""Terms in which the feed array differs from its drawing."""

import numpy as np
from scipy import sparse

from lobetrim import priors
from lobetrim.arrays import Complexes, Floats, Integers
from lobetrim.controller.envelope.equation import Evaluation, Rows, Stage
from lobetrim.controller.envelope.terms.base import Term, by_parts

_MOST_CLASSES = 40
_NEIGHBOURS_WITHIN = 1.8


class ElementPatterns(Term):
    """Each element's own errors: its place, which turns the phase; its squint and width, which change the taper; and
    a general discrepancy of higher order in both."""

    stage, starts_loose = Stage.ELEMENTS, True

    def declare(self) -> None:
        blocks = np.full((len(self.screen.shapes), 2), self.block("element discrepancy", priors.ELEMENT_DISCREPANCY))
        blocks[: self.screen.shifts, 0] = self.block("element pattern", priors.ELEMENT_PATTERN)
        blocks[: self.screen.shifts, 1] = self.block("element place", priors.ELEMENT_PLACE)
        self.add(blocks, np.ones((self.screen.antenna.elements, 1, 1)))
        self._rest = self.block("discrepancy", priors.DISCREPANCY)

    def forward(self, values: Floats, rows: Rows) -> Complexes:
        return values.view(complex).reshape(self.screen.antenna.elements, -1)

    def jacobian(self, values: Floats, rows: Rows, at: Evaluation) -> Floats:
        return by_parts(at.by_elements)

    def noise(self, rows: Rows, at: Evaluation) -> list[tuple[int, Floats]]:
        """What no term holds adds a field that grows with the weights, and not with the level."""
        return [(self._rest, (abs(at.weights) ** 2).sum(1) * abs(at.level) ** 2)]


class ArrayPlacement(Term):
    """Errors that grow across the array, as when it is turned or tilted. A shift of it all acts as the surface does."""

    stage, starts_loose = Stage.ELEMENTS, True

    def declare(self) -> None:
        self._offsets = self.screen.antenna.feed.offsets[:, : self.screen.shifts - 1].astype(np.float32)
        self.add(
            self.block("array placement", priors.ARRAY_PLACEMENT),
            np.ones((self.screen.shifts - 1, self.screen.shifts, 2)),
        )

    def forward(self, values: Floats, rows: Rows) -> Complexes:
        shifts = self._offsets @ values.view(complex).reshape(-1, self.screen.shifts)
        return np.pad(shifts, [(0, 0), (0, len(self.screen.shapes) - self.screen.shifts)])

    def jacobian(self, values: Floats, rows: Rows, at: Evaluation) -> Floats:
        return by_parts(self._offsets.T @ at.by_elements[..., : self.screen.shifts])


class Coupling(Term):
    """Reciprocal mutual coupling. Pairs share a value by their distance, and another by their distance and direction,
    as the E and H planes differ; and each near pair has one of its own."""

    stage, starts_loose = Stage.COUPLING, True

    def declare(self) -> None:
        offsets = self.screen.antenna.feed.offsets
        self._pairs = first, second = np.triu_indices(len(offsets), 1)
        lags = (offsets[first] - offsets[second])[:, :2] @ [1, 1j]
        lags /= abs(lags).clip(1e-3).min()
        gaps = abs(lags).clip(1)
        self._members = sparse.csr_array((len(gaps), 0))
        self._share(gaps.round(1), gaps, self.block("coupling", priors.COUPLING), _MOST_CLASSES)
        planes = (lags**2 / gaps)[:, None].view(float)  # the same for a lag and its opposite
        self._share(
            (4 * planes + 0.3).round(), gaps, self.block("plane coupling", priors.PLANE_COUPLING), 2 * _MOST_CLASSES
        )
        neighbours = int((gaps < _NEIGHBOURS_WITHIN).sum())
        self._share(np.arange(len(gaps)), gaps, self.block("pair coupling", priors.PAIR_COUPLING), neighbours)

    def forward(self, values: Floats, rows: Rows) -> Complexes:
        matrix = np.zeros((self.screen.antenna.elements,) * 2, complex)
        matrix[self._pairs] = self._members @ values.view(complex)
        return matrix + matrix.T

    def jacobian(self, values: Floats, rows: Rows, at: Evaluation) -> Floats:
        (fields, weights), (first, second) = (each.T.copy() for each in at.by_coupling), self._pairs
        return by_parts((self._members.T @ (fields[first] * weights[second] + fields[second] * weights[first])).T)

    def _share(self, keys: Floats | Integers, gaps: Floats, block: int, most: int) -> None:
        """A parameter for each set of pairs with equal keys, the nearest first. Its sigma falls with their gap."""
        _, examples, classes = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        nearest = np.argsort(gaps[examples], kind="stable")[:most]
        members = sparse.csr_array((classes.reshape(-1, 1) == nearest).astype(np.float32))
        self._members = sparse.hstack([self._members, members], "csr", np.float32)
        self.add(block, np.repeat(gaps[examples[nearest]] ** -priors.COUPLING_DECAY, 2))
