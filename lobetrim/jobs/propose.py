"""Proposes a goal and its correction beams from a measured pattern. No instrument is touched."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from lobetrim.arrays import Complexes, from_db, to_db
from lobetrim.controller.beams import (
    USEFUL_SCAN_LOSS_DB,
    BeamKind,
    choose_kind,
    correction_beam,
    relative_fields,
    scan_loss_db,
)
from lobetrim.directions import Direction, label, off_boresight_deg
from lobetrim.errors import InputError
from lobetrim.formats.table import write_table
from lobetrim.jobs.file_pattern import FilePattern
from lobetrim.patterns.lobes import Lobes, SideLobe
from lobetrim.setup.build.antennas import known_pattern_antenna, nominal_antenna
from lobetrim.setup.build.start import start_weights
from lobetrim.setup.model import Setup
from lobetrim.simulator.antenna import Antenna

_USUAL_REDUCTION_DB = 10
_LEAST_REDUCTION_DB = 1
_MOST_LOBES = 12
_MOST_SCAN_LOSS_DB = 10
_MOST_CONDITION = 10
# These are in units of λ/D.
_BEAMS_APART = 1.5
_SAME_RADIUS = 0.5
_ON_BORESIGHT = 0.3
_BEAMWIDTHS = (0.7, 3.0)


@dataclass(frozen=True, eq=False)
class ProposedBeam:
    lobe: SideLobe
    weights: Complexes
    """On the starting beam's scale, and as strong as the lobe's reduction needs. The run finds their common phase."""
    scan_loss_db: float


@dataclass(frozen=True)
class Proposal:
    level_db: float
    """To bring the lobes under."""
    kind: BeamKind
    corrections: list[ProposedBeam]
    left: list[tuple[SideLobe, str]]
    """Lobes that stand in the way of a lower level, or above the one asked for, each with the reason."""
    region_deg: tuple[float, float] | None = None
    """Round the lobes, if they are only points on a ridge that runs round the beam."""


def propose(
    antenna: Antenna, lobes: Sequence[SideLobe], level_db: float | None, start: Complexes | None = None
) -> Proposal:
    """`lobes` has the highest first. Without a level: 10 dB under that one, or down to the first that must stay."""
    aim_db = math.ceil(2 * (lobes[0].level_db - _USUAL_REDUCTION_DB)) / 2 if level_db is None else level_db
    taken: list[SideLobe] = []
    left, has_ridge = [], False
    for lobe in lobes:
        if lobe.level_db <= aim_db:
            break
        if any(_share_a_ridge(antenna, lobe, other) for other in taken):
            has_ridge = True
        elif why := _obstacle(antenna, [each.direction_deg for each in taken], lobe.direction_deg, start):
            left.append((lobe, why))
            aim_db = math.ceil(2 * lobe.level_db) / 2 if level_db is None else aim_db
        else:
            taken.append(lobe)
    if level_db is None and lobes[0].level_db - aim_db < _LEAST_REDUCTION_DB:
        return Proposal(aim_db, "array", [], left)
    taken = [lobe for lobe in taken if lobe.level_db > aim_db]
    directions = [lobe.direction_deg for lobe in taken]
    kind = choose_kind(antenna, directions, start)
    corrections = [
        ProposedBeam(lobe, beam * (from_db(lobe.level_db) - from_db(aim_db)), scan_loss_db(antenna, beam, start))
        for lobe, beam in zip(taken, _beams(antenna, directions, kind, start), strict=True)
    ]
    if not (has_ridge and directions):
        return Proposal(aim_db, kind, corrections, left)
    radii, margin = off_boresight_deg(directions), _SAME_RADIUS * antenna.resolution_deg
    region = max(float(radii.min() - margin), 1.01 * antenna.resolution_deg), float(radii.max() + margin)
    return Proposal(aim_db, kind, corrections, left, region)


def most_gain_loss_db(antenna: Antenna, corrections: Sequence[ProposedBeam], start: Complexes | None = None) -> float:
    """If every beam should fall in the worst phase, both on boresight and in the feed's power."""
    beams = np.array([antenna.main_feed_alone if start is None else start, *(each.weights for each in corrections)])
    on_boresight = abs(beams[1:] @ relative_fields(antenna, [(0, 0)], start)[0]).sum()
    power = abs(beams.conj() @ antenna.overlap @ beams.T).sum() / antenna.radiated_power(beams[0])
    return float(to_db(np.sqrt(power)) - to_db(max(1 - on_boresight, 0)))


def _beams(
    antenna: Antenna, directions: Sequence[Direction], kind: BeamKind, start: Complexes | None
) -> list[Complexes]:
    if not directions:
        return []
    return [correction_beam(fields, kind, start) for fields in relative_fields(antenna, directions, start)]


def _share_a_ridge(antenna: Antenna, one: SideLobe, other: SideLobe) -> bool:
    directions, width = [one.direction_deg, other.direction_deg], antenna.resolution_deg
    return math.dist(*directions) < _BEAMS_APART * width and bool(
        np.ptp(off_boresight_deg(directions)) < _SAME_RADIUS * width
    )


def _obstacle(antenna: Antenna, taken: list[Direction], direction: Direction, start: Complexes | None) -> str | None:
    if off_boresight_deg(direction)[0] < antenna.resolution_deg:
        return "it is within the nominal antenna's main beam"
    if max(map(abs, direction)) >= 90 or not relative_fields(antenna, [direction])[0, 1:].any():
        return "no element reaches it"
    if (loss_db := scan_loss_db(antenna, _beams(antenna, [direction], "array", start)[0], start)) > _MOST_SCAN_LOSS_DB:
        return f"the feed's best beam there is {loss_db:.0f} dB weaker than the main beam"
    if len(taken) == _MOST_LOBES:
        return f"more than {_MOST_LOBES} lobes are better found by a survey, with region_deg"
    directions = [*taken, direction]
    beams = np.array(_beams(antenna, directions, choose_kind(antenna, directions, start), start))
    if np.linalg.cond(relative_fields(antenna, directions) @ beams.T) > _MOST_CONDITION:
        return "the feed has no beam for it that is independent of those for the higher lobes"
    return None


@dataclass(frozen=True)
class ProposedGoal:
    proposal: Proposal
    most_gain_loss_db: float
    warnings: list[str]

    @property
    def toml(self) -> str:
        lobes = [list(each.lobe.direction_deg) for each in self.proposal.corrections]
        keys = {"strategy": '"ism"', "lobes_deg": lobes, "level_db": float(self.proposal.level_db)}
        return "[goal]\n" + "".join(f"{key} = {value}\n" for key, value in keys.items())

    def save_beams(self, path: Path) -> None:
        rows = [
            (number, *each.lobe.direction_deg, channel, f"{to_db(weight):.3f}", f"{np.angle(weight, deg=True):.2f}")
            for number, each in enumerate(self.proposal.corrections, 1)
            for channel, weight in enumerate(each.weights, 1)
            if weight
        ]
        write_table(path, ("lobe", "azimuth_deg", "elevation_deg", "channel", "gain_db", "phase_deg"), rows)


def propose_goal(setup: Setup, pattern: FilePattern, level_db: float | None = None) -> ProposedGoal:
    """`pattern` is that of the starting beam."""
    if level_db is not None and not -150 <= level_db < 0:
        raise InputError(f"--level-db is {level_db:g}, and must be below 0: a level relative to the main beam")
    antenna = known_pattern_antenna(setup.model_copy(update={"goal": None})) or nominal_antenna(setup)
    if antenna.elements < 2:
        raise InputError(f"{setup._name}: feed: a correction beam needs an element besides the main feed; add some")
    lobes, warnings = _side_lobes(antenna, pattern.lobes())
    if not lobes:
        raise InputError(f"{pattern.path}: has no side lobe that this antenna can point to; measure a wider cut")
    start = start_weights(setup)
    proposal = propose(antenna, lobes, level_db, start)
    if far := [
        label(each.lobe.direction_deg) for each in proposal.corrections if each.scan_loss_db > USEFUL_SCAN_LOSS_DB
    ]:
        warnings.append(f"Beyond the useful scan of the feed, so other directions may rise: {', '.join(far)}.")
    if proposal.region_deg:
        region = "region_deg = [{:.3g}, {:.3g}]".format(*proposal.region_deg)
        warnings.append(f"These lobes lie on a ridge. To hold all of it down, write {region} in place of lobes_deg.")
    return ProposedGoal(proposal, most_gain_loss_db(antenna, proposal.corrections, start), warnings)


def _side_lobes(antenna: Antenna, found: Lobes) -> tuple[list[SideLobe], list[str]]:
    """From boresight, to a hundredth of a lobe's width; and warnings about the pattern."""
    width, warnings, origin = antenna.resolution_deg, [], np.zeros(2)
    if off_boresight_deg(found.direction_deg)[0] > _ON_BORESIGHT * width:
        origin = np.array(found.direction_deg)
        cause = f"The pattern's peak is at {label(found.direction_deg)}, and the lobes are given from there."
        warnings.append(f"{cause} Set the positioner's zero offsets so that boresight is on the beam.")
    if not any(_BEAMWIDTHS[0] < each / width < _BEAMWIDTHS[1] for each in found.beamwidths_deg.values()):
        seen = f"is {min(found.beamwidths_deg.values()):.3g}° wide" if found.beamwidths_deg else "is not all in the cut"
        cause = f"The pattern's main beam {seen}, and the nominal antenna's is about {1.2 * width:.3g}° wide."
        warnings.append(f"{cause} Check the file's angles, and the setup's frequency and diameter.")
    decimals = min(4, 2 - math.floor(math.log10(width)))
    lobes = []
    for lobe in found.side_lobes:
        azimuth, elevation = (((lobe.direction_deg - origin + 180) % 360 - 180).round(decimals) + 0.0).tolist()
        if not (antenna.is_cylinder and elevation):
            lobes.append(SideLobe((azimuth, elevation), lobe.level_db))
    return lobes, warnings
