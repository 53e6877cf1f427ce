PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PLUGINS := $(wildcard plugins/*)

.PHONY: demo test lint

demo: $(VENV)/.package
	mkdir -p build
	$(BIN)/csimg reconstruct data/camera.png --ratio 0.1 --solver gap -o build/demo.png --force

test: $(VENV)/.development
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n auto tests $(PLUGINS:%=%/tests)

lint: $(VENV)/.development
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy csimaging $(PLUGINS:%=%/src)

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.package: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable .
	touch $@

$(VENV)/.development: pyproject.toml $(PLUGINS:%=%/pyproject.toml) | $(BIN)/python
	$(BIN)/pip install --quiet --editable ".[test,lint]" $(PLUGINS:%=--editable "./%[test]")
	touch $@
