"""Design help: the simulator's answers in the setup's own units, and their files."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from lobetrim.arrays import Complexes, Floats, to_db
from lobetrim.directions import BORESIGHT, Direction, from_azimuth_elevation
from lobetrim.errors import InputError
from lobetrim.formats.pattern_files import level_columns
from lobetrim.formats.table import write_table
from lobetrim.jobs.pattern import PLOT_SUFFIXES
from lobetrim.setup.build.antennas import nominal_antenna, simulated_antenna
from lobetrim.setup.build.start import start_weights
from lobetrim.setup.model import Setup, wavelengths_per_unit
from lobetrim.simulator.design.focal_region import focal_field
from lobetrim.simulator.design.placement import place_feed, scan_limit_deg
from lobetrim.simulator.design.scanning import Match, scan_loss_db, scan_weights, useful_scan_deg

MAX_FOCAL_POINTS = 50_000


@dataclass(frozen=True)
class FeedPlace:
    position: list[float]
    """For `feed.positions`."""
    tilts_deg: list[float]
    """For `feed.tilts_deg`."""
    loss_db: float


@dataclass(frozen=True)
class ScanRange:
    by_weights_deg: float
    """With the setup's elements where they are."""
    by_moving_deg: float
    """With one element, placed and tilted at its best."""
    out_of_room: bool
    """That element could move no farther, and has lost less than was allowed."""


class DesignAid:
    def __init__(self, setup: Setup, *, with_errors: bool) -> None:
        self._antenna = (simulated_antenna if with_errors else nominal_antenna)(setup)
        start, boresight = start_weights(setup), from_azimuth_elevation(BORESIGHT)
        self._start_gain_db = 0.0
        """Of the starting beam, over channel 1 alone, from which the simulator counts its losses."""
        if start is not None:
            beam, alone = (
                self._antenna.pattern(boresight, each)[0][0] for each in (start, self._antenna.main_feed_alone)
            )
            self._start_gain_db = float(to_db(beam / alone))
        self._per_unit = wavelengths_per_unit(setup)
        self._unit = "λ" if setup.length_unit == "wavelength" else setup.length_unit

    def place(self, direction: Direction, *, in_focal_plane: bool) -> FeedPlace:
        found = place_feed(self._antenna, self._ray(direction), in_focal_plane=in_focal_plane)
        decimals = max(0, 3 + round(np.log10(self._per_unit)))  # a thousandth of a wavelength
        position = (found.offset / self._per_unit).round(decimals) + 0.0
        return FeedPlace(position.tolist(), (np.degrees(found.tilts).round(1) + 0.0).tolist(), found.loss_db)

    def scan_range(self, phi_deg: float, loss_db: float) -> ScanRange:
        if not (0 < loss_db <= 20 and np.isfinite(phi_deg)):
            raise InputError("the loss must be above 0 and at most 20 dB, and phi must be a finite angle")
        if self._antenna.is_cylinder and phi_deg % 180:
            raise InputError(f"a cylinder scans at phi = 0° and 180° only, not at {phi_deg:g}°")
        return ScanRange(
            useful_scan_deg(self._antenna, phi_deg, loss_db - self._start_gain_db),
            *scan_limit_deg(self._antenna, phi_deg, loss_db),
        )

    def save_weights(self, direction: Direction, method: Match, path: Path) -> float:
        """Write the conjugate-match weights. Returns their beam's loss against the starting beam on boresight."""
        ray = self._ray(direction)
        weights = scan_weights(self._antenna, ray, method)
        columns = to_db(weights).round(4) + 0.0, np.angle(weights, deg=True).round(4) + 0.0
        rows = zip(range(1, len(weights) + 1), *(column.tolist() for column in columns), strict=True)
        write_table(path, ["channel", "gain_db", "phase_deg"], rows)
        return float(scan_loss_db(self._antenna, ray[None])[0]) + self._start_gain_db

    def save_focal_field(
        self, direction: Direction, lines: Sequence[Sequence[float]], paths: Sequence[Path]
    ) -> tuple[Floats, float]:
        """Write the field at every combination of the x, y and z in `lines`. Returns its peak's place and level."""
        self._check_focal_job(lines, paths)
        z, y, x = np.meshgrid(*lines[::-1], indexing="ij")
        places = np.stack([x, y, z], -1).reshape(-1, 3)
        if np.linalg.norm(places, axis=1).max() * self._per_unit > 0.9 * self._antenna.mount.distance:
            raise InputError(f"some points are as far from the focus as the reflector is; give them in {self._unit}")
        fields = focal_field(self._antenna, self._ray(direction), places * self._per_unit)
        names = ["Ey"] if self._antenna.is_cylinder else ["Ex", "Ey", "Ez"]
        components = {name: fields[:, "xyz".index(name[1])] for name in names}
        for path in paths:
            if path.suffix.lower() in PLOT_SUFFIXES:
                self._plot_focal_field(path, lines, components)
                continue
            columns = dict(zip("xyz", places.T, strict=True))
            for name, field in components.items():
                columns |= level_columns(name.lower(), field)
            write_table(path, list(columns), np.stack(list(columns.values()), 1).tolist())
        sizes = np.linalg.norm(fields, axis=1)
        return places[sizes.argmax()], float(to_db(sizes.max()))

    def _check_focal_job(self, lines: Sequence[Sequence[float]], paths: Sequence[Path]) -> None:
        counts = [len(line) for line in lines]
        if (points := np.prod(counts, dtype=float)) > MAX_FOCAL_POINTS:
            limit = f"the limit is {MAX_FOCAL_POINTS}"
            raise InputError(f"this asks for {points:.3g} points, and {limit}; take larger steps")
        if self._antenna.is_cylinder and any(lines[1]):
            raise InputError("a cylinder's field is the same at every y; leave --y out")
        for path in paths:
            if path.suffix.lower() not in (".csv", *PLOT_SUFFIXES):
                raise InputError(f"{path}: end the name in one of .csv, {', '.join(PLOT_SUFFIXES)}")
            if path.suffix.lower() != ".csv" and counts.count(1) not in (1, 2):
                raise InputError(f"{path}: a plot shows a line or a plane; sweep one or two of x, y and z")

    def _plot_focal_field(self, path: Path, lines: Sequence[Sequence[float]], fields: dict[str, Complexes]) -> None:
        from lobetrim.report.pattern_figures import draw_focal_field, save_figure  # Matplotlib is slow to import

        swept = {f"{name} ({self._unit})": np.array(line) for name, line in zip("xyz", lines, strict=True) if line[1:]}
        shape = [len(line) for line in reversed(swept.values())]
        levels = {name: to_db(field).reshape(shape) for name, field in fields.items()}
        save_figure(path, lambda figure: draw_focal_field(figure, swept, levels))

    def _ray(self, direction: Direction) -> Floats:
        if self._antenna.is_cylinder and direction[1]:
            raise InputError(f"a cylinder's beam has elevation 0, not {direction[1]:g}°")
        return from_azimuth_elevation(direction)[0]
