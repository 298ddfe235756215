"""The simulated antenna's pattern, along cuts or on a grid, and the figures of its beam."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from lobetrim.arrays import Complexes, Floats, to_db
from lobetrim.directions import from_theta_phi
from lobetrim.errors import InputError
from lobetrim.formats import grasp
from lobetrim.formats.cells import MAX_POINTS
from lobetrim.formats.pattern_files import write_csv
from lobetrim.formats.weights import read_weights
from lobetrim.patterns.coordinates import POLAR, Polarisation
from lobetrim.patterns.tabulated import TabulatedPattern
from lobetrim.setup.build.antennas import simulated_antenna, true_antenna
from lobetrim.setup.build.start import start_weights
from lobetrim.setup.loading import SetupLike, as_setup
from lobetrim.setup.model import Setup
from lobetrim.simulator.antenna import Antenna
from lobetrim.simulator.design.beam import Beam, measure_beam
from lobetrim.simulator.pattern_antenna import PatternAntenna
from lobetrim.simulator.solvers.reflector_antenna import ReflectorAntenna

PLOT_SUFFIXES = (".png", ".svg", ".pdf")

_MOST_MAPS = 64
_WRITERS = {".csv": write_csv, ".cut": grasp.write_cuts, ".grd": grasp.write_grids}


@dataclass(frozen=True, eq=False)
class Pattern:
    """Complex Ludwig-3 fields. For a dish their square is the directivity.

    Along a cut each array has one axis. On a grid it has a row for each of `v` and a column for each of `u`.
    """

    theta_deg: Floats
    phi_deg: Floats
    co: Complexes
    cross: Complexes
    frequency_ghz: float
    polarisation: Polarisation
    """Which one is co-polar."""
    unit: str
    """Of the levels: dBi, or dB for a cylinder."""
    channel: int | None = None
    u: Floats | None = None
    v: Floats | None = None

    @property
    def co_db(self) -> Floats:
        return to_db(self.co)

    @property
    def cross_db(self) -> Floats:
        return to_db(self.cross)

    def save(self, path: str | PathLike[str]) -> None:
        """Write the kind of file that the name ends in: .csv, GRASP's .cut or .grd, or a .png, .svg or .pdf plot."""
        labels = {name: getattr(self, name) for name in ("frequency_ghz", "polarisation", "unit", "channel", "u", "v")}
        points = np.c_[np.ravel(self.theta_deg), np.ravel(self.phi_deg)].astype(float)
        both = np.c_[np.ravel(self.co), np.ravel(self.cross)].astype(complex)
        save_patterns(Path(path), [TabulatedPattern(chart=POLAR, points=points, fields=both, **labels)])


def _as_pattern(found: TabulatedPattern) -> Pattern:
    return Pattern(**{name: getattr(found, name) for name in Pattern.__dataclass_fields__})


def cuts(theta_deg: ArrayLike, phis_deg: Sequence[float]) -> list[TabulatedPattern]:
    """As `grid`, the directions for `compute_patterns`: patterns that have no fields yet."""
    theta = np.asarray(theta_deg, float).ravel()
    if not (theta.size and np.all(abs(theta) <= 180) and np.isfinite(phis_deg).all()):
        raise InputError("theta must have values from -180° to 180°, and phi must be a finite angle")
    _check_points(theta.size * len(phis_deg))
    return [TabulatedPattern(chart=POLAR, points=np.c_[theta, np.full_like(theta, phi)]) for phi in phis_deg]


def grid(u: ArrayLike, v: ArrayLike) -> list[TabulatedPattern]:
    across, up = np.asarray(u, float).ravel(), np.asarray(v, float).ravel()
    if not all(line.size and np.all(abs(line) <= 1) for line in (across, up)):
        raise InputError("u and v are direction cosines, and must have values from -1 to 1; 0.0175 is 1°")
    _check_points(across.size * up.size)
    cosines = (across + 1j * up[:, None]).ravel()
    points = np.c_[np.degrees(np.arcsin(np.minimum(abs(cosines), 1))), np.angle(cosines, deg=True)]
    return [TabulatedPattern(chart=POLAR, points=points, u=across, v=up)]


def pattern(
    setup: SetupLike,
    theta_deg: ArrayLike,
    phi_deg: float = 0.0,
    *,
    weights: ArrayLike | None = None,
    frequency_ghz: float | None = None,
) -> Pattern:
    """A cut, with the setup's surface errors: of the main feed alone, or of complex `weights` by channel.

    `weights="start"` gives the setup's starting beam.
    """
    return _as_pattern(compute_patterns(as_setup(setup), cuts(theta_deg, [phi_deg]), [frequency_ghz], weights)[0])


def uv_pattern(
    setup: SetupLike,
    u: ArrayLike,
    v: ArrayLike,
    *,
    weights: ArrayLike | None = None,
    frequency_ghz: float | None = None,
) -> Pattern:
    """As `pattern`, on a grid of direction cosines: a row for each v, a column for each u."""
    return _as_pattern(compute_patterns(as_setup(setup), grid(u, v), [frequency_ghz], weights)[0])


def beam(setup: SetupLike, *, weights: ArrayLike | None = None, frequency_ghz: float | None = None) -> Beam:
    """The direction, directivity, efficiencies, widths and side lobes of the beam that `pattern` gives."""
    setup = as_setup(setup)
    antenna = simulated_antenna(setup, checked_frequency(setup, frequency_ghz))
    return measure_beam(antenna, _excitation(setup, antenna, weights))


def compute_patterns(
    setup: Setup,
    requests: Sequence[TabulatedPattern],
    frequencies_ghz: Sequence[float | None],
    weights: ArrayLike | None = None,
    *,
    per_element: bool = False,
) -> list[TabulatedPattern]:
    """By frequency, then by element if each is to have its own, then by cut."""
    frequencies = [checked_frequency(setup, frequency) for frequency in frequencies_ghz]
    copies = len(frequencies) * (setup.feed.elements if per_element else 1)
    _check_points(copies * sum(request.theta_deg.size for request in requests))
    if setup.reflector.is_cylinder:
        _check_in_one_plane(requests)
    found = []
    for frequency in frequencies:
        antenna = true_antenna(setup, frequency)
        excitation = None if per_element else _excitation(setup, antenna, weights)
        by_request = [_patterns(antenna, request, excitation, frequency) for request in requests]
        found += [one for of_one_element in zip(*by_request, strict=True) for one in of_one_element]
    return found


def _patterns(
    antenna: ReflectorAntenna | PatternAntenna, request: TabulatedPattern, weights: Complexes | None, frequency: float
) -> list[TabulatedPattern]:
    rays = from_theta_phi(request.theta_deg, request.phi_deg)
    parts = antenna.far_field(rays) if weights is None else antenna.pattern(rays, weights)
    fields = np.stack([part.T.reshape(-1, len(rays)) for part in parts], -1)
    if request.u is not None and request.v is not None:  # a grid's corners beyond the horizon are empty
        fields *= np.hypot(*np.meshgrid(request.u, request.v)).reshape(-1, 1) <= 1
    if isinstance(antenna, PatternAntenna):
        request = replace(request, polarisation=antenna.polarisation, unit=antenna.unit)
    else:
        request = replace(request, polarisation=antenna.feed.polarisation, unit="dB" if antenna.is_cylinder else "dBi")
    return [
        replace(request, fields=own, frequency_ghz=frequency, channel=channel if weights is None else None)
        for channel, own in enumerate(fields, 1)
    ]


def checked_frequency(setup: Setup, frequency_ghz: float | None) -> float:
    if frequency_ghz is not None and not 0 < frequency_ghz < np.inf:
        raise InputError(f"the frequency is {frequency_ghz:g} GHz, and must be above 0")
    return float(frequency_ghz or setup.frequency_ghz)


def _check_in_one_plane(requests: Sequence[TabulatedPattern]) -> None:
    for request in requests:
        if request.u is not None:
            raise InputError("a cylinder has a pattern at phi = 0° only, so it has no u-v grid; ask for a cut")
        if request.phi_deg[0] % 180:
            raise InputError(f"a cylinder has a pattern at phi = 0° only, not at {request.phi_deg[0]:g}°")


def _check_points(points: int) -> None:
    """Directions, times frequencies, times elements if each has a pattern of its own."""
    if points > MAX_POINTS:
        raise InputError(f"this asks for {points:.3g} points, and the limit is {MAX_POINTS:.0e}; take larger steps")


def named_weights(setup: Setup, path: Path | None) -> Complexes | None:
    """Those of a table or a run's folder; or the starting beam's, for "start" if nothing has that name."""
    if path == Path("start") and not path.exists():
        return start_weights(setup)
    return read_weights(path, setup.feed.elements) if path else None


def _excitation(setup: Setup, antenna: Antenna, weights: ArrayLike | None) -> Complexes:
    if isinstance(weights, str):
        if weights != "start":
            raise InputError(f'weights is {weights!r}; give complex weights by channel, or "start"')
        weights = start_weights(setup)
    excitation = antenna.main_feed_alone if weights is None else np.asarray(weights, complex)
    if excitation.shape != (antenna.elements,):
        raise InputError(f"the feed has {antenna.elements} elements, but {excitation.size} weights were given")
    if not (np.isfinite(excitation).all() and excitation.any()):
        raise InputError("the weights must be finite, and not all zero")
    return excitation / abs(excitation).max()


def check_output(path: Path, *, is_grid: bool, count: int) -> None:
    """Refuse a file that cannot hold `count` such patterns, so that no work is lost to a slip in its name."""
    suffix, allowed = path.suffix.lower(), (".csv", ".grd" if is_grid else ".cut", *PLOT_SUFFIXES)
    if suffix not in allowed:
        raise InputError(f"{path}: for {'a grid' if is_grid else 'cuts'}, end the name in one of {', '.join(allowed)}")
    if is_grid and suffix in PLOT_SUFFIXES and count > _MOST_MAPS:
        raise InputError(f"{path}: a plot holds {_MOST_MAPS} grids at most, and this asks for {count}")


def save_patterns(path: Path, patterns: Sequence[TabulatedPattern]) -> None:
    check_output(path, is_grid=patterns[0].u is not None, count=len(patterns))
    if path.suffix.lower() in _WRITERS:
        _WRITERS[path.suffix.lower()](path, patterns)
        return
    from lobetrim.report.pattern_figures import draw_patterns, save_figure  # Matplotlib is slow to import

    save_figure(path, lambda figure: draw_patterns(figure, patterns))
