PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PLUGINS := $(wildcard plugins/*)
METADATA := pyproject.toml csimaging/__init__.py
FILE_TESTS := tests/io tests/cli/test_reconstruct.py tests/cli/test_reports.py
NUMERICAL_TESTS := $(addprefix tests/,calibration core operators recon solvers transforms)

.PHONY: demo test other-processor lint docs lowest newest

demo: $(VENV)/.package
	mkdir -p build
	$(BIN)/csimg reconstruct data/camera.png --ratio 0.1 --solver gap -o build/demo.png --force

test: $(VENV)/.development
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n auto tests $(PLUGINS:%=%/tests)

# The numerical tests again, with the kernels compiled for a processor that rounds differently.
other-processor: $(VENV)/.development
	NUMBA_CPU_NAME=generic OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n auto $(NUMERICAL_TESTS)

lint: $(VENV)/.development
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy csimaging $(PLUGINS:%=%/src)

docs: $(VENV)/.development
	$(BIN)/sphinx-build -W docs build/html

# The files and the main job, on the oldest release of each dependency that pyproject.toml allows.
lowest:
	rm -rf build/lowest
	$(PYTHON) -m venv build/lowest
	build/lowest/bin/python .ci/lowest.py >build/lowest/pins.txt
	build/lowest/bin/pip install --quiet --constraint build/lowest/pins.txt ".[video]" hypothesis pytest
	OPENBLAS_NUM_THREADS=1 build/lowest/bin/pytest $(FILE_TESTS)

# The same on the newest Python of this machine, with the newest dependencies that it has.
newest:
	rm -rf build/newest
	"$$($(PYTHON) .ci/newest.py)" -m venv build/newest
	build/newest/bin/pip install --quiet ".[video]" hypothesis pytest
	OPENBLAS_NUM_THREADS=1 build/newest/bin/pytest $(FILE_TESTS)

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.package: $(METADATA) | $(BIN)/python
	$(BIN)/pip install --quiet --editable .
	touch $@

$(VENV)/.development: $(METADATA) $(PLUGINS:%=%/pyproject.toml) | $(BIN)/python
	$(BIN)/pip install --quiet --editable ".[test,lint,docs]" $(PLUGINS:%=--editable "./%[test]")
	touch $@
