"""The HTML report of a calibration."""

from collections.abc import Collection
from functools import partial

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from lobetrim.arrays import DB_PER_NEPER, Floats, to_db
from lobetrim.calibration.channel import widest_gap
from lobetrim.calibration.fitting import DEVICES, CurveFit, Device, Fits
from lobetrim.calibration.joint.fitting import JointFits
from lobetrim.formats.records import Calibration
from lobetrim.report.page import AFTER, BEFORE, NOMINAL, image, panels, render
from lobetrim.report.statements import range_kind

_MOST_DOTS = 3000
_MOST_COVERAGE_PANELS = 4
_UNITS = {"code": "Code", "dB": "Setting (dB)", "V": "Setting (V)", "ps": "Delay (ps)"}

Pairs = list[tuple[Floats, Floats]]
"""x and y, for each channel."""


def calibration_page(record: Calibration, fits: Fits, joint: JointFits) -> str:
    by_device = {device: {n: fit for (n, kind), fit in sorted(fits.items()) if kind == device} for device in DEVICES}
    figures: dict[str, str | None] = {
        device: image(partial(_draw_curves, fits=by_channel, device=device)) if by_channel else None
        for device, by_channel in by_device.items()
    }
    figures["beamformer"] = image(partial(_draw_joint, fits=joint)) if joint else None
    coverage = image(partial(_draw_coverage, fits=fits)) if by_device["phase_shifter"] else None
    cables = {cable.channel: cable for cable in record.cables}
    kind = range_kind(record.instruments)
    return render("calibration.html", record=record, range=kind, figures=figures, coverage=coverage, cables=cables)


def _draw_curves(figure: Figure, fits: dict[int, CurveFit], device: Device) -> None:
    """Channels differ most by their cables, so several are drawn from their first states."""
    is_relative = len(fits) > 1
    setting = _UNITS[next(iter(fits.values())).curve.unit]
    phase = "Phase from the first state (°)" if is_relative else "Phase (°)"

    def quantities(fit: CurveFit, settings: Floats, gain_db: Floats, phase_deg: Floats) -> dict[str, Floats]:
        return {
            setting: settings,
            phase: phase_deg - fit.phase_deg.fitted[0] * is_relative,
            "Gain (dB)": gain_db,
            "Loss (dB)": -gain_db,
            "Attenuation (dB)": fit.gain_db.fitted.max() - gain_db,
        }

    fitted = [quantities(f, f.curve.settings, f.gain_db.fitted, f.phase_deg.fitted) for f in fits.values()]
    measured = [quantities(f, f.points.settings, f.gain_db.measured, f.phase_deg.measured) for f in fits.values()]
    plotted = {
        "phase_shifter": [(setting, phase), (phase, "Loss (dB)")],
        "attenuator": [(setting, "Gain (dB)"), ("Attenuation (dB)", phase)],
    }
    *upper, gain_errors, phase_errors = panels(figure, 4, 2, 2.3)
    for axes, (x, y) in zip(upper, plotted[device], strict=True):
        axes.set(xlabel=x, ylabel=y)
        _lines(axes, fits, [(each[x], each[y]) for each in fitted])
        _dots(axes, fits, [(each[x], each[y]) for each in measured])
    gain_errors.set(xlabel=setting, ylabel="Residual (dB)")
    _dots(gain_errors, fits, [(fit.points.settings, fit.gain_db.residuals) for fit in fits.values()])
    phase_errors.set(xlabel=setting, ylabel="Residual (°)")
    _dots(phase_errors, fits, [(fit.points.settings, fit.phase_deg.residuals) for fit in fits.values()])
    _key(figure, fits)


def _draw_joint(figure: Figure, fits: JointFits) -> None:
    """Each channel is drawn from its own highest gain code, since they differ most by their cables."""
    level, turn, high, low, gain_errors, phase_errors = panels(figure, 6, 2, 2.1)
    phases, gains = next((fit.phases, fit.gains) for fit in fits.values())
    codes, attenuated, on = gains.split(gains.settings)
    x = codes.astype(float)
    tables = [fit.table / phases.gains[:, None] ** fit.turn for fit in fits.values()]
    laws = [table.mean(0) / table[:, gains.count].mean() for table in tables]
    for part in filter(np.any, (on & ~attenuated, on & attenuated)):
        level.plot(x[part], to_db(gains.gains[part]), "--", color=NOMINAL, linewidth=1)
        _lines(level, fits, [(x[part], to_db(law[part])) for law in laws])
        _lines(turn, fits, [(x[part], np.degrees(np.unwrap(np.angle(law[part])))) for law in laws])
    level.set(xlabel="Gain code", ylabel="Gain (dB)")
    turn.set(xlabel="Gain code", ylabel="Phase (°)")
    for axes, column in ((high, gains.count), (low, gains.count // 4 + 1)):
        ripples = [np.angle(table[:, column] / table[:, column].mean(), deg=True) for table in tables]
        _lines(axes, fits, [(phases.settings, ripple) for ripple in ripples])
        axes.set(xlabel=f"Phase code, at gain code {codes[column]}", ylabel="Phase error (°)")
    levels_db = [to_db(fit.states.gains / fit.channel.most_gain) for fit in fits.values()]
    pairs = [(x, fit.residuals) for x, fit in zip(levels_db, fits.values(), strict=True)]
    _dots(gain_errors, fits, [(x, DB_PER_NEPER * y.real) for x, y in pairs])
    _dots(phase_errors, fits, [(x, np.degrees(y.imag)) for x, y in pairs])
    gain_errors.set(xlabel="Gain (dB)", ylabel="Residual (dB)")
    phase_errors.set(xlabel="Gain (dB)", ylabel="Residual (°)")
    _key(figure, fits)


def _key(figure: Figure, fits: Collection[int]) -> None:
    if len(fits) > 1:
        figure.subplots_adjust(right=0.895)
        key = figure.colorbar(_shades(fits), cax=figure.add_axes((0.915, 0.25, 0.015, 0.55)), label="Channel")
        key.locator = MaxNLocator(integer=True)


def _shades(fits: Collection[int]) -> ScalarMappable:
    return ScalarMappable(Normalize(min(fits), max(fits)), colormaps["turbo"])


def _lines(axes: Axes, fits: Collection[int], pairs: Pairs) -> None:
    lines = [np.transpose(pair) for pair in pairs]
    thinned = [line[np.unique(np.linspace(0, len(line) - 1, 200).astype(int))] for line in lines]
    colours = _shades(fits).to_rgba(np.array(list(fits))) if len(fits) > 1 else AFTER
    axes.add_collection(LineCollection(thinned, colors=colours, linewidths=1))
    axes.autoscale()


def _dots(axes: Axes, fits: Collection[int], pairs: Pairs) -> None:
    x, y = np.hstack(pairs)
    channels = np.repeat(list(fits), [len(each) for each, _ in pairs])
    colours = _shades(fits).to_rgba(channels) if len(fits) > 1 else AFTER
    axes.scatter(x, y, s=9 if len(x) < 300 else 3, color=colours, linewidths=0, rasterized=len(x) > _MOST_DOTS)


def _draw_coverage(figure: Figure, fits: Fits) -> None:
    """The channels whose phase shifters leave the widest gaps."""

    def gap(channel: int) -> float:
        return widest_gap(fits[channel, "phase_shifter"].curve)[1]

    channels = sorted((n for n, device in fits if device == "phase_shifter"), key=lambda n: (-round(gap(n)), n))
    channels = channels[:_MOST_COVERAGE_PANELS]
    for axes, channel in zip(panels(figure, len(channels), len(channels), 2.3, bare=True), channels, strict=True):
        shifter = fits[channel, "phase_shifter"].curve.gains
        attenuator = fits[channel, "attenuator"].curve.gains if (channel, "attenuator") in fits else np.ones(1)
        attenuator = attenuator[to_db(attenuator) > to_db(attenuator).max() - 30]
        gains = np.outer(shifter[:: 1 + len(shifter) // 180], attenuator[:: 1 + len(attenuator) // 50]).ravel()
        gains = gains / abs(gains).max()
        circle = np.exp(1j * np.linspace(0, 2 * np.pi, 100))
        axes.plot(circle.real, circle.imag, color=BEFORE, linewidth=0.6)
        axes.scatter(gains.real, gains.imag, s=2 if len(gains) > 400 else 8, color=AFTER, linewidths=0, rasterized=True)
        axes.set(aspect="equal", title=f"Channel {channel}\nwidest gap {gap(channel):.0f}°")
