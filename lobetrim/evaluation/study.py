"""A study: many simulated runs, over any keys of a setup and over seeds, with a journal and two tables."""

import hashlib
import json
import math
import tomllib
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from pydantic import ValidationError

from lobetrim.arguments import AnyPath, as_count, as_path, as_text, bad_argument
from lobetrim.controller.registry import without_plug_ins
from lobetrim.engine.interrupts import Interrupts
from lobetrim.engine.journal import Journal, read_entries
from lobetrim.errors import InputError, LobetrimError
from lobetrim.evaluation.trials import Case, DaskWorkers, LocalWorkers, Pending, local_cores
from lobetrim.evaluation.truth import simulated_goal
from lobetrim.formats.records import PERCENTILES, SUMMARY, TRIALS, TRIALS_JOURNAL, Design, Trial, file_digest, shown
from lobetrim.formats.table import write_rows
from lobetrim.formats.text import write_text
from lobetrim.jobs.folder import MANIFEST, REPORT, JobFolder, refuse_used_folder
from lobetrim.notebook import summary_html
from lobetrim.report.study_page import draw_study, study_page
from lobetrim.setup.build.rehearsal import rehearsal_note
from lobetrim.setup.loading import SetupLike, load_setup, origin_of, validate_setup
from lobetrim.setup.model import Setup, required
from lobetrim.setup.overrides import overridden, plain
from lobetrim.wording import counted

if TYPE_CHECKING:
    from lobetrim.report.canvas import GivenAxes

SEED_KEY = "simulation.seed"
MAX_CASES = 10_000
MAX_TRIALS = 1_000_000

Row = dict[str, Any]

_SUMMARISED = ("sidelobe_db", "gain_change_db", "readings", "moves", "range_time_s")


def make_design(vary: Mapping[str, Iterable[object]], seeds: int, reseed: Sequence[str]) -> Design:
    if isinstance(seeds, bool) or not isinstance(seeds, int | np.integer) or seeds < 1:
        raise InputError(f"seeds is {seeds!r}; give the number of trials for each case, 1 or more")
    if not (isinstance(vary, Mapping) and all(isinstance(key, str) for key in vary)):
        raise bad_argument("vary", vary, 'a dict of keys and their values, as in {"phase_shifters.bits": [4, 6]}')
    reseed = [reseed] if isinstance(reseed, str) or not isinstance(reseed, Iterable) else list(reseed)
    if not all(isinstance(key, str) for key in reseed):
        raise bad_argument("reseed", reseed, 'a list of keys, as in ["simulation.surface[1].seed"]')
    values = {}
    for key, listed in vary.items():
        if key in (SEED_KEY, *reseed):
            raise InputError(f"{key}: takes each trial's seed, so it cannot be varied too; ask for more seeds")
        if isinstance(listed, str | Mapping) or not isinstance(listed, Iterable):
            raise InputError(f"{key}: give a list of its values, as in [{listed!r}]")
        values[key] = list({_text(value): value for value in plain(list(listed), key)}.values())
        if not values[key]:
            raise InputError(f"{key}: has no values to try")
    cases = math.prod(map(len, values.values()))
    if cases > MAX_CASES or cases * seeds > MAX_TRIALS:
        size = f"the study has {cases} cases and {cases * seeds} trials"
        raise InputError(f"{size}, and the limits are {MAX_CASES} and {MAX_TRIALS}; take fewer values or seeds")
    return Design(vary=values, seeds=int(seeds), reseed=reseed)


def make_cases(setup: Setup, design: Design) -> list[Case]:
    """The last key changes fastest. A value that makes no valid setup with any of the others is refused as a slip."""
    origin, seed_keys = origin_of(setup), (SEED_KEY, *design.reseed)
    base, contents, cases = tomllib.loads(origin.text), {}, []
    for combination in product(*design.vary.values()):
        values = dict(zip(design.vary, combination, strict=True))
        own = replace(origin, files=dict(origin.files))
        try:
            document = overridden(base, values | dict.fromkeys(seed_keys, 0))
            simulated_goal(validate_setup(document, setup._name, own))
        except InputError as error:
            cases.append(Case(setup._name, values, _digest(values), error=str(error)))
            continue
        for file in own.files.values():
            if file not in contents and file.is_file():
                contents[file] = file_digest(file), file.read_bytes()
        files = {named: file for named, file in own.files.items() if file in contents}
        digest = _digest([values, {named: contents[file][0] for named, file in files.items()}])
        carried = {named: (file.name, contents[file][1]) for named, file in files.items()}
        cases.append(Case(setup._name, values, digest, document, carried, seed_keys))
    _refuse_slips(cases)
    return cases


def _refuse_slips(cases: list[Case]) -> None:
    valid = {(key, _text(value)) for case in cases if not case.error for key, value in case.values.items()}
    for case in cases:
        if case.error and not (case.values and {(key, _text(value)) for key, value in case.values.items()} <= valid):
            values = ", ".join(f"{key} = {_text(value)}" for key, value in case.values.items())
            raise InputError(f"with {values}:\n{case.error}" if values else case.error)


def _text(value: object) -> str:
    return json.dumps(value, sort_keys=True, ensure_ascii=False)


def _digest(value: object) -> str:
    return hashlib.sha256(_text(value).encode()).hexdigest()[:16]


@dataclass(frozen=True, repr=False)
class Study:
    rows: list[Row]
    """Those of `trials.csv`, ready for `pandas.DataFrame`."""
    summary: list[Row]
    """Those of `summary.csv`."""
    _keys: list[str]

    def plot(self, ax: "GivenAxes" = None) -> Any:
        """The medians and percentiles: on a new pyplot figure, which is returned; or on `ax`."""
        from lobetrim.report.canvas import plotted

        return plotted(lambda canvas: draw_study(canvas, self._keys, self.summary, self.rows), ax)

    def _repr_html_(self) -> str:
        keys = [*self._keys, "trials", "failed", "goal_met_share", *(f"sidelobe_db_p{each}" for each in PERCENTILES)]
        keys += ["gain_change_db_p50", "readings_p50"]
        return summary_html(repr(self)[1:-1], rows=[{key: row[key] for key in keys} for row in self.summary])

    def __repr__(self) -> str:
        failed = sum(row["failed"] for row in self.summary)
        return f"<Study: {counted(len(self.rows), 'trial')} of {counted(len(self.summary), 'case')}, {failed} failed>"


def tabulate(cases: Sequence[Case], seeds: range, trials: Iterable[Trial]) -> Study:
    """In the design's order, whatever order the trials ended in. Of two tries at a trial, the later counts."""
    latest = {(trial.case, trial.seed): trial for trial in trials}
    rows, summary = [], []
    for case in cases:
        values = {key: shown(value) for key, value in case.values.items()}
        own = [latest[case.digest, seed] for seed in seeds if (case.digest, seed) in latest]
        rows += [values | _figures(trial) for trial in own]
        summary.append(values | _percentiles(own))
    return Study(rows, summary, list(cases[0].values))


def _figures(trial: Trial) -> Row:
    figures = {key: value for key, value in vars(trial).items() if key not in ("case", "lobetrim_version")}
    return figures | {"lobetrim_version": trial.lobetrim_version}


def _percentiles(trials: list[Trial]) -> Row:
    ended = [trial for trial in trials if not trial.error]
    verdicts = [trial.goal_met for trial in ended if trial.goal_met is not None]
    row: Row = {"trials": len(trials), "failed": len(trials) - len(ended)}
    row["goal_met_share"] = round(sum(verdicts) / len(verdicts), 4) if verdicts else None
    for key in _SUMMARISED:
        values = [getattr(trial, key) for trial in ended]
        for share in PERCENTILES:
            row[f"{key}_p{share}"] = round(float(np.percentile(values, share)), 3) + 0.0 if values else None
    return row


class StudyProgress(NamedTuple):
    done: int
    total: int
    failed: int


def study(
    setup: SetupLike,
    vary: Mapping[str, Iterable[object]] | None = None,
    seeds: int = 10,
    out: AnyPath | None = None,
    *,
    reseed: Sequence[str] = (),
    workers: int | None = None,
    scheduler: str | None = None,
) -> Study:
    """Run the setup on its simulated range for each combination of the values in `vary`, with that many seeds.

    `out` is a folder for the tables and the report; a study that it holds already is carried on. The keys in `reseed`
    take each trial's seed too. The trials run on all local cores, on that many `workers`, or on the Dask cluster of
    that `scheduler`. In a script, call this under `if __name__ == "__main__":`.
    """
    scheduler = as_text(scheduler, "scheduler")
    workers = None if workers is None else as_count(workers, "workers")
    job = StudyJob(load_setup(setup), make_design({} if vary is None else vary, seeds, reseed))
    return job.carry_out(None if out is None else job.folder_at(as_path(out, "out")), workers, scheduler)


class StudyJob:
    """Making one checks every case."""

    def __init__(self, setup: Setup, design: Design) -> None:
        simulated_goal(setup)
        self.note = rehearsal_note(setup)
        self._setup, self._design, self.cases = setup, design, make_cases(setup, design)
        first = required(setup, setup.simulation, "simulation").seed
        self._seeds = range(first, first + design.seeds)

    @classmethod
    def kept_in(cls, folder: JobFolder) -> "StudyJob":
        return cls(folder.setup, _kept_design(folder))

    def folder_at(self, path: Path) -> JobFolder:
        """A new folder, or one with the same study, which may now have more values or seeds."""
        if not (path / MANIFEST).exists() or (folder := JobFolder.existing(path)).manifest.job != "study":
            refuse_used_folder(path, TRIALS_JOURNAL, TRIALS, SUMMARY)
            return JobFolder.new(path, self._setup, "study", **self._design.model_dump())
        kept = _kept_design(folder)
        if tomllib.loads(origin_of(folder.setup).text) != tomllib.loads(origin_of(self._setup).text):
            raise InputError(f"{path}: holds a study of another setup; name a new folder")
        if (set(kept.vary), set(kept.reseed)) != (set(self._design.vary), set(self._design.reseed)):
            keys = ", ".join([*kept.vary, *(f"{key} reseeded" for key in kept.reseed)]) or "seeds alone"
            raise InputError(f"{path}: holds a study over {keys}; give the same keys, or name a new folder")
        folder.refuse_changes(None)
        folder.manifest.options = self._design.model_dump()
        return folder

    def carry_out(
        self,
        folder: JobFolder | None,
        workers: int | None = None,
        scheduler: str | None = None,
        observer: Callable[[StudyProgress], object] = id,
    ) -> Study:
        """Trials that failed before are tried again. However it ends, the folder gets the tables of those done."""
        if workers is not None and scheduler:
            raise InputError("a scheduler has workers of its own; give a number of workers or a scheduler, not both")
        if workers is not None and workers < 1:
            raise InputError(f"workers is {workers}; give 1 or more")
        interrupts = Interrupts()
        with interrupts.installed(), ExitStack() as stack:
            if folder is None:
                return tabulate(self.cases, self._seeds, self._run(set(), interrupts, workers, scheduler, observer))
            stack.enter_context(folder.in_use())
            done = {(each.case, each.seed) for each in _trials(folder) if not each.error}
            folder.begin({}, switching_source_on=False)
            journal = stack.enter_context(closing(Journal(folder.path / TRIALS_JOURNAL, durable=False)))
            try:
                for trial in self._run(done, interrupts, workers, scheduler, observer):
                    journal.append(trial)
            except LobetrimError as error:
                kept = f"The trials are kept: `lobetrim resume {folder.path}` carries on."
                raise type(error)(f"{error}\n{kept}") from error
            finally:
                tables = self._store(folder)
            return tables

    def _store(self, folder: JobFolder) -> Study:
        tables = tabulate(self.cases, self._seeds, _trials(folder))
        if tables.rows:
            write_rows(folder.path / TRIALS, tables.rows)
            write_rows(folder.path / SUMMARY, tables.summary)
        self._write_report(folder, tables)
        return tables

    def _write_report(self, folder: JobFolder, tables: Study) -> None:
        write_text(folder.path / REPORT, study_page(self._setup, self._design, tables.summary, tables.rows))

    def _run(
        self,
        done: set[tuple[str, int]],
        interrupts: Interrupts,
        count: int | None,
        scheduler: str | None,
        observer: Callable[[StudyProgress], object],
    ) -> Iterator[Trial]:
        def to_do() -> Iterator[Pending]:
            # Case by case, so that each worker solves an antenna once.
            return ((case, seed) for case in self.cases for seed in self._seeds if (case.digest, seed) not in done)

        total, left, failed = len(self.cases) * len(self._seeds), sum(1 for _ in to_do()), 0
        observer(StudyProgress(total - left, total, 0))
        if not left:
            return
        count = min(count or local_cores(), left)
        workers = DaskWorkers(interrupts, scheduler) if scheduler else LocalWorkers(interrupts, count)
        with closing(workers):
            for number, trial in enumerate(workers.run(to_do()), total - left + 1):
                yield trial
                failed += bool(trial.error)
                observer(StudyProgress(number, total, failed))


def rebuild_study_report(folder: JobFolder) -> None:
    with without_plug_ins():
        job = StudyJob.kept_in(folder)
    job._write_report(folder, tabulate(job.cases, job._seeds, _trials(folder)))


def _trials(folder: JobFolder) -> list[Trial]:
    return read_entries(folder.path / TRIALS_JOURNAL, Trial)


def _kept_design(folder: JobFolder) -> Design:
    try:
        kept = Design.model_validate(folder.manifest.options)
    except ValidationError:
        raise InputError(f"{folder.path / MANIFEST}: is damaged: its options are not those of a study") from None
    return make_design(kept.vary, kept.seeds, kept.reseed)
