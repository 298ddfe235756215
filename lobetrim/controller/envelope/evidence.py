"""The readings so far, with the unknowns that belong to the range: its level, its drift and its pointing."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from lobetrim.arrays import Floats, Integers, from_db
from lobetrim.controller.envelope.model import Model, Views
from lobetrim.controller.envelope.unknowns import Kind, Unknowns
from lobetrim.directions import from_azimuth_elevation
from lobetrim.engine.requests import Reading

# Drift follows neither the clock nor the count of readings alone, so a move counts as a few readings.
_TICKS_A_MOVE = 4
_TICKS_A_KNOT = 50


@dataclass(frozen=True)
class Rows:
    """One entry a reading."""

    amplitudes: Floats
    """As the model has them."""
    unsettled: Floats
    slopes: Floats


@dataclass
class _Band:
    rows: list[int] = field(default_factory=list)
    rays: list[int] = field(default_factory=list)
    visits: dict[tuple[int, int], int] = field(default_factory=dict)
    """The number of each visit's ray."""
    views: Views | None = None


class Evidence:
    def __init__(self, models: Sequence[Model], unknowns: Unknowns) -> None:
        self._models, self._unknowns = models, unknowns
        self.readings: list[Reading] = []
        self.bands: list[int] = []
        self.states: list[Integers] = []
        self.reference_dbm: dict[int, float] = {}
        """By band: about the level of the plain beam."""
        self._by_band = [_Band() for _ in models]
        self._misses: dict[tuple[int, int], int] = {}
        self._levels: dict[tuple[int, int], int] = {}
        self._knots: list[int] = []
        self._first_tick = 0

    def __len__(self) -> int:
        return len(self.readings)

    def emptied(self) -> "Evidence":
        empty = Evidence(self._models, self._unknowns)
        empty.reference_dbm = self.reference_dbm
        return empty

    def add(self, reading: Reading, band: int, states: Integers) -> None:
        unknowns, own, visit = self._unknowns, self._by_band[band], (reading.leg, reading.moves)
        if not self.readings:
            self._first_tick = _tick(reading)
        if visit not in self._misses:
            self._misses[visit] = unknowns.add(Kind.POINTING, np.ones(2)).start
        if (reading.leg, band) not in self._levels:
            self._levels[reading.leg, band] = unknowns.add(Kind.FREE, 0.5).start
        while len(self._knots) * _TICKS_A_KNOT < _tick(reading) - self._first_tick:
            self._knots.append(unknowns.add(Kind.DRIFT, 1.0).start)
        if visit not in own.visits:
            own.visits[visit], own.views = len(own.visits), None
        own.rows.append(len(self))
        own.rays.append(own.visits[visit])
        self.readings.append(reading)
        self.bands.append(band)
        self.states.append(states)

    @property
    def amplitudes(self) -> Floats:
        """As read, in fractions of the reference."""
        levels_dbm = np.array([reading.level_dbm for reading in self.readings], float)
        return from_db(levels_dbm - [self.reference_dbm[band] for band in self.bands])

    def levels(self, values: Floats) -> Floats:
        """The factor that the source's level puts on each reading."""
        own, ramps = self._level_terms()
        return np.exp(values[own] + ramps @ values[self._knots])

    def predict(self, values: Floats) -> Floats:
        values = self._unknowns.totals(values)
        amplitudes, states = np.empty(len(self)), np.array(self.states)
        for model, own in zip(self._models, self._by_band, strict=True):
            if own.rows:
                views = self._views(model, own, values)
                amplitudes[own.rows] = abs(model.predict(values, views, np.array(own.rays), states[own.rows]))
        return amplitudes * self.levels(values)

    def linearise(self, values: Floats) -> Rows:
        values = self._unknowns.totals(values)
        amplitudes, unsettled = np.empty((2, len(self)))
        slopes, states = np.empty((len(self), len(values))), np.array(self.states)
        for model, own in zip(self._models, self._by_band, strict=True):
            if own.rows:
                found = model.linearise(values, self._views(model, own, values), np.array(own.rays), states[own.rows])
                amplitudes[own.rows], unsettled[own.rows] = abs(found.fields), found.unsettled
                slopes[own.rows] = found.slopes[0]
                misses = np.array([self._misses[visit] for visit in own.visits])[own.rays]
                slopes[own.rows, misses], slopes[own.rows, misses + 1] = found.by_miss.T
        own_level, ramps = self._level_terms()
        slopes[np.arange(len(self)), own_level] = amplitudes
        slopes[:, self._knots] = ramps * amplitudes[:, None]
        levels = self.levels(values)
        slopes *= levels[:, None]
        return Rows(amplitudes * levels, unsettled * levels**2, self._unknowns.chain(slopes))

    def _level_terms(self) -> tuple[list[int], Floats]:
        own = [self._levels[reading.leg, band] for reading, band in zip(self.readings, self.bands, strict=True)]
        knots = (np.array(list(map(_tick, self.readings))) - self._first_tick) / _TICKS_A_KNOT
        return own, (knots[:, None] - np.arange(len(self._knots))).clip(0, 1)

    def _views(self, model: Model, own: _Band, values: Floats) -> Views:
        if own.views is None:
            directions = {ray: self.readings[row].direction for row, ray in zip(own.rows, own.rays, strict=True)}
            own.views = model.views(from_azimuth_elevation(list(directions.values())))
        places = np.array([self._misses[visit] for visit in own.visits])
        return Views(own.views.kernel * model.optics.tilts(values[places[:, None] + [0, 1]]), own.views.stray)


def _tick(reading: Reading) -> int:
    return reading.number + _TICKS_A_MOVE * reading.moves
