PYTHON ?= python3
BIN := .venv/bin

.PHONY: figures test test-all lint docs benchmarks clean

figures: .venv/base
	$(BIN)/sdpflows reproduce -o figures

test: .venv/dev
	$(BIN)/python -m pytest -n 2 -m "not slow"

test-all: test
	$(BIN)/python -m pytest -n 2 -m slow

lint: .venv/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

docs: .venv/dev
	$(BIN)/mkdocs build --strict

benchmarks: .venv/bench
	$(BIN)/python benchmarks/ensembles.py
	$(BIN)/python benchmarks/first_answers.py
	$(BIN)/python benchmarks/commands.py
	$(BIN)/python benchmarks/csdp.py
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
