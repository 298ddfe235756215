"""Serves one emulator on a loopback port or a pseudo-terminal."""

import os
import random
import select
import socket
import sys
import threading
from collections import Counter
from contextlib import suppress

from lobetrim.instruments.emulators.emulator import Emulator
from lobetrim.instruments.emulators.world import Mishap

LOOPBACK = "127.0.0.1"
_MOST_KEPT = 1_000_000


class _Terminal:
    """The instrument's end of a pseudo-terminal. It holds the other end too, so that clients may come and go."""

    def __init__(self) -> None:
        assert sys.platform != "win32"
        import tty

        self._near, self._far = os.openpty()
        tty.setraw(self._far)
        os.set_blocking(self._near, False)
        self.path = os.ttyname(self._far)

    def fileno(self) -> int:
        return self._near

    def recv(self, count: int) -> bytes:
        return os.read(self._near, count)

    def sendall(self, data: bytes) -> None:
        while data and select.select([], [self._near], [], 1)[1]:
            data = data[os.write(self._near, data) :]

    def close(self) -> None:
        os.close(self._near)
        os.close(self._far)


_Peer = socket.socket | _Terminal


class Server:
    """One thread takes commands in order, as an instrument does."""

    def __init__(self, emulator: Emulator, late_s: float, dice: random.Random, *, on_terminal: bool) -> None:
        self.emulator, self._late_s, self._dice = emulator, late_s, dice
        self.received = bytearray()
        """The last megabyte that clients sent."""
        self.mishaps = Counter[str]()
        self._spoilers: list[tuple[str, Mishap | bytes]] = []
        self._held = b""
        self._terminal = _Terminal() if on_terminal else None
        self._listener = None if on_terminal else socket.create_server((LOOPBACK, 0))
        self._unfinished: dict[_Peer, str] = {self._terminal: ""} if self._terminal else {}
        self._stopping, self._stopper = socket.socketpair()
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._thread.start()

    @property
    def place(self) -> str | int:
        """The terminal's path, or the TCP port."""
        return self._terminal.path if self._terminal else self._listener.getsockname()[1]  # type: ignore[union-attr]

    def spoil(self, command_part: str, outcome: Mishap | bytes) -> None:
        """Have a mishap befall, or other bytes replace, the reply to the next command that holds that text."""
        self._spoilers.append((command_part, outcome))

    def restart(self, *, hang_up: bool = True) -> None:
        """Lose all settings. An instrument that loses power has no chance to hang up."""
        with self.emulator.world.lock:
            self.emulator.world.settle(self.emulator)
            self.emulator.power_on()
            for peer in list(self._unfinished):
                if not isinstance(peer, socket.socket):
                    peer.sendall(self.emulator.banner.encode("latin-1"))
                elif hang_up:
                    _hang_up(peer)

    def close(self) -> None:
        self._stopper.close()
        self._thread.join()
        for each in (*self._unfinished, self._stopping, self._listener):
            if each:
                each.close()

    def _serve(self) -> None:
        while True:
            waiting_on: list[_Peer] = [*self._unfinished, self._stopping, *filter(None, [self._listener])]
            ready = select.select(waiting_on, [], [])[0]
            if self._stopping in ready:
                return
            if ready[0] is self._listener:  # only once older connections have had their say
                self._accept()
            else:
                self._take_commands(ready[0])

    def _accept(self) -> None:
        while self._listener and select.select([self._listener], [], [], 0)[0]:
            with suppress(OSError):
                peer = self._listener.accept()[0]
                self._unfinished[peer] = ""
                peer.settimeout(5)
                peer.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                peer.sendall(self.emulator.greeting.encode("latin-1"))

    def _take_commands(self, peer: _Peer) -> None:
        try:
            data = peer.recv(65536)
        except OSError:
            data = b""
        if not data and peer is not self._terminal:
            del self._unfinished[peer]
            peer.close()
            return
        self.received += data
        del self.received[:-_MOST_KEPT]
        commands, rest = self.emulator.split(self._unfinished[peer] + data.decode("latin-1"))
        self._unfinished[peer] = rest[-_MOST_KEPT:]
        for command in commands:
            with self.emulator.world.lock:
                reply = self.emulator.respond(command).encode("latin-1")
            outcome = self._outcome(command, is_answered=bool(reply))
            self._deliver(peer, reply, outcome)
            if outcome in ("drop", "restart"):
                return

    def _outcome(self, command: str, *, is_answered: bool) -> Mishap | bytes | None:
        for spoiler in self._spoilers:
            if spoiler[0] in command:
                self._spoilers.remove(spoiler)
                return spoiler[1]
        if not (is_answered and self.emulator.may_fail(command)):
            return None
        faults, roll = self.emulator.world.faults, self._dice.random()
        if roll < faults.late:
            return "late"
        if roll < faults.late + faults.drop:
            return "drop"
        return "restart" if roll < faults.late + faults.drop + faults.restart else None

    def _deliver(self, peer: _Peer, reply: bytes, outcome: Mishap | bytes | None) -> None:
        if isinstance(outcome, bytes):
            reply = outcome
        elif outcome:
            self.mishaps[outcome] += 1
        if outcome == "restart":
            return self.restart()
        if outcome == "drop" and isinstance(peer, socket.socket):
            return _hang_up(peer)
        if outcome in ("drop", "lost") or not reply:
            return None
        if outcome == "late":
            select.select([self._stopping], [], [], self._late_s)
            self._accept()
            peer = peer if self.emulator.keeps_clients_apart else list(self._unfinished)[-1]
        sent = 0 if outcome == "held" else len(reply) // 2 if outcome == "half" else len(reply)
        now, self._held = (self._held + reply[:sent], reply[sent:]) if sent else (b"", self._held + reply)
        self._held *= not self.emulator.keeps_clients_apart
        with suppress(OSError):
            peer.sendall(now)
        return None


def _hang_up(peer: socket.socket) -> None:
    with suppress(OSError):
        peer.shutdown(socket.SHUT_RDWR)
