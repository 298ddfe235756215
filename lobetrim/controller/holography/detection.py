"""From the model's fields to one recording's readings, each of which is the mean of the samples in a cell.

Cells are under half a beamwidth wide, so they lose next to nothing, and the model is averaged just as the samples are.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
from scipy import sparse

from lobetrim.arrays import Booleans, Complexes, Floats, Integers
from lobetrim.controller.holography import priors
from lobetrim.controller.holography.maps import Map
from lobetrim.estimation.noise import variance_components
from lobetrim.estimation.parameters import CONSTANT, Parameters
from lobetrim.simulator.antenna import WAVENUMBER

_WEAKEST_SHARE = 0.3
_KNEE_OVER_THE_SCATTER, _LEAST_KNEE = 4.0, 1e-6


class Detected(NamedTuple):
    residuals: Floats
    by_fields: sparse.csr_array
    """(readings, samples): a change of the fields changes a reading by the real part of its product with this."""
    by_own: Floats
    """(readings, the recording's own parameters)."""
    noise: list[tuple[int, Floats]]
    """As `Term.noise`, for a cell of one sample."""


class Detection(ABC):
    """It has the recording's own parameters: its gain, as a polynomial over the map, and any baseline."""

    _gain_regressors: Complexes | Floats
    """(samples, parameters), of the field's logarithm."""

    def __init__(self, each: Map, parameters: Parameters, number: int) -> None:
        self._map, self._parameters, self._number = each, parameters, number
        self.recording, self.cells, self._antenna = recording, cells, antenna = (
            each.recording,
            each.cells,
            each.screen.antenna,
        )
        self._counts = np.bincount(cells)
        self._means = sparse.csr_array((1 / self._counts[cells], (cells, np.arange(len(cells)))), dtype=np.float32)
        self.use(np.ones(len(self._counts), bool))
        powers = self._means @ recording.powers
        self.low = float(np.quantile(powers, _WEAKEST_SHARE / 2)) if recording.quantity == "power" else 0.0
        self.peak = float(np.sort(powers)[-3:][0] - self.low)
        """Of the power, but for a spike or two."""
        self._powers = (recording.powers - self.low) / self.peak
        places = recording.places(antenna.diameter)
        places = (places - places.mean()) / max(abs(places - places.mean()).max(), 1e-9)
        self._slopes = np.c_[places.real, places.imag]
        self.index: Integers = np.zeros(0, int)
        self._noise = parameters.block(("floor", number), priors.NOISE)
        self._repeatability = parameters.block("repeatability", priors.REPEATABILITY)
        self.noise_blocks = [self._noise, self._repeatability]
        self._declare()

    def use(self, cells: Booleans) -> None:
        """The others are held out."""
        self.used, self._averages = cells, self._means[cells]

    @property
    def counts(self) -> Integers:
        """Of each reading's samples."""
        return self._counts[self.used]

    def gains(self, values: Floats) -> Complexes:
        return np.exp(self._gain_regressors @ values[: self._gain_regressors.shape[1]]).astype(np.complex64)

    def match(self, fields: Complexes) -> None:
        """Sets the gain so that these fields hold as much power as the recording."""
        share = max(self._powers.sum(), 1.0) / (abs(fields) ** 2).sum()
        self._parameters.means[self.index[0]] = np.log(share) / 2

    def centroid(self, powers: Floats | None = None) -> complex:
        """Of the beam, as u + jv in beamwidths. By default the recording's own."""
        means = self._means @ (self._powers if powers is None else powers)
        weights = (means / np.sort(means)[-3:][0] - 0.03).clip(0, 1) * self._counts
        return complex(self._means @ self.recording.places(self._antenna.diameter) @ weights / weights.sum())

    def assume_noise(self, sigma: float) -> None:
        """Of a reading, as a first guess."""
        self._parameters.hyperparameters[self._noise] = sigma * np.sqrt(2 * self._counts.mean())

    def baseline(self, values: Floats) -> float:
        """At the map's middle, in the recording's unit of power."""
        return 0.0

    def _add(self, blocks: int, scales: list[float]) -> None:
        self.index = np.r_[self.index, self._parameters.add(blocks, scales)]

    @abstractmethod
    def _declare(self) -> None: ...

    @abstractmethod
    def fitted(self, values: Floats, fields: Complexes) -> Complexes | Floats:
        """The samples, as the recording has them, for the model's fields toward its rays."""

    @abstractmethod
    def residuals(self, values: Floats, fields: Complexes) -> Floats: ...

    @abstractmethod
    def linearise(self, values: Floats, fields: Complexes) -> Detected: ...


class PowerDetection(Detection):
    """Powers are averaged, and then compared as amplitudes, in which the fit is nearer to linear.

    The root has a knee above the noise, under which it runs straight on to negative powers.
    """

    def _declare(self) -> None:
        parameters = self._parameters
        self._add(CONSTANT, [priors.GAIN])
        self._add(parameters.block("gain drift", priors.GAIN_DRIFT), [1, 1])
        self._add(CONSTANT, [priors.BASELINE])
        self._add(parameters.block("baseline drift", priors.BASELINE_DRIFT), [1] * 5)
        self._gain_regressors = np.c_[np.ones(len(self.cells)), self._slopes]
        self._baselines = np.c_[self._gain_regressors, self._slopes**2, self._slopes.prod(1)]
        self._detector = parameters.block(("detector", self._number), priors.DETECTOR_NOISE)
        self.noise_blocks.append(self._detector)
        self._read = self._means @ self._powers
        scatter = np.ptp(np.quantile(self._read, [0.02, _WEAKEST_SHARE]))
        self._knee = max(_KNEE_OVER_THE_SCATTER * scatter, _LEAST_KNEE)

    def baseline(self, values: Floats) -> float:
        return self.low + self.peak * float(values[3])

    def assume_noise(self, sigma: float) -> None:
        super().assume_noise(sigma)
        self._parameters.hyperparameters[self._detector] = sigma * np.sqrt(self._knee * self._counts.mean())

    def fitted(self, values: Floats, fields: Complexes) -> Floats:
        powers = self.low + self.peak * self._detected(values, fields)
        return powers if self.recording.quantity == "power" else np.sqrt(powers.clip(0))

    def residuals(self, values: Floats, fields: Complexes) -> Floats:
        return self._root(self._read[self.used]) - self._root(self._averages @ self._detected(values, fields))

    def linearise(self, values: Floats, fields: Complexes) -> Detected:
        gains, averages, read = self.gains(values), self._averages, self._read[self.used]
        powers, modelled = abs(gains * fields) ** 2, averages @ self._detected(values, fields)
        slopes = self._slope(modelled)[:, None]
        by_fields = averages.multiply(2 * abs(gains) ** 2 * fields.conj()).multiply(slopes).astype(np.complex64).tocsr()
        by_own = averages @ np.c_[2 * powers[:, None] * self._gain_regressors, self._baselines]
        # A reading that interference has raised must not earn itself a wider allowance.
        sizes = np.minimum(averages @ powers, abs(read) + self._knee)
        floor, repeatability = (4 * sizes[:, None] * variance_components(np.sqrt(sizes))).T
        parts = (self._noise, floor), (self._repeatability, repeatability), (self._detector, np.ones(len(sizes)))
        noise = [(block, part * self._slope(np.minimum(read, modelled)) ** 2) for block, part in parts]
        return Detected(self._root(read) - self._root(modelled), by_fields, by_own * slopes, noise)

    def _detected(self, values: Floats, fields: Complexes) -> Floats:
        return abs(self.gains(values) * fields) ** 2 + self._baselines @ values[3:]

    def _root(self, powers: Floats) -> Floats:
        return powers / np.sqrt(np.hypot(powers, self._knee))

    def _slope(self, powers: Floats) -> Floats:
        return (powers**2 / 2 + self._knee**2) / np.hypot(powers, self._knee) ** 2.5


class FieldDetection(Detection):
    """Each cell gives two readings, along its field and across it."""

    def _declare(self) -> None:
        parameters, antenna, rays = self._parameters, self._antenna, self.recording.rays
        drift, (across, along) = parameters.block("gain drift", priors.GAIN_DRIFT), priors.PHASE_CENTRE
        self._add(CONSTANT, [priors.GAIN, priors.GAIN, across, across, along])
        self._add(drift, [1] * 5)
        ones, turns = np.ones(len(rays)), 1j * WAVENUMBER * antenna.diameter * (rays - [0, 0, 1])
        self._gain_regressors = np.c_[
            ones, 1j * ones, turns, self._slopes, 1j * self._slopes**2, 1j * self._slopes.prod(1)
        ]
        self._phase_noise = parameters.block("phase repeatability", priors.REPEATABILITY)
        self.noise_blocks.append(self._phase_noise)
        parameters.means[self.index[2:5]] = -self._map.origin / antenna.diameter
        # Seen from the aperture's own centre, the field turns least across a cell.
        carrier = np.exp(-1j * WAVENUMBER * (rays - [0, 0, 1]) @ (antenna.reflector.centre - self._map.origin))
        self._fields = self.recording.samples / np.sqrt(self.peak)
        read = self._means @ (self._fields * carrier)
        self._read, self._turned = abs(read), carrier * np.exp(-1j * np.angle(read))[self.cells]

    @property
    def counts(self) -> Integers:
        return np.tile(super().counts, 2)

    def match(self, fields: Complexes) -> None:
        super().match(fields)
        # A phase is too far from linear for Gauss-Newton, but its best value has a closed form.
        modelled = self.gains(self._parameters.values[self.index]) * fields
        self._parameters.means[self.index[1]] += np.angle(np.vdot(modelled, self._fields))

    def fitted(self, values: Floats, fields: Complexes) -> Complexes:
        return np.sqrt(self.peak) * self.gains(values) * fields

    def residuals(self, values: Floats, fields: Complexes) -> Floats:
        return _parts(self._read[self.used] - self._averages @ (self._turned * self.gains(values) * fields))

    def linearise(self, values: Floats, fields: Complexes) -> Detected:
        averages = self._averages.multiply(self._turned * self.gains(values)).astype(np.complex64)
        by_fields, by_own = (
            sparse.vstack([averages, -1j * averages], "csr", np.complex64),
            averages @ (fields[:, None] * self._gain_regressors),
        )
        floor, strong = variance_components(np.minimum(self._read[self.used], abs(averages @ fields))).T
        noise = [(self._noise, np.tile(floor, 2)), (self._repeatability, np.r_[strong, 0 * strong])]
        noise.append((self._phase_noise, np.r_[0 * strong, strong]))
        return Detected(self.residuals(values, fields), by_fields, _parts(by_own), noise)


def _parts(values: Complexes) -> Floats:
    return np.r_[values.real, values.imag]
