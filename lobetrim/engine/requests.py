"""What passes between a task and the runner."""

import math
from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass, field
from typing import Protocol, TypeVar

import numpy as np

from lobetrim.arrays import Floats
from lobetrim.directions import Direction, Reach
from lobetrim.instruments.roles import Settings


@dataclass(frozen=True)
class Request:
    direction: Direction
    settings: Settings
    purpose: str
    frequency_ghz: float | None = None
    """None for the setup's own."""
    not_before_s: float = field(default=0.0, compare=False)
    """The range time to wait for, with the instruments left as they are."""
    any_order: bool = field(default=False, compare=False)
    """Whether a reading that a replay has passed over may answer it."""


@dataclass(frozen=True)
class Reading:
    """One line of the journal."""

    number: int
    time_s: float
    """Range time since the run began."""
    moves: int
    """Moves so far. Readings with the same count were taken without the antenna moving between them."""
    direction: Direction
    settings: Settings
    purpose: str
    level_dbm: float | None
    """None if the reading failed. A strategy is never handed such a one."""
    phase_deg: float | None = None
    fault: str | None = None
    leg: int = 1
    """Rises when a run is resumed, since the source's level may have changed meanwhile."""
    frequency_ghz: float | None = None
    """None in a run at one frequency."""

    @property
    def request(self) -> Request:
        return Request(self.direction, self.settings, self.purpose, self.frequency_ghz)


def levels_dbm(readings: Sequence[Reading]) -> Floats:
    return np.array([reading.level_dbm for reading in readings], float)


T = TypeVar("T")
Plan = Generator[Sequence[Request], list[Reading], T]
"""Yields requests, and is sent their readings in the same order."""


@dataclass
class Budget:
    """The runner counts; a strategy looks, so as to plan within what is left."""

    max_readings: int | None = None
    max_moves: int | None = None
    readings: int = 0
    moves: int = 0
    can_reach: Reach = lambda direction: True
    """For a direction that a strategy would like to add to those that its goal needs."""
    passed_over: list[Reading] = field(default_factory=list)
    """The journal's good readings that a resumed plan did not ask for, as after an upgrade, in order.

    They are paid for, so a strategy may as well learn from them. The list changes only while the plan waits at a
    yield, and loses only those that answer a request with `any_order`.
    """
    departs: Callable[[Sequence[Request]], bool] = field(default=lambda requests: False, compare=False, repr=False)
    """Whether the journal that is being replayed has departed from the plan, or would at these requests."""

    @property
    def readings_left(self) -> float:
        return math.inf if self.max_readings is None else self.max_readings - self.readings

    @property
    def moves_left(self) -> float:
        return math.inf if self.max_moves is None else self.max_moves - self.moves

    def allows(self, readings: float, moves: float) -> bool:
        return readings <= self.readings_left and moves <= self.moves_left


class Task(Protocol):
    """A strategy, a calibration or a check. It asks for measurements and does no I/O."""

    @property
    def stage(self) -> str:
        """What it is doing, in a few words for the progress display."""

    def plan(self) -> Plan[None]: ...

    def safe_settings(self) -> Settings:
        """What to leave on the instruments if it ended now."""


def route(directions: Sequence[Direction], start: Direction) -> list[int]:
    """An order that always goes to the nearest direction next. Equal directions stay together and in order."""
    if len(set(directions)) == 1:
        return list(range(len(directions)))
    points, here = np.array(directions, float).reshape(-1, 2), np.array(start)
    order: list[int] = []
    for _ in directions:
        distances = np.hypot(*(points - here).T).round(6)
        distances[order] = np.inf
        order.append(int(distances.argmin()))
        here = points[order[-1]]
    return order
