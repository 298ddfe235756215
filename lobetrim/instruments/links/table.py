"""The keys that say how to reach an instrument."""

import re
from abc import abstractmethod
from typing import Annotated, Self

from pydantic import AfterValidator, model_validator

from lobetrim.instruments.links.link import Dialect, Link, Port, PortOptions
from lobetrim.instruments.tables import Bench, DriverTable
from lobetrim.schema import Count, Positive, Switch, key_error

_SOCKET = r"TCPIP\d*::[^:\s]+::(\d+)::SOCKET"
_URL = r"(?:socket|rfc2217)://[^/?\s]+:(\d+)(?:[/?].*)?"


def _check_resource(resource: str) -> str:
    if common := re.fullmatch(_SOCKET, resource):  # spares most setups the import of PyVISA
        return _with_a_tcp_port(resource, common[1])
    from pyvisa import rname

    try:
        parsed = rname.parse_resource_name(resource)
    except rname.InvalidResourceName:
        raise ValueError(
            f'{resource!r} is no VISA resource; write one as "TCPIP::127.0.0.1::5025::SOCKET", '
            'or give a serial port as port = "COM3"'
        ) from None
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
        return bench.link(self.link_key, lambda: Link(self.address, self.dialect(), self._open_port, bench.wire_log))

    def _open_port(self) -> Port:
        options = PortOptions(
            self.address, self.timeout_s, self.baud_rate, self.framing, self.rts_cts, self.visa_library
        )
        if self.resource:
            from lobetrim.instruments.links.visa import VisaPort

            return VisaPort(options)
        from lobetrim.instruments.links.serial import SerialPort

        return SerialPort(options)
