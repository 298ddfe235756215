"""`[calibration]`: what the controller takes the devices to do."""

from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from lobetrim.calibration.fitting import Curves, Fits, PointTable, device_name, fit_table
from lobetrim.errors import InputError
from lobetrim.formats.calibration_table import read_calibration_table
from lobetrim.schema import Count, Positive, SetupPath, Switch, Table, key_error

TABLE = "table.csv"


def _as_files(value: Any) -> Any:
    return [value] if isinstance(value, str) else value


TableFiles = Annotated[
    list[SetupPath], Field(min_length=1), BeforeValidator(_as_files, json_schema_input_type=str | list[str])
]


class OtherFrequency(Table):
    frequency_ghz: Positive
    """One of `goal.frequencies_ghz`."""
    table: TableFiles
    """As `table`, measured at that frequency."""


class CalibrationTable(Table):
    table: TableFiles | None = None
    """A calibration table, or a list of them, such as one for each kind of device."""
    in_situ: Switch = False
    """Calibrate at the start of each run, out of its budget. With a `table` of the devices, only find the cables."""
    readings_per_channel: Annotated[Count, Field(le=5000)] = 100
    """The most that `lobetrim calibrate`, or `in_situ` with no table, spends on a channel. More measure more states."""
    at: list[OtherFrequency] = []
    """The tables for a run at several frequencies, besides those for the setup's own."""

    def files(self, frequency_ghz: float | None = None) -> list[Path]:
        if frequency_ghz is None:
            return self.table or []
        return [file for each in self.at if each.frequency_ghz == frequency_ghz for file in each.table]

    @model_validator(mode="after")
    def _names_files(self) -> Self:
        if self.at and not self.table:
            raise key_error("table", "is needed for the setup's own frequency, beside those in [[calibration.at]]")
        for file in [*self.files(), *(file for each in self.at for file in each.table)]:
            if file.is_dir():
                raise key_error("table", f"{file} is a folder; name the {TABLE} in it")
        return self


def fit_files(files: list[Path], nominal: Curves) -> Fits:
    merged: PointTable = {}
    for file in files:
        table = read_calibration_table(file)
        for channel, device in table.keys() & merged.keys():
            raise InputError(f"{file}: channel {channel}'s {device_name(device)} is also in an earlier table")
        merged |= table
    return fit_table(merged, " and ".join(map(str, files)), nominal)
