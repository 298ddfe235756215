"""Recomputes chapter 6 of Stutzman and Smith (1990) from the shipped examples. The printed numbers are theirs."""

from collections.abc import Callable
from pathlib import Path

from lobetrim.errors import InputError
from lobetrim.evaluation.reproduce import cylinders, dishes, scans
from lobetrim.examples import example_text
from lobetrim.formats.text import write_text
from lobetrim.jobs.folder import REPORT
from lobetrim.report.reproduction_page import Section, reproduction_page

SECTIONS: tuple[Callable[[], Section], ...] = (
    scans.displaced_feeds,
    scans.electronic,
    scans.dual_reflector,
    cylinders.auxiliary_feeds,
    cylinders.extended_range,
    cylinders.phasor_steps,
    cylinders.electronic,
    dishes.radial_error,
    dishes.scalloped_error,
    dishes.electronic,
    cylinders.dual_reflector,
    dishes.experiment,
)


def reproduce(out: Path, on_section: Callable[[Section], None]) -> Path:
    """Writes the page, and the setups behind it."""
    if out.is_file() or (out / REPORT).exists() or (out / "setups").exists():
        raise InputError(f"{out}: is in use already; name a new folder")
    sections = []
    for compute in SECTIONS:
        sections.append(compute())
        on_section(sections[-1])
    for name in {section.example for section in sections}:
        write_text(out / "setups" / f"{name}.toml", example_text(name))
    write_text(out / REPORT, reproduction_page(sections))
    return out / REPORT
