PYTHON ?= python3
BIN := .venv/bin
LOWEST := .venv-lowest
LATEST := .venv-latest
TESTS ?= tests
SOLUTIONS ?= folded
WORKERS ?= -n auto --maxprocesses 4 --dist loadgroup
UV ?= $(shell command -v uv)

# uv does not read pip's settings, so it is given pip's mirror if there is one.
mirror = mirror=$${PIP_INDEX_URL:-$$($(1)/python -m pip config get global.index-url 2>/dev/null)}
# The tested versions, and only as wheels: a Python or a system that is too new or too old for them compiles nothing.
TESTED := --constraint constraints.txt --only-binary :all: --no-binary cpue-helpers
# By uv if it is there and succeeds. It leaves Python to compile a library on first use, unless Python may not.
by_uv = $(call mirror,$(BIN)); $(UV) pip install --quiet --python $(BIN)/python $${mirror:+--default-index "$$mirror"} \
	$${PYTHONDONTWRITEBYTECODE:+--compile-bytecode} $(TESTED) --editable '.[$(1)]' ||
by_pip = $(BIN)/python -m pip install --quiet $(2) --editable '.[$(1)]'
install = @echo "Installing .[$(1)]"; $(if $(UV),$(call by_uv,$(1))) $(call by_pip,$(1),$(TESTED)) || \
	{ echo "The versions in constraints.txt could not be installed here. Trying the newest, which are not tested."; \
	$(call by_pip,$(1)); }

.PHONY: report test test-slow test-all test-lowest test-latest constraints lint lab book benchmark $(LATEST)

report: .venv/installed-word
	$(BIN)/cpue report -o report

test: .venv/installed-test
	$(BIN)/pytest $(WORKERS) -m "not slow" $(TESTS)

test-slow: .venv/installed-test
	$(BIN)/pytest $(WORKERS) -m slow $(TESTS)

test-all: .venv/installed-test
	$(BIN)/pytest $(WORKERS) $(TESTS)

test-lowest: $(LOWEST)/installed
	$(LOWEST)/bin/pytest $(WORKERS) $(TESTS)

test-latest: $(LATEST)
	$(LATEST)/bin/pytest $(WORKERS) $(TESTS)

# Pins the newest versions, if the tests pass with them. soupsieve's would shut out Debian 12's Python 3.11.2.
constraints: test-latest
	pins=$$(head -n 1 constraints.txt && $(LATEST)/bin/python -m pip list --format freeze --exclude-editable \
		--exclude pip --exclude setuptools --exclude soupsieve) && echo "$$pins" > constraints.txt

lint: .venv/installed-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

lab: .venv/installed-word
	PATH="$(CURDIR)/$(BIN):$$PATH" $(BIN)/jupyter lab notebooks

book: .venv/installed-book
	$(BIN)/python book/build.py --solutions $(SOLUTIONS)

benchmark: .venv/installed-test .venv/installed-benchmark
	$(BIN)/python -m compileall -q cpue_helpers
	$(BIN)/python tests/benchmarks/run.py $(PARTS)

.venv/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(call install,formats)
	$(BIN)/python -m compileall -q cpue_helpers
	touch $@

.venv/installed-%: .venv/installed
	$(call install,$*)
	touch $@

# Made afresh each time, since what is newest changes.
$(LATEST):
	$(PYTHON) -m venv --clear $(LATEST)
	$(LATEST)/bin/python -m pip install --quiet --editable '.[test,benchmark]'

# uv picks the lowest version of each dependency that pyproject.toml allows.
$(LOWEST)/installed: pyproject.toml
	$(PYTHON) -m venv --clear $(LOWEST)
	$(LOWEST)/bin/python -m pip install --quiet uv
	$(call mirror,$(LOWEST)/bin); \
	$(LOWEST)/bin/uv pip compile pyproject.toml --quiet --python $(LOWEST)/bin/python --resolution lowest-direct \
		--only-binary :all: --system-certs --no-header $${mirror:+--default-index "$$mirror"} -o $(LOWEST)/versions.txt
	$(LOWEST)/bin/python -m pip install --quiet --no-compile --constraint $(LOWEST)/versions.txt --editable '.[test]'
	touch $@
