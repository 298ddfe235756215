"""Names what is wrong with a channel's devices."""

from collections.abc import Mapping
from itertools import combinations
from typing import Literal, NamedTuple

import numpy as np

from lobetrim.arrays import Floats, to_db, wrap_deg
from lobetrim.calibration.array import DEAD_DB
from lobetrim.calibration.fitting import CurveFit, Device, Series, device_name
from lobetrim.calibration.joint.fitting import JointFit

Kind = Literal[
    "dead", "stuck", "stuck bit", "swapped bits", "non-monotonic", "reversed", "short of a turn", "irregular"
]
Part = Device | Literal["beamformer"]

_STUCK_DEG, _STUCK_DB = 10.0, 1.0
_BACKWARD_DEG, _BACKWARD_DB = 1.0, 0.1


class Fault(NamedTuple):
    channel: int
    device: Part
    kind: Kind
    text: str


def diagnose(fits: Mapping[tuple[int, Device], CurveFit]) -> list[Fault]:
    faults = []
    for (channel, device), fit in sorted(fits.items()):
        typical_db = np.median([each.gain_db.fitted.max() for (_, kind), each in fits.items() if kind == device])
        if (down_db := typical_db - fit.gain_db.fitted.max()) > DEAD_DB:
            faults.append(_dead(channel, device, down_db))
        else:
            found = _phase_shifter(fit) if device == "phase_shifter" else _attenuator(fit)
            faults += [Fault(channel, device, kind, f"the {device_name(device)} {text}") for kind, text in found]
    dead = {fault.channel for fault in faults if fault.kind == "dead"}
    return [fault for fault in faults if fault.kind == "dead" or fault.channel not in dead]


def diagnose_joint(fits: Mapping[int, JointFit]) -> list[Fault]:
    faults, typical = [], np.median([fit.channel.most_gain for fit in fits.values()])
    for channel, fit in sorted(fits.items()):
        found: list[tuple[Kind, str]] = []
        if (down_db := float(to_db(typical / fit.channel.most_gain))) > DEAD_DB:
            faults.append(_dead(channel, "beamformer", down_db))
        elif fit.turn == 0:
            found.append(("stuck", "the phase does not follow its codes"))
        elif fit.span_db < 3 * _STUCK_DB:
            found.append(("stuck", "the gain is stuck, and its signal may have spoilt the other channels' tables"))
        elif fit.departure:
            text = f"its states differ from the other channels' by {100 * fit.departure:.0f}% rms"
            found.append(("irregular", f"{text}; a bit may be stuck, or its readings were disturbed"))
        elif fit.turn < 0:
            found.append(("reversed", "the phase falls as the code rises, so it needs this calibration in every run"))
        faults += [Fault(channel, "beamformer", *each) for each in found]
    return faults


def joint_gaps(fits: Mapping[int, JointFit]) -> list[str]:
    """What no channel's rows show. The fit's uncertainty cannot tell how far off the data sheet is there."""
    gains = next(iter(fits.values())).gains
    codes, attenuated, on = gains.split(np.concatenate([fit.states.settings for fit in fits.values()]))
    lowest, highest = codes[on].min(), codes[on].max()
    gaps = {
        "with the attenuator in": gains.has_attenuator and not (attenuated & on).any(),
        f"under gain code {lowest}": lowest > gains.count / 4,
        f"over gain code {highest}": highest < 0.9 * (gains.count - 1),
    }
    return [f"The calibration has no states {gap}, so those are guessed at." for gap, is_so in gaps.items() if is_so]


def _dead(channel: int, device: Part, down_db: float) -> Fault:
    return Fault(channel, device, "dead", f"the channel is dead: {down_db:.0f} dB or more below the others")


def summarise(faults: list[Fault]) -> list[str]:
    """One line for each finding, with all the channels that share it."""
    channels: dict[str, list[str]] = {}
    for fault in faults:
        channels.setdefault(fault.text, []).append(str(fault.channel))
    return [f"Channel{'s' * (len(names) > 1)} {', '.join(names)}: {text}." for text, names in channels.items()]


def run_warnings(faults: list[Fault]) -> list[str]:
    """A run copes with the rest, so those are noted only when the calibration is made."""
    grave = ("dead", "stuck", "stuck bit", "swapped bits", "irregular")
    return summarise([fault for fault in faults if fault.kind in grave])


def _phase_shifter(fit: CurveFit) -> list[tuple[Kind, str]]:
    phase_deg = fit.phase_deg.fitted
    if (span_deg := np.ptp(phase_deg)) < _STUCK_DEG:
        return [("stuck", "is stuck: no setting turns the phase")]
    if fit.bits_deg is not None and (bad_bits := _bad_bits(fit.bits_deg, fit.phase_deg.uncertainty)):
        return bad_bits
    found = _backward_steps(fit, fit.phase_deg, _BACKWARD_DEG, "°")
    if fit.bits_deg is not None and fit.bits_deg.sum() < 0:
        found.append(("reversed", "lowers the phase as the code rises, so it needs this calibration in every run"))
    # The last step of a coded shifter is the one that closes the turn.
    if 360 - span_deg > max(2.5 * float(np.median(abs(np.diff(phase_deg)))), 20 * (fit.bits_deg is not None), 1):
        found.append(("short of a turn", f"covers {span_deg:.1f}°, so a full turn is not covered"))
    return found


def _bad_bits(bits_deg: Floats, uncertainty_deg: float) -> list[tuple[Kind, str]]:
    nominal_deg = 360 * 2.0 ** np.arange(len(bits_deg)) / 2 ** len(bits_deg)
    sense = -1 if bits_deg[:-1].sum() < 0 else 1
    turns_deg = sense * bits_deg

    def error_deg(bit: int, as_bit: int) -> float:
        return float(abs(wrap_deg(turns_deg[bit] - nominal_deg[as_bit])))

    found: list[tuple[Kind, str]] = []
    for low, high in combinations(range(len(bits_deg)), 2):
        if error_deg(low, high) + error_deg(high, low) < 0.3 * (error_deg(low, low) + error_deg(high, high)):
            names = f"{nominal_deg[low]:.3g}° and {nominal_deg[high]:.3g}°"
            found.append(("swapped bits", f"has bits {low} and {high} swapped ({names})"))
    for bit, wanted_deg in enumerate(nominal_deg):
        if not found and abs(turns_deg[bit]) < 0.15 * wanted_deg and wanted_deg > 5 * uncertainty_deg:
            found.append(("stuck bit", f"has bit {bit} stuck ({wanted_deg:.3g}°)"))
    return found


def _attenuator(fit: CurveFit) -> list[tuple[Kind, str]]:
    is_short = fit.curve.unit == "dB" and np.ptp(fit.points.settings) < 3 * _STUCK_DB
    if np.ptp(fit.gain_db.measured) < _STUCK_DB and not is_short:
        return [("stuck", "is stuck: no setting changes the level")]
    return _backward_steps(fit, fit.gain_db, _BACKWARD_DB, " dB")


def _backward_steps(fit: CurveFit, series: Series, least: float, unit: str) -> list[tuple[Kind, str]]:
    points = fit.points
    sigmas = points.sigma_deg if series is fit.phase_deg else points.sigma_db
    is_coded = fit.bits_deg is not None
    settings, values = (fit.curve.settings, series.fitted) if is_coded else (points.settings, series.measured)
    noise = series.uncertainty * is_coded if is_coded or sigmas is None else np.hypot(sigmas[:-1], sigmas[1:])
    backward = -np.diff(values) * np.sign(values[-1] - values[0])
    beyond = backward - np.maximum(least, 4 * noise)
    if beyond.max() <= 0:
        return []
    worst = beyond.argmax()
    between = f"{settings[worst]:g} to {settings[worst + 1]:g}"
    return [("non-monotonic", f"is non-monotonic: it goes back by {backward[worst]:.2g}{unit} from setting {between}")]
