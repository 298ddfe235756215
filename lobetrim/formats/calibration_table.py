"""Calibration tables: a row for each measured state of each device."""

import re
from pathlib import Path

import numpy as np

from lobetrim.calibration.fitting import DEVICES, Device, Points, PointTable, device_name
from lobetrim.errors import InputError
from lobetrim.formats.headings import CHANNEL_HEADINGS, Layout
from lobetrim.formats.table import TextTable, read_table, write_table

_COLUMNS = {
    "channel": CHANNEL_HEADINGS,
    "device": (),
    "setting": ("state",),
    "gain_db": ("s21_db",),
    "phase_deg": ("s21_deg", "phase"),
}
_SETTING_UNITS = {"v": 1.0, "volts": 1.0, "mv": 0.001, "db": 1.0, "code": 1.0}
_LAYOUT = Layout(_COLUMNS, required=list(_COLUMNS), units={"setting": _SETTING_UNITS})
_DEVICE_WORDS: dict[str, Device] = {"attenuator": "attenuator", "attenuators": "attenuator"}
_DEVICE_WORDS |= {"phaseshifter": "phase_shifter", "phaseshifters": "phase_shifter", "shifter": "phase_shifter"}
_MOST_GAIN_DB = 300


def read_calibration_table(path: Path) -> PointTable:
    table = read_table(path, _LAYOUT)
    settings, gain_db, phase_deg = (table.numbers(name) for name in ("setting", "gain_db", "phase_deg"))
    for row in np.flatnonzero(abs(gain_db) > _MOST_GAIN_DB).tolist():
        raise table.error(row, f"gain_db is {gain_db[row]:g}, which no device gives")
    groups: dict[tuple[int, Device], dict[float, int]] = {}
    for row, channel in enumerate(table.channels()):
        key = channel, _device(table, row)
        earlier = groups.setdefault(key, {}).setdefault(float(settings[row]), row)
        if earlier != row:
            state = f"setting {settings[row]:g} of channel {channel}'s {device_name(key[1])}"
            raise table.error(row, f"{state} is repeated from line {table.lines[earlier]}; keep one of the two")
    _refuse_if_cut_short(path, groups)
    result = {}
    for key, rows_by_setting in groups.items():
        rows = [row for _, row in sorted(rows_by_setting.items())]
        result[key] = Points(settings[rows], gain_db[rows], phase_deg[rows])
    return result


def write_calibration_table(path: Path, table: PointTable) -> None:
    rows = [
        (channel, device, f"{setting:.10g}", f"{gain_db + 0:.4f}", f"{phase_deg + 0:.3f}")
        for device in DEVICES
        for (channel, kind), points in sorted(table.items())
        if kind == device
        for setting, gain_db, phase_deg in zip(points.settings, points.gain_db, points.phase_deg, strict=True)
    ]
    write_table(path, list(_COLUMNS), rows)


def _device(table: TextTable, row: int) -> Device:
    cell = table.cells["device"][row]
    if (device := _DEVICE_WORDS.get(re.sub("[^a-z]", "", cell.lower()))) is None:
        raise table.error(row, f"device is {cell[:40]!r}; write phase_shifter or attenuator")
    return device


def _refuse_if_cut_short(path: Path, groups: dict[tuple[int, Device], dict[float, int]]) -> None:
    """The last device in the file has only the first few of the settings that all the others have."""
    (channel, device), last = max(groups.items(), key=lambda group: max(group[1].values()))
    others = [list(rows) for (other, kind), rows in groups.items() if kind == device and other != channel]
    if others and all(len(settings) > len(last) and settings[: len(last)] == list(last) for settings in others):
        found = f"{len(last)} of the {len(others[0])} settings of channel {channel}'s {device_name(device)}"
        raise InputError(f"{path}: ends after {found}; is the file cut short?")
