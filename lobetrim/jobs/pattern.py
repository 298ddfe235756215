"""The simulated antenna's pattern, along cuts or on a grid, and the figures of its beam."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from lobetrim.arguments import AnyPath, as_number, as_numbers, as_path
from lobetrim.arrays import Complexes, Floats, to_db
from lobetrim.directions import from_theta_phi, label
from lobetrim.errors import InputError
from lobetrim.formats import grasp
from lobetrim.formats.cells import MAX_POINTS
from lobetrim.formats.pattern_files import write_csv
from lobetrim.jobs.weights import Weights, as_weights
from lobetrim.notebook import summary_html
from lobetrim.patterns.coordinates import COSINES, POLAR, Polarisation
from lobetrim.patterns.lobes import Lobes, find_lobes
from lobetrim.patterns.tabulated import TabulatedPattern
from lobetrim.setup.build.antennas import simulated_antenna, true_antenna
from lobetrim.setup.loading import SetupLike, as_setup
from lobetrim.setup.model import Setup
from lobetrim.simulator.antenna import Antenna
from lobetrim.simulator.design.beam import Beam, measure_beam
from lobetrim.simulator.pattern_antenna import PatternAntenna
from lobetrim.simulator.solvers.reflector_antenna import ReflectorAntenna
from lobetrim.wording import counted

if TYPE_CHECKING:
    from lobetrim.report.canvas import GivenAxes

PLOT_SUFFIXES = (".png", ".svg", ".pdf")

_MOST_MAPS = 64
_LOBES_SHOWN = 6
_WRITERS = {".csv": write_csv, ".cut": grasp.write_cuts, ".grd": grasp.write_grids}


@dataclass(frozen=True, eq=False, repr=False)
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

    def lobes(self) -> Lobes:
        """The co-polar peak, the beam's widths and the side lobes, as far as the directions show them."""
        tabulated = self._tabulated()
        if self.u is not None and self.v is not None:
            points = np.stack(np.meshgrid(self.u, self.v), -1).reshape(-1, 2)
            seen = np.hypot(*points.T) <= 1
            labels: dict[str, Any] = {"chart": COSINES, "u": None, "v": None}
            tabulated = replace(tabulated, points=points[seen], fields=tabulated.fields[seen], **labels)
        return find_lobes(tabulated)[0]

    def plot(self, ax: "GivenAxes" = None) -> Any:
        """On a new pyplot figure, which is returned; or on `ax`. A grid has two panels: co- and cross-polar."""
        from lobetrim.report.canvas import plotted
        from lobetrim.report.pattern_figures import draw_patterns

        return plotted(lambda canvas: draw_patterns(canvas, [self._tabulated()]), ax, "constrained")

    def save(self, path: AnyPath) -> None:
        """Write the kind of file that the name ends in: .csv, GRASP's .cut or .grd, or a .png, .svg or .pdf plot."""
        save_patterns(as_path(path, "path"), [self._tabulated()])

    def _tabulated(self) -> TabulatedPattern:
        labels = {name: getattr(self, name) for name in ("frequency_ghz", "polarisation", "unit", "channel", "u", "v")}
        points = np.c_[np.ravel(self.theta_deg), np.ravel(self.phi_deg)].astype(float)
        both = np.c_[np.ravel(self.co), np.ravel(self.cross)].astype(complex)
        return TabulatedPattern(chart=POLAR, points=points, fields=both, **labels)

    def __repr__(self) -> str:
        where = f"{counted(np.size(self.co), 'direction')} at φ = {np.ravel(self.phi_deg)[0]:g}°"
        if self.u is not None:
            where = f"a grid of {' × '.join(map(str, np.shape(self.co)))}"
        return f"<Pattern: {where}, {self.frequency_ghz:g} GHz, at most {self.co_db.max():.2f} {self.unit}>"

    def _repr_html_(self) -> str:
        return lobes_html(repr(self)[1:-1], self.lobes, self.unit)


def lobes_html(title: str, find: Callable[[], Lobes], unit: str, warnings: Sequence[str] = ()) -> str:
    """For a notebook. A pattern that has no lobes to find is shown without them."""
    try:
        lobes = find()
    except InputError:
        return summary_html(title, warnings=warnings)
    facts = {"Peak": f"{lobes.peak_db:.2f} {unit} at {label(lobes.direction_deg)}"}
    facts |= {f"Width, {name}": f"{width:.3g}°" for name, width in lobes.beamwidths_deg.items()}
    highest = lobes.side_lobes[:_LOBES_SHOWN]
    rows = [{"Highest side lobes": label(each.direction_deg), "dB": f"{each.level_db:.2f}"} for each in highest]
    return summary_html(title, facts, rows, [*warnings, *lobes.notes])


def _as_pattern(found: TabulatedPattern) -> Pattern:
    return Pattern(**{name: getattr(found, name) for name in Pattern.__dataclass_fields__})


def cuts(theta_deg: ArrayLike, phis_deg: Sequence[float]) -> list[TabulatedPattern]:
    """As `grid`, the directions for `compute_patterns`: patterns that have no fields yet."""
    theta = as_numbers(theta_deg, "theta_deg").ravel()
    if not (theta.size and np.all(abs(theta) <= 180) and np.isfinite(phis_deg).all()):
        raise InputError("theta must have values from -180° to 180°, and phi must be a finite angle")
    _check_points(theta.size * len(phis_deg))
    return [TabulatedPattern(chart=POLAR, points=np.c_[theta, np.full_like(theta, phi)]) for phi in phis_deg]


def grid(u: ArrayLike, v: ArrayLike) -> list[TabulatedPattern]:
    across, up = as_numbers(u, "u").ravel(), as_numbers(v, "v").ravel()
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
    weights: Weights | None = None,
    frequency_ghz: float | None = None,
) -> Pattern:
    """A cut, with the setup's surface errors: of the main feed alone, or of complex `weights` by channel.

    `weights="start"` gives the setup's starting beam. A result, a run's folder or a table of weights will do too.
    """
    cut = cuts(theta_deg, [as_number(phi_deg, "phi_deg")])
    return _as_pattern(compute_patterns(as_setup(setup), cut, [frequency_ghz], weights)[0])


def uv_pattern(
    setup: SetupLike,
    u: ArrayLike,
    v: ArrayLike,
    *,
    weights: Weights | None = None,
    frequency_ghz: float | None = None,
) -> Pattern:
    """As `pattern`, on a grid of direction cosines: a row for each v, a column for each u."""
    return _as_pattern(compute_patterns(as_setup(setup), grid(u, v), [frequency_ghz], weights)[0])


def beam(setup: SetupLike, *, weights: Weights | None = None, frequency_ghz: float | None = None) -> Beam:
    """The direction, directivity, efficiencies, widths and side lobes of the beam that `pattern` gives."""
    setup = as_setup(setup)
    antenna = simulated_antenna(setup, checked_frequency(setup, frequency_ghz))
    return measure_beam(antenna, _excitation(setup, antenna, weights))


def compute_patterns(
    setup: Setup,
    requests: Sequence[TabulatedPattern],
    frequencies_ghz: Sequence[float | None],
    weights: Weights | None = None,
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
    if frequency_ghz is not None and not 0 < (frequency_ghz := as_number(frequency_ghz, "frequency_ghz")) < np.inf:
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
    return None if path is None else as_weights(setup, path)


def _excitation(setup: Setup, antenna: Antenna, weights: Weights | None) -> Complexes:
    excitation = antenna.main_feed_alone if weights is None else as_weights(setup, weights)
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
