# Each target sets up what it needs in .venv, MPI included.
PYTHON ?= python3
RANKS ?= 2
BIN := .venv/bin

.PHONY: run test lint

run: .venv/.ready
	$(BIN)/sddp run lyse --ranks $(RANKS) --out out/lyse

test: .venv/.ready
	$(BIN)/pytest --numprocesses 2 --dist loadfile

lint: .venv/.ready
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

.venv/.ready: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable ".[local-mpi,dev]"
	touch $@
