"""Measures what each channel receives from boresight (Sec. 2.3.4), with a receiver's phase or from amplitudes alone."""

import numpy as np

from lobetrim.arrays import Complexes, Floats
from lobetrim.calibration.array import ArrayCalibration
from lobetrim.controller.ism.noise_model import ErrorSigmas
from lobetrim.controller.measuring.reference import Reference
from lobetrim.directions import BORESIGHT
from lobetrim.engine.requests import Plan, Reading, Request
from lobetrim.instruments.roles import Settings
from lobetrim.wording import counted

_CHANNELS_BETWEEN_REFERENCES = 8
_READINGS_A_REFERENCE = 3
_SUSPECT_SIGMAS = 5.0
_MOST_READ_AGAIN = 0.25
_MOST_STEPS = 20
_POOR_FIT = 0.1


class FocalField:
    """The main feed stays on, and each other channel joins it in turn at two phases, or four for amplitudes.

    That is twice what is needed, so an outlier shows, and its channel is read again. With three amplitudes, one
    that is too high can pass for a stronger field.
    """

    def __init__(self, calibration: ArrayCalibration, *, with_phase: bool) -> None:
        self._calibration, self._reference, self._with_phase = calibration, Reference(calibration.start), with_phase
        self._channels = np.flatnonzero(calibration.usable[1:]) + 1
        self._phases = 2 if with_phase else 4
        self._readings: dict[Settings, list[Reading]] = {}
        self._references: list[Reading] = []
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
            self._references += yield from self._reference.measure()
            yield from self._read([each for own in probes[first:][:_CHANNELS_BETWEEN_REFERENCES] for each in own])
        self._references += yield from self._reference.measure()
        fields, misfits = self._fit(probes)
        usual = max(float(np.median(misfits)), ErrorSigmas().repeatability / 2)
        suspects = [index for index in np.argsort(-misfits) if misfits[index] > _SUSPECT_SIGMAS * usual]
        affordable = (spare_readings - _READINGS_A_REFERENCE) / (2 * self._phases)
        if suspects := suspects[: int(np.clip(affordable, 0, np.ceil(_MOST_READ_AGAIN * len(probes))))]:
            yield from self._read([each for index in suspects for each in probes[index] * 2])
            self._references += yield from self._reference.measure()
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
        """The fields, and the rms by which each channel's readings miss them."""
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
            misses = 1 + others[:, None] * steps - values
        else:
            others = _from_amplitudes(steps, values.real)
            misses = abs(1 + others[:, None] * steps) - values
        fields = np.zeros(len(start), complex)
        fields[self._channels] = others
        fields[0] = (1 - fields @ start) / start[0]  # the rest is what the other channels leak
        return fields, np.sqrt((abs(misses) ** 2).mean(1))

    def _value(self, settings: Settings) -> complex:
        """Relative to the reference. Of repeated readings, the middle one counts."""
        readings = self._readings[settings]
        amplitudes = self._reference.amplitudes(readings)
        middle = np.argsort(amplitudes)[(len(readings) - 1) // 2]
        return complex(amplitudes[middle] * (np.exp(1j * self._phase(readings[middle])) if self._with_phase else 1))

    def _phase(self, reading: Reading) -> float:
        """The source's phase drifts, and may jump when a run is resumed."""
        references = [each for each in self._references if each.leg == reading.leg] or self._references
        phases = np.unwrap(np.radians([each.phase_deg or 0 for each in references]))
        drift = np.interp(reading.time_s, [each.time_s for each in references], phases)
        return float(np.radians(reading.phase_deg or 0) - drift)


def _from_amplitudes(steps: Complexes, amplitudes: Floats) -> Complexes:
    """For each row, the h that fits |1 + h × step| to the amplitudes.

    The powers are linear in Re h, Im h and |h|², which gives a start with no ambiguity; Gauss-Newton steps follow.
    """
    terms = np.stack([2 * steps.real, -2 * steps.imag, abs(steps) ** 2], -1)
    fields = (np.linalg.pinv(terms) @ (amplitudes**2 - 1)[..., None])[:, :2, 0] @ np.array([1, 1j])
    for _ in range(_MOST_STEPS):
        sums = 1 + fields[:, None] * steps
        slopes = steps * np.exp(-1j * np.angle(sums))
        inverse = np.linalg.pinv(np.stack([slopes.real, -slopes.imag], -1), rcond=0.05)
        fields = fields + (inverse @ (amplitudes - abs(sums))[..., None])[..., 0] @ np.array([1, 1j])
    return fields
