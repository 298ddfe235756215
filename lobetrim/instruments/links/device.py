"""The bases of drivers that speak over a link: the keys that say how to reach an instrument, and the open device."""

import re
import time
from abc import abstractmethod
from contextlib import suppress
from functools import partial
from typing import Annotated, Any, Self

from pydantic import AfterValidator, model_validator

from lobetrim.errors import InstrumentError
from lobetrim.instruments.links.link import Dialect, Link, Port, PortOptions
from lobetrim.instruments.roles import LinkFault
from lobetrim.instruments.tables import Bench, DriverTable
from lobetrim.schema import Count, Positive, Switch, key_error

VERIFY_EVERY_S = 2.0
_SOCKET = r"TCPIP\d*::[^:\s]+::(\d+)::SOCKET"
_URL = r"(?:socket|rfc2217)://[^/?\s]+:(\d+)(?:[/?].*)?"


def _check_resource(resource: str) -> str:
    if common := re.fullmatch(_SOCKET, resource):  # spares most setups the import of PyVISA
        return _with_a_tcp_port(resource, common[1])
    from pyvisa import rname

    try:
        parsed = rname.parse_resource_name(resource)
    except rname.InvalidResourceName:
        remedy = 'write one as "TCPIP::127.0.0.1::5025::SOCKET", or give a serial port as port = "COM3"'
        raise ValueError(f"{resource!r} is no VISA resource; {remedy}") from None
    return _with_a_tcp_port(resource, parsed.port) if isinstance(parsed, rname.TCPIPSocket) else resource


def _check_port(port: str) -> str:
    if "::" in port and "://" not in port:
        raise ValueError(f"{port!r} is a VISA address; give it as resource")
    if not port.strip() or port.isdigit():
        raise ValueError(f'{port!r} is no serial port; write "COM3", "/dev/ttyUSB0" or "socket://127.0.0.1:4001"')
    if port.startswith(("socket:", "rfc2217:")):
        url = re.fullmatch(_URL, port)
        return _with_a_tcp_port(port, url[1] if url else "")
    return port


def _with_a_tcp_port(address: str, number: str) -> str:
    if not (number.isdigit() and 0 < int(number) < 65536):
        raise ValueError(f"{address!r} needs a TCP port from 1 to 65535")
    return address


def _check_framing(framing: str) -> str:
    if not re.fullmatch("[78][NEO][12]", framing.upper()):
        raise ValueError(f'{framing!r} is not data bits (7, 8), parity (N, E, O) and stop bits (1, 2), as in "8N1"')
    return framing.upper()


Framing = Annotated[str, AfterValidator(_check_framing)]


class LinkTable(DriverTable):
    resource: Annotated[str, AfterValidator(_check_resource)] | None = None
    """The VISA address."""
    port: Annotated[str, AfterValidator(_check_port)] | None = None
    """Or the serial port, or a pyserial URL."""
    visa_library: str = "@py"
    """"@py" for PyVISA-py, or "@ivi" for an installed NI or Keysight VISA."""
    baud_rate: Count = 9600
    """Of a serial line."""
    framing: Framing = "8N1"
    """Its data bits, parity and stop bits."""
    rts_cts: Switch = False
    """Its hardware handshake."""
    timeout_s: Positive = 5.0
    """How long to wait for a reply."""
    first_timeout_s: Positive | None = None
    """How long to wait for the first reply after connecting, if that takes longer."""

    @model_validator(mode="after")
    def _has_one_address(self) -> Self:
        if self.resource is None and self.port is None:
            raise key_error("resource", 'is missing; give a VISA address, or a serial port as port = "COM3"')
        if self.resource is not None and self.port is not None:
            raise key_error("port", "and resource both say where the instrument is; keep one")
        return self

    @abstractmethod
    def dialect(self) -> Dialect: ...

    @property
    def address(self) -> str:
        return self.resource or self.port or ""

    @property
    def is_serial(self) -> bool:
        return self.port is not None or self.address.upper().startswith(("ASRL", "COM"))

    @property
    def link_key(self) -> str:
        """The same for tables that reach the same instrument."""
        return re.sub(r"^TCPIP0::", "TCPIP::", self.address.upper()) if "/dev/" not in self.address else self.address

    def link(self, bench: Bench) -> Link:
        rates = self.baud_rates() if self.is_serial and "://" not in self.address else [self.baud_rate]
        ways = [partial(self._open_port, rate) for rate in rates]
        return bench.link(self.link_key, lambda: Link(self.address, self.dialect(), ways, bench.wire_log))

    def baud_rates(self) -> list[int]:
        """To be tried in turn, until the instrument answers."""
        return [self.baud_rate]

    def _open_port(self, baud_rate: int) -> Port:
        line = baud_rate, self.framing, self.rts_cts
        options = PortOptions(self.address, self.timeout_s, *line, self.visa_library)
        if self.resource:
            from lobetrim.instruments.links.visa import VisaPort

            return VisaPort(options)
        from lobetrim.instruments.links.serial import SerialPort

        return SerialPort(options)


class LinkedDevice:
    """Configures its instrument on first use, and again after each fault, since a fault may be a restart."""

    def __init__(self, table: LinkTable, bench: Bench) -> None:
        self._table: Any = table
        """A subclass declares its type."""
        self.address, self.timeout_s = table.address, table.timeout_s
        self._frequency_ghz = bench.frequency_ghz
        self._first_timeout_s = max(table.first_timeout_s or 0, table.timeout_s)
        self._link = table.link(bench)
        self._configured_in: int | None = None
        self._is_configuring = False
        self._verified_at, self._suspected = 0.0, ""
        bench.watched.append(self)

    def identify(self) -> str:
        self._link.connect(self.timeout_s, self._first_timeout_s)
        return self._link.identity or self.address

    def configure(self) -> None:
        """Send what the instrument must be told before it is used."""

    def verify(self) -> None:
        """Raise LinkFault if the instrument no longer holds what it was told."""

    def write(self, command: str) -> None:
        self.prepare()
        self._link.write(command, self.timeout_s)

    def query(self, command: str, timeout_s: float | None = None) -> str:
        self.prepare()
        return self._link.query(command, timeout_s or self.timeout_s)

    def numbers(self, query: str, count: int, timeout_s: float | None = None) -> list[float]:
        return self.parse(query, self.query(query, timeout_s), count)

    def parse(self, query: str, reply: str, count: int) -> list[float]:
        try:
            numbers = [float(word) for word in reply.replace(",", " ").replace(";", " ").split()]
        except ValueError:
            numbers = []
        if len(numbers) != count:
            raise self.garbled(query, reply, "one number" if count == 1 else f"{count} numbers")
        return numbers

    def failure(self, cause: str) -> InstrumentError:
        """An error that no retry will mend."""
        return InstrumentError(f"{self.address}: {cause}")

    def garbled(self, query: str, reply: str, wanted: str) -> LinkFault:
        return self._link.lost(f"{query!r} gave {reply[:60]!r}, not {wanted}")

    def doubt(self, cause: str, alike: str = "") -> InstrumentError:
        """What may be a glitch or a restart is a LinkFault at first, and fatal if the next try ends the same way."""
        if (alike or cause) == self._suspected:
            return self.failure(cause)
        self._suspected = alike or cause
        return self._link.lost(cause)

    def reassure(self) -> None:
        """Call it after a try that went well, so that the next doubt counts as a first one."""
        self._suspected = ""

    def halt(self, *commands: str) -> None:
        """Send commands that stop motion at once, though an earlier reply may still be owed."""
        with suppress(LinkFault):
            self._link.interrupt(*commands)

    def prepare(self) -> None:
        if self._is_configuring:
            return
        self._link.connect(self.timeout_s, self._first_timeout_s)
        if self._configured_in != self._link.session:
            self._is_configuring = True
            try:
                self.configure()
            finally:
                self._is_configuring = False
            self._configured_in, self._verified_at = self._link.session, time.monotonic()

    def before_reading(self) -> None:
        if self._configured_in is not None:
            self.prepare()

    def after_reading(self) -> None:
        if self._configured_in is None:
            return
        self._link.check()
        if time.monotonic() > self._verified_at + VERIFY_EVERY_S:
            self.verify()
            self._verified_at = time.monotonic()
