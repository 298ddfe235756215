"""Runs a study's trials, on local processes or on a Dask cluster, and outlives the death of a worker."""

import multiprocessing
import os
import threading
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from concurrent import futures
from concurrent.futures import BrokenExecutor, Future, ProcessPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from functools import cache
from importlib.metadata import version
from itertools import islice
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from lobetrim.engine.interrupts import Interrupts
from lobetrim.errors import InputError, LobetrimError
from lobetrim.evaluation.truth import Truth
from lobetrim.evaluation.worker_start import start_worker
from lobetrim.formats.records import Trial
from lobetrim.jobs.run import RunJob
from lobetrim.setup.build.rehearsal import rehearsed
from lobetrim.setup.loading import validate_setup
from lobetrim.setup.model import Origin, Setup
from lobetrim.setup.overrides import overridden
from lobetrim.setup.solutions import Solutions
from lobetrim.threads import on_one_thread

_MOST_LOCAL_WORKERS = 61  # all that Windows can wait for
_TASKS_A_WORKER = 3
_LEAST_TASKS_ON_A_CLUSTER = 32
_CONNECT_S = 10.0
_FIRST_ANSWER_S = 120.0
_POLL_S = 0.25  # on Windows, Ctrl-C does not end a wait


@dataclass(frozen=True)
class Case:
    """All that a worker needs, since one on another computer shares no files."""

    name: str
    values: dict[str, Any]
    digest: str
    document: dict[str, Any] = field(default_factory=dict)
    files: dict[str, tuple[str, bytes]] = field(default_factory=dict)
    """By the name that the setup gives it, each file's own name and its contents."""
    seed_keys: tuple[str, ...] = ()
    error: str = ""
    """Why these values do not go together."""


_worker = threading.local()
"""A Dask worker runs trials on several threads, and each keeps its own solutions."""


@cache
def own_version() -> str:
    return version("lobetrim")


def failed_trial(case: Case, seed: int, error: str) -> Trial:
    return Trial(case.digest, seed, own_version(), error=error)


@on_one_thread
def run_trial(case: Case, seed: int) -> Trial:
    if case.error:
        return failed_trial(case, seed, case.error)
    with ExitStack() as stack:
        origin = Origin("", Path(stack.enter_context(TemporaryDirectory()) if case.files else ""), None, {})
        try:
            for number, (named, (name, contents)) in enumerate(case.files.items()):
                origin.files[named] = origin.folder / f"{number}-{name}"
                origin.files[named].write_bytes(contents)
            document = overridden(case.document, dict.fromkeys(case.seed_keys, seed))
            return _judged(validate_setup(document, case.name, origin), failed_trial(case, seed, ""))
        except Exception as error:  # even a bug must cost no more than its own trial
            message = str(error) if isinstance(error, LobetrimError) else f"{type(error).__name__}: {error}"
            for named, file in origin.files.items():
                message = message.replace(str(file), named)
            return failed_trial(case, seed, message)


def _judged(setup: Setup, trial: Trial) -> Trial:
    setup._solutions = vars(_worker).setdefault("solutions", Solutions())
    setup._solutions.next_run()
    result = RunJob(rehearsed(setup)).carry_out(None)
    truth = Truth(setup, result.range_time_s)
    after = truth.after(result.settings)
    reported = result.model_dump(include={"outcome", "goal_met", "readings", "moves", "range_time_s"})
    levels_db = {"before_db": truth.before(result.start_settings).sidelobe_db, **after._asdict()}
    levels_db |= {"claimed_db": result.sidelobe_db, "claimed_uncertainty_db": result.sidelobe_uncertainty_db}
    rounded: dict[str, Any] = {key: None if db is None else round(db, 3) + 0.0 for key, db in levels_db.items()}
    return replace(trial, **reported, **rounded)


Pending = tuple[Case, int]
"""A case and a seed."""


class Workers(ABC):
    _executor: futures.Executor
    _crash: type[BaseException]
    _most_pending: int
    """Enough to keep every worker busy. The other trials wait their turn, so that memory stays flat."""

    def __init__(self, interrupts: Interrupts) -> None:
        self._interrupts = interrupts

    def _recover(self) -> None:  # noqa: B027
        """After a worker has died. Dask restarts its own."""

    @abstractmethod
    def close(self) -> None:
        """Without waiting for the trials under way."""

    def run(self, tasks: Iterable[Pending]) -> Iterator[Trial]:
        """In the order in which they end."""
        waiting = iter(tasks)
        pending: dict[Future[Trial], Pending] = {}
        suspects: list[Pending] = []
        while True:
            if not suspects:
                room = max(0, self._most_pending - len(pending))
                pending |= {self._submit(task): task for task in islice(waiting, room)}
            if not (pending or suspects):
                return
            for future in self._finished(pending) if pending else ():
                task = pending.pop(future)
                if trial := self._result(future):
                    yield trial
                else:
                    suspects.append(task)
            if suspects and not pending:
                yield from self._run_alone(suspects)
                suspects = []

    def _run_alone(self, suspects: list[Pending]) -> Iterator[Trial]:
        """A worker's death takes other trials with it. Only one that kills a worker on its own has failed."""
        self._recover()
        for task in suspects:
            if trial := self._result(*self._finished([self._submit(task)])):
                yield trial
            else:
                yield failed_trial(*task, "its worker died; it may have run out of memory")
                self._recover()

    def _submit(self, task: Pending) -> Future[Trial]:
        try:
            return self._executor.submit(run_trial, *task)
        except BrokenExecutor as error:
            future: Future[Trial] = Future()
            future.set_exception(error)
            return future

    def _finished(self, pending: Iterable[Future[Any]]) -> set[Future[Any]]:
        with self._interrupts.allowed():
            while not (done := futures.wait(pending, _POLL_S, futures.FIRST_COMPLETED).done):
                self._check_link()
            return done

    def _check_link(self) -> None:  # noqa: B027
        """Raise if no answer can come any more."""

    def _result(self, future: Future[Trial]) -> Trial | None:
        """None if its worker died."""
        try:
            return future.result()
        except self._crash:
            return None
        except futures.CancelledError:
            raise LobetrimError("the scheduler dropped the trials; it may have stopped") from None
        except Exception as error:
            raise LobetrimError(f"the workers failed: {type(error).__name__}: {error}") from error


class LocalWorkers(Workers):
    """They are spawned, as they must be on Windows, so that every system behaves alike."""

    _crash = BrokenExecutor

    def __init__(self, interrupts: Interrupts, count: int) -> None:
        super().__init__(interrupts)
        self._count, self._others = min(count, _MOST_LOCAL_WORKERS), set(multiprocessing.active_children())
        self._most_pending = _TASKS_A_WORKER * self._count
        self._start()

    def _start(self) -> None:
        self._executor = ProcessPoolExecutor(self._count, multiprocessing.get_context("spawn"), start_worker)
        try:
            self._finished([started := self._executor.submit(os.getpid)])
            started.result()
        except BrokenExecutor:
            self.close()
            remedy = 'put its call of lobetrim.study under `if __name__ == "__main__":`'
            cause = "Each imports the script that began the study"
            raise InputError(f"the workers could not start. {cause}, so {remedy}") from None
        except BaseException:
            self.close()
            raise

    def _recover(self) -> None:
        self.close()
        self._start()

    def close(self) -> None:
        for process in set(multiprocessing.active_children()) - self._others:
            process.kill()
        self._executor.shutdown(cancel_futures=True)


class DaskWorkers(Workers):
    def __init__(self, interrupts: Interrupts, address: str) -> None:
        super().__init__(interrupts)
        try:
            from distributed import Client, KilledWorker
        except ImportError:
            raise InputError('a scheduler needs Dask; install it with pip install "lobetrim[dask]"') from None
        try:
            with interrupts.allowed():
                self._client = Client(address, timeout=_CONNECT_S, set_as_default=False)
        except ValueError as error:
            example = "tcp://127.0.0.1:8786"
            raise InputError(f"{address}: is not a scheduler's address, such as {example}: {error}") from None
        except OSError as error:
            raise LobetrimError(f"{address}: no Dask scheduler answers: {error}") from None
        self._address, self._crash = address, KilledWorker
        self._executor = self._client.get_executor(pure=False)
        try:
            self._greet()
        except BaseException:
            self.close()
            raise

    def _greet(self) -> None:
        try:
            with self._interrupts.allowed():
                theirs = self._executor.submit(own_version).result(_FIRST_ANSWER_S)
        except TimeoutError:
            raise LobetrimError(f"{self._address}: no worker answered in {_FIRST_ANSWER_S:g} s") from None
        except Exception as error:
            cause = f"the scheduler and its workers need lobetrim installed: {error!r}"
            raise LobetrimError(f"{self._address}: {cause}") from None
        if theirs != own_version():
            raise LobetrimError(f"{self._address}: a worker has lobetrim {theirs}, and this is {own_version()}")
        self._most_pending = max(_LEAST_TASKS_ON_A_CLUSTER, _TASKS_A_WORKER * sum(self._client.nthreads().values()))

    def _check_link(self) -> None:
        if self._client.status != "running":
            raise LobetrimError(f"{self._address}: the scheduler no longer answers")

    def close(self) -> None:
        self._client.close()


def local_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
