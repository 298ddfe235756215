"""The setup as a whole."""

import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from textwrap import shorten
from typing import Literal, Self, TypeVar

from pydantic import PrivateAttr, ValidationInfo, model_validator

from lobetrim.controller.goal import Goal
from lobetrim.controller.registry import at_hand
from lobetrim.errors import InputError
from lobetrim.instruments.tables import NEEDS_AMPLITUDE
from lobetrim.notebook import summary_html
from lobetrim.priors import KnownRange
from lobetrim.schema import Positive, key_error
from lobetrim.setup.overrides import document_of
from lobetrim.setup.solutions import Solutions
from lobetrim.setup.tables.calibration import CalibrationTable
from lobetrim.setup.tables.feed import FeedTable
from lobetrim.setup.tables.instruments import InstrumentTables
from lobetrim.setup.tables.recording import RecordingTable
from lobetrim.setup.tables.reflector import ReflectorTable
from lobetrim.setup.tables.scale import Scale
from lobetrim.setup.tables.simulation import PatternsTable, SimulationTable
from lobetrim.setup.tables.surfaces import SurfaceTable
from lobetrim.wording import counted

T = TypeVar("T")
_LONGEST_SHOWN = 400


@dataclass(frozen=True)
class Origin:
    """Where a setup came from, so that a run can keep it."""

    text: str
    folder: Path
    file: Path | None
    files: dict[str, Path]
    """The files that it names, by the name that it gives them."""


class Setup(InstrumentTables):
    """A validated setup file. Its attributes are the file's keys and tables."""

    frequency_ghz: Positive
    """The frequency of the measurements."""
    length_unit: Literal["wavelength", "m", "mm", "in"]
    """Of every length in the setup."""
    reflector: ReflectorTable
    feed: FeedTable
    goal: Goal | None = None
    known_surface: list[SurfaceTable] | None = None
    """The surface as the user has measured it, for the strategies that compute from it. `[]` says that it is smooth."""
    known_patterns: PatternsTable | None = None
    """Each element's far field from files, for ISM's correction beams, in place of the nominal antenna's."""
    recording: list[RecordingTable] = []
    """Patterns that were measured earlier, for `lobetrim fit`."""
    calibration: CalibrationTable | None = None
    range: KnownRange = KnownRange()
    simulation: SimulationTable | None = None

    _name: str = PrivateAttr("setup")
    _origin: Origin | None = PrivateAttr(None)
    _as_loaded: object = PrivateAttr(None)
    """Its document when it was read from the origin's text, which shows whether it was changed since."""
    _solutions: Solutions | None = PrivateAttr(None)
    """Set by a job, so that its runs and their reports solve each antenna once."""

    @property
    def _text(self) -> str:
        """The TOML that it was read from; empty if it was made in Python."""
        return self._origin.text if self._origin else ""

    def __repr__(self) -> str:
        parts = [f"{self.frequency_ghz:g} GHz", self.reflector.kind, counted(self.feed.elements, "element")]
        parts += [self.goal.strategy] if self.goal else []
        parts += [f"{self.receiver.driver} receiver"] if self.receiver else []
        return f"<Setup: {', '.join(parts)}>"

    __str__ = __repr__

    def _repr_html_(self) -> str:
        document = document_of(self)
        texts = {key: json.dumps(document[key], ensure_ascii=False, default=str) for key in document}
        keys = sorted(texts, key=lambda key: key in InstrumentTables.model_fields)
        return summary_html(repr(self)[1:-1], {key: shorten(texts[key], _LONGEST_SHOWN) for key in keys})

    @model_validator(mode="after")
    def _tables_fit_together(self, info: ValidationInfo) -> Self:
        self._name = (info.context or {}).get("name", self._name)
        self._origin = (info.context or {}).get("origin")
        _check_antenna(self.reflector, self.feed, self.simulation.surface if self.simulation else [])
        _check_antenna(self.reflector, self.feed, self.known_surface or [], "known_surface")
        if self.simulation:
            _check_antenna(self.reflector, self.feed, self.simulation.swing, "simulation.swing")
            self.simulation.check_fits(self.reflector, self.feed)
        _check_patterns(self)
        return self


def _check_antenna(
    reflector: ReflectorTable, feed: FeedTable, surface: Sequence[SurfaceTable], key: str = "simulation.surface"
) -> None:
    """Refuse tables that do not fit together. `key` is the surface's."""
    if not reflector.is_cylinder:
        return
    if feed.array and feed.array.grid != "linear":
        raise key_error("feed.array.grid", 'a cylinder\'s feeds are lines along y; write "linear"')
    if any(y for _, y, _ in feed.places):
        raise key_error("feed.positions", "a cylinder's feeds are lines along y; write them as [x, 0] or [x, 0, z]")
    if any(toward_y for _, toward_y in feed.tilts_deg or []):
        raise key_error("feed.tilts_deg", "a cylinder's feeds tilt toward x only; write them as [tilt, 0]")
    if feed.h_plane_exponent is not None:
        raise key_error("feed.h_plane_exponent", "a cylinder has one plane only; give field_exponent alone")
    if "polarisation" in feed.model_fields_set and feed.polarisation != "y":
        raise key_error("feed.polarisation", 'a cylinder is solved with E along its axis; write "y", or remove it')
    for term in surface:
        if not term.fits_a_cylinder:
            raise key_error(key, f'a cylinder has no azimuth for a {term.kind} term; use kind = "radial"')


def _check_patterns(setup: Setup) -> None:
    """Pattern files say nothing of a surface, so whatever needs one is refused."""
    simulation = setup.simulation
    if simulation and simulation.patterns:
        for key, terms in {"surface": simulation.surface, "swing": simulation.swing}.items():
            if terms:
                raise key_error(
                    f"simulation.{key}", "simulation.patterns has no surface to distort; remove one of them"
                )
        if setup.range.distance:
            raise key_error("range.distance", "simulation.patterns holds the far field alone; remove one of them")
    if setup.known_patterns and setup.goal and (found := at_hand(setup.goal.strategy)) and not found.takes_patterns:
        raise key_error("known_patterns", f'serve "ism" only: "{found.name}" needs the reflector\'s surface')
    if setup.known_patterns and setup.calibration and setup.calibration.in_situ:
        raise key_error("known_patterns", "calibration.in_situ needs the reflector's surface; use a calibration table")


def required(setup: Setup, table: T | None, key: str) -> T:
    """A table that is optional in a setup, but that the job at hand needs."""
    if table is None:
        remedy = "add it" if key in ("goal", "simulation") else "add it, or a [simulation] table to simulate the range"
        remedy += f". Mind that {NEEDS_AMPLITUDE}" * (key == "attenuators" and setup.phase_shifters is not None)
        raise InputError(f"{setup._name}: {key}: this needs a [{key}] table; {remedy}")
    return table


def scale(setup: Setup, frequency_ghz: float | None = None) -> Scale:
    return Scale(setup.length_unit, setup.frequency_ghz, frequency_ghz or setup.frequency_ghz)


def other_frequencies(setup: Setup) -> list[float]:
    """Those of the goal, besides the setup's own."""
    return sorted(set(setup.goal.frequencies_ghz if setup.goal else []) - {setup.frequency_ghz})


def wavelengths_per_unit(setup: Setup) -> float:
    return scale(setup).per_unit


def sharing_solutions(setup: Setup, other: Setup | None = None) -> Setup:
    """A copy that keeps what is solved for it: together with `other`, if that keeps any."""
    copy = setup.model_copy()
    copy._solutions = (other or setup)._solutions or Solutions()
    return copy


def solved(setup: Setup, build: Callable[..., T], *arguments: object) -> T:
    """`build(*arguments)`, which an earlier run of the same job may have worked out already."""
    return setup._solutions.get(build, *arguments) if setup._solutions else build(*arguments)
