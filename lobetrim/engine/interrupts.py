"""Ctrl-C and termination signals, and the moments at which they must wait."""

import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

_SIGNALS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK") if hasattr(signal, name)]


class Interrupts:
    """While `installed`, a signal raises KeyboardInterrupt inside `allowed` alone, and otherwise waits for it.

    So an interrupt can cut short a wait for an instrument, but never a half-made estimate, a journal line or the
    return to a safe state.
    """

    def __init__(self) -> None:
        self._allowed = self._pending = False
        self._not_before = 0.0

    @contextmanager
    def installed(self) -> Iterator[None]:
        # Only the main thread gets signals; and one that is ignored, as under nohup, stays so.
        is_main = threading.current_thread() is threading.main_thread()
        numbers = [number for number in _SIGNALS if is_main and signal.getsignal(number) not in (signal.SIG_IGN, None)]
        before = {number: signal.signal(number, self._on_signal) for number in numbers}
        try:
            yield
        finally:
            for number, earlier in before.items():
                signal.signal(number, earlier)

    @contextmanager
    def allowed(self) -> Iterator[None]:
        try:
            self._allowed = True
            if self._pending:
                raise KeyboardInterrupt
            yield
        except KeyboardInterrupt:
            self._pending = False  # only now, since a user's function may swallow it
            raise
        finally:
            self._allowed = False

    @contextmanager
    def allowed_after(self, patience_s: float) -> Iterator[None]:
        """For work that must be finished, but may hang: only a signal that comes so much later cuts it short."""
        try:
            self._not_before, self._allowed = time.monotonic() + patience_s, True
            yield
        finally:
            self._allowed, self._not_before = False, 0.0

    def _on_signal(self, number: int, frame: object) -> None:
        self._pending = True
        if self._allowed and time.monotonic() >= self._not_before:
            self._allowed = False
            raise KeyboardInterrupt
