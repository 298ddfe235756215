"""What each strategy reaches with less and less control of amplitude. It prints the table in docs/strategies.md."""

import lobetrim
from lobetrim.evaluation.truth import Truth

SEEDS = range(3)
ATTENUATORS = [(0.5, 31.5), (3, 30), (6, 30), (10, 30), (0.5, 25), (0.5, 20), (0.5, 15), (40, 40)]
"""step_db and max_db."""

CYLINDER = {"frequency_ghz": 10.0, "length_unit": "wavelength"}
CYLINDER["reflector"] = {"kind": "cylinder", "diameter": 100.0, "focal_length": 40.0}
FEEDS = {"field_exponent": 1.5, "positions": [[0, 0], [-1.88, 0], [1.88, 0]]}
ARRAY = {"field_exponent": 1.5, "array": {"grid": "linear", "count": 11, "spacing": 0.5}}
LOBES, REGION = {"lobes_deg": [[2.3, 0], [-2.3, 0]], "reduce_db": 10}, {"region_deg": [1.2, 3.0]}
CASES = {
    "`ism`, 2 auxiliary feeds": (FEEDS, LOBES),
    "`ism`, array": (ARRAY, LOBES),
    "`envelope`": (ARRAY, REGION | {"strategy": "envelope"}),
    "`amplitude-cfm`": (ARRAY, REGION | {"strategy": "amplitude-cfm"}),
    "`least-squares`": (ARRAY, REGION | {"strategy": "least-squares"}),
}
SURFACE = [{"kind": "radial", "phase_deg": 20, "periods": 2}]


def true_level_db(feed, goal, step_db, max_db, seed):
    tables = {"feed": feed, "goal": goal, "simulation": {"seed": seed, "noise_db": -65, "surface": SURFACE}}
    tables["attenuators"] = {"driver": "simulated", "step_db": step_db, "max_db": max_db}
    tables["known_surface"] = SURFACE if goal.get("strategy") == "least-squares" else None
    setup = lobetrim.load_setup(CYLINDER | tables)
    return Truth(setup).after(lobetrim.run(setup).settings).sidelobe_db


if __name__ == "__main__":
    print("| `step_db`, `max_db` |", " | ".join(f"{step:g}, {most:g}" for step, most in ATTENUATORS), "|")
    print("|---" * (1 + len(ATTENUATORS)) + "|")
    for name, case in CASES.items():
        levels_db = [[true_level_db(*case, *each, seed) for seed in SEEDS] for each in ATTENUATORS]
        cells = [f"{max(row):.1f}".replace("-", "−") for row in levels_db]
        print(f"| {name} |", " | ".join(cells), "|", flush=True)
