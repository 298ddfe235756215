"""What every term is."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from lobetrim.arrays import Complexes, Floats, Integers
from lobetrim.calibration.gain_table import GainTable
from lobetrim.controller.envelope.equation import Evaluation, Rows, Stage
from lobetrim.controller.envelope.observations import Observations
from lobetrim.estimation.empirical_bayes import Fit
from lobetrim.estimation.parameters import Parameters, Prior
from lobetrim.priors import KnownRange
from lobetrim.simulator.phase_screen import PhaseScreen, ScreenBasis

DORMANT = 1e-9
"""The sigma of a parameter that waits for a search."""
LEAST_EVIDENCE = 10.0
"""For what a search finds to be worth a trial: twice the logarithm of its odds."""


@dataclass
class Context:
    """All that a term may know."""

    parameters: Parameters
    basis: ScreenBasis
    screens: Sequence[PhaseScreen]
    """By band."""
    table: GainTable
    range: KnownRange
    observations: Observations
    distance: float | None = None
    """Of the source, in wavelengths at the first band."""

    def range_kernel(self, band: int, rays: Floats) -> Complexes:
        """As `PhaseScreen.kernel`, toward the source where it stands."""
        ratio = self.screens[band].frequency_ratio / self.screens[0].frequency_ratio
        return self.screens[band].kernel(rays, self.distance and ratio * self.distance)


class Term(ABC):
    """One physical effect: its parameters, their prior, what they add to a stage of the equation, and the Jacobian."""

    stage: ClassVar[Stage]
    belongs_to_antenna: ClassVar[bool] = True
    """If not, it belongs to the range: it is in the readings, but not in the predicted pattern."""
    is_shared: ClassVar[bool] = False
    """If not, each frequency has its own."""
    starts_loose: ClassVar[bool] = False
    """A first fit starts with its prior far wider than the guess, or a large effect would be taken for another."""
    is_always_sought: ClassVar[bool] = False
    """If not, its `search` waits until the readings have grown by half."""
    change: ClassVar[float] = 0.0
    """While tracking: from one update to the next, as a share of its prior."""

    def __init__(self, context: Context, band: int) -> None:
        self.context, self.band, self.screen = context, band, context.screens[band]
        self.index: Integers = np.zeros(0, int)
        """Its parameters' places in the vector."""
        self.declare()

    @abstractmethod
    def declare(self) -> None:
        """Adds the parameters that it has before any reading."""

    @abstractmethod
    def forward(self, values: Floats, rows: Rows) -> np.ndarray:
        """What it adds to its stage, for these values of its own parameters."""

    @abstractmethod
    def jacobian(self, values: Floats, rows: Rows, at: Evaluation) -> Floats:
        """(rows, its own parameters)."""

    def observe(self) -> None:  # noqa: B027
        """Adds any parameters that new readings need."""

    def noise(self, rows: Rows, at: Evaluation) -> list[tuple[int, Floats]]:
        """What it leaves to the noise: a block, and each row's variance for a hyperparameter of 1."""
        return []

    def search(self, fit: Fit, rows: Rows, at: Evaluation) -> bool:
        """Looks for values that Gauss-Newton could not reach from here, and says whether it has any up for trial."""
        return False

    def drop_unproven(self, fit: Fit) -> bool:
        """Takes back whatever it found that the fit does not bear out, and says whether there was any."""
        return False

    def restart(self, held: Integers) -> Integers:
        """The readings are let go, and the states `held`. Returns the places of the parameters that it keeps."""
        return self.index

    def make_dormant(self, places: Integers) -> None:
        """Those parameters wait for a search again."""
        parameters = self.context.parameters
        parameters.means[places], parameters.deviations[places], parameters.scales[places] = 0, 0, DORMANT

    def block(self, name: Hashable, prior: Prior) -> int:
        return self.context.parameters.block(name, prior)

    def add(self, blocks: ArrayLike, scales: ArrayLike) -> None:
        self.index = np.r_[self.index, self.context.parameters.add(blocks, scales)]


def by_parts(derivatives: Complexes) -> Floats:
    """From (rows, ...) by complex parameters: the real part's Jacobian by their real and imaginary parts in turn."""
    return np.ascontiguousarray(derivatives.reshape(len(derivatives), -1), np.complex64).conj().view(np.float32)
