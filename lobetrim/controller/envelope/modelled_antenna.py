"""The antenna that one set of the parameters' values stands for, at one frequency."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from lobetrim.arrays import Complexes, Floats
from lobetrim.controller.envelope.equation import Stage, Views, antenna_state
from lobetrim.simulator.phase_screen import PhaseScreen
from lobetrim.threads import product


class ModelledAntenna:
    """Weights are as `Model.weights` gives them, with a column for each of several sets."""

    def __init__(self, screen: PhaseScreen, total: Callable[[Stage, tuple[int, ...]], np.ndarray]) -> None:
        errors, coupling, gains = antenna_state(screen, total)
        self._screen, self._errors, self._currents = screen, errors, screen.currents(*errors)
        self._feed = coupling * gains

    def fields(self, rays: Views | Floats) -> Complexes:
        """(rays, channels): each channel's, for a weight of 1."""
        if isinstance(rays, Views):
            return (rays.kernel @ self._currents.T + rays.direct) @ self._feed
        return product(self._screen.fields(self._currents, rays), self._feed)

    def pattern(self, rays: Floats, weights: Complexes) -> Complexes:
        """`fields(rays) @ weights`, and far quicker for a large array."""
        return self._screen.pattern(self._currents, rays, self._feed @ weights)

    @cached_property
    def overlap(self) -> Complexes:
        """The matrix that gives the radiated power."""
        return self._feed.conj().T @ self._screen.overlap(*self._errors[1:]) @ self._feed

    def radiated_power(self, weights: Complexes) -> Floats:
        """As by `overlap`, without making it."""
        return self._screen.radiated_power(*self._errors[1:], self._feed @ weights)
