"""The device curves that a setup calls for at each of its frequencies, and warnings about them."""

from collections.abc import Iterator, Mapping
from pathlib import Path

from pydantic_core import PydanticCustomError

from lobetrim.calibration.array import ArrayCalibration
from lobetrim.calibration.channel import Channel
from lobetrim.calibration.diagnosis import diagnose, diagnose_joint, joint_gaps, run_warnings
from lobetrim.calibration.fitting import DEVICES, Curves, Fits, device_name, fitted_curves
from lobetrim.controller.problem import Band
from lobetrim.errors import InputError
from lobetrim.formats.pattern_files import SAME_FREQUENCY
from lobetrim.formats.records import RECORD, Calibration, file_digest, read_record
from lobetrim.instruments.gain_codes import GainCodes
from lobetrim.instruments.registry import ROLES
from lobetrim.instruments.tables import ReceiverTable, SourceTable
from lobetrim.setup.build.antennas import nominal_antenna
from lobetrim.setup.build.range import is_simulated, nominal_curves
from lobetrim.setup.build.start import start_weights
from lobetrim.setup.model import Setup, other_frequencies
from lobetrim.setup.tables.calibration import fit_files, fit_joint_files
from lobetrim.setup.tables.instruments import instrument_tables

_UNCALIBRATED = (
    "The beamformer has no calibration, so its gain codes are only guessed at. Run `lobetrim calibrate`, and name "
    "its table under [calibration]."
)


def array_calibration(setup: Setup, other_ghz: float | None = None) -> tuple[ArrayCalibration, list[str]]:
    """From the setup's tables, or else from the data sheets; and warnings."""
    nominal, frequency_ghz = nominal_curves(setup, other_ghz), other_ghz or setup.frequency_ghz
    if not (setup.calibration and setup.calibration.table):
        is_guess = bool(setup.beamformer) and not (setup.calibration and setup.calibration.in_situ)
        return ArrayCalibration(*nominal, beam=start_weights(setup)), [_UNCALIBRATED] * is_guess
    channels, warnings = channels_from(setup.calibration.files(other_ghz), nominal)
    for file, record in _records(setup, other_ghz):
        if record.frequency_ghz and abs(record.frequency_ghz / frequency_ghz - 1) > SAME_FREQUENCY:
            warnings.append(
                f"{file} was made at another frequency: {record.frequency_ghz:g} GHz, not {frequency_ghz:g} GHz."
            )
    return ArrayCalibration.of(channels, start_weights(setup)), warnings


def channels_from(files: list[Path], nominal: Curves) -> tuple[list[Channel], list[str]]:
    """What some tables say that each channel does; and warnings."""
    if isinstance(nominal[1][0], GainCodes):
        joint = fit_joint_files(files, nominal)
        return [fit.channel for fit in joint.values()], run_warnings(diagnose_joint(joint)) + joint_gaps(joint)
    fits = fit_files(files, nominal)
    return list(map(Channel, *fitted_curves(fits, nominal))), run_warnings(diagnose(fits)) + list(_gaps(fits))


def other_instruments(setup: Setup, names: Mapping[str, str]) -> list[str]:
    """Warnings for calibrations that were made with other devices than those now connected."""
    subjects = {
        "phase_shifters": "phase shifters were",
        "attenuators": "attenuators were",
        "beamformer": "beamformer was",
    }
    return [
        f"{file} was made for other instruments: the {subjects[role]} {then!r}, not {names[role]!r}."
        for file, record in _records(setup)
        for role, then in record.instruments.items()
        if role in subjects and names.get(role, then) != then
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


def other_bands(setup: Setup) -> tuple[list[Band], list[str]]:
    """The nominal antenna and its calibration at each frequency besides the setup's own; and warnings."""
    bands, warnings = [], []
    try:
        _check_calibration(setup)
        if other_frequencies(setup):
            _check_instruments(setup)
    except InputError as error:
        raise InputError(f"{setup._name}: {error}") from None
    for frequency_ghz in other_frequencies(setup):
        calibration, own_warnings = array_calibration(setup, frequency_ghz)
        bands.append(Band(nominal_antenna(setup, frequency_ghz), calibration, frequency_ghz))
        warnings += [f"At {frequency_ghz:g} GHz: {warning}" for warning in own_warnings]
    return bands, warnings


def _check_calibration(setup: Setup) -> None:
    calibration, others = setup.calibration, other_frequencies(setup)
    if calibration is None:
        return
    if calibration.in_situ and others:
        remedy = "run `lobetrim calibrate` at each, and name the tables in table and [[calibration.at]]"
        raise InputError(f"calibration.in_situ: works at one frequency; {remedy}")
    listed = [each.frequency_ghz for each in calibration.at]
    if unused := [frequency for frequency in listed if frequency not in others]:
        cause = f"{unused[0]:g} GHz is not among the other frequencies in goal.frequencies_ghz"
        raise InputError(f"calibration.at: {cause}")
    if calibration.table and (missing := [frequency for frequency in others if frequency not in listed]):
        cause = f"{missing[0]:g} GHz has no table, and cables turn the phase differently there"
        raise InputError(f"calibration.at: {cause}; add [[calibration.at]] with its frequency_ghz and table")


def _check_instruments(setup: Setup) -> None:
    if setup.receiver and not (setup.source or setup.receiver.has_own_source or is_simulated(setup)):
        raise InputError("goal.frequencies_ghz: nothing can change the source's frequency; add a [source] table")
    for key, table in (each for role in ROLES for each in instrument_tables(setup, role)):
        if isinstance(table, ReceiverTable | SourceTable) and (why := table.why_not_retuned()):
            raise InputError(f"{key}: cannot be retuned for goal.frequencies_ghz: {why}")
        for frequency_ghz in other_frequencies(setup):
            try:
                table.check_frequency(frequency_ghz)
            except PydanticCustomError as error:
                raise InputError(f"{key}.{(error.context or {})['key']}: {error.message()}") from None
