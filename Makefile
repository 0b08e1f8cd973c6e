PYTHON ?= python3
BIN := .venv/bin
TESTS ?= tests

.PHONY: report test lint lab benchmark

report: .venv/installed
	$(BIN)/cpue report -o report

test: .venv/installed-test
	$(BIN)/pytest -n auto --maxprocesses 4 --dist loadgroup $(TESTS)

lint: .venv/installed-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

lab: .venv/installed
	$(BIN)/jupyter lab notebooks

benchmark: .venv/installed-test .venv/installed-benchmark
	$(BIN)/python tests/benchmarks/run.py

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/installed-%: .venv/installed
	$(BIN)/python -m pip install --quiet --editable '.[$*]'
	touch $@
