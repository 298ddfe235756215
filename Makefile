# Each target works alone on a fresh clone: it makes its own virtual environment.
VENV ?= .venv
ifeq ($(OS),Windows_NT)
PYTHON ?= python
BIN := $(VENV)/Scripts
else
PYTHON ?= python3
BIN := $(VENV)/bin
endif
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --editable

# The tests start many processes, and each would compile the package again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test lint docs

demo: $(VENV)/has-lobetrim
	$(BIN)/lobetrim demo

test: $(VENV)/has-test
	$(BIN)/python -m pytest --numprocesses auto --dist worksteal

lint: $(VENV)/has-lint
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/has-lobetrim
	$(BIN)/lobetrim schema --markdown --out docs/setup-reference.md

$(VENV)/pyvenv.cfg:
	@$(PYTHON) -c "import sys; sys.version_info >= (3, 11) or sys.exit('lobetrim needs Python 3.11 or later: make PYTHON=python3.11')"
	$(PYTHON) -m venv $(VENV)

$(VENV)/has-lobetrim: pyproject.toml | $(VENV)/pyvenv.cfg
	$(INSTALL) .
	@echo > $@

$(VENV)/has-test: pyproject.toml | $(VENV)/pyvenv.cfg
	$(INSTALL) ".[test]"
	@echo > $@

$(VENV)/has-lint: pyproject.toml | $(VENV)/pyvenv.cfg
	$(INSTALL) ".[test,lint]"
	@echo > $@
