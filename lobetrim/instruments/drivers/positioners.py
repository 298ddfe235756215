"""Named positioners: those that Hamlib's `rotctld` serves, Yaesu's GS-232 and its imitations, and Newport's ESP301."""

import math
import re
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Annotated, ClassVar, Self

from pydantic import Field, model_validator

from lobetrim.errors import InstrumentError
from lobetrim.instruments.links.device import LinkedDevice, LinkTable
from lobetrim.instruments.links.link import Dialect
from lobetrim.instruments.mounts import POLL_S, Angles, MountTable, PolledAxes, RotatorTable, Sign
from lobetrim.instruments.tables import Bench, StageTable
from lobetrim.instruments.templates import plain
from lobetrim.schema import Count, NonNegative, Number, Positive, Switch, key_error

_STATUS = r"RPRT (-?\d+)"
_PASSING = {-5: "the rotator did not answer", -6: "input or output failed", -8: "the rotator's reply was garbled"}
_BEYOND = "; if that is beyond the rotator's travel, which often starts at 0°, put boresight inside it with zero_deg"
_LASTING = {
    -1: f"bad parameter{_BEYOND}",
    -4: "not implemented",
    -9: "refused by the rotator",
    -11: "not available",
    -21: f"limit exceeded{_BEYOND}",
}
# Controllers differ in spacing, line endings and what they leave lying about, so a reply is known by its shape.
_POSITION = r"(?:AZ=\s*|\+0)(\d{3}) *(?:(?:EL=\s*|\+0)(\d{3}))? *"
_PAUSE_S = 0.05  # some lose a command that follows another too closely


class Rotctld(LinkTable, RotatorTable):
    resolution_deg: Positive = 0.01
    """The smallest step; angles are rounded to it. Many rotators are coarser than Hamlib's two decimals."""
    tolerance_deg: Positive = 0.05
    """How near the positioner's own reading must come."""
    settle_s: NonNegative = 0.2
    """How long the reading must hold still after a move."""

    def dialect(self) -> Dialect:
        # Only the forms with a + end every reply alike. *IDN? would swallow the command after it.
        return Dialect(reply_end=_STATUS + r"\r?\n", probe="+_", probe_answer=r"get_info:(?:\s+Info:.*)?")

    def open_axes(self, bench: Bench) -> "_HamlibRotator":
        return _HamlibRotator(self, bench)


class _HamlibRotator(PolledAxes):
    _table: Rotctld

    def identify(self) -> str:
        return f"rotctld: {super().identify().partition('Info:')[2].strip() or 'no name'}"

    def start(self, angles: Angles) -> None:
        azimuth, elevation = (*angles, 0.0)[:2]
        self._ask(f"+P {plain(azimuth)} {plain(elevation)}", "set_pos")

    def where(self) -> list[float]:
        angles = re.findall(r"(?:Azimuth|Elevation): (\S+)", self._ask("+p", "get_pos"))
        # It prints in its own locale, which may have a decimal comma.
        return self.parse("+p", " ".join(angles).replace(",", "."), 2)[: self._table.axis_count]

    def brake(self) -> None:
        self.halt("+S")
        self._ask("+S", "stop")

    def _ask(self, command: str, heading: str) -> str:
        reply = self.query(command)
        if not reply.startswith(heading):
            raise self.garbled(command, reply, f"the reply to {heading}")
        status = int(re.findall(_STATUS, reply)[-1])
        if status in _PASSING:
            raise self._link.lost(f"{command!r} failed: {_PASSING[status]}")
        if status:
            raise self.failure(f"{command!r} gave RPRT {status}: {_LASTING.get(status, 'it failed')}")
        return reply


class Gs232(LinkTable, RotatorTable):
    resolution_deg: Annotated[Positive, Field(multiple_of=1)] = 1.0
    """The smallest step: the protocol has whole degrees only."""
    tolerance_deg: Positive = 1.0
    """How near the positioner's own reading must come."""
    settle_s: NonNegative = 1.0
    """How long the reading must hold still after a move."""
    timeout_s: Positive = 2.0
    """How long to wait for a reply."""

    travel_deg = ((0, 450), (0, 180))

    def dialect(self) -> Dialect:
        return Dialect(ending="\r", reply_end=_POSITION + r"[\r\n]", chatty=True)

    def open_axes(self, bench: Bench) -> "_YaesuRotator":
        return _YaesuRotator(self, bench)


class _YaesuRotator(PolledAxes):
    _table: Gs232

    def identify(self) -> str:
        self.where()  # it has no name to give, but this shows that it is there
        return "GS-232"

    def start(self, angles: Angles) -> None:
        azimuth, elevation = (*angles, 0.0)[:2]
        self.write(f"W{azimuth:03.0f} {elevation:03.0f}")
        time.sleep(_PAUSE_S)

    def where(self) -> list[float]:
        angles = re.findall(_POSITION, self.query("C2"))[-1][: self._table.axis_count]
        if not all(angles):
            raise self.doubt("'C2' gave no elevation; if there is no such axis, set azimuth_only = true")
        self.reassure()
        return [float(angle) for angle in angles]

    def brake(self) -> None:
        self._link.interrupt("S")
        time.sleep(_PAUSE_S)


# The ESP300 and ESP301 turn rotary stages as a positioner, and move linear ones that carry an auxiliary feed.

AxisNumber = Annotated[Count, Field(le=3)]
_UNITS = {0: "encoder counts", 1: "motor steps", 2: "mm", 3: "µm", 4: "inches", 7: "degrees", 9: "radians"}
_LONGEST_QUEUE = 20


class Esp301Table(LinkTable):
    axes: list[AxisNumber]
    baud_rate: Count = 19200
    """Of a serial line."""
    rts_cts: Switch = True
    """Its hardware handshake."""
    move_timeout_s: Positive = 120.0
    """How long a move may take."""
    settle_s: NonNegative = 0.0
    """A further wait after a move."""

    unit_sizes: ClassVar[Mapping[int, float]]
    """The size of each unit that an axis may count in, by the controller's code for it."""

    @model_validator(mode="after")
    def _axes_differ(self) -> Self:
        if len(set(self.axes)) < len(self.axes):
            raise key_error("axes", "names an axis twice")
        return self

    def dialect(self) -> Dialect:
        return Dialect(ending="\r", probe="VE?", probe_answer=r"ESP\d+.*")

    def parts_used(self, elements: int) -> list[str]:
        return [f"axis {axis}" for axis in self.axes]


class _Esp301Axes(LinkedDevice):
    _table: Esp301Table

    def __init__(self, table: Esp301Table, bench: Bench, tolerance: float) -> None:
        super().__init__(table, bench)
        self._tolerance = tolerance
        self._unit_sizes: dict[int, float] = {}
        self._resting_at: Sequence[float] | None = None
        self._has_moved = False

    def configure(self) -> None:
        self._take_errors()
        for axis in self._table.axes:
            code = int(self.numbers(f"{axis}SN?", 1)[0])
            if code not in self._table.unit_sizes:
                wanted = " or ".join(_UNITS[known] for known in self._table.unit_sizes)
                found = _UNITS.get(code, f"unit {code}")
                raise self.failure(f"axis {axis} counts in {found}, not {wanted}; check axes")
            self._unit_sizes[axis] = self._table.unit_sizes[code]

    def go(self, targets: Sequence[float]) -> None:
        self._resting_at = None
        axes = self._table.axes
        for axis in self._unpowered():
            self._send(f"{axis}MO")
        self._has_moved = True
        for axis, target in zip(axes, targets, strict=True):
            self._send(f"{axis}PA{plain(round(target / self._unit_sizes[axis], 7))}")
        deadline = time.monotonic() + self._table.move_timeout_s
        while not all(self.numbers(f"{axis}MD?", 1)[0] for axis in axes):
            if time.monotonic() > deadline:
                raise self.failure("still moving after move_timeout_s; raise it if it is slow")
            time.sleep(POLL_S)
        if errors := self._take_errors():
            raise self.failure(f"the move failed: {errors[0]}")
        time.sleep(self._table.settle_s)
        self._confirm(targets, self._tolerance)  # an axis also reads as still when it never set off
        self._resting_at = targets

    def stop(self) -> None:
        self._resting_at = None
        commands = [f"{axis}ST" for axis in self._table.axes]
        self.halt(*commands)
        for command in commands:
            self.write(command)
        self._take_errors()

    def verify(self) -> None:
        if self._resting_at:
            self._unpowered()
            self._confirm(self._resting_at, 3 * self._tolerance)

    def _unpowered(self) -> list[int]:
        unpowered = [axis for axis in self._table.axes if not self.numbers(f"{axis}MO?", 1)[0]]
        if unpowered and self._has_moved:
            cause = f"the motor of axis {unpowered[0]} has gone off, as it does at a restart or an emergency stop"
            raise self.failure(f"{cause}, so its zero may be lost; home it before going on")
        return unpowered

    def _confirm(self, targets: Sequence[float], tolerance: float) -> None:
        for axis, target in zip(self._table.axes, targets, strict=True):
            found = self.numbers(f"{axis}TP?", 1)[0] * self._unit_sizes[axis]
            if not abs(found - target) <= tolerance:
                raise self.failure(f"axis {axis} is at {found:g}, not {target:g}")

    def _send(self, command: str) -> None:
        self.write(command)
        if errors := self._take_errors():
            raise self.failure(f"{command!r} was refused: {errors[0]}")

    def _take_errors(self) -> list[str]:
        errors: list[str] = []
        while len(errors) < _LONGEST_QUEUE:
            entry = self.query("TB?")
            code, _, text = [*(part.strip() for part in entry.split(",", 2)), "", ""][:3]
            if not (code.isdigit() and text):
                raise self.garbled("TB?", entry, "an error code, a time and a text")
            if not int(code):
                break
            errors.append(f"{code}, {text}")
        return errors


class Esp301Positioner(Esp301Table, MountTable):
    axes: Annotated[list[AxisNumber], Field(min_length=1, max_length=2)]
    """The controller's numbers for the azimuth axis and, if there is one, the other."""

    unit_sizes = {7: 1.0, 9: math.degrees(1)}

    @property
    def axis_count(self) -> int:
        return len(self.axes)

    def open_axes(self, bench: Bench) -> _Esp301Axes:
        return _Esp301Axes(self, bench, self.tolerance_deg)


class Esp301Stage(Esp301Table, StageTable):
    axes: Annotated[list[AxisNumber], Field(min_length=1, max_length=3)]
    """The controller's numbers for the stages along x, y and z, as far as there are any."""
    zero_mm: list[Number]
    """What each would read with this feed at the focus."""
    signs: list[Sign] | None = None
    """-1 where a stage counts the other way."""
    limits_mm: list[tuple[Number, Number]] | None = None
    """The lowest and highest reading that each may be sent to."""
    tolerance_mm: Positive = 0.02
    """How near its reading must come."""

    unit_sizes = {2: 1.0, 3: 0.001, 4: 25.4}

    @model_validator(mode="after")
    def _describes_each_axis(self) -> Self:
        for key in self.given("zero_mm", "signs", "limits_mm"):
            if len(getattr(self, key)) != len(self.axes):
                raise key_error(key, f"needs one entry for each of axes, so {len(self.axes)}")
        return self

    def readings_mm(self, place_mm: Sequence[float]) -> list[float]:
        along_axes = zip(self.zero_mm, self.signs or (1, 1, 1), place_mm, strict=False)
        return [round(zero + sign * length, 4) for zero, sign, length in along_axes]

    def obstacle(self, place_mm: Sequence[float]) -> str | None:
        for name, reading, (low, high) in zip("xyz", self.readings_mm(place_mm), self.limits_mm or [], strict=False):
            if not low <= reading <= high:
                return f"the {name} stage would go to {reading:g} mm, beyond limits_mm ({low:g} to {high:g})"
        return None

    def open(self, bench: Bench, place_mm: Sequence[float]) -> "_Stage":
        return _Stage(self, bench, self.readings_mm(place_mm))


class _Stage(_Esp301Axes):
    def __init__(self, table: Esp301Stage, bench: Bench, readings_mm: Sequence[float]) -> None:
        super().__init__(table, bench, table.tolerance_mm)
        self._readings_mm = readings_mm

    def place(self) -> None:
        try:
            self.go(self._readings_mm)
        except BaseException:
            with suppress(InstrumentError):
                self.stop()
            raise
