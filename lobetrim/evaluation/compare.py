"""Runs every strategy on one simulated range, and judges each by the truth."""

import tomllib
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from lobetrim.arguments import AnyPath, as_path
from lobetrim.controller.goal import AIMS, DEFAULT_GAIN_LOSS_DB
from lobetrim.controller.registry import FROM_PYTHON, Registration, StrategyLike, find, strategy_names
from lobetrim.directions import BORESIGHT, off_boresight_deg
from lobetrim.errors import InputError, LobetrimError
from lobetrim.evaluation.truth import Truth, simulated_goal
from lobetrim.formats.records import COMPARISON, OPTIMUM, UNCORRECTED, Entry
from lobetrim.formats.table import write_rows
from lobetrim.formats.text import write_text
from lobetrim.instruments.roles import Settings
from lobetrim.jobs.folder import REPORT, SETUP, refuse_used_folder
from lobetrim.jobs.run import RunJob
from lobetrim.notebook import summary_html
from lobetrim.report.comparison_page import comparison_page, draw_comparison
from lobetrim.setup.build.antennas import nominal_antenna
from lobetrim.setup.build.rehearsal import rehearsal_note, rehearsed
from lobetrim.setup.loading import SetupLike, load_setup, origin_of, with_overrides
from lobetrim.setup.model import Setup
from lobetrim.setup.solutions import Solutions

if TYPE_CHECKING:
    from lobetrim.report.canvas import GivenAxes

_LEAST_DEMANDING = "amplitude-cfm"
_USUAL_TAPER_DB = 10.0
_RING_MARGIN = 0.5
"""In units of λ/D, on each side of the listed lobes."""
_WIDEST_RING = 48
"""In units of λ/D. On a dish, the cost of the optimum grows as the fourth power of this."""
_USUAL_REDUCTION_DB = 10.0


@dataclass(frozen=True, repr=False)
class Comparison:
    _entries: list[Entry]

    @property
    def rows(self) -> list[dict[str, Any]]:
        """Those of `comparison.csv`."""
        return [asdict(entry) for entry in self._entries]

    def plot(self, ax: "GivenAxes" = None) -> Any:
        """Level, gain, signal, readings and moves by method: on a new pyplot figure, which is returned; or on `ax`."""
        from lobetrim.report.canvas import plotted

        return plotted(lambda canvas: draw_comparison(canvas, self._entries), ax)

    def _repr_html_(self) -> str:
        return summary_html("Comparison, by the simulator's truth", rows=self.rows)

    def __repr__(self) -> str:
        return f"<Comparison: {', '.join(entry.label for entry in self._entries)}>"


def compare(
    setup: SetupLike, strategies: Sequence[StrategyLike] | None = None, out: AnyPath | None = None
) -> Comparison:
    """Run each installed strategy, or those listed by name or as objects, on the setup's simulated range.

    `out` is a new folder for the report.
    """
    return Comparison(CompareJob(load_setup(setup), strategies).carry_out(None if out is None else as_path(out, "out")))


class CompareJob:
    def __init__(self, setup: Setup, strategies: Sequence[StrategyLike] | None) -> None:
        self._goal, self._text = simulated_goal(setup), origin_of(setup).text
        self._document, self.note = tomllib.loads(self._text), rehearsal_note(setup)
        self._setup = setup.model_copy()
        self._setup._solutions = Solutions()
        self._start: Settings | None = None
        """The starting beam's, from the first run: it may have calibrated the array in place."""
        is_one = isinstance(strategies, str) or not isinstance(strategies, Iterable | None)
        listed: Any = [strategies] if is_one else strategies
        self._listed: dict[str, Registration] = {}
        for each in map(find, () if listed is None else listed):
            if self._listed.setdefault(each.name, each) != each or each.name in (UNCORRECTED, OPTIMUM):
                raise InputError(f'two methods are named "{each.name}"; give one a Registration with another name')
        places = {key: self._document["goal"][key] for key in self._goal.given("lobes_deg", "region_deg")}
        self._job(find(_LEAST_DEMANDING), places | {"verify": False}, {})  # refuses what no strategy could take

    def carry_out(self, folder: Path | None, on_start: Callable[[str], object] = len) -> list[Entry]:
        """`on_start` is told each method's label as it begins."""
        if folder:
            refuse_used_folder(folder, COMPARISON)
            write_text(folder / SETUP, self._text)  # finds a folder that cannot be written before the work is done
        truth = Truth(self._setup)
        entries = [
            Entry(UNCORRECTED, None, truth.before().sidelobe_db, 0.0, signal_change_db=0.0),
            self._optimum(truth),
        ]
        before_db, best_db = (min(entry.sidelobe_db or 0, -1) for entry in entries)
        halfway_db = before_db - _USUAL_REDUCTION_DB if self._is_too_wide() else (before_db + best_db) / 2
        try:
            for name in self._listed or strategy_names():
                for entry in self._rows_of(name, halfway_db, on_start):
                    entries.insert(-1, entry)
        finally:
            entries[0] = replace(entries[0], sidelobe_db=truth.before(self._start).sidelobe_db)
            entries = list(map(_rounded, entries))
            if folder:
                write_rows(folder / COMPARISON, list(map(asdict, entries)))
                write_text(folder / REPORT, comparison_page(self._setup, entries))
        return entries

    def _rows_of(self, name: str, halfway_db: float, on_start: Callable[[str], object]) -> Iterator[Entry]:
        try:
            strategy = self._listed.get(name) or find(name)
        except InputError as error:  # a broken package must not stop the others
            yield Entry(name, note=f"Not run: {error}")
            return
        for taper_db in (0.0, self._goal.taper_db or _USUAL_TAPER_DB) if strategy.uses("taper_db") else (None,):
            entry = Entry(name, taper_db)
            on_start(entry.label)
            yield self._try(strategy, entry, halfway_db)

    def _try(self, strategy: Registration, entry: Entry, halfway_db: float) -> Entry:
        if lacking := self._lacking(strategy):
            return replace(entry, note=f"Not run: it has no {lacking}.")
        goal, notes = self._goal_for(strategy, entry.taper_db, halfway_db)
        given, lent = self._lent_to(strategy)
        try:
            try:
                job = self._job(strategy, goal, lent)
            except InputError:
                unlimited = {key: value for key, value in goal.items() if key not in ("max_readings", "max_moves")}
                job, given = self._job(strategy, unlimited, lent), [*given, "no budget"]
            result = job.carry_out(None)
        except LobetrimError as error:
            return replace(entry, note=f"Not run: {str(error).removeprefix(f'{self._setup._name}: ')}")
        truth, settings = Truth(self._setup, result.range_time_s), result.rejected_settings or result.settings
        self._start = self._start or result.start_settings
        if result.rejected_settings:
            notes.append(f"The figures are for weights that the run took off again. {result.reason}")
        claimed_db = None if result.rejected_settings else result.sidelobe_db
        figures = truth.after(settings)._asdict() | result.model_dump(include={"readings", "moves", "range_time_s"})
        figures["signal_change_db"] = truth.signal_change_db(settings, result.start_settings)
        return replace(entry, **figures, claimed_db=claimed_db, given=", ".join(given), note=" ".join(notes))

    def _lacking(self, strategy: Registration) -> str | None:
        """What the goal asks that would make this strategy's result mean something else."""
        goal = self._goal
        asked = {"beam_deg": goal.beam_deg != BORESIGHT, "frequencies_ghz": goal.frequencies_ghz, "track": goal.track}
        return next((f"goal.{key}" for key, value in asked.items() if value and not strategy.uses(key)), None)

    def _goal_for(
        self, strategy: Registration, taper_db: float | None, halfway_db: float
    ) -> tuple[dict[str, Any], list[str]]:
        """The keys of the setup's goal that the strategy uses, with what it needs besides; and notes on those."""
        goal, notes = {key: value for key, value in self._document["goal"].items() if strategy.uses(key)}, []
        if self._goal.strategy not in (strategy.name, FROM_PYTHON):
            goal.pop("options", None)  # they are another strategy's
        if taper_db is not None:
            goal["taper_db"] = taper_db
        if strategy.uses("verify"):
            goal.pop("survey_step_deg", None)
            goal["verify"] = False
        if not any(goal.get(key) for key in (*AIMS, "null")):
            if "aim" in strategy.needs:
                goal["level_db"] = level_db = round(halfway_db, 1)
                why = f"{_USUAL_REDUCTION_DB:g} dB lower" if self._is_too_wide() else "halfway to the optimum"
                notes.append(f"The goal names no level, so it aimed at {level_db:g} dB, {why}.")
            else:
                goal.pop("tolerance_db", None)
        if self._goal.lobes_deg and ("region" in strategy.needs or not strategy.uses("lobes_deg")):
            goal.pop("lobes_deg", None)
            goal["region_deg"] = self._ring_deg()
            notes.append(self._ring_note())
        if (self._goal.sectors or self._goal.nulls) and not strategy.uses("sectors"):
            notes.append("It takes no account of sectors and nulls.")
        return goal, notes

    def _lent_to(self, strategy: Registration) -> tuple[list[str], dict[str, Any]]:
        """What the strategy needs and the setup lacks: the names, and the keys that supply them."""
        simulation, given, lent = self._document["simulation"], [], {}
        if "surface" in strategy.needs and self._setup.known_surface is None and "patterns" not in simulation:
            given.append("true surface")
            lent["known_surface"] = simulation.get("surface", [])
        if "phase" in strategy.needs and not (self._setup.receiver and self._setup.receiver.reads_phase):
            given.append("phase")
        if self._goal.is_in_dbi and self._goal.peak_gain_dbi is None and strategy.name != "envelope":
            given.append("true gain")
            gain_dbi = Truth(self._setup).starting_directivity_dbi() - self._goal.antenna_loss_db
            lent |= {"goal.peak_gain_dbi": round(gain_dbi, 2), "goal.antenna_loss_db": None}
        return given, lent

    def _optimum(self, truth: Truth) -> Entry:
        goal = self._goal
        note = f"Ideal weights, for a loss of at most {goal.max_gain_loss_db or DEFAULT_GAIN_LOSS_DB:g} dB."
        if goal.lobes_deg:
            if self._is_too_wide():
                return Entry(OPTIMUM, note=f"Not run: a ring that holds the lobes would reach past {_WIDEST_RING} λ/D.")
            goal = goal.model_copy(update={"lobes_deg": None, "region_deg": tuple(self._ring_deg())})
            note += f" {self._ring_note()}"
        score, signal_db = truth.optimum(goal)
        return Entry(OPTIMUM, None, *score, given="true surface", note=note, signal_change_db=signal_db)

    def _is_too_wide(self) -> bool:
        """Whether there is no optimum, since a listed lobe lies far out."""
        if not self._goal.lobes_deg or self._setup.reflector.is_cylinder:
            return False
        return self._ring_deg()[1] > _WIDEST_RING * nominal_antenna(self._setup).resolution_deg

    def _ring_deg(self) -> list[float]:
        angles_deg = off_boresight_deg(self._goal.lobes_deg or [])
        width_deg = nominal_antenna(self._setup).resolution_deg
        inner = max(angles_deg.min() - _RING_MARGIN * width_deg, 1.01 * width_deg)
        return [float(f"{angle:.3g}") for angle in (inner, min(angles_deg.max() + _RING_MARGIN * width_deg, 89.9))]

    def _ring_note(self) -> str:
        return "It lowers the whole ring from {:g}° to {:g}°, which holds the lobes.".format(*self._ring_deg())

    def _job(self, strategy: Registration, goal: dict[str, Any], lent: dict[str, Any]) -> RunJob:
        unused = {} if strategy.takes_patterns else {"known_patterns": None}
        variant = with_overrides(self._setup, {"goal": goal | {"strategy": FROM_PYTHON}, **unused, **lent})
        variant._solutions = self._setup._solutions
        return RunJob(rehearsed(variant, with_phase="phase" in strategy.needs), strategy)


def _rounded(entry: Entry) -> Entry:
    figures: dict[str, Any] = {key: value for key, value in asdict(entry).items() if isinstance(value, float)}
    return replace(entry, **{key: round(value, 3) + 0.0 for key, value in figures.items()})
