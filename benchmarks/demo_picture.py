"""Draws docs/demo.png from a run of the demo. The levels are the simulator's truth."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import lobetrim
from lobetrim.directions import from_theta_phi
from lobetrim.evaluation.truth import true_levels
from lobetrim.report.page import AFTER, BEFORE, number
from lobetrim.report.shading import AROUND, shade
from lobetrim.setup.loading import load_example

SPAN_DEG, BEYOND_THE_BEAM_DEG = 3.2, 1.1

setup = load_example("demo")
truth = true_levels(setup, lobetrim.run(setup))
theta, steps = np.linspace(0, SPAN_DEG, 129), np.linspace(-SPAN_DEG, SPAN_DEG, 101)
plane = steps + 1j * steps[:, None]
rings = truth(from_theta_phi(theta[:, None], np.arange(0, 360, 3.75)), None)
maps = truth(from_theta_phi(abs(plane), np.angle(plane, deg=True)), None)

figure = Figure((11, 3.5), layout="constrained")
cut, *both = figure.subplots(1, 3, width_ratios=(1.45, 1, 1))
highest = {when: levels_db.reshape(len(theta), -1).max(1) for when, levels_db in rings.items()}
is_lower = (highest["after"] < highest["before"]) & (theta > 0.9)
cut.fill_between(theta, *highest.values(), where=is_lower, interpolate=True, color=BEFORE, alpha=0.15, linewidth=0)
for axes, (when, levels_db), colour in zip(both, highest.items(), (BEFORE, AFTER), strict=True):
    peak = np.where(theta > BEYOND_THE_BEAM_DEG, levels_db, -np.inf).argmax()
    cut.plot(theta, levels_db, color=colour, linewidth=2.2)
    name = f"{when.capitalize()}: {number(levels_db[peak], '.1f')} dB"
    cut.text(
        theta[peak] + 0.45 * (when == "after"), levels_db[peak] + 1.2, name, color=colour, ha="center", weight="bold"
    )
    rim = SPAN_DEG * np.exp(1j * AROUND)
    image = shade(axes, maps[when].reshape(plane.shape), SPAN_DEG, rim, vmin=-30, vmax=-8, cmap="magma")
    axes.set(title=when.capitalize(), xlabel="Azimuth (°)")
    axes.spines[:].set_visible(False)
both[0].set_ylabel("Elevation (°)")
figure.colorbar(image, ax=both, label="Level from the main beam (dB)", extend="both", shrink=0.9)
cut.set(title="Highest level in any plane", xlabel="Angle from the main beam (°)", xlim=(0, SPAN_DEG), ylim=(-38, 1))
cut.set_ylabel("Level from the main beam (dB)")
cut.grid(color="#e6e6e6")
figure.savefig(Path(__file__).parents[1] / "docs/demo.png", dpi=100)
