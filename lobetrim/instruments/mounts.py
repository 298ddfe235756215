"""Pointing a positioner: from a direction to the angles of its axes, and waiting until they are there."""

import math
import time
from abc import abstractmethod
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from typing import Annotated, ClassVar, Literal, Protocol, Self

from pydantic import BeforeValidator, Field, model_validator

from lobetrim.directions import BORESIGHT, Direction, label
from lobetrim.errors import InstrumentError
from lobetrim.instruments.links.device import LinkedDevice
from lobetrim.instruments.roles import Instrument
from lobetrim.instruments.tables import Bench, PositionerTable
from lobetrim.instruments.travel import Travel
from lobetrim.schema import NonNegative, Number, Positive, Switch, key_error

Angles = tuple[float, ...]
POLL_S = 0.02
STALL_S = 15.0
NUDGE_S = 2.0
HALF_TURN_DEG = 180.0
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
    """The lowest and highest reading that each axis may reach. A move that leaves them is stopped."""
    overshoot_deg: Positive = 2.0
    """How far an axis may draw away from its target before it is stopped; never less than three tolerances."""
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

    def travel(self, start: Sequence[float], target: Angles) -> Travel:
        """Where no limits are given, no direction needs more than half a turn from boresight."""
        around = [
            (min(zero - HALF_TURN_DEG - abs(run_up), end), max(zero + HALF_TURN_DEG + abs(run_up), end))
            for zero, run_up, end in zip(self.zero_deg, self.approach_deg, target, strict=False)
        ]
        name = "limits_deg" if self.limits_deg else "half a turn from zero_deg, which holds without limits_deg"
        overshoot = max(self.overshoot_deg, _DRIFT_IN_TOLERANCES * self.tolerance_deg)
        return Travel(self.axis_names, start, target, self.limits_deg or around, name, self.tolerance_deg, overshoot)

    def inside_limits(self, angles: Sequence[float]) -> Angles:
        limits = zip(angles, self.limits_deg or self.travel_deg, strict=False)
        return tuple(self._rounded(min(max(angle, low), high)) for angle, (low, high) in limits)

    def legs(self, start: Sequence[float], target: Angles, address: str) -> list[Angles]:
        """The stops on the way. A controller may choose its own way round for half a turn or more."""
        if cause := self.travel(start, target).outside(start):
            remedy = "bring it inside by its own controls, or correct zero_deg and limits_deg"
            raise InstrumentError(f"{address}: {cause}, so it was not moved; {remedy}")
        ends = list(zip(start, target, strict=True))
        count = int(max(abs(end - at) for at, end in ends) / (HALF_TURN_DEG - self.resolution_deg)) + 1
        stops = [
            tuple(self._rounded(at + (end - at) * leg / count) if abs(end - at) > 90 else end for at, end in ends)
            for leg in range(1, count)
        ]
        return [*stops, target]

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
        except InstrumentError:  # after a link fault too, since nothing watches the axes until the next try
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

    def can_brake(self) -> bool:
        return True

    def nudge(self, angles: Angles) -> None:
        """Called now and then while the axes have not set off."""

    def conclude(self) -> None:
        """Called once the reading is at the target, and before the wait for it to settle."""

    def go(self, angles: Angles) -> None:
        self._resting_at, start = None, self.where()
        for leg in self._table.legs(start, angles, self.address) if start else [angles]:
            self.start(leg)
            self._await_arrival(start or leg, leg)
            start = leg
        self._resting_at = angles

    def stop(self) -> None:
        self._resting_at = None
        self.brake()

    def verify(self) -> None:
        angles, target = self.where(), self._resting_at
        if angles and target and not within(angles, target, _DRIFT_IN_TOLERANCES * self._table.tolerance_deg):
            raise self._short(angles, target, "where it was left; it has slipped, restarted or been moved")

    def _await_arrival(self, origin: Sequence[float], target: Angles) -> None:
        """An axis that was seen on its way may just be passing the target, so it must be seen at rest there."""
        mount, travel = self._table, self._table.travel(origin, target)
        deadline = time.monotonic() + mount.move_timeout_s
        can_tell = self._await_rest(travel, deadline, 0)
        self.conclude()
        if not can_tell:
            time.sleep(mount.settle_s)
        elif mount.settle_s:
            self._await_rest(travel, deadline, mount.settle_s)

    def _await_rest(self, travel: Travel, deadline: float, hold_s: float) -> bool:
        """Return once the reading has been near the target, and still, for `hold_s`; False if there is none."""
        mount, target = self._table, tuple(travel.target)
        flicker = mount.tolerance_deg / 10  # an encoder at rest wavers by a few counts
        still_since = nudged_at = start = time.monotonic()
        still_at: Sequence[float] = ()
        near_since: float | None = None
        while angles := self.where():
            travel.enforce(angles, self.address, partial(self._arrest, travel.start, angles), self.where)
            now = time.monotonic()
            if not (still_at and within(angles, still_at, flicker)):
                still_at, still_since = angles, now
            if within(angles, target, mount.tolerance_deg):
                near_since = now if near_since is None else near_since
                # A reading that hunts within the tolerance is as still as it will get.
                if now >= min(still_since + hold_s, near_since + 5 * hold_s):
                    return True
            elif now > deadline:
                remedy = "raise move_timeout_s if it is slow"
                raise self._short(angles, target, f"after {mount.move_timeout_s:g} s; {remedy}")
            elif now > still_since + STALL_S:
                raise self._short(angles, target, "and has stopped; look for an obstacle, or raise tolerance_deg")
            else:
                near_since, hold_s = None, max(hold_s, POLL_S)
                if nudged_at + NUDGE_S < now < start + STALL_S and within(angles, travel.start, mount.tolerance_deg):
                    self.nudge(target)
                    nudged_at = time.monotonic()
            time.sleep(POLL_S)
        return False

    def _arrest(self, origin: Sequence[float], seen_at: Sequence[float]) -> str:
        """Where there is no way to stop, going back is the next best thing."""
        with suppress(InstrumentError):
            if self.can_brake():
                self.brake()
                return "It was told to stop"
        with suppress(InstrumentError):
            time.sleep(5 * POLL_S)
            if self.where() == seen_at:
                return "It cannot be told to stop, and seems to be at rest"
            self.start(self._table.inside_limits(origin))
            return "It could not be told to stop, so it was sent back; see that it has come to rest"
        return "It could not be stopped: SWITCH IT OFF"

    def _short(self, angles: Sequence[float], target: Angles, why: str) -> InstrumentError:
        return self.failure(f"the positioner is at {list(angles)}, not {list(target)}, {why}")


def within(angles: Sequence[float], others: Sequence[float], distance: float) -> bool:
    return all(abs(angle - other) <= distance + 1e-9 for angle, other in zip(angles, others, strict=True))
