"""Pins the journals of seeded simulated jobs, to show that a change of the code changes no number.

python benchmarks/journals.py pins.json             # before the change: writes the pins
python benchmarks/journals.py pins.json [NAME ...]  # after it: compares
"""

import argparse
import hashlib
import json
import sys
import tempfile
import time
import tomllib
from importlib.resources import files
from pathlib import Path

import tomlkit

import lobetrim

NOISY = {"noise_db": -65.0, "repeatability_db": 0.03, "pointing_rms_deg": 0.002, "drift_db": 0.1}
FLAWED = {"channel_gain_rms_db": 1.0, "channel_phase_rms_deg": 360.0, "bit_phase_rms_deg": 1.0}
REGION = {"region_deg": [1.0, 3.0]}
PHASE = {"receiver": {"driver": "simulated", "measures_phase": True}}
JOBS = {
    "ism-feeds": ("cylinder-feeds", {}),
    "ism-array": ("cylinder-array", {}),
    "ism-dish": ("dish-feeds", {}),
    "ism-phase": ("cylinder-array", PHASE),
    "ism-dual": ("dual-cylinder", {}),
    "ism-region": ("cylinder-array", {"goal": REGION | {"level_db": -24.0}}),
    "ism-in-situ": ("cylinder-array", {"calibration": {"in_situ": True}, "simulation": FLAWED}),
    "cfm-ism": ("cylinder-array", {"goal": REGION | {"strategy": "cfm-ism", "level_db": -24.0}}),
    "amplitude-cfm": ("cylinder-array", {"goal": REGION | {"strategy": "amplitude-cfm"}}),
    "measured-cfm": ("cylinder-array", {"goal": REGION | {"strategy": "measured-cfm"}} | PHASE),
    "envelope-cylinder": ("cylinder-array", {"goal": REGION | {"strategy": "envelope"}}),
    "envelope-dish": ("envelope", {}),
}


def pin(example: str, changes: dict) -> dict:
    document = tomllib.loads(files("lobetrim.examples").joinpath(f"{example}.toml").read_text("utf-8"))
    document["goal"].pop("max_readings", None)
    document |= changes | {"simulation": document["simulation"] | NOISY | changes.get("simulation", {})}
    with tempfile.TemporaryDirectory() as scratch:
        setup, out = Path(scratch, "setup.toml"), Path(scratch, "run")
        setup.write_text(tomlkit.dumps(document), "utf-8")
        start = time.process_time()
        result = lobetrim.run(lobetrim.load_setup(setup), out)
        seconds = time.process_time() - start
        digest = hashlib.sha256((out / "readings.jsonl").read_bytes()).hexdigest()
    return {
        "journal": digest,
        "sidelobe_db": round(result.sidelobe_db, 4),
        "readings": result.readings,
        "cpu_s": seconds,
    }


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("pins", type=Path)
    parser.add_argument("names", nargs="*", default=[""], help="jobs, or beginnings of their names")
    args = parser.parse_args()
    found = {name: pin(*job) for name, job in JOBS.items() if name.startswith(tuple(args.names))}
    if not args.pins.exists():
        args.pins.write_text(json.dumps(found, indent=1))
    pinned, changed = json.loads(args.pins.read_text()), 0
    for name, now in found.items():
        is_same = all(now[key] == pinned[name][key] for key in ("journal", "sidelobe_db"))
        changed += not is_same
        figures = ", ".join(f"{key} {pinned[name][key]:.4g} -> {now[key]:.4g}" for key in list(now)[1:])
        print(f"{name}: {'same' if is_same else 'CHANGED'}; {figures}")
    return bool(changed)


if __name__ == "__main__":
    sys.exit(main())
