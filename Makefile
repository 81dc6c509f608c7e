# Each target sets up what it needs in .venv. Only Python 3.11 or newer and make are required.
PYTHON ?= python3
BIN := .venv/bin
# Containers often set it. Each of the many processes that tests start would then parse the package again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: run ui test test-slow test-oldest lint hooks bench docs site

run: .venv/installed
	$(BIN)/evsite run shenyang
	$(BIN)/evsite run demo
	@echo "Open the report above in a browser. For the Dagster UI, run: $(BIN)/evsite ui"

ui: .venv/installed
	$(BIN)/evsite ui

PYTEST := $(BIN)/pytest -n auto --maxprocesses 4 --dist worksteal

test: .venv/installed-test
	$(PYTEST) -m "not slow"

test-slow: .venv/installed-test
	$(PYTEST) -m slow

# Each dependency at its lower bound, in an environment of its own.
OLDEST := .venv/oldest
test-oldest: .venv/installed-test
	rm -rf $(OLDEST)
	$(BIN)/python -m venv --without-pip $(OLDEST)
	$(BIN)/uv pip install --quiet --python $(OLDEST) --resolution lowest-direct --editable .
	$(BIN)/uv pip install --quiet --python $(OLDEST) hypothesis pytest
	$(OLDEST)/bin/evsite run demo --home $(OLDEST)/home
	$(OLDEST)/bin/pytest -m "not slow" $(addprefix evsite_pipeline_tests/,cli/test_results.py report/test_export.py)

lint: .venv/installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

hooks: .venv/installed-lint
	$(BIN)/pre-commit install

# make bench ONLY="store report" runs some of them.
bench: .venv/installed-test .venv/installed-bench
	$(BIN)/python -m evsite_pipeline_tests.benchmarks $(ONLY)

docs: .venv/installed
	$(BIN)/python docs/generate.py

# The manual as a web site, in site/.
site: .venv/installed-docs
	$(BIN)/mkdocs build --strict

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "evsite needs Python 3.11 or newer: make PYTHON=...")'
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable .
	@touch $@

.venv/installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable ".[$*]"
	@touch $@ .venv/installed
