"""Cuts from `measure` that a run's folder keeps for its report."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np

from lobetrim.arrays import Floats
from lobetrim.errors import InputError
from lobetrim.formats.headings import Layout
from lobetrim.formats.table import read_table, write_table

When = Literal["before", "after"]
WHENS: tuple[When, When] = ("before", "after")
CUTS = "cuts"
COLUMNS = ("theta_deg", "phi_deg", "azimuth_deg", "elevation_deg", "co_db")

_LAYOUT = Layout(dict.fromkeys(COLUMNS, ()), required=COLUMNS, remedy="give a table that `lobetrim measure` wrote")


@dataclass(frozen=True, eq=False)
class MeasuredCut:
    when: When
    """With the starting beam, or with the run's final settings."""
    rows: Floats
    """Of `COLUMNS`."""

    @classmethod
    def of(cls, when: When, rows: Floats, name: object) -> "MeasuredCut":
        if len(rows) < 2 or not np.ptp(rows[:, 2:4], axis=0).any():
            raise InputError(f"{name}: has one direction only, and a cut needs more")
        if np.ptp(rows[:, 1:4], axis=0).all():
            raise InputError(f"{name}: is a grid, and a report takes cuts; measure one in theta, or along one axis")
        return cls(when, rows)

    @classmethod
    def read(cls, when: When, path: Path) -> "MeasuredCut":
        table = read_table(path, _LAYOUT)
        return cls.of(when, np.transpose([table.numbers(column) for column in COLUMNS]), path)

    @property
    def directions(self) -> Floats:
        return self.rows[:, 2:4]

    @property
    def levels_db(self) -> Floats:
        """From boresight."""
        return self.rows[:, 4]

    @property
    def line(self) -> tuple[str, str, Floats]:
        """What is held, what varies, and its values."""
        theta, phi, azimuth, elevation, _ = self.rows.T + 0.0
        if not np.ptp(phi):
            return f"φ = {phi[0]:g}°", "θ, from boresight (°)", theta
        if np.ptp(azimuth):
            return f"Elevation {elevation[0]:g}°", "Azimuth (°)", azimuth
        return f"Azimuth {azimuth[0]:g}°", "Elevation (°)", elevation


def kept_cuts(folder: Path) -> list[MeasuredCut]:
    return [MeasuredCut.read(when, path) for when in WHENS for path in sorted((folder / CUTS).glob(f"{when}-*.csv"))]


def keep_cut(folder: Path, cut: MeasuredCut) -> None:
    """One that is there already is not kept twice."""
    for kept in kept_cuts(folder):
        if kept.rows.shape == cut.rows.shape and np.allclose(kept.rows, cut.rows, rtol=0, atol=1e-3):
            if kept.when != cut.when:
                raise InputError(
                    f'{folder / CUTS}: has that cut as "{kept.when}"; delete it there to call it "{cut.when}"'
                )
            return
    number = 1
    while (path := folder / CUTS / f"{cut.when}-{number}.csv").exists():
        number += 1
    write_table(path, COLUMNS, cut.rows.tolist())
