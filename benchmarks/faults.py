"""Whole ISM runs through emulated instruments on a bad day: none may hang, or call a wrong result good.

python benchmarks/faults.py [--runs 200]
"""

import argparse
import tempfile
import time
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from lobetrim import InstrumentError
from lobetrim.arrays import to_db
from lobetrim.controller.beams import relative_fields
from lobetrim.instruments.emulators.world import Faults
from lobetrim.jobs.emulate import emulate
from lobetrim.jobs.run import RunJob

SETUP = """
frequency_ghz = 10.0
length_unit = "wavelength"
reflector = {{ kind = "cylinder", diameter = 100.0, focal_length = 40.0 }}
feed = {{ field_exponent = 1.5, positions = {positions} }}
goal = {{ lobes_deg = [[{lobe}, 0], [-{lobe}, 0]], reduce_db = 10.0, max_readings = 90 }}

[simulation]
seed = {seed}
noise_db = -65.0
repeatability_db = 0.03
pointing_rms_deg = 0.002
drift_db = 0.3
drift_period_s = 200.0
surface = [{{ kind = "radial", phase_deg = 20, periods = {periods} }}]
"""
ANTENNAS = (
    {"positions": [[0, 0], [-1.88, 0], [1.88, 0]], "lobe": 2.3, "periods": 2},
    {"positions": [[x, 0] for x in (0, 0.5, -0.5, 1, -1, 1.5, -1.5)], "lobe": 1.72, "periods": 1.5},
)
# The tolerance, and as much again for a miss that the stated uncertainty allows.
WRONG_DB = 0.75


@dataclass
class Trial:
    outcome: str
    is_wrong: bool
    miss_db: float
    faults: int


def trial(seed: int) -> Trial:
    faults = Faults(seed, late=0.003, drop=0.005, restart=0.003, sentinel=0.03, burst=0.03)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "setup.toml")
        path.write_text(SETUP.format(seed=seed, **ANTENNAS[seed % 2]))
        with emulate(path, faults=faults, timeout_s=0.2) as emulation:
            try:
                result = RunJob(emulation.setup).carry_out(None)
            except InstrumentError:
                return Trial("failed", is_wrong=False, miss_db=np.nan, faults=0)
            model = emulation.model
            fields = relative_fields(model.antenna, [(0, 0), *(lobe.direction_deg for lobe in result.lobes)])
            after = fields @ (model.phase_shifters.gains * model.attenuators.gains)  # what the instruments hold
    before_db, after_db = to_db(fields[1:, 0]), to_db(after[1:] / after[0])
    miss_db = float(abs(before_db - after_db - 10).max())
    is_wrong = (result.goal_met and miss_db > WRONG_DB) or after_db.max() > before_db.max() + 0.1
    return Trial(result.outcome, bool(is_wrong), miss_db, len(result.faults))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=200)
    trials, seconds = [], []
    for seed in range(parser.parse_args().runs):
        start = time.monotonic()
        trials.append(trial(seed))
        seconds.append(time.monotonic() - start)
        if trials[-1].is_wrong or trials[-1].outcome != "goal met":
            print(f"seed {seed}: {trials[-1]}", flush=True)
    misses_db = [each.miss_db for each in trials if each.outcome == "goal met"]
    print(dict(Counter(each.outcome for each in trials)), f"{sum(each.faults for each in trials)} faults retried")
    print(f"Where the goal was called met, the worst true miss is {max(misses_db):.2f} dB")
    print(f"The longest run took {max(seconds):.1f} s; {sum(each.is_wrong for each in trials)} results were wrong")
    raise SystemExit(any(each.is_wrong for each in trials))


if __name__ == "__main__":
    main()
