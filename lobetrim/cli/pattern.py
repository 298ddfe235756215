"""`lobetrim pattern` and `lobetrim beam`."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from lobetrim.cli.arguments import SetupFile, sweep
from lobetrim.errors import InputError

if TYPE_CHECKING:
    from lobetrim.jobs.pattern import Directions
    from lobetrim.simulator.design.beam import Beam

Weights = Annotated[Path | None, typer.Option(help="A run's folder, or a table of channel, gain_db and phase_deg.")]

_LOBES_EACH_SIDE = 3


def values(text: str, option: str) -> list[float]:
    """Numbers or sweeps, separated by commas."""
    parts = text.split(",")
    if len(parts) > 1 and ":" in text:
        raise InputError(f"{option} is {text!r}; write START:STOP:STEP or a list A,B,C, with decimal points")
    return list(dict.fromkeys(value for part in parts for value in sweep(part, option)))


def pattern(
    setup_file: SetupFile,
    out: Annotated[list[Path], typer.Option(help="A .csv, .cut, .grd, .png, .svg or .pdf to write; may be repeated.")],
    theta_deg: Annotated[str | None, typer.Option(metavar="A:B:STEP", help="A cut's angles from boresight.")] = None,
    phi_deg: Annotated[
        str | None, typer.Option(metavar="P[,P...]", help="The planes of the cuts; 0, the default, is the xz plane.")
    ] = None,
    u: Annotated[str | None, typer.Option("--u", metavar="A:B:STEP", help="A grid's u, in place of cuts.")] = None,
    v: Annotated[str | None, typer.Option("--v", metavar="A:B:STEP", help="Its v; by default as u.")] = None,
    frequency_ghz: Annotated[
        str | None, typer.Option(metavar="F[,F...]", help="Other frequencies than the setup's, or A:B:STEP.")
    ] = None,
    weights: Weights = None,
    per_element: Annotated[bool, typer.Option("--per-element", help="Give each element's own pattern.")] = False,
) -> None:
    """Compute the simulated antenna's pattern: of the main feed alone, unless weights are given."""
    from lobetrim.formats.weights import read_weights
    from lobetrim.jobs.pattern import check_output, compute_patterns, save_patterns
    from lobetrim.setup.loading import load_setup

    if weights and per_element:
        raise InputError("--per-element drives each element alone, so it takes no --weights")
    setup, views = load_setup(setup_file), _directions(theta_deg, phi_deg, u, v)
    frequencies = values(frequency_ghz, "--frequency-ghz") if frequency_ghz is not None else [setup.frequency_ghz]
    for path in out:
        check_output(path, is_grid=u is not None, count=len(frequencies) * (setup.feed.elements if per_element else 1))
    excitation = read_weights(weights, setup.feed.elements) if weights else None
    patterns = compute_patterns(setup, views, frequencies, excitation, per_element=per_element)
    for path in out:
        save_patterns(path, patterns)
    for frequency in frequencies:
        best = max((one for one in patterns if one.frequency_ghz == frequency), key=lambda one: one.co_db.max())
        peak = best.co_db.argmax()
        print(
            f"{frequency:g} GHz: peak {best.co_db.flat[peak]:.3f} {best.unit} "
            f"at theta = {best.theta_deg.flat[peak]:g}°, phi = {best.phi_deg.flat[peak]:g}°"
        )
    print(f"Wrote {', '.join(map(str, out))}")


def _directions(theta_deg: str | None, phi_deg: str | None, u: str | None, v: str | None) -> list["Directions"]:
    from lobetrim.jobs.pattern import cuts, grid

    if theta_deg is not None and u is None and v is None:
        return cuts(sweep(theta_deg, "--theta-deg"), values(phi_deg or "0", "--phi-deg"))
    if u is not None and theta_deg is None and phi_deg is None:
        return grid(sweep(u, "--u"), sweep(v or u, "--v"))
    raise InputError("ask either for cuts, as in --theta-deg=-5:5:0.1, or for a grid, as in --u=-0.1:0.1:0.002")


def beam(
    setup_file: SetupFile,
    weights: Weights = None,
    frequency_ghz: Annotated[float | None, typer.Option(help="Another frequency than the setup's.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON, with every lobe.")] = False,
) -> None:
    """Print the simulated antenna's directivity, efficiencies, beamwidths and side lobes."""
    from lobetrim.formats.weights import read_weights
    from lobetrim.jobs.pattern import beam as measure
    from lobetrim.setup.loading import load_setup

    setup = load_setup(setup_file)
    excitation = read_weights(weights, setup.feed.elements) if weights else None
    found = measure(setup, weights=excitation, frequency_ghz=frequency_ghz)
    print(json.dumps(asdict(found)) if as_json else _describe(found, setup.reflector.is_cylinder))


def _describe(found: "Beam", is_cylinder: bool) -> str:
    from lobetrim.directions import label

    lines = {
        "Peak": f"{found.directivity_db:.3f} {'dB' if is_cylinder else 'dBi'} at {label(found.direction_deg)}",
        "Aperture efficiency": f"{found.aperture_efficiency:.1%}",
        "  spillover": f"{found.spillover_efficiency:.1%}",
        "  taper": f"{found.taper_efficiency:.1%}",
        "  phase": f"{found.phase_efficiency:.1%}",
        "Beam efficiency": f"{found.beam_efficiency:.1%}",
    }
    text = [f"{name:21}{value}" for name, value in lines.items()]
    for axis, (width, lobes) in enumerate(zip(found.beamwidths_deg, found.side_lobes, strict=True)):
        before = sum(lobe.direction_deg[axis] < found.direction_deg[axis] for lobe in lobes)
        nearest = lobes[max(before - _LOBES_EACH_SIDE, 0) : before + _LOBES_EACH_SIDE]
        shown = [lobe for lobe in lobes if lobe in nearest or lobe.level_db == max(one.level_db for one in lobes)]
        text.append(f"Along {('azimuth', 'elevation')[axis]:15}{width:.4g}° wide at half power")
        text += [f"{'  side lobe':21}{lobe.level_db:.2f} dB at {label(lobe.direction_deg)}" for lobe in shown]
    return "\n".join(text)
