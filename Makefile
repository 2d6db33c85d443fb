PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
READY := $(VENV)/.installed
LOWEST := .venv-lowest

.PHONY: install demo test lint lowest benchmark

install: $(READY)

$(READY): pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@

demo: $(READY)
	$(BIN)/comppop demo --out out/demo

test: $(READY)
	$(BIN)/python -m pytest -n 2 --dist loadfile

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Installs the lowest version that pyproject.toml allows of each dependency, and runs the demo on them.
lowest:
	$(PYTHON) -m venv --clear $(LOWEST)
	$(LOWEST)/bin/python -m pip install --quiet uv
	$(LOWEST)/bin/uv pip install --python $(LOWEST) --resolution lowest-direct --only-binary :all: -r pyproject.toml
	$(LOWEST)/bin/uv pip install --python $(LOWEST) --no-deps --reinstall .
	$(LOWEST)/bin/python -c "import pyogrio, pyproj, pyreadstat, python_calamine, statsmodels.api, xlsxwriter"
	$(LOWEST)/bin/comppop --help > /dev/null
	$(LOWEST)/bin/comppop demo --out $(LOWEST)/demo

benchmark: $(READY)
	$(BIN)/python benchmarks/run.py $(ARGS)
