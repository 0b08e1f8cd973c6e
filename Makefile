PYTHON ?= python3
BIN := .venv/bin
LOWEST := .venv-lowest
TESTS ?= tests
WORKERS ?= -n auto --maxprocesses 4 --dist loadgroup

.PHONY: report test test-lowest lint lab benchmark

report: .venv/installed-word
	$(BIN)/cpue report -o report

test: .venv/installed-test
	$(BIN)/pytest $(WORKERS) $(TESTS)

test-lowest: $(LOWEST)/installed
	$(LOWEST)/bin/pytest $(WORKERS) $(TESTS)

lint: .venv/installed-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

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

# uv picks the lowest version of each dependency that pyproject.toml allows. It does not read pip's settings, so it is
# given pip's mirror if there is one.
$(LOWEST)/installed: pyproject.toml
	$(PYTHON) -m venv --clear $(LOWEST)
	$(LOWEST)/bin/python -m pip install --quiet uv
	mirror=$${PIP_INDEX_URL:-$$($(LOWEST)/bin/python -m pip config get global.index-url 2>/dev/null)}; \
	$(LOWEST)/bin/uv pip compile pyproject.toml --quiet --python $(LOWEST)/bin/python --resolution lowest-direct \
		--only-binary :all: --system-certs --no-header $${mirror:+--default-index "$$mirror"} -o $(LOWEST)/versions.txt
	$(LOWEST)/bin/python -m pip install --quiet --no-compile --constraint $(LOWEST)/versions.txt --editable '.[test]'
	touch $@
