"""Measures what each channel receives from boresight (Sec. 2.3.4), with a receiver's phase or from amplitudes alone."""

import numpy as np

from lobetrim.arrays import Complexes, Floats
from lobetrim.calibration.array import ArrayCalibration
from lobetrim.controller.measuring.reference import Reference
from lobetrim.controller.starting_beam import StartingBeam
from lobetrim.directions import BORESIGHT
from lobetrim.engine.requests import Plan, Reading, Request
from lobetrim.estimation.noise import Noise
from lobetrim.estimation.outliers import OUTLIER_SIGMAS, robust_scale
from lobetrim.estimation.phase_retrieval import retrieve_step_gains
from lobetrim.instruments.roles import Settings
from lobetrim.priors import SETTING_ERROR, KnownRange
from lobetrim.wording import counted

_CHANNELS_BETWEEN_REFERENCES = 8
_READINGS_A_REFERENCE = 3
_MOST_READ_AGAIN = 0.25
_POOR_FIT = 0.1
_NEARLY_FULL_ON = 0.7


class FocalField:
    """The starting beam stays on, and each channel in turn goes full on at two phases, or four for amplitudes.

    That is twice what is needed, so an outlier shows, and its channel is read again. With three amplitudes, an
    outlier can pass for another field.
    """

    def __init__(
        self, calibration: ArrayCalibration, start: StartingBeam, known: KnownRange, *, with_phase: bool
    ) -> None:
        self._calibration, self._reference, self._with_phase = calibration, Reference(calibration.start), with_phase
        self._is_main_feed = start.is_main_feed
        self._channels = np.flatnonzero(calibration.usable & ~(start.held & start.is_main_feed))
        self._phases = 2 if with_phase else 4
        self._readings: dict[Settings, list[Reading]] = {}
        self._sigma = float(Noise(known.noise_floor().sigma, known.repeatability().sigma).sigmas(np.ones(1))[0])
        self.warnings: list[str] = []

    @property
    def cost(self) -> int:
        """The most readings that it takes, unless some must be repeated."""
        groups = -(-len(self._channels) // _CHANNELS_BETWEEN_REFERENCES)
        return self._phases * len(self._channels) + _READINGS_A_REFERENCE * (groups + 1)

    def measure(self, spare_readings: float) -> Plan[Complexes]:
        """Each channel's field, as a fraction of the main beam's at the start; zero if the channel is not usable."""
        probes = [self._probes(channel) for channel in self._channels.tolist()]
        for first in range(0, len(probes), _CHANNELS_BETWEEN_REFERENCES):
            yield from self._reference.measure()
            yield from self._read([each for own in probes[first:][:_CHANNELS_BETWEEN_REFERENCES] for each in own])
        yield from self._reference.measure()
        fields, misfits = self._fit(probes)
        # Half the readings go into the fit, so residuals are smaller than errors.
        limit = OUTLIER_SIGMAS * self._sigma / 2 * robust_scale(2 * misfits / self._sigma)
        suspects = [index for index in np.argsort(-misfits) if misfits[index] > limit]
        affordable = (spare_readings - _READINGS_A_REFERENCE) / (2 * self._phases)
        if suspects := suspects[: int(np.clip(affordable, 0, np.ceil(_MOST_READ_AGAIN * len(probes))))]:
            yield from self._read([each for index in suspects for each in probes[index] * 2])
            yield from self._reference.measure()
            fields, misfits = self._fit(probes)
        if poor := [str(channel + 1) for channel in self._channels[misfits > _POOR_FIT]]:
            self.warnings.append(
                f"The readings of {counted(len(poor), 'channel')} ({', '.join(poor)}) fit no single field. Check the "
                "signal and the calibration."
            )
        return fields

    def _probes(self, channel: int) -> list[Settings]:
        calibration, start = self._calibration, self._calibration.start
        probes = []
        for turn in np.exp(2j * np.pi * np.arange(self._phases) / self._phases):
            wanted = calibration.weights(start).copy()
            wanted[channel] = calibration.full_on_weight(channel) * turn
            # The attenuator stays full on, so that a shifter with a gap in its range still gives a strong probe.
            phase = calibration.nearest_settings(wanted, start).phase
            attenuation = list(start.attenuation)
            attenuation[channel] = calibration.channels[channel].full_on
            probes.append(Settings(phase, tuple(attenuation)))
        return probes

    def _read(self, probes: list[Settings]) -> Plan[None]:
        for reading in (yield [Request(BORESIGHT, settings, "focal field") for settings in probes]):
            self._readings.setdefault(reading.settings, []).append(reading)

    def _fit(self, probes: list[list[Settings]]) -> tuple[Complexes, Floats]:
        """The fields, and each channel's rms residual."""
        calibration = self._calibration
        start = calibration.weights(calibration.start)
        steps = np.array(
            [
                [calibration.weights(settings)[channel] - start[channel] for settings in own]
                for channel, own in zip(self._channels, probes, strict=True)
            ]
        )
        values = np.array([[self._value(settings) for settings in own] for own in probes])
        if self._with_phase:
            others = (steps.conj() * (values - 1)).sum(1) / (abs(steps) ** 2).sum(1)
            residuals = 1 + others[:, None] * steps - values
        else:
            others = retrieve_step_gains(steps, values.real, np.hypot(self._sigma, SETTING_ERROR.sigma))
            residuals = abs(1 + others[:, None] * steps) - values
        fields = np.zeros(len(start), complex)
        fields[self._channels] = others
        if self._is_main_feed:
            fields[0] = (1 - fields @ start) / start[0]  # the rest is what the other channels leak
        elif not self._with_phase:
            # Amplitudes cannot tell one channel's share of the beam from that of all the rest; the others' fields can.
            shares = fields * start
            most = int((abs(shares) * (abs(start) > _NEARLY_FULL_ON * calibration.most_weight)).argmax())
            left = 1 - shares.sum() + shares[most]
            if abs(1 - shares[most].conj() - left) < abs(shares[most] - left):
                fields[most] = (1 - shares[most].conj()) / start[most]
        return fields, np.sqrt((abs(residuals) ** 2).mean(1))

    def _value(self, settings: Settings) -> complex:
        """Relative to the reference. Of repeated readings, the middle one counts."""
        values = self._reference.fields(self._readings[settings])
        middle = values[np.argsort(abs(values))[len(values) // 2]]
        return complex(middle if self._with_phase else abs(middle))
