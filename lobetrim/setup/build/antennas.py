"""A setup's antennas: nominal, as the user knows it, and as simulated; by physical optics or from pattern files."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

import numpy as np

from lobetrim.directions import from_azimuth_elevation, off_boresight_deg
from lobetrim.errors import InputError, warn_of_input
from lobetrim.formats.pattern_files import at_frequency, choose_set, read_patterns, warn_of_doubts, with_glitches_named
from lobetrim.patterns.sampling import AlongAzimuth, Interpolant, OnLattice
from lobetrim.patterns.tabulated import TabulatedPattern
from lobetrim.setup.model import Setup, scale, solved
from lobetrim.setup.tables.feed import FeedTable
from lobetrim.setup.tables.reflector import ReflectorTable
from lobetrim.setup.tables.scale import Scale
from lobetrim.setup.tables.simulation import AntennaFlaws, PatternsTable
from lobetrim.setup.tables.surfaces import SurfaceTable
from lobetrim.simulator.antenna import Antenna
from lobetrim.simulator.geometry.reflectors import Parabola
from lobetrim.simulator.geometry.surfaces import Scaled
from lobetrim.simulator.pattern_antenna import PatternAntenna
from lobetrim.simulator.solvers.dual import DualCylinder, DualDish
from lobetrim.simulator.solvers.reflector_antenna import Cylinder, Paraboloid, ReflectorAntenna
from lobetrim.wording import counted

_DIAMETERS_IN_WAVELENGTHS = (2, 1e6)
_LEAST_ARRAY_WIDTH = 0.2
"""Wavelengths. No two real elements stand so close."""
_SIMULATED = "simulation.surface"
_BEYOND_THE_GOAL = 3
"""In units of λ/D. A run checks its lobes' neighbours, and its report plots, this much further out."""


def build_antenna(
    reflector: ReflectorTable, feed: FeedTable, surface: Sequence[SurfaceTable], scale: Scale, key: str = _SIMULATED
) -> ReflectorAntenna:
    smooth = Parabola(reflector.aperture(scale.per_unit), reflector.focal_length * scale.per_unit)
    least, most = _DIAMETERS_IN_WAVELENGTHS
    if not least <= smooth.aperture.width <= most:
        size = f"{smooth.aperture.width:.3g} wavelengths at {scale.frequency_ghz:g} GHz"
        remedy = "check length_unit and the frequency"
        raise InputError(f"reflector.diameter is {size}, and must be from {least} to {most:.0f}; {remedy}")
    terms = []
    for number, term in enumerate(surface, 1):
        try:
            terms.append(term.build(smooth, scale))
        except InputError as error:
            raise InputError(f"{key}[{number}]: {error}") from None
    antenna = _assemble(reflector, replace(smooth, surface=tuple(terms)), feed, scale)
    if antenna.feed.spread >= antenna.mount.distance:
        spread, distance = antenna.feed.spread / scale.per_unit, antenna.mount.distance / scale.per_unit
        cause = f"an element is {spread:.4g} from the focus, and the reflector only {distance:.4g}"
        raise InputError(f"feed: {cause}; give places from the focus, in length_unit")
    if len(places := antenna.feed.offsets) > 1 and 0 < (width := np.ptp(places, axis=0).max()) < _LEAST_ARRAY_WIDTH:
        warn_of_input(f"feed: the whole array is only {width:.2g} λ wide; check that its places are in length_unit")
    return antenna


def _assemble(reflector: ReflectorTable, shape: Parabola, feed: FeedTable, scale: Scale) -> ReflectorAntenna:
    sub = reflector.subreflector
    array = feed.build(scale, reflections=2 if sub else 1, is_cylinder=reflector.is_cylinder)
    if sub is None:
        return (Cylinder if reflector.is_cylinder else Paraboloid)(shape, array)
    conic, edges = sub.build(shape.focal_length, shape.aperture, scale.per_unit)
    if reflector.is_cylinder:
        return DualCylinder(shape, array, conic, edges, sub.method or "utd")
    return DualDish(shape, array, conic, edges)


def _built(setup: Setup, surface: Sequence[SurfaceTable], scale: Scale, key: str = _SIMULATED) -> ReflectorAntenna:
    feed = setup.feed.model_copy(update={"start": None})  # which has no bearing on the fields
    try:  # without the key, so that a known surface that is the true one is solved once
        antenna = solved(setup, build_antenna, setup.reflector, feed, surface, scale)
    except InputError as error:
        raise InputError(str(error).replace(_SIMULATED, key, 1)) from None
    return solved(setup, _turning_about_centre, antenna) if setup.range.origin == "centre" else antenna


def _turning_about_centre(antenna: ReflectorAntenna) -> ReflectorAntenna:
    return replace(antenna, turns_about_centre=True)


def nominal_antenna(setup: Setup, frequency_ghz: float | None = None) -> ReflectorAntenna:
    """The antenna without its surface errors: all that the controller may know."""
    return _built(setup, [], scale(setup, frequency_ghz))


def known_antenna(setup: Setup) -> ReflectorAntenna | None:
    """The antenna with the errors in `[[known_surface]]`, if the setup has that."""
    if setup.known_surface is None:
        return None
    return _built(setup, setup.known_surface, scale(setup), "known_surface")


def simulated_antenna(setup: Setup, frequency_ghz: float | None = None) -> ReflectorAntenna:
    """The antenna with the errors in `[simulation]`: for the simulated range and plots, never the controller."""
    if setup.simulation and setup.simulation.patterns:
        raise InputError(f"{setup._name}: simulation.patterns: this needs a reflector's surface, and files have none")
    surface = setup.simulation.surface if setup.simulation else []
    at = scale(setup, frequency_ghz)
    antenna = _built(setup, surface, at)
    if setup.simulation and (flaws := setup.simulation.flaws()):
        return solved(setup, _flawed, antenna, flaws, at, setup.simulation.seed)
    return antenna


def _flawed(antenna: ReflectorAntenna, flaws: AntennaFlaws, scale: Scale, seed: int) -> ReflectorAntenna:
    flawed = flaws.built_into(antenna, scale, seed)
    if flawed.feed.spread >= flawed.mount.distance:
        raise InputError(
            "simulation: feed_shift or element_position_rms puts an element further from the focus than the reflector "
            "is; give them in length_unit"
        )
    return flawed


def swinging_antenna(setup: Setup, frequency_ghz: float | None = None) -> Callable[[float], ReflectorAntenna] | None:
    """The simulated antenna for each share of `[simulation] swing`, if it has one."""
    if not (setup.simulation and setup.simulation.swing):
        return None
    steady, at = simulated_antenna(setup, frequency_ghz), scale(setup, frequency_ghz)
    swing = build_antenna(setup.reflector, setup.feed, setup.simulation.swing, at, "simulation.swing").reflector.surface

    def swung(share: float) -> ReflectorAntenna:
        terms = (*steady.reflector.surface, *(Scaled(term, share, axial=term.axial) for term in swing))
        return replace(steady, reflector=replace(steady.reflector, surface=terms))

    return swung


def true_antenna(setup: Setup, frequency_ghz: float | None = None) -> PatternAntenna | ReflectorAntenna:
    """What `[simulation]` makes of the antenna: for the simulated range and plots, never the controller."""
    if setup.simulation and setup.simulation.patterns:
        return _from_files(setup, setup.simulation.patterns, "simulation.patterns", frequency_ghz)
    return simulated_antenna(setup, frequency_ghz)


def range_antenna(setup: Setup, frequency_ghz: float | None = None) -> PatternAntenna | ReflectorAntenna:
    """The same, refused at once if a run could step off its files."""
    antenna = true_antenna(setup, frequency_ghz)
    return _covering_the_goal(setup, antenna) if isinstance(antenna, PatternAntenna) else antenna


def known_pattern_antenna(setup: Setup) -> PatternAntenna | None:
    """For the controller, in place of the nominal antenna."""
    if setup.known_patterns is None:
        return None
    return _covering_the_goal(setup, _from_files(setup, setup.known_patterns, "known_patterns", None))


def _from_files(setup: Setup, table: PatternsTable, key: str, frequency_ghz: float | None) -> PatternAntenna:
    at_ghz = frequency_ghz or setup.frequency_ghz
    nominal, is_own_frequency = nominal_antenna(setup, at_ghz), at_ghz == setup.frequency_ghz
    return solved(setup, _pattern_antenna, table, nominal, at_ghz, key, is_own_frequency)


def _covering_the_goal(setup: Setup, antenna: PatternAntenna) -> PatternAntenna:
    if (goal := setup.goal) is None or not (goal.region_deg or goal.lobes_deg):
        return antenna
    listed = [*(goal.lobes_deg or []), *(null.direction_deg for null in goal.nulls)]
    region = goal.region_deg[1] + off_boresight_deg(goal.beam_deg)[0] if goal.region_deg else 0
    span = min(float(off_boresight_deg(listed).max(initial=region)) + _BEYOND_THE_GOAL * antenna.resolution_deg, 89)
    line = np.linspace(-span, span, 61)
    try:
        antenna.fields(from_azimuth_elevation(np.stack(np.meshgrid(line, [0] if antenna.is_cylinder else line), -1)))
    except InputError as error:
        axes = "azimuth" if antenna.is_cylinder else "azimuth and elevation"
        raise InputError(f"{error}; this goal needs the patterns out to ±{span:.3g}° in {axes}") from None
    return antenna


def _pattern_antenna(
    table: PatternsTable, nominal: Antenna, frequency_ghz: float, key: str, is_own_frequency: bool
) -> PatternAntenna:
    """`key` names the table. A pattern that states no frequency is taken to be at the setup's own."""
    sets = _by_channel(table, nominal.elements, frequency_ghz, key)
    for each in sets:
        warn_of_doubts(each if each.polarisation else with_glitches_named(each))  # a solver's files have none
        if each.frequency_ghz is None and not is_own_frequency:
            raise InputError(f"{each.path}: states no frequency, so it cannot give {frequency_ghz:g} GHz as well")
        if each.shortcoming:
            raise InputError(f"{each.path}: cannot be an element's pattern, as {each.shortcoming}")
        if not each.has_phase and len(sets) > 1:
            raise InputError(f"{each.path}: has no phase, and elements cannot be added without; add co_phase_deg")
        if each.unit != sets[0].unit:
            raise InputError(f"{each.path}: is in {each.unit}, but {sets[0].path} in {sets[0].unit}; use one scale")
    main = sets[0]
    named = [(f"{key}: {each.path}", _interpolant(each.polarised(main.polarisation), nominal)) for each in sets]
    return PatternAntenna(nominal, named, main.polarisation or "x", main.unit)


def _by_channel(table: PatternsTable, elements: int, frequency_ghz: float, key: str) -> list[TabulatedPattern]:
    if len(table.files) == elements:
        by_file = (_read(file) if table.file_set else at_frequency(_read(file), frequency_ghz) for file in table.files)
        return [choose_set(each, table.file_set, f"{key}.file_set") for each in by_file]
    if len(table.files) > 1 or table.file_set:
        raise InputError(f"{key}.files: names {counted(len(table.files), 'file')} for {elements} channels")
    sets = sorted(at_frequency(_read(table.files[0]), frequency_ghz), key=lambda each: each.channel or 0)
    if len(sets) != elements or any(each.channel not in (None, n) for n, each in enumerate(sets, 1)):
        cause = f"holds {counted(len(sets), 'pattern')}, and one is needed for each of channels 1 to {elements}"
        raise InputError(f"{table.files[0]}: {cause}; or list a file for each in {key}.files")
    return sets


def _read(file: Path) -> list[TabulatedPattern]:
    try:
        status = file.stat()
    except OSError:
        return read_patterns(file)  # which says why not
    return _read_once(file, file.resolve(), status.st_mtime_ns, status.st_size)


@lru_cache(maxsize=2)
def _read_once(file: Path, *_version: object) -> list[TabulatedPattern]:
    """A run asks for its antenna several times."""
    return read_patterns(file)


def _interpolant(pattern: TabulatedPattern, nominal: Antenna) -> Interpolant:
    chart = pattern.directions
    if nominal.is_cylinder:
        if line := AlongAzimuth.through(chart.to_rays(pattern.points), pattern.fields):
            return line
        raise InputError(f"{pattern.path}: a cylinder needs a cut along azimuth, at phi = 0°")
    if grid := OnLattice.through(chart, pattern.points, pattern.fields):
        return grid
    remedy = 'to work in the one cut along azimuth, write reflector.kind = "cylinder"'
    needed = "a regular grid, or polar cuts at three or more values of phi"
    raise InputError(f"{pattern.path}: a dish needs {needed}; {remedy}")
