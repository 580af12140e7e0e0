PYTHON ?= python3
BIN := .venv/bin
# Installing compiles the modules that have a .pxd file, so a change to one installs again.
DECLARED := $(shell find tegstream -name "*.pxd")

.PHONY: demo test test-system lint docs dist bench mutate

demo: .venv/has-plot
	$(BIN)/tegstream demo

# Three workers keep two cores busy, since some tests wait for other processes.
test: .venv/has-test
	$(BIN)/pytest -n 3 --dist worksteal -m "not system"

# Needs Java 17, Chromium and Mosquitto; .ci/run installs them on Debian.
test-system: .venv/has-dev
	$(BIN)/pytest -m system

lint: .venv/has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

docs: .venv/has-dev
	$(BIN)/mkdocs build

# The wheel is built from the sdist, for this machine and this Python.
dist: .venv/has-dev
	$(BIN)/python -m build $(OPTIONS)

# tegdet is the yardstick for training speed. It is run, never linked or shipped.
bench: .venv/has-plot
	$(BIN)/pip install --quiet tegdet==1.1.0
	$(BIN)/python benchmarks/ratios.py $(PARTS)
	$(BIN)/python benchmarks/feeders.py --speed

mutate: .venv/has-dev
	$(BIN)/python tools/mutate.py $(OPTIONS)

.venv/has-%: pyproject.toml $(DECLARED) $(DECLARED:.pxd=.py)
	@echo "Installing into .venv, and compiling the inner loops. The first time takes a minute or two."
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --disable-pip-version-check --editable ".[$*]"
	touch $@
