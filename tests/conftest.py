import os
import signal

# The tests run in parallel already, and small matrices are slower with threads.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from hypothesis import settings

# A shell ignores Ctrl-C for a job in the background, and lobetrim would then leave it so.
signal.signal(signal.SIGINT, signal.default_int_handler)

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture
def without_reports(monkeypatch):
    """Drawing takes most of a short run's time. tests/report looks at the figures."""
    from lobetrim.report import calibration_page, run_page

    for module in (calibration_page, run_page):
        monkeypatch.setattr(module, "image", lambda draw: "")
