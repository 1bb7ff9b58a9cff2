# Every target sets up what it needs in .venv, or beside it. PYTHON names an interpreter, 3.11 or later.
PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/uv pip install --quiet --compile-bytecode --python $(BIN)/python --constraints constraints.txt
NEWEST := 3.14
NEWEST_PYTHON ?= $(shell python$(NEWEST) -c 'import sys; print(sys.executable)' 2>/dev/null || echo .venv-python$(NEWEST)/bin/python)
SDKS := cirq,tket,qiskit
VENDORS_ELSEWHERE := tests/*/test_ibm*.py tests/*/test_aer*.py tests/cirq/test_google.py \
	tests/qiskit/test_executor_files.py tests/qiskit/test_plans.py tests/qiskit/test_sweeps.py
PYTEST := -m pytest --numprocesses auto --maxprocesses 4 --dist loadfile -q

# Small problems gain nothing from threads, and parallel tests would fight over the cores.
export OMP_NUM_THREADS ?= 1
export OPENBLAS_NUM_THREADS ?= 1

.PHONY: demo test trials vendors oldest newest mitiq lint docs bench bench-mitiq paper picture

demo: .venv/.demo
	@$(BIN)/python examples/demo.py

test: .venv/.test
	$(BIN)/python $(PYTEST)

# Error bars against the truth, on every cell of the grid. CELLS names some, or is --sample.
trials: .venv/.test
	$(BIN)/python -m testbed.trials $(CELLS)

# The vendors' real clients, offline. IQM's needs an older Qiskit than AQT's, and Nexus's an older
# pandas, so those two stand apart.
vendors: .venv-vendors/.ready .venv-iqm/.ready .venv-nexus/.ready
	.venv-vendors/bin/python $(PYTEST) tests/vendors $(wildcard $(VENDORS_ELSEWHERE)) \
		--ignore tests/vendors/test_iqm.py --ignore tests/vendors/test_nexus.py
	.venv-iqm/bin/python -m pytest -q tests/vendors/test_iqm.py
	.venv-nexus/bin/python -m pytest -q tests/vendors/test_nexus.py

# The tests on the oldest versions that pyproject.toml admits. They need Python 3.11 or 3.12.
oldest: .venv-oldest/.ready
	.venv-oldest/bin/python $(PYTEST)

# The tests on the newest Python and SDKs. That Python comes from the PATH, or else from conda-forge.
newest: .venv-newest/.ready
	.venv-newest/bin/python $(PYTEST)

# Mitiq is under the GPL and needs an older Cirq, so it has an environment of its own.
mitiq: .venv-mitiq/.ready
	.venv-mitiq/bin/python -m pytest -q tests/mitiq/test_extrapolation.py

bench-mitiq: .venv-mitiq/.ready
	.venv-mitiq/bin/python -m benchmarks.mitiq_zne

lint: .venv/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# The manual as a searchable site. A broken link or an unknown name in the reference is an error.
docs: .venv-docs/.ready
	.venv-docs/bin/python docs/site/gather.py
	PATH="$(CURDIR)/.venv-docs/bin:$$PATH" zensical build --strict --clean -f build/mkdocs.yml
	@echo "To read it, run: $(PYTHON) -m http.server --bind 127.0.0.1 --directory build/site"

# ONLY names some of the benchmarks, such as ONLY="parities dense".
bench: .venv/.bench
	$(BIN)/python -m benchmarks $(ONLY)

# COUNTS names a file of measured counts; without one, a synthetic device is used.
paper: .venv/.test
	$(BIN)/python -m benchmarks.paper $(if $(COUNTS),--counts "$(COUNTS)") $(if $(OUT),--out "$(OUT)")

# The README's picture.
picture: .venv/.test
	$(BIN)/python -m benchmarks.picture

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

# Each of these environments holds this project and all that its file in constraints/ lists.
.venv-%/.ready: constraints/%.txt pyproject.toml examples/bfa-stim/pyproject.toml | $(BIN)/uv
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python .venv-$*
	$(BIN)/uv pip install --quiet --compile-bytecode --python .venv-$*/bin/python --requirements $< $(PROJECT_$*)
	@touch $@

.venv-newest/.ready: constraints/newest.txt pyproject.toml examples/bfa-stim/pyproject.toml | $(BIN)/uv $(NEWEST_PYTHON)
	$(BIN)/uv venv --quiet --clear --python $(NEWEST_PYTHON) .venv-newest
	$(BIN)/uv pip install --quiet --compile-bytecode --python .venv-newest/bin/python --no-deps --requirements $< --editable . --editable examples/bfa-stim
	@touch $@

.venv-python$(NEWEST)/bin/python:
	@command -v micromamba >/dev/null || { echo "Install Python $(NEWEST) or micromamba, or set NEWEST_PYTHON to an interpreter's path."; exit 1; }
	micromamba create --quiet --yes --prefix "$(CURDIR)/.venv-python$(NEWEST)" --override-channels --channel conda-forge python=$(NEWEST)

PROJECT_vendors := --editable ".[$(SDKS)]"
PROJECT_iqm := --editable ".[qiskit]"
PROJECT_nexus := --editable .
PROJECT_mitiq := --editable ".[cirq,qiskit]"
PROJECT_oldest := --editable ".[$(SDKS),plot]" --editable examples/bfa-stim
