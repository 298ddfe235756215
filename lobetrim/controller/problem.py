"""All that a strategy is told."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from lobetrim.arrays import Complexes
from lobetrim.calibration.array import ArrayCalibration
from lobetrim.controller.goal import Goal
from lobetrim.engine.requests import Budget
from lobetrim.priors import KnownRange
from lobetrim.simulator.antenna import Antenna
from lobetrim.simulator.solvers.reflector_antenna import ReflectorAntenna


@dataclass(frozen=True)
class Band:
    """The nominal antenna at one frequency, and what the settings do there."""

    antenna: ReflectorAntenna
    calibration: ArrayCalibration
    frequency_ghz: float | None = None
    """None for the setup's own, when that is the only one."""


@dataclass(frozen=True)
class Problem:
    bands: Sequence[Band]
    """The setup's own frequency first."""
    goal: Goal
    budget: Budget
    can_move: bool = True
    reads_phase: bool = False
    range: KnownRange = field(default_factory=KnownRange)
    known_surface: ReflectorAntenna | None = None
    """The antenna with the errors in `[[known_surface]]`."""
    known_patterns: Antenna | None = None
    options: Any = None
    """`[goal.options]`, as the model in the strategy's registration."""
    distance: float | None = None
    """From the vertex to the source, in wavelengths at the setup's frequency. None is the far field."""
    finds_cables: bool = False
    """The calibration knows the devices, and not each channel's own gain and phase."""
    start: Complexes | None = None
    """The weights of the uncorrected beam on boresight, if that is not channel 1 alone."""

    @property
    def antenna(self) -> ReflectorAntenna:
        """The nominal one, at the setup's frequency."""
        return self.bands[0].antenna

    @property
    def calibration(self) -> ArrayCalibration:
        return self.bands[0].calibration
