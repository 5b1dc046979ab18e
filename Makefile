PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/pip install --quiet --disable-pip-version-check --constraint constraints.txt --editable

.PHONY: demo test lint soak bench constraints

demo: $(VENV)/installed
	$(BIN)/tollsplit demo --invoices-to demo-invoices $(ARGS)

test: lint
	$(BIN)/pytest -n 4 --dist worksteal $(ARGS)

lint: $(VENV)/installed-dev
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy

soak: $(VENV)/installed-dev
	$(BIN)/pytest -m slow -n 3 --dist worksteal
	$(BIN)/python -m tests.soak $(ARGS)

bench: $(VENV)/installed-bench
	$(BIN)/python -m benchmarks $(ARGS)

# The newest versions that pyproject.toml allows, from an environment of their own.
constraints:
	$(PYTHON) -m venv --clear $(VENV)-newest
	$(VENV)-newest/bin/pip install --quiet --disable-pip-version-check '.[dev,bench]'
	{ echo '# The exact versions that make and the image install. make constraints writes it.'; \
	  $(VENV)-newest/bin/pip freeze --exclude tollsplit; } > constraints.txt
	rm -r $(VENV)-newest

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/installed: pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) .
	@touch $@

$(VENV)/installed-%: pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) '.[$*]'
	@touch $@ $(VENV)/installed
