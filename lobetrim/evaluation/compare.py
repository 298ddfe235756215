"""Runs every strategy on one simulated range, and judges each by the truth."""

import tomllib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict, dataclass, replace
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, get_args

from lobetrim.controller.goal import DEFAULT_GAIN_LOSS_DB, Goal
from lobetrim.controller.goal_keys import COMPUTING, ITERATING, KEYS_USED, StrategyName
from lobetrim.directions import BORESIGHT, off_boresight_deg
from lobetrim.errors import InputError, LobetrimError
from lobetrim.evaluation.truth import Truth, simulated_goal
from lobetrim.formats.records import COMPARISON, OPTIMUM, UNCORRECTED, Entry
from lobetrim.formats.table import write_rows
from lobetrim.formats.text import write_text
from lobetrim.jobs.folder import REPORT, SETUP, refuse_used_folder
from lobetrim.jobs.run import RunJob
from lobetrim.report.comparison_page import comparison_page, draw_comparison
from lobetrim.schema import suggestion
from lobetrim.setup.build.antennas import nominal_antenna
from lobetrim.setup.loading import origin_of, with_overrides
from lobetrim.setup.model import Setup
from lobetrim.setup.solutions import Solutions

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_USUAL_TAPER_DB = 10.0
_RING_MARGIN = 0.5
"""In units of λ/D, on each side of the listed lobes."""


@dataclass(frozen=True, repr=False)
class Comparison:
    _entries: list[Entry]

    @property
    def rows(self) -> list[dict[str, Any]]:
        """Those of `comparison.csv`."""
        return [asdict(entry) for entry in self._entries]

    def plot(self) -> "Figure":
        """Level, gain, readings and moves by method, on a pyplot figure to show or save."""
        from matplotlib import pyplot

        return draw_comparison(pyplot.figure(), self._entries)

    def __repr__(self) -> str:
        return f"<Comparison: {', '.join(entry.label for entry in self._entries)}>"


def compare(
    setup: Setup, strategies: Sequence[str] | None = None, out: str | PathLike[str] | None = None
) -> Comparison:
    """Run each strategy, or those named, on the setup's simulated range. `out` is a new folder for the report."""
    return Comparison(CompareJob(setup, strategies).carry_out(None if out is None else Path(out)))


class CompareJob:
    def __init__(self, setup: Setup, strategies: Sequence[str] | None) -> None:
        self._goal, self._text = simulated_goal(setup, "compare"), origin_of(setup).text
        self._document = tomllib.loads(self._text)
        self._setup = setup.model_copy()
        self._setup._solutions = Solutions()
        self._strategies = list(dict.fromkeys([strategies] if isinstance(strategies, str) else strategies or ()))
        for name in self._strategies:
            if name not in KEYS_USED:
                raise InputError(f"{name!r} is not a strategy; {suggestion(name, get_args(StrategyName))}")
        RunJob(self._variant("amplitude-cfm", self._plainest_goal()))  # refuses what no strategy could take

    def carry_out(self, folder: Path | None, on_start: Callable[[str], object] = len) -> list[Entry]:
        """`on_start` is told each method's label as it begins."""
        if folder:
            refuse_used_folder(folder, COMPARISON)
            write_text(folder / SETUP, self._text)  # finds a folder that cannot be written before the work is done
        truth = Truth(self._setup)
        entries = [Entry(UNCORRECTED, None, truth.before().sidelobe_db, 0.0), self._optimum(truth)]
        halfway_db = sum(min(entry.sidelobe_db or 0, -1) for entry in entries) / 2
        try:
            for entry in self._planned():
                on_start(entry.label)
                entries.insert(-1, self._try(entry, halfway_db))
        finally:
            entries = list(map(_rounded, entries))
            if folder:
                write_rows(folder / COMPARISON, list(map(asdict, entries)))
                write_text(folder / REPORT, comparison_page(self._setup, entries))
        return entries

    def _planned(self) -> Iterator[Entry]:
        for name in self._strategies or get_args(StrategyName):
            if "taper_db" in KEYS_USED[name]:
                yield Entry(name, 0.0)
                yield Entry(name, self._goal.taper_db or _USUAL_TAPER_DB)
            else:
                yield Entry(name)

    def _try(self, entry: Entry, halfway_db: float) -> Entry:
        name = entry.method
        if lacking := self._lacking(name):
            return replace(entry, note=f"Not run: it has no {lacking}.")
        goal, notes = self._goal_for(entry, halfway_db)
        given, lent = self._lent_to(name)
        try:
            try:
                job = RunJob(self._variant(name, goal, lent))
            except InputError:
                unlimited = {key: value for key, value in goal.items() if key not in ("max_readings", "max_moves")}
                job, given = RunJob(self._variant(name, unlimited, lent)), [*given, "no budget"]
            result = job.carry_out(None)
        except LobetrimError as error:
            return replace(entry, note=f"Not run: {str(error).removeprefix(f'{self._setup._name}: ')}")
        score = Truth(self._setup, result.range_time_s).after(result.rejected_settings or result.settings)
        if result.rejected_settings:
            notes.append(f"The figures are for weights that the run took off again. {result.reason}")
        return replace(
            entry,
            **score._asdict(),
            claimed_db=None if result.rejected_settings else result.sidelobe_db,
            readings=result.readings,
            moves=result.moves,
            range_time_s=result.range_time_s,
            given=", ".join(given),
            note=" ".join(notes),
        )

    def _lacking(self, name: str) -> str | None:
        """What the goal asks that would make this strategy's result mean something else."""
        goal = self._goal
        asked = {"beam_deg": goal.beam_deg != BORESIGHT, "frequencies_ghz": goal.frequencies_ghz, "track": goal.track}
        return next((f"goal.{key}" for key, value in asked.items() if value and key not in KEYS_USED[name]), None)

    def _goal_for(self, entry: Entry, halfway_db: float) -> tuple[dict[str, Any], list[str]]:
        """The keys of the setup's goal that the strategy uses, with what it needs besides; and notes on those."""
        name, notes = entry.method, []
        used = KEYS_USED[name]
        goal = {key: value for key, value in self._document["goal"].items() if key in used}
        if entry.taper_db is not None:
            goal["taper_db"] = entry.taper_db
        if "verify" in used:
            goal.pop("survey_step_deg", None)
            goal["verify"] = False
        if name in ITERATING and not (self._goal.has_limit or self._goal.reduce_db or self._goal.null):
            goal["level_db"] = round(halfway_db, 1)
            notes.append(f"The goal names no level, so it aimed at {goal['level_db']:g} dB, halfway to the optimum.")
        if name == "envelope" and self._goal.lobes_deg:
            goal["region_deg"] = self._ring_deg()
            notes.append(self._ring_note())
        if name == "envelope" and not self._goal.has_limit:
            goal.pop("tolerance_db", None)
        if (self._goal.sectors or self._goal.nulls) and "sectors" not in used:
            notes.append("It takes no account of sectors and nulls.")
        return goal, notes

    def _lent_to(self, name: str) -> tuple[list[str], dict[str, Any]]:
        """What the strategy needs and the setup lacks: its name, and the keys that supply it."""
        has_a_surface = "patterns" not in self._document["simulation"]
        if name in COMPUTING and self._setup.known_surface is None and has_a_surface:
            return ["true surface"], {"known_surface": self._document["simulation"].get("surface", [])}
        if name == "measured-cfm" and not (self._setup.receiver and self._setup.receiver.reads_phase):
            return ["phase"], {"receiver.measures_phase": True}
        return [], {}

    def _optimum(self, truth: Truth) -> Entry:
        goal = self._goal
        note = f"Ideal weights, for a loss of at most {goal.max_gain_loss_db or DEFAULT_GAIN_LOSS_DB:g} dB."
        if goal.lobes_deg:
            kept = goal.model_dump(include=KEYS_USED["envelope"] - {"tolerance_db"}, exclude_unset=True)
            goal, note = (
                Goal(**kept | {"strategy": "envelope", "region_deg": self._ring_deg()}),
                f"{note} {self._ring_note()}",
            )
        return Entry(OPTIMUM, None, *truth.optimum(goal), given="true surface", note=note)

    def _ring_deg(self) -> list[float]:
        angles_deg, width_deg = (
            off_boresight_deg(self._goal.lobes_deg or []),
            nominal_antenna(self._setup).resolution_deg,
        )
        inner = max(angles_deg.min() - _RING_MARGIN * width_deg, 1.01 * width_deg)
        return [float(f"{angle:.3g}") for angle in (inner, min(angles_deg.max() + _RING_MARGIN * width_deg, 89.9))]

    def _ring_note(self) -> str:
        return "It lowers the whole ring from {:g}° to {:g}°, which holds the lobes.".format(*self._ring_deg())

    def _plainest_goal(self) -> dict[str, Any]:
        return {key: self._document["goal"][key] for key in self._goal.given("lobes_deg", "region_deg")} | {
            "verify": False
        }

    def _variant(self, name: str, goal: dict[str, Any], lent: dict[str, Any] | None = None) -> Setup:
        unused = {} if name == "ism" else {"known_patterns": None}
        variant = with_overrides(self._setup, {"goal": goal | {"strategy": name}, **unused, **(lent or {})})
        variant._solutions = self._setup._solutions
        return variant


def _rounded(entry: Entry) -> Entry:
    figures: dict[str, Any] = {
        key: round(value, 3) + 0.0 for key, value in asdict(entry).items() if isinstance(value, float)
    }
    return replace(entry, **figures)
