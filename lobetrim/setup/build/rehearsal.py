"""Puts a setup's simulated range in the place of its instruments, for the jobs that must never touch one."""

from typing import Any

from lobetrim.instruments.registry import SIMULATED
from lobetrim.instruments.simulated import SimulatedReceiver
from lobetrim.instruments.stand_ins import StandInBank, StandInBeamformer, StandInPositioner
from lobetrim.setup.build.reach import check_stages
from lobetrim.setup.model import Setup, required
from lobetrim.setup.tables.instruments import BANKS, instrument_tables


def rehearsed(setup: Setup, *, with_phase: bool = False) -> Setup:
    """A copy in which every instrument is simulated. `with_phase` has its receiver read phase, if it does not."""
    required(setup, setup.simulation, "simulation")
    check_stages(setup)
    reads_phase = with_phase or required(setup, setup.receiver, "receiver").reads_phase
    tables: dict[str, Any] = {"source": None, "feed_stage": None}
    tables["receiver"] = SimulatedReceiver(driver=SIMULATED, measures_phase=reads_phase)
    for role in BANKS:
        if (banks := getattr(setup, role)) and banks[0].driver != SIMULATED:
            tables[role] = tuple(StandInBank(real=each, role=role, channels=each.channels) for each in banks)
    for role, kind in (("beamformer", StandInBeamformer), ("positioner", StandInPositioner)):
        if (table := getattr(setup, role)) and table.driver != SIMULATED:
            tables[role] = kind(real=table)
    return setup.model_copy(update=tables)


def rehearsal_note(setup: Setup) -> str:
    """Empty if the setup names no instrument."""
    if not (keys := [key for key, table in instrument_tables(setup) if table.driver != SIMULATED]):
        return ""
    note = f"No instrument is touched. These are simulated, by their data sheets: {', '.join(keys)}."
    if setup.calibration and setup.calibration.table and not (setup.simulation and setup.simulation.devices):
        note += " The calibration table is not of those devices; name it as simulation.devices too."
    return note
