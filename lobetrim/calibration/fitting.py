"""Fits each device's whole curve to a table of measured states."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal, get_args

import numpy as np

from lobetrim.arrays import Complexes, Floats, phasor, to_db, wrap_deg
from lobetrim.errors import InputError
from lobetrim.instruments.roles import Curve
from lobetrim.priors import BIT_SIGMA_DB, BIT_SIGMA_DEG

Device = Literal["phase_shifter", "attenuator"]
DEVICES: tuple[Device, ...] = get_args(Device)

_LEAST_SIGMA = 1e-3
_STATED_RANGE_DB = 30.0
_SAMPLES_BETWEEN_POINTS = 8
_SHOWN_SIGMAS = 3.0


@dataclass(frozen=True)
class Points:
    """Settings in rising order, each with what it does. The sigmas are None where a file gives none."""

    settings: Floats
    gain_db: Floats
    phase_deg: Floats
    sigma_db: Floats | None = None
    sigma_deg: Floats | None = None

    @classmethod
    def from_gains(cls, settings: Floats, gains: Complexes, *sigmas: Floats) -> "Points":
        order = np.argsort(settings)
        return cls(settings[order], to_db(gains[order]), np.angle(gains[order], deg=True), *(s[order] for s in sigmas))

    @property
    def gains(self) -> Complexes:
        return phasor(self.gain_db, self.phase_deg)

    def scaled(self, factor: complex) -> "Points":
        gain_db, phase_deg = self.gain_db + to_db(factor), self.phase_deg + np.angle(factor, deg=True)
        return replace(self, gain_db=gain_db, phase_deg=phase_deg)

    def without(self, index: int) -> "Points":
        return replace(self, **{name: np.delete(row, index) for name, row in vars(self).items() if row is not None})

    def __len__(self) -> int:
        return len(self.settings)


PointTable = dict[tuple[int, Device], Points]
"""By channel, counted from 1, and device."""


def device_name(device: Device) -> str:
    return device.replace("_", " ")


@dataclass(frozen=True)
class Series:
    """Gain in dB, or unwrapped phase in degrees."""

    measured: Floats
    fitted: Floats
    """At every setting of the curve."""
    residuals: Floats
    """How far each point is from what the others predict."""
    uncertainty: float
    """The rms error to expect of `fitted`."""


@dataclass(frozen=True)
class CurveFit:
    points: Points
    curve: Curve
    gain_db: Series
    phase_deg: Series
    bits_deg: Floats | None = None
    """For a coded device, the phase that each bit adds."""


def fit_curve(points: Points, nominal: Curve, device: Device) -> CurveFit:
    """A coded device is fitted bit by bit, and any other by a cubic that cannot overshoot its points.

    A voltage or a delay is used only where it was measured. Decibel steps go on beyond the points in a straight line.
    """
    if nominal.unit == "code":
        return _fit_bits(points, nominal)
    settings = nominal.settings
    if nominal.unit != "dB":
        settings = settings[(settings >= points.settings[0] - 1e-9) & (settings <= points.settings[-1] + 1e-9)]
    # Against the data sheet's phase, even a delay line's many turns between two points unwrap correctly.
    expected_deg = np.interp(points.settings, nominal.settings, np.degrees(np.unwrap(np.angle(nominal.gains))))
    unwrapped_deg = np.unwrap(points.phase_deg - expected_deg, period=360) + expected_deg
    counted = points.gain_db > points.gain_db.max() - _STATED_RANGE_DB
    smooth = device == "attenuator"
    gain = _fit_series(points.settings, points.gain_db, points.sigma_db, settings, counted, smooth)
    phase = _fit_series(points.settings, unwrapped_deg, points.sigma_deg, settings, counted, smooth)
    if smooth and points.sigma_deg is not None:
        phase = _flat_unless_shown(phase, points, settings, counted)
    return CurveFit(points, Curve(settings, phasor(gain.fitted, phase.fitted), nominal.unit), gain, phase)


def bit_matrix(codes: Floats, bits: int) -> Floats:
    """(codes, bits), the lowest bit first."""
    return (codes.astype(int)[:, None] >> np.arange(bits) & 1).astype(float)


def _fit_bits(points: Points, nominal: Curve) -> CurveFit:
    bits = int(nominal.settings[-1]).bit_length()
    codes, gains = points.settings.astype(int), points.gains
    by_code = dict(zip(codes.tolist(), gains, strict=True))
    # A first guess from pairs of codes that differ in one bit holds even if bits are swapped, stuck or reversed.
    steps = nominal.gains[2 ** np.arange(bits)] / nominal.gains[0]
    for bit in range(bits):
        lacking = [code for code in by_code if not code >> bit & 1]
        ratios = [by_code[code | 1 << bit] / by_code[code] for code in lacking if code | 1 << bit in by_code]
        steps[bit] = np.mean(ratios) if ratios else steps[bit]
    first_deg = np.angle(steps, deg=True)
    first_deg[-1] = first_deg[-1] % 360 if first_deg[:-1].sum() >= 0 and abs(first_deg[-1]) > 135 else first_deg[-1]
    first_deg[-1] = first_deg[-1] % -360 if first_deg[:-1].sum() < 0 and abs(first_deg[-1]) > 135 else first_deg[-1]
    guess_deg = bit_matrix(codes, bits) @ first_deg
    guess_deg += np.angle(np.sum(gains / phasor(0, guess_deg)), deg=True)
    unwrapped_deg = guess_deg + wrap_deg(points.phase_deg - guess_deg)
    gain, _ = _fit_sum_of_bits(codes, points.gain_db, points.sigma_db, to_db(steps), BIT_SIGMA_DB)
    phase, bits_deg = _fit_sum_of_bits(codes, unwrapped_deg, points.sigma_deg, first_deg, BIT_SIGMA_DEG)
    return CurveFit(points, Curve(nominal.settings, phasor(gain.fitted, phase.fitted), "code"), gain, phase, bits_deg)


def _fit_sum_of_bits(
    codes: Floats, values: Floats, sigmas: Floats | None, first: Floats, prior_sigma: float
) -> tuple[Series, Floats]:
    """Fits value(code) = c + Σₖ bitₖ(code) bₖ, in dB or degrees, with the prior bₖ ~ N(firstₖ, prior_sigma²).

    `codes`, `values` and `sigmas` are (points,); `first` and the b returned are (bits,). What states do beyond the sum
    of their bits is taken as independent, with a variance found from the residuals. Residuals are leave-one-out.
    """
    every = np.c_[np.ones(2 ** len(first)), bit_matrix(np.arange(2.0 ** len(first)), len(first))]
    rows, start = every[codes.astype(int)], np.r_[0, first]
    noise = np.zeros(len(codes)) if sigmas is None else sigmas**2
    own = 0.0  # the variance of what each state does beyond the sum of its bits
    for _ in range(3):
        weights = 1 / (noise + own + _LEAST_SIGMA**2)
        covariance = np.linalg.inv(rows.T * weights @ rows + np.diag(np.r_[0, np.full(len(first), prior_sigma**-2)]))
        terms = start + covariance @ (rows.T * weights) @ (values - rows @ start)
        errors, leverage = values - rows @ terms, weights * np.einsum("ia,ab,ib->i", rows, covariance, rows)
        freedom = len(codes) - leverage.sum()
        own = max(0.0, float(errors @ errors - noise @ (1 - leverage)) / freedom) if freedom > 0.5 else 0.0
    fitted, variances = every @ terms, np.einsum("ia,ab,ib->i", every, covariance, every) + own
    trust = np.ones(len(codes)) if sigmas is None else own / (own + noise)
    fitted[codes.astype(int)] += trust * errors
    residuals = np.where(leverage < 0.999, errors / np.maximum(1 - leverage, 1e-3), 0)
    return Series(values, fitted, residuals, float(np.sqrt(variances.mean()))), terms[1:]


def _fit_series(
    at: Floats, values: Floats, sigmas: Floats | None, settings: Floats, counted: np.ndarray, smooth: bool
) -> Series:
    """A monotone cubic (PCHIP) through `values`, (points,), taken at `settings`. `counted` points set its sigma."""
    from scipy.interpolate import PchipInterpolator  # slow to import, and most runs need no calibration

    knots, errors = values, np.zeros(len(at)) if sigmas is None else sigmas
    residuals: Floats = np.zeros(len(at))
    if smooth and sigmas is not None and len(at) > 2:
        knots, errors, residuals = _smoothed(at, values, sigmas)
    elif len(at) > 2:
        # Every other point predicts those between; at the full density a cubic does several times better.
        for first in (1, 2):
            left_out = np.arange(first, len(at) - 1, 2)
            others = PchipInterpolator(np.delete(at, left_out), np.delete(values, left_out))
            residuals[left_out] = values[left_out] - others(at[left_out])
        errors = np.hypot(errors, residuals / 2)
    inside = np.clip(settings, at[0], at[-1])
    slope = np.polyfit(at, knots, 1, w=None if sigmas is None else 1 / (sigmas + _LEAST_SIGMA))[0]
    fitted = PchipInterpolator(at, knots)(inside) + slope * (settings - inside)
    return Series(values, fitted, residuals, float(np.sqrt(np.mean(errors[counted] ** 2))))


def _flat_unless_shown(phase: Series, points: Points, settings: Floats, counted: np.ndarray) -> Series:
    """An attenuator's phase, as a constant if its points allow that. The uncertainty then holds what was left out."""
    weights = 1 / (np.asarray(points.sigma_deg) ** 2 + _LEAST_SIGMA**2)
    mean = float(np.average(phase.measured, weights=weights))
    at_points = np.interp(points.settings, settings, phase.fitted)
    if weights @ ((phase.measured - mean) ** 2 - (phase.measured - at_points) ** 2) > _SHOWN_SIGMAS**2:
        return phase
    uncertainty = float(np.sqrt(phase.uncertainty**2 + np.mean((at_points - mean)[counted] ** 2)))
    return Series(phase.measured, np.full(len(settings), mean), phase.measured - mean, uncertainty)


def _smoothed(at: Floats, values: Floats, sigmas: Floats) -> tuple[Floats, Floats, Floats]:
    """A straight line, and as much bend as the points show beyond their noise, as a Gaussian process.

    With prior covariance K and noise N, it gives y − N (K + N)⁻¹ y, its sigmas and the leave-one-out residuals, each
    (points,) and in the unit of `values`. The bend's size maximises the marginal likelihood.
    """
    along = (at - at[0]) / np.ptp(at)
    noise = np.diag(sigmas**2 + _LEAST_SIGMA**2)
    line = 1e4 * (1 + np.outer(along, along))
    bend = np.exp(-((along[:, None] - along) ** 2) / (2 * 0.25**2)) + 0.01 * np.eye(len(at))
    centred = values - values.mean()

    def cost(size: float) -> float:
        covariance = line + size**2 * bend + noise
        # A bend must earn its place, or one noisy point would make one.
        return float(centred @ np.linalg.solve(covariance, centred) + np.linalg.slogdet(covariance)[1] + 3 * (size > 0))

    prior = line + min([0.0, *np.geomspace(0.03, 100, 15)], key=cost) ** 2 * bend
    inverse = np.linalg.inv(prior + noise)
    pull = inverse @ centred
    return values - noise @ pull, np.sqrt(abs((noise - noise @ inverse @ noise).diagonal())), pull / inverse.diagonal()


Fits = dict[tuple[int, Device], CurveFit]
Curves = tuple[list[Curve], list[Curve]]
"""Each channel's phase shifter, and each channel's attenuator."""


def fit_table(table: PointTable, name: str, nominal: Curves | None = None) -> Fits:
    """A device that the table lists for one channel must be there for all. `name` goes into messages."""
    channels = len(nominal[0]) if nominal else max(channel for channel, _ in table)
    if beyond := [channel for channel, _ in table if not 1 <= channel <= channels]:
        raise InputError(f"{name}: has rows for channel {beyond[0]}, but the feed's channels are 1 to {channels}")
    fits = {}
    for kind, device in enumerate(DEVICES):
        listed = {channel for channel, each in table if each == device}
        # Without a setup, a table may hold just a run of channels; only a hole in the run is sure to be a slip.
        expected = range(1, channels + 1) if nominal else range(min(listed, default=1), max(listed, default=0) + 1)
        if listed and (missing := next((channel for channel in expected if channel not in listed), None)):
            raise InputError(f"{name}: channel {missing} is missing: there are no rows for its {device_name(device)}")
        for channel in sorted(listed):
            points = table[channel, device]
            curve = nominal[kind][channel - 1] if nominal else _likely_curve(points, device)
            if problem := _mismatch(points, curve):
                raise InputError(f"{name}: channel {channel}'s {device_name(device)} {problem}")
            fits[channel, device] = fit_curve(points, curve, device)
    return fits


def fitted_curves(fits: Mapping[tuple[int, Device], CurveFit], nominal: Curves) -> Curves:
    """A device that was not fitted stays as its data sheet has it."""

    def column(device: Device, curves: Sequence[Curve]) -> list[Curve]:
        return [fits[n, device].curve if (n, device) in fits else curve for n, curve in enumerate(curves, 1)]

    return column("phase_shifter", nominal[0]), column("attenuator", nominal[1])


def _mismatch(points: Points, curve: Curve) -> str | None:
    if len(points) < 2:
        return "has only one row; a curve needs two or more"
    span = f"{curve.settings[0]:g} to {curve.settings[-1]:g}"
    if curve.unit == "code" and len(foreign := np.setdiff1d(points.settings, curve.settings)):
        return f"has setting {foreign[0]:g}, but its codes are the whole numbers {span}"
    if np.sum((curve.settings >= points.settings[0]) & (curve.settings <= points.settings[-1])) < 2:
        return f"has settings from {points.settings[0]:g} to {points.settings[-1]:g}, but takes {span} {curve.unit}"
    return None


def _likely_curve(points: Points, device: Device) -> Curve:
    settings, top = points.settings, int(max(points.settings[-1], 0))
    is_whole = settings[0] == 0 and np.array_equal(settings, settings.round()) and 3 <= top < 2**16
    if device == "phase_shifter" and is_whole:
        bits = top.bit_length()
        is_complete = len(points) == 2**bits
        has_each_bit = set(2 ** np.arange(bits)) <= set(settings) and np.ptp(np.diff(settings)) > 0
        # Whole volts from 0 to 15 look the same, but do not turn the phase in even steps all the way round.
        evenness = abs(np.mean(np.exp(1j * np.radians(points.phase_deg)))) < 0.12
        if has_each_bit or (is_complete and (evenness or bits >= 5)):
            return Curve.coded_phase(bits)
    fine = np.interp(np.arange(0, len(points) - 0.99, 1 / _SAMPLES_BETWEEN_POINTS), np.arange(len(points)), settings)
    falls_db_for_db = len(points) > 1 and abs(np.polyfit(settings, points.gain_db, 1)[0] + 1) < 0.25
    if device == "attenuator" and falls_db_for_db:
        return Curve(fine, phasor(-fine, 0), "dB")
    return Curve(fine, np.ones(len(fine), complex), "V")
