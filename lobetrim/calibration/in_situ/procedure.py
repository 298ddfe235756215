"""Calibrates the array where it is, through the reflector and the range's own receiver."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from lobetrim.arrays import DB_PER_NEPER, Complexes, from_db
from lobetrim.calibration.array import ArrayCalibration
from lobetrim.calibration.channel import Channel
from lobetrim.calibration.diagnosis import Fault, diagnose, run_warnings
from lobetrim.calibration.fitting import DEVICES, CurveFit, Curves, Device, Fits, Points, fit_curve, fitted_curves
from lobetrim.calibration.in_situ.cables import Cables, ElementResponse, separate
from lobetrim.calibration.in_situ.channel_sweep import ChannelSweep, ChannelSweeper, State, least_readings
from lobetrim.calibration.in_situ.pointings import best_pointings
from lobetrim.calibration.joint.fitting import JointFits
from lobetrim.directions import BORESIGHT, Reach, from_azimuth_elevation
from lobetrim.engine.requests import Plan, Request, route
from lobetrim.errors import InputError, InstrumentError
from lobetrim.estimation.noise import noise_from_repeats
from lobetrim.estimation.outliers import OUTLIER_SIGMAS
from lobetrim.instruments.roles import Curve, Settings
from lobetrim.simulator.solvers.reflector_antenna import ReflectorAntenna

NOISE_READINGS = 24

_MOST_NEIGHBOURS = 6
_LEAST_SIGMAS = 4.0
_DEAD_GAIN = 1e-5
_NOTABLE_DB, _NOTABLE_DEG = 0.5, 5.0


@dataclass(frozen=True)
class Measured:
    fits: Fits
    """A channel's cable is in its phase shifter's curve."""
    channels: list[Channel]
    cables: Cables
    sweeps: list[ChannelSweep]
    warnings: list[str]
    joint: JointFits
    """A beamformer's, in place of `fits`."""

    def errors(self, channels: Sequence[Channel], *, fresh_only: bool) -> Complexes:
        """Logarithms of measured states over what `channels` predict, on a scale set by the other channels too."""
        errors = []
        for sweep in self.sweeps:
            index = sweep.index
            if sweep.fields is None or not self.cables.gains[index]:
                continue
            channel, own = channels[index], self.channels[index]
            fields = inlier_fields(sweep)
            scale = _scale(fields, sweep, own)
            for state in sweep.fresh if fresh_only else sweep.states:
                is_known = state[0] in channel.phase.settings and state[1] in channel.attenuation.settings
                if state in fields and is_known and abs(fields[state]) > 0.03 * abs(scale):
                    errors.append(fields[state] / scale / channel.gain(*state))
        return np.log(np.array(errors, complex) / (1 if fresh_only or not errors else np.mean(errors)))


class InSituCalibration:
    """It measures the noise itself before all else, so it has no use for what `[range]` states."""

    sweeper, stand_in = ChannelSweeper, "the data sheet"

    def __init__(
        self,
        antenna: ReflectorAntenna,
        nominal: Curves,
        per_channel: int,
        *,
        reads_phase: bool,
        can_reach: Reach | None,
    ) -> None:
        self._antenna, self._curves, self._nominal = antenna, nominal, ArrayCalibration(*nominal)
        self._reads_phase = reads_phase
        if antenna.elements < 2 and not reads_phase:
            why = "amplitudes give a channel's phase only against another, and there is none"
            raise InputError(f"feed.positions: {why}")
        self._noise_share = math.ceil(NOISE_READINGS / antenna.elements)
        self.least_per_channel = least_readings(self._nominal, reads_phase) + self._noise_share
        if per_channel < self.least_per_channel:
            raise InputError(f"calibration.readings_per_channel: these devices need {self.least_per_channel} or more")
        self.per_channel = per_channel
        self.directions, self._on_own_beam = best_pointings(antenna, can_reach)
        self.measured: Measured | None = None
        self.stage = "Noise"

    def safe_settings(self) -> Settings:
        return self._nominal.start

    def plan(self) -> Plan[None]:
        start, count = self._nominal.start, self._antenna.elements
        off = Settings(start.phase, tuple(channel.off for channel in self._nominal.channels))
        repeats = [start] * (NOISE_READINGS // 2) + [off] * (NOISE_READINGS // 2)
        readings = yield [Request(BORESIGHT, settings, "calibration") for settings in repeats]
        noise, _ = noise_from_repeats(*from_db([reading.level_dbm or 0 for reading in readings]).reshape(2, -1))
        sweeper = self.sweeper(self._nominal, noise, self.per_channel - self._noise_share, self._reads_phase)
        strengths = abs(self._antenna.fields(from_azimuth_elevation(self.directions)))
        sweeps = []
        for done, index in enumerate(route(self.directions, BORESIGHT)):
            self.stage = f"Channel {index + 1} ({done + 1} of {count})"
            neighbours = [int(other) for other in np.argsort(-strengths[index], kind="stable") if other != index]
            if 0 in neighbours[_MOST_NEIGHBOURS:] and strengths[index, neighbours[0]] < 0.1 * strengths[index, index]:
                neighbours.insert(0, 0)  # among scattered feeds, the main feed's lobe may be the best reference
            sweeps.append((yield from sweeper.measure(index, self.directions[index], neighbours[:_MOST_NEIGHBOURS])))
        self.measured = self._analyse(sorted(sweeps, key=lambda sweep: sweep.index))

    def _analyse(self, sweeps: list[ChannelSweep]) -> Measured:
        fits = {key: fit for sweep in sweeps for key, fit in self._device_fits(sweep).items()}
        shapes = {number - 1: _channel(fits, number - 1) for number, _ in fits}
        cables, factors, warnings = self._cables(sweeps, shapes)
        for number, (sweep, factor) in enumerate(zip(sweeps, factors, strict=True), 1):
            for device, curve in self._devices(sweep) if sweep.index not in shapes else ():
                fits[number, device] = fit_curve(Points.from_gains(curve.settings, curve.gains), curve, device)
            points = fits[number, "phase_shifter"].points.scaled(factor)
            fits[number, "phase_shifter"] = fit_curve(points, self._curves[0][sweep.index], "phase_shifter")
        return Measured(fits, [_channel(fits, sweep.index) for sweep in sweeps], cables, sweeps, warnings, {})

    def _cables(
        self, sweeps: list[ChannelSweep], shapes: Mapping[int, Channel], shape_sigma: float = 0.0
    ) -> tuple[Cables, list[complex], list[str]]:
        """From the channels that were measured, by index. It also gives each channel's factor, and warnings.

        A neighbour is received in a state that was not itself measured, whose gain may be off by `shape_sigma` nepers.
        """
        responses = [
            each._replace(sigma=math.hypot(each.sigma, shape_sigma * abs(each.field) * (each.element != each.dwell)))
            for sweep in sweeps
            for each in _responses(sweep, shapes)
        ]
        if not responses:
            raise InstrumentError("no channel could be received above the noise; `lobetrim check` may show why")
        cables = separate(self._antenna, self.directions, responses)
        typical = float(np.quantile([sweep.strength for sweep in sweeps], 0.75, method="lower"))
        unmeasured, factors = [], []
        for sweep in sweeps:
            gain = cables.gains[sweep.index]
            if sweep.index not in shapes:
                # Off its own beam, or with nothing to compare it with, a silent channel need not be a dead one.
                is_dead = self._on_own_beam[sweep.index] and sweep.strength < 0.05 * typical
                unmeasured += [] if is_dead else [str(sweep.index + 1)]
                gain = max(sweep.strength / typical, _DEAD_GAIN) if is_dead else gain or 1
            factors.append(gain)
        return cables, factors, list(self._warnings(cables, unmeasured))

    def _devices(self, sweep: ChannelSweep) -> list[tuple[Device, Curve]]:
        """With their nominal curves, in the order of a `State`."""
        return [(device, curves[sweep.index]) for device, curves in zip(DEVICES, self._curves, strict=True)]

    def _device_fits(self, sweep: ChannelSweep) -> Fits:
        """Each device's curve, as 1 in its first state. Nothing, if too little was received."""
        if sweep.fields is None:
            return {}
        fields = {state: field for state, field in inlier_fields(sweep).items() if state not in sweep.fresh}
        fits: Fits = {}
        for varied, (device, nominal) in enumerate(self._devices(sweep)):
            states = [state for state in fields if state[1 - varied] == sweep.pivot[1 - varied]]
            if len(states) < 2:
                return {}
            at = [sweep.states.index(state) for state in states]
            gains = sweep.fields.states[at]
            sigmas = DB_PER_NEPER * sweep.fields.radial_sigmas[at], np.degrees(sweep.fields.tangential_sigmas[at])
            settings, sigmas = np.array(states)[:, varied], (sigmas[0] / abs(gains), sigmas[1] / abs(gains))
            first = _fit_without_an_outlier(Points.from_gains(settings, gains, *sigmas), nominal, device)
            gains = first.curve.gains
            unit = gains[0] if device == "phase_shifter" else gains[abs(gains).argmax()]
            fits[sweep.index + 1, device] = fit_curve(first.points.scaled(1 / unit), nominal, device)
        return fits

    def _warnings(self, cables: Cables, unmeasured: list[str]) -> Iterator[str]:
        if numbers := ", ".join(unmeasured):
            yield f"Too little was received of channel {numbers} to measure it; {self.stand_in} stands in."
        sigmas_db, sigmas_deg = DB_PER_NEPER * cables.sigma_nepers, np.degrees(cables.sigma_radians)
        is_vague = (cables.gains != 0) & ((sigmas_db > _NOTABLE_DB) | (sigmas_deg > _NOTABLE_DEG))
        if is_vague.any():
            yield (
                f"For channel{'s' * int(is_vague.sum() > 1)} {', '.join(map(str, np.flatnonzero(is_vague) + 1))} "
                "the cable cannot be told from the reflector's surface to better than "
                f"{sigmas_db[is_vague].max():.1f} dB and "
                f"{sigmas_deg[is_vague].max():.0f}°. The shapes of the curves do not depend on that."
                + " A positioner that reaches each beam would do better."
                * (not all(self._on_own_beam))
            )

    def warnings(self) -> list[str]:
        """For a run that uses it."""
        return run_warnings(self._faults(self.measured)) + self.measured.warnings if self.measured else []

    def _faults(self, measured: Measured) -> list[Fault]:
        return diagnose(measured.fits)

    def calibration(self) -> ArrayCalibration:
        return ArrayCalibration(*fitted_curves(self.measured.fits if self.measured else {}, self._curves))


def _fit_without_an_outlier(points: Points, nominal: Curve, device: Device) -> CurveFit:
    """Three distances can agree on a wrong place. Then that state alone is far from a curve that fits the rest."""

    def worst_sigmas(fit: CurveFit) -> float:
        sigmas_db, sigmas_deg = np.array([fit.points.sigma_db, fit.points.sigma_deg], float)
        return float(np.max([abs(fit.gain_db.residuals / sigmas_db), abs(fit.phase_deg.residuals / sigmas_deg)]))

    fit = fit_curve(points, nominal, device)
    if len(points) < 6 or worst_sigmas(fit) < 2 * OUTLIER_SIGMAS:
        return fit
    others = (fit_curve(points.without(n), nominal, device) for n in range(min(len(points), 64)))
    return min((other for other in others if worst_sigmas(other) < OUTLIER_SIGMAS), key=worst_sigmas, default=fit)


def inlier_fields(sweep: ChannelSweep) -> dict[State, complex]:
    """The states that stand clear of the noise, and whose readings agree."""
    if (fields := sweep.fields) is None:
        return {}
    is_clear = abs(fields.states) > _LEAST_SIGMAS * np.hypot(fields.radial_sigmas, fields.tangential_sigmas)
    kept = [n for n in range(len(sweep.states)) if is_clear[n] and n not in sweep.contradicted]
    return {sweep.states[n]: fields.states[n] for n in kept}


def _channel(fits: Fits, index: int) -> Channel:
    return Channel(fits[index + 1, "phase_shifter"].curve, fits[index + 1, "attenuator"].curve)


def _gain(channel: Channel, state: State) -> complex:
    """At the nearest state that the curves cover."""
    pairs = zip((channel.phase.settings, channel.attenuation.settings), state, strict=True)
    return complex(channel.gain(*(settings[abs(settings - at).argmin()] for settings, at in pairs)))


def _scale(fields: dict[State, complex], sweep: ChannelSweep, channel: Channel) -> complex:
    """The field of a gain of 1, from all the states in which the shifter was stepped."""
    stepped = [state for state in fields if state[1] == sweep.pivot[1] and state not in sweep.fresh]
    return complex(np.mean([fields[state] / _gain(channel, state) for state in stepped]))


def _responses(sweep: ChannelSweep, shapes: Mapping[int, Channel]) -> Iterator[ElementResponse]:
    if sweep.fields is None or sweep.index not in shapes:
        return
    own = _scale(inlier_fields(sweep), sweep, shapes[sweep.index])
    at_pivot = sweep.states.index(sweep.pivot)
    sigma = sweep.fields.tangential_sigmas[at_pivot] / abs(sweep.fields.states[at_pivot])
    yield ElementResponse(sweep.index, sweep.index, own, float(abs(own) * sigma))
    received: dict[int, list[ElementResponse]] = {}
    for number, background in enumerate(sweep.backgrounds):
        if background and number not in sweep.contradicted_backgrounds and background[0] in shapes:
            index, state = background
            channel = shapes[index]
            change = _gain(channel, state) - _gain(channel, (channel.phase.settings[0], channel.off))
            if abs(change) > 1e-4:  # a stuck attenuator changes nothing
                field = (sweep.fields.backgrounds[number] - sweep.fields.backgrounds[0]) / change
                sigma = sweep.fields.background_sigmas[number] / abs(change)
                received.setdefault(index, []).append(ElementResponse(sweep.index, index, field, float(sigma)))
    for repeats in received.values():
        yield repeats[0]._replace(field=complex(np.mean([response.field for response in repeats])))
