"""Terms in which the feed array differs from its drawing."""

import numpy as np
from scipy import sparse

from lobetrim import priors
from lobetrim.arrays import Complexes, Floats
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
        errors = np.zeros((len(self._offsets), len(self.screen.shapes)), complex)
        errors[:, : self.screen.shifts] = self._offsets @ values.view(complex).reshape(-1, self.screen.shifts)
        return errors

    def jacobian(self, values: Floats, rows: Rows, at: Evaluation) -> Floats:
        return by_parts(self._offsets.T @ at.by_elements[..., : self.screen.shifts])


class Coupling(Term):
    """Reciprocal mutual coupling. Pairs share a value by their distance, and another by their distance and direction,
    as the E and H planes differ; and each near pair has one of its own."""

    stage, starts_loose = Stage.COUPLING, True

    def declare(self) -> None:
        offsets = self.screen.antenna.feed.offsets
        self._pairs = first, second = np.triu_indices(count := len(offsets), 1)
        lags = (offsets[first] - offsets[second])[:, :2] @ [1, 1j]
        lags /= abs(lags).clip(1e-3).min()
        gaps = abs(lags).clip(1)
        self._members = sparse.csr_array((len(gaps), 0))
        self._share(gaps.round(1), gaps, self.block("coupling", priors.COUPLING), _MOST_CLASSES)
        planes = (lags**2 / gaps)[:, None].view(float)  # the same for a lag and its opposite
        self._share(
            (4 * planes + 0.3).round(), gaps, self.block("plane coupling", priors.PLANE_COUPLING), 2 * _MOST_CLASSES
        )
        pairs, classes = self._members.nonzero()
        places = np.tile(classes, 2) * count + np.r_[first[pairs], second[pairs]], np.r_[second[pairs], first[pairs]]
        self._partners = sparse.csr_array(
            (np.ones(2 * len(pairs), np.float32), places), (self._members.shape[1] * count, count)
        )
        """For each shared value and element: the elements that it joins that one to."""
        self._near = np.flatnonzero(gaps < _NEIGHBOURS_WITHIN)
        self.add(self.block("pair coupling", priors.PAIR_COUPLING), _sigmas(gaps[self._near]))

    def forward(self, values: Floats, rows: Rows) -> Complexes:
        shared, own = np.split(values.view(complex), [self._members.shape[1]])
        couplings, matrix = self._members @ shared, np.zeros((self.screen.antenna.elements,) * 2, complex)
        couplings[self._near] += own
        matrix[self._pairs] = couplings
        return matrix + matrix.T

    def jacobian(self, values: Floats, rows: Rows, at: Evaluation) -> Floats:
        fields, weights = at.by_coupling
        first, second = (each[self._near] for each in self._pairs)
        own = fields[:, first] * weights[:, second] + fields[:, second] * weights[:, first]
        # The sum over pairs is bilinear, and one of its two factors is common to many rows.
        shape, count = (self._members.shape[1], weights.shape[1]), len(fields)
        if len(rows.states) == 1 and rows.readings is None:
            strongest = abs(weights[0]).argmax()
            common = weights[0] / weights[0, strongest]
            shared = fields * weights[:, [strongest]] @ (self._partners @ common).reshape(shape).T
        else:
            shared = np.empty((count, shape[0]), np.complex64)
            for view in np.unique(rows.view):
                same = np.flatnonzero(rows.view == view)
                shared[same] = weights[same] @ (self._partners @ fields[same[0]]).reshape(shape).T
        return by_parts(np.hstack([shared, own]))

    def _share(self, keys: Floats, gaps: Floats, block: int, most: int) -> None:
        """A parameter for each set of pairs with equal keys, the nearest first."""
        _, examples, classes = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        nearest = np.argsort(gaps[examples], kind="stable")[:most]
        members = sparse.csr_array((classes.reshape(-1, 1) == nearest).astype(np.float32))
        self._members = sparse.hstack([self._members, members], "csr", np.float32)
        self.add(block, _sigmas(gaps[examples[nearest]]))


def _sigmas(gaps: Floats) -> Floats:
    return np.repeat(gaps**-priors.COUPLING_DECAY, 2)
