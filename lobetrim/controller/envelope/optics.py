"""The phase screen, with the beam that its fields are fractions of."""

import numpy as np

from lobetrim.arrays import Complexes, Floats, to_db
from lobetrim.simulator.design.scanning import quiescent_weights
from lobetrim.simulator.phase_screen import PhaseScreen, ScreenBasis, phasors
from lobetrim.simulator.solvers.reflector_antenna import ReflectorAntenna


class Optics(PhaseScreen):
    def __init__(self, antenna: ReflectorAntenna, surface: ScreenBasis, reach_deg: float, beam: Floats) -> None:
        self.plain = quiescent_weights(antenna, beam)
        super().__init__(antenna, surface, reach_deg, complex(antenna.fields(beam)[0] @ self.plain))
        self.pitch = self.frequency_ratio
        on_boresight = antenna.pattern(np.array([[0.0, 0.0, 1.0]]), antenna.main_feed_alone)[0][0]
        self.scan_loss_db = float(to_db(on_boresight / antenna.pattern(beam, self.plain)[0][0]))

    def tilts(self, misses: Floats) -> Complexes:
        return phasors((np.pi * self.pitch * misses @ self.aperture.T).astype(np.float32))
