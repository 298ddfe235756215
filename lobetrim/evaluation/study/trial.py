"""One trial, as a worker runs it."""

import threading
from contextlib import ExitStack
from dataclasses import replace
from functools import cache
from importlib.metadata import version
from pathlib import Path
from tempfile import TemporaryDirectory

from lobetrim.errors import LobetrimError
from lobetrim.evaluation.study.cases import Case
from lobetrim.evaluation.truth import Truth
from lobetrim.formats.study_record import Trial
from lobetrim.jobs.run import RunJob
from lobetrim.setup.loading import validate_setup
from lobetrim.setup.model import Origin, Setup
from lobetrim.setup.overrides import overridden
from lobetrim.setup.solutions import Solutions
from lobetrim.threads import on_one_thread


class _Worker(threading.local):
    """A Dask worker runs trials on several threads, and each keeps its own solutions."""

    def __init__(self) -> None:
        self.solutions = Solutions()


_worker = _Worker()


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
    setup._solutions = _worker.solutions
    setup._solutions.next_run()
    result = RunJob(setup).carry_out(None)
    truth = Truth(setup, result.range_time_s)
    after = truth.after(result.settings)
    return replace(
        trial,
        outcome=result.outcome,
        goal_met=result.goal_met,
        before_db=_rounded(truth.before().sidelobe_db),
        sidelobe_db=_rounded(after.sidelobe_db),
        gain_change_db=_rounded(after.gain_change_db),
        claimed_db=_rounded(result.sidelobe_db),
        claimed_uncertainty_db=_rounded(result.sidelobe_uncertainty_db),
        readings=result.readings,
        moves=result.moves,
        range_time_s=result.range_time_s,
    )


def _rounded(value_db: float | None) -> float | None:
    return None if value_db is None else round(value_db, 3) + 0.0
