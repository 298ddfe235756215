"""An example setup, with the report's way of working on it."""

import tomllib
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lobetrim.arrays import Complexes, Floats, to_db
from lobetrim.controller.ism.phasor import sample_weight
from lobetrim.directions import BORESIGHT, from_azimuth_elevation, from_theta_phi
from lobetrim.examples import example_text
from lobetrim.jobs.run import run
from lobetrim.report.reproduction_page import Plot, Value
from lobetrim.setup.model import Setup, drawn_antenna, required, simulated_antenna
from lobetrim.setup.range import range_model
from lobetrim.simulator.antenna import Antenna

TEN_DB_DOWN = 0.316


class Case:
    def __init__(self, example: str, **changes: Mapping[str, Any]) -> None:
        """`changes` replace keys of the example's tables."""
        tables = tomllib.loads(example_text(example))
        self.setup = Setup.model_validate(tables | {name: {**tables[name], **keys} for name, keys in changes.items()})
        self.smooth, self.distorted = drawn_antenna(self.setup), simulated_antenna(self.setup)
        self.alone = self.smooth.main_feed_alone
        self._lobes = required(self.setup, self.setup.goal, "goal").lobes_deg or []

    def correction(
        self, lobe: int, beam: Complexes, left: float = TEN_DB_DOWN, base: Complexes | None = None
    ) -> Complexes:
        """Eq. 4.1-19, with the lobe's phase known and the beam taken as that of the smooth reflector."""
        ray = from_azimuth_elevation(self._lobes[lobe])
        field = complex(self.distorted.fields(ray)[0] @ (self.alone if base is None else base))
        return sample_weight(field, complex(self.smooth.fields(ray)[0] @ beam), left * abs(field)) * beam

    def by_feeds(self, lobes: range, left: float = TEN_DB_DOWN, base: Complexes | None = None) -> Complexes:
        """One iteration, in which each lobe has the auxiliary feed of its own number."""
        feeds = np.eye(self.smooth.elements, dtype=complex)[1:]
        return (self.alone if base is None else base) + sum(self.correction(n, feeds[n], left, base) for n in lobes)

    def by_array(self, *, as_eq_5_1_1: bool = False) -> Complexes:
        """With `as_eq_5_1_1`, a beam whose largest weight is 1 is taken to be weaker by the norm of its weights."""
        beams = self.smooth.fields(from_azimuth_elevation(self._lobes)).conj()
        excess = np.linalg.norm(beams, axis=1) / abs(beams).max(1) if as_eq_5_1_1 else np.ones(len(beams))
        return self.alone + sum(excess[lobe] * self.correction(lobe, beam) for lobe, beam in enumerate(beams))

    def falls_db(self, weights: Complexes, *, from_main_beam: bool = False) -> Floats:
        """Of each lobe. The report leaves out the small change of the main beam, which a run allows for."""
        fields = self.distorted.fields(from_azimuth_elevation([BORESIGHT, *self._lobes]))
        before, after = fields @ self.alone, fields @ weights
        return to_db(before[1:] / after[1:]) - from_main_beam * to_db(before[0] / after[0])

    def before_and_after(self, title: str, weights: Complexes, span_deg: float, phi_deg: float = 0) -> Plot:
        curves = {"Smooth": (self.smooth, self.alone), "Distorted": (self.distorted, self.alone)}
        return plot(title, (-span_deg, span_deg), curves | {"Compensated": (self.distorted, weights)}, phi_deg)

    def closed_loop(self) -> str:
        """What `lobetrim run` makes of the same setup."""
        result = run(self.setup)
        falls_db = self.falls_db(range_model(self.setup).true_weights(result.settings), from_main_beam=True)
        span = " to ".join(dict.fromkeys(f"{db:.1f}" for db in (falls_db.min(), falls_db.max())))
        return (
            f"lobetrim's closed loop, from noisy amplitudes alone, gives a true fall of {span} dB from the main beam, "
            f"in {result.readings} readings."
        )


def plot(
    title: str, span_deg: tuple[float, float], curves: Mapping[str, tuple[Antenna, ArrayLike]], phi_deg: float = 0
) -> Plot:
    theta_deg = np.linspace(*span_deg, 501)
    rays = from_theta_phi(theta_deg, phi_deg)
    levels = {name: to_db(antenna.pattern(rays, np.asarray(w, complex))[0]) for name, (antenna, w) in curves.items()}
    peak_db = max(level_db.max() for level_db in levels.values())
    return Plot(title, theta_deg, {name: level_db - peak_db for name, level_db in levels.items()})


def weight(
    printed: tuple[float, float], ours: complex, within: tuple[float, float], decimals: tuple[int, int] = (4, 2)
) -> list[Value]:
    """An amplitude and a phase."""
    return [
        Value(printed[0], abs(ours), "", decimals[0], within[0]),
        Value(printed[1], float(np.angle(ours, deg=True)), "°", decimals[1], within[1]),
    ]


def decibels(printed: float, ours: float, tolerance: float = 0.15) -> list[Value]:
    return [Value(printed, float(ours), " dB", 1 if printed == round(printed, 1) else 2, tolerance)]


def peak_deg(antenna: Antenna, weights: ArrayLike, step_deg: float = 0.02) -> float:
    """On the report's grid of angles, at positive θ."""
    theta_deg = np.arange(0, 10, step_deg)
    return float(theta_deg[abs(antenna.fields(from_theta_phi(theta_deg, 0)) @ np.asarray(weights)).argmax()])
