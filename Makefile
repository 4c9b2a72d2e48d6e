# Each target makes .venv and installs what it needs, again only when what it is built from changes.
PYTHON ?= python3
BIN := .venv/bin
BUILD_INPUTS := pyproject.toml setup.py $(wildcard rackcodes/native/*)
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check

# Or every process of every store would compile the project afresh.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-all test-floors lint bench chaos fuzz

demo: .venv/installed
	$(BIN)/rackstore demo $(ARGS)

test: .venv/installed-test
	$(BIN)/python -m pytest -n 2 --dist loadfile $(ARGS)

# Every preset on real processes, and the long forms of the other tests.
test-all:
	RACKSTORE_FULL=1 $(MAKE) test

# With the oldest version of each dependency that pyproject.toml allows. They need Python 3.11.
test-floors: .venv/floors/installed
	.venv/floors/bin/python -m pytest -n 2 --dist loadfile $(ARGS)

lint: .venv/installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/installed-bench
	$(BIN)/python -m benchmarks $(ARGS)

chaos: .venv/installed
	$(BIN)/python -m benchmarks.chaos $(ARGS)

# Five minutes for each parser, or for example ARGS="--seconds 60 specs".
fuzz: .venv/installed-fuzz
	$(BIN)/python -m tests.fuzz $(ARGS)

.venv/pyvenv.cfg:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Rackstore needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv || { rm -f $@; exit 1; }

.venv/installed: $(BUILD_INPUTS) | .venv/pyvenv.cfg
	$(PIP) --editable .
	@touch $@

.venv/installed-%: $(BUILD_INPUTS) | .venv/pyvenv.cfg
	$(PIP) --no-compile --editable '.[$*]'
	@touch .venv/installed $@

.venv/floors/installed: $(BUILD_INPUTS) | .venv/pyvenv.cfg
	$(PYTHON) -m venv $(@D)
	sed -nE 's/^    "([a-z0-9-]+)(\[.*\])?>=([0-9.]+).*/\1==\3/p' pyproject.toml >$(@D)/floors.txt
	$(subst $(BIN),$(@D)/bin,$(PIP)) --no-compile --constraint $(@D)/floors.txt --editable '.[test]'
	@touch $@
