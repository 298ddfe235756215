"""Hands trials to local processes or to a Dask cluster, and outlives the death of a worker."""

import multiprocessing
import os
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from concurrent.futures import (
    FIRST_COMPLETED,
    BrokenExecutor,
    CancelledError,
    Executor,
    Future,
    ProcessPoolExecutor,
    wait,
)
from itertools import islice
from typing import Any

from lobetrim.engine.interrupts import Interrupts
from lobetrim.errors import InputError, LobetrimError
from lobetrim.evaluation.study.cases import Case
from lobetrim.evaluation.study.process import start_worker
from lobetrim.evaluation.study.trial import failed_trial, own_version, run_trial
from lobetrim.formats.study_record import Trial

Task = tuple[Case, int]
"""A case and a seed."""

_MOST_LOCAL_WORKERS = 61  # all that Windows can wait for
_TASKS_A_WORKER = 3
_LEAST_TASKS_ON_A_CLUSTER = 32
_CONNECT_S = 10.0
_FIRST_ANSWER_S = 120.0
_POLL_S = 0.25  # on Windows, Ctrl-C does not end a wait


class Workers(ABC):
    _executor: Executor
    _crash: type[BaseException]

    def __init__(self, interrupts: Interrupts) -> None:
        self._interrupts = interrupts

    @property
    @abstractmethod
    def _most_pending(self) -> int:
        """Enough to keep every worker busy. The other trials wait their turn, so that memory stays flat."""

    @abstractmethod
    def _recover(self) -> None:
        """After a worker has died."""

    @abstractmethod
    def close(self) -> None:
        """Without waiting for the trials under way."""

    def run(self, tasks: Iterable[Task]) -> Iterator[Trial]:
        """In the order in which they end."""
        waiting = iter(tasks)
        pending: dict[Future[Trial], Task] = {}
        suspects: list[Task] = []
        while True:
            if not suspects:
                pending |= {
                    self._submit(task): task for task in islice(waiting, max(0, self._most_pending - len(pending)))
                }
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

    def _run_alone(self, suspects: list[Task]) -> Iterator[Trial]:
        """A worker's death takes other trials with it. Only one that kills a worker on its own has failed."""
        self._recover()
        for task in suspects:
            if trial := self._result(*self._finished([self._submit(task)])):
                yield trial
            else:
                yield failed_trial(*task, "its worker died; it may have run out of memory")
                self._recover()

    def _submit(self, task: Task) -> "Future[Trial]":
        try:
            return self._executor.submit(run_trial, *task)
        except BrokenExecutor as error:
            future: Future[Trial] = Future()
            future.set_exception(error)
            return future

    def _finished(self, futures: Iterable["Future[Any]"]) -> "set[Future[Any]]":
        with self._interrupts.allowed():
            while not (done := wait(futures, _POLL_S, FIRST_COMPLETED).done):
                self._check_link()
            return done

    def _check_link(self) -> None:  # noqa: B027
        """Raise if no answer can come any more."""

    def _result(self, future: "Future[Trial]") -> Trial | None:
        """None if its worker died."""
        try:
            return future.result()
        except self._crash:
            return None
        except CancelledError:
            raise LobetrimError("the scheduler dropped the trials; it may have stopped") from None
        except Exception as error:
            raise LobetrimError(f"the workers failed: {type(error).__name__}: {error}") from error


class LocalWorkers(Workers):
    """They are spawned, as they must be on Windows, so that every system behaves alike."""

    _crash = BrokenExecutor

    def __init__(self, interrupts: Interrupts, count: int) -> None:
        super().__init__(interrupts)
        self._count, self._others = min(count, _MOST_LOCAL_WORKERS), set(multiprocessing.active_children())
        self._start()

    @property
    def _most_pending(self) -> int:
        return _TASKS_A_WORKER * self._count

    def _start(self) -> None:
        self._executor = ProcessPoolExecutor(self._count, multiprocessing.get_context("spawn"), start_worker)
        try:
            self._finished([started := self._executor.submit(os.getpid)])
            started.result()
        except BrokenExecutor:
            self.close()
            raise InputError(
                "the workers could not start. Each imports the script that began the study, so put its call of "
                'lobetrim.study under `if __name__ == "__main__":`'
            ) from None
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
            raise InputError(
                f"{address}: is not a scheduler's address, such as tcp://127.0.0.1:8786: {error}"
            ) from None
        except OSError as error:
            raise LobetrimError(f"{address}: no Dask scheduler answers: {error}") from None
        self._address, self._crash = address, KilledWorker
        self._executor = self._client.get_executor(pure=False)
        try:
            self._greet()
        except BaseException:
            self.close()
            raise

    @property
    def _most_pending(self) -> int:
        return max(_LEAST_TASKS_ON_A_CLUSTER, _TASKS_A_WORKER * self._threads)

    def _greet(self) -> None:
        try:
            with self._interrupts.allowed():
                theirs = self._executor.submit(own_version).result(_FIRST_ANSWER_S)
        except TimeoutError:
            raise LobetrimError(f"{self._address}: no worker answered in {_FIRST_ANSWER_S:g} s") from None
        except Exception as error:
            raise LobetrimError(
                f"{self._address}: the scheduler and its workers need lobetrim installed: {error!r}"
            ) from None
        if theirs != own_version():
            raise LobetrimError(f"{self._address}: a worker has lobetrim {theirs}, and this is {own_version()}")
        self._threads = sum(self._client.nthreads().values())

    def _check_link(self) -> None:
        if self._client.status != "running":
            raise LobetrimError(f"{self._address}: the scheduler no longer answers")

    def _recover(self) -> None:
        """Dask restarts its own workers."""

    def close(self) -> None:
        self._client.close()


def local_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
