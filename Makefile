PYTHON ?= python3
NEWEST_PYTHON ?= python3.13
OLDEST_PYTHON ?= python3.11
BIN := .venv/bin
TESTED_WITH := --quiet --prefer-binary -e ".[cvxpy,dask,explore]" pytest pytest-xdist hypothesis pandas
TRACING := tests/flows/numbers tests/flows/directions tests/flows/ensemble tests/flows/flow \
	tests/analysis/sweeps

.PHONY: figures test test-all newest-environment test-newest test-oldest lint docs benchmarks clean

figures: .venv/base
	$(BIN)/sdpflows reproduce -o figures

test: .venv/dev
	$(BIN)/python -m pytest -n 2 -m "not slow"

test-all: test
	$(BIN)/python -m pytest -n 2 -m slow

# Each makes its environment afresh, so that it has the versions of today.
newest-environment:
	$(NEWEST_PYTHON) -m venv --clear build/newest
	build/newest/bin/python -m pip install $(TESTED_WITH)

test-newest: newest-environment
	build/newest/bin/python -m pytest -n 2 -m "not slow" $(TRACING)

test-oldest:
	$(OLDEST_PYTHON) -m venv --clear build/oldest
	build/oldest/bin/python tests/lower_bounds.py > build/oldest/versions.txt
	build/oldest/bin/python -m pip install -c build/oldest/versions.txt $(TESTED_WITH)
	build/oldest/bin/python -m pytest -n 2 -m "not slow"

lint: .venv/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

docs: .venv/dev
	$(BIN)/mkdocs build --strict

benchmarks: .venv/bench
	$(BIN)/python benchmarks/ensembles.py
	$(BIN)/python benchmarks/checks.py
	$(BIN)/python benchmarks/mechanisms.py
	$(BIN)/python benchmarks/first_answers.py
	$(BIN)/python benchmarks/commands.py
	$(BIN)/python benchmarks/csdp.py
	$(BIN)/python benchmarks/own_rule.py
	$(BIN)/python benchmarks/tableau.py
	$(BIN)/python benchmarks/tableau.py agreement
	$(BIN)/python benchmarks/cures.py
	$(BIN)/python benchmarks/logs.py
	$(BIN)/python benchmarks/diagnoses.py
	$(BIN)/python benchmarks/digits.py
	$(BIN)/python benchmarks/explorer.py

clean:
	rm -rf .venv build dist

.venv/base: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet -e .
	touch $@

.venv/dev .venv/bench: .venv/base
	$(BIN)/python -m pip install --quiet --prefer-binary -e ".[$(@F)]"
	touch $@
