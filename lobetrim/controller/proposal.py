"""A goal and its correction beams, from the lobes of a measured pattern and the antenna as drawn."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lobetrim.arrays import Complexes, from_db, to_db
from lobetrim.controller.beams import BeamKind, choose_kind, correction_beam, relative_fields, scan_loss_db
from lobetrim.directions import Direction, off_boresight_deg
from lobetrim.simulator.antenna import Antenna
from lobetrim.simulator.design.beam import SideLobe

_USUAL_FALL_DB = 10
_LEAST_FALL_DB = 1
_MOST_LOBES = 12
_MOST_SCAN_LOSS_DB = 10
_MOST_CONDITION = 10
# These are in units of λ/D.
_BEAMS_APART = 1.5
_SAME_RADIUS = 0.5


@dataclass(frozen=True, eq=False)
class Correction:
    lobe: SideLobe
    weights: Complexes
    """Relative to the main feed's, and as strong as the lobe's fall needs. The run finds their common phase."""
    scan_loss_db: float


@dataclass(frozen=True)
class Proposal:
    level_db: float
    """To bring the lobes under."""
    kind: BeamKind
    corrections: list[Correction]
    left: list[tuple[SideLobe, str]]
    """Lobes that stand in the way of a lower level, or above the one asked for, each with the reason."""
    region_deg: tuple[float, float] | None = None
    """Round the lobes, if they are only points on a ridge that runs round the beam."""


def propose(antenna: Antenna, lobes: Sequence[SideLobe], level_db: float | None) -> Proposal:
    """`lobes` has the highest first. Without a level: 10 dB under that one, or down to the first that must stay."""
    aim_db = math.ceil(2 * (lobes[0].level_db - _USUAL_FALL_DB)) / 2 if level_db is None else level_db
    taken: list[SideLobe] = []
    left, has_ridge = [], False
    for lobe in lobes:
        if lobe.level_db <= aim_db:
            break
        if any(_share_a_ridge(antenna, lobe, other) for other in taken):
            has_ridge = True
        elif why := _obstacle(antenna, [each.direction_deg for each in taken], lobe.direction_deg):
            left.append((lobe, why))
            aim_db = math.ceil(2 * lobe.level_db) / 2 if level_db is None else aim_db
        else:
            taken.append(lobe)
    if level_db is None and lobes[0].level_db - aim_db < _LEAST_FALL_DB:
        return Proposal(aim_db, "array", [], left)
    taken = [lobe for lobe in taken if lobe.level_db > aim_db]
    directions = [lobe.direction_deg for lobe in taken]
    kind = choose_kind(antenna, directions)
    corrections = [
        Correction(lobe, beam * (from_db(lobe.level_db) - from_db(aim_db)), scan_loss_db(antenna, beam))
        for lobe, beam in zip(taken, _beams(antenna, directions, kind), strict=True)
    ]
    if not (has_ridge and directions):
        return Proposal(aim_db, kind, corrections, left)
    radii, margin = off_boresight_deg(directions), _SAME_RADIUS * antenna.resolution_deg
    region = max(float(radii.min() - margin), 1.01 * antenna.resolution_deg), float(radii.max() + margin)
    return Proposal(aim_db, kind, corrections, left, region)


def most_gain_loss_db(antenna: Antenna, corrections: Sequence[Correction]) -> float:
    """If every beam should fall in the worst phase, both on boresight and in the feed's power."""
    beams = np.array([antenna.main_feed_alone, *(each.weights for each in corrections)])
    on_boresight = abs(beams[1:] @ relative_fields(antenna, [(0, 0)])[0]).sum()
    power = abs(beams.conj() @ antenna.overlap @ beams.T).sum() / antenna.radiated_power(antenna.main_feed_alone)
    return float(to_db(np.sqrt(power)) - to_db(max(1 - on_boresight, 0)))


def _beams(antenna: Antenna, directions: Sequence[Direction], kind: BeamKind) -> list[Complexes]:
    return [correction_beam(fields, kind) for fields in relative_fields(antenna, directions)] if directions else []


def _share_a_ridge(antenna: Antenna, one: SideLobe, other: SideLobe) -> bool:
    directions, width = [one.direction_deg, other.direction_deg], antenna.resolution_deg
    return math.dist(*directions) < _BEAMS_APART * width and bool(
        np.ptp(off_boresight_deg(directions)) < _SAME_RADIUS * width
    )


def _obstacle(antenna: Antenna, taken: list[Direction], direction: Direction) -> str | None:
    if off_boresight_deg(direction)[0] < antenna.resolution_deg:
        return "it is within the drawn antenna's main beam"
    if max(map(abs, direction)) >= 90 or not relative_fields(antenna, [direction])[0, 1:].any():
        return "no element reaches it"
    if (loss_db := scan_loss_db(antenna, _beams(antenna, [direction], "array")[0])) > _MOST_SCAN_LOSS_DB:
        return f"the feed's best beam there is {loss_db:.0f} dB weaker than the main beam"
    if len(taken) == _MOST_LOBES:
        return f"more than {_MOST_LOBES} lobes are better found by a survey, with region_deg"
    directions = [*taken, direction]
    beams = np.array(_beams(antenna, directions, choose_kind(antenna, directions)))
    if np.linalg.cond(relative_fields(antenna, directions) @ beams.T) > _MOST_CONDITION:
        return "the feed has no beam for it that is independent of those for the higher lobes"
    return None
