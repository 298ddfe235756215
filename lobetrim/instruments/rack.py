"""The instruments of one range, used together."""

import math
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TypeVar

from lobetrim.directions import BORESIGHT, Direction
from lobetrim.errors import InstrumentError
from lobetrim.instruments.beamformer import MappedBeamformer
from lobetrim.instruments.registry import ROLES
from lobetrim.instruments.roles import Bank, Curve, FeedStage, Positioner, Receiver, Sample, Settings, Source, Tunable
from lobetrim.instruments.tables import Watched

T = TypeVar("T")


@dataclass
class Rack:
    """Remembers what the instruments hold, so that only changes are sent."""

    phase_shifters: Bank | None
    attenuators: Bank | None
    receiver: Receiver
    positioner: Positioner | None = None
    source: Source | None = None
    clock: Callable[[], float] = time.perf_counter
    """Seconds of range time, from any origin."""
    feed_stages: Sequence[FeedStage] = ()
    skip_to: Callable[[float, int, int, Sequence[Direction]], None] | None = None
    """Puts a simulated range as it stood after some time, readings and moves, given each reading's direction."""
    sleep: Callable[[float], None] = time.sleep
    """Lets so many seconds of range time pass."""
    tunables: Sequence[Tunable] = ()
    beamformer: MappedBeamformer | None = None
    """In place of the phase shifters and the attenuators."""

    _tuned_ghz: float | None = field(default=None, init=False)
    _held: Settings | None = field(default=None, init=False)

    def identify(self) -> dict[str, str]:
        roles = {role: getattr(self, role) for role in ROLES if role != "feed_stage"}
        roles |= {f"feed_stage {number}": stage for number, stage in enumerate(self.feed_stages, 1)}
        return {role: instrument.identify() for role, instrument in roles.items() if instrument is not None}

    def prepare(self) -> None:
        """Put the feeds where the setup says that they are."""
        for stage in self.feed_stages:
            stage.place()

    def apply(self, settings: Settings) -> None:
        held, self._held = self._held, None  # unknown if this is cut short
        if self.beamformer:
            _send_changes(self.beamformer.apply, _pairs(settings), _pairs(held) if held else None)
        if self.phase_shifters and self.attenuators:
            _send_changes(self.phase_shifters.apply, settings.phase, held.phase if held else None)
            _send_changes(self.attenuators.apply, settings.attenuation, held.attenuation if held else None)
        self._held = settings

    def tune(self, frequency_ghz: float) -> None:
        if frequency_ghz != self._tuned_ghz:
            self._tuned_ghz = math.nan  # unknown if this is cut short
            for instrument in self.tunables:
                instrument.tune(frequency_ghz)
            self._tuned_ghz = frequency_ghz

    @property
    def was_retuned(self) -> bool:
        return self._tuned_ghz is not None

    def forget_settings(self) -> None:
        """Have the next `apply` send everything, as an instrument may have restarted."""
        self._held = None

    def point(self, direction: Direction) -> None:
        if self.positioner is not None:
            self.positioner.move(direction)
        elif direction != BORESIGHT:
            raise InstrumentError("without a [positioner] the antenna stays on boresight")


def _pairs(settings: Settings) -> list[tuple[float, float]]:
    return list(zip(settings.phase, settings.attenuation, strict=True))


def _send_changes(apply: Callable[[dict[int, T]], None], wanted: Sequence[T], held: Sequence[T] | None) -> None:
    if wanted != held:
        apply({index + 1: value for index, value in enumerate(wanted) if held is None or held[index] != value})


@dataclass(frozen=True)
class Part:
    bank: Bank
    curve: Curve
    outputs: Mapping[int, int]
    """The instrument's own number for each channel that it serves."""


class MappedBank:
    """Checks every setting against its device's curve before any is sent, so no driver sees one out of range."""

    def __init__(self, parts: Sequence[Part]) -> None:
        self._parts = parts
        self._curves = {channel: part.curve for part in parts for channel in part.outputs}

    def identify(self) -> str:
        return "; ".join(part.bank.identify() for part in self._parts)

    def apply(self, settings: Mapping[int, float]) -> None:
        for channel, setting in settings.items():
            if channel not in self._curves:
                raise InstrumentError(f"there is no channel {channel}: the feed has {len(self._curves)}")
            try:
                self._curves[channel].index(setting)
            except InstrumentError as error:
                raise InstrumentError(f"channel {channel}: {error}") from None
        for part in self._parts:
            if share := {part.outputs[channel]: settings[channel] for channel in settings if channel in part.outputs}:
                part.bank.apply(share)


@dataclass
class WatchfulReceiver:
    """Refuses a reading if another instrument has dropped its link or its settings, as it does when it restarts."""

    receiver: Receiver
    others: Sequence[Watched]

    def identify(self) -> str:
        return self.receiver.identify()

    def read(self) -> Sample:
        for instrument in self.others:
            instrument.before_reading()
        sample = self.receiver.read()
        for instrument in self.others:
            instrument.after_reading()
        return sample
