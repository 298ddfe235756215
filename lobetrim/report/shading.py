"""Maps on a square grid, drawn up to a smooth rim."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.image import AxesImage
from matplotlib.patches import PathPatch
from matplotlib.path import Path

from lobetrim.arrays import Complexes, Floats
from lobetrim.simulator.geometry.apertures import Aperture

AROUND = np.linspace(0, 2 * np.pi, 361)


def outlines(aperture: Aperture, unit: float) -> list[Complexes]:
    """The rim and any blockage, as x + jy from the centre. `unit` is a wavelength's length on the axes."""
    circle = unit * np.exp(1j * AROUND)
    return [aperture.rim(AROUND) * circle] + [aperture.blockage * circle] * bool(aperture.blockage)


def _filled(grid: Floats) -> Floats:
    """With the values spread outward over the NaNs, so that interpolation holds up to the edge."""
    while (is_missing := np.isnan(grid)).any() and np.isfinite(grid).any():
        padded = np.pad(grid, 1, constant_values=np.nan)
        beside = np.array([padded[:-2, 1:-1], padded[2:, 1:-1], padded[1:-1, :-2], padded[1:-1, 2:]])
        with np.errstate(invalid="ignore"):
            grid = np.where(is_missing, np.nansum(beside, 0) / np.isfinite(beside).sum(0), grid)
    return grid


def shade(axes: Axes, grid: Floats, half_width: float, *edges: Complexes, **style: Any) -> AxesImage:
    """The grid's rows and columns run from −`half_width` to `half_width`. It is cut to a rim, less any holes."""
    edge = half_width * len(grid) / (len(grid) - 1)
    axes.grid(visible=False)
    image = axes.imshow(
        _filled(grid), extent=(-edge, edge, -edge, edge), origin="lower", interpolation="bicubic", **style
    )
    if edges:
        rim, *holes = (np.c_[each.real, each.imag] for each in edges)
        path = Path.make_compound_path(Path(rim, closed=True), *(Path(hole[::-1], closed=True) for hole in holes))
        image.set_clip_path(axes.add_patch(PathPatch(path, fill=False, edgecolor="#555555", linewidth=0.6)))
    return image
