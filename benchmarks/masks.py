"""The stated margin under a mask in dBi, against the simulator's true one.

python benchmarks/masks.py [--seeds N] [CASE ...]
python benchmarks/masks.py --moves
"""

import argparse
import time

import numpy as np

import lobetrim
from lobetrim.arrays import to_db
from lobetrim.controller.envelope.far_check import Grid
from lobetrim.controller.goal import Goal
from lobetrim.directions import from_theta_phi, to_azimuth_elevation
from lobetrim.setup.build.range import range_model

PATCHES = [[x, y] for x in (-7.5, 7.5, -22.5, 22.5) for y in (-7.5, 7.5, -22.5, 22.5)]
CORNERS = [[angle, round(29 - 25 * np.log10(angle), 2)] for angle in (2, 2.5, 3, 4, 5, 6, 7)]
FLAWS = {
    "element_position_rms": 0.5,
    "element_squint_rms_deg": 2,
    "element_width_error": -0.1,
    "element_width_rms": 0.04,
    "coupling_db": -20,
    "feed_shift": [1, -1, 2],
}
POOR_RANGE = {
    "noise_db": -65,
    "repeatability_db": 0.05,
    "drift_db": 0.5,
    "fading_rms_db": 0.1,
    "pointing_rms_deg": 0.01,
    "dropout_chance": 0.01,
    "interference_chance": 0.005,
    "detector_slope_error": 0.03,
    "compression_db": 0.3,
}
STRUTS = {"count": 4, "width": 1.0, "angle_deg": 20}


def ku(seed, goal=None, **effects):
    """A 1.2 m offset dish at 12 GHz, with 4 × 4 patches."""
    rough = {"kind": "rough", "height": 0.5, "correlation_length": 300, "seed": seed}
    return {
        "frequency_ghz": 12.0,
        "length_unit": "mm",
        "reflector": {"kind": "paraboloid", "diameter": 1200, "focal_length": 720, "offset": 700},
        "feed": {"field_exponent": 1.0, "positions": PATCHES},
        "goal": {"strategy": "envelope", **(goal or {"region_deg": [2, 7], "mask_deg_dbi": CORNERS})},
        "simulation": {"seed": seed, "noise_db": -60, "surface": [{"kind": "thermal", "height": 1.5}, rough]} | effects,
    }


def dish(seed, diameter, goal, *terms, **effects):
    rough = {"kind": "rough", "phase_deg": 12, "correlation_length": diameter / 6, "seed": seed}
    return {
        "frequency_ghz": 10.0,
        "length_unit": "wavelength",
        "reflector": {"kind": "paraboloid", "diameter": diameter, "focal_length": diameter / 2},
        "feed": {"field_exponent": 2.7, "array": {"grid": "triangular", "count": 19, "spacing": 0.6}},
        "goal": {"strategy": "envelope", **goal},
        "simulation": {"seed": seed, "noise_db": -75, "surface": [rough, *terms]} | effects,
    }


def _on_the_arc(mask, inner_deg, **arc):
    return {"mask": mask, "region_deg": [inner_deg, 20], "arc": arc}


RIBS = {"kind": "scallop", "phase_deg": 40, "periods": 36}
CASES = {
    "ku": ku,
    "ku-flawed": lambda seed: ku(seed, **FLAWS),
    "ku-20": lambda seed: ku(seed, {"region_deg": [2.1, 20], "mask": "itu-s.465"}),
    "ku-arc": lambda seed: ku(seed, _on_the_arc("fcc-25.209-ku", 2, tilt_deg=25, declination_deg=-7)),
    "60-ribs": lambda seed: dish(seed, 60, {"mask": "itu-s.465", "region_deg": [1.7, 16]}, RIBS | {"periods": 16}),
    "60-ribs-near": lambda seed: dish(seed, 60, {"mask_deg_dbi": CORNERS, "region_deg": [2, 7]}, RIBS | {"periods": 7}),
    "100-struts": lambda seed: dish(
        seed, 100, _on_the_arc("itu-s.580", 1, half_width_deg=3), struts=STRUTS, detector_slope_error=-0.03
    ),
    "100-ribs": lambda seed: dish(seed, 100, _on_the_arc("fcc-25.209", 1.5, tilt_deg=10), RIBS),
    "100-poor": lambda seed: dish(seed, 100, _on_the_arc("fcc-25.209", 1.5, half_width_deg=0.3), RIBS, **POOR_RANGE),
    "500": lambda seed: dish(seed, 500, _on_the_arc("fcc-25.209", 1.5), noise_db=-85),
}


def true_margin(setup, result):
    """And the true gain of the main beam, from the antenna's own physical optics."""
    model, goal = range_model(setup), setup.goal
    step_deg, (inner, outer) = model.antenna.resolution_deg / 10, goal.region_deg
    radii = np.linspace(inner, outer, int((outer - inner) / step_deg) + 2)
    rays = [
        from_theta_phi(at, goal.arc.spokes(at, step_deg) if goal.arc else np.arange(0, 360, np.degrees(step_deg / at)))
        for at in radii
    ]
    rays, weights = np.vstack([[0, 0, 1], *rays]), model.true_weights(result.settings, result.range_time_s)
    gains_dbi = to_db(model.antenna.pattern(rays, weights)[0])
    return (goal.for_peak_gain(0).limit_db(to_azimuth_elevation(rays[1:])) - gains_dbi[1:]).min(), gains_dbi[0]


def show_moves():
    print("| Moves to check out to 20° | 48 λ | 100 λ | 500 λ |\n|---|---|---|---|")
    for name, arc in {"One cut": {}, "Within 3° of the arc": {"half_width_deg": 3}, "All round": None}.items():
        moves = []
        for width_deg in np.degrees(1 / np.array([48, 100, 500])).tolist():
            goal = Goal.model_validate({"strategy": "envelope", "region_deg": [6 * width_deg, 20], "arc": arc})
            moves.append(float(f"{Grid(goal, width_deg, is_cylinder=False).cost(bands=1)[1]:.2g}"))
        print(f"| {name} | {' | '.join(f'{each:,.0f}' for each in moves)} |")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(CASES))
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--moves", action="store_true", help="count the moves of a wide region's check instead")
    arguments = parser.parse_args()
    if arguments.moves:
        show_moves()
        return
    print("case        seed  stated margin    true   error  gain's error  moves  CPU (s)  outcome")
    for seed in range(1, arguments.seeds + 1):
        for name in arguments.cases:
            setup, began = lobetrim.load_setup(CASES[name](seed)), time.process_time()
            result = lobetrim.run(setup)
            spent_s, (true_db, gain_dbi) = time.process_time() - began, true_margin(setup, result)
            print(
                f"{name:12}{seed:4}{result.margin_db:8.2f} ± {result.margin_uncertainty_db:.2f}{true_db:8.2f}"
                f"{result.margin_db - true_db:8.2f}{result.peak_gain_dbi - gain_dbi:14.2f}{result.moves:7}"
                f"{spent_s:9.0f}  {result.outcome}",
                flush=True,
            )


if __name__ == "__main__":
    main()
