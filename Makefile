# Each target makes the environment that it needs. PYTHON must be 3.11 to 3.13.
PYTHON ?= python3
DATA ?= ../shared/data
BENCHMARKS ?= ngrams prediction adaptation engines situations rescoring transliteration diagnostics reading
BIN := .venv/bin
PIP := $(BIN)/pip install --quiet --constraint constraints.txt

.PHONY: demo test test-all lint bench bench-scale install clean

demo: install
	$(BIN)/mixgram demo

# The tests run against the built wheel, so they also catch what it leaves out.
test: lint
	MIXGRAM_DATA=$(DATA) $(BIN)/pytest -n 2 -m "not slow"

test-all: lint
	MIXGRAM_DATA=$(DATA) $(BIN)/pytest -n 2

lint: .venv/dev install
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy -p mixgram
	$(BIN)/lint-imports

bench: .venv/dev install
	for name in $(BENCHMARKS); do $(BIN)/python benchmarks/$$name.py $(DATA) || exit; done

bench-scale: .venv/dev install
	$(BIN)/python benchmarks/scale.py

install: .venv/installed

.venv/demo: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	@echo "Installing the dependencies. The first time, this takes a few minutes."
	$(PIP) ".[demo]"
	touch $@

.venv/dev: .venv/demo
	$(PIP) ".[dask,dev,ja]"
	touch $@

# Folders are listed too, so that deleting a file counts as a change.
.venv/installed: .venv/demo $(shell find analysis app data inference models runtime tasks -name __pycache__ -prune -o -print)
	rm -rf build
	$(PIP) --no-deps --force-reinstall .
	touch $@

clean:
	rm -rf .venv build *.egg-info mixgram-demo
