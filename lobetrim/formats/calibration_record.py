"""`calibration.json`: how and when a calibration was made, how good it is, and what it found wrong."""

from datetime import datetime
from typing import Literal

from lobetrim.calibration.diagnosis import Kind
from lobetrim.calibration.fitting import Device
from lobetrim.formats.records import Versioned
from lobetrim.schema import Record

RECORD = "calibration.json"

Method = Literal["phase receiver", "amplitudes in place", "table", "touchstone"]


class CurveRecord(Record):
    channel: int
    device: Device
    states: int
    """How many were measured."""
    lowest_gain_db: float
    highest_gain_db: float
    span_deg: float
    uncertainty_db: float
    """The rms error to expect of the curve; for an attenuator, over its first 30 dB."""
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
    device: Device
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

    method: Method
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
