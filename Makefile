PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.installed

.PHONY: run test lint test-install test-slurm bench lock

run: $(READY)
	$(BIN)/snakemake --cores all

test: $(READY)
	$(BIN)/pytest --numprocesses auto --dist worksteal

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache
	$(BIN)/snakefmt --check Snakefile workflow
	$(BIN)/snakemake --lint

test-install: $(READY)
	bash tests/install/run.sh

test-slurm: $(READY)
	PATH="$(CURDIR)/$(BIN):$$PATH" bash tests/slurm/run.sh

bench: $(READY)
	$(BIN)/pip install --quiet --constraint requirements.lock --requirement benchmarks/requirements.txt
	$(BIN)/python -m benchmarks $(ONLY)

# Needs uv. The lock covers every platform and Python version that pyproject.toml allows.
lock:
	uv pip compile --quiet --universal --python-version 3.11 --all-extras --no-header --no-annotate \
		pyproject.toml --output-file requirements.lock

$(READY): requirements.lock pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "semitrial needs Python 3.11 or later: try make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --no-deps --requirement requirements.lock
	$(BIN)/pip install --quiet --no-deps --no-build-isolation --editable .
	$(BIN)/python -m compileall -q src
	touch $@
