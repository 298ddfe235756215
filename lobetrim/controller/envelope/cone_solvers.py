"""Solves a second-order cone program whose matrix is dense.

Clarabel factors it as a sparse one, which for a hundred channels takes ten times as long as BLAS needs. So a large
program is first given to a plain primal-dual method on the normal equations, with Nesterov and Todd's scaling and
Mehrotra's corrector. That cannot prove a program infeasible, and leaves to Clarabel any that it does not solve.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import clarabel
import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from lobetrim.arrays import Floats

_TOLERANCE = 1e-4
_FEW_VARIABLES = 50
_MOST_STEPS = 40
_SHARE_OF_THE_WAY = 0.99
_SMALL_CONE = 3


@dataclass(frozen=True)
class Program:
    """Minimise costs @ x, such that equalities @ x = targets and rows @ x lies in the cones.

    Each cone takes its size in rows, of which the first is at least the length of the rest.
    """

    costs: Floats
    equalities: Floats
    targets: Floats
    rows: Floats
    sizes: Sequence[int]
    gap: float = _TOLERANCE
    """The cost may stay above the least by this share."""


def minimise(program: Program) -> Floats | None:
    """None if no x meets the constraints."""
    found = by_normal_equations(program) if len(program.costs) > _FEW_VARIABLES else None
    return by_clarabel(program) if found is None else found


def by_clarabel(program: Program) -> Floats | None:
    settings, count = clarabel.DefaultSettings(), len(program.costs)
    settings.verbose, settings.max_threads, settings.direct_solve_method = False, 1, "qdldl"
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = _TOLERANCE
    cones = [clarabel.ZeroConeT(len(program.targets))]
    cones += [clarabel.SecondOrderConeT(n) if n > 1 else clarabel.NonnegativeConeT(1) for n in program.sizes]
    rows = sparse.csc_matrix(-np.vstack([program.equalities, program.rows]))
    problem = sparse.csc_matrix((count, count)), program.costs, rows, -np.pad(program.targets, (0, len(program.rows)))
    # Refining each step is slow, and is needed only now and then, when the solver stalls without it.
    for refines in (False, True):
        settings.iterative_refinement_enable = refines
        answer = clarabel.DefaultSolver(*problem, cones, settings).solve()
        if answer.status in (clarabel.SolverStatus.Solved, clarabel.SolverStatus.AlmostSolved):
            return np.array(answer.x)
    return None


class _Cones:
    """The algebra of all the cones at once. A number that belongs to a cone is repeated for each of its rows."""

    def __init__(self, sizes: Sequence[int]) -> None:
        self.owners, self.starts = np.repeat(np.arange(len(sizes)), sizes), np.cumsum(sizes) - sizes
        self.heads = self.starts[self.owners]
        self.identity = (self.heads == np.arange(len(self.owners))).astype(float)
        self.tails, self.signs = 1 - self.identity, 2 * self.identity - 1

    def sums(self, values: Floats) -> Floats:
        return np.add.reduceat(values, self.starts)[self.owners]

    def roots(self, point: Floats) -> Floats:
        """Of the determinants."""
        return np.sqrt(self.sums(self.signs * point**2))

    def product(self, first: Floats, second: Floats) -> Floats:
        crossed = first[self.heads] * second + second[self.heads] * first
        return self.identity * self.sums(first * second) + self.tails * crossed

    def quotient(self, product: Floats, point: Floats) -> Floats:
        heads = self.sums(self.signs * point * product) / self.sums(self.signs * point**2)
        return self.identity * heads + self.tails * (product - heads * point) / point[self.heads]

    def boosted(self, vector: Floats, to: Floats) -> Floats:
        """By the symmetry of the cones that takes the identity to that point, whose determinants are 1."""
        axis = to + self.identity
        return axis * self.sums(axis * vector) / axis[self.heads] - self.signs * vector

    def steepness(self, point: Floats, step: Floats) -> float:
        """The inverse of the share of the step that reaches the edge."""
        roots = self.roots(point)
        seen = self.boosted(step / roots, self.signs * point / roots)
        return float((np.sqrt(self.sums(self.tails * seen**2)) - seen[self.heads]).max())


class _NormalEquations:
    """Rᵀ W⁻² R, where each cone's W⁻² is (2 w wᵀ − diag(signs)) / scale². A large cone's last part is made once."""

    def __init__(self, program: Program, cones: _Cones) -> None:
        self._cones, self._rows, sizes = cones, program.rows, np.array(program.sizes)
        is_small = (sizes <= _SMALL_CONE)[cones.owners]
        self._heads, self._tails = (np.flatnonzero(is_small * part) for part in (cones.identity, cones.tails))
        self._head_rows, self._tail_rows = sparse.csr_array(program.rows[self._heads]), program.rows[self._tails]
        self._large = cones.starts[sizes > _SMALL_CONE]
        owned = (cones.heads == start for start in self._large)
        self._products = np.array([program.rows[own].T * cones.signs[own] @ program.rows[own] for own in owned])

    def factor(self, point: Floats, scales: Floats) -> Floats | None:
        cones, count = self._cones, self._rows.shape[1]
        by_cone = sparse.csr_array((point / scales, np.arange(len(point)), np.r_[cones.starts, len(point)]))
        along, tails = by_cone @ self._rows, self._tail_rows / scales[self._tails, None]
        heads = self._head_rows * scales[self._heads, None] ** -2
        matrix = 2 * (along.T @ along) + tails.T @ tails - (self._head_rows.T @ heads).toarray()
        matrix -= (scales[self._large] ** -2 @ self._products.reshape(-1, count**2)).reshape(count, count)
        factor, failure = lapack.dpotrf(matrix.T, lower=1, overwrite_a=True)
        return None if failure else factor


@np.errstate(all="ignore")  # iterates that run away end as a failure to factor, or at the last step
def by_normal_equations(program: Program) -> Floats | None:
    """None if it does not converge."""
    costs, equalities, rows, cones = program.costs, program.equalities, program.rows, _Cones(program.sizes)
    normal, count = _NormalEquations(program, cones), len(program.sizes)
    x, y = np.zeros(len(costs)), np.zeros(len(equalities))
    slacks, duals = 2 * cones.identity, cones.identity / 2
    for _ in range(_MOST_STEPS):
        misses = rows @ x - slacks, program.targets - equalities @ x, costs - duals @ rows - y @ equalities
        gap = slacks @ duals
        if gap < program.gap * max(1.0, abs(float(costs @ x))) and abs(np.concatenate(misses)).max() < _TOLERANCE:
            return x
        slack_roots, dual_roots = cones.roots(slacks), cones.roots(duals)
        point = cones.signs * slacks / slack_roots + duals / dual_roots
        point, scales = point / cones.roots(point), np.sqrt(slack_roots / dual_roots)
        if (factor := normal.factor(point, scales)) is None:
            return None
        by_equalities = lapack.dpotrs(factor, equalities.T, lower=1)[0]
        middle = cones.boosted(slacks, point) / scales
        aim = -middle
        for is_corrector in (False, True):
            pull = cones.boosted(aim - cones.boosted(misses[0], point) / scales, point) / scales
            dx = lapack.dpotrs(factor, pull @ rows - misses[2], lower=1)[0]
            dy = lapack.dposv(equalities @ by_equalities, misses[1] - equalities @ dx)[1]
            dx += by_equalities @ dy
            slack_step = rows @ dx + misses[0]
            scaled = cones.boosted(slack_step, point) / scales
            steepness = max(cones.steepness(middle, scaled), cones.steepness(middle, aim - scaled))
            if not is_corrector:
                centre = (1 - 1 / max(1, steepness)) ** 3 * gap / count * cones.identity
                aim = cones.quotient(centre - cones.product(scaled, aim - scaled), middle) - middle
        share = 1 / max(1, steepness / _SHARE_OF_THE_WAY)
        x, y, slacks = x + share * dx, y + share * dy, slacks + share * slack_step
        duals = duals + share * cones.boosted(aim - scaled, point) / scales
    return None
