"""What `calibrate --from` takes: a table, or Touchstone files with one for each state."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from lobetrim.calibration.fitting import DEVICES, Device, PointTable
from lobetrim.errors import InputError
from lobetrim.formats.calibration_table import read_calibration_table
from lobetrim.formats.state_codes import Note
from lobetrim.formats.touchstone import is_state_files, read_state_files
from lobetrim.simulator.limits import MAX_ELEMENTS


def read_calibration_files(
    path: Path, device: str | None, frequency_ghz: float | None, pattern: str | None, channels: Sequence[int] | None
) -> tuple[PointTable, list[str]]:
    """The measured states, and what the user should know of how they were read."""
    check_import_options(path, frequency_ghz)
    notes: list[str] = []
    table = _read(path, device, frequency_ghz, pattern, notes.append)
    notes += _doubts_of_attenuators(path, table)
    if channels is not None:
        check_import_options(path, frequency_ghz, channels, len({channel for channel, _ in table}))
        table = {(channel, kind): points for (_, kind), points in table.items() for channel in channels}
    return table, notes


def check_import_options(
    path: Path, frequency_ghz: float | None, channels: Sequence[int] | None = None, channels_found: int = 1
) -> None:
    if frequency_ghz is not None and not 0 < frequency_ghz < np.inf:
        raise InputError(f"--frequency-ghz is {frequency_ghz:g}; give a frequency above zero")
    if channels is not None and channels_found > 1:
        raise InputError(f"{path}: has several channels already, so --channels does not apply")
    if channels is not None and not (channels and min(channels) >= 1 and max(channels) <= MAX_ELEMENTS):
        raise InputError(f"--channels must lie from 1 to {MAX_ELEMENTS}")


def _read(path: Path, device: str | None, frequency_ghz: float | None, pattern: str | None, note: Note) -> PointTable:
    if not path.exists():
        raise InputError(f"{path}: does not exist")
    kinds: list[Device] = [kind for kind in DEVICES if device in (None, kind)]
    if not kinds:
        raise InputError(f"--device is {device!r}; choose phase_shifter or attenuator")
    if is_state_files(path):
        if device is None or frequency_ghz is None:
            needed = "--device (phase_shifter or attenuator) and --frequency-ghz"
            raise InputError(f"{path}: Touchstone files need {needed}")
        return read_state_files(path, kinds[0], frequency_ghz, pattern, note)
    if pattern:
        raise InputError(f"{path}: is a table, and --pattern is for the names of Touchstone files")
    table = read_calibration_table(path, kinds[0] if device else None, frequency_ghz, note)
    if not (table := {key: points for key, points in table.items() if key[1] in kinds}):
        raise InputError(f"{path}: has no rows for the device {device}")
    return table


def _doubts_of_attenuators(path: Path, table: PointTable) -> list[str]:
    """A stepped attenuator is set in decibels of attenuation, and its states may be named for its codes or its gain."""
    points = next((points for (_, device), points in table.items() if device == "attenuator"), None)
    if points is None or len(points) < 3:
        return []
    line = np.polynomial.Polynomial.fit(points.settings, points.gain_db, 1)
    slope, is_straight = line.deriv()(0), np.std(points.gain_db - line(points.settings)) < 0.02 * np.ptp(points.gain_db)
    if not is_straight or abs(slope + 1) < 0.25:
        return []
    found = f"the attenuation {'falls' if slope > 0 else 'rises'} by {abs(slope):.2g} dB for each unit of the setting"
    return [f"{path}: {found}; unless that is volts, change the settings in the table to decibels of attenuation"]
