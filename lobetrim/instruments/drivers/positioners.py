"""Newport's ESP300 and ESP301. They turn rotary stages as a positioner, and move linear ones that carry a feed."""

import math
import time
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Annotated, ClassVar, Self

from pydantic import Field, model_validator

from lobetrim.errors import InstrumentError
from lobetrim.instruments.links.device import LinkedDevice, LinkTable
from lobetrim.instruments.links.link import Dialect
from lobetrim.instruments.mounts import POLL_S, MountTable, Sign
from lobetrim.instruments.tables import Bench, StageTable
from lobetrim.instruments.templates import plain
from lobetrim.instruments.travel import Travel
from lobetrim.schema import Count, NonNegative, Number, Positive, Switch, key_error

AxisNumber = Annotated[Count, Field(le=3)]
_UNITS = {0: "encoder counts", 1: "motor steps", 2: "mm", 3: "µm", 4: "inches", 7: "degrees", 9: "radians"}
_LONGEST_QUEUE = 20
_USB_BAUD_RATE = 921600
_OVERSHOOT_MM = 1.0


class Esp301Table(LinkTable):
    axes: list[AxisNumber]
    baud_rate: Count = 19200
    """Of its RS-232 port. If this is left out and nothing answers, 921600 is tried, as its USB port has."""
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

    def baud_rates(self) -> list[int]:
        return [self.baud_rate] + [_USB_BAUD_RATE] * ("baud_rate" not in self.model_fields_set)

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

    @abstractmethod
    def plan(self, start: Sequence[float], targets: Sequence[float]) -> list[Travel]:
        """The legs of a move."""

    def go(self, targets: Sequence[float]) -> None:
        self._resting_at = None
        unpowered, legs = self._unpowered(), self.plan(self._where(), targets)
        for axis in unpowered:
            self._send(f"{axis}MO")
        self._has_moved = True
        for leg in legs:
            self._travel(leg)
        self._resting_at = targets

    def _travel(self, travel: Travel) -> None:
        axes, targets = self._table.axes, travel.target
        for axis, target in zip(axes, targets, strict=True):
            self._send(f"{axis}PA{plain(round(target / self._unit_sizes[axis], 7))}")
        deadline = time.monotonic() + self._table.move_timeout_s
        while not all(self.numbers(f"{axis}MD?", 1)[0] for axis in axes):
            travel.enforce(self._where(), self.address, self._arrest, self._where)
            if time.monotonic() > deadline:
                raise self.failure("still moving after move_timeout_s; raise it if it is slow")
            time.sleep(POLL_S)
        if errors := self._take_errors():
            raise self.failure(f"the move failed: {errors[0]}")
        time.sleep(self._table.settle_s)
        self._confirm(targets, self._tolerance)  # an axis also reads as still when it never set off

    def _where(self) -> list[float]:
        return [self.numbers(f"{axis}TP?", 1)[0] * self._unit_sizes[axis] for axis in self._table.axes]

    def _arrest(self) -> str:
        try:
            self.stop()
        except InstrumentError:
            return "It could not be stopped: SWITCH IT OFF"
        return "It was told to stop"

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
        for axis, target, found in zip(self._table.axes, targets, self._where(), strict=True):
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

    def open_axes(self, bench: Bench) -> "_Turntable":
        return _Turntable(self, bench, self.tolerance_deg)


class _Turntable(_Esp301Axes):
    _table: Esp301Positioner

    def plan(self, start: Sequence[float], targets: Sequence[float]) -> list[Travel]:
        stops = self._table.legs(start, tuple(targets), self.address)
        return list(map(self._table.travel, [start, *stops], stops))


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
    _table: Esp301Stage

    def __init__(self, table: Esp301Stage, bench: Bench, readings_mm: Sequence[float]) -> None:
        super().__init__(table, bench, table.tolerance_mm)
        self._readings_mm = readings_mm

    def plan(self, start: Sequence[float], targets: Sequence[float]) -> list[Travel]:
        """Homing may leave a stage outside its limits, and there is just one way in."""
        given = self._table.limits_mm or [(-math.inf, math.inf)] * len(start)
        limits = [(min(low, at), max(high, at)) for (low, high), at in zip(given, start, strict=True)]
        overshoot = max(_OVERSHOOT_MM, 3 * self._tolerance)
        return [Travel("xyz"[: len(start)], start, targets, limits, "limits_mm", self._tolerance, overshoot, " mm")]

    def place(self) -> None:
        try:
            self.go(self._readings_mm)
        except BaseException:
            with suppress(InstrumentError):
                self.stop()
            raise
