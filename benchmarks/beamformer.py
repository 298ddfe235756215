"""A 16-element array on four beamformer chips, from calibration to the end of a run, on random dishes.

python benchmarks/beamformer.py [--runs 12] [--first 0] [--readings-per-channel 100] [--phase] [--wire]

With --wire the chips and the radio are emulators, reached through pyadi-iio and libiio.
"""

import argparse
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import tomlkit
from envelope import Trial, field_exponent, summarise

import lobetrim
from lobetrim.arrays import DB_PER_NEPER, from_db
from lobetrim.evaluation.optimum import KnownSurface
from lobetrim.instruments.roles import Settings
from lobetrim.instruments.simulated import RangeModel
from lobetrim.jobs.emulate import emulate
from lobetrim.setup.build.antennas import nominal_antenna
from lobetrim.setup.build.calibration import array_calibration
from lobetrim.setup.build.range import range_model
from lobetrim.setup.build.start import start_weights

RANGE = {"noise_db": -65.0, "repeatability_db": 0.03, "drift_db": 0.2, "peak_dbm": -30.0}
RANGE |= {"channel_gain_rms_db": 1.0, "channel_phase_rms_deg": 180.0}
POINTING_BEAMWIDTHS = 0.004


def random_range(seed: int, per_channel: int, *, phase: bool, wire: bool) -> dict:
    rng = np.random.default_rng(seed)
    diameter, f_over_d = float(rng.integers(30, 80)), rng.uniform(0.4, 0.7)
    width_deg = float(np.degrees(1 / diameter))
    terms = [
        {"kind": "radial", "phase_deg": rng.uniform(15, 40), "periods": rng.uniform(0.6, 1.2)},
        {"kind": "thermal", "phase_deg": rng.uniform(40, 100), "rotation_deg": rng.uniform(0, 360)},
        {"kind": "scallop", "phase_deg": rng.uniform(20, 50), "periods": int(rng.integers(2, 4))},
    ]
    rough = {"kind": "rough", "phase_deg": rng.uniform(4, 12), "seed": seed, "correlation_length": 0.3 * diameter}
    chip = {"saturation": rng.uniform(0, 1.5), "range_error_db": rng.uniform(0, 10), "turn_deg": rng.uniform(-30, 30)}
    chip |= {"attenuator_deg": rng.uniform(-180, 180), "interaction": rng.uniform(0.02, 0.08)}
    truth = {"seed": seed, "surface": [terms[seed % 3], rough], "pointing_rms_deg": POINTING_BEAMWIDTHS * width_deg}
    array = {"grid": "triangular", "count": 16, "spacing": rng.uniform(1, 1.25) * f_over_d}
    instruments = {"beamformer": {"driver": "simulated"}, "receiver": {"driver": "simulated", "measures_phase": phase}}
    if wire:
        chips = {"driver": "adar1000", "uri": "ip:127.0.0.1:1", "chips": ["A", "B", "C", "D"], "initialise": True}
        radio = {"driver": "ad9361", "uri": "ip:127.0.0.1:2", "tune_ghz": 2.0}
        instruments = {"beamformer": chips, "receiver": radio | {"second_input": "reference" if phase else "unused"}}
        instruments["positioner"] = {"driver": "scpi", "resource": "TCPIP::127.0.0.1::3::SOCKET", "settle_s": 0.0}
        instruments["positioner"] |= {"move": "POS {azimuth},{elevation}", "position": "POS?"}
    return instruments | {
        "frequency_ghz": 10.0,
        "length_unit": "wavelength",
        "reflector": {"kind": "paraboloid", "diameter": diameter, "focal_length": diameter * f_over_d},
        "feed": {"field_exponent": field_exponent(f_over_d), "array": array},
        "goal": {"strategy": "envelope", "region_deg": [1.8 * width_deg, 4 * width_deg]},
        "calibration": {"readings_per_channel": per_channel},
        "simulation": RANGE | truth | {"beamformer": chip},
    }


def table_errors(setup: lobetrim.Setup, model: RangeModel) -> list[float]:
    """Rms dB and degrees over the first 20 dB, of the worst channel, each less its own mean."""
    calibration, rng = array_calibration(setup)[0], np.random.default_rng(0)
    count, gains = len(calibration.channels), calibration.channels[0].attenuation
    strong = gains.settings[abs(gains.gains) > from_db(-20)]
    drawn = [Settings(tuple(rng.integers(128, size=count) * 1.0), tuple(rng.choice(strong, count))) for _ in range(300)]
    ratios = np.array([calibration.weights(each) / model.true_weights(each) for each in drawn])
    logs = np.log(ratios / ratios.mean(0))
    return [DB_PER_NEPER * logs.real.std(0).max(), np.degrees(logs.imag.std(0).max())]


def trial(document: dict, folder: Path, *, wire: bool) -> tuple[Trial, list[float]]:
    (file := folder / "range.toml").write_text(tomlkit.dumps(document), encoding="utf-8")
    with ExitStack() as stack:
        emulation = stack.enter_context(emulate(file)) if wire else None
        if emulation:
            document = tomlkit.loads(emulation.setup_text).unwrap()
        record = lobetrim.calibrate(document, folder / "calibration")
        setup = lobetrim.load_setup(document | {"calibration": {"table": str(folder / "calibration" / "table.csv")}})
        started = time.process_time()
        found = lobetrim.run(setup, out=folder / "run" if wire else None)
        seconds = time.process_time() - started
    model = emulation.model if emulation else range_model(setup)
    known = KnownSurface([model.antenna], nominal_antenna(setup), setup.goal, start_weights(setup))
    after = known.score(model.true_weights(found.settings))
    levels_db = known.score(known.quiescent).sidelobe_db, after.sidelobe_db, known.optimum().sidelobe_db
    claim = found.sidelobe_db, found.sidelobe_uncertainty_db
    stated = np.max([(curve.uncertainty_db, curve.uncertainty_deg) for curve in record.curves], 0)
    result = Trial(*levels_db, *claim, after.gain_change_db, found.readings, found.moves, seconds)
    return result, [*table_errors(setup, model), *stated, record.readings]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=12)
    parser.add_argument("--first", type=int, default=0, help="seed")
    parser.add_argument("--readings-per-channel", type=int, default=100)
    parser.add_argument("--phase", action="store_true", help="a receiver that reads phase")
    parser.add_argument("--wire", action="store_true")
    given = parser.parse_args()
    trials, tables = [], []
    for seed in range(given.first, given.first + given.runs):
        document = random_range(seed, given.readings_per_channel, phase=given.phase, wire=given.wire)
        with tempfile.TemporaryDirectory() as folder:
            result, table = trial(document, Path(folder), wire=given.wire)
        print(f"{seed}: {result}; table off by {table[0]:.2f} dB and {table[1]:.1f}°", flush=True)
        trials.append(result)
        tables.append(table)
    summarise(trials)
    for name, row in (("median", np.median(tables, 0)), ("worst", np.max(tables, 0))):
        errors = f"{row[0]:.2f} dB and {row[1]:.1f}°, stated as {row[2]:.2f} dB and {row[3]:.1f}°"
        print(f"The table's worst channel, {name}: {errors}, from {row[4]:.0f} readings")


if __name__ == "__main__":
    main()
