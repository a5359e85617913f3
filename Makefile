PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/pip install --quiet --constraint constraints.txt --editable
ON_ALL_CORES := --numprocesses=auto --maxprocesses=4 --dist=loadgroup --no-loadscope-reorder

# The tests start many processes, and each would compile the same source again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-lowest test-timescaledb lint train-detector

demo: .venv/.product
	$(BIN)/burstwatch demo

test: .venv/.dev
	$(BIN)/pytest $(ON_ALL_CORES) $(ARGS)

# All tests, with each dependency at the lower bound that pyproject.toml declares.
test-lowest: .venv/lowest/ready
	NUMBA_CACHE_DIR=$(CURDIR)/.venv/lowest/compiled .venv/lowest/bin/pytest $(ON_ALL_CORES) $(ARGS)

# The tests that bear on the database, on real TimescaleDB.
test-timescaledb: .venv/.dev
	.ci/timescaledb $(BIN)/pytest tests/store tests/sql $(patsubst %,tests/jobs/test_%.py,ingest second_look unload watch) $(ARGS)

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# `make bench-epr` runs benchmarks/epr.py, and so on.
bench-%: .venv/.bench
	$(BIN)/python -m benchmarks.$* $(ARGS)

bench-fuzz: .venv/.dev  # The tests write its first inputs.

# The default detector's weights, from a seed. It needs the real flows.
train-detector: .venv/.train
	$(BIN)/python -m benchmarks.training $(ARGS)

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/.product: pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) .
	touch $@

.venv/.dev .venv/.bench .venv/.train: .venv/.%: pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) ".[$*]"
	touch $@ .venv/.product

.venv/lowest/ready: pyproject.toml | $(BIN)/pip
	$(PYTHON) -m venv --clear $(@D)
	sed -nE 's/^[^#]*"([a-z0-9-]+)(\[[a-z]+\])?>=([0-9.]+).*/\1==\3/p' pyproject.toml | grep -v setuptools > $(@D)/lowest.txt
	$(@D)/bin/pip install --quiet --constraint $(@D)/lowest.txt --editable ".[dev,dask]"
	touch $@
