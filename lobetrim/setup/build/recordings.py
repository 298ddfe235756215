"""The patterns that a setup's `[[recording]]` tables name."""

from collections.abc import Iterator

import numpy as np

from lobetrim.arrays import Complexes
from lobetrim.controller.holography.recording import Recording
from lobetrim.errors import InputError, warn_of_input
from lobetrim.formats.pattern_files import at_frequency, choose_set
from lobetrim.formats.recordings import read_recording
from lobetrim.formats.weights import read_weights
from lobetrim.patterns.tabulated import TabulatedPattern
from lobetrim.setup.build.antennas import nominal_antenna
from lobetrim.setup.build.start import start_weights
from lobetrim.setup.model import Setup, wavelengths_per_unit
from lobetrim.setup.tables.recording import RecordingTable

_LARGEST_SHIFT = 0.25
"""Of the feed's distance from the reflector that it lights."""
_OFF_THE_PLANE = 0.01


def recordings(setup: Setup) -> list[Recording]:
    found: list[Recording] = []
    for number, table in enumerate(setup.recording, 1):
        key = f"{setup._name}: recording[{number}]"
        _check_shifts(setup, table, key)
        found += _recordings(setup, table, key)
    return found


def _check_shifts(setup: Setup, table: RecordingTable, key: str) -> None:
    if table.subreflector_shift and not setup.reflector.subreflector:
        raise InputError(f"{key}.subreflector_shift: the reflector has no subreflector; write feed_shift")
    antenna, per_unit = nominal_antenna(setup), wavelengths_per_unit(setup)
    most = _LARGEST_SHIFT * min(antenna.mount.distance, antenna.reflector.focal_length) / per_unit
    for name, shift in {"feed_shift": table.feed_shift, "subreflector_shift": table.subreflector_shift}.items():
        if abs(shift) > most:
            raise InputError(f"{key}.{name}: is {shift:g}, and must lie within ±{most:.3g}; give it in length_unit")


def _recordings(setup: Setup, table: RecordingTable, key: str) -> Iterator[Recording]:
    """Several, if the file holds a pattern for each of some channels."""
    patterns, least_power = read_recording(table.file, table.columns)
    at_hand = at_frequency(patterns, setup.frequency_ghz)
    channels = {each.channel for each in at_hand}
    if table.file_set:
        at_hand = at_frequency([choose_set(patterns, table.file_set, "file_set")], setup.frequency_ghz)
    elif len(at_hand) > 1 and (None in channels or len(channels) < len(at_hand)):
        choose_set(patterns, None, "file_set in its [[recording]] table")  # refuses, and lists them
    per_unit = wavelengths_per_unit(setup)
    for pattern in at_hand:
        name = table.file.name + f", channel {pattern.channel}" * (len(at_hand) > 1)
        rays, fields = pattern.directions.to_rays(pattern.points), pattern.fields[:, 0]
        if pattern.is_ratio:
            raise InputError(f"{table.file}: holds ratios of two components; export the field")
        if np.ptp(abs(fields)) <= 1e-9 * abs(fields).max():
            raise InputError(f"{table.file}: its level is the same everywhere; check which column holds it")
        for note in pattern.notes:
            warn_of_input(f"{name}: {note}")
        kept = abs(rays[:, 1]) < _OFF_THE_PLANE if setup.reflector.is_cylinder else np.ones(len(rays), bool)
        if not kept.any():
            raise InputError(f"{table.file}: a cylinder needs a cut along azimuth, at phi = 0°")
        # GRASP fills the part of a grid that it did not compute with zeros.
        kept &= (fields != 0) | (not pattern.has_phase)
        rays, fields = rays[kept], fields[kept]
        as_it_stood = (
            _weights(setup, table, pattern, key),
            table.feed_shift * per_unit,
            table.subreflector_shift * per_unit,
        )
        if least_power is not None:
            yield Recording(name, rays, abs(fields) ** 2 + least_power, "power", *as_it_stood)
        elif pattern.has_phase and np.ptp(np.angle(fields)) > 0:
            yield Recording(name, rays, fields, "field" if table.use_phase else "amplitude", *as_it_stood)
        else:
            yield Recording(name, rays, abs(fields), "amplitude", *as_it_stood)


def _weights(setup: Setup, table: RecordingTable, pattern: TabulatedPattern, key: str) -> Complexes:
    count = setup.feed.elements
    if table.weights:
        if not (weights := read_weights(table.weights, count)).any():
            raise InputError(f"{key}.weights: all of them are zero")
        return weights
    if pattern.channel and pattern.channel > count:
        raise InputError(f"{table.file}: holds a pattern of channel {pattern.channel}, and the feed has {count}")
    start = None if pattern.channel else start_weights(setup)
    return np.eye(count, dtype=complex)[(pattern.channel or 1) - 1] if start is None else start
