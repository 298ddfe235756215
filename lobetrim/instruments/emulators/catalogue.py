"""Which emulator stands in for each driver's instrument."""

from lobetrim.instruments.emulators import (
    colby,
    dc_sources,
    esp301,
    mini_circuits,
    receivers,
    rotators,
    shells,
    source,
    templated,
)
from lobetrim.instruments.emulators.emulator import Emulator

_BY_DRIVER: dict[str, type[Emulator]] = {
    "scpi": templated.GenericScpi,
    "line": templated.LineBoard,
    "colby": colby.DelayLine,
    "e36312a": dc_sources.E36312A,
    "dp832": dc_sources.Dp832,
    "qdac2": dc_sources.Qdac2,
    "rcdat": mini_circuits.Attenuator,
    "rc4dat": mini_circuits.Attenuator,
    "keysight_power_meter": receivers.PowerMeter,
    "keysight_x_series": receivers.XSeries,
    "tinysa": shells.TinySaEmulator,
    "keysight_pna": receivers.Pna,
    "copper_mountain": receivers.CopperMountainEmulator,
    "nanovna": shells.NanoVnaEmulator,
    "rotctld": rotators.RotctldEmulator,
    "gs232": rotators.Gs232Emulator,
    "esp301": esp301.Esp301,
}


def emulator_for(role: str, driver: str) -> type[Emulator] | None:
    return source.Generator if (role, driver) == ("source", "scpi") else _BY_DRIVER.get(driver)
