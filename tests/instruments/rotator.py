"""A rotator with a GS-232 controller on a pseudo-terminal. It shares no code with the emulators."""

import os
import re
import select
import threading
import time
from contextlib import contextmanager
from dataclasses import dataclass, field


@dataclass
class Rotator:
    """It turns by one degree between two questions, so a loaded machine changes nothing."""

    azimuth: int = 0
    elevation: int = 0
    form: str = "AZ={:03d}  EL={:03d}\r\n"
    deaf_for: int = 0
    """How many moves it ignores, as an Arduino does after its reset."""
    target: int | None = None
    sent_to: list = field(default_factory=list)
    visited: list = field(default_factory=list)

    def answer(self, line):
        if move := re.fullmatch(r"W(\d{3}) (\d{3})", line):
            self.sent_to.append(int(move[1]))
            self.deaf_for -= 1
            if self.deaf_for < 0:
                self.target, self.elevation = map(int, move.groups())
        elif line == "S":
            self.target = None
        elif line == "C2":
            if self.target not in (None, self.azimuth):
                self.azimuth += 1 if self.target > self.azimuth else -1
                self.visited.append(self.azimuth)
            return self.form.format(self.azimuth, self.elevation)
        return "\r" if line and self.form.startswith("+") else ""


@contextmanager
def on_a_terminal(answer):
    """`answer` takes a line and the terminal's own end."""
    import tty

    near, far = os.openpty()
    tty.setraw(far)
    ending = threading.Event()

    def serve():
        text = ""
        while not ending.is_set():
            if select.select([near], [], [], 0.02)[0]:
                *lines, text = (text + os.read(near, 999).decode()).split("\r")
                os.write(near, "".join(answer(line, far) for line in lines).encode())

    thread = threading.Thread(target=serve)
    thread.start()
    try:
        yield os.ttyname(far)
    finally:
        time.sleep(0.03)  # for a last command
        ending.set()
        thread.join()
        os.close(near)
        os.close(far)


@contextmanager
def rotator(**state):
    mock = Rotator(**state)
    with on_a_terminal(lambda line, _: mock.answer(line)) as mock.path:
        yield mock
