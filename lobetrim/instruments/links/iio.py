"""The bases of drivers that reach Analog Devices hardware through its maker's pyadi-iio and libiio."""

import re
import sys
import traceback
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from typing import Annotated, Any, ClassVar

from pydantic import AfterValidator

from lobetrim.errors import InputError, InstrumentError
from lobetrim.instruments.roles import LinkFault
from lobetrim.instruments.tables import Bench, DriverTable
from lobetrim.schema import Positive

# With no host, or no USB address, libiio goes looking for a device and takes the first that it finds.
_URI = r"ip:(?:\w[\w.-]*(?::(\d+))?|\[[\da-fA-F:.]+\]:(\d+))|usb:\d+\.\d+(?:\.\d+)?|serial:[\w/.\\-]+(?:,\w+)*|local:"
_EXTRA = 'pip install "lobetrim[adi]"'
_RELEASES = "https://github.com/analogdevicesinc/libiio/releases"
_LIBIIO = {
    "win32": f"run the Windows installer of libiio 0.25 or 0.26 from {_RELEASES}, then open a new terminal, so that "
    "libiio.dll is found on PATH. Python and libiio must both be 64-bit",
    "darwin": f"install the macOS package of libiio 0.25 or 0.26 from {_RELEASES}",
    "linux": "install your distribution's package of libiio 0.24 to 0.26, as with `apt install libiio0`",
}


def _check_uri(uri: str) -> str:
    if not (match := re.fullmatch(_URI, uri, re.ASCII)):
        forms = '"ip:HOST", "ip:HOST:PORT", "usb:BUS.ADDRESS.INTERFACE", "serial:PORT,BAUD" or "local:"'
        raise ValueError(f"{uri!r} names no one device, and lobetrim never searches for one; write {forms}")
    if (port := match[1] or match[2]) and not 0 < int(port) < 65536:
        raise ValueError(f"{uri!r} needs a TCP port from 1 to 65535")
    return uri


def libraries() -> tuple[Any, Any]:
    """The modules `iio` and `adi`, or an error that says what to install."""
    remedy = _LIBIIO.get(sys.platform, _LIBIIO["linux"])
    try:
        iio = import_module("iio")
        if iio.version[0] >= 1:  # it streams its buffers another way, so stale ones would go unnoticed
            raise InputError(f"libiio {iio.version[0]}.{iio.version[1]} is not supported: {remedy}; and {_EXTRA}")
        return iio, import_module("adi")
    except ImportError as error:
        raise InputError(f"this driver needs Analog Devices' pyadi-iio ({error}): {_EXTRA}; and {remedy}") from None
    except (OSError, TypeError, AttributeError) as error:  # how ctypes fails on Linux, Windows and macOS
        cause = f"the library libiio is missing, or is not the one that pylibiio was made for ({error})"
        raise InputError(f"{cause}: {remedy}; and {_EXTRA}, which brings a pylibiio to match") from None


class IioTable(DriverTable):
    uri: Annotated[str, AfterValidator(_check_uri)]
    """Where libiio finds it, as "ip:HOST" or "usb:1.5.5". Nothing is ever searched for."""
    timeout_s: Positive = 5.0
    """How long to wait for a reply."""

    is_serial: ClassVar[bool] = False

    @property
    def address(self) -> str:
        return self.uri

    @property
    def link_key(self) -> str:
        return self.uri.lower()


class IioDevice(ABC):
    """Connects on first use, and again after each fault. Then it is configured afresh, as it may have restarted."""

    def __init__(self, table: IioTable, bench: Bench) -> None:
        self._table: Any = table
        self._iio, self._adi = libraries()
        self._context: Any = None
        self._log, self._step, self._is_configured = bench.wire_log, "", False
        bench.callback(self.close)

    @abstractmethod
    def describe(self) -> str:
        """What the context holds. Raise `failure` if that is not this instrument."""

    @abstractmethod
    def configure(self) -> None: ...

    def identify(self) -> str:
        with self.exchange(configured=False):
            facts = [self._context.attrs.get(name) for name in ("hw_model", "hw_serial")]
            return ", ".join([self.describe(), *filter(None, facts)])

    def close(self) -> None:
        self._context, self._is_configured = None, False

    def failure(self, cause: str) -> InstrumentError:
        """An error that no retry will mend."""
        return InstrumentError(f"{self._table.uri}: {cause}")

    def step(self, text: str) -> None:
        """Say what is being done, for the wire log and for an error."""
        self._step = text
        if self._log:
            self._log.record(self._table.uri, ">", text)

    def put(self, target: Any, **values: object) -> None:
        for name, value in values.items():
            self.step(f"{name} = {value}")
            setattr(target, name, value)

    @contextmanager
    def exchange(self, *, configured: bool = True) -> Iterator[None]:
        try:
            if self._context is None:
                self.step("connect")
                self._context = self._iio.Context(self._table.uri)
                self._context.set_timeout(round(1000 * self._table.timeout_s))
            if configured and not self._is_configured:
                self.describe()
                self.configure()
                self._is_configured = True
            yield
        except Exception as error:  # pyadi-iio raises plain ones
            # libiio's objects talk to the device as they are freed, which must not be left to a later time.
            traceback.clear_frames(error.__traceback__)
            self.close()
            if isinstance(error, InstrumentError):
                raise
            if isinstance(error, KeyError | AttributeError):
                raise self.failure(f"{self._step}: its firmware lacks what pyadi-iio needs ({error!r})") from None
            fault = LinkFault(f"{self._table.uri}: {self._step}: {getattr(error, 'strerror', None) or error}")
            if self._log:
                self._log.record(self._table.uri, "!", str(fault))
            raise fault from None
