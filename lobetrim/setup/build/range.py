"""Opens the instruments of a setup, real or simulated, as one rack."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from lobetrim.calibration.fitting import fitted_curves
from lobetrim.instruments.beamformer import MappedBeamformer
from lobetrim.instruments.links.wire_log import WireLog
from lobetrim.instruments.rack import MappedBank, Part, Rack, WatchfulReceiver
from lobetrim.instruments.registry import SIMULATED
from lobetrim.instruments.roles import Bank, Curve, Tunable
from lobetrim.instruments.simulated import MirroredBank, ModelBeamformer, RangeModel, SimulatedBank, SimulatedBench
from lobetrim.instruments.tables import Bench
from lobetrim.setup.build.antennas import range_antenna, swinging_antenna
from lobetrim.setup.build.reach import check_stages, place_mm, source_distance
from lobetrim.setup.build.start import start_weights
from lobetrim.setup.model import Setup, other_frequencies, required
from lobetrim.setup.tables.calibration import fit_files, fit_joint_files
from lobetrim.setup.tables.instruments import BANKS


def nominal_curves(setup: Setup, frequency_ghz: float | None = None) -> tuple[list[Curve], list[Curve]]:
    """Each channel's phase shifter and attenuator, by their data sheets; or a beamformer's phase and gain codes."""
    if setup.beamformer:
        phases, gains = setup.beamformer.nominal_curves()
        return [phases] * setup.feed.elements, [gains] * setup.feed.elements
    return _curves(setup, "phase_shifters", frequency_ghz), _curves(setup, "attenuators", frequency_ghz)


def _curves(setup: Setup, role: str, frequency_ghz: float | None) -> list[Curve]:
    curves: dict[int, Curve] = {}
    for table in required(setup, getattr(setup, role), role):
        curve = table.nominal_curve(frequency_ghz or setup.frequency_ghz)
        curves |= dict.fromkeys(table.wiring(setup.feed.elements), curve)
    return [curves[channel] for channel in sorted(curves)]


def is_simulated(setup: Setup) -> bool:
    """Whether the readings come from the simulated antenna."""
    return setup.receiver is not None and setup.receiver.driver == SIMULATED


def range_model(setup: Setup) -> RangeModel:
    """The simulated range's truth: for instruments, emulators and plots, never the controller."""
    model = _range_model(setup, None)
    model.others = {frequency_ghz: _range_model(setup, frequency_ghz) for frequency_ghz in other_frequencies(setup)}
    return model


def _range_model(setup: Setup, frequency_ghz: float | None) -> RangeModel:
    simulation, curves = required(setup, setup.simulation, "simulation"), nominal_curves(setup, frequency_ghz)
    joint = None
    if simulation.devices and setup.beamformer:
        joint = [fit.table for fit in fit_joint_files(simulation.devices, curves).values()]
    elif simulation.devices:
        curves = fitted_curves(fit_files(simulation.devices, curves), curves)
    antenna, swung = range_antenna(setup, frequency_ghz), swinging_antenna(setup, frequency_ghz)
    distance, ratio = source_distance(setup), (frequency_ghz or setup.frequency_ghz) / setup.frequency_ghz
    return RangeModel(antenna, simulation, *curves, swung, distance and distance * ratio, joint, start_weights(setup))


@contextmanager
def open_rack(setup: Setup, wire_log: Path | None = None) -> Iterator[Rack]:
    """No instrument is touched until the rack is used. `wire_log` gets every byte that is sent or received."""
    nominal_curves(setup)  # refuses a setup that has nothing to set the channels with
    receiver = required(setup, setup.receiver, "receiver")
    check_stages(setup)
    model = range_model(setup) if is_simulated(setup) else None
    with SimulatedBench(setup.frequency_ghz, model) if model else Bench(setup.frequency_ghz) as bench:
        if wire_log is not None:
            bench.wire_log = bench.enter_context(closing(WireLog(wire_log)))
        shifters, attenuators = (_open_bank(setup, role, bench, model) for role in BANKS)
        rack = Rack(
            shifters, attenuators, beamformer=_open_beamformer(setup, bench, model), receiver=receiver.open(bench)
        )
        rack.positioner = setup.positioner.open(bench) if setup.positioner else None
        rack.source = setup.source.open(bench) if setup.source else None
        rack.feed_stages = [stage.open(bench, place_mm(setup, stage.channel)) for stage in setup.feed_stage or ()]
        tuned: list[object] = [rack.source, rack.receiver]
        rack.tunables = [each for each in tuned if isinstance(each, Tunable)]
        if bench.watched:
            rack.receiver = WatchfulReceiver(rack.receiver, bench.watched)
        if model:
            rack.clock, rack.skip_to, rack.sleep = lambda: model.time_s, model.skip_to, model.sleep
        yield rack


def _open_bank(setup: Setup, role: str, bench: Bench, model: RangeModel | None) -> Bank | None:
    if not (tables := getattr(setup, role)):
        return None
    if tables[0].driver == SIMULATED:
        return tables[0].open(bench)
    elements, frequency_ghz = setup.feed.elements, setup.frequency_ghz
    parts = [Part(each.open(bench), each.nominal_curve(frequency_ghz), each.wiring(elements)) for each in tables]
    return MirroredBank(MappedBank(parts), SimulatedBank(model, getattr(model, role))) if model else MappedBank(parts)


def _open_beamformer(setup: Setup, bench: Bench, model: RangeModel | None) -> MappedBeamformer | None:
    if not (table := setup.beamformer):
        return None
    mirror = ModelBeamformer(model) if model and table.driver != SIMULATED else None
    return MappedBeamformer(table.open(bench), *table.nominal_curves(), table.wiring(setup.feed.elements), mirror)
