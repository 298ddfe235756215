"""Terms in which the feed array differs from its drawing."""

import numpy as np
from scipy import sparse

from lobetrim.arrays import Complexes, Floats, Integers
from lobetrim.controller.envelope import priors
from lobetrim.controller.envelope.equation import Evaluation, Rows, Stage
from lobetrim.controller.envelope.terms.base import Term, by_parts

_MOST_CLASSES = 40
_NEIGHBOURS_WITHIN = 1.2


class ElementPatterns(Term):
    """Each element's own errors: its place, which turns the phase, and its squint and width, which change the taper."""

    stage = Stage.ELEMENTS

    def declare(self) -> None:
        blocks = (
            self.block("element pattern", priors.ELEMENT_PATTERN),
            self.block("element place", priors.ELEMENT_PLACE),
        )
        self.add(blocks, np.ones((self.screen.antenna.elements * len(self.screen.shapes), 2)))

    def forward(self, values: Floats, rows: Rows) -> Complexes:
        return values.view(complex).reshape(self.screen.antenna.elements, -1)

    def jacobian(self, values: Floats, rows: Rows, at: Evaluation) -> Floats:
        return by_parts(at.by_elements)


class Coupling(Term):
    """Reciprocal mutual coupling: a value for all pairs at each distance, and one for each pair of neighbours."""

    stage = Stage.COUPLING

    def declare(self) -> None:
        offsets = self.screen.antenna.feed.offsets
        self._pairs = first, second = np.triu_indices(len(offsets), 1)
        gaps = np.linalg.norm(offsets[first] - offsets[second], axis=1).clip(1e-3)
        gaps /= gaps.min()
        self._members = sparse.csr_array((len(gaps), 0))
        self._share(gaps.round(1), gaps, self.block("coupling", priors.COUPLING), _MOST_CLASSES)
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
