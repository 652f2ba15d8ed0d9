PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

# Slow, and the same on every Python.
PORTABLE := test_against_semantics.py test_benchmarks.py test_large.py test_peers.py test_public_data.py \
	test_souffle_suite.py examples extras formal

.PHONY: demo test test-core test-spark lint bench

demo: $(VENV)/core
	$(BIN)/python -m examples.rbac

test: $(VENV)/test $(VENV)/test-extras $(VENV)/bench
	$(BIN)/python -m pytest -n auto --ignore=tests/extras/test_spark.py

test-core: $(VENV)/test
	$(BIN)/python -m pytest -n auto $(addprefix --ignore=tests/,$(PORTABLE))

test-spark: $(VENV)/test $(VENV)/spark
	$(BIN)/python -m pytest tests/extras/test_spark.py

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

$(VENV)/test $(VENV)/test-extras $(VENV)/spark $(VENV)/lint $(VENV)/bench: $(VENV)/core
	$(BIN)/python -m pip install --quiet --editable ".[$(@F)]"
	touch $@
