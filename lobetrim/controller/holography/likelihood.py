"""The envelope's model, with a band for each recording, and the likelihood of the recordings under it."""

from collections.abc import Sequence
from copy import copy

import numpy as np

from lobetrim.arrays import Booleans, Complexes, Floats, Integers
from lobetrim.calibration.gain_table import Channels, GainTable
from lobetrim.controller.envelope.equation import Evaluation, Rows, Views
from lobetrim.controller.envelope.model import Model
from lobetrim.controller.envelope.observations import Observations
from lobetrim.controller.envelope.terms import aperture, array, channels
from lobetrim.controller.envelope.terms.base import Context, Term
from lobetrim.controller.holography import priors, terms
from lobetrim.controller.holography.detection import Detection, FieldDetection, PowerDetection
from lobetrim.controller.holography.maps import Map
from lobetrim.controller.holography.wander import Wander
from lobetrim.estimation.empirical_bayes import Linearised
from lobetrim.estimation.parameters import Parameters
from lobetrim.priors import KnownRange
from lobetrim.simulator.phase_screen import ScreenBasis

_OF_THE_APERTURE: list[type[Term]] = [aperture.Surface, aperture.Illumination]
_OF_THE_ARRAY: list[type[Term]] = [array.ElementPatterns, array.ArrayPlacement, array.Coupling, channels.ChannelGains]
_ROUGH_VIEWS = 0.03
"""The least size of a view in a rough model."""


class _Weights(GainTable):
    """Each recording has one state, in which the channels have its weights."""

    def __init__(self, weights: Sequence[Complexes]) -> None:
        self._weights, self.channels = weights, np.arange(len(weights[0]))
        self.start = 0 * self.channels

    def gains(self, band: int, states: Integers, channels: Channels = None) -> Complexes:
        return self._weights[band][None]


class MapLikelihood:
    def __init__(self, maps: Sequence[Map], basis: ScreenBasis, *, is_rough: bool) -> None:
        """A rough one is quick, for the search: it lacks the lesser terms and views."""
        self.maps, self.basis, self.parameters = maps, basis, (parameters := Parameters())
        screens, weights = [copy(each.screen) for each in maps], [each.recording.weights for each in maps]
        for screen in screens:
            screen.modes = np.ascontiguousarray(screen.modes[:, : len(basis)])
        context = Context(parameters, basis, screens, _Weights(weights), KnownRange(), Observations())
        kinds = _OF_THE_APERTURE + [aperture.Ribs] * (not is_rough)
        if not np.allclose(weights, weights[0]):  # otherwise the array is one feed, whose errors are the aperture's
            kinds += _OF_THE_ARRAY[-1:] if is_rough else _OF_THE_ARRAY
        self.detections: list[Detection] = [
            (FieldDetection if each.recording.has_phase else PowerDetection)(each, parameters, n)
            for n, each in enumerate(maps)
        ]
        self.model = Model(context, [*map(terms.shared, kinds), terms.Aim])
        shifts = np.array([each.recording.shifts for each in maps])
        if (shifts := shifts[:, shifts.any(0)]).size:
            self.model.terms.append(terms.FocusErrors(context, shifts / abs(shifts).max(0)))
        if len(maps) > 1 and not is_rough:
            each_alone = np.eye(len(maps))
            self.model.terms += [
                terms.SurfaceChanges(context, each_alone),
                terms.IlluminationChanges(context, each_alone),
            ]
        self._jitter = parameters.block("jitter", priors.JITTER)
        self._wanders = [
            Wander(each.recording, basis.antenna.diameter, parameters, len(maps) * (not is_rough)) for each in maps
        ]
        self._views, self._mixes = [], []
        for each in maps:
            count = int((each.sampling.sizes > _ROUGH_VIEWS * is_rough).sum())
            self._views.append(Views(each.sampling.views.kernel[:count], each.sampling.views.direct[:count]))
            self._mixes.append(np.ascontiguousarray(each.sampling.mixes[:, :count]))

    @property
    def noise_blocks(self) -> list[int]:
        return [self._jitter, *(block for each in self.detections for block in each.noise_blocks)]

    def hold_out(self, cells: Sequence[Booleans]) -> None:
        for detection, own in zip(self.detections, cells, strict=True):
            detection.use(~own)

    def by_recording(self, by_reading: np.ndarray) -> list[np.ndarray]:
        return np.split(by_reading, np.cumsum([len(each.counts) for each in self.detections])[:-1])

    def surface(self, values: Floats) -> Floats:
        """The basis's coefficients of what all the recordings share. The values may have a second axis."""
        rows = self.model.rows(0, self.model.context.table.start, np.zeros(0, int))
        own = [*self.model.each(aperture.Surface), *self.model.each(aperture.Ribs)]
        return np.sum([term.forward(values[term.index], rows) for term in own], 0)

    def fitted(self, values: Floats, number: int) -> Complexes | Floats:
        detection = self.detections[number]
        return detection.fitted(values[detection.index], self.fields(values, number))

    def fields(self, values: Floats, number: int) -> Complexes:
        """Toward a recording's rays, short of its gain."""
        wander = self._wanders[number]
        return wander.forward(values[wander.index], self._steady(self._evaluate(values, number, 1)[1], number))

    def residuals(self, values: Floats) -> Floats:
        own = (each.residuals(values[each.index], self.fields(values, n)) for n, each in enumerate(self.detections))
        return np.concatenate(list(own))

    def linearise(self, values: Floats) -> Linearised:
        count = sum(len(each.counts) for each in self.detections)
        residuals, jacobian, noise = np.zeros(count), np.zeros((count, len(values)), np.float32), dict[int, Floats]()
        for number, place in enumerate(self.by_recording(np.arange(count))):
            detection, wander, mixes = self.detections[number], self._wanders[number], self._mixes[number]
            # Each view is read along and across the real axis, which gives its complex Jacobian.
            rows, at = self._evaluate(values, number, 2)
            at.projection = np.repeat([1, -1j], mixes.shape[1])
            steady = self._steady(at, number)
            own = detection.linearise(values[detection.index], wander.forward(values[wander.index], steady))
            by_views, by_aim = own.by_fields @ mixes, (own.by_fields @ steady[:, 1:]).real
            block = np.hstack([by_views.real, -by_views.imag]) @ self.model.jacobian(values, rows, at)
            block[:, detection.index], block[:, wander.index] = (
                own.by_own,
                (own.by_fields @ wander.jacobian(steady)).real,
            )
            residuals[place], jacobian[place] = own.residuals, block
            for hyperparameter, part in [*own.noise, (self._jitter, (by_aim**2).sum(1))]:
                noise.setdefault(hyperparameter, np.zeros(count))[place] = part / detection.counts
        return Linearised(residuals, jacobian, np.transpose(list(noise.values())), np.array(list(noise)))

    def _steady(self, at: Evaluation, number: int) -> Complexes:
        """(samples, 3): the fields, and their derivatives by the aim."""
        factors = np.c_[np.ones(len(at.screen.aperture)), 1j * np.pi * at.screen.aperture]
        currents = (at.weights @ at.coupling.T @ at.currents).T * factors
        fields = self._mixes[number] @ (at.kernel @ currents.astype(np.complex64))
        fields[:, 0] += self.maps[number].direct
        return fields

    def _evaluate(self, values: Floats, number: int, copies: int) -> tuple[Rows, Evaluation]:
        views = self._views[number]
        rows = self.model.rows(number, self.model.context.table.start, np.tile(np.arange(len(views.kernel)), copies))
        return rows, self.model.evaluate(values, rows, views)
