PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet -c constraints.txt
PYTEST := $(BIN)/pytest -n auto
# Tests run one process on each core, so numerical libraries get one thread each.
ONE_THREAD := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 MKL_NUM_THREADS=1
NBVAL := $(ONE_THREAD) $(PYTEST) --dist loadscope --nbval-lax --nbval-current-env --nbval-cell-timeout 600
CHAPTERS ?= $(wildcard chapters/*.ipynb)
SLOW ?= tests

.PHONY: book test lint unit nbval test-slow test-markets test-install test-browser lab rerun data results bench

book: .venv/.dev
	$(BIN)/jupyter-book build . --all -W -n --keep-going

test: lint unit nbval

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

unit: .venv/.dev
	$(ONE_THREAD) $(PYTEST) --dist loadfile

nbval: .venv/.dev
	$(NBVAL) $(CHAPTERS)

# What is too slow for every run: a replicate of each costly study, and every pair of options.
test-slow: .venv/.dev
	$(ONE_THREAD) $(PYTEST) -m slow $(SLOW)

# Only what depends on the paper's two series, for a second pass with BMRLIB_MARKETS set.
test-markets: .venv/.dev
	$(BIN)/pytest tests/datasets/test_datasets.py tests/fit/test_paper_tables.py
	$(NBVAL) $$(grep -l load_markets $(CHAPTERS))

test-install: .venv/.dev
	$(BIN)/pytest -m install tests

test-browser: book .venv/.browser
	$(BIN)/pytest -m browser tests

lab: .venv/.dev
	$(BIN)/jupyter lab chapters

rerun: .venv/.dev
	PATH="$(abspath $(BIN)):$$PATH" $(BIN)/jupyter nbconvert --to notebook --execute --inplace \
		--ExecutePreprocessor.timeout=600 --ExecutePreprocessor.record_timing=False $(CHAPTERS)

data: .venv/.dev
	$(BIN)/python -m bmrlib.datasets

results: .venv/.dev
	$(BIN)/python -m bmrlib.studies --folder data/results $(if $(DASK),--dask $(DASK)) $(STUDIES)

bench: .venv/.bench
	$(ONE_THREAD) $(BIN)/python -m benchmarks

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.dev: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) -e ".[dev]"
	touch $@

.venv/.browser .venv/.bench: .venv/.%: .venv/.dev
	$(INSTALL) -e ".[$*]"
	touch $@
