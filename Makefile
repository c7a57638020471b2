# Every target sets up what it needs in $(VENV). `make help` lists them.

VENV ?= .venv
LOWEST ?= $(VENV)-lowest
SYSTEM_PYTHON ?= python3
PY ?= $(VENV)/bin/python
PYTHON ?= $(PY)
KLTF ?= $(PYTHON) -m kltf

# Stamps of the installed environment. `make READY= PYTHON=python ...` uses one of your own.
READY ?= $(VENV)/.ready
READY_DEV ?= $(if $(READY),$(VENV)/.ready-dev)
READY_BENCH ?= $(if $(READY),$(VENV)/.ready-bench)

.DEFAULT_GOAL := help
.PHONY: help install demo test test-lowest lint wheel-check

help: ## list the targets
	@grep -hE '^[a-z-]+:.*## ' $(MAKEFILE_LIST) | awk -F ':.*## ' '{printf "%-12s %s\n", $$1, $$2}'

install: $(READY) ## set up the environment, with the command in .venv/bin

demo: $(READY) ## fit the sample flights at rank 20
	$(KLTF) fit sample_data/flights.parquet --rank 20 --out runs/demo --force

test: $(READY_DEV) ## run the tests
	$(PYTHON) -m pytest -q --numprocesses 2 --dist loadfile

test-lowest: ## run the tests on the lowest declared version of every dependency (Python 3.11)
	test -x $(LOWEST)/bin/pip || $(SYSTEM_PYTHON) -m venv $(LOWEST)
	$(LOWEST)/bin/python .ci/lowest > $(LOWEST)/constraints.txt
	$(LOWEST)/bin/python -m pip install --quiet --disable-pip-version-check --no-compile \
		--constraint $(LOWEST)/constraints.txt --editable '.[dev]'
	$(LOWEST)/bin/python -m pytest -q

lint: $(READY_DEV) ## run ruff, mypy and the check of the layers
	$(PYTHON) -m ruff check .
	$(PYTHON) -m ruff format --check .
	$(PYTHON) -m mypy
	$(PYTHON) -c 'from importlinter.cli import lint_imports_command as run; run()' --no-logo

wheel-check: $(READY) ## install the last commit as a wheel and from git, and fit with each
	PYTHON=$(PYTHON) .ci/check-install

$(VENV)/.ready: pyproject.toml
	@$(SYSTEM_PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit( \
	"kltf needs Python 3.11 or later; name one with SYSTEM_PYTHON=python3.11")'
	test -x $(VENV)/bin/pip || $(SYSTEM_PYTHON) -m venv $(VENV)
	$(VENV)/bin/python -m pip install --quiet --disable-pip-version-check --editable .
	@touch $@

$(VENV)/.ready-dev $(VENV)/.ready-bench: $(VENV)/.ready-%: $(VENV)/.ready
	$(VENV)/bin/python -m pip install --quiet --disable-pip-version-check --editable '.[$*]'
	@touch $@

include kltf/cli/batch/rules.mk $(wildcard benchmarks/*.mk)
