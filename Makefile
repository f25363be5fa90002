PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check $(PIP_FLAGS) -c constraints.txt
ENV_ID := DynClear/CorePeriphery-v0

# Tests run in one process a core, so each keeps to one thread.
PYTEST := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -q -rs

.PHONY: benchmark train test test-bounds test-clients test-package lint docs install-all

## Compare the baselines and the shipped agents on the paper's setting and under default costs, and
## train `reinforce` briefly. Two jobs run side by side, since a first run spends most of its time
## compiling. Each prints its table at once, as Apple's make 3.81 cannot keep their output apart.
benchmark: $(VENV)/.has-agents
	@$(MAKE) --no-print-directory -j 2 compare-Rescue compare-CorePeriphery learn-Payday

learn-%:
	@table=$$($(BIN)/dynclear learn --method reinforce --env-ids $* --steps 48000 --seeds 1 --no-progress) && printf '%s\n\n' "$$table"

compare-%:
	@table=$$($(BIN)/dynclear benchmark $* --episodes 20 --no-progress) && printf '%s\n\n' "$$table"

## Train PPO for about two minutes, and compare it with the baselines.
train: $(VENV)/.has-agents
	$(BIN)/dynclear train $(ENV_ID) --algo ppo --out runs/ppo --resume
	$(BIN)/dynclear benchmark $(ENV_ID) --agent runs/ppo

test: $(VENV)/.has-test
	$(PYTEST) -n auto -m "not clients"

## The compiled round against the reference once more, with every array index checked.
test-bounds: $(VENV)/.has-test
	NUMBA_BOUNDSCHECK=1 $(PYTEST) tests/core/test_conformance.py -k "dense_id and (Rescue or Opaque)"

## RLlib, Ray, RL Zoo3, Minari, the notebooks and a browser.
test-clients: install-all
	$(PYTEST) -n 2 --dist loadfile -m clients

## Build the sdist and the wheel, and use the wheel in a clean environment.
test-package:
	$(PYTHON) .ci/check_package.py

lint: install-all
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: install-all
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build --strict

install-all: $(VENV)/.has-all

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.has-agents: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) -e ".[agents]"
	touch $@

$(VENV)/.has-test: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) -e ".[agents,test]"
	touch $@ $(VENV)/.has-agents

$(VENV)/.has-all: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) -e ".[agents,test,clients,ray,minari,lint,docs]"
	touch $@ $(VENV)/.has-agents $(VENV)/.has-test
