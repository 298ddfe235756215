"""Serves a setup's simulated range as its instruments, and writes a setup that points at them."""

import math
import random
import sys
import tomllib
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import tomlkit
from pydantic import BaseModel

from lobetrim.errors import InputError
from lobetrim.formats.text import read_text
from lobetrim.instruments.emulators import adi, banks, positioners, receivers, rohde_schwarz, templated
from lobetrim.instruments.emulators.emulator import Duty, Emulator
from lobetrim.instruments.emulators.server import LOOPBACK, Server
from lobetrim.instruments.emulators.world import NO_FAULTS, Faults, World
from lobetrim.instruments.mounts import MountTable
from lobetrim.instruments.registry import PYTHON, ROLES, SIMULATED
from lobetrim.instruments.simulated import RangeModel
from lobetrim.instruments.tables import WiredTable
from lobetrim.setup.build.antennas import simulated_antenna
from lobetrim.setup.build.range import range_model
from lobetrim.setup.build.reach import mm_per_unit
from lobetrim.setup.loading import parse_setup
from lobetrim.setup.model import Setup, required
from lobetrim.setup.tables.instruments import instrument_tables
from lobetrim.setup.tables.simulation import SimulationTable
from lobetrim.simulator.antenna import Antenna

_GENERIC: dict[str, dict[str, Any]] = {
    "phase_shifters": {"set": "PHAS {channel},{code}"},
    "attenuators": {"set": "ATT {channel},{db}"},
    "receiver": {"read": "READ?"},
    "positioner": {"move": "POS {azimuth},{elevation}", "position": "POS?", "stop": "STOP"},
    "source": {"power_dbm": 0.0},
}
_EMULATORS: dict[str, type[Emulator]] = {
    "scpi": templated.GenericScpi,
    "line": templated.LineBoard,
    "colby": banks.DelayLine,
    "e36312a": banks.E36312A,
    "dp832": banks.Dp832,
    "qdac2": banks.Qdac2,
    "rcdat": banks.Attenuator,
    "rc4dat": banks.Attenuator,
    "keysight_power_meter": receivers.PowerMeter,
    "keysight_x_series": receivers.XSeries,
    "tinysa": receivers.TinySaEmulator,
    "keysight_pna": receivers.Pna,
    "copper_mountain": receivers.CopperMountainEmulator,
    "rohde_schwarz_znb": rohde_schwarz.Znb,
    "rohde_schwarz_nrp": rohde_schwarz.Nrp,
    "nanovna": receivers.NanoVnaEmulator,
    **dict.fromkeys(("adar1000", "cn0566", "pluto", "ad9361"), adi.AnalogDevices),
    "rotctld": positioners.RotctldEmulator,
    "gs232": positioners.Gs232Emulator,
    "esp301": positioners.Esp301,
}


@dataclass
class Emulation:
    setup_text: str
    """A setup for the emulated instruments. It has no [simulation] table, and its paths are absolute."""
    world: World
    servers: dict[str, Server]
    """By table: `receiver`, or `attenuators[2]` among several. Tables that share a link share a server."""

    @property
    def model(self) -> RangeModel:
        return self.world.model

    @property
    def setup(self) -> Setup:
        return parse_setup(self.setup_text, name="emulated setup", folder=Path())


@contextmanager
def emulate(
    setup_file: Path,
    *,
    faults: Faults = NO_FAULTS,
    terminals: bool = sys.platform != "win32",
    timeout_s: float | None = None,
    slew_deg_per_s: float = math.inf,
    backlash_deg: float = 0.0,
) -> Iterator[Emulation]:
    """No address in the setup is contacted. Serial devices get pseudo-terminals, or else socket:// URLs.

    `timeout_s` replaces that of every instrument, so that late replies cost little time.
    """
    text = read_text(setup_file)
    parse = partial(parse_setup, name=str(setup_file), folder=setup_file.resolve().parent)
    given = parse(text)
    document = _with_absolute_paths(tomllib.loads(text), given)
    document.pop("simulation", None)
    entries = _with_stand_ins(document, given)
    for entry in entries.values() if timeout_s else ():
        entry["timeout_s"] = timeout_s
    setup = parse(tomlkit.dumps(document)).model_copy(update={"simulation": given.simulation or SimulationTable()})
    required(setup, setup.receiver, "receiver")
    antenna_with = partial(_antenna_with, setup)
    world = World(range_model(setup), setup.frequency_ghz * 1e9, antenna_with, faults, slew_deg_per_s, backlash_deg)
    with ExitStack() as stack:
        servers = {}
        for duties in _instruments(setup):
            server = stack.enter_context(closing(_serve(world, duties, terminals)))
            for key, duty in duties.items():
                servers[key] = server
                _point_at(entries[key], duty.table, server.place)
        yield Emulation(tomlkit.dumps(document), world, servers)


def _emulator_for(role: str, driver: str) -> type[Emulator] | None:
    return templated.Generator if (role, driver) == ("source", "scpi") else _EMULATORS.get(driver)


def _with_absolute_paths(entry: Any, parsed: Any) -> Any:
    """The new setup may be saved anywhere."""
    if isinstance(parsed, Path):
        return parsed.resolve().as_posix()
    if isinstance(entry, dict) and isinstance(parsed, tuple):
        parsed = parsed[0]
    if isinstance(entry, dict) and isinstance(parsed, BaseModel):
        return {key: _with_absolute_paths(value, getattr(parsed, key, None)) for key, value in entry.items()}
    if isinstance(entry, list) and isinstance(parsed, list | tuple) and len(entry) == len(parsed):
        return list(map(_with_absolute_paths, entry, parsed))
    return entry


def _with_stand_ins(document: dict[str, Any], setup: Setup) -> dict[str, dict[str, Any]]:
    """Make generic SCPI instruments of those with no wire protocol, and give each instrument table by its key."""
    entries = {}
    for role in ROLES:
        for index, (key, table) in enumerate(instrument_tables(setup, role)):
            entry = document.setdefault(role, {})
            entry = entries[key] = entry[index] if isinstance(entry, list) else entry
            if role == "beamformer" and table.driver in (SIMULATED, PYTHON):
                remedy = 'write driver = "adar1000" or "cn0566", with any uri'
                raise InputError(
                    f'{setup._name}: {key}.driver: "{table.driver}" has no wire protocol to serve; {remedy}'
                )
            if table.driver in (SIMULATED, PYTHON, "manual"):
                kept = table.model_dump(exclude_none=True) if table.driver == SIMULATED else dict(entry)
                entry.clear()
                entry.update(
                    kept | _GENERIC[role], driver="scpi", resource=f"TCPIP::stand-in-{role}::{index + 1}::SOCKET"
                )
                if "max_v" in entry:
                    entry["set"] = entry["set"].replace("{db}", "{volts}")
                if isinstance(table, MountTable):
                    entry.pop("azimuth_only", None)
                    entry["move"] = "POS " + ",".join(f"{{{name}}}" for name in table.axis_names)
            elif not _emulator_for(role, table.driver):
                cause = f'"{table.driver}" comes from another package and has no emulator'
                raise InputError(f"{setup._name}: {key}.driver: {cause}; use one of lobetrim's drivers in its place")
    return entries


def _instruments(setup: Setup) -> list[dict[str, Duty]]:
    by_link: dict[str, dict[str, Duty]] = {}
    for role in ROLES:
        for key, table in instrument_tables(setup, role):
            wiring = table.wiring(setup.feed.elements) if isinstance(table, WiredTable) else {}
            duties = by_link.setdefault(table.link_key, {})
            duties[key] = Duty(role, table, {output: channel for channel, output in wiring.items()})
            first_key, first = next(iter(duties.items()))
            if _emulator_for(first.role, first.table.driver) is not _emulator_for(role, table.driver):
                remedy = "give this table an address of its own"
                raise InputError(f"{setup._name}: {key}: one emulator cannot serve both this and {first_key}; {remedy}")
    return list(by_link.values())


def _serve(world: World, duties: Mapping[str, Duty], terminals: bool) -> Server:
    key, first = next(iter(duties.items()))
    table, kind = first.table, _emulator_for(first.role, first.table.driver)
    assert kind is not None
    readings, replies = (random.Random(f"{world.faults.seed} {key} {stream}") for stream in ("readings", "replies"))
    emulator = kind(world, list(duties.values()), readings)
    late_s = 1.5 * max(duty.table.timeout_s for duty in duties.values())
    return Server(emulator, late_s, replies, on_terminal=terminals and table.is_serial and "://" not in table.address)


def _point_at(entry: dict[str, Any], table: Any, place: str | int) -> None:
    entry.pop("visa_library", None)
    if "uri" in entry:
        entry["uri"] = f"ip:{LOOPBACK}:{place}"
    elif isinstance(place, str):
        entry["resource" if table.resource else "port"] = f"ASRL{place}::INSTR" if table.resource else place
    elif table.is_serial:
        entry.pop("resource", None)
        entry["port"] = f"socket://{LOOPBACK}:{place}"
    else:
        entry["resource"] = f"TCPIP::{LOOPBACK}::{place}::SOCKET"


def _antenna_with(setup: Setup, moved_mm: Mapping[int, Mapping[int, float]]) -> Antenna:
    places = setup.feed.places
    for channel, lengths_mm in moved_mm.items():
        for axis, length_mm in lengths_mm.items():
            places[channel - 1][axis] = length_mm / mm_per_unit(setup)
    feed = setup.feed.model_copy(update={"positions": places, "array": None})
    return simulated_antenna(setup.model_copy(update={"feed": feed}))
