"""Simulated ranges drawn at random: an antenna, its surface, a working day's effects, and some that have no key."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import tomlkit
from envelope import field_exponent

from lobetrim.arrays import phasor, to_db
from lobetrim.calibration.fitting import Points
from lobetrim.formats.calibration_table import write_calibration_table
from lobetrim.formats.table import write_table
from lobetrim.instruments.roles import Sample
from lobetrim.instruments.simulated import RangeModel
from lobetrim.setup.build.range import range_model
from lobetrim.setup.loading import parse_setup
from lobetrim.setup.model import Setup
from lobetrim.setup.tables.simulation import SimulationTable

KINDS = {"dish": 0.48, "offset dish": 0.36, "cylinder": 0.08, "dual cylinder": 0.04, "dual dish": 0.04}
CALIBRATIONS = {"none needed": 0.4, "stale": 0.35, "unknown cables": 0.25}
ODDITIES = ("swing", "leakage", "many echoes", "detector ripple", "phase step", "scale error")
"""Two ranges of every five have one or two of these. The estimator has a term only for the phase step."""
RAW_DEVICES = {
    "channel_gain_rms_db": 0.7,
    "channel_phase_rms_deg": 360.0,
    "bit_phase_rms_deg": 1.0,
    "bit_loss_rms_db": 0.1,
    "attenuator_scale_rms": 0.015,
    "attenuator_deg_per_db": 0.3,
}


@dataclass
class RandomRange:
    """Lengths are in wavelengths. Its files go in `folder`."""

    seed: int
    folder: Path
    document: dict = field(default_factory=dict)
    effects: list[str] = field(default_factory=list)
    patches: list[Callable[[RangeModel], None]] = field(default_factory=list)

    def __post_init__(self) -> None:
        rng = self._rng = np.random.default_rng([2, self.seed])
        self.kind, self.calibration = (str(rng.choice(list(of), p=list(of.values()))) for of in (KINDS, CALIBRATIONS))
        self._has_y = "cylinder" not in self.kind
        self._draw_antenna()
        self._draw_surface()
        self._draw_day()
        self._draw_calibration()
        oddities = rng.choice(ODDITIES, rng.integers(1, 3) * (self.seed % 5 in (1, 3)), replace=False).tolist()
        for name in oddities:
            self._add_oddity(name)
        self.effects += oddities
        self.unmodelled = [name for name in oddities if name != "phase step"]

    def setup(self, **goal: float) -> Setup:
        document = self.document | {"goal": self.document["goal"] | goal}
        return parse_setup(tomlkit.dumps(document), name=f"range {self.seed}", folder=self.folder)

    def model(self) -> RangeModel:
        model = range_model(self.setup())
        for patch in self.patches:
            patch(model)
        return model

    def _draw_antenna(self) -> None:
        rng, is_dual = self._rng, "dual" in self.kind
        diameter = self._diameter = float(rng.integers(70, 100) if is_dual else rng.integers(30, 120))
        self._width_deg, f_over_d = float(np.degrees(1 / diameter)), rng.uniform(0.38, 0.5 if is_dual else 0.7)
        reflector = {"kind": "paraboloid" if self._has_y else "cylinder", "diameter": diameter}
        reflector["focal_length"] = f_over_d * diameter
        if self.kind == "offset dish":
            reflector["offset"] = rng.uniform(0.55, 0.7) * diameter
            f_over_d += (reflector["offset"] / diameter) ** 2 / (4 * f_over_d)
        if is_dual:
            reflector["subreflector"] = {"eccentricity": 3.0, "interfocal_distance": 0.4 * f_over_d * diameter}
            f_over_d *= 2
        if self.kind == "dual dish" or (self.kind == "dish" and rng.random() < 0.4):
            reflector["blockage_diameter"] = (0.15 if is_dual else rng.uniform(0.04, 0.1)) * diameter
        arrays = [("triangular", 7, 3.0), ("square", 9, 3.0), ("triangular", 19, 3.4), ("triangular", 37, 4.2)]
        grid, count, outer = arrays[rng.choice(4, p=[0.6, 0.4, 0, 0] if is_dual else [0.25, 0.12, 0.5, 0.13])]
        if not self._has_y:
            grid, count, outer = "linear", int(rng.choice([7, 9, 11])), 4.0
        array = {"grid": grid, "count": count, "spacing": rng.uniform(1, 1.25) * f_over_d}
        goal = {
            "strategy": "envelope",
            "region_deg": [rng.uniform(1.7, 1.9) * self._width_deg, (outer + rng.uniform(0, 0.8)) * self._width_deg],
            "max_readings": min(int(300 + count * rng.uniform(0, 15) + rng.uniform(0, 250)), 1000),
            "max_moves": int(rng.integers(30 + count // 2, 81)),
        }
        self._truth = {"seed": self.seed}
        self.document |= {
            "frequency_ghz": 10.0,
            "length_unit": "wavelength",
            "reflector": reflector,
            "feed": {"field_exponent": field_exponent(f_over_d) * rng.uniform(0.9, 1.2), "array": array},
            "goal": goal,
            "receiver": {"driver": "simulated", "measures_phase": bool(rng.random() < 0.3)},
            "simulation": self._truth,
        }

    def _draw_surface(self) -> None:
        rng, uniform, reflector = self._rng, self._rng.uniform, self.document["reflector"]
        sag = {"exponent": uniform(2, 4), "periods": int(rng.integers(0, 5)), "rotation_deg": uniform(0, 360)}
        rough = {"correlation_length": uniform(0.1, 0.35) * self._diameter, "seed": self.seed}
        terms = {
            "sag": {"kind": "gravity", "phase_deg": uniform(25, 90), **sag},
            "ripple": {"kind": "radial", "phase_deg": uniform(8, 30), "periods": uniform(0.6, 2)},
            "rough": {"kind": "rough", "phase_deg": uniform(3, 15), **rough},
        }
        if self._has_y:
            # A gore's phase error at the rim is about (D² / 8F) (π / ribs)² turns.
            ribs = np.pi * self._diameter / np.sqrt(8 * reflector["focal_length"] * uniform(0.1, 0.3))
            terms |= {
                "ribs": {"kind": "ribs", "ribs": int(ribs)},
                "scallops": {"kind": "scallop", "phase_deg": uniform(15, 45), "periods": int(rng.integers(2, 8))},
                "dents": {"kind": "map", "file": "dents.csv"},
                "panels": {"kind": "map", "file": "panels.csv"},
            }
            self._write_maps()
        chosen = rng.choice(list(terms), rng.integers(1, 4), replace=False).tolist()
        self._truth["surface"] = [terms[name] for name in chosen]
        self.effects += chosen

    def _write_maps(self) -> None:
        rng, line = self._rng, np.linspace(-1, 1, 25)
        places = (line + 1j * line[:, None]).ravel()
        centres = rng.uniform(0.2, 0.8, 3) * phasor(0, rng.uniform(0, 360, 3))
        dents = np.exp(-((abs(places[:, None] - centres) / rng.uniform(0.15, 0.3, 3)) ** 2)) @ rng.normal(0, 45, 3)
        sectors = (np.angle(places) / (2 * np.pi) % 1 * rng.integers(6, 13)).astype(int)
        panels = rng.normal(0, rng.uniform(5, 15), (2, 13))[(abs(places) > 0.55).astype(int), sectors]
        x, y = places.real * self._diameter / 2, places.imag * self._diameter / 2
        for name, phases_deg in {"dents": dents, "panels": panels}.items():
            write_table(self.folder / f"{name}.csv", ["x", "y", "phase_deg"], np.c_[x, y, phases_deg].round(5).tolist())

    def _draw_day(self) -> None:
        rng, uniform, width_deg = self._rng, self._rng.uniform, self._width_deg
        self._truth |= {
            "noise_db": uniform(-75, -58),
            "repeatability_db": uniform(0.01, 0.05),
            "pointing_rms_deg": uniform(0.001, 0.008) * width_deg,
        }
        struts = {"count": int(rng.integers(2, 5)), "width": uniform(0.005, 0.02) * self._diameter}
        effects = {
            "struts": {"struts": struts | {"angle_deg": uniform(0, 360)}} if self.kind in ("dish", "dual dish") else {},
            "axis": {"axis_deg": (rng.normal(0, 0.03 * width_deg, 2) * [1, self._has_y]).tolist()},
            "feed": {
                "feed_shift": (rng.normal(size=3) * [0.03, 0.03 * self._has_y, 0.08]).tolist(),
                "feed_turn_deg": rng.normal(0, 1.5) * self._has_y,
            },
            "elements": {
                "element_position_rms": uniform(0.003, 0.015),
                "element_squint_rms_deg": uniform(0.3, 2),
                "element_width_error": uniform(-0.08, 0.08),
                "element_width_rms": uniform(0.005, 0.03),
            },
            "coupling": {"coupling_db": uniform(-32, -19), "coupling_rms": uniform(0, 0.25)},
            "warm-up": {
                "warmup_rms_db": uniform(0.02, 0.2),
                "warmup_rms_deg": uniform(0.5, 4),
                "warmup_time_s": uniform(60, 600),
            },
            "mismatch": {"port_reflection_db": uniform(-26, -17)},
            "echo": {"echoes": self._echoes(1, -42)},
            "detector": {
                "detector_slope_error": uniform(-0.015, 0.015),
                "compression_db": uniform(0, 0.4),
                "display_step_db": float(rng.choice([0, 0.01, 0.1])),
            },
            "drift": {
                "drift_db": uniform(0.05, 0.3),
                "drift_deg": uniform(0, 20),
                "drift_period_s": uniform(200, 2000),
            },
            "fading": {"fading_rms_db": uniform(0.02, 0.15), "fading_time_s": uniform(2, 40)},
            "dropouts": {"dropout_chance": uniform(0.002, 0.02), "dropout_db": uniform(3, 25)},
            "interference": {"interference_chance": uniform(0.002, 0.02), "interference_db": uniform(-40, -15)},
            "backlash": {"backlash_deg": uniform(0.005, 0.04) * width_deg},
            "path phase": {"move_phase_rms_deg": float(rng.choice([3, 20, 360]))},
        }
        share = uniform(0.2, 0.9)
        for name, keys in effects.items():
            if keys and rng.random() < share:
                self._truth |= keys
                self.effects.append(name)
        if rng.random() < share:
            self.document["range"] = {"distance": 2 ** uniform(-0.5, 2) * self._diameter**2}
            self.effects.append("near source")

    def _echoes(self, count: int, strongest_db: float) -> list[dict]:
        rng = self._rng
        turns_deg = rng.uniform(0, 360, count) if self._has_y else rng.choice([0, 180], count)
        offsets = rng.uniform(1.5, 6, count) * self._width_deg * phasor(0, turns_deg)
        return [
            {
                "level_db": strongest_db - rng.uniform(0, 12),
                "phase_deg": rng.uniform(0, 360),
                "offset_deg": [offset.real, offset.imag * self._has_y],
            }
            for offset in offsets.tolist()
        ]

    def _draw_calibration(self) -> None:
        rng = self._rng
        if self.calibration == "none needed":
            self._truth |= {"channel_gain_rms_db": 0.1, "channel_phase_rms_deg": 1.0, "bit_phase_rms_deg": 0.2}
            return
        self._truth |= RAW_DEVICES
        self._write_bench_table(
            *((1, 360) if self.calibration == "unknown cables" else rng.uniform([0.1, 1], [0.4, 6]))
        )
        self.document["calibration"] = {"table": "bench.csv", "in_situ": self.calibration == "unknown cables"}

    def _write_bench_table(self, unseen_db: float, unseen_deg: float) -> None:
        """The devices as measured, with an error of each channel of that rms."""
        devices_alone = SimulationTable(seed=self.seed, **RAW_DEVICES)  # so that no surface is solved
        model = range_model(self.setup().model_copy(update={"simulation": devices_alone}))
        rng, table = np.random.default_rng([3, self.seed]), {}
        for device, devices, step in (("phase_shifter", model.phase_shifters, 1), ("attenuator", model.attenuators, 3)):
            for channel, curve in enumerate(devices.curves, 1):
                gains = curve.gains[::step] * phasor(*rng.normal(0, [0.01, 0.1], (len(curve.gains[::step]), 2)).T)
                if device == "phase_shifter":
                    gains *= phasor(*rng.normal(0, [unseen_db, unseen_deg]))
                table[channel, device] = Points(curve.settings[::step], to_db(gains), np.angle(gains, deg=True))
        write_calibration_table(self.folder / "bench.csv", table)

    def _add_oddity(self, name: str) -> None:
        rng, uniform = self._rng, self._rng.uniform
        if name == "swing":
            # The start of a long, large swing: 2° to 6° at the rim in four minutes, with few surfaces to solve.
            warp = {"kind": "thermal", "phase_deg": uniform(130, 400), "rotation_deg": uniform(0, 180) * self._has_y}
            self._truth |= {"swing": [warp], "swing_period_s": 1e5}
        elif name == "leakage":
            self._truth["leakage_db"] = uniform(-55, -40)
        elif name == "many echoes":
            self._truth["echoes"] = self._echoes(int(rng.integers(3, 6)), -45)
        elif name == "detector ripple":
            self.patches.append(detector_ripple(uniform(0.05, 0.25), uniform(6, 12), uniform(0, 2 * np.pi)))
        elif name == "phase step":
            channel = int(rng.integers(7))
            self.patches.append(phase_step(channel, uniform(5, 25) * rng.choice([-1, 1]), uniform(30, 110)))
        else:
            self.patches.append(scale_error(rng.uniform(-0.01, 0.01, 2)))


def detector_ripple(peak_db: float, period_db: float, phase: float) -> Callable[[RangeModel], None]:
    """As of a logarithmic amplifier, whose stages take over from each other."""

    def patch(model: RangeModel) -> None:
        read = model.read

        def rippled() -> Sample:
            sample = read()
            ripple_db = peak_db * float(np.sin(2 * np.pi * sample.level_dbm / period_db + phase))
            return Sample(sample.level_dbm + ripple_db, sample.phase_deg)

        model.read = rippled

    return patch


def phase_step(channel: int, step_deg: float, at_s: float) -> Callable[[RangeModel], None]:
    """As of a connector that slips. `channel` counts from 0."""

    def patch(model: RangeModel) -> None:
        weights, step = model.channels.weights, phasor(0, step_deg * np.eye(model.antenna.elements)[channel])
        model.channels.weights = lambda s, a, time_s: weights(s, a, time_s) * (step if time_s > at_s else 1)

    return patch


def scale_error(fractions: np.ndarray) -> Callable[[RangeModel], None]:
    """Each axis turns further than it is told to."""

    def patch(model: RangeModel) -> None:
        move = model.move
        model.move = lambda direction: move(tuple((direction * (1 + fractions)).tolist()))

    return patch
