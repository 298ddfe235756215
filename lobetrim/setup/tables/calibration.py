"""`[calibration]`: what the controller takes the devices to do."""

from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from lobetrim.calibration.fitting import Curves, Fits, PointTable, device_name, fit_table
from lobetrim.calibration.joint.fitting import JointFits, States, fit_joint
from lobetrim.errors import InputError
from lobetrim.formats.calibration_table import read_calibration_table
from lobetrim.formats.joint_table import is_joint_table, read_joint_table
from lobetrim.instruments.gain_codes import GainCodes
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
        if is_joint_table(file):
            raise InputError(f"{file}: is a beamformer's table, but the setup has no [beamformer]")
        table = read_calibration_table(file)
        for channel, device in table.keys() & merged.keys():
            raise InputError(f"{file}: channel {channel}'s {device_name(device)} is also in an earlier table")
        merged |= table
    return fit_table(merged, " and ".join(map(str, files)), nominal)


def fit_joint_files(files: list[Path], nominal: Curves) -> JointFits:
    """A beamformer's tables, which between them must have each channel once."""
    phases, gains, count = nominal[0][0], nominal[1][0], len(nominal[0])
    assert isinstance(gains, GainCodes)
    merged: dict[int, States] = {}
    for file in files:
        if not is_joint_table(file):
            remedy = "`lobetrim calibrate` makes one"
            raise InputError(
                f"{file}: a [beamformer] needs a table with the columns phase_code and gain_code; {remedy}"
            )
        table, _ = read_joint_table(file, (phases, gains))
        for channel in table.keys() & merged.keys():
            raise InputError(f"{file}: channel {channel} is also in an earlier table")
        if max(table) > count:
            raise InputError(f"{file}: has rows for channel {max(table)}, but the feed's channels are 1 to {count}")
        merged |= table
    for channel in sorted(set(range(1, count + 1)) - set(merged)):
        raise InputError(f"{' and '.join(map(str, files))}: there are no rows for channel {channel}")
    return fit_joint(merged, phases, gains)
