"""What the numbers in GRASP's cuts and grids mean, for each polarisation basis (ICOMP) and grid (IGRID)."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from lobetrim.arrays import Complexes, Floats
from lobetrim.errors import InputError
from lobetrim.formats import grasp
from lobetrim.formats.field_sets import FieldSet, from_x_and_y, ludwig3_of
from lobetrim.simulator import charts
from lobetrim.simulator.feeds.polarisation import BASES

_AXES, _POWER = 4, 9
_RATIOS = {5: "Eθ over Eφ", 6: "right over left hand", 7: "co- over cross-polar", 8: "major over minor axis"}
_THETA_PHI_GRID = 7
# With the sign of X: TICRA's own azimuth runs toward −x, and that of the EDX definitions toward +x.
_GRIDS = {
    grasp.UV_GRID: (charts.COSINES, 1),
    4: (charts.AZIMUTH_ELEVATION, -1),
    5: (charts.RADIAL, -1),
    6: (charts.ELEVATION_AZIMUTH, -1),
    _THETA_PHI_GRID: (charts.POLAR, 1),
    9: (charts.AZIMUTH_ELEVATION, 1),
    10: (charts.ELEVATION_AZIMUTH, 1),
}
_OWN_TITLE = re.compile(r"Field data in cuts: (\d+(?:\.\d+)?(?:e[+-]\d\d)?) GHz(?:, channel (\d{1,6}))?")


def read_cut_sets(path: Path) -> list[FieldSet]:
    found = []
    for cuts in grasp.read_cuts(path):
        if len({(cut.basis, cut.values.shape[1]) for cut in cuts}) > 1:
            raise InputError(f"{path}: the cuts of one set differ in ICOMP or NCOMP; export them with one polarisation")
        points = np.concatenate([np.c_[cut.theta_deg, cut.phi_deg] for cut in cuts])
        own = _OWN_TITLE.fullmatch(cuts[0].title)
        labels = {"frequency_ghz": float(own[1]), "channel": int(own[2]) if own[2] else None} if own else {}
        values = np.concatenate([cut.values for cut in cuts])
        found.append(_field_set(path, charts.POLAR, points, values, cuts[0].basis, labels))
    return found


def read_grid_sets(path: Path) -> list[FieldSet]:
    found = []
    for grid in grasp.read_grids(path):
        chart, sign = _GRIDS.get(grid.kind, (None, 1))
        is_near = grid.components.shape[2] == 3
        if chart is None and not is_near:
            raise InputError(f"{path}: IGRID = {grid.kind} is not a grid of directions, but the field is a far field")
        points = np.stack(np.meshgrid(grid.x * (1 if is_near else sign), grid.y), -1).reshape(-1, 2)
        points = points[:, ::-1] if grid.kind == _THETA_PHI_GRID and not is_near else points
        values = grid.components.reshape(len(points), -1)
        kept = np.isfinite(values[:, 0])
        if chart is charts.COSINES and not is_near:
            kept &= np.hypot(*points.T) <= 1
        if not kept.any():
            raise InputError(f"{path}: a grid has no points in any real direction")
        labels = {"frequency_ghz": grid.frequency_ghz}
        found.append(_field_set(path, chart, points[kept], values[kept], grid.basis, labels))
    return found


def _field_set(
    path: Path, chart: charts.Chart | None, points: Floats, values: Complexes, basis: int, labels: dict[str, Any]
) -> FieldSet:
    kind = abs(basis)
    as_it_is = FieldSet(path=path, chart=chart, points=points, fields=values[:, :2], unit="dBi", **labels)
    lacks = f"the polarisation basis ICOMP = {basis} {{}}; export theta_phi, circular or linear components"
    lossy = replace(as_it_is, has_phase=False, shortcoming=lacks.format("does not keep the field's phase"))
    if kind in _RATIOS:
        lossy = replace(lossy, is_ratio=True, unit="dB", notes=(f"The levels are ratios: {_RATIOS[kind]}.",))
    if chart is None or values.shape[1] == 3:
        total = abs(values[:, 0]) if kind in (_POWER, *_RATIOS) else np.linalg.norm(values, axis=1)
        near = "it holds a near field; export a far field"
        return replace(lossy, chart=None, fields=total[:, None] * [1, 0j], unit="dB", shortcoming=near)
    if kind in _RATIOS:
        return replace(lossy, fields=values * [1, 0])
    if kind == _AXES:
        return replace(lossy, notes=("Co- and cross-polar are the major and minor axes of the polarisation ellipse.",))
    if basis < 0 and kind != _POWER:
        note = "The polarisation is on other axes than the directions, so co- and cross-polar are the file's own."
        return replace(as_it_is, shortcoming=lacks.format("is on other axes than the directions"), notes=(note,))
    x_and_y = _x_and_y(values, kind, as_it_is.phi_deg)
    vector = from_x_and_y(path, chart, points, x_and_y, unit="dBi", **labels)
    return replace(vector, has_phase=False, shortcoming=lossy.shortcoming) if kind == _POWER else vector


def _x_and_y(values: Complexes, basis: int, phi_deg: Floats) -> Complexes:
    if basis == _POWER:  # |E| and √(right / left), which fix the field but for its overall phase
        turn = np.angle(values[:, 1:])
        share = np.arctan(np.minimum(abs(values[:, 1:]), 1e50) ** 2)
        values = abs(values[:, :1]) * np.c_[np.sin(share) * np.exp(1j * turn), np.cos(share) * np.exp(-1j * turn)]
    if basis == grasp.THETA_PHI:
        return ludwig3_of(values, phi_deg)
    return values if basis == grasp.LINEAR else values @ BASES["rhcp"]
