"""The figures of docs/fitting.md. From the repository's folder:

python -m benchmarks.fit simulated [CASE ...] [--seeds N]
python -m benchmarks.fit sardinia FOLDER     # the measured maps, with setup.toml and reference_zernike.csv
python -m benchmarks.fit grasp FOLDER SETUP  # GRASP's three grids of that dish, and the same setup.toml
"""

import argparse
import json
import resource
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

import lobetrim
from tests.holography.recordings import (
    ARRAY,
    CASSEGRAIN,
    CYLINDER,
    DISH,
    GREGORIAN,
    OFFSET,
    Campaign,
    sardinia_agreement,
    shifts,
    smooth_surface,
)
from tests.support import changed

WRONG_TAPER = {"feed": {"taper_db": -13.2}}
FLAWED = WRONG_TAPER | {
    "simulation": {"struts": {"count": 4, "width": 1.2, "angle_deg": 20.0}, "element_squint_rms_deg": 2.0}
}


def cases(seed):
    rng, surface = np.random.default_rng(seed), smooth_surface(seed)
    three = Campaign(DISH, surface, shifts("feed_shift", 1.5), truth=WRONG_TAPER, seed=seed, reach=6, lines=41)
    one = replace(three, recordings=[{}], kind="field")
    fine = [*surface, {"kind": "rough", "phase_deg": 6.0, "correlation_length": 4.0, "seed": seed + 50}]
    weights = [{"weights": np.r_[1, 0.5 * rng.normal(size=(6, 2)) @ [1, 1j]]} for _ in range(3)]
    array_flaws = {"simulation": {"coupling_db": -25.0, "element_position_rms": 0.01, "seed": seed}}
    return {
        "power": three,
        "level": replace(three, kind="level"),
        "offset": replace(three, antenna=OFFSET, recordings=shifts("feed_shift", 3.0)),
        "cassegrain": replace(three, antenna=CASSEGRAIN, recordings=shifts("subreflector_shift", 1.5)),
        "gregorian": replace(three, antenna=GREGORIAN, recordings=shifts("subreflector_shift", 1.5), kind="level"),
        "cylinder": replace(
            three, antenna=CYLINDER, surface=smooth_surface(seed, is_cylinder=True), reach=12, lines=241, kind="level"
        ),
        "phase": one,
        "phase-offset": replace(one, antenna=OFFSET, origin=(60.0, 0.0, 15.0), surface=smooth_surface(seed, 90)),
        "array": replace(
            three, antenna=ARRAY, recordings=[{}, *weights], kind="level", truth=WRONG_TAPER | array_flaws
        ),
        "two-maps": replace(three, recordings=three.recordings[1:]),
        "noiseless": replace(three, noise_db=-200, kind="level"),
        "noisy": replace(three, noise_db=-40),
        "deep": replace(three, surface=smooth_surface(seed, 90)),
        "struts": replace(three, truth=FLAWED, kind="level"),
        "fine": replace(three, surface=fine, kind="level"),
        "ribs": replace(
            three, surface=[{"kind": "scallop", "phase_deg": 60.0, "periods": 4}, *surface[:3]], kind="level"
        ),
        "shift": replace(three, shift_error=0.1),
        "wind": replace(three, wander=0.04, spikes=4),
        "wind-phase": replace(one, wander=0.04, spikes=4),
        "source": replace(three, source_width=0.15, lines=81),
        "gridded": replace(three, noise_width=0.25, lines=81),
        "all": replace(
            three,
            surface=fine,
            truth=FLAWED,
            shift_error=0.05,
            wander=0.03,
            spikes=4,
            noise_db=-50,
            source_width=0.1,
            lines=81,
        ),
        "near": replace(three, antenna=changed(DISH, range={"distance": 5000.0}), kind="level", lines=25),
        "one-map": replace(three, recordings=[{}], kind="level"),
        "one-shifted": replace(three, recordings=[{"feed_shift": 1.5}], kind="level"),
    }


def simulated(names, seeds):
    print("| Case | Path error (λ rms): median, worst | Over the stated: median, worst | Within 2σ: least | In doubt |")
    for name in names or cases(0):
        errors, ratios, shares, doubts = np.transpose([_trial(cases(seed)[name]) for seed in range(1, seeds + 1)])
        figures = f"{np.median(errors):.4f}, {errors.max():.4f} | {np.median(ratios):.2f}, {ratios.max():.2f}"
        print(f"| {name} | {figures} | {shares.min():.0%} | {doubts.sum():.0f} |", flush=True)


def _trial(campaign):
    with tempfile.TemporaryDirectory() as folder:
        found = lobetrim.fit(campaign.write(Path(folder)))
    error, stated = campaign.errors(found.x, found.y, found.height)[1], found.path_uncertainty_wavelengths
    sigmas = found.uncertainty * stated / found.uncertainty_rms
    return error.std(), error.std() / stated, np.mean(abs(error) < 2 * sigmas), found.is_doubtful


def sardinia(folder):
    """The whole command, in a process of its own. It fails if a target is missed."""
    with tempfile.TemporaryDirectory() as out:
        started, command = time.monotonic(), [sys.executable, "-m", "lobetrim", "fit", folder / "setup.toml"]
        subprocess.run([*command, "--out", out], check=True)
        used, wall_s = resource.getrusage(resource.RUSAGE_CHILDREN), time.monotonic() - started
        x, y, height, _ = np.loadtxt(Path(out) / "surface.csv", delimiter=",", skiprows=1).T
        held_out = [each["held_out_rms"] for each in json.loads((Path(out) / "result.json").read_text())["recordings"]]
    seconds, gigabytes = used.ru_utime + used.ru_stime, used.ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6)
    print(f"{seconds:.1f} s of CPU, {wall_s:.1f} s by the clock, {gigabytes:.2f} GB")
    agreements = sardinia_agreement(folder / "reference_zernike.csv", x, y, height)
    for name, (correlation, difference) in agreements.items():
        print(f"{name}: correlation {correlation:.3f}, {difference:.3f} wave rms apart")
    agrees = any(correlation > 0.9 and difference < 0.08 for correlation, difference in agreements.values())
    sys.exit(not (agrees and max(held_out) < 31 and seconds < 30 and gigabytes < 2))


def grasp(folder, setup):
    metres = {"-out": -0.01153, "in": 0.0, "+out": 0.01153}
    tables = [
        {"file": folder.resolve() / f"ffmap_{name}.grd", "subreflector_shift": shift, "use_phase": False}
        for name, shift in metres.items()
    ]
    found = lobetrim.fit(lobetrim.load_setup(setup, {"frequency_ghz": 26.0, "recording": tables}))
    print(found, *found.warnings, sep="\n")
    for each in found.recordings:
        print(f"{each.name}: {each.phase_error_deg:.1f}° by power, {each.phase_error_to_30_db_deg:.1f}° down to -30 dB")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("what", choices=["simulated", "sardinia", "grasp"])
    parser.add_argument("names", nargs="*")
    parser.add_argument("--seeds", type=int, default=3)
    arguments = parser.parse_args()
    if arguments.what == "simulated":
        simulated(arguments.names, arguments.seeds)
    else:
        {"sardinia": sardinia, "grasp": grasp}[arguments.what](*map(Path, arguments.names))
