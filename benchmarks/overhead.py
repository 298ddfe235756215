"""The host's overhead for one reading over loopback, with the journal on.

The emulators run in another process. The same commands on bare sockets, with a line forced to the disk, give the time
that is the instruments' and the system's; the overhead is what lobetrim takes beyond that.

    python benchmarks/overhead.py
"""

import os
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, closing
from pathlib import Path

import numpy as np

from lobetrim import Setup, load_setup
from lobetrim.directions import BORESIGHT
from lobetrim.engine.interrupts import Interrupts
from lobetrim.engine.journal import Journal
from lobetrim.engine.requests import Budget, Plan, Request
from lobetrim.engine.runner import Runner
from lobetrim.examples import example_text
from lobetrim.instruments.roles import Settings
from lobetrim.setup.build.range import open_rack

READINGS, TURNS = 150, 6


def plan(elements: int, changed: int) -> Plan[None]:
    states = [tuple(float(level * (index < changed)) for index in range(elements)) for level in (0, 1)]
    for number in range(READINGS):
        yield [Request(BORESIGHT, Settings(states[number % 2], states[number % 2]), "benchmark")]


def through_lobetrim(setup: Setup, changed: int, journal_file: Path) -> list[float]:
    stamps = []
    with open_rack(setup) as rack, closing(Journal(journal_file)) as journal:

        def record(reading):
            journal.append(reading)
            stamps.append(time.perf_counter())

        rack.identify()
        Runner(rack, Budget(), record, Interrupts()).drive(plan(setup.feed.elements, changed))
    return stamps


def on_bare_sockets(setup: Setup, changed: int, journal_file: Path) -> list[float]:
    stamps = []
    with ExitStack() as stack:
        journal, steps = stack.enter_context(journal_file.open("ab", buffering=0)), []
        for table, word in ((setup.phase_shifters[0], "PHAS"), (setup.attenuators[0], "ATT"), (setup.receiver, None)):
            link = stack.enter_context(socket.create_connection(("127.0.0.1", int(table.resource.split("::")[2]))))
            link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            sets = [f"{word} {channel + 1},1" for channel in range(changed)]
            commands = [*sets, "*OPC?", "SYST:ERR?"] * bool(changed) if word else ["READ?", "SYST:ERR?"]
            messages = [";".join(commands)] if table.join_commands and commands else commands
            steps += [(link, f"{message}\n".encode()) for message in messages]
        for _ in range(READINGS):
            for link, message in steps:
                link.sendall(message)
                if b"?" in message:
                    link.recv(4096)
            journal.write(b" " * 500 + b"\n")
            os.fsync(journal.fileno())
            stamps.append(time.perf_counter())
    return stamps


def compare(setup_file: Path, changed: int) -> tuple[float, float]:
    """Medians in ms. The two take turns, so that a busy spell slows both."""
    setup, journal_file = load_setup(setup_file), setup_file.with_name("readings.jsonl")
    ways = (through_lobetrim, on_bare_sockets)
    times_s = [[np.diff(way(setup, changed, journal_file)) for way in ways] for _ in range(TURNS)]
    return tuple(1000 * np.median(times_s, axis=(0, 2)))


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        simulated, emulated = Path(folder, "demo.toml"), Path(folder, "emulated.toml")
        simulated.write_text(example_text("demo"))
        arguments = [sys.executable, "-m", "lobetrim", "emulate", simulated, "--out", emulated]
        with subprocess.Popen(arguments, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as emulator:
            try:
                while not emulated.exists() and emulator.poll() is None:
                    time.sleep(0.1)
                text = emulated.read_text()
                print("Commands  Channels set  lobetrim (ms)  Bare (ms)  Overhead (ms)")
                for name, keys in (("separate", ""), ("joined", "\njoin_commands = true")):
                    emulated.write_text(text.replace('driver = "scpi"', f'driver = "scpi"{keys}'))
                    for changed in (0, 1, 37):
                        ours, bare = compare(emulated, changed)
                        print(f"{name:<9} {changed:>12}  {ours:>13.2f}  {bare:>9.2f}  {ours - bare:>13.2f}")
            finally:
                emulator.terminate()


if __name__ == "__main__":
    main()
