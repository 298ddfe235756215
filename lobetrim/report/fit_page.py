"""The HTML report of a fit to recordings."""

from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from scipy.spatial import KDTree

from lobetrim.arrays import Floats, to_db
from lobetrim.controller.holography.findings import SurfaceFindings
from lobetrim.controller.holography.solution import Comparison
from lobetrim.directions import to_azimuth_elevation
from lobetrim.formats.fit_record import FitRecord
from lobetrim.report.page import AFTER, BEFORE, image, panels, render, shared_legend
from lobetrim.report.shading import outlines, shade
from lobetrim.report.statements import RANGE_KINDS

_MOST_SHOWN = 8
_PIXELS = 200
_DEEPEST_DB = -60
_NAMES = {(2, 0): "defocus", (2, 2): "astigmatism", (3, 1): "coma", (3, 3): "trefoil", (4, 0): "spherical aberration"}
_NAMES |= {(4, 4): "quadrafoil"}


def fit_page(record: FitRecord, found: SurfaceFindings, unit: float) -> str:
    """`unit` is a wavelength in the setup's unit."""
    comparisons, is_journal = found.solution.comparisons, found.solution.is_journal
    worst = sorted(np.argsort([-each.held_out_db for each in record.recordings])[:_MOST_SHOWN])
    factor, name = _height_unit(record)
    typical = factor * np.median([each.uncertainty for each in record.zernike])
    decimals = np.clip(1 - np.floor(np.log10(typical)), 0, 9)
    return render(
        "fit.html",
        record=record,
        range=RANGE_KINDS[record.origin],
        factor=factor,
        style=f".{decimals:.0f}f",
        height_unit=name,
        is_cylinder=found.antenna.is_cylinder,
        is_journal=is_journal,
        names={} if found.antenna.is_cylinder else _NAMES,
        surface=image(partial(_draw_aperture, record=record, found=found, unit=unit)),
        maps=[
            (comparisons[n].name, image(partial(_draw_recording, each=comparisons[n], is_journal=is_journal)))
            for n in worst
        ],
    )


def _height_unit(record: FitRecord) -> tuple[float, str]:
    return (1000, "mm") if record.length_unit == "m" else (1, record.unit_symbol)


def draw_surface(axes: Axes, record: FitRecord, found: SurfaceFindings, unit: float) -> None:
    factor, name = _height_unit(record)
    heights, sigmas = found.heights * unit * factor, found.uncertainties * unit * factor
    _over_the_aperture(axes, record, found, unit, heights, f"Height ({name})")
    if found.antenna.is_cylinder:
        x, low, high = (
            axes.lines[-1].get_xdata(),
            _filled(found, heights - 2 * sigmas),
            _filled(found, heights + 2 * sigmas),
        )
        axes.fill_between(x, low, high, color=AFTER, alpha=0.25, linewidth=0)


def _draw_aperture(figure: Figure, record: FitRecord, found: SurfaceFindings, unit: float) -> None:
    (factor, name), (heights, sigmas, illumination) = (
        _height_unit(record),
        _three_panels(figure, found.antenna.is_cylinder),
    )
    draw_surface(heights, record, found, unit)
    _over_the_aperture(sigmas, record, found, unit, found.uncertainties * unit * factor, f"Uncertainty ({name})")
    _over_the_aperture(illumination, record, found, unit, found.illumination_db, "Illumination, from that stated (dB)")


def _three_panels(figure: Figure, are_lines: bool) -> list[Axes]:
    all_axes = panels(figure, 3, 3, 2.2)
    if not are_lines:
        figure.set_figheight(2.9)
        figure.subplots_adjust(left=0.075, right=0.935, bottom=0.15, top=0.9, wspace=0.3)
        for axes in all_axes[1:]:
            axes.yaxis.set_visible(False)
    return all_axes


def _filled(found: SurfaceFindings, values: Floats) -> Floats:
    whole = np.full(len(found.grid[1]), np.nan)
    whole[found.grid[1]] = values
    return whole


def _over_the_aperture(
    axes: Axes, record: FitRecord, found: SurfaceFindings, unit: float, values: Floats, title: str
) -> None:
    lines = found.lines * found.antenna.reflector.aperture.radius * unit
    axes.set(title=title, xlabel=f"x ({record.unit_symbol})")
    if found.antenna.is_cylinder:
        axes.plot(lines, _filled(found, values), color=AFTER)
        return
    aperture, most = found.antenna.reflector.aperture, float(np.quantile(abs(values), 0.995))
    colours, low = ("viridis", 0) if values.min() > 0 else ("RdBu_r", -most)
    axes.set_ylabel(f"y ({record.unit_symbol})", labelpad=0)
    grid, edges = _filled(found, values).reshape(len(lines), -1), outlines(aperture, unit)
    _add_scale(axes, shade(axes, grid, lines[-1], *edges, cmap=colours, vmin=low, vmax=most))


def _show(
    axes: Axes, pixels: Floats, extent: tuple[float, float, float, float], colours: str, low: float, high: float
) -> None:
    axes.grid(visible=False)
    shown = axes.imshow(pixels, colours, vmin=low, vmax=high, origin="lower", extent=extent, interpolation="none")
    _add_scale(axes, shown)


def _add_scale(axes: Axes, shown: AxesImage) -> None:
    axes.figure.colorbar(shown, cax=axes.inset_axes((1.03, 0, 0.05, 1)))


def _draw_recording(figure: Figure, each: Comparison, is_journal: bool) -> None:
    is_power, angles = each.quantity == "power", to_azimuth_elevation(each.rays)
    baseline, per_db = (each.baseline, 2) if is_power else (0, 1)
    floor_db = max(float(to_db(each.residual_rms / each.peak)) / per_db - 10, _DEEPEST_DB)
    levels = [(one - baseline).clip(0) if is_power else one for one in (each.measured, each.fitted)]
    measured, fitted = ((to_db(one / each.peak) / per_db).clip(floor_db) for one in levels)
    misses = 100 * (each.measured - each.fitted) / each.peak
    errors, residual = (
        abs(misses) if each.quantity == "field" else misses.real,
        f"Residual (% of the peak {each.quantity})",
    )
    spreads, directions = np.linalg.eigh(np.cov(angles.T))
    if is_journal or spreads[0] < 1e-4 * spreads[1]:
        along = directions[:, 1] * np.sign(directions[abs(directions[:, 1]).argmax(), 1])
        x, label = (
            (np.arange(1, len(angles) + 1), "Reading") if is_journal else (angles @ along, "Angle along the cut (°)")
        )
        upper, lower = panels(figure, 2, 2, 2.3)
        upper.plot(x, measured, ".", color=BEFORE, markersize=4, label="Measured")
        upper.plot(
            np.sort(x),
            fitted[x.argsort()],
            "." if is_journal else "-",
            color=AFTER,
            markersize=2,
            linewidth=1,
            label="Fitted",
        )
        upper.set(xlabel=label, ylabel="Level (dB)")
        lower.plot(x, errors, ".", color="#444444", markersize=3)
        lower.set(xlabel=label, ylabel=residual)
        shared_legend(figure)
        return
    nearest, is_near, extent = _pixels(angles)
    most = float(np.quantile(abs(errors), 0.999))
    styles = (
        ("viridis", floor_db, 0),
        ("viridis", floor_db, 0),
        ("magma", 0, most) if errors.min() >= 0 else ("RdBu_r", -most, most),
    )
    shown = {"Measured (dB)": measured, "Fitted (dB)": fitted, residual: errors}
    for axes, (title, values), style in zip(_three_panels(figure, False), shown.items(), styles, strict=True):
        axes.set(title=title, xlabel="Azimuth (°)")
        _show(axes, np.where(is_near, values[nearest], np.nan), extent, *style)
    figure.axes[0].set_ylabel("Elevation (°)", labelpad=0)


def _pixels(angles: Floats) -> tuple[np.ndarray, np.ndarray, tuple[float, float, float, float]]:
    """Each pixel's nearest sample, and whether that is near enough to show; so the samples may lie in any way."""
    tree, (left, bottom), (right, top) = KDTree(angles), angles.min(0), angles.max(0)
    gaps, nearest = tree.query(
        np.stack(np.meshgrid(np.linspace(left, right, _PIXELS), np.linspace(bottom, top, _PIXELS)), -1)
    )
    spacing = np.quantile(tree.query(angles, [5])[0], 0.9)
    return nearest, gaps < max(spacing, (right - left) / _PIXELS), (left, right, bottom, top)
