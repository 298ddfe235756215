"""Correction beams, worked out on the nominal antenna."""

from collections.abc import Sequence
from typing import Literal
from weakref import WeakKeyDictionary

import numpy as np

from lobetrim.arrays import Complexes, Floats, to_db
from lobetrim.directions import BORESIGHT, Direction, from_azimuth_elevation
from lobetrim.simulator.antenna import Antenna

BeamKind = Literal["feeds", "array"]

USEFUL_SCAN_LOSS_DB = 2.0
"""A beam that has lost more than this has wide skirts and high lobes. For the report's cylinder it comes at 3°."""

_OWN_FEED_SHARE = 0.6

# Each trial of a study asks one antenna about the same few lobes and cuts.
_recent: WeakKeyDictionary[Antenna, dict[bytes, Complexes]] = WeakKeyDictionary()
_MOST_ANSWERS_KEPT = 64
_MOST_FIELDS_KEPT = 2**13


def relative_fields(
    antenna: Antenna, directions: Sequence[Direction] | Floats, start: Complexes | None = None
) -> Complexes:
    """Each element's field in each direction, as a fraction of the starting beam's on boresight.

    Here and below `start` has that beam's weights, or is None for the main feed alone.
    """
    if start is not None:
        fields = relative_fields(antenna, np.vstack([BORESIGHT, directions]))
        return fields[1:] / (fields[0] @ start)
    angles = np.vstack([BORESIGHT, directions])
    recent, key = _recent.setdefault(antenna, {}), angles.tobytes()
    if (relative := recent.pop(key, None)) is None:
        fields = antenna.fields(from_azimuth_elevation(angles))
        relative = fields[1:] / fields[0, 0]
    if relative.size <= _MOST_FIELDS_KEPT:
        recent[key] = relative
        if len(recent) > _MOST_ANSWERS_KEPT:
            del recent[next(iter(recent))]
    return relative.copy()


def choose_kind(antenna: Antenna, directions: Sequence[Direction], start: Complexes | None = None) -> BeamKind:
    """Auxiliary feeds, if each lobe has an element of its own that stands apart from the rest."""
    if start is not None:
        return "array"
    owners = set()
    for direction in directions:
        power = abs(relative_fields(antenna, np.outer(np.linspace(0, 1, 25), direction))) ** 2
        total, at_lobe = power.sum(1), power[-1, 1:]
        # A filled array covers every direction on the way out; separate feeds leave a gap.
        stands_apart = total.min() < total[-1] / 2
        if not stands_apart or at_lobe.max() < _OWN_FEED_SHARE * at_lobe.sum():
            return "array"
        owners.add(at_lobe.argmax())
    return "feeds" if len(owners) == len(directions) else "array"


def correction_beam(fields: Complexes, kind: BeamKind, start: Complexes | None = None) -> Complexes:
    """The weights that add a field of 1 where the elements have these `fields`. A main feed takes no part."""
    weights = np.r_[0, fields[1:].conj()] if start is None else fields.conj()
    if kind == "feeds":
        weights[np.arange(len(weights)) != abs(weights).argmax()] = 0
    return weights / (fields @ weights)


def scan_loss_db(antenna: Antenna, beam: Complexes, start: Complexes | None = None) -> float:
    """How much less directive than the main beam a correction beam is, at its lobe."""
    main = antenna.main_feed_alone if start is None else start
    return float(to_db(np.sqrt(antenna.radiated_power(beam) / antenna.radiated_power(main))))
