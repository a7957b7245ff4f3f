PYTHON ?= python3
PORT ?= 19092
DATA ?= .broker
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt

.PHONY: demo test tools kernels lint broker schemas benchmarks install release-fixtures

install: .venv/installed

demo: .venv/installed
	@$(BIN)/gnd demo

# Three processes suit two cores, as many tests wait for a broker.
test:
	@$(MAKE) --no-print-directory -j 3 tools lint kernels
	$(BIN)/pytest -n 3 --dist loadfile --no-loadscope-reorder

tools:
	@bash .ci/install-tools

# Once here, rather than in each process that a test starts.
kernels: .venv/installed-dev
	$(BIN)/python -m compileall -q worker
	$(BIN)/python deploy/compile_kernels.py reserve & $(BIN)/python deploy/compile_kernels.py >/dev/null && wait $$!

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

broker: .venv/installed
	@exec $(BIN)/python -m gnd_worker.tools.local_broker --port $(PORT) --data "$(DATA)"

schemas: .venv/installed
	$(BIN)/python -m gnd_worker.model.schemas schemas

# What a commit writes and offers, for tests/promises to hold every later commit to.
release-fixtures: .venv/installed-dev
	$(BIN)/python -m tests.promises.capture $(or $(COMMIT),HEAD)

benchmarks: .venv/installed-dev
	$(PIP) --editable '.[benchmarks]'
	$(BIN)/python -m benchmarks

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "gnd-worker needs Python 3.11 or later; try make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml constraints.txt | $(BIN)/python
	@echo "installing into .venv" >&2
	@$(PIP) --editable '.[docker]'
	@touch $@

.venv/installed-dev: pyproject.toml constraints.txt | $(BIN)/python
	@echo "installing into .venv, with the test tools" >&2
	@$(PIP) --editable '.[dev]'
	@touch .venv/installed $@
