import pytest

from lobetrim.engine import runner


@pytest.fixture(autouse=True)
def _quick(without_reports, monkeypatch):
    monkeypatch.setattr(runner, "PAUSES_S", (0,) * len(runner.PAUSES_S))
