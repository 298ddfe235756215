"""The commands for patterns, simulated or from files: `pattern`, `beam`, `lobes` and `propose`."""

import json
import sys
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Exit, Option

import lobetrim
from lobetrim.cli.arguments import SetupFile, Status, Weights, sweep
from lobetrim.errors import InputError
from lobetrim.wording import counted

if TYPE_CHECKING:
    from lobetrim.jobs.file_pattern import FilePattern
    from lobetrim.jobs.propose import ProposedGoal
    from lobetrim.patterns.tabulated import TabulatedPattern
    from lobetrim.setup.model import Setup
    from lobetrim.simulator.design.beam import Beam

_LOBES_EACH_SIDE = 3
_LOBES_SHOWN = 10
_CHANNELS_SHOWN = 3

_FILE_HELP = "A pattern from a solver or a range, a table, or a folder with a Touchstone file for each angle."
_COLUMN_HELP = "Name a table's column by its heading or its place, as in co_db=3."
_PHI_HELP = "The planes of the cuts; 0, the default, is the xz plane."
_PLOT_HELP = "A .png, .svg or .pdf plot, or a clean .csv, to write; may be repeated."
_LEVEL_HELP = "The level to bring lobes under; by default 10 dB under the highest, if it can."
PatternFile = Annotated[Path, Argument(metavar="FILE", help=_FILE_HELP, show_default=False)]
FileSet = Annotated[int | None, Option(metavar="N", help="Which of the file's patterns, counting from 1.")]
Columns = Annotated[list[str] | None, Option("--column", metavar="NAME=HEADING", help=_COLUMN_HELP)]
AsJson = Annotated[bool, Option("--json", help="Print JSON, with every lobe.")]


def values(text: str, option: str) -> list[float]:
    """Numbers or sweeps, separated by commas."""
    parts = text.split(",")
    if len(parts) > 1 and ":" in text:
        raise InputError(f"{option} is {text!r}; write START:STOP:STEP or a list A,B,C, with decimal points")
    return list(dict.fromkeys(value for part in parts for value in sweep(part, option)))


def pattern(
    setup_file: SetupFile,
    out: Annotated[list[Path], Option(help="A .csv, .cut, .grd, .png, .svg or .pdf to write; may be repeated.")],
    theta_deg: Annotated[str | None, Option(metavar="A:B:STEP", help="A cut's angles from boresight.")] = None,
    phi_deg: Annotated[str | None, Option(metavar="P[,P...]", help=_PHI_HELP)] = None,
    u: Annotated[str | None, Option("--u", metavar="A:B:STEP", help="A grid's u, in place of cuts.")] = None,
    v: Annotated[str | None, Option("--v", metavar="A:B:STEP", help="Its v; by default as u.")] = None,
    frequency_ghz: Annotated[
        str | None, Option(metavar="F[,F...]", help="Other frequencies than the setup's, or A:B:STEP.")
    ] = None,
    weights: Weights = None,
    per_element: Annotated[bool, Option("--per-element", help="Give each element's own pattern.")] = False,
) -> None:
    """Compute cuts or a grid of the simulated antenna's pattern.

    It is that of channel 1 alone, unless --weights is given.
    """
    from lobetrim.jobs.pattern import check_output, compute_patterns, named_weights, save_patterns

    if weights and per_element:
        raise InputError("--per-element drives each element alone, so it takes no --weights")
    setup, views = lobetrim.load_setup(setup_file), _directions(theta_deg, phi_deg, u, v)
    frequencies = values(frequency_ghz, "--frequency-ghz") if frequency_ghz is not None else [setup.frequency_ghz]
    for path in out:
        check_output(path, is_grid=u is not None, count=len(frequencies) * (setup.feed.elements if per_element else 1))
    excitation = named_weights(setup, weights)
    if not (weights or per_element):
        _note_channel_1(setup)
    patterns = compute_patterns(setup, views, frequencies, excitation, per_element=per_element)
    for path in out:
        save_patterns(path, patterns)
    for frequency in frequencies:
        best = max((one for one in patterns if one.frequency_ghz == frequency), key=lambda one: one.co_db.max())
        peak = best.co_db.argmax()
        where = f"theta = {best.theta_deg.flat[peak]:g}°, phi = {best.phi_deg.flat[peak]:g}°"
        print(f"{frequency:g} GHz: peak {best.co_db.flat[peak]:.3f} {best.unit} at {where}")
    print(f"Wrote {', '.join(map(str, out))}")


def _note_channel_1(setup: "Setup") -> None:
    from lobetrim.setup.build.start import start_weights

    if start_weights(setup) is not None:
        print("note: this is channel 1 alone; add --weights start for the starting beam", file=sys.stderr)


def _directions(theta_deg: str | None, phi_deg: str | None, u: str | None, v: str | None) -> list["TabulatedPattern"]:
    from lobetrim.jobs.pattern import cuts, grid

    if theta_deg is not None and u is None and v is None:
        return cuts(sweep(theta_deg, "--theta-deg"), values(phi_deg or "0", "--phi-deg"))
    if u is not None and theta_deg is None and phi_deg is None:
        return grid(sweep(u, "--u"), sweep(v or u, "--v"))
    raise InputError("ask either for cuts, as in --theta-deg=-5:5:0.1, or for a grid, as in --u=-0.1:0.1:0.002")


def beam(
    setup_file: SetupFile,
    weights: Weights = None,
    frequency_ghz: Annotated[float | None, Option(help="Another frequency than the setup's.")] = None,
    as_json: AsJson = False,
) -> None:
    """Print the simulated directivity, beamwidths and lobes.

    It gives the efficiencies too. All are those of channel 1 alone, unless --weights is given.
    """
    from lobetrim.jobs.pattern import beam as measure
    from lobetrim.jobs.pattern import named_weights

    setup = lobetrim.load_setup(setup_file)
    excitation = named_weights(setup, weights)
    if not weights:
        _note_channel_1(setup)
    found = measure(setup, weights=excitation, frequency_ghz=frequency_ghz)
    print(json.dumps(asdict(found)) if as_json else _describe_beam(found, setup.reflector.is_cylinder))


def _describe_beam(found: "Beam", is_cylinder: bool) -> str:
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


def _renamed(columns: list[str] | None) -> dict[str, str]:
    pairs = [column.partition("=") for column in columns or []]
    for name, sign, heading in pairs:
        if not (name and heading):
            raise InputError(f"--column is {name + sign + heading!r}; write NAME=HEADING, as in --column co_db=Signal")
    return {name: heading for name, _, heading in pairs}


def lobes(
    file: PatternFile,
    out: Annotated[list[Path] | None, Option(help=_PLOT_HELP)] = None,
    file_set: FileSet = None,
    columns: Columns = None,
    as_json: AsJson = False,
    frequency_ghz: Annotated[float | None, Option(min=1e-9, help="Only the patterns at this frequency.")] = None,
) -> None:
    """Find the beam and side lobes in a pattern file, and plot it."""
    from lobetrim.formats.pattern_files import at_frequency, choose_set, read_patterns
    from lobetrim.jobs.file_pattern import as_pattern, check_output, save_file_patterns

    for path in out or []:
        check_output(path, file)
    sets = read_patterns(file, _renamed(columns))
    chosen = dict(enumerate(sets, 1)) if file_set is None else {file_set: choose_set(sets, file_set, "--file-set")}
    kept = at_frequency(list(chosen.values()), frequency_ghz) if frequency_ghz else None
    patterns = {number: as_pattern(each) for number, each in chosen.items() if kept is None or each in kept}
    for path in out or []:
        save_file_patterns(path, list(patterns.values()))
    if as_json:
        print(json.dumps([_facts(number, pattern) for number, pattern in patterns.items()]))
        return
    print("\n\n".join(_describe(f"Pattern {number} of {len(sets)}", each) for number, each in patterns.items()))
    if out:
        print(f"Wrote {', '.join(map(str, out))}")


def _facts(number: int, pattern: "FilePattern") -> dict[str, object]:
    labels = {key: getattr(pattern, key) for key in ("frequency_ghz", "channel", "name", "unit", "has_phase", "notes")}
    found = asdict(pattern.lobes()) if pattern.has_lobes else {}
    return {"file_set": number, **labels, **found, "notes": (*pattern.notes, *found.get("notes", ()))}


def _describe(heading: str, pattern: "FilePattern") -> str:
    from lobetrim.directions import label

    facts = [pattern.title, counted(len(pattern.points), "point"), "" if pattern.has_phase else "levels only"]
    facts.append(f"co-polar is {pattern.polarisation}" if pattern.polarisation else "")
    text = [f"{heading}: {', '.join(filter(None, facts))}", *(f"  {note}" for note in pattern.notes)]
    if pattern.chart is None:
        text.append("  A near field, so it has no lobes; --out plots it.")
    if not pattern.has_lobes:
        return "\n".join(text)
    found = pattern.lobes()
    text += [f"  {note}" for note in found.notes]
    text.append(f"  Peak       {found.peak_db:7.2f} {pattern.unit} at {label(found.direction_deg)}")
    text += [f"  Width      {width:7.4g}° at half power, {name}" for name, width in found.beamwidths_deg.items()]
    shown, others = found.side_lobes[:_LOBES_SHOWN], found.side_lobes[_LOBES_SHOWN:]
    text += [f"  Side lobe  {lobe.level_db:7.2f} dB at {label(lobe.direction_deg)}" for lobe in shown]
    if others or not shown:
        text.append("  --json lists the lower ones." if others else "  No side lobes.")
    return "\n".join(text)


def propose(
    setup_file: SetupFile,
    file: PatternFile,
    level_db: Annotated[float | None, Option(help=_LEVEL_HELP)] = None,
    out: Annotated[Path | None, Option(help="A CSV file for the correction beams' weights.")] = None,
    file_set: FileSet = None,
    columns: Columns = None,
) -> None:
    """Propose a goal from a measured pattern of the starting beam.

    It prints a [goal] table for the setup, and the correction beam for each lobe.
    """
    from lobetrim.formats.pattern_files import at_frequency, choose_set, read_patterns
    from lobetrim.jobs.file_pattern import as_pattern, refuse_overwriting
    from lobetrim.jobs.propose import propose_goal

    if out:
        refuse_overwriting(out, file)
        refuse_overwriting(out, setup_file)
    setup, sets = lobetrim.load_setup(setup_file), read_patterns(file, _renamed(columns))
    candidates = at_frequency(sets, setup.frequency_ghz) if file_set is None else []
    fitting = [each for each in candidates if each.channel in (None, 1)]
    chosen = fitting[0] if len(fitting) == 1 else choose_set(sets, file_set, "--file-set")
    measured = as_pattern(chosen)
    goal = propose_goal(setup, measured, level_db)
    print("\n".join(f"# {line}".rstrip() for line in [*chosen.notes, *measured.lobes().notes, *_explain(goal)]))
    if goal.proposal.corrections:
        print(goal.toml, end="")
        if out:
            goal.save_beams(out)
    if goal.proposal.left and (level_db is not None or not goal.proposal.corrections):
        raise Exit(Status.GOAL_MISSED)


def _explain(goal: "ProposedGoal") -> list[str]:
    from lobetrim.arrays import to_db
    from lobetrim.directions import label

    proposal, lines = goal.proposal, []
    if proposal.corrections:
        lines.append(f"{'Lobe':22}{'Level':>9}{'Scan loss':>12}   Strongest channels, relative to the main feed")
    for each in proposal.corrections:
        order = [index for index in (-abs(each.weights)).argsort(kind="stable") if each.weights[index]]
        channels = ", ".join(f"{index + 1} at {to_db(each.weights[index]):.1f} dB" for index in order[:_CHANNELS_SHOWN])
        lobe = each.lobe
        lines.append(f"{label(lobe.direction_deg):22}{lobe.level_db:6.1f} dB{each.scan_loss_db:9.1f} dB   {channels}")
    if proposal.corrections:
        source = "one auxiliary feed" if proposal.kind == "feeds" else "the whole array"
        cost = f"In the worst phases they cost {goal.most_gain_loss_db:.2f} dB of gain."
        lines.append(f"Each beam comes from {source}. {cost}")
    else:
        lines.append("This feed can do little for it." if proposal.left else "No lobe stands above that level.")
    for lobe, why in proposal.left[:_LOBES_SHOWN]:
        lines.append(f"Left at {lobe.level_db:.1f} dB: {label(lobe.direction_deg)}, as {why}.")
    if proposal.left[_LOBES_SHOWN:]:
        lines.append(f"And {len(proposal.left) - _LOBES_SHOWN} lower lobes are left.")
    return lines + goal.warnings
