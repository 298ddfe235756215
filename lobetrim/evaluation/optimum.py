"""The best that any settings could do if the surface were known: a yardstick for simulated runs."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from lobetrim.arrays import Complexes, from_db, to_db
from lobetrim.controller.envelope.cone import Response, lowest_peak
from lobetrim.controller.envelope.region import Region
from lobetrim.controller.goal import DEFAULT_GAIN_LOSS_DB, Goal
from lobetrim.errors import LobetrimError
from lobetrim.simulator.design.scanning import quiescent_weights
from lobetrim.simulator.solvers.reflector_antenna import ReflectorAntenna
from lobetrim.threads import on_one_thread


@dataclass(frozen=True)
class RegionScore:
    """At the worst frequency."""

    weights: Complexes
    sidelobe_db: float
    """The highest level in the goal's region."""
    excess_db: float
    """The highest level over the goal's mask, sectors and nulls; with none of those, the same."""
    gain_change_db: float


class KnownSurface:
    """Judges weights on the true antenna, for any goal that has a region. There is an antenna for each frequency."""

    def __init__(
        self, true: Sequence[ReflectorAntenna], nominal: ReflectorAntenna, goal: Goal, start: ArrayLike | None = None
    ) -> None:
        """`start` has the weights of the starting beam, if that is not the main feed alone."""
        self._goal, self._region = goal, Region(goal, max(true, key=lambda antenna: antenna.diameter))
        self.quiescent = quiescent_weights(nominal, self._region.beam, None if start is None else np.array(start))
        """The weights of the uncorrected beam."""
        rays = np.vstack([self._region.beam, self._region.rays])
        self._responses = [
            Response.of(each.fields(rays), each.overlap, self.quiescent, self._region.limits) for each in true
        ]

    def score(self, weights: Complexes) -> RegionScore:
        excess = np.max([each.excess(weights) for each in self._responses], 0)
        level = (excess * self._region.limits)[: self._region.ring_count].max()
        gain = min(each.gain(weights) for each in self._responses)
        return RegionScore(weights, float(to_db(level)), float(to_db(excess.max())), float(to_db(gain)))

    @on_one_thread
    def optimum(self) -> RegionScore:
        """With continuous weights, within the limits on gain and signal, and short of superdirectivity."""
        responses = self._responses
        if most_loss_db := self._goal.max_signal_loss_db:
            drive = np.eye(len(self.quiescent), dtype=complex) * from_db(-most_loss_db) / abs(self.quiescent).max()
            responses = [replace(each, drive=drive) for each in responses]
        found = lowest_peak(responses, self._region, self._goal.max_gain_loss_db or DEFAULT_GAIN_LOSS_DB)
        if found is None:
            raise LobetrimError("the known-surface optimum was not found: its cone program gave no solution")
        return self.score(found.weights)
