"""Measures a cut or a grid into CSV files, and plots it."""

import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from lobetrim.arrays import Floats
from lobetrim.controller.measuring.reference import PatternSweep
from lobetrim.directions import as_directions, from_azimuth_elevation, from_theta_phi, to_azimuth_elevation
from lobetrim.engine.requests import Budget, levels_dbm
from lobetrim.errors import InputError
from lobetrim.formats.table import write_table
from lobetrim.instruments.roles import Settings
from lobetrim.jobs.measurement import COLUMNS, Measurement, refuse_overwriting, rows_of
from lobetrim.jobs.pattern import PLOT_SUFFIXES
from lobetrim.jobs.session import Observer, Progress, Session
from lobetrim.setup.build.reach import check_directions
from lobetrim.setup.model import Setup

MAX_DIRECTIONS = 100_000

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
    observer: Observer = lambda now: None,
    wire_log: Path | None = None,
) -> Measurement:
    """A name that is not a plot's gets the table. That is saved as the readings come, so an interruption loses none."""
    _refuse_too_many(len(angles_deg))
    plots = [path for path in out if path.suffix.lower() in PLOT_SUFFIXES]
    tables = list(dict.fromkeys(path for path in out if path not in plots))
    if plots and not tables:
        raise InputError(f"{plots[0]}: a plot does not keep the readings; add --out {plots[0].with_suffix('.csv')}")
    for path in out:
        refuse_overwriting(path)
    directions = as_directions(angles_deg[:, 2:])
    check_directions(setup, directions)
    sweep, saved_at = PatternSweep(directions, settings), time.monotonic()

    def save() -> None:
        rows = rows_of(_so_far(angles_deg, sweep)) if tables and sweep.readings else []
        for path in tables:
            write_table(path, COLUMNS, rows)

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
                for path in tables:
                    with suppress(OSError):  # another program may have it open
                        path.unlink()
    if session.stopped_by and session.applied:
        session.stopped_by.add_note("The instruments are left with the settings that were being measured.")
    session.raise_if_stopped()
    measurement = _so_far(angles_deg, sweep)
    for path in plots:
        measurement.save(path)
    return measurement


def _so_far(angles_deg: Floats, sweep: PatternSweep) -> Measurement:
    readings = sweep.readings
    theta_deg, phi_deg = angles_deg[: len(readings), :2].T.round(6) + 0.0
    phase_deg = None if readings[0].phase_deg is None else np.array([reading.phase_deg for reading in readings])
    azimuth_deg, elevation_deg = np.array([reading.direction for reading in readings]).T
    co_db, level_dbm = sweep.levels_db().round(3), levels_dbm(readings)
    return Measurement(theta_deg, phi_deg, co_db, phase_deg, azimuth_deg, elevation_deg, level_dbm)


def _refuse_too_many(count: int) -> None:
    if count > MAX_DIRECTIONS:
        raise InputError(f"that is {count} directions, and the limit is {MAX_DIRECTIONS}; take larger steps")
