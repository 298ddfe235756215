import gc
import os
import signal
from contextlib import nullcontext
from functools import cache
from types import SimpleNamespace

# The tests run in parallel already, and small matrices are slower with threads.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
import typer
from hypothesis import settings

# A shell ignores Ctrl-C for a job in the background, and lobetrim would then leave it so.
signal.signal(signal.SIGINT, signal.default_int_handler)

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

SLOW = ("tests/test_manual.py", "tests/controller/envelope/")
MOST_WORKERS = 4


def pytest_configure():
    gc.set_threshold(50_000)


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_auto_num_workers():
    """One more than the cores, since a test of an instrument mostly waits."""
    return min((os.cpu_count() or 1) + 1, MOST_WORKERS)


def pytest_collection_modifyitems(items):
    """Slow tests go first, so that the workers end together."""
    items.sort(key=lambda item: not item.nodeid.startswith(SLOW))


def pytest_collection_finish():
    """Each full collection of garbage would look through all that is imported by now."""
    gc.collect()
    gc.freeze()


@pytest.fixture(autouse=True, scope="session")
def _without_waiting_for_the_disk():
    """No test cuts the power."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(os, "fsync", lambda descriptor: None)
        yield


@pytest.fixture(autouse=True, scope="session")
def _building_the_commands_once():
    """Typer would read every command's signature again for each call."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(typer.main, "get_command", cache(typer.main.get_command))
        yield


@pytest.fixture
def on_one_core(monkeypatch):
    """The other workers have the other cores, so a second thread only gets in the way. The results are the same."""
    idle = SimpleNamespace(submit=lambda work: SimpleNamespace(result=lambda: None))
    monkeypatch.setattr("lobetrim.threads.ThreadPoolExecutor", lambda count: nullcontext(idle))


@pytest.fixture
def without_reports(monkeypatch):
    """Drawing takes most of a short run's time. Other tests look at the figures."""
    from lobetrim.report import calibration_page, comparison_page, fit_page, run_page, study_page

    for module in (calibration_page, comparison_page, fit_page, run_page, study_page):
        monkeypatch.setattr(module, "image", lambda draw: "")
