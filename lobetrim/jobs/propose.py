"""Proposes a goal from a measured pattern. No instrument is touched."""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from lobetrim.arrays import to_db
from lobetrim.controller.beams import USEFUL_SCAN_LOSS_DB
from lobetrim.controller.proposal import Proposal, most_gain_loss_db, propose
from lobetrim.directions import label, off_boresight_deg
from lobetrim.errors import InputError
from lobetrim.formats.table import write_table
from lobetrim.jobs.file_pattern import FilePattern
from lobetrim.setup.model import Setup, drawn_antenna
from lobetrim.setup.pattern_antennas import known_pattern_antenna
from lobetrim.simulator.antenna import Antenna
from lobetrim.simulator.design.beam import SideLobe
from lobetrim.simulator.lobes import Lobes

# These are in units of λ/D.
_ON_BORESIGHT = 0.3
_BEAMWIDTHS = (0.7, 3.0)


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
    """`pattern` is that of the main feed alone."""
    if level_db is not None and not -150 <= level_db < 0:
        raise InputError(f"--level-db is {level_db:g}, and must be below 0: a level relative to the main beam")
    antenna = known_pattern_antenna(setup.model_copy(update={"goal": None})) or drawn_antenna(setup)
    if antenna.elements < 2:
        raise InputError(f"{setup._name}: feed: a correction beam needs an element besides the main feed; add some")
    lobes, warnings = _side_lobes(antenna, pattern.lobes())
    if not lobes:
        raise InputError(f"{pattern.path}: has no side lobe that this antenna can point to; measure a wider cut")
    proposal = propose(antenna, lobes, level_db)
    if far := [
        label(each.lobe.direction_deg) for each in proposal.corrections if each.scan_loss_db > USEFUL_SCAN_LOSS_DB
    ]:
        warnings.append(f"Beyond the useful scan of the feed, so other directions may rise: {', '.join(far)}.")
    if proposal.region_deg:
        region = "region_deg = [{:.3g}, {:.3g}]".format(*proposal.region_deg)
        warnings.append(f"These lobes lie on a ridge. To hold all of it down, write {region} in place of lobes_deg.")
    return ProposedGoal(proposal, most_gain_loss_db(antenna, proposal.corrections), warnings)


def _side_lobes(antenna: Antenna, found: Lobes) -> tuple[list[SideLobe], list[str]]:
    """From boresight, to a hundredth of a lobe's width; and doubts about the pattern."""
    width, warnings, origin = antenna.resolution_deg, [], np.zeros(2)
    if off_boresight_deg(found.direction_deg)[0] > _ON_BORESIGHT * width:
        origin = np.array(found.direction_deg)
        warnings.append(
            f"The pattern's peak is at {label(found.direction_deg)}, and the lobes are given from there. "
            "Set the positioner's zero offsets so that boresight is on the beam."
        )
    if not any(_BEAMWIDTHS[0] < each / width < _BEAMWIDTHS[1] for each in found.beamwidths_deg.values()):
        seen = f"is {min(found.beamwidths_deg.values()):.3g}° wide" if found.beamwidths_deg else "is not all in the cut"
        warnings.append(
            f"The pattern's main beam {seen}, and the drawn antenna's is about {1.2 * width:.3g}° wide. "
            "Check the file's angles, and the setup's frequency and diameter."
        )
    decimals = min(4, 2 - math.floor(math.log10(width)))
    lobes = []
    for lobe in found.side_lobes:
        azimuth, elevation = (((lobe.direction_deg - origin + 180) % 360 - 180).round(decimals) + 0.0).tolist()
        if not (antenna.is_cylinder and elevation):
            lobes.append(SideLobe((azimuth, elevation), lobe.level_db))
    return lobes, warnings
