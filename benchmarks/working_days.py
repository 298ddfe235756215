"""Whether the verdicts of ISM and the one-shot methods can be trusted, on small random ranges with many flaws.

python benchmarks/working_days.py [--runs 60] [--first 0]
"""

import argparse
from typing import Any

import numpy as np

import lobetrim
from lobetrim.arrays import to_db
from lobetrim.controller.beams import relative_fields
from lobetrim.setup.build.range import range_model

FALSE_PASS_DB = 0.3
LEAST_SHARE_WITHIN_TWO_SIGMAS = 0.9


def working_day(seed: int) -> dict[str, Any]:
    """Each flaw is there on every other day, at any size up to the one given."""
    rng = np.random.default_rng(seed)
    worst = {
        "pointing_rms_deg": 0.015,
        "backlash_deg": 0.06,
        "fading_rms_db": 0.3,
        "drift_db": 0.5,
        "dropout_chance": 0.04,
        "detector_slope_error": rng.choice([-0.04, 0.04]),
        "compression_db": 0.5,
        "channel_gain_rms_db": 0.7,
        "channel_phase_rms_deg": 15,
        "warmup_rms_deg": 4,
    }
    simulation = {key: float(most * rng.random()) for key, most in worst.items() if rng.random() < 0.5}
    simulation |= {"seed": seed, "noise_db": rng.uniform(-68, -52), "coupling_db": rng.uniform(-35, -17)}
    simulation["surface"] = [{"kind": "radial", "phase_deg": rng.uniform(18, 30), "periods": 1.5}]
    lobes, region = {"lobes_deg": [[1.72, 0], [-1.72, 0]]}, {"region_deg": [1.2, 2.6]}
    level = {"level_db": rng.uniform(-26, -20)}
    goal = [
        lobes | {"reduce_db": rng.uniform(6, 14)},
        lobes | {"reduce_db": 10, "max_readings": int(rng.integers(30, 120))},
        lobes | level,
        region | level,
        lobes | level | {"strategy": "amplitude-cfm"},
        region | level | {"strategy": "amplitude-cfm"},
    ][seed % 6]
    return {
        "frequency_ghz": 10.0,
        "length_unit": "wavelength",
        "reflector": {"kind": "cylinder", "diameter": 100.0, "focal_length": 40.0},
        "feed": {"field_exponent": 1.5, "array": {"grid": "linear", "count": 9, "spacing": rng.uniform(0.5, 0.65)}},
        "attenuators": {"driver": "simulated", "step_db": 0.5, "max_db": float(rng.choice([31.5, 63.5]))},
        "simulation": simulation,
        "goal": {"max_readings": 500} | goal,
    }


def trial(seed: int) -> tuple[bool, float, float, float]:
    """The verdict; and in dB the true miss, the stated level's error and its sigma."""
    setup = lobetrim.Setup.model_validate(working_day(seed))
    result, model, goal = lobetrim.run(setup), range_model(setup), setup.goal
    directions = goal.lobes_deg or [(side * az, 0) for side in (-1, 1) for az in np.linspace(*goal.region_deg, 100)]
    fields = relative_fields(model.antenna, [(0, 0), *directions])
    after = fields @ model.true_weights(result.settings, result.range_time_s)
    before_db, after_db = to_db(fields[1:, 0]), to_db(after[1:] / after[0])
    if goal.has_limit:
        miss_db = after_db.max() - goal.level_db
    else:
        miss_db = abs(before_db - after_db - goal.reduce_db).max() - goal.tolerance_db
    error_db, sigma_db = result.sidelobe_db - after_db.max(), result.sidelobe_uncertainty_db
    print(
        f"{seed}: {goal.strategy}, {result.outcome}, {miss_db:+.2f} dB beyond the goal; stated {error_db:+.2f} ± "
        f"{sigma_db:.2f} dB from the truth; {result.readings} readings, {result.moves} moves",
        flush=True,
    )
    return result.goal_met, miss_db, error_db, sigma_db


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=60)
    parser.add_argument("--first", type=int, default=0)
    asked = parser.parse_args()
    met, misses_db, errors_db, sigmas_db = np.array([trial(asked.first + n) for n in range(asked.runs)], float).T
    false_passes, share = int(met @ (misses_db > FALSE_PASS_DB)), np.mean(abs(errors_db) <= 2 * sigmas_db)
    print(f"Called met: {met.sum():.0f} of {asked.runs}; {false_passes} of them are missed by over {FALSE_PASS_DB} dB")
    print(f"The truth is within two sigmas in {share:.0%}; the median sigma is {np.median(sigmas_db):.2f} dB")
    raise SystemExit(bool(false_passes or share < LEAST_SHARE_WITHIN_TWO_SIGMAS))
