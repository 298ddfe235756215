"""A likelihood of recorded maps with its fit: where it starts, and how it steps down."""

from typing import NamedTuple

import numpy as np

from lobetrim.arrays import Floats, Integers
from lobetrim.controller.envelope.terms.aperture import Illumination, Ribs, Surface
from lobetrim.controller.envelope.terms.base import Term
from lobetrim.controller.envelope.terms.channels import ChannelGains
from lobetrim.controller.holography.likelihood import MapLikelihood
from lobetrim.controller.holography.terms import Aim, FocusErrors
from lobetrim.estimation.many_readings import TallFit
from lobetrim.estimation.parameters import Snapshot

_STEPS_A_SLACK = 6
_LEAST_SLACK = 3e-5
"""Of the peak: about the error of the model's own sums, for a recording that has no noise."""
_SETTLED, _SETTLED_SHARE = 15.0, 0.008
"""A decrease of χ² that is too small for another step; and the same for each reading, of many."""


class Minimum(NamedTuple):
    cost: float
    surface: Floats
    snapshot: Snapshot


class Descent:
    def __init__(self, likelihood: MapLikelihood) -> None:
        self.likelihood, self.parameters, self.model = likelihood, likelihood.parameters, likelihood.model
        self.fit = TallFit(likelihood, self.parameters)
        # Loose ribs would take up the noise of a map's edge, and let go of it only slowly.
        loose = (term.index for term in self.model.terms if term.starts_loose and not isinstance(term, Ribs))
        self.parameters.loosen(np.concatenate(list(loose)))
        self._blank = self.parameters.snapshot()

    def index(self, kind: type[Term]) -> Integers:
        return np.concatenate([np.zeros(0, int), *(term.index for term in self.model.each(kind))])

    @property
    def surface(self) -> Floats:
        return self.likelihood.surface(self.parameters.values)

    def minimum(self) -> Minimum:
        return Minimum(self.fit.cost, self.surface, self.parameters.snapshot())

    def start(self, surface: Floats) -> None:
        """With that surface, each recording is aimed and scaled to match."""
        likelihood, parameters = self.likelihood, self.parameters
        parameters.restore(self._blank)
        parameters.deviations[self.index(Surface)[: len(surface)]] = surface
        for number, (detection, aim) in enumerate(zip(likelihood.detections, self.model.each(Aim), strict=True)):
            for _ in range(2):
                miss = detection.centroid(abs(likelihood.fields(parameters.values, number)) ** 2) - detection.centroid()
                parameters.means[aim.index] += miss.real, miss.imag
            detection.match(likelihood.fields(parameters.values, number))

    def take_over(self, rough: "Descent") -> None:
        """From where a rough model stands."""
        parameters, theirs, surface = self.parameters, rough.parameters, rough.surface
        parameters.restore(self._blank)
        parameters.deviations[self.index(Surface)[: len(surface)]] = surface
        pairs = [(self.index(kind), rough.index(kind)) for kind in (Illumination, Aim, FocusErrors, ChannelGains)]
        pairs += [
            (a.index, b.index) for a, b in zip(self.likelihood.detections, rough.likelihood.detections, strict=True)
        ]
        for own, other in pairs:
            parameters.means[own[: len(other)]], parameters.deviations[own[: len(other)]] = (
                theirs.means[other],
                theirs.deviations[other],
            )
        parameters.hyperparameters[self.likelihood.noise_blocks] = theirs.hyperparameters[rough.likelihood.noise_blocks]

    def anneal(self, slacks: tuple[float, ...]) -> None:
        """Noise is added, and then less, which smooths local minima away. The last is the first guess of the noise."""
        for slack in slacks:
            for _ in range(_STEPS_A_SLACK):
                if self.fit.step(slack) < _SETTLED:
                    break
        for detection in self.likelihood.detections:
            detection.assume_noise(slacks[-1])

    def converge(self, most_steps: int, share: float = _SETTLED_SHARE) -> None:
        """Learns the priors and the noise on the way."""
        cost = np.inf
        for _ in range(most_steps):
            decrease, (last, cost) = self.fit.step(_LEAST_SLACK, learn=True), (cost, self.fit.cost)
            settled = max(_SETTLED, share * len(self.fit.is_inlier))
            if decrease < settled and last - cost < 2 * settled:
                break
