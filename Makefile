# Each target makes .venv and installs what it needs, again only when what it is built from changes.
PYTHON ?= python3
BIN := .venv/bin
COMMA := ,
BUILD_INPUTS := pyproject.toml setup.py $(wildcard rackcodes/native/*)
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check
# More than two cores can run, since tests of leases and timeouts mostly wait.
WORKERS ?= 3
# Files are taken in order, so that a worker starts the store that a folder shares only once.
PYTEST := $(BIN)/python -m pytest -n $(WORKERS) --dist loadfile --no-loadscope-reorder
QUICK := $(addprefix tests/,rackcodes services storagenode surface test_layout.py) \
	$(addprefix tests/coordinator/,cluster namespace segments) \
	$(addprefix --ignore=tests/rackcodes/,families test_presets.py test_promises.py) \
	$(addprefix --ignore=tests/,services/http storagenode/disk/test_sick.py)

# Or every process of every store would compile the project afresh.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: venv demo quick test test-long test-ci test-all test-floors lint bench chaos fuzz simulate

venv: .venv/installed

demo: .venv/installed
	$(BIN)/rackstore demo $(ARGS)

# For the minute after an edit: the parts on their own, and the released surface on one store.
quick: .venv/installed-test
	$(PYTEST) -m 'not long' $(QUICK) $(ARGS)

test: .venv/installed-test
	$(PYTEST) -m 'not long' $(ARGS)

# Containers, the browser, outside S3 clients, chaos, slow scenarios and the exhaustive runs.
test-long: .venv/installed-test
	$(PYTEST) -m long $(ARGS)

# Both in one run, so that the cores have work while containers are waited for.
test-ci: .venv/installed-test
	$(PYTEST) $(ARGS)

# Both, with every preset on real processes and the largest forms of the other tests.
test-all: .venv/installed-test
	RACKSTORE_FULL=1 $(PYTEST) $(ARGS)

# With the oldest version of each dependency that pyproject.toml allows. They need Python 3.11.
test-floors: .venv/floors/installed
	$(subst $(BIN),$(<D)/bin,$(PYTEST)) -m 'not long' $(ARGS)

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

simulate: .venv/installed
	$(BIN)/python -m simulator $(ARGS)

.venv/pyvenv.cfg:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Rackstore needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv || { rm -f $@; exit 1; }

.venv/installed: $(BUILD_INPUTS) | .venv/pyvenv.cfg
	$(PIP) --editable .
	@touch $@

# For one extra, or for several at once, as in .venv/installed-lint+test.
.venv/installed-%: $(BUILD_INPUTS) | .venv/pyvenv.cfg
	$(PIP) --no-compile --editable '.[$(subst +,$(COMMA),$*)]'
	@touch .venv/installed $@ $(addprefix .venv/installed-,$(subst +, ,$*))

.venv/floors/installed: $(BUILD_INPUTS) | .venv/pyvenv.cfg
	$(PYTHON) -m venv $(@D)
	sed -nE 's/^    "([a-z0-9-]+)(\[.*\])?>=([0-9.]+).*/\1==\3/p' pyproject.toml >$(@D)/floors.txt
	$(subst $(BIN),$(@D)/bin,$(PIP)) --no-compile --constraint $(@D)/floors.txt --editable '.[test]'
	@touch $@
