PYTHON ?= python3
BIN := .venv/bin
# Those that config/config.yaml names, as for plain `snakemake`.
STUDY = $(shell $(BIN)/python -c 'import yaml; s = yaml.safe_load(open("config/config.yaml"))["study"]; print(*(s if isinstance(s, list) else s.split(",")))')
RUNNABLE := .venv/.runnable
READY := .venv/.installed

.PHONY: run test lint test-install test-slurm test-minimums bench lock

run: $(RUNNABLE)
	@$(BIN)/semitrial run $(STUDY)

test: $(READY)
	$(BIN)/pytest --numprocesses auto --dist worksteal

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache
	$(BIN)/snakefmt --check Snakefile workflow

test-install: $(READY)
	bash tests/install/run.sh

test-slurm: $(READY)
	PATH="$(CURDIR)/$(BIN):$$PATH" bash tests/slurm/run.sh

# Needs uv. The oldest versions that pyproject.toml allows, in an environment of their own.
test-minimums:
	bash tests/install/minimums.sh

bench: $(READY)
	$(BIN)/pip install --quiet --constraint requirements.lock --requirement benchmarks/requirements.txt
	$(BIN)/python -m benchmarks $(ONLY)

# Needs uv. The lock covers every platform and Python version that pyproject.toml allows.
lock:
	uv pip compile --quiet --universal --python-version 3.11 --all-extras --no-header --no-annotate \
		pyproject.toml --output-file requirements.lock

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(not (3, 11) <= sys.version_info < (3, 15) and "semitrial needs Python 3.11 to 3.14: try make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

# What a run needs, without the linters and the test tools.
$(RUNNABLE): requirements.lock pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --constraint requirements.lock --editable ".[slurm]"
	$(BIN)/python -m compileall -q src
	touch $@

$(READY): requirements.lock pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --no-deps --requirement requirements.lock
	$(BIN)/pip install --quiet --no-deps --no-build-isolation --editable .
	$(BIN)/python -m compileall -q src
	touch $@ $(RUNNABLE)
