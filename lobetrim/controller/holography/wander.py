"""What changes from one scan line of a map to the next: the pointing, the level and the phase."""

import numpy as np

from lobetrim.arrays import Complexes, Floats
from lobetrim.controller.holography import priors
from lobetrim.controller.holography.recording import Recording
from lobetrim.estimation.parameters import Parameters

_KNOTS_APART = 0.4
"""Beamwidths, at the least."""
_MOST_KNOTS, _KNOTS_OF_ALL_MAPS = 16, 48
_FAINTEST = 0.02
_NARROWEST = 0.3
"""Of the map's length. A narrower one is a cut, whose wander cannot be told from its pattern."""


class Wander:
    """Each is linear between knots, which are closest where the beam is strong.

    A file does not say which way its map was scanned, so both ways have priors of their own, and the samples decide.
    """

    def __init__(self, recording: Recording, diameter: float, parameters: Parameters, maps: int) -> None:
        """`maps` is how many share the knots that a fit can afford. With 0 there are none."""
        places, count = recording.places(diameter), min(_MOST_KNOTS, _KNOTS_OF_ALL_MAPS // maps) if maps else 0
        powers = recording.powers - np.median(recording.powers)
        strengths = np.sqrt((powers / np.quantile(powers, 0.998) - _FAINTEST).clip(0, 1))
        narrow, wide = np.linalg.eigvalsh(np.cov(places.real, places.imag))
        ways = (places.real, places.imag) if count > 3 and narrow > _NARROWEST**2 * wide else ()
        hats = [_hats(each, strengths, count) for each in ways]
        self._hats = np.hstack([np.zeros((len(places), 0)), *hats], dtype=np.float32)
        kinds = (
            [("aim", priors.AIM_WANDER)] * 2
            + [("level", priors.WANDER)]
            + [("phase", priors.WANDER)] * recording.has_phase
        )
        self._factors = np.array([1, 1j][: len(kinds) - 2], np.complex64)
        blocks = [
            parameters.block(("wander", name, way), prior)
            for name, prior in kinds
            for way, own in enumerate(hats)
            for _ in own.T
        ]
        self.index = parameters.add(np.array(blocks, int), 1.0)

    def forward(self, values: Floats, fields: Complexes) -> Complexes:
        """`fields` has three columns: each sample's field, and its derivatives by the aim."""
        sizes = self._hats @ values.reshape(2 + len(self._factors), -1).T.astype(np.float32)
        return (fields[:, 0] + (sizes[:, :2] * fields[:, 1:]).sum(1)) * np.exp(sizes[:, 2:] @ self._factors)

    def jacobian(self, fields: Complexes) -> Complexes:
        """(samples, parameters), for a small wander."""
        by_size = np.c_[fields[:, 1:], fields[:, :1] * self._factors]
        return (by_size[:, :, None] * self._hats[:, None]).reshape(len(fields), -1)


def _hats(places: Floats, strengths: Floats, count: int) -> Floats:
    order = places.argsort()
    shares = np.cumsum(strengths[order] + 1e-9)
    wanted = np.interp(np.linspace(0.002, 0.998, count), shares / shares[-1], places[order])
    knots = np.unique(np.round(wanted / _KNOTS_APART)) * _KNOTS_APART
    return np.transpose([np.interp(places, knots, each) for each in np.eye(len(knots))])
