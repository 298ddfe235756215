"""The physical-optics solver's speed, beside Optycal's, and its cost on a large job.

    pip install -e ".[benchmark]"
    python benchmarks/solver.py [--json] [--large]

The case is a dish with D = 100λ and F = 50λ, and its vector far field in 64 × 64 directions over ±5°. Each of
lobetrim's times covers everything from the validated setup on: mesh, currents and radiation. Optycal's covers currents
and radiation, and leaves out its mesh. Both are the best of several runs in one process, after a warm-up. Optycal
solves each feed's pattern apart, so its time for 37 is not measured, but taken as 37 times its best for one. Optycal
sums in double precision. lobetrim finds currents in double precision, and sums them in single, on fewer nodes.
"""

import argparse
import contextlib
import io
import json
import sys
import tempfile
import time
import tracemalloc
from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from scipy.spatial import Delaunay

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from lobetrim.arrays import Complexes, Floats, to_db
from lobetrim.patterns.coordinates import ludwig3
from lobetrim.setup.build.antennas import simulated_antenna
from lobetrim.setup.model import Setup
from lobetrim.simulator.solvers.reflector_antenna import ReflectorAntenna
from lobetrim.threads import on_one_thread

FIELD_EXPONENT = 2.7
OPTYCAL_RINGS = 42  # gives it 16,000 nodes
ROUNDS = 4
ETA_OHMS = 376.730313


def dish(diameter: float, elements: int) -> Setup:
    array = {"grid": "triangular", "count": elements, "spacing": 0.5}
    return Setup.model_validate(
        {
            "frequency_ghz": 10.0,
            "length_unit": "wavelength",
            "reflector": {"kind": "paraboloid", "diameter": diameter, "focal_length": diameter / 2},
            "feed": {"field_exponent": FIELD_EXPONENT, "array": array},
        }
    )


def grid(side: int, widest_sine: float) -> Floats:
    u, v = np.meshgrid(*2 * [np.linspace(-widest_sine, widest_sine, side)])
    return np.stack([u, v, np.sqrt(1 - u**2 - v**2)], -1).reshape(-1, 3)


def solve_afresh(setup: Setup, rays: Floats) -> Complexes:
    return np.array(simulated_antenna(setup).far_field(rays))


def seconds(job: Callable[[], object]) -> float:
    start = time.perf_counter()
    job()
    return time.perf_counter() - start


@on_one_thread
def error_db(antenna: ReflectorAntenna, rays: Floats, fields: Complexes, step: int) -> float:
    """In every `step`th direction, against a plain sum in double precision on a mesh twice as dense each way."""
    finer = replace(antenna, refinement=2)
    sources = finer.surface_currents(np.degrees(np.arccos(rays[:, 2].min())))
    worst, checked = 0.0, np.arange(0, len(rays), step)
    for block in np.array_split(checked, len(checked) // 16):
        sums = sources.currents @ np.exp(2j * np.pi * (sources.points @ rays[block].T))
        exact = np.einsum("dpc,ncd->pdn", finer.projections(rays[block]), sums) + finer.direct_feed_field(rays[block])
        worst = max(worst, abs(fields[:, block] - exact).max())
    return float(to_db(worst / abs(fields).max()))


def optycal_solver(rays: Floats) -> tuple[Callable[[Floats], Complexes], int]:
    """A function from a feed's offset to its co-polar pattern, and the number of nodes. One metre is a wavelength."""
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):  # importing it makes a folder
        import optycal

    rings = [n * np.exp(2j * np.pi * np.arange(6 * n) / (6 * n)) for n in range(1, OPTYCAL_RINGS + 1)]
    flat = np.concatenate([[0], *rings]) * 50 / OPTYCAL_RINGS
    mesh = optycal.Mesh(np.stack([flat.real, flat.imag, abs(flat) ** 2 / 200]))
    mesh.align_from_origin(0, 0, 50)
    mesh.set_triangles(Delaunay(np.stack([flat.real, flat.imag], 1)).simplices)
    surface = optycal.Surface(mesh, optycal.FRES_PEC)
    theta, phi = np.arccos(rays[:, 2]), np.arctan2(rays[:, 1], rays[:, 0])

    def feed_pattern(theta: Floats, phi: Floats, *_: object) -> tuple[Complexes, ...]:
        toward = np.stack([np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)], 1)
        mirror = np.array([1, 1, -1])
        electric = ludwig3(toward * mirror)[:, 0] * mirror * np.maximum(-toward[:, 2:], 0) ** FIELD_EXPONENT + 0j
        return (*electric.T, *np.cross(toward, electric).T / ETA_OHMS)

    def solve(offset: Floats) -> Complexes:
        feed = optycal.Antenna(*(offset + np.array([0, 0, 50])), 299792458.0, None, feed_pattern, feed_pattern)
        surface.clear_fields()
        with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
            feed.expose_surface(surface)
            field = surface.expose_thetaphi(theta, phi)
        return np.einsum("cd,dc->d", field.E, ludwig3(rays)[:, 0])

    return solve, surface.n_points


def beside_optycal() -> dict[str, float]:
    rays, setups = grid(64, np.sin(np.radians(5))), {"one_feed": dish(100.0, 1), "37_feeds": dish(100.0, 37)}
    try:
        solve, nodes = optycal_solver(rays)
    except ImportError:
        sys.exit('Optycal is not installed: pip install -e ".[benchmark]"')
    antenna = simulated_antenna(setups["37_feeds"])
    ours, theirs = antenna.fields(rays)[:, -1], solve(antenna.feed.offsets[-1])  # its warm-up too
    difference = theirs * np.vdot(theirs, ours) / np.vdot(theirs, theirs) - ours
    results = {"optycal_nodes": nodes, "optycal_difference_db": float(to_db(abs(difference).max() / abs(ours).max()))}
    widest_deg = np.degrees(np.arccos(rays[:, 2].min()))
    for name, setup in setups.items():
        results[f"nodes_{name}"] = len(simulated_antenna(setup).surface_currents(widest_deg).points)
    jobs = {f"seconds_{name}": partial(solve_afresh, setup, rays) for name, setup in setups.items()}
    times: dict[str, list[float]] = defaultdict(list)
    for _ in range(ROUNDS):  # in turns, so that both meet the same load
        times["optycal_seconds_a_feed"].append(seconds(partial(solve, np.zeros(3))))
        for name, job in jobs.items():
            times[name] += [seconds(job) for _ in range(4)]
    results |= {name: min(values) for name, values in times.items()}
    one_direction = partial(antenna.fields, rays[2080:2081])
    return results | {
        "seconds_one_direction_37_feeds": min(seconds(one_direction) for _ in range(200)),
        "ratio_one_feed": results["optycal_seconds_a_feed"] / results["seconds_one_feed"],
        "ratio_37_feeds": 37 * results["optycal_seconds_a_feed"] / results["seconds_37_feeds"],
        "error_db": max(error_db(simulated_antenna(one), rays, solve_afresh(one, rays), 5) for one in setups.values()),
    }


def large() -> dict[str, float]:
    """D = 1000λ, 37 feeds, 256 × 256 directions over ±40 beamwidths; then with four times the nodes and directions."""
    antenna, rays = simulated_antenna(dish(1000.0, 37)), grid(256, 0.04)
    start = time.perf_counter()
    fields = np.array(antenna.far_field(rays))
    results = {"large_seconds": time.perf_counter() - start}
    tracemalloc.start()
    simulated_antenna(dish(1000.0, 37)).far_field(rays)
    results["large_peak_array_gb"] = tracemalloc.get_traced_memory()[1] / 1e9
    tracemalloc.stop()
    results["large_error_db"] = error_db(antenna, rays, fields, 509)
    single = dish(1000.0, 1)
    for side, sine in ((256, 0.04), (512, 0.08), (1024, 0.16)):
        antenna, start = simulated_antenna(single), time.perf_counter()
        antenna.far_field(grid(side, sine))
        results[f"seconds_one_feed_{side}_squared"] = time.perf_counter() - start
        results[f"nodes_{side}_squared"] = len(antenna.surface_currents(np.degrees(sine * 2**0.5)).points)
    return results


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--json", action="store_true", help="end with one line of JSON")
    parser.add_argument("--large", action="store_true", help="run the large jobs instead; they need no Optycal")
    options = parser.parse_args()
    results = large() if options.large else beside_optycal()
    for name, value in results.items():
        print(f"{name:34} {value:.4g}")
    if options.json:
        print(json.dumps(results))


if __name__ == "__main__":
    main()
