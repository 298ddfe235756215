import pytest

from lobetrim.report import fit_page


@pytest.fixture
def without_figures(monkeypatch):
    monkeypatch.setattr(fit_page, "image", lambda draw: "")
