"""What the antenna radiates at one frequency, given the unknowns, and the derivatives of that."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import pdist

from lobetrim.arrays import Complexes, Floats, Integers
from lobetrim.calibration.gain_table import GainTable
from lobetrim.controller.envelope.optics import Optics
from lobetrim.controller.envelope.surface_prior import SurfacePrior
from lobetrim.controller.envelope.unknowns import Kind, Unknowns

_SMOOTH_SHARE = 0.15
"""Of the modes: those in which a feed's pattern can change the illumination."""
_COUPLING_DISTANCES = 40
_NEIGHBOURS_WITHIN = 1.2
_NONE = -1


@dataclass(frozen=True)
class Views:
    """Rays, with what turns the currents into fields along them."""

    kernel: Complexes
    stray: Complexes


@dataclass(frozen=True)
class Linearised:
    """A row for each pairing of a ray with a set of states."""

    fields: Complexes
    unsettled: Floats
    """The sum of |field|² of the channels whose states have no unknown of their own."""
    slopes: Floats
    """Of the field along itself, or across: by part, row and unknown."""
    by_miss: Floats
    """Of the field along itself, by the two axes of a pointing error."""


class Model:
    """The surface is shared with other frequencies. All else that differs from the drawing is this one's own."""

    def __init__(self, band: int, optics: Optics, states: GainTable, unknowns: Unknowns, surface: SurfacePrior) -> None:
        self.band, self.optics, self._states, self._unknowns, self._surface = band, optics, states, unknowns, surface
        self._count = count = optics.antenna.elements
        spreads = surface.basis.sigmas
        is_smooth = np.arange(len(spreads)) < max(4, _SMOOTH_SHARE * len(spreads))
        self._illumination = unknowns.add(np.where(is_smooth, Kind.ILLUMINATION, Kind.FINE_ILLUMINATION), spreads)
        self._elements = unknowns.add([Kind.PATTERN, Kind.PLACE], np.ones((count * len(optics.shapes), 2)))
        self._first, self._second = np.triu_indices(count, 1)
        gaps = pdist(optics.antenna.feed.offsets).clip(1e-3)
        distances, classes = np.unique((gaps / gaps.min()).round(1), return_inverse=True)
        distances = distances[:_COUPLING_DISTANCES]
        self._rings = np.zeros((len(distances), count, count))
        for ring, members in enumerate(self._rings):
            members[self._first, self._second] = members[self._second, self._first] = classes == ring
        self._coupling = unknowns.add(Kind.COUPLING, np.repeat(distances**-2.0, 2))
        are_near = gaps < _NEIGHBOURS_WITHIN * gaps.min()
        self._first, self._second = self._first[are_near], self._second[are_near]
        self._pairs = unknowns.add(Kind.PAIR_COUPLING, np.ones(2 * len(self._first)))
        self.gains = unknowns.add(Kind.GAIN, np.ones(2 * count))
        self._slope = unknowns.add(Kind.SLOPE, np.ones(2))
        self._wiggles = unknowns.add(Kind.FREE, [0.7, 0.1] * 2)
        traits = states.error_regressors(states.start).shape[1]
        kinds = np.where(np.arange(traits), Kind.BIT, Kind.CHANNEL_SLOPE)[:, None]
        self._traits = unknowns.add(kinds, np.ones((count, traits, 2)))
        self._own: list[tuple[Integers, Integers]] = []

    def give_own_errors(self, states: Integers) -> None:
        """States that will be read often get unknowns for their own errors. Those of the rest count as noise."""
        places = self._own_places(states)
        is_new = (places == _NONE) & (states != self._states.off)
        added = self._unknowns.add(Kind.STATE, np.ones(2 * is_new.sum()))
        places[is_new] = np.arange(added.start, added.stop, 2)
        if is_new.any():
            self._own.append((states, places))

    def forget_own_errors(self, but_for: Integers) -> Integers:
        """Returns where the unknowns of some states were, in the order in which they would be given again."""
        places = self._own_places(but_for)
        self._own = []
        return np.add.outer(places[places != _NONE], np.arange(2)).ravel()

    def views(self, rays: Floats) -> Views:
        return Views(self.optics.kernel(rays), self.optics.direct(rays))

    def channel_gains(self, values: Floats) -> Complexes:
        """Over what the calibration says."""
        return 1 + values[self.gains].view(complex)

    def weights(self, values: Floats, states: Integers, channels: Integers | int | None = None) -> Complexes:
        """What the states really give, short of their channels' own gains."""
        channels = self._states.channels if channels is None else channels
        traits, places = self._states.error_regressors(states, channels), self._own_places(states, channels)
        errors = (traits * values[self._traits].view(complex).reshape(self._count, -1)[channels]).sum(-1)
        errors += traits[..., 0] * values[self._slope].view(complex)
        errors += self._states.calibration_residuals(self.band, states, channels) @ values[self._wiggles].view(complex)
        errors += np.where(places == _NONE, 0, values[places] + 1j * values[places + 1])
        return self._states.gains(self.band, states, channels) * np.exp(errors)

    def fields(self, values: Floats, rays: Views | Floats) -> tuple[Complexes, Complexes]:
        """Each channel's field for a weight of 1, a row a ray; and the matrix that gives the radiated power."""
        currents, feed = self._currents(values), self._coupled(values) * self.channel_gains(values)
        if isinstance(rays, Views):
            elements = rays.kernel @ currents.T + rays.stray
        else:
            elements = self.optics.fields(currents, rays)
        return elements @ feed, feed.conj().T @ self.optics.overlap(currents) @ feed

    def predict(self, values: Floats, views: Views, rays: Integers, states: Integers) -> Complexes:
        """The field for each row of `states`, along the ray of `views` that `rays` names."""
        channels = (views.kernel @ self._currents(values).T + views.stray) @ self._coupled(values)
        return (channels[rays] * self.channel_gains(values) * self.weights(values, states)).sum(1)

    def linearise(self, values: Floats, views: Views, rays: Integers, states: Integers, parts: int = 1) -> Linearised:
        """As `predict`. One row of `states` serves for all rays. A second part holds the slopes across the field."""
        currents, coupled = self._currents(values), self._coupled(values)
        bare = self.weights(values, states)
        weights = bare * self.channel_gains(values)
        drives = weights @ coupled
        shaped = np.concatenate([currents[:, None], currents[:, None] * self.optics.shapes], 1)
        radiated = (views.kernel @ shaped.reshape(-1, shaped.shape[2]).T).reshape(-1, *shaped.shape[:2])
        elements = radiated[..., 0] + views.stray
        channels = (elements @ coupled)[rays]
        terms = channels * weights
        fields = terms.sum(1)
        back = np.exp(-1j * np.angle(fields)).astype(np.complex64)[:, None]
        slopes = np.zeros((parts, len(rays), len(values)), np.float32)

        def put(place: slice, by_value: Complexes) -> None:
            turned = np.ascontiguousarray(by_value.reshape(len(rays), -1) * back, np.complex64).conj()
            slopes[0, :, place] = turned.view(np.float32)
            if parts > 1:
                slopes[1, :, place] = (turned * np.complex64(1j)).view(np.float32)

        traits, seen = self._states.error_regressors(states), elements[rays]
        put(self._elements, radiated[rays, :, 1:] * drives[..., None].astype(np.complex64))
        put(self._coupling, ((elements @ self._rings)[:, rays] * weights).sum(2).T)
        first, second = self._first, self._second
        put(self._pairs, seen[:, first] * weights[:, second] + seen[:, second] * weights[:, first])
        put(self.gains, channels * bare)
        put(self._slope, (terms * traits[..., 0]).sum(1))
        put(self._wiggles, (terms[..., None] * self._states.calibration_residuals(self.band, states)).sum(1))
        put(self._traits, terms.astype(np.complex64)[..., None] * traits)
        places = np.broadcast_to(self._own_places(states), terms.shape)
        rows, _ = owned = np.nonzero(places != _NONE)
        for part, turned in zip(slopes, ((terms * back)[owned], -1j * (terms * back)[owned]), strict=False):
            part[rows, places[owned]], part[rows, places[owned] + 1] = turned.real, -turned.imag

        aperture = drives.astype(np.complex64) @ currents * views.kernel[rays]
        aperture *= back
        along, across = aperture.real.copy(), aperture.imag.copy()
        in_phase, quadrature = along @ self.optics.modes, across @ self.optics.modes
        for part, by_size, by_phase in zip(slopes, (in_phase, quadrature), (-quadrature, in_phase), strict=False):
            part[:, self._illumination] = by_size
            part[:, self._surface.place] = by_phase @ (self.optics.pitch * self._surface.mixes).astype(np.float32)
        by_miss = -np.pi * self.optics.pitch * (across @ self.optics.aperture.astype(np.float32))
        return Linearised(fields, (abs(terms) ** 2 * (places == _NONE)).sum(1), slopes, by_miss)

    def _currents(self, values: Floats) -> Complexes:
        elements = values[self._elements].view(complex).reshape(self._count, -1)
        return self.optics.currents(self._surface.coefficients(values), values[self._illumination], elements)

    def _coupled(self, values: Floats) -> Complexes:
        matrix = np.eye(self._count) + np.tensordot(values[self._coupling].view(complex), self._rings, 1)
        matrix[self._first, self._second] += values[self._pairs].view(complex)
        matrix[self._second, self._first] += values[self._pairs].view(complex)
        return matrix

    def _own_places(self, states: Integers, channels: Integers | int | None = None) -> Integers:
        channels = self._states.channels if channels is None else channels
        places = np.full(np.shape(states), _NONE)
        for known, at in self._own:
            places = np.where(states == known[channels], at[channels], places)
        return places
