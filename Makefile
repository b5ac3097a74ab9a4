PYTHON ?= python3
BIN := .venv/bin
SOURCES := daemon models monitors numeric
PYTEST := $(BIN)/pytest -n 2 --dist loadfile
# These run with bounds checks in the kernels. The rest, with the long simulations, run the code as it is shipped.
ENGINE_TESTS := $(wildcard tests/daemon/engine/test_*.py tests/daemon/engine/*/test_*.py)
CHECKED := tests/numeric tests/models tests/monitors $(filter-out %budget.py %in_the_daemon.py,$(ENGINE_TESTS))

.PHONY: bench demo test lint install FORCE

demo: install
	$(BIN)/trigg demo

test: install
	NUMBA_BOUNDSCHECK=1 $(PYTEST) $(CHECKED)
	$(PYTEST) $(addprefix --ignore=,$(CHECKED))

bench: install
	$(BIN)/python -m pip install --quiet -c constraints.txt river
	$(BIN)/python -m benchmarks.table

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

install: .venv/installed

$(BIN)/python:
	$(PYTHON) -m venv .venv

# A strict editable install links each file, so it is repeated when the list of files changes.
.venv/sources: FORCE | $(BIN)/python
	@find $(SOURCES) -type f -not -path '*/__pycache__/*' | sort > $@.new
	@cmp -s $@.new $@ && rm $@.new || mv $@.new $@

.venv/installed: .venv/sources pyproject.toml constraints.txt
	$(BIN)/python -m pip install --quiet -c constraints.txt -e '.[dev]' --config-settings editable_mode=strict
	@touch $@
