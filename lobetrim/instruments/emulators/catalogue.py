"""Which emulator stands in for each driver's instrument."""

from lobetrim.instruments.emulators import banks, positioners, receivers, templated
from lobetrim.instruments.emulators.emulator import Emulator

_BY_DRIVER: dict[str, type[Emulator]] = {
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
    "nanovna": receivers.NanoVnaEmulator,
    "rotctld": positioners.RotctldEmulator,
    "gs232": positioners.Gs232Emulator,
    "esp301": positioners.Esp301,
}


def emulator_for(role: str, driver: str) -> type[Emulator] | None:
    return templated.Generator if (role, driver) == ("source", "scpi") else _BY_DRIVER.get(driver)
