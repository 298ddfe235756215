"""A positioner that an operator turns by hand, at a prompt."""

import select
import sys
import time

from lobetrim.errors import InstrumentError
from lobetrim.instruments.mounts import Angles, RotatorTable
from lobetrim.instruments.tables import Bench
from lobetrim.instruments.templates import plain
from lobetrim.schema import Positive

_POLL_S = 0.05


class Manual(RotatorTable):
    resolution_deg: Positive = 0.01
    """The smallest step on its scales; angles are rounded to it."""
    move_timeout_s: Positive = 3600.0
    """How long to wait for the operator."""

    needs_operator = True

    def open_axes(self, bench: Bench) -> "_Operator":
        return _Operator(self)


class _Operator:
    def __init__(self, table: Manual) -> None:
        self._table = table
        self._at: Angles | None = None

    def identify(self) -> str:
        return "manual"

    def go(self, angles: Angles) -> None:
        if angles == self._at:
            return
        if not (sys.stdin and sys.stdin.isatty()):
            raise InstrumentError("a manual positioner asks its operator, so run this on a terminal")
        self._at, table = None, self._table
        turns = [f"{name} to {plain(angle)}°" for name, angle in zip(table.axis_names, angles, strict=True)]
        _discard_keys()  # one Enter too many must not vouch for this move
        print(f"Turn {' and '.join(turns)}, then press Enter: ", end="", file=sys.stderr, flush=True)
        deadline = time.monotonic() + table.move_timeout_s
        while not _enter_was_pressed():
            if time.monotonic() > deadline:
                raise InstrumentError(f"nobody confirmed the move within move_timeout_s ({table.move_timeout_s:g} s)")
        time.sleep(table.settle_s)
        self._at = angles

    def stop(self) -> None:
        self._at = None


if sys.platform == "win32":
    import msvcrt

    def _discard_keys() -> None:
        while msvcrt.kbhit():
            msvcrt.getwch()

    def _enter_was_pressed() -> bool:
        time.sleep(_POLL_S)
        if pressed := msvcrt.kbhit() and msvcrt.getwch() in "\r\n":
            print(file=sys.stderr)
        return bool(pressed)

else:
    import termios

    def _discard_keys() -> None:
        termios.tcflush(sys.stdin, termios.TCIFLUSH)

    def _enter_was_pressed() -> bool:
        if not select.select([sys.stdin], [], [], _POLL_S)[0]:
            return False
        if not sys.stdin.readline():
            raise InstrumentError("the terminal closed before the move was confirmed")
        return True
