"""The terms composed into a model of the antenna and the range, and the likelihood of the readings under it."""

from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

import numpy as np

from lobetrim.arrays import Complexes, Floats, Integers
from lobetrim.controller.envelope.equation import Evaluation, Rows, Stage, Views, antenna_state
from lobetrim.controller.envelope.terms.base import Context, Term
from lobetrim.directions import from_azimuth_elevation
from lobetrim.estimation.empirical_bayes import Linearised
from lobetrim.estimation.noise import Noise, variance_components

T = TypeVar("T", bound=Term)


class Model:
    """Its `values` are the whole vector of parameters. Fields are fractions of the nominal quiescent beam."""

    def __init__(self, context: Context, kinds: Sequence[type[Term]]) -> None:
        self.context, bands = context, range(len(context.screens))
        self.terms = [kind(context, band) for kind in kinds for band in bands[: 1 if kind.is_shared else None]]
        priors = {"floor": context.range.noise_floor(), "repeatability": context.range.repeatability()}
        self._noise_blocks = [context.parameters.block(name, prior) for name, prior in priors.items()]
        self._observed: list[tuple[Rows, Views]] = []
        self._amplitudes: Floats = np.zeros(0)

    @property
    def noise(self) -> Noise:
        return Noise(*self.context.parameters.hyperparameters[self._noise_blocks].tolist())

    def each(self, kind: type[T]) -> list[T]:
        """The terms of a class, by band."""
        return [term for term in self.terms if isinstance(term, kind)]

    def views(self, band: int, rays: Floats) -> Views:
        screen = self.context.screens[band]
        return Views(rays, screen.kernel(rays), screen.direct(rays))

    def rows(self, band: int, states: Integers, view: Integers) -> Rows:
        """Imagined readings of the antenna alone."""
        return Rows(band, np.atleast_2d(states), self.context.table.channels, view)

    def weights(self, values: Floats, band: int, states: Integers, channels: Integers | int | None = None) -> Complexes:
        """What the states really give, short of their channels' own gains."""
        table = self.context.table
        rows = Rows(band, states, table.channels if channels is None else channels, table.channels[:0])
        return table.gains(band, states, channels) * np.exp(self._total(values, rows)(Stage.STATE, ()))

    def fields(self, values: Floats, band: int, rays: Views | Floats) -> tuple[Complexes, Complexes]:
        """Each channel's field for a weight of 1, as (rays, channels); and the matrix that gives the radiated power."""
        screen, table = self.context.screens[band], self.context.table
        rows = self.rows(band, table.start, table.channels[:0])
        currents, coupling, gains = antenna_state(screen, self._total(values, rows))
        elements = rays.kernel @ currents.T + rays.direct if isinstance(rays, Views) else screen.fields(currents, rays)
        feed = coupling * gains
        return elements @ feed, feed.conj().T @ screen.overlap(currents) @ feed

    def evaluate(self, values: Floats, rows: Rows, views: Views) -> Evaluation:
        gains = self.context.table.gains(rows.band, rows.states)
        return Evaluation(self.context.screens[rows.band], views, rows.view, gains, self._total(values, rows))

    def jacobian(self, values: Floats, rows: Rows, at: Evaluation) -> Floats:
        """(rows, parameters), of the real part of the projected field."""
        jacobian = np.zeros((len(rows.view), len(values)), np.float32)
        for term in self._terms(rows):
            if count := len(index := term.index):
                columns = slice(index[0], index[-1] + 1) if index[-1] - index[0] == count - 1 else index
                jacobian[:, columns] = term.jacobian(values[index], rows, at)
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
        self._amplitudes, self._observed = observations.amplitudes, []
        for band in sorted(set(observations.bands)):
            numbers = np.flatnonzero(np.equal(observations.bands, band))
            dwells, view = np.unique(np.take(observations.dwells, numbers), return_inverse=True)
            rows = Rows(
                band, np.array(observations.states)[numbers], self.context.table.channels, view, numbers, dwells
            )
            self._observed.append((rows, self.views(band, from_azimuth_elevation(observations.directions)[dwells])))

    def observed(self, values: Floats) -> Iterator[tuple[Integers, Rows, Evaluation]]:
        """By band: the numbers of its observations, with their rows and fields."""
        for rows, views in self._observed:
            assert rows.readings is not None
            yield rows.readings, rows, self.evaluate(values, rows, views)

    def residuals(self, values: Floats) -> Floats:
        residuals = self._amplitudes.copy()
        for numbers, _, at in self.observed(values):
            residuals[numbers] -= self.noise.expected(abs(at.fields))
        return residuals

    def linearise(self, values: Floats) -> Linearised:
        parts, order = [], []
        for numbers, rows, at in self.observed(values):
            read, sizes = self._amplitudes[numbers], abs(at.fields)
            expected = self.noise.expected(sizes)
            at.projection *= sizes / expected
            # A reading that interference has raised must not earn itself a wider allowance.
            components, blocks = self.noise_components(rows, at, np.minimum(read, sizes))
            parts.append((read - expected, self.jacobian(values, rows, at), components))
            order.append(numbers)
        if len(parts) == 1:
            return Linearised(*parts[0], blocks)
        back = np.argsort(np.concatenate(order))
        residuals, jacobian, components = (np.concatenate(each)[back] for each in zip(*parts, strict=True))
        return Linearised(residuals, jacobian, components, blocks)

    def _terms(self, rows: Rows) -> Iterator[Term]:
        for term in self.terms:
            if (term.is_shared or term.band == rows.band) and (term.belongs_to_antenna or rows.readings is not None):
                yield term

    def _total(self, values: Floats, rows: Rows) -> Callable[[Stage, tuple[int, ...]], np.ndarray]:
        def total(stage: Stage, shape: tuple[int, ...]) -> np.ndarray:
            parts = [term.forward(values[term.index], rows) for term in self._terms(rows) if term.stage is stage]
            return sum(parts[1:], parts[0]) if parts else np.zeros(shape)

        return total
