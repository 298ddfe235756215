"""A port through PyVISA."""

import os
import select
from contextlib import suppress
from importlib.metadata import distributions
from pathlib import Path
from typing import Any

import pyvisa
from pyvisa import constants
from pyvisa.ctwrapper.highlevel import IVIVisaLibrary

from lobetrim.errors import InstrumentError
from lobetrim.instruments.links.link import CHECK_THE_ADDRESS, SLICE_S, PortOptions, received, without_nagle

_SMALLEST_BUFFER = 1024
_PARITY = {"N": constants.Parity.none, "E": constants.Parity.even, "O": constants.Parity.odd}
_STOP_BITS = {"1": constants.StopBits.one, "2": constants.StopBits.two}


class VisaPort:
    """Each of PyVISA-py's transports has errors of its own, so any exception is taken for a failure of the link."""

    def __init__(self, options: PortOptions) -> None:
        self._timeout_s, self._unanswered = options.timeout_s, 0
        self._resource = resource = _open(options)
        self.stays_open = isinstance(resource, pyvisa.resources.SerialInstrument)
        try:
            # PyVISA-py refuses the VISA attribute that turns Nagle off, and other libraries have it off already.
            session = getattr(resource.visalib, "sessions", {}).get(resource.session)
            self._socket = without_nagle(getattr(session, "interface", None))
            self._set_up(options)
        except Exception as error:
            self.close()
            raise OSError(str(error)) from error

    def _set_up(self, options: PortOptions) -> None:
        resource = self._resource
        resource.timeout = 1000 * options.timeout_s
        if self.stays_open:
            data_bits, parity, stop_bits = tuple(options.framing)
            resource.baud_rate, resource.data_bits = options.baud_rate, int(data_bits)
            resource.parity, resource.stop_bits = _PARITY[parity], _STOP_BITS[stop_bits]
            resource.flow_control = constants.ControlFlow.rts_cts if options.rts_cts else constants.ControlFlow.none
        elif self._socket is None:
            resource.read_termination = "\n"
            with suppress(pyvisa.VisaIOError, NotImplementedError):
                resource.clear()  # GPIB, USB and VXI-11 instruments keep an unread reply until a device clear

    def send(self, data: bytes) -> None:
        # PyVISA-py waits without limit for room to write.
        self._unanswered += len(data)
        may_be_full = self._unanswered > _SMALLEST_BUFFER
        if self._socket and may_be_full and not select.select([], [self._socket], [], self._timeout_s)[1]:
            raise TimeoutError(f"the instrument took nothing in for {self._timeout_s:g} s")
        try:
            self._resource.write_raw(data)
        except Exception as error:
            raise OSError(str(error)) from error

    def receive(self, wait_s: float) -> bytes:
        if self._socket:
            # PyVISA-py's own read spins on a closed connection, and drops half a reply at a timeout.
            if data := received(self._socket, wait_s):
                self._unanswered = 0
            return data
        try:
            if self.stays_open and (count := self._resource.bytes_in_buffer):
                return self._resource.read_bytes(count)
            return self._await(wait_s) if wait_s else b""  # on GPIB, a read with no query is itself an error
        except Exception as error:
            raise OSError(str(error)) from error

    def _await(self, wait_s: float) -> bytes:
        resource = self._resource
        resource.timeout = max(1, 1000 * (min(wait_s, SLICE_S) if self.stays_open else wait_s))
        try:
            if self.stays_open:
                return resource.read_bytes(1)
            message = resource.read_raw()
            return message if message.endswith(b"\n") else message + b"\n"  # the bus itself can mark the end
        except pyvisa.VisaIOError as error:
            if error.error_code != constants.StatusCode.error_timeout:
                raise
            return b""
        finally:
            resource.timeout = 1000 * self._timeout_s

    def close(self) -> None:
        with suppress(Exception):
            self._resource.close()


def _refuse_what_is_not_installed(specification: str) -> None:
    """PyVISA would import any back end and load any library file, and a setup's text must not choose code to run."""
    file, _, backend = specification.partition("@")
    if specification == os.environ.get("PYVISA_LIBRARY"):
        return
    if backend not in ("", "ivi"):
        if not (backend.isidentifier() and any(distributions(name=f"pyvisa-{backend}"))):
            raise ValueError(f"no package pyvisa-{backend} is installed")
    elif file and Path(file) not in map(Path, IVIVisaLibrary.get_library_paths()):
        raise ValueError("a setup alone may not name a program file; set PYVISA_LIBRARY to the same text to allow it")


def _open(options: PortOptions) -> Any:
    try:
        _refuse_what_is_not_installed(options.visa_library)
        manager = pyvisa.ResourceManager(options.visa_library)
    except (OSError, ValueError) as error:
        raise InstrumentError(f"visa_library {options.visa_library!r} cannot be loaded: {error}") from error
    try:
        return manager.open_resource(options.address, open_timeout=int(1000 * options.timeout_s))
    except ValueError as error:  # it names the package that this kind of resource needs
        remedy = 'With NI or Keysight VISA, set visa_library = "@ivi".'
        raise InstrumentError(f"{options.address}: cannot be opened: {error}\n{remedy}") from error
    except Exception as error:  # PyVISA-py raises plain exceptions here
        raise OSError(f"cannot be opened ({error}); {CHECK_THE_ADDRESS}") from error
