PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt

.PHONY: demo test lint docs bench evidence paper

demo: $(VENV)/.base
	$(BIN)/torchsc demo

test: $(VENV)/.test
	$(BIN)/pytest -q -n 2

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/.dev
	$(BIN)/mkdocs build --strict --quiet

bench: $(VENV)/.bench
	$(BIN)/python -m benchmarks

evidence paper: $(VENV)/.test
	$(BIN)/python -m benchmarks.$@

$(VENV)/.base: pyproject.toml constraints.txt
	test -x $(BIN)/python || $(PYTHON) -m venv $(VENV)
	$(INSTALL) --editable .
	touch $@

# TopoModelX's own requirements need a compiler, and its simplicial layers do not use them.
$(VENV)/.test: $(VENV)/.base
	$(INSTALL) --editable '.[test]'
	$(INSTALL) --no-deps topomodelx
	touch $@

$(VENV)/.dev $(VENV)/.bench: $(VENV)/.test
	$(INSTALL) --editable '.[$(subst .,,$(@F))]'
	touch $@
