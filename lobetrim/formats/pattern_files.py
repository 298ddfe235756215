"""Pattern files of any kind that lobetrim knows: which reader takes one, which of its patterns, and the CSV written."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from itertools import chain, zip_longest
from pathlib import Path
from typing import Any

import numpy as np

from lobetrim.arrays import Complexes, Floats, to_db
from lobetrim.errors import InputError, warn_of_input
from lobetrim.formats.cells import MAX_SETS
from lobetrim.formats.field_solvers import read_ffd, read_ffe, read_ffs
from lobetrim.formats.grasp import read_cuts, read_grids
from lobetrim.formats.nec import read_nec
from lobetrim.formats.pattern_table import read_pattern_table
from lobetrim.formats.per_angle import read_per_angle
from lobetrim.formats.planet import read_planet
from lobetrim.formats.range_exports import FREQUENCIES_MARK, NSI_MARK, read_frequency_blocks, read_nsi
from lobetrim.formats.table import write_table
from lobetrim.formats.text import read_text
from lobetrim.patterns.continuity import reverses_past_a_pole, seam_faults
from lobetrim.patterns.coordinates import AZIMUTH_ELEVATION, COSINES, POLAR
from lobetrim.patterns.lobes import glitches_mended
from lobetrim.patterns.sampling import cuts_of
from lobetrim.patterns.tabulated import Doubt, TabulatedPattern

_BY_SUFFIX = {".cut": read_cuts, ".grd": read_grids, ".ffd": read_ffd, ".ffs": read_ffs, ".ffe": read_ffe}
_BY_SUFFIX |= {".msi": read_planet, ".pln": read_planet, ".zip": read_per_angle}
_BY_MARK = {
    r"\A\s*Field data in cuts": read_cuts,
    r"^\+\+\+\+": read_grids,
    r"\A\s*// *CST Farfield Source": read_ffs,
    r"\A\s*##File Type": read_ffe,
    r"^HORIZONTAL[ \t]+(36[01]|720|3600)[ \t]*$": read_planet,
}
_IN_BLOCKS = {NSI_MARK: read_nsi, FREQUENCIES_MARK: read_frequency_blocks}
"""Tables that are first put together from their blocks."""
_MARK_WITHIN = 2000
_BLOCKS_WITHIN = 50_000
_NEC_MARK = re.compile(r"- RADIATION PATTERNS -.{0,500}E\(THETA\)", re.DOTALL)
_LONGEST_NAME = 60
_OWN_AXES = {COSINES: ("u", "v"), AZIMUTH_ELEVATION: ("azimuth_deg", "elevation_deg"), None: ("x", "y")}
SAME_FREQUENCY = 1e-4


def read_patterns(path: Path, renamed: Mapping[str, str | int] | None = None) -> list[TabulatedPattern]:
    """The file's patterns. `renamed` names a table's columns, as for `read_table`."""
    reader = _reader(path)
    if reader and renamed and reader not in _IN_BLOCKS.values():
        raise InputError(f"{path}: is not a table, so its columns cannot be named")
    sets = (reader or read_pattern_table)(path, *[renamed] * bool(renamed))
    if len(sets) > MAX_SETS:
        raise InputError(f"{path}: holds {len(sets)} patterns, and the limit is {MAX_SETS:,}")
    for each in sets:
        if each.chart not in (None, COSINES) and (widest := abs(each.points).max()) > 720:
            raise InputError(f"{path}: has an angle of {widest:g}°, and angles must lie within ±720°")
        if not np.any(abs(each.fields) > 1e-100):
            raise InputError(f"{path}: the field is zero everywhere{f' at {each.title}' if each.title else ''}")
    named = [replace(each, name="".join(filter(str.isprintable, each.name[:_LONGEST_NAME]))) for each in sets]
    return [each.noting(*map(Doubt, _breaks(each))) for each in named]


def _breaks(pattern: TabulatedPattern) -> list[str]:
    """Where the pattern is still not continuous."""
    if pattern.chart is None or pattern.is_ratio:
        return []
    rays, totals = pattern.rays, np.linalg.norm(pattern.fields, axis=1, keepdims=True) + 0j
    if not pattern.has_phase or pattern.shortcoming:
        return seam_faults(rays, totals)
    if pattern.polarisation:
        return seam_faults(rays, pattern.vectors)
    # At θ = 180°, co- and cross-polar rightly depend on φ.
    found = seam_faults(rays, np.where(rays[:, 2:] < -1 + 1e-12, totals * [1, 0], pattern.fields))
    if pattern.chart is POLAR and reverses_past_a_pole(pattern.points, pattern.fields):
        return [
            "The phase jumps by 180° where a cut passes a pole: are these θ and φ components, and not co and cross?"
        ]
    return found


def warn_of_doubts(pattern: TabulatedPattern) -> TabulatedPattern:
    """For a pattern that is put to use, where nobody sees its notes."""
    for note in pattern.notes:
        if isinstance(note, Doubt):
            warn_of_input(f"{pattern.path}: {note}")
    return pattern


def with_glitches_named(pattern: TabulatedPattern) -> TabulatedPattern:
    """For a feed or an antenna, which takes every reading as it is."""
    if pattern.chart is None or pattern.is_ratio:
        return pattern
    return pattern.noting(*glitches_mended(pattern, cuts_of(pattern.chart, pattern.points, pattern.fields))[1])


def is_table(path: Path) -> bool:
    return _reader(path) is None


def _reader(path: Path) -> Callable[..., list[TabulatedPattern]] | None:
    """By the name; or by what it holds, since Windows adds .txt to what its editor saves. None for a plain table."""
    suffix = next((each for each in map(str.lower, reversed(path.suffixes)) if each not in (".gz", ".txt")), "")
    if path.is_dir() or suffix in _BY_SUFFIX:
        return read_per_angle if path.is_dir() else _BY_SUFFIX[suffix]
    if re.fullmatch(r"\.s\d+p", suffix):
        raise InputError(f"{path}: is a single direction; name the folder or the zip that holds a file for each angle")
    text = read_text(path)
    for mark, reader in _BY_MARK.items() if suffix != ".csv" else ():
        if re.search(mark, text[:_MARK_WITHIN], re.IGNORECASE | re.MULTILINE):
            return reader
    in_blocks = (reader for mark, reader in _IN_BLOCKS.items() if mark.search(text, 0, _BLOCKS_WITHIN))
    return next(in_blocks, read_nec if _NEC_MARK.search(text) else None)


def choose_set(sets: list[TabulatedPattern], number: int | None, option: str) -> TabulatedPattern:
    """`number` counts from 1, and `option` is where the user gives it."""
    if number is None and len(sets) == 1:
        return sets[0]
    if number is not None and 1 <= number <= len(sets):
        return sets[number - 1]
    titles = [f"{place} is {each.title}" for place, each in enumerate(sets[:8], 1) if each.title]
    listed = f" ({'; '.join(titles)}{'; ...' * (len(sets) > 8)})" if titles else ""
    raise InputError(f"{sets[0].path}: choose one of its patterns with {option}, from 1 to {len(sets)}{listed}")


def at_frequency(sets: list[TabulatedPattern], frequency_ghz: float) -> list[TabulatedPattern]:
    """Those at that frequency, and those that state none."""
    kept = [each for each in sets if abs((each.frequency_ghz or frequency_ghz) / frequency_ghz - 1) < SAME_FREQUENCY]
    if not kept:
        held = list(dict.fromkeys(f"{each.frequency_ghz:.9g}" for each in sets))
        listed = ", ".join(held) if len(held) <= 8 else f"{held[0]} to {held[-1]}"
        if len(held) > 8:
            listed += f" GHz, the nearest at {min(held, key=lambda each: abs(float(each) - frequency_ghz))}"
        raise InputError(f"{sets[0].path}: holds patterns at {listed} GHz, and {frequency_ghz:.9g} GHz is needed")
    return kept


def write_csv(path: Path, patterns: Sequence[TabulatedPattern]) -> None:
    """One long table, with the columns that any of the patterns can fill.

    Computed patterns name their frequency only if they have several. Those from a file keep all their labels.
    """
    are_read = patterns[0].path is not None
    labels = [{"frequency_ghz": each.frequency_ghz, "channel": each.channel, "set": each.name} for each in patterns]
    if are_read and len({tuple(each.values()) for each in labels}) < len(labels):
        labels = [each | {"set": f"pattern {number}"} for number, each in enumerate(labels, 1)]
    if not are_read and len({each.frequency_ghz for each in patterns}) == 1:
        labels = [each | {"frequency_ghz": None} for each in labels]
    tables = list(map(_columns, patterns))
    for table, each, own in zip(tables, patterns, labels, strict=True):
        table.update({name: [value] * len(each.points) for name, value in own.items() if value})
    header = list(dict.fromkeys(name for table in tables for name in table))
    blocks = (zip_longest(*(table.get(name, ()) for name in header), fillvalue="") for table in tables)
    write_table(path, header, chain.from_iterable(blocks))


def _columns(each: TabulatedPattern) -> dict[str, list[Any]]:
    columns = {"theta_deg": each.theta_deg.round(9), "phi_deg": each.phi_deg.round(9)} if each.chart else {}
    if each.chart is None or each.is_ratio:
        columns["ratio_db" if each.is_ratio else "total_db"] = each.co_db.round(5)
    else:
        has_cross = each.path is None or each.cross.any()
        levels = level_columns("co", each.co) | (level_columns("cross", each.cross) if has_cross else {})
        columns |= {name: column for name, column in levels.items() if each.has_phase or name.endswith("_db")}
    columns |= dict(zip(_OWN_AXES.get(each.chart, ()), each.points.T.round(9), strict=False))
    if each.u is not None and each.v is not None:
        columns["u"], columns["v"] = np.meshgrid(each.u, each.v)
    return {name: (column.ravel() + 0.0).tolist() for name, column in columns.items()}  # + 0.0 clears a negative zero


def level_columns(name: str, fields: Complexes) -> dict[str, Floats]:
    return {f"{name}_db": to_db(fields).round(5) + 0.0, f"{name}_phase_deg": np.angle(fields, deg=True).round(4) + 0.0}
