"""Tries again after a fault that may pass."""

import time
from collections.abc import Callable
from typing import TypeVar

from lobetrim.errors import InstrumentError
from lobetrim.instruments.roles import BadReading, LinkFault

T = TypeVar("T")

# A glitch needs no pause; an instrument that restarts needs a few seconds.
PAUSES_S = (0.0, 0.0, 0.1, 0.5, 1.5, 3.0)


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
