# Each target sets up .venv by itself. All it takes is Python 3.11 or later.
PYTHON ?= python3
VENV ?= .venv
DEV_INSTALL := --editable ".[dev]"
BIN := $(VENV)/$(if $(filter Windows_NT,$(OS)),Scripts,bin)

.PHONY: demo test test-lowest wheel-check lint
.DELETE_ON_ERROR:

demo: $(VENV)/installed
	$(BIN)/twin demo $(ARGS)

# Three workers keep two cores busy, since tests also wait for servers and browsers.
# One thread for each worker, or they fight over the cores. tests/conftest.py orders the files.
# A worker that tests/time_limit.py has ended is not replaced, so the run ends too.
test: $(VENV)/installed-dev
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -n 3 \
		--dist loadfile --no-loadscope-reorder --max-worker-restart 0 $(ARGS)

# All tests, on the oldest dependencies that pyproject.toml allows. Use Python 3.11.
test-lowest: $(VENV)/lowest.txt
	$(MAKE) test VENV=$(VENV)/lowest DEV_INSTALL='--constraint $< --editable ".[test]"'

# ARGS may hold --lowest, and a git URL to install from instead of a wheel.
wheel-check: $(VENV)/installed-dev
	$(BIN)/python -m tests.install.check $(ARGS)

# Types are checked as on Windows, where CI cannot run the tests.
lint: $(VENV)/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --platform win32
	$(BIN)/lint-imports

$(VENV)/created:
	@$(PYTHON) -c 'import sys; sys.exit("Needs Python 3.11 or later: make PYTHON=python3.12" if sys.version_info < (3, 11) else 0)'
	$(PYTHON) -m venv $(VENV)
	@touch $@

$(VENV)/installed: pyproject.toml | $(VENV)/created
	$(BIN)/python -m pip install --editable .
	@touch $@

$(VENV)/installed-dev: pyproject.toml | $(VENV)/created
	$(BIN)/python -m pip install $(DEV_INSTALL)
	@touch $@ $(VENV)/installed

$(VENV)/lowest.txt: pyproject.toml | $(VENV)/created
	$(BIN)/python tests/install/lowest.py > $@
