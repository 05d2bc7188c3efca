# Each target sets up what it needs in .venv. Python 3.11 or newer is required.
PYTHON ?= python3
BIN := .venv/bin
ARM ?= .venv/arm
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check

.PHONY: demo test lint docs bench bench-all race test-generic test-oldest test-arm reference pictures

demo: .venv/base
	$(BIN)/harmoney run ensembles/baseline.toml -o baseline.nc --overwrite

test: .venv/dev
	$(BIN)/pytest -n auto --maxprocesses 4 $(ARGS)

lint: .venv/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# The manual as a site with search. Any warning fails it.
docs: .venv/dev
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env --doctree-dir build/doctrees docs build/site
	@echo "open build/site/index.html"

# Each goal is reported as met or missed. Only a wrong result or a regression fails.
bench: .venv/bench
	$(BIN)/pytest benchmarks -m quick --benchmark-columns=median $(ARGS)

bench-all: .venv/bench .venv/dev
	$(BIN)/pytest benchmarks --benchmark-columns=median $(ARGS)

# The working tree beside an earlier commit: make race COMMIT=HEAD~3
race: .venv/bench
	COMMIT=$(COMMIT) $(BIN)/pytest benchmarks/test_commits.py --benchmark-columns=median $(ARGS)

# As on a CPU with no AVX and no fused multiply-add.
test-generic:
	NUMBA_CPU_NAME=generic $(MAKE) test

# At the lower bounds of pyproject.toml.
test-oldest: .venv/base
	$(INSTALL) uv
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python .venv/oldest
	$(BIN)/uv pip install --quiet --compile-bytecode --python .venv/oldest --resolution lowest-direct -e ".[dev]"
	.venv/oldest/bin/pytest -n auto --maxprocesses 4 $(ARGS)

# On an emulated ARM processor, against this one. Needs Debian or Ubuntu, and qemu-user.
test-arm: .venv/dev
	$(INSTALL) uv
	UV=$(BIN)/uv bash tests/platforms/arm-python.sh $(ARM)
	$(BIN)/python tests/platforms/compare.py record $(ARM)/native
	$(ARM)/python tests/platforms/compare.py check $(ARM)/native
	$(ARM)/python -m pytest -p no:cacheprovider tests/engine/test_lane_math.py $(ARGS)

# Rewrite docs/reference.md from the model's tables.
reference: .venv/base
	$(BIN)/python docs/make_reference.py

# Redraw the manual's pictures from its own code.
pictures: .venv/base
	$(BIN)/python docs/make_pictures.py

.venv/base: pyproject.toml
	$(PYTHON) -m venv .venv
	$(INSTALL) -e .
	touch $@

.venv/dev: .venv/base
	$(INSTALL) -e ".[dev]"
	touch $@

.venv/bench: .venv/base
	$(INSTALL) --only-binary heyoka -e ".[bench]"
	touch $@
