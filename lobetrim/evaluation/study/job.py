"""A study as a job: its folder, its journal, and the trials that are still to do."""

import tomllib
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

from pydantic import ValidationError

from lobetrim.engine.interrupts import Interrupts
from lobetrim.engine.journal import Journal, read_entries
from lobetrim.errors import InputError, LobetrimError
from lobetrim.evaluation.study.cases import make_cases, make_design
from lobetrim.evaluation.study.tables import Study, tabulate
from lobetrim.evaluation.study.workers import DaskWorkers, LocalWorkers, Task, local_cores
from lobetrim.evaluation.truth import simulated_goal
from lobetrim.formats.study_record import SUMMARY, TRIALS, TRIALS_JOURNAL, Design, Trial
from lobetrim.formats.table import write_rows
from lobetrim.formats.text import write_text
from lobetrim.jobs.folder import MANIFEST, REPORT, JobFolder, refuse_used_folder
from lobetrim.report.study_page import study_page
from lobetrim.setup.loading import origin_of
from lobetrim.setup.model import Setup, required


@dataclass(frozen=True)
class Progress:
    done: int
    total: int
    failed: int


def study(
    setup: Setup,
    vary: Mapping[str, Iterable[object]] | None = None,
    seeds: int = 10,
    out: str | PathLike[str] | None = None,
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
    job = StudyJob(setup, make_design(vary or {}, seeds, reseed))
    return job.carry_out(None if out is None else job.folder_at(Path(out)), workers, scheduler)


class StudyJob:
    """Making one checks every case."""

    def __init__(self, setup: Setup, design: Design) -> None:
        simulated_goal(setup, "a study")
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
        observer: Callable[[Progress], object] = id,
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
                raise type(error)(
                    f"{error}\nThe trials are kept: `lobetrim resume {folder.path}` carries on."
                ) from error
            finally:
                tables = self._store(folder)
            return tables

    def page(self, folder: JobFolder, tables: Study | None = None) -> str:
        tables = tables or tabulate(self.cases, self._seeds, _trials(folder))
        return study_page(self._setup, self._design, tables.summary, tables.rows)

    def _store(self, folder: JobFolder) -> Study:
        tables = tabulate(self.cases, self._seeds, _trials(folder))
        if tables.rows:
            write_rows(folder.path / TRIALS, tables.rows)
            write_rows(folder.path / SUMMARY, tables.summary)
        write_text(folder.path / REPORT, self.page(folder, tables))
        return tables

    def _run(
        self,
        done: set[tuple[str, int]],
        interrupts: Interrupts,
        count: int | None,
        scheduler: str | None,
        observer: Callable[[Progress], object],
    ) -> Iterator[Trial]:
        def to_do() -> Iterator[Task]:
            # Case by case, so that each worker solves an antenna once.
            return ((case, seed) for case in self.cases for seed in self._seeds if (case.digest, seed) not in done)

        total, left, failed = len(self.cases) * len(self._seeds), sum(1 for _ in to_do()), 0
        observer(Progress(total - left, total, 0))
        if not left:
            return
        workers = (
            DaskWorkers(interrupts, scheduler)
            if scheduler
            else LocalWorkers(interrupts, min(count or local_cores(), left))
        )
        with closing(workers):
            for number, trial in enumerate(workers.run(to_do()), total - left + 1):
                yield trial
                failed += bool(trial.error)
                observer(Progress(number, total, failed))


def _trials(folder: JobFolder) -> list[Trial]:
    return read_entries(folder.path / TRIALS_JOURNAL, Trial)


def _kept_design(folder: JobFolder) -> Design:
    try:
        kept = Design.model_validate(folder.manifest.options)
    except ValidationError:
        raise InputError(f"{folder.path / MANIFEST}: is damaged: its options are not those of a study") from None
    return make_design(kept.vary, kept.seeds, kept.reseed)
