PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test manual lint benchmark-setup

demo: $(VENV)/.base
	$(BIN)/jheston demo

test: $(VENV)/.test
	$(BIN)/pytest -q -n 2 --dist loadfile --ignore tests/manual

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

$(VENV)/.%: $(VENV)/.base
	$(BIN)/pip install -q -e ".[$*]"
	touch $@
