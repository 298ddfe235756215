"""The setup as a whole."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal, Self, TypeVar

from pydantic import PrivateAttr, ValidationInfo, model_validator

from lobetrim.controller.goal import Goal
from lobetrim.errors import InputError
from lobetrim.instruments.simulated import Conditions
from lobetrim.priors import KnownRange
from lobetrim.schema import Positive, key_error
from lobetrim.setup.antenna import FeedTable, ReflectorTable, build_antenna, check_antenna
from lobetrim.setup.calibration import CalibrationTable, TableFiles
from lobetrim.setup.instruments import InstrumentTables
from lobetrim.setup.patterns import PatternsTable
from lobetrim.setup.scale import Scale
from lobetrim.setup.solutions import Solutions
from lobetrim.setup.surfaces import SurfaceTable
from lobetrim.simulator.geometry.surfaces import Share
from lobetrim.simulator.solvers.reflector_antenna import ReflectorAntenna

T = TypeVar("T")


@dataclass(frozen=True)
class Origin:
    """Where a setup came from, so that a run can keep it."""

    text: str
    folder: Path
    file: Path | None
    files: dict[str, Path]
    """The files that it names, by the name that it gives them."""


class SimulationTable(Conditions):
    surface: list[SurfaceTable] = []
    swing: list[SurfaceTable] = []
    """Terms that come and go as a sine of the range time, as the sun warms a dish."""
    devices: TableFiles | None = None
    """Calibration tables of what the simulated devices really do, in place of their data sheets."""
    patterns: PatternsTable | None = None
    """Each element's far field from files, measured or solved elsewhere, in place of physical optics."""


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
    """Each element's far field from files, for ISM to make its correction beams from in place of the drawn antenna."""
    calibration: CalibrationTable | None = None
    range: KnownRange = KnownRange()
    simulation: SimulationTable | None = None

    _name: str = PrivateAttr("setup")
    _origin: Origin | None = PrivateAttr(None)
    _solutions: Solutions | None = PrivateAttr(None)
    """Set by a job that makes many runs."""

    @property
    def _text(self) -> str:
        """The TOML that it was read from; empty if it was made in Python."""
        return self._origin.text if self._origin else ""

    @model_validator(mode="after")
    def _tables_fit_together(self, info: ValidationInfo) -> Self:
        self._name = (info.context or {}).get("name", self._name)
        self._origin = (info.context or {}).get("origin")
        check_antenna(self.reflector, self.feed, self.simulation.surface if self.simulation else [])
        check_antenna(self.reflector, self.feed, self.known_surface or [], "known_surface")
        if self.simulation:
            check_antenna(self.reflector, self.feed, self.simulation.swing, "simulation.swing")
        _check_patterns(self)
        return self


def _check_patterns(setup: Setup) -> None:
    """Pattern files say nothing of a surface, so whatever needs one is refused."""
    simulation = setup.simulation
    if simulation and simulation.patterns:
        for key, terms in {"surface": simulation.surface, "swing": simulation.swing}.items():
            if terms:
                raise key_error(
                    f"simulation.{key}", "simulation.patterns has no surface to distort; remove one of them"
                )
    if setup.known_patterns and setup.goal and setup.goal.strategy != "ism":
        raise key_error("known_patterns", f'serve "ism" only: "{setup.goal.strategy}" needs the reflector\'s surface')
    if setup.known_patterns and setup.calibration and setup.calibration.in_situ:
        raise key_error("known_patterns", "calibration.in_situ needs the reflector's surface; use a calibration table")


def required(setup: Setup, table: T | None, key: str) -> T:
    """A table that is optional in a setup, but that the job at hand needs."""
    if table is None:
        mend = "add it" if key in ("goal", "simulation") else "add it, or a [simulation] table to simulate the range"
        raise InputError(f"{setup._name}: {key}: this needs a [{key}] table; {mend}")
    return table


def scale(setup: Setup, frequency_ghz: float | None = None) -> Scale:
    return Scale(setup.length_unit, setup.frequency_ghz, frequency_ghz or setup.frequency_ghz)


def other_frequencies(setup: Setup) -> list[float]:
    """Those of the goal, besides the setup's own."""
    return sorted(set(setup.goal.frequencies_ghz if setup.goal else []) - {setup.frequency_ghz})


def wavelengths_per_unit(setup: Setup) -> float:
    return scale(setup).per_unit


def solved(setup: Setup, build: Callable[..., T], *arguments: object) -> T:
    """`build(*arguments)`, which an earlier run of the same job may have worked out already."""
    return setup._solutions.get(build, *arguments) if setup._solutions else build(*arguments)


def drawn_antenna(setup: Setup, frequency_ghz: float | None = None) -> ReflectorAntenna:
    """The antenna without its surface errors: all that the controller may know."""
    return solved(setup, build_antenna, setup.reflector, setup.feed, [], scale(setup, frequency_ghz))


def known_antenna(setup: Setup) -> ReflectorAntenna | None:
    """The antenna with the errors in `[[known_surface]]`, if the setup has that."""
    if setup.known_surface is None:
        return None
    return solved(setup, build_antenna, setup.reflector, setup.feed, setup.known_surface, scale(setup), "known_surface")


def simulated_antenna(setup: Setup, frequency_ghz: float | None = None) -> ReflectorAntenna:
    """The antenna with the errors in `[simulation]`: for the simulated range and plots, never the controller."""
    if setup.simulation and setup.simulation.patterns:
        raise InputError(f"{setup._name}: simulation.patterns: this needs a reflector's surface, and files have none")
    surface = setup.simulation.surface if setup.simulation else []
    return solved(setup, build_antenna, setup.reflector, setup.feed, surface, scale(setup, frequency_ghz))


def swinging_antenna(setup: Setup, frequency_ghz: float | None = None) -> Callable[[float], ReflectorAntenna] | None:
    """The simulated antenna for each share of `[simulation] swing`, if it has one."""
    if not (setup.simulation and setup.simulation.swing):
        return None
    steady, at = simulated_antenna(setup, frequency_ghz), scale(setup, frequency_ghz)
    swing = build_antenna(setup.reflector, setup.feed, setup.simulation.swing, at, "simulation.swing").reflector.surface

    def swung(share: float) -> ReflectorAntenna:
        terms = (*steady.reflector.surface, *(Share(term, share, axial=term.axial) for term in swing))
        return replace(steady, reflector=replace(steady.reflector, surface=terms))

    return swung
