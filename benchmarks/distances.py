"""How far the source must stand for a level that is read to hold in the far field.

python benchmarks/distances.py
"""

import lobetrim
from lobetrim.controller.far_field import needed_distance
from lobetrim.setup.build.antennas import nominal_antenna

DISH = {
    "frequency_ghz": 10.0,
    "length_unit": "wavelength",
    "reflector": {"kind": "paraboloid", "diameter": 100.0, "focal_length": 50.0},
    "feed": {"field_exponent": 2.7, "positions": [[0, 0]]},
}


def main():
    setups = [lobetrim.load_setup(DISH | {"goal": {"strategy": "envelope", "region_deg": [at, 3]}}) for at in (1, 1.5)]
    antenna = nominal_antenna(setups[0])
    print("| Level | Region from 1° | Region from 1.5° |\n|---|---|---|")
    for level_db in (-25, -30, -37):
        distances = (needed_distance(antenna, each.goal, None, level_db) / antenna.diameter**2 for each in setups)
        print(f"| {level_db} dB | {' | '.join(f'{each:.0f} D²/λ' for each in distances)} |")


if __name__ == "__main__":
    main()
