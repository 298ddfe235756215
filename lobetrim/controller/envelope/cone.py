"""The weights with the lowest peak, as a second-order cone program."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from lobetrim.arrays import Complexes, Floats, Integers, from_db, gram_root, to_db, triangle
from lobetrim.controller.envelope.cone_solvers import Program, minimise
from lobetrim.controller.envelope.region import Region

MOST_NORM = 1.5
"""Of the weights, over that of the quiescent beam's for the same main beam. Larger ones would be superdirective."""

_MOST_EXCHANGES = 12
# In beamwidths.
_FIRST_RAYS_APART = 0.55
_NEW_RAYS_APART = 0.3
_SLACK_SHARE = 0.8
_GAP_SHARE = 0.4
"""Of the tolerance. The gap is a bound, and a solution is usually far nearer."""


@dataclass(frozen=True)
class Response:
    """An antenna at one frequency, as three linear maps of the weights."""

    main: Complexes
    """To the field of the main beam."""
    lobes: Complexes
    """To the field along each of the region's rays, over the limit there."""
    power: Complexes
    """To a vector whose length is the main beam's field, if the directivity is that of the quiescent beam."""
    quiescent: Complexes
    """The weights of the uncorrected beam."""
    most_norm: float
    """Of weights that give a main beam of 1."""
    unit: complex = 1
    """The quiescent beam's field, by which the others have been divided."""
    drive: Complexes | None = None
    """To each channel's share of its most gain, times the least signal allowed. None may exceed the main beam."""

    @classmethod
    def of(cls, fields: Complexes, overlap: Complexes, quiescent: Complexes, limits: Floats) -> "Response":
        """`fields` has a row for the main beam, and then one for each limit."""
        root, unit = gram_root(overlap), complex(fields[0] @ quiescent)
        fields = fields / unit
        most_norm = MOST_NORM * float(np.linalg.norm(quiescent))
        return cls(
            fields[0], fields[1:] / limits[:, None], root / np.linalg.norm(root @ quiescent), quiescent, most_norm, unit
        )

    def excess(self, weights: Complexes) -> Floats:
        """Each ray's level over its limit. The weights may have a column for each of several sets."""
        return abs(self.lobes.astype(weights.dtype, copy=False) @ weights) / abs(self.main @ weights)

    def gain(self, weights: Complexes) -> Floats:
        """The root of the directivity, over that of the quiescent beam."""
        return abs(self.main @ weights) / np.linalg.norm(self.power @ weights, axis=0)

    def most_gain_db(self) -> float:
        """About the most that weights can give, short of superdirectivity."""
        powers = self.power.conj().T @ self.power
        for ridge in np.geomspace(1e-4, 10, 21) * abs(powers.diagonal()).mean():
            weights = np.linalg.solve(powers + ridge * np.eye(len(powers)), self.main.conj())
            if np.linalg.norm(weights) < self.most_norm * abs(self.main @ weights):
                break
        return float(to_db(self.gain(weights)))

    def through(self, basis: Complexes) -> "Response":
        """For the weights `basis @ shares`, as a function of the shares. The basis has orthogonal columns."""
        quiescent = basis.conj().T @ self.quiescent / (abs(basis) ** 2).sum(0)
        maps, drive = (self.main, self.lobes, self.power), None if self.drive is None else self.drive @ basis
        mixing = sparse.csc_array(basis)  # it mostly picks channels
        main, lobes, power = (np.ascontiguousarray(each @ mixing) for each in maps)
        return Response(main, lobes, power, quiescent, self.most_norm, drive=drive)


@dataclass(frozen=True)
class Solution:
    weights: Complexes
    peak: float
    """The highest level over its limit."""
    rays: list[Integers]
    """For each frequency, the rays that hold the peak up or nearly do. They speed up a like problem."""


def lowest_peak(
    responses: Sequence[Response],
    region: Region,
    max_gain_loss_db: float,
    risk: Complexes | None = None,
    near: Solution | None = None,
    tolerance_db: float = 0.02,
) -> Solution | None:
    """Minimise the peak plus |risk @ weights| with one set of weights for all frequencies.

    The program holds only a few hundred of the rays; those that its answer violates are added, and it is solved again.
    None means that no weights keep the gain and the signal.
    """
    first = region.peaks(np.zeros(len(region)), _FIRST_RAYS_APART)
    rays = near.rays if near else [first] * len(responses)
    weights = near.weights if near else responses[0].quiescent
    best, least_gain, gap = None, float(from_db(-max_gain_loss_db)), _GAP_SHARE * (float(from_db(tolerance_db)) - 1)
    for exchange in range(_MOST_EXCHANGES):
        # The main beam differs a little between frequencies, so each is taken as it was with the last weights.
        held = [_held(each, chosen, weights) for each, chosen in zip(responses, rays, strict=True)]
        main = abs(responses[0].main @ weights)
        if (solved := _solve(held, least_gain, None if risk is None else risk / main, gap)) is None:
            return best
        weights, bound = solved[0] / main, solved[1]
        excesses = [each.excess(weights) for each in responses]
        # Slack rays are dropped only at first, or the exchange could go round in circles.
        kept = [
            chosen[excess[chosen] > _SLACK_SHARE * bound * (exchange < 2)]
            for chosen, excess in zip(rays, excesses, strict=True)
        ]
        violated = [region.peaks(np.where(excess > bound, excess, -np.inf), _NEW_RAYS_APART) for excess in excesses]
        rays = list(map(np.union1d, kept, violated))
        tight = [chosen[excess[chosen] > _SLACK_SHARE * bound] for chosen, excess in zip(rays, excesses, strict=True)]
        best = Solution(weights, max(excess.max() for excess in excesses), tight)
        if best.peak <= bound * from_db(tolerance_db):
            break
    return best


def _held(response: Response, rays: Integers, weights: Complexes) -> Response:
    main = response.main @ weights
    lobes, most_norm = response.lobes[rays] / main, response.most_norm * float(abs(main))
    drive = None if response.drive is None else response.drive / main
    return Response(response.main / main, lobes, response.power / main, response.quiescent, most_norm, drive=drive)


def _solve(
    responses: Sequence[Response], least_gain: float, risk: Complexes | None, gap: float
) -> tuple[Complexes, float] | None:
    """The variables are the weights' real parts, their imaginary parts, the peak and the length of risk @ weights."""
    count, quiescent = len(responses[0].main), responses[0].quiescent
    main = np.mean([each.main for each in responses], 0)
    lobes = np.vstack([each.lobes for each in responses])
    scale = 0.1 * abs(lobes @ quiescent).max() / abs(main @ quiescent)  # keeps the peak near 1
    peak, size = np.eye(2, 2 * count + 2, 2 * count)

    def real(matrix: Complexes) -> Floats:
        padding = np.zeros((len(matrix), 2))
        return np.block([[matrix.real, -matrix.imag, padding], [matrix.imag, matrix.real, padding]])

    levels = np.stack([np.tile(peak, (len(lobes), 1)), *np.split(real(lobes / scale), 2)], 1).reshape(-1, len(peak))
    bounds = [np.vstack([responses[0].most_norm * real(main[None])[:1], real(np.eye(count, dtype=complex))])]
    bounds += [np.vstack([real(each.main[None])[:1], least_gain * real(triangle(each.power))]) for each in responses]
    for each in responses:
        for row in () if each.drive is None else each.drive[each.drive.any(1)]:
            bounds.append(np.vstack([real(each.main[None])[:1], real(row[None])]))
    bounds.append(size[None] if risk is None else np.vstack([size, real(triangle(risk) / scale)]))
    sizes = [3] * len(lobes) + list(map(len, bounds))
    program = Program(peak + size, real(main[None]), np.array([1.0, 0.0]), np.vstack([levels, *bounds]), sizes, gap)
    if (variables := minimise(program)) is None:
        return None
    return variables[:count] + 1j * variables[count:-2], float(variables[-2] * scale)
