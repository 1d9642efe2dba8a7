# Each target sets up what it needs in .venv, MPI included.
PYTHON ?= python3
RANKS ?= 2
COUNT ?= 10000
FIRST ?= 0
BIN := .venv/bin

.PHONY: run test test-long differential test-checked lint

run: .venv/.ready
	$(BIN)/sddp run lyse --ranks $(RANKS) --out out/lyse

test: .venv/.ready
	$(BIN)/pytest --numprocesses 2 --dist loadfile -m "not study"

test-long: .venv/.ready test-checked
	$(BIN)/pytest --numprocesses 2 --dist load -m study

# The kernels are compiled so that they check every index.
test-checked: .venv/.ready
	SDDP_CHECK_INDICES=1 $(BIN)/pytest --numprocesses 2 --dist loadfile tests/solvers tests/engine

differential: .venv/.ready
	$(BIN)/python -m tests.differential --count $(COUNT) --first $(FIRST) --jobs 2

lint: .venv/.ready
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

.venv/.ready: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable ".[local-mpi,dev]"
	touch $@
