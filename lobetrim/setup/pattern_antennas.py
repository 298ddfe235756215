"""The antennas of a setup that come from pattern files in place of physical optics."""

import numpy as np

from lobetrim.directions import from_azimuth_elevation, off_boresight_deg
from lobetrim.errors import InputError
from lobetrim.setup.model import Setup, drawn_antenna, simulated_antenna, solved
from lobetrim.setup.patterns import PatternsTable
from lobetrim.simulator.pattern_antenna import PatternAntenna
from lobetrim.simulator.solvers.reflector_antenna import ReflectorAntenna

_BEYOND_THE_GOAL = 3
"""In units of λ/D. A run checks its lobes' neighbours, and its report plots, this much further out."""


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
    """For the controller, in place of the antenna as drawn."""
    if setup.known_patterns is None:
        return None
    return _covering_the_goal(setup, _from_files(setup, setup.known_patterns, "known_patterns", None))


def _from_files(setup: Setup, table: PatternsTable, key: str, frequency_ghz: float | None) -> PatternAntenna:
    at_ghz = frequency_ghz or setup.frequency_ghz
    drawn, is_own_frequency = drawn_antenna(setup, at_ghz), at_ghz == setup.frequency_ghz
    return solved(setup, PatternsTable.build, table, drawn, at_ghz, key, is_own_frequency)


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
