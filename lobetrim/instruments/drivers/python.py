"""Instruments that the caller gives as functions or objects. A setup says that there is one, and never names it."""

import inspect
import reprlib
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any, ClassVar, Self

import numpy as np
from pydantic import PrivateAttr, model_validator

from lobetrim.arrays import to_db
from lobetrim.directions import BORESIGHT
from lobetrim.errors import InputError, InstrumentError, LobetrimError
from lobetrim.instruments.beamformer import ChannelState, CodedBeamformerTable
from lobetrim.instruments.mounts import Angles, RotatorTable
from lobetrim.instruments.readings import from_level
from lobetrim.instruments.roles import BadReading, LinkFault, Sample
from lobetrim.instruments.tables import (
    AnalogAttenuatorTable,
    AnalogPhaseTable,
    BankTable,
    Bench,
    CodedPhaseTable,
    DriverTable,
    ReceiverTable,
    SourceTable,
    SteppedAttenuatorTable,
)
from lobetrim.schema import NonNegative, Positive, Switch, key_error

# Trying again cannot help with these.
_LASTING = (LobetrimError, AssertionError, AttributeError, ImportError, NameError, NotImplementedError, TypeError)


class Given:
    """The caller's instrument. Whatever it raises becomes a fault that the runner knows."""

    def __init__(self, role: str, instrument: object, method: str) -> None:
        """`method` is what an object does its work by."""
        self.role, self._instrument = role, instrument
        if isinstance(instrument, type):
            raise self.refusal(f"is the class {instrument.__name__}; give an instance of it")
        self.is_object = self.has(method)
        self.work: Any = getattr(instrument, method) if self.is_object else instrument
        if not callable(self.work):
            remedy = f"give a function, without calling it, or an object with a method {method}()"
            raise self.refusal(f"is {reprlib.repr(instrument)}; {remedy}")
        if inspect.iscoroutinefunction(self.work) or inspect.isgeneratorfunction(self.work):
            raise self.refusal("is async or a generator; give a plain function, which returns once its work is done")

    def refusal(self, text: str) -> InputError:
        return InputError(f'instruments["{self.role}"] {text}')

    def has(self, method: str) -> bool:
        return callable(getattr(self._instrument, method, None))

    def takes(self, count: int) -> bool:
        try:
            inspect.signature(self.work).bind(*range(count))
        except TypeError:
            return False
        except ValueError:  # a compiled function need not say
            pass
        return True

    def must_take(self, *names: str, remedy: str = "") -> None:
        if not self.takes(len(names)):
            wanted = f"is called with ({', '.join(names)})" if names else "is called with no arguments"
            raise self.refusal(f"takes {inspect.signature(self.work)}, but {wanted}{remedy}")

    def __call__(self, *arguments: object) -> object:
        return self._guarded(self.work, arguments)

    def if_it_has(self, method: str, *arguments: object) -> object:
        return self._guarded(getattr(self._instrument, method), arguments) if self.has(method) else None

    def _guarded(self, function: Callable[..., object], arguments: tuple[object, ...]) -> object:
        try:
            returned = function(*arguments)
        except Exception as error:
            said = f"{type(error).__name__}: {error}".removesuffix(": ")
            raise self._kind_of(error)(f"{self._call(function, arguments)} raised {said}") from error
        if inspect.iscoroutine(returned) or inspect.isgenerator(returned):
            returned.close()
            raise InstrumentError(f"{self._call(function, arguments)} returned a {type(returned).__name__} unrun")
        return returned

    def _call(self, function: object, arguments: tuple[object, ...]) -> str:
        name = getattr(function, "__name__", type(function).__name__)
        return f"{self.role}: {name}({', '.join(map(reprlib.repr, arguments))})"

    def _kind_of(self, error: Exception) -> type[InstrumentError]:
        if isinstance(error, BadReading):
            return BadReading
        if isinstance(error, LinkFault | OSError | EOFError) or type(error).__name__ == "VisaIOError":
            return LinkFault
        # A mount that refuses may have met a stop, and is not driven into it again.
        return InstrumentError if isinstance(error, _LASTING) or self.role == "positioner" else LinkFault


class PythonTable(DriverTable):
    method: ClassVar[str]
    _given: Given | None = PrivateAttr(None)

    def with_instrument(self, given: Given, *, is_cylinder: bool) -> Self:
        """A copy that can be opened."""
        table = self.model_copy()
        table._given = given
        table._suit(given, is_cylinder)
        return table

    def _suit(self, given: Given, is_cylinder: bool) -> None:
        """Refuse an instrument that cannot be called as this role is."""

    @property
    def is_given(self) -> bool:
        return self._given is not None

    def why_not_retuned(self) -> str | None:
        if self._given is None or self._given.has("tune"):
            return None
        return "give an object with a method tune(frequency_ghz), which may do nothing if it is broadband"


class _Opened:
    def __init__(self, table: Any) -> None:
        self._table, self._given = table, table._given

    def identify(self) -> str:
        """A function's name is left out, since renaming it must not cast doubt on a calibration."""
        return str(self._given.if_it_has("identify") or "Python").strip()


class _Tunable(_Opened):
    def tune(self, frequency_ghz: float) -> None:
        self._given.if_it_has("tune", frequency_ghz)


class PythonBank(PythonTable, BankTable):
    settle_s: NonNegative = 0.0
    """A further wait after each change."""

    method = "apply"
    setting: ClassVar[str]

    def wiring(self, elements: int) -> dict[int, int]:
        """One function serves all of a role's tables, so by default it is told the feed's own numbers."""
        wired = super().wiring(elements)
        return wired if self.outputs else {channel: channel for channel in wired}

    def _suit(self, given: Given, is_cylinder: bool) -> None:
        given.must_take(*([f"{{channel: {self.setting}}}"] if given.is_object else ["channel", self.setting]))

    def open(self, bench: Bench) -> "_Bank":
        return _Bank(self)


class _Bank(_Opened):
    def apply(self, settings: Mapping[int, float]) -> None:
        number = round if self._table.setting == "code" else float
        values = {int(channel): number(setting) for channel, setting in settings.items()}
        for arguments in [(values,)] if self._given.is_object else values.items():
            self._given(*arguments)
        _settle(self._table.settle_s)


class PythonPhaseShifters(PythonBank, CodedPhaseTable):
    setting = "code"


class PythonAttenuators(PythonBank, SteppedAttenuatorTable):
    setting = "db"


class PythonAnalogPhase(PythonBank, AnalogPhaseTable):
    setting = "volts"


class PythonAnalogAttenuators(PythonBank, AnalogAttenuatorTable):
    setting = "volts"


class PythonBeamformer(PythonTable, CodedBeamformerTable):
    settle_s: NonNegative = 0.0
    """A further wait after each change."""

    method = "apply"

    def _suit(self, given: Given, is_cylinder: bool) -> None:
        given.must_take(*(["{channel: state}"] if given.is_object else ["channel", "state"]))

    def open(self, bench: Bench) -> "_Beamformer":
        return _Beamformer(self)


class _Beamformer(_Opened):
    def apply(self, states: Mapping[int, ChannelState]) -> None:
        for arguments in [(dict(states),)] if self._given.is_object else states.items():
            self._given(*arguments)
        _settle(self._table.settle_s)


class PythonReceiver(PythonTable, ReceiverTable):
    measures_phase: Switch = False
    """If so, it returns the complex field, whose square is the power in mW."""

    method = "read"

    @property
    def reads_phase(self) -> bool:
        return self.measures_phase

    def _suit(self, given: Given, is_cylinder: bool) -> None:
        given.must_take()

    def open(self, bench: Bench) -> "_Receiver":
        return _Receiver(self)


class _Receiver(_Tunable):
    def read(self) -> Sample:
        returned = self._given()
        level_dbm, phase_deg = _level_and_phase(returned)
        wants_phase = self._table.measures_phase
        if phase_deg is not None and not (wants_phase or isinstance(returned, Sample)):
            # The logarithm of a complex number is complex too, so this may be a field or a level.
            remedy = "return 20 * log10(abs(field)), or write measures_phase = true in [receiver]"
            raise InstrumentError(f"receiver: returned the complex number {returned}, not dBm; {remedy}")
        sample = from_level("receiver", level_dbm, phase_deg if wants_phase else None)
        if wants_phase and phase_deg is None:
            remedy = "with measures_phase = true, return the complex field"
            raise InstrumentError(f"receiver: returned {level_dbm:g}, which has no phase; {remedy}")
        return sample


def _level_and_phase(returned: Any) -> tuple[float, float | None]:
    if isinstance(returned, Sample):
        return _real(returned.level_dbm), None if returned.phase_deg is None else _real(returned.phase_deg)
    if isinstance(returned, list | tuple) or np.ndim(returned):
        values = list(returned if isinstance(returned, list | tuple) else np.ravel(returned))
        if len(values) != 1:
            # A trace's mean, its peak, and one of a pair are all likely, and a wrong guess would not show.
            kind = InstrumentError if values else BadReading
            raise kind(f"receiver: returned {len(values)} values; reduce them to one level in dBm")
        return _level_and_phase(values[0])
    if not np.iscomplexobj(returned):
        return _real(returned), None
    field = complex(returned)
    if not 0 < abs(field) < np.inf:
        raise BadReading(f"receiver: the receiver has no value to give ({field})")
    return float(to_db(field)), float(np.angle(field, deg=True))


def _real(value: Any) -> float:
    """Text that holds a number will do, since that is what a query gives."""
    if not isinstance(value, bool | np.bool_ | complex):
        with suppress(TypeError, ValueError, OverflowError):
            return float(value)
    kind = BadReading if value is None or isinstance(value, str | bytes) else InstrumentError
    raise kind(f"receiver: returned {reprlib.repr(value)}, and not a level in dBm")


class PythonPositioner(PythonTable, RotatorTable):
    tolerance_deg: Positive = 0.0001
    """How near your function brings the axes."""

    method = "move"
    _angles_taken: int = PrivateAttr(2)

    @model_validator(mode="after")
    def _promises_no_watch(self) -> Self:
        for key in sorted({"move_timeout_s", "overshoot_deg"} & self.model_fields_set):
            raise key_error(key, "cannot cut a Python function short; have the function watch the move, and raise")
        return self

    def _suit(self, given: Given, is_cylinder: bool) -> None:
        needs_one = self.azimuth_only or (is_cylinder and not self.angles(BORESIGHT)[1])
        takes_any = given.takes(9)  # as a wrapper with *args does
        if needs_one and given.takes(1) and (self.azimuth_only or not takes_any):
            self._angles_taken = 1
        else:
            remedy = "; if it has one axis, write azimuth_only = true in [positioner]" * given.takes(1)
            given.must_take("azimuth_deg", "elevation_deg", remedy=remedy)

    def open_axes(self, bench: Bench) -> "_Axes":
        return _Axes(self)


class _Axes(_Opened):
    def go(self, angles: Angles) -> None:
        self._given(*map(float, (*angles, 0)[: self._table._angles_taken]))
        _settle(self._table.settle_s)

    def stop(self) -> None:
        self._given.if_it_has("stop")


class PythonSource(PythonTable, SourceTable):
    method = "switch"

    def _suit(self, given: Given, is_cylinder: bool) -> None:
        given.must_take("on")

    def open(self, bench: Bench) -> "_Source":
        return _Source(self)


class _Source(_Tunable):
    def is_on(self) -> bool:
        """One that cannot say is taken to be off, so that it is switched off again."""
        said = self._given.if_it_has("is_on")
        return said.strip().upper() in ("1", "+1", "ON") if isinstance(said, str) else bool(said)

    def switch(self, on: bool) -> None:
        self._given(on)


def _settle(time_s: float) -> None:
    if time_s:
        time.sleep(time_s)
