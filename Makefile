PYTHON ?= python3
VENV ?= .venv
BENCHMARKS ?= norway startup memory scaling precision programme nation national population psa \
	cohort solvers replay search estimate
BIN := $(VENV)/bin
export PATH := $(abspath $(BIN)):$(PATH)
# Packages are installed without bytecode, which is quicker if Python may write what it needs.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: run test test-slow test-checked test-windows lint docs bench wheels build clean

run: build
	$(BIN)/hepabm run norway

test: $(VENV)/.test build
	$(BIN)/pytest -q -n 2 --dist worksteal -m "not slow"

test-slow: $(VENV)/.dev build
	$(BIN)/pytest -q -n 2 --dist worksteal -m slow

# The core again, with bounds checks and sanitizers, under the tests that feed it generated input.
test-checked: $(VENV)/.dev
	HEPABM_CHECKED=1 $(BIN)/python setup.py --quiet build --build-base build/checked \
		--build-lib build/checked/lib
	LD_PRELOAD="$$($(CC) -print-file-name=libasan.so) $$($(CC) -print-file-name=libstdc++.so)" \
		ASAN_OPTIONS=detect_leaks=0 HEPABM_CHECKED=1 PYTHONPATH=build/checked/lib \
		$(BIN)/pytest -q -n 2 --dist worksteal --capture=sys -m "hypothesis or fuzz"

# The Windows wheel, under Wine. TESTS="tests/cli -k json" runs only those tests.
test-windows: $(VENV)/.wheels build
	$(BIN)/python tools/try_wheel.py windows $(TESTS)

# For every system, into dist/. PLATFORMS="windows macos" builds only those.
wheels: $(VENV)/.wheels
	$(BIN)/python tools/wheels.py $(PLATFORMS)

bench: $(VENV)/.bench build
	set -e; for name in $(BENCHMARKS); do \
		printf '\n== %s\n' $$name; $(BIN)/python benchmarks/$$name.py; done

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/cython-lint cext/*/*.pyx cext/*/*.pxd
	$(BIN)/lint-imports --no-cache
	$(BIN)/mypy

# The manual, as a site in build/docs. A broken link or anchor is an error.
docs: $(VENV)/.docs build
	$(BIN)/python -m sphinx --quiet --fail-on-warning --fresh-env docs build/docs
	@echo "Open build/docs/index.html"

# In this order, since installing builds the core too.
build: $(VENV)/.installed $(VENV)/.built

clean:
	rm -rf $(VENV) build dist *.egg-info hepabm/_core/*.so

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --no-compile "setuptools>=77" "Cython>=3.1" "numpy>=2.1"
	$(BIN)/pip install --quiet --no-compile --no-build-isolation --editable .
	touch $@ $(VENV)/.built

$(VENV)/.built: $(wildcard cext/*/*) setup.py | $(VENV)/.installed
	$(BIN)/python setup.py --quiet build_ext --inplace
	touch $@

# An extra, such as .test or .bench. hepabm is there already, so pip does not compile it again.
$(VENV)/.%: $(VENV)/.installed
	$(BIN)/pip install --quiet --no-compile "hepabm[$*]"
	touch $@
