PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin

OLDEST = $(VENV)-oldest
OLDEST_TESTS ?= tests/milp tests/test_paper.py tests/test_compatibility.py tests/writing \
	tests/explanation/test_conflict.py tests/formats/test_disjunctions.py \
	tests/modeling/test_constructs.py tests/reformulation/test_reformulation.py
WINDOWS = $(abspath $(VENV)-windows)
WINDOWS_TESTS ?= tests/processes tests/formats tests/test_cli.py tests/solving/test_solver.py
WINE ?= wine

.PHONY: demo test test-oldest test-windows lint

demo: $(VENV)/has-nlp,scip
	$(BIN)/python examples/plant_water.py

test: $(VENV)/has-test
	$(BIN)/python -m pytest -n 2

test-oldest: $(OLDEST)/is-ready
	$(OLDEST)/bin/python -m pytest -q $(OLDEST_TESTS)

# Needs Wine and micromamba. Wine's own C library lacks functions that NumPy 2 calls,
# and Python does not start there if its output is a file.
test-windows: SHELL = bash -o pipefail
test-windows: $(WINDOWS)/is-ready
	WINEPREFIX=$(WINDOWS)/wine WINEDEBUG=-all WINEDLLOVERRIDES=ucrtbase=n,b \
		$(WINE) $(WINDOWS)/python/python.exe -m pytest $(WINDOWS_TESTS) \
		-o faulthandler_timeout=120 -o faulthandler_exit_on_timeout=true </dev/null 2>&1 | cat

lint: $(VENV)/has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/has-%: setup.cfg | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile --editable ".[$*]"
	touch $@

# Each lower bound of install_requires that holds on every platform becomes a pin.
$(OLDEST)/is-ready: setup.cfg
	$(PYTHON) -m venv --clear $(OLDEST)
	$(OLDEST)/bin/python -m pip install --quiet --no-compile --editable . hypothesis pytest \
		$$(sed -n '/^install_requires/,/^$$/s/^ *\([a-z]*\)>=\([0-9.]*\)$$/\1==\2/p' setup.cfg)
	touch $@

# This pip judges markers by the host, so what only Windows needs is named.
$(WINDOWS)/is-ready: setup.cfg | $(BIN)/python
	rm -rf $(WINDOWS)/python
	micromamba create --quiet --yes --prefix $(WINDOWS)/python --platform win-64 \
		--override-channels --channel conda-forge python=3.11
	$(BIN)/python -m pip install --quiet --no-compile --target $(WINDOWS)/python/Lib/site-packages \
		--upgrade --platform win_amd64 --python-version 3.11 --only-binary :all: \
		".[scip]" "numpy>=2" colorama hypothesis psutil pytest
	rm -r $(WINDOWS)/python/Lib/site-packages/pyomo_bilinproj
	printf '%s\n' 'Z:$(CURDIR)' >$(WINDOWS)/python/Lib/site-packages/project.pth
	touch $@
