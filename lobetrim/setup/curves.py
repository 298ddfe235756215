"""The device curves that a setup calls for, and any doubts about them."""

from collections.abc import Iterator, Mapping
from pathlib import Path

from lobetrim.calibration.array import ArrayCalibration
from lobetrim.calibration.diagnosis import diagnose, run_warnings
from lobetrim.calibration.fitting import DEVICES, Fits, device_name, fitted_curves
from lobetrim.errors import InputError
from lobetrim.formats.calibration_record import RECORD, Calibration
from lobetrim.formats.records import file_digest, read_record
from lobetrim.setup.calibration import fit_files
from lobetrim.setup.model import Setup
from lobetrim.setup.range import nominal_curves

_SAME_FREQUENCY = 1e-4


def array_calibration(setup: Setup, other_ghz: float | None = None) -> tuple[ArrayCalibration, list[str]]:
    """From the setup's tables, or else from the data sheets; and warnings."""
    nominal, frequency_ghz = nominal_curves(setup, other_ghz), other_ghz or setup.frequency_ghz
    if not (setup.calibration and setup.calibration.table):
        return ArrayCalibration(*nominal), []
    fits = fit_files(setup.calibration.files(other_ghz), nominal)
    warnings = run_warnings(diagnose(fits)) + list(_gaps(fits))
    for file, record in _records(setup, other_ghz):
        if record.frequency_ghz and abs(record.frequency_ghz / frequency_ghz - 1) > _SAME_FREQUENCY:
            warnings.append(
                f"{file} was made at another frequency: {record.frequency_ghz:g} GHz, not {frequency_ghz:g} GHz."
            )
    return ArrayCalibration(*fitted_curves(fits, nominal)), warnings


def other_instruments(setup: Setup, names: Mapping[str, str]) -> list[str]:
    """Warnings for calibrations that were made with other devices than those now connected."""
    return [
        f"{file} was made for other instruments: the {role.replace('_', ' ')} were {then!r}, not {names[role]!r}."
        for file, record in _records(setup)
        for role, then in record.instruments.items()
        if role in ("phase_shifters", "attenuators") and names.get(role, then) != then
    ]


def _gaps(fits: Fits) -> Iterator[str]:
    for device in DEVICES:
        if (1, device) not in fits:
            yield f"The calibration has no {device_name(device)} rows, so the data sheet stands in for them."
    if (fit := fits.get((1, "attenuator"))) and fit.points.settings[0] > fit.curve.settings[0] + 1:
        yield f"The attenuators' steps under {fit.points.settings[0]:g} dB were not measured, and are extrapolated."


def _records(setup: Setup, other_ghz: float | None = None) -> Iterator[tuple[Path, Calibration]]:
    """The record beside each table, if it is that table's."""
    for file in setup.calibration.files(other_ghz) if setup.calibration else []:
        try:
            record = read_record(file.with_name(RECORD), Calibration)
        except InputError:
            continue  # a table needs no record
        if record.table_sha256 == file_digest(file):
            yield file, record
