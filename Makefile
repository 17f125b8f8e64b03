# Everything is installed into .venv, from the versions in requirements.lock.
SYSTEM_PYTHON ?= python3
BIN := .venv/bin
PYTHON := $(BIN)/python
MDFEM := $(BIN)/mdfem
PIP := $(PYTHON) -m pip --disable-pip-version-check

.DEFAULT_GOAL := install
.PHONY: install test lint ui bench bench-quick reliability lock

install: .venv/installed

# Without bytecode, importing MLflow takes several times as long. pip would compile it on one
# core, the libraries' own tests included. A library file that does not compile is no failure.
.venv/installed: pyproject.toml requirements.lock
	@$(SYSTEM_PYTHON) -c 'import sys; sys.exit(not (3, 11) <= sys.version_info < (3, 14))' \
		|| { echo "mdfem needs Python 3.11 to 3.13: make SYSTEM_PYTHON=python3.12"; exit 1; }
	test -x $(BIN)/pip || $(SYSTEM_PYTHON) -m venv .venv
	$(PIP) install --quiet --no-deps --no-compile -r requirements.lock
	$(PIP) install --quiet --no-deps -e .
	$(PYTHON) -W ignore -m compileall -qq -j 0 -x '/tests/' mdfem .venv/lib || true
	touch $@

test: install
	$(BIN)/pytest -n auto --maxprocesses 4 --dist worksteal $(ARGS)

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

ui: install
	$(MDFEM) ui $(ARGS)

bench: install
	$(PIP) install --quiet --no-deps -r requirements-bench.lock
	$(PYTHON) -m experiments.bench $(ARGS)

bench-quick: install
	$(PYTHON) -m experiments.bench quick

reliability: install
	$(PYTHON) -m experiments.reliability $(ARGS)

# Needs uv. Unlike uv.lock, these files hold no download addresses.
UV ?= uv
LOCK := $(UV) pip compile --quiet --universal --python-version 3.11 --no-header --no-annotate
lock:
	$(LOCK) pyproject.toml --extra dev -o requirements.lock
	$(LOCK) pyproject.toml --extra bench -c requirements.lock -o requirements-bench.lock

# run, studies, reproduce and reproduce-quick.
include experiments/studies.mk
