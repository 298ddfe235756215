"""What the emulators share: the simulated range, its motors and faults, and all else that bears on a reading."""

import math
import random
import threading
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Literal

from lobetrim.directions import BORESIGHT, Direction
from lobetrim.instruments.mounts import MountTable
from lobetrim.instruments.roles import Sample
from lobetrim.instruments.simulated import RangeModel
from lobetrim.simulator.antenna import Antenna

Mishap = Literal["late", "drop", "restart", "lost", "held", "half"]
"""What can befall a reply. A held one, or the rest of half of one, comes just before the reply after it."""
SETTLING_S = 0.25


@dataclass(frozen=True)
class Faults:
    """Chances for each reply or reading. Each instrument draws from a stream of its own, so a seed repeats."""

    seed: int = 0
    late: float = 0.0
    """The reply comes half as late again as `timeout_s`, to whoever is connected by then."""
    drop: float = 0.0
    """The connection closes in place of the reply; a serial line just loses it."""
    restart: float = 0.0
    """The same, and the instrument goes back to its power-on settings."""
    sentinel: float = 0.0
    """The reading is the instrument's sign for no value."""
    burst: float = 0.0
    """Interference raises the reading by 3 to 10 dB."""


NO_FAULTS = Faults()


class Axis:
    def __init__(self, position: float, speed: float = math.inf, backlash: float = 0.0) -> None:
        self.speed, self.backlash = speed, backlash
        self.target = self._start = self._load = position
        self._started_at = time.monotonic()

    @property
    def position(self) -> float:
        """What the encoder on the motor reads."""
        distance = self.target - self._start
        gone = math.inf if math.isinf(self.speed) else self.speed * (time.monotonic() - self._started_at)
        return self.target if gone >= abs(distance) else self._start + math.copysign(gone, distance)

    @property
    def load(self) -> float:
        """Where the antenna is: it follows the motor only once the slack is taken up."""
        position = self.position
        return min(max(self._load, position - self.backlash / 2), position + self.backlash / 2)

    @property
    def is_moving(self) -> bool:
        return self.position != self.target

    def go(self, target: float) -> None:
        self._load, self._start = self.load, self.position
        self.target, self._started_at = target, time.monotonic()

    def stop(self) -> None:
        self.go(self.position)
        self.target = self._start


def source_direction(table: MountTable, axes: list[Axis]) -> Direction:
    """Where the source stands, as the antenna sees it."""
    turns = [sign * (axis.load - zero) for axis, sign, zero in zip(axes, table.signs, table.zero_deg, strict=False)]
    first, second = map(math.radians, [*turns, 0.0][:2])
    if table.mount == "azimuth_over_elevation":
        u, v, w = math.sin(first) * math.cos(second), math.sin(second), math.cos(first) * math.cos(second)
    elif table.mount == "elevation_over_azimuth":
        u, v, w = math.sin(first), math.cos(first) * math.sin(second), math.cos(first) * math.cos(second)
    else:
        u, v, w = math.sin(first) * math.cos(second), math.sin(first) * math.sin(second), math.cos(first)
    return round(math.degrees(math.atan2(u, w)), 8) + 0.0, round(math.degrees(math.asin(v)), 8) + 0.0


@dataclass
class World:
    model: RangeModel
    frequency_hz: float
    antenna_with: Callable[[Mapping[int, Mapping[int, float]]], Antenna]
    """The antenna with feeds moved: by channel, the millimetres along each of x, y and z that a stage sets."""
    faults: Faults = NO_FAULTS
    slew_deg_per_s: float = math.inf
    backlash_deg: float = 0.0
    is_lit: bool = True
    """Whether the source is on, and on frequency."""
    source_hz: float | None = None
    """None if no emulator sets it: the source is then the receiver's own, or follows it."""
    oscillator_hz: float | None = None
    """Of a beamformer's own mixers, if it has some. It lies above the signal."""
    axes: list[Axis] = field(default_factory=list)
    stages: dict[int, Callable[[], dict[int, float]]] = field(default_factory=dict)
    lock: threading.RLock = field(default_factory=threading.RLock)

    _mount: MountTable | None = None
    _places: Mapping[int, Mapping[int, float]] = field(default_factory=dict)
    _pending: list[tuple[object, float, Callable[[], None]]] = field(default_factory=list)

    def mount(self, table: MountTable) -> list[Axis]:
        """The positioner's axes, which start on boresight."""
        self._mount = table
        self.axes = [Axis(angle, self.slew_deg_per_s, self.backlash_deg) for angle in table.angles(BORESIGHT)]
        return self.axes

    def set(self, role: str, channel: int, setting: float) -> None:
        """Put a device in the state nearest to a setting."""
        devices = getattr(self.model, role)
        settings = devices.curves[channel - 1].settings
        devices.set(channel, settings[abs(settings - setting).argmin()])

    def later(self, owner: object, change: Callable[[], None]) -> None:
        """A change takes effect when its instrument is asked whether it is done, or after `SETTLING_S`."""
        self._pending.append((owner, time.monotonic() + SETTLING_S, change))

    def settle(self, owner: object = None) -> None:
        now, pending, self._pending = time.monotonic(), self._pending, []
        for entry in pending:
            if entry[0] is owner or entry[1] <= now:
                entry[2]()
            else:
                self._pending.append(entry)

    def knows(self, hz: float) -> bool:
        """Whether the antenna is simulated at that frequency."""
        return any(abs(hz - known) <= 1 for known in (self.frequency_hz, *(1e9 * ghz for ghz in self.model.others)))

    def measure(self, dice: random.Random, *, is_tuned: bool = True, hz: float | None = None) -> Sample | None:
        """A reading, or None for one that has failed. A broadband receiver gives no `hz`."""
        sent_hz = self.source_hz or hz or self.frequency_hz
        is_tuned = is_tuned and self.knows(sent_hz) and abs((hz or sent_hz) - sent_hz) <= 1
        self.model.tune(round(sent_hz) / 1e9)
        self.settle()
        self._catch_up()
        sample, conditions = self.model.read(), self.model.conditions
        if not (self.is_lit and is_tuned):
            sample = Sample(conditions.peak_dbm + conditions.noise_db + dice.gauss(0, 3), dice.uniform(-180, 180))
        if dice.random() < self.faults.sentinel:
            return None
        if dice.random() < self.faults.burst:
            return Sample(sample.level_dbm + dice.uniform(3, 10), sample.phase_deg)
        return sample

    def _catch_up(self) -> None:
        model = self.model
        direction = source_direction(self._mount, self.axes) if self._mount else BORESIGHT
        if model.antenna.is_cylinder:
            direction = (direction[0], 0.0)
        places = {channel: place() for channel, place in self.stages.items()}
        if places != self._places:
            self._places, model.antenna = places, self.antenna_with(places)
            model.move(direction)
        elif direction != model.direction:
            model.move(direction)
