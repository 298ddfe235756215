"""A port through pyserial: a serial port, or a URL such as socket://127.0.0.1:4001."""

import os
from contextlib import suppress

import serial
from serial.tools.list_ports import comports

from lobetrim.errors import InstrumentError
from lobetrim.instruments.links.link import PortOptions, received, without_nagle

# Fixed when the port opens, since some ports refuse a change of timeout.
_READ_S = 0.02


class SerialPort:
    def __init__(self, options: PortOptions) -> None:
        data_bits, parity, stop_bits = tuple(options.framing)
        is_url = "://" in options.address
        try:
            self._serial = serial.serial_for_url(
                options.address,
                baudrate=options.baud_rate,
                bytesize=int(data_bits),
                parity=parity,
                stopbits=int(stop_bits),
                rtscts=options.rts_cts,
                timeout=_READ_S,
                write_timeout=None if options.address.startswith("rfc2217") else options.timeout_s,  # it has its own
                exclusive=True,
            )
        except ValueError as error:
            raise InstrumentError(f"{options.address}: cannot be opened: {error}") from error
        except OSError as error:
            if is_url:
                raise
            ports = ", ".join(sorted(port.device for port in comports())) or "none"
            cause = os.strerror(error.errno) if error.errno else error
            remedy = f"check its name (this computer's ports: {ports}), and close other programs that use it"
            raise OSError(f"cannot be opened ({cause}); {remedy}") from error
        self._socket = without_nagle(getattr(self._serial, "_socket", None)) if "socket://" in options.address else None
        self.stays_open = not is_url

    def send(self, data: bytes) -> None:
        self._serial.write(data)

    def receive(self, wait_s: float) -> bytes:
        if self._socket:
            return received(self._socket, wait_s)  # pyserial would read it a byte at a time
        return self._serial.read(self._serial.in_waiting or (1 if wait_s else 0))

    def close(self) -> None:
        with suppress(OSError):
            if self._socket:
                self._serial.is_open = False  # pyserial's own close sleeps for 0.3 s
                self._socket.close()
            else:
                self._serial.close()
