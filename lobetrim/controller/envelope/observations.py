"""The readings that a fit is made to, with how they group in place and time."""

import numpy as np

from lobetrim.arrays import Complexes, Floats, Integers, from_db, phasor
from lobetrim.directions import Direction
from lobetrim.engine.requests import Reading, levels_dbm

_MOST_IN_A_BURST = 12
_LEAST_COHERENCE = 0.95


class Observations:
    """A dwell is the readings between two moves. A burst is a few of them in a row, over which the level is steady."""

    def __init__(self) -> None:
        self.readings: list[Reading] = []
        self.bands: list[int] = []
        self.states: list[Integers] = []
        self.dwells: list[int] = []
        self.bursts: list[int] = []
        self.directions: list[Direction] = []
        """By dwell."""
        self.burst_starts: list[int] = []
        """The first reading of each."""
        self.reference_dbm: dict[int, float] = {}
        """By band: about the level of the quiescent beam."""
        self.fitted_until_s = 0.0
        """The time of the last reading that the model has been fitted to."""
        self.lead_s = 0.0
        """How long after the last reading a prediction is to hold."""

    def __len__(self) -> int:
        return len(self.readings)

    def add(self, reading: Reading, band: int, states: Integers, *, after_a_pause: bool = False) -> None:
        last = self.readings[-1] if self.readings else None
        is_moved = not last or (last.leg, last.moves, last.direction) != (reading.leg, reading.moves, reading.direction)
        self.directions += [reading.direction] * is_moved
        if is_moved or after_a_pause or band != self.bands[-1] or len(self) - self.burst_starts[-1] == _MOST_IN_A_BURST:
            self.burst_starts.append(len(self))
        self.readings.append(reading)
        self.bands.append(band)
        self.states.append(states)
        self.dwells.append(len(self.directions) - 1)
        self.bursts.append(len(self.burst_starts) - 1)

    @property
    def times_s(self) -> Floats:
        return np.array([reading.time_s for reading in self.readings])

    @property
    def levels_dbm(self) -> Floats:
        return levels_dbm(self.readings)

    @property
    def amplitudes(self) -> Floats:
        """As fractions of the reference."""
        return from_db(self.levels_dbm - [self.reference_dbm.get(band, 0) for band in self.bands])

    @property
    def phasors(self) -> Complexes | None:
        """Of the readings' phases. None if one has no phase, or if the first readings' does not repeat."""
        if not self.readings or any(reading.phase_deg is None for reading in self.readings):
            return None
        phasors = phasor(0, np.array([reading.phase_deg for reading in self.readings], float))
        repeats = [n for n in range(self.bursts.count(0)) if np.array_equal(self.states[n], self.states[0])]
        return phasors if abs(phasors[repeats].mean()) > _LEAST_COHERENCE else None
