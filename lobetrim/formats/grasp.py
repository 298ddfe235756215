"""TICRA GRASP's spherical cuts (`.cut`) and grids (`.grd`), on each polarisation basis (ICOMP) and grid (IGRID)."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from lobetrim.arrays import Complexes, Floats
from lobetrim.errors import InputError
from lobetrim.formats.cells import MAX_POINTS, MAX_SETS, Records, complex_pairs, numbers_in
from lobetrim.formats.headings import GIGAHERTZ
from lobetrim.formats.text import write_text
from lobetrim.patterns import coordinates as charts
from lobetrim.patterns.coordinates import BASES
from lobetrim.patterns.tabulated import TabulatedPattern, from_theta_and_phi, from_x_and_y

THETA_PHI, CIRCULAR, LINEAR = 1, 2, 3
"""The values of ICOMP that keep the whole field. The others hold magnitudes or ratios."""
UV_GRID = 1

_BASES = 9
_MOST_TITLES = 200
_FREQUENCY = r"(?P<value>\d[\d.]*(?:E[+-]?\d+)?) ?(?P<unit>[kMGT]?Hz)"
_AXES, _POWER = 4, 9
_RATIOS = {5: "Eθ over Eφ", 6: "right over left hand", 7: "co- over cross-polar", 8: "major over minor axis"}
_THETA_PHI_GRID = 7
# With the sign of X: TICRA's own azimuth runs toward −x, and that of the EDX definitions toward +x.
_GRIDS = {
    UV_GRID: (charts.COSINES, 1),
    4: (charts.AZIMUTH_ELEVATION, -1),
    5: (charts.RADIAL, -1),
    6: (charts.ELEVATION_AZIMUTH, -1),
    _THETA_PHI_GRID: (charts.POLAR, 1),
    9: (charts.AZIMUTH_ELEVATION, 1),
    10: (charts.ELEVATION_AZIMUTH, 1),
}
_OWN_TITLE = re.compile(r"Field data in cuts: (\d+(?:\.\d+)?(?:e[+-]\d\d)?) GHz(?:, channel (\d{1,6}))?")

_Block = tuple[Floats, Complexes, int]
"""One cut as the file has it: (n, 2) of θ and φ in degrees, (n, NCOMP) components, and ICOMP."""


def read_cuts(path: Path) -> list[TabulatedPattern]:
    """A pattern for each set of cuts. A new set, usually the next frequency, starts when a cut's angle recurs."""
    records = Records(path)
    sets: list[dict[tuple[bool, float], tuple[str, _Block]]] = [{}]
    title, titles = "", 0
    while records.remaining:
        words = numbers_in(records.peek())
        if None in words or len(words) < 4:
            title, titles = records.text("a title").strip(), titles + 1
            if not sets[0] and (titles > _MOST_TITLES or not records.remaining):
                break
            if records.remaining and None in numbers_in(records.peek()):
                continue
        place, cut = _read_cut(records)
        if place in sets[-1]:
            sets.append({})
        if len(sets) > MAX_SETS:
            raise records.error(f"the file has more than the limit of {MAX_SETS:,} sets of cuts")
        sets[-1][place] = title, cut
    if len(sets) > 1 and len(sets[-1]) < len(sets[0]) and all(one.keys() == sets[0].keys() for one in sets[:-1]):
        raise InputError(f"{path}: its last set has {len(sets[-1])} of {len(sets[0])} cuts; is the file cut short?")
    if not sets[0]:
        raise InputError(f"{path}: not a GRASP cut file: no line holds V_INI V_INC V_NUM C ICOMP ICUT NCOMP")
    return [_joined(path, *zip(*cuts.values(), strict=True)) for cuts in sets]


def _joined(path: Path, titles: Sequence[str], cuts: Sequence[_Block]) -> TabulatedPattern:
    if len({(basis, values.shape[1]) for _, values, basis in cuts}) > 1:
        raise InputError(f"{path}: the cuts of one set differ in ICOMP or NCOMP; export them with one polarisation")
    points, values, bases = zip(*cuts, strict=True)
    own = _OWN_TITLE.fullmatch(titles[0])
    labels: dict[str, Any] = {"frequency_ghz": float(own[1]), "channel": int(own[2]) if own[2] else None} if own else {}
    return _pattern(path, charts.POLAR, np.concatenate(points), np.concatenate(values), bases[0], **labels)


def _read_cut(records: Records) -> tuple[tuple[bool, float], _Block]:
    start, step, count, constant, icomp, kind, parts = records.numbers(7, "V_INI V_INC V_NUM C ICOMP ICUT NCOMP")
    basis, is_polar = _basis(records, icomp), records.whole(kind, "ICUT", 1, 2) == 1
    points = records.whole(count, "V_NUM", 1, MAX_POINTS)
    if step == 0 and points > 1:
        raise records.error("V_INC is 0, so the cut goes nowhere")
    fields = complex_pairs(records.block(points, 2 * records.whole(parts, "NCOMP", 2, 3)))
    theta, phi = (_through_zero(start + step * np.arange(points)).round(7), np.full(points, constant))[
        :: 1 if is_polar else -1
    ]
    return (is_polar, constant), (np.c_[theta, phi], fields, basis)


def _through_zero(sweep: Floats) -> Floats:
    """A sweep's ends are printed with few digits, and a sample that was meant for a pole must not land beside it."""
    poles, step = 180 * np.round(sweep / 180), np.ptp(sweep) / len(sweep)
    return np.where(abs(sweep - poles) < 1e-3 * step, poles + 0.0, sweep)


def _basis(records: Records, icomp: float) -> int:
    """Negative if the polarisation is on other axes than the directions."""
    return records.whole(abs(icomp), "ICOMP", 1, _BASES) * (1 if icomp > 0 else -1)


def read_grids(path: Path) -> list[TabulatedPattern]:
    """A pattern for each of the file's sets: its frequencies or its beams."""
    records = Records(path)
    titles = []
    while not (line := records.text("the line ++++ that ends a GRASP grid's header")).lstrip().startswith("++++"):
        titles.append(line)
    records.whole(records.numbers(1, "KTYPE")[0], "KTYPE", 1, 1)
    sets, icomp, parts, igrid = records.numbers(4, "NSET ICOMP NCOMP IGRID")
    count, components = records.whole(sets, "NSET", 1, MAX_SETS), records.whole(parts, "NCOMP", 2, 3)
    basis, kind = _basis(records, icomp), records.whole(igrid, "IGRID", 1, 10)
    centres = [records.numbers(2, "IX IY") for _ in range(count)]
    frequencies = _frequencies_ghz("\n".join(titles))
    beams = count // len(frequencies) if frequencies and count % len(frequencies) == 0 else 0
    grids: list[tuple[Floats, Complexes]] = []
    room = MAX_POINTS
    for centre in centres:
        grids.append(_read_grid(records, centre, components, room))
        room -= len(grids[-1][0])
    records.finish(f"NSET = {count} grids")
    by_grid = [frequencies[index // beams] if beams else None for index in range(count)]
    return [_gridded(path, kind, *grid, basis, ghz) for grid, ghz in zip(grids, by_grid, strict=True)]


def _gridded(
    path: Path, kind: int, points: Floats, values: Complexes, basis: int, frequency_ghz: float | None
) -> TabulatedPattern:
    chart, sign = _GRIDS.get(kind, (None, 1))
    kept = np.isfinite(values[:, 0])
    if values.shape[1] < 3:  # a far field
        if chart is None:
            raise InputError(f"{path}: IGRID = {kind} is not a grid of directions, but the field is a far field")
        points = points[:, ::-1] if kind == _THETA_PHI_GRID else points * [sign, 1]
        if chart is charts.COSINES:
            kept &= np.hypot(*points.T) <= 1
    if not kept.any():
        raise InputError(f"{path}: a grid has no points in any real direction")
    # Unlike a polar cut, a θ-φ grid gives a point with θ < 0 or θ > 180° on the axes of the direction itself.
    return _pattern(path, chart, points[kept], values[kept], basis, is_reversed=True, frequency_ghz=frequency_ghz)


def _frequencies_ghz(header: str) -> list[float]:
    if listed := re.search(r"FREQUENCIES \[([kMGT]?Hz)\]:([\s\d.+\-E]*)", header, re.IGNORECASE):
        return [value * GIGAHERTZ[listed[1].lower()] for value in numbers_in(listed[2]) if value]
    # Before TICRA Tools, one line held a list, or a range with its number of steps.
    line = found[1] if (found := re.search(r"^FREQUENCY:(.{0,2000})", header, re.MULTILINE)) else ""
    pairs = [(numbers_in(match["value"])[0], match["unit"]) for match in re.finditer(_FREQUENCY, line)]
    values = [value * GIGAHERTZ[unit.lower()] for value, unit in pairs if value]
    if "start_frequency" not in line:
        return values
    steps = re.search(r"(?<!\d)(\d{1,4})\s*$", line)
    return np.linspace(values[0], values[1], int(steps[1])).tolist() if steps and len(values) == 2 else []


def _read_grid(records: Records, centre: list[float], components: int, room: int) -> tuple[Floats, Complexes]:
    """(n, 2) of X and Y, and (n, NCOMP) components, which are NaN where the file leaves a point out."""
    x_start, y_start, x_end, y_end = records.numbers(4, "XS YS XE YE")
    width, height, klimit = records.numbers(3, "NX NY KLIMIT")
    columns, rows = records.whole(width, "NX", 1, MAX_POINTS), records.whole(height, "NY", 1, MAX_POINTS)
    if columns * rows > room:
        raise records.error(f"the grids have more than the limit of {MAX_POINTS:,} points; export fewer")
    if (x_start == x_end and columns > 1) or (y_start == y_end and rows > 1):
        raise records.error("the grid has several points, but ends where it starts")
    limited = records.whole(klimit, "KLIMIT", 0, 1)
    fields = np.full((rows, columns, components), np.nan, complex)
    for row in fields:
        first, count = 1, columns
        if limited:
            start, length = records.numbers(2, "IS IN")
            count = records.whole(length, "IN", 0, columns)
            first = records.whole(start, "IS", 1, columns - count + 1) if count else 1
        row[first - 1 : first - 1 + count] = complex_pairs(records.block(count, 2 * components))
    x, x_step = np.linspace(x_start, x_end, columns, retstep=True)
    y, y_step = np.linspace(y_start, y_end, len(fields), retstep=True)
    lines = map(_through_zero, (x + centre[0] * np.nan_to_num(x_step), y + centre[1] * np.nan_to_num(y_step)))
    return np.stack(np.meshgrid(*lines), -1).reshape(-1, 2), fields.reshape(-1, components)


def _pattern(
    path: Path,
    chart: charts.Chart | None,
    points: Floats,
    values: Complexes,
    basis: int,
    is_reversed: bool = False,
    **labels: Any,
) -> TabulatedPattern:
    kind = abs(basis)
    as_it_is = TabulatedPattern(path=path, chart=chart, points=points, fields=values[:, :2], unit="dBi", **labels)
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
    if kind == _POWER:
        lacking = {"has_phase": False, "shortcoming": lossy.shortcoming}
        return from_x_and_y(path, chart, points, _hands(values) @ BASES["rhcp"], unit="dBi", **lacking, **labels)
    if basis < 0:
        note = "The polarisation is on other axes than the directions, so co- and cross-polar are the file's own."
        stronger_first = values[:, :: 1 if abs(values[:, 0]).max() >= abs(values[:, 1]).max() else -1]
        other_axes = lacks.format("is on other axes than the directions")
        return replace(as_it_is, fields=stronger_first, shortcoming=other_axes, notes=(note,))
    if kind == THETA_PHI:
        return from_theta_and_phi(path, chart, points, values, is_reversed=is_reversed, unit="dBi", **labels)
    return from_x_and_y(path, chart, points, values if kind == LINEAR else values @ BASES["rhcp"], unit="dBi", **labels)


def _hands(values: Complexes) -> Complexes:
    """From |E| and √(right / left), which fix the field but for its overall phase."""
    turn = np.angle(values[:, 1:])
    share = np.arctan(np.minimum(abs(values[:, 1:]), 1e50) ** 2)
    return abs(values[:, :1]) * np.c_[np.sin(share) * np.exp(1j * turn), np.cos(share) * np.exp(-1j * turn)]


def write_cuts(path: Path, cuts: Sequence[TabulatedPattern]) -> None:
    """Each pattern is one polar cut."""
    lines = []
    for cut in cuts:
        sweep = f"{_reals([cut.theta_deg[0], _even_step(path, cut.theta_deg, 'theta')])} {len(cut.points):4d}"
        spec = f"{sweep}{_reals([cut.phi_deg[0]])} {_basis_for(cut):4d}    1    2"
        lines += [f"Field data in cuts: {cut.title}", spec, *_field_lines(cut)]
    write_text(path, "\n".join([*lines, ""]))


def write_grids(path: Path, grids: Sequence[TabulatedPattern]) -> None:
    """Each pattern is one computed grid of u and v."""
    lines = ["VERSION: TICRA-EM-FIELD-V0.1", "Field data in grid", "SOURCE_FIELD_NAME: lobetrim"]
    frequencies = dict.fromkeys(grid.frequency_ghz for grid in grids if grid.frequency_ghz)
    lines += ["FREQUENCY_NAME: frequency", "FREQUENCIES [GHz]:", _reals(list(frequencies))] if frequencies else []
    lines += ["++++", " 1", _wholes([len(grids), _basis_for(grids[0]), 2, UV_GRID]), *[_wholes([0, 0])] * len(grids)]
    for grid in grids:
        u, v = np.asarray(grid.u), np.asarray(grid.v)
        _even_step(path, u, "u"), _even_step(path, v, "v")
        lines += [_reals([u[0], v[0], u[-1], v[-1]]), _wholes([len(u), len(v), 0]), *_field_lines(grid)]
    write_text(path, "\n".join([*lines, ""]))


def _even_step(path: Path, values: Floats, name: str) -> float:
    step = (values[-1] - values[0]) / max(len(values) - 1, 1)
    if not np.allclose(np.diff(values), step, rtol=1e-5, atol=0):
        raise InputError(f"{path}: a GRASP file needs even steps of {name}; write a CSV file instead")
    return float(step)


def _basis_for(pattern: TabulatedPattern) -> int:
    return CIRCULAR if pattern.polarisation in ("rhcp", "lhcp") else LINEAR


def _field_lines(pattern: TabulatedPattern) -> list[str]:
    fields = pattern.x_and_y @ BASES["rhcp"].conj().T if _basis_for(pattern) == CIRCULAR else pattern.x_and_y
    return [_reals(row) for row in np.ascontiguousarray(fields).view(float).tolist()]


def _reals(values: Sequence[float]) -> str:
    return "".join(f" {value:17.10E}" for value in values)


def _wholes(values: Sequence[int]) -> str:
    return "".join(f"{value:12d}" for value in values)
