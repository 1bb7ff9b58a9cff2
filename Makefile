# Every target sets up what it needs in .venv. PYTHON names an interpreter, 3.11 or later.
PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/uv pip install --quiet --python $(BIN)/python --constraints constraints.txt
SDKS := cirq,tket,qiskit

# Small problems gain nothing from threads, and parallel tests would fight over the cores.
export OMP_NUM_THREADS ?= 1
export OPENBLAS_NUM_THREADS ?= 1

.PHONY: demo test lint bench paper

demo: .venv/.demo
	@$(BIN)/python examples/demo.py

test: .venv/.test
	$(BIN)/python -m pytest --numprocesses auto --maxprocesses 4 --dist loadfile -q

lint: .venv/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# ONLY names some of the benchmarks, such as ONLY="parities dense".
bench: .venv/.bench
	$(BIN)/python -m benchmarks $(ONLY)

# COUNTS names a file of measured counts; without one, a synthetic device is used.
paper: .venv/.test
	$(BIN)/python -m benchmarks.paper $(if $(COUNTS),--counts "$(COUNTS)") $(if $(OUT),--out "$(OUT)")

$(BIN)/uv:
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt uv

.venv/.demo: pyproject.toml constraints.txt | $(BIN)/uv
	$(INSTALL) --editable ".[$(SDKS)]"
	@touch $@

.venv/.test: .venv/.demo examples/bfa-stim/pyproject.toml
	$(INSTALL) --editable ".[$(SDKS),plot,dev]" --editable examples/bfa-stim
	@touch $@

.venv/.bench: .venv/.test
	$(INSTALL) --editable ".[$(SDKS),plot,dev,bench]"
	@touch $@
