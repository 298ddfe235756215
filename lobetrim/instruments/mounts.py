"""Pointing a positioner: from a direction to the angles of its axes, and waiting until they are there."""

import math
import time
from abc import abstractmethod
from collections.abc import Sequence
from contextlib import suppress
from typing import Annotated, ClassVar, Literal, Protocol, Self

from pydantic import BeforeValidator, Field, model_validator

from lobetrim.directions import BORESIGHT, Direction, label
from lobetrim.errors import InstrumentError
from lobetrim.instruments.links.device import LinkedDevice
from lobetrim.instruments.roles import Instrument, LinkFault
from lobetrim.instruments.tables import Bench, PositionerTable
from lobetrim.schema import NonNegative, Number, Positive, Switch, key_error

Angles = tuple[float, ...]
POLL_S = 0.02
STALL_S = 15.0
_DRIFT_IN_TOLERANCES = 3


def _is_a_sign(value: object) -> object:
    if isinstance(value, bool) or value not in (1, -1):
        raise ValueError(f"is {value!r}; write 1 or -1")
    return value


Sign = Annotated[int, BeforeValidator(_is_a_sign)]
PerAxis = Field(min_length=1, max_length=2)


class Axes(Instrument, Protocol):
    """A positioner in its own terms: one angle for each axis, azimuth first."""

    def go(self, angles: Angles) -> None:
        """Return once the axes are at rest there."""

    def stop(self) -> None: ...


class MountTable(PositionerTable):
    mount: Literal["azimuth_over_elevation", "elevation_over_azimuth", "roll_over_azimuth"] = "azimuth_over_elevation"
    """The axis named first carries the antenna."""
    polarisation_follows: Switch = False
    """Whether the range turns the source's polarisation along with the roll axis."""
    signs: Annotated[list[Sign], PerAxis] = [1, 1]
    """By axis, azimuth first: -1 where it counts the other way."""
    zero_deg: Annotated[list[Number], PerAxis] = [0.0, 0.0]
    """What each axis reads with the source on boresight."""
    limits_deg: Annotated[list[tuple[Number, Number]], PerAxis] | None = None
    """The lowest and highest reading that each axis may be sent to."""
    approach_deg: Annotated[list[Number], PerAxis] = [0.0, 0.0]
    """Against backlash: each axis arrives rising, after a run-up this long; if negative, falling."""
    resolution_deg: Positive = 0.0001
    """The smallest step; angles are rounded to it."""
    tolerance_deg: Positive = 0.02
    """How near the positioner's own reading must come."""
    move_timeout_s: Positive = 120.0
    """How long a move may take."""
    settle_s: NonNegative = 0.0
    """How long the reading must hold still after a move."""

    travel_deg: ClassVar[tuple[tuple[float, float], ...]] = ((-math.inf, math.inf),) * 2

    @property
    def axis_count(self) -> int:
        return 2

    @abstractmethod
    def open_axes(self, bench: Bench) -> Axes: ...

    def open(self, bench: Bench) -> "MountedPositioner":
        return MountedPositioner(self, self.open_axes(bench))

    @model_validator(mode="after")
    def _describes_each_axis(self) -> Self:
        for key in ("signs", "zero_deg", "limits_deg", "approach_deg"):
            if (values := getattr(self, key)) is not None and len(values) < self.axis_count:
                raise key_error(key, "has one entry; give one for each of the two axes, azimuth first")
        if any(low > high for low, high in self.limits_deg or []):
            raise key_error("limits_deg", "has a pair in the wrong order; write each as [lowest, highest]")
        if self.polarisation_follows and self.mount != "roll_over_azimuth":
            raise key_error("polarisation_follows", 'applies only to mount = "roll_over_azimuth"; remove it')
        if any(0 < abs(run_up) <= max(self.tolerance_deg, self.resolution_deg) for run_up in self.approach_deg):
            raise key_error("approach_deg", "is too short to be seen; make it more than the tolerance and resolution")
        if obstacle := self.obstacle(BORESIGHT):
            raise key_error("zero_deg", f"puts boresight out of reach: {obstacle}")
        return self

    def angles(self, direction: Direction) -> Angles:
        """What the axes read with the source in that direction."""
        turns = zip(self._turns(direction)[: self.axis_count], self.signs, self.zero_deg, strict=False)
        return tuple(self._rounded(zero + sign * turn) for turn, sign, zero in turns)

    def run_up(self, angles: Angles) -> Angles:
        return tuple(self._rounded(angle - length) for angle, length in zip(angles, self.approach_deg, strict=False))

    def obstacle(self, direction: Direction) -> str | None:
        if not all(map(math.isfinite, direction)):
            return "its angles are not finite"
        second = self._turns(direction)[1]
        if abs(second) > 1e-6 and self.axis_count == 1:
            return "the positioner has an azimuth axis only"
        if abs(second) > 1e-6 and self.mount == "roll_over_azimuth" and not self.polarisation_follows:
            remedy = "if the range turns the source along with it, set polarisation_follows = true"
            return f"a roll of {second:.4g}° would turn the antenna's polarisation away from the source's; {remedy}"
        angles = self.angles(direction)
        return self._beyond_limits(angles, "") or self._beyond_limits(self.run_up(angles), " for its run-up")

    def _beyond_limits(self, angles: Angles, purpose: str) -> str | None:
        for whose, limits in (("limits_deg", self.limits_deg or []), (f"what {self.driver} takes", self.travel_deg)):
            for name, angle, (low, high) in zip(self.axis_names, angles, limits, strict=False):
                if not low <= angle <= high:
                    return f"the {name} axis would go to {angle:g}°{purpose}, beyond {whose} ({low:g}° to {high:g}°)"
        return None

    @property
    def axis_names(self) -> tuple[str, ...]:
        return ("azimuth", "roll" if self.mount == "roll_over_azimuth" else "elevation")[: self.axis_count]

    def _turns(self, direction: Direction) -> tuple[float, float]:
        if self.mount == "azimuth_over_elevation" or direction[1] == 0:
            return direction
        azimuth, elevation = map(math.radians, direction)
        u, v, w = math.sin(azimuth) * math.cos(elevation), math.sin(elevation), math.cos(azimuth) * math.cos(elevation)
        if self.mount == "elevation_over_azimuth":
            return math.degrees(math.atan2(u, math.hypot(v, w))), math.degrees(math.atan2(v, w))
        side = -1 if u < 0 else 1  # a negative azimuth spares the roll axis half a turn
        return side * math.degrees(math.atan2(math.hypot(u, v), w)), math.degrees(math.atan2(side * v, abs(u)))

    def _rounded(self, angle: float) -> float:
        return round(round(angle / self.resolution_deg) * self.resolution_deg, 9) + 0.0


class RotatorTable(MountTable):
    azimuth_only: Switch = False
    """Whether there is no second axis."""

    @property
    def axis_count(self) -> int:
        return 1 if self.azimuth_only else 2


class MountedPositioner:
    def __init__(self, table: MountTable, axes: Axes) -> None:
        self._table, self._axes = table, axes
        self._at: Angles | None = None

    def identify(self) -> str:
        return self._axes.identify()

    def move(self, direction: Direction) -> None:
        if obstacle := self._table.obstacle(direction):
            raise InstrumentError(f"the positioner cannot reach {label(direction)}: {obstacle}")
        target = self._table.angles(direction)
        first = self._first_stop(target)
        self._at = None  # unknown if this is cut short
        try:
            if first != target:
                self._axes.go(first)
            self._axes.go(target)
        except InstrumentError as error:
            if not isinstance(error, LinkFault):
                with suppress(InstrumentError):
                    self._axes.stop()
            raise
        self._at = target

    def _first_stop(self, target: Angles) -> Angles:
        """An axis needs no run-up if it arrived from the right side, and carries on that way."""
        run_up = self._table.run_up(target)
        if self._at is None:
            return run_up
        axes = zip(self._at, target, run_up, strict=True)
        return tuple(end if (end - at) * (end - start) >= 0 else start for at, end, start in axes)

    def stop(self) -> None:
        self._at = None
        self._axes.stop()


class PolledAxes(LinkedDevice):
    _table: MountTable
    _resting_at: Angles | None = None

    @abstractmethod
    def start(self, angles: Angles) -> None: ...

    @abstractmethod
    def where(self) -> Sequence[float] | None:
        """The angles now, or None if the positioner cannot say."""

    @abstractmethod
    def brake(self) -> None: ...

    def go(self, angles: Angles) -> None:
        self._resting_at = None
        self.start(angles)
        self._await_arrival(angles)
        self._resting_at = angles

    def stop(self) -> None:
        self._resting_at = None
        self.brake()

    def verify(self) -> None:
        angles, target = self.where(), self._resting_at
        if angles and target and not _within(angles, target, _DRIFT_IN_TOLERANCES * self._table.tolerance_deg):
            raise self._short(angles, target, "where it was left; it has slipped, restarted or been moved")

    def _await_arrival(self, target: Angles) -> None:
        """Return once the reading has been near the target, and still, for `settle_s`."""
        mount = self._table
        flicker = mount.tolerance_deg / 10  # an encoder at rest wavers by a few counts
        still_since = start = time.monotonic()
        still_at: Sequence[float] | None = None
        near_since: float | None = None
        while (angles := self.where()) is not None:
            now = time.monotonic()
            if still_at is None or not _within(angles, still_at, flicker):
                still_at, still_since = angles, now
            if _within(angles, target, mount.tolerance_deg):
                near_since = now if near_since is None else near_since
                # A reading that hunts within the tolerance is as still as it will get.
                if now >= min(still_since + mount.settle_s, near_since + 5 * mount.settle_s):
                    return
            elif now > start + mount.move_timeout_s:
                remedy = "raise move_timeout_s if it is slow"
                raise self._short(angles, target, f"after {mount.move_timeout_s:g} s; {remedy}")
            elif now > still_since + STALL_S:
                raise self._short(angles, target, "and has stopped; look for an obstacle, or raise tolerance_deg")
            else:
                near_since = None
            time.sleep(POLL_S)
        time.sleep(mount.settle_s)

    def _short(self, angles: Sequence[float], target: Angles, why: str) -> InstrumentError:
        return self.failure(f"the positioner is at {list(angles)}, not {list(target)}, {why}")


def _within(angles: Sequence[float], others: Sequence[float], distance: float) -> bool:
    return all(abs(angle - other) <= distance + 1e-9 for angle, other in zip(angles, others, strict=True))
