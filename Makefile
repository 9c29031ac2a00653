PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
OLDEST_PYTHON ?= python3.11
OLDEST_VENV ?= .venv-oldest

# Something of each method and of each package that jheston depends on.
SLICE := tests/package tests/quotes tests/books tests/report tests/cli \
	tests/calibration/test_calibrate.py \
	tests/fourier/test_implied_vol.py tests/devices/test_set_mesh.py tests/engine/test_noise.py

.PHONY: demo test test-oldest manual lint benchmark-setup

demo: $(VENV)/.base
	$(BIN)/jheston demo

test: $(VENV)/.test
	$(BIN)/pytest -q -n 2 --dist loadfile --ignore tests/manual

# The lower bounds in pyproject.toml, exactly.
test-oldest: $(OLDEST_VENV)/.oldest
	$(OLDEST_VENV)/bin/pytest -q -n 2 --dist loadfile $(SLICE)

# Every example and code block of the manual, and the installed wheel.
manual: $(VENV)/.test
	$(BIN)/pytest -q -n 2 tests/manual

lint: $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

benchmark-setup: $(VENV)/.benchmark

$(VENV)/.base: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install -q -e .
	touch $@

$(OLDEST_VENV)/.oldest: pyproject.toml
	$(OLDEST_PYTHON) -m venv $(OLDEST_VENV)
	sed -n 's/^    "\(.*\)>=\(.*\)",$$/\1==\2/p' pyproject.toml > $(OLDEST_VENV)/bounds.txt
	$(OLDEST_VENV)/bin/pip install -q -c $(OLDEST_VENV)/bounds.txt -e ".[test]"
	touch $@

$(VENV)/.%: $(VENV)/.base
	$(BIN)/pip install -q -e ".[$*]"
	touch $@
