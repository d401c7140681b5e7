PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PIP := -m pip install --quiet --no-compile --disable-pip-version-check --constraint constraints.txt
PYTEST := pytest --numprocesses auto --maxprocesses 4
# The runtime's tests run again on the newest Python that we support, where that is installed. Bluetooth needs it.
NEWEST_PYTHON ?= $(shell PYENV_VERSION=3.13 python3.13 -c "import sys; print(sys.executable)" 2>/dev/null)
NEWEST_VENV := $(VENV)-3.13

.PHONY: demo test test-newest install
demo: $(VENV)/base-installed
	@$(BIN)/edge-rul demo

test: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build --strict
	$(BIN)/$(PYTEST)
ifneq ($(NEWEST_PYTHON),)
	@$(MAKE) --no-print-directory test-newest
else
	@echo "Python 3.13 was not found, so the tests did not run on it."
endif

test-newest: $(NEWEST_VENV)/installed
	$(NEWEST_VENV)/bin/$(PYTEST) tests/runtime tests/bluetooth

install: $(VENV)/all-installed

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/base-installed: pyproject.toml | $(BIN)/python
	$(BIN)/python $(PIP) --editable .
	@touch $@

$(VENV)/all-installed: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python $(PIP) --editable ".[train,mqtt,modbus,dbc,web,bluetooth,docs,dev]"
	@touch $@

$(NEWEST_VENV)/installed: pyproject.toml constraints.txt
	$(NEWEST_PYTHON) -m venv $(NEWEST_VENV)
	$(NEWEST_VENV)/bin/python $(PIP) --editable ".[files,mqtt,modbus,dbc,bluetooth,test]"
	@touch $@
