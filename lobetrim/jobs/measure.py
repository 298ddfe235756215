"""Measures a cut or a grid into CSV files, and plots it."""

import time
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from lobetrim.arrays import Floats
from lobetrim.controller.measuring.reference import PatternSweep
from lobetrim.directions import as_directions, from_azimuth_elevation, from_theta_phi, to_azimuth_elevation
from lobetrim.engine.requests import Budget
from lobetrim.errors import InputError
from lobetrim.formats.table import write_table
from lobetrim.instruments.roles import Settings
from lobetrim.jobs.pattern import PLOT_SUFFIXES
from lobetrim.jobs.session import Observer, Progress, Session
from lobetrim.setup.build.reach import check_directions
from lobetrim.setup.model import Setup

MAX_DIRECTIONS = 100_000

_COLUMNS = ("theta_deg", "phi_deg", "co_db", "co_phase_deg", "azimuth_deg", "elevation_deg", "level_dbm")
_SAVE_EVERY_S = 5.0


def cut(theta_deg: Sequence[float], phi_deg: float) -> Floats:
    """Rows of theta, phi, azimuth and elevation."""
    if not (max(map(abs, theta_deg)) <= 180 and np.isfinite(phi_deg)):
        raise InputError("theta must lie from -180° to 180°, and phi must be a finite angle")
    return np.c_[theta_deg, np.full(len(theta_deg), phi_deg), to_azimuth_elevation(from_theta_phi(theta_deg, phi_deg))]


def grid(azimuth_deg: Sequence[float], elevation_deg: Sequence[float]) -> Floats:
    """The same, back and forth along each elevation."""
    _refuse_too_many(len(azimuth_deg) * len(elevation_deg))
    if max(map(abs, azimuth_deg)) > 180 or max(map(abs, elevation_deg)) > 90:
        raise InputError("azimuth must lie from -180° to 180°, and elevation from -90° to 90°")
    points = [(az, el) for row, el in enumerate(elevation_deg) for az in azimuth_deg[:: -1 if row % 2 else 1]]
    u, v, w = from_azimuth_elevation(points).T
    return np.c_[np.degrees(np.arctan2(np.hypot(u, v), w)), np.degrees(np.arctan2(v, u)), points]


def measure(
    setup: Setup,
    angles_deg: Floats,
    settings: Settings,
    out: Sequence[Path],
    observer: Observer,
    wire_log: Path | None = None,
) -> None:
    """A name that is not a plot's gets the table. That is saved as the readings come, so an interruption loses none."""
    _refuse_too_many(len(angles_deg))
    plots = [path for path in out if path.suffix.lower() in PLOT_SUFFIXES]
    if not (tables := list(dict.fromkeys(path for path in out if path not in plots))):
        raise InputError(f"{plots[0]}: a plot does not keep the readings; add --out {plots[0].with_suffix('.csv')}")
    for path in filter(Path.exists, out):
        raise InputError(f"{path}: already exists, and a measurement is never overwritten; name a new file")
    directions = as_directions(angles_deg[:, 2:])
    check_directions(setup, directions)
    sweep, saved_at = PatternSweep(directions, settings), time.monotonic()

    def save() -> None:
        levels_db = sweep.levels_db().round(3).tolist() if sweep.readings else []
        rows = [
            (*(angles[:2].round(6) + 0.0).tolist(), level_db, reading.phase_deg, *reading.direction, reading.level_dbm)
            for angles, level_db, reading in zip(angles_deg, levels_db, sweep.readings, strict=False)
        ]
        for path in tables:
            write_table(path, _COLUMNS, rows)

    def on_reading(now: Progress) -> None:
        nonlocal saved_at
        observer(now)
        if time.monotonic() > saved_at + _SAVE_EVERY_S:
            save()
            saved_at = time.monotonic()

    session = Session(setup, Budget(), observer=on_reading, wire_log=wire_log or False)
    with session.interrupts.installed():
        try:
            save()  # a file that cannot be written must not cost range time
            session.carry_out(sweep)
        finally:
            if sweep.readings:
                save()
            else:
                for path in filter(Path.exists, tables):
                    path.unlink()
    if session.stopped_by and session.applied:
        session.stopped_by.add_note("The instruments are left with the settings that were being measured.")
    session.raise_if_stopped()
    for path in plots:
        _plot(path, angles_deg, sweep.levels_db())


def _plot(path: Path, angles_deg: Floats, levels_db: Floats) -> None:
    from lobetrim.report.pattern_figures import save_figure  # Matplotlib is slow to import
    from lobetrim.report.run_patterns import draw_sweep

    save_figure(path, lambda figure: draw_sweep(figure, angles_deg, levels_db))


def _refuse_too_many(count: int) -> None:
    if count > MAX_DIRECTIONS:
        raise InputError(f"that is {count} directions, and the limit is {MAX_DIRECTIONS}; take larger steps")
