"""Simulated instruments with the data sheets of real ones. A real table is only read here, and never opened."""

from dataclasses import dataclass
from typing import Any

from lobetrim.directions import Direction
from lobetrim.instruments.beamformer import BeamformerTable
from lobetrim.instruments.emulators.world import Axis, source_direction
from lobetrim.instruments.gain_codes import GainCodes
from lobetrim.instruments.mounts import Angles, MountedPositioner, MountTable
from lobetrim.instruments.registry import SIMULATED
from lobetrim.instruments.roles import Curve, Positioner
from lobetrim.instruments.simulated import ModelBeamformer, ModelPositioner, SimulatedBank, model_of
from lobetrim.instruments.tables import BankTable, Bench, PositionerTable


class StandInBank(BankTable):
    driver: str = SIMULATED
    real: Any
    role: str

    def nominal_curve(self, frequency_ghz: float) -> Curve:
        return self.real.nominal_curve(frequency_ghz)

    def open(self, bench: Bench) -> SimulatedBank:
        return SimulatedBank(model_of(bench), getattr(model_of(bench), self.role))


class StandInBeamformer(BeamformerTable):
    driver: str = SIMULATED
    real: Any

    def nominal_curves(self) -> tuple[Curve, GainCodes]:
        return self.real.nominal_curves()

    def open(self, bench: Bench) -> ModelBeamformer:
        return ModelBeamformer(model_of(bench))


class StandInPositioner(PositionerTable):
    """It keeps a mount's limits, its steps and its run-ups."""

    driver: str = SIMULATED
    real: Any

    def obstacle(self, direction: Direction) -> str | None:
        return self.real.obstacle(direction)

    def open(self, bench: Bench) -> Positioner:
        if isinstance(self.real, MountTable):
            return MountedPositioner(self.real, _ModelAxes(model_of(bench), self.real))
        return ModelPositioner(model_of(bench))


@dataclass
class _ModelAxes(ModelPositioner):
    mount: MountTable

    def go(self, angles: Angles) -> None:
        azimuth, elevation = source_direction(self.mount, list(map(Axis, angles)))
        self.move((azimuth, 0.0 if self.model.antenna.is_cylinder else elevation))
