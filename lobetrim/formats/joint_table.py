"""A beamformer's calibration table: a row for each measured pair of a phase code and a gain code."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from lobetrim.arrays import DB_PER_NEPER, Booleans, Floats, Integers, phasor, to_db, wrap_deg
from lobetrim.calibration.joint.fitting import LEAST_STATES, States
from lobetrim.errors import InputError
from lobetrim.formats.calibration_files import check_import_options
from lobetrim.formats.headings import CHANNEL_HEADINGS, Layout, plain
from lobetrim.formats.table import TextTable, read_table, write_table
from lobetrim.formats.text import read_lines
from lobetrim.instruments.gain_codes import MOST_BITS, GainCodes, GainLaw
from lobetrim.instruments.roles import Curve

_COLUMNS = {
    "channel": CHANNEL_HEADINGS,
    "phase_code": (),
    "gain_code": (),
    "attenuator": ("attenuated",),
    "gain_db": ("s21_db",),
    "phase_deg": ("s21_deg",),
    "sigma_db": (),
    "sigma_deg": (),
}
_LAYOUT = Layout(_COLUMNS, required=["channel", "phase_code", "gain_code", "gain_db", "phase_deg"])
_OFF = "off"
_SWITCH = {"0": "0", "1": "1", "false": "0", "true": "1", "": "0"}
_MOST_GAIN_DB = 300
_LEAST_CODES = 3
_HEADER_WITHIN_LINES = 1000

DataSheet = tuple[Curve, GainCodes]


def is_joint_table(path: Path) -> bool:
    with suppress(InputError):  # a folder or a zip is not one, and any other fault is for its reader to name
        lines = map(plain, read_lines(path)[:_HEADER_WITHIN_LINES] if path.is_file() else ())
        return any("gaincode" in line and "phasecode" in line for line in lines)
    return False


def read_joint_table(path: Path, nominal: DataSheet | None = None) -> tuple[dict[int, States], DataSheet]:
    """The states by channel, and the data sheet: `nominal`, or else one that suits the rows."""
    table = read_table(path, _LAYOUT)
    on = np.array([cell.lower() != _OFF for cell in table.cells["gain_code"]])
    cells = {"gain_code": np.where(on, table.cells["gain_code"], "0").tolist()}
    cells["attenuator"] = [_SWITCH.get(cell.lower(), cell) for cell in table.cells.get("attenuator", [""] * len(on))]
    table = replace(table, cells=table.cells | cells, units={"attenuator": ""} | table.units)
    counts = (len(nominal[0].settings), nominal[1].count) if nominal else (2**MOST_BITS,) * 2
    phases, codes = _codes(table, "phase_code", counts[0]), _codes(table, "gain_code", counts[1])
    attenuated, gain_db = (_codes(table, "attenuator", 2) == 1) & on, table.numbers("gain_db")
    for row in np.flatnonzero(abs(gain_db) > _MOST_GAIN_DB).tolist():
        raise table.error(row, f"gain_db is {gain_db[row]:g}, which no device gives")
    channels, phase_deg = np.array(table.channels()), table.numbers("phase_deg")
    for channel in np.unique(channels).tolist():
        _check_spread(path, channel, *(each[(channels == channel) & on & ~attenuated] for each in (phases, codes)))
    if nominal is None:
        first = channels == channels[0]
        nominal = _likely_phases(phases, phase_deg, on & first), _likely_gains(codes, attenuated, on, gain_db)
    for row in np.flatnonzero(attenuated & (not nominal[1].has_attenuator)).tolist():
        raise table.error(row, "the attenuator is in, but [beamformer] has none; give its attenuator_db")
    sigmas = _sigmas(table, "sigma_db") / DB_PER_NEPER + 1j * np.radians(_sigmas(table, "sigma_deg"))
    settings = nominal[1].joined(codes, attenuated, on).astype(float)
    _refuse_repeats(table, np.c_[channels, phases, settings.astype(int)])
    states = States(phases.astype(float), settings, phasor(gain_db, phase_deg), sigmas)
    return {channel: states[channels == channel] for channel in np.unique(channels).tolist()}, nominal


def read_joint_import(
    path: Path,
    device: str | None = None,
    frequency_ghz: float | None = None,
    pattern: str | None = None,
    channels: Sequence[int] | None = None,
) -> tuple[dict[int, States], Curve, GainCodes]:
    """With the options of `calibrate --from`, and so with no setup."""
    if device not in (None, "beamformer") or pattern:
        raise InputError(f"{path}: is a beamformer's table, so {'--pattern' if pattern else '--device'} does not apply")
    table, nominal = read_joint_table(path)
    check_import_options(path, frequency_ghz, channels, len(table))
    return dict.fromkeys(channels, *table.values()) if channels else table, *nominal


def write_joint_table(path: Path, measured: Mapping[int, States], gains: GainCodes) -> None:
    rows = []
    for channel, states in sorted(measured.items()):
        codes, attenuated, on = gains.split(states.settings)
        numbers = to_db(states.gains), np.angle(states.gains, deg=True)
        sigmas = DB_PER_NEPER * states.sigmas.real, np.degrees(states.sigmas.imag)
        for n in np.lexsort((states.phases, states.settings)):
            state = channel, int(states.phases[n]), int(codes[n]) if on[n] else _OFF, int(attenuated[n] and on[n])
            rows.append((*state, *(f"{column[n] + 0:.4f}" for column in (*numbers, *sigmas))))
    write_table(path, list(_COLUMNS), rows)


def _codes(table: TextTable, column: str, count: int) -> Integers:
    numbers = table.numbers(column)
    for row in np.flatnonzero((numbers != numbers.round()) | (numbers < 0) | (numbers >= count)).tolist():
        also = f', or "{_OFF}"' * (column == "gain_code")
        raise table.error(row, f"{column} is {numbers[row]:g}; write a whole number from 0 to {count - 1}{also}")
    return numbers.astype(int)


def _sigmas(table: TextTable, column: str) -> Floats:
    sigmas = np.nan_to_num(table.numbers(column, gaps=True)) if column in table.cells else np.zeros(len(table))
    for row in np.flatnonzero(sigmas < 0).tolist():
        raise table.error(row, f"{column} is {sigmas[row]:g}, and an uncertainty cannot be negative")
    return sigmas


def _check_spread(path: Path, channel: int, phases: Integers, codes: Integers) -> None:
    if len(phases) < LEAST_STATES or min(len(set(phases)), len(set(codes))) < _LEAST_CODES:
        needed = f"{LEAST_STATES} or more, with {_LEAST_CODES} or more phase codes and as many gain codes"
        raise InputError(f"{path}: channel {channel} has too few rows that are on and unattenuated; it needs {needed}")


def _refuse_repeats(table: TextTable, keys: Integers) -> None:
    _, firsts, which = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    earlier = firsts[which.ravel()]
    for row in np.flatnonzero(earlier != np.arange(len(keys))).tolist():
        raise table.error(row, f"this state is repeated from line {table.lines[earlier[row]]}; keep one of the two")


def _likely_phases(codes: Integers, phase_deg: Floats, counted: Booleans) -> Curve:
    def misfit(bits: int) -> float:
        steps = np.diff(codes[counted]) * 360 / 2**bits
        return min(float(abs(wrap_deg(np.diff(phase_deg[counted]) - turn * steps)).mean()) for turn in (1, -1))

    least = max(2, int(codes.max()).bit_length())
    best = min(range(least, MOST_BITS + 1), key=misfit)
    is_stuck = np.abs(wrap_deg(np.diff(phase_deg[counted]))).mean() <= misfit(best)
    return Curve.coded_phase(least if is_stuck else best)


def _likely_gains(codes: Integers, attenuated: Booleans, on: Booleans, gain_db: Floats) -> GainCodes:
    """The fit needs only a rough law to start from."""
    bits, plain_rows = max(2, int(codes.max()).bit_length()), on & ~attenuated
    laws: tuple[GainLaw, ...] = ("linear", "db")

    def errors_db(gains: GainCodes) -> Floats:
        return gain_db - to_db(gains.law[codes])

    candidates = [(law, range_db) for law in laws for range_db in range(5, 65, 5)]
    law, range_db = min(
        candidates, key=lambda each: errors_db(GainCodes.of(bits, each[0], each[1], 0, 99))[plain_rows].std()
    )
    errors = errors_db(GainCodes.of(bits, law, range_db, 0, 99))
    attenuator_db = max(1.0, errors[plain_rows].mean() - errors[attenuated].mean()) if attenuated.any() else 0
    return GainCodes.of(bits, law, range_db, attenuator_db, range_db + attenuator_db)
