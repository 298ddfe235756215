"""Whole commands on large antennas: an offset Gregorian's patterns, a null far from a Cassegrain's beam, and the
envelope with 127 elements.

    python benchmarks/large_antennas.py [--against CHECKOUT] [--large] [--json]

`--against` takes the folder of another checkout, whose commands are timed in turn with these. `--large` runs the
Gregorian at greater sizes instead, and with a subreflector twice as wide. Times are the wall clock's, from the start of
Python to its end; `cpu_s` is the processor's. It needs Linux or macOS, to read a process's peak memory.

Errors are the worst in any direction, from the peak. The Gregorian's is of its middle and outermost elements, against
meshes a quarter denser each way; at 450λ with the smaller subreflector, every pair of their nodes is summed.
The Cassegrain's is along the cut out to the null, against a plain sum in double precision on a mesh twice as dense each
way. The envelope's is how far its true peak lies above the optimum.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
import tomllib
from dataclasses import replace
from pathlib import Path
from unittest.mock import patch

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from benchmarks.envelope import trial, warm_dish
from benchmarks.solver import error_db
from lobetrim.arrays import to_db
from lobetrim.directions import from_theta_phi
from lobetrim.setup.build.antennas import simulated_antenna
from lobetrim.setup.model import Setup
from lobetrim.simulator.solvers import multilevel

HERE = Path(__file__).resolve().parents[1]
GREGORIAN = """
frequency_ghz = {ghz}
length_unit = "m"

[reflector]
kind = "paraboloid"
diameter = 13.5
focal_length = {focal_length}
offset = {offset}
subreflector = {{ eccentricity = {eccentricity}, interfocal_distance = {apart}, axis_tilt_deg = {tilt_deg} }}

[feed]
pattern = "gaussian"
taper_db = -12
taper_angle_deg = {taper_deg}
array = {{ grid = "triangular", count = 19, spacing = {spacing} }}
"""
KEYS = ("focal_length", "offset", "eccentricity", "apart", "tilt_deg", "taper_deg", "spacing")
SUBREFLECTORS = {"2 m": (8.1, 8, 0.45, 2, 10, 18, 0.06), "3.8 m": (5.5, 7, 0.3, 1.5, 40, 45, 0.025)}
CASSEGRAIN = """
frequency_ghz = 5.0
length_unit = "m"

[reflector]
kind = "paraboloid"
diameter = 25
focal_length = 9
blockage_diameter = 2.4
subreflector = { eccentricity = 1.26, interfocal_distance = 7.3 }

[feed]
pattern = "gaussian"
taper_db = -4
taper_angle_deg = 9
array = { grid = "triangular", count = 19, spacing = 0.2 }

[goal]
lobes_deg = [[20.0, 5.0]]
null = true

[simulation]
seed = 1
noise_db = -100
surface = [
    { kind = "gravity", height = 0.002, exponent = 2, periods = 2 },
    { kind = "rough", height = 0.0005, correlation_length = 3 },
]
"""
LIGHT_M_GHZ = 0.299792458
Figures = dict[str, float]


def timed(checkout: Path, setup: str, command: str, *options: str) -> Figures:
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile() as said:
        Path(folder, "setup.toml").write_text(setup)
        words, start = [sys.executable, "-m", "lobetrim", command, "setup.toml", *options], time.perf_counter()
        environment = os.environ | {"PYTHONPATH": str(checkout)}
        process = subprocess.Popen(words, cwd=folder, env=environment, stdout=said, stderr=said)
        _, status, usage = os.wait4(process.pid, 0)
        seconds, process.returncode = time.perf_counter() - start, os.waitstatus_to_exitcode(status)
        if process.returncode:
            said.seek(0)
            sys.exit(f"lobetrim {command} failed in {checkout}:\n{said.read().decode()}")
    peak_mb = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e6 / 1024)
    return {"seconds": seconds, "cpu_s": usage.ru_utime + usage.ru_stime, "peak_mb": peak_mb}


def beside(other: Path | None, setup: str, *words: str) -> Figures:
    ours = timed(HERE, setup, *words)
    if other is None:
        return ours
    theirs = timed(other, setup, *words)
    return (
        ours | {f"other_{key}": value for key, value in theirs.items()} | {"ratio": theirs["seconds"] / ours["seconds"]}
    )


def gregorian(wavelengths: int, subreflector: str) -> str:
    values = dict(zip(KEYS, SUBREFLECTORS[subreflector], strict=True))
    return GREGORIAN.format(ghz=wavelengths * LIGHT_M_GHZ / 13.5, **values)


def gregorian_command(wavelengths: int) -> list[str]:
    """Two cuts of every element, out to 7.5 beamwidths."""
    edge = np.degrees(7.5 / wavelengths)
    return ["pattern", f"--theta-deg={-edge}:{edge}:{edge / 100}", "--phi-deg=0,90", "--per-element", "--out=cuts.csv"]


def gregorian_error_db(setup: str, *, by_pairs: bool) -> float:
    whole = simulated_antenna(Setup.model_validate(tomllib.loads(setup)))
    antenna = replace(
        whole, feed=replace(whole.feed, offsets=whole.feed.offsets[[0, -1]], tilts=whole.feed.tilts[[0, -1]])
    )
    rays = from_theta_phi(np.linspace(0, 7.5, 31)[:, None] * antenna.resolution_deg, np.arange(0, 360, 15))
    fields = np.array(antenna.far_field(rays))
    with patch.object(multilevel, "from_subreflector", (lambda *_: None) if by_pairs else multilevel.from_subreflector):
        exact = np.array(replace(antenna, refinement=1.25).far_field(rays))
    return float(to_db(abs(fields - exact).max() / abs(exact).max()))


def cassegrain_error_db() -> float:
    antenna = simulated_antenna(Setup.model_validate(tomllib.loads(CASSEGRAIN)))
    rays = from_theta_phi(np.linspace(0, 21, 1001), 14.35)
    return error_db(antenna, rays, np.array(antenna.far_field(rays)), 20)


def usual(other: Path | None) -> dict[str, Figures]:
    dual, cuts = (
        gregorian(450, "2 m"),
        ["--theta-deg=-20:20:0.03", "--phi-deg=0,45,90", "--per-element", "--out=cuts.csv"],
    )
    large_array = warm_dish(127, 0)
    # A child's peak memory counts from its parent's, so the commands go before the errors.
    rows = {
        "Gregorian, 450λ": beside(other, dual, *gregorian_command(450)),
        "Null at 20°": beside(other, CASSEGRAIN, "run", "--out=run"),
        "Three cuts to ±20°": beside(other, CASSEGRAIN, "pattern", *cuts),
        "Envelope, 127 elements": beside(other, large_array._text, "run", "--out=run"),
    }
    rows["Envelope, 127 elements"]["error_db"] = (found := trial(large_array)).true_db - found.optimum_db
    rows["Gregorian, 450λ"]["error_db"] = gregorian_error_db(dual, by_pairs=True)
    rows["Three cuts to ±20°"]["error_db"] = cassegrain_error_db()
    return rows


def large() -> dict[str, Figures]:
    cases = [(900, "2 m"), (2000, "2 m"), (450, "3.8 m"), (2000, "3.8 m")]
    rows = [timed(HERE, gregorian(*case), *gregorian_command(case[0])) for case in cases]
    for case, row in zip(cases[:-1], rows, strict=False):  # the last would take as long as all the rest
        row["error_db"] = gregorian_error_db(gregorian(*case), by_pairs=False)
    return {"Gregorian, {}λ, subreflector of {}".format(*case): row for case, row in zip(cases, rows, strict=True)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    which = parser.add_mutually_exclusive_group()
    which.add_argument("--against", type=Path, metavar="CHECKOUT", help="time this checkout's commands as well")
    which.add_argument("--large", action="store_true", help="run the greater sizes instead")
    parser.add_argument("--json", action="store_true", help="end with one line of JSON")
    options = parser.parse_args()
    if options.against and not (options.against / "lobetrim" / "__main__.py").is_file():
        parser.error(f"{options.against} holds no lobetrim package")
    rows = large() if options.large else usual(options.against and options.against.resolve())
    for name, row in rows.items():
        print(f"{name}: " + ", ".join(f"{key} {value:.4g}" for key, value in row.items()))
    if options.json:
        print(json.dumps(rows))


if __name__ == "__main__":
    main()
