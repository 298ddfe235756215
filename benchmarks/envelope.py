"""The envelope strategy on random antennas and surfaces: its distance from the optimum, and how true its claims are.

python benchmarks/envelope.py [--runs 30] [--beacon]
python benchmarks/envelope.py --time 37 127 [--runs 20]
"""

import argparse
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import tomlkit

from lobetrim.engine.interrupts import Interrupts
from lobetrim.engine.runner import Runner
from lobetrim.evaluation.optimum import KnownSurface
from lobetrim.jobs.run import RunJob
from lobetrim.setup.build.antennas import nominal_antenna
from lobetrim.setup.build.range import open_rack
from lobetrim.setup.loading import parse_setup
from lobetrim.setup.model import Setup

# The channels' errors are those that a calibration leaves.
RANGE = {
    "noise_db": -65.0,
    "repeatability_db": 0.03,
    "drift_db": 0.2,
    "drift_period_s": 300.0,
    "channel_gain_rms_db": 0.1,
    "channel_phase_rms_deg": 1.0,
    "bit_phase_rms_deg": 0.2,
}
POINTING_BEAMWIDTHS = 0.004
FLAWED_ARRAY = {"element_position_rms": 0.01, "coupling_db": -25.0, "coupling_rms": 0.2}
BUDGET = {"max_readings": 400, "max_moves": 40}
FLAWED_BUDGET = {"max_readings": 800, "max_moves": 60}


@dataclass
class Trial:
    before_db: float
    true_db: float
    optimum_db: float
    claimed_db: float
    sigma_db: float
    gain_change_db: float
    readings: int
    moves: int
    seconds: float

    def __str__(self) -> str:
        return (
            f"{self.before_db:.1f} to {self.true_db:.1f} dB, {self.true_db - self.optimum_db:.2f} above the optimum, "
            f"claimed {self.claimed_db:.1f} ± {self.sigma_db:.2f}, gain {self.gain_change_db:+.2f} dB, "
            f"{self.readings} readings, {self.moves} moves, {self.seconds:.1f} s"
        )


def field_exponent(f_over_d: float) -> float:
    """For an edge taper of about 10 dB."""
    return float(np.log(10**-0.45) / np.log(np.cos(2 * np.arctan(0.25 / f_over_d))))


def dish(diameter: float, f_over_d: float, array: dict, surface: list, region: tuple[float, float], seed: int) -> Setup:
    """`region` is in beamwidths."""
    width_deg = float(np.degrees(1 / diameter))
    document = {
        "frequency_ghz": 10.0,
        "length_unit": "wavelength",
        "reflector": {"kind": "paraboloid", "diameter": diameter, "focal_length": diameter * f_over_d},
        "feed": {"field_exponent": field_exponent(f_over_d), "array": array},
        "goal": {"strategy": "envelope", "region_deg": [edge * width_deg for edge in region]},
        "simulation": RANGE | {"seed": seed, "surface": surface, "pointing_rms_deg": POINTING_BEAMWIDTHS * width_deg},
    }
    return parse_setup(tomlkit.dumps(document), name=f"trial {seed}", folder=Path())


def warm_dish(elements: int, seed: int) -> Setup:
    """With no budget, so that the rounds go on until the pattern is settled."""
    array = {"grid": "triangular", "count": elements, "spacing": 0.5}
    return dish(100.0, 0.5, array, [{"kind": "thermal", "phase_deg": 108}], (1.745, 5.236), seed)


def random_dish(seed: int) -> Setup:
    rng = np.random.default_rng(seed)
    diameter, f_over_d = float(rng.integers(40, 200)), rng.uniform(0.35, 0.7)
    grid, count = [("triangular", 19), ("square", 25), ("triangular", 37), ("triangular", 37)][seed % 4]
    terms = [
        {"kind": "radial", "phase_deg": rng.uniform(15, 40), "periods": rng.uniform(0.6, 1.6)},
        {
            "kind": "gravity",
            "phase_deg": rng.uniform(40, 120),
            "exponent": rng.uniform(2, 4),
            "periods": int(rng.integers(1, 5)),
            "rotation_deg": rng.uniform(0, 360),
        },
        {"kind": "scallop", "phase_deg": rng.uniform(20, 50), "periods": int(rng.integers(2, 5))},
    ]
    rough = {"kind": "rough", "phase_deg": rng.uniform(4, 20), "seed": seed}
    surface = [terms[rng.integers(3)], rough | {"correlation_length": rng.uniform(0.15, 0.35) * diameter}]
    array = {"grid": grid, "count": count, "spacing": rng.uniform(1, 1.25) * f_over_d}
    return dish(diameter, f_over_d, array, surface, (rng.uniform(1.7, 1.9), rng.uniform(4, 5.5)), seed)


def trial(setup: Setup) -> Trial:
    with open_rack(setup) as rack:
        model = rack.receiver.model
        started = time.process_time()
        job = RunJob(setup)
        Runner(rack, job.budget, lambda reading: None, Interrupts()).drive(job.strategy.plan())
        found = job.strategy.findings()
        seconds = time.process_time() - started
    known = KnownSurface([model.antenna], nominal_antenna(setup), setup.goal)
    after = known.score(model.true_weights(found.settings))
    return Trial(
        known.score(known.quiescent).sidelobe_db,
        after.sidelobe_db,
        known.optimum().sidelobe_db,
        found.sidelobe_db,
        found.sidelobe_uncertainty_db,
        after.gain_change_db,
        job.budget.readings,
        job.budget.moves,
        seconds,
    )


def summarise(trials: list[Trial]) -> None:
    gaps = [each.true_db - each.optimum_db for each in trials]
    errors = np.array([each.claimed_db - each.true_db for each in trials])
    sigmas = abs(errors) / [each.sigma_db for each in trials]
    falls = [each.before_db - each.true_db for each in trials]
    print(f"Fall of the peak: median {np.median(falls):.1f} dB, least {min(falls):.1f} dB")
    print(f"Above the optimum: median {np.median(gaps):.2f} dB, worst {max(gaps):.2f} dB")
    print(f"Claim less truth: from {errors.min():+.2f} to {errors.max():+.2f} dB")
    print(f"Within 1, 2 and 3 sigmas: {[int((sigmas <= n).sum()) for n in (1, 2, 3)]} of {len(trials)}")
    print(f"Worst gain change: {min(each.gain_change_db for each in trials):+.2f} dB")
    readings, moves, seconds = np.median([(each.readings, each.moves, each.seconds) for each in trials], 0)
    print(f"Median cost: {readings:.0f} readings, {moves:.0f} moves, {seconds:.1f} s of the processor")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, help="30 random dishes by default, or one seed for each array")
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--beacon", action="store_true", help="take the positioner away")
    parser.add_argument("--time", type=int, nargs="+", metavar="ELEMENTS", help="time one dish with arrays of these")
    options = parser.parse_args()
    for count in options.time or ():
        trials = []
        for seed in range(options.first, options.first + (options.runs or 1)):
            trials.append(trial(warm_dish(count, seed)))
            print(f"{count} elements, seed {seed}: {trials[-1]}", flush=True)
        summarise(trials)
    trials = []
    for seed in () if options.time else range(options.first, options.first + (options.runs or 30)):
        setup = random_dish(seed)
        is_flawed = seed % 3 == 2
        goal = setup.goal.model_copy(update=FLAWED_BUDGET if is_flawed else BUDGET)
        tables = {"goal": goal, "simulation": setup.simulation.model_copy(update=FLAWED_ARRAY if is_flawed else {})}
        trials.append(trial(setup.model_copy(update=tables | ({"positioner": None} if options.beacon else {}))))
        name = f"{setup.feed.elements} {'flawed ' * is_flawed}elements, {setup.simulation.surface[0].kind}"
        print(f"{seed}: {name}: {trials[-1]}", flush=True)
    if trials:
        summarise(trials)


if __name__ == "__main__":
    main()
