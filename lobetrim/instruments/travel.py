"""Watches moving axes, since a controller may not go the way that it was meant to."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass

from lobetrim.errors import InstrumentError
from lobetrim.instruments.roles import LinkFault

Span = tuple[float, float]
Where = Callable[[], Sequence[float] | None]


@dataclass
class Travel:
    """One move. Each sequence has an entry for each axis."""

    names: Sequence[str]
    start: Sequence[float]
    target: Sequence[float]
    limits: Sequence[Span]
    limits_name: str
    tolerance: float
    """How far a reading may stand outside the limits."""
    overshoot: float
    """How far an axis may draw away from its target."""
    unit: str = "°"

    def __post_init__(self) -> None:
        self._nearest = self._distances(self.start)

    def _distances(self, readings: Sequence[float]) -> list[float]:
        return [abs(reading - target) for reading, target in zip(readings, self.target, strict=True)]

    def outside(self, readings: Sequence[float]) -> str | None:
        for name, reading, (low, high) in zip(self.names, readings, self.limits, strict=False):
            if not low - self.tolerance - 1e-9 <= reading <= high + self.tolerance + 1e-9:
                span = f"{low:g}{self.unit} to {high:g}{self.unit}"
                return f"the {name} axis is at {reading:g}{self.unit}, outside {self.limits_name} ({span})"
        return None

    def fault(self, readings: Sequence[float], share: float = 1.0) -> str | None:
        """What is wrong with the move, given its next readings. `share` is of the overshoot that is allowed."""
        if cause := self.outside(readings):
            return cause
        distances = self._distances(readings)
        self._nearest = list(map(min, self._nearest, distances))
        for index, name in enumerate(self.names):
            if distances[index] > self._nearest[index] + share * self.overshoot + 1e-9:
                target, reading = (f"{places[index]:g}{self.unit}" for places in (self.target, readings))
                return f"the {name} axis was sent to {target}, and has run away from there to {reading}"
        return None

    def enforce(self, readings: Sequence[float], address: str, stop: Callable[[], str], where: Where) -> None:
        """Stop first, and only then ask whether the reading was a glitch. `stop` says what it has done."""
        if not (cause := self.fault(readings)):
            return
        done, is_glitch = stop(), False
        with suppress(InstrumentError):
            is_glitch = not self.fault(where() or readings, share=0.5)
        if is_glitch:
            raise LinkFault(f"{address}: for one reading, {cause}")
        advice = "Look at the cables, the controller's end stop and its sense of turning before going on"
        raise InstrumentError(f"{address}: {cause}. {done}. {advice}")
