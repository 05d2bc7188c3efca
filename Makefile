# Each target sets up what it needs in $(VENV), with the versions of $(TESTED).
# For the newest libraries instead: make test VERSIONS=newest VENV=.venv/newest
VENV ?= .venv
VERSIONS ?= tested
TESTED := .ci/tested-versions.txt
BIN := $(VENV)/bin
PYTHON ?= $(or $(wildcard $(BIN)/python),python3)
ARM ?= $(VENV)/arm

ifeq ($(filter tested newest,$(VERSIONS)),)
$(error VERSIONS must be tested or newest)
endif
ifeq ($(VERSIONS),tested)
WHICH := --constraint $(TESTED)
else
WHICH := --upgrade --upgrade-strategy eager
endif
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --prefer-binary
PYTEST := $(BIN)/pytest -n auto --maxprocesses 4
# Files that mark what is installed.
BASE := $(VENV)/base-$(VERSIONS)
DEV := $(VENV)/dev-$(VERSIONS)
BENCH := $(VENV)/bench-$(VERSIONS)

.PHONY: demo test test-quick lint docs bench bench-all race test-generic test-oldest test-arm
.PHONY: reference pictures tested-versions check-python

demo: $(BASE)
	$(BIN)/harmoney run ensembles/baseline.toml -o baseline.nc --overwrite

test: $(DEV)
	$(PYTEST) $(ARGS)

test-quick: $(DEV)
	$(PYTEST) -m "not slow" $(ARGS)

lint: $(DEV)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# The manual as a site with search. Any warning fails it.
docs: $(DEV)
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env --doctree-dir build/doctrees docs build/site
	@echo "open build/site/index.html"

# Each goal is reported as met or missed. Only a wrong result or a regression fails.
bench: $(BENCH)
	$(BIN)/pytest benchmarks -m quick --benchmark-columns=median $(ARGS)

bench-all: $(BENCH)
	$(BIN)/pytest benchmarks --benchmark-columns=median $(ARGS)

# The working tree beside an earlier commit: make race COMMIT=HEAD~3
race: $(BENCH)
	COMMIT=$(COMMIT) $(BIN)/pytest benchmarks/test_commits.py --benchmark-columns=median $(ARGS)

# As on a CPU with no AVX and no fused multiply-add.
test-generic:
	NUMBA_CPU_NAME=generic $(MAKE) test

# At the lower bounds of pyproject.toml, which have wheels for Python 3.11 and 3.12.
test-oldest: $(BIN)/uv
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python $(VENV)/oldest
	$(BIN)/uv pip install --quiet --compile-bytecode --python $(VENV)/oldest --resolution lowest-direct -e ".[dev]"
	$(VENV)/oldest/bin/pytest -n auto --maxprocesses 4 $(ARGS)

# On an emulated ARM processor, against this one. Needs Debian or Ubuntu, and qemu-user.
test-arm: $(DEV) $(BIN)/uv
	UV=$(BIN)/uv bash tests/platforms/arm-python.sh $(ARM)
	$(BIN)/python tests/platforms/compare.py record $(ARM)/native
	$(ARM)/python tests/platforms/compare.py check $(ARM)/native
	$(ARM)/python -m pytest -p no:cacheprovider tests/engine/test_lane_math.py $(ARGS)

# Rewrite docs/reference.md from the model's tables.
reference: $(BASE)
	$(BIN)/python docs/make_reference.py

# Redraw the manual's pictures from its own code.
pictures: $(BASE)
	$(BIN)/python docs/make_pictures.py

# Rewrite the file of tested versions with the newest for each Python. Then test them.
tested-versions: $(BIN)/uv
	$(BIN)/uv pip compile --quiet --upgrade --universal --python-version 3.11 --all-extras \
		--no-annotate --custom-compile-command "make tested-versions" -o $(TESTED) pyproject.toml

check-python:
	@$(PYTHON) .ci/check_python.py $(VENV)

$(BIN)/pip: | check-python
	$(PYTHON) -m venv $(VENV)

$(BIN)/uv: | $(BIN)/pip
	$(INSTALL) uv

$(BASE): pyproject.toml $(TESTED) | $(BIN)/pip
	$(INSTALL) $(WHICH) -e .
	touch $@

$(DEV): pyproject.toml $(TESTED) | $(BIN)/pip
	$(INSTALL) $(WHICH) -e ".[dev]"
	touch $@

$(BENCH): pyproject.toml $(TESTED) | $(BIN)/pip
	$(INSTALL) $(WHICH) --only-binary heyoka -e ".[bench]"
	touch $@
