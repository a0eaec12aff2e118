# Each target sets up what it needs. `make PYTHON=python3.12 test` chooses the interpreter.
PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt

PYTEST := $(BIN)/pytest --quiet --numprocesses auto --maxprocesses 4 --dist loadfile --no-loadscope-reorder

.PHONY: demo test test-slow lint docs benchmark kernels

demo: .venv/.installed
	$(BIN)/gridclear demo

test: kernels
	$(PYTEST) -m "not slow"

test-slow: kernels .venv/.installed-slow
	$(PYTEST) -m slow

# Compiled once here, or each test process would compile them at the same time.
kernels: .venv/.installed-dev
	$(BIN)/gridclear clear examples/rts24 >/dev/null
	$(BIN)/gridclear clear tests/cases/joint-premium >/dev/null

benchmark: .venv/.installed
	$(INSTALL) --editable '.[bench]'
	$(BIN)/python -m benchmarks

docs: .venv/.installed
	$(INSTALL) --editable '.[docs]'
	$(BIN)/mkdocs build --strict

lint: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("gridclear needs Python 3.11 or later: try make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) --editable .
	@touch $@

# pandapower needs an older pandas than PyPSA, so it has a folder of its own, which its tests put first on the path.
.venv/.installed-slow: tests/grids/pandapower.txt .venv/.installed-dev
	$(INSTALL) --no-compile --editable '.[docs,pypsa]'
	rm -rf .venv/pandapower
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --no-compile --no-deps --target .venv/pandapower --requirement $<
	@touch $@

.venv/.installed-dev: pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) --editable '.[dev]'
	@touch .venv/.installed $@
