"""Finds the driver that an instrument table names. A driver's module is imported only when a setup uses it."""

from collections.abc import Mapping
from importlib import import_module
from importlib.metadata import entry_points
from typing import Any

from lobetrim.instruments.beamformer import BeamformerTable
from lobetrim.instruments.tables import BankTable, DriverTable, PositionerTable, ReceiverTable, SourceTable, StageTable
from lobetrim.schema import key_error, suggestion

SIMULATED, PYTHON = "simulated", "python"

ROLES: dict[str, type[DriverTable]] = {
    "phase_shifters": BankTable,
    "attenuators": BankTable,
    "beamformer": BeamformerTable,
    "receiver": ReceiverTable,
    "positioner": PositionerTable,
    "source": SourceTable,
    "feed_stage": StageTable,
}

DRIVERS: dict[str, dict[str, str]] = {
    "phase_shifters": {
        "scpi": "drivers.scpi:ScpiPhaseShifters",
        "line": "drivers.line:LinePhaseShifters",
        "colby": "drivers.banks:Colby",
        "e36312a": "drivers.banks:E36312APhase",
        "dp832": "drivers.banks:Dp832Phase",
        "qdac2": "drivers.banks:Qdac2Phase",
        PYTHON: "drivers.python:PythonPhaseShifters",
        SIMULATED: "simulated:SimulatedPhaseShifters",
    },
    "attenuators": {
        "scpi": "drivers.scpi:ScpiAttenuators",
        "line": "drivers.line:LineAttenuators",
        "rcdat": "drivers.banks:Rcdat",
        "rc4dat": "drivers.banks:Rc4dat",
        "e36312a": "drivers.banks:E36312AAttenuators",
        "dp832": "drivers.banks:Dp832Attenuators",
        "qdac2": "drivers.banks:Qdac2Attenuators",
        PYTHON: "drivers.python:PythonAttenuators",
        SIMULATED: "simulated:SimulatedAttenuators",
    },
    "beamformer": {
        "adar1000": "drivers.adar1000:Adar1000",
        "cn0566": "drivers.adar1000:Cn0566",
        PYTHON: "drivers.python:PythonBeamformer",
        SIMULATED: "simulated:SimulatedBeamformer",
    },
    "receiver": {
        "scpi": "drivers.scpi:ScpiReceiver",
        "line": "drivers.line:LineReceiver",
        "keysight_power_meter": "drivers.receivers:KeysightPowerMeter",
        "rohde_schwarz_nrp": "drivers.receivers:RohdeSchwarzNrp",
        "keysight_x_series": "drivers.receivers:KeysightXSeries",
        "tinysa": "drivers.pocket:TinySa",
        "keysight_pna": "drivers.network_analysers:KeysightPna",
        "copper_mountain": "drivers.network_analysers:CopperMountain",
        "rohde_schwarz_znb": "drivers.network_analysers:RohdeSchwarzZnb",
        "nanovna": "drivers.pocket:NanoVna",
        "pluto": "drivers.ad9361:Ad9361",
        "ad9361": "drivers.ad9361:Ad9361",
        PYTHON: "drivers.python:PythonReceiver",
        SIMULATED: "simulated:SimulatedReceiver",
    },
    "positioner": {
        "scpi": "drivers.scpi:ScpiPositioner",
        "line": "drivers.line:LinePositioner",
        "rotctld": "drivers.rotators:Rotctld",
        "gs232": "drivers.rotators:Gs232",
        "esp301": "drivers.positioners:Esp301Positioner",
        "manual": "drivers.manual:Manual",
        PYTHON: "drivers.python:PythonPositioner",
        SIMULATED: "simulated:SimulatedPositioner",
    },
    "source": {"scpi": "drivers.scpi:ScpiSource", PYTHON: "drivers.python:PythonSource"},
    "feed_stage": {"esp301": "drivers.positioners:Esp301Stage"},
}

# A generic driver takes these forms when its table speaks of volts.
_ANALOG = {
    ("phase_shifters", "scpi"): "drivers.scpi:ScpiAnalogPhase",
    ("attenuators", "scpi"): "drivers.scpi:ScpiAnalogAttenuators",
    ("phase_shifters", "line"): "drivers.line:LineAnalogPhase",
    ("attenuators", "line"): "drivers.line:LineAnalogAttenuators",
    ("phase_shifters", PYTHON): "drivers.python:PythonAnalogPhase",
    ("attenuators", PYTHON): "drivers.python:PythonAnalogAttenuators",
    ("phase_shifters", SIMULATED): "simulated:SimulatedAnalogPhase",
    ("attenuators", SIMULATED): "simulated:SimulatedAnalogAttenuators",
}


def table_class(role: str, table: Mapping[str, Any]) -> type[DriverTable]:
    """The class for a table of a setup. Raises a `key_error` if there is none."""
    if "driver" not in table:
        raise key_error("driver", f"is missing; choose from {', '.join(driver_names(role))}")
    name = str(table["driver"])
    if name not in DRIVERS[role]:
        return _from_another_package(role, name)
    home = DRIVERS[role][name]
    if "max_v" in table or "{volts" in str(table.get("set")):
        home = _ANALOG.get((role, name), home)
    module, _, attribute = home.partition(":")
    return getattr(import_module(f"lobetrim.instruments.{module}"), attribute)


def built_in_tables(role: str) -> list[tuple[str, type[DriverTable]]]:
    """Each driver's name with its table, and again with its analog table if it has one."""
    forms: list[dict[str, Any]] = [{"driver": name} for name in DRIVERS[role]]
    forms += [{"driver": name, "max_v": 1} for each, name in _ANALOG if each == role]
    return [(str(form["driver"]), table_class(role, form)) for form in forms]


def driver_names(role: str) -> list[str]:
    return [*DRIVERS[role], *sorted(entry_points(group=f"lobetrim.{role}").names - set(DRIVERS[role]))]


def _from_another_package(role: str, name: str) -> type[DriverTable]:
    entries = list(entry_points(group=f"lobetrim.{role}", name=name))
    if not entries:
        if others := [other for other in DRIVERS if name in DRIVERS[other]]:
            raise key_error("driver", f'"{name}" is for [{others[0]}]; choose from {", ".join(driver_names(role))}')
        raise key_error("driver", f'"{name}" is not known; {suggestion(name, driver_names(role))}')
    if len(homes := sorted({entry.value for entry in entries})) > 1:
        raise key_error("driver", f'"{name}" is claimed by both {homes[0]} and {homes[1]}; uninstall one')
    try:
        found = entries[0].load()
    except Exception as error:  # another package's import can fail in any way
        raise key_error("driver", f'"{name}" cannot be loaded from {homes[0]}: {error!r}') from error
    if not (isinstance(found, type) and issubclass(found, ROLES[role])):
        raise key_error("driver", f'"{name}" names {homes[0]}, which is no table class for [{role}]')
    if lacking := sorted(found.__abstractmethods__):
        raise key_error("driver", f'"{name}" names {homes[0]}, which lacks {", ".join(lacking)}')
    return found
