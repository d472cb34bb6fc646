# Each target sets up .venv by itself. It needs Python 3.11 or later: make test PYTHON=python3.12
PYTHON ?= python3
CORES ?= 2
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: example test lint docs test-slurm test-install

example: $(VENV)/.run
	$(BIN)/bayenv run --cores $(CORES)
	@echo "Open results/report.html. The planted loci are listed in config/example/planted.tsv."

test: $(VENV)/.dev
	$(BIN)/pytest --numprocesses $(CORES) --dist loadfile

# Needs SLURM and munge, and root to start them.
test-slurm: $(VENV)/.dev
	$(BIN)/pytest -m slurm

# Builds fresh environments, so it needs the package index. VERSIONS=lowest or newest runs just that one.
test-install: $(VENV)/.dev
	$(BIN)/pytest -m install -k '$(VERSIONS)'

# The manual as a searchable site. A broken link fails the build.
docs: $(VENV)/.dev
	$(BIN)/mkdocs build

lint: $(VENV)/.dev
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache
	$(BIN)/snakefmt --check Snakefile workflow
	$(BIN)/bayenv run --lint

$(VENV)/.run: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: set PYTHON.")'
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable .
	@touch $@

$(VENV)/.dev: $(VENV)/.run
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable '.[dev]'
	@touch $@
