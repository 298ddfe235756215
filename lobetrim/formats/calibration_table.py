"""Calibration tables: a row for each measured state of each device."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from lobetrim.arrays import Floats, phasor
from lobetrim.calibration.fitting import DEVICES, Device, Points, PointTable, device_name
from lobetrim.errors import InputError, warn_of_input
from lobetrim.formats.headings import CHANNEL_HEADINGS, Layout
from lobetrim.formats.state_codes import Notation, Note, StateWords, channel_shift
from lobetrim.formats.table import TextTable, read_table, write_table

_HEADER = ("channel", "device", "setting", "gain_db", "phase_deg")
_LABELS = {"channel": CHANNEL_HEADINGS, "device": (), "frequency_ghz": ("freq_ghz", "frequency", "freq")}
# Where a table has several columns of one kind, the first of these is read.
_SETTINGS = {
    "setting": ("state",),
    "code": ("word", "control_word", "dac", "dac_code"),
    "voltage": ("volts_v", "v_v", "control_voltage", "tuning_voltage", "bias", "bias_voltage", "vctrl", "vtune"),
    "attenuation": ("set_attenuation", "nominal_attenuation"),
    "delay": (),
}
_GAINS = {
    "gain_db": ("s21_db",),
    "loss_db": ("insertion_loss_db", "il_db"),
    "magnitude_db": ("mag_db", "amplitude_db", "s21_mag_db", "s21_magnitude_db", "s21_log_mag_db", "db(s21)"),
}
_PHASES = {
    "phase_deg": ("s21_deg", "phase"),
    "s21_phase_deg": ("s21_phase", "phase_shift_deg", "s21_angle_deg", "angle_deg", "ang_deg(s21)"),
}
_NOTATIONS: dict[str, Notation] = {"decimal": "decimal", "dec": "decimal", "binary": "binary", "bin": "binary"}
_NOTATIONS |= {"binarylsbfirst": "reversed binary", "hex": "hexadecimal", "hexadecimal": "hexadecimal"}
_REMEDIES: dict[Notation, str] = {
    "decimal": "head the column 'setting (decimal)'",
    "binary": "head the column 'setting (binary)'",
    "reversed binary": "head the column 'setting (binary LSB first)'",
    "hexadecimal": "head the column 'setting (hex)'",
}
_QUANTITIES = {"v": 1.0, "volts": 1.0, "mv": 0.001, "db": 1.0, "ps": 1.0, "ns": 1000.0}
_LAYOUT = Layout(
    {**_LABELS, **_SETTINGS, **_GAINS, **_PHASES},
    required=[tuple(_SETTINGS), tuple(_GAINS), tuple(_PHASES)],
    units=dict.fromkeys(_SETTINGS, _QUANTITIES | dict.fromkeys(["code", *_NOTATIONS], 1.0)),
)
_REMARKS = re.compile(r"note|comment|remark|date|time|sigma|uncert|^s(11|12|22)|return|vswr|^(index|no|#)$", re.I)
_SAME_FREQUENCY = 1e-4
_DEVICE_WORDS: dict[str, Device] = {"attenuator": "attenuator", "attenuators": "attenuator"}
_DEVICE_WORDS |= {"phaseshifter": "phase_shifter", "phaseshifters": "phase_shifter", "shifter": "phase_shifter"}
_MOST_GAIN_DB = 300


def read_calibration_table(
    path: Path, device: Device | None = None, frequency_ghz: float | None = None, note: Note = warn_of_input
) -> PointTable:
    """A table with no column of channels is channel 1's, and one with no column of devices is `device`'s."""
    table = _at_frequency(read_table(path, _LAYOUT), frequency_ghz)
    columns = [[name for name in kind if name in table.cells] for kind in (_SETTINGS, _GAINS, _PHASES)]
    (setting, *_), (gain, *_), (phase, *_) = columns
    unread = [name for names in columns for name in names[1:]] + [h for h in table.unread if not _REMARKS.search(h)]
    passed_over = f"does not read the column(s) {', '.join(repr(name[:40]) for name in unread[:8])}" * bool(unread)
    if unread:
        note(f"{path}: lobetrim {passed_over}; it reads {setting}, {gain} and {phase}")
    devices, channels = _devices(table, device), _channels(table, note)
    gain_db, phase_deg = _gains_db(table, gain, note), table.numbers(phase)
    if not table.units[phase] and "phase_shifter" in devices and 1 < np.ptp(phase_deg) < 7:
        note(f"{path}: its phases are read as degrees; if they are radians, head the column phase_rad")
    settings, gains = np.zeros(len(table)), phasor(gain_db, phase_deg)
    for kind in dict.fromkeys(devices):
        rows = [row for row, each in enumerate(devices) if each == kind]
        first = {table.cells[setting][row].lower(): gains[row] for row in rows if channels[row] == channels[rows[0]]}
        is_alone = len(rows) == len(table)
        settings[rows] = _settings(_rows(table, rows), setting, kind, first, is_alone, note)
    groups: dict[tuple[int, Device], dict[float, int]] = {}
    for row, key in enumerate(zip(channels, devices, strict=True)):
        earlier = groups.setdefault(key, {}).setdefault(float(settings[row]), row)
        if earlier != row:
            state = f"setting {settings[row]:g} of channel {key[0]}'s {device_name(key[1])}"
            remedy = "keep one of the two" + f" (lobetrim {passed_over})" * bool(unread)
            raise table.error(row, f"{state} is repeated from line {table.lines[earlier]}; {remedy}")
    _refuse_if_cut_short(path, groups)
    result = {}
    for key, rows_by_setting in groups.items():
        rows = [row for _, row in sorted(rows_by_setting.items())]
        result[key] = Points(settings[rows], gain_db[rows], phase_deg[rows])
    return result


def write_calibration_table(path: Path, table: PointTable) -> None:
    rows = []
    for device in DEVICES:
        curves = [(channel, points) for (channel, kind), points in sorted(table.items()) if kind == device]
        point = "" if not curves or _reads_back(device, [points for _, points in curves]) else ".0"
        rows += [
            (channel, device, f"{setting:.10g}{point}", f"{gain_db + 0:.4f}", f"{phase_deg + 0:.3f}")
            for channel, points in curves
            for setting, gain_db, phase_deg in zip(points.settings, points.gain_db, points.phase_deg, strict=True)
        ]
    write_table(path, _HEADER, rows)


def _reads_back(device: Device, curves: list[Points]) -> bool:
    """Whether whole numbers without a decimal point would be taken for what they are."""
    words = sorted({f"{setting:.10g}" for points in curves for setting in points.settings})
    gains = {f"{setting:.10g}": gain for setting, gain in zip(curves[0].settings, curves[0].gains, strict=True)}
    return not all(map(str.isdecimal, words)) or StateWords("", device, words, gains, _REMEDIES).are_plainly_decimal()


def _rows(table: TextTable, rows: Sequence[int]) -> TextTable:
    cells = {name: [column[row] for row in rows] for name, column in table.cells.items()}
    return replace(table, lines=[table.lines[row] for row in rows], cells=cells)


def _at_frequency(table: TextTable, frequency_ghz: float | None) -> TextTable:
    if "frequency_ghz" not in table.cells:
        return table
    if not table.units["frequency_ghz"]:
        return replace(table, unread=[*table.unread, "frequency, which has no unit"])
    known = table.numbers("frequency_ghz")
    wanted = frequency_ghz or known[0]
    rows = np.flatnonzero(abs(known - wanted) <= _SAME_FREQUENCY * abs(wanted)).tolist()
    span = " to ".join(dict.fromkeys(f"{each:g}" for each in (known.min(), known.max())))
    if not rows:
        raise InputError(f"{table.path}: has no rows at {wanted:g} GHz; its frequencies are {span} GHz")
    if frequency_ghz is None and len(rows) < len(table):
        remedy = "choose one with `lobetrim calibrate --from` and --frequency-ghz"
        raise InputError(f"{table.path}: has several frequencies, {span} GHz; {remedy}")
    return _rows(table, rows)


def _devices(table: TextTable, device: Device | None) -> list[Device]:
    if "device" in table.cells:
        return [_device(table, row) for row in range(len(table))]
    if device is None:
        remedy = "add one, or give `lobetrim calibrate --from` the option --device phase_shifter or --device attenuator"
        raise InputError(f"{table.path}: has no column 'device'; {remedy}")
    return [device] * len(table)


def _channels(table: TextTable, note: Note) -> list[int]:
    if "channel" not in table.cells:
        return [1] * len(table)
    numbers = table.numbers("channel")
    if channel_shift(table.path, numbers.tolist(), note):
        table = replace(table, cells=table.cells | {"channel": [f"{number + 1:g}" for number in numbers]})
    return table.channels()


def _gains_db(table: TextTable, column: str, note: Note) -> Floats:
    values = table.numbers(column)
    for row in np.flatnonzero(abs(values) > _MOST_GAIN_DB).tolist():
        raise table.error(row, f"{column} is {values[row]:g}, which no device gives")
    if column == "loss_db" and values.mean() < 0:
        note(f"{table.path}: its losses are negative, so they are read as gains, as an analyser shows S21")
        return values
    return -values if column == "loss_db" else values


def _settings(
    table: TextTable, column: str, device: Device, gains: dict[str, complex], is_alone: bool, note: Note
) -> Floats:
    """Of one kind of device. Beside another kind, its settings need not be in the heading's notation."""
    words, unit = [cell.lower() for cell in table.cells[column]], table.units[column]
    stated = "decimal" if unit in _QUANTITIES or (column in ("voltage", "delay") and not unit) else _NOTATIONS.get(unit)
    states = StateWords(str(table.path), device, sorted(set(words)), gains, _REMEDIES)
    codes = states.codes(stated if is_alone or states.could_be(stated) else None, note)
    return np.array([codes[word] for word in words], float) if codes else table.numbers(column)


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
