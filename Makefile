PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --no-compile --disable-pip-version-check --constraint constraints.txt --editable

.PHONY: demo test install
demo: $(VENV)/base-installed
	@$(BIN)/edge-rul demo

test: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/pytest --numprocesses auto --maxprocesses 4

install: $(VENV)/all-installed

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/base-installed: pyproject.toml | $(BIN)/python
	$(INSTALL) .
	@touch $@

$(VENV)/all-installed: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) ".[train,mqtt,modbus,dbc,web,docs,dev]"
	@touch $@
