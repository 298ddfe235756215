"""What a run at several frequencies needs of a setup. No instrument is touched."""

from pydantic_core import PydanticCustomError

from lobetrim.controller.problem import Band
from lobetrim.errors import InputError
from lobetrim.instruments.registry import ROLES
from lobetrim.instruments.tables import ReceiverTable, SourceTable
from lobetrim.setup.curves import array_calibration
from lobetrim.setup.instruments import instrument_tables
from lobetrim.setup.model import Setup, drawn_antenna, other_frequencies
from lobetrim.setup.range import is_simulated


def other_bands(setup: Setup) -> tuple[list[Band], list[str]]:
    """The drawn antenna and its calibration at each frequency besides the setup's own; and warnings."""
    bands, warnings = [], []
    try:
        _check_calibration(setup)
        if other_frequencies(setup):
            _check_instruments(setup)
    except InputError as error:
        raise InputError(f"{setup._name}: {error}") from None
    for frequency_ghz in other_frequencies(setup):
        calibration, doubts = array_calibration(setup, frequency_ghz)
        bands.append(Band(drawn_antenna(setup, frequency_ghz), calibration, frequency_ghz))
        warnings += [f"At {frequency_ghz:g} GHz: {doubt}" for doubt in doubts]
    return bands, warnings


def _check_calibration(setup: Setup) -> None:
    calibration, others = setup.calibration, other_frequencies(setup)
    if calibration is None:
        return
    if calibration.in_situ and others:
        raise InputError(
            "calibration.in_situ: works at one frequency; run `lobetrim calibrate` at each, and name the tables "
            "in table and [[calibration.at]]"
        )
    listed = [each.frequency_ghz for each in calibration.at]
    if unused := [frequency for frequency in listed if frequency not in others]:
        raise InputError(
            f"calibration.at: {unused[0]:g} GHz is not among the other frequencies in goal.frequencies_ghz"
        )
    if calibration.table and (missing := [frequency for frequency in others if frequency not in listed]):
        raise InputError(
            f"calibration.at: {missing[0]:g} GHz has no table, and cables turn the phase differently there; add "
            "[[calibration.at]] with its frequency_ghz and table"
        )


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
