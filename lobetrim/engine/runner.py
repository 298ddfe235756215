"""Takes the measurements that a plan asks for. It owns the budget, the order, retries, the journal and its replay."""

import time
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import TypeVar

from lobetrim.directions import BORESIGHT
from lobetrim.engine.interrupts import Interrupts
from lobetrim.engine.requests import Budget, Plan, Reading, Request, route
from lobetrim.errors import InstrumentError, LobetrimError
from lobetrim.instruments.rack import Rack
from lobetrim.instruments.roles import BadReading, LinkFault, Sample

T = TypeVar("T")

# A glitch needs no pause; an instrument that restarts needs a few seconds.
PAUSES_S = (0.0, 0.0, 0.1, 0.5, 1.5, 3.0)


class BudgetSpent(LobetrimError):
    """A plan asked for more than `max_readings` or `max_moves` allows."""


class _EndOfJournal(Exception):
    pass


def replay(plan: Plan[None], budget: Budget, history: Sequence[Reading]) -> None:
    """Takes a plan as far as the journal goes, with no instruments."""

    def measure(request: Request) -> Reading:
        raise _EndOfJournal

    with suppress(_EndOfJournal):
        _serve(plan, budget, history, measure)


def _serve(plan: Plan[T], budget: Budget, history: Sequence[Reading], measure: Callable[[Request], Reading]) -> T:
    """Answers each request with the next like it in `history`, and by `measure` once that is used up.

    What is passed over depends only on the lines before the answer, so a later replay passes over the same.
    """
    unread, direction = deque(history), BORESIGHT

    def recorded(request: Request | None) -> Reading | None:
        for index, reading in enumerate(budget.passed_over if request and request.any_order else ()):
            if reading.request == request:
                return budget.passed_over.pop(index)
        while unread:
            reading = unread.popleft()
            budget.readings, budget.moves = reading.number, reading.moves
            if reading.fault is None:
                if reading.request == request:
                    return reading
                budget.passed_over.append(reading)
        return None

    def in_order(requests: Sequence[Request]) -> list[int]:
        return route([request.direction for request in requests], direction)

    def departs(requests: Sequence[Request]) -> bool:
        pairs = zip(in_order(requests) if unread else (), (each for each in unread if not each.fault), strict=False)
        return bool(budget.passed_over) or any(requests[index] != reading.request for index, reading in pairs)

    budget.departs = departs
    try:
        requests = next(plan)
        while True:
            readings = {}
            for index in in_order(requests):
                direction = requests[index].direction
                readings[index] = recorded(requests[index]) or measure(requests[index])
            requests = plan.send([readings[index] for index in range(len(requests))])
    except StopIteration as end:
        return end.value
    finally:
        recorded(None)  # what is left was spent all the same
        budget.departs = Budget.departs
        plan.close()


class Runner:
    def __init__(
        self,
        rack: Rack,
        budget: Budget,
        record: Callable[[Reading], None],
        interrupts: Interrupts,
        history: Sequence[Reading] = (),
        *,
        unbroken: bool = False,
    ) -> None:
        """`record` is handed each new reading, failed ones too, before the next is asked for.

        Requests are answered from `history` for as long as it has them. `unbroken` says that the range stands just
        as it did at the last of those readings, as only a simulated one can.
        """
        self._rack, self._budget, self._record = rack, budget, record
        self._history = tuple(history)
        self._leg = history[-1].leg + (not unbroken) if history else 1
        self._clock_origin = rack.clock() - (history[-1].time_s if history else 0)
        self._pointed_at = BORESIGHT if rack.positioner is None else None
        if history and unbroken:
            self._pointed_at = history[-1].direction
        self._interrupts = interrupts
        self.faults = [reading.fault for reading in history if reading.fault]
        """What went wrong and was tried again."""

    @property
    def time_s(self) -> float:
        return self._rack.clock() - self._clock_origin

    def drive(self, plan: Plan[T]) -> T:
        return _serve(plan, self._budget, self._history, self._measure)

    def retrying(self, action: Callable[[], T], *, patient: bool = True) -> T:
        return retrying(action, self._on_fault, patient=patient)

    def _on_fault(self, fault: InstrumentError) -> None:
        self.faults.append(str(fault))
        if isinstance(fault, LinkFault):
            self._rack.forget_settings()

    def _measure(self, request: Request) -> Reading:
        if (wait_s := request.not_before_s - self.time_s) > 0:
            with self._interrupts.allowed():
                self._rack.sleep(wait_s)
        if request.direction != self._pointed_at:
            if not self._budget.allows(readings=1, moves=1):
                raise BudgetSpent
            self._pointed_at = None
            self._budget.moves += 1
            with self._interrupts.allowed():
                self.retrying(partial(self._rack.point, request.direction))
            self._pointed_at = request.direction
        return self.retrying(partial(self._read, request))

    def _read(self, request: Request) -> Reading:
        if not self._budget.allows(readings=1, moves=0):
            raise BudgetSpent
        with self._interrupts.allowed():
            if request.frequency_ghz:
                self._rack.tune(request.frequency_ghz)
            self._rack.apply(request.settings)
        try:
            with self._interrupts.allowed():
                sample = self._rack.receiver.read()
        except (LinkFault, BadReading) as fault:
            self._note(request, None, str(fault))
            raise
        return self._note(request, sample, None)

    def _note(self, request: Request, sample: Sample | None, fault: str | None) -> Reading:
        self._budget.readings += 1
        reading = Reading(
            number=self._budget.readings,
            time_s=round(self.time_s, 6),
            moves=self._budget.moves,
            direction=request.direction,
            settings=request.settings,
            purpose=request.purpose,
            level_dbm=sample.level_dbm if sample else None,
            phase_deg=sample.phase_deg if sample else None,
            fault=fault,
            leg=self._leg,
            frequency_ghz=request.frequency_ghz,
        )
        self._record(reading)
        return reading


def retrying(
    action: Callable[[], T], on_fault: Callable[[InstrumentError], None] | None = None, *, patient: bool = True
) -> T:
    schedule = PAUSES_S if patient else PAUSES_S[:2]
    pauses = iter(schedule)
    while True:
        try:
            return action()
        except (LinkFault, BadReading) as fault:
            if (pause := next(pauses, None)) is None:
                raise InstrumentError(f"{fault} (tried {len(schedule) + 1} times)") from fault
            if on_fault:
                on_fault(fault)
            time.sleep(pause)
