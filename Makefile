PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/pip install --quiet --constraint constraints.txt --editable

.PHONY: demo test test-timescaledb lint

demo: .venv/.product
	$(BIN)/burstwatch demo

test: .venv/.dev
	$(BIN)/pytest $(ARGS)

# The tests that bear on the database, on real TimescaleDB.
test-timescaledb: .venv/.dev
	.ci/timescaledb $(BIN)/pytest tests/store tests/sql $(patsubst %,tests/jobs/test_%.py,ingest second_look watch) $(ARGS)

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# `make bench-epr` runs benchmarks/epr.py, and so on.
bench-%: .venv/.bench
	$(BIN)/python -m benchmarks.$* $(ARGS)

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/.product: pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) .
	touch $@

.venv/.dev .venv/.bench: .venv/.%: pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) ".[$*]"
	touch $@ .venv/.product
