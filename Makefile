PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

# Slow, and the same on every Python.
PORTABLE := engine/test_against_semantics.py engine/test_large.py engine/test_peers.py engine/test_public_data.py \
	syntax/test_souffle_suite.py display/test_notebooks.py test_benchmarks.py backends examples io semantics

# Those that use the dependencies.
DEPENDENT := backends display io store live/objects/test_mapped.py live/sets engine/test_arrays.py \
	syntax/test_bad_input.py syntax/test_datalog.py syntax/test_souffle.py test_mistakes.py test_results.py
LOWEST := .venv-lowest

.PHONY: demo serve test test-core test-lowest test-postgresql test-spark lint bench

demo: $(VENV)/core
	$(BIN)/python -m examples.rbac

serve: $(VENV)/service
	$(BIN)/python -m examples.rbac.service $(ARGS)

test: $(VENV)/test $(VENV)/test-extras $(VENV)/bench
	$(BIN)/python -m pytest -n auto --ignore=tests/backends/test_spark.py

test-core: $(VENV)/test
	$(BIN)/python -m pytest -n auto $(addprefix --ignore=tests/,$(PORTABLE))

test-lowest: $(LOWEST)/installed
	ALDA_POSTGRESQL=1 $(LOWEST)/bin/python -m pytest -n auto --dist loadfile $(addprefix tests/,$(DEPENDENT)) \
		-k "not sample_of_the_random_programs and not two_executor_processes"

test-postgresql: $(VENV)/test $(VENV)/postgresql
	ALDA_POSTGRESQL=1 $(BIN)/python -m pytest -n auto tests/store

test-spark: $(VENV)/test $(VENV)/spark
	$(BIN)/python -m pytest tests/backends/test_spark.py

.PHONY: playground build-playground test-playground

playground: build-playground
	$(BIN)/python -m http.server --bind 127.0.0.1 --directory playground/dist $(or $(PORT),8001)

build-playground: $(VENV)/core playground/node_modules/.package-lock.json
	$(BIN)/python -m playground.build

test-playground: build-playground $(VENV)/playground
	ALDA_PLAYGROUND=1 $(BIN)/python -m pytest tests/playground

playground/node_modules/.package-lock.json: playground/package-lock.json
	cd playground && npm ci --ignore-scripts --no-audit --no-fund

$(VENV)/playground: $(VENV)/core
	$(BIN)/python -m pip install --quiet --editable ".[playground]"
	touch $@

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

$(addprefix $(VENV)/,service test test-extras postgresql spark lint bench): $(VENV)/core
	$(BIN)/python -m pip install --quiet --editable ".[$(@F)]"
	touch $@

$(LOWEST)/installed: pyproject.toml .ci/lowest.py
	$(PYTHON) -m venv --clear $(LOWEST)
	$(LOWEST)/bin/python .ci/lowest.py > $(LOWEST)/constraints.txt
	$(LOWEST)/bin/python -m pip install --quiet --no-compile --constraint $(LOWEST)/constraints.txt \
		--editable ".[test,test-extras,fast,postgresql,spark]"
	touch $@

.PHONY: docs docs-lowest

docs: $(VENV)/docs
	$(BIN)/python -m mkdocs build --strict

docs-lowest: $(LOWEST)-docs/installed
	$(LOWEST)-docs/bin/python -m mkdocs build --strict --site-dir $(LOWEST)-docs/site

$(VENV)/docs: $(VENV)/core
	$(BIN)/python -m pip install --quiet --editable ".[docs]"
	touch $@

$(LOWEST)-docs/installed: pyproject.toml .ci/lowest.py
	$(PYTHON) -m venv --clear $(@D)
	$(@D)/bin/python .ci/lowest.py > $(@D)/constraints.txt
	$(@D)/bin/python -m pip install --quiet --constraint $(@D)/constraints.txt --editable ".[docs]"
	touch $@
