PYTHON ?= python3
BIN := .venv/bin

.PHONY: run test lint bench soak

run: .venv/run
	$(BIN)/railmpc run --model explicit --hours 2 --out log.nc

test: lint
	$(BIN)/pytest -q -n 2

lint: .venv/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/run
	$(BIN)/python benchmarks/speed.py
	$(BIN)/python benchmarks/scale.py
	$(BIN)/python benchmarks/bad_days.py
	$(BIN)/python benchmarks/short_turns.py
	$(BIN)/python benchmarks/solvers.py
	$(BIN)/python benchmarks/stepping.py

soak: .venv/dev
	$(BIN)/python benchmarks/soak.py

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/run: pyproject.toml | $(BIN)/python
	$(BIN)/pip install -q -e .
	touch $@

# Type checkers cannot follow an editable install's name mapping, so they get a link with the package's name.
.venv/dev: pyproject.toml | $(BIN)/python
	$(BIN)/pip install -q -e '.[dev]'
	mkdir -p .venv/typing && ln -sfn ../.. .venv/typing/railmpc
	touch $@ .venv/run
