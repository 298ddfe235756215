import math

import pytest

from lobetrim.instruments.links import device


@pytest.fixture(autouse=True)
def _no_timed_checks(monkeypatch):
    """They would add bytes to a test that runs slowly."""
    monkeypatch.setattr(device, "VERIFY_EVERY_S", math.inf)


@pytest.fixture(autouse=True)
def _quick_polls(monkeypatch):
    for name in ("mounts.POLL_S", "drivers.positioners.POLL_S", "drivers.rotators._PAUSE_S", "links.scpi._POLL_S"):
        monkeypatch.setattr(f"lobetrim.instruments.{name}", 0.002)


@pytest.fixture
def verifying(monkeypatch, _no_timed_checks):
    """Every reading is followed by the checks that are otherwise made every few seconds."""
    monkeypatch.setattr(device, "VERIFY_EVERY_S", -1)
