"""The records that jobs store, and the versioned JSON files that hold them."""

import hashlib
import json
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any, Literal, TypeVar

from pydantic import ValidationError

from lobetrim.calibration.diagnosis import Kind, Part
from lobetrim.controller.findings import Findings
from lobetrim.errors import InputError
from lobetrim.formats.text import read_text, write_text
from lobetrim.formats.writing import newest
from lobetrim.notebook import summary_html
from lobetrim.schema import Record
from lobetrim.wording import counted

Job = Literal["run", "calibrate", "study"]
RECORD = "calibration.json"
CalibrationMethod = Literal["phase receiver", "amplitudes in place", "table", "touchstone"]
TRIALS_JOURNAL, TRIALS, SUMMARY = "trials.jsonl", "trials.csv", "summary.csv"
PERCENTILES = (10, 50, 90)
COMPARISON = "comparison.csv"
UNCORRECTED, OPTIMUM = "uncorrected", "optimum"


class Versioned(Record):
    format_version: int = 1


R = TypeVar("R", bound=Versioned)


def write_record(path: Path, record: Versioned) -> None:
    fields = {"format_version": record.format_version} | record.model_dump(mode="json")
    write_text(path, _layout(fields) + "\n")


def read_record(path: Path, kind: type[R]) -> R:
    try:
        fields = json.loads(read_text(newest(path)))
        if fields["format_version"] > kind.model_fields["format_version"].default:
            raise InputError(f"{path}: has format version {fields['format_version']}; upgrade lobetrim to read it")
        return kind.model_validate(fields)
    except ValidationError as error:
        problem = error.errors()[0]
        raise InputError(f"{path}: is damaged: {'.'.join(map(str, problem['loc']))}: {problem['msg']}") from None
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{path}: is damaged, or was not written by lobetrim") from None


def file_digest(path: Path) -> str:
    """Line ends do not count, since version control changes them on Windows."""
    return hashlib.sha256(path.read_bytes().replace(b"\r\n", b"\n")).hexdigest()


def _layout(fields: dict[str, object]) -> str:
    """A line for each key and for each entry of a list of records: short enough to read, and to compare."""
    lines = []
    for key, value in fields.items():
        text = json.dumps(value)
        if isinstance(value, list) and value and isinstance(value[0], dict | str):
            text = "[\n    " + ",\n    ".join(map(json.dumps, value)) + "\n  ]"
        lines.append(f"  {json.dumps(key)}: {text}")
    return "{\n" + ",\n".join(lines) + "\n}"


class InputFile(Record):
    """A file that the setup names, and its copy in the folder."""

    named: str
    original: str
    kept_as: str
    sha256: str


class Manifest(Versioned):
    """`run.json`: what a job was started with."""

    job: Job
    lobetrim_version: str
    started: datetime
    setup_file: str | None
    setup_sha256: str
    inputs: list[InputFile] = []
    options: dict[str, Any] = {}
    instruments: dict[str, str] = {}
    switched_source_on: bool = False


class ChannelRecord(Record):
    channel: int
    phase_setting: float
    attenuator_setting: float
    gain_db: float
    """Of the channel's weight by its calibration, relative to the main feed's."""
    phase_deg: float


class RunRecord(Findings, Versioned):
    """`result.json`: what a run found, left on the instruments and spent."""

    applied: bool
    """Whether the instruments confirmed that they hold these settings."""
    channels: list[ChannelRecord]
    readings: int
    moves: int
    range_time_s: float
    faults: list[str] = []
    """Timeouts, dropped links and bad readings that were tried again."""


class CurveRecord(Record):
    channel: int
    device: Part
    states: int
    """How many were measured."""
    lowest_gain_db: float
    highest_gain_db: float
    span_deg: float
    uncertainty_db: float
    """The rms error to expect of the curve; for an attenuator, over its first 30 dB, and for a beamformer 20."""
    uncertainty_deg: float


class CableRecord(Record):
    """A channel's gain from that of channel 1, with the antenna's own response taken out."""

    channel: int
    gain_db: float
    phase_deg: float
    uncertainty_db: float
    uncertainty_deg: float


class FaultRecord(Record):
    channel: int
    device: Part
    kind: Kind
    text: str


class Verification(Record):
    """Measured settings against curves that were not fitted to them. The measurement's own noise is included."""

    against: str
    settings: int
    rms_db: float
    rms_deg: float


class Calibration(Versioned):
    """Its attributes are the keys of `calibration.json`."""

    format_version: int = 2
    """Only a beamformer's needs 2. Any other is written as 1, which earlier releases read."""
    method: CalibrationMethod
    date: datetime
    lobetrim_version: str
    frequency_ghz: float | None
    source: str | None = None
    instruments: dict[str, str] = {}
    table_sha256: str
    readings: int = 0
    moves: int = 0
    range_time_s: float = 0.0
    curves: list[CurveRecord]
    cables: list[CableRecord] = []
    faults: list[FaultRecord] = []
    verifications: list[Verification] = []
    warnings: list[str] = []

    def __repr__(self) -> str:
        counts = {"channel": {each.channel for each in self.curves}, "fault": self.faults, "warning": self.warnings}
        return f"<Calibration: {self.method}, {', '.join(counted(len(each), noun) for noun, each in counts.items())}>"

    __str__ = __repr__

    def _repr_html_(self) -> str:
        facts = {
            f"Verified against {each.against}": f"{each.rms_db:.2f} dB and {each.rms_deg:.1f}° rms"
            for each in self.verifications
        }
        return summary_html(repr(self)[1:-1], facts, [each.model_dump() for each in self.curves], self.warnings)

    @property
    def is_simulated(self) -> bool:
        return self.instruments.get("receiver", "").startswith("simulated")


class Design(Record):
    """A study's, kept in `run.json`."""

    vary: dict[str, list[Any]]
    """The values of each key. Every combination is a case."""
    seeds: int
    """Trials of each case."""
    reseed: list[str] = []
    """Keys that take each trial's seed, besides `simulation.seed`."""


@dataclass(frozen=True)
class Trial:
    """A line of `trials.jsonl`. A trial that failed has an `error`, and no figures."""

    case: str
    """A digest of the case's values and files."""
    seed: int
    lobetrim_version: str
    outcome: str = "failed"
    goal_met: bool | None = None
    before_db: float | None = None
    """This and the next two are the simulator's truth."""
    sidelobe_db: float | None = None
    gain_change_db: float | None = None
    claimed_db: float | None = None
    """The level that the run itself reported."""
    claimed_uncertainty_db: float | None = None
    readings: int | None = None
    moves: int | None = None
    range_time_s: float | None = None
    error: str = ""


def shown(value: object) -> object:
    """A varied key's value as one cell of a table."""
    return json.dumps(value, ensure_ascii=False) if isinstance(value, list | dict) else value


@dataclass(frozen=True)
class Entry:
    """A row of `comparison.csv`. The levels are the simulator's truth, or None for a method that could not run."""

    method: str
    """A strategy, or one of the two yardsticks."""
    taper_db: float | None = None
    sidelobe_db: float | None = None
    gain_change_db: float | None = None
    claimed_db: float | None = None
    """The level that the run itself reported."""
    readings: int | None = None
    moves: int | None = None
    range_time_s: float | None = None
    given: str = ""
    """What the method was given beyond the setup."""
    note: str = ""
    signal_change_db: float | None = None

    @property
    def label(self) -> str:
        return f"{self.method}, {self.taper_db:g} dB taper" if self.taper_db else self.method
