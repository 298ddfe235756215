"""The roles that instruments play. The controller knows these and nothing else about the hardware."""

from bisect import bisect_left
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, Protocol, runtime_checkable

import numpy as np

from lobetrim.arrays import Complexes, Floats, phasor
from lobetrim.directions import Direction
from lobetrim.errors import InstrumentError


class LinkFault(InstrumentError):
    """A timeout, a dropped link or a garbled reply. The link recovers on its next use, so a retry may work."""


class BadReading(InstrumentError):
    """The receiver answered with a sentinel, an overload or a value that it flags. Another reading may be good."""


@dataclass(frozen=True)
class Settings:
    """What is sent to each channel's two devices, in their own units; or a beamformer's phase code and gain setting."""

    phase: tuple[float, ...]
    attenuation: tuple[float, ...]


@dataclass(frozen=True)
class Sample:
    level_dbm: float
    phase_deg: float | None = None


@dataclass(frozen=True, eq=False)
class Curve:
    """The settings that one device accepts, in rising order, and its complex gain at each."""

    settings: Floats
    gains: Complexes
    unit: Literal["code", "dB", "V", "ps", "gain code"]

    @classmethod
    def coded_phase(cls, bits: int) -> "Curve":
        codes = np.arange(2.0**bits)
        return cls(codes, phasor(0, 360 * codes / 2**bits), "code")

    @classmethod
    def stepped_attenuation(cls, step_db: float, max_db: float) -> "Curve":
        steps = (step_db * np.arange(int(max_db / step_db + 1e-9) + 1)).round(9)
        return cls(steps, phasor(-steps, 0), "dB")

    @cached_property
    def _listed(self) -> list[float]:
        """A list is searched several times faster than an array."""
        return self.settings.tolist()

    def index(self, setting: float) -> int:
        """Where a setting stands. One that the device does not have is refused, never rounded."""
        listed = self._listed
        place = bisect_left(listed, setting - 1e-9)
        if place == len(listed) or not abs(listed[place] - setting) < 1e-8:
            span = f"{len(self.settings)} from {self.settings[0]:g} to {self.settings[-1]:g}"
            raise InstrumentError(f"{setting:g} {self.unit} is not one of the device's settings ({span})")
        return place


class Instrument(Protocol):
    def identify(self) -> str:
        """The instrument's own account of itself."""


class Bank(Instrument, Protocol):
    """Phase shifters or attenuators."""

    def apply(self, settings: Mapping[int, float]) -> None:
        """Set the given channels, counted from 1, and return once they have settled."""


class Receiver(Instrument, Protocol):
    def read(self) -> Sample:
        """Make a new measurement, never one begun before this call."""


class Positioner(Instrument, Protocol):
    def move(self, direction: Direction) -> None:
        """Put the source in that direction, and return once the antenna is at rest."""

    def stop(self) -> None: ...


class Source(Instrument, Protocol):
    def is_on(self) -> bool: ...

    def switch(self, on: bool) -> None:
        """Switching on also sets the frequency and the power."""


@runtime_checkable
class Tunable(Protocol):
    """A receiver or a source that can change its frequency during a run."""

    def tune(self, frequency_ghz: float) -> None:
        """Return once it is on that frequency."""


class FeedStage(Instrument, Protocol):
    def place(self) -> None:
        """Carry the auxiliary feed to its position in the setup, and return once it is at rest."""
