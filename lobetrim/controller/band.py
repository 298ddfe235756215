"""One of the frequencies at which a run works."""

from dataclasses import dataclass

from lobetrim.calibration.array import ArrayCalibration
from lobetrim.simulator.solvers.reflector_antenna import ReflectorAntenna


@dataclass(frozen=True)
class Band:
    """The antenna as drawn, and what the settings do."""

    antenna: ReflectorAntenna
    calibration: ArrayCalibration
    frequency_ghz: float | None = None
    """None for the setup's own, when that is the only one."""
