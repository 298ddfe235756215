"""The commands for the instruments: `check`, `calibrate`, `measure`, `apply` and `emulate`."""

import math
import re
import sys
import time
import tomllib
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import lobetrim
from lobetrim.cli.arguments import SetupFile, Status, Weights, WireLog, WireLogFile, sweep
from lobetrim.errors import InputError
from lobetrim.wording import EMULATED_HEADING

if TYPE_CHECKING:
    from lobetrim.jobs.calibrate import CalibrationJob
    from lobetrim.jobs.folder import JobFolder

_SETUP_HELP = "The instruments to set; by default the run's own."
_MEASURE_HELP = "Measure through this setup's instruments."
_FROM_HELP = "Or import a table, or a folder or zip of .s2p files."
_PATTERN_HELP = "How the files are named, as in 'ch{channel}_V{setting}'."
_CHANNELS_HELP = "Give one imported device to these channels, as in 1-4,7."
_FAULTS_HELP = "The chance of each kind of fault on each reply, such as 0.002."


def check(setup_file: SetupFile, wire_log: WireLogFile = None) -> None:
    """Try the instruments, the pointing and every channel.

    It also measures the noise and estimates a run's range time. It leaves the starting beam on.
    """
    from lobetrim.cli import display
    from lobetrim.jobs.check import check as check_range

    setup = lobetrim.load_setup(setup_file)
    with display.interruptible(None), display.progress(setup, None) as observer:
        result = check_range(setup, observer, wire_log)
    print("\n".join(result._lines()))
    if result.range_keys:
        place = (
            "add them to the setup's [range]:" if setup.range.model_fields_set else "put them in the setup:\n[range]"
        )
        print(f"\nTo start a run from these figures, {place}")
        print("\n".join(f"{key} = {value}" for key, value in result.range_keys.items()), flush=True)
    display.warn(result.warnings)
    verdicts = {entry.verdict for entry in result.checks}
    if verdicts & {"fault", "out of reach"}:
        raise typer.Exit(Status.FAILED if "fault" in verdicts else Status.GOAL_MISSED)


def measure(
    setup_file: SetupFile,
    out: Annotated[
        list[Path], typer.Option(metavar="FILE", help="A new CSV file; repeat it for a .png, .svg or .pdf.")
    ],
    theta_deg: Annotated[str | None, typer.Option(metavar="A:B:STEP", help="A cut's angles from boresight.")] = None,
    phi_deg: Annotated[float, typer.Option(help="The plane of a cut in theta; 0 is the xz plane.")] = 0.0,
    azimuth_deg: Annotated[str | None, typer.Option(metavar="A:B:STEP", help="A grid's azimuths.")] = None,
    elevation_deg: Annotated[str | None, typer.Option(metavar="A:B:STEP", help="A grid's elevations.")] = None,
    weights: Weights = None,
    wire_log: WireLogFile = None,
) -> None:
    """Measure a cut or a grid of the pattern.

    It measures the starting beam, unless --weights is given, and leaves those settings on.
    """
    from lobetrim.cli import display
    from lobetrim.jobs import measure as job
    from lobetrim.jobs.apply import realised
    from lobetrim.setup.build.distance import short_distance, unstated_origin

    setup = lobetrim.load_setup(setup_file)
    if (theta_deg is None) == (azimuth_deg is None and elevation_deg is None):
        raise InputError("give --theta-deg for a cut, or --azimuth-deg and --elevation-deg for a grid")
    if theta_deg:
        angles = job.cut(sweep(theta_deg, "--theta-deg"), phi_deg)
    else:
        angles = job.grid(sweep(azimuth_deg or "0", "--azimuth-deg"), sweep(elevation_deg or "0", "--elevation-deg"))
    found = realised(setup, weights or "start")
    display.warn(found.warnings + short_distance(setup) + unstated_origin(setup))
    with display.interruptible(None), display.progress(setup, math.ceil(1.02 * len(angles)) + 4) as observer:
        job.measure(setup, angles, found.settings, out, observer, wire_log)
    print(f"Wrote {len(angles)} directions to {', '.join(map(str, out))}")


def apply(
    source: Annotated[Path, typer.Argument(metavar="DIR", help="A run's folder; or a table of weights, with --setup.")],
    setup_file: Annotated[Path | None, typer.Option("--setup", metavar="FILE", help=_SETUP_HELP)] = None,
    wire_log: WireLogFile = None,
) -> None:
    """Load a run's settings into the instruments.

    For a table of weights, it loads the settings that come nearest.
    """
    from lobetrim.cli import display
    from lobetrim.jobs import apply as job
    from lobetrim.jobs.folder import JobFolder

    if source.is_file() and not setup_file:
        raise InputError(f"{source}: a table of weights names no instruments; add --setup FILE")
    setup = lobetrim.load_setup(setup_file) if setup_file else JobFolder.existing(source).setup
    found = job.realised(setup, source)
    display.warn(found.warnings)
    with display.interruptible(None):
        job.apply(setup, found.settings, wire_log)
    print(f"Set {setup.feed.elements} channels from {source}")


def calibrate(
    out: Annotated[Path, typer.Option(metavar="DIR", help="A new folder for the calibration.")],
    setup_file: Annotated[Path | None, typer.Argument(metavar="[SETUP]", help=_MEASURE_HELP)] = None,
    source: Annotated[Path | None, typer.Option("--from", metavar="PATH", help=_FROM_HELP)] = None,
    device: Annotated[
        str | None, typer.Option(metavar="KIND", help="What is imported: phase_shifter or attenuator.")
    ] = None,
    frequency_ghz: Annotated[float | None, typer.Option(help="The frequency to import at.")] = None,
    pattern: Annotated[str | None, typer.Option(help=_PATTERN_HELP)] = None,
    channels: Annotated[str | None, typer.Option(metavar="LIST", help=_CHANNELS_HELP)] = None,
    wire_log: WireLog = False,
) -> None:
    """Make calibration curves, by measuring or from files."""
    from lobetrim.cli import display
    from lobetrim.jobs.calibrate import CalibrationJob, import_calibration
    from lobetrim.jobs.folder import JobFolder

    if source and not setup_file:
        numbers = None if channels is None else _channel_list(channels)
        record = import_calibration(
            source, out, device=device, frequency_ghz=frequency_ghz, pattern=pattern, channels=numbers
        )
        display.show_calibration(record, out)
    elif setup_file and not source:
        if (device, frequency_ghz, pattern, channels) != (None,) * 4:
            raise InputError("--device, --frequency-ghz, --pattern and --channels go with --from, not with a setup")
        job = CalibrationJob(lobetrim.load_setup(setup_file))
        carry_out_calibration(job, JobFolder.new(out, job.setup, "calibrate"), wire_log)
    else:
        raise InputError("give either a setup to measure with, or --from PATH to import")


def carry_out_calibration(job: "CalibrationJob", folder: "JobFolder", wire_log: bool) -> None:
    from lobetrim.cli import display

    expected = job.measuring.per_channel * job.setup.feed.elements
    with display.interruptible(folder.path), display.progress(job.setup, expected) as observer:
        record = job.carry_out(folder, observer, wire_log)
    display.show_calibration(record, folder.path)


def _channel_list(text: str) -> list[int]:
    spans = [re.fullmatch(r"\s*(\d{1,4})(?:-(\d{1,4}))?\s*", part) for part in text.split(",")]
    if not all(spans):
        raise InputError(f"--channels is {text!r}; write numbers and spans, as in 1-4,7")
    return [number for span in spans if span for number in range(int(span[1]), int(span[2] or span[1]) + 1)]


def emulate(
    setup_file: SetupFile,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Write the new setup to this file too.")] = None,
    tcp: Annotated[bool, typer.Option("--tcp", help="Serve serial devices over TCP too, as on Windows.")] = False,
    faults: Annotated[float, typer.Option(metavar="CHANCE", help=_FAULTS_HELP)] = 0.0,
) -> None:
    """Serve the simulated range as the setup's instruments.

    It prints a setup that points at them, and serves on this computer only, until Ctrl-C.
    """
    from lobetrim.formats.text import write_text
    from lobetrim.instruments.emulators.world import Faults
    from lobetrim.jobs.emulate import emulate as serve

    if not 0 <= faults <= 0.2:
        raise InputError(f"--faults is {faults:g}; give a chance from 0 to 0.2")
    earlier = _replaceable_text(out) if out else ""
    chances = Faults(late=faults, drop=faults, restart=faults, sentinel=faults, burst=faults)
    with serve(setup_file, faults=chances, terminals=not tcp and sys.platform != "win32") as emulation:
        text = EMULATED_HEADING + emulation.setup_text
        text += _added_calibration(earlier, text)
        if out:
            write_text(out, text)
        with suppress(KeyboardInterrupt):
            print(text, flush=True)
            use = f"Use {out}" if out else "Save the setup above, and use it"
            print(f"Serving on this computer only. {use} from another terminal. Ctrl-C stops.", file=sys.stderr)
            while True:
                time.sleep(1)
        print(f"Stopped after {emulation.model.readings} reading(s).", file=sys.stderr)


def _replaceable_text(out: Path) -> str:
    with suppress(OSError):  # writing will say what is wrong
        text = out.read_text(encoding="utf-8", errors="replace")
        if text and not text.startswith(EMULATED_HEADING):
            raise InputError(f"{out} exists, and `lobetrim emulate` did not write it; give another --out")
        return text
    return ""


def _added_calibration(earlier: str, text: str) -> str:
    """A rehearsal adds its `[calibration]` to the emulated setup, and needs it again after a restart."""
    import tomlkit

    with suppress(tomllib.TOMLDecodeError):
        if (table := tomllib.loads(earlier).get("calibration")) and "calibration" not in tomllib.loads(text):
            print("The [calibration] that was added to the earlier file is kept.", file=sys.stderr)
            return "\n" + tomlkit.dumps({"calibration": table})
    return ""
