PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
export PATH := $(abspath $(BIN)):$(PATH)

.PHONY: run test test-slow lint build clean

run: build
	$(BIN)/hepabm run norway

test: $(VENV)/.dev build
	$(BIN)/pytest -q -n 2 --dist worksteal -m "not slow"

test-slow: $(VENV)/.dev build
	$(BIN)/pytest -q -n 2 --dist worksteal -m slow

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/cython-lint cext/*.pyx cext/*.pxd
	$(BIN)/mypy

build: $(VENV)/.built

clean:
	rm -rf $(VENV) build dist *.egg-info hepabm/_core/*.so

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --no-compile "setuptools>=77" "Cython>=3.1" "numpy>=2.1"
	$(BIN)/pip install --quiet --no-compile --no-build-isolation --editable .
	touch $@ $(VENV)/.built

$(VENV)/.built: $(wildcard cext/*) setup.py | $(VENV)/.installed
	$(BIN)/python setup.py --quiet build_ext --inplace
	touch $@

# An extra, such as .dev or .bench
$(VENV)/.%: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --no-compile "setuptools>=77" "Cython>=3.1" "numpy>=2.1"
	$(BIN)/pip install --quiet --no-compile --no-build-isolation --editable ".[$*]"
	touch $@ $(VENV)/.installed $(VENV)/.built
