"""The surface from a run's journal, by the closed loop's own estimator with all of its terms."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from lobetrim.arrays import Booleans, Floats
from lobetrim.controller.envelope.cables import cable_phases
from lobetrim.controller.envelope.equation import Evaluation, Rows, Stage
from lobetrim.controller.envelope.estimator import DRAWS, Estimator
from lobetrim.controller.envelope.terms import TERMS
from lobetrim.controller.envelope.terms.aperture import Surface
from lobetrim.controller.envelope.terms.base import Term
from lobetrim.controller.goal import Goal
from lobetrim.controller.holography.solution import Comparison, Solution
from lobetrim.controller.holography.twin import turned
from lobetrim.controller.problem import Band, Problem
from lobetrim.directions import from_azimuth_elevation, off_boresight_deg
from lobetrim.engine.requests import Budget, Reading
from lobetrim.estimation.parameters import CONSTANT
from lobetrim.priors import KnownRange
from lobetrim.wording import counted

_HELD_OUT_ONE_IN = 8
_UNHEARD_VARIANCE = 1e4
_REACH = 3.0, 12.0
"""Beamwidths: the least and the most for the basis."""
_TELLING_EVIDENCE = 12.0
_LEAST_DIRECTIONS = 6


class HeldOut(Term):
    """Some readings are given so much noise that the fit learns nothing from them. They keep their place in time."""

    stage, belongs_to_antenna, is_shared = Stage.LEVEL, False, True

    def declare(self) -> None:
        self.readings: Booleans = np.zeros(0, bool)

    def forward(self, values: Floats, rows: Rows) -> Floats:
        return np.zeros(len(rows.view))

    def jacobian(self, values: Floats, rows: Rows, at: Evaluation) -> Floats:
        return np.zeros((len(rows.view), 0))

    def noise(self, rows: Rows, at: Evaluation) -> list[tuple[int, Floats]]:
        return [(CONSTANT, _UNHEARD_VARIANCE * self.readings[rows.readings])]


def fit_journal(
    name: str, readings: Sequence[Reading], bands: Sequence[Band], known: KnownRange, distance: float | None
) -> Solution:
    resolution_deg = min(band.antenna.resolution_deg for band in bands)
    reach = np.clip(off_boresight_deg([each.direction for each in readings]).max() / resolution_deg, *_REACH)
    goal = Goal(strategy="envelope", region_deg=(resolution_deg, float(min(reach * resolution_deg, 60))))
    problem = Problem(bands, goal, Budget(), range=known, distance=distance, start=bands[0].calibration.beam)
    estimator = Estimator(problem, [*TERMS, HeldOut])
    (held_out,) = estimator.model.each(HeldOut)
    held = held_out.readings = np.random.default_rng(0).permutation(len(readings)) % _HELD_OUT_ONE_IN == 0
    estimator.add(readings)
    if any(each.purpose == "cables" for each in readings):
        estimator.observe()
        estimator.assume_cables(cable_phases(estimator))
    estimator.update()
    predicted = np.where(held, _amplitudes(estimator), np.nan)
    held_out.readings = np.zeros(len(readings), bool)
    estimator.update()
    rays, measured = from_azimuth_elevation([each.direction for each in readings]), estimator.observations.amplitudes
    is_inlier = estimator.starts.fit.is_inlier.reshape(-1, len(readings)).min(0)
    comparison = Comparison(name, "amplitude", rays, measured, _amplitudes(estimator), predicted, is_inlier)
    draws = [_stage(estimator, estimator.values + each, Stage.PHASE) for each in estimator.deviations(DRAWS)]
    root, basis = np.transpose(draws - estimator.surface) / np.sqrt(DRAWS), estimator.basis
    amplitudes = abs(estimator.start @ (basis.antenna.projections(np.eye(3)[2:])[0, 0] @ basis.nodes.currents))
    illumination = _stage(estimator, estimator.values, Stage.AMPLITUDE)
    doubts = ["The fit needs errors larger than good equipment has."] * estimator.starts.is_implausible()
    if (count := len({each.direction for each in readings})) < _LEAST_DIRECTIONS:
        doubts.append(f"The readings are from only {counted(count, 'direction')}, so most of the surface is a guess.")
    solution = Solution(
        basis, estimator.surface, root, None, illumination, amplitudes, [comparison], [], doubts, is_journal=True
    )
    return replace(solution, twin=_twin(estimator, root))


def _amplitudes(estimator: Estimator) -> Floats:
    amplitudes = np.zeros(len(estimator.observations))
    for rows, at in estimator.model.observed(estimator.values):
        amplitudes[rows.readings] = estimator.model.noise.expected(abs(at.fields))
    return amplitudes


def _stage(estimator: Estimator, values: Floats, stage: Stage) -> Floats:
    """At the first frequency."""
    rows = estimator.model.rows(0, estimator.table.start, estimator.table.channels[:0])
    terms = (term for term in estimator.model.terms if term.stage is stage and term.band == 0)
    return np.sum([term.forward(values[term.index], rows) for term in terms], 0)


def _twin(estimator: Estimator, root: Floats) -> Floats | None:
    """The fit is begun again from the twin, and is left there."""
    surface, cost, fit = estimator.surface, estimator.starts.fit.cost, estimator.starts.fit
    ripples = estimator.model.each(Surface)[0].index[: len(surface)]
    estimator.parameters.deviations[ripples] -= surface + turned(estimator.basis, surface)
    for _ in range(12):
        estimator.model.align_phases()
        fit.step()
    is_apart = np.linalg.norm(estimator.surface - surface) > 2 * np.linalg.norm(root)
    return estimator.surface if is_apart and fit.cost < cost + _TELLING_EVIDENCE else None
