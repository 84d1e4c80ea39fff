PYTHON ?= python3
VENV ?= .venv
DEVICE ?= cuda
MAMBA ?= micromamba
SPARSE := $(VENV)/sparse
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt

.PHONY: demo test test-slow test-device test-sparse lint docs bench evidence paper tasks pictures oldest newest
SPARSE_TESTS := tests/linalg $(addprefix tests/interop/test_,interop.py topobench.py unusual_data.py)
QUICK_TESTS := tests/ops tests/nn/test_predictors.py tests/nn/test_sparsify_layer.py
PRIVATE_TESTS := tests/integration/test_missing_private_names.py

demo: $(VENV)/.base
	$(BIN)/torchsc demo

test: $(VENV)/.test
	$(BIN)/pytest -q -n 2 --dist worksteal -m 'not slow'

test-slow: $(VENV)/.test
	$(BIN)/pytest -q -n 2 --dist worksteal -m slow

test-device: $(VENV)/.test
	$(BIN)/python -m benchmarks.device_report $(DEVICE)

# pip would compile torch-sparse. conda-forge has it ready-built, for a torch of its own.
test-sparse: $(VENV)/.sparse
	$(SPARSE)/bin/python -c 'import torch_sparse'
	$(SPARSE)/bin/python -m pytest -q $(SPARSE_TESTS)
	$(SPARSE)/bin/python -m pytest -q tests/test_docs.py -k torch_sparse

$(VENV)/.sparse: $(VENV)/.base
	@command -v $(MAMBA) >/dev/null || { echo "This needs micromamba. For mamba or conda, try: make MAMBA=conda test-sparse" >&2; exit 1; }
	rm -rf $(SPARSE)
	$(MAMBA) create --quiet --yes --prefix $(abspath $(SPARSE)) --override-channels --channel conda-forge \
		python=3.11 pip 'pytorch=*=cpu*' pytorch_sparse
	$(SPARSE)/bin/python -m pip install --quiet --editable '.[test]'
	touch $@

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/python .ci/check_docstrings.py

docs: $(VENV)/.dev
	$(BIN)/mkdocs build --strict

bench: $(VENV)/.bench
	$(BIN)/python -m benchmarks speed

evidence paper tasks pictures: $(VENV)/.test
	$(BIN)/python -m benchmarks $@

# A quick subset, on the oldest torch that pyproject.toml allows.
oldest: $(VENV)/.oldest
	PYTHONPATH=$(VENV)/oldest $(BIN)/python -c 'import torch; assert torch.__version__.startswith("2.6."), torch.__version__'
	PYTHONPATH=$(VENV)/oldest $(BIN)/pytest -q -n 2 --dist worksteal -k 'not mean_over_draws' $(QUICK_TESTS)

$(VENV)/.oldest: $(VENV)/.test
	$(BIN)/python -m pip install --quiet --upgrade --no-cache-dir --no-compile --no-warn-conflicts --target $(VENV)/oldest torch==2.6.0
	touch $@

# The same, and the tests of torch's private names, on the newest torch that pip finds. Delete the stamp to look again.
newest: $(VENV)/.newest
	PYTHONPATH=$(VENV)/newest $(BIN)/python -c 'import torch; assert "newest" in torch.__file__; print(torch.__version__)'
	PYTHONPATH=$(VENV)/newest $(BIN)/pytest -q -n 2 --dist worksteal -k 'not mean_over_draws' $(QUICK_TESTS) $(PRIVATE_TESTS)

$(VENV)/.newest: $(VENV)/.test
	$(BIN)/python -m pip install --quiet --upgrade --no-cache-dir --no-compile --no-warn-conflicts --target $(VENV)/newest torch
	touch $@

# An environment that too old a Python has left is made anew.
NEW_ENOUGH := -c 'import sys; sys.exit(sys.version_info < (3, 11))'
$(VENV)/.base: pyproject.toml constraints.txt
	@$(BIN)/python $(NEW_ENOUGH) 2>/dev/null || $(PYTHON) $(NEW_ENOUGH) || \
		{ echo "torchsc needs Python 3.11 or later, but $(PYTHON) is older. Try: make PYTHON=python3.11 $(MAKECMDGOALS)" >&2; exit 1; }
	$(BIN)/python $(NEW_ENOUGH) 2>/dev/null || $(PYTHON) -m venv --clear $(VENV)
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
