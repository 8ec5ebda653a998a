PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test lint lowest bench

demo: $(VENV)/.demo
	$(BIN)/streamloc demo

test: $(VENV)/.dev
	$(BIN)/pytest -n auto --dist worksteal

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# The oldest dependencies that pyproject.toml allows, on the tests that lean on them most.
LOWEST_TESTS := tests/project/test_help.py tests/cli tests/network tests/recordings \
	tests/importers/test_geojson.py tests/ingest/test_payloads.py tests/ingest/test_modbus.py \
	tests/service/test_run.py tests/service/test_publisher.py tests/study/test_measures.py

lowest:
	$(PYTHON) -m venv --clear $(VENV)-lowest
	$(PYTHON) .ci/lowest.py > $(VENV)-lowest/bounds.txt
	$(VENV)-lowest/bin/pip install -q -c $(VENV)-lowest/bounds.txt -e ".[all]" \
		hypothesis psutil pytest pytest-xdist
	$(VENV)-lowest/bin/pytest -n auto --dist worksteal $(LOWEST_TESTS)

bench: $(VENV)/.dev
	$(BIN)/python -m benchmarks

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

# The broker has no wheel for some platforms; the demo then uses a pty.
$(VENV)/.demo: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install -q -e ".[broker]" || $(BIN)/pip install -q -e .
	touch $@

$(VENV)/.dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install -q -e ".[dev]"
	touch $@
