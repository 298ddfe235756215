"""How near ISM and the in-place calibration come to the simulated truth, over seeds.

python benchmarks/accuracy.py [--seeds 20]
"""

import argparse
import tomllib

import numpy as np

import lobetrim
from lobetrim.arrays import phasor, to_db
from lobetrim.controller.beams import relative_fields
from lobetrim.engine.requests import Budget
from lobetrim.examples import example_text
from lobetrim.jobs.calibrate import in_situ_calibration
from lobetrim.jobs.session import Session
from lobetrim.setup.build.range import range_model

READINGS_A_LOBE = {"cylinder-feeds": 20, "cylinder-array": 20, "dish-feeds": 20, "dish-array": 20, "dish-scallop": 30}
RAW_CHANNELS = {
    "channel_gain_rms_db": 1.0,
    "channel_phase_rms_deg": 360.0,
    "bit_phase_rms_deg": 1.5,
    "bit_loss_rms_db": 0.15,
    "attenuator_scale_rms": 0.015,
    "attenuator_deg_per_db": 0.4,
}


def example(name: str, seed: int, **simulation: float) -> lobetrim.Setup:
    tables = tomllib.loads(example_text(name))
    tables["simulation"] |= {"seed": seed, "pointing_rms_deg": 0.002, **simulation}
    tables["goal"]["max_readings"] = READINGS_A_LOBE[name] * len(tables["goal"]["lobes_deg"])
    return lobetrim.Setup.model_validate(tables)


def ism(name: str, seeds: int) -> None:
    misses_db, sigmas, costs, met = [], [], [], 0
    for seed in range(seeds):
        setup = example(name, seed)
        result, model = lobetrim.run(setup), range_model(setup)
        fields = relative_fields(model.antenna, [(0, 0), *setup.goal.lobes_deg])
        after = fields @ model.true_weights(result.settings)
        after_db = to_db(after[1:] / after[0])
        misses_db.append(abs(to_db(fields[1:, 0]) - after_db - 10).max())
        sigmas += [(lobe.after_db - db) / lobe.uncertainty_db for lobe, db in zip(result.lobes, after_db, strict=True)]
        costs.append((result.readings, result.moves))
        met += result.goal_met
    readings, moves = np.mean(costs, 0)
    print(
        f"{name}: met {met} of {seeds}; worst miss {np.median(misses_db):.2f} dB median, {max(misses_db):.2f} at "
        f"most; error {np.sqrt(np.mean(np.square(sigmas))):.2f} sigma rms; {readings:.0f} readings, {moves:.0f} moves"
    )


def calibration(seeds: int) -> None:
    errors, readings = [], []
    for seed in range(seeds):
        setup = example("dish-array", seed, **RAW_CHANNELS)
        measuring, session, rng = in_situ_calibration(setup), Session(setup, Budget()), np.random.default_rng(seed)
        session.carry_out(measuring)
        found, model, ratios = measuring.calibration(), range_model(setup), []
        for _ in range(20):
            wanted = phasor(rng.uniform(-30, 0, 37), rng.uniform(0, 360, 37)) * found.most_weight.min()
            settings = found.nearest_settings(wanted, found.start)
            ratios.append(model.true_weights(settings) / [wanted, found.weights(settings)])
        logs = np.log(ratios / np.mean(ratios, axis=(0, 2), keepdims=True))
        errors.append([to_db(np.e) * logs.real.std(axis=(0, 2)), np.degrees(logs.imag.std(axis=(0, 2)))])
        readings.append(len(session.readings) / 37)
    for name, (db, deg) in zip(("wanted weights", "table's values"), np.max(errors, 0).T, strict=True):
        print(f"calibration, worst of {seeds}: true weights are {db:.2f} dB and {deg:.1f}° rms from the {name}")
    print(f"at most {max(readings):.0f} readings a channel")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=20)
    count = parser.parse_args().seeds
    for each in READINGS_A_LOBE:
        ism(each, count)
    calibration(max(1, count // 2))
