"""Whether the envelope strategy's verdicts can be trusted, on random ranges with limits near what each can reach.

python benchmarks/trust.py [--runs 200] [--first 0] [--jobs 2] [--out trust.jsonl]
python benchmarks/trust.py --runs 0 --out trust.jsonl   # only sums up
python benchmarks/trust.py --first 17 --runs 1 --out one.jsonl --keep ranges   # keeps that range's setup

Ranges that are in --out already are not run again. The exit status is 1 if a target is missed.
"""

import argparse
import json
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor, as_completed
from pathlib import Path
from unittest import mock

import numpy as np
from random_ranges import RandomRange

from lobetrim.arrays import to_db
from lobetrim.directions import from_theta_phi
from lobetrim.evaluation.optimum import KnownSurface
from lobetrim.jobs.run import RunJob
from lobetrim.setup.build.antennas import nominal_antenna
from lobetrim.simulator.antenna import Antenna
from lobetrim.threads import on_one_thread

FALSE_PASS_DB = 0.3
LEAST_SHARE_WITHIN_TWO_SIGMAS = 0.9
MOST_MEDIAN_SIGMA_DB = 0.5
LIMIT_ABOVE_OPTIMUM_DB = (-1.0, 3.0)
STEPS_IN_A_BEAMWIDTH = 24


def peak_db(antenna: Antenna, weights: np.ndarray, region_deg: tuple[float, float]) -> float:
    """The region's highest level in the far field, from that on boresight. The controller has no part in it."""
    (inner, outer), step = region_deg, antenna.resolution_deg / STEPS_IN_A_BEAMWIDTH
    theta = np.linspace(inner, outer, int((outer - inner) / step) + 2)
    phi = np.linspace(0, 360, 2 if antenna.is_cylinder else int(2 * np.pi * outer / step), endpoint=False)
    fields = antenna.pattern(np.vstack([[0, 0, 1], from_theta_phi(theta[:, None], phi)]), weights)[0]
    return float(to_db(fields[1:] / fields[0]).max())


@on_one_thread
def trial(seed: int, keep: Path | None) -> dict:
    started = time.process_time()
    with tempfile.TemporaryDirectory() as scratch:
        folder = keep / str(seed) if keep else Path(scratch)
        folder.mkdir(parents=True, exist_ok=True)
        drawn = RandomRange(seed, folder)
        setup, model = drawn.setup(), drawn.model()
        nominal, region_deg = nominal_antenna(setup), setup.goal.region_deg

        def optimum_db(antenna: Antenna) -> float:
            return peak_db(antenna, KnownSurface([antenna], nominal, setup.goal).optimum().weights, region_deg)

        at_first_db = optimum_db(model.antenna)
        level_db = round(at_first_db + np.random.default_rng([1, seed]).uniform(*LIMIT_ABOVE_OPTIMUM_DB), 2)
        setup = drawn.setup(level_db=level_db)
        (folder / "setup.toml").write_text(setup._text, "utf-8")
        line = {
            "seed": seed,
            "kind": drawn.kind,
            "elements": nominal.elements,
            "calibration": drawn.calibration,
            "reads_phase": setup.receiver.reads_phase,
            "effects": drawn.effects,
            "unmodelled": drawn.unmodelled,
            "max_readings": setup.goal.max_readings,
            "max_moves": setup.goal.max_moves,
            "level_db": level_db,
        }
        try:
            with mock.patch("lobetrim.setup.build.range.range_model", return_value=model):
                record = RunJob(setup).carry_out(None)
        except Exception as error:  # it counts against the targets, and the other ranges still run
            return line | {"error": f"{type(error).__name__}: {error}"}
    antenna = model.antenna_at(record.range_time_s)
    return line | {
        "before_db": peak_db(antenna, antenna.main_feed_alone, region_deg),
        "optimum_db": at_first_db if antenna is model.antenna else optimum_db(antenna),
        "true_db": peak_db(antenna, model.true_weights(record.settings, record.range_time_s), region_deg),
        "claimed_db": record.sidelobe_db,
        "sigma_db": record.sidelobe_uncertainty_db,
        **record.model_dump(include={"goal_met", "outcome", "sidelobe_source", "readings", "moves", "range_time_s"}),
        "warnings": record.warnings,
        "cpu_s": round(time.process_time() - started, 1),
    }


def is_false_pass(line: dict) -> bool:
    return bool(line["goal_met"]) and line["true_db"] > line["level_db"] + FALSE_PASS_DB


def states_a_level(line: dict) -> bool:
    return line.get("claimed_db") is not None and line["sigma_db"] is not None


def is_within_two_sigmas(line: dict) -> bool:
    return states_a_level(line) and abs(line["claimed_db"] - line["true_db"]) <= 2 * line["sigma_db"]


def described(line: dict) -> str:
    name = ", ".join(
        [f"{line['seed']}: {line['kind']} of {line['elements']}", line["calibration"], *line["unmodelled"]]
    )
    if "error" in line:
        return f"{name}: {line['error']}"
    claim = f"{line['claimed_db']:.2f} ± {line['sigma_db']:.2f}" if states_a_level(line) else "nothing"
    return (
        f"{name}: {line['before_db']:.1f} to {line['true_db']:.2f} dB (optimum {line['optimum_db']:.2f}, limit "
        f"{line['level_db']:.2f}), claimed {claim}, {line['outcome']}{', FALSELY' * is_false_pass(line)}; "
        f"{line['readings']} readings, {line['moves']} moves, {line['cpu_s']} s"
    )


def summarise(title: str, lines: list[dict]) -> bool:
    """Whether the targets are met. A run that fails, or states no level, is not within two sigmas."""
    ended, failed = [line for line in lines if "error" not in line], [line["seed"] for line in lines if "error" in line]
    print(f"\n{title}: {len(lines)}" + (f", of which these failed: {failed}" if failed else ""))
    if not ended:
        return not failed
    false_passes = [line["seed"] for line in ended if is_false_pass(line)]
    share = np.mean([is_within_two_sigmas(line) for line in lines])
    sigma_db = np.median([line["sigma_db"] if states_a_level(line) else np.inf for line in lines])
    gaps, times_s = np.transpose([(line["true_db"] - line["optimum_db"], line["range_time_s"]) for line in ended])
    called, met = np.sum([(bool(line["goal_met"]), line["true_db"] <= line["level_db"]) for line in ended], 0)
    print(f"  Goals called met: {called}; truly met: {met}")
    print(f"  Called met but missed by over {FALSE_PASS_DB} dB: {len(false_passes)} {false_passes or ''} (must be 0)")
    print(f"  Truth within two sigmas: {share:.1%} (at least {LEAST_SHARE_WITHIN_TWO_SIGMAS:.0%})")
    print(f"  Median sigma: {sigma_db:.2f} dB (under {MOST_MEDIAN_SIGMA_DB} dB)")
    worst = ended[gaps.argmax()]["seed"]
    print(f"  Above the optimum: median {np.median(gaps):.2f} dB, worst {gaps.max():.2f} dB (range {worst})")
    print(f"  Range time: median {np.median(times_s):.0f} s, longest {times_s.max():.0f} s")
    print(f"  CPU time: mean {np.mean([line['cpu_s'] for line in ended]):.1f} s")
    return not (failed or false_passes) and share >= LEAST_SHARE_WITHIN_TWO_SIGMAS and sigma_db < MOST_MEDIAN_SIGMA_DB


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--runs", type=int, default=200)
    parser.add_argument("--first", type=int, default=0, help="the seed of the first range")
    parser.add_argument("--jobs", type=int, default=1, help="processes, each on one thread")
    parser.add_argument("--out", type=Path, default=Path("trust.jsonl"), help="gets a line of JSON for each run")
    parser.add_argument("--keep", type=Path, help="a folder for the setups, which lack the effects that have no key")
    options = parser.parse_args()
    lines = list(map(json.loads, options.out.read_text("utf-8").splitlines())) if options.out.exists() else []
    seeds = sorted(set(range(options.first, options.first + options.runs)) - {line["seed"] for line in lines})
    pool = ProcessPoolExecutor(options.jobs)
    try:
        for done in as_completed([pool.submit(trial, seed, options.keep) for seed in seeds]):
            lines.append(done.result())
            with options.out.open("a", encoding="utf-8") as out:
                out.write(json.dumps(lines[-1]) + "\n")
            print(described(lines[-1]), flush=True)
    finally:
        pool.shutdown(cancel_futures=True)
    if not lines:
        parser.error(f"{options.out} holds no runs")
    is_met = summarise("All ranges", lines)
    summarise("With effects that the estimator has no term for", [line for line in lines if line["unmodelled"]])
    summarise("The rest", [line for line in lines if not line["unmodelled"]])
    print("\nThe targets, which are for all ranges together, are", "met." if is_met else "MISSED.")
    return int(not is_met)


if __name__ == "__main__":
    sys.exit(main())
