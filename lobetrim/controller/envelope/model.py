"""The terms composed into a model of the antenna and the range, and the likelihood of the readings under it."""

from collections.abc import Callable, Iterator, Sequence
from copy import copy
from typing import TypeVar

import numpy as np

from lobetrim.arrays import Complexes, Floats, Integers
from lobetrim.controller.envelope.equation import Evaluation, Rows, Stage, Views
from lobetrim.controller.envelope.modelled_antenna import ModelledAntenna
from lobetrim.controller.envelope.terms.base import Context, Term
from lobetrim.controller.envelope.terms.range_effects import PathPhase
from lobetrim.directions import from_azimuth_elevation
from lobetrim.estimation.empirical_bayes import Fit, Linearised
from lobetrim.estimation.noise import Noise, variance_components
from lobetrim.threads import side_by_side

T = TypeVar("T", bound=Term)
_WORK_AN_ENTRY = 300
"""Of a Jacobian, in multiplications, roughly."""


class Model:
    """Its `values` are the whole vector of parameters. Fields are fractions of the nominal quiescent beam."""

    def __init__(self, context: Context, kinds: Sequence[type[Term]]) -> None:
        self.context, bands = context, range(len(context.screens))
        self.terms = [kind(context, band) for kind in kinds for band in bands[: 1 if kind.is_shared else None]]
        priors = {"floor": context.range.noise_floor(), "repeatability": context.range.repeatability()}
        self._noise_blocks = [context.parameters.block(name, prior) for name, prior in priors.items()]
        self._observed: list[tuple[Rows, Views]] = []
        self._evaluated: tuple[Floats, list[Evaluation]] = np.zeros(0), []
        self._amplitudes: Floats = np.zeros(0)
        self._phasors: Complexes | None = None

    @property
    def noise(self) -> Noise:
        return Noise(*self.context.parameters.hyperparameters[self._noise_blocks].tolist())

    def each(self, kind: type[T]) -> list[T]:
        """The terms of a class, by band."""
        return [term for term in self.terms if isinstance(term, kind)]

    def views(self, band: int, rays: Floats, *, on_the_range: bool = False) -> Views:
        """Toward the far field, or toward the source at its own distance."""
        screen = self.context.screens[band]
        return Views(
            self.context.range_kernel(band, rays) if on_the_range else screen.kernel(rays), screen.direct(rays)
        )

    def rows(self, band: int, states: Integers, view: Integers) -> Rows:
        """Imagined readings of the antenna alone."""
        return Rows(band, np.atleast_2d(states), self.context.table.channels, view)

    def weights(self, values: Floats, band: int, states: Integers, channels: Integers | int | None = None) -> Complexes:
        """What the states really give, short of their channels' own gains."""
        table = self.context.table
        rows = Rows(band, states, table.channels if channels is None else channels, table.channels[:0])
        return table.gains(band, states, channels) * np.exp(self._total(values, rows)(Stage.STATE, ()))

    def antenna(self, values: Floats, band: int) -> ModelledAntenna:
        table = self.context.table
        rows = self.rows(band, table.start, table.channels[:0])
        return ModelledAntenna(self.context.screens[band], self._total(values, rows))

    def evaluate(self, values: Floats, rows: Rows, views: Views) -> Evaluation:
        gains = self.context.table.gains(rows.band, rows.states)
        return Evaluation(self.context.screens[rows.band], views, rows.view, gains, self._total(values, rows))

    def jacobian(self, values: Floats, rows: Rows, at: Evaluation) -> Floats:
        """(rows, parameters), of the real part of the projected field."""
        jacobian = np.zeros((len(rows.view), len(values)), np.float32)

        def fill(stage: Stage) -> None:  # its terms share their derivatives
            for term in self._terms(rows):
                if term.stage is stage and (count := len(index := term.index)):
                    columns = slice(index[0], index[-1] + 1) if index[-1] - index[0] == count - 1 else index
                    jacobian[:, columns] = term.jacobian(values[index], rows, at)

        side_by_side(fill, Stage, _WORK_AN_ENTRY * jacobian.size)
        return jacobian

    def noise_components(self, rows: Rows, at: Evaluation, amplitudes: Floats) -> tuple[Floats, Integers]:
        """As in `Linearised`, for readings of these sizes."""
        parts = [*zip(self._noise_blocks, variance_components(amplitudes).T, strict=True)]
        blocks, components = zip(*parts, *(p for term in self._terms(rows) for p in term.noise(rows, at)), strict=True)
        return np.transpose(components), np.array(blocks)

    def variances(self, rows: Rows, at: Evaluation) -> Floats:
        components, blocks = self.noise_components(rows, at, abs(at.fields))
        return components @ self.context.parameters.hyperparameters[blocks] ** 2

    def observe(self) -> None:
        """Takes in the observations as they now stand."""
        observations = self.context.observations
        for term in self.terms:
            term.observe()
        self._amplitudes, self._phasors, self._observed = observations.amplitudes, observations.phasors, []
        self._evaluated = np.zeros(0), []
        for band in sorted(set(observations.bands)):
            numbers = places = np.flatnonzero(np.equal(observations.bands, band))
            if self._phasors is not None:
                numbers, places = np.tile(numbers, 2), np.r_[numbers, numbers + len(observations)]
            self._observed.append(self.rows_of(band, numbers, places))

    def rows_of(self, band: int, numbers: Integers, places: Integers | None = None) -> tuple[Rows, Views]:
        """Some of one band's observations."""
        observations = self.context.observations
        dwells, view = np.unique(np.take(observations.dwells, numbers), return_inverse=True)
        states, rays = np.array(observations.states)[numbers], from_azimuth_elevation(observations.directions)[dwells]
        rows = Rows(band, states, self.context.table.channels, view, numbers, dwells, places)
        return rows, self.views(band, rays, on_the_range=True)

    def observed(self, values: Floats) -> Iterator[tuple[Rows, Evaluation]]:
        """By band, with each row projected as its residual is: along the field, or along and across the phase read."""
        if not np.array_equal(values, self._evaluated[0]):  # a step ends where the next one starts
            self._evaluated = values.copy(), [self.evaluate(values, *each) for each in self._observed]
        for (rows, _), at in zip(self._observed, map(copy, self._evaluated[1]), strict=True):
            if self._phasors is None:
                at.projection = at.projection * abs(at.fields) / self.noise.expected(abs(at.fields))
            else:
                at.projection = np.r_[self._phasors.conj(), -1j * self._phasors.conj()][rows.places]
            yield rows, at

    def residuals(self, values: Floats) -> Floats:
        return self._in_order([self._residuals(rows, at) for rows, at in self.observed(values)])

    def linearise(self, values: Floats) -> Linearised:
        parts = []
        for rows, at in self.observed(values):
            # A reading that interference has raised must not earn itself a wider allowance.
            sizes = np.minimum(self._amplitudes[rows.readings], abs(at.fields))
            components, blocks = self.noise_components(rows, at, sizes)
            parts.append((self._residuals(rows, at), self.jacobian(values, rows, at), components))
        residuals, jacobian, components = (self._in_order(each) for each in zip(*parts, strict=True))
        return Linearised(residuals, jacobian, components, blocks)

    def search(self, term: Term, fit: Fit) -> bool:
        observed = self.observed(self.context.parameters.values)
        return any(term.search(fit, rows, at) for rows, at in observed if rows.band == term.band)

    def align_phases(self) -> None:
        if self._phasors is not None:
            for rows, at in self.observed(self.context.parameters.values):
                for term in self.each(PathPhase):
                    term.align(rows, at)

    def _residuals(self, rows: Rows, at: Evaluation) -> Floats:
        if self._phasors is None:
            return self._amplitudes[rows.readings] - self.noise.expected(abs(at.fields))
        return np.r_[self._amplitudes, 0 * self._amplitudes][rows.places] - at.by_level.real

    def _in_order(self, by_band: Sequence[Floats]) -> Floats:
        if len(by_band) == 1:
            return by_band[0]
        return np.concatenate(by_band)[np.argsort(np.hstack([np.asarray(rows.places) for rows, _ in self._observed]))]

    def _terms(self, rows: Rows) -> Iterator[Term]:
        for term in self.terms:
            if (term.is_shared or term.band == rows.band) and (term.belongs_to_antenna or rows.readings is not None):
                yield term

    def _total(self, values: Floats, rows: Rows) -> Callable[[Stage, tuple[int, ...]], np.ndarray]:
        def total(stage: Stage, shape: tuple[int, ...]) -> np.ndarray:
            parts = [term.forward(values[term.index], rows) for term in self._terms(rows) if term.stage is stage]
            return sum(parts[1:], parts[0]) if parts else np.zeros(shape)

        return total
