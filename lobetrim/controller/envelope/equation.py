"""The measurement equation, and its derivatives by each quantity that a term may add to.

For a reading toward the ray û, with each channel n in some state:

    E = exp(LEVEL) Σ_m Σ_n F_m(û) (I + COUPLING)[m, n] (1 + CHANNEL[n]) table[n, state] exp(STATE[n])

F_m is element m's field through a `PhaseScreen` with the modes PHASE and AMPLITUDE and the shapes ELEMENTS. Its kernel
is that toward û, plus WAVE, turned by AIM.
"""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from enum import Enum, auto
from functools import cached_property
from typing import Any, TypeVar, cast

import numpy as np

from lobetrim.arrays import Complexes, Floats, Integers
from lobetrim.simulator.phase_screen import PhaseScreen
from lobetrim.simulator.solvers.sums import phasors
from lobetrim.threads import side_by_side

T = TypeVar("T")


class Stage(Enum):
    PHASE = auto()
    """(modes,) radians of advance, at the highest frequency."""
    AMPLITUDE = auto()
    """(modes,) nepers."""
    ELEMENTS = auto()
    """(elements, shapes) complex nepers."""
    COUPLING = auto()
    """(elements, channels) complex."""
    CHANNEL = auto()
    """(channels,) complex. It is not a logarithm, so that it can reach a dead channel."""
    STATE = auto()
    """Complex nepers, in the shape of the rows' states."""
    WAVE = auto()
    """(views, nodes) complex."""
    AIM = auto()
    """(views, 2) beamwidths at the highest frequency, in azimuth and elevation."""
    LEVEL = auto()
    """(rows,) complex nepers."""


@dataclass(frozen=True, eq=False)
class Views:
    """Rays, with what turns the currents into fields along them."""

    kernel: Complexes
    direct: Complexes


@dataclass(frozen=True, eq=False)
class Rows:
    """Readings at one frequency, real or imagined."""

    band: int
    states: Integers
    """(rows, channels), or one row for all."""
    channels: Integers | int
    view: Integers
    """Each row's number among the views."""
    readings: Integers | None = None
    """Each row's number among the observations. Without them the range's terms are left out."""
    dwells: Integers | None = None
    """Each view's."""
    places: Integers | None = None
    """Each row's place among the residuals. A reading with a phase has two."""
    _remembered: dict[Hashable, Any] = field(default_factory=dict, init=False, repr=False)

    def remembered(self, function: Callable[["Rows"], T]) -> T:
        """For what depends on the rows alone. A fit asks for it at every step."""
        if function not in self._remembered:
            self._remembered[function] = function(self)
        return cast(T, self._remembered[function])


class Evaluation:
    """E for some rows, in fractions of the nominal quiescent beam.

    Its `by_` attributes are the derivatives of `projection` × E, so that their real parts are those of a reading. They
    have a row first, and then the shape of their stage. The projection is by default along E.
    """

    def __init__(
        self,
        screen: PhaseScreen,
        views: Views,
        view: Integers,
        gains: Complexes,
        total: Callable[[Stage, tuple[int, ...]], np.ndarray],
    ) -> None:
        """`gains` are the table's. `total` gives the sum of a stage's terms, or zeros of that shape."""
        self.screen, self._view = screen, view
        errors, self.coupling, channels = antenna_state(screen, total)
        self.currents, self.kernel = screen.currents(*errors), views.kernel
        if (wave := total(Stage.WAVE, ())).ndim:
            self.kernel = self.kernel + wave
        self.tilts: Complexes | int = 1
        if (aim := total(Stage.AIM, ())).ndim:
            self.tilts = phasors((np.pi * screen.frequency_ratio * aim @ screen.aperture.T).astype(np.float32))
            self.kernel = self.kernel * self.tilts
        self._elements = self.kernel @ self.currents.T + views.direct
        self.channel_fields = (self._elements @ self.coupling)[view]
        self._bare = gains * np.exp(total(Stage.STATE, ()))
        self.weights = self._bare * channels
        self.level = np.exp(total(Stage.LEVEL, view.shape))
        self.shares = self.channel_fields * self.weights * self.level[:, None]
        """Each channel's part of the field."""
        self.fields: Complexes = self.shares.sum(1)
        self.projection: Complexes = np.exp(-1j * np.angle(self.fields))

    @cached_property
    def _factor(self) -> Complexes:
        return (self.projection * self.level).astype(np.complex64)[:, None]

    @cached_property
    def _drives(self) -> Complexes:
        return (self.weights @ self.coupling.T).astype(np.complex64)

    @cached_property
    def _row_kernels(self) -> Complexes:
        kernels = self.kernel[self._view]
        kernels *= self._factor
        return kernels

    @cached_property
    def aperture(self) -> Complexes:
        """(rows, nodes): by the logarithm of a factor on each node."""
        return self._drives @ self.currents * self._row_kernels

    @cached_property
    def by_phase(self) -> Floats:
        return self.screen.by_phase(self.currents, self._drives, self._row_kernels)

    @cached_property
    def by_amplitude(self) -> Floats:
        return self.aperture.real.copy() @ self.screen.modes

    @cached_property
    def by_elements(self) -> Complexes:
        kernel, currents, shapes = self.kernel, self.currents, self.screen.shapes

        def radiate(shape: Floats) -> Complexes:
            return kernel * shape @ currents.T if len(kernel) < len(currents) else kernel @ (currents * shape).T

        radiated = np.stack(side_by_side(radiate, shapes, len(kernel) * currents.size * len(shapes)), -1)
        return radiated[self._view] * (self._drives * self._factor)[..., None]

    @cached_property
    def by_coupling(self) -> tuple[Complexes, Complexes]:
        """As the two factors of an outer product: by element, and by channel."""
        return self._elements[self._view].astype(np.complex64), (self.weights * self._factor).astype(np.complex64)

    @cached_property
    def by_channel(self) -> Complexes:
        return self.channel_fields * self._bare * self._factor

    @cached_property
    def by_state(self) -> Complexes:
        return (self.shares * self.projection[:, None]).astype(np.complex64)

    @cached_property
    def by_aim(self) -> Floats:
        places = self.screen.aperture.astype(np.float32)
        return -np.pi * self.screen.frequency_ratio * (self.aperture.imag.copy() @ places)

    @cached_property
    def by_level(self) -> Complexes:
        return self.fields * self.projection

    def by_wave(self, wave: Complexes) -> Complexes:
        """(rows,): by the size of one change (views, nodes) of the kernel."""
        return ((wave * self.tilts @ self.currents.T)[self._view] * self._drives * self._factor).sum(1)


def antenna_state(
    screen: PhaseScreen, total: Callable[[Stage, tuple[int, ...]], np.ndarray]
) -> tuple[tuple[Floats, Floats, Complexes], Complexes, Complexes]:
    """The screen's errors, the coupling matrix, and each channel's gain over its table's."""
    count, modes = screen.antenna.elements, screen.modes.shape[1:]
    shapes = total(Stage.ELEMENTS, (count, len(screen.shapes)))
    errors = total(Stage.PHASE, modes), total(Stage.AMPLITUDE, modes), shapes
    return errors, np.eye(count) + total(Stage.COUPLING, ()), 1 + total(Stage.CHANNEL, (count,))
