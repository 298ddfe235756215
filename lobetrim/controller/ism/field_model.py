"""What the readings in one direction say about the field there, for any weights.

With weights w (elements,), a reading is y = |Σ wₙhₙ + errors|, in units of the main beam. The starting beam's field is
unknown and each hₙ is near its nominal value, so the fields have a Gaussian prior of covariance K. An amplitude
is a linear measurement of the field along its own phase. Each Gauss-Newton step is then a regression with the
covariance Re(K)/2 + noise, in axes turned to those phases. Nothing is assumed of the surface.

This is not `estimation.gauss_newton`, since each new setting and dwell brings errors of its own. They outnumber the
readings, and are never formed: only K is.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import i0e, i1e

from lobetrim import priors
from lobetrim.arrays import Complexes, Floats, Integers
from lobetrim.controller.measuring.backlash import Approaches
from lobetrim.controller.starting_beam import StartingBeam
from lobetrim.estimation.noise import CovarianceModel, Noise
from lobetrim.estimation.outliers import LEAST_OUTLIER, OUTLIER_SIGMAS, chi_squared_excess, leave_one_out

NO_DWELL = -1
"""Asks for the field in the exact direction, without any dwell's pointing error."""

_FULL_STEPS, _STEPS_FROM_NEAR, _MOST_STEPS, _SHORT_STEP = 6, 10, 40, 0.3
_ROUNDING = 1e-11
_MOST_OUTLIER_SHARE, _MOST_OUTLIER_SHARE_OF_MANY = 0.15, 0.25
_MANY_READINGS, _GROWTH = 20, 1.4


class ErrorSigmas(NamedTuple):
    """Rms fractions. `priors` says of what."""

    floor: float
    repeatability: float
    fading: float
    pointing: float
    backlash: float
    setting: float
    crosstalk: float
    leakage: float

    @property
    def noise(self) -> Noise:
        return Noise(self.floor, self.repeatability)


class FieldObservations(NamedTuple):
    weights: Complexes
    amplitudes: Floats
    dwells: Integers
    phases: Floats | None = None
    """Radians. Only differences within a dwell are used, since a move turns the phase by an unknown amount."""


class Projections(NamedTuple):
    """Real numbers Re(field × conj(along)), one for each row of weights."""

    weights: Complexes
    dwells: Integers
    along: Complexes


class _Fields(NamedTuple):
    """The field for each row of weights, as far as its covariance with others needs it."""

    weights: Complexes
    dwells: Integers
    sides: Complexes
    departures: Complexes
    others: Complexes
    """What the departure from the starting beam gives on the nominal antenna."""
    leaks: Complexes
    marks: Floats


@dataclass(frozen=True)
class _Solution:
    rows: Integers
    """The observation behind each equation."""
    along: Complexes
    residuals: Floats
    free_phase: Floats
    inverse: Floats
    fields: Complexes
    outliers: tuple[int, ...]

    @property
    def weighted(self) -> Floats:
        return self.inverse @ self.residuals

    @property
    def cost(self) -> float:
        return float(self.weighted @ self.residuals + len(self.outliers) * OUTLIER_SIGMAS**2)


class FieldModel:
    def __init__(
        self, nominal: Complexes, gauge: Complexes, start: StartingBeam, approaches: Approaches | None
    ) -> None:
        """`gauge` are weights whose field counts as phase zero, since amplitudes cannot fix a common phase.

        Boresight has no `approaches`: the main beam is flat on top, and fades together with its reference.
        """
        self._gauge, self._start, self._approaches = gauge, start, approaches
        self._nominal = self._with_main(0, nominal)
        self._gain_variances = abs(priors.ELEMENT_GAIN_SIGMA * nominal) ** 2
        self._least_power = priors.CROSSTALK.sigma**2 * ~start.held
        self.response: Complexes = nominal.copy()
        """Each element's field."""
        self._searched_at = 0
        """How many readings there were at the last full search for outliers."""
        self._observations = FieldObservations(np.empty((0, len(nominal)), complex), np.empty(0), np.empty(0, int))

    @property
    def outliers(self) -> tuple[int, ...]:
        """The readings that were left out."""
        return self._solution.outliers

    def start_from(self, weights: Complexes, field: complex, beam_gain: float) -> None:
        """Take a first estimate, so that the fit starts on the right side of the lead-or-lag ambiguity."""
        others = beam_gain * self._nominal
        self.response = self._with_main(complex(field - others @ weights) / self._start.share(weights), others)

    def start_from_two(self, main_feed: complex, weights: Complexes, field: complex, beam_gain: float) -> None:
        """As `start_from`, where other elements carry so much of the beam that the main feed has its own estimate."""
        self.start_from(weights, field, beam_gain)
        owed = np.array([(self._main - main_feed) * self._start.share(weights), 0])
        changes = np.linalg.lstsq(self._start.departure(np.array([weights, self._gauge])), owed, rcond=0.01)[0]
        self.response = self._with_main(main_feed, self.response + changes)

    def fit(self, observations: FieldObservations, errors: ErrorSigmas) -> None:
        self.errors = errors
        # The prior follows the estimate. Readings that make no sense could carry both away without end.
        main, largest = self._main, 2 * observations.amplitudes.max()
        self._prior_main = main * min(1, largest / max(abs(main), 1e-300))
        self._prior = self._with_main(self._prior_main, self._nominal)
        self._power = abs(self._prior) ** 2 + self._least_power
        self._observations = observations
        self._known_fields: dict[bytes, complex] = {}
        self._read = self._fields(
            np.concatenate([observations.weights, [self._gauge]]), np.append(observations.dwells, NO_DWELL)
        )
        self._weights = self._read.weights
        self._parts = self._kernel_parts(self._read, self._read)
        self._kernel = self._combine(self._parts)
        self._solution = solution = self._best_solution()
        pulls = np.zeros(len(self._weights), complex)
        np.add.at(pulls, solution.rows, solution.along * solution.weighted / 2)
        self._pulled = self._weights.conj() * pulls[:, None]
        pulled, nominal = self._pulled.sum(0), self._nominal
        own = (self._gain_variances + errors.crosstalk**2) * (pulls @ self._read.departures.conj())
        shared = priors.BEAM_GAIN_SIGMA**2 * nominal * (nominal.conj() @ pulled)
        main = self._prior_main + self._main_variance * (self._start.dual.conj() @ pulled)
        self.response = self._with_main(main, nominal + own + shared)
        self._leaks = errors.leakage**2 * self._power * (pulls @ self._read.leaks.conj())

    def is_fitted_to(self, amplitudes: Floats) -> bool:
        """Whether these are the last fit's readings, with no more change of scale than their own scatter."""
        fitted = self._observations.amplitudes
        return len(fitted) == len(amplitudes) and bool(
            abs(amplitudes / fitted - 1).max() < 2 * self.errors.repeatability
        )

    def terms(self, weights: Complexes) -> Complexes:
        """Each element's share of the field, for rows of weights, with what is known of these very settings."""
        learnt = ((_marks(weights)[:, None] == self._read.marks) * self._pulled).sum(1)
        return weights * (self.response + self.setting_variance * learnt) + self._leak_phases(weights) * self._leaks

    def field(self, weights: Complexes) -> complex:
        if (key := weights.tobytes()) not in self._known_fields:
            self._known_fields[key] = complex(self.terms(weights[None]).sum())
        return self._known_fields[key]

    @property
    def setting_variance(self) -> Floats:
        """Of each element's field, when its channel goes to a setting that has not been measured."""
        return self.errors.setting**2 * self._power

    def covariance(self, asked: Projections) -> Floats:
        """(asked, asked), after the readings."""
        solution = self._solution
        fields, count = self._fields(asked.weights, asked.dwells), len(asked.weights)
        both = _Fields._make(map(np.concatenate, zip(fields, self._read, strict=True)))
        kernel = self._combine(self._kernel_parts(fields, both))
        sizes = abs(self.terms(asked.weights).sum(1)) * (asked.dwells != NO_DWELL)
        fades = self.errors.fading**2 * sizes[:, None] * (asked.dwells[:, None] == both.dwells)
        shared = _project(kernel[:, count + solution.rows], asked.along, solution.along)
        shared += fades[:, count + solution.rows] * self._fading_sizes(solution.rows)
        own = _project(kernel[:, :count], asked.along, asked.along) + fades[:, :count] * sizes
        return own - shared @ solution.inverse @ shared.T

    def sigma_across(self, weights: Complexes) -> float:
        """Of the field with these weights (elements,), at right angles to itself."""
        across = 1j * np.exp(1j * np.angle([self.field(weights)]))
        return float(np.sqrt(abs(self.covariance(Projections(weights[None], np.array([NO_DWELL]), across))[0, 0])))

    def covariance_model(self) -> CovarianceModel:
        rows, along = self._solution.rows, self._solution.along
        fixed, *parts = _project(self._parts[:, rows[:, None], rows], along, along)
        is_reading, amplitudes = self._noise_terms(rows)
        noise = [np.diag(is_reading / 2), np.diag(amplitudes**2), self._fades(rows)]
        fixed = fixed + np.diag(_ROUNDING * fixed.diagonal())
        return CovarianceModel(self._solution.residuals, fixed + self._solution.free_phase, np.array(noise + parts))

    @property
    def _main_variance(self) -> float:
        return (2 * abs(self._prior_main) + 0.02) ** 2

    @property
    def _main(self) -> complex:
        """The starting beam's field."""
        return complex(self.response @ self._start.weights)

    def _with_main(self, main: complex, fields: Complexes) -> Complexes:
        """Elements' fields that give the starting beam this one, and give a departure from it what `fields` do."""
        return fields + (main - fields @ self._start.weights) * self._start.dual

    def _leak_phases(self, weights: Complexes) -> Complexes:
        """What leaks past an attenuator still turns with the phase shifter. The main feed's is part of its lobe."""
        return ~self._start.held * weights / np.maximum(abs(weights), 1e-300)

    def _fades(self, rows: Integers) -> Floats:
        """The covariance of the equations for a unit error of gain, which the amplitudes of one dwell share."""
        sizes, dwells = self._fading_sizes(rows), self._read.dwells[rows]
        return np.outer(sizes, sizes) * (dwells[:, None] == dwells)

    def _fading_sizes(self, rows: Integers) -> Floats:
        is_amplitude = np.ones(len(rows), bool)
        is_amplitude[1:] = rows[1:] > np.maximum.accumulate(rows)[:-1]  # the phases' rows come round again
        return self._noise_terms(rows)[1] * is_amplitude * bool(self._approaches)

    def _fields(self, weights: Complexes, dwells: Integers) -> _Fields:
        sides = self._approaches.sides(dwells) if self._approaches else np.zeros((len(dwells), 2), complex)
        linear = self._start.departure(weights), weights @ self._nominal
        return _Fields(weights, dwells, sides, *linear, self._leak_phases(weights), _marks(weights))

    def _kernel_parts(self, left: _Fields, right: _Fields) -> Complexes:
        """The covariance of fields: a fixed part, and those for `ErrorSigmas` from pointing on."""
        ours, theirs, dual = left.departures, right.departures.conj().T, self._start.dual
        main = np.outer(left.weights @ dual, (right.weights @ dual).conj())
        others = np.outer(left.others, right.others.conj())
        parts = np.zeros((6, *main.shape), complex)
        parts[0] = (
            self._main_variance * main + priors.BEAM_GAIN_SIGMA**2 * others + (ours * self._gain_variances) @ theirs
        )
        if self._approaches:
            mispointed = abs(self._prior_main) ** 2 * main + others
            parts[1] = ((left.dwells[:, None] == right.dwells) & (right.dwells != NO_DWELL)) * mispointed
            parts[2] = (left.sides @ right.sides.conj().T).real / 2 * mispointed
        parts[3] = np.vecdot(left.marks[:, None] == right.marks, (abs(left.weights) ** 2 * self._power)[:, None])
        parts[4] = ours @ theirs
        parts[5] = (left.leaks * self._power) @ right.leaks.conj().T
        return parts

    def _combine(self, parts: Complexes) -> Complexes:
        return (np.square([1, *self.errors[3:]]) @ parts.reshape(len(parts), -1)).reshape(parts.shape[1:])

    def _best_solution(self) -> _Solution:
        """To find each of many outliers again, from each start, is slow. So that waits for many more readings."""
        count, fields = len(self._observations.amplitudes), self._weights @ self.response
        if _MANY_READINGS <= self._searched_at <= count < _GROWTH * self._searched_at and self.outliers:
            screened = self._solve_robustly(fields, self.outliers, steps=1).outliers
            return self._solve_robustly(fields, screened, _STEPS_FROM_NEAR)
        self._searched_at, solution = count, self._solve_robustly(fields)
        # A deep dropout can drag the iteration to a wrong solution before it is found out. One step cannot go there.
        is_suspect = solution.outliers or chi_squared_excess(solution.cost, count) > 0
        if is_suspect and (screened := self._solve_robustly(fields, steps=1).outliers):
            solution = min(solution, self._solve_robustly(fields, screened), key=lambda found: found.cost)
        if chi_squared_excess(solution.cost, count) > 0 and self._approaches:
            # It may be the wrong one of two solutions, so start again from other phases of the lobe.
            turns = np.exp(2j * np.pi * np.arange(1, 6) / 6)
            starts = [self._weights @ self._with_main(self._prior_main * turn, self._nominal) for turn in turns]
            known = solution.outliers if count >= _MANY_READINGS else ()
            found = (self._solve_robustly(each, known, _STEPS_FROM_NEAR if known else _MOST_STEPS) for each in starts)
            solution = min([solution, *found], key=lambda found: round(found.cost, 1))
        return solution

    def _solve_robustly(self, fields: Complexes, outliers: tuple[int, ...] = (), steps: int = _MOST_STEPS) -> _Solution:
        """Leave out, one at a time, readings that are far from what all the others predict."""
        solution = self._solve(fields, outliers, steps)
        count = len(self._observations.amplitudes)
        share = _MOST_OUTLIER_SHARE if count < _MANY_READINGS else _MOST_OUTLIER_SHARE_OF_MANY
        while len(solution.outliers) < int(share * count + 0.7):
            readings = count - len(solution.outliers)
            weighted, precisions = solution.weighted[:readings], abs(solution.inverse.diagonal())[:readings]
            least = LEAST_OUTLIER * self._observations.amplitudes[solution.rows[:readings]]
            sigmas = abs(leave_one_out(weighted, precisions)) * (abs(weighted) > least * precisions)
            if sigmas[suspect := sigmas.argmax()] < OUTLIER_SIGMAS:
                break
            solution = self._solve(fields, (*solution.outliers, int(solution.rows[suspect])), steps)
        return solution

    def _solve(self, fields: Complexes, outliers: tuple[int, ...], steps: int) -> _Solution:
        kept = np.array([index for index in range(len(self._observations.amplitudes)) if index not in outliers], int)
        prior = self._weights @ self._prior
        rows = np.concatenate([kept, kept[: 0 if self._observations.phases is None else None], [len(fields) - 1]])
        is_reading, amplitudes = self._noise_terms(rows)
        kernel, noise = self._kernel[rows[:, None], rows], np.diag(is_reading * self.errors.noise.variances(amplitudes))
        noise += np.diag(_ROUNDING * kernel.diagonal().real) + self.errors.fading**2 * self._fades(rows)
        about = fields
        for step in range(steps):
            along, values, free_phase = self._equations(about, kept)
            inverse = np.linalg.inv(_project(kernel, along, along) + free_phase + noise)
            residuals = values - (prior[rows] * along.conj()).real
            fields = prior + self._kernel[:, rows] @ (along * (inverse @ residuals) / 2)
            if abs(fields - about)[:-1].max() < 0.1 * self.errors.floor:
                break
            # Where the readings leave a phase free, as with a dead beam, full steps swing to and fro.
            about = fields if step < _FULL_STEPS else about + _SHORT_STEP * (fields - about)
        return _Solution(rows, along, residuals, free_phase, inverse, fields, outliers)

    def _equations(self, fields: Complexes, kept: Integers) -> tuple[Complexes, Floats, Floats]:
        """The readings as linear measurements about `fields`, and last the gauge."""
        amplitudes, dwells = self._observations.amplitudes[kept], self._observations.dwells[kept]
        sizes, along = abs(fields[kept]), np.exp(1j * np.angle(fields[kept]))
        if self._observations.phases is None:
            # Noise lifts a weak amplitude; this is the Rice distribution's correction.
            ratio = 2 * amplitudes * sizes / self.errors.floor**2
            values = np.concatenate([amplitudes * i1e(ratio) / i0e(ratio), [0]])
            return np.concatenate([along, [1j]]), values, np.zeros((len(values), len(values)))
        same_dwell = dwells[:, None] == dwells
        measured = amplitudes * np.exp(1j * self._observations.phases[kept]) * along.conj()
        measured *= np.exp(-1j * np.angle(same_dwell @ (measured * sizes)))
        free_phase = np.pad(same_dwell * np.outer(sizes, sizes), (len(kept), 1))
        values = np.r_[measured.real, measured.imag, 0]
        return np.r_[along, 1j * along, 1j], values, free_phase

    def _noise_terms(self, rows: Integers) -> tuple[Floats, Floats]:
        amplitudes = self._observations.amplitudes
        return (rows < len(amplitudes)).astype(float), np.concatenate([amplitudes, [0]])[rows]


def _marks(weights: Complexes) -> Floats:
    """Real numbers that are equal where the weights are, and are several times quicker to compare."""
    return weights.real + np.euler_gamma * weights.imag


def _project(kernel: Complexes, left: Complexes, right: Complexes) -> Floats:
    """The covariance of real projections of circular complex fields."""
    return (kernel * (left.conj()[:, None] * right)).real / 2
