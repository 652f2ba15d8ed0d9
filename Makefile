PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test test-core lint bench

demo: $(VENV)/core
	$(BIN)/python -m examples.rbac

test: $(VENV)/test $(VENV)/test-extras $(VENV)/bench
	$(BIN)/python -m pytest -n auto --dist loadgroup

test-core: $(VENV)/test
	$(BIN)/python -m pytest -n auto $(addprefix --ignore=tests/,test_benchmarks.py test_peers.py test_public_data.py test_souffle_suite.py examples extras formal)

lint: $(VENV)/lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: $(VENV)/bench
	$(BIN)/python -m benchmarks $(ARGS)

$(VENV)/core: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/test $(VENV)/test-extras $(VENV)/lint $(VENV)/bench: $(VENV)/core
	$(BIN)/python -m pip install --quiet --editable ".[$(@F)]"
	touch $@
